"""How far apart two results are."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from mesa import Model

from mesa_sir.analysis.ensembles import Ensemble, ensemble_of, notes_on_all
from mesa_sir.analysis.frames import as_result
from mesa_sir.epidemic.calendar import length_of_run
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.errors import InputError, brief, unknown
from mesa_sir.methods import method_name
from mesa_sir.notes import left_out, not_on
from mesa_sir.outcomes import PREVALENCE, column_in, state_columns
from mesa_sir.run import Request, equalised, side_by_side, sort_keywords
from mesa_sir.support.arrays import Array
from mesa_sir.support.display import Summary, extent
from mesa_sir.support.settings import Length, PositiveAmount, Runs, Seed, checked, several

Course: TypeAlias = pd.DataFrame | Ensemble | Model
"""Whatever holds the curves of an epidemic."""

_USUAL_METHODS = ("lattice", "ode", "euler", "mean-field")
_USUAL_STEPS = 100
_USUAL_RUNS = 20


def as_frame(result: Course) -> pd.DataFrame:
    """A run's table, from itself, from a model, or as the mean of an ensemble."""
    if isinstance(result, Ensemble):
        return result.mean()
    if hasattr(result, "datacollector"):
        return result.datacollector.get_model_vars_dataframe()
    if not isinstance(result, pd.DataFrame):
        raise InputError(f"{brief(result)} is not a result of simulate, an ensemble or a model")
    return result


def curve_of(result: Course, column: str) -> Array:
    frame = as_frame(result)
    if (column := column_in(frame, column)) not in frame:
        raise unknown("column", column, map(str, frame.columns))
    return frame[column].to_numpy(float)


def area_between(first: Array, second: Array, population: float) -> Any:
    return np.trapezoid(np.abs(first - second), axis=-1) / population


def half_width(sd: Any, count: Any, level: float = 0.95) -> Any:
    """Half of Student's confidence interval for a mean; NaN for one value."""
    from scipy import stats  # it takes long to import, and most commands never need it

    return stats.t.ppf((1 + level) / 2, count - 1) * sd / np.sqrt(count)


def difference(first: Course, second: Course, column: str = PREVALENCE) -> pd.Series:
    """Subtract one result from another. An ensemble counts as its mean.

    Args:
        first: A DataFrame of a run, a model or an ensemble.
        second: Another, with as many steps.
        column: The column to use. The default is everyone contagious.

    Returns:
        A Series of first − second at each step.
    """
    a, b = curve_of(first, column), curve_of(second, column)
    if len(a) != len(b):
        raise InputError(f"the runs have {len(a) - 1} and {len(b) - 1} steps; they must be equal")
    return pd.Series(a - b, name=column_in(as_frame(first), column)).rename_axis("Step")


def distance(
    first: Course, second: Course, column: str = PREVALENCE, population: float | None = None
) -> float:
    """Measure how far apart two results are. An ensemble counts as its mean.

    Args:
        first: A DataFrame of a run, a model or an ensemble.
        second: Another, with as many steps.
        column: The column to use. The default is everyone contagious.
        population: What to divide by. The default is the people at the start.

    Returns:
        The trapezoid integral of the absolute difference over the steps, divided by the population
        (Reichl eq. 2).
    """
    first = as_frame(first)
    second = as_frame(second)
    gap = difference(first, second, column).to_numpy()
    if population is None:
        population, other = (f[state_columns(f)].iloc[0].sum() for f in (first, second))
        if not np.isclose(population, other) or not population:
            raise InputError(f"the runs have {population:g} and {other:g} people; give population=")
    return float(area_between(gap, 0 * gap, checked("population", population, PositiveAmount)))


def norms(
    first: Course | Array, second: Course | Array, column: str = PREVALENCE
) -> dict[str, float]:
    """Measure the difference between two results by the 1-norm, the 2-norm and the maximum norm.

    Args:
        first: A DataFrame of a run, a model, an ensemble or an array.
        second: Another of the same length or shape.
        column: The column to use. The default is everyone contagious.

    Returns:
        A dict with the norms "1", "2" and "max" of the difference.
    """
    if isinstance(first, np.ndarray):
        other = np.asarray(second)
        if other.shape != first.shape:
            raise InputError(f"the arrays have the shapes {first.shape} and {other.shape}")
        gap = (first.astype(float) - other).ravel()
    else:
        gap = difference(first, second, column).to_numpy()
    orders = {"1": 1, "2": 2, "max": np.inf}
    return {name: float(np.linalg.norm(gap, order)) for name, order in orders.items()}


def _warn_of_unused(methods: Sequence[str], steps: Length, runs: int) -> None:
    """These are not refused as the other keywords are, since released programs may pass them."""
    is_given = {
        "methods": tuple(several(methods)) != _USUAL_METHODS,
        "steps": steps != _USUAL_STEPS,
        "runs": runs != _USUAL_RUNS,
    }
    for name in filter(is_given.get, is_given):
        warnings.warn(
            f"{name}= has no effect on results that have been run already; "
            "the distances are between all of them, as they are",
            stacklevel=3,
        )


def distance_matrix(
    epidemic: Epidemic | Mapping[str, Any] | None = None,
    methods: Sequence[str] = _USUAL_METHODS,
    steps: Length = _USUAL_STEPS,
    rng: Seed = None,
    *,
    runs: int = _USUAL_RUNS,
    **kwargs: object,
) -> pd.DataFrame:
    """Measure the distance between every two of several methods, by their mean curves.

    Args:
        epidemic: What to simulate; or a dict of named results that have been run already.
        methods: The methods to run.
        steps: The length of a run, or "end" to run until the epidemic is over.
        rng: The seed from which the runs' seeds derive.
        runs: How many runs a stochastic method makes.
        kwargs: Keywords of `Epidemic` or of the models.

    Returns:
        A DataFrame with a row and a column for each method.
    """
    if isinstance(epidemic, Mapping):
        if kwargs or rng is not None:
            name = next(iter(kwargs), "rng")
            raise InputError(f"{name}= has no meaning for results that have been run already")
        _warn_of_unused(methods, steps, runs)
        results = {name: as_frame(result) for name, result in epidemic.items()}
        about = Summary("The distances between the results")
    else:
        epidemic, seed, options = sort_keywords(epidemic, rng, kwargs, *several(methods))
        names = [method_name(method) for method in several(methods)]
        runs = checked("runs", runs, Runs)
        asked = Request(
            epidemic, "lattice", length_of_run(steps, epidemic.start_date), seed, runs, options
        )
        requests = equalised(*side_by_side(asked, *names))
        sides = list(map(ensemble_of, requests))
        results = {side.method: side.mean() for side in sides}
        about = Summary(
            f"The distances between the mean curves: {extent(epidemic.population, sides[0].steps)}",
            notes=not_on(notes_on_all(*sides), "R0"),
            parameters=epidemic.caption(**options, runs=runs, seed=seed),
        )
        for name in names:
            for note in left_out(epidemic, options, name, *names):
                warnings.warn(f"the distances compare unlike things: {note}", stacklevel=2)
    rows = [[distance(a, b) for b in results.values()] for a in results.values()]
    matrix = pd.DataFrame(rows, index=list(results), columns=list(results))
    return as_result(matrix, about, "sweeps:plot_distances")
