"""Sections 5 and 6: the PDE series, the integral model, and the automata that match it."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import signal

from experiments.study import (
    SEED,
    Claim,
    Hindsight,
    Section,
    falling,
    gap,
    listed,
    overlay,
    run_seeds,
)
from mesa_sir import Bump, Epidemic, Gaussian, InputError, Uniform, ensemble, maps
from mesa_sir.continuous import (
    automaton_probability,
    lattice_gas_probability,
    solve_integral,
    solve_pde,
)
from mesa_sir.viz import new_figure, plot_maps

SCHEMES = {"integral": {"time_step": 1}}
"""The paper solves its fields with a forward step of 1."""
FORWARD_STEP = Hindsight(
    "The integral model's forward step was chosen after a first run had been seen."
)


def matched(
    side: int, rate: float, density: float = 1, contacts: int = 10, moves: int = 1, **disease: Any
) -> dict[str, tuple[Epidemic, str]]:
    """The three methods under the paper's identifications, with the centre cell infected."""

    def people(slots: int) -> Epidemic:
        infected = round(slots * density)
        susceptible = round(slots * density * side**2) - infected
        return Epidemic(
            susceptible=susceptible, infected=infected, size=side, outbreak="centre", **disease
        )

    alpha = automaton_probability(contacts, density, rate)
    automaton = (
        people(1)
        .replace(lattice="square", contacts=contacts, infection_probability=alpha)
        .as_automaton()
    )
    alpha = lattice_gas_probability(density, rate, moves)
    gas = people(6).replace(motion="random", moves=moves, infection_probability=alpha)
    return {
        "integral model": (automaton.replace(identification="density"), "integral"),
        "automaton": (automaton, "stochastic-ca"),
        "lattice gas": (gas, "lattice"),
    }


def shares(
    case: Epidemic, method: str, steps: int, runs: int, seed: int, **options: Any
) -> pd.DataFrame:
    """The mean curves as shares of the population."""
    results = ensemble(case, method, steps, seed, runs=runs, **options, **SCHEMES.get(method, {}))
    return results.mean() / case.population


def orders(quick: bool, seed: int = SEED) -> Section:
    y, x = np.indices((64, 64)) - 32
    infected, kernel = 0.1 * np.exp(-(x**2 + y**2) / 60), Gaussian(0.5)
    common = {"recovery_rate": 0.3, "steps": 6, "every": 6}
    exact = solve_integral(
        1 - infected, infected, infection_rate=1, kernel=kernel, **common
    ).infected[-1]
    data = pd.DataFrame(
        {
            f"order {order}": (
                solve_pde(
                    1 - infected, infected, coefficients=kernel.coefficients(order), **common
                ).infected[-1]
                - exact
            )[32]
            for order in (0, 2, 4)
        }
    ).rename_axis("x")
    figure, ax = new_figure(size=(6.2, 3.8))
    abs(data).plot(
        ax=ax,
        logy=True,
        ylim=(1e-8, 1),
        style=["-", "--", "-."],
        ylabel="Distance from the integral model",
    )
    ax.legend(frameon=False)
    errors = abs(data).max()
    try:
        solve_pde(1 - infected, infected, coefficients=Gaussian().coefficients(4), **common)
        usable = True
    except InputError:
        usable = False
    laplacian = np.array([[0, 1, 0], [1, -4, 1], [0, 1, 0]])
    centre, side, corner = signal.convolve2d(laplacian, laplacian)[[2, 2, 1], [2, 1, 1]]
    moments = [(k.radius, *k.coefficients(4)) for k in (Bump(5, 0.4), Bump(2, 5), Uniform(3))]
    ratios = [r for p, a, b, c in moments for r in (b / (p * p * a / 4), c / (p * p * b / 16))]
    return Section(
        "Orders of the PDE",
        "A smooth outbreak and a Gaussian kernel of width 0.5, along the middle row at step 6. On "
        "a grid, the Laplacian's own error is as large as the fourth-order term.",
        figure,
        data,
        [
            Claim(
                "The series approaches the integral model as the order rises (eq. 30)",
                "The error falls with each order, and order 4 is usable with the paper's kernel",
                f"errors {listed(errors, '.1e')}; "
                f"with width 1, order 4 is {'stable' if usable else 'unstable'}",
                [*falling(errors), usable],
            ),
            Claim(
                "For a kernel of radius ρ, γ₂ ≤ ρ²γ₀/4 and γ₄ ≤ ρ²γ₂/16",
                "Both hold for two bumps and a disc",
                f"at most {max(ratios):.2f} of the bound",
                [ratio <= 1 for ratio in ratios],
            ),
            Claim(
                "The fourth-order term gives the centre 4γ₄ and its neighbours −4γ₄ (Fig. 4)",
                "The five-point Laplacian, applied twice, gives these weights",
                f"centre {centre}, sides {side}, corners {corner}",
                [centre == 4, side == -4],
            ),
        ],
    )


def without_recovery(quick: bool, seed: int = SEED) -> Section:
    runs, panels = 4 if quick else 100, {}
    for side, steps in ((32, 30), (100, 30 if quick else 70)):
        usual = matched(side, 1, recovery_probability=0)
        other = matched(side, 1, contacts=2, moves=2, recovery_probability=0)
        gas = usual["lattice gas"][0]
        cases = {
            "integral model": usual["integral model"],
            "automaton, λ = 10": usual["automaton"],
            "automaton, λ = 2": other["automaton"],
            "lattice gas, 1 move": usual["lattice gas"],
            "lattice gas, 2 moves": other["lattice gas"],
            "FHP-I": (gas.replace(motion="collide"), "lattice"),
        }
        panels[f"{side} × {side}, as a share"] = {
            n: shares(*c, steps, runs, seed) for n, c in cases.items()
        }
    small, large = (
        [gap(r, p["integral model"]) for r in list(p.values())[1:]] for p in panels.values()
    )
    return Section(
        "Fig. 5: spread without recovery",
        "Full density and one infected cell. The paper's 1,000 cells are 32 × 32, and its PDE is "
        "taken as the integral model with a forward step. On 100 × 100 that model pulls away, "
        "because a fraction of a person can lead its front: the agreement is rough.",
        *overlay(panels),
        [
            Claim(
                "Under the identifications, the automaton and the lattice gas follow the PDE",
                "On 32 × 32, each of the four gaps is below 25%",
                f"gaps {listed(small[:4], '.0%')}; on 100 × 100, {listed(large[:4], '.0%')}",
                [each < 0.25 for each in small[:4]],
                hindsight=FORWARD_STEP,
            ),
            Claim(
                "The automaton is closer to the PDE with 2 contacts than with 10",
                "Its gap is smaller",
                f"{small[1]:.0%} against {small[0]:.0%}",
                [small[1] < small[0]],
                hindsight=FORWARD_STEP,
            ),
            Claim(
                "FHP-I collisions give a comparable result",
                "The gap is below 25%",
                f"gap {small[4]:.0%}",
                [small[4] < 0.25],
                hindsight=FORWARD_STEP,
            ),
        ],
    )


def patterns(quick: bool, seed: int = SEED) -> Section:
    disease = {"disease": "sirs", "recovery_probability": 0.2, "waning_probability": 0.1}
    cases = matched(25, 0.8, 0.8, **disease)
    results = {
        n: shares(*c, 40, 5 if quick else 100, seed, drop_died_out=True) for n, c in cases.items()
    }
    gaps = [gap(results[name], results["integral model"]) for name in ("automaton", "lattice gas")]
    films = {}
    for name, (case, method) in cases.items():
        tries = (
            maps(case, method, (10, 15, 20), each, **SCHEMES.get(method, {}))
            for each in run_seeds(seed, 100)
        )
        films[name] = next(film for film in tries if film["infected"][-1].any())
    return Section(
        "Fig. 6: patterns with loss of immunity",
        "500 people at density 0.8 are 25 × 25 cells; rate 0.8, recovery 0.2, waning 0.1. Each "
        "row is the first run that survives, and each cell is drawn as one person.",
        plot_maps(films, as_people=True),
        pd.DataFrame({name: result.Infected for name, result in results.items()}),
        [
            Claim(
                "At a lower density the three methods still give a similar course",
                "Over 40 steps, each mean curve's gap to the integral model is below 25%",
                f"gaps {listed(gaps, '.0%')} (automaton, lattice gas)",
                [each < 0.25 for each in gaps],
                hindsight=FORWARD_STEP,
            )
        ],
    )


SECTIONS = [orders, without_recovery, patterns]
