import copy

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

from mesa_sir import ODEModel, ReduceTransmission, simulate
from mesa_sir.continuous import integrator, run, solve_reaction_diffusion

WAVES = {"disease": "sirs", "waning_probability": 0.02}


def rows_of(model, steps):
    for _ in range(steps):
        model.step()
    return model.datacollector.get_model_vars_dataframe()


def test_the_compiled_flows_follow_an_independent_solver():
    def derivative(people, time):
        susceptible, infected, _ = people
        infections = 0.4 / 9999 * susceptible * infected
        return -infections, infections - 0.1 * infected, 0.1 * infected

    expected = integrate.odeint(derivative, (9500, 500, 0), range(1001), rtol=1e-13, atol=1e-60)
    rows = simulate(method="ode", steps=1000)[["Susceptible", "Infected", "Recovered"]]
    assert expected[-1, 1] < 1e-30
    np.testing.assert_allclose(rows, expected, rtol=5e-8)


@pytest.mark.parametrize("contacts", [101, 10**6])
def test_a_stiff_ode_follows_an_independent_solver(contacts):
    def derivative(people, time):
        infections = contacts / 9999 * people[0] * people[1]
        return -infections, infections - 0.1 * people[1]

    expected = integrate.odeint(derivative, (9500, 500), range(21), rtol=1e-12, mxstep=10**5)
    rows = simulate(method="ode", steps=20, contacts=contacts, infection_probability=1)
    np.testing.assert_allclose(rows.Infected, expected[:, 1], rtol=1e-7)


def test_a_field_follows_an_independent_solver():
    infected = np.random.default_rng(0).random((23, 31)) ** 8

    def derivative(time, values):
        people = values.reshape(3, *infected.shape)
        near = sum(np.roll(people, shift, axis) for shift in (1, -1) for axis in (1, 2))
        new, cured = 0.6 * people[0] * people[1], 0.2 * people[1]
        return (np.array([-new, new - cured, cured]) + 0.25 * (near - 4 * people)).ravel()

    start = np.ravel([1 - infected, infected, 0 * infected])
    expected = integrate.solve_ivp(derivative, (0, 20), start, rtol=1e-11, atol=1e-13).y[:, -1]
    rates = {"infection_rate": 0.6, "recovery_rate": 0.2, "diffusion": 0.25}
    solution = solve_reaction_diffusion(1 - infected, infected, steps=20, **rates)
    np.testing.assert_allclose(np.array(solution)[:, -1].ravel(), expected, atol=1e-7)


@pytest.mark.parametrize(("rows_ahead", "steps_at_once"), [(0, 32), (7, 3), (1000, 1)])
def test_rows_do_not_depend_on_how_far_ahead_they_are_solved(
    monkeypatch, rows_ahead, steps_at_once
):
    measures = [ReduceTransmission(0.5, at_step=20, duration=15)]
    expected = rows_of(ODEModel(interventions=measures, **WAVES), 300)
    monkeypatch.setattr(run, "ROWS_AHEAD", rows_ahead)
    monkeypatch.setattr(integrator, "STEPS_AT_ONCE", steps_at_once)
    rows = rows_of(ODEModel(interventions=measures, **WAVES), 300)
    pd.testing.assert_frame_equal(rows, expected, check_exact=True)


@pytest.mark.parametrize(
    "trigger",
    [{"at_step": 5}, {"at_step": 9, "ramp_steps": 4}, {"when_infected": 0.3}, {"when_infected": 1}],
)
def test_a_measure_gives_the_same_rows_whether_it_is_planned_or_added(trigger):
    measure = ReduceTransmission(0.5, **trigger)
    model = ODEModel()
    rows_of(model, 5)
    model.intervene(measure)
    expected = rows_of(ODEModel(interventions=[measure]), 60)
    pd.testing.assert_frame_equal(rows_of(model, 55), expected, check_exact=True)


def test_a_copy_of_a_run_goes_on_bit_for_bit():
    original = ODEModel(**WAVES).epidemic_run
    for _ in range(10):
        original.step()
    copied = copy.deepcopy(original)
    for _ in range(400):
        original.step()
        copied.step()
        np.testing.assert_array_equal(copied.counts, original.counts)


@pytest.mark.parametrize(("contacts", "infected"), [(1010, 1), (1010, 500), (100_000, 1)])
def test_stiff_rates_follow_an_independent_solver(contacts, infected):
    def derivative(people, time):
        susceptible, ill, _ = people
        infections = 0.1 * contacts / (9500 + infected - 1) * susceptible * ill
        return -infections, infections - 0.1 * ill, 0.1 * ill

    start = 9500, infected, 0
    expected = integrate.odeint(derivative, start, range(11), rtol=1e-11, mxstep=10_000)
    rows = simulate(method="ode", steps=10, contacts=contacts, infected=infected)
    np.testing.assert_allclose(rows.Infected, expected[:, 1], rtol=1e-6)
