"""The backtest: forecasts from earlier dates, scored beside two baseline forecasts."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from mesa_sir.errors import InputError
from mesa_sir.inference.observations import Observations, draw_counts
from mesa_sir.inference.posterior import BACKGROUND, DRAWS
from mesa_sir.inference.problem import FitProblem
from mesa_sir.inference.sampling import Posterior
from mesa_sir.inference.search import Estimate
from mesa_sir.io.cases import CaseCounts
from mesa_sir.notes import Note
from mesa_sir.support.arrays import Array

LEVELS = np.array([0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99])
"""The quantiles that are scored: a median, and the ends of 11 intervals."""
BASELINES = {"LastWeekScore": "as last week", "LogLinearScore": "log-linear growth"}
_TOO_FEW_HELD = 0.8
_SLACK = 0.12
"""Months differ in length, so a row may be this share of the usual gap later than expected."""


def weighted_interval_score(draws: Array, counts: Array) -> Array:
    """The score of Bracher, Ray, Gneiting and Reich (2021). `draws` is indexed [draw, count].

    It is twice the mean pinball loss of the quantiles, and is in the unit of the counts.
    """
    errors = counts - np.quantile(draws, LEVELS, axis=0)
    return 2 * np.mean(errors * (LEVELS[:, None] - (errors < 0)), axis=0)


class Trial(NamedTuple):
    """A forecast from an earlier date."""

    problem: FitProblem
    """With only the rows up to that date."""
    later: pd.Series
    """By Time: the counts that followed. One is NaN where nothing was counted."""
    week: float
    """7 days, or the time between rows if that is longer or they have no dates."""


def trials(
    cases: CaseCounts,
    data: Observations,
    horizon: float,
    count: int,
    problem_until: Callable[[float], FitProblem],
) -> list[Trial]:
    """`count` trials, a week apart or a `horizon` if that is less. The last ends with the table."""
    week = max(data.spacing, 7 if cases.start else 0)
    slack = _SLACK * data.spacing
    counted = data.times[data.rows]
    counts = pd.Series(data.counts, pd.Index(data.times, name="Time"))
    wanted = np.arange(counted[-1] - horizon + slack, counted[0], -min(week, horizon))
    found: list[Trial] = []
    cause = "the table has no earlier rows"
    for origin in np.unique(counted[np.searchsorted(counted, wanted, "right") - 1])[::-1]:
        later = counts[(data.times > origin) & (data.times <= origin + horizon + slack)]
        if not later.count():
            continue
        try:
            found.append(Trial(problem_until(origin), later, week))
        except InputError as error:
            cause = f"up to {cases.clock.label(origin)} {str(error).partition(';')[0]}"
            break
        if len(found) == count:
            return found[::-1]
    fewer = f"--backtest {len(found)}, or " * bool(found)
    raise InputError(
        f"--backtest {count}: only {len(found)} of those forecasts can be made, because {cause}; "
        f"give {fewer}a shorter --forecast"
    )


class Baselines:
    """Forecasts of the rows at some later times, from the counts of a problem alone."""

    def __init__(self, problem: FitProblem, future: Array, week: float) -> None:
        # A count is a rate at the middle of the time that it covers, times its exposure.
        data = problem.data
        self._data = whole = data.with_future(future)
        self._week = week
        self._population = problem.hypothesis.population
        self._exposures = problem.with_future(future).exposures
        self._seen_exposures = data.as_seen(problem.exposures)
        self._middles = whole.times - np.diff(whole.times, prepend=0) / 2 * data.are_entries
        counted = data.times[data.rows]
        self._seen_middles = counted - data.are_entries / data.per_time(np.ones(len(counted))) / 2
        self._weeks_ago = ((counted[-1] - counted) / week + _SLACK) // 1
        ahead = np.ceil((whole.times - counted[-1]) / week - _SLACK)
        self._weeks_ahead = ahead.clip(1).astype(int)

    def as_last_week(self, rng: np.random.Generator) -> Array:
        """The last week's rate goes on. In each week it may change as it did in an earlier one,
        upwards or downwards, as in the baseline of the COVID-19 Forecast Hub."""
        weeks = np.unique(self._weeks_ago, return_inverse=True)[1]
        exposures = np.bincount(weeks, self._seen_exposures)
        rates = np.bincount(weeks, self._data.seen) / np.maximum(exposures, 1e-9)
        changes = np.diff(rates) if len(rates) > 1 else rates
        steps = rng.choice([*changes, *-changes], (DRAWS, self._weeks_ahead.max()))
        later = rates[0] + steps.cumsum(axis=1)[:, self._weeks_ahead - 1]
        # The changes hold the noise of a whole week, but not that of its days.
        has_days = self._data.spacing < self._week / 2
        return self._counted(later, self._trend()[2] if has_days else math.inf, rng)

    def log_linear(self, rng: np.random.Generator) -> Array:
        """The growth of the last two weeks, or the last four counts, goes on."""
        line, covariance, dispersion = self._trend()
        levels, growths = rng.multivariate_normal(line, covariance, DRAWS, check_valid="ignore").T
        since = self._middles - self._seen_middles[-1]
        log_rates = levels[:, None] + np.outer(growths, since)
        return self._counted(np.exp(log_rates.clip(max=40)), dispersion, rng)

    def _trend(self) -> tuple[Array, Array, float]:
        """A quasi-Poisson regression: its line, that line's covariance, and the counts' k."""
        recent = slice(-max(np.sum(self._weeks_ago < 2), 4), None)
        seen = self._data.seen[recent] + BACKGROUND
        exposures = np.maximum(self._seen_exposures[recent], 1e-9)
        times = self._seen_middles[recent]
        terms = np.column_stack([np.ones(len(times)), times - times[-1]])
        line = np.array([math.log(seen.sum() / exposures.sum()), 0])
        for _ in range(25):
            mean = exposures * np.exp(terms @ line)
            inverse = np.linalg.pinv(terms.T * mean @ terms)
            line += inverse @ terms.T @ (seen - mean)
        scatter = max(np.sum((seen - mean) ** 2 / mean) / (len(seen) - 2), 1)
        dispersion = mean.mean() / (scatter - 1) if scatter > 1 else math.inf
        return line, scatter * inverse, dispersion

    def _counted(self, rates: Array, dispersion: float, rng: np.random.Generator) -> Array:
        expected = np.minimum(rates * self._exposures, self._population)
        return self._data.predicted(draw_counts(expected, np.array(dispersion), rng))


def record(trial: Trial, best: Estimate, posterior: Posterior, seed: int) -> pd.DataFrame:
    """A row for each count that followed the trial's date, with its band and its scores."""
    rng = np.random.default_rng(seed)
    baselines = Baselines(best.problem, trial.later.index.to_numpy(), trial.week)
    forecasts = {
        "Score": posterior.counts,
        "LastWeekScore": baselines.as_last_week(rng),
        "LogLinearScore": baselines.log_linear(rng),
    }
    counts = trial.later.dropna()
    places = posterior.band.index.get_indexer(counts.index)
    rows = posterior.band.iloc[places].assign(Origin=trial.problem.data.times[-1], Data=counts)
    rows = rows[["Origin", "Data", "Median", "Low", "High"]]
    scores = {
        name: weighted_interval_score(draws[:, places], counts.to_numpy())
        for name, draws in forecasts.items()
    }
    return rows.assign(Held=rows.Data.between(rows.Low, rows.High), **scores)


def warnings_on(rows: pd.DataFrame, forecast: str) -> Iterator[str]:
    """The warnings on a backtest's rows. `forecast` is the name that they give the forecast."""
    scores = rows[["Score", *BASELINES]].mean()
    if better := [f'"{name}"' for key, name in BASELINES.items() if scores[key] < scores.Score]:
        yield Note(
            f"in the backtest {forecast} was worse than",
            things=better,
            remedy="do not rely on it for this table",
        )
    if rows.Held.mean() < _TOO_FEW_HELD:
        yield Note(
            f"in the backtest the 95% band of {forecast} held only {rows.Held.sum()} of "
            f"{len(rows)} counts",
            remedy="expect counts outside it",
        )
