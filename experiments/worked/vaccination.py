"""Should the old be vaccinated first, who die, or the young, who spread the disease?"""

from itertools import product

import pandas as pd

from experiments.study import SEED
from experiments.worked.answer import Answer, by_side
from mesa_sir import (
    Disease,
    Epidemic,
    Groups,
    Infection,
    Transition,
    Vaccinate,
    compare_policies,
    explain,
)
from mesa_sir.viz import plot_policies

FLU = Disease(
    Infection("Susceptible", "Infected", by="Infected"),
    Transition("Infected", "Recovered", probability=0.2),
    Transition("Infected", "Dead", probability={"young": 0.0001, "old": 0.01}),
    away="Dead",
)
AGES = Groups({"young": 0.7, "old": 0.3}, mixing=[[9, 1], [2.3, 3]])
TOWN = Epidemic(disease=FLU, groups=AGES, susceptible=9950, infected=50)
POLICIES = {
    "old first": Vaccinate(doses=150, duration=20, groups=["old", "young"], efficacy=0.8),
    "young first": Vaccinate(doses=150, duration=20, groups=["young", "old"], efficacy=0.8),
    "no vaccine": (),
}
OUTCOMES = {"deaths": "final(Dead)", "infections": "final_size"}
STEPS = 300


def study(quick: bool, seed: int = SEED) -> Answer:
    runs, r0s = (3, (2,)) if quick else (100, (1.3, 2, 3))
    size = {"outcomes": OUTCOMES, "runs": runs, "steps": STEPS, "rng": seed}
    results = {r0: compare_policies(TOWN, POLICIES, reproduction_number=r0, **size) for r0 in r0s}
    table = {}
    for r0, result in results.items():
        for outcome, policy in product(OUTCOMES, POLICIES):
            table[f"R0 {r0}: {outcome}, {policy}"] = by_side(result, outcome, policy)
        difference = by_side(result, "deaths", "young first", "difference")
        table[f"R0 {r0}: deaths, young first less old first"] = difference
    old_first = TOWN.replace(reproduction_number=2, interventions=POLICIES["old first"])
    return Answer(
        "Vaccinating the old first or the young first",
        "Of 10,000 people 30% are old. They have about half the contacts of the young, and about "
        "5% of their cases die, against 0.05%. From the first 50 cases on, 150 doses a step are "
        f"given for 20 steps, and 80% of them protect. The lattice has {runs} runs of {STEPS} "
        "steps. The figure is for R0 = 2, and the explanation for the old first at that R0.",
        plot_policies(results[2], "Dead"),
        pd.concat({r0: result.curves("Dead") for r0, result in results.items()}, names=["R0"]),
        pd.DataFrame(table).T,
        explain(old_first, STEPS, seed, runs=runs),
        "The disease and the contacts are invented. The doses are just enough for all the old, "
        "they start with the outbreak, go only to the susceptible, and block infection at once. "
        "A later campaign, or a vaccine that only prevents death, could change the order. The "
        "explanation is of the curve of the infected, and not of the deaths.",
    )
