"""An epidemic's rules, equations, R0 and lattice, as text and as data, without running it."""

import math
import re
import textwrap
from collections import defaultdict
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mesa_sir.epidemic.checks import CheckedEpidemic
from mesa_sir.epidemic.disease import number, percent, rules_of
from mesa_sir.epidemic.spread import Spread
from mesa_sir.epidemic.table import Route, Table, Timer
from mesa_sir.epidemic.terms import Term, Value, apply
from mesa_sir.errors import InputError
from mesa_sir.support.arrays import Array
from mesa_sir.support.display import Summary, TextTable, aligned, as_printed, as_sentence
from mesa_sir.support.settings import Settings

# A table's ODE in plain text, with its numbers.
# With groups, each equation is written once for the group g. A number that differs between groups
# becomes a symbol, whose values are listed beneath the equations.

_SYMBOL = re.compile(r"[λkw]\d*|f\d+|γ|Σh|g|h|last")
"""A state with such a name is put in quotes, as is one whose name is not a single word."""
_NOTATION = {
    "+": "({} + {})",
    "*": "{} × {}",
    "/": "{} / {}",
    "if": "({1} or {2})",
    "log1p": "ln(1 + {})",
    "expm1": "(exp({}) − 1)",
}
"""For the operations by which rates are derived from formulas."""


@dataclass(frozen=True)
class OdeText:
    """An ODE as text. Time is in steps, and the states count people."""

    derivatives: dict[str, str]
    """From each "dState/dt" to its right-hand side."""
    definitions: dict[str, str]
    """The forces of infection, γ, and each formula f."""
    groups: tuple[str, ...]
    by_group: dict[str, list[float | str]]
    """The values of each symbol k, indexed [g]."""
    by_pair: dict[str, list[list[float | str]]]
    """The values of each symbol w, indexed [g][h]."""
    chains: list[str]
    """A sentence for each period that is an Erlang chain."""
    parameters: dict[str, str] = field(default_factory=dict)
    """The named numbers that formulas read."""

    def __str__(self) -> str:
        sides = self.derivatives | self.definitions
        sides = {as_printed(left): right for left, right in sides.items()}
        width = max(map(len, sides))
        lines = [f"{left:{width}} = {right}" for left, right in sides.items()]
        if self.parameters:
            lines += ["", ", ".join(f"{name} = {value}" for name, value in self.parameters.items())]
        if self.groups:
            lines += ["", f"g is each of {', '.join(self.groups)}; Σh sums over the same groups."]
        if self.by_group:
            header = ["g", *(f"{symbol}[g]" for symbol in self.by_group)]
            lines += ["", *self._table(header, np.array(list(self.by_group.values()), object).T)]
        for symbol, values in self.by_pair.items():
            header = [f"{symbol}[g,h]", *(f"h = {group}" for group in self.groups)]
            lines += ["", *self._table(header, np.array(values, object))]
        if self.chains:
            lines += ["", *self.chains]
            lines += [
                "People enter a chain at its first part; last(…) is the people in its last part."
            ]
        return "\n".join(lines)

    def _table(self, header: list[str], values: Array) -> list[str]:
        rows = [[group, *map(_digits, row)] for group, row in zip(self.groups, values, strict=True)]
        return aligned(rows, header)


def ode_text(table: Table, gamma: Value, log: bool = False) -> OdeText:
    """The ODE with the infection rate γ, under the `log` identification or the linear one."""
    table = table.live or table
    writer = _Writer(table)
    flows = [*writer.infections(), *writer.transitions(log), *writer.periods()]
    derivatives = {
        f"d{writer.name(state)}/dt": writer.derivative(state, flows) for state in table.states
    }
    definitions = {name: force for force, name in writer.forces.items()} | {"γ": writer.text(gamma)}
    return OdeText(
        derivatives=derivatives,
        definitions=definitions | {symbol: formula for formula, symbol in writer.symbols.items()},
        groups=table.groups,
        by_group=writer.by_group,
        by_pair=writer.by_pair,
        chains=[writer.chain(timer) for timer in table.timers if _is_chain(timer)],
    )


class _Flow(NamedTuple):
    """`rate` × `people` go from one state to another in a unit of time."""

    source: int
    target: int
    rate: Array
    """Indexed [group]."""
    people: str


def _digits(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:.6g}"


def _product(*factors: str) -> str:
    return " × ".join(factor for factor in factors if factor != "1") or "1"


def _sum(terms: list[str]) -> str:
    return terms[0] if len(terms) == 1 else f"({' + '.join(terms)})"


def _has_text(*arrays: Any) -> bool:
    return any(isinstance(each, str) for array in arrays for each in np.array(array, object).flat)


def _same(first: Array, second: Any) -> bool:
    if _has_text(first, second):
        return bool((first == np.array(second, object)).all())
    return bool(np.allclose(first.astype(float), np.array(second, float), rtol=1e-9, atol=0))


def _is_chain(timer: Timer) -> bool:
    return any(duration.erlang()[0] > 1 for duration in timer.durations)


class _Writer:
    """Writes terms, and keeps the symbols that it makes up for them."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.index = "[g]" if table.groups else ""
        self.forces: dict[str, str] = {}
        """From each force's formula to its symbol."""
        self.symbols: dict[str, str] = {}
        """From each of the user's formulas to its symbol."""
        self.by_group: dict[str, list[float | str]] = {}
        self.by_pair: dict[str, list[list[float | str]]] = {}

    def text(self, value: Value) -> str:
        """A number, or arithmetic on the symbols of formulas."""
        if not isinstance(value, Term):
            return _digits(value)
        if value.operation == "check" and value.about.formula:
            return self.symbols.setdefault(value.about.formula, f"f{len(self.symbols) + 1}")
        first, *others = map(self.text, value.operands)
        return _NOTATION[value.operation].format(first, *others).replace("-1 × ", "−")

    def _written(self, values: Array) -> Array:
        """With text in place of any terms."""
        each = [self.text(value) if isinstance(value, Term) else value for value in values.flat]
        return np.array(each, object).reshape(values.shape)

    def name(self, state: int, index: str = "[g]") -> str:
        name = self.table.state(state).column
        if not name.isidentifier() or _SYMBOL.fullmatch(name):
            name = f'"{name}"'
        return name + index if self.table.groups else name

    def infections(self) -> list[_Flow]:
        routes = self.table.routes
        formulas = [self._force(route) for route in routes]
        distinct = list(dict.fromkeys(formulas))
        for place, formula in enumerate(distinct, 1):
            self.forces[formula] = f"λ{place if len(distinct) > 1 else ''}{self.index}"
        flows = []
        for route, formula in zip(routes, formulas, strict=True):
            people = _product(self.forces[formula], self.name(route.source))
            flows += self._flows(route.source, route.targets, people)
        return flows

    def transitions(self, log: bool) -> list[_Flow]:
        rates = self.table.rates(log)
        flows = []
        for state in map(int, self.table.states):
            flows += self._flows(state, rates[:, state], self.name(state))
        return flows

    def periods(self) -> list[_Flow]:
        flows = []
        for timer in self.table.timers:
            chains = [duration.erlang() for duration in timer.durations]
            rate = np.array([parts / mean for parts, mean in chains])
            name = self.name(timer.source)
            people = f"last({name})" if _is_chain(timer) else name
            flows += self._flows(timer.source, rate[:, None] * timer.targets, people)
        return flows

    def derivative(self, state: int, flows: list[_Flow]) -> str:
        """What enters a state, less what leaves it. Gains at the same rate share a bracket."""
        gains: dict[str, Array] = defaultdict(lambda: np.zeros(len(self.table.shares), object))
        losses = gains.copy()
        for flow in flows:
            if flow.target == state:
                gains[flow.people] += flow.rate
            if flow.source == state:
                losses[flow.people] += flow.rate
        alike = defaultdict(list)
        for people, rate in gains.items():
            alike[self._coefficient(rate)].append(people)
        plain = alike.pop("1", [])
        entering = [*plain, *(_product(rate, _sum(people)) for rate, people in alike.items())]
        leaving = [f"− {_product(self._coefficient(r), people)}" for people, r in losses.items()]
        return " ".join([" + ".join(entering), *leaving]).strip() or "0"

    def chain(self, timer: Timer) -> str:
        chains = []
        for duration in timer.durations:
            parts, mean = duration.erlang()
            rate = _digits(parts / mean)
            chains.append(f"{parts} part{'s' * (parts > 1)}, each left at the rate {rate}")
        start = f"The period of {self.table.state(timer.source).column} is an Erlang chain"
        if len(set(chains)) == 1:
            return f"{start} of {chains[0]}."
        each = (f"{group}: {chain}" for group, chain in zip(self.table.groups, chains, strict=True))
        return f"{start} ({'; '.join(each)})."

    def _flows(self, source: int, rates: Array, people: str) -> list[_Flow]:
        """`rates` are indexed [group, target]. A flow from a state to itself changes no count."""
        targets = np.flatnonzero(rates.astype(bool).any(axis=0)).tolist()
        return [_Flow(source, to, rates[:, to], people) for to in targets if to != source]

    def _force(self, route: Route) -> str:
        terms = [
            _product(self._weight(route.weights[:, :, state]), self.name(state, "[h]"))
            for state in self.table.states
            if route.weights[:, :, state].astype(bool).any()
        ]
        if not terms:
            return "0"
        return f"γ × Σh({' + '.join(terms)})" if self.table.groups else f"γ × {_sum(terms)}"

    def _coefficient(self, values: Array, index: str = "[g]") -> str:
        """The number, if all groups have the same, or else a symbol."""
        values = self._written(values)
        if _same(values, values[0]):
            return _digits(values[0])
        for symbol, known in self.by_group.items():
            if _same(values, known):
                return symbol + index
        symbol = f"k{len(self.by_group) + 1}"
        self.by_group[symbol] = values.tolist()
        return symbol + index

    def _weight(self, weights: Array) -> str:
        """As `_coefficient`, for values that are indexed [group, contact's group]."""
        weights = self._written(weights)
        if _same(weights, weights[:, :1]):
            return self._coefficient(weights[:, 0])
        if _same(weights, weights[:1]):
            return self._coefficient(weights[0], "[h]")
        for symbol, known in self.by_pair.items():
            if _has_text(weights, known):
                continue
            scale = weights.sum() / np.array(known).sum()
            if _same(weights, scale * np.array(known)):
                return _product(_digits(scale), f"{symbol}[g,h]")
        symbol = f"w{len(self.by_pair) + 1}"
        self.by_pair[symbol] = weights.tolist()
        return f"{symbol}[g,h]"


_MOTIONS = {
    "collide": "people fly straight and collide",
    "random": "people take a random direction",
    "mixed": "everyone is placed anew",
    "rotate": "everyone turns one channel",
    "none": "nobody moves",
}


class Pace(NamedTuple):
    """How fast the disease spreads by one method, before anybody is immune."""

    reproduction_number: float
    doubling_time: float
    herd_immunity: float
    """1 − 1/R0: the share of every group that must be immune for the epidemic not to grow."""

    @classmethod
    def of(cls, spread: Spread) -> "Pace":
        r0 = spread.reproduction_number
        return cls(r0, spread.doubling_time, 1 - 1 / max(r0, 1))

    def in_words(self) -> tuple[str, str, str]:
        r0 = self.reproduction_number
        doubling = self.doubling_time
        return (
            number(r0) if math.isfinite(r0) else "infinite",
            f"{doubling:.3g} steps" if math.isfinite(doubling) else "no growth",
            f"{self.herd_immunity:.1%}" if self.herd_immunity > 1e-9 else "none needed",
        )


@dataclass(frozen=True)
class Description:
    """An epidemic, and the behaviours that its people follow on the lattice."""

    epidemic: CheckedEpidemic
    behaviours: tuple[Settings, ...] = ()

    @cached_property
    def why_no_lattice(self) -> str | None:
        """The equations accept some epidemics that no lattice can hold."""
        try:
            self.epidemic.require_lattice()
        except InputError as error:
            return str(error)
        return None

    @property
    def _space(self) -> str:
        return "network" if self.epidemic.network else "lattice"

    @property
    def _caveat_on_r0(self) -> str:
        if self.epidemic.network:
            return "the network's R0 assumes a large random network; triangles slow the spread"
        return "the lattice's R0 assumes that each contact is with somebody new, so it is too high"

    @cached_property
    def ode(self) -> OdeText:
        epidemic = self.epidemic
        alpha = epidemic.alpha
        gamma = epidemic.meeting * (-apply("log1p", -alpha) if epidemic.is_log else alpha)
        if epidemic.transmission_rate is not None:
            gamma = epidemic.strength_value / epidemic.population
        text = ode_text(epidemic.table, gamma, epidemic.is_log)
        numbers = {name: _digits(value) for name, value in epidemic.named_numbers.items()}
        return replace(text, parameters=numbers)

    @cached_property
    def paces(self) -> dict[str, Pace]:
        """The pace of the ODE and, if a lattice can run the epidemic, of the lattice."""
        epidemic = self.epidemic
        alpha = self.epidemic.infection_probability
        spreads = {"ode": epidemic.spread(alpha)}
        if not self.why_no_lattice:
            spreads["lattice"] = epidemic.spread_among_individuals(alpha)
        return {method: Pace.of(spread) for method, spread in spreads.items()}

    def to_dict(self) -> dict[str, object]:
        epidemic = self.epidemic
        table = self.epidemic.table
        return {
            "disease": epidemic.declaration.to_dict(),
            "population": epidemic.population,
            "start": {state.column: epidemic.start.get(state, 0) for state in table.states},
            "groups": dict(zip(table.groups, table.shares.tolist(), strict=False)),
            "identification": epidemic.identification,
            "equations": asdict(self.ode),
            "infection_probability": epidemic.infection_probability,
            "spread": {method: pace._asdict() for method, pace in self.paces.items()},
            "lattice": None if self.why_no_lattice else self._lattice_as_data(),
            "why_no_lattice": self.why_no_lattice,
            "interventions": [intervention.to_dict() for intervention in epidemic.interventions],
            "behaviours": [behaviour.to_dict() for behaviour in self.behaviours],
        }

    def summary(self) -> Summary:
        """The description in short, for a notebook. It has no equations."""
        epidemic = self.epidemic
        name = epidemic.disease.upper() if isinstance(epidemic.disease, str) else "your own disease"
        start = [(state.column, f"{count:,}") for state, count in epidemic.start.items()]
        parts = [
            *rules_of(epidemic.declaration).parts,
            TextTable(start, ("At the start", "People")),
        ]
        notes = []
        try:
            parts.append(self._paces())
            if self.why_no_lattice:
                notes.append(f"no lattice can run this epidemic: {self.why_no_lattice}")
            else:
                header = f"The {self._space}", ""
                parts.append(TextTable(self._lattice_rows(), header, numbers=False))
                notes.append(self._caveat_on_r0)
                notes += epidemic.network.links.notes if epidemic.network else ()
        except InputError as error:  # it has no grid, and must be shown all the same
            notes.append(f"no lattice can run this epidemic: {error}")
        if epidemic.interventions:
            interventions = [(repr(intervention),) for intervention in epidemic.interventions]
            parts.append(TextTable(interventions, ("Interventions",)))
            notes.append("R0 and the doubling time hold before any intervention")
        title = f"An epidemic of {name} among {epidemic.population:,} people"
        return Summary(title, parts, notes)

    def __str__(self) -> str:
        epidemic = self.epidemic
        name = f": {epidemic.disease}" if isinstance(epidemic.disease, str) else ""
        day = f", on {epidemic.start_date}" if epidemic.start_date else ""
        sections = {
            f"The disease{name}": [str(epidemic.declaration)],
            f"At the start{day}: {epidemic.population:,} people": self._start(),
            f"The ODE, in people and steps ({epidemic.identification} identification)": [
                str(self.ode)
            ],
            "The spread, before any immunity or intervention": self._spread(),
            f"The {self._space}": self._lattice(),
            "Interventions": list(map(repr, epidemic.interventions)) or ["none"],
            "Behaviours": list(map(repr, self.behaviours)),
        }
        return "\n\n".join(
            title + "\n" + textwrap.indent("\n".join(lines), "  ")
            for title, lines in sections.items()
            if lines
        )

    def _start(self) -> list[str]:
        epidemic = self.epidemic
        table = self.epidemic.table
        width = len(f"{max(epidemic.start.values()):,}")
        lines = aligned([(state.column, f"{n:{width},}") for state, n in epidemic.start.items()])
        if epidemic.starts_in_groups:
            counts = epidemic.start_in_groups()[:, list(map(int, epidemic.start))].T
            rows = [
                [state.column, *(f"{n:,.1f}" for n in own)]
                for state, own in zip(epidemic.start, counts, strict=True)
            ]
            return aligned(rows, ["", *table.groups])
        if table.groups:
            shares = zip(table.groups, map(percent, table.shares), strict=True)
            lines.append(f"Each state is divided into {', '.join(map(' '.join, shares))}.")
        return lines

    def _paces(self) -> TextTable:
        titles = "R0", "Doubling time", "Herd immunity"
        columns = [pace.in_words() for pace in self.paces.values()]
        header = ["", "ODE", self._space.title()][: len(columns) + 1]
        return TextTable(list(zip(titles, *columns, strict=True)), header)

    def _spread(self) -> list[str]:
        lines = [
            f"The infection probability α is {round(self.epidemic.infection_probability, 50):g}."
        ]
        if self.epidemic.table.live or self.epidemic.alpha_factor:
            lines.append("Here each formula has its value at t = 0, with nobody ill.")
        lines.append(self._paces().as_text())
        if "lattice" in self.paces:
            lines.append(as_sentence(self._caveat_on_r0))
        return lines

    def _lattice_as_data(self) -> dict[str, object]:
        epidemic = self.epidemic
        grid = self.epidemic.grid
        if epidemic.network:
            links = epidemic.network.links
            return {
                "kind": "network",
                "nodes": len(links.nodes),
                "links": links.count,
                "directed": links.is_directed,
                "realised_contacts": epidemic.realised_contacts,
                "substeps": epidemic.substeps,
            }
        return {
            "kind": grid.lattice,
            "width": grid.width,
            "height": grid.height,
            "boundary": epidemic.boundary,
            "slots": grid.slots,
            "realised_contacts": epidemic.realised_contacts,
            "kernel": epidemic.kernel.to_dict() if epidemic.kernel else None,
            "motion": epidemic.motion,
            "moves": epidemic.moves,
            "move_every": epidemic.move_every,
            "substeps": epidemic.substeps,
        }

    def _lattice(self) -> list[str]:
        if self.why_no_lattice:
            return ["No lattice can run this epidemic.", self.why_no_lattice]
        notes = self.epidemic.network.links.notes if self.epidemic.network else ()
        return [*aligned(self._lattice_rows()), *map(as_sentence, notes)]

    def _lattice_rows(self) -> list[tuple[str, str]]:
        epidemic = self.epidemic
        grid = self.epidemic.grid
        taken = epidemic.population / grid.slots
        contacts = f"{number(epidemic.realised_contacts)} per person and step"
        meetings = "Contacts", f"{contacts}, {epidemic.contact_rule}"
        if epidemic.network:
            links = epidemic.network.links
            degrees = np.diff(links.first)
            spread = f"{degrees.min():,} to {degrees.max():,}, with the sd {degrees.std():.3g}"
            substeps = "Substeps", str(epidemic.substeps)
            return [("Size", str(links)), meetings, ("Degrees", spread), substeps]
        motion = f"{epidemic.motion}: {_MOTIONS[epidemic.motion]}"
        if (epidemic.moves, epidemic.move_every) != (1, 1):
            motion += f" (moves={epidemic.moves}, move_every={epidemic.move_every})"
        return [
            ("Kind", f"{grid.lattice}, {epidemic.boundary}"),
            ("Size", f"{grid} cells"),
            ("Slots", f"{grid.slots:,}, {grid.channels} to a cell, {taken:.1%} taken"),
            meetings,
            ("Motion", motion),
            ("Substeps", str(epidemic.substeps)),
        ]
