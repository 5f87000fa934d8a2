"""What a worked study gives: the lattice and the ODE side by side, and why they differ."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from mesa_sir import Explanation, PolicyComparison

SIDES = {"lattice": "Lattice", "ode": "ODE"}
"""The two methods, with their headings."""


class Answer(NamedTuple):
    title: str
    choices: str
    figure: Figure
    data: pd.DataFrame
    findings: pd.DataFrame
    """A row for each thing measured, and a column for each side."""
    explanation: Explanation
    caveats: str


def by_side(
    result: PolicyComparison, outcome: str, policy: str, of: str = "mean"
) -> dict[str, str]:
    """A cell of the table for each side: the "mean" with its range, or the "difference" with its
    interval."""
    names = [of, *(end if of == "mean" else f"{of}_{end}" for end in ("low", "high"))]
    cells = {}
    for method, side in SIDES.items():
        middle, low, high = result.table.loc[(outcome, policy, method), names]
        cells[side] = f"{middle:,.1f}" + f" ({low:,.1f} to {high:,.1f})" * bool(low < high)
    return cells


def mean_of(runs: ArrayLike, form: str = ",.0f") -> str:
    """The mean of one number from each run, with its standard error if there are several."""
    values = np.asarray(runs, float)
    mean = format(values.mean(), form)
    if len(values) == 1:
        return mean
    return f"{mean} ± {values.std(ddof=1) / np.sqrt(len(values)):{form.lstrip('+')}}"
