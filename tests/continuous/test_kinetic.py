"""The lattice gas's own equation, against a plain step, the mean-field map and the lattice."""

import numpy as np
import pytest

from mesa_sir import (
    Cordon,
    Disc,
    Epidemic,
    Groups,
    Landscape,
    Local,
    Quarantine,
    ReduceTransmission,
    SIRModel,
    Vaccinate,
    distance,
    ensemble,
    maps,
    reference,
    simulate,
)
from mesa_sir.continuous import fhp_diffusion
from tests.diseases.examples import HOSPITAL, STRAINS
from tests.support import assert_mean, refused


def plain_step(people, alpha, beta):
    """`people` is indexed [state, channel, y, x], on a periodic lattice."""
    for c, (dx, dy) in enumerate(reference.HEADINGS["hex"]):
        people[:, c] = np.roll(people[:, c], (dy, dx), (1, 2))
    f = [np.roll(people.sum(axis=0), -i, axis=0) for i in range(6)]
    p2 = f[3] * (1 - f[1]) * (1 - f[2]) * (1 - f[4]) * (1 - f[5])
    p3 = f[2] * f[4] * (1 - f[1]) * (1 - f[3]) * (1 - f[5])
    people = (
        people * (1 - p2 - p3)
        + np.roll(people * p2 / 2, 1, 1)
        + np.roll(people * (p2 / 2 + p3), -1, 1)
    )
    risk = 1 - np.prod([1 - alpha * np.roll(people[1], i, axis=0) for i in range(1, 6)], axis=0)
    infections, recoveries = people[0] * risk, people[1] * beta
    return people + np.array([-infections, infections - recoveries, recoveries])


def test_it_equals_the_plain_step():
    town = {"size": (13, 9), "outbreak": Disc(2), "local_density": Local(Disc(3, centre=(3, 3)), 3)}
    film = maps(susceptible=190, infected=10, method="kinetic", steps=[0, 12], **town)
    people = np.repeat(film.fields[0, :3, None] / 6, 6, axis=1)
    for _ in range(12):
        people = plain_step(people, 0.1, 0.1)
    np.testing.assert_allclose(film.fields[1, :3], people.sum(axis=1), atol=1e-12)


AGES = Groups({"young": 0.7, "old": 0.3}, [[9, 1], [2.3, 3]])
MEASURES = [
    Vaccinate(doses=200, duration=5, efficacy=0.7, groups="old"),
    Quarantine(0.3, at_step=4),
    ReduceTransmission(0.5, groups="young", at_step=2),
]


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"motion": "random", "lattice": "square", "contacts": 2, "substeps": 2},
        {"disease": STRAINS, "initial": {"B": 300}},
        {"disease": HOSPITAL, "groups": AGES, "interventions": MEASURES},
        {"kernel": "gaussian", "contacts": 3.5, "travel": 0.1},
    ],
)
def test_from_a_uniform_start_it_is_the_mean_field_map(keywords):
    rows, expected = (
        simulate(method=method, steps=30, **keywords) for method in ("kinetic", "mean-field")
    )
    # The map draws cellmates without replacement, which differs by a part in the number of slots.
    np.testing.assert_allclose(rows, expected, atol=2)


@pytest.mark.statistical
@pytest.mark.parametrize(
    ("keywords", "steps", "ode", "diffusing", "kinetic"),
    [
        ({"infected": 500}, 150, 14.6, 6.5, 0.42),
        ({"infected": 500, "contacts": 2, "infection_probability": 0.2}, 150, 15.5, 3.5, 1.06),
        (
            {
                "infected": 1000,
                "contacts": 2,
                "infection_probability": 0.05,
                "recovery_probability": 0.03,
            },
            350,
            31.7,
            27.8,
            0.11,
        ),
    ],
)
def test_the_reference_distances(keywords, steps, ode, diffusing, kinetic):
    epidemic = Epidemic(susceptible=100_000 - keywords["infected"], outbreak="centre", **keywords)
    lattice = ensemble(epidemic, steps=steps, runs=30, rng=1)
    # The reference is itself the mean of 30 runs, so it has the same error as ours.
    curves = lattice["Infected"]
    error = np.trapezoid(curves.std(axis=0, ddof=1)) / 100_000 / 30**0.5
    for method, expected in {
        "ode": ode,
        "reaction-diffusion": diffusing,
        "kinetic": kinetic,
    }.items():
        found = distance(lattice, simulate(epidemic, method, steps))
        assert found == pytest.approx(expected, abs=0.05 + 3 * 2**0.5 * error)


@pytest.mark.parametrize(
    "keywords",
    [
        {"collision_rule": {(0, 3): [(1, 4)], (0,): [(1,), (0,)]}, "boundary": "reflective"},
        {"interventions": Cordon(Disc(7), duration=6), "motion": "random"},
        {"landscape": Landscape(np.tile(np.repeat([1, 2, 0, 3], 8), (32, 1))), "travel": 0.01},
    ],
)
def test_without_a_disease_it_is_the_lattices_mean(keywords):
    calm = {
        "infection_probability": 0,
        "recovery_probability": 0,
        "outbreak": Disc(5, centre=(13, 16)),
    }
    keywords = {"susceptible": 1950, "infected": 50, "size": 32, "steps": [12], **calm, **keywords}
    expected = maps(method="kinetic", **keywords)["infected"][0]
    films = np.array([maps(rng=seed, **keywords)["infected"][0] for seed in range(300)])
    for part in (np.s_[:, :10], np.s_[:12], np.s_[12:20, 10:16]):
        assert_mean(
            [film[part].sum() for film in films], expected[part].sum(), 0.005 * expected[part].sum()
        )


@pytest.mark.parametrize(("density", "expected"), [(0.2, 8.47), (0.4, 7.57)])
def test_the_diffusion_coefficient_matches_measured_displacements(density, expected):
    assert fhp_diffusion(density) == pytest.approx(expected, abs=0.005)
    model = SIRModel(susceptible=round(density * 6 * 150**2), infected=0, size=150, rng=1)
    people, moved, squares = model.people, 0, {}
    for step in range(1, 301):
        moved = moved + people.headings[people.heading]
        model.step()
        squares[step] = (moved**2).sum(axis=1).mean()
    # The formula takes collisions to be independent, which the reference finds right to 3%.
    assert (squares[300] - squares[100]) / 4 / 200 == pytest.approx(expected, rel=0.05)


def test_reaction_diffusion_takes_that_coefficient():
    small = {"susceptible": 230, "infected": 10, "size": 10, "outbreak": "centre", "steps": 3}
    named = simulate(method="reaction-diffusion", diffusion="fhp", **small)
    given = simulate(method="reaction-diffusion", diffusion=fhp_diffusion(0.4), **small)
    np.testing.assert_allclose(named, given, rtol=1e-9)
    with refused("FHP-I"):
        simulate(method="reaction-diffusion", diffusion="fhp", motion="random")
