"""Section 7: endemic diseases and their waves."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import signal, stats

from experiments.schneckenreither.fields import FORWARD_STEP, SCHEMES, matched
from experiments.study import SEED, Claim, Section, curve, listed
from mesa_sir import Bump, Epidemic, dominant_period, ensemble, spectrum
from mesa_sir.viz import new_figure, plot_curves

EXTENDED = Epidemic(
    disease="sicrs",
    size=(125, 120),
    susceptible=27_000 - 54,
    infected=54,
    outbreak="centre",
    kernel=Bump(5, 0.4),
    contacts=39,
    infection_probability=0.2,
    moves=5,
    move_every=10,
    incubation_period=stats.norm(6, 1),
    infectious_period=stats.norm(14, 2),
    immune_period=stats.norm(21, 5**0.5),
)
EXTENDED_SMALL = EXTENDED.replace(size=50, susceptible=4446)
"""The paper's 15,000 cells, read as slots."""


def with_spectra(results: dict[str, Any], skip: int) -> tuple[Figure, pd.DataFrame]:
    figure, (left, right) = new_figure(1, 2, (12.5, 4), width_ratios=(1.8, 1))
    plot_curves(results, ax=left)
    left.set_ylim(top=1.3 * left.get_ylim()[1])
    left.legend(frameon=False, ncols=2)
    for result, style in zip(results.values(), ("-", "--", "-.", ":"), strict=False):
        right.semilogy(spectrum(result, skip=skip).loc[0.004:0.1], style)
    right.set(xlabel="Cycles per step", ylabel="Power")
    return figure, pd.DataFrame({name: curve(r) for name, r in results.items()}).rename_axis("Step")


def sirs(quick: bool, seed: int = SEED) -> Section:
    cases = matched(22, 1, disease="sirs", recovery_probability=0.3, waning_probability=0.05)
    results, noise = {}, []
    for name, (case, method) in cases.items():
        options = {"runs": 16 if quick else 200, "drop_died_out": True, **SCHEMES.get(method, {})}
        runs = ensemble(case, method, 200, seed, **options)
        results[name] = runs.mean() / case.population
        noise.append(runs["Infected"][:, 150:].std(axis=1).mean() / case.population)
    levels = np.array([curve(result)[100:].mean() for result in results.values()])
    peaks = np.array([signal.find_peaks(curve(r), distance=20)[0][:2] for r in results.values()])
    return Section(
        "Figs. 7 and 8: SIRS and its spectra",
        "500 people are 22 × 22 full cells; rate 1, recovery 0.3, waning 0.05. Runs that die out "
        "are left out, as in the paper, but here only if they never took off. The curves are "
        "shares of the population.",
        *with_spectra(results, 0),
        [
            Claim(
                "The identifications are very accurate: the PDE describes the automata's mean",
                "Each endemic level is within 10% of the integral model's",
                f"levels {listed(levels, '.3f')} (integral, automaton, lattice gas)",
                list(abs(levels[1:] / levels[0] - 1) < 0.1),
                hindsight=FORWARD_STEP,
            ),
            Claim(
                "The first two peaks are similar in all three methods",
                "Each comes within a quarter of the integral model's time",
                f"first at {listed(peaks[:, 0], 'd')}; second at {listed(peaks[:, 1], 'd')}",
                list((abs(peaks[1:] / peaks[0] - 1) <= 0.25).ravel()),
                hindsight=FORWARD_STEP,
            ),
            Claim(
                "The automata keep fluctuating where the PDE comes to rest",
                "Late in a run, their standard deviation is over ten times the PDE's",
                f"sd {listed(noise, '.4f')}",
                [each > 10 * noise[0] for each in noise[1:]],
                hindsight=FORWARD_STEP,
            ),
        ],
    )


def swing(result: Any, start: int, stop: int) -> float:
    return float(np.ptp(curve(result)[start:stop]))


def sicrs(quick: bool, seed: int = SEED) -> Section:
    case = EXTENDED_SMALL if quick else EXTENDED
    one = ensemble(case, steps=800, rng=seed, runs=1)
    many = ensemble(case, steps=400, rng=seed, runs=2 if quick else 10)
    figure, (top, bottom) = new_figure(2, 1, (11, 6))
    plot_curves(one, ax=top)
    plot_curves(many, ax=bottom)
    for ax, title in ((top, "Fig. 9: one run"), (bottom, f"Fig. 10: {len(many)} runs")):
        ax.set_title(title, loc="left")
        ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    periods = [dominant_period(result, skip=100) for result in (one, many.mean())]
    swings = [swing(one, start, start + 200) / case.population for start in (400, 600)]
    return Section(
        "Figs. 9 and 10: SICRS waves",
        "The paper's 15,000 cells are read as 125 × 120 cells of six slots; the next section "
        "reads them as slots. A steady state is read as waves that no longer grow or shrink.",
        figure,
        one.mean(),
        [
            Claim(
                "The extended model has clear waves",
                "The spectrum has a peak, and late waves span more than 10% of the people",
                f"period {periods[0]:.1f} steps; span {swings[1]:.0%}",
                [np.isfinite(periods[0]), swings[1] > 0.1],
            ),
            Claim(
                "It ends in a steady state",
                "The span of the waves changes by less than 20% over the last two 200 steps",
                f"spans {listed(swings, '.0%')}",
                [abs(swings[1] / swings[0] - 1) < 0.2],
            ),
            Claim(
                "Averaging over runs preserves the waves",
                "The mean curve's period is within 5% of the single run's",
                f"period {periods[1]:.1f}",
                [abs(periods[1] / periods[0] - 1) < 0.05],
            ),
        ],
    )


def what_sets_the_period(quick: bool, seed: int = SEED) -> Section:
    variants = {
        "as printed": {},
        "nobody moves": {"motion": "none", "moves": 1, "move_every": 1},
        "twice the contacts": {"contacts": 78},
        "immune twice as long": {"immune_period": stats.norm(42, 5**0.5)},
    }
    results = {
        name: ensemble(EXTENDED_SMALL, steps=400, rng=seed, runs=1 if quick else 10, **changes)
        for name, changes in variants.items()
    }
    periods = np.array([dominant_period(runs, skip=100) for runs in results.values()])
    change = abs(periods[1:] / periods[0] - 1)
    return Section(
        "What sets the period",
        "The same model on 15,000 slots, 50 × 50 cells.",
        *with_spectra(results, 100),
        [
            Claim(
                "The lengths of the stages decide the waves, and motion and contacts do not",
                "Longer immunity changes the period by over 20%, the other two by less than 10%",
                f"periods {listed(periods, '.1f')}",
                [change[0] < 0.1, change[1] < 0.1, change[2] > 0.2],
            )
        ],
    )


SECTIONS = [sirs, sicrs, what_sets_the_period]
