"""Miksch, Haim, Schneckenreither and Breitenecker: why an ODE and an automaton differ."""

import numpy as np
import pandas as pd
from scipy import stats

from experiments.study import (
    SEED,
    Claim,
    Hindsight,
    Section,
    falling,
    gap,
    listed,
    overlay,
    rise,
    run_seeds,
)
from mesa_sir import Epidemic, SIRModel, State, ensemble, explain, simulate
from mesa_sir.viz import new_figure, plot_explanation

PAPER = "Miksch"
FEW = Epidemic(susceptible=9995, infected=5)
SPARSE = FEW.replace(infection_probability=0.3, contacts=1)
TWO_OF_THESE = Hindsight(
    "Two of the claims of this paper had a setting or a criterion changed after a first run had "
    "been seen. No record says which two, so all are marked.",
    certain=False,
)


def ode_against_lattice(quick: bool, seed: int = SEED) -> Section:
    cases = {
        "Default case": (Epidemic(), 100),
        "5 infected, α = 0.3, C = 1": (SPARSE, 150),
        "N = 100,000, α = β = 0.02": (
            Epidemic(
                susceptible=90_000,
                infected=10_000,
                infection_probability=0.02,
                recovery_probability=0.02,
            ),
            250,
        ),
    }
    panels = {
        title: {
            "lattice": ensemble(case, steps=steps, rng=seed, runs=5 if quick else 100),
            "ODE": simulate(case, "ode", steps),
        }
        for title, (case, steps) in cases.items()
    }
    usual, harsh, mild = (gap(*results.values()) for results in panels.values())
    return Section(
        "The ODE against the lattice",
        "The paper does not give its figures' parameters. Here and below they are the C17R "
        "defaults, except for what a panel names.",
        *overlay(panels),
        [
            Claim(
                "The differences are partly small and partly enormous",
                "One of the first two gaps is below 15% and the other above 50%",
                f"gaps {usual:.1%} and {harsh:.1%}",
                [usual < 0.15, harsh > 0.5],
                hindsight=TWO_OF_THESE,
            ),
            Claim(
                "With many people, many infected and a small α the models agree quantitatively",
                "The gap in the third panel is below 5%",
                f"gap {mild:.1%}",
                [mild < 0.05],
                hindsight=TWO_OF_THESE,
            ),
        ],
    )


def discrete_time(quick: bool, seed: int = SEED) -> Section:
    ode = simulate(method="ode", steps=60)
    maps = {f"step {h:g}": simulate(method="euler", steps=60, time_step=h) for h in (1, 0.5, 0.1)}
    gaps = [gap(each, ode) for each in maps.values()]
    return Section(
        "Continuous against discrete time",
        "The ODE and its Euler maps.",
        *overlay({"Default case": {"ODE": ode, **maps}}),
        [
            Claim(
                "Steps of 1 differ significantly from continuous time",
                "The gap at step 1 is above 5%, and falls with the step",
                f"gaps {listed(gaps, '.1%')}",
                [gaps[0] > 0.05, *falling(gaps)],
                hindsight=TWO_OF_THESE,
            )
        ],
    )


def chance(quick: bool, seed: int = SEED) -> Section:
    gaps, panels = [], {}
    for people in (200, 5_000, 200_000):
        case = Epidemic(susceptible=people * 19 // 20, infected=people // 20, motion="mixed")
        runs = ensemble(case, steps=50, rng=seed, runs=3 if quick else 40)
        expected = simulate(case, "mean-field", 50)
        gaps.append(
            np.mean([gap(pd.DataFrame({"Infected": r}), expected) for r in runs["Infected"]])
        )
        panels[f"N = {people:,}"] = {"mixed lattice": runs, "mean-field map": expected}
    return Section(
        "Chance",
        "Single runs of the mixed lattice against their expected step, with 5% infected at first.",
        *overlay(panels),
        [
            Claim(
                "Randomness is negligible in a large population",
                "The mean gap of single runs falls with N, to below 2%",
                f"gaps {listed(gaps, '.1%')}",
                [*falling(gaps), gaps[-1] < 0.02],
                hindsight=TWO_OF_THESE,
            )
        ],
    )


def mixing(quick: bool, seed: int = SEED) -> Section:
    cases = {"5 infected": FEW, "5 infected, α = 0.3, C = 1": SPARSE, "500 infected": Epidemic()}
    panels = {
        title: {
            name: ensemble(case, motion=motion, rng=seed, runs=10 if quick else 200)
            for name, motion in (("normal", "collide"), ("mixed", "mixed"))
        }
        for title, case in cases.items()
    }
    *few, many = panels.values()
    delays = [rise(runs["normal"], 1000) / rise(runs["mixed"], 1000) - 1 for runs in few]
    difference = gap(many["normal"], many["mixed"])
    return Section(
        "Normal against mixed motion",
        "Mixed places everyone anew in each step.",
        *overlay(panels),
        [
            Claim(
                "With few first cases, mixing makes the epidemic much faster",
                "In both settings, normal motion takes 20% longer to reach 1,000 infected",
                f"{listed(delays, '.0%')} longer",
                [delay >= 0.2 for delay in delays],
                hindsight=TWO_OF_THESE,
            ),
            Claim(
                "With many first cases, mixing hardly matters",
                "The gap is below 5%",
                f"gap {difference:.1%}",
                [difference < 0.05],
                hindsight=TWO_OF_THESE,
            ),
        ],
    )


def probability_against_contacts(quick: bool, seed: int = SEED) -> Section:
    panels, equations, automata = {}, [], []
    for start in (Epidemic(), FEW):
        cases = {
            f"α = {0.3 / c:g}, C = {c}": start.replace(infection_probability=0.3 / c, contacts=c)
            for c in (4, 2, 1)
        }
        odes = [simulate(case, "ode") for case in cases.values()]
        runs = [ensemble(case, rng=seed, runs=10 if quick else 200) for case in cases.values()]
        panels[f"{start.infected} infected"] = {"ODE": odes[0]} | dict(
            zip(cases, runs, strict=True)
        )
        equations.append(gap(odes[-1], odes[0]))
        automata.append(gap(runs[-1], runs[0]))
    return Section(
        "α against C at a constant product",
        "αC = 0.3, as in the variant of the paper's Fig. 6.",
        *overlay(panels),
        [
            Claim(
                "The ODE depends on αC alone, the lattice on α and C separately",
                "From C = 4 to 1, the ODE's gaps are below 0.01% and the lattice's above 5%",
                f"ODE {max(equations):.2%}; lattice {listed(automata, '.1%')}",
                [max(equations) < 1e-4, *(each > 0.05 for each in automata)],
                hindsight=TWO_OF_THESE,
            )
        ],
    )


def formulas(quick: bool, seed: int = SEED) -> Section:
    case, met, contacts = Epidemic(susceptible=7000, infected=3000), np.zeros(7), []
    for each in run_seeds(seed, 20 if quick else 200):
        space = SIRModel(case, rng=each).space
        everyone = space.counts()
        contacts.append((everyone * (everyone - 1)).sum() / case.population)
        met += np.bincount(
            space.counts(State.INFECTED).ravel(), space.counts(State.SUSCEPTIBLE).ravel(), 7
        )
    k = np.arange(6)
    law = stats.hypergeom(case.grid.slots - 1, case.infected, 5).pmf(k)
    data = pd.DataFrame({"counted": met[:6] / met.sum(), "eq. 3": law}).rename_axis("k")
    figure, ax = new_figure(size=(6.2, 3.8))
    data.plot.bar(ax=ax, rot=0, color=["#0072B2", "#E69F00"], grid=False)
    ax.legend(frameon=False)
    ax.set(xlabel="Infected cellmates", ylabel="Share of the susceptibles")
    worst = abs(data.counted - law).max()
    errors = [a * (law @ k) / (1 - law @ (1 - a) ** k) - 1 for a in (0.01, 0.1, 0.5)]
    return Section(
        "The formulas for contacts and risk",
        "Counted on fresh lattices with 3,000 infected among 10,000.",
        figure,
        data,
        [
            Claim(
                "A person has (b−1)(N−1)/(M−1) contacts (eq. 2)",
                "The count is within 0.5% of the formula",
                f"{np.mean(contacts):.4f} against {case.realised_contacts:.4f}",
                [abs(np.mean(contacts) / case.realised_contacts - 1) < 0.005],
                hindsight=TWO_OF_THESE,
            ),
            Claim(
                "The number of infected cellmates is hypergeometric (eq. 3)",
                "No share is off by more than 0.005",
                f"largest difference {worst:.4f}",
                [worst < 0.005],
                hindsight=TWO_OF_THESE,
            ),
            Claim(
                "For a small α the risk is αIC/(N−1) (eq. 6)",
                "At α = 0.01 it is within 1% of eq. 3's risk",
                f"too high by {listed(errors, '.1%')} at α = 0.01, 0.1, 0.5",
                [errors[0] < 0.01],
                hindsight=TWO_OF_THESE,
            ),
        ],
    )


def all_causes(quick: bool, seed: int = SEED) -> Section:
    ladder = explain(rng=seed, runs=20 if quick else 1000)
    space, time = (
        ladder.table.distance[c] / ladder.total["distance"] for c in ("clustering", "time-step")
    )
    return Section(
        "All the causes together",
        "The default case, from the ODE to the lattice with one change at a time.",
        plot_explanation(ladder),
        ladder.table,
        [
            Claim(
                "In many settings, spatial structure and discrete time have a minor effect",
                "In the default case each makes a distance of less than a quarter of the whole",
                f"space {space:.0%}, time {time:.0%} of the whole distance",
                [space < 0.25, time < 0.25],
                hindsight=TWO_OF_THESE,
            )
        ],
    )


SECTIONS = [
    ode_against_lattice,
    discrete_time,
    chance,
    mixing,
    probability_against_contacts,
    formulas,
    all_causes,
]
