"""Limits are checked before any work, and nothing costs far more than it should."""

import tracemalloc

import numpy as np
import pytest

from mesa_sir import (
    Epidemic,
    Groups,
    ReduceTransmission,
    SIRModel,
    Vaccinate,
    compare,
    distance_matrix,
    ensemble,
    explain,
    infections_averted,
    simulate,
    sweep,
)
from mesa_sir.continuous.equations import Equations
from mesa_sir.framework.base import EpidemicModel
from mesa_sir.support.arrays import with_at_most
from tests.support import SMALL, refused, run

AGES = Groups({f"age {i}": 0.01 for i in range(100)})
LOCKDOWN = {"interventions": ReduceTransmission(0.5)}
JOBS = [ensemble, compare, explain, distance_matrix, infections_averted]


@pytest.fixture
def no_steps(monkeypatch):
    monkeypatch.setattr(EpidemicModel, "step", lambda model: pytest.fail("a model was stepped"))


@pytest.mark.parametrize("job", JOBS)
def test_too_many_rows_are_refused_at_once(job, no_steps):
    with refused("runs=101", "100,000,000 rows"):
        job(runs=101, steps=10**6, **SMALL | LOCKDOWN)


@pytest.mark.parametrize("job", JOBS)
def test_so_are_too_many_columns_for_the_memory(job, no_steps):
    with with_at_most(2 * 10**9), refused("runs=1000", "405 columns", "GB"):
        job(groups=AGES, runs=1000, steps=730, **SMALL | LOCKDOWN)


def test_in_one_run_too(no_steps):
    with with_at_most(2 * 10**9), refused("steps=1000000", "405 columns"):
        simulate(groups=AGES, steps=10**6, **SMALL)


def test_an_ensemble_takes_little_more_than_its_columns():
    tracemalloc.start()
    runs = ensemble(groups=AGES, runs=40, steps=100, rng=1, **SMALL)
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert most < 2 * sum(column.nbytes for column in runs.curves.values())


def test_too_many_events_are_refused_at_once(no_steps):
    endemic = {"disease": "sirs", "susceptible": 10**7, "steps": 10**4}
    for job in (
        lambda: simulate(method="gillespie", **endemic),
        lambda: compare(method="ode", against="gillespie", **endemic),
        lambda: sweep({"method": ["ode", "gillespie"]}, **endemic),
    ):
        with refused("events", "chain-binomial"):
            job()


def test_what_a_later_method_refuses_comes_before_an_earlier_ones_work(no_steps):
    with refused("motion='mixed'"):
        distance_matrix(methods=["ode", "kinetic"], motion="mixed", **SMALL)


def test_a_campaign_does_not_copy_its_earlier_rounds():
    model = SIRModel(disease="sirs", infected=0, interventions=Vaccinate(0.5, every=1), rng=1)
    for _ in range(1500):
        model.step()
    tracemalloc.start()
    model.step()
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    firing = model.intervention_log.iloc[0]
    assert len(firing.people) == firing.reached and most < firing.people.nbytes / 4


LONG = Epidemic(disease="sirs", susceptible=1950, infected=50, outbreak="centre")


def test_explain_does_not_carry_a_long_period_through_the_kinetic_equation(monkeypatch):
    sizes = []
    forward = Equations.forward

    def watched(equations, people, *arguments):
        sizes.append(people.size)
        return forward(equations, people, *arguments)

    monkeypatch.setattr(Equations, "forward", watched)
    long = explain(LONG, 30, 1, runs=4, immune_period=365)
    assert max(sizes) <= 10 * LONG.grid.slots
    lifelong = explain(LONG, 30, 1, runs=4, waning_probability=0, remedies=False)
    np.testing.assert_allclose(long.clustering.distance, lifelong.clustering.distance, atol=1e-4)


def test_explain_does_without_the_split_if_memory_is_short():
    with with_at_most(2 * 10**8):
        ladder = explain(LONG, 1, 1, runs=2, susceptible=10**6, remedies=False)
    assert ladder.clustering.empty and "not split" in repr(ladder) and len(ladder.table) == 6
    ladder.plot()


def test_triggers_that_chatter_are_refused():
    narrow = ReduceTransmission(0, when_infected=0.06, until_infected=0.06 - 1e-12, repeat=True)
    with refused("switches on and off", "until_infected"):
        simulate(method="ode", interventions=narrow, steps=5)
    assert len(run(SIRModel(interventions=narrow, rng=1), 5)) == 6
