"""Hötzendorfer, Popper, Breitenecker, Wassertheurer and Wöckl: lattice gases and equations."""

import pandas as pd

from experiments.study import SEED, Claim, Section, curve, falling, gap, listed, overlay, peak, rise
from mesa_sir import Epidemic, ensemble, maps, simulate
from mesa_sir.viz import plot_maps

PAPER = "Hötzendorfer"
FIRST = Epidemic(
    susceptible=16_000,
    infected=100,
    size=100,
    infection_probability=0.6,
    recovery_probability=0.2,
    identification="density",
)
SECOND = FIRST.replace(susceptible=40_000, infected=1000, infection_probability=0.3, motion="mixed")


def first_figure(quick: bool, seed: int = SEED) -> Section:
    variants = {"FHP-I": {}, "HPP": {"lattice": "square"}, "rearranged": {"motion": "mixed"}}
    results = {"ODE": simulate(FIRST, "ode", 50)} | {
        name: ensemble(FIRST, steps=50, rng=seed, runs=5 if quick else 100, **changes)
        for name, changes in variants.items()
    }
    ode, fhp, hpp, mixed = results.values()
    tops = [round(peak(result)) for result in results.values()]
    times, gaps = [rise(r, 2000) for r in (ode, fhp, hpp)], [gap(r, ode) for r in (fhp, mixed)]
    return Section(
        "Fig. 1: the lattice gases and the ODE",
        "16,000 susceptible and 100 infected on 100 × 100 cells, α = 0.6, β = 0.2, γ = α/cells.",
        *overlay({"Fig. 1": results}),
        [
            Claim(
                "The lattice gas has the ODE's shape, but is slower",
                "One wave that ends below a tenth of its peak; it reaches 2,000 infected later",
                f"step {times[1]:.1f} against {times[0]:.1f}; peaks {tops[1]}, {tops[0]}",
                [curve(fhp)[-1] < peak(fhp) / 10, times[1] > times[0]],
            ),
            Claim(
                "The epidemic is faster on the FHP lattice than on the HPP lattice",
                "FHP-I reaches 2,000 infected sooner and peaks higher",
                f"step {times[1]:.1f} against {times[2]:.1f}; peaks {tops[1]}, {tops[2]}",
                [times[1] < times[2], peak(fhp) > peak(hpp)],
            ),
            Claim(
                "Groupings of the infected cause the lag, and rearranging people removes it",
                "Rearranging narrows the gap to the ODE, to below 15%",
                f"gaps {listed(gaps, '.0%')}",
                [gaps[1] < gaps[0], gaps[1] < 0.15],
            ),
        ],
    )


def density(quick: bool, seed: int = SEED) -> Section:
    results = {
        f"{side} × {side}, α = {alpha:.3g}": ensemble(
            FIRST,
            size=side,
            infection_probability=alpha,
            steps=50,
            rng=seed,
            runs=5 if quick else 100,
        )
        for side in (120, 100, 60)
        for alpha in [0.6 * side**2 / 100**2]
    }
    times = [rise(runs, 2000) for runs in results.values()]
    return Section(
        "Density",
        "The first case on other domains, with α/cells, and so the ODE, kept the same.",
        *overlay({"One ODE, three densities": results}),
        [
            Claim(
                "A lower density slows the epidemic",
                "The denser the lattice, the sooner it reaches 2,000 infected",
                f"steps {listed(times, '.1f')}",
                falling(times),
            )
        ],
    )


def chessboard(quick: bool, seed: int = SEED) -> Section:
    case = Epidemic(
        susceptible=1199,
        infected=1,
        outbreak="centre",
        lattice="square",
        infection_probability=1,
        recovery_probability=0,
    )
    films = {f"{n} × {n}": maps(case, size=n, steps=(0, 8, 20, 200), rng=seed) for n in (20, 21)}
    shares = pd.DataFrame(
        {n: f["infected"].sum((1, 2)) / 1200 for n, f in films.items()}, (0, 8, 20, 200)
    )
    even, odd = shares.iloc[-1]
    return Section(
        "The HPP chessboard",
        "One case, α = 1 and no recovery. The paper's lattice has an even side; with an odd one, "
        "people change colour when they cross the seam.",
        plot_maps(films),
        shares.rename_axis("Step"),
        [
            Claim(
                "On the HPP lattice, one case can never reach half of the people",
                "On the even lattice, 45% to 55% are infected in the end",
                f"{even:.0%} infected; on the odd lattice {odd:.0%}",
                [0.45 < even < 0.55],
            )
        ],
    )


def second_figure(quick: bool, seed: int = SEED) -> Section:
    panels, gaps = {}, []
    for divisor in (1, 10) if quick else (1, 10, 50):
        case = SECOND.replace(
            infection_probability=0.3 / divisor, recovery_probability=0.2 / divisor
        )
        steps = 30 * divisor
        results = panels[f"Rates ÷ {divisor}"] = {
            "ODE": simulate(case, "ode", steps),
            "power map (eq. 2)": simulate(case, "power", steps),
            "Euler map (eq. 4)": simulate(case, "euler", steps),
            "rearranged lattice": ensemble(case, steps=steps, rng=seed, runs=2 if quick else 20),
        }
        gaps.append([gap(other, results["ODE"]) for other in list(results.values())[1:]])
    _, power, euler, lattice = panels["Rates ÷ 1"].values()
    excess = [
        (curve(m, "Susceptible") - curve(lattice, "Susceptible")).max() for m in (power, euler)
    ]
    return Section(
        "Fig. 2: difference equations, and smaller rates",
        "40,000 susceptible and 1,000 infected, α = 0.3, β = 0.2. The paper's γ = α/cells counts "
        "a person's own slot as a contact, so it is 6/5 of the lattice's rate however small the "
        "rates are. An upper bound is read as one on the infections so far.",
        *overlay(panels),
        [
            Claim(
                "The ODE, the difference equations and the rearranged lattice are fairly similar",
                "Each gap to the ODE is below 25%",
                f"gaps {listed(gaps[0], '.0%')} (power, Euler, lattice)",
                [each < 0.25 for each in gaps[0]],
            ),
            Claim(
                "Dividing the rates by 10 gives a better agreement",
                "Each gap to the ODE shrinks",
                f"gaps {listed(gaps[1], '.1%')}",
                [after < before for before, after in zip(*gaps[:2], strict=True)],
            ),
            Claim(
                "As the rates shrink, all of them converge to the ODE",
                "At the smallest rates each gap is below 5%",
                f"gaps {listed(gaps[-1], '.1%')}",
                [each < 0.05 for each in gaps[-1]],
            ),
            Claim(
                "The difference equations are an upper bound for the automaton",
                "At no step has the lattice's mean more infections so far than either map",
                f"largest excess {listed(excess, '.0f')}; "
                f"peaks {listed(map(peak, (power, euler, lattice)), '.0f')}",
                [each <= 0 for each in excess],
            ),
        ],
    )


SECTIONS = [first_figure, density, chessboard, second_figure]
