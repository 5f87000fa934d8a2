"""What interventions achieve, from pairs of runs that share a seed."""

from typing import Any, NamedTuple

from mesa_sir.analysis.ensembles import effort, run_many, sort_keywords
from mesa_sir.analysis.measures import half_width
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.settings import Runs, Steps, checked
from mesa_sir.errors import InputError
from mesa_sir.models.methods import METHODS, method_name
from mesa_sir.progress import progress_bar


class Averted(NamedTuple):
    """The mean number of infections averted, with its 95% confidence interval."""

    mean: float
    low: float
    high: float
    without: float
    """The mean final size with no interventions."""
    runs: int


def infections_averted(
    epidemic: Epidemic | None = None,
    method: str = "lattice",
    steps: int = 100,
    rng: Any = None,
    *,
    runs: int = 100,
    progress: bool = False,
    **kwargs: Any,
) -> Averted:
    """The final size without the epidemic's interventions, less that with them."""
    epidemic, seed, options = sort_keywords(epidemic, rng, kwargs)
    method, size = (
        method_name(method),
        (checked("runs", runs, Runs), checked("steps", steps, Steps)),
    )
    if not epidemic.interventions:
        raise InputError("interventions=(): there is nothing that could avert infections")
    with progress_bar("Pairing runs", effort(*size, method, method), progress) as advance:
        treated, untreated = (
            run_many(each, method, *size, seed, options, advance).outcomes().final_size
            for each in (epidemic, epidemic.replace(interventions=()))
        )
    gain = untreated - treated
    mean = float(gain.mean())
    margin = float(half_width(gain.std(), len(gain))) if METHODS[method].stochastic else 0.0
    return Averted(mean, mean - margin, mean + margin, float(untreated.mean()), len(gain))
