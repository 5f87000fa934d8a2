"""Delays, stages, the start of the fitted epidemic, and tables that mislead."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mesa_sir import Epidemic, Scenario, fit, simulate
from mesa_sir.cli.main import main
from tests.inference.waves import dated, delayed, noted, onsets, scattered, warned
from tests.support import refused

TIMES = {"counts": "incidence", "latent_time": 3, "infectious_time": 5}
PEOPLE = 50_000_000
LOCKED_DOWN = onsets(PEOPLE, lambda time: 2.5 if time < 50 else 0.75, 75)
LOCKDOWN = {"changes": "2031-04-22", "start": "2031-04-01"}


def weekly(counts):
    return pd.Series(counts, pd.date_range("2031-03-02", periods=len(counts), freq="7D"))


@pytest.mark.parametrize(
    ("true", "given"),
    [
        (stats.gamma(4, scale=7 / 4), 7),
        (stats.lognorm(0.6, scale=4), stats.lognorm(0.6, scale=4)),
        (stats.uniform(2, 9), {"distribution": "uniform", "loc": 2, "scale": 9}),
        (stats.randint(3, 4), stats.randint(3, 4)),
    ],
)
@pytest.mark.parametrize("counts", ["incidence", "cumulative"])
def test_a_delay_is_allowed_for_though_the_table_starts_within_the_wave(true, given, counts):
    late = dated(delayed(LOCKED_DOWN, true))
    table = late if counts == "incidence" else late.cumsum()
    found = fit(table, PEOPLE, **TIMES | LOCKDOWN | {"counts": counts}, delay=given)
    assert found.reproduction_numbers == pytest.approx((2.5, 0.75), rel=0.015)
    assert noted(found, "gamma-distributed") == (given == 7)
    assert not noted(found, "no reporting delay")


def test_changes_without_a_delay_say_that_none_is_assumed():
    late = dated(delayed(LOCKED_DOWN, stats.gamma(4, scale=7 / 4)))
    found = fit(late, PEOPLE, **TIMES, **LOCKDOWN)
    assert found.reproduction_numbers[1] > 1
    assert noted(found, "no reporting delay", "--delay")
    said = fit(late, PEOPLE, **TIMES, **LOCKDOWN, delay=0)
    assert said.estimates == found.estimates
    assert not noted(said, "delay")


@pytest.mark.slow
def test_a_fixed_delay_moves_a_prevalence_and_a_scenario_by_that_time():
    town = Epidemic(susceptible=999_900, infected=100, reproduction_number=2.5)
    ill = simulate(town, "ode", 100).Infected
    three = stats.randint(3, 4)
    found = fit(ill[17:].set_axis(range(20, 104)), 10**6, delay=three, start=20)
    assert found.initial_infected == pytest.approx(ill[20], rel=0.03)
    late = ill.shift(3, fill_value=100)
    found = fit(late, 10**6, scenario=town.replace(reproduction_number=2), delay=three)
    assert (found.reproduction_number, found.initial_infected) == pytest.approx((2.5, 100), 0.01)


def test_stages_give_the_r0_that_exponential_periods_miss(tmp_path):
    table = dated(onsets(PEOPLE, lambda time: 4, 110, latent=10, infectious=6, stages=4))[60:]
    known = {"counts": "incidence", "latent_time": 10, "infectious_time": 6}
    exponential, staged = (fit(table, PEOPLE, **known, stages=stages) for stages in (None, 4))
    assert exponential.reproduction_number < 3.7
    assert noted(exponential, "exponential", "--stages")
    assert staged.reproduction_number == pytest.approx(4, rel=0.005)
    assert not noted(staged, "exponential")
    staged.scenario.save(tmp_path / "fitted.toml")
    saved = Scenario.load(tmp_path / "fitted.toml")
    onset = simulate(saved.epidemic, "ode", saved.steps).filter(regex="^Infected|Rec").sum(axis=1)
    assert onset.iloc[-1] - onset.iloc[0] == pytest.approx(table[1:].sum(), rel=0.02)


@pytest.mark.parametrize("stages", [1, 3])
@pytest.mark.parametrize("r", [0.7, 4])
def test_the_first_exposed_are_those_of_steady_growth(r, stages):
    """Counts that grow steadily are fitted exactly from the first row on, and only with them."""
    whole = onsets(1e12, lambda time: r, 60, exposed=10**7 if r < 1 else 1, stages=stages)
    found = fit(dated(whole[40:]), 10**11, **TIMES, stages=stages)
    assert list(found.curves.ODE[1:]) == pytest.approx(list(whole[41:]), rel=0.01)
    assert found.reproduction_number == pytest.approx(r, rel=0.01)


def test_staged_periods_reach_the_methods_with_chance():
    keywords = {"stages": 3, "delay": 0.2, "simulations": 2000, "rng": 1}
    ode, jumps = fit(
        "boarding-school", 763, **keywords, methods=["ode", "gillespie"]
    ).by_method.values()
    assert jumps.reproduction_number == pytest.approx(ode.reproduction_number, rel=0.15)


SMALL = [0, 0, 0, 0, 0, 2, 9, 30, 36, 24, 17, 11, 9, 5, 3, 2, 1, 1]


@pytest.mark.parametrize(
    "keywords",
    [
        {"latent_time": 3, "infectious_time": 5},
        {"latent_time": 3, "infectious_time": 5, "stages": 3},
        {"infectious_time": 5, "forecast": 7, "rng": 1},
    ],
)
@pytest.mark.parametrize("zeros", [0, 3, 4])
@pytest.mark.slow
def test_the_saved_epidemic_follows_a_fit_from_a_fraction_of_a_case(keywords, zeros):
    table = weekly(SMALL)[zeros:]
    found = fit(table, 2_000_000, counts="incidence", changes="2031-04-19", **keywords)
    rows = simulate(found.epidemic, "ode", found.scenario.steps)
    assert rows.Recovered.iloc[-1] == pytest.approx(found.curves.ODE.sum(), rel=0.12)
    assert warned(found, "outbreak of only 1")


def test_a_saved_scenario_of_your_own_follows_the_fit_too():
    town = Epidemic(susceptible=999_999, infected=1, reproduction_number=2.5)
    ill = 1.45 * simulate(town, "ode", 40).Infected
    found = fit(ill, 10**6, scenario=town)
    assert simulate(found.epidemic, "ode", 40).Infected[40] == pytest.approx(ill[40], rel=0.05)


@pytest.mark.parametrize("counts", ["cumulative", "incidence", "prevalence"])
def test_blank_rows_before_the_first_report_are_left_out(counts):
    wave = dated(onsets(10**6, lambda time: 2, 50, 1000))[1:]
    table = wave.cumsum() if counts == "cumulative" else wave
    padded = table.reindex(pd.date_range(end=table.index[-1], periods=80))
    found, plain = (fit(each, 10**6, **TIMES | {"counts": counts}) for each in (padded, table))
    assert found.estimates == plain.estimates
    assert found.curves.ODE.min() >= 0
    assert noted(found, "before 2031-03-04", "time 0")


@pytest.mark.parametrize("counts", ["incidence", "cumulative"])
def test_a_row_that_is_the_sum_of_the_others_is_not_added_to_them(counts):
    places = pd.DataFrame(
        {name: scattered(LOCKED_DOWN[20:40], len(name)) for name in ("Ash", "Pine", "Birch")}
    )
    places = places.cumsum() if counts == "cumulative" else places
    total = places.sum(axis=1)

    def added(wide, **reading):
        long = wide.melt(var_name="place", ignore_index=False).reset_index()
        return fit(long, PEOPLE, **TIMES | {"counts": counts}, **reading)

    found = added(places.assign(Freedonia=(1.01 * total).round()), add_up=True)
    assert list(found.curves.Data) == list(total)
    assert warned(found, "'Freedonia'", "sum of the others", "left out")
    named = added(places.assign(Oak=total), where={"place": ["Ash", "Pine", "Birch", "Oak"]})
    assert list(named.curves.Data) == list(2 * total)
    assert warned(named, "'Oak'", "doubles")
    assert not warned(added(places.assign(Oak=2 * total), add_up=True), "sum of the others")


def test_a_degenerate_fit_has_no_r0():
    ship = [6, 8, 25, 2, 5, 44, 0, 30, 28, 0, 50, 47, 72, 60, 55, 9, 0, 0, 0, 0, 48] + [0] * 26
    found = fit(dated(ship), 2600, counts="incidence", latent_time=5, infectious_time=10)
    assert math.isnan(found.reproduction_number)
    assert warned(found, "everybody infected at the first row")
    assert "too narrow" not in str(found)
    assert " inf\n" not in str(found)
    assert found.plot().axes[0].get_title("left") == "R0 is unknown; see the warnings"


@pytest.mark.parametrize("counts", ["incidence", "cumulative"])
def test_earlier_winters_are_not_taken_for_immunity(counts):
    winter = onsets(10**6, lambda time: 1.4, 139, 50, 1.5, 2).reshape(-1, 7).sum(axis=1) / 100
    table = weekly(np.tile(np.r_[winter, np.zeros(32)] + 1, 4)[:176].round())
    table = table.cumsum() if counts == "cumulative" else table
    known = {"counts": counts, "latent_time": 1.5, "infectious_time": 2, "reporting": 0.01}
    found = fit(table, 10**6, **known, start=table.index[156])
    assert not warned(found, "before --start")
    assert noted(found, "waves before this one", "--immune")
    within = fit(table, 10**6, **known, start=table.index[168])
    share = 100 * winter[:13].sum() / 10**6
    said = next(each for each in within.warnings if "before --start" in each)
    assert int(said.partition("%")[0].split()[-1]) == pytest.approx(100 * share, abs=6)


RISING = onsets(10**6, lambda time: 1.5, 42, 1000) / 10
ARRIVED = stats.gamma(2, scale=2.5).cdf(np.arange(44, 1, -1))


@pytest.mark.statistical
def test_last_rows_that_are_filling_in_are_mostly_noticed_and_complete_ones_are_not():
    def doubted(mean, seed):
        found = fit(scattered(mean, seed, 15), 10**6, **TIMES, reporting=0.1)
        return warned(found, "not complete", "--end")

    assert sum(doubted(RISING * ARRIVED, seed) for seed in range(20)) >= 14
    assert sum(doubted(RISING, seed) for seed in range(20)) <= 1


def test_a_last_week_that_breaks_a_rise_is_doubted():
    assert warned(fit(weekly([190, 330, 570, 960, 1610, 860]), 10**6, **TIMES), "not complete")
    assert not warned(fit(weekly([190, 330, 570, 960, 1610, 1700]), 10**6, **TIMES), "not complete")


def test_the_noise_of_small_counts_is_not_blamed_on_the_fit():
    steady = dated(np.random.default_rng(1).poisson(6, 60))
    assert not warned(fit(steady, 10**6, **TIMES), "badly")


def test_the_end_that_is_advised_for_incomplete_rows_mends_r():
    table = dated(RISING * ARRIVED)
    found = fit(table, 10**6, **TIMES, reporting=0.1)
    end = next(each for each in found.warnings if "not complete" in each).split()[-1]
    mended = fit(table, 10**6, **TIMES, reporting=0.1, end=end)
    assert found.reproduction_number < 1.42
    assert mended.reproduction_number == pytest.approx(1.5, abs=0.03)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"delay": -1}, ["delay=-1"]),
        ({"delay": "a week"}, ["delay='a week'", "mean"]),
        ({"delay": True}, ["delay=True"]),
        ({"delay": stats.norm(2, 3)}, ["negative", "gamma"]),
        ({"delay": stats.gamma}, ["parameters"]),
        ({"delay": {"distribution": "lognormal"}}, ["lognormal", "'lognorm'"]),
        ({"delay": 400}, ["--delay 400", "longer than the table"]),
        ({"stages": 11}, ["stages=11", "10"]),
        ({"stages": 2.5}, ["stages=2.5"]),
    ],
)
def test_what_cannot_be_honoured_is_refused(keywords, words):
    with refused(*words):
        fit(dated(RISING), 10**6, **TIMES | keywords)


def test_the_command_takes_a_distribution_and_dates_its_curves(tmp_path, capsys):
    line = f"fit boarding-school --population 763 --stages 2 --json --out {tmp_path} --delay"
    assert main([*line.split(), "gamma", "a=3", "scale=0.2"]) == 0
    found = fit("boarding-school", 763, stages=2, delay=stats.gamma(3, scale=0.2))
    assert json.loads(capsys.readouterr().out)["estimates"] == found.estimates
    assert pd.read_csv(tmp_path / "fit.csv").Date[0] == "1978-01-22"
    assert main([*line.split(), "gamma"]) != 0
    assert "a=4 scale=2" in capsys.readouterr().err
