"""Runs that go ahead in compiled code have the very rows of a Mesa model that is stepped."""

import numpy as np
import pytest

from mesa_sir import Disc, Epidemic, Landscape, SIRModel, ensemble, simulate
from mesa_sir.run import goes_ahead, run_batch
from tests.diseases.examples import HOSPITAL, STRAINS, six_states
from tests.diseases.test_groups import AGES, FRAIL
from tests.support import SMALL, run

HILLS = Landscape(np.tile([1, 2, 0, 3], (12, 3)))


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"recovered": 50, "substeps": 3, "identification": "log"},
        {"motion": "mixed", "moves": 2, "move_every": 3},
        {"motion": "none", "infection_probability": 0.5},
        {"motion": "random", "moves": 3, "move_every": 2, "boundary": "reflective"},
        {"lattice": "square", "contacts": 2, "outbreak": Disc(4)},
        {"landscape": HILLS},
        {"disease": "sirs", "immune_period": 4, "infectious_period": 3},
        {"disease": six_states(away="Dead"), "initial": {"Exposed": 5, "Asymptomatic": 4}},
        {"disease": STRAINS, "initial": {"B": 3}, "substeps": 2},
        {"disease": FRAIL, "groups": AGES},
    ],
)
def test_an_ensemble_has_the_rows_of_its_models(keywords):
    epidemic = Epidemic(**SMALL | keywords)
    assert goes_ahead(epidemic, "lattice", 90, {})
    runs = ensemble(epidemic, steps=90, runs=9, rng=1)
    for i, seed in enumerate(runs.outcomes().seed):
        model = SIRModel(epidemic, rng=seed)
        rows = run(model, 90)
        assert list(rows) == list(runs.curves) and runs.over[i] == model.is_over()
        np.testing.assert_array_equal(rows.T, [runs[column][i] for column in rows])


def test_a_collision_rule_goes_ahead_too():
    rule = {"collision_rule": {(0, 3): [(1, 4)]}, "rng": 1, **SMALL}
    assert list(ensemble(runs=3, **rule)["Infected"][0]) == list(simulate(**rule).Infected)


@pytest.mark.parametrize(
    "keywords", [{"disease": HOSPITAL}, {"travel": 0.1}, {"interventions": "quarantine"}]
)
def test_what_needs_python_between_steps_does_not(keywords):
    assert not goes_ahead(Epidemic(**keywords), "lattice", 100, {})


def test_progress_is_told_on_the_way_and_can_interrupt():
    told = []

    def advance(amount):
        told.append(amount)
        if len(told) == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_batch(Epidemic(), "lattice", 100, range(10**4), {}, advance)
    assert 0 < sum(told) < 10**4
