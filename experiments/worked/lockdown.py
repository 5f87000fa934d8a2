"""A lockdown that comes back whenever cases rise: how often, for how long, and to what end?"""

import pandas as pd

from experiments.study import SEED
from experiments.worked.answer import Answer, by_side
from mesa_sir import Epidemic, ReduceTransmission, compare_policies, explain
from mesa_sir.viz import plot_policies

TOWN = Epidemic(susceptible=19_950, infected=50, reproduction_number=2.5, recovery_probability=0.1)
LOCKDOWN = ReduceTransmission(
    0.3, when_infected=0.03, until_infected=0.01, repeat=True, name="Lockdown"
)
POLICIES = {"nothing": [], "lockdowns": LOCKDOWN}
OUTCOMES = {
    "Lockdowns": "total(new(Lockdown))",
    "Steps in lockdown": "total(Lockdown)",
    "Peak": "peak",
    "Infected in all, %": "100 * attack_rate",
}
STEPS = 800


def study(quick: bool, seed: int = SEED) -> Answer:
    runs = 3 if quick else 100
    result = compare_policies(TOWN, POLICIES, outcomes=OUTCOMES, runs=runs, steps=STEPS, rng=seed)
    table = {outcome: by_side(result, outcome, "lockdowns") for outcome in OUTCOMES}
    for outcome in ("Peak", "Infected in all, %"):
        table[f"{outcome}, without lockdowns"] = by_side(result, outcome, "nothing")
    return Answer(
        "A lockdown that repeats",
        "20,000 people, with 50 cases, R0 = 2.5 and 10 infectious steps on average. Transmission "
        "falls to 30% when 3% are infected, and returns when fewer than 1% are. The lattice has "
        f"{runs} runs of {STEPS} steps.",
        plot_policies(result),
        result.curves(),
        pd.DataFrame(table).T,
        explain(TOWN, STEPS, seed, runs=runs, interventions=LOCKDOWN),
        "The settings are invented. Cases are known exactly and at once, people comply every "
        "time, and immunity lasts. The lockdowns of different runs fall at different steps, so "
        "the mean curve that explain compares is smoother than any run, and a small shift in "
        "time counts as a large distance.",
    )
