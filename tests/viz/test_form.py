"""The page's settings and model, without a browser."""

import pytest

from mesa_sir import Disease, Epidemic, Infection, Scenario, Transition, Vaccinate, simulate
from mesa_sir.epidemic.disease import WAYS
from mesa_sir.viz.page.cells import describe_cell
from mesa_sir.viz.page.chart import facts_of
from mesa_sir.viz.page.form import AS_LOADED, form_of, scenario_of, stages_with_dials
from mesa_sir.viz.page.session import PageModel, Recipe
from tests.support import refused, run
from tests.viz.diseases import SIX, chain, names_of

SEIRD = Epidemic(
    disease="seird", initial={"Exposed": 9}, reproduction_number=2.5, incubation_period=3
)
VACCINE_ONLY = Epidemic(
    disease=Disease(
        Infection("Susceptible", "Infected", by="Infected"),
        Transition("Infected", "Susceptible", 0.1),
        Transition("Recovered", "Susceptible", 0.1),
    ),
    interventions=Vaccinate(0.5),
)
LOADED = pytest.mark.parametrize("epidemic", [SIX, chain(16), SEIRD, VACCINE_ONLY], ids=range(4))


def after(epidemic, **changes):
    """The epidemic that the page runs once these controls are used, in this order."""
    base = Scenario(epidemic)
    form = form_of(base)
    for control, value in changes.items():
        form = form.changed(control, value, epidemic)
        epidemic = scenario_of(form, base).epidemic
    return epidemic


@LOADED
def test_the_form_keeps_what_was_loaded(epidemic):
    scenario = Scenario(epidemic, against="ode", steps="end", seed=1)
    assert scenario_of(form_of(scenario), scenario) == scenario


@LOADED
@pytest.mark.parametrize("name", WAYS)
def test_any_named_disease_can_take_the_place_of_the_loaded_one(epidemic, name):
    changed = after(epidemic, disease=name)
    assert changed.disease == name
    kept = {state: n for state, n in epidemic.initial.items() if state in names_of(changed)}
    assert changed.initial == kept
    assert changed.chosen().get("reproduction_number") == epidemic.chosen().get(
        "reproduction_number"
    )


def test_the_loaded_disease_comes_back_with_its_people():
    base = Scenario(SIX)
    form = form_of(base).changed("disease", "sir", SIX).changed("disease", AS_LOADED, SIX)
    assert scenario_of(form, base).epidemic == SIX


def test_each_stage_without_a_period_has_a_dial():
    form = form_of(Scenario(SEIRD))
    dials = [stage.probability for stage in stages_with_dials(form, SEIRD)]
    assert dials == ["recovery_probability", "death_probability"]
    assert stages_with_dials(form_of(Scenario(SIX)), SIX) == []
    deadly = form.probabilities | {"death_probability": 0.05}
    assert after(SEIRD, probabilities=deadly) == SEIRD.replace(death_probability=0.05)
    assert after(SEIRD, probabilities=deadly, disease="seir").disease == "seir"


def test_the_last_of_r0_and_the_infection_probability_wins():
    assert after(SIX, contacts="3") == SIX.replace(contacts=3)
    assert after(SIX, infection_probability=0.2) == SIX.replace(infection_probability=0.2)
    assert after(Epidemic(), reproduction_number="2,5") == Epidemic(reproduction_number=2.5)
    alpha = SIX.replace(contacts=3).infection_probability
    freed = after(SIX, contacts="3", reproduction_number="")
    assert freed == SIX.replace(contacts=3, infection_probability=alpha)


def test_typed_values_are_read_or_refused():
    changed = after(SIX, substeps="4", initial={"Exposed": "1,000"})
    assert (changed.substeps, changed.initial["Exposed"]) == (4, 1000)
    with refused("substeps", "0"):
        after(SIX, substeps="0")
    with refused("initial", "many"):
        after(SIX, initial={"Exposed": "many"})
    with refused("reproduction_number=900", "more contacts"):
        after(SIX, reproduction_number="900")
    with refused("vaccinate", "Recovered", "another intervention"):
        after(chain(16), measure="vaccinate")


def test_the_only_intervention_that_fills_a_state_can_be_switched_off():
    changed = after(VACCINE_ONLY, measure="none")
    assert (changed.interventions, changed.states) == ((), VACCINE_ONLY.states)


@LOADED
@pytest.mark.parametrize("method", ["lattice", "stochastic-ca"])
def test_the_downloaded_scenario_replays_exactly(epidemic, method, tmp_path):
    model = PageModel(Recipe(Scenario(epidemic, method, steps="end"), {}))
    run(model, 2)
    model.infection_probability = 0.3
    seen = run(model, 3)
    model.replay().save(tmp_path / "run.toml")
    saved = Scenario.load(tmp_path / "run.toml")
    again = simulate(saved.epidemic, saved.method, saved.steps, saved.seed)
    assert again.to_dict("list") == seen[again.columns].to_dict("list")


def test_the_facts_count_everyone_contagious_and_a_cell_names_its_states():
    model = PageModel(Recipe(Scenario(SIX, against="reaction-diffusion", seed=1), {}))
    assert facts_of(model)["now"][:2] == ("Contagious", "27")
    person = next(person for person in model.agents if person.state == "Asymptomatic")
    assert f"#{person.unique_id} Asymptomatic" in describe_cell(model, person.pos)
    assert "Exposed" in describe_cell(model.baseline, person.pos)


@pytest.mark.parametrize(("disease", "steps"), [("sir", "end"), ("sirs", 100)])
def test_the_explanation_does_not_wait_for_an_end_that_may_never_come(disease, steps):
    model = PageModel(Recipe(Scenario(Epidemic(disease=disease), steps="end"), {}))
    assert model.steps_to_explain == steps
