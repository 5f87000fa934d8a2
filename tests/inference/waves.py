"""Invented outbreaks, from equations that share no code with the package."""

import numpy as np
import pandas as pd
from scipy import integrate

FIRST_DAY = pd.Timestamp("2031-03-03")  # a Monday


def onsets(population, r_at, days, exposed=20, latent=3, infectious=5):
    """SEIR's onsets on each day. `r_at` gives R at a time."""

    def slopes(time, people):
        s, e, i, _ = people
        infections = r_at(time) / infectious * s * i / population
        return -infections, infections - e / latent, e / latent - i / infectious, e / latent

    start = population - 2 * exposed, exposed, exposed, 0
    times = np.arange(days + 1)
    solved = integrate.solve_ivp(slopes, (0, days), start, t_eval=times, rtol=1e-9, max_step=0.25)
    return np.diff(solved.y[3], prepend=0)


def dated(counts):
    return pd.Series(counts, pd.date_range(FIRST_DAY, periods=len(counts), name="date"))


def warned(found, *words):
    return any(all(word in warning for word in words) for warning in found.warnings)


def doubts(found):
    """The warnings but that on chance, which counts as smooth as these waves always get."""
    return [each for each in found.warnings if "chance in the epidemic's course" not in each]
