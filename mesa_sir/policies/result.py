"""The runs of some policies, and the table of their outcomes."""

import math
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from mesa_sir.analysis.distances import half_width
from mesa_sir.epidemic.calendar import dates_from
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.formulas import Formula
from mesa_sir.epidemic.states import find
from mesa_sir.errors import InputError, printable
from mesa_sir.methods import METHODS
from mesa_sir.notes import Note, how_to_finish
from mesa_sir.policies import findings
from mesa_sir.policies.plan import Cell
from mesa_sir.support.arrays import Array
from mesa_sir.support.display import (
    Displayed,
    Parameters,
    Summary,
    TextTable,
    decimals_for,
    with_and,
)
from mesa_sir.sweeps.rows import CURVE, notes_in

_ROUNDING = 1e-6
"""Outcomes that differ by less than this share are equal, since a solver's error is that large."""
_QUANTILES = {"low": 0.025, "lower_quartile": 0.25, "median": 0.5, "upper_quartile": 0.75}
_QUANTILES |= {"high": 0.975}


class Sample(NamedTuple):
    """The runs of one policy by one method. There are none if the method cannot run it."""

    cell: Cell
    rows: pd.DataFrame
    curves: pa.Table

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
        """Whether its one run stands for all."""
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
        """Their mean at each step, with the initial cases."""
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
        """Each once. One that only some runs have says how many. Notes that differ only in their
        numbers, as from draw to draw, count as one."""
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
    """From the rows of the cells' sweep."""
    stored = [name for name in table.column_names if name.startswith(CURVE)]
    curves = table.select(stored).rename_columns([name.removeprefix(CURVE) for name in stored])
    rows = table.drop_columns(stored).to_pandas()
    ends = np.searchsorted(rows["case"], np.cumsum([len(cell.jobs) for cell in cells]))
    return [
        Sample(cell, rows[start:end].reset_index(drop=True), curves[start:end])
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
    table = _indexed(pd.DataFrame(rows), "outcome", "policy", "method")
    return table.reindex(columns=columns.split()).astype(float).assign(note=table.note)


def _indexed(rows: pd.DataFrame, *names: str) -> pd.DataFrame:
    """Its levels keep the order of the rows, so that pandas does not warn of an unsorted index."""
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


def _shares_of_best(
    values: dict[tuple[str, str], Array], sign: int
) -> dict[tuple[str, str], float]:
    """The share of a method's runs in which each policy is best. Those that tie share the run."""
    shares: dict[tuple[str, str], float] = {}
    for method in {method for _, method in values}:
        keys = [key for key in values if key[1] == method]
        costs = sign * np.array([values[key] for key in keys])
        is_best = np.isclose(costs, costs.min(axis=0), rtol=_ROUNDING, atol=0)
        if len(keys) > 1:
            shares |= dict(zip(keys, (is_best / is_best.sum(axis=0)).mean(axis=1), strict=True))
    return shares


class PolicyComparison(Displayed):
    """What `compare_policies` gives. Print it for the table, and `plot` it for the figure."""

    _drawn_by: ClassVar = "policies:plot_policies"

    def __init__(
        self,
        samples: Sequence[Sample],
        outcomes: Mapping[str, Formula],
        maximise: Collection[str],
        uncertain: Sequence[str],
        seed: int,
        parameters: Parameters,
        notes: Sequence[str],
        column: str | None,
    ) -> None:
        self._samples = samples
        self._ran = [each for each in samples if len(each.rows)]
        self._uncertain = list(uncertain)
        self._first_notes = notes
        self._column = column
        self.outcomes = dict(outcomes)
        """Each outcome's formula."""
        self.maximise = tuple(maximise)
        """The outcomes of which more is better."""
        self.seed = seed
        """The seed from which the runs' seeds and the draws derive."""
        self.parameters = parameters
        """The keywords that made the runs, as text for a caption."""

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A row for each policy, method and run, with its seed, its drawn values, its outcomes and
        whether it is over."""
        rows = pd.concat([each.rows for each in self._ran], ignore_index=True)
        rows["run"] += rows.get("draw", 0)
        return rows[["policy", "method", "run", "seed", *self._uncertain, *self.outcomes, "over"]]

    @cached_property
    def table(self) -> pd.DataFrame:
        """For each outcome, policy and method: the `mean`, and the range from `low` to `high` that
        holds 95% of the runs; the mean `difference` from the first policy, with its 95% confidence
        interval; and the share of the runs in which the policy is `best`. If the method cannot run
        the policy, the `note` says why."""
        return outcome_table(self._samples, self.outcomes, self.maximise)

    @cached_property
    def influence(self) -> pd.DataFrame:
        """For each outcome, policy and method, the share of its variance that each uncertain
        parameter explains alone."""
        shares = [
            {
                axis: findings.share_explained(each.rows[axis], each.rows[outcome])
                for axis in self._uncertain
            }
            if len(each.rows)
            else {}
            for outcome in self.outcomes
            for each in self._samples
        ]
        return pd.DataFrame(shares, self.table.index, self._uncertain, float)

    @cached_property
    def sentence(self) -> str:
        """Whether the methods rank the policies alike and, if not, where they part."""
        by_key = {(each.policy, each.method): each for each in self._ran}

        def lead(outcome: str, method: str, first: str, second: str) -> findings.Lead:
            a, b = (by_key[policy, method] for policy in (first, second))
            values = a.rows[outcome].to_numpy(), b.rows[outcome].to_numpy()
            if np.allclose(*values, rtol=_ROUNDING, atol=0):
                return findings.Lead(0, is_clear=a.is_exact)
            mean, margin = _difference(*values, a.is_exact)
            sign = int(np.sign(mean if outcome in self.maximise else -mean))
            return findings.Lead(sign, abs(mean) > margin)

        return findings.on_the_rankings([each.cell for each in self._samples], self.outcomes, lead)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """The caveats on the table."""
        unable = [
            Note(f"{each.cell.why_not}, so it cannot run {each.policy!r}", "left out")
            for each in self._samples
            if each.cell.why_not
        ]
        own = *self._on_the_end(), *self._on_two_kinds(), *self._of_the_runs()
        return *unable, *self._first_notes, *own

    def curves(self, column: str | None = None) -> pd.DataFrame:
        """Sum up one column of the runs, step by step.

        Args:
            column: Any column of a run. The default is the comparison's `column`.

        Returns:
            A DataFrame indexed by policy, method and step, with the mean, the median, the
            quartiles, and the range from `low` to `high` that holds 95% of the runs.
        """
        if not (known := self._ran[0].curves.column_names):
            raise InputError("these runs have no curves; compare the policies with curves=True")
        column = find("column", column, known) if column else self._column
        length = max(each.curve("NewInfections").shape[1] for each in self._ran)
        parts = []
        for each in self._ran:
            runs = each.curve(column or each.epidemic.table.prevalence, length)
            quantiles = np.quantile(runs, list(_QUANTILES.values()), axis=0)
            part = {"mean": runs.mean(axis=0), **dict(zip(_QUANTILES, quantiles, strict=True))}
            if start := each.epidemic.start_date:
                part["Date"] = dates_from(start, length)
            keys = {"policy": each.policy, "method": str(each.method), "Step": range(length)}
            parts.append(pd.DataFrame(keys | part))
        curves = _indexed(pd.concat(parts), "policy", "method", "Step")
        curves.attrs["column"] = column or self._ran[0].epidemic.table.prevalence
        return curves

    def label_of(self, method: str) -> str:
        """A method's name in words."""
        return next(METHODS[each.method].label for each in self._samples if each.method == method)

    # Its notes

    def _on_the_end(self) -> Iterator[Note]:
        if not (going := [each for each in self._ran if each.rows.so_far.ne("").any()]):
            return
        runs = sum(int(each.rows.over.eq(False).sum()) for each in self._ran)
        fact = f"{runs:,} of {len(self.runs):,} runs are not over at their last step, under"
        policies = list(dict.fromkeys(repr(each.policy) for each in going))
        consequence = "their outcomes are only those so far, and a delay can look like a gain"
        yield Note(fact, "the end", policies, consequence, how_to_finish(going[0].epidemic))

    def _on_two_kinds(self) -> Iterator[Note]:
        """One note for a method's runs that died out, and one for any other split."""
        died: dict[str, list[str]] = {}
        for each in self._ran:
            if count := int(each.rows.died_out.sum()):
                died.setdefault(each.method, []).append(f"{count:,} under {each.policy!r}")
            if kinds := _two_kinds(each, self.outcomes):
                rest = " that did not die out" * bool(count)
                whose = f"under {each.policy!r}, the runs of the {METHODS[each.method].label}{rest}"
                yield Note(f"{whose} split into two kinds: {kinds}", "outcomes")
        for method, counts in died.items():
            runs = next(len(each.rows) for each in self._ran if each.method == method)
            fact = f"of the {runs:,} runs of the {METHODS[method].label}, some are of another kind"
            yield Note(f"{fact}: {with_and(counts)} died out, and are included", "outcomes")

    def _of_the_runs(self) -> Iterator[Note]:
        """Each once, with its policies and its methods unless it holds for all."""
        owners: dict[Note, list[Sample]] = {}
        for each in self._ran:
            for note in each.notes():
                owners.setdefault(note, []).append(each)
        for note, own in owners.items():
            policies = dict.fromkeys(each.policy for each in own)
            labels = dict.fromkeys(METHODS[each.method].label for each in own)
            where = []
            if any(
                e.policy not in policies and METHODS[e.method].label in labels for e in self._ran
            ):
                where.append(f"under {with_and(list(map(repr, policies)))}")
            unnamed = [f"the {label}" for label in labels if label not in note]
            if unnamed and any(METHODS[each.method].label not in labels for each in self._ran):
                where.append(f"in {with_and(unnamed)}")
            yield note.but(fact=", ".join([*where, note.fact]))

    # For a reader

    def _as_summary(self) -> Summary:
        policies = list(dict.fromkeys(each.policy for each in self._samples))
        runs = max(len(each.rows) for each in self._ran)
        size = f", in {runs:,} runs each with seed {self.seed}" if runs > 1 else ""
        parts: list[TextTable | str] = [self._text_table(), self.sentence]
        if self._uncertain:
            parts.append(findings.on_the_influence(self.influence, runs))
        title = f"{len(policies)} policies compared{size}"
        return Summary(title, parts, self.notes, self.parameters)

    def _text_table(self) -> TextTable:
        first = self._samples[0].policy
        header = ["Outcome", "Method", "Policy", "Mean", "95% of runs"]
        header += ["Difference", "Its 95% CI", "Best in"]
        rows = []
        for outcome, block in self.table.groupby("outcome", sort=False):
            decimals = decimals_for(block["mean"])
            title = printable(str(outcome)) + " (more is better)" * (outcome in self.maximise)
            for method, lines in block.groupby("method", sort=False):
                label = self.label_of(str(method))
                for (_, policy, _), line in lines.iterrows():
                    cells = _cells(line, decimals, is_first=policy == first)
                    rows.append([title, label, printable(policy), *cells])
                    title = label = ""
        filled = [place for place in range(len(header)) if any(row[place] for row in rows)]
        rows = [[row[place] for place in filled] for row in rows]
        return TextTable(rows, [header[place] for place in filled], labels=3)


def _two_kinds(sample: Sample, outcomes: Iterable[str]) -> str:
    """In words, for the first outcome that splits the runs that did not die out."""
    lasting = ~sample.rows.died_out.to_numpy()
    for outcome in outcomes:
        values = sample.rows[outcome].to_numpy()[lasting]
        if (is_upper := findings.upper_kind(values)) is not None:
            counts = {name: each[lasting] for name, each in sample.counts().items()}
            return findings.two_kinds(outcome, values, is_upper, counts)
    return ""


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
