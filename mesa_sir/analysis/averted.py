"""What interventions achieve, from pairs of runs that share a seed."""

from typing import Any, NamedTuple

from mesa_sir.analysis.ensembles import Series, effort, length_of, run_many, sort_keywords
from mesa_sir.analysis.measures import half_width
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.settings import Length, Runs, checked
from mesa_sir.errors import InputError
from mesa_sir.models import caveats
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


def infections_averted(
    epidemic: Epidemic | None = None,
    method: str = "lattice",
    steps: Length = 100,
    rng: Any = None,
    *,
    runs: int = 100,
    progress: bool = False,
    **kwargs: Any,
) -> Averted:
    """The final size without the epidemic's interventions, less that with them."""
    epidemic, seed, options = sort_keywords(epidemic, rng, kwargs)
    method, runs = method_name(method), checked("runs", runs, Runs)
    if not epidemic.interventions:
        raise InputError("interventions=(): there is nothing that could avert infections")
    pair = epidemic, epidemic.replace(interventions=())
    steps = length_of(steps, *(Series(each, method, runs, seed, options) for each in pair))
    with progress_bar("Pairing runs", effort(runs, steps, method, method), progress) as advance:
        treated, untreated = (
            run_many(each, method, runs, steps, seed, options, advance).outcomes() for each in pair
        )
    gain = untreated.final_size - treated.final_size
    mean, without = float(gain.mean()), float(untreated.final_size.mean())
    margin = float(half_width(gain.std(), len(gain))) if METHODS[method].stochastic else 0.0
    averted = Averted(mean, mean - margin, mean + margin, without, len(gain))
    averted.unfinished = int((~(treated.over & untreated.over)).sum())
    notes = caveats.leaves_out(method, caveats.regional_measures(epidemic, method))
    if averted.unfinished:
        note = caveats.not_over(
            epidemic, METHODS[method].label, steps, averted.unfinished, len(gain)
        )
        notes.append(f"these infections may only be postponed: {note}")
    averted.notes = tuple(notes)
    return averted
