import numpy as np
import pytest
from scipy import integrate

from mesa_sir import (
    Cordon,
    Disc,
    Half,
    ODEModel,
    Quarantine,
    ReduceTransmission,
    SetInfectionProbability,
    SIRModel,
    Vaccinate,
    infections_averted,
    simulate,
)
from tests.support import refused, run

GAMMA = 0.4 / 9999
MEASURES = [
    Vaccinate(0.5, when_infected=0.2),
    Vaccinate(doses=900, at_step=5, region=Half()),
    Quarantine(0.5, at_step=7),
    ReduceTransmission(0.3, ramp_steps=4, at_step=6),
    ReduceTransmission(0.3, at_step=6, region=Disc(9), duration=3),
    Cordon(Disc(9), at_step=8),
    SetInfectionProbability(0.3, at_step=4),
]


@pytest.mark.parametrize("method", ["lattice", "stochastic-ca", "reaction-diffusion"])
@pytest.mark.parametrize("measure", MEASURES)
def test_a_run_is_untouched_until_the_measure_fires(method, measure):
    common = {"method": method, "steps": 45, "rng": 1, "outbreak": Disc(14)}
    if measure.when_infected:
        measure = measure.replace(when_infected=0.06)
    plain, treated = simulate(**common), simulate(interventions=measure, **common)
    fired = int(treated.attrs["interventions"][0]["fired_at"])
    assert np.allclose(plain[: fired + 1], treated[: fired + 1], rtol=1e-6, atol=0)
    assert not np.allclose(plain, treated, rtol=1e-5)
    assert np.allclose(treated.Susceptible + treated.Infected + treated.Recovered, 10_000)


def test_vaccination_reaches_the_floor_of_its_fraction_after_the_trigger():
    model = SIRModel(interventions=Vaccinate(0.29, when_infected=0.2), rng=1)
    rows, (log,) = run(model, 12), model.intervention_log.itertuples()
    t = (rows.Infected >= 2000).idxmax()
    assert (log.fired_at, log.reached) == (t, rows.Susceptible[t] * 29 // 100)
    assert rows.Susceptible[t] - rows.Susceptible[t + 1] == log.reached + rows.NewInfections[t + 1]
    assert model.people.recovered[np.array(log.people) - 1].all()


@pytest.mark.parametrize("place", ["outbreak", "barrier"])
def test_vaccinating_inside_the_outbreak_or_around_it(place):
    still = {"motion": "none", "infection_probability": 0, "recovery_probability": 0}
    model = SIRModel(**still, outbreak=Disc(8), interventions=Vaccinate(doses=300, region=place))
    model.step()
    distance = model.epidemic.grid.distance_from((23, 23))[model.field("recovered") > 0]
    assert model.recovered == 300
    assert distance.max() <= 8 if place == "outbreak" else 8 < distance.min() < distance.max() < 10


@pytest.mark.parametrize("kind", [SIRModel, ODEModel])
def test_shortfalls_are_reported(kind):
    model = kind(interventions=[Vaccinate(doses=10**6, at_step=2), Quarantine(when_infected=0.9)])
    run(model, 5)
    doses, never = model.intervention_log.note
    assert "1,000,000 doses" in doses
    assert "never" in never
    assert model.susceptible == 0


def test_the_quarantined_infect_nobody_and_come_back():
    model = SIRModel(interventions=Quarantine(1), rng=1)
    model.step()
    assert model.people.isolated.sum() == model.infected > 400
    assert run(model, 150).NewInfections.sum() == 0
    assert model.space.counts().sum() == 10_000


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"lattice": "square", "contacts": 2},
        {"kernel": "gaussian", "moves": 3, "motion": "random"},
        {"behaviours": "self-isolation"},
    ],
)
def test_nobody_crosses_a_cordon_until_it_opens(settings):
    wall = Cordon(Disc(12), duration=30)
    model = SIRModel(outbreak=Disc(10), interventions=wall, rng=1, **settings)
    inside = Disc(12).cells(model.epidemic.grid).ravel()
    began_inside = inside[model.people.cell]
    for _ in range(30):
        model.step()
        present = model.people.present
        assert (inside[model.people.cell] == began_inside)[present].all()
    assert model.people.susceptible[~began_inside].all()
    run(model, 3)
    assert (inside[model.people.cell] != began_inside)[model.people.present].any()


@pytest.mark.parametrize(
    ("shape", "ramp"), [("smooth", lambda x: 3 * x**2 - 2 * x**3), ("linear", lambda x: x)]
)
def test_the_ramp_of_a_reduction(shape, ramp):
    measure = ReduceTransmission(0.25, ramp_steps=4, shape=shape, at_step=2, duration=6)
    rows = simulate(method="euler", steps=10, interventions=measure)
    left = rows.NewInfections.to_numpy()[1:] / (GAMMA * rows.Susceptible * rows.Infected)[:-1]
    assert np.allclose(left, [1, 1, *(1 - 0.75 * ramp(np.arange(1, 5) / 4)), 0.25, 0.25, 1, 1])


def solve(start, begin, end, gamma=GAMMA, **options):
    def rates(_, y):
        return -gamma * y[0] * y[1], gamma * y[0] * y[1] - 0.1 * y[1]

    return integrate.solve_ivp(rates, (begin, end), start, rtol=1e-12, atol=1e-9, **options)


@pytest.mark.parametrize("below_the_peak", [2000, 1, 1e-3])
def test_the_ode_acts_at_the_exact_crossing(below_the_peak):
    threshold = 0.1 / GAMMA
    level = 10_000 - threshold * (1 + np.log(9500 / threshold)) - below_the_peak
    before = solve([9500, 500], 0, 14, events=lambda _, y: y[1] - level, max_step=0.002)
    instant, (s, i) = before.t_events[0][0], before.y_events[0][0]
    rows = simulate(method="ode", steps=30, interventions=Vaccinate(0.5, when_infected=level / 1e4))
    assert rows.attrs["interventions"][0]["fired_at"] == pytest.approx(instant, abs=1e-4)
    assert rows.Infected[30] == pytest.approx(solve([s / 2, i], instant, 30).y[1, -1], rel=1e-5)


def test_the_ode_feels_a_measure_of_one_step():
    rows = simulate(
        method="ode", steps=80, interventions=ReduceTransmission(0, at_step=60, duration=1)
    )
    paused = solve(solve([9500, 500], 0, 60).y[:, -1], 60, 61, gamma=0).y[:, -1]
    assert rows.Susceptible[80] == pytest.approx(solve(paused, 61, 80).y[0, -1], rel=1e-7)


def test_infections_averted():
    everyone = infections_averted(interventions=Vaccinate(1), runs=20, rng=1)
    assert everyone.mean == everyone.without - 500
    assert everyone.low < everyone.mean < everyone.high
    nobody = infections_averted(interventions=Vaccinate(1, at_step=500), runs=5, rng=1)
    assert nobody[:3] == (0, 0, 0)


def test_acting_on_a_running_model_equals_planning_it():
    model = SIRModel(rng=1)
    run(model, 4)
    model.infection_probability = 0.3
    run(model, 2)
    model.intervene(Vaccinate(0.5))
    assert run(model, 9).equals(run(SIRModel(model.epidemic, rng=1), 15))


def test_two_triggers_or_two_amounts_are_refused():
    with refused("two triggers"):
        Quarantine(at_step=1, when_infected=0.1)
    with refused("exactly one"):
        Vaccinate(0.5, doses=3)


def test_the_odes_second_wave_after_a_deep_trough():
    pause = ReduceTransmission(0, duration=600)
    rows = simulate(method="ode", steps=900, interventions=pause)
    assert rows.Infected[700] == pytest.approx(
        500 * np.exp(-60 + 100 * (9500 * GAMMA - 0.1)), rel=1e-6, abs=0
    )
    assert rows.Infected[600:].max() > 3000
