"""Properties of seeded epidemics that cross the features: diseases, starts, groups, places,
networks, interventions, formulas, agents and policies.

Each test holds the rows or a summary to something independent. `CROSSINGS=2000 pytest
tests/test_crossings.py` tries more of them.
"""

import copy
import math
import os
from datetime import date, timedelta
from random import Random

import mesa
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mesa_sir import (
    ComparisonModel,
    Epidemic,
    Introduce,
    Person,
    Quarantine,
    ReduceTransmission,
    Seasons,
    SelfIsolation,
    SIRModel,
    Vaccinate,
    VaryTransmission,
    compare_policies,
    ensemble,
    explain,
    infections_averted,
    load_sweep,
    simulate,
    sweep,
)
from mesa_sir.run import model_of
from tests.crossings import (
    CONDITIONS,
    PARAMETERS,
    START,
    FastWary,
    Turnover,
    Visits,
    Wary,
    any_method,
    crossing,
    own_rules,
    reacting,
    with_formulas,
)
from tests.support import run


def seeds(usual):
    return pytest.mark.parametrize("seed", range(int(os.environ.get("CROSSINGS", 0))) or usual)


each_crossing = seeds(range(7))  # one for each disease
two_crossings = seeds([10, 11])  # a lattice and a network


def outside_events(epidemic):
    return [each for each in epidemic.interventions if isinstance(each, Introduce | Seasons)]


@each_crossing
def test_the_rows_and_tables_of_a_run_agree(seed):
    epidemic = crossing(seed)
    model = SIRModel(epidemic, record_transmissions=True, rng=seed)
    lattice = run(model, 40)
    assert lattice.equals(simulate(epidemic, steps=40, rng=seed))  # which runs ahead
    method = Random(seed).choice(["ode", "mean-field", "gillespie", "chain-binomial", "kinetic"])
    method = "ode" if method == "kinetic" and epidemic.network else method
    for rows in (lattice, simulate(epidemic, method, 40, seed)):
        states = [state.column for state in epidemic.states]
        np.testing.assert_allclose(rows[states].sum(axis=1), epidemic.population)
        assert rows.Recovered[0] == pytest.approx(epidemic.recovered)
        for state in states if epidemic.groups else ():
            np.testing.assert_allclose(rows[f"{state}_young"] + rows[f"{state}_old"], rows[state])
    in_the_tree = np.bincount(model.transmissions.Step, minlength=41)
    assert list(in_the_tree[1:]) == list(lattice.NewInfections[1:])


@each_crossing
@pytest.mark.parametrize("method", ["lattice", "ode", "any other"])
def test_a_formula_that_keeps_its_value_gives_the_rows_of_that_number(seed, method):
    pick = Random(seed).choice
    if method == "any other":
        method = pick(["mean-field", "power", "chain-binomial", "kinetic", "stochastic-ca"])
    plain = crossing(seed)
    is_uneven = plain.motion != "collide" or plain.landscape or plain.local_density
    if (method == "stochastic-ca" and is_uneven) or (method == "kinetic" and plain.network):
        method = "mean-field"
    live = with_formulas(plain, pick(["t", "Susceptible", "new(Recovered, 3)", "NewInfections"]))
    ours, expected = (ensemble(each, method, 40, seed, runs=2) for each in (live, plain))
    np.testing.assert_allclose(ours.mean(), expected.mean(), rtol=1e-6, atol=1e-6)
    effective = [each.effective_reproduction_number[1:] for each in (ours, expected)]
    np.testing.assert_allclose(*effective, rtol=1e-6)


@each_crossing
@pytest.mark.parametrize("method", ["lattice", "ode"])
def test_a_measure_that_does_nothing_averts_nothing(seed, method):
    epidemic = crossing(seed)
    idle = [Vaccinate(0), Vaccinate(0.5, at_step=99), Quarantine(0), ReduceTransmission(1)]
    measures = [Random(seed).choice(idle), *outside_events(epidemic)]
    averted = infections_averted(epidemic, method, 40, seed, runs=3, interventions=measures)
    assert averted.mean == pytest.approx(0, abs=1e-4) and averted.without > 0


@each_crossing
def test_derived_epidemics_differ_only_as_intended(seed):
    epidemic = crossing(seed).replace(substeps=1)
    control = epidemic.replace(interventions=outside_events(epidemic))
    if control != epidemic:
        expected = ensemble(control, "ode", 30).outcomes().final_size[0]
        assert infections_averted(epidemic, "ode", 30).without == pytest.approx(expected)
    curves = explain(epidemic, 30, seed, runs=2, remedies=False).curves
    assert curves.iloc[0].to_numpy() == pytest.approx(curves.ode[0])
    lattice = ensemble(epidemic, steps=30, rng=seed, runs=2).prevalence.mean(axis=0)
    np.testing.assert_allclose(curves.iloc[:, -1], lattice)


@each_crossing
@pytest.mark.parametrize("method", ["ode", "euler", "power", "mean-field"])
def test_r0_and_the_doubling_time_agree_with_the_early_growth(seed, method):
    """Among so many people that the susceptibles do not run out."""
    small = crossing(seed)
    options = {}
    if method in ("euler", "power"):
        options["time_step"] = Random(seed).choice([None, 1, 0.25])
    many = 10**12
    initial = {name: n if name == "Variant" else n * many for name, n in small.initial.items()}
    initial.pop("Hospital", None)
    epidemic = Epidemic(
        **{name: getattr(small, name) for name in ("disease", "groups", "substeps")},
        identification=small.identification,
        infection_probability=small.infection_probability,
        susceptible=small.susceptible * many,
        infected=1,
        initial=initial,
    )
    doubling_time = ensemble(epidemic, method, 0, **options).doubling_time
    runs = ensemble(epidemic, method, int(min(90, 35 * doubling_time)), **options)
    growth = math.log(runs.prevalence[0, -1] / runs.prevalence[0, -7]) / 6
    if runs.reproduction_number > 1.3:
        assert growth == pytest.approx(math.log(2) / runs.doubling_time, rel=0.01)
    elif runs.reproduction_number < 0.9:
        assert growth < 0 and runs.doubling_time == math.inf
    assert runs.effective_reproduction_number[0] == pytest.approx(runs.reproduction_number)


@seeds(range(3, 7))
@pytest.mark.parametrize("method", ["lattice", "ode"])
def test_the_end_agrees_with_a_very_long_run(seed, method):
    epidemic = with_formulas(crossing(seed), "Infected") if seed % 3 == 2 else crossing(seed)
    ended = ensemble(epidemic, method, "end", seed, runs=2)
    long = ensemble(epidemic, method, ended.steps + 400, seed, runs=2)
    assert not (ended.unfinished or ended.so_far) and ended.died_out == long.died_out
    # The equations leave half a case, which causes a few more if R is just below 1.
    slack = 0 if method == "lattice" else 0.01 * epidemic.population
    first, second = (each.outcomes().final_size.to_numpy() for each in (ended, long))
    np.testing.assert_allclose(first, second, atol=slack)


@each_crossing
def test_a_number_that_is_not_marked_does_not_change(seed):
    epidemic = crossing(seed)
    final = ensemble(epidemic, "ode", "end").outcomes().iloc[0]
    for steps in (10, 30, 60, 120):
        early = ensemble(epidemic, "ode", steps)
        outcomes = early.outcomes().iloc[0]
        for name in {"peak", "final_size", "final_Dead"} & set(final.index) - set(early.so_far):
            assert final[name] - outcomes[name] <= max(0.5, 0.001 * outcomes[name]), (name, steps)


@each_crossing
def test_a_run_died_out_just_if_it_spared_most_of_those_at_risk(seed):
    epidemic = crossing(seed)
    runs = ensemble(epidemic, "lattice", "end", seed, runs=6)
    sizes = runs.outcomes().final_size.to_numpy()
    everyone = epidemic.population
    first = runs["Susceptible"]
    assert not np.array(runs.minor)[sizes > 0.1 * everyone].any()
    assert np.array(runs.minor)[sizes < 0.1 * first.min(axis=1)].all()


@each_crossing
@pytest.mark.parametrize("method", ["lattice", "gillespie", "ode"])
def test_policies_are_their_ensembles_and_every_infection_is_an_entry(seed, method):
    epidemic = crossing(seed)
    added = Vaccinate(0.3, at_step=4, into="Jabbed", name="Jabs")
    entered = [epidemic.table.state(state).column for state in epidemic.table.entered]
    if epidemic.table.first_contagious.column not in entered:  # imports would skip the latent state
        epidemic = epidemic.with_interventions(
            tuple(i for i in epidemic.interventions if i.is_policy)
        )
    cases = " + ".join(f"total(new({column}))" for column in entered)
    outcomes = {"cases": cases, "jabbed": "final(Jabbed)", "final_size": "final_size"}
    size = {"steps": 40, "runs": 3, "rng": seed}
    policies = {"nothing": [], "jabs": added}
    runs = compare_policies(epidemic, policies, outcomes=outcomes, methods=method, **size).runs
    plain = [
        ensemble(epidemic, method, interventions=[*epidemic.interventions, *more], **size)
        for more in ([], [added])
    ]
    expected = {
        "cases": [each["NewInfections"].sum(axis=1) for each in plain],
        "jabbed": [np.zeros(len(plain[0])), plain[1]["Jabbed"][:, -1]],
        "final_size": [each.outcomes().final_size for each in plain],
    }
    for name, values in expected.items():
        np.testing.assert_allclose(runs[name], np.concatenate(values), rtol=1e-5, err_msg=name)


# Formulas that vary, agents and behaviours


def setting(seed, kind):
    """A reacting epidemic, a method, and the keywords of its model."""
    epidemic = reacting(seed)
    method = any_method(epidemic, seed) if kind == "no individuals" else "lattice"
    return epidemic, method, own_rules(epidemic, seed) if kind == "agents" else {}


each_kind = pytest.mark.parametrize("kind", ["lattice", "agents", "no individuals"])


def disarmed(epidemic, is_chosen):
    """Each chosen intervention gives its place and its name to one that never fires."""
    interventions = [
        Quarantine(0, at_step=99, name=each.name) if is_chosen(each) else each
        for each in epidemic.interventions
    ]
    return epidemic.with_interventions(tuple(interventions))


def assert_same_rows(first, second, tolerance=0):
    assert list(first) == list(second)
    for name in first:
        ours, expected = first[name], second[name]
        if tolerance and name != "Date":
            np.testing.assert_allclose(ours, expected, tolerance, tolerance, err_msg=name)
        else:
            np.testing.assert_array_equal(ours, expected, err_msg=name)


@two_crossings
def test_compiled_agents_with_dotted_keywords_equal_a_python_class_with_those_values(seed):
    epidemic, _, rules = setting(seed, "agents")
    fast = SIRModel(epidemic, record_transmissions=True, rng=seed, **rules)
    given, behaviours = rules.pop("agent_class"), rules.pop("behaviours")
    values = {path.removeprefix("agent_class."): value for path, value in rules.items()}
    shares = {
        each if each is Person else type(each.__name__, (Wary,), values): share
        for each, share in (given if isinstance(given, dict) else {given: 1}).items()
    }
    slow = SIRModel(
        epidemic, agent_class=shares, behaviours=behaviours, record_transmissions=True, rng=seed
    )
    assert_same_rows(run(slow, 15), run(fast, 15))
    assert slow.transmissions.equals(fast.transmissions)
    for name in ("worry", "caught", "source_id", "recoveries", "isolated", "infectiousness"):
        values = [[getattr(each, name, 0) for each in model.agents] for model in (slow, fast)]
        np.testing.assert_array_equal(*values, err_msg=name)


@two_crossings
def test_agents_who_only_watch_change_nothing_and_see_every_infection(seed):
    epidemic = reacting(seed)
    idle = Random(seed).choice([[], [Visits(0)], [SelfIsolation(compliance=0)]])
    model = SIRModel(
        epidemic, agent_class=FastWary, behaviours=idle, record_transmissions=True, rng=seed
    )
    rows = run(model, 30)
    without = simulate(epidemic, steps=30, rng=seed)
    assert_same_rows(rows[list(without)], without)
    tree = model.transmissions.dropna(subset="SourceID")
    caught = np.bincount(tree.AgentID - 1, minlength=epidemic.population)
    np.testing.assert_array_equal(model.people.column("caught"), caught)
    last = tree.drop_duplicates("AgentID", keep="last")
    assert list(model.people.column("source_id")[last.AgentID - 1]) == list(last.SourceID)


@two_crossings
def test_what_agents_do_is_in_the_rows_and_follows_the_links(seed):
    epidemic, _, rules = setting(seed, "agents")
    model = SIRModel(epidemic, record_transmissions=True, rng=seed, **rules)
    rows = run(model, 30)
    assert_same_rows(rows, simulate(epidemic, steps=30, rng=seed, **rules))
    states = [state.column for state in epidemic.states]
    has_turnover = any(isinstance(each, Turnover) for each in rules["behaviours"])
    if not (has_turnover or rules["agent_class.leaving"]):
        assert (rows[states].sum(axis=1) == epidemic.population).all()
    for state in states:
        assert rows[state][30] == sum(person.state == state for person in model.agents)
        if epidemic.groups:
            assert (rows[f"{state}_young"] + rows[f"{state}_old"] == rows[state]).all()
    tree = model.transmissions
    assert len(tree) == rows.NewInfections.sum() + rows[epidemic.table.prevalence][0]
    if epidemic.network and not rules["behaviours"]:
        tree = tree.dropna(subset="SourceID")
        assert epidemic.network.matrix.toarray()[tree.SourceNode, tree.Node].all()


@two_crossings
@pytest.mark.parametrize("kind", ["lattice", "no individuals"])
def test_running_ahead_with_formulas_equals_stepping(seed, kind):
    epidemic, method, _ = setting(seed, kind)
    rows = run(model_of(method)(epidemic, rng=seed), 30).drop(columns="Seed")
    tolerance = 1e-5 if method == "ode" else 1e-9
    assert_same_rows(simulate(epidemic, method, 30, seed).drop(columns="Seed"), rows, tolerance)
    states = [state.column for state in epidemic.states]
    np.testing.assert_allclose(rows[states].sum(axis=1), epidemic.population)
    assert (rows[states] > -1e-6).all(axis=None)


def steps_in_force(intervention, rows):
    """The manual's rules for its column, applied to the rows."""

    def is_met(condition):
        if isinstance(condition, date):
            return rows.Date >= pd.Timestamp(condition)
        if isinstance(condition, str):
            return CONDITIONS[condition](rows)
        return rows.index >= condition

    when = is_met(intervention.when or intervention.at_step or 0)
    until = is_met(intervention.until or math.inf)
    is_one_round = intervention.has_transfer and not intervention.until
    duration = intervention.duration or (1 if is_one_round else math.inf)
    column = [0]
    began = None
    can_fire = True
    for row in rows.index[:-1]:
        if began is not None and (until[row] or row >= began + duration):
            began = None
            can_fire = intervention.repeat
        if can_fire and when[row] and not until[row]:
            began = row
            can_fire = False
        column.append(int(began is not None))
    return column


@two_crossings
@each_kind
def test_an_intervention_is_in_force_where_the_rows_say(seed, kind):
    epidemic, method, rules = setting(seed, kind)
    rows = simulate(epidemic, method, 30, seed, **rules)
    for each in epidemic.interventions:
        is_ignored = each.spatial and method not in ("lattice", "kinetic")
        if each.name:
            expected = [0] * 31 if is_ignored else steps_in_force(each, rows)
            assert list(rows[each.name]) == expected, each


@two_crossings
@each_kind
def test_formulas_act_as_tables_of_the_values_that_the_rows_give_them(seed, kind):
    _, method, rules = setting(seed, kind)
    if method == "gillespie":  # which draws other random numbers if a rate is a formula
        method = "ode"
    plain = crossing(seed).replace(parameters=PARAMETERS)
    factor = "0.5 if Infected > limit else 1 / (1 + new(NewInfections, 2) / alarm)"
    live = plain.replace(
        interventions=[*plain.interventions, Vaccinate(doses="3 + 4 * (Infected > limit)", every=1)]
    )
    if Random(seed).choice([0, 1]):
        live = live.replace(infection_probability=f"{plain.infection_probability} * ({factor})")
    else:
        live = live.replace(interventions=[*live.interventions, ReduceTransmission(factor)])
    rows = simulate(live, method, 30, seed, **rules)
    factors = 1 / (1 + rows.NewInfections.rolling(2, 1).sum() / 20)
    tables = [
        Vaccinate(doses=dict(enumerate(3 + 4 * (rows.Infected > 15)))),
        VaryTransmission(dict(enumerate(factors.mask(rows.Infected > 15, 0.5)))),
    ]
    tabled = plain.replace(interventions=[*plain.interventions, *tables])
    assert_same_rows(rows, simulate(tabled, method, 30, seed, **rules), 1e-4)


@two_crossings
@each_kind
def test_nobody_is_infected_while_a_formula_of_the_disease_is_zero(seed, kind):
    epidemic, method, rules = setting(seed, kind)
    condition = Random(seed).choice(list(CONDITIONS))
    disease = epidemic.disease
    routes = [each.replace(factor=f"0 if {condition} else 1") for each in disease.infections]
    epidemic = epidemic.replace(disease=disease.replace(infections=routes))
    epidemic = disarmed(epidemic, lambda each: isinstance(each, Introduce))
    if rules:
        rules |= {"agent_class.whim": 0.0, "behaviours": Visits()}
    rows = simulate(epidemic, method, 30, seed, **rules)
    as_read = rows.assign(Rule=rows.Rule.shift(-1))  # in a rate, a name means the step in progress
    is_closed = np.asarray(CONDITIONS[condition](as_read))[:-1]
    np.testing.assert_allclose(rows.NewInfections[1:][is_closed], 0, atol=1e-9)


@two_crossings
def test_a_comparison_in_batch_run_has_the_rows_of_both_methods(seed):
    epidemic, _, rules = setting(seed, "agents")
    against = any_method(epidemic, seed)
    keywords = {"epidemic": epidemic, "against": against, "seed": seed, **rules}
    axes = {name: [value] for name, value in keywords.items()}
    options = {"max_steps": 15, "data_collection_period": 1, "display_progress": False}
    with pytest.warns(match="unlike things"):
        rows = pd.DataFrame(mesa.batch_run(ComparisonModel, axes, **options))
    contagious = epidemic.table.prevalence
    lattice = simulate(epidemic, steps=len(rows) - 1, rng=seed, **rules)
    baseline = simulate(epidemic, against, len(rows) - 1, seed)
    assert_same_rows(rows[list(lattice)], lattice)
    np.testing.assert_allclose(rows[f"Baseline{contagious}"], baseline[contagious], 1e-5, 1e-5)


@two_crossings
@each_kind
def test_a_checkpoint_continues_and_branches_as_the_unbroken_run(seed, kind, tmp_path):
    pick = Random(f"checkpoint {seed}").choice
    epidemic, method, rules = setting(seed, kind)
    is_own = any(isinstance(each, Visits | Turnover) for each in rules.get("behaviours", ()))
    code = {"behaviours": rules["behaviours"]} if is_own else {}
    late = Quarantine("0.4 * (Infected > limit)", when="Infected > limit / 2", duration=5)
    events = [
        (pick([0, 3, 9]), pick([lambda m: m.reset_rng(seed + 1), lambda m: m.intervene(late)])),
        (pick([0, 1, 6]), pick([lambda m: m.reset_rng(seed + 2), lambda m: None])),
        (pick([0, 4]), lambda m: None),
    ]
    unbroken, resumed = (model_of(method)(epidemic, rng=seed, **rules) for _ in range(2))
    for steps, event in events:
        run(unbroken, steps)
        run(resumed, steps)
        if pick([0, 0, 0, 1]):
            resumed = copy.deepcopy(resumed)
        else:
            resumed.save(tmp_path / "checkpoint")
            resumed = type(resumed).load(tmp_path / "checkpoint", **code)
        event(unbroken)
        event(resumed)
    assert_same_rows(run(resumed, 12), run(unbroken, 12))
    logs = [each.intervention_log.drop(columns="people") for each in (resumed, unbroken)]
    pd.testing.assert_frame_equal(*logs)


# Policies and sweeps

OUTCOMES = {
    "cost": "final(Recovered) + alarm * total(Rule)",
    "worst": "peak(new(NewInfections, 4)) / N",
    "busy": "total(Infected > limit)",
    "spells": "total(new(Rule))",
    "first": "peak_step(Masks)",
    "visits": "final(Visits)",
    "cases": "total(NewInfections)",
}


def outcomes_from(rows, alarm, limit, people):
    return [
        rows.Recovered.iloc[-1] + alarm * rows.Rule.sum(),
        rows.NewInfections.rolling(4, 1).sum().max() / people,
        (rows.Infected > limit).sum(),
        (rows.Rule.diff() == 1).sum(),
        rows.Masks.idxmax() if "Masks" in rows else 0,
        rows.Visits.iloc[-1] if "Visits" in rows else 0,
        rows.NewInfections.sum(),
    ]


@two_crossings
def test_each_run_of_a_policy_is_a_plain_run_with_its_draws(seed):
    pick = Random(f"policies {seed}").choice
    epidemic, _, rules = setting(seed, "agents")
    masks = ReduceTransmission(0.5, when="Infected > 2 * limit", duration=8, name="Masks")
    policies = {
        "masks": {"interventions": [masks]},
        "strict": {"parameters.limit": 6},
        "visits": {"behaviours": Visits()},
        "agents": {name: value for name, value in rules.items() if name != "agent_class.fear"},
    }
    ranges = {
        "parameters.alarm": stats.lognorm(0.3, scale=20),
        "interventions.Masks.factor": (0.1, 0.6),
        "agent_class.fear": (0.2, 0.9),
    }
    if epidemic.network:
        policies["ring"] = {"network": nx.cycle_graph(epidemic.population)}
    uncertain = {name: values for name, values in ranges.items() if pick([0, 1])}
    methods = ["lattice", any_method(epidemic, seed)]
    lasts = any(each.repeat or each.until for each in epidemic.interventions)
    is_slow = methods[1] not in ("gillespie", "chain-binomial")  # to find an equation's end
    steps = 20 if lasts or is_slow or rules["agent_class.whim"] or rules["behaviours"] else "end"
    size = {"steps": steps, "runs": 2, "rng": seed, "workers": 1}
    runs = compare_policies(
        epidemic, policies, outcomes=OUTCOMES, uncertain=uncertain, methods=methods, **size
    ).runs
    assert set(runs.method[runs.policy == "agents"]) == {"lattice"}
    assert (runs.groupby("run")[["seed", *uncertain]].nunique() == 1).all(axis=None)
    for row in runs.to_dict("records"):
        policy = row["policy"]
        limit = 6 if policy == "strict" else 15
        parameters = {"alarm": row.get("parameters.alarm", 20), "limit": limit}
        keywords = {"parameters": parameters}
        if policy == "masks":
            drawn = masks.replace(factor=row.get("interventions.Masks.factor", 0.5))
            keywords["interventions"] = [*epidemic.interventions, drawn]
        if policy == "agents":
            keywords |= rules | {"agent_class.fear": row.get("agent_class.fear", 0.0)}
        if policy in ("visits", "ring"):
            keywords |= policies[policy]
        rows = simulate(epidemic, row["method"], steps, row["seed"], **keywords)
        expected = outcomes_from(rows, **parameters, people=epidemic.population)
        assert [row[name] for name in OUTCOMES] == pytest.approx(expected, rel=1e-5), row


@two_crossings
def test_each_run_of_a_sweep_is_a_plain_run_with_its_values(seed, tmp_path):
    epidemic, _, rules = setting(seed, "agents")
    del rules["agent_class.fear"]
    axes = {"agent_class.fear": [0, 0.8], "parameters.limit": [6, 30]}
    steps = START + timedelta(15) if epidemic.start_date else 15
    options = {"runs": 1, "steps": steps, "rng": seed, "workers": 1, "out": tmp_path, **rules}
    table = sweep(epidemic, axes, **options)
    assert table.equals(sweep(epidemic, axes, **options))  # which resumes
    curves = load_sweep(tmp_path, curves=True)
    for row in table.to_dict("records"):
        changed = epidemic.replace(parameters={"limit": row["parameters.limit"]})
        fear = {"agent_class.fear": row["agent_class.fear"]}
        rows = simulate(changed, "lattice", 15, row["seed"], **rules, **fear).drop(columns="Seed")
        assert_same_rows(curves[curves.case == row["case"]][list(rows)], rows)
        assert row["peak"] == rows[epidemic.table.prevalence].max()


@two_crossings
@each_kind
def test_infections_averted_are_the_difference_of_two_ensembles(seed, kind):
    epidemic, method, rules = setting(seed, kind)
    epidemic = epidemic.with_interventions((*epidemic.interventions, Quarantine(0.5, at_step=4)))
    treated, control = (
        ensemble(each, method, 20, seed, runs=2, **rules).outcomes().final_size.mean()
        for each in (epidemic, disarmed(epidemic, lambda each: each.is_policy))
    )
    averted = infections_averted(epidemic, method, 20, seed, runs=2, **rules)
    assert (averted.without, averted.mean) == pytest.approx((control, control - treated), abs=1e-3)
