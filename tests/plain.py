"""The step, written plainly, with the package's random numbers worked out in Python's integers.

A lattice is a dict from (x, y, heading) to (number, state).
"""

import math
from collections import Counter

HEADINGS = {
    6: [(1, 0), (0, 1), (-1, 1), (-1, 0), (0, -1), (1, -1)],
    4: [(1, 0), (0, 1), (-1, 0), (0, -1)],
}
S, I, R, E = 1, 2, 3, 4  # noqa: E741
COLLIDE, CHANGE = 2, 4


def splitmix(key, counter):
    z = (key + (counter + 1) * 0x9E3779B97F4A7C15) % 2**64
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
    return z ^ z >> 31


def key_of(seed, purpose, step):
    return splitmix(splitmix(splitmix(seed, 0), purpose), step)


def draw(key, counter):
    first = (counter ^ key) * 0xED5AD4BB % 2**32
    x = ((first ^ first >> 15) + (key >> 32)) * 0xAC4C1B51 % 2**32
    x = (x ^ x >> 15) * 0x31848BAB
    return (x + first) % 2**32 >> 1


def happens(chance, key, counter):
    return draw(key, counter) < int(chance * 2**31 + 0.5)


def read(model):
    return {(*a.pos, a.heading): (a.unique_id, int(a.state)) for a in model.agents}


def stream(lattice, width, height, b, periodic):
    moved = {}
    for (x, y, heading), person in lattice.items():
        u, v = x + HEADINGS[b][heading][0], y + HEADINGS[b][heading][1]
        if periodic or (0 <= u < width and 0 <= v < height):
            moved[u % width, v % height, heading] = person
        else:
            moved[x, y, (heading + b // 2) % b] = person
    return moved


def collide(lattice, width, b, key):
    turned = {}
    for (x, y, heading), person in lattice.items():
        taken, turn = [d for d in range(b) if (x, y, d) in lattice], 0
        if len(taken) == 2 and taken[1] - taken[0] == b // 2:
            turn = -1 if splitmix(key, y * width + x) >> 63 else 1
        elif b == 6 and taken in ([0, 2, 4], [1, 3, 5]):
            turn = -1
        turned[x, y, (heading + turn) % b] = person
    return turned


def infect_and_recover(lattice, epidemic, b, key):
    after = {
        "sir": {S: I, I: R},
        "sis": {S: I, I: S},
        "sirs": {S: I, I: R, R: S},
        "sicrs": {S: E, E: I, I: R, R: S},
    }[epidemic.disease]
    changed = {}
    for (x, y, heading), (number, state) in lattice.items():
        k = sum(lattice.get((x, y, d), (0, 0))[1] == I for d in range(b))
        chance = {
            S: 1 - (1 - epidemic.infection_probability) ** k,
            I: epidemic.recovery_probability,
            R: epidemic.waning_probability,
            E: epidemic.onset_probability,
        }[state]
        leaves = state in after and happens(chance, key, number << 4 | state)
        changed[x, y, heading] = number, after[state] if leaves else state
    return changed


def step(lattice, epidemic, seed, time):
    (width, height), b = epidemic.size, 6 if epidemic.lattice == "hex" else 4
    lattice = stream(lattice, width, height, b, epidemic.boundary == "periodic")
    lattice = collide(lattice, width, b, key_of(seed, COLLIDE, time))
    return infect_and_recover(lattice, epidemic, b, key_of(seed, CHANGE, time))


# Any declared disease. Here a state is its name, and the rules are read as they were written.

SOURCE, TARGET = 6, 8


def uniform(key, counter):
    return (splitmix(key, counter) >> 11) / 2**53


def pick(chances, u, numbers):
    """The state on whose stretch of the line from 0 to 1 the number u falls."""
    end = 0
    for state in sorted(chances, key=numbers.get):
        end += chances[state]
        if u <= end:
            return state
    return None


def change(person, cellmates, epidemic, seed, time):
    (number, state), disease = person, epidemic.declaration
    numbers = {each.column: int(each) for each in epidemic.states}
    shift = 4 if max(numbers.values()) < 16 else 5
    u = (draw(key_of(seed, CHANGE, time), number << shift | numbers[state]) + 0.5) / 2**31
    contagious = {name for infection in disease.infections for name in infection.by}
    threats = [
        (
            min(epidemic.infection_probability * infection.factor * infection.by.get(other, 0), 1),
            infection,
        )
        for _, other in cellmates
        for infection in disease.infections
        if state in infection.source and other in contagious
    ]
    escape = math.prod(1 - chance for chance, _ in threats)
    if u <= 1 - escape:
        own_key, total = splitmix(key_of(seed, SOURCE, time), number), 0
        for i, (chance, infection) in enumerate(threats):
            total += chance
            if uniform(own_key, i) * total < chance:
                cause = infection
        return pick(cause.target, 1 - uniform(key_of(seed, TARGET, time), number), numbers)
    exits = Counter()
    for transition in disease.transitions:
        for target, share in transition.target.items() if state in transition.source else ():
            exits[target] += transition.probability * share
    return pick(exits, 1 - (1 - u) / escape, numbers) or state


def declared_step(lattice, epidemic, seed, time):
    (width, height), b = epidemic.size, 6 if epidemic.lattice == "hex" else 4
    lattice = stream(lattice, width, height, b, epidemic.boundary == "periodic")
    lattice = collide(lattice, width, b, key_of(seed, COLLIDE, time))
    changed = {}
    for (x, y, heading), person in lattice.items():
        cellmates = [lattice[x, y, d] for d in range(b) if d != heading and (x, y, d) in lattice]
        state = change(person, cellmates, epidemic, seed, time)
        if state not in epidemic.declaration.away:
            changed[x, y, heading] = person[0], state
    return changed
