"""Section 3.2: what makes a lattice gas faster or slower."""

import numpy as np

from experiments.hoetzendorfer import FIRST as CASE
from experiments.study import SEED, Claim, Section, curve, falling, gap, listed, overlay, rise
from mesa_sir import ensemble, simulate


def density(quick: bool, seed: int = SEED) -> Section:
    case = CASE.replace(susceptible=100_000, infected=500, recovery_probability=0.1, size=None)
    results = {
        f"{size[0] * size[1]:,} cells": ensemble(
            case, size=size, infection_probability=alpha, rng=seed, runs=1 if quick else 20
        )
        for size, alpha in (((500, 480), 0.72), ((375, 360), 0.405))
    }
    thin, dense = (rise(runs, 10_000) for runs in results.values())
    return Section(
        "Fig. 1: density",
        "100,000 susceptible, with α = 0.72 and 0.405. The paper omits the rest; chosen here are "
        "500 infected, β = 0.1 and FHP-I collisions.",
        *overlay({"Fig. 1": results}),
        [
            Claim(
                "At the same α/cells, a lower density slows the epidemic",
                "The larger domain reaches 10,000 infected later",
                f"step {thin:.1f} against {dense:.1f}",
                [thin > dense],
            )
        ],
    )


def methods(quick: bool, seed: int = SEED) -> Section:
    variants = {
        "rearranged": {"motion": "mixed"},
        "FHP-I": {},
        "random motion": {"motion": "random"},
        "HPP": {"lattice": "square"},
        "FHP-I, one outbreak": {"outbreak": "centre"},
    }
    results = {"Euler map": simulate(CASE, "euler", 60)} | {
        name: ensemble(CASE, steps=60, rng=seed, runs=4 if quick else 100, **changes)
        for name, changes in variants.items()
    }
    time = {name: rise(result, 1000) for name, result in results.items()}
    bound = curve(results["Euler map"], "Susceptible")
    excess = [(bound - curve(results[name], "Susceptible")).max() for name in variants]

    def faster(claim: str, first: str, second: str) -> Claim:
        measured = f"step {time[first]:.1f} against {time[second]:.1f}"
        return Claim(
            claim, "It reaches 1,000 infected sooner", measured, [time[first] < time[second]]
        )

    return Section(
        "Fig. 2: the methods compared",
        "The paper omits the parameters; these are Hötzendorfer's first case, from the same group.",
        *overlay({"Fig. 2": results}),
        [
            faster(
                "FHP-I collisions spread a disease faster than random motion",
                "FHP-I",
                "random motion",
            ),
            faster("The FHP lattice is faster than the HPP lattice", "FHP-I", "HPP"),
            faster(
                "A homogeneous start is faster than one outbreak", "FHP-I", "FHP-I, one outbreak"
            ),
            Claim(
                "The discretised ODE is an upper bound for the speed of spread",
                "At no step has any lattice's mean more infections so far",
                f"largest excess {max(excess):.0f}",
                [each <= 0 for each in excess],
            ),
        ],
    )


def limits(quick: bool, seed: int = SEED) -> Section:
    runs, slow = (
        2 if quick else 20,
        CASE.replace(infection_probability=0.03, recovery_probability=0.01),
    )
    converging = {
        "ODE, γ = α/cells": simulate(slow, "ode", 700),
        "ODE, γ = αC/(N−1)": simulate(slow, "ode", 700, identification="linear"),
        "rearranged lattice": ensemble(slow, steps=700, motion="mixed", rng=seed, runs=runs),
    }
    *odes, lattice = converging.values()
    his, ours = (gap(lattice, ode) for ode in odes)
    rising = {
        f"α = {alpha:g}": ensemble(CASE, infection_probability=alpha, steps=60, rng=seed, runs=runs)
        for alpha in (0.4, 0.6, 0.8, 1)
    }
    times = [rise(result, 1000) for result in rising.values()]
    gains = -np.diff(times)
    return Section(
        "Two limits",
        "On the left the rates are divided by 20, which is a step of 1/20. The paper's γ counts a "
        "person's own slot as a contact, and so is 6/5 of the lattice's.",
        *overlay({"Smaller steps": converging, "A larger α": rising}),
        [
            Claim(
                "With rearranging and smaller steps, the lattice gas converges to the ODE",
                "The gap to the ODE with the paper's γ is below 5%",
                f"gap {his:.0%}; with γ = αC/(N−1), {ours:.1%}",
                [his < 0.05],
            ),
            Claim(
                "Beyond some value, a larger α no longer speeds up the epidemic",
                "Each rise of α gains less time to 1,000 infected, and the last less than 5%",
                f"steps {listed(times, '.1f')}",
                [*falling(gains), gains[-1] < 0.05 * times[-2]],
            ),
        ],
    )


SECTIONS = [density, methods, limits]
