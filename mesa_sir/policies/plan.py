"""From policies, methods and uncertain parameters to the plan of a sweep."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from mesa_sir.agent import Person
from mesa_sir.behaviours import is_behaviour
from mesa_sir.epidemic.epidemic import STRENGTHS, Epidemic
from mesa_sir.epidemic.formulas import Formula
from mesa_sir.epidemic.intervention_base import Intervention
from mesa_sir.epidemic.paths import head_of
from mesa_sir.errors import InputError, brief, prefixed
from mesa_sir.methods import METHODS, Scheme, method_label, share_out
from mesa_sir.notes import Note, individual_rules, regional_interventions, settings_left_out
from mesa_sir.support.display import with_and
from mesa_sir.support.settings import distinct_names, several
from mesa_sir.sweeps.designs import MOST_CASES, Case, RandomSample
from mesa_sir.sweeps.identity import identity, label
from mesa_sir.sweeps.jobs import RUN_KEYS, Job, Setup
from mesa_sir.sweeps.plan import Plan, require_few_runs

Policy = Intervention | Sequence[Intervention] | Mapping[str, Any] | None
"""Interventions to add, or keywords to change."""
Policies = Mapping[str, Policy] | Iterable[tuple[str, Policy]]
MOST_POLICIES = 100
_FOR_ALL = (*RUN_KEYS, "seed", "rng", "runs")
_NUMERICAL = {"substeps", *Scheme.model_fields}
"""A method that has no use for these settings can still run a policy that gives them."""


class Cell(NamedTuple):
    """One policy by one method."""

    policy: str
    method: str
    jobs: list[Job]
    """One for each draw. There are none if the method cannot run the policy."""
    why_not: str = ""
    is_refused: bool = False
    """Whether the cause is a refused setting, and not something that the method leaves out."""


def labels_of(cells: Iterable[Cell]) -> dict[str, str]:
    """Each method's name in words. Only some of the policies may have a network."""
    labels: dict[str, dict[str, None]] = {}
    for cell in cells:
        own = labels.setdefault(cell.method, {})
        own |= {method_label(cell.method, job.request.epidemic): None for job in cell.jobs[:1]}
    return {method: " or ".join(own) or METHODS[method].label for method, own in labels.items()}


def read_policies(policies: object) -> dict[str, Policy]:
    pairs = list(policies.items() if isinstance(policies, Mapping) else several(policies))
    if not all(isinstance(pair, tuple) and len(pair) == 2 for pair in pairs) or len(pairs) < 2:
        raise InputError(
            f"policies={brief(policies)}: give two or more by name, as in "
            '{"nothing": [], "masks": [ReduceTransmission(0.5)]}'
        )
    if len(pairs) > MOST_POLICIES:
        raise InputError(f"{len(pairs):,} policies pass the limit of {MOST_POLICIES}; use a sweep")
    return distinct_names("policy", pairs)


def _keywords_of(policy: Policy) -> dict[str, Any]:
    if isinstance(policy, Mapping) and "kind" not in policy:
        return {str(key): value for key, value in policy.items()}
    for each in several(policy):
        if isinstance(each, Epidemic):
            raise InputError("it is a whole Epidemic; give a dict of the keywords that differ")
        if isinstance(each, type) and issubclass(each, Person):
            raise InputError(f'{label(each)} is not an intervention; write {{"agent_class": …}}')
        if not isinstance(each, type) and is_behaviour(each):
            raise InputError(f'{label(each)} is not an intervention; write {{"behaviours": …}}')
    return {"interventions": policy}


def _under(base: Setup, policy: Policy) -> Setup:
    keywords = _keywords_of(policy)
    _check_keywords(base, keywords)
    added = several(keywords.pop("interventions", None))
    return base.changed(keywords | {"interventions": (*base.epidemic.interventions, *added)})


def _check_keywords(base: Setup, keywords: Mapping[str, object]) -> None:
    for key in keywords.keys() & set(_FOR_ALL):
        raise InputError(f"{key} is the same for all policies and draws; give it outside them")
    base.check_axes(keywords)


def cells_of(
    base: Setup,
    policies: Mapping[str, Policy],
    methods: Sequence[str],
    uncertain: RandomSample | None,
) -> tuple[list[Cell], list[Case]]:
    """The cells, and the draws that they share."""
    share_out(base.options, *methods)
    setups = {}
    for name, policy in policies.items():
        with prefixed(f"the policy {name!r}"):
            setups[name] = _under(base, policy)
    draws: list[Case] = [{}]
    axes: dict[str, list[str]] = {name: [] for name in policies}
    if uncertain:
        if (jobs := len(policies) * len(methods) * uncertain.samples) > MOST_CASES:
            raise InputError(
                f"with uncertain parameters, {jobs:,} runs pass the limit of {MOST_CASES:,}; "
                "give fewer runs, policies or methods"
            )
        _check_keywords(base, uncertain.axes)
        owners = {axis: _policies_with(axis, uncertain, setups) for axis in uncertain.axes}
        axes = {name: [axis for axis in owners if name in owners[axis]] for name in policies}
        draws = uncertain.cases(base.seed, lambda a, x: setups[owners[a][0]].is_whole(a, x))
    cells = []
    for name, setup in setups.items():
        with prefixed(f"the policy {name!r}"):
            drawn = [setup.changed({axis: draw[axis] for axis in axes[name]}) for draw in draws]
            own = [_cell(name, method, base, setup, drawn) for method in methods]
            if any(cell.is_refused for cell in own):
                _require_some(own)
        cells += own
    for method in methods:
        with prefixed(f"the {METHODS[method].label} can run no policy"):
            _require_some([cell for cell in cells if cell.method == method])
    return cells, draws


def _require_some(cells: list[Cell]) -> None:
    if not any(cell.jobs for cell in cells):
        refused = [cell for cell in cells if cell.is_refused]
        raise InputError((refused or cells)[0].why_not)


def _policies_with(axis: str, uncertain: RandomSample, setups: dict[str, Setup]) -> list[str]:
    """The policies that have an uncertain parameter. A path may lead into only some of them."""
    middle = uncertain.middle(axis)
    values = {}
    for name, setup in setups.items():
        value = setup.epidemic.strength if axis in STRENGTHS else _value_of(setup, axis)
        refusal = setup.refusal(axis, middle)
        if value is not None or "." not in axis or not refusal or setup.is_whole(axis, middle):
            uncertain.require_possible(axis, setup.is_whole, setup.refusal)
            values[name] = identity(value)
    if not values:
        raise InputError(f"no policy has the uncertain {axis}: {refusal}")
    first, *others = values
    for name in (name for name in others if values[name] != values[first]):
        raise InputError(
            f"the policies {first!r} and {name!r} differ in what the uncertain {axis} would draw "
            "for both; let them differ by an intervention, or by a parameter in a formula"
        )
    return list(values)


def _value_of(setup: Setup, axis: str) -> object:
    try:
        return setup.value_of(axis)
    except InputError:
        return None


def _cell(policy: str, method: str, base: Setup, setup: Setup, drawn: list[Setup]) -> Cell:
    name = method_label(method, setup.epidemic)
    if things := _left_out(base, setup, method):
        return Cell(policy, method, [], f"the {name} leaves out {with_and(things)}")
    jobs = []
    for number, each in enumerate(drawn):
        draw = f", draw {number}" * (len(drawn) > 1)
        try:
            job = each.changed({"method": method}).job().checked()
        except InputError as error:
            return Cell(policy, method, [], f"in the {name}{draw}, {error}", is_refused=True)
        title = f"the policy {policy!r}, in the {name}{draw}"
        jobs.append(job.from_run(number)._replace(title=title))
    return Cell(policy, method, jobs)


def _left_out(base: Setup, setup: Setup, method: str) -> list[str]:
    """What a policy changes that the method cannot represent."""

    def differs(name: str) -> bool:
        return identity(base.value_of(name)) != identity(setup.value_of(name))

    changed = {head_of(name) for name in (*base.options, *setup.options) if differs(name)}
    things = []
    for each in (base, setup):
        options = {name: value for name, value in each.options.items() if head_of(name) in changed}
        things += individual_rules(options, method)
    things += [name for name in base.own if name in changed and name not in METHODS[method].options]
    things += filter(differs, sorted(settings_left_out(method) - _NUMERICAL))
    networks = base.epidemic.network, setup.epidemic.network
    has_same_degree = math.isclose(base.epidemic.contacts, setup.epidemic.contacts, rel_tol=0.01)
    if networks[0] != networks[1] and has_same_degree and not METHODS[method].individuals:
        things.append("who is linked to whom")
    regional = [{i for i in each.epidemic.interventions if i.spatial} for each in (base, setup)]
    things += regional_interventions(regional[0] ^ regional[1], method)
    return list(dict.fromkeys(things))


def on_a_fixed_strength(base: Setup, policies: Mapping[str, Policy], draw: Case) -> list[str]:
    """A note on the policies under which α is adjusted to keep the given R0 or rate."""
    base = base.changed({axis: value for axis, value in draw.items() if axis in STRENGTHS})
    given, value = base.epidemic.strength
    names = []
    for name, policy in policies.items():
        own = _under(base, policy).epidemic
        alphas = own.infection_probability, base.epidemic.infection_probability
        is_redefined = isinstance(value, Formula) and own.parameters != base.epidemic.parameters
        is_kept = own.strength == (given, value) and not is_redefined
        if is_kept and not math.isclose(*alphas, rel_tol=0.01):
            names.append(repr(name))
    fact = f"the infection probability is adjusted to keep the given {given} under"
    remedy = "give infection_probability in its place"
    return [Note(fact, "outcomes", names, "the effect may be hidden", remedy)] if names else []


def usual_outcomes(cells: Iterable[Cell]) -> dict[str, Formula]:
    """The default outcomes: the final size, the peaks, the final count of each state in which cases
    end, and the steps of each named intervention."""
    epidemics = [cell.jobs[0].request.epidemic for cell in cells if cell.jobs]
    outcomes = {"final_size": "final_size", "peak": "peak"}

    def add(summary: str, column: str) -> None:
        name = column if column.isidentifier() else f"count({column!r})"
        outcomes[f"{summary}_{column}"] = f"{summary}({name})"

    for table in (epidemic.table for epidemic in epidemics):
        for state in table.endings:
            if table.leads_to[list(table.ill), state].any():
                add("final", state.column)
        for column in table.columns(table.ill - table.carriers):
            add("peak", column)
    for intervention in (each for epidemic in epidemics for each in epidemic.interventions):
        if intervention.name and intervention.is_policy:
            add("total", intervention.name)
    return outcomes


def plan_of_cells(
    base: Setup,
    cells: list[Cell],
    draws: list[Case],
    *,
    runs: int,
    outcomes: Mapping[str, Formula],
    curves: bool,
) -> Plan:
    """With several draws, each is a case of one run."""
    jobs = [job for cell in cells for job in cell.jobs]
    rows = [
        {"policy": cell.policy, "method": str(cell.method), "draw": number, **draws[number]}
        for cell in cells
        for number in range(len(cell.jobs))
    ]
    require_few_runs(len(cells) * runs)
    for cell in filter(lambda cell: curves and cell.jobs, cells):
        cell.jobs[0].request._replace(runs=runs).check_size()
    names = {name: list(dict.fromkeys(row[name] for row in rows)) for name in ("policy", "method")}
    design = {"kind": "policies", "axes": [*names, *draws[0]], **names}
    runs //= len(draws)
    parameters = pd.DataFrame(rows).drop(columns=[] if draws[0] else "draw")
    return Plan(base, jobs, parameters, design, runs=runs, outcomes=outcomes, curves=curves)
