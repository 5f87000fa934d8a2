"""Running a method: a `Request` says what to run, and `run` is the one function that runs it.

`simulate`, `ensemble`, `compare`, `explain`, sweeps, `fit` and the page's band all come here.
"""

import gc
import inspect
import threading
from collections.abc import Iterable, Iterator, Mapping, Sized
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mesa_sir.agent import Person
from mesa_sir.epidemic.calendar import length_of_run
from mesa_sir.epidemic.course import Course, Horizon, first_probability, probability_in_force
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.paths import head_of, refuse_bare_parameters, resolve
from mesa_sir.epidemic.schedule import Schedule
from mesa_sir.epidemic.spread import Spread
from mesa_sir.errors import InputError, brief
from mesa_sir.framework.base import EpidemicModel
from mesa_sir.lattice.ahead import WORK_AT_ONCE, work_of_a_tick
from mesa_sir.lattice.collisions import CollisionRule
from mesa_sir.methods import (
    METHODS,
    OPTIONS,
    USUAL_SCHEME,
    OwnMethod,
    as_reporters,
    method_label,
    method_name,
    own_keywords,
    share_out,
)
from mesa_sir.model import SIRModel, StochasticCAModel
from mesa_sir.notes import each_once, individual_rules, leaves_out, on_r0, on_troughs, on_unread
from mesa_sir.outcomes import Outlook, carriers_in, changes_to_come, columns_of, other_columns
from mesa_sir.registry import needs_objects, shares_of
from mesa_sir.support.arrays import Array, memory_limit
from mesa_sir.support.compiled import THREADED_FROM, on_every_core
from mesa_sir.support.display import Advance, unseen
from mesa_sir.support.settings import Length, Runs, Seed, as_seed, checked, one_seed, run_seed

LONGEST_EPIDEMIC = 20_000
MOST_ROWS = 10**8
_LONG_RUN = 3e5
"""The `_work` from which a well-mixed run spends longer in compiled code than in Python."""
_THREADED_PEOPLE = 3000
"""The same for the population of a model with compiled agents."""
_COLLECTED_PEOPLE = 100_000
"""The population from which a model's memory is worth a garbage collection."""
_NUMBERS_AT_ONCE = 50_000
"""The counts that one batch of runs may hold."""
EXITS = " exits"
"""The column for `Request.exits`. No state or reporter of ours has a name that begins so."""


class Request(NamedTuple):
    """The runs of one method on one epidemic."""

    epidemic: Epidemic
    method: str
    steps: Length
    seed: int = 0
    """The seed from which the runs' seeds derive."""
    runs: int = 1
    """A deterministic method makes one run, however many are asked for."""
    options: Mapping[str, Any] = {}
    """The keywords for the method's model."""
    first_run: int = 0
    """The number of the first run, if these are only some of an ensemble's."""
    at_least: int = 0
    """With `steps="end"`, the steps to take even if the epidemic is over."""
    left_out: tuple[str, ...] = ()
    """Notes on what was asked for, and is not among the `options` of this method."""
    exits: frozenset[int] = frozenset()
    """If any, the column `EXITS` counts those whom the disease takes out of these states."""
    only_rows: bool = False
    """Whether to skip the notes and the outlook."""
    entries: tuple[str, ...] = ()
    """Columns of states. Each gets another, such as `new(Dead)`, with its entries in each step."""

    @property
    def seeds(self) -> list[int]:
        return [run_seed(self.seed, self.first_run + run) for run in range(self.size)]

    @property
    def horizon(self) -> Horizon:
        if self.steps == "end":
            return Horizon(self.at_least, LONGEST_EPIDEMIC)
        return Horizon(self.steps, self.steps)

    @property
    def size(self) -> int:
        """How many runs are made."""
        return self.runs if METHODS[self.method].stochastic else 1

    @property
    def effort(self) -> int:
        """The steps that its runs take in all, for a progress bar."""
        return self.size * (0 if self.steps == "end" else self.steps)

    def parameters(self) -> dict[str, str]:
        """The keywords of these runs, for a caption. A deterministic method has no seed."""
        run = {"method": self.method, **self.options}
        if METHODS[self.method].stochastic:
            run |= {"runs": self.runs, "seed": self.seed} if self.runs > 1 else {"seed": self.seed}
        return self.epidemic.caption(**run)

    def check_size(self) -> None:
        """Refuse runs that would pass a limit. For "end", only what is known before it is found."""
        runs = self.size
        steps = self.steps
        rows = 1 if steps == "end" else steps + 1
        asked = f"runs={runs} of steps={steps}"
        if runs * rows > MOST_ROWS:
            raise InputError(f"{asked} would make more than {MOST_ROWS:,} rows; use a sweep")
        table = self.epidemic.table
        reporters = as_reporters("model_reporters", self.options.get("model_reporters"))
        columns = len(table.places) + 1 + len(reporters)
        # The run in hand has its rows as lists, and each run keeps α for every group too.
        needed = rows * (columns + len(table.shares)) * (8 * runs + 32)
        if needed > 2**27 and needed > (room := memory_limit() / 2):
            raise InputError(
                f"{asked} need {needed / 1e9:,.1f} GB for their {columns:,} columns, and the limit "
                f"is half of the memory, {room / 1e9:,.1f} GB; use fewer, or a sweep"
            )
        longest = LONGEST_EPIDEMIC if steps == "end" else steps
        model_of(self.method).check_length(self.epidemic, longest)

    @contextmanager
    def model(self, seed: int | None = None) -> Iterator[EpidemicModel]:
        """A Mesa model for one run, by default the first. It is taken apart afterwards, so that
        its arrays need not wait for the garbage collector."""
        options = self.options
        rng = (self.seed if seed is None else seed) if METHODS[self.method].stochastic else None
        model = model_of(self.method)(epidemic=self.epidemic, rng=rng, **options)
        is_own = isinstance(self.method, OwnMethod)
        if not (is_own or options.get("behaviours") or "agent_class" in options):
            model.datacollector.require_attributes(model)  # nothing can set a missing one later
        yield model
        model.__dict__.clear()
        if "agent_class" in options and self.epidemic.population >= _COLLECTED_PEOPLE:
            gc.collect()  # agents and their compiled code refer to the arrays in circles

    def check(self) -> list[str]:
        """Refuse bad input before the work begins, by making the model.

        Returns the names of the model's columns.
        """
        self.check_size()
        with self.model() as model:
            return list(model.datacollector.model_reporters)


class Results(NamedTuple):
    """What the runs of a request gave. The first index of each array is the run."""

    columns: dict[str, Array]
    """Each is indexed [run, step]."""
    alphas: Array
    """The infection probability in force, indexed [run, step, group]."""
    logs: list[list[dict[str, Any]]]
    """Each run's log of interventions."""
    over: Array
    to_come: dict[str, Array]
    """How much each outcome may still rise. It is empty if all runs are over."""
    notes: list[str]
    time_step: float | None
    formulas: Array | None
    """The values of the disease's formulas, if it has any, indexed [run, step, formula]."""
    first_rows: Mapping[str, Any]
    """The first run's columns as they were collected, since a reporter's values may be anything."""

    @property
    def steps(self) -> int:
        return self.alphas.shape[1] - 1


def run(request: Request, advance: Advance = unseen) -> Results:
    """Make the runs of a request. With `steps="end"`, all are as long as the longest."""
    if request.steps == "end" and request.size > 1:
        (request,) = equalised(request, advance=lambda steps: advance(0))
    request.check_size()
    return _gathered(request, _each_run(request, advance), _shared_notes(request))


def run_apart(request: Request) -> Iterator[Results]:
    """The same runs one by one, each with its own notes and, with `steps="end"`, its own length."""
    alone = request._replace(runs=1)
    alone.check_size()
    notes = _shared_notes(request)
    return (_gathered(alone, [one], notes) for one in _each_run(request, unseen))


def _shared_notes(request: Request) -> tuple[list[str], list[str]]:
    """The notes that stand before those of the single runs, and after them."""
    before = list(request.left_out)
    if request.only_rows:
        return before, []
    if runs_ahead(request):
        epidemic = METHODS[request.method].prepare(request.epidemic)
        before += model_of(request.method).notes_on(epidemic, USUAL_SCHEME)
    after = on_unread(request.options) + on_r0(request.epidemic, request.options, request.method)
    return before, after


def _gathered(
    request: Request, runs: Iterable["_OneRun"], shared_notes: tuple[list[str], list[str]]
) -> Results:
    table = request.epidemic.table
    columns: dict[str, Array] = {}
    endings = []
    for place, (rows, its_alphas, ending) in enumerate(runs):
        if not place:
            first_rows = rows
            alphas = np.empty((request.size, *its_alphas.shape))
        alphas[place] = its_alphas
        for name, values in rows.items():
            columns[name] = _with_row(columns.get(name), request.size, place, _as_array(values))
        endings.append(ending)
    time_step = endings[0].time_step
    formulas = np.array([each.formulas for each in endings]) if table.live else None
    if (first := _first_alphas(request, endings[0])) is not None:
        alphas[:, 0] = first
    to_come = {}
    if not request.only_rows:
        spread_at = partial(spread_by, request.epidemic, request.method, time_step=time_step)
        peaks = columns[table.prevalence].max(axis=1)
        to_come = changes_to_come(spread_at, table, [each.outlook for each in endings], peaks)
    over = np.array([each.outlook is None for each in endings])
    logs = [each.log for each in endings]
    before, after = shared_notes
    notes = each_once([*before, *(note for each in endings for note in each.notes), *after])
    return Results(columns, alphas, logs, over, to_come, notes, time_step, formulas, first_rows)


def runs_ahead(request: Request) -> bool:
    """Whether the runs can do without a Mesa model, and take their steps in compiled code.

    The compiled loops can do all that an `Epidemic` declares, and any collision rule. They cannot
    call a user's agents, behaviours, reporters or model.
    """
    method = METHODS[request.method]
    if not method.stochastic or isinstance(request.method, OwnMethod) or request.exits:
        return False
    for name, value in request.options.items():
        is_idle = value is None or value is False or (isinstance(value, Sized) and not len(value))
        is_known = name in (*method.options, "model_reporters")  # a model refuses any other
        if not (is_known and (is_idle or name == "collision_rule")):
            return False
    if not method.individuals:
        return True
    # The steps of a model share one large lattice among the cores.
    epidemic = method.prepare(request.epidemic)
    is_small = epidemic.grid.slots < THREADED_FROM or request.size > 1
    return is_small and work_of_a_tick(epidemic) <= WORK_AT_ONCE


def equalised(*requests: Request, advance: Advance = unseen) -> list[Request]:
    """The same requests, with "end" replaced by the steps after which all their runs are over.

    All the requests are checked here, before any of them is run.
    """
    for each in requests:
        each.check() if len(requests) > 1 else each.check_size()
    if requests[0].steps != "end":
        return list(requests)
    # The equations come first, as they soonest show that an epidemic has no end.
    in_order = sorted(requests, key=lambda each: METHODS[each.method].stochastic)
    longest = max(len(one.alphas) - 1 for each in in_order for one in _each_run(each, advance))
    equal = [each._replace(steps=longest) for each in requests]
    for each in equal:
        each.check_size()
    return equal


def model_of(method: str) -> Any:
    """A method's Mesa model."""
    if isinstance(method, OwnMethod):
        return method.model
    if METHODS[method].individuals:
        return {each.method: each for each in (SIRModel, StochasticCAModel)}[method]
    from mesa_sir.baselines import MODELS  # the equations take a while to import

    return MODELS[method]


def spread_by(
    epidemic: Epidemic, method: str, alpha: float | None = None, time_step: float | None = None
) -> Spread:
    alpha = epidemic.infection_probability if alpha is None else alpha
    return model_of(method).spread_of(epidemic, alpha, time_step)


# One run


class _Ending(NamedTuple):
    log: list[dict[str, Any]]
    outlook: Outlook | None
    """None if its epidemic is over."""
    notes: list[str]
    formulas: Array | None
    time_step: float | None = None


class _OneRun(NamedTuple):
    columns: Mapping[str, Any]
    alphas: Array
    ending: _Ending


def _first_alphas(request: Request, ending: _Ending) -> Array | None:
    """Each group's α in row 0, if formulas multiply it."""
    if not request.epidemic.has_live_alpha:
        return None
    method = METHODS[request.method]
    epidemic = method.prepare(request.epidemic)
    at_once = (row["number"] for row in ending.log if row["fired_at"] == 0)
    fired = (index for index in at_once if index < len(epidemic.interventions))
    return first_probability(epidemic, epidemic.grid if method.spatial else None, fired)


def _with_row(stack: Array | None, runs: int, place: int, values: Array) -> Array:
    """Put one run's column among the others'. A reporter may change its type from run to run."""
    if stack is None:
        stack = np.zeros((runs, *values.shape), values.dtype)
    elif stack.dtype != values.dtype:
        stack = stack.astype(np.result_type(stack, values))
    stack[place] = values
    return stack


def _each_run(request: Request, advance: Advance) -> Iterator[_OneRun]:
    seeds = request.seeds
    if request.entries:
        request = request._replace(epidemic=request.epidemic.counting(request.entries))
    if not runs_ahead(request):
        yield from _stepped(request, advance)
        return
    epidemic = METHODS[request.method].prepare(request.epidemic)
    rule = CollisionRule.parse(request.options.get("collision_rule"))
    run_ahead = partial(model_of(request.method).run_ahead, epidemic, rule)
    horizon = request.horizon
    work = _work(epidemic, request.method, 200 if request.steps == "end" else horizon.last)
    table = epidemic.table
    numbers = (max(horizon.first, horizon.last // 20) + 1) * len(table.shares) * table.size
    size = max(1, int(min(WORK_AT_ONCE / work, _NUMBERS_AT_ONCE / numbers, (len(seeds) + 3) / 4)))
    batches = [seeds[first : first + size] for first in range(0, len(seeds), size)]
    # Threads take turns at Python, so they gain only if a run spends longer in compiled code.
    has_threads = len(batches) > 1 and (METHODS[request.method].individuals or work > _LONG_RUN)
    each_of = on_every_core if has_threads else map
    with _until_abandoned() as go_on:
        told = go_on if has_threads else advance
        courses = each_of(lambda batch: run_ahead(batch, horizon, told), batches)
        for batch, made in zip(batches, courses, strict=True):
            yield from map(partial(_summed_up, request, epidemic), batch, made)
            if has_threads:
                advance(sum(len(course.counts) - 1 for course in made))


def _stepped(request: Request, advance: Advance) -> Iterator[_OneRun]:
    """Compiled agents spend their time outside Python, so their runs can share the cores. A user's
    Python code never does, since it may not be safe in threads."""
    options = request.options
    only_agents = set(map(head_of, options)) == {"agent_class"}
    is_compiled = only_agents and not (
        isinstance(request.method, OwnMethod)
        or needs_objects(shares_of(options.get("agent_class", Person)))
    )
    if not is_compiled or request.size == 1 or request.epidemic.population < _THREADED_PEOPLE:
        yield from (_step_a_model(request, seed, advance) for seed in request.seeds)
        return
    with _until_abandoned() as go_on:
        for one in on_every_core(partial(_step_a_model, request, advance=go_on), request.seeds):
            advance(len(one.alphas) - 1)
            yield one


@contextmanager
def _until_abandoned() -> Iterator[Advance]:
    """Yields a function for other threads to call, which stops them once the block has ended."""
    is_abandoned = threading.Event()

    def go_on(steps: float) -> None:
        if is_abandoned.is_set():
            raise KeyboardInterrupt

    try:
        yield go_on
    finally:
        is_abandoned.set()


def _work(epidemic: Epidemic, method: str, steps: int) -> float:
    """Very roughly what a run costs in compiled code, in slots × ticks of the plain lattice."""
    if METHODS[method].individuals:
        return work_of_a_tick(epidemic) * (steps * epidemic.substeps + 20)
    events = 2 * epidemic.population if method == "gillespie" else 0
    return 25 * events + 1000 * (steps * epidemic.substeps + 1)


def _summed_up(request: Request, epidemic: Epidemic, seed: int, course: Course) -> _OneRun:
    counts, alphas, schedule = course
    steps = len(counts) - 1
    outlook = None
    if not schedule.is_over(counts[-1]):
        _refuse_the_endless(request, steps)
        outlook = Outlook.of(epidemic, request.method, schedule, steps, counts[-1])
    alphas[0] = alphas[1] if steps else epidemic.infection_probability
    columns = columns_of(epidemic.table, counts) | {"Seed": np.full(steps + 1, seed)}
    columns |= other_columns(epidemic, schedule, steps + 1) | _entries(request, schedule)
    return _OneRun(columns, alphas, _Ending(_log(schedule), outlook, [], schedule.formulas_by_row))


def _entries(request: Request, schedule: Schedule) -> dict[str, Array]:
    return {f"new({column})": schedule.entries_by_row(column) for column in request.entries}


def _refuse_the_endless(request: Request, steps: int) -> None:
    """Refuse a run to the "end" that is not over after the most steps allowed."""
    if request.steps == "end" and steps >= LONGEST_EPIDEMIC:
        label = method_label(request.method, request.epidemic)
        raise InputError(
            f'steps="end": the epidemic of the {label} is still going '
            f"after {LONGEST_EPIDEMIC:,} steps, and may never end, as with waning "
            "or endless imports; give a number of steps"
        )


def _log(schedule: Schedule) -> list[dict[str, Any]]:
    return [{k: v for k, v in row.items() if k != "people"} for row in schedule.report()]


def _step_a_model(request: Request, seed: int, advance: Advance) -> _OneRun:
    table = request.epidemic.table
    with request.model(seed) as model:
        run = model.epidemic_run
        epidemic = model.epidemic
        changes = {}
        exits = [0.0]
        if request.exits:
            run.watch_exits(request.exits)
        first, last = request.horizon
        for step in range(last + 1):
            if step >= first:
                if first == last or model.is_over():
                    break
                _refuse_the_endless(request, step)
            model.step()
            if run.schedule.interventions or run.schedule.factors:
                changes[step + 1] = probability_in_force(epidemic, run)
            if request.exits:
                exits.append(run.exits())
            advance(1)
        alphas = np.full((step + 1, len(table.shares)), epidemic.infection_probability)
        for row, alpha in changes.items():
            alphas[0 if row == 1 else row : row + 1] = alpha  # row 0 has that of the first step
        columns = model.datacollector.model_vars | _entries(request, run.schedule)
        for name in columns.keys() & {"Seed", *table.places}:
            columns[name] = _as_array(columns[name])  # pandas need not guess their types
        if request.exits:
            columns[EXITS] = np.array(exits)
        notes = []
        outlook = None
        if not request.only_rows:
            notes = model.notes
            outlook = None if model.is_over() else model.outlook()
            if not METHODS[request.method].stochastic:
                carriers = carriers_in(table, columns)
                notes = notes + on_troughs(request.method, carriers, run.schedule.import_times())
        ending = _Ending(
            _log(run.schedule), outlook, notes, run.schedule.formulas_by_row, model.forward_step
        )
        return _OneRun(columns, alphas, ending)


def _as_array(rows: list[object]) -> Array:
    """A reporter's values, which may be of any kind."""
    try:
        return np.asarray(rows)
    except ValueError:  # such as lists of different lengths
        return np.fromiter(rows, object, len(rows))


# From a call's keywords to requests


def request_of(
    epidemic: Epidemic | None,
    method: str | type,
    steps: object,
    rng: Seed,
    keywords: dict[str, Any],
    runs: int = 1,
) -> Request:
    """The checked arguments of a function that runs one method."""
    epidemic, seed, options = sort_keywords(epidemic, rng, keywords, method)
    runs = checked("runs", runs, Runs)
    return Request(
        epidemic,
        method_name(method),
        length_of_run(steps, epidemic.start_date),
        seed,
        runs,
        options,
    )


def side_by_side(request: Request, *methods: str) -> list[Request]:
    """The request for each of several methods, with the keywords that it can honour and a note on
    the others. Only a method with individuals gets a reporter that reads them."""
    asked = dict(request.options)
    reporters = as_reporters("model_reporters", asked.get("model_reporters"))
    some_have_individuals = any(METHODS[method].individuals for method in methods)
    sides = []
    for method, options in zip(methods, share_out(asked, *methods), strict=True):
        side = request._replace(method=method, options=options)
        if reporters and some_have_individuals and not METHODS[method].individuals:
            with side._replace(options=options | {"model_reporters": None}).model() as model:
                usable = {n: each for n, each in reporters.items() if _can_report(model, each)}
            options["model_reporters"] = usable
        left_out = leaves_out(method, individual_rules(asked, method, *methods))
        sides.append(side._replace(left_out=tuple(left_out)))
    return sides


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
    others = "rng", "seed", "steps", "model_reporters", *OPTIONS, *own
    refuse_bare_parameters(epidemic, keywords.keys() - others)
    Epidemic.check_keywords(map(head_of, keywords), also=others)
    options = dict(keywords)
    seed = one_seed(options.pop("seed", None), rng)
    changes = {
        name: options.pop(name)
        for name in keywords
        if head_of(name) in Epidemic.model_fields and name not in own
    }
    epidemic = resolve(epidemic, changes)
    seed = as_seed(seed)
    if names and isinstance(methods[0], type | OwnMethod) and isinstance(names[0], OwnMethod):
        epidemic = as_the_model_has_it(epidemic, names[0], options)
    return epidemic, seed, options


def as_the_model_has_it(epidemic: Epidemic, method: str, options: Mapping[str, Any]) -> Epidemic:
    """A user's model may fix some settings, and a baseline must then have them too."""
    taken = {name: options[name] for name in own_keywords(method) if name in options}
    with Request(epidemic, method, 0, options=taken).model() as model:
        theirs = model.epidemic
        prepared = METHODS[method].prepare(epidemic)
        for name, value in epidemic.chosen().items():
            if name == "interventions":
                kept = set(value) <= set(theirs.interventions)
            else:
                kept = getattr(theirs, name) in (value, getattr(prepared, name))
            if not kept:
                raise InputError(
                    f"{name}={brief(value)} would be lost, because {method} sets its own; "
                    "leave it out, or have the class take it"
                )
        # Its own interventions it will add again, each time that it is made.
        return theirs.with_interventions(epidemic.interventions)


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
