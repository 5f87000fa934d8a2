"""Reading and summarising a sweep's results."""

import re
import warnings
from collections.abc import Collection, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from mesa_sir.analysis.distances import half_width
from mesa_sir.analysis.frames import as_result
from mesa_sir.epidemic.epidemic import Epidemic, set_by
from mesa_sir.errors import InputError, printable, unknown
from mesa_sir.methods import METHODS
from mesa_sir.notes import Note, leaves_out, only_so_far, settings_left_out
from mesa_sir.support.atomic import PathLike
from mesa_sir.support.display import Summary, as_parameters, number_of
from mesa_sir.support.settings import several
from mesa_sir.sweeps.rows import CURVE
from mesa_sir.sweeps.store import Store

SO_FAR = ("peak", "final_", "attack_rate")
"""The prefixes of the outcomes that can still change while an epidemic is not over."""
_LEAVES_OUT = re.compile("the .* leaves out ")


def load_sweep(folder: PathLike, curves: bool = False) -> pd.DataFrame:
    """Read the results of a sweep, even an unfinished one.

    Args:
        folder: The sweep's folder.
        curves: Whether to give a row for each run and step instead.

    Returns:
        A DataFrame with a row for each run. Its `attrs` hold the manifest.
    """
    store = Store(folder)
    manifest = store.manifest()
    if curves and not manifest["sweep"]["curves"]:
        raise InputError(f"{folder} holds no curves: the sweep was run without them")
    table = store.table(curves).to_pandas()
    if len(table) < manifest["runs"]:
        held = f"{folder} holds only {len(table)} of its {manifest['runs']} runs"
        warnings.warn(printable(held), stacklevel=2)
    for name, dtype in {"over": "boolean", "note": object}.items():  # version 1 has neither
        table[name] = pd.Series(table.get(name), table.index, dtype)
    if curves:
        table = _by_step(table)
        start = table.get("start_date", manifest["sweep"]["epidemic"].get("start_date"))
        if start is not None:
            table["Date"] = pd.to_datetime(start, errors="coerce") + pd.to_timedelta(
                table.Step, "D"
            )
    table.attrs = manifest
    return as_result(table, _about(table), "sweeps:plot_sweep")


def _about(table: pd.DataFrame) -> Summary:
    runs = table.drop_duplicates(["case", "run"], keep="last") if "Step" in table else table
    notes = notes_on(runs, *(own_outcomes_in(table) or ("peak", "final_size")), "distance")
    if failed := int(runs.error.notna().sum()):
        notes.append(f"{number_of(failed, 'run')} failed, and the column error says why")
    title = f"A sweep of {number_of(runs.case.nunique(), 'case')}, in {number_of(len(runs), 'run')}"
    return _summary(table, title, notes)


def _summary(table: pd.DataFrame, title: str, notes: list[str]) -> Summary:
    """With the population after the title, and the sweep's fixed parameters."""
    parameters = fixed_parameters(table)
    if populations := _populations_in(table):
        title += f"; {as_people(populations)}"
        if len(populations) == 1 and not {"susceptible", "infected"} <= parameters.keys():
            parameters = as_parameters({"population": populations[0]}) | parameters
    return Summary(title, notes=notes, parameters=parameters)


def _populations_in(table: pd.DataFrame) -> list[int]:
    """No column holds the population, but the attack rate is the final size divided by it."""
    if not {"final_size", "attack_rate"} <= set(table) - set(own_outcomes_in(table)):
        return []
    sizes = (table.final_size / table.attack_rate).round()
    return [int(size) for size in sizes[np.isfinite(sizes)].unique()]


def as_people(populations: Collection[int]) -> str:
    """As in "9,550 people", or "500 to 1,000 people" if the populations differ."""
    ends = sorted({min(populations), max(populations)})
    return " to ".join(f"{end:,}" for end in ends) + " people"


def own_outcomes_in(table: pd.DataFrame) -> list[str]:
    """The names of the outcomes that the sweep was given."""
    return list(table.attrs.get("sweep", {}).get("outcomes") or ())


def _can_change(table: pd.DataFrame, outcome: str) -> bool:
    """Whether an outcome depends on how long the epidemic goes on, and the table can tell."""
    return "over" in table and (outcome.startswith(SO_FAR) or outcome in own_outcomes_in(table))


def fixed_parameters(table: pd.DataFrame) -> dict[str, str]:
    """The parameters that all cases share, for a caption; nothing without a manifest."""
    sweep = table.attrs.get("sweep", {})
    stored = sweep.get("epidemic", {})
    try:
        parameters = Epidemic(**stored).caption() if sweep else {}
    except InputError:  # it held code, or a file that has gone
        parameters = as_parameters(stored)
    run = {"runs": sweep.get("runs_per_case"), "seed": sweep.get("seed")}
    given = {
        key: value for key, value in (sweep.get("settings", {}) | run).items() if value is not None
    }
    parameters |= as_parameters(given)
    varied = set(sweep.get("design", {}).get("axes", ()))
    if sweep.get("design", {}).get("kind") in ("one-at-a-time", "cases"):
        return parameters  # they hold wherever a case does not set its own
    for name in {axis.partition(".")[0] for axis in varied} & parameters.keys() - varied:
        parameters[name] += " except for the axes"
    if "network" in {axis.partition(".")[0] for axis in varied}:
        varied |= {"susceptible", "contacts"}  # a network sets them
    return {name: value for name, value in parameters.items() if name not in set_by(varied)}


def _by_step(table: pd.DataFrame) -> pd.DataFrame:
    """A failed run has no curves, and so no rows."""
    table = table[table.error.isna()]
    names = [name for name in table if name.startswith(CURVE)]
    lengths = table[CURVE + "NewInfections"].map(len).to_numpy() if len(table) else np.zeros(0, int)
    rows = table.drop(columns=names).iloc[np.repeat(np.arange(len(table)), lengths)]
    rows = rows.reset_index(drop=True)
    rows["Step"] = rows.groupby(["case", "run"]).cumcount()
    for name in names:
        pieces = zip(table[name], lengths, strict=True)
        curves = [np.full(n, np.nan) if curve is None else curve for curve, n in pieces]
        rows[name.removeprefix(CURVE)] = np.concatenate(curves)
    return rows


def require_columns(table: pd.DataFrame, *names: str) -> None:
    for name in names:
        if name not in table:
            raise unknown("column", name, map(str, table.columns))


def parameters_of(table: pd.DataFrame) -> list[str]:
    """The columns that tell one case from another."""
    require_columns(table, "case", "run")
    names = list(table.columns[table.columns.get_loc("case") + 1 : table.columns.get_loc("run")])
    return [name for name in names if name != "method" or table.method.nunique() > 1]


def summarise(
    table: pd.DataFrame, outcome: str = "distance", by: str | Sequence[str] | None = None
) -> pd.DataFrame:
    """Average an outcome of a sweep.

    Cases share their seeds, so a group's confidence interval comes from its mean for each seed.

    Args:
        table: What `sweep` or `load_sweep` gives.
        outcome: A column such as peak, final_size or distance.
        by: Columns by which to group the runs. The default is their case.

    Returns:
        A DataFrame with each group's mean, sd and runs, and the 95% confidence interval from low to
        high.
    """
    keys = list(several(by)) or ["case", *parameters_of(table)]
    require_columns(table, outcome, "run", *keys)
    if "Step" in table and "Step" not in keys:  # with curves, a run's last row stands for it
        table = table.drop_duplicates(["case", "run"], keep="last")
    summary = table.groupby(keys, sort=False, dropna=False)[outcome].agg(["mean", "std", "count"])
    by_seed = table.groupby([*keys, "run"], sort=False, dropna=False)[outcome].mean()
    independent = by_seed.groupby(keys, sort=False, dropna=False)
    margin = half_width(independent.std(), independent.count())
    summary = summary.assign(low=summary["mean"] - margin, high=summary["mean"] + margin)
    if _can_change(table, outcome):
        going = table.assign(unfinished=table.over.eq(False).fillna(False).astype(int))
        summary["unfinished"] = going.groupby(keys, sort=False, dropna=False).unfinished.sum()
    if (own := _own_notes(table, outcome)).notna().any() and "note" not in keys:
        summary["note"] = (
            table.assign(note=own).groupby(keys, sort=False, dropna=False).note.first()
        )
    summary = summary.rename(columns={"std": "sd", "count": "runs"}).reset_index()
    title = f"The mean {outcome}, with its 95% confidence interval from low to high"
    about = _summary(table, title, notes_on(table, outcome) + _on_pooling(table, keys))
    axes = [key for key in keys if by or key != "case"] or keys
    return as_result(summary, about, "sweeps:plot_means", outcome=outcome, keys=axes)


def _on_pooling(table: pd.DataFrame, keys: list[str]) -> list[str]:
    """Name the axes that differ within a group, and so are averaged away."""
    if "case" in keys or "case" not in table:
        return []
    groups = table.groupby(keys, sort=False, dropna=False)
    others = [name for name in parameters_of(table) if name not in (*keys, "varied")]
    pooled = [name for name in others if groups[name].nunique(dropna=False).max() > 1]
    return [f"the means average over the values of {', '.join(pooled)}"] if pooled else []


def is_so_far(table: pd.DataFrame, outcome: str) -> pd.Series:
    """For each run, whether an outcome can still change noticeably. A run that was stored before
    format 3 tells only whether it is over."""
    if not _can_change(table, outcome):
        return pd.Series(False, table.index)
    unfinished = table.over.eq(False).fillna(False).astype(bool)
    if "so_far" not in table:
        return unfinished
    is_listed = (", " + table.so_far.fillna("") + ", ").str.contains(f", {outcome}, ", regex=False)
    return is_listed | (unfinished & table.so_far.isna())


def _own_notes(table: pd.DataFrame, outcome: str) -> pd.Series:
    """Each run's note. What the baseline leaves out matters only to the distance."""
    if "note" not in table or "method" not in table or outcome.startswith(("distance", "Baseline")):
        return table.get("note", pd.Series(None, table.index, object))

    @cache
    def without_baseline(note: str, method: str) -> str | None:
        label = METHODS[method].label if method in METHODS else f"model {method}"
        own = f"the {label} leaves out "
        parts = [p for p in note.split("; ") if p.startswith(own) or not _LEAVES_OUT.match(p)]
        return "; ".join(parts) or None

    pairs = zip(table.note, table.method, strict=True)
    notes = [without_baseline(*pair) if isinstance(pair[0], str) else None for pair in pairs]
    return pd.Series(notes, table.index, object)


def _on_idle_axes(table: pd.DataFrame) -> list[str]:
    """A note for each method that ignores a setting that the sweep varies."""
    if not {"case", "run", "method"} <= set(table):
        return []
    axes = {axis.partition(".")[0] for axis in parameters_of(table)}
    return [
        note
        for method in table.method.unique()
        if method in METHODS
        for note in leaves_out(method, sorted(axes & settings_left_out(method)))
    ]


def notes_on(table: pd.DataFrame, *outcomes: str) -> list[str]:
    """The caveats on these outcomes of a sweep."""
    of_the_runs = "distance" if "distance" in outcomes else outcomes[0]
    notes = list(_own_notes(table, of_the_runs).dropna().unique())
    if outcomes == ("distance",):
        return notes
    notes += _on_idle_axes(table)
    going = {outcome: int(is_so_far(table, outcome).sum()) for outcome in outcomes}
    if so_far := [outcome for outcome, runs in going.items() if runs]:
        unfinished = int(table.over.eq(False).sum())
        some = "" if all(going[name] == unfinished for name in so_far) else "in some of them "
        fact = f"{unfinished:,} of {len(table):,} runs are not over"
        remedy = 'set steps to "end" to run until they are'
        notes.append(Note(fact, "the end", (), f"{some}the {only_so_far(so_far)}", remedy))
    if _rounding_moves_r0(table):
        notes.append(
            Note(
                "the given R0 is the ODE's",
                remedy="the lattice's size is rounded, which lowers its own R0 by a different "
                "share for each value of contacts and can look like a trend; sweep size instead",
            )
        )
    return notes


def _rounding_moves_r0(table: pd.DataFrame) -> bool:
    """Whether lattices with different contacts were meant to have a given R0."""
    if "contacts" not in table or "method" not in table:
        return False
    if table.contacts[table.method == "lattice"].nunique() < 2:
        return False
    return "reproduction_number" in (*table.columns, *fixed_parameters(table))


def sensitivity(table: pd.DataFrame, outcome: str = "distance") -> pd.DataFrame:
    """Find how much of the variance in the cases' mean outcome each axis explains.

    Args:
        table: The results of a sweep whose design is `Sobol(..., indices=True)`.
        outcome: A column such as peak, final_size or distance.

    Returns:
        A DataFrame with each axis's first-order and total Sobol index, and their 95% bootstrap
        intervals.
    """
    design = table.attrs.get("sweep", {}).get("design", {})
    if not design.get("indices"):
        raise InputError("sensitivity needs a sweep whose design is Sobol(..., indices=True)")
    require_columns(table, outcome)
    notes = notes_on(table, outcome)
    for note in notes:
        warnings.warn(str(note), stacklevel=2)  # only plain text can be sent between processes
    axes = design["axes"]
    samples = design["samples"]
    means = table.groupby("case")[outcome].mean().reindex(range(samples * (len(axes) + 2)))
    if missing := int(means.isna().sum()):
        raise InputError(f"{missing} cases have no {outcome}, and Sobol indices need them all")
    blocks = means.to_numpy().reshape(-1, 1, samples)

    def indices(chosen: object) -> Any:
        a, b, *mixed = blocks[..., chosen]
        found = stats.sobol_indices(func={"f_A": a, "f_B": b, "f_AB": np.array(mixed)}, n=samples)
        return np.atleast_1d(found.first_order), np.atleast_1d(found.total_order)

    draws = np.random.default_rng(0).integers(samples, size=(400, samples))
    low, high = np.quantile([indices(draw) for draw in draws], (0.025, 0.975), axis=0)
    columns: dict[str, Any] = {}
    for i, (name, values) in enumerate(
        zip(("first", "total"), indices(np.arange(samples)), strict=True)
    ):
        columns |= {name: values, f"{name}_low": low[i], f"{name}_high": high[i]}
    title = f"The Sobol indices of {outcome}, with their 95% intervals"
    about = _summary(table, title, notes)
    found = pd.DataFrame(columns, pd.Index(axes, name="axis"))
    return as_result(found, about, "sweeps:plot_indices")
