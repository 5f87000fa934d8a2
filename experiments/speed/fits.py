"""Fits: a posterior on the lattice, and a country's daily counts, with changes or with drift."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from experiments.speed.timing import Row, costs, faster, in_turns, seconds
from mesa_sir import Epidemic, VaryTransmission, fit, simulate

PEOPLE, REPORTED = 60_000_000, 0.2
FACTORS = {40: 0.3, 110: 0.42, 170: 0.5, 230: 0.62, 290: 0.38, 330: 0.5}
WEEKDAYS = 1.3, 1.2, 1.1, 1.1, 1.0, 0.7, 0.6


def posterior() -> Iterator[Row]:
    def job(workers: int | None, simulations: int | None = None) -> float:
        keywords = {"methods": "lattice", "workers": workers, "simulations": simulations}
        return seconds(lambda: fit("boarding-school", 763, **keywords, rng=1))

    job(1, 1000)  # compiles
    yield faster("The school's lattice posterior", job(None), job(1), "one core")


def a_year_of_counts() -> pd.Series:
    country = Epidemic(
        disease="seir",
        susceptible=PEOPLE - 1000,
        infected=1000,
        onset_probability=1 / 3,
        recovery_probability=1 / 5,
        reproduction_number=2.5,
        interventions=VaryTransmission(FACTORS),
    )
    rows = simulate(country, "ode", 365)
    mean = REPORTED * np.diff(rows.Infected + rows.Recovered) * np.resize(WEEKDAYS, 365)
    counts = np.random.default_rng(1).negative_binomial(50, 50 / (50 + mean))
    return pd.Series(counts, pd.date_range("2031-01-01", periods=365))


def country() -> Iterator[Row]:
    counts = a_year_of_counts()
    known = {"counts": "incidence", "latent_time": 3, "infectious_time": 5, "reporting": REPORTED}
    known["changes"] = [counts.index[day - 1] for day in FACTORS]
    best, forecast, plain = in_turns(
        lambda: seconds(lambda: fit(counts, PEOPLE, **known)),
        lambda: seconds(lambda: fit(counts, PEOPLE, **known, forecast=28, rng=1)),
        lambda: seconds(lambda: fit(counts, PEOPLE, counts="incidence", runs=0)),
        rounds=3,
    )
    yield costs("A country's year of daily counts, with six changes", best, plain, "the plain fit")
    yield costs("The same with a posterior and a forecast", forecast, plain, "the plain fit")


def drift() -> Iterator[Row]:
    counts = a_year_of_counts()[:61]
    known = {"counts": "incidence", "latent_time": 3, "infectious_time": 5, "reporting": REPORTED}
    known |= {"forecast": 21, "rng": 1}
    drifting, delayed, dated = in_turns(
        lambda: seconds(lambda: fit(counts, PEOPLE, **known, drift=True)),
        lambda: seconds(lambda: fit(counts, PEOPLE, **known, drift=True, delay=7, stages=4)),
        lambda: seconds(lambda: fit(counts, PEOPLE, **known, changes=counts.index[39])),
        rounds=3,
    )
    job = "Two months of daily counts, with drift and a forecast"
    yield costs(job, drifting, dated, "one known change")
    yield costs("The same with a delay and four stages", delayed, dated, "one known change")
