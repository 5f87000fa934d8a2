"""What `compare_policies` gives, with its notes."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from mesa_sir.epidemic.calendar import dates_from
from mesa_sir.epidemic.formulas import Formula
from mesa_sir.epidemic.states import find
from mesa_sir.errors import InputError
from mesa_sir.notes import Note, how_to_finish
from mesa_sir.policies import findings
from mesa_sir.policies.table import Sample, as_text, indexed, lead_of, outcome_table
from mesa_sir.support.display import Displayed, Parameters, Summary, TextTable, with_and
from mesa_sir.sweeps.results import as_people

_QUANTILES = {"low": 0.025, "lower_quartile": 0.25, "median": 0.5, "upper_quartile": 0.75}
_QUANTILES |= {"high": 0.975}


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
        self.labels = {str(each.method): each.label for each in samples}
        """Each method's name in words."""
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
        the policy, the `note` says why. Tied policies share a run. Deterministic outcomes tie if
        they agree to four digits."""
        return outcome_table(self._samples, self.outcomes, self.maximise)

    @cached_property
    def influence(self) -> pd.DataFrame:
        """For each outcome, policy and method, the share of the variance that each uncertain
        parameter explains alone. It is the adjusted R² of a cubic in the parameter's rank, and
        needs 20 runs."""
        shares = [
            [
                findings.share_explained(each.rows[axis], each.rows[outcome])
                for axis in self._uncertain
            ]
            for outcome in self.outcomes
            for each in self._samples
        ]
        return pd.DataFrame(shares, self.table.index, self._uncertain, float)

    @cached_property
    def sentence(self) -> str:
        """Whether the methods rank the policies alike and, if not, where they disagree."""
        by_key = {(each.policy, each.method): each for each in self._ran}

        def lead(outcome: str, method: str, first: str, second: str) -> findings.Lead:
            pair = by_key[first, method], by_key[second, method]
            return lead_of(*pair, outcome, outcome in self.maximise)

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
        return *unable, *self._first_notes, *self._on_the_nodes(), *own

    def curves(self, column: str | None = None) -> pd.DataFrame:
        """Summarise one column of the runs, step by step.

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
        curves = indexed(pd.concat(parts), "policy", "method", "Step")
        curves.attrs["column"] = column or self._ran[0].epidemic.table.prevalence
        return curves

    # Its notes

    def _on_the_nodes(self) -> Iterator[Note]:
        """A table of links omits people without links, and a smaller population looks like a
        gain."""
        sizes = {each.policy: each.epidemic.population for each in self._ran}
        if len(set(sizes.values())) > 1 and any(each.epidemic.network for each in self._ran):
            counts = [f"{size:,} under {policy!r}" for policy, size in sizes.items()]
            remedy = "to keep those who have no links, give each Network the same nodes="
            yield Note("the populations differ:", "outcomes", counts, remedy=remedy)

    def _on_the_end(self) -> Iterator[Note]:
        if not (going := [each for each in self._ran if each.rows.so_far.ne("").any()]):
            return
        fact = "some runs are not over at their last step under"
        policies = list(dict.fromkeys(repr(each.policy) for each in going))
        consequence = "their outcomes are only those so far, and a delay can look like a gain"
        yield Note(fact, "the end", policies, consequence, how_to_finish(going[0].epidemic))

    def _on_two_kinds(self) -> Iterator[Note]:
        """One note on a method's runs that died out, and one on each bimodal outcome."""
        died: dict[str, list[Sample]] = {}
        for each in self._ran:
            if count := int(each.rows.died_out.sum()):
                died.setdefault(each.label, []).append(each)
            if kinds := _two_kinds(each, self.outcomes):
                rest = " that did not die out" * bool(count)
                whose = f"under {each.policy!r}, the runs of the {each.label}{rest}"
                yield Note(f"{whose} split into two kinds: {kinds}", "outcomes")
        for label, own in died.items():
            runs = len(own[0].rows)
            counts = [f"{s.rows.died_out.sum():,} of {runs:,} under {s.policy!r}" for s in own]
            is_split = not all(each.rows.died_out.all() for each in own)
            kinds = "split into two kinds, and include" if is_split else "include"
            fact = f"the runs of the {label} {kinds} those that died out:"
            yield Note(fact, "outcomes", counts)

    def _of_the_runs(self) -> Iterator[Note]:
        """Each of the runs' notes once, with its policies and methods unless it holds for all."""
        owners: dict[Note, list[Sample]] = {}
        for each in self._ran:
            for note in each.notes():
                owners.setdefault(note, []).append(each)
        for note, own in owners.items():
            policies = dict.fromkeys(each.policy for each in own)
            labels = dict.fromkeys(each.label for each in own)
            where = []
            if any(each.policy not in policies for each in self._ran if each.label in labels):
                where.append(f"under {with_and(list(map(repr, policies)))}")
            unnamed = [f"the {label}" for label in labels if label not in note]
            if unnamed and any(each.label not in labels for each in self._ran):
                where.append(f"in {with_and(unnamed)}")
            yield note.but(fact=", ".join([*where, note.fact]))

    def _as_summary(self) -> Summary:
        policies = list(dict.fromkeys(each.policy for each in self._samples))
        runs = max(len(each.rows) for each in self._ran)
        size = f", in {runs:,} runs each with seed {self.seed}" if runs > 1 else ""
        parts: list[TextTable | str] = [
            as_text(self.table, self.labels, self.maximise),
            self.sentence,
        ]
        if self._uncertain:
            first = self._ran[0]
            parts.append(findings.on_the_influence(self.influence, first.method, first.label, runs))
        people = as_people([each.epidemic.population for each in self._ran])
        title = f"{len(policies)} policies compared{size}; {people}"
        return Summary(title, parts, self.notes, self.parameters)


def _two_kinds(sample: Sample, outcomes: Iterable[str]) -> str:
    """Describe the first outcome that is bimodal among the runs that did not die out."""
    lasting = ~sample.rows.died_out.to_numpy()
    for outcome in outcomes:
        values = sample.rows[outcome].to_numpy()[lasting]
        if (is_upper := findings.upper_kind(values)) is not None:
            counts = {name: each[lasting] for name, each in sample.counts().items()}
            return findings.two_kinds(outcome, values, is_upper, counts)
    return ""
