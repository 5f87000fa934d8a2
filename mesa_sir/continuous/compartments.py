"""A disease's table as compartments, and the flows between them."""

from collections.abc import Callable, Iterable, Iterator
from copy import copy
from typing import Literal, NamedTuple, Self

import numpy as np

from mesa_sir.epidemic import layout
from mesa_sir.epidemic.durations import LONGEST_CHAIN, Duration
from mesa_sir.epidemic.rounds import Round
from mesa_sir.epidemic.schedule import Effect
from mesa_sir.epidemic.states import NEW, State
from mesa_sir.epidemic.table import Table, within_time
from mesa_sir.epidemic.terms import as_numbers
from mesa_sir.support.arrays import Array

_COARSE_CHAIN = 8


class Flows(NamedTuple):
    """Flow i takes `rate` × the people of row `source` to row `target`."""

    source: Array
    target: Array
    rate: Array
    force: Array
    """The force of infection that multiplies the rate, or −1 for none."""
    counted: Array
    """The slot of `Compartments` in which it is counted, or −1."""


Flow = tuple[int, int, float, int, int]
Marks = frozenset[tuple[str, int]]
"""The copies of compartments that interventions need, each as a mark and a state."""


class Chain(NamedTuple):
    """A state as compartments in a row: the rates of moving along it, and of its period's end."""

    onward: list[float]
    ending: list[float]


class Place(NamedTuple):
    group: int
    state: int
    mark: Literal["", "dosed", "quarantined"] = ""
    """The mark `dosed` is for the people in whom a vaccine has failed."""


def is_long(duration: Duration, stretch: int) -> bool:
    """Whether a period has more age classes than the longest Erlang chain has stages."""
    return len(duration.cumulative) * stretch > LONGEST_CHAIN


def chain_of(duration: Duration, stretch: int, time_step: float | None, coarse: bool) -> Chain:
    """At a step of 1, a period is exact age classes. Otherwise it is the Erlang chain with the same
    mean and the nearest variance. With `coarse`, a long period gets a short chain."""
    parts, mean = duration.erlang()
    if coarse and is_long(duration, stretch):
        parts = min(parts, _COARSE_CHAIN)
        mean *= stretch
    elif time_step == 1:
        surviving = 1 - np.concatenate([[0], duration.cumulative])
        staying = np.ones((len(surviving) - 1, stretch))
        staying[:, -1] = surviving[1:] / np.maximum(surviving[:-1], 1e-300)
        return Chain(staying.ravel()[:-1].tolist(), (1 - staying).ravel().tolist())
    parts = min(parts, int(mean / time_step)) if time_step else parts
    return Chain([parts / mean] * (parts - 1), [0] * (parts - 1) + [parts / mean])


class Compartments:
    """The rows of a run's `people`. Mobile compartments come before those that are away.

    There is a force of infection for each route and group, in that order.

    Flows are summed in slots, of which there is one for each group's infections. If formulas read
    the entries into a group's state, those have two more: for entries that are not infections, and
    for those that are.
    """

    def __init__(
        self,
        table: Table,
        log: bool = False,
        time_step: float | None = None,
        marks: Marks = frozenset(),
        vaccination: float = 0,
        coarse: bool = False,
        watched: tuple[str, ...] = (),
    ) -> None:
        self.table = table
        self._twin = table = table.live or table
        self._whole_steps = time_step == 1
        self._rates = table.rates(log).copy()
        if log and time_step:  # a whole step then ends a state with the stated probability
            self._rates = within_time(self._rates, time_step)
        has_limit = time_step and (self.table.live or self.table.apart or table.stretch > 1)
        checks = table.within_a_step(self._rates, time_step or 1) if has_limit else np.zeros(0)
        if vaccination:
            self._rates[:, table.first_susceptible, table.state(State.RECOVERED)] += vaccination
        self._timers = {timer.source: timer for timer in table.timers}
        self._chains = {
            (group, timer.source): chain_of(duration, table.stretch, time_step, coarse)
            for timer in table.timers
            for group, duration in enumerate(timer.durations)
        }
        self.rows: dict[Place, range] = {}
        places: list[Place] = []
        for place in self._places(marks):
            length = len(self._chain(place).ending)
            self.rows[place] = range(len(places), len(places) + length)
            places += [place] * length
        self.groups, self.states, _ = map(np.array, zip(*places, strict=True))
        self.moving = sum(p.mark != "quarantined" and p.state not in table.away for p in places)
        self.is_contagious = self.has_state(table.contagious)
        self.places = self.groups * table.size + self.states
        """For each row, its index in the flattened counts [group, state]."""
        self._make_slots(watched)
        weights = self._describe_contacts()
        infections, transitions = _as_arrays(self._infections()), _as_arrays(self._transitions())
        rates = np.append(infections.rate, transitions.rate)
        self.terms = rates.astype(object), weights.astype(object), checks.ravel()
        """The flows' rates and the `weights` with their formulas, and the checks on a step."""
        known = dict(zip(table.formulas, self.table.values, strict=True))
        self.infections = infections._replace(rate=as_numbers(infections.rate, known))
        self.transitions = transitions._replace(rate=as_numbers(transitions.rate, known))
        self.weights = as_numbers(weights, known)
        """Indexed [force, kind]."""

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def _make_slots(self, watched: tuple[str, ...]) -> None:
        table = self.table
        groups = len(table.shares)
        places = sorted({place for name in watched for place in table.places[name]})
        entered = [place for place in places if place % table.size != NEW]
        self._slots = {place: groups + 2 * i for i, place in enumerate(entered)}
        self.infections_in = np.eye(groups + 2 * len(entered), groups)
        """Indexed [slot, group]: whether the slot counts among that group's infections."""
        tallied = np.zeros((groups * table.size, len(self.infections_in)))
        for place, slot in self._slots.items():
            self.infections_in[slot + 1, place // table.size] = 1
            tallied[place, slot : slot + 2] = 1
        tallied[NEW :: table.size] = self.infections_in.T
        by_column = [tallied[table.places[name]].sum(axis=0) for name in watched]
        self.watch = np.reshape(by_column, (len(watched), len(self.infections_in))) * 1.0
        """Indexed [watched column, slot]: whether the slot counts among that column's entries."""

    def slot(self, group: int, entered: int, is_infection: bool) -> int:
        """Where a group's entries into a state are counted, or −1."""
        if slot := self._slots.get(group * self.table.size + entered):
            return slot + is_infection
        return group if is_infection else -1

    def __len__(self) -> int:
        return len(self.states)

    def first(self, group: int, state: int) -> int:
        """The row at which people enter a state."""
        return self.rows[Place(group, state)].start

    def total(self, people: Array, *states: int) -> Array:
        """The people with any of these states, in each cell."""
        return people[self.has_state(states)].sum(axis=0)

    def has_state(self, states: Iterable[int]) -> Array:
        """For each row, whether its people have one of these states."""
        chosen = np.zeros(self.table.size, bool)
        chosen[list(map(int, states))] = True
        return chosen[self.states]

    def counting_exits(self, states: Iterable[int]) -> Self:
        """A copy whose flows count those who leave these states, in place of infections."""
        inside = self.has_state(states)
        twin = copy(self)

        def recounted(flows: Flows) -> Flows:
            leaves = inside[flows.source] & ~inside[flows.target]
            groups = len(self.table.shares)
            watched = flows.counted - (flows.counted - groups) % 2 + leaves
            others = np.where(leaves, self.groups[flows.source], -1)
            return flows._replace(counted=np.where(flows.counted >= groups, watched, others))

        twin.infections, twin.transitions = recounted(self.infections), recounted(self.transitions)
        return twin

    def _places(self, marks: Marks) -> Iterator[Place]:
        table = self.table
        groups = range(len(self.table.shares))
        for state in sorted(set(map(int, table.states)) - table.away):
            yield from (Place(group, state) for group in groups)
        for state in sorted(state for mark, state in marks if mark == "dosed"):
            yield from (Place(group, state, "dosed") for group in groups)
        for state in sorted(table.away):
            yield from (Place(group, state) for group in groups)
        if any(mark == "quarantined" for mark, _ in marks):
            for state in sorted(table.contagious):
                yield from (Place(group, state, "quarantined") for group in groups)

    def _chain(self, place: Place) -> Chain:
        return self._chains.get((place.group, place.state), Chain([], [0]))

    def _transitions(self) -> Iterator[Flow]:
        for place, rows in self.rows.items():
            chain = self._chain(place)
            rates = self._rates[place.group, place.state]
            # In a whole step, random transitions come first, and the rest of the people age.
            left = 1 - rates.sum() if self._whole_steps else 1
            for row, onward in zip(rows, chain.onward, strict=False):
                yield row, row + 1, onward * left, -1, -1
            timer = self._timers.get(place.state)
            after = timer.targets[place.group] if timer else np.zeros(len(rates))
            for state in np.flatnonzero(rates + after).tolist():
                stays_in = place.mark == "quarantined" and state in self.table.contagious
                target = self.rows[Place(place.group, state, place.mark if stays_in else "")].start
                counted = self.slot(place.group, state, self.table.is_infection(place.state, state))
                for row, ending in zip(rows, chain.ending, strict=True):
                    yield row, target, rates[state] + ending * left * after[state], -1, counted

    def _infections(self) -> Iterator[Flow]:
        groups = len(self.table.shares)
        for number, route in enumerate(self._twin.routes):
            for group, state in np.argwhere(route.targets.astype(bool)).tolist():
                share = route.targets[group, state]
                force = number * groups + group
                dosed = self.rows.get(Place(group, route.source, "dosed"), ())
                for row in (*self.rows[Place(group, route.source)], *dosed):
                    yield row, self.first(group, state), share, force, self.slot(group, state, True)

    def _describe_contacts(self) -> Array:
        """Returns the weights."""
        table = self._twin
        contagious = sorted(self.table.contagious)
        groups = range(len(table.shares))
        self.contagious = np.zeros((len(groups) * len(contagious), len(self)))
        """Sums the rows of each kind of contagious person, which is a group and a state."""
        kinds = [Place(group, state) for group in groups for state in contagious]
        for kind, place in zip(self.contagious, kinds, strict=True):
            kind[self.rows[place]] = 1
        self.kinds = np.where(self.contagious.any(axis=0), self.contagious.argmax(axis=0), -1)
        """For each row, its kind, or −1."""
        exposed = np.array([self.first(g, route.source) for route in table.routes for g in groups])
        self.rivals = exposed[:, None] == exposed
        """Indexed [force, force]: whether the two act on the same people."""
        weights = np.array([route.weights[:, :, contagious] for route in table.routes])
        return weights.reshape(-1, len(kinds))


def _as_arrays(flows: Iterator[Flow]) -> Flows:
    listed = np.array([flow for flow in flows if flow[2]], object).reshape(-1, 5)
    source, target, force, counted = listed.T[[0, 1, 3, 4]].astype(np.int64, order="C")
    return Flows(source, target, listed[:, 2], force, counted)


# One round of a vaccine, a quarantine or an import, among compartments.


def marks_of(round_: Round) -> Marks:
    can_fail = round_.efficacy is not None and round_.efficacy < 1
    mark = "dosed" if can_fail else "quarantined" if round_.target is None else ""
    return frozenset((mark, state) for state in round_.sources if mark)


def _ways(
    round_: Round, compartments: Compartments, source: Place
) -> Iterator[tuple[int, int, int]]:
    """Each row of a group and state that a round takes people from, the row that they go to, and
    the one that they go to if a vaccine fails."""
    rows = compartments.rows
    if source.state in round_.wasted:
        yield from ((row, row, row) for row in rows[source])
        return
    if round_.target is None:
        held = rows[source._replace(mark="quarantined")]
        yield from zip(rows[source], held, held, strict=True)
        return
    target = compartments.first(source.group, round_.target)
    dosed = rows.get(source._replace(mark="dosed"), ())
    if round_.efficacy is None:
        yield from ((row, target, target) for row in (*rows[source], *dosed))
    else:
        for row, failed in zip(rows[source], dosed or rows[source], strict=True):
            yield row, target, failed


def make_round(
    round_: Round,
    compartments: Compartments,
    people: Array,
    order: Array | None,
    slots: Array,
    rng: np.random.Generator | None,
    counts_imports: bool,
) -> Effect:
    """Move `people`, serving cells in `order`, and add them to the `slots` that count them.

    With `rng` they are whole people in one cell, and are drawn at random.
    """
    served = True if order is None else np.isfinite(order)
    everybody = range(len(compartments.table.shares))
    tiers = [
        [
            Place(g, state)
            for g in (everybody if group is None else [group])
            for state in sorted(states)
        ]
        for states, group in round_.tiers
    ]
    ways = [
        np.array([way for place in tier for way in _ways(round_, compartments, place)]).T
        for tier in tiers
    ]
    number: Callable[[float], float] = int if rng else float
    sizes = [number(people[source].sum(axis=0).sum(where=served)) for source, _, _ in ways]
    wanted = round_.allot(sum(sizes), rng.random() if rng else 0)
    left = wanted
    efficacy = 1.0 if round_.efficacy is None else round_.efficacy
    for (source, target, failure), size in zip(ways, sizes, strict=True):
        taken = min(left, size)
        left -= taken
        moved: Array
        succeeded: Array
        if rng:
            counts = people[source].ravel().astype(np.int64)
            if size < 10**9:  # NumPy's limit, above which the noise is negligible
                moved = rng.multivariate_hypergeometric(counts, int(taken)).reshape(-1, 1, 1)
            else:
                moved = layout.apportion(int(taken), counts * 1.0).reshape(-1, 1, 1)
            succeeded = rng.binomial(moved, efficacy)
        else:
            moved = people[source] * layout.shares(order, people[source].sum(axis=0), taken)
            succeeded = efficacy * moved
        people[source] -= moved
        np.add.at(people, target, succeeded)
        np.add.at(people, failure, moved - succeeded)
        groups, states = compartments.groups, compartments.states
        for old, new, arrived in zip(source, target, succeeded, strict=True):
            slot = compartments.slot(groups[new], states[new], round_.imports and counts_imports)
            if slot >= 0 and states[old] != states[new]:
                slots[slot] += arrived.sum()
    return Effect(wanted, round_.shortfall(sum(sizes)))
