"""When an epidemic is over, and which of its numbers can still change if it is not."""

import pytest

from mesa_sir import (
    Disease,
    Epidemic,
    Infection,
    Introduce,
    Quarantine,
    ReduceTransmission,
    Seasons,
    SIRModel,
    Transition,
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
from mesa_sir.cli.main import main
from tests.diseases.examples import HOSPITAL
from tests.support import small_print


def waning(**pace):
    disease = Disease(
        Infection("Susceptible", "Infected", by="Infected"),
        Transition("Infected", "Recovered", probability=0.2),
        Transition("Vaccinated", "Susceptible", **pace),
        columns=["Susceptible", "Vaccinated"],
    )
    return Epidemic(disease=disease, susceptible=990, infected=10, reproduction_number=2)


@pytest.mark.parametrize("method", ["ode", "mean-field", "reaction-diffusion"])
@pytest.mark.parametrize("pace", [{"period": 60}, {"probability": 0.003}])
def test_the_end_waits_for_the_wave_that_waning_protection_allows(method, pace):
    town = waning(**pace).replace(interventions=Vaccinate(0.8, into="Vaccinated"))
    ended = simulate(town, method, "end")
    long = simulate(town, method, len(ended) + 500)
    assert ended.Recovered.iloc[-1] == pytest.approx(long.Recovered.iloc[-1], abs=10)
    assert ended.Recovered.iloc[-1] > 300


@pytest.mark.parametrize("seasons", [[], [Seasons(0.2, period=30)]])
def test_a_campaign_that_makes_up_for_waning_ends_the_epidemic(seasons):
    rounds = Vaccinate(0.3, every=3, into="Vaccinated")
    town = waning(probability=0.02).replace(interventions=[rounds, *seasons])
    ended, long = (simulate(town, "ode", steps).Recovered.iloc[-1] for steps in ("end", 2000))
    assert ended == pytest.approx(long, abs=1)


def test_an_epidemic_ends_although_r_passes_1_in_every_high_season():
    town = Epidemic(reproduction_number=1.2, interventions=Seasons(0.6, period=40))
    ended, long = (ensemble(town, "ode", steps) for steps in ("end", 3000))
    assert long.effective_reproduction_number[-40:].max() > 1
    assert ended.attack_rate == pytest.approx(long.attack_rate, abs=0.001)


class Water:
    """The ill shed into it, and it goes on infecting after they have recovered."""

    load = 0.0

    def after_move(self, people, rng):
        people.infect(rng.random(len(people)) < self.load / 500)
        self.load = 0.9 * self.load + 0.1 * people.infected.sum()


class WatchedWater(Water):
    def is_over(self, people):
        return self.load < 1e-4


CHOLERA = {"susceptible": 999, "infected": 1, "infection_probability": 0, "runs": 1}


def test_a_behaviour_can_say_that_the_epidemic_is_not_over():
    def sizes(steps, water):
        every = {"steps": steps, "behaviours": water(), "recovery_probability": 0.5} | CHOLERA
        runs = [ensemble(rng=seed, **every) for seed in range(6)]
        return [each.outcomes().final_size[0] for each in runs], " ".join(runs[0].notes)

    too_early, note = sizes("end", Water)
    ended, no_note = sizes("end", WatchedWater)
    assert ended == sizes(500, WatchedWater)[0] and sum(too_early) < sum(ended) / 2
    assert "is_over(people)" in note and "is_over" not in no_note


def test_another_is_over_of_a_behaviour_is_its_own():
    class Campaign:
        is_over = False

        def __call__(self, people, rng):
            pass

    assert SIRModel(infected=0, behaviours=Campaign()).is_over()


@pytest.mark.parametrize("command", ["run", "compare", "explain", "sweep"])
def test_a_handful_of_cases_long_after_the_peak_get_no_caveat(command, tmp_path, capsys):
    (tmp_path / "s.toml").write_text("runs=4\nseed=1\n[sweep]\nmoves=[1]")
    out = {"run": [], "explain": ["--no-remedies"]}.get(command, [])
    out += ["--out", str(tmp_path / "out")] * (command != "run")
    assert main([command, str(tmp_path / "s.toml"), *out]) == 0
    printed = capsys.readouterr().out
    assert "so far" not in printed and "Note" not in printed


def test_the_column_over_keeps_its_meaning():
    result = compare(runs=10, rng=1)
    assert result.simulated.unfinished > 0 and result.baseline.unfinished == 1
    assert result.notes == () and len(small_print(viz.plot_comparison(result))) <= 2
    assert not simulate(method="ode").attrs["over"]


def test_only_the_numbers_that_can_change_are_marked_and_each_once():
    result = compare(steps=30, runs=3, rng=1)
    assert result.baseline.so_far == ("final_size", "attack_rate")
    marked = [line.split("  ")[0] for line in repr(result).splitlines() if "so far" in line]
    assert marked[:2] == ["Final size so far", "Attack rate so far"] and len(marked) == 3
    assert repr(result).count("so far") == 3 and len(result.notes) == 1
    table = sweep({"steps": [5, 30, 100]}, method="ode", against=None)
    assert list(table.so_far.str.count("peak")) == [2, 0, 0] and table.so_far[2] == ""
    assert "3 of 3 runs are not over, so in some of them the peak" in repr(summarise(table, "peak"))
    assert "not over" not in repr(summarise(table[1:], "peak"))
    assert "not over" in repr(summarise(table[1:], "final_size"))
    assert explain(steps=30, runs=2, remedies=False).so_far == ("final_size", "attack_rate")


@pytest.mark.parametrize(
    "later",
    [
        ReduceTransmission(0, at_step=3, duration=200),
        [Quarantine(1, at_step=3), Introduce(50, at_step=200)],
    ],
)
def test_a_lull_is_marked(later):
    runs = ensemble(infected=100, method="ode", steps=60, interventions=later)
    assert runs.prevalence[0, -1] < 0.02 * 9600 and {"peak", "final_size"} <= set(runs.so_far)


def test_deaths_are_marked_while_the_hospitals_are_full():
    sudden = Epidemic(disease=HOSPITAL, susceptible=0, infected=1000)
    assert ensemble(sudden, "ode", 5).so_far == ("final_Dead",)
    assert ensemble(sudden, "ode", 15).so_far == ()


def test_what_is_averted_is_marked_only_if_it_can_change():
    vaccine = Epidemic(interventions=Vaccinate(0.3))
    early, late = (infections_averted(vaccine, "ode", steps) for steps in (20, 110))
    assert early.unfinished == late.unfinished == 1
    assert repr(early).count("so far") == len(early.notes) == 1
    assert "so far" not in repr(late) and late.notes == ()
