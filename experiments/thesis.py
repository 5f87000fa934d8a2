"""Chapter 3 of the thesis: from PDEs to automata whose cells hold densities."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from experiments.study import SEED, Claim, Section, listed
from mesa_sir import Epidemic, front_speed, maps
from mesa_sir.continuous import solve_density_ca, solve_pde
from mesa_sir.viz import new_figure, plot_maps

PAPER = "Thesis"
INFECTED = np.zeros((50, 50))
INFECTED[25, 25] = 0.3


def shades(fields: dict[str, np.ndarray]) -> tuple[Figure, pd.DataFrame]:
    """Maps of the infected share, and their middle rows."""
    figure, axes = new_figure(1, len(fields), (3.1 * len(fields) + 1, 3.3))
    highest = max(field.max() for field in fields.values())
    for ax, (title, field) in zip(axes, fields.items(), strict=True):
        image = ax.imshow(field, origin="lower", cmap="Oranges", vmin=0, vmax=highest)
        ax.set(title=title, xticks=[], yticks=[])
        ax.spines[:].set_visible(True)
    figure.colorbar(image, ax=axes, label="Infected share")
    return figure, pd.DataFrame({title: f[25] for title, f in fields.items()}).rename_axis("x")


def pde_against_automaton(quick: bool, seed: int = SEED) -> Section:
    start, common = (1 - INFECTED, INFECTED), {"recovery_rate": 0.4, "steps": 20}
    alpha, link = 0.6, 0.5
    coefficients = alpha * (1 + 4 * link), alpha * link
    forward = solve_pde(*start, coefficients=coefficients, time_step=1, **common).infected
    exact, rounded = (
        solve_density_ca(*start, infection_rate=alpha, movement=link, rounding=r, **common).infected
        for r in (False, True)
    )
    smooth = solve_pde(*start, coefficients=coefficients, **common).infected
    fields = {
        "PDE, forward step": forward,
        "White's automaton": exact,
        "The same, rounded": rounded,
        "PDE, continuous time": smooth,
    }
    same, near = (abs(forward - other).max() for other in (exact, rounded))
    return Section(
        "The discretised PDE against White's automaton",
        "The thesis gives no parameters, so these are White's, known second-hand: 50 × 50, "
        "α = 0.6, β = 0.4, m = 0.5, c = 1, 30% infected in the centre. Then γ₀ = α(1 + 4cm) and "
        "γ₂ = αcm. The maps are of step 20.",
        *shades({title: field[-1] for title, field in fields.items()}),
        [
            Claim(
                "The PDE with a forward step (eq. 3-5) is White's von Neumann automaton",
                "Without rounding, no cell differs by more than 10⁻¹² at any step",
                f"{same:.0e}; with rounding to hundredths, {near:.2f}",
                [same < 1e-12],
            )
        ],
    )


def reaction_diffusion(quick: bool, seed: int = SEED) -> Section:
    side = 100 if quick else 240
    case = Epidemic(
        susceptible=side**2 - 5,
        infected=5,
        size=side,
        lattice="square",
        outbreak="centre",
        motion="random",
        infection_probability=0.4,
        recovery_probability=0.15,
        identification="density",
    )
    film = maps(case, "reaction-diffusion", range(0, side * 3 // 4, 5))
    speed, formula = front_speed(film), 2 * (0.25 * (0.4 - 0.15)) ** 0.5
    totals = pd.DataFrame(film.fields.sum((2, 3))[:, :3], film.steps, ["S", "I", "R"])
    drift = abs(totals.sum(axis=1) / case.population - 1).max()
    return Section(
        "Reaction-diffusion",
        "One person per cell on average, α = 0.4, β = 0.15, and k = 1/4 for all three groups.",
        plot_maps(maps(case, "reaction-diffusion", range(0, side * 3 // 4 + 1, side // 4))),
        totals.rename_axis("Step"),
        [
            Claim(
                "With one diffusion coefficient, people are conserved and the disease travels",
                "People are conserved to 10⁻⁹, and the front is within 10% of 2√(k(αS₀−β))",
                f"drift {drift:.0e}; speed {speed:.3f} against {formula:.3f}",
                [drift < 1e-9, abs(speed / formula - 1) < 0.1],
            )
        ],
    )


def sis_automaton(quick: bool, seed: int = SEED) -> Section:
    y, x = np.indices(INFECTED.shape)
    quarters = np.array([[0, 0.3], [0.6, 1]])[(y >= 25) * 1, (x >= 25) * 1]
    settings = {
        "von Neumann": {},
        "Moore": {"neighbourhood": "moore"},
        "von Neumann, unequal c": {"connection": quarters},
        "Moore, unequal c": {"neighbourhood": "moore", "connection": quarters},
    }
    common = {"disease": "sis", "infection_rate": 0.3, "recovery_rate": 0.2, "steps": 25}
    runs = {
        name: solve_density_ca(1 - INFECTED, INFECTED, **common, **more)
        for name, more in settings.items()
    }
    ends = {name: run.infected[-1] for name, run in runs.items()}
    off = max(abs(run.susceptible + run.infected - 1).max() for run in runs.values())
    fraction = max(abs(run.infected - run.infected.round(2)).max() for run in runs.values())
    reached = [np.count_nonzero(field) for field in ends.values()]
    by_link = [ends["Moore, unequal c"][quarters == c].sum() for c in (0, 0.3, 0.6, 1)]
    return Section(
        "The SIS automaton",
        "The chapter defines it and shows no run. Chosen here: α = 0.3, β = 0.2, m = 0.5, step 25. "
        "Unequal transport has c = 0 (bottom left), 0.3 (bottom right), 0.6 (top left) and 1.",
        *shades(ends),
        [
            Claim(
                "Each cell keeps S + I = 1, in hundredths (eqs. 3-9 and 3-10)",
                "Both hold to 10⁻¹² in every cell and step",
                f"errors {off:.0e} and {fraction:.0e}",
                [off < 1e-12, fraction < 1e-12],
            ),
            Claim(
                "The neighbourhood and the means of transport govern the spread",
                "Moore reaches more cells; the infected grow with c, and are 0 where c = 0",
                f"{reached[0]} and {reached[1]} cells; by c: {listed(by_link, '.0f')}",
                [reached[1] > reached[0], by_link[0] == 0, all(np.diff(by_link) > 0)],
            ),
        ],
    )


SECTIONS = [pde_against_automaton, reaction_diffusion, sis_automaton]
