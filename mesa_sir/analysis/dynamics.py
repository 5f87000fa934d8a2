"""Generation intervals, case reproduction numbers, and the spectrum of an endemic disease."""

import math

import numpy as np
import pandas as pd
from scipy import signal

from mesa_sir.analysis.distances import Course, curve_of
from mesa_sir.analysis.ensembles import Ensemble
from mesa_sir.errors import InputError
from mesa_sir.outcomes import PREVALENCE
from mesa_sir.support.settings import Count, checked

# What a transmission tree says.


def _numbers_in(transmissions: pd.DataFrame, name: str) -> np.ndarray:
    """What `SIRModel.transmissions` has put into the attrs. Older pickles hold bytes."""
    packed = transmissions.attrs.get(name, "")
    return np.frombuffer(bytes.fromhex(packed) if isinstance(packed, str) else packed, "<i4")


def _with_parents(transmissions: pd.DataFrame) -> pd.DataFrame:
    """Each infection with the row and step of its source's latest one: people can have several."""
    cases = transmissions.reset_index(drop=True).rename_axis("Case").reset_index()
    # With substeps, a source can have been infected in the same step, but in an earlier row.
    cases = cases.sort_values("Step", kind="stable").assign(Order=range(len(cases)))
    # The cases of an `Introduce` are there before their step begins, and others only at its end.
    introduced = pd.MultiIndex.from_arrays(
        _numbers_in(transmissions, "introduced").reshape(-1, 2).T
    )
    is_early = pd.MultiIndex.from_frame(cases[["Step", "AgentID"]]).isin(introduced)
    parents = cases[["Case", "Order", "AgentID"]].assign(Step=cases.Step - is_early)
    return pd.merge_asof(
        cases.dropna(subset="SourceID").astype({"SourceID": "int64"}),
        parents.set_axis(["Parent", "Order", "SourceID", "ParentStep"], axis=1),
        on="Order",
        by="SourceID",
        allow_exact_matches=False,
    ).dropna(subset="Parent")


def generation_intervals(transmissions: pd.DataFrame) -> pd.Series:
    """Find the generation intervals: how long after their own infection people infect others.

    Args:
        transmissions: A model's `transmissions`.

    Returns:
        A Series with the steps since each transmission's source was infected. Its index is the step
        of the transmission.
    """
    linked = _with_parents(transmissions).set_index("Step", drop=False)
    return (linked.Step - linked.ParentStep).astype(int).rename("GenerationInterval")


def reproduction_numbers(transmissions: pd.DataFrame) -> pd.DataFrame:
    """Find the case reproduction numbers: how many people each step's cases went on to infect.

    Args:
        transmissions: A model's `transmissions`.

    Returns:
        A DataFrame with each step's Cases and their mean ReproductionNumber. StillIll counts those
        who may yet infect more; where it is not 0, the mean is too low.
    """
    cases = transmissions.reset_index(drop=True)
    offspring = _with_parents(cases).Parent.value_counts().reindex(cases.index, fill_value=0)
    table = offspring.groupby(cases.Step).agg(Cases="size", ReproductionNumber="mean")
    if "still_ill" in transmissions.attrs:
        ill = cases.AgentID.isin(_numbers_in(transmissions, "still_ill"))
        latest = ~cases.AgentID.duplicated(keep="last")
        table["StillIll"] = (ill & latest).groupby(cases.Step).sum()
    return table


# The waves of an endemic disease.


def spectrum(result: Course, column: str = PREVALENCE, skip: int = 0) -> pd.Series:
    """Estimate the power spectrum of a curve, by a periodogram with a Hann window.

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
