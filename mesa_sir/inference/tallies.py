"""The curve that was counted, from one run of any method."""

import math
from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from mesa_sir.analysis.batches import goes_ahead
from mesa_sir.analysis.running import running
from mesa_sir.continuous.run import EquationRun
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.grid import Array
from mesa_sir.epidemic.runs import Run
from mesa_sir.epidemic.states import NEW
from mesa_sir.epidemic.table import Table, reach
from mesa_sir.lattice.ahead import run_ahead
from mesa_sir.lattice.engine import Engine
from mesa_sir.models.methods import METHODS


class Tally(NamedTuple):
    """The people in some states now and, with `exits`, all who have left them too."""

    states: frozenset[int]
    exits: bool

    @classmethod
    def of(cls, table: Table, names: tuple[str, ...], entries: bool) -> Self:
        """Of the states with these names, or else of the contagious."""
        states = frozenset(int(table.state(name)) for name in names) or table.contagious
        if not entries:
            return cls(states, False)
        links = table.links.copy()
        for route in table.routes:
            links[route.source] |= route.targets.any(axis=0)
        later = reach(links, states)
        # If the later states can be reached in no other way, they hold all who have left.
        others = sorted(set(map(int, table.states)) - later)
        entered_only_so = not links[others][:, sorted(later - states)].any()
        never_again = not links[sorted(later - states)][:, sorted(states)].any()
        return cls(later, False) if entered_only_so and never_again else cls(states, True)


def options_for(method: str, options: Mapping[str, object]) -> dict[str, object]:
    return {name: value for name, value in options.items() if name in METHODS[method].options}


def run_tally(
    epidemic: Epidemic,
    method: str,
    options: Mapping[str, object],
    seed: int,
    tally: Tally,
    steps: Array,
) -> Array:
    """The tally at these `steps`, which need not be whole."""
    last = math.ceil(steps[-1] - 1e-9)
    taken = options_for(method, options)
    if not (tally.exits or taken) and goes_ahead(epidemic, method, last, {}):
        counts = run_ahead(Engine(epidemic, seed), [seed], last)[0]
        left = np.zeros(last + 1)
    else:
        counts, left = _step_by_step(epidemic, method, taken, seed, tally, last)
    inside = counts[..., sorted(tally.states)].sum(axis=(1, 2))
    return np.interp(steps, np.arange(last + 1), inside + left.cumsum())


def _step_by_step(
    epidemic: Epidemic, method: str, options: dict[str, object], seed: int, tally: Tally, last: int
) -> tuple[Array, Array]:
    """The counts after each step, and the people who left the tally's states in it."""
    with running(epidemic, method, seed, options) as model:
        run, inside = model.epidemic_run, epidemic.table.flags(tally.states)
        if tally.exits:
            _watch_exits(run, tally.states)
        counts, left = [run.counts.copy()], np.zeros(last + 1)
        for step in range(1, last + 1):
            model.step()
            counts.append(run.counts.copy())
            if tally.exits:
                left[step] = _exits(run, inside)
    return np.array(counts), left


def _watch_exits(run: Run, states: frozenset[int]) -> None:
    if isinstance(run, Engine):
        run.witness.watching = True
    else:
        assert isinstance(run, EquationRun)
        run.count_exits(states)


def _exits(run: Run, inside: Array) -> float:
    if isinstance(run, Engine):
        changes = run.witness.changes
        return sum(int((inside[each.old] & ~inside[each.new]).sum()) for each in changes)
    return run.counts[:, NEW].sum()
