"""Assigning a setting to a running model is honoured or refused, and never ignored."""

import copy

import pytest

from mesa_sir import ComparisonModel, Epidemic, InputError, ODEModel, SIRModel
from mesa_sir.epidemic.keywords import NEWER
from mesa_sir.methods import METHODS
from mesa_sir.run import model_of
from tests.support import SMALL, refused, run


@pytest.mark.parametrize("kind", [*map(model_of, METHODS), ComparisonModel])
def test_only_the_infection_probability_can_be_assigned(kind):
    model, untouched = kind(**SMALL, rng=1), kind(**SMALL, rng=1)
    run(model, 2)
    names = {"epidemic", *Epidemic.model_fields, *kind.known_keywords}
    for name in NEWER:  # a program of an earlier release may use these names for itself
        with pytest.warns(match=f"{name}.*no effect"):
            setattr(model, name, 0.37)
    for name in names - {"infection_probability", "rng", *NEWER}:  # rng is Mesa's own generator
        with pytest.raises((InputError, AttributeError)):  # a count is a plain read-only property
            setattr(model, name, 0.37)
    assert run(model, 2).equals(run(untouched, 4))
    model.infection_probability = 0
    assert run(model, 1).NewInfections.iloc[-1] == 0


@pytest.mark.parametrize(
    ("name", "value", "remedy"),
    [
        ("reproduction_number", 2, "infection_probability"),
        ("epidemic", Epidemic(contacts=2), "a new model"),
        ("interventions", [], "intervene"),
        ("seed", 5, "reset_rng"),
        ("scheme", None, "a new model"),
    ],
)
def test_the_refusal_names_the_remedy(name, value, remedy, tmp_path):
    made = ODEModel()
    made.save(tmp_path / "saved")
    for model in (made, copy.deepcopy(made), ODEModel.load(tmp_path / "saved")):
        with refused(f"{name}=", "cannot change", remedy):
            setattr(model, name, value)


def test_a_setting_can_be_read_and_given_the_value_that_it_has():
    model = SIRModel(**SMALL, reproduction_number=2, rng=1)
    model.reproduction_number, model.epidemic, model.seed = 2, model.epidemic, 1
    assert (model.reproduction_number, model.motion) == (2, "collide")


class Travelling(SIRModel):
    def __init__(self, **kwargs):
        super().__init__(model_reporters={"Journeys": "travel"}, **kwargs)
        self.travel = 0

    def step(self):
        self.travel += 2
        super().step()


def test_a_subclass_keeps_an_attribute_of_its_own_with_such_a_name(tmp_path):
    model = Travelling(**SMALL, rng=1)
    run(model, 2)
    model.save(tmp_path / "saved")
    assert list(run(Travelling.load(tmp_path / "saved"), 1).Journeys) == [0, 2, 4, 6]
    assert model.epidemic.travel == 0
