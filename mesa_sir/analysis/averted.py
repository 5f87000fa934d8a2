"""What interventions achieve, from pairs of runs that share a seed."""

from types import MappingProxyType
from typing import ClassVar, NamedTuple

import pandas as pd

from mesa_sir.analysis.distances import half_width
from mesa_sir.analysis.ensembles import Ensemble, ensemble_of
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.interventions import ReduceTransmission
from mesa_sir.errors import InputError, brief
from mesa_sir.methods import METHODS
from mesa_sir.notes import Note, how_to_finish, not_on
from mesa_sir.outcomes import carriers_in, still_open
from mesa_sir.run import (
    equalised,
    request_of,
)
from mesa_sir.support.arrays import Array
from mesa_sir.support.display import Displayed, Parameters, Summary, TextTable, progress_bar
from mesa_sir.support.settings import Length, Seed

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

    def _as_summary(self) -> Summary:
        rows = [("Averted", f"{self.mean:,.1f}")]
        if self.low < self.high:
            rows.append(("95% confidence interval", f"{self.low:,.1f} to {self.high:,.1f}"))
        rows.append(("Without the interventions", f"{self.without:,.1f}"))
        rows.append(("With them", f"{self.without - self.mean:,.1f}"))
        pairs = f", in the mean of {self.runs:,} pairs of runs" if self.runs > 1 else ""
        title = f"Infections averted{' so far' * self.so_far}{pairs}"
        return Summary(title, [TextTable(rows)], self.notes, self.parameters)


def _infections_so_far(runs: Ensemble) -> Array:
    """Their mean at each step, with the initial cases."""
    first = carriers_in(runs.epidemic.table, runs.curves)[:, 0].mean()
    return first + runs["NewInfections"].mean(axis=0).cumsum()


def _notes_on(treated: Ensemble, untreated: Ensemble) -> list[str]:
    """What else than the interventions' effect the difference may hold."""
    notes: list[str] = [*not_on(treated.notes, "R0", "the end")]
    log = treated.interventions
    interventions = treated.epidemic.interventions
    skipped = [i for i, each in enumerate(interventions) if each.spatial]
    skipped = [] if METHODS[treated.method].spatial else skipped
    for kind, unfired in log[log.fired_at.isna() & ~log.number.isin(skipped)].groupby(
        "intervention"
    ):
        share = f" (in {unfired.run.nunique()} of {len(treated)} runs)" if len(treated) > 1 else ""
        notes.append(f"{kind} {unfired.note.iloc[0]}{share}")
    if treated.died_out or untreated.died_out:
        notes.append(
            f"{treated.died_out} of {len(treated)} runs died out with the measures, "
            f"and {untreated.died_out} without"
        )
    return notes


def _without_policies(epidemic: Epidemic) -> Epidemic:
    """The control. An intervention draws its people by its place in the list, so an intervention
    that does nothing holds the place of each that stood before an import."""
    stand_ins = [_NOTHING if each.is_policy else each for each in epidemic.interventions]
    last_round = max((i for i, each in enumerate(stand_ins) if each.has_transfer), default=0)
    kept = (each for i, each in enumerate(stand_ins) if i < last_round or each is not _NOTHING)
    return epidemic.with_interventions(tuple(kept))


def infections_averted(
    epidemic: Epidemic | None = None,
    method: str | type = "lattice",
    steps: Length = 100,
    rng: Seed = None,
    *,
    runs: int = 100,
    progress: bool = False,
    **kwargs: object,
) -> Averted:
    """Estimate what an epidemic's interventions prevent, from pairs of runs with one seed.

    `Introduce` and `Seasons` are no interventions, so both runs of a pair keep them.

    Args:
        epidemic: What to simulate, with its interventions.
        method: A method's name, or your own subclass of a model.
        steps: The length of a run. Use "end", or postponed infections will seem averted.
        rng: The seed from which the runs' seeds derive.
        runs: How many pairs to run.
        progress: Whether to show a progress bar.
        kwargs: Keywords of `Epidemic` or of the method's model.

    Returns:
        The `mean` number averted, with its 95% interval from `low` to `high`. It also has the final
        size `without` the interventions, the `runs`, the pairs that were `unfinished`, the `curves`
        and the `notes`.
    """
    request = request_of(epidemic, method, steps, rng, kwargs, runs)
    epidemic = request.epidemic
    kept = tuple(each for each in epidemic.interventions if not each.is_policy)
    if kept == epidemic.interventions:
        raise InputError(
            f"interventions={brief(kept)}: there is nothing that could avert infections; add a "
            "measure, or to judge a behaviour compare an ensemble with it and one without"
        )
    pair = equalised(request, request._replace(epidemic=_without_policies(epidemic)))
    with progress_bar("Pairing runs", 2 * pair[0].effort, progress) as advance:
        sides = [ensemble_of(each, advance) for each in pair]
    treated, untreated = (side.outcomes() for side in sides)
    gain = untreated.final_size - treated.final_size
    mean = float(gain.mean())
    without = float(untreated.final_size.mean())
    margin = float(half_width(gain.std(), len(gain))) if METHODS[request.method].stochastic else 0.0
    averted = Averted(mean, mean - margin, mean + margin, without, len(gain))
    averted.unfinished = int((treated.over * untreated.over == 0).sum())
    notes = _notes_on(*sides)
    if kept:
        kinds = " and ".join(sorted({each.kind for each in kept}))
        notes.append(f"both sides keep {kinds}, since only measures are taken away")
    to_come = sum(side.to_come.get("final_size", 0) for side in sides)
    averted.so_far = bool(still_open({"averted": to_come}, {"averted": mean}))
    if averted.so_far:
        share = f" in {averted.unfinished:,} of {len(gain):,} pairs" if len(gain) > 1 else ""
        going = f"the epidemic is not over at step {sides[0].steps:,}{share}"
        remedy = how_to_finish(epidemic)
        postponed = "these infections may only be postponed"
        notes.insert(0, Note(going, "the end", consequence=postponed, remedy=remedy))
    averted.notes = tuple(notes)
    curves = {"Without": _infections_so_far(sides[1]), "With": _infections_so_far(sides[0])}
    if epidemic.start_date:
        curves["Date"] = sides[0]["Date"][0]
    averted.curves = pd.DataFrame(curves).rename_axis("Step")
    averted.parameters = sides[0].parameters
    return averted
