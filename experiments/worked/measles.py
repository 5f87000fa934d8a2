"""Measles with births and seasons: how often do epidemics come back?"""

import numpy as np
import pandas as pd

from experiments.study import SEED
from experiments.worked.answer import SIDES, Answer, mean_of
from mesa_sir import (
    Disease,
    Ensemble,
    Epidemic,
    Infection,
    Introduce,
    Seasons,
    Transition,
    ensemble,
    explain,
)
from mesa_sir.viz import new_figure

YEAR, R0 = 365, 17
LATENT, INFECTIOUS, LIFE = 8, 5, 50 * YEAR  # mean days

MEASLES = Disease(
    Infection("Susceptible", "Exposed", by="Infected"),
    Transition("Exposed", "Infected", probability=1 / LATENT),
    Transition("Infected", "Recovered", probability=1 / INFECTIOUS),
    # Whoever dies is replaced by a susceptible newborn.
    Transition(["Exposed", "Infected", "Recovered"], "Susceptible", probability=1 / LIFE),
)


def town(people: int) -> Epidemic:
    """It starts where the ODE would rest if it had no seasons and no imports."""
    cases_a_day = people * (1 - 1 / R0) / LIFE
    susceptible = round(people / R0)
    exposed, infected = round(cases_a_day * LATENT), round(cases_a_day * INFECTIOUS)
    return Epidemic(
        disease=MEASLES,
        susceptible=susceptible,
        infected=infected,
        initial={"Exposed": exposed, "Recovered": people - susceptible - exposed - infected},
        reproduction_number=R0,
        interventions=[Seasons(amplitude=0.08, period=YEAR), Introduce(1, "Exposed", every=30)],
    )


def strongest_period(curves: np.ndarray) -> np.ndarray:
    """For each run, the years of the strongest cycle in its spectrum."""
    power = abs(np.fft.rfft(curves))[:, 1:]
    return curves.shape[1] / (power.argmax(axis=1) + 1) / YEAR


def findings(runs: Ensemble) -> dict[str, str]:
    """Those of the second half of the runs."""
    late = slice(runs.steps // 2 + 1, None)
    infected, exposed = runs["Infected"][:, late], runs["Exposed"][:, late]
    susceptible = 100 * runs["Susceptible"][:, late] / runs.epidemic.population
    return {
        "Infections a year": mean_of(YEAR * runs["NewInfections"][:, late].mean(axis=1)),
        "Susceptible, %": mean_of(susceptible.mean(axis=1), ".2f"),
        "Most infected at once": mean_of(infected.max(axis=1)),
        "Strongest cycle, years": mean_of(strongest_period(infected), ".1f"),
        "Days with less than one carrier, %": mean_of(
            100 * (infected + exposed < 1).mean(axis=1), ".1f"
        ),
    }


def study(quick: bool, seed: int = SEED) -> Answer:
    people, years, runs = (10_000, 2, 2) if quick else (100_000, 24, 8)
    epidemic, steps = town(people), years * YEAR
    results = {
        "Lattice": ensemble(epidemic, "lattice", steps, seed, runs=runs),
        "ODE": ensemble(epidemic, "ode", steps, runs=1),
    }
    curves = pd.DataFrame({side: result["Infected"][0] for side, result in results.items()})
    figure, axes = new_figure(1, 2, (11, 3.8), sharey=True)
    for ax, side in zip(axes, SIDES.values(), strict=True):
        ax.plot(curves.index / YEAR, curves[side], linewidth=1)
        ax.set_title(side if side == "ODE" else f"{side}, first run", loc="left")
        ax.set(xlabel="Year", xlim=(0, years))
    axes[0].set(ylabel="Infected", ylim=(0, None))
    return Answer(
        "Measles with births and seasons",
        f"A step is a day. {people:,} people live {LIFE // YEAR} years on average, and each death "
        f"is a birth. R0 is {R0}, with {LATENT} latent and {INFECTIOUS} infectious days on "
        "average. Transmission swings by 8% over the year, and one case is imported every 30 days. "
        f"The table is for the second half of {years} years, and {runs} runs of the lattice.",
        figure,
        curves.rename_axis("Step"),
        pd.DataFrame({side: findings(result) for side, result in results.items()}),
        explain(epidemic, steps, seed, runs=runs),
        "The numbers are round ones for measles, and are fitted to no data. There are no ages or "
        "school terms. The sides share α, which is so high that meeting somebody twice wastes a "
        "contact, so the lattice's true R0 is lower. Its runs drift out of phase, so the mean "
        "curve that explain compares is flat and noisy. With so few runs, finite population and "
        "clustering have the largest distances but errors nearly as large. The main cause that "
        "explain names is then only the largest that is clear of the noise, and accounts for "
        "little. The ODE has not settled: its high and low years are still moving apart. Cycles "
        "depend on the imports and the size of the town, and a spectrum of so few years gives "
        "their length only roughly.",
    )
