"""Many runs of one method: ahead in compiled code and on every core, wherever that is possible."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from mesa_sir.analysis.running import LONGEST_EPIDEMIC, Result, Series, run_once
from mesa_sir.compiled import on_every_core
from mesa_sir.epidemic.collisions import CollisionRule
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.grid import Array
from mesa_sir.epidemic.seeds import run_seed
from mesa_sir.epidemic.settings import steps_or_end
from mesa_sir.models.columns import columns_of
from mesa_sir.models.methods import METHODS
from mesa_sir.progress import Advance, unseen

_BATCH = 3e7
"""The slots × ticks between two looks at progress and Ctrl-C: a few hundredths of a second."""
_LARGEST = 2e9
"""Those of the largest run that goes ahead, which takes about a second."""


class Batch(NamedTuple):
    """The same as `Result`, with a first index for the run."""

    columns: dict[str, Array]
    interventions: list[list[dict[str, Any]]]
    notes: list[str]
    over: Array
    alphas: Array

    def result(self, run: int) -> Result:
        columns = {name: values[run] for name, values in self.columns.items()}
        return Result(
            columns, self.interventions[run], self.notes, bool(self.over[run]), self.alphas[run]
        )  # type: ignore[arg-type]


def goes_ahead(epidemic: Epidemic, method: str, steps: int, options: dict[str, Any]) -> bool:
    """Whether nothing in Python has to happen between the steps."""
    if method != "lattice" or any(
        value for name, value in options.items() if name != "collision_rule"
    ):
        return False
    from mesa_sir.lattice import ahead

    return ahead.can_run(epidemic) and _work(epidemic, steps) <= _LARGEST


def _work(epidemic: Epidemic, steps: int) -> float:
    return (epidemic.grid.slots + 1000) * (steps * epidemic.substeps * epidemic.moves + 20)


def _counts_ahead(
    epidemic: Epidemic, steps: int, seeds: Sequence[int], options: dict[str, Any]
) -> Iterator[Array]:
    """Some runs at a time, in order. Each is indexed [run, step, group, state]."""
    from mesa_sir.lattice import ahead
    from mesa_sir.lattice.engine import Engine

    rule = CollisionRule.parse(options.get("collision_rule"))
    size = 1
    if ahead.starts_simply(epidemic):
        size = int(np.clip(_BATCH / _work(epidemic, steps), 1, math.ceil(len(seeds) / 4)))

    def run(first: int) -> Array:
        some = list(seeds[first : first + size])
        return ahead.run_ahead(Engine(epidemic, some[0], rule), some, steps)

    return on_every_core(run, range(0, len(seeds), size))


def _is_over(epidemic: Epidemic, counts: Array) -> Array:
    return ~counts[..., list(epidemic.table.unsettled)].any(axis=(-2, -1))


def run_batch(
    epidemic: Epidemic,
    method: str,
    steps: int,
    seeds: Sequence[int],
    options: dict[str, Any],
    advance: Advance = unseen,
) -> Batch:
    """One run for each seed."""
    if len(seeds) == 1 or not goes_ahead(epidemic, method, steps, options):
        results = [
            _as_arrays(run_once(epidemic, method, steps, seed, options, advance)) for seed in seeds
        ]
        columns, logs, notes, over, alphas = zip(*results, strict=True)
        stacked = {name: np.stack([each[name] for each in columns]) for name in columns[0]}
        return Batch(stacked, list(logs), notes[-1], np.array(over), np.stack(alphas))
    start = run_once(epidemic, method, 0, seeds[0], options)  # for the model's refusals and notes
    parts = []
    for counts in _counts_ahead(epidemic, steps, seeds, options):
        parts.append(counts)
        advance(len(counts) * steps)
    counts = np.concatenate(parts)
    curves = columns_of(epidemic.table, counts)
    curves["Seed"] = np.repeat(np.array(seeds)[:, None], steps + 1, axis=1)
    constant = np.broadcast_to(start.alphas, counts.shape[:3])
    return Batch(
        curves, [[] for _ in seeds], start.notes, _is_over(epidemic, counts[:, -1]), constant
    )


def _as_arrays(result: Result) -> tuple[Any, ...]:
    """Arrays take far less memory than lists, while the other runs go on."""
    return {name: np.array(values) for name, values in result.columns.items()}, *result[1:]


def length_of(steps: object, *series: Series) -> int:
    """A number of steps as it is; for "end", the steps after which all these runs are over."""
    if (length := steps_or_end(steps)) != "end":
        return length
    # The equations come first, as they soonest show that an epidemic has no end.
    return max(map(_longest, sorted(series, key=lambda each: METHODS[each.method].stochastic)))


def _longest(series: Series) -> int:
    epidemic, method, runs, root, options = series
    seeds = [run_seed(root, run) for run in range(runs if METHODS[method].stochastic else 1)]
    longest = 0
    guess = LONGEST_EPIDEMIC // 20
    if not epidemic.table.can_return and goes_ahead(epidemic, method, guess, options):
        over = np.concatenate(
            [_is_over(epidemic, each) for each in _counts_ahead(epidemic, guess, seeds, options)]
        )
        longest = int(over.argmax(axis=1).max())
        seeds = [seed for seed, rows in zip(seeds, over, strict=True) if not rows[-1]]
    return max(
        [longest, *(run_once(epidemic, method, "end", seed, options).steps for seed in seeds)]
    )
