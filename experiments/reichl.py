"""Reichl, Miksch and Schneckenreither: distances in the ARGESIM benchmark C17R, by batch_run."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import mesa
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from experiments.study import SEED, Claim, Hindsight, Section, falling, listed, run_seeds
from mesa_sir import ComparisonModel, Epidemic, InputError, ReduceTransmission, Vaccinate
from mesa_sir.viz import new_figure

PAPER = "Reichl"
HIS_DEFAULT = 1.4844
BENCHMARK = Epidemic(identification="log")
CRITERIA = Hindsight("How Table 9 is judged was chosen after a first run had been seen.")


@cache
def distances(epidemic: Epidemic, seeds: range, steps: int = 100) -> np.ndarray:
    parameters = {"epidemic": epidemic, "seed": seeds}
    rows = mesa.batch_run(ComparisonModel, parameters, max_steps=steps, display_progress=False)
    return pd.DataFrame(rows).Distance.to_numpy()


def table(
    cases: Mapping[str, dict[str, Any]], quick: bool, seed: int, steps: int = 100
) -> pd.DataFrame:
    """The mean and the standard deviation of single runs, for each change to the benchmark."""
    seeds = run_seeds(seed, 2 if quick else 40)
    runs = [distances(BENCHMARK.replace(**case), seeds, steps) for case in cases.values()]
    return pd.DataFrame({"mean": np.mean(runs, 1), "sd": np.std(runs, 1, ddof=1)}, list(cases))


def bars(tables: Mapping[str, pd.DataFrame]) -> tuple[Figure, pd.DataFrame]:
    widths = [len(rows) for rows in tables.values()]
    figure, axes = new_figure(1, len(tables), (12.5, 3.8), width_ratios=widths, sharey=True)
    for ax, (title, rows) in zip(axes, tables.items(), strict=True):
        ax.bar(rows.index, rows["mean"], yerr=rows.sd, color="#0072B2", capsize=3)
        ax.set_title(title, loc="left")
        ax.tick_params(axis="x", labelsize=8)
        ax.grid(False, axis="x")
    axes[0].set_ylabel("Distance, ± sd of single runs")
    return figure, pd.concat(tables, names=["table", "case"])


def default_case(quick: bool, seed: int = SEED) -> Section:
    seeds = run_seeds(seed, 20 if quick else 400)
    found = distances(BENCHMARK, seeds)
    figure, ax = new_figure(size=(6.2, 3.8))
    ax.hist(found, 20, color="#0072B2")
    ax.axvline(HIS_DEFAULT, color="#D55E00", linewidth=2, label=f"Reichl's run, {HIS_DEFAULT}")
    ax.set(xlabel="Distance to the ODE", ylabel="Runs")
    ax.legend(frameon=False)
    below, refused = np.mean(found < HIS_DEFAULT), []
    for keyword in ("infection_probability", "recovery_probability"):
        try:
            BENCHMARK.replace(**{keyword: 1})
        except InputError:
            refused.append(keyword)
    full = BENCHMARK.replace(contacts=5)
    smaller = full.grid.width - 1
    return Section(
        "The default case",
        "The benchmark's own definition was not available. Its rates are reconstructed as "
        "γ = −ln(1−α)·C/(N−1) and δ = −ln(1−β), the one candidate of three that gives both his "
        "distance and his trouble with α = 1 and β = 1.",
        figure,
        pd.DataFrame({"distance": found}, seeds).rename_axis("seed"),
        [
            Claim(
                f"The default distance is {HIS_DEFAULT}",
                "It lies within the middle 95% of single runs",
                f"{found.mean():.2f} ± {found.std(ddof=1):.2f}; {below:.0%} of runs are below it",
                [0.025 < below < 0.975],
            ),
            Claim(
                "The ODE has no rates for α = 1 or β = 1",
                "Both are ln 0. This follows from the reconstruction, so it is no test of it",
                f"{len(refused)} of 2 refused",
                [len(refused) == 2],
            ),
            Claim(
                "At C = 5, rounding the side length down leaves too few slots",
                "The next smaller lattice has fewer slots than people",
                f"{6 * smaller**2:,} slots on {smaller} × {smaller} for {full.population:,} people",
                [6 * smaller**2 < full.population],
            ),
        ],
    )


def parameters(quick: bool, seed: int = SEED) -> Section:
    def varying(keyword: str, *values: float) -> pd.DataFrame:
        return table({f"{value:g}": {keyword: value} for value in values}, quick, seed)

    starts = {
        f"{n}": {"infected": n, "susceptible": 10_000 - n}
        for n in (5, 50, 250, 500, 750, 1000, 5000)
    }
    tables = {
        "Table 2: infected": table(starts, quick, seed),
        "Table 3: C": varying("contacts", 1, 2, 3, 4, 5),
        "Table 4: α": varying("infection_probability", 0.01, 0.05, 0.075, 0.1, 0.2, 0.5, 0.9999),
        "Table 5: β": varying("recovery_probability", 0.001, 0.01, 0.05, 0.1, 0.2, 0.25, 0.5),
    }
    trends = {
        "More first cases give a smaller distance (Table 2)": 1,
        "More contacts give a larger distance (Table 3)": -1,
        "A larger α gives a larger distance (Table 4)": -1,
        "A larger β gives a smaller distance (Table 5)": 1,
    }
    criterion = "The mean moves that way from each value to the next"
    return Section(
        "Tables 2 to 5: one parameter at a time",
        "The population stays 10,000. Each bar stands for many runs where the paper has one.",
        *bars(tables),
        [
            Claim(claim, criterion, listed(rows["mean"]), falling(sign * rows["mean"]))
            for (claim, sign), rows in zip(trends.items(), tables.values(), strict=True)
        ],
    )


def constant_product(quick: bool, seed: int = SEED) -> Section:
    contacts = range(1, 6)
    scaled = table(
        {f"{c}": {"contacts": c, "infection_probability": 0.4 / c} for c in contacts}, quick, seed
    )
    fixed = table({f"{c}": {"contacts": c} for c in contacts}, quick, seed)
    return Section(
        "Table 6: C at a constant αC",
        "αC = 0.4, beside Table 3.",
        *bars({"Table 6: C, with α = 0.4/C": scaled, "Table 3: C, with α = 0.1": fixed}),
        [
            Claim(
                "At a constant αC, the distance for C ≥ 2 is below 2 but never below 1",
                "Each of those means lies between 1 and 2",
                listed(scaled["mean"]),
                list(scaled["mean"][1:].between(1, 2)),
            ),
            Claim(
                "Keeping αC constant is no improvement on keeping α constant",
                "Averaged over C, the distance is no smaller",
                f"{scaled['mean'].mean():.2f} against {fixed['mean'].mean():.2f}",
                [scaled["mean"].mean() >= fixed["mean"].mean()],
            ),
        ],
    )


def interventions(quick: bool, seed: int = SEED) -> Section:
    def soft(shape: str) -> pd.DataFrame:
        pairs = (0.1, 0.5), (0.2, 0.5), (0.3, 0.5), (0.2, 0.1), (0.2, 0.25)
        return measures(pairs, ReduceTransmission, ramp_steps=10, shape=shape)

    def measures(pairs: Any, kind: Any, **settings: Any) -> pd.DataFrame:
        cases = {
            f"{trigger:g}\n{size:g}": {
                "interventions": kind(size, when_infected=trigger, **settings)
            }
            for trigger, size in pairs
        }
        return table(cases, quick, seed, steps=60)

    smooth, linear = soft("smooth"), soft("linear")
    hard = measures(((0.1, 0.1), (0.2, 0.1), (0.3, 0.1), (0.2, 0.25), (0.2, 0.5)), Vaccinate)
    means, change = pd.concat([smooth, hard])["mean"], abs(smooth - linear)["mean"]
    return Section(
        "Tables 7 and 8: interventions",
        "60 steps. Under each bar stand the infected share that triggers the measure, and its "
        "size. Reading his f_S as the factor that is left of α, and the hard measure as a "
        "vaccination, is a reconstruction.",
        *bars({"Table 7: smooth ramp": smooth, "Table 7: linear ramp": linear, "Table 8": hard}),
        [
            Claim(
                "With interventions, all distances lie between 0.6 and 1.4",
                "Each mean of Tables 7 and 8 does",
                listed(means),
                list(means.between(0.6, 1.4)),
            ),
            Claim(
                "The shape of the ramp changes the distance by less than 0.1",
                "Each pair of means differs by less",
                listed(change),
                list(change < 0.1),
            ),
        ],
    )


def mixing(quick: bool, seed: int = SEED) -> Section:
    cases: dict[str, dict[str, Any]] = {
        "α .9999": {"infection_probability": 0.9999},
        "C 1\nα .4": {"contacts": 1, "infection_probability": 0.4},
        "I₀ 50": {"infected": 50, "susceptible": 9950},
        "C 2\nα .2": {"contacts": 2, "infection_probability": 0.2},
        "C 1": {"contacts": 1},
        "α .01": {"infection_probability": 0.01},
        "β .5": {"recovery_probability": 0.5},
        "I₀ 5000": {"infected": 5000, "susceptible": 5000},
    }
    normal = table(cases, quick, seed)
    mixed = table({name: case | {"motion": "mixed"} for name, case in cases.items()}, quick, seed)
    change = (mixed - normal)["mean"].to_numpy()
    return Section(
        "Table 9: mixing",
        "His eight settings, with normal motion and with everyone placed anew in each step.",
        *bars({"Normal": normal, "Mixed": mixed}),
        [
            Claim(
                "Mixing makes the distance smaller in nearly all settings",
                "The mean falls in each of the first five, where he sees a change",
                f"changes {listed(change, '+.2f')}",
                list(change[:5] < 0),
                hindsight=CRITERIA,
            ),
            Claim(
                "In the first and the fifth setting, mixing makes it larger",
                "Both means rise. He calls these single runs outliers",
                f"changes {listed(change[[0, 4]], '+.2f')}",
                list(change[[0, 4]] > 0),
                hindsight=CRITERIA,
            ),
            Claim(
                "In the last three settings, mixing makes no significant difference",
                "Each change is smaller than the standard deviation of single runs",
                f"changes {listed(change[5:], '+.3f')}; sd {listed(normal.sd[5:], '.3f')}",
                list(abs(change[5:]) < normal.sd[5:]),
                hindsight=CRITERIA,
            ),
        ],
    )


SECTIONS = [default_case, parameters, constant_product, interventions, mixing]
