import numpy as np
import pandas as pd
import pytest
from scipy import integrate

from mesa_sir import Epidemic, Scenario, fit, simulate
from tests.support import refused

TIMES = np.array([0, 1, 2, 4, 5, 7, 8, 9, 10, 12, 13, 15, 17, 20, 22, 25, 28, 31, 35, 40])


def truth(counts, times=TIMES):
    """Transmission 0.6 and recovery 0.2 among 20,000, with 40 infected at first."""

    def rates(_, y):
        return -0.6 * y[0] * y[1] / 20_000, 0.6 * y[0] * y[1] / 20_000 - 0.2 * y[1]

    s, i = integrate.solve_ivp(rates, (0, 40), [19_960, 40], t_eval=times, rtol=1e-10).y
    values = {"prevalence": i, "cumulative": 20_000 - s, "incidence": np.diff(-s, prepend=-19_960)}
    return pd.Series(values[counts], times)


def test_the_boarding_school(tmp_path):
    found = fit("boarding-school", 763, rng=1, runs=30)
    estimates = found.transmission_rate, found.recovery_rate, found.initial_infected
    assert estimates == pytest.approx((1.788, 0.4557, 2.09), rel=2e-3)
    (warning,) = found.warnings
    assert "too narrow" in warning and "--methods gillespie" in warning
    assert "95% interval (too narrow)" in str(found)
    assert abs(found.curves.Lattice - found.curves.Data).max() < 60
    found.scenario.save(tmp_path / "fitted.toml")
    assert Scenario.load(tmp_path / "fitted.toml").epidemic == found.epidemic


def test_the_epidemic_carries_the_fitted_rates():
    found = fit(truth("prevalence"), 20_000, runs=0)
    rows = simulate(found.epidemic, "ode", found.scenario.steps)
    at_times = rows.Infected[np.round(TIMES / found.step_length)]
    assert np.allclose(at_times, truth("prevalence"), rtol=1e-3)


@pytest.mark.parametrize("counts", ["prevalence", "incidence", "cumulative"])
@pytest.mark.parametrize("likelihood", ["least-squares", "poisson", "negative-binomial"])
def test_exact_data_give_the_rates_back(counts, likelihood):
    data = truth(counts)
    data.iloc[6] = np.nan
    found = fit(data, 20_000, counts=counts, likelihood=likelihood, runs=0)
    assert (found.transmission_rate, found.recovery_rate) == pytest.approx((0.6, 0.2), rel=2e-3)


@pytest.mark.statistical
@pytest.mark.parametrize(
    ("counts", "likelihood", "noise"),
    [
        ("prevalence", "least-squares", lambda rng, mean: abs(rng.normal(mean, 15))),
        ("prevalence", "least-squares", lambda rng, mean: rng.poisson(mean)),
        ("incidence", "poisson", lambda rng, mean: rng.poisson(mean)),
        (
            "prevalence",
            "negative-binomial",
            lambda rng, m: rng.negative_binomial(20, 20 / (20 + m)),
        ),
    ],
)
def test_the_intervals_cover_the_truth(counts, likelihood, noise):
    mean, rng, covered = truth(counts), np.random.default_rng(1), []
    true = {"transmission_rate": 0.6, "recovery_rate": 0.2, "reproduction_number": 3}
    for _ in range(100):
        data = pd.Series(noise(rng, mean.to_numpy()), TIMES)
        ends = fit(data, 20_000, counts=counts, likelihood=likelihood, runs=0).intervals
        covered.append([ends[name][0] < value < ends[name][1] for name, value in true.items()])
    assert np.mean(covered, axis=0).min() > 0.86  # four standard errors below 95%
    assert np.mean(covered) < 0.995


def test_early_growth_alone_gets_a_warning():
    found = fit(truth("prevalence", np.arange(6)).round(), 20_000, runs=0)
    assert any("determine" in warning for warning in found.warnings)


def test_too_few_counts_are_refused():
    with refused("3 usable counts"):
        fit(truth("prevalence")[:3], 20_000)


@pytest.mark.parametrize(
    "index", [pd.to_datetime(TIMES, unit="D"), pd.to_timedelta(TIMES, unit="D")]
)
def test_a_frames_index_is_its_times(index):
    frame = pd.DataFrame(
        {kind: truth(kind).to_numpy() for kind in ("cumulative", "prevalence")}, index
    )
    found = fit(frame, 20_000, count_column="prevalence", runs=0)
    assert found.transmission_rate == pytest.approx(0.6, rel=1e-4)


def test_totals_taken_for_prevalence_get_a_warning():
    assert "--counts cumulative" in " ".join(fit(truth("cumulative"), 20_000, runs=0).warnings)


def test_the_lattice_is_refined_alike_however_many_zeros_come_first():
    late = pd.Series([0] * 5 + [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4])
    whole, cut = (fit(counts, 763, runs=30, rng=1) for counts in (late, late[5:]))
    assert whole.initial_infected < 0.01
    assert whole.lattice.factor == pytest.approx(cut.lattice.factor, rel=0.1)


def test_runs_that_fizzle_out_do_not_pull_the_lattice_down():
    """From one case with R0 = 2, half of all runs die out. Their mean has half the peak."""
    town = Epidemic(susceptible=1999, infected=1, reproduction_number=2, recovery_probability=0.05)
    ill = simulate(town, "ode", 400).Infected[::20]
    found = fit(ill, 2000, infected=1, motion="mixed", runs=60, rng=1)
    assert 15 < found.lattice.died_out < 45
    assert found.curves.Lattice.max() > 0.8 * ill.max()
    assert found.curves.LatticeLow.max() > 0
