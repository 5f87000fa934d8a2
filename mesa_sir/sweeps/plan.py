"""A sweep, checked and cut into chunks of runs. The cuts depend on nothing but the sweep."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from mesa_sir.agent import Person
from mesa_sir.analysis.comparison import common_ground
from mesa_sir.analysis.distances import area_between
from mesa_sir.behaviours import parse_behaviours
from mesa_sir.epidemic.calendar import length_of_run
from mesa_sir.epidemic.epidemic import STRENGTHS, Epidemic
from mesa_sir.epidemic.paths import (
    changed_at,
    head_of,
    path_of,
    refuse_bare_parameters,
    taken_paths,
    value_at,
)
from mesa_sir.errors import InputError, brief
from mesa_sir.lattice.collisions import CollisionRule
from mesa_sir.methods import (
    METHODS,
    OPTIONS,
    OwnMethod,
    Scheme,
    method_name,
    own_keywords,
    share_out,
)
from mesa_sir.notes import as_note, left_out
from mesa_sir.outcomes import outcomes_of, still_open
from mesa_sir.registry import default_at, needs_objects, parameters_of, shares_of
from mesa_sir.run import (
    Request,
    as_the_model_has_it,
    run,
    runs_ahead,
)
from mesa_sir.support.arrays import Array
from mesa_sir.support.settings import Length, Runs, checked, run_seed, several
from mesa_sir.sweeps.designs import Case, Design, LatinHypercube
from mesa_sir.sweeps.identity import digest, identity, label, labels

FIXED_R0 = (
    "every case has the given R0, so its α makes up for what the axes change; "
    "give infection_probability to see their effect"
)
FEW_SEEDS = (
    "all draws share the seeds of their few runs, so their spread leaves out most of the "
    "epidemic's own chance; give runs=10 or more"
)
MOST_RUNS = 10**8
_LONGEST_CHUNK = 200  # runs
_CHUNK_WORK = 4e8  # people × steps, which is about half a second
_MODEL_KEYS = ("model_reporters", *OPTIONS)
_RUN_KEYS = ("method", "against", "steps", *_MODEL_KEYS)


class Job(NamedTuple):
    """One case, ready to run."""

    request: Request
    baseline: Request | None
    notes: tuple[str, ...] = ()
    """Such as what the method or its baseline leaves out. A sweep is not known by them."""

    @property
    def sides(self) -> list[Request]:
        return [self.request, *([self.baseline] if self.baseline else [])]

    def with_note(self, note: str) -> "Job":
        return self._replace(notes=(*self.notes, note))

    def identity(self) -> object:
        """In the order that stored sweeps have."""
        epidemic, method, steps, *_ = self.request
        against = self.baseline.method if self.baseline else None
        theirs = self.baseline.options if self.baseline else {}
        return identity([epidemic, method, against, steps, self.request.options, theirs])


class Chunk(NamedTuple):
    number: int
    seed: int
    curves: bool
    parts: list[tuple[int, Job, range]]
    """Cases by number, each with some of its runs."""


class Plan:
    def __init__(
        self,
        epidemic: Epidemic,
        design: Design,
        settings: dict[str, Any],
        runs: int,
        seed: int,
        curves: bool,
    ) -> None:
        """`settings` holds method, against, steps, and the models' keywords."""
        self.epidemic = epidemic
        self.settings = settings
        self.seed = seed
        self.curves = curves
        named = [settings["method"], settings["against"], *several(design.axes.get("method"))]
        classes = [method_name(method) for method in named if isinstance(method, type)]
        self._own = [keyword for method in classes for keyword in own_keywords(method)]
        """The keywords that users' own models add."""
        if seeds := {"seed", "rng", "runs"} & set(design.axes):
            raise InputError(f"{min(seeds)} cannot be an axis: each case has all the sweep's runs")
        refuse_bare_parameters(epidemic, set(design.axes) - {*_RUN_KEYS, *self._own})
        Epidemic.check_keywords(map(head_of, design.axes), (*_RUN_KEYS, *self._own))
        cases = design.cases(seed, self._is_whole)
        runs = checked("runs", runs, Runs)
        if len(cases) * runs > MOST_RUNS:
            raise InputError(f"{len(cases) * runs:,} runs are past the limit of {MOST_RUNS:,}")
        shown = [self._resolve(case) for case in cases]
        self.jobs = [self._job(case, *pair) for case, pair in zip(cases, shown, strict=True)]
        self._refuse_the_unused(design, shown)
        for case, job in zip(cases, self.jobs, strict=True):
            self._try(case, job)
            if curves and (twice := set(design.axes) & set(job.request.epidemic.table.places)):
                raise InputError(f"the state {min(twice)!r} clashes with that axis; rename it")
        if self._r0_hides_the_axes(design):
            self.jobs = [job.with_note(FIXED_R0) for job in self.jobs]
        if (
            isinstance(design, LatinHypercube)
            and runs < 10
            and not design.describe().get("indices")
        ):
            self.jobs = [
                job.with_note(FEW_SEEDS) if METHODS[job.request.method].stochastic else job
                for job in self.jobs
            ]
        self.parameters = self._table(design, cases, shown)
        counts = [runs if METHODS[job.request.method].stochastic else 1 for job in self.jobs]
        self._ends = np.cumsum(counts)
        self.runs = int(self._ends[-1])
        self.chunk_size = int(np.clip(_CHUNK_WORK / max(map(_work, self.jobs)), 1, _LONGEST_CHUNK))
        self.description = {
            "design": design.describe(),
            "epidemic": identity(epidemic),
            "settings": identity(dict(sorted(settings.items()))),
            "cases": len(cases),
            "runs_per_case": runs,
            "seed": seed,
            "curves": curves,
            "digest": digest([job.identity() for job in self.jobs]),
        }

    def _refuse_the_unused(
        self, design: Design, shown: list[tuple[Epidemic, dict[str, Any]]]
    ) -> None:
        if "contacts" in design.axes and all(epidemic.size_sets_contacts for epidemic, _ in shown):
            raise InputError("the axis contacts would change nothing: size sets the contacts")
        given = set(map(head_of, [*self.settings, *design.axes])) & set(OPTIONS)
        used = {head_of(name) for job in self.jobs for side in job.sides for name in side.options}
        methods = {side.method for job in self.jobs for side in job.sides}
        methods |= {"ode" for job in self.jobs if not job.baseline}
        _, last_settings = shown[-1]
        for name in given - used:
            share_out({name: last_settings.get(name)}, *sorted(methods))

    def _r0_hides_the_axes(self, design: Design) -> bool:
        """Whether α differs between the cases only so that they all keep a given R0."""
        if set(STRENGTHS) & set(design.axes):
            return False
        alphas = {job.request.epidemic.infection_probability for job in self.jobs}
        return "reproduction_number" in self.epidemic.chosen() and len(alphas) > 1

    def _resolve(self, case: Case) -> tuple[Epidemic, dict[str, Any]]:
        try:
            whole = {axis: value for axis, value in case.items() if "." not in axis}
            changes = {
                key: whole.pop(key)
                for key in case
                if key in Epidemic.model_fields and key not in self._own
            }
            epidemic = self.epidemic.replace(**changes)
            settings = self.settings | whole
            paths = {axis: value for axis, value in case.items() if "." in axis}
            if "behaviours" in settings and (own := taken_paths(paths, "behaviours")):
                settings = {name: value for name, value in settings.items() if name not in own}
                settings["behaviours"] = parse_behaviours(settings["behaviours"], paths=own)
            settings |= taken_paths(paths, "behaviours", "agent_class")  # the model applies these
            for axis, value in paths.items():
                epidemic = changed_at(epidemic, path_of(axis, epidemic), value, axis)
            settings["steps"] = length_of_run(settings["steps"], epidemic.start_date)
            return epidemic, settings
        except InputError as error:
            raise _in_case(case, error) from None

    def _is_whole(self, axis: str, fraction: float) -> bool:
        try:
            self._resolve({axis: fraction})
            if head_of(axis) == "agent_class":
                parameters_of(self._agent_classes(self.settings), {axis: fraction})
        except InputError as error:
            return "whole number" in str(error)
        return axis == "order"

    @staticmethod
    def _agent_classes(settings: Mapping[str, Any]) -> list[type[Person]]:
        return list(shares_of(settings.get("agent_class", Person)))

    def _job(self, case: Case, epidemic: Epidemic, settings: dict[str, Any]) -> Job:
        options = {name: settings[name] for name in (*_MODEL_KEYS, *self._own) if name in settings}
        options |= {name: value for name, value in settings.items() if "." in name}
        method = method_name(settings["method"])
        against = (
            None if settings["against"] in (None, "none") else method_name(settings["against"])
        )
        if against and METHODS[against].stochastic:
            raise InputError(f"against={against!r} is random; make method an axis instead")
        taken = ("model_reporters", *METHODS[method].options)
        own = {name: value for name, value in options.items() if head_of(name) in taken}
        theirs = {n: v for n, v in options.items() if against and n in METHODS[against].options}
        if "collision_rule" in theirs:  # baselines are cached by their options, which must hash
            theirs["collision_rule"] = CollisionRule.parse(theirs["collision_rule"])
        try:
            if isinstance(method, OwnMethod):
                epidemic = as_the_model_has_it(epidemic, method, own)
            epidemic = common_ground(epidemic, method, against)
        except InputError as error:
            raise _in_case(case, error) from None
        sides = dict.fromkeys(filter(None, (method, against)))
        notes = [note for side in sides for note in left_out(epidemic, options, side, *sides)]
        request = Request(epidemic, method, settings["steps"], self.seed, options=own)
        baseline = request._replace(method=against, options=theirs) if against else None
        return Job(request, baseline, tuple(notes))

    def _try(self, case: Case, job: Job) -> None:
        """Build the case's models, since they alone know all that they would refuse."""
        for side in job.sides:
            try:
                side.check() if side.options or side.method != "ode" else side.check_size()
            except InputError as error:
                raise _in_case(case, error) from None
            except Exception:  # a fault in the user's own code fails its runs, not the sweep
                continue

    def _table(self, design: Design, cases: list[Case], shown: list[Any]) -> pd.DataFrame:
        def default(axis: str, epidemic: Epidemic, settings: Mapping[str, Any]) -> Any:
            head, *rest = path_of(axis, epidemic)
            if axis in settings:
                return label(settings[axis])
            if head == "agent_class" and rest:
                return label(default_at(self._agent_classes(settings), axis))
            known = vars(Scheme()) | vars(epidemic) | dict(settings)
            known["behaviours"] = parse_behaviours(settings.get("behaviours"))
            return label(value_at(epidemic if head == "disease" else known, [head, *rest]))

        table = {}
        for axis in design.axes:
            given = iter(labels([case[axis] for case in cases if axis in case]))
            values = [
                next(given) if axis in case else default(axis, *pair)
                for case, pair in zip(cases, shown, strict=True)
            ]
            numeric = not any(isinstance(each, str) for each in values)
            table[axis] = values if numeric else list(map(str, values))
        if design.kind == "one-at-a-time":
            table["varied"] = [next(iter(case)) for case in cases]
        return pd.DataFrame(table | {"method": [str(job.request.method) for job in self.jobs]})

    def chunk(self, number: int, size: int) -> Chunk:
        start = number * size
        stop = min((number + 1) * size, self.runs)
        first, last = np.searchsorted(self._ends, (start, stop - 1), "right")
        parts = []
        for case in range(first, last + 1):
            begins = int(self._ends[case - 1]) if case else 0
            ends = int(self._ends[case])
            runs = range(max(start, begins) - begins, min(stop, ends) - begins)
            parts.append((case, self.jobs[case], runs))
        return Chunk(number, self.seed, self.curves, parts)


def _work(job: Job) -> float:
    """Very roughly what one run costs, in people × steps of the plain lattice."""
    epidemic, method, steps, _, _, options, *_ = job.request
    entry = METHODS[method]
    rows = 400 if steps == "end" else steps * epidemic.substeps + 1
    if not entry.individuals:
        return rows * (1e5 + entry.spatial * 2e3 * epidemic.population)
    in_python = "agent_class" in options and needs_objects(shares_of(options["agent_class"]))
    slower = 200 if in_python else 10 if options or epidemic.kernel else 1
    return rows * (epidemic.grid.slots + 5000) * slower


def _in_case(case: Case, error: InputError) -> InputError:
    return InputError(f"in the case {brief(label(case), 80)}: {error}")


# What a worker does: a chunk of runs in, a table out. It touches no disk.

OUTCOMES = ("peak", "peak_step", "final_size", "distance")
_FIELDS = [
    *((name, pa.int64()) for name in ("case", "run", "seed")),
    *((name, pa.float64()) for name in OUTCOMES),
    ("error", pa.string()),
    ("over", pa.bool_()),
    ("note", pa.string()),
    ("attack_rate", pa.float64()),
    ("so_far", pa.string()),
]


@lru_cache(8)
def _baseline(epidemic: Epidemic, method: str, steps: Length, options: tuple[Any, ...]) -> Array:
    request = Request(epidemic, method, steps, options=dict(options), only_rows=True)
    return run(request).columns[epidemic.table.prevalence][0]


def _rows(job: Job, runs: range, curves: bool) -> list[dict[str, Any]]:
    """A row of the table for each of these runs."""
    request = job.request._replace(first_run=runs.start, runs=len(runs))
    epidemic = request.epidemic
    prevalence = epidemic.table.prevalence

    def baseline(steps: Length) -> Array:
        assert job.baseline is not None
        return _baseline(epidemic, job.baseline.method, steps, tuple(job.baseline.options.items()))

    if job.baseline and request.steps == "end":  # it waits for the baseline, as in `compare`
        request = request._replace(at_least=len(baseline("end")) - 1)
    results = run(request)
    columns = {name: values for name, values in results.columns.items() if name != "Seed"}
    outcomes = outcomes_of(epidemic, columns)
    if job.baseline:
        # Runs of many lengths share a few baselines, each twice as long as the last.
        enough = 2 ** results.steps.bit_length() if request.steps == "end" else request.steps
        theirs = baseline(enough)[: results.steps + 1]
        columns[f"Baseline{prevalence}"] = np.broadcast_to(theirs, (len(runs), len(theirs)))
        outcomes["distance"] = area_between(columns[prevalence], theirs, epidemic.population)
    notes = [*job.notes, *(each for each in results.notes if as_note(each).subject == "outcomes")]
    numeric = {
        n: a for n, a in columns.items() if curves and a.dtype.kind in "biuf" and a.ndim == 2
    }
    rows = []
    for i in range(len(runs)):
        numbers = {name: float(values[i]) for name, values in outcomes.items()}
        to_come = {name: values[i] for name, values in results.to_come.items()}
        row = {
            "over": bool(results.over[i]),
            "note": "; ".join(notes) or None,
            "so_far": ", ".join(still_open(to_come, numbers)),
        }
        rows.append(numbers | row | {f"curve.{n}": a[i].astype(float) for n, a in numeric.items()})
    return rows


def _rows_or_errors(job: Job, runs: range, curves: bool) -> list[dict[str, Any]]:
    """Runs that go ahead are made together. One by one, only the runs with a fault fail."""
    if len(runs) == 1 or (job.request.steps != "end" and runs_ahead(job.request)):
        try:
            return _rows(job, runs, curves)
        except Exception as error:
            if len(runs) == 1:
                return [{"error": " ".join(f"{type(error).__name__}: {error}".split())[:500]}]
    return [_rows_or_errors(job, range(number, number + 1), curves)[0] for number in runs]


def run_chunk(chunk: Chunk) -> pa.Table:
    rows = [
        {"case": case, "run": number, "seed": run_seed(chunk.seed, number), **row}
        for case, job, runs in chunk.parts
        for number, row in zip(runs, _rows_or_errors(job, runs, chunk.curves), strict=True)
    ]
    fields = dict(_FIELDS)
    for name in dict.fromkeys(name for row in rows for name in row if name not in fields):
        fields[name] = pa.list_(pa.float64()) if name.startswith("curve.") else pa.float64()
    return pa.Table.from_pylist(rows, pa.schema(fields))
