"""A table's ODE in plain text, with its numbers.

With groups, each equation is written once for the group g. A number that differs between groups
becomes a symbol, whose values are listed beneath the equations.
"""

import re
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mesa_sir.display import aligned
from mesa_sir.epidemic.grid import Array
from mesa_sir.epidemic.table import Route, Table, Timer
from mesa_sir.symbols import as_printed

_SYMBOL = re.compile(r"[λkw]\d*|γ|Σh|g|h|last")
"""A state with such a name is put in quotes, as is one whose name is not a single word."""


@dataclass(frozen=True)
class Formulas:
    """An ODE as text. Time is in steps, and the states count people."""

    derivatives: dict[str, str]
    """From each "dState/dt" to its right-hand side."""
    definitions: dict[str, str]
    """The forces of infection, and γ."""
    groups: tuple[str, ...]
    by_group: dict[str, list[float]]
    """The values of each symbol k, indexed [g]."""
    by_pair: dict[str, list[list[float]]]
    """The values of each symbol w, indexed [g][h]."""
    chains: list[str]
    """A sentence for each period that is an Erlang chain."""

    def __str__(self) -> str:
        sides = self.derivatives | self.definitions
        sides = {as_printed(left): right for left, right in sides.items()}
        width = max(map(len, sides))
        lines = [f"{left:{width}} = {right}" for left, right in sides.items()]
        if self.groups:
            lines += ["", f"g is each of {', '.join(self.groups)}; Σh sums over the same groups."]
        if self.by_group:
            header = ["g", *(f"{symbol}[g]" for symbol in self.by_group)]
            lines += ["", *self._table(header, np.array(list(self.by_group.values())).T)]
        for symbol, values in self.by_pair.items():
            header = [f"{symbol}[g,h]", *(f"h = {group}" for group in self.groups)]
            lines += ["", *self._table(header, np.array(values))]
        if self.chains:
            lines += ["", *self.chains]
            lines += ["People enter a chain at its first part; last(…) is those in its last part."]
        return "\n".join(lines)

    def _table(self, header: list[str], values: Array) -> list[str]:
        rows = [[group, *map(_digits, row)] for group, row in zip(self.groups, values, strict=True)]
        return aligned(rows, header)


def formulas_of(table: Table, gamma: float, log: bool = False) -> Formulas:
    """The ODE with the infection rate γ, under the `log` identification or the linear one."""
    writer = _Writer(table)
    flows = [*writer.infections(), *writer.transitions(log), *writer.periods()]
    derivatives = {
        f"d{writer.name(state)}/dt": writer.derivative(state, flows) for state in table.states
    }
    return Formulas(
        derivatives=derivatives,
        definitions={name: force for force, name in writer.forces.items()} | {"γ": _digits(gamma)},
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


def _digits(value: float) -> str:
    return f"{value:.6g}"


def _product(*factors: str) -> str:
    return " × ".join(factor for factor in factors if factor != "1") or "1"


def _sum(terms: list[str]) -> str:
    return terms[0] if len(terms) == 1 else f"({' + '.join(terms)})"


def _same(first: Array, second: Array | list[float] | float) -> bool:
    return bool(np.allclose(first, second, rtol=1e-9, atol=0))


def _is_chain(timer: Timer) -> bool:
    return any(duration.erlang()[0] > 1 for duration in timer.durations)


class _Writer:
    """Writes terms, and keeps the symbols that it makes up for them."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.index = "[g]" if table.groups else ""
        self.forces: dict[str, str] = {}
        """From each force's formula to its symbol."""
        self.by_group: dict[str, list[float]] = {}
        self.by_pair: dict[str, list[list[float]]] = {}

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
        gains: dict[str, Array] = defaultdict(lambda: np.zeros(len(self.table.shares)))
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
        targets = np.flatnonzero(rates.any(axis=0)).tolist()
        return [_Flow(source, to, rates[:, to], people) for to in targets if to != source]

    def _force(self, route: Route) -> str:
        terms = [
            _product(self._weight(route.weights[:, :, state]), self.name(state, "[h]"))
            for state in self.table.states
            if route.weights[:, :, state].any()
        ]
        if not terms:
            return "0"
        return f"γ × Σh({' + '.join(terms)})" if self.table.groups else f"γ × {_sum(terms)}"

    def _coefficient(self, values: Array, index: str = "[g]") -> str:
        """The number, if all groups have the same, or else a symbol."""
        if _same(values, values[0]):
            return _digits(values[0])
        for symbol, known in self.by_group.items():
            if _same(values, known):
                return symbol + index
        symbol = f"k{len(self.by_group) + 1}"
        self.by_group[symbol] = values.tolist()
        return symbol + index

    def _weight(self, weights: Array) -> str:
        """The same for values that are indexed [group, contact's group]."""
        if _same(weights, weights[:, :1]):
            return self._coefficient(weights[:, 0])
        if _same(weights, weights[:1]):
            return self._coefficient(weights[0], "[h]")
        for symbol, known in self.by_pair.items():
            scale = weights.sum() / np.sum(known)
            if _same(weights, scale * np.array(known)):
                return _product(_digits(scale), f"{symbol}[g,h]")
        symbol = f"w{len(self.by_pair) + 1}"
        self.by_pair[symbol] = weights.tolist()
        return f"{symbol}[g,h]"
