"""Drift, and the backtest."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from experiments import forecasts
from mesa_sir import Epidemic, fit, simulate
from mesa_sir.cli.main import main
from mesa_sir.inference import drift
from mesa_sir.inference.backtest import weighted_interval_score
from mesa_sir.sweeps import executor
from tests.inference.waves import dated, delayed, onsets, scattered, warned
from tests.support import refused

PEOPLE = 50_000_000
KNOWN = {"counts": "incidence", "latent_time": 3, "infectious_time": 5, "rng": 1}


def easing(time):
    return 0.7 + 1.5 / (1 + np.exp((time - 21) / 4))


EASED = onsets(PEOPLE, easing, 63, 300)


def in_weeks(daily):
    return daily[1:].resample("W-MON").sum()


def share_held(band, values):
    return np.mean((band.Low.to_numpy() <= values) & (values <= band.High.to_numpy()))


@pytest.fixture(scope="module")
def drifting():
    return fit(scattered(EASED[:43], dispersion=100), PEOPLE, **KNOWN, drift=True, forecast=21)


@pytest.mark.slow
def test_drift_finds_r_over_time_without_any_date(drifting):
    numbers = drifting.effective_reproduction_number
    true = easing(numbers.index.to_numpy() - 0.5)
    assert share_held(numbers, true) > 0.9
    assert list(numbers.Median[7:38]) == pytest.approx(list(true[7:38]), rel=0.15)
    assert drifting.estimates["effective_reproduction_number"] == numbers.Median.iloc[-1]
    assert "Effective R at 2031-04-14" in str(drifting)
    assert not drifting.warnings


@pytest.mark.slow
def test_its_forecast_starts_at_the_last_counts_and_widens(drifting):
    band = drifting.forecast
    assert band.Median.iloc[0] == pytest.approx(EASED[43], rel=0.15)
    assert share_held(band, EASED[43:]) == 1
    widths = (band.High / band.Low).iloc[::5]
    assert widths.is_monotonic_increasing
    assert widths.iloc[0] < 2.2 < 5 < widths.iloc[-1]


def test_its_saved_epidemic_follows_the_counts_and_its_figure_shows_r(drifting):
    rows = simulate(drifting.epidemic, "ode", drifting.scenario.steps)
    ever = rows.Infected + rows.Recovered
    assert ever.iloc[-1] - ever.iloc[0] == pytest.approx(EASED[:43].sum(), rel=0.05)
    above, below = drifting.plot().axes
    assert "last effective R" in above.get_title("left")
    assert "Effective R" in below.get_ylabel()


def test_a_constant_fit_to_such_counts_is_pointed_to_drift():
    assert warned(fit(scattered(EASED), PEOPLE, **KNOWN), "long stretches", "--drift")


@pytest.mark.slow
def test_the_effective_r_falls_with_the_susceptibles_though_transmission_does_not():
    daily = onsets(10**6, lambda time: 2, 168)
    found = fit(in_weeks(dated(daily))[3:], 1_250_000, **KNOWN, drift=True, immune=250_000)
    numbers = found.effective_reproduction_number
    days = 28 + numbers.index.to_numpy().astype(int)
    true = 2 * (1 - daily.cumsum()[days] / 10**6)  # an onset follows its infection by 3 days
    assert list(numbers.Median[1:]) == pytest.approx(list(true[1:]), rel=0.05)
    assert found.estimates["drift"] < 0.005


@pytest.mark.slow
def test_drift_goes_with_a_known_change_a_delay_and_stages():
    daily = onsets(PEOPLE, lambda time: 2 if time < 56 else 0.7, 112, stages=2)
    table = in_weeks(dated(delayed(daily, stats.gamma(4, scale=2))))[2:]
    found = fit(table, PEOPLE, **KNOWN, drift=True, changes="2031-04-28", delay=8, stages=2)
    assert found.reproduction_numbers == pytest.approx((2, 0.7), rel=0.06)
    assert found.changes == (35,)


@pytest.mark.slow
def test_a_scenario_drifts_as_the_same_built_in_disease_does():
    ill = pd.Series([30, 41, 60, 78, 109, 131, 150, 158, 149, 140, 118])
    keywords = {"drift": True, "forecast": 3, "rng": 1}
    own = fit(ill, 10**5, scenario=Epidemic(recovery_probability=0.5), **keywords)
    built_in = fit(ill, 10**5, infectious_time=2, **keywords)
    for name in ("effective_reproduction_number", "forecast"):
        ours, theirs = (getattr(each, name)[["Median", "Low", "High"]] for each in (own, built_in))
        assert list(ours.Median) == pytest.approx(list(theirs.Median), rel=0.06)
        # The ends of a band of 400 draws have a standard error of about 8%.
        assert ours.to_numpy() == pytest.approx(theirs.to_numpy(), rel=0.25)


@pytest.mark.slow
def test_a_seed_gives_one_drift_whoever_does_the_work(monkeypatch):
    monkeypatch.setattr(executor, "WORTH_HELPERS", 0)
    table = in_weeks(scattered(EASED))
    alone, shared = (fit(table, PEOPLE, **KNOWN, drift=True, workers=n) for n in (1, 2))
    assert alone.posterior.equals(shared.posterior)


@pytest.mark.slow
def test_years_of_waves_are_followed_with_a_warning_on_their_immunity():
    """R must rise past 5 to follow the last, which is above the limit of so long a table."""
    mean = 300 + 2000 * np.exp(-(((np.arange(31) % 13 - 4) / 2.5) ** 2))
    table = scattered(mean).set_axis(pd.date_range("2031-03-02", periods=31, freq="28D"))
    people = round(table.sum() / 0.85)
    found = fit(table, people, counts="incidence", infectious_time=2, drift=True, rng=1)
    assert warned(found, "waves infect", "--start")
    assert found.converged
    assert list(found.curves.Median[-3:]) == pytest.approx(list(table[-3:]), rel=0.25)


def test_draws_that_stray_from_the_likeliest_curve_are_marked(monkeypatch):
    draw = drift._draw
    monkeypatch.setattr(drift, "_draw", lambda *given: draw(*given) - 0.1)
    found = fit(in_weeks(scattered(EASED)), PEOPLE, **KNOWN, drift=True, workers=1)
    assert found.caveat == "not converged"
    assert warned(found, "stray", "--start")


@pytest.mark.statistical
def test_the_size_of_a_walk_is_found_and_its_bands_hold():
    held = []
    for size, seed in zip([0.01, 0.03] * 3, range(6), strict=True):
        roots = [1.0]
        for step in np.random.default_rng(seed).normal(0, size * 7**0.5, 28):
            roots.append(1 + 0.87 * (roots[-1] - 1) + step)
        daily = onsets(1e12, lambda time, r=roots: r[int(time // 7)] ** 2, 196, 10**4)
        table = scattered(in_weeks(dated(daily)).to_numpy(), seed, 1000).to_numpy()
        table = pd.Series(table, pd.date_range("2031-03-10", periods=28, freq="7D"))
        found = fit(table[:25], 10**10, **KNOWN, drift=True, forecast=21)
        assert found.estimates["drift"] == pytest.approx(size, rel=0.5)
        held.append(share_held(found.forecast, table[25:].to_numpy()))
    assert np.mean(held) > 0.8


# The backtest


def test_the_score_is_that_of_bracher_and_others():
    draws = np.random.default_rng(1).gamma(3, 10, (5000, 4))
    counts = np.array([0, 12, 30, 200])
    total = abs(counts - np.median(draws, axis=0)) / 2
    for alpha in (0.02, 0.05, *np.arange(1, 10) / 10):
        low, high = np.quantile(draws, [alpha / 2, 1 - alpha / 2], axis=0)
        outside = np.maximum(low - counts, 0) + np.maximum(counts - high, 0)
        total += alpha / 2 * (high - low + 2 / alpha * outside)
    assert weighted_interval_score(draws, counts) == pytest.approx(total / 11.5)


QUICK = KNOWN | {"simulations": 1000, "forecast": 14}


def test_each_forecast_is_the_one_that_the_earlier_table_gives():
    """Neither a later correction nor a later change reaches it."""
    totals = scattered(EASED).cumsum()
    totals["2031-04-23":] -= 3000
    keywords = QUICK | {"counts": "cumulative"}
    rows = fit(
        totals, PEOPLE, **keywords, changes=["2031-03-24", "2031-04-20"], backtest=2
    ).backtest
    assert list(rows.Origin.unique()) == ["2031-04-14", "2031-04-21"]
    for origin, ours in rows.groupby("Origin"):
        then = fit(totals[:origin], PEOPLE, **keywords, changes="2031-03-24").forecast
        assert ours[then.columns].equals(then)
    assert list(rows.Held) == list((rows.Low <= rows.Data) & (rows.Data <= rows.High))


@pytest.mark.parametrize("counts", ["incidence", "cumulative", "prevalence"])
@pytest.mark.parametrize("days", [1, 7])
@pytest.mark.slow
def test_each_baseline_is_nearly_exact_where_it_is_true(counts, days):
    def scores(growth):
        table = dated(10**5 * np.exp(growth * np.arange(64)))
        if counts == "incidence":
            table = table.rolling(days).sum()
        table = (table.cumsum() if counts == "cumulative" else table)[7::days].round()
        rows = fit(table, 10**10, **QUICK | {"counts": counts}, backtest=1).backtest
        level = 10**5 * (1 if counts == "prevalence" else days)
        return rows.LastWeekScore.mean() / level, rows.LogLinearScore.mean() / level

    assert max(scores(0)) < 0.005
    last_week, log_linear = scores(0.03)
    assert log_linear < 0.05 < 0.5 < last_week


def test_a_forecast_that_did_worse_says_so_plainly():
    found = fit(scattered(EASED), PEOPLE, **QUICK, backtest=3)
    assert warned(found, 'this forecast was worse than "as last week"')
    assert warned(found, "held only", "of 42 counts")
    rising = fit(scattered(onsets(10**6, lambda time: 2, 100)), 10**6, **QUICK, backtest=3)
    assert not warned(rising, "backtest")
    assert "3 forecasts from 2031-05-14 to 2031-05-28" in str(rising)


def test_each_method_has_its_own_record():
    keywords = {"forecast": 2, "backtest": 2, "simulations": 1000, "rng": 1}
    found = fit("boarding-school", 763, methods=["ode", "gillespie"], **keywords)
    ode, jumps = (each.backtest for each in found.by_method.values())
    assert ode.LastWeekScore.equals(jumps.LastWeekScore)
    assert not ode.Score.equals(jumps.Score)
    assert "By gillespie" in str(found)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"backtest": 2}, ["--backtest 2", "--forecast"]),
        ({"backtest": 0, "forecast": 7}, ["backtest=0"]),
        ({"backtest": 30, "forecast": 14}, ["--backtest 30", "--backtest 7, or"]),
        ({"backtest": 1, "forecast": 70}, ["only 0", "shorter --forecast"]),
        ({"drift": True, "infectious_time": None}, ["--drift", "--infectious-time"]),
        ({"drift": True, "reporting": "fit"}, ["--reporting fit", "--drift"]),
        ({"drift": True, "methods": "gillespie"}, ["--methods gillespie", "--drift"]),
        ({"drift": True, "simulations": 2000}, ["--simulations", "--drift"]),
        ({"drift": True, "likelihood": "least-squares"}, ["least-squares"]),
        ({"drift": "perhaps"}, ["drift='perhaps'"]),
    ],
)
def test_what_cannot_be_honoured_is_refused(keywords, words):
    with refused(*words):
        fit(scattered(EASED), PEOPLE, **KNOWN | keywords)


@pytest.mark.slow
def test_the_command_writes_r_over_time_and_the_record(tmp_path, capsys):
    line = "fit boarding-school --population 763 --infectious-time 2 --drift --forecast 2"
    assert main([*line.split(), "--backtest", "1", "--json", "--out", str(tmp_path)]) == 0
    printed = json.loads(capsys.readouterr().out)
    numbers, rows = (pd.read_csv(tmp_path / name) for name in ("effective_r.csv", "backtest.csv"))
    assert numbers.Median.iloc[-1] == pytest.approx(
        printed["estimates"]["effective_reproduction_number"]
    )
    assert list(rows.Date) == [row["Date"] for row in printed["backtest"]]
    assert list(rows.Origin) == ["1978-02-02"] * 2


@pytest.mark.slow
def test_the_study_pools_its_series(tmp_path):
    in_weeks(scattered(EASED)).rename("cases").to_csv(tmp_path / "town.csv")
    town = forecasts.Series("Zika", "Town", "town.csv", PEOPLE, 1, {})
    record = forecasts.record_of(town, tmp_path, seed=1)
    pooled = forecasts.pooled(pd.DataFrame([record, record | {"to last week": 1}]))
    assert pooled.dates == 2
    assert pooled["to last week"] == pytest.approx(record["to last week"] ** 0.5)
