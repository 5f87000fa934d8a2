"""A caveat is true, is there if it matters, and is shown beside the number that it concerns."""

import numpy as np
import pytest
from scipy import stats

from mesa_sir import (
    ComparisonModel,
    Epidemic,
    Groups,
    Half,
    Households,
    Introduce,
    LatinHypercube,
    ODEModel,
    Quarantine,
    ReduceTransmission,
    SelfIsolation,
    SIRModel,
    Vaccinate,
    compare,
    ensemble,
    explain,
    infections_averted,
    simulate,
    summarise,
    sweep,
    viz,
)
from tests.diseases.examples import STRAINS
from tests.released_second import VECTOR
from tests.support import SMALL, assert_same_mean, run, small_print, warns_of_nothing

BRIEF = {"steps": 3, "runs": 2, "rng": 1} | SMALL


@pytest.mark.parametrize(
    ("design", "keywords", "left_out"),
    [
        (
            {"interventions.0.fraction": [0.1, 0.9]},
            {"method": "ode", "interventions": Vaccinate(0.5, region=Half("left"))},
            "the ODE leaves out the regional intervention vaccinate",
        ),
        ({"travel": [0, 0.5]}, {"method": "gillespie"}, "Gillespie process leaves out travel"),
        ({"moves": [1, 4]}, {"method": "integral"}, "the integral model leaves out moves"),
    ],
)
def test_a_summary_says_that_the_method_left_out_what_was_swept(design, keywords, left_out):
    table = sweep(design, against=None, **BRIEF | keywords)
    summary = summarise(table, "final_size")
    assert summary["mean"].nunique() == 1
    assert left_out in repr(summary) and left_out[1:] in summary._repr_html_()
    assert left_out[1:] in " ".join(small_print(viz.plot_bars(table, "peak")))


def test_what_only_the_baseline_leaves_out_concerns_only_the_distance():
    table = sweep({"behaviours.0.delay": [1, 3]}, behaviours=SelfIsolation(), **BRIEF)
    assert "leaves out" in repr(summarise(table, "distance"))
    assert "leaves out" not in repr(summarise(table, "peak"))


def test_draws_that_share_a_seed_say_so():
    def note(**keywords):
        design = LatinHypercube({"contacts": (2, 4)}, 3)
        return "share the seeds" in repr(summarise(sweep(design, **BRIEF | keywords), "peak"))

    assert note(runs=1) and not note(runs=10) and not note(runs=1, method="euler")


def test_a_lockdown_is_said_to_miss_a_route_of_your_own():
    lockdown = {"behaviours": Households(), "interventions": ReduceTransmission(0)} | BRIEF
    words = "not affected by reduce-transmission"
    assert words in repr(infections_averted(**lockdown))
    assert words in repr(summarise(sweep({"contacts": [3]}, **lockdown), "peak"))
    assert "beyond" not in repr(infections_averted(**lockdown | {"interventions": Vaccinate(0.2)}))


class Aware:
    def step(self):
        self.infection_probability = 0.1 / (1 + self.infected / 20)
        super().step()


def test_a_baseline_that_is_handed_the_lattices_reactions_says_so():
    model = type("Both", (Aware, ComparisonModel), {})(rng=1, **SMALL)
    with pytest.warns(UserWarning, match="reacts to the lattice's"):
        run(model, 3)
    assert "compare(method=, against=)" in model.notes[-1]


@warns_of_nothing
def test_so_does_one_in_a_loop_but_not_after_one_change():
    model = ComparisonModel(rng=1, **SMALL)
    for alpha, is_noted in ((0.1, False), (0.05, False), (0.07, True)):
        model.step()
        model.infection_probability = alpha
        assert bool(model.notes) == is_noted


def made_by_a_function(base):
    class Aware(base):
        def step(self):
            self.infection_probability = 0.05
            super().step()

    return Aware


def test_a_rule_that_both_sides_run_is_not_left_out():
    def left_out(method, against):
        return [n for n in compare(method=method, against=against, **BRIEF).notes if "leaves" in n]

    lattice, ode = (type(f"My{b.__name__}", (Aware, b), {}) for b in (SIRModel, ODEModel))
    assert left_out(lattice, ode) == left_out(*map(made_by_a_function, (SIRModel, ODEModel))) == []
    assert left_out(lattice, "ode") == ["the ODE leaves out what MySIRModel adds"]
    assert len(left_out(lattice, made_by_a_function(ODEModel))) == 2


@pytest.mark.parametrize("method", ["ode", "lattice"])
@pytest.mark.parametrize(
    "period", [stats.expon(scale=2.9), stats.make_distribution(stats.gamma)(a=1) * 2.9]
)
def test_a_note_gives_the_mean_that_rounding_leaves(method, period):
    mean = 1 + np.exp(-1.5 / 2.9) / -np.expm1(-1 / 2.9)
    notes = simulate(method=method, infectious_period=period, steps=0, **SMALL).attrs["notes"]
    assert f"{mean:.3g} steps in Infected (not 2.9)" in notes[0]


@warns_of_nothing
@pytest.mark.parametrize("period", [5, stats.gamma(4, scale=2)])
def test_there_is_none_if_the_mean_stays(period):
    assert simulate(infectious_period=period, steps=0, **SMALL).attrs["notes"] == []


def village(**keywords):
    """Sixty people among four thousand, who keep to themselves."""
    groups = Groups({"town": 3940, "village": 60}, [[1, 0], [0, 1]])
    first = Introduce(4, groups="village")
    rates = {"reproduction_number": 2, "recovery_probability": 0.2, "substeps": 7}
    people = {"susceptible": 4000, "infected": 0, "groups": groups, "interventions": first}
    return Epidemic(**people | rates | keywords)


def says_it_spreads_less(epidemic):
    return any("spreads less within 'village'" in note for note in SIRModel(epidemic).notes)


def test_a_small_group_is_noted_unless_its_people_mix():
    assert says_it_spreads_less(village()) and says_it_spreads_less(village(motion="random"))
    for mixing in ({"travel": 0.2}, {"motion": "mixed"}, {"contacts": 2, "substeps": 14}):
        assert not says_it_spreads_less(village(**mixing))
    ages = Groups({"young": 0.7, "old": 0.3}, [[9, 1], [2.3, 3]])
    assert SIRModel(groups=ages).notes == []


@pytest.mark.statistical
def test_a_small_group_spreads_less_because_its_people_meet_again():
    def cases(method, **keywords):
        runs = ensemble(village(**keywords), method, 40, 1, runs=150)
        return runs["Recovered_village"][:, -1]

    mixed = cases("gillespie")
    assert cases("lattice").mean() < 0.85 * mixed.mean()
    assert_same_mean(cases("lattice", motion="mixed"), mixed)
    assert_same_mean(cases("lattice", travel=0.2), mixed)


def test_a_figure_names_the_curve_that_a_note_is_about():
    runs = {"lattice": ensemble(**BRIEF | {"steps": "end"}), "slow": ensemble(**BRIEF)}
    assert small_print(viz.plot_curves(runs))[0].startswith("In 'slow', the epidemic")


def test_small_print_stays_short_and_keeps_the_seed():
    measures = [Vaccinate(0.2, region=Half("left")), Quarantine(0.3, every=2), Introduce(3)]
    result = compare(
        interventions=measures,
        behaviours=[SelfIsolation(), Households()],
        infectious_period=stats.expon(scale=3),
        **BRIEF,
    )
    lines = small_print(viz.plot_comparison(result))
    assert len(result.notes) >= 5 and len(lines) <= 3
    assert sum(note.startswith(("R0", "the ODE leaves out")) for note in result.notes) == 2
    assert lines[0].startswith("The ODE leaves out the behaviours and the regional intervention")
    words = " ".join(lines)
    assert "seed=1" in words and "more of its notes" in words and "R0" not in words
    assert "interventions=[Vaccinate…, Quarantine…, Introduce…]" in " ".join(
        small_print(ensemble(interventions=measures, steps=3, runs=2, rng=1).plot())
    )


def test_a_wave_from_imports_has_not_grown_from_a_remnant():
    def is_noted(*measures):
        rows = simulate(method="ode", infected=10, interventions=measures, steps=400)
        return "a wave grows" in " ".join(rows.attrs["notes"])

    lull = ReduceTransmission(0, duration=100)
    assert is_noted(lull) and is_noted(lull, Introduce(10, at_step=300))
    assert not is_noted(lull, Introduce(10, at_step=99))
    assert not is_noted(ReduceTransmission(0), Introduce(10, every=80))


def test_r0_is_said_to_be_that_of_a_variant_that_comes_later():
    def is_noted(at_step):
        imports = Introduce(5, "B", at_step=at_step)
        return "nobody has" in repr(
            ensemble(None, "ode", 0, disease=STRAINS, interventions=imports)
        )

    assert is_noted(150) and not is_noted(0)


def test_a_method_that_never_dies_out_does_not_follow_a_lattice_that_does():
    town = Epidemic(susceptible=998, infected=2, reproduction_number=1.5)
    ladder = explain(town, 150, 1, runs=12)
    assert ladder.died_out >= 3 and ladder.best_method not in ("ode", "mean-field", "kinetic")


def test_a_disease_of_hosts_who_stay_immune_is_told_to_run_to_its_end():
    runs = ensemble(disease=VECTOR, initial={"Mosquito": 9000}, method="ode", steps=5)
    assert runs.notes[-1].endswith("until it is over")
