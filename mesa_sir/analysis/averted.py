"""What interventions achieve, from pairs of runs that share a seed."""

from typing import Any, NamedTuple

from mesa_sir.analysis.batches import length_of
from mesa_sir.analysis.ensembles import Ensemble, effort, run_many
from mesa_sir.analysis.measures import half_width
from mesa_sir.analysis.running import Series, sort_keywords
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.settings import Length, Runs, checked
from mesa_sir.errors import InputError
from mesa_sir.models.methods import METHODS, method_name
from mesa_sir.progress import progress_bar


class _Estimate(NamedTuple):
    mean: float
    low: float
    high: float
    without: float
    """The mean final size with no interventions."""
    runs: int


class Averted(_Estimate):
    """The mean number of infections averted, with its 95% confidence interval."""

    unfinished = 0
    """The pairs in which an epidemic was not over. Their infections may only be postponed."""
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *(f"note: {note}" for note in self.notes)])


def _notes_on(treated: Ensemble, untreated: Ensemble) -> list[str]:
    """What else than the measures' effect the difference may hold."""
    notes = list(treated.notes)
    log = treated.interventions
    for kind, unfired in log[log.fired_at.isna()].groupby("intervention"):
        if unfired.note.iloc[0].startswith("never fired"):
            share = f" (in {unfired.run.nunique()} of {len(treated)} runs)" * (len(treated) > 1)
            notes.append(f"{kind} {unfired.note.iloc[0]}{share}")
    if treated.died_out or untreated.died_out:
        notes.append(
            f"{treated.died_out} of {len(treated)} runs died out with the measures, "
            f"and {untreated.died_out} without"
        )
    return notes


def infections_averted(
    epidemic: Epidemic | None = None,
    method: str | type = "lattice",
    steps: Length = 100,
    rng: Any = None,
    *,
    runs: int = 100,
    progress: bool = False,
    **kwargs: Any,
) -> Averted:
    """The final size without the epidemic's interventions, less that with them."""
    epidemic, seed, options = sort_keywords(epidemic, rng, kwargs, method)
    method, runs = method_name(method), checked("runs", runs, Runs)
    if not epidemic.interventions:
        raise InputError("interventions=(): there is nothing that could avert infections")
    pair = epidemic, epidemic.with_interventions(())
    steps = length_of(steps, *(Series(each, method, runs, seed, options) for each in pair))
    with progress_bar("Pairing runs", effort(runs, steps, method, method), progress) as advance:
        sides = [run_many(each, method, runs, steps, seed, options, advance) for each in pair]
    treated, untreated = (side.outcomes() for side in sides)
    gain = untreated.final_size - treated.final_size
    mean, without = float(gain.mean()), float(untreated.final_size.mean())
    margin = float(half_width(gain.std(), len(gain))) if METHODS[method].stochastic else 0.0
    averted = Averted(mean, mean - margin, mean + margin, without, len(gain))
    averted.unfinished = int((treated.over * untreated.over == 0).sum())
    notes = _notes_on(*sides)
    if averted.unfinished:
        notes += [note for note in sides[1].notes if note not in notes]
        notes.insert(0, "these infections may only be postponed")
    averted.notes = tuple(notes)
    return averted
