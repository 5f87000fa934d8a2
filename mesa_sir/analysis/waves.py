"""The rhythm of an endemic disease."""

import math

import numpy as np
import pandas as pd
from scipy import signal

from mesa_sir.analysis.ensembles import Ensemble
from mesa_sir.analysis.measures import Course, curve_of
from mesa_sir.analysis.outcomes import PREVALENCE
from mesa_sir.epidemic.settings import Count, checked
from mesa_sir.errors import InputError


def spectrum(result: Course, column: str = PREVALENCE, skip: int = 0) -> pd.Series:
    """Find the rhythms of an endemic disease, by a periodogram with a Hann window.

    Args:
        result: A DataFrame of a run, a model or an ensemble.
        column: The column to use. The default is everyone contagious.
        skip: How many steps to leave out at the start.

    Returns:
        A Series of the power at each frequency, in cycles per step. For an ensemble it is the mean
        of the runs' spectra.
    """
    curves = curve_of(result, column)
    if isinstance(result, Ensemble):
        curves = result.prevalence if column is PREVALENCE else result[column]
    curves = np.atleast_2d(curves)
    curves = curves[:, checked("skip", skip, Count) :]
    if (length := curves.shape[1]) < 8:
        raise InputError(f"skip={skip} leaves {length} rows, and a spectrum needs 8")
    frequency, power = signal.periodogram(curves.astype(float), window="hann", nfft=8 * length)
    return pd.Series(power.mean(axis=0), pd.Index(frequency, name="Frequency"), name="Power")


def dominant_period(result: Course, column: str = PREVALENCE, skip: int = 0) -> float:
    """Find the time from wave to wave, from the spectrum's highest peak.

    Args:
        result: A DataFrame of a run, a model or an ensemble.
        column: The column to use. The default is everyone contagious.
        skip: How many steps to leave out at the start.

    Returns:
        The period in steps, or NaN if there are no waves.
    """
    power = spectrum(result, column, skip)
    rows = curve_of(result, column)[skip:]
    peaks = power.iloc[signal.find_peaks(power.to_numpy())[0]]
    peaks = peaks[peaks.index >= 2 / len(rows)]  # two waves at least
    if peaks.empty or peaks.max() <= max(0.05 * power.max(), 1e-12 * abs(rows).max() ** 2):
        return math.nan
    return float(1 / peaks.idxmax())
