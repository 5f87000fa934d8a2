"""What a study is made of. A study is a module with a `PAPER` and a list of `SECTIONS`; each of
those is a function of `quick` and `seed` that returns a `Section`."""

import math
from collections.abc import Callable, Iterable, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mesa_sir import Ensemble
from mesa_sir.viz import new_figure, plot_curves

SEED = 1


class Hindsight(NamedTuple):
    """A setting or a criterion that was chosen after a first run, which weakens a verdict."""

    note: str
    certain: bool = True
    """Whether it is known to bear on the claim that carries it."""

    @property
    def mark(self) -> str:
        return "with hindsight" if self.certain else "perhaps with hindsight"


class Claim(NamedTuple):
    claim: str
    criterion: str
    measured: str
    checks: list[Any]
    hindsight: Hindsight | None = None
    repeats: tuple["Claim", ...] = ()
    """The same claim, as further seeds found it."""

    @property
    def by_seed(self) -> tuple["Claim", ...]:
        return self._replace(repeats=()), *self.repeats

    @property
    def verdict(self) -> str:
        """The verdict that every seed gives, or "undecided" if they differ."""
        own = "holds" if all(self.checks) else "partly" if any(self.checks) else "fails"
        return own if all(repeat.verdict == own for repeat in self.repeats) else "undecided"


class Section(NamedTuple):
    title: str
    choices: str
    """The settings, and what was chosen where the paper is silent or can be read two ways."""
    figure: Figure
    data: pd.DataFrame
    claims: list[Claim]
    findings: pd.DataFrame | None = None
    """A table of text, for what is measured and judges no claim."""


def repeated(job: Callable[[bool, int], Section], quick: bool, seeds: range) -> Section:
    """The section of the first seed, with each claim judged under all the seeds."""
    section = job(quick, seeds[0])
    if not section.claims:
        return section
    later = [job(quick, seed).claims for seed in seeds[1:]]
    claims = [
        first._replace(repeats=tuple(repeats))
        for first, *repeats in zip(section.claims, *later, strict=True)
    ]
    return section._replace(claims=claims)


def run_seeds(seed: int, runs: int) -> range:
    """Seeds for up to 1,000 single runs, which no other `seed` shares. Seed 1 has 0, 1, 2, …"""
    first = 1000 * (seed - 1)
    return range(first, first + runs)


def curve(result: Any, column: str = "Infected") -> np.ndarray:
    """One run's curve, or an ensemble's mean."""
    return (result.mean() if isinstance(result, Ensemble) else result)[column].to_numpy(float)


def gap(result: Any, reference: Any) -> float:
    """The largest difference in the infected, as a share of the reference's peak."""
    return float(abs(curve(result) - curve(reference)).max() / curve(reference).max())


def peak(result: Any) -> float:
    return float(curve(result).max())


def rise(result: Any, level: float) -> float:
    """The step, interpolated, at which the infected first reach a level; infinite if never."""
    highest = np.maximum.accumulate(curve(result))
    if highest[-1] < level:
        return np.inf
    return float(np.interp(level, highest, np.arange(len(highest))))


def falling(values: Iterable[float]) -> list[bool]:
    """A check for each pair of neighbours."""
    return [a > b for a, b in pairwise(values)]


def listed(values: Iterable[float], form: str = ".2f") -> str:
    return ", ".join(format(value, form) for value in values)


def overlay(panels: Mapping[str, Mapping[str, Any]]) -> tuple[Figure, pd.DataFrame]:
    """A panel of curves for each dict of results, and the same curves as a table."""
    across = min(len(panels), 3)
    down = math.ceil(len(panels) / across)
    figure, axes = new_figure(down, across, (3 + 3.2 * across, 4.5 * down), squeeze=False)
    for ax, (title, results) in zip(axes.flat, panels.items(), strict=True):
        plot_curves(results, "Infected", ax)
        ax.set_title(title, loc="left")
        below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.17), "fontsize": 9}
        ax.legend(frameon=False, ncols=2, **below)
    columns = {
        f"{title}: {name}": pd.Series(curve(result))
        for title, results in panels.items()
        for name, result in results.items()
    }
    return figure, pd.DataFrame(columns).rename_axis("Step")
