"""Many runs of one method: ahead in compiled code and on every core, wherever that is possible."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from mesa_sir.analysis.running import LONGEST_EPIDEMIC, Result, Series, notes_on, run_once, running
from mesa_sir.compiled import on_every_core
from mesa_sir.epidemic.collisions import CollisionRule
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.grid import Array
from mesa_sir.epidemic.seeds import run_seed
from mesa_sir.epidemic.settings import steps_or_end
from mesa_sir.models import outlook
from mesa_sir.models.columns import columns_of, count_columns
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
    to_come: dict[str, Array]
    time_step: float | None = None

    def result(self, run: int) -> Result:
        return Result(
            {name: values[run] for name, values in self.columns.items()},
            self.interventions[run],
            self.notes,
            bool(self.over[run]),
            self.alphas[run],
            {name: float(values[run]) for name, values in self.to_come.items()},
            self.time_step,
        )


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
    if len(seeds) > 1 and goes_ahead(epidemic, method, steps, options):
        return _run_ahead(epidemic, steps, seeds, options, advance)
    results = [_as_arrays(run_once(epidemic, method, steps, s, options, advance)) for s in seeds]
    open_outcomes = dict.fromkeys(name for each in results for name in each.to_come)
    return Batch(
        {
            name: np.stack([each.columns.pop(name) for each in results])
            for name in list(results[0].columns)
        },
        [each.interventions for each in results],
        list(dict.fromkeys(note for each in results for note in each.notes)),
        np.array([each.over for each in results]),
        np.stack([each.alphas for each in results]),
        {name: np.array([each.to_come.get(name, 0) for each in results]) for name in open_outcomes},
        results[0].time_step,
    )


def _as_arrays(result: Result) -> Result:
    """Arrays take far less memory than lists, while the other runs go on."""
    return result._replace(columns={name: np.array(each) for name, each in result.columns.items()})


def _run_ahead(
    epidemic: Epidemic, steps: int, seeds: Sequence[int], options: dict[str, Any], advance: Advance
) -> Batch:
    table = epidemic.table
    with running(epidemic, "lattice", seeds[0], options) as model:  # it may refuse
        notes = notes_on(model, epidemic, "lattice", options)
        spread = model.worst_spread()
    shape = len(seeds), steps + 1
    curves = {name: np.empty(shape, np.int64) for name in count_columns(table)}
    last = np.empty((len(seeds), len(table.shares), table.size), np.int64)
    done = 0
    for counts in _counts_ahead(epidemic, steps, seeds, options):
        runs = slice(done, done + len(counts))
        for name, values in columns_of(table, counts).items():
            curves[name][runs] = values
        last[runs] = counts[:, -1]
        done += len(counts)
        advance(len(counts) * steps)
    curves["Seed"] = np.repeat(np.array(seeds)[:, None], steps + 1, axis=1)
    over = _is_over(epidemic, last)
    alphas = np.broadcast_to(epidemic.infection_probability, (*shape, len(table.shares)))
    changes = outlook.changes_to_come(table, spread, last, curves[table.prevalence].max(axis=1))
    to_come = {name: np.where(over, 0, values) for name, values in changes.items()}
    return Batch(curves, [[] for _ in seeds], notes, over, alphas, to_come)


def length_of(steps: object, *series: Series) -> int:
    """A number of steps as it is; for "end", the steps after which all these runs are over.

    Whatever any of the series would be refused for is refused here, before the others' work.
    """
    length = steps_or_end(steps)
    for each in series:
        each.check_size(length)
    for each in series if len(series) > 1 else ():
        with running(each.epidemic, each.method, each.seed, each.options):
            pass
    if length != "end":
        return length
    # The equations come first, as they soonest show that an epidemic has no end.
    longest = max(map(_longest, sorted(series, key=lambda each: METHODS[each.method].stochastic)))
    for each in series:
        each.check_size(longest)
    return longest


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
