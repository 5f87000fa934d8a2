"""A sweep, checked and cut into chunks of runs. The chunks depend only on the sweep."""

import os
from collections.abc import Collection, Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mesa_sir.epidemic.epidemic import STRENGTHS
from mesa_sir.epidemic.formulas import Formula
from mesa_sir.epidemic.paths import head_of
from mesa_sir.errors import InputError, brief, prefixed
from mesa_sir.methods import METHODS, OPTIONS, share_out
from mesa_sir.registry import needs_objects, shares_of
from mesa_sir.sweeps.designs import Case, Design, LatinHypercube
from mesa_sir.sweeps.identity import digest, identity, label, labels
from mesa_sir.sweeps.jobs import Job, Setup, with_outcomes
from mesa_sir.sweeps.own_outcomes import STANDARD
from mesa_sir.sweeps.rows import CURVE, DETAILS, FIELDS, Chunk

FIXED_R0 = (
    "every case has the given R0, so the infection probability makes up for what the axes change; "
    "give infection_probability instead of R0 to see their effect"
)
FEW_SEEDS = (
    "all draws share the seeds of their few runs, so their spread leaves out most of the "
    "stochastic variation; give paired=False, or runs=10 or more"
)
MOST_RUNS = 10**8
_LONGEST_CHUNK = 200  # runs
_CHUNK_WORK = 4e8  # people × steps, which is about half a second


class Plan:
    def __init__(
        self,
        base: Setup,
        jobs: list[Job],
        parameters: pd.DataFrame,
        design: dict[str, Any],
        *,
        runs: int,
        outcomes: Mapping[str, Formula],
        curves: bool,
    ) -> None:
        """`parameters` has a row for each job, and `design` describes them for the manifest."""
        self.of_policies = design["kind"] == "policies"
        self.jobs = with_outcomes(jobs, outcomes)
        self.parameters = parameters
        self.seed = base.seed
        self.curves = curves
        self._check_names(outcomes)
        counts = [runs if METHODS[job.request.method].stochastic else 1 for job in jobs]
        self._ends = np.cumsum(counts)
        self.runs = int(self._ends[-1])
        self.chunk_size = int(np.clip(_CHUNK_WORK / max(map(_work, jobs)), 1, _LONGEST_CHUNK))
        self.description = {
            "design": design,
            "epidemic": identity(base.epidemic),
            "settings": identity(dict(sorted(base.settings.items()))),
            "runs_per_case": runs,
            "cases": len(jobs),
            "seed": base.seed,
            "curves": curves,
            "digest": digest([job.identity() for job in jobs]),
            "outcomes": dict(outcomes) or None,
        }

    def _check_names(self, outcomes: Collection[str]) -> None:
        """An outcome may replace a standard one, and no other column."""
        taken = {*FIELDS, *DETAILS, *self.parameters, "Step", "Date"} - set(STANDARD)
        if self.curves and outcomes and not self.of_policies:
            taken.update(self.curve_names())
        for name in outcomes:
            if name in taken or name.startswith(CURVE):
                raise InputError(f"the outcome {name!r} has the name of another column; rename it")

    def curve_names(self) -> list[str]:
        """The columns that some of the runs have."""
        names = (name for job in self.jobs for name in job.columns)
        entries = (f"new({column})" for job in self.jobs for column in job.request.entries)
        return list(dict.fromkeys([*names, *entries]))

    def chunk(self, number: int, size: int) -> Chunk:
        start = number * size
        stop = min((number + 1) * size, self.runs)
        first, last = np.searchsorted(self._ends, (start, stop - 1), "right")
        parts = []
        for case in range(first, last + 1):
            begins = int(self._ends[case - 1]) if case else 0
            ends = int(self._ends[case])
            parts.append((case, range(max(start, begins) - begins, min(stop, ends) - begins)))
        return self.chunk_of(*parts)

    def chunk_of(self, *parts: tuple[int, range]) -> Chunk:
        """The chunk that holds these runs of these cases."""
        jobs = [(case, self.jobs[case], runs) for case, runs in parts]
        return Chunk(jobs, self.curves, self.of_policies)


def _work(job: Job) -> float:
    """Very roughly what one run costs, in people × steps of the plain lattice."""
    epidemic, method, steps, _, _, options, *_ = job.request
    entry = METHODS[method]
    rows = 400 if steps == "end" else steps * epidemic.substeps + 1
    if not entry.individuals:
        return rows * (1e5 + entry.spatial * 2e3 * epidemic.population)
    in_python = "agent_class" in options and needs_objects(shares_of(options["agent_class"]))
    slower = 200 if in_python else 10 if options or epidemic.contact_rule.most_draws else 1
    return rows * (epidemic.grid.slots + 5000) * slower


def require_few_runs(runs: int) -> None:
    if runs > MOST_RUNS:
        raise InputError(f"{runs:,} runs are past the limit of {MOST_RUNS:,}; give fewer")


# The plan of a design


def plan_of(
    base: Setup,
    design: Design,
    *,
    runs: int,
    outcomes: Mapping[str, Formula],
    curves: bool,
    paired: bool,
) -> Plan:
    if seeds := {"seed", "rng", "runs"} & set(design.axes):
        raise InputError(f"{min(seeds)} cannot be an axis: each case has all the sweep's runs")
    base.check_axes(design.axes)
    for axis in design.axes:
        design.require_possible(axis, base.is_whole, base.refusal)
    cases = design.cases(base.seed, base.is_whole)
    require_few_runs(len(cases) * runs)
    setups = []
    jobs = []
    for case in cases:
        with _in_case(case):
            setups.append(base.changed(case))
            jobs.append(setups[-1].job())
    _refuse_the_unused(base, design, setups, jobs)
    for number, (case, job) in enumerate(zip(cases, jobs, strict=True)):
        with _in_case(case):
            jobs[number] = job.checked().from_run(0 if paired else number * runs)
        if curves and (twice := set(design.axes) & set(job.request.epidemic.table.places)):
            raise InputError(f"the state {min(twice)!r} clashes with that axis; rename it")
    if _r0_hides_the_axes(base, design, jobs):
        jobs = [job.with_note(FIXED_R0) for job in jobs]
    described = design.describe() | ({} if paired else {"paired": False})
    if isinstance(design, LatinHypercube) and paired and runs < 10 and not design.indices:
        jobs = [j.with_note(FEW_SEEDS) if METHODS[j.request.method].stochastic else j for j in jobs]
    parameters = _axes_table(design, cases, setups)
    parameters["method"] = [str(job.request.method) for job in jobs]
    return Plan(base, jobs, parameters, described, runs=runs, outcomes=outcomes, curves=curves)


def _in_case(case: Case) -> AbstractContextManager[None]:
    return prefixed(lambda: f"in the case {brief(label(case), 80)}")


def _refuse_the_unused(base: Setup, design: Design, setups: list[Setup], jobs: list[Job]) -> None:
    if "contacts" in design.axes and all(each.epidemic.size_sets_contacts for each in setups):
        raise InputError("the axis contacts would change nothing: size sets the contacts")
    given = set(map(head_of, [*base.settings, *design.axes])) & set(OPTIONS)
    used = {head_of(name) for job in jobs for side in job.sides for name in side.options}
    methods = {side.method for job in jobs for side in job.sides}
    methods |= {"ode" for job in jobs if not job.baseline}
    for name in given - used:
        share_out({name: setups[-1].settings.get(name)}, *sorted(methods))


def _r0_hides_the_axes(base: Setup, design: Design, jobs: list[Job]) -> bool:
    """Whether α differs between the cases only so that they all keep a given R0."""
    if set(STRENGTHS) & set(design.axes):
        return False
    alphas = {job.request.epidemic.infection_probability for job in jobs}
    return "reproduction_number" in base.epidemic.chosen() and len(alphas) > 1


def _as_read(axis: str, value: object, setup: Setup) -> object:
    """The value to label. A graph has no name, so its `Network` stands for it."""
    if axis != "network" or axis in setup.own or isinstance(value, str):
        return value
    if isinstance(value, Mapping) and value.get("file"):
        return {**value, "file": os.fspath(value["file"])}
    return setup.epidemic.network


def _by_file_name(networks: list[Any]) -> list[Any]:
    """Replace each table {file, weight} by its file's name, if those names tell them apart."""
    tables = (each for each in networks if isinstance(each, Mapping) and "file" in each)
    names = {label(table): Path(table["file"]).name for table in tables}
    if len(set(names.values())) < len(names):
        return networks
    return [names.get(label(each), each) for each in networks]


def _axes_table(design: Design, cases: list[Case], setups: list[Setup]) -> pd.DataFrame:
    table = {}
    for axis in design.axes:
        listed = [
            _as_read(axis, case[axis], setup)
            for case, setup in zip(cases, setups, strict=True)
            if axis in case
        ]
        given = iter(labels(_by_file_name(listed) if axis == "network" else listed))
        values = [
            next(given) if axis in case else label(setup.value_of(axis))
            for case, setup in zip(cases, setups, strict=True)
        ]
        numeric = not any(isinstance(each, str) for each in values)
        table[axis] = values if numeric else list(map(str, values))
    if design.kind == "one-at-a-time":
        table["varied"] = [next(iter(case)) for case in cases]
    return pd.DataFrame(table, range(len(cases)))
