"""Section 4.2: two identifications of the lattice gas with the stochastic automaton."""

import numpy as np
import pandas as pd

from experiments.study import SEED, Claim, Section, gap, listed, overlay
from mesa_sir import Disc, Epidemic, SIRModel, Uniform, ensemble, maps
from mesa_sir.viz import plot_maps

SIDE = 41
GAS = Epidemic(
    susceptible=4 * SIDE**2 - 4,
    infected=4,
    size=SIDE,
    lattice="square",
    outbreak=Disc(0),
    infection_probability=1,
    recovery_probability=0,
)
AUTOMATON = GAS.replace(susceptible=SIDE**2 - 1, infected=1)


def von_neumann(quick: bool, seed: int = SEED) -> Section:
    steps = np.array([1, 2, 5, 10])
    films = {
        "full HPP lattice": maps(GAS, steps=steps, rng=seed),
        "stochastic automaton": maps(
            AUTOMATON, "stochastic-ca", steps, seed, kernel=Uniform(1), contacts=200
        ),
    }
    counts = pd.DataFrame({n: (f["infected"] > 0).sum((1, 2)) for n, f in films.items()}, steps)
    counts["von Neumann automaton"] = diamond = 2 * steps * (steps + 1) + 1
    gas, automaton = counts.to_numpy().T[:2]
    film = films["full HPP lattice"]["infected"] > 0
    away = abs(np.indices((SIDE, SIDE)) - SIDE // 2).sum(axis=0)
    return Section(
        "Section 4.2: the von Neumann automaton",
        "α = 1, no recovery, one infected cell. The paper's radius ≈ 0.7 is read as one that "
        "just reaches the four nearest cells, with 200 contacts.",
        plot_maps(films),
        counts.rename_axis("Step"),
        [
            Claim(
                "A full HPP lattice equals the von Neumann automaton",
                "It has the same front, and the same number of infected cells",
                f"cells {listed(gas, 'd')} against {listed(diamond, 'd')}: one chessboard colour",
                [[away[cells].max() for cells in film] == list(steps), all(gas == diamond)],
            ),
            Claim(
                "The stochastic automaton with a small radius and many contacts equals it too",
                "It has the same number of infected cells",
                f"cells {listed(automaton, 'd')}",
                [all(automaton == diamond)],
            ),
        ],
    )


def rotation(quick: bool, seed: int = SEED) -> Section:
    model = SIRModel(GAS, size=11, susceptible=4 * 11**2 - 4, motion="rotate", rng=seed)
    person, met, counts = model.agents[0], set(), []
    for _ in range(8):
        model.step()
        met.update(person.cellmates)
        counts.append(len(met))
    common = {"infection_probability": 0.3, "steps": 60, "rng": seed, "runs": 5 if quick else 100}
    gas = ensemble(GAS, motion="rotate", **common)
    results = {"lattice gas, rotating": gas}
    for radius in (1.5, 2):
        results[f"automaton, radius {radius:g}"] = ensemble(
            GAS,
            "stochastic-ca",
            size=2 * SIDE,
            kernel=Uniform(radius),
            contacts=3,
            outbreak="centre",
            **common,
        )
    gaps = [gap(other, gas) for other in list(results.values())[1:]]
    return Section(
        "Section 4.2: rotating people",
        "On a full square lattice, everyone turns one channel a step. The automaton has as many "
        "people, 3 contacts and α = 0.3. The paper's d ≈ 1.5 with 12 neighbours can be read as a "
        "radius of 1.5, which has 8, or of 2, which has 12; both are shown.",
        *overlay({"α = 0.3, no recovery": results}),
        [
            Claim(
                "A rotating person meets 3, 6, 9 and then 12 others, and never more",
                "The count is exactly that",
                listed(counts, "d"),
                [counts == [3, 6, 9, 12, 12, 12, 12, 12]],
            ),
            Claim(
                "The stochastic automaton with 3 contacts matches that lattice gas",
                "Under one of the two readings the gap is below 15%",
                f"gaps {listed(gaps, '.0%')}",
                [min(gaps) < 0.15],
            ),
        ],
    )


SECTIONS = [von_neumann, rotation]
