"""Where a paper's equation misses its lattice gas: do `kinetic` and `substeps` come closer?

The cases are the papers' own. Each remedy is shown for each case that it suits, better or not.
"""

import pandas as pd

from experiments import hoetzendorfer, miksch, reichl
from experiments.schneckenreither import fields
from experiments.study import SEED, Section, gap, overlay, peak
from mesa_sir import Ensemble, Epidemic, ensemble, simulate

PAPER = "Beyond the papers"
SUBSTEPS = 8


def gap_with_noise(runs: Ensemble, equation: pd.DataFrame) -> str:
    """The gap, and the mean curve's largest standard error, as shares of the equation's peak."""
    errors = runs["Infected"].std(axis=0, ddof=1) / len(runs) ** 0.5
    return f"{gap(runs, equation):.1%} ± {errors.max() / peak(equation):.1%}"


def against_the_ode(quick: bool, seed: int = SEED) -> Section:
    cases = {
        "Miksch, default": (Epidemic(), 60),
        "Miksch, 5 infected": (miksch.SPARSE, 150),
        "Reichl, default": (reichl.BENCHMARK, 60),
        "Hötzendorfer, Fig. 1": (hoetzendorfer.FIRST, 40),
        "Hötzendorfer, Fig. 2": (hoetzendorfer.SECOND, 30),
        "Schneckenreither, one outbreak": (hoetzendorfer.FIRST.replace(outbreak="centre"), 80),
    }
    panels, rows, runs = {}, {}, 3 if quick else 100
    for title, (case, steps) in cases.items():
        ode = simulate(case, "ode", steps)
        closest = "mean-field" if case.motion == "mixed" else "kinetic"
        kinetic = simulate(case, closest, steps)
        lattice = ensemble(case, steps=steps, rng=seed, runs=runs)
        finer = ensemble(case, steps=steps, rng=seed, runs=runs, substeps=SUBSTEPS)
        panels[title] = {
            "lattice": lattice,
            "the paper's ODE": ode,
            closest: kinetic,
            f"lattice, substeps={SUBSTEPS}": finer,
        }
        rows[title] = {
            "Lattice to ODE": gap_with_noise(lattice, ode),
            "Lattice to kinetic": gap_with_noise(lattice, kinetic),
            f"Lattice with substeps={SUBSTEPS} to ODE": gap_with_noise(finer, ode),
        }
    return Section(
        "Where the ODE falls short",
        "The method kinetic changes the equation, and keeps the paper's lattice. Substeps change "
        "the lattice, and keep the paper's ODE: the steps are shorter, and people also move more "
        "often. In Hötzendorfer's Fig. 2 everyone is placed anew in each step, so the mean-field "
        "map stands for kinetic. The table gives gaps, ± the largest standard error of the "
        "lattice's mean curve.",
        *overlay(panels),
        claims=[],
        findings=pd.DataFrame(rows).T,
    )


def against_the_integral_model(quick: bool, seed: int = SEED) -> Section:
    sirs = {"disease": "sirs", "recovery_probability": 0.3, "waning_probability": 0.05}
    patterns = {"disease": "sirs", "recovery_probability": 0.2, "waning_probability": 0.1}
    cases = {
        "Fig. 5, no recovery": (fields.matched(32, 1, recovery_probability=0), 30),
        "Fig. 6, density 0.8": (fields.matched(25, 0.8, 0.8, **patterns), 40),
        "Fig. 7, SIRS": (fields.matched(22, 1, **sirs), 200),
    }
    panels, rows, runs = {}, {}, 5 if quick else 200
    for title, (methods, steps) in cases.items():
        gas, _ = methods["lattice gas"]
        lattice = ensemble(gas, steps=steps, rng=seed, runs=runs, drop_died_out=True)
        kinetic = simulate(gas, "kinetic", steps)
        # The integral model has one person in a cell, where the lattice gas has six.
        integral = fields.shares(*methods["integral model"], steps, 1, seed) * gas.population
        panels[title] = {
            "lattice": lattice,
            "the paper's integral model": integral,
            "kinetic": kinetic,
        }
        rows[title] = {
            "Lattice to integral model": gap_with_noise(lattice, integral),
            "Lattice to kinetic": gap_with_noise(lattice, kinetic),
        }
    return Section(
        "Where the integral model falls short",
        "Schneckenreither's lattice gases, without the runs that die out early. Substeps would "
        "make people move further than the integral model's kernel reaches, so they do not suit. "
        f"{fields.FORWARD_STEP.note}",
        *overlay(panels),
        claims=[],
        findings=pd.DataFrame(rows).T,
    )


SECTIONS = [against_the_ode, against_the_integral_model]
