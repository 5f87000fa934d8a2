"""The runs and the table of `compare_policies`, against plain ensembles and closed forms."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mesa_sir import (
    Caution,
    Cordon,
    Disc,
    Epidemic,
    Introduce,
    Person,
    ReduceTransmission,
    SIRModel,
    Vaccinate,
    compare_policies,
    ensemble,
    infections_averted,
    load_sweep,
    simulate,
)
from mesa_sir.sweeps import executor, plan, rows
from tests.formulas.examples import BEDS, LOCKDOWN, TOWN
from tests.support import SMALL, refused

SHUT = TOWN.interventions[0]
OPEN = TOWN.replace(interventions=Introduce(2, at_step=9))
MASKS = {"nothing": [], "masks": ReduceTransmission(0.5, name="Masks")}
QUICK = SMALL | {"runs": 4, "steps": 20, "rng": 1}
OUTCOMES = {"deaths": "final(Dead)", "beds": "peak(Hospital)", "days shut": "total(Lockdown)"}


class Wary(Person, compiled=True):
    fear = 0.6

    def step(self):
        sees_a_case = any(other.state == "Infected" for other in self.cellmates)
        self.susceptibility = 1 - self.fear * sees_a_case


def by_hand(runs):
    shut = runs["Lockdown"].sum(axis=1) if "Lockdown" in runs.curves else np.zeros(len(runs))
    return {"deaths": runs["Dead"][:, -1], "beds": runs["Hospital"].max(axis=1), "days shut": shut}


@pytest.mark.filterwarnings("error::pandas.errors.PerformanceWarning")
@pytest.mark.parametrize("steps", [60, "end"])
@pytest.mark.parametrize("method", ["lattice", "gillespie", "chain-binomial", "ode"])
def test_the_table_is_what_plain_ensembles_give(method, steps, monkeypatch):
    monkeypatch.setattr(plan, "_LONGEST_CHUNK", 7)  # so that chunks cut across the policies
    policies = {"nothing": [], "lockdown": [SHUT], "more beds": {"parameters.beds": 50}}
    keywords = {
        "nothing": {},
        "lockdown": {"interventions": [*OPEN.interventions, SHUT]},
        "more beds": {"parameters": {"beds": 50}},
    }
    size = {"runs": 12, "steps": steps, "rng": 5}
    result = compare_policies(OPEN, policies, outcomes=OUTCOMES, methods=method, **size)
    plain = {name: ensemble(OPEN, method, **size, **own) for name, own in keywords.items()}
    for outcome in OUTCOMES:
        values = pd.DataFrame({name: by_hand(runs)[outcome] for name, runs in plain.items()})
        is_best = values.round(5).eq(values.round(5).min(axis=1), axis=0)
        for name, own in values.items():
            row = result.table.loc[outcome, name, method]
            np.testing.assert_allclose(result.runs[result.runs.policy == name][outcome], own)
            assert row["mean"] == pytest.approx(own.mean())
            assert [row.low, row.high] == pytest.approx(own.quantile([0.025, 0.975]).tolist())
            assert row.difference == pytest.approx((own - values.nothing).mean())
            assert row.best == pytest.approx((is_best[name] / is_best.sum(axis=1)).mean())
            interval = [row.difference] * 2
            if (own - values.nothing).nunique() > 1:
                interval = stats.ttest_rel(own, values.nothing).confidence_interval()
            assert [row.difference_low, row.difference_high] == pytest.approx(list(interval))
    curves = result.curves("Hospital").loc["lockdown", method]
    hospital = plain["lockdown"]["Hospital"]
    np.testing.assert_allclose(curves["mean"][: hospital.shape[1]], hospital.mean(axis=0))
    np.testing.assert_allclose(curves.high[: hospital.shape[1]], np.quantile(hospital, 0.975, 0))
    shut = result.curves("Lockdown").loc["lockdown", method]["mean"].sum()
    assert shut == pytest.approx(result.table.loc["days shut", "lockdown", method]["mean"])


def test_the_odes_reference_values_for_beds():
    policies = {"nothing": [], "lockdown": LOCKDOWN}
    result = compare_policies(BEDS, policies, outcomes=OUTCOMES, methods="ode", steps=300)
    expected = [262.071, 134.541, 285.050, 141.988, 0, 37]
    assert result.table["mean"].tolist() == pytest.approx(expected, abs=2e-3)


def test_a_draw_and_its_seed_are_shared_and_replay_the_run():
    uncertain = {"infection_probability": stats.beta(10, 90), "infected": stats.poisson(30, loc=1)}
    size = {"susceptible": 380, "steps": 15}
    runs = compare_policies(MASKS, uncertain=uncertain, runs=6, rng=2, **size).runs
    assert list(runs[:0]) == [
        *("policy", "method", "run", "seed", *uncertain),
        *("final_size", "peak", "total_Masks", "over"),
    ]
    assert len(runs) == 2 * 2 * 6 and runs.seed.nunique() == 6
    assert (runs.groupby("run")[["seed", *uncertain]].nunique() == 1).all(axis=None)
    for _, row in runs.iterrows():
        drawn = {name: row[name] for name in uncertain}
        again = simulate(
            None, row.method, rng=row.seed, interventions=MASKS[row.policy], **size | drawn
        )
        assert again.Infected.max() == pytest.approx(row.peak)


def test_draws_follow_their_distributions_and_do_not_depend_on_each_other():
    uncertain = {
        "contacts": (2, 4),
        "infection_probability": stats.exp(stats.Normal(mu=-3, sigma=0.2)),
    }
    size = {"methods": "euler", "steps": 0, "runs": 300, "rng": 1}
    runs = compare_policies(MASKS, uncertain=uncertain, **size).runs.query("policy == 'masks'")
    assert stats.kstest(runs.contacts, stats.uniform(2, 2).cdf).pvalue > 0.01
    assert stats.kstest(np.log(runs.infection_probability), stats.norm(-3, 0.2).cdf).pvalue > 0.01
    assert abs(runs.contacts.corr(runs.infection_probability)) < 0.15


@pytest.mark.statistical
@pytest.mark.parametrize("is_uncertain", [False, True])
def test_the_intervals_hold_the_truth_95_times_in_100(is_uncertain):
    """Nobody is infected anew, so those still ill after a step are binomial, with a known mean."""
    policies = {"nothing": [], "treatment": {"recovery_probability": 0.4}}
    settings = {"susceptible": 100, "infected": 60, "infection_probability": 0, "steps": 1}
    settings |= {"uncertain": {"infected": (20, 100)}} if is_uncertain else {}
    truth = 60 * (0.6 - 0.9)
    held = []
    for seed in range(400):
        result = compare_policies(
            policies, outcomes="final(Infected)", methods="lattice", runs=6, rng=seed, **settings
        )
        row = result.table.iloc[1]
        held.append(row.difference_low <= truth <= row.difference_high)
    assert 0.92 <= np.mean(held) <= 0.98, np.mean(held)  # 95% ± 2.75 standard errors


def test_a_path_reaches_only_the_policies_that_have_it():
    policies = MASKS | {"wary": {"agent_class": Wary}}
    uncertain = {"interventions.Masks.factor": (0, 1), "agent_class.fear": stats.beta(2, 2)}
    runs = compare_policies(policies, uncertain=uncertain, methods="lattice", **QUICK).runs
    for _, row in runs.iterrows():
        keywords = {
            "nothing": {},
            "masks": {"interventions": ReduceTransmission(row["interventions.Masks.factor"])},
            "wary": {"agent_class": Wary, "agent_class.fear": row["agent_class.fear"]},
        }[row.policy]
        assert simulate(steps=20, rng=row.seed, **SMALL | keywords).Infected.max() == row.peak


@pytest.mark.parametrize(
    ("policy", "base", "reason"),
    [
        ({"agent_class": Wary}, {}, "the agent classes"),
        ({"agent_class.fear": 0.9}, {"agent_class": Wary}, "the agent classes"),
        ({"behaviours": Caution()}, {}, "the behaviours"),
        ({"behaviours": []}, {"behaviours": Caution()}, "the behaviours"),
        (Cordon(Disc(3)), {}, "the regional intervention cordon"),
        (
            {"interventions.0.at_step": 9},
            {"interventions": Cordon(Disc(3))},
            "regional intervention",
        ),
        ({"travel": 0}, {"travel": 0.1}, "travel"),
    ],
)
def test_a_method_gives_no_number_for_what_it_cannot_run(policy, base, reason):
    result = compare_policies(MASKS | {"new": policy}, **QUICK | base)
    cell = result.table.loc["peak", "new", "ode"]
    assert cell.drop("note").isna().all() and reason in cell.note
    assert result.table.drop(index="new", level="policy")["mean"].notna().all()
    assert result.runs.query("policy == 'new'").method.unique().tolist() == ["lattice"]
    assert "cannot run it" in str(result) and "apart from 'new'" in result.sentence


def test_a_policy_that_no_method_has_a_place_for_has_only_empty_cells():
    policies = {"wall": Cordon(Disc(3))} | MASKS
    result = compare_policies(policies, methods="ode", uncertain={"contacts": (2, 4)}, **QUICK)
    assert list(result.table.loc["peak"]["mean"].isna()) == [True, False, False]
    assert "cannot run it" in str(result) and result.plot()


def test_a_distribution_can_be_a_list_of_values():
    values = stats.rv_discrete(values=([2, 3], [0.5, 0.5]))
    runs = compare_policies(MASKS, uncertain={"contacts": values}, **QUICK | {"runs": 9}).runs
    assert set(runs.contacts) == {2, 3}


def test_a_method_that_refuses_a_policy_or_lacks_the_first():
    policies = {"crowds": {"contacts": 9}} | MASKS
    table = compare_policies(policies, **QUICK).table.loc["peak"]
    assert "contacts=9" in table.note["crowds", "lattice"]
    assert table.xs("lattice", level="method").difference.isna().all()
    assert table.difference["masks", "ode"] < 0 < table["mean"]["masks", "lattice"]


def test_what_all_policies_share_is_left_out_with_a_note():
    policies = MASKS | {"plain": {"agent_class": Person}}
    result = compare_policies(policies, behaviours=Caution(), **QUICK)
    assert result.table["mean"].notna().all()
    assert sum("the ODE leaves out the behaviours" in note for note in result.notes) == 1


class Careful(SIRModel):
    def __init__(self, care=0.0, **kwargs):
        super().__init__(**kwargs)
        self.people.susceptibility = 1 - care


def test_a_keyword_of_a_users_own_model_is_a_policy():
    policies = MASKS | {"care": {"care": 1}}
    result = compare_policies(policies, methods=[Careful, "ode"], **QUICK)
    assert result.table["mean"]["final_size", "care", "Careful"] == 20
    assert "leaves out care" in result.table.note["peak", "care", "ode"]
    assert "model Careful" in str(result) and result.plot()


def test_more_can_be_better():
    policies = {"vaccine": Vaccinate(0.9), "none": None}
    outcomes = {"ill": "peak", "spared": "N - final_size"}
    size = QUICK | {"outcomes": outcomes}
    result = compare_policies(policies, maximise="spared", **size)
    assert (result.table.xs("vaccine", level="policy").best == 1).all()
    assert compare_policies(policies, **size).table.best["spared", "vaccine", "lattice"] == 0
    assert "spared (more is better)" in str(result)


def test_the_default_outcomes_suit_the_disease():
    policies = {"nothing": [], "lockdown": SHUT, "vaccine": Vaccinate(0.5, into="Vaccinated")}
    result = compare_policies(OPEN, policies, runs=3, steps=40, rng=1)
    names = ["final_size", "peak", "final_Dead", "peak_Hospital", "total_Lockdown"]
    assert list(result.outcomes) == names
    plain = ensemble(OPEN, runs=3, steps=40, rng=1).outcomes()
    np.testing.assert_array_equal(result.runs[names[:3]][:3], plain[names[:3]])


def test_infections_averted_is_its_simplest_case():
    averted = infections_averted(interventions=MASKS["masks"], **QUICK)
    row = compare_policies(MASKS, **QUICK).table.loc["final_size", "masks", "lattice"]
    assert averted[:3] == pytest.approx(
        (-row.difference, -row.difference_high, -row.difference_low)
    )
    assert pickle.loads(pickle.dumps(averted)) == averted


def test_it_resumes_with_only_what_is_left(tmp_path, monkeypatch):
    monkeypatch.setattr(plan, "_LONGEST_CHUNK", 5)
    settings = QUICK | {"uncertain": {"contacts": (2, 4)}, "out": tmp_path, "rng": None}
    whole = compare_policies(MASKS, **settings)
    (tmp_path / "runs" / "00000001.parquet").unlink()
    made, original = [], rows._rows
    monkeypatch.setattr(rows, "_rows", lambda *job: made.append(job) or original(*job))
    again = compare_policies(MASKS, **settings)
    assert len(made) == 5 and again.runs.equals(whole.runs) and str(again) == str(whole)
    assert load_sweep(tmp_path).peak.equals(whole.runs.peak)
    for change in ({"outcomes": "peak"}, {"uncertain": {"contacts": (2, 3)}}, {"runs": 5}):
        with refused("different sweep"):
            compare_policies(MASKS, **settings | change)
    with refused("different sweep"):
        compare_policies({"nothing": [], "veils": MASKS["masks"]}, **settings)


def test_helpers_and_a_cluster_give_the_same_runs(monkeypatch):
    from distributed import Client, LocalCluster

    monkeypatch.setattr(plan, "_LONGEST_CHUNK", 3)
    monkeypatch.setattr(executor, "WORTH_HELPERS", 0)
    policies = {"nothing": [], "lockdown": SHUT}
    settings = {"outcomes": "peak(new(Dead, 7))", "runs": 9, "steps": 30, "rng": 1}
    alone = compare_policies(OPEN, policies, workers=1, **settings)
    assert compare_policies(OPEN, policies, workers=2, **settings).runs.equals(alone.runs)
    local = {
        "host": "127.0.0.1",
        "protocol": "tcp://",
        "dashboard_address": None,
        "processes": False,
    }
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
    ):
        assert compare_policies(OPEN, policies, scheduler=client, **settings).runs.equals(
            alone.runs
        )
    assert str(pickle.loads(pickle.dumps(alone))) == str(alone)


def test_a_failed_run_stops_the_comparison():
    with refused("the policy 'panic'", "Infected / 30", "at step"):
        compare_policies(MASKS | {"panic": ReduceTransmission("Infected / 30")}, **QUICK)
    with pytest.raises(ZeroDivisionError):
        compare_policies(MASKS | {"bug": {"behaviours": lambda people, rng: 1 / 0}}, **QUICK)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"policies": {"alone": []}}, ["two or more"]),
        ({"policies": [("a", []), ("a", [])]}, ["'a'", "name of another"]),
        ({"policies": {"Masks": [], "masks ": []}}, ["'masks '", "'Masks'"]),
        ({"policies": {"": [], "b": []}}, ["needs a name"]),
        ({"policies": MASKS | {"x": {"contcts": 3}}}, ["the policy 'x'", "'contacts'"]),
        ({"policies": MASKS | {"x": {"steps": 3}}}, ["steps is the same for all"]),
        ({"policies": MASKS | {"x": Vaccinate}}, ["the policy 'x'", "is a class"]),
        ({"policies": MASKS | {"x": Caution()}}, ["the policy 'x'", '{"behaviours"']),
        ({"policies": MASKS | {"x": Wary}}, ["the policy 'x'", '{"agent_class"']),
        ({"policies": MASKS | {"x": {"agent_class": Wary, "agent_class.fer": 1}}}, ["'fear'"]),
        ({"policies": MASKS | {"x": Epidemic()}}, ["'x'", "keywords that differ"]),
        ({"maximize": "peak"}, ["write maximise"]),
        ({"uncertain": {"death_probability": (0.1, 0.2)}}, ["no meaning for disease='sir'"]),
        (
            {
                "policies": MASKS | {"x": ReduceTransmission(0.1)},
                "uncertain": {"interventions.0.factor": (0, 1)},
            },
            ["'masks' and 'x' differ"],
        ),
        ({"outcomes": {"d": "final(Infectd)"}}, ["the outcome 'd'", "mean Infected?"]),
        ({"outcomes": {"d": "Infected"}}, ["each row", "final("]),
        ({"outcomes": {"d": "max(Infected)"}}, ["peak("]),
        ({"outcomes": {"d": lambda rows: 1}}, ["not a formula"]),
        ({"outcomes": {"seed": "peak"}}, ["'seed'", "rename"]),
        ({"maximise": "peek"}, ["'peek'", "peak"]),
        ({"column": "Infectd"}, ["'Infected'"]),
        ({"methods": ["ode", "ode"]}, ["each once"]),
        ({"method": "ode"}, ["methods="]),
        ({"time_step": 0.5}, ["time_step", "no meaning"]),
        ({"contacts": 9}, ["lattice gas can run no policy", "contacts=9"]),
        ({"uncertain": {"infection_probability": stats.norm(0.1, 0.02)}}, ["can draw -0.0199"]),
        ({"uncertain": {"infection_probability": stats.lognorm(1, scale=0.1)}}, ["can draw 40"]),
        ({"uncertain": {"infection_probability": (0.5, 1.001)}}, ["can draw 1.001"]),
        ({"uncertain": {"infectious_period": stats.poisson(3)}}, ["can draw 0"]),
        ({"uncertain": {"contacts": stats.gamma}}, ["lacks its parameters"]),
        ({"uncertain": {"contacts": stats.norm(3, -1)}}, ["check its parameters"]),
        ({"uncertain": {"contacts": 3}}, ["contacts=3", "distribution"]),
        ({"uncertain": {"contcts": (1, 2)}}, ["'contacts'"]),
        ({"uncertain": {"interventions.Veils.factor": (0, 1)}}, ["no policy has", "Veils"]),
        (
            {
                "policies": MASKS | {"x": {"reproduction_number": 1}},
                "uncertain": {"transmission_rate": (0.2, 0.4)},
            },
            ["'x' differ in what the uncertain transmission_rate"],
        ),
    ],
)
def test_bad_input_is_refused_before_any_work(keywords, words, tmp_path):
    with refused(*words):
        compare_policies(**{"policies": MASKS, "out": tmp_path / "out"} | QUICK | keywords)
    assert not (tmp_path / "out").exists()
