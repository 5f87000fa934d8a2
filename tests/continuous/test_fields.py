import numpy as np
import pytest
from scipy import ndimage

from mesa_sir import Cordon, Disc, Gaussian, Uniform, front_speed, maps, simulate
from mesa_sir.continuous import (
    solve_density_ca,
    solve_integral,
    solve_pde,
    solve_reaction_diffusion,
)
from tests.support import SMALL, refused

FIELDS = ["integral", "pde", "reaction-diffusion", "density-ca"]
ROUGH = np.random.default_rng(1).random((9, 12)) * 0.3
everywhere = pytest.mark.parametrize(
    "space",
    [{"lattice": k, "boundary": b} for k in ("hex", "square") for b in ("periodic", "reflective")],
)


@everywhere
@pytest.mark.parametrize("method", FIELDS)
@pytest.mark.parametrize("disease", ["sir", "sirs"])
def test_a_uniform_field_is_its_well_mixed_counterpart(method, space, disease):
    settings = SMALL | space | {"steps": 30, "disease": disease, "contacts": 3}
    counterpart = "euler" if method == "density-ca" else "ode"
    assert np.allclose(
        simulate(method=method, **settings), simulate(method=counterpart, **settings), rtol=1e-5
    )


@everywhere
@pytest.mark.parametrize("method", FIELDS)
def test_people_are_conserved_and_a_cordon_holds(method, space):
    settings = {
        "outbreak": Disc(4),
        "interventions": Cordon(Disc(6)),
        "contacts": 2,
        "infected": 50,
    }
    film = maps(method=method, steps=(0, 30), susceptible=2000, **settings, **space)
    assert np.allclose(film.fields.sum((1, 2, 3)), 2050)
    assert film["recovered"][1].sum() > 50
    assert not film["infected"][1][~Disc(6).cells(film.grid)].any()


@pytest.mark.parametrize("lattice", ["hex", "square"])
def test_diffusion_spreads_a_pulse_by_4kt(lattice):
    pulse = np.zeros((61, 61))
    pulse[30, 30] = 1
    rates = {"infection_rate": 0, "recovery_rate": 0, "diffusion": 0.25}
    spread = solve_reaction_diffusion(0, pulse, **rates, steps=12, lattice=lattice).infected[-1]
    y, x = np.indices(pulse.shape) - 30
    assert (spread * (x * x + y * y + x * y * (lattice == "hex"))).sum() == pytest.approx(12)


@pytest.mark.parametrize("shape", [(1, 1), (1, 5), (2, 2), (4, 1), (3, 6)])
def test_the_hexagonal_laplacian_on_narrow_grids(shape):
    start, rates = ROUGH[: shape[0], : shape[1]], {"infection_rate": 0, "recovery_rate": 0}
    after = solve_reaction_diffusion(
        0, start, **rates, diffusion=0.15, steps=1, time_step=1, lattice="hex"
    )
    moves = (1, 0), (0, 1), (-1, 1), (-1, 0), (0, -1), (1, -1)
    assert np.allclose(
        after.infected[1], start + 0.1 * sum(np.roll(start, m, (0, 1)) - start for m in moves)
    )


@pytest.mark.parametrize("lattice", ["hex", "square"])
def test_second_order_in_space(lattice):
    def error(n):
        wave = np.tile(np.cos(2 * np.pi * np.arange(n) / n), (3, 1))
        rates = {"infection_rate": 0, "recovery_rate": 0, "diffusion": n * n / 100}
        found = solve_reaction_diffusion(0, 1 + wave, **rates, steps=1, lattice=lattice).infected[1]
        squared = (2 * np.pi) ** 2 * (4 / 3 if lattice == "hex" else 1)
        return abs(found - 1 - wave * np.exp(-squared / 100)).max()

    assert np.log2(error(16) / error(32)) == pytest.approx(2, abs=0.05)


def test_forward_steps_are_of_first_order():
    def solve(**scheme):
        return solve_integral(
            1 - ROUGH, ROUGH, infection_rate=0.8, recovery_rate=0.2, steps=5, **scheme
        ).infected

    coarse, fine = (abs(solve(time_step=h) - solve()).max() for h in (0.1, 0.05))
    assert np.log2(coarse / fine) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("radius", [1, 4])
def test_the_integral_is_a_convolution_directly_and_by_fft(radius):
    disc = np.hypot(*np.mgrid[-radius : radius + 1, -radius : radius + 1]) <= radius
    force = 0.5 * ndimage.convolve(ROUGH, disc / disc.sum(), mode="wrap")
    found = solve_integral(
        1 - ROUGH,
        ROUGH,
        infection_rate=0.5,
        kernel=Uniform(radius),
        recovery_rate=0,
        steps=1,
        time_step=1,
    )
    assert np.allclose(found.infected[1], ROUGH + (1 - ROUGH) * force)


def test_the_kernels_moments():
    assert Gaussian().coefficients(6) == pytest.approx((1, 1, 1 / 2, 1 / 6))
    assert Uniform(3).coefficients(4) == pytest.approx((1, 9 / 8, 81 / 192))


def test_the_series_approaches_the_integral_model():
    y, x = np.indices((64, 64)) - 32
    start, kernel = 0.1 * np.exp(-(x**2 + y**2) / 60), Gaussian(0.5)
    common = {"recovery_rate": 0.3, "steps": 6}
    exact = solve_integral(1 - start, start, infection_rate=1, kernel=kernel, **common).infected
    errors = [
        abs(
            solve_pde(1 - start, start, coefficients=kernel.coefficients(order), **common).infected
            - exact
        ).max()
        for order in (0, 2, 4)
    ]
    assert errors[0] / 50 > errors[1] > errors[2]


def test_the_forward_pde_is_the_thesis_automaton():
    s, i, r = 1 - ROUGH, ROUGH, 0 * ROUGH
    found = solve_pde(s, i, coefficients=(0.6, 0.1), recovery_rate=0.2, steps=7, time_step=1)
    for _ in range(7):
        around = sum(np.roll(i, shift, axis) for shift in (1, -1) for axis in (0, 1))
        new = s * ((0.6 - 4 * 0.1) * i + 0.1 * around)
        s, i, r = s - new, i + new - 0.2 * i, r + 0.2 * i
    assert np.allclose([rows[-1] for rows in found], [s, i, r], atol=1e-14)


def test_whites_first_step():
    start = np.zeros((50, 50))
    start[25, 25] = 0.3
    after = solve_density_ca(
        1 - start, start, infection_rate=0.6, recovery_rate=0.4, steps=1
    ).infected[1]
    assert np.allclose(after[24:27, 24:27], [[0, 0.09, 0], [0.09, 0.31, 0.09], [0, 0.09, 0]])


def test_links_populations_and_vaccination_in_the_density_automaton():
    start = np.array([[0, 0.5, 0]])
    found = solve_density_ca(
        1 - start,
        start,
        infection_rate=0.2,
        recovery_rate=0,
        connection={(1, 0): 0.6},
        population=np.array([[100, 300, 100]]),
        vaccination=0.1,
        rounding=False,
        steps=1,
    )
    assert np.allclose(found.infected[1], [[0.2 * 0.6 * 0.5 * 0.5 * 3, 0.55, 0]])
    assert np.allclose(found.recovered[1], [[0.1, 0.05, 0.1]])


@pytest.mark.parametrize("lattice", ["hex", "square"])
def test_the_speed_of_a_front(lattice):
    case = {"susceptible": 160**2 - 5, "infected": 5, "size": 160, "outbreak": "centre"}
    rates = {
        "infection_probability": 0.4,
        "recovery_probability": 0.15,
        "identification": "density",
    }
    film = maps(
        method="reaction-diffusion", steps=range(0, 130, 5), lattice=lattice, **case, **rates
    )
    assert front_speed(film) == pytest.approx(2 * (0.25 * (0.4 - 0.15)) ** 0.5, rel=0.05)


@pytest.mark.parametrize(
    ("settings", "remedy"),
    [
        ({"method": "pde", "order": 4, "lattice": "square"}, "use order 2"),
        ({"method": "pde", "time_step": 1}, "smaller time_step"),
        ({"method": "pde", "disease": "sicrs", "outbreak": "centre"}, "integral model"),
        ({"method": "pde", "order": 3}, "even"),
        ({"method": "reaction-diffusion", "diffusion": 1, "time_step": 1}, "smaller time_step"),
        ({"method": "density-ca", "neighbourhood": "moore"}, "lattice='square'"),
        ({"method": "integral", "motion": "mixed"}, "mean-field"),
        ({"method": "ode", "behaviours": "caution"}, "lattice"),
    ],
)
def test_an_unusable_scheme_names_its_remedy(settings, remedy):
    with refused(remedy):
        simulate(**settings)
