"""The control and the result of `infections_averted`. Pickles look for the result here."""

from types import MappingProxyType
from typing import ClassVar, NamedTuple

import pandas as pd

from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.interventions import ReduceTransmission
from mesa_sir.support.display import Displayed, Parameters, Summary, TextTable

_NOTHING = ReduceTransmission(1)


class _Estimate(NamedTuple):
    mean: float
    low: float
    high: float
    without: float
    """The mean final size with no interventions."""
    runs: int


class Averted(Displayed, _Estimate):
    """The mean number of infections averted, with its 95% confidence interval."""

    _drawn_by: ClassVar = "curves:plot_averted"

    unfinished = 0
    """The pairs in which an epidemic was not over."""
    so_far = False
    """Whether the infections to come can still change the estimate noticeably."""
    notes: tuple[str, ...] = ()
    curves: pd.DataFrame | None = None
    """The mean infections up to each step, in the columns Without and With."""
    parameters: Parameters = MappingProxyType({})
    """The keywords that made the runs, as text for a caption."""
    population: int | None = None

    def _as_summary(self) -> Summary:
        rows = [("Averted", f"{self.mean:,.1f}")]
        if self.low < self.high:
            rows.append(("95% confidence interval", f"{self.low:,.1f} to {self.high:,.1f}"))
        rows.append(("Without the interventions", f"{self.without:,.1f}"))
        rows.append(("With them", f"{self.without - self.mean:,.1f}"))
        pairs = f", in the mean of {self.runs:,} pairs of runs" if self.runs > 1 else ""
        title = f"Infections averted{' so far' * self.so_far}{pairs}"
        if self.population:
            title += f": {self.population:,} people"
        return Summary(title, [TextTable(rows)], self.notes, self.parameters)


def without_policies(epidemic: Epidemic) -> Epidemic:
    """The control. An intervention draws its people by its place in the list, so an intervention
    that does nothing holds the place of each that stood before an import."""
    stand_ins = [_NOTHING if each.is_policy else each for each in epidemic.interventions]
    last_round = max((i for i, each in enumerate(stand_ins) if each.has_transfer), default=0)
    kept = (each for i, each in enumerate(stand_ins) if i < last_round or each is not _NOTHING)
    return epidemic.with_interventions(tuple(kept))
