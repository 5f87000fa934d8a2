"""Invented outbreaks, from equations that share no code with the package."""

import numpy as np
import pandas as pd
from scipy import integrate

FIRST_DAY = pd.Timestamp("2031-03-03")  # a Monday


def onsets(population, r_at, days, exposed=20, latent=3, infectious=5, stages=1):
    """SEIR's onsets on each day. `r_at` gives R at a time."""
    rates = np.repeat([stages / latent, stages / infectious], stages)

    def slopes(time, people):
        s, *ill, _ = people
        infections = r_at(time) / infectious * s * sum(ill[stages:]) / population
        leaving = rates * ill
        return -infections, *(np.r_[infections, leaving[:-1]] - leaving), leaving[stages - 1]

    start = population - 2 * exposed, *[exposed / stages] * (2 * stages), 0
    times = np.arange(days + 1)
    solved = integrate.solve_ivp(slopes, (0, days), start, t_eval=times, rtol=1e-9, max_step=0.25)
    return np.diff(solved.y[-1], prepend=0)


def delayed(counts, distribution):
    """The daily counts, with each case spread evenly over its day and then held back."""
    within_the_day = (np.arange(20) + 0.5) / 20
    arrived = distribution.cdf(np.arange(len(counts) + 1)[:, None] - within_the_day).mean(axis=1)
    return np.convolve(counts, np.diff(arrived))[: len(counts)]


def scattered(mean, seed=1, dispersion=30):
    chances = dispersion / (dispersion + mean)
    return dated(np.random.default_rng(seed).negative_binomial(dispersion, chances))


def dated(counts):
    return pd.Series(counts, pd.date_range(FIRST_DAY, periods=len(counts), name="date"))


def warned(found, *words):
    return any(all(word in warning for word in words) for warning in found.warnings)


def doubts(found):
    """The warnings except that on stochasticity, which such smooth counts always get."""
    return [each for each in found.warnings if "epidemic's stochasticity" not in each]


def noted(found, *words):
    return any(all(word in note for word in words) for note in found.notes)
