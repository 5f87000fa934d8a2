import numpy as np
import pytest
from scipy import stats

from mesa_sir import (
    Bump,
    CustomKernel,
    Duration,
    Gaussian,
    Half,
    Local,
    SIRModel,
    StochasticCAModel,
    Uniform,
    ensemble,
)
from tests.support import assert_mean, assert_same_mean, run

PROFILES = [
    (Gaussian(), lambda r: np.exp(-(r**2) / 4)),
    (Bump(5, 0.4), lambda r: np.exp(r**2 / (0.4 * (r**2 - 25))) if r < 5 else 0),
    (Uniform(2), lambda r: r <= 2),
    (CustomKernel(lambda r: 1 + r, 3), lambda r: (1 + r) * (r <= 3)),
]
SIDE = 120


def half_infected(**settings):
    """A full hexagonal lattice at rest after one step, and where each new case's source was."""
    full = {"susceptible": 3 * SIDE**2, "infected": 3 * SIDE**2, "size": SIDE, "motion": "none"}
    model = SIRModel(**full, **settings, record_transmissions=True, rng=1)
    model.step()
    cases, pos = model.transmissions.dropna(), model.people.pos
    offsets = pos[cases.SourceID.to_numpy(int) - 1] - pos[cases.AgentID - 1]
    return model, (offsets + SIDE // 2) % SIDE - SIDE // 2


@pytest.mark.parametrize(("kernel", "profile"), PROFILES)
def test_contacts_follow_their_kernel(kernel, profile):
    _, offsets = half_infected(kernel=kernel, contacts=1, infection_probability=1)
    dy, dx = np.mgrid[-12:13, -12:13].reshape(2, -1)
    law = np.array([profile(r) for r in np.sqrt(dx * dx + dx * dy + dy * dy)], float)
    law[len(law) // 2] *= 5 / 6  # oneself is no contact
    seen = np.bincount((offsets[:, 1] + 12) * 25 + offsets[:, 0] + 12, minlength=len(law))
    expected = law / law.sum() * len(offsets)
    assert not seen[expected == 0].any()
    common = expected > 5
    chi = ((seen - expected)[common] ** 2 / expected[common]).sum()
    assert stats.chi2.sf(chi, common.sum() - 1) > 1e-3


@pytest.mark.parametrize("contacts", [1, 2.5, 39])
def test_the_risk_of_distant_contacts(contacts):
    model, _ = half_infected(kernel=Uniform(6), contacts=contacts, infection_probability=0.1)
    each = 0.1 * 0.5 * (1 - 1 / (6 * 127))  # the disc has 127 cells
    risk = 1 - (1 - each) ** int(contacts) * (1 - contacts % 1 * each)
    assert stats.binomtest(model.new_infections, 3 * SIDE**2, risk).pvalue > 1e-3


def test_sampling_by_radii_draws_from_growing_circles():
    kernel = CustomKernel(lambda r: 1 if r <= 1 else 0.5, 2, sampling="radii")
    _, offsets = half_infected(kernel=kernel, contacts=2, infection_probability=0.2)
    dx, dy = offsets.T
    far, everyone = 12 / 19, (19 - 1 / 6) / 19 + (7 - 1 / 6) / 7
    assert_mean(dx * dx + dx * dy + dy * dy > 1, far / everyone)


def test_contacts_differ_by_region():
    local = Local(Half("left"), 0)
    model, _ = half_infected(kernel=Gaussian(), contacts=3, local_contacts=local)
    assert model.transmissions.dropna().x.min() == SIDE // 2


def test_no_contact_crosses_a_closed_edge():
    model, _ = half_infected(kernel=Uniform(3), boundary="reflective", infection_probability=1)
    cases, pos = model.transmissions.dropna(), model.people.pos
    assert abs(pos[cases.SourceID.to_numpy(int) - 1] - pos[cases.AgentID - 1]).max() == 3


@pytest.mark.parametrize("settings", [{}, {"kernel": "gaussian"}])
@pytest.mark.parametrize("trait", ["susceptibility", "infectiousness"])
def test_a_trait_is_a_factor_on_the_probability(settings, trait):
    def triple(people, rng):
        setattr(people, trait, 3)

    common = {"steps": 6, "runs": 30, **settings}
    scaled = ensemble(infection_probability=0.04, behaviours=triple, rng=1, **common)
    direct = ensemble(infection_probability=0.12, rng=2, **common)
    assert_same_mean(scaled["Infected"][:, -1], direct["Infected"][:, -1])


def test_the_automaton_has_one_person_in_a_cell_and_nobody_moves():
    model = StochasticCAModel(rng=1)
    start = model.people.cell
    assert run(model, 5).NewInfections.sum() > 0
    assert (model.space.counts() == 1).all()
    assert (model.people.cell == start).all()


@pytest.mark.parametrize(
    ("period", "cdf"),
    [
        (None, lambda k: 1 - 0.9**k),
        (stats.norm(14, 2), lambda k: stats.norm(14, 2).cdf(k + 0.5)),
        (stats.gamma(2, scale=2), lambda k: stats.gamma(2, scale=2).cdf(k + 0.5)),
        (stats.poisson(1.5), stats.poisson(1.5).cdf),
        (Duration(probabilities=[0.2, 0, 0.8]), lambda k: np.where(k < 3, 0.2, 1)),
        (7, lambda k: k >= 7),
    ],
)
def test_stage_lengths_follow_their_distribution(period, cdf):
    rows = run(SIRModel(susceptible=0, infected=100_000, infectious_period=period, rng=1), 30)
    gap = abs(rows.Recovered[1:] / 100_000 - cdf(np.arange(1, 31))).max()
    assert gap < 1.95 / 100_000**0.5  # Kolmogorov's bound at 0.1%


def test_fixed_stages_follow_each_other_exactly():
    periods = {"incubation_period": 2, "infectious_period": 3, "immune_period": 4}
    model = SIRModel(susceptible=1, infected=0, disease="sicrs", **periods)
    (person,), seen = model.agents, ""
    person.state = "incubating"
    for _ in range(11):
        seen += person.state.name[2]
        model.step()
    assert seen == "CC" + "FFF" + "CCCC" + "SS"  # inCubating, inFected, reCovered, suSceptible
