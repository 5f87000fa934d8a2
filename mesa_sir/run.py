"""Running a method: from a call's keywords to the rows of its runs."""

import inspect
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mesa_sir.epidemic.epidemic import Epidemic, resolve
from mesa_sir.errors import InputError, brief
from mesa_sir.lattice.collisions import CollisionRule
from mesa_sir.methods import (
    METHODS,
    OPTIONS,
    OwnMethod,
    as_reporters,
    method_name,
    own_keywords,
    share_out,
)
from mesa_sir.notes import on_the_pace, on_troughs
from mesa_sir.outcomes import (
    carriers_in,
    changes_in,
    changes_to_come,
    columns_of,
    count_columns,
    probability_in_force,
)
from mesa_sir.support.arrays import Array, memory_limit
from mesa_sir.support.compiled import on_every_core
from mesa_sir.support.display import Advance, unseen
from mesa_sir.support.settings import Length, Seed, as_seed, one_seed, run_seed, steps_or_end

if TYPE_CHECKING:
    from mesa_sir.framework.base import EpidemicModel

# One run of a method, from a call's keywords to its rows.

LONGEST_EPIDEMIC = 20_000
MOST_ROWS = 10**8


def sort_keywords(
    epidemic: Epidemic | None, rng: Seed, keywords: dict[str, Any], *methods: object
) -> tuple[Epidemic, int, dict[str, Any]]:
    """The epidemic, the seed, and the keywords that are for the models of these `methods`."""
    names = [method_name(method) for method in methods if isinstance(method, type | OwnMethod)]
    own = [keyword for name in names for keyword in own_keywords(name)]
    if "scenario" in keywords:
        raise InputError(
            "scenario= is for the models; here give scenario.epidemic, rng=scenario.seed, "
            "steps=scenario.steps and **scenario.options"
        )
    Epidemic.check_keywords(
        keywords, also=("rng", "seed", "steps", "model_reporters", *OPTIONS, *own)
    )
    options = dict(keywords)
    seed = one_seed(options.pop("seed", None), rng)
    changes = {name: options.pop(name) for name in keywords if name in Epidemic.model_fields}
    epidemic = resolve(epidemic, changes)
    seed = as_seed(seed)
    if names and isinstance(methods[0], type | OwnMethod) and isinstance(names[0], OwnMethod):
        epidemic = as_the_model_has_it(epidemic, names[0], options)
    return epidemic, seed, options


def as_the_model_has_it(epidemic: Epidemic, method: str, options: dict[str, Any]) -> Epidemic:
    """A user's model may fix some settings, and a baseline must then have them too."""
    taken = {name: options[name] for name in own_keywords(method) if name in options}
    with running(epidemic, method, 0, taken) as model:
        theirs = model.epidemic
        for name, value in epidemic.chosen().items():
            if name == "interventions":
                kept = set(value) <= set(theirs.interventions)
            else:
                kept = value == getattr(theirs, name)
            if not kept and not (model.method == "stochastic-ca" and name == "motion"):
                raise InputError(
                    f"{name}={brief(value)} would be lost, because {method} sets its own; "
                    "leave it out, or have the class take it"
                )
        # Its own interventions it will add again, each time that it is made.
        return theirs.with_interventions(epidemic.interventions)


@contextmanager
def running(
    epidemic: Epidemic, method: str, seed: int, options: dict[str, Any]
) -> Iterator["EpidemicModel"]:
    """A model that is taken apart afterwards, so its arrays need not wait for the collector."""
    entry = METHODS[method]
    model = entry.model(epidemic=epidemic, rng=seed if entry.stochastic else None, **options)
    has_own_code = entry.own_model or options.get("behaviours") or "agent_class" in options
    if not has_own_code:  # so nothing can set a missing attribute later
        model.datacollector.require_attributes(model)
    yield model
    model.__dict__.clear()


class Result(NamedTuple):
    columns: dict[str, Any]
    interventions: list[dict[str, Any]]
    notes: list[str]
    over: bool
    alphas: Array
    """The infection probability, indexed [step, group]."""
    to_come: dict[str, float]
    """How much each outcome may still rise, if the epidemic is not over."""
    time_step: float | None = None

    @property
    def steps(self) -> int:
        return len(self.columns["Seed"]) - 1


def run_once(
    epidemic: Epidemic,
    method: str,
    steps: Length,
    seed: int,
    options: dict[str, Any],
    advance: Advance = unseen,
    at_least: int = 0,
) -> Result:
    """With `steps="end"`, the run goes on until it is over and has `at_least` so many steps."""
    stride = max(1, 10**7 // epidemic.population) if METHODS[method].individuals else 10
    certain = at_least if steps == "end" else steps
    alphas: dict[int, Array] = {}
    with running(epidemic, method, seed, options) as model:
        schedule = model.epidemic_run.schedule
        as_run = model.epidemic

        def step() -> None:
            model.step()
            if schedule.interventions:
                alphas[model.steps] = probability_in_force(as_run, model.epidemic_run)

        for done in range(0, certain, stride):
            for _ in range(min(stride, certain - done)):
                step()
            advance(min(stride, certain - done))
        while steps == "end" and not model.is_over():
            if model.steps >= LONGEST_EPIDEMIC:
                raise InputError(
                    f'steps="end": the epidemic of the {METHODS[method].label} is still going '
                    f"after {LONGEST_EPIDEMIC:,} steps, and may never end, as with waning "
                    "or endless imports; give a number of steps"
                )
            step()
        columns = model.datacollector.model_vars
        notes = notes_on(model, epidemic, method, options)
        if not METHODS[method].stochastic:
            carriers = carriers_in(epidemic.table, columns)
            notes += on_troughs(method, carriers, schedule.import_times())
        log = [{k: v for k, v in row.items() if k != "people"} for row in schedule.report()]
        by_row = np.full(
            (model.steps + 1, len(epidemic.table.shares)), as_run.infection_probability
        )
        for row, alpha in alphas.items():
            by_row[0 if row == 1 else row : row + 1] = alpha  # row 0 has that of the first step
        over = model.is_over()
        to_come = {} if over else changes_in(model)
        return Result(columns, log, notes, over, by_row, to_come, model.forward_step)


def notes_on(
    model: "EpidemicModel", epidemic: Epidemic, method: str, options: dict[str, Any]
) -> list[str]:
    """The caveats on the rows of a model that was made from the other arguments."""
    return model.notes + _unread(options) + on_the_pace(epidemic, options, method)


def _unread(options: dict[str, Any]) -> list[str]:
    """Notes on what a model would record that a table of its rows has no place for."""
    kept_apart = ["agent_reporters"]
    if not (options.get("model_reporters") or options.get("behaviours")):
        kept_apart.append("record_transmissions")
    return [
        f"only the model's own rows are returned; for what {name} records, step an SIRModel"
        for name in kept_apart
        if options.get(name)
    ]


class Series(NamedTuple):
    """The runs of one method."""

    epidemic: Epidemic
    method: str
    runs: int
    seed: int
    options: dict[str, Any]

    def check_size(self, steps: Length) -> None:
        """Refuse runs that would pass a limit. For "end", only what is known before it is found."""
        entry = METHODS[self.method]
        runs = self.runs if entry.stochastic else 1
        rows = 1 if steps == "end" else steps + 1
        asked = f"runs={runs} of steps={steps}"
        if runs * rows > MOST_ROWS:
            raise InputError(f"{asked} pass {MOST_ROWS:,} rows; use a sweep")
        table = self.epidemic.table
        reporters = as_reporters("model_reporters", self.options.get("model_reporters"))
        columns = len(count_columns(table)) + 1 + len(reporters)
        # The run in hand has its rows as lists, and each run keeps α for every group too.
        needed = rows * (columns + len(table.shares)) * (8 * runs + 32)
        if needed > 2**27 and needed > (room := memory_limit() / 2):
            raise InputError(
                f"{asked} need {needed / 1e9:,.1f} GB for their {columns:,} columns, and the limit "
                f"is half of the memory, {room / 1e9:,.1f} GB; use fewer, or a sweep"
            )
        entry.model.check_length(self.epidemic, LONGEST_EPIDEMIC if steps == "end" else steps)


class _WithoutAgents:
    """A model as a reporter should see it if it has no individuals: Mesa's empty sets would
    give a column of zeros."""

    def __init__(self, model: object) -> None:
        self._model = model

    def __getattr__(self, name: str) -> object:
        if name in ("agents", "agents_by_type", "agent_types"):
            raise AttributeError(name)
        return getattr(self._model, name)


def _can_report(model: object, reporter: object) -> bool:
    try:
        if isinstance(reporter, str):
            getattr(_WithoutAgents(model), reporter)
        elif callable(reporter) and not inspect.ismethod(reporter):
            reporter(_WithoutAgents(model))
    except AttributeError:
        return False
    return True


def share_between(
    epidemic: Epidemic, options: dict[str, Any], *methods: str
) -> list[dict[str, Any]]:
    """Each method's keywords. Only a method with individuals gets a reporter that reads them."""
    shares = share_out(options, *methods)
    reporters = as_reporters("model_reporters", options.get("model_reporters"))
    if reporters and any(METHODS[method].individuals for method in methods):
        for method, share in zip(methods, shares, strict=True):
            if not METHODS[method].individuals:
                with running(epidemic, method, 0, share | {"model_reporters": None}) as model:
                    usable = {n: each for n, each in reporters.items() if _can_report(model, each)}
                share["model_reporters"] = usable
    return shares


# Many runs of one method: ahead in compiled code and on every core, wherever that is possible.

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
    changes = changes_to_come(table, spread, last, curves[table.prevalence].max(axis=1))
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
