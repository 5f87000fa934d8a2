"""R0, the doubling time, the effective R and dying out describe the people who are really there."""

import math

import numpy as np
import pytest
from scipy import stats

from mesa_sir import (
    ComparisonModel,
    Disease,
    Epidemic,
    Groups,
    Half,
    Infection,
    Landscape,
    ReduceTransmission,
    Transition,
    Vaccinate,
    VaryTransmission,
    ensemble,
    simulate,
)
from mesa_sir.viz.page.chart import effective_number
from tests.support import run

RECOVERY = Transition("Infected", "Recovered", probability=0.1)
VECTOR = Disease(
    Infection("Susceptible", "Infected", by="Biting"),
    Infection("Mosquito", "Biting", by="Infected"),
    RECOVERY,
    Transition("Biting", "Mosquito", probability=0.2),
)
LEAKY = Disease(
    Infection("Susceptible", "Infected", by="Infected"),
    Infection("Vaccinated", "Infected", by="Infected", factor=0.02),
    RECOVERY,
    columns=["Susceptible", "Vaccinated"],
)


def test_the_r0_of_a_host_and_a_vector_is_ross_and_macdonalds():
    town = Epidemic(disease=VECTOR, susceptible=2000, infected=10, initial={"Mosquito": 7990})
    expected = math.sqrt((0.4 * 0.8 / 0.1) * (0.4 * 0.2 / 0.2))
    assert town.reproduction_number == pytest.approx(expected)
    assert simulate(town, "ode", 0).attrs["reproduction_number"] == pytest.approx(expected)
    given = ensemble(town, "ode", 0, reproduction_number=3)
    assert given.reproduction_number == pytest.approx(3)
    assert not any("R0" in note for note in given.notes)


def test_those_who_start_away_take_no_part_in_r0():
    runs = ensemble(disease="seird", initial={"Dead": 10_000}, method="ode", steps=0)
    assert runs.reproduction_number == pytest.approx(0.4 / 0.102 / 2)


def test_a_given_r0_is_the_diseases_own_and_a_note_gives_the_populations():
    town = Epidemic(disease=LEAKY, reproduction_number=4, initial={"Vaccinated": 10_000})
    assert town.infection_probability == pytest.approx(0.1)
    runs = ensemble(town, "ode", 0)
    assert runs.reproduction_number == pytest.approx(runs.effective_reproduction_number[0], 0.03)
    assert f"among these people the ODE's R0 is {runs.reproduction_number:.3g}" in runs.notes[0]


def test_r0_is_said_to_ignore_immunity_only_if_there_is_some():
    def noted(recovered):
        return "who start immune" in repr(ensemble(recovered=recovered, method="ode", steps=0))

    assert noted(5000) and not noted(50)


@pytest.mark.parametrize("identification", ["linear", "log"])
@pytest.mark.parametrize("period", [None, stats.gamma(6)])
@pytest.mark.parametrize(
    ("method", "time_step"), [("euler", 0.25), ("power", 0.5), ("integral", 1), ("euler", 1)]
)
def test_the_doubling_time_is_that_of_the_scheme(method, time_step, period, identification):
    town = Epidemic(
        susceptible=10**14 if method != "integral" else 10**4,
        infected=1,
        infection_probability=0.1 if method != "integral" else 0.04,
        infectious_period=period,
        identification=identification,
        substeps=3,  # which a time_step overrules
    )
    runs = ensemble(town, method, 60, time_step=time_step)
    late = runs.prevalence[0, 20:31] if method == "integral" else runs.prevalence[0, 50:]
    measured = 10 / math.log2(late[-1] / late[0])
    if period and method == "integral":  # it does not grow
        assert measured < 0 and runs.doubling_time == math.inf
    else:
        assert runs.doubling_time == pytest.approx(measured, 0.01 if method == "integral" else 1e-3)


@pytest.mark.filterwarnings("ignore:Distance compares")
@pytest.mark.parametrize("method", ["lattice", "kinetic"])
def test_a_regional_lockdown_counts_by_the_contacts_that_it_covers(method):
    """The left half is three times as dense, so it has nine tenths of the contacts."""
    land = Landscape(np.tile(np.repeat([3, 1], 30), (60, 1)))
    town = Epidemic(landscape=land, susceptible=7950, infected=50, lattice="square")
    free = ensemble(town, method, 1, 1, runs=2).effective_reproduction_number[1]
    locked = town.replace(interventions=ReduceTransmission(0, region=Half("left")))
    runs = ensemble(locked, method, 1, 1, runs=2)
    assert runs.effective_reproduction_number[1] / free == pytest.approx(0.1, abs=0.01)
    model = ComparisonModel(locked, rng=1)
    run(model, 1)
    assert effective_number(model) / free == pytest.approx(0.1, abs=0.01)


def test_a_lockdown_of_the_immune_lowers_no_r():
    town = Epidemic(susceptible=5000, recovered=4800, infected=20, size=46, immunity=Half("left"))
    free = ensemble(town, steps=1, runs=1, rng=1).effective_reproduction_number[0]
    idle = ReduceTransmission(0, region=Half("left"))
    locked = ensemble(town, steps=1, runs=1, rng=1, interventions=idle)
    assert locked.effective_reproduction_number[0] > 0.9 * free


@pytest.mark.parametrize("method", ["lattice", "gillespie"])
@pytest.mark.parametrize(
    "protected",
    [
        {"interventions": Vaccinate(0.92)},
        {"interventions": Vaccinate(0.92, into="Vaccinated"), "disease": LEAKY},
        {"susceptible": 400, "initial": {"Vaccinated": 4550}, "disease": LEAKY},
    ],
)
def test_an_outbreak_among_the_unvaccinated_has_not_died_out(method, protected):
    town = {"susceptible": 4950, "infected": 20, "infection_probability": 0.4} | protected
    runs = ensemble(method=method, steps="end", runs=5, rng=1, **town)
    sizes = runs.outcomes().final_size
    assert 80 < sizes.min() < 490 and runs.died_out == 0


def test_a_campaign_after_the_end_does_not_hide_that_a_run_died_out():
    town = {"susceptible": 999, "infected": 1, "reproduction_number": 1.5, "runs": 30, "rng": 1}
    plain = ensemble(steps=400, **town)
    late = ensemble(steps=400, interventions=Vaccinate(1, at_step=390), **town)
    assert 0 < plain.died_out == late.died_out


def test_the_power_maps_effective_r_does_not_depend_on_later_steps():
    """Its weights change with α, so they must not be taken from the highest α of the run."""
    ages = Groups([0.7, 0.3], [[9, 1], [2.3, 3]])
    town = Epidemic(groups=ages, interventions=VaryTransmission({10: 1.9}))
    short, long = (ensemble(town, "power", n).effective_reproduction_number for n in (5, 20))
    np.testing.assert_allclose(short, long[:6])
