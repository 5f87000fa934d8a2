"""python -m experiments.coverage [--quick] [--seed N]

How often do the 95% intervals and forecast bands of `fit` hold the truth of simulated outbreaks?
"""

import argparse
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from rich.console import Console
from rich.progress import track

from mesa_sir import Epidemic, Fit, VaryTransmission, fit, simulate

SCHOOL = Epidemic(
    susceptible=760,
    infected=3,
    infection_probability=0.0125,
    recovery_probability=0.025,
    motion="mixed",
)
STEPS_IN_A_DAY, SCHOOL_DAYS, LEAST_OUTBREAK = 20, 25, 150
SCHOOL_SEEN, SCHOOL_AHEAD = 7, 7
SIMULATIONS = 10_000
"""For each of the school's posteriors. A fit makes more by default, which would take hours here."""

CITY = Epidemic(
    disease="seir",
    susceptible=999_200,
    infected=500,
    initial={"Exposed": 300},
    onset_probability=1 / 3,
    recovery_probability=1 / 5,
    reproduction_number=2.5,
    interventions=VaryTransmission({30: 0.3}),
)
CITY_SEEN, CITY_AHEAD, REPORTED, DISPERSION = 55, 21, 0.1, 20


class Trial(NamedTuple):
    case: str
    method: str
    held: float
    """The share of the true values that lay inside."""
    converged: bool | None
    width: float = math.nan
    """How many times its low end the high end of an interval is."""


def school_outbreak(rng: np.random.Generator) -> pd.Series:
    """The ill on each day of a lattice run that took off."""
    while True:
        rows = simulate(SCHOOL, steps=STEPS_IN_A_DAY * SCHOOL_DAYS, rng=int(rng.integers(2**32)))
        if rows.Recovered.iloc[-1] > LEAST_OUTBREAK:
            return pd.Series(rows.Infected.to_numpy()[::STEPS_IN_A_DAY])


def city_wave(rng: np.random.Generator) -> pd.Series:
    """The reported onsets of each day of a run of Gillespie's process."""
    rows = simulate(CITY, "gillespie", CITY_SEEN + CITY_AHEAD, int(rng.integers(2**32)))
    onsets = np.diff(rows.Infected + rows.Recovered, prepend=CITY.infected)
    return pd.Series(rng.negative_binomial(DISPERSION, 1 / (1 + REPORTED * onsets / DISPERSION)))


def trial_of_r0(case: str, method: str, found: Fit, truth: float) -> Trial:
    low, high = found.intervals["reproduction_number"]
    return Trial(case, method, low <= truth <= high, found.converged, high / low)


def share_in_band(found: Fit, counts: pd.Series) -> float:
    band = found.forecast
    return counts[band.index.astype(int)].between(band.Low.to_numpy(), band.High.to_numpy()).mean()


def trials(rng: np.random.Generator, methods: list[str]) -> Iterator[Trial]:
    """Fit one outbreak in the school and one wave in the city."""
    ill, seed = school_outbreak(rng), int(rng.integers(2**32))
    school = {"population": SCHOOL.population, "counts": "prevalence", "rng": seed}
    r0 = SCHOOL.reproduction_number
    yield trial_of_r0("School: R0", "plain fit", fit(ill, **school, runs=0), r0)

    school |= {"simulations": SIMULATIONS, "motion": "mixed"}
    for method, found in fit(ill, **school, methods=methods).by_method.items():
        yield trial_of_r0("School: R0", method, found, r0)

    early = fit(ill[: SCHOOL_SEEN + 1], **school, methods=methods[:2], forecast=SCHOOL_AHEAD)
    for method, found in early.by_method.items():
        yield Trial("School: later counts", method, share_in_band(found, ill), found.converged)

    onsets = city_wave(rng)
    found = fit(
        onsets[: CITY_SEEN + 1],
        CITY.population,
        counts="incidence",
        latent_time=3,
        infectious_time=5,
        reporting=REPORTED,
        changes=30,
        forecast=CITY_AHEAD,
        rng=seed,
    )
    yield trial_of_r0("City: R0", "ode", found, CITY.reproduction_number)
    yield Trial("City: later counts", "ode", share_in_band(found, onsets), found.converged)


def study(outbreaks: int, methods: list[str], seed: int) -> pd.DataFrame:
    """For each case and method, the share that was held, its error, and the failed posteriors."""
    streams = np.random.default_rng(seed).spawn(outbreaks)
    shown = track(streams, "Fitting", console=Console(stderr=True), transient=True)
    table = pd.DataFrame(trial for rng in shown for trial in trials(rng, methods))
    table = table.assign(held=table.held.astype(float), failed=table.converged.eq(False))
    return table.groupby(["case", "method"], sort=False).agg(
        outbreaks=("held", "size"),
        held=("held", "mean"),
        error=("held", "sem"),
        width=("width", "median"),
        not_converged=("failed", "sum"),
    )


def quick_study(seed: int) -> pd.DataFrame:
    return study(20, ["ode", "gillespie"], seed)


def main() -> None:
    parser = argparse.ArgumentParser("python -m experiments.coverage", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few outbreaks, and no lattice")
    parser.add_argument("--seed", type=int, default=1, help="default: 1")
    args = parser.parse_args()
    if args.quick:
        table = quick_study(args.seed)
    else:
        table = study(60, ["ode", "gillespie", "lattice"], args.seed)
    print(table.round(3).to_string())


if __name__ == "__main__":
    main()
