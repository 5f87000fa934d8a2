import re

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

from mesa_sir import Disease, Epidemic, Infection, Transition, fit, simulate
from mesa_sir.inference.search import Estimate
from tests.inference.waves import dated, doubts, onsets, warned
from tests.support import refused

TIMES = {"counts": "incidence", "latent_time": 3, "infectious_time": 5}
WAVE = onsets(80_000, lambda time: 2, 140)
LOCKED_DOWN = onsets(5_000_000, lambda time: 2.5 if time < 40 else 0.7 if time < 70 else 1.2, 100)


def reported(mean, seed=1):
    return dated(np.random.default_rng(seed).poisson(mean))


def test_known_times_give_r0_and_the_reported_share():
    found = fit(reported(WAVE / 20), 80_000, **TIMES, reporting="fit")
    assert found.reproduction_number == pytest.approx(2, abs=0.04)
    assert found.reporting == pytest.approx(0.05, abs=0.002)
    assert found.likelihood == "negative-binomial"
    (warning,) = doubts(found)
    assert "immunity ended the wave" in warning


@pytest.mark.parametrize("counts", ["incidence", "cumulative"])
def test_each_span_between_changes_gets_its_r(counts):
    data = dated(LOCKED_DOWN / 10 if counts == "incidence" else LOCKED_DOWN.cumsum() / 10)
    keywords = TIMES | {"counts": counts, "reporting": 0.1}
    found = fit(data, 5_000_000, **keywords, changes=["2031-05-12", "2031-04-12"])
    assert found.changes == (40, 70)
    assert found.reproduction_numbers == pytest.approx((2.5, 0.7, 1.2), rel=5e-3)
    assert "R from 2031-04-12" in str(found)
    assert not doubts(found)


def test_the_fitted_scenario_runs_as_the_fitted_curve():
    found = fit(dated(LOCKED_DOWN), 5_000_000, **TIMES, changes=["2031-04-12", "2031-05-12"])
    rows = simulate(found.epidemic, "ode", found.scenario.steps)
    assert (rows.Infected + rows.Recovered).iloc[-1] == pytest.approx(LOCKED_DOWN.sum(), rel=0.03)


def test_a_weekday_pattern_is_found_only_where_there_is_one():
    factors = np.array([1.4, 1.2, 1.1, 1.1, 1.1, 0.6, 0.5])
    found = fit(reported(WAVE * np.resize(factors, len(WAVE))), 80_000, **TIMES)
    assert list(found.weekdays) == list(dated(factors).index.day_name())
    assert list(found.weekdays.values()) == pytest.approx(factors, abs=0.04)
    assert fit(reported(WAVE), 80_000, **TIMES).weekdays is None


def test_missed_cases_that_are_not_allowed_for_get_warnings():
    found = fit(reported(WAVE / 20), 80_000, counts="incidence", runs=0)
    assert found.reproduction_number < 1.1
    assert warned(found, "forces R0 towards 1", "--reporting fit")
    assert warned(found, "hours", "--infectious-time")
    assert found.caveat


def test_two_waves_get_a_warning():
    days = np.arange(60)
    counts = 130 * np.exp(-(((days - 12) / 4) ** 2)) + 400 * np.exp(-(((days - 42) / 6) ** 2))
    assert warned(fit(pd.Series(counts), 9000, counts="incidence", runs=0), "2 waves", "--start")


def test_a_change_that_is_left_out_marks_the_intervals():
    found = fit(reported(LOCKED_DOWN), 5_000_000, **TIMES, changes="2031-04-12")
    assert warned(found, "long stretches", "--changes")
    assert "95% interval (too narrow)" in str(found)


@pytest.mark.slow
def test_an_estimate_at_the_limit_of_the_search_has_no_interval():
    found = fit(
        reported(onsets(3e6, lambda time: 2, 140, 500) / 400), 3_000_000, runs=0, counts="incidence"
    )
    assert np.isnan(found.intervals["reproduction_number"]).all()
    assert warned(found, "limit")
    assert "none, at the search's limit" in str(found)


def hospital_days():
    """The entries into Hospital, those in it, and the deaths, with R0 = 2.4 and 30% dying."""

    def slopes(_, people):
        s, i, h, _, _ = people
        infections = 2.4 * 0.25 * s * i / 200_000
        return -infections, infections - 0.25 * i, 0.05 * i - 0.1 * h, 0.05 * i, 0.03 * h

    start = 199_950, 50, 0, 0, 0
    solved = integrate.solve_ivp(slopes, (0, 80), start, t_eval=np.arange(81), rtol=1e-9)
    return pd.DataFrame(solved.y[2:].T, columns=["inside", "admitted", "dead"])


def with_a_hospital(admission=0.05, death=0.03):
    disease = Disease(
        Infection("Susceptible", "Infected", by="Infected"),
        Transition("Infected", "Recovered", 0.2),
        Transition("Infected", "Hospital", admission),
        Transition("Hospital", "Recovered", 0.07),
        Transition("Hospital", "Dead", death),
        away=["Hospital", "Dead"],
    )
    return Epidemic(disease=disease, susceptible=1000, infected=10, reproduction_number=1.6)


@pytest.mark.parametrize(
    ("column", "counts", "state"),
    [
        ("inside", "prevalence", "Hospital"),
        ("admitted", "cumulative", "Hospital"),
        ("dead", "cumulative", "Dead"),
    ],
)
@pytest.mark.slow
def test_a_scenario_is_fitted_to_any_state_or_its_entries(column, counts, state):
    data = hospital_days()[column]
    found = fit(data, 200_000, counts=counts, scenario=with_a_hospital(), observe=state)
    assert found.reproduction_number == pytest.approx(2.4, rel=5e-3)
    assert found.initial_infected == pytest.approx(50, rel=0.03)


@pytest.mark.slow
def test_a_dotted_path_can_be_free():
    path = "disease.Hospital.Dead.probability"
    keywords = {"scenario": with_a_hospital(death=0.1), "observe": "Hospital"}
    found = fit(hospital_days().inside, 200_000, **keywords, free=["r0", "infected", path])
    assert found.estimates[path] == pytest.approx(0.03, rel=0.02)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"reporting": 1.5}, ["reporting", "1.5"]),
        ({"reporting": 0.01}, ["--reporting 0.01", "population"]),
        ({"changes": "2032-01-01"}, ["2032-01-01", "outside"]),
        ({"changes": ["2031-04-01", "2031-04-02"]}, ["fewer than two counts"]),
        ({"free": "infected"}, ["--scenario"]),
        ({"scenario": Epidemic()}, ["--latent-time", "--scenario"]),
        ({"observe": "Infekted"}, ["Infected"]),
        ({"methods": "gilespie"}, ["gillespie"]),
        ({"forecast": 7, "likelihood": "least-squares"}, ["no posterior"]),
        ({"forecast": -3}, ["--forecast", "above 0"]),
        ({"simulations": 5000}, ["--methods"]),
        ({"workers": 2}, ["--methods"]),
        ({"runs": 10}, ["--runs 10", "--methods lattice"]),
    ],
)
def test_what_cannot_be_honoured_is_refused(keywords, words):
    with refused(*words):
        fit(reported(WAVE / 20), 80_000, **TIMES | keywords)


def test_a_late_start_is_warned_of_and_the_immune_put_it_right():
    found = fit(dated(WAVE), 80_000, **TIMES, start="2031-05-12")
    assert found.reproduction_number < 1.8
    assert warned(found, "nobody immune", "--immune")
    recovered = sum(WAVE[day] * (1 - np.exp((day - 70.5) / 5)) for day in range(71))
    found = fit(dated(WAVE), 80_000, **TIMES, start="2031-05-12", immune=round(recovered))
    assert found.reproduction_number == pytest.approx(2, abs=0.05)
    assert found.epidemic.recovered == round(recovered)
    assert not doubts(found)
    assert not doubts(fit(dated(WAVE), 80_000, **TIMES, start="2031-03-10"))


@pytest.mark.slow
def test_a_scenario_that_starts_within_a_wave_is_told_to_free_its_latent_state():
    guess = Epidemic(disease="seir", onset_probability=1 / 3, recovery_probability=1 / 5)
    counts = dated(LOCKED_DOWN[:40])
    asked = {"counts": "incidence", "scenario": guess, "start": "2031-03-28"}
    assert warned(fit(counts, 5_000_000, **asked), "nobody in Exposed", "initial.Exposed")
    found = fit(counts, 5_000_000, **asked, free=["r0", "infected", "initial.Exposed"])
    assert not warned(found, "nobody in Exposed")
    assert found.reproduction_number == pytest.approx(2.5, abs=0.1)


def test_weeks_give_one_answer_however_they_are_dated():
    ending = dated(LOCKED_DOWN[:70]).resample("W").sum()
    beginning = ending.shift(-6, "D")
    asked = TIMES | {"changes": "2031-04-12"}
    found = [
        fit(ending, 5_000_000, **asked),
        fit(ending.to_period("W"), 5_000_000, **asked),
        fit(beginning.rename_axis("week_beginning"), 5_000_000, **asked),
        fit(beginning, 5_000_000, **asked, dated_by="first-day"),
    ]
    for each in found:
        assert each.reproduction_numbers == pytest.approx((2.5, 0.7), rel=0.01)
    assert "--dated-by first-day" in str(fit(beginning, 5_000_000, **asked))
    with refused("weeks or months"):
        fit(dated(WAVE), 80_000, **TIMES, dated_by="first-day")


@pytest.mark.parametrize("weekdays", [True, False])
def test_a_forecast_merges_weekends_as_its_table_does(weekdays):
    totals = dated(WAVE).cumsum()
    published = totals[totals.index.day_of_week < 5].diff().round()
    found = fit(published[:50], 80_000, **TIMES, weekdays=weekdays, forecast=14, rng=1)
    later = published[50:60]
    assert list(found.forecast.Date) == list(later.index.strftime("%F"))
    assert list(found.forecast.Median) == pytest.approx(list(later), rel=0.05)
    assert "Sat" not in str(found)


def test_an_incomplete_last_week_is_pointed_out():
    weekly = dated(WAVE[:57]).resample("W").sum()
    assert warned(fit(weekly, 80_000, **TIMES), "not complete", "--end 2031-04-27")
    assert not warned(fit(weekly[:-1], 80_000, **TIMES), "not complete")


def test_days_given_for_a_table_of_week_numbers_are_pointed_out():
    weekly = pd.Series(WAVE[:140].reshape(-1, 7).sum(axis=1)).rename_axis("week")
    assert warned(fit(weekly, 80_000, **TIMES), "means 5 weeks")
    found = fit(weekly, 80_000, counts="incidence", latent_time=3 / 7, infectious_time=5 / 7)
    assert not doubts(found)


def test_a_change_that_comes_too_late_is_named_as_the_cause():
    found = fit(reported(WAVE[:60] / 50), 80_000, **TIMES, reporting=0.02, changes="2031-04-29")
    assert warned(found, "cannot determine", "leave it out of --changes")


def test_too_few_immune_do_not_silence_the_warning_on_a_late_start():
    asked = TIMES | {"start": "2031-05-12"}
    assert warned(fit(dated(WAVE), 80_000, **asked, immune=1), "only 1 immune")
    found = fit(dated(WAVE), 80_000, **asked, immune=40_000)
    assert any("were assumed to include" in note for note in found.notes)


def test_start_and_end_name_rows_as_the_table_dates_them():
    weeks = dated(WAVE).resample("W").sum().shift(-6, "D")
    first, last = (f"{day:%Y-%m-%d}" for day in weeks.index[[1, 10]])
    found = fit(weeks, 80_000, **TIMES, dated_by="first-day", start=first, end=last)
    assert list(found.curves.Data) == list(weeks.iloc[1:11])


def test_a_forecast_up_to_a_month_covers_that_month_and_says_what_it_assumes():
    found = fit(
        reported(WAVE[:50] / 50), 80_000, **TIMES, reporting=0.02, forecast="2031-05", rng=1
    )
    assert found.forecast.Date.iloc[-1] == "2031-05-31"
    assert f"8 of the forecast's {len(found.forecast)} rows" in str(found)
    assert "nobody was immune" in str(found)


def test_a_place_that_reports_late_is_pointed_out():
    weeks = dated(WAVE).resample("W").sum()[:10].rename("cases").rename_axis("date").reset_index()
    table = pd.concat([weeks.assign(town="Ash"), weeks[:8].assign(town="Elm")], ignore_index=True)
    complete = f"{weeks.date[7]:%Y-%m-%d}"
    asked = TIMES | {"add_up": True}
    assert warned(fit(table, 160_000, **asked), "lack places", f"--end {complete}")
    said = str(fit(table, 160_000, **asked, end=complete))
    assert "lack places" not in said
    assert "have no count" not in said


def outbreaks(count, rng):
    """Weekly onsets of a plain SEIR process with R0 = 2, in steps of an hour."""
    people = 300_000
    susceptible, exposed, ill = (np.full(count, n) for n in (people - 80, 40, 40))
    weeks = np.zeros((count, 12))
    for hour in range(12 * 7 * 24):
        infections = rng.binomial(susceptible, 2 / 5 / 24 * ill / people)
        new = rng.binomial(exposed, 1 / 3 / 24)
        susceptible -= infections
        exposed += infections - new
        ill += new - rng.binomial(ill, 1 / 5 / 24)
        weeks[:, hour // (7 * 24)] += new
    return weeks


@pytest.mark.statistical
def test_the_chance_in_a_large_outbreak_is_told_where_it_matters():
    rng = np.random.default_rng(1)
    mondays = pd.date_range("2031-03-03", periods=12, freq="7D")
    held = {"printed": 0, "widened": 0, "seldom reported": 0}
    marked = {"printed": 0, "seldom reported": 0}
    for weeks in outbreaks(30, rng):
        for name, share in (("printed", 0.5), ("seldom reported", 0.005)):
            counts = pd.Series(rng.poisson(share * weeks), mondays)
            found = fit(counts, 300_000, **TIMES, reporting=share)
            low, high = found.intervals["reproduction_number"]
            held[name] += low < 2 < high
            marked[name] += found.caveat == "too narrow"
            if name == "printed" and (ends := re.search(r"about (\S+) to (\S+);", str(found))):
                held["widened"] += float(ends[1]) < 2 < float(ends[2])
    assert held["printed"] < 25 <= min(held["widened"], held["seldom reported"])
    assert marked["printed"] >= 27
    assert marked["seldom reported"] <= 3


def test_runs_with_chance_stop_once_it_surely_does_not_matter(monkeypatch):
    refitted, calls = Estimate.refitted, []
    monkeypatch.setattr(Estimate, "refitted", lambda *given: calls.append(1) or refitted(*given))
    assert fit(reported(WAVE / 200), 80_000, **TIMES, reporting=0.005).caveat != "too narrow"
    assert 0 < len(calls) <= 10
    calls.clear()
    assert fit(reported(WAVE), 80_000, **TIMES).caveat == "too narrow"
    assert len(calls) == 20
