"""The runs of each policy by each method, and the table of their outcomes."""

import math
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from mesa_sir.analysis.distances import half_width
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.errors import printable
from mesa_sir.methods import METHODS
from mesa_sir.notes import Note
from mesa_sir.policies import findings
from mesa_sir.policies.plan import Cell, labels_of
from mesa_sir.support.arrays import Array
from mesa_sir.support.display import TextTable, decimals_for
from mesa_sir.sweeps.rows import CURVE, notes_in


class Sample(NamedTuple):
    """The runs of one policy by one method. There are none if the method cannot run it."""

    cell: Cell
    rows: pd.DataFrame
    curves: pa.Table
    label: str
    """Its method's name in words."""

    @property
    def policy(self) -> str:
        return self.cell.policy

    @property
    def method(self) -> str:
        return self.cell.method

    @property
    def epidemic(self) -> Epidemic:
        return self.cell.jobs[0].request.epidemic

    @property
    def is_exact(self) -> bool:
        """Whether the method is deterministic and has no draws, so that one run is exact."""
        return not METHODS[self.method].stochastic and "draw" not in self.rows

    def curve(self, column: str, length: int = 0) -> Array:
        """Indexed [run, step], with at least `length` rows. After a run has ended, its people stay
        where they are, and it has no entries and no intervention in force."""
        lengths = self.curves["NewInfections"].combine_chunks().value_lengths().to_numpy()[:, None]
        steps = np.arange(max(length, lengths.max()))
        if column not in self.curves.column_names or self.curves[column].null_count:
            return np.zeros((len(lengths), len(steps)))
        values = self.curves[column].combine_chunks().flatten().to_numpy()
        rows = values[lengths.cumsum()[:, None] - lengths + np.minimum(steps, lengths - 1)]
        is_in_force = any(each.name == column for each in self.epidemic.interventions)
        is_flow = is_in_force or column.startswith(("NewInfections", "new("))
        return np.where(steps < lengths, rows, 0) if is_flow else rows

    def infections_so_far(self) -> Array:
        """The mean cumulative infections at each step, with the initial cases."""
        new = self.curve("NewInfections").mean(axis=0)
        table = self.epidemic.table
        first = sum(self.curve(name)[:, 0].mean() for name in table.columns(table.carriers))
        return first + new.cumsum()

    def counts(self) -> dict[str, Array]:
        """For each run, the waves of the contagious and the spells of each named intervention."""
        if not self.curves.num_columns:
            return {}
        waves = list(map(findings.waves_in, self.curve(self.epidemic.table.prevalence)))
        counts = {"wave{s}": np.array(waves)}
        for name in filter(None, (each.name for each in self.epidemic.interventions)):
            counts["spell{s} of " + name] = (np.diff(self.curve(name)) > 0).sum(axis=1)
        return counts

    def notes(self) -> list[Note]:
        """Each of the runs' notes once, with a count if only some runs have it. Notes that differ
        only in their numbers count as one."""
        firsts: dict[str, Note] = {}
        counts: Counter[str] = Counter()
        for text, runs in Counter(self.rows.notes).items():
            own = {re.sub(r"\b\d[\d.,e+-]*", "", note): note for note in notes_in(text)}
            counts.update(dict.fromkeys(own, runs))
            firsts |= {key: note for key, note in own.items() if key not in firsts}
        total = len(self.rows)
        return [
            Note(f"{note} (in {counts[key]:,} of {total:,} runs)", note.subject)
            if counts[key] < total
            else note
            for key, note in firsts.items()
        ]


def samples_in(table: pa.Table, cells: Sequence[Cell]) -> list[Sample]:
    """Split the rows of a sweep into one sample for each cell."""
    stored = [name for name in table.column_names if name.startswith(CURVE)]
    curves = table.select(stored).rename_columns([name.removeprefix(CURVE) for name in stored])
    rows = table.drop_columns(stored).to_pandas()
    ends = np.searchsorted(rows["case"], np.cumsum([len(cell.jobs) for cell in cells]))
    labels = labels_of(cells)
    return [
        Sample(cell, rows[start:end].reset_index(drop=True), curves[start:end], labels[cell.method])
        for cell, start, end in zip(cells, [0, *ends], ends, strict=False)
    ]


def outcome_table(
    samples: Sequence[Sample], outcomes: Collection[str], maximise: Collection[str]
) -> pd.DataFrame:
    rows = []
    for outcome in outcomes:
        values = {
            (each.policy, each.method): each.rows[outcome].to_numpy()
            for each in samples
            if len(each.rows)
        }
        best = _shares_of_best(values, -1 if outcome in maximise else 1)
        for each in samples:
            key = each.policy, each.method
            row: dict[str, Any] = {"outcome": outcome, "policy": key[0], "method": str(key[1])}
            if key in values:
                row |= _statistics(values[key], values.get((samples[0].policy, key[1])), each)
            rows.append(row | {"best": best.get(key), "note": each.cell.why_not})
    columns = "mean low high difference difference_low difference_high best"
    table = indexed(pd.DataFrame(rows), "outcome", "policy", "method")
    return table.reindex(columns=columns.split()).astype(float).assign(note=table.note)


def indexed(rows: pd.DataFrame, *names: str) -> pd.DataFrame:
    """Index the rows by these columns. The levels keep the rows' order, or pandas would warn."""
    codes, levels = zip(*(pd.factorize(rows[name]) for name in names), strict=True)
    return rows.drop(columns=list(names)).set_axis(pd.MultiIndex(levels, codes, names=names))


def _statistics(values: Array, first: Array | None, sample: Sample) -> dict[str, float]:
    low, high = np.quantile(values, (0.025, 0.975))
    row = {"mean": values.mean(), "low": low, "high": high}
    if first is None:
        return row
    mean, margin = _difference(values, first, sample.is_exact)
    return row | {
        "difference": mean,
        "difference_low": mean - margin,
        "difference_high": mean + margin,
    }


def _difference(values: Array, others: Array, is_exact: bool) -> tuple[float, float]:
    """The mean of the paired differences, and half of its 95% confidence interval."""
    differences = values - others
    if is_exact or len(differences) == 1:
        return differences.mean(), 0.0 if is_exact else math.nan
    return differences.mean(), half_width(differences.std(ddof=1), len(differences))


def _tolerance(method: str) -> float:
    """The relative tolerance for a tie. A deterministic method has its solver's error, and ends
    with a fraction of a person still ill."""
    return 1e-12 if METHODS[method].stochastic else 1e-4


def _shares_of_best(
    values: dict[tuple[str, str], Array], sign: int
) -> dict[tuple[str, str], float]:
    """The share of a method's runs in which each policy is best. Those that tie share the run."""
    shares: dict[tuple[str, str], float] = {}
    for method in {method for _, method in values}:
        keys = [key for key in values if key[1] == method]
        costs = sign * np.array([values[key] for key in keys])
        is_best = np.isclose(costs, costs.min(axis=0), rtol=_tolerance(method), atol=0)
        if len(keys) > 1:
            shares |= dict(zip(keys, (is_best / is_best.sum(axis=0)).mean(axis=1), strict=True))
    return shares


def lead_of(first: Sample, second: Sample, outcome: str, is_more_better: bool) -> findings.Lead:
    values = second.rows[outcome].to_numpy(), first.rows[outcome].to_numpy()
    if np.allclose(*values, rtol=_tolerance(first.method), atol=0):
        return findings.Lead(0, 0 if first.is_exact else math.inf)
    difference, margin = _difference(*values, first.is_exact)
    return findings.Lead(difference, margin, np.abs(values).mean(), is_more_better)


# The table for a reader

_HEADER = ["Outcome", "Method", "Policy", "Mean", "95% of runs"]
_HEADER += ["Difference", "Its 95% CI", "How often best"]


def as_text(table: pd.DataFrame, labels: Mapping[str, str], maximise: Collection[str]) -> TextTable:
    """`labels` has each method's name in words. A column that would be empty is left out."""
    reference = table.index[0][1]
    rows = []
    for outcome, block in table.groupby("outcome", sort=False):
        decimals = decimals_for(block["mean"])
        title = printable(str(outcome)) + " (more is better)" * (outcome in maximise)
        for method, lines in block.groupby("method", sort=False):
            label = labels[str(method)]
            for (_, policy, _), line in lines.iterrows():
                cells = _cells(line, decimals, is_first=policy == reference)
                rows.append([title, label, printable(policy), *cells])
                title = label = ""
    filled = [place for place in range(len(_HEADER)) if any(row[place] for row in rows)]
    rows = [[row[place] for place in filled] for row in rows]
    return TextTable(rows, [_HEADER[place] for place in filled], labels=3)


def _cells(line: pd.Series, decimals: int, is_first: bool) -> list[str]:
    if line.note:
        return ["cannot run it", "", "", "", ""]

    def number(value: float, sign: str = "") -> str:
        rounded = round(value, decimals)
        return f"{rounded:{sign},.{decimals}f}" if rounded else f"{0:.{decimals}f}"

    def span(low: float, high: float, sign: str = "") -> str:
        return f"{number(low, sign)} to {number(high, sign)}" if low < high else ""

    difference = "" if math.isnan(line.difference) else number(line.difference, "+")
    return [
        number(line["mean"]),
        span(line.low, line.high),
        "reference" if is_first else difference,
        span(line.difference_low, line.difference_high, "+"),
        "" if math.isnan(line.best) else f"{line.best:.0%}",
    ]
