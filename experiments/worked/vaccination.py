"""Should the old be vaccinated first, who die, or the young, who spread the disease?"""

import pandas as pd

from experiments.study import SEED
from experiments.worked.answer import SIDES, Answer, mean_of
from mesa_sir import (
    Disease,
    Ensemble,
    Epidemic,
    Groups,
    Infection,
    Transition,
    Vaccinate,
    ensemble,
    explain,
)
from mesa_sir.viz import new_figure, plot_curves

FLU = Disease(
    Infection("Susceptible", "Infected", by="Infected"),
    Transition("Infected", "Recovered", probability=0.2),
    Transition("Infected", "Dead", probability={"young": 0.0001, "old": 0.01}),
    away="Dead",
)
AGES = Groups({"young": 0.7, "old": 0.3}, mixing=[[9, 1], [2.3, 3]])
TOWN = Epidemic(disease=FLU, groups=AGES, susceptible=9950, infected=50)
POLICIES = {
    "no vaccine": (),
    "old first": Vaccinate(doses=150, duration=20, groups=["old", "young"], efficacy=0.8),
    "young first": Vaccinate(doses=150, duration=20, groups=["young", "old"], efficacy=0.8),
}
STEPS = 300


def findings(r0: float, results: dict[str, Ensemble]) -> dict[str, str]:
    deaths = {policy: runs["Dead"][:, -1] for policy, runs in results.items()}
    rows = {f"deaths, {policy}": mean_of(dead, ".1f") for policy, dead in deaths.items()}
    # Runs with one seed are a pair, so the difference has its own error.
    difference = deaths["young first"] - deaths["old first"]
    rows["deaths, young first less old first"] = mean_of(difference, "+.1f")
    for policy, runs in results.items():
        rows[f"infections, {policy}"] = mean_of(runs.outcomes().final_size)
    return {f"R0 {r0}: {name}": value for name, value in rows.items()}


def study(quick: bool, seed: int = SEED) -> Answer:
    runs, r0s = (3, (2,)) if quick else (100, (1.3, 2, 3))
    size = (11, 1 + 2.6 * len(r0s))
    figure, axes = new_figure(len(r0s), 2, size, sharex=True, sharey="row", squeeze=False)
    table, curves = {side: {} for side in SIDES.values()}, {}
    for row, r0 in zip(axes, r0s, strict=True):
        town = TOWN.replace(reproduction_number=r0)
        for ax, (method, side) in zip(row, SIDES.items(), strict=True):
            count = runs if method == "lattice" else 1
            results = {
                name: ensemble(town, method, STEPS, seed, runs=count, interventions=policy)
                for name, policy in POLICIES.items()
            }
            plot_curves(results, "Dead", ax)
            ax.set_title(f"{side}, R0 = {r0}", loc="left")
            table[side] |= findings(r0, results)
            curves |= {f"{side}, R0 {r0}, {n}": each.mean().Dead for n, each in results.items()}
    old_first = TOWN.replace(reproduction_number=2, interventions=POLICIES["old first"])
    return Answer(
        "Vaccinating the old first or the young first",
        "Of 10,000 people 30% are old. They have about half the contacts of the young, and about "
        "5% of their cases die, against 0.05%. From the first 50 cases on, 150 doses a step are "
        f"given for 20 steps, and 80% of them protect. The lattice has {runs} runs of {STEPS} "
        "steps, and bands hold 95% of them. The explanation is for the old first, at R0 = 2.",
        figure,
        pd.DataFrame(curves),
        pd.DataFrame(table),
        explain(old_first, STEPS, seed, runs=runs),
        "The disease and the contacts are invented. The doses are just enough for all the old, "
        "they start with the outbreak, go only to the susceptible, and block infection at once. "
        "A later campaign, or a vaccine that only prevents death, could change the order. The "
        "explanation is of the curve of the infected, and not of the deaths.",
    )
