import json

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, linalg, stats

from experiments.coverage import quick_study
from mesa_sir import fit, viz
from mesa_sir.cli.main import main
from mesa_sir.sweeps import executor
from tests.inference.waves import dated, onsets, warned
from tests.support import refused

ILL = pd.Series([2, 3, 6, 9, 7, 8, 5, 3, 2, 1])
SMALL = {"counts": "prevalence", "infected": 2, "infectious_time": 3, "likelihood": "poisson"}
PEOPLE, RATES = 25, np.geomspace(0.1, 10, 80)


def quantiles(likelihoods):
    """Those of R0, under a prior that is uniform in the logarithm."""
    below = (np.cumsum(likelihoods) - likelihoods / 2) / likelihoods.sum()
    return np.interp([0.025, 0.5, 0.975], below, 3 * RATES)


def likelihood_of_the_ode(rate):
    def slopes(_, y):
        return -rate * y[0] * y[1] / PEOPLE, rate * y[0] * y[1] / PEOPLE - y[1] / 3

    ill = integrate.solve_ivp(slopes, (0, 9), [PEOPLE - 2, 2], t_eval=ILL.index, rtol=1e-8).y[1]
    return stats.poisson.pmf(ILL, ill).prod()


def likelihood_of_the_jump_process(rate):
    """Exact, by the forward algorithm over every pair of S and I."""
    pairs = [(s, i) for s in range(PEOPLE - 1) for i in range(PEOPLE + 1 - s)]
    place, generator = {pair: n for n, pair in enumerate(pairs)}, np.zeros((len(pairs),) * 2)
    for (s, i), n in place.items():
        if i:
            generator[n, place[s, i - 1]] = i / 3
        if i and s:
            generator[n, place[s - 1, i + 1]] = rate * s * i / PEOPLE
    one_day = linalg.expm(generator - np.diag(generator.sum(axis=1)))
    chances, ill = np.eye(len(pairs))[place[PEOPLE - 2, 2]], np.array(pairs)[:, 1]
    for count in ILL[1:]:
        chances = chances @ one_day * stats.poisson.pmf(count, np.maximum(ill, 0.05))
    return chances.sum()


@pytest.mark.parametrize(
    ("method", "likelihood"),
    [("ode", likelihood_of_the_ode), ("gillespie", likelihood_of_the_jump_process)],
)
@pytest.mark.statistical
def test_a_posterior_is_the_exact_one(method, likelihood):
    found = fit(ILL, PEOPLE, **SMALL, methods=method, rng=1)
    low, high = found.intervals["reproduction_number"]
    exact = quantiles(np.array([likelihood(rate) for rate in RATES]))
    assert found.converged
    assert (low, found.reproduction_number, high) == pytest.approx(exact, rel=0.08)
    assert found.posterior.reproduction_number.median() == found.reproduction_number


@pytest.mark.statistical
def test_the_mixed_lattice_agrees_with_the_jump_process():
    keywords = {"methods": ["gillespie", "lattice"], "simulations": 3000, "motion": "mixed"}
    found = fit(ILL, PEOPLE, **SMALL, **keywords, contacts=2, rng=1)
    jumps, lattice = found.by_method.values()
    assert lattice.reproduction_number == pytest.approx(jumps.reproduction_number, rel=0.1)
    assert "The choice of model moves R0" in str(found)
    assert len(viz.plot_fit(found).axes) == 2


@pytest.mark.parametrize("method", ["ode", "gillespie"])
def test_a_seed_gives_one_posterior_whoever_does_the_work(method, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(executor, "WORTH_HELPERS", 0)

    def posterior(rng=1, **keywords):
        return fit(
            ILL, PEOPLE, **SMALL, methods=method, simulations=2000, rng=rng, **keywords
        ).posterior

    alone = posterior(workers=1)
    assert alone.equals(posterior(workers=2))
    with distributed.Client(processes=False, dashboard_address=None) as client:
        assert alone.equals(posterior(scheduler=client))
    assert not alone.equals(posterior(rng=2, workers=1))


def test_a_posterior_that_failed_says_so_beside_its_intervals():
    found = fit("boarding-school", 763, methods="ode", simulations=1000, rng=1)
    assert found.converged is False
    assert "95% interval (not converged)" in str(found)
    assert warned(found, "did not converge", "--simulations")


def test_a_lattice_that_would_take_hours_is_refused():
    data = dated(onsets(5e6, lambda time: 2, 140).round())
    with refused("--methods lattice", "hours", "use ode or chain-binomial"):
        fit(data, 5_000_000, counts="incidence", infectious_time=5, methods="lattice")


def test_a_forecast_follows_the_wave_and_allows_for_what_is_not_known():
    mean = onsets(5e6, lambda time: 2.5 if time < 40 else 0.8, 90) / 10
    seen = dated(np.random.default_rng(1).poisson(mean)[:51])
    keywords = {"latent_time": 3, "infectious_time": 5, "reporting": 0.1, "changes": "2031-04-12"}
    band = fit(seen, 5_000_000, counts="incidence", **keywords, forecast=40, rng=1).forecast
    assert list(band.Date.iloc[[0, -1]]) == ["2031-04-23", "2031-06-01"]
    assert ((band.Low < mean[51:]) & (mean[51:] < band.High)).all()
    counting_alone = 2 * 1.96 * np.sqrt(band.Median.iloc[-1])
    assert 1.3 * counting_alone < (band.High - band.Low).iloc[-1] < 5 * counting_alone


def test_a_forecast_of_totals_goes_on_from_the_last_one():
    totals = dated(np.random.default_rng(1).poisson(onsets(8e4, lambda time: 2, 60)).cumsum())
    keywords = {"counts": "cumulative", "latent_time": 3, "infectious_time": 5}
    band = fit(totals, 80_000, **keywords, forecast="2031-05-09", rng=1).forecast
    assert len(band) == 7
    assert totals.iloc[-1] < band.Low.iloc[0] < band.High.iloc[0] < 1.15 * totals.iloc[-1]
    assert band.Low.is_monotonic_increasing


def test_the_command_writes_the_posterior_and_the_forecast(tmp_path, capsys):
    line = "fit boarding-school --population 763 --forecast 3 --seed 1 --json --out"
    assert main([*line.split(), str(tmp_path)]) == 0
    printed = json.loads(capsys.readouterr().out)
    draws, band = (pd.read_csv(tmp_path / name) for name in ("posterior.csv", "forecast.csv"))
    assert draws.reproduction_number.median() == pytest.approx(printed["reproduction_number"])
    assert list(band.Date) == [row["Date"] for row in printed["forecast"]]
    assert printed["converged"] and printed["priors"]


@pytest.mark.statistical
def test_intervals_and_bands_hold_the_truth():
    """Of 20 outbreaks, a true 95% interval holds fewer than 16 in one study of 400."""
    held = quick_study(seed=1).held
    assert held["School: R0", "plain fit"] < 0.6
    assert held["School: R0", "gillespie"] >= 0.8
    assert held["City: R0", "ode"] >= 0.8
    assert held["School: later counts", "gillespie"] > 0.88
    assert 0.88 < held["City: later counts", "ode"] < 0.99
