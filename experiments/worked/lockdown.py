"""A lockdown that comes back whenever cases rise: how often, for how long, and to what end?"""

import pandas as pd

from experiments.study import SEED
from experiments.worked.answer import SIDES, Answer, mean_of
from mesa_sir import Ensemble, Epidemic, ReduceTransmission, ensemble, explain, simulate
from mesa_sir.viz import new_figure, plot_curves

TOWN = Epidemic(susceptible=19_950, infected=50, reproduction_number=2.5, recovery_probability=0.1)
LOCKDOWN = ReduceTransmission(0.3, when_infected=0.03, until_infected=0.01, repeat=True)
STEPS = 800


def findings(locked: Ensemble, free: Ensemble) -> dict[str, str]:
    spells = locked.interventions.astype({"fired_at": float, "ended_at": float})
    lengths = spells.ended_at.fillna(locked.steps) - spells.fired_at
    with_it, without = locked.outcomes(), free.outcomes()
    return {
        "Lockdowns": mean_of(lengths.groupby(spells.run).count(), ".1f"),
        "Steps in lockdown": mean_of(lengths.groupby(spells.run).sum()),
        "Peak": mean_of(with_it.peak),
        "Peak without lockdowns": mean_of(without.peak),
        "Infected in all, %": mean_of(100 * with_it.attack_rate, ".1f"),
        "The same without lockdowns, %": mean_of(100 * without.attack_rate, ".1f"),
        "Runs not over at the last step": f"{locked.unfinished} of {len(locked)}",
    }


def study(quick: bool, seed: int = SEED) -> Answer:
    runs, epidemic = 3 if quick else 100, TOWN.replace(interventions=LOCKDOWN)
    figure, axes = new_figure(2, 2, (11, 6), sharex=True, sharey="row", height_ratios=(3, 2))
    table, curves = {}, {}
    for (top, bottom), (method, side) in zip(axes.T, SIDES.items(), strict=True):
        count = runs if method == "lattice" else 1
        locked, free = (ensemble(e, method, STEPS, seed, runs=count) for e in (epidemic, TOWN))
        table[side] = findings(locked, free)
        rows = simulate(epidemic, method, STEPS, seed)
        curves[side] = rows.Infected
        plot_curves(rows, ax=top)
        top.set_title(side if count == 1 else f"{side}, one run", loc="left")
        bands = {"mean of the runs": locked} if count > 1 else {}
        plot_curves({"as above": rows} | bands, "Infected", bottom)
    return Answer(
        "A lockdown that repeats",
        "20,000 people, with 50 cases, R0 = 2.5 and 10 infectious steps on average. Transmission "
        "falls to 30% when 3% are infected, and returns when fewer than 1% are. The lattice has "
        f"{runs} runs of {STEPS} steps, and the band holds 95% of them.",
        figure,
        pd.DataFrame(curves),
        pd.DataFrame(table),
        explain(epidemic, STEPS, seed, runs=runs),
        "The settings are invented. Cases are known exactly and at once, people comply every "
        "time, and immunity lasts. The lockdowns of different runs fall at different steps, so "
        "the mean curve that explain compares is smoother than any run, and a small shift in "
        "time counts as a large distance.",
    )
