import numpy as np
import pytest
from scipy import special, stats

from mesa_sir import Epidemic, ensemble, simulate
from mesa_sir.continuous import automaton_probability, lattice_gas_probability, rates, solve_ode
from tests.support import assert_mean, python, refused


@pytest.mark.parametrize(
    ("identification", "gamma", "delta"),
    [
        ("linear", 0.4 / 9999, 0.1),
        ("log", -np.log(0.9) * 4 / 9999, -np.log(0.9)),
        ("density", 0.1 / 46**2, 0.1),
    ],
)
def test_the_ode_meets_the_closed_forms(identification, gamma, delta):
    assert rates(Epidemic(identification=identification))[:2] == pytest.approx((gamma, delta))
    rho = delta / gamma
    left = -rho * special.lambertw(-9500 / rho * np.exp(-10_000 / rho)).real
    rows = simulate(method="ode", steps=400, identification=identification)
    assert rows.Susceptible[400] == pytest.approx(left, rel=1e-8)
    assert rows.NewInfections.sum() == pytest.approx(9500 - left, rel=1e-8)
    fine = solve_ode(9500, 500, infection_rate=gamma / 200, recovery_rate=delta / 200, steps=4000)
    assert fine.infected.max() == pytest.approx(10_000 - rho * (1 + np.log(9500 / rho)), rel=1e-7)


@pytest.mark.parametrize(
    ("settings", "ill_share"),
    [
        ({"disease": "sis"}, 1),
        ({"disease": "sirs"}, 10 / 30),
        ({"disease": "sicrs"}, 10 / 35),
        ({"disease": "sicrs", "incubation_period": stats.gamma(2, scale=20)}, 10 / 70),
    ],
)
def test_the_endemic_level(settings, ill_share):
    expected = (10_000 - 9999 / 4) * ill_share
    assert simulate(method="ode", steps=1500, **settings).Infected[1500] == pytest.approx(
        expected, rel=1e-3
    )


@pytest.mark.parametrize("method", ["euler", "power"])
def test_the_maps_are_of_first_order(method):
    common = {"steps": 20, "identification": "density", "infection_probability": 0.1}
    limit = common | ({"infection_probability": -np.log(0.9)} if method == "power" else {})
    exact = simulate(method="ode", **limit).Infected
    coarse, fine = (
        abs(simulate(method=method, time_step=h, **common).Infected - exact).max()
        for h in (0.1, 0.05)
    )
    assert np.log2(coarse / fine) == pytest.approx(1, abs=0.05)


def test_the_mean_field_step_is_the_hypergeometric_expectation():
    law, k = stats.hypergeom(6 * 46**2 - 1, 500, 5), np.arange(6)
    first = simulate(method="mean-field", steps=1, infection_probability=0.7).NewInfections[1]
    assert first == pytest.approx(9500 * (1 - law.pmf(k) @ 0.3**k))


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"lattice": "square", "contacts": 2},
        {"kernel": "bump"},
        {"disease": "sicrs", "infectious_period": stats.norm(8, 2)},
    ],
)
def test_the_mixed_lattice_agrees_with_the_mean_field_map(settings):
    epidemic = Epidemic(susceptible=45_000, infected=5000, motion="mixed", **settings)
    runs, expected = (
        ensemble(epidemic, steps=25, runs=40, rng=1),
        simulate(epidemic, "mean-field", 25),
    )
    for step in (1, 10, 25):
        assert_mean(runs["Infected"][:, step], expected.Infected[step])


@pytest.mark.parametrize("method", ["ode", "power", "mean-field", "integral", "reaction-diffusion"])
def test_a_very_high_r0_leaves_nothing_negative(method):
    harsh = {"infection_probability": 0.99, "contacts": 5, "recovery_probability": 0.01}
    rows = simulate(
        method=method, steps=1000, susceptible=399, infected=1, outbreak="centre", **harsh
    )
    assert (rows >= 0).all().all()
    assert np.allclose(rows.Susceptible + rows.Infected + rows.Recovered, 400)


def test_an_euler_step_that_overshoots_is_refused():
    with refused("smaller time_step"):
        simulate(method="euler", infection_probability=0.9)


def test_the_papers_identifications():
    assert automaton_probability(10, density=0.8) == pytest.approx(1 / 8)
    assert lattice_gas_probability(density=0.64) == pytest.approx(0.8 / 3)
    assert lattice_gas_probability(moves=2) == pytest.approx(1 / 6)


def test_the_solvers_do_not_import_mesa():
    code = "from mesa_sir.continuous import *; solve_ode(9, 1, infection_rate=1, recovery_rate=1)"
    assert python("-c", f"{code}; import sys; print('mesa' in sys.modules)").stdout == "False\n"
