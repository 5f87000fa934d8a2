"""One run of a method, from a call's keywords to its rows."""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mesa_sir.analysis.outcomes import carriers_in, probability_in_force
from mesa_sir.epidemic.epidemic import Epidemic, resolve
from mesa_sir.epidemic.grid import Array
from mesa_sir.epidemic.seeds import Seed, as_seed, one_seed
from mesa_sir.epidemic.settings import Length
from mesa_sir.errors import InputError, brief
from mesa_sir.memory import memory_limit
from mesa_sir.models import caveats, outlook
from mesa_sir.models.columns import count_columns
from mesa_sir.models.methods import (
    METHODS,
    OPTIONS,
    OwnMethod,
    as_reporters,
    method_name,
    own_keywords,
    share_out,
)
from mesa_sir.progress import Advance, unseen

if TYPE_CHECKING:
    from mesa_sir.models.base import EpidemicModel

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
            notes += caveats.on_troughs(method, carriers, schedule.import_times())
        log = [{k: v for k, v in row.items() if k != "people"} for row in schedule.report()]
        by_row = np.full(
            (model.steps + 1, len(epidemic.table.shares)), as_run.infection_probability
        )
        for row, alpha in alphas.items():
            by_row[0 if row == 1 else row : row + 1] = alpha  # row 0 has that of the first step
        over = model.is_over()
        to_come = {} if over else outlook.changes_in(model)
        return Result(columns, log, notes, over, by_row, to_come, model.forward_step)


def notes_on(
    model: "EpidemicModel", epidemic: Epidemic, method: str, options: dict[str, Any]
) -> list[str]:
    """The caveats on the rows of a model that was made from the other arguments."""
    return model.notes + _unread(options) + caveats.on_the_pace(epidemic, options, method)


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
