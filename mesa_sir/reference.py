"""The rules in plain Python: one step of the lattice gas, and the right-hand side of the ODE.

No model uses this module. It is here to be read, and the tests check that the compiled code gives
the same result for every person. It covers any disease whose transitions have fixed probabilities,
among identical people who meet their cellmates.
"""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from mesa_sir.epidemic.disease import Infection
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.grid import Grid


class Slot(NamedTuple):
    """A cell has one slot for each heading, and a slot holds at most one person."""

    x: int
    y: int
    heading: int


class Occupant(NamedTuple):
    number: int
    state: str


Lattice = dict[Slot, Occupant]


def step(lattice: Lattice, epidemic: Epidemic, seed: int, time: int) -> Lattice:
    """The lattice at step `time`, from the lattice one step earlier."""
    lattice = stream(lattice, epidemic.grid)
    lattice = collide(lattice, epidemic.grid, key_of(seed, COLLIDE, time))
    changed = {
        slot: person._replace(
            state=next_state(person, cellmates(lattice, slot), epidemic, seed, time)
        )
        for slot, person in lattice.items()
    }
    away = epidemic.declaration.away
    return {slot: person for slot, person in changed.items() if person.state not in away}


# Motion: FHP-I on hexagons (Frisch, Hasslacher and Pomeau), and HPP on squares

HEADINGS = {
    "hex": [(1, 0), (0, 1), (-1, 1), (-1, 0), (0, -1), (1, -1)],
    "square": [(1, 0), (0, 1), (-1, 0), (0, -1)],
}
"""Anticlockwise from east, each as the change in x and y."""


def stream(lattice: Lattice, grid: Grid) -> Lattice:
    """Everybody goes one cell along their heading. Whoever faces a closed edge turns round."""
    headings = HEADINGS[grid.lattice]
    moved = {}
    for (x, y, heading), person in lattice.items():
        dx, dy = headings[heading]
        if grid.periodic or (0 <= x + dx < grid.width and 0 <= y + dy < grid.height):
            moved[Slot((x + dx) % grid.width, (y + dy) % grid.height, heading)] = person
        else:
            moved[Slot(x, y, (heading + len(headings) // 2) % len(headings))] = person
    return moved


def collide(lattice: Lattice, grid: Grid, key: int) -> Lattice:
    """The FHP-I rule. Two people who meet head-on both turn left or both turn right, by the toss of
    a coin. Three who meet at 120° all turn right. Everybody else goes straight on."""
    channels = len(HEADINGS[grid.lattice])
    turned = {}
    for (x, y, heading), person in lattice.items():
        taken = [each for each in range(channels) if (x, y, each) in lattice]
        turn = 0
        if len(taken) == 2 and taken[1] - taken[0] == channels // 2:
            turn = 1 if uniform(key, y * grid.width + x) < 0.5 else -1
        elif taken in ([0, 2, 4], [1, 3, 5]):
            turn = -1
        turned[Slot(x, y, (heading + turn) % channels)] = person
    return turned


# The disease


def cellmates(lattice: Lattice, slot: Slot) -> list[Occupant]:
    others = (slot._replace(heading=each) for each in range(6) if each != slot.heading)
    return [lattice[other] for other in others if other in lattice]


def next_state(
    person: Occupant, contacts: list[Occupant], epidemic: Epidemic, seed: int, time: int
) -> str:
    """One uniform random number u decides. The person is infected if u is at most their risk. The
    interval from the risk to 1 is divided among their transitions."""
    numbers = {state.column: int(state) for state in epidemic.states}
    bits = 4 if max(numbers.values()) < 16 else 5
    word = person.number << bits | numbers[person.state]
    u = (bits31(key_of(seed, CHANGE, time), word) + 0.5) / 2**31

    threats = list(threats_to(person, contacts, epidemic))
    escape = math.prod(1 - probability for probability, _ in threats)
    if u <= 1 - escape:
        infection = draw_infection(threats, bits64(key_of(seed, SOURCE, time), person.number))
        u = 1 - uniform(key_of(seed, TARGET, time), person.number)
        return choose(infection.target, u, numbers) or person.state
    return choose(exits_of(person.state, epidemic), 1 - (1 - u) / escape, numbers) or person.state


def threats_to(
    person: Occupant, contacts: list[Occupant], epidemic: Epidemic
) -> Iterator[tuple[float, Infection]]:
    """The probability of each possible infection by each contagious contact."""
    infections: Any = epidemic.declaration.infections
    contagious = {state for infection in infections for state in infection.by}
    for other in contacts:
        for infection in infections:
            if person.state in infection.source and other.state in contagious:
                weight = infection.factor * infection.by.get(other.state, 0)
                yield min(epidemic.infection_probability * weight, 1), infection


def draw_infection(threats: list[tuple[float, Infection]], key: int) -> Infection:
    """Draw one of the threats, in proportion to their probabilities."""
    total = 0.0
    for i, (probability, infection) in enumerate(threats):
        total += probability
        if uniform(key, i) * total < probability:
            drawn = infection
    return drawn


def exits_of(state: str, epidemic: Epidemic) -> Mapping[str, float]:
    """The probability, in one step, of going from this state to each other."""
    exits: Any = Counter()
    transitions: Any = epidemic.declaration.transitions
    for transition in transitions:
        if state in transition.source:
            for target, share in transition.target.items():
                exits[target] += transition.probability * share
    return exits


def choose(probabilities: Mapping[str, Any], u: float, numbers: dict[str, int]) -> str | None:
    """Give each state an interval as long as its probability, and return the one that holds u."""
    end = 0.0
    for state in sorted(probabilities, key=numbers.__getitem__):
        end += probabilities[state]
        if u <= end:
            return state
    return None


# The ODE


def derivative(people: Mapping[str, float], epidemic: Epidemic) -> dict[str, float]:
    """The rate of change of the people in each state, under the `linear` identification.

    For SIR this is S′ = −γSI, I′ = γSI − βI and R′ = βI, where γ = αC/(N − 1).
    """
    gamma = epidemic.infection_probability * epidemic.contacts / (epidemic.population - 1)
    flows = [
        (source, target, rate * people[source])
        for source in people
        for target, rate in exits_of(source, epidemic).items()
    ]
    infections: Any = epidemic.declaration.infections
    for infection in infections:
        contagious = sum(weight * people[state] for state, weight in infection.by.items())
        force = gamma * infection.factor * contagious
        for source in infection.source:
            for target, share in infection.target.items():
                flows.append((source, target, force * share * people[source]))
    change = dict.fromkeys(people, 0.0)
    for source, target, flow in flows:
        change[source] -= flow
        change[target] += flow
    return change


# Random numbers: the generators of `support/streams.py`, in Python's integers

COLLIDE = 2
CHANGE = 4
SOURCE = 6
TARGET = 8


def key_of(seed: int, purpose: int, time: int) -> int:
    return bits64(bits64(bits64(seed, 0), purpose), time)


def bits64(key: int, counter: int) -> int:
    """SplitMix64 (Steele, Lea and Flood)."""
    z = (key + (counter + 1) * 0x9E3779B97F4A7C15) % 2**64
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
    return z ^ z >> 31


def uniform(key: int, counter: int) -> float:
    return (bits64(key, counter) >> 11) / 2**53


def bits31(key: int, counter: int) -> int:
    first = (counter ^ key) * 0xED5AD4BB % 2**32
    x = ((first ^ first >> 15) + (key >> 32)) * 0xAC4C1B51 % 2**32
    x = (x ^ x >> 15) * 0x31848BAB
    return (x + first) % 2**32 >> 1
