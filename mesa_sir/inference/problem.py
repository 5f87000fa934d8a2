"""What a fit works on: a family of epidemics with some unknowns, beside the counts."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.table import Table, reach
from mesa_sir.errors import InputError
from mesa_sir.inference.observations import Delay, Observations
from mesa_sir.methods import METHODS, options_for
from mesa_sir.run import EXITS, Request, run
from mesa_sir.support.arrays import Array

# The curve that was counted, from one run of any method.


class CountedStates(NamedTuple):
    """The people in some states now and, with `exits`, all who have left them too."""

    states: frozenset[int]
    exits: bool

    @classmethod
    def of(cls, table: Table, names: tuple[str, ...], entries: bool) -> Self:
        """For the states with these names, or else for the contagious states."""
        states = frozenset(int(table.state(name)) for name in names) or table.contagious
        if not entries:
            return cls(states, False)
        links = table.links.copy()
        for route in table.routes:
            links[route.source] |= route.targets.any(axis=0)
        later = reach(links, states)
        # If the later states can be reached in no other way, they hold all who have left.
        others = sorted(set(map(int, table.states)) - later)
        entered_only_so = not links[others][:, sorted(later - states)].any()
        never_again = not links[sorted(later - states)][:, sorted(states)].any()
        return cls(later, False) if entered_only_so and never_again else cls(states, True)


# What a fit assumes: a family of epidemics, and the unknowns that choose one of them.

Values = dict[str, float]


class Unknown(NamedTuple):
    """A positive number that is sought, in its logarithm, between two limits."""

    name: str
    low: float
    high: float
    whole: bool = False
    """Whether it counts people or steps."""


def log_limits(unknowns: Iterable[Unknown]) -> tuple[Array, Array]:
    low, high = np.log([(each.low, each.high) for each in unknowns]).T
    return low, high


def of_span(name: str, span: int) -> str:
    """The name of a quantity in one of the spans between changes, which are counted from 0."""
    return f"{name}_{span + 1}" if span else name


@dataclass(frozen=True, eq=False, kw_only=True)
class Hypothesis(ABC):
    varying: ClassVar[str]
    """The name of the unknown that has its own value in each span between changes."""
    population: int
    immune: int
    """The people who have recovered before the first row, as the user said."""
    changes: tuple[float, ...] = ()
    """The times at which transmission changes."""
    later_limits: tuple[float, float]
    """The limits of that value after a change."""
    tally: CountedStates
    unknowns: tuple[Unknown, ...]
    known: Values = field(default_factory=dict)
    step: float = 1
    """The time that one step of its epidemics stands for."""
    options: dict[str, object] = field(default_factory=dict)
    """The behaviours, and the other keywords of the methods."""

    @abstractmethod
    def starts(self, data: Observations, share: float) -> list[Values]:
        """Where a search may begin, if this share of the cases is reported."""

    @abstractmethod
    def quantities(self, values: Values) -> Values:
        """What a fit reports, from the values of the unknowns."""

    @abstractmethod
    def epidemic(self, values: Values, uniform_draw: float = 0.5) -> Epidemic:
        """Whole numbers are rounded up if their fraction and `uniform_draw` make 1."""

    @cached_property
    def by_span(self) -> list[str]:
        """The name of what is `varying` in each span."""
        return [of_span(self.varying, span) for span in range(len(self.changes) + 1)]

    def with_changes(self, later: Iterable[float]) -> Self:
        """A copy with more changes after its own. Their unknowns come last."""
        changed = replace(self, changes=(*self.changes, *later))
        names = changed.by_span[len(self.by_span) :]
        added = (Unknown(name, *self.later_limits) for name in names)
        return replace(changed, unknowns=(*self.unknowns, *added))

    def before(self, columns: dict[str, Array], times: Array) -> Array:
        """What each run's tally at these times before 0 adds to that at 0. A delay needs it."""
        return np.zeros((len(next(iter(columns.values()))), len(times)))

    def with_step_for(self, values: Values, span: float) -> Self:
        """A copy whose step suits an epidemic with about these values."""
        return self

    def is_compiled(self, method: str) -> bool:
        """Whether many runs of this method take one compiled call."""
        return False

    def tallies(
        self, method: str, columns: dict[str, Array], times: Array, rng: np.random.Generator | None
    ) -> Array:
        """A run for each row of the unknowns' `columns`, indexed [run, time].

        `rng` is None for a deterministic method. An impossible epidemic gives NaN.
        """
        rows = np.column_stack(list(columns.values())).tolist()
        tallies = np.zeros((len(rows), len(times)))
        for tally, row in zip(tallies, rows, strict=True):
            values = dict(zip(columns, row, strict=True))
            seed = int(rng.integers(2**48)) if rng else 0
            for weight, uniform_draw in [(1, rng.random())] if rng else self.roundings(values):
                try:
                    epidemic = self.epidemic(values, uniform_draw)
                    tally += weight * self.tally_of(epidemic, method, times, seed)
                except InputError:
                    tally[:] = math.nan
        return tallies

    def tally_of(self, epidemic: Epidemic, method: str, times: Array, seed: int = 0) -> Array:
        """The tally of one run at these times, which need not be whole steps."""
        steps = times / self.step
        last = math.ceil(steps[-1] - 1e-9)
        states, has_exits = self.tally
        request = Request(
            epidemic,
            method,
            last,
            seed,
            options=options_for(method, self.options),
            exits=states if has_exits else frozenset(),
            only_rows=True,
        )
        columns = run(request).columns
        inside = sum(columns[name][0] for name in epidemic.table.columns(states))
        left = columns[EXITS][0].cumsum() if has_exits else 0
        return np.interp(steps, np.arange(last + 1), inside + left)

    def roundings(self, values: Values) -> list[tuple[float, float]]:
        """Each way to round the whole-number unknowns, as its probability and a uniform draw.

        The mean over these lets a curve change steadily with a number that must be whole.
        """
        fractions = [values[unknown.name] % 1 for unknown in self.unknowns if unknown.whole]
        cuts = np.unique([0, 1, *(1 - fraction for fraction in fractions)])
        return list(zip(np.diff(cuts).tolist(), ((cuts[1:] + cuts[:-1]) / 2).tolist(), strict=True))


def rounded(number: float, uniform_draw: float) -> int:
    return round(number + (uniform_draw - 0.5))


# A hypothesis beside the counts: what it expects to be reported, for given values.

REPORTING = Unknown("reporting", 1e-6, 1)


@dataclass(frozen=True, eq=False)
class FitProblem:
    """`logs` always holds the logarithms of the `unknowns`, along its last axis."""

    hypothesis: Hypothesis
    data: Observations
    reporting: float | None
    """The share that is counted; None if it is one of the unknowns."""
    weekdays: Array | None = None
    """A factor on the counts for each day of the week."""
    delay: Delay | None = None
    """The time until a case is counted."""
    changes: tuple[float, ...] = ()
    """The hypothesis's changes that the user gave."""
    drift: float = 0
    """The time between its other changes, which make a random walk; 0 if it has none."""

    @cached_property
    def unknowns(self) -> tuple[Unknown, ...]:
        return self.hypothesis.unknowns + ((REPORTING,) if self.reporting is None else ())

    @cached_property
    def limits(self) -> tuple[Array, Array]:
        return log_limits(self.unknowns)

    @property
    def exposures(self) -> Array:
        """What each row would add or hold if the cases were steady, up to a factor."""
        data = self.data
        lengths = np.diff(data.times, prepend=0) if data.are_entries else np.ones(len(data.times))
        return lengths if self.weekdays is None else lengths * self.weekdays[data.weekdays]

    def with_future(self, times: Array) -> Self:
        """With more rows, through which any drift goes on."""
        hypothesis = self.hypothesis
        if self.drift and len(times):
            last = hypothesis.changes[-1] + self.drift
            later = np.arange(max(last, self.data.times[self.data.rows[-1]]), times[-1], self.drift)
            hypothesis = hypothesis.with_changes(later.tolist())
        return replace(self, hypothesis=hypothesis, data=self.data.with_future(times))

    def values(self, logs: Array) -> Values:
        names = (unknown.name for unknown in self.unknowns)
        return dict(zip(names, np.exp(logs).tolist(), strict=True))

    def starts(self) -> Array:
        """Where a search may begin, within the limits."""
        shares = [self.reporting] if self.reporting else self._possible_shares()
        starts = [
            [(start | {"reporting": share})[unknown.name] for unknown in self.unknowns]
            for share in shares
            for start in self.hypothesis.starts(self.data, share)
        ]
        logs = np.log(starts).clip(*self.limits)
        return logs[np.sort(np.unique(logs, axis=0, return_index=True)[1])]

    def _possible_shares(self) -> list[float]:
        """The reported shares with which most people were infected, or some, or few."""
        seen = self.data.seen
        counted = seen.sum() if self.data.are_entries else 4 * seen.max()
        shares = counted / self.hypothesis.population / np.array([0.8, 0.4, 0.05])
        return np.unique(shares.clip(REPORTING.low, 0.9)).tolist()

    def quantities(self, logs: Array) -> Values:
        values = self.values(logs)
        found = self.hypothesis.quantities(values)
        if self.drift:  # of all the spans, only those that follow the user's changes are reported
            changes = enumerate(self.hypothesis.changes, 1)
            by_time = {time: found.pop(of_span("reproduction_number", n)) for n, time in changes}
            for span, time in enumerate(self.changes, 1):
                found[of_span("reproduction_number", span)] = by_time[time]
        return found if self.reporting else found | {"reporting": values["reporting"]}

    def tallies(
        self, logs: Array, times: Array, method: str = "ode", rng: np.random.Generator | None = None
    ) -> Array:
        """What has been reported of the tally at these times, indexed [run, time]."""
        names = [unknown.name for unknown in self.unknowns]
        columns = dict(zip(names, np.exp(np.atleast_2d(logs)).T, strict=True))
        share = self.reporting or columns.pop("reporting")[:, None]
        rng = rng if METHODS[method].stochastic else None
        if self.delay is None:
            return share * self.hypothesis.tallies(method, columns, times, rng)
        grid, weights = self.delay.convolution(tuple(times))
        tallies = self.hypothesis.tallies(method, columns, grid[grid >= 0], rng)
        earlier = tallies[:, :1] + self.hypothesis.before(columns, grid[grid < 0])
        return share * (np.hstack([earlier, tallies]) @ weights)

    def by_row(
        self, logs: Array, method: str = "ode", rng: np.random.Generator | None = None
    ) -> Array:
        """What each row is expected to add or hold, indexed [run, row]."""
        rows = self.data.by_row(self.tallies(logs, self.data.times, method, rng))
        return rows if self.weekdays is None else rows * self.weekdays[self.data.weekdays]

    def expected(self, logs: Array) -> Array:
        """The ODE's counterpart of the counts that are seen, indexed [run, count]."""
        return self.data.as_seen(self.by_row(logs))
