"""A hypothesis beside the counts: what it expects to be reported, for given values."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mesa_sir.epidemic.grid import Array
from mesa_sir.inference.hypothesis import Hypothesis, Unknown, Values
from mesa_sir.inference.observations import Observations
from mesa_sir.models.methods import METHODS

REPORTING = Unknown("reporting", 1e-6, 1)


@dataclass(frozen=True, eq=False)
class Question:
    """`logs` always holds the logarithms of the `unknowns`, along its last axis."""

    hypothesis: Hypothesis
    data: Observations
    reporting: float | None
    """The share that is counted; None if it is one of the unknowns."""
    weekdays: Array | None = None
    """A factor on the counts for each day of the week."""

    @cached_property
    def unknowns(self) -> tuple[Unknown, ...]:
        return self.hypothesis.unknowns + ((REPORTING,) if self.reporting is None else ())

    @cached_property
    def limits(self) -> tuple[Array, Array]:
        low, high = np.log([(each.low, each.high) for each in self.unknowns]).T
        return low, high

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
        """Those with which most people were infected, or some, or few."""
        seen = self.data.seen
        counted = seen.sum() if self.data.are_entries else 4 * seen.max()
        shares = counted / self.hypothesis.population / np.array([0.8, 0.4, 0.05])
        return np.unique(shares.clip(REPORTING.low, 0.9)).tolist()

    def quantities(self, logs: Array) -> Values:
        values = self.values(logs)
        found = self.hypothesis.quantities(values)
        return found if self.reporting else found | {"reporting": values["reporting"]}

    def tallies(
        self, logs: Array, times: Array, method: str = "ode", rng: np.random.Generator | None = None
    ) -> Array:
        """The reported share of the tally at these times, indexed [run, time]."""
        names = [unknown.name for unknown in self.unknowns]
        columns = dict(zip(names, np.exp(np.atleast_2d(logs)).T, strict=True))
        share = self.reporting or columns.pop("reporting")[:, None]
        rng = rng if METHODS[method].stochastic else None
        return share * self.hypothesis.tallies(method, columns, times, rng)

    def by_row(
        self, logs: Array, method: str = "ode", rng: np.random.Generator | None = None
    ) -> Array:
        """What each row is expected to add or hold, indexed [run, row]."""
        rows = self.data.by_row(self.tallies(logs, self.data.times, method, rng))
        return rows if self.weekdays is None else rows * self.weekdays[self.data.weekdays]

    def expected(self, logs: Array) -> Array:
        """The ODE's counterpart of the counts that are seen, indexed [run, count]."""
        return self.data.used(self.data.as_counted(self.by_row(logs)))
