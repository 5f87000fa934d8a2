"""Outcomes that users write as formulas, such as "peak(Hospital)" or "final(Dead) / N"."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.formulas import SUMMARIES, Formula, entries_in, parse
from mesa_sir.epidemic.states import Named
from mesa_sir.epidemic.terms import Term, Value, evaluate, parts_of
from mesa_sir.errors import InputError, brief, prefixed
from mesa_sir.support.arrays import Array
from mesa_sir.support.settings import distinct_names, several

Outcomes = Mapping[str, Formula] | Iterable[Formula] | None
"""Formulas by name. In a list, each is its own name."""
STANDARD = ("peak", "peak_step", "final_size", "attack_rate")
"""Every run has these outcomes, and a formula may name them."""


def read_outcomes(given: object) -> dict[str, Formula]:
    pairs = given.items() if isinstance(given, Mapping) else [(x, x) for x in several(given)]
    for _, text in pairs:
        if not isinstance(text, str):
            raise InputError(
                f'the outcome {brief(text)} is not a formula; give text, such as "peak(Infected)"'
            )
        parse(text)
    return distinct_names("outcome", pairs)


class KnownColumns(NamedTuple):
    """The columns that some cases of a sweep have. In the other cases, they read 0."""

    states: Collection[str]
    interventions: Collection[str]
    reported: Collection[str]
    """The columns of behaviours and of users' reporters."""


class OwnOutcome(NamedTuple):
    """A formula, as it stands in one case."""

    name: str
    text: Formula
    term: Value


def own_outcomes(
    formulas: Mapping[str, Formula], epidemic: Epidemic, known: KnownColumns
) -> tuple[OwnOutcome, ...]:
    suffixes = ["", *(f"_{group}" for group in epidemic.table.groups)]

    def by_group(*names: str) -> list[str]:
        return [name + suffix for name in names for suffix in suffixes]

    entered = *by_group(*known.states, "NewInfections"), *known.interventions
    columns = *entered, *by_group("Contagious"), *known.reported, *STANDARD
    scope = replace(
        epidemic.scope,
        start=Named(dict.fromkeys(columns, 0.0)),
        states=entered,
        interventions=(),
        is_for_outcomes=True,
    )
    outcomes = []
    for name, text in formulas.items():
        with prefixed(f"the outcome {name!r}"):
            # A parameter may have the name of a standard outcome.
            term = Term("count", about=text) if text in STANDARD else scope.term(text)
            _require_one_number(text, term)
        outcomes.append(OwnOutcome(name, text, term))
    return tuple(outcomes)


def _require_one_number(text: Formula, term: Value) -> None:
    for reading in (each for each in parts_of([term]) if not each.operands):
        if reading.operation not in SUMMARIES and reading.about not in STANDARD:
            raise InputError(
                f"{brief(text)} has a value in each row; reduce it to one number with "
                "final(…), peak(…), peak_step(…) or total(…)"
            )


def _summaries_in(value: Value) -> Iterator[Term]:
    for term in parts_of([value]):
        if term.operation in SUMMARIES:
            yield term
            yield from _summaries_in(term.about)


def entries_to_count(outcomes: Iterable[OwnOutcome], epidemic: Epidemic) -> tuple[str, ...]:
    """The columns of the states whose entries these outcomes read."""
    columns = entries_in(term.about for each in outcomes for term in _summaries_in(each.term))
    states = (column for column in columns if not column.startswith("NewInfections"))
    return tuple(column for column in states if column in epidemic.table.places)


class OutcomeReader:
    """Evaluates outcomes from some runs' `columns`, indexed [run, step], and `standard`
    outcomes."""

    def __init__(
        self, prevalence: str, columns: Mapping[str, Array], standard: Mapping[str, Array]
    ) -> None:
        self.prevalence = prevalence
        self.columns = {**columns, **{name: standard[name][:, None] for name in STANDARD}}
        self.shape = columns["NewInfections"].shape

    def values_of(self, outcome: OwnOutcome) -> Array:
        values = self._rows_of(outcome.term)[:, 0]
        if not np.isfinite(values).all():
            raise InputError(
                f"the outcome {outcome.name!r}, {brief(outcome.text, 120)}, is not a finite "
                "number; guard any division or logarithm, as in x / max(y, 1)"
            )
        return values

    def grows_with_length(self, outcome: OwnOutcome) -> bool:
        """Whether the outcome has a total whose last row is still over half of its mean row."""
        totals = (term for term in _summaries_in(outcome.term) if term.operation == "total")
        sizes = (np.abs(self._rows_of(term.about)) for term in totals)
        return any((each[:, -1] > 0.5 * each.mean(axis=1)).any() for each in sizes)

    def _rows_of(self, value: Value) -> Array:
        return np.broadcast_to(evaluate(value, {}, self._read), self.shape)

    def _read(self, term: Term) -> Array:
        if term.operation in SUMMARIES:
            return _summed_up(term.operation, self._rows_of(term.about))[:, None]
        if term.operation == "new":
            return self._entries(*term.about)
        if term.operation in ("time", "row time"):
            return np.arange(self.shape[1], dtype=float)
        return self._column(term.about)

    def _column(self, name: str) -> Array:
        if name not in self.columns and name.partition("_")[0] == "Contagious":
            name = name.replace("Contagious", self.prevalence, 1)
        column = self.columns.get(name, np.zeros(self.shape))
        if column.dtype.kind not in "biuf" or column.ndim != 2:
            raise InputError(f"an outcome reads {name!r}, whose reporter must give one number")
        return column.astype(float)

    def _entries(self, name: str, steps: int) -> Array:
        if name.startswith("NewInfections"):
            entries = self._column(name)
        elif f"new({name})" in self.columns:
            entries = self._column(f"new({name})")
        else:  # an intervention comes into force
            entries = np.diff(self._column(name), prepend=0).clip(min=0)
        if steps == 1:
            return entries
        so_far = entries.cumsum(axis=1)
        so_far[:, steps:] -= so_far[:, :-steps].copy()
        return so_far


def _summed_up(summary: str, rows: Array) -> Array:
    if summary == "final":
        return rows[:, -1]
    if summary == "total":
        return rows.sum(axis=1)
    peaks = rows.max(axis=1)
    return peaks if summary == "peak" else np.where(np.isnan(peaks), np.nan, rows.argmax(axis=1))
