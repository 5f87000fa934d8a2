"""Which change would close the gap between a lattice and its ODE. Each is tried, not guessed."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from mesa_sir.analysis.ladder import Rung, Runs, evened_out, has_long_period
from mesa_sir.analysis.measures import area_between
from mesa_sir.errors import InputError
from mesa_sir.models.methods import METHODS

SIMPLEST_FIRST = ("ode", "mean-field", "chain-binomial", "gillespie", "kinetic")
SHORTER = 8
"""How many times shorter the steps are made."""
_MOST_SHORT_RUNS = 50


class Remedy(NamedTuple):
    name: str
    change: str
    """What to do, in words."""
    distance: float
    distance_error: float


@dataclass(frozen=True)
class Trials:
    """`top` is the user's own lattice, and `run` gives any rung's runs, at most so many."""

    top: Rung
    runs: int
    seed: int
    run: Callable[[Rung, int], Runs]

    @property
    def lattice(self) -> Runs:
        return self.run(self.top, self.runs)

    @property
    def noise(self) -> float:
        """The mean distance of one of the lattice's runs from their mean, if it takes off."""
        curves = self.lattice.that_took_off().contagious
        return float(area_between(curves, curves.mean(axis=0), self.top.epidemic.population).mean())

    def _left(self, name: str, change: str, lattice: Runs, baseline: Runs) -> Remedy:
        gap = lattice.means(self.seed).less(baseline.means(self.seed))
        measured = gap.measured(self.top.epidemic.population)
        return Remedy(name, change, measured["distance"], measured["distance_error"])

    def changes(self) -> Iterator[Remedy]:
        """Of the lattice or of its ODE, each alone."""
        top = self.top
        epidemic = self.top.epidemic
        ode = self.run(Rung("", "ode", epidemic, {}), 1)
        if (substeps := epidemic.substeps * SHORTER) <= 1000:
            shorter = {"substeps": substeps}
            tries = {
                "substeps": (shorter, f"use substeps={substeps}, which also moves people more")
            }
            if epidemic.motion in ("none", "mixed"):
                tries = {"substeps": (shorter, f"use substeps={substeps}")}
            else:
                every = epidemic.move_every * SHORTER
                change = f"only shorten the steps, with substeps={substeps} and move_every={every}"
                tries["short-steps"] = shorter | {"move_every": every}, change
            for name, (changes, change) in tries.items():
                short = top._replace(epidemic=epidemic.replace(**changes))
                yield self._left(
                    name, change, self.run(short, min(self.runs, _MOST_SHORT_RUNS)), ode
                )
        if not (epidemic.size or epidemic.landscape):
            size = epidemic.grid.width, epidemic.grid.height
            sized = epidemic.replace(
                size=size, infection_probability=epidemic.infection_probability
            )
            change = f"give the ODE the lattice's own contacts, with size={size[0]}"
            if "reproduction_number" in epidemic.chosen():
                change += f" and infection_probability={epidemic.infection_probability:.4g}"
            yield self._left(
                "exact-size", change, self.lattice, self.run(Rung("", "ode", sized, {}), 1)
            )
        if epidemic.motion != "mixed":
            rules = {name: value for name, value in top.options.items() if name != "collision_rule"}
            try:
                mixed = self.run(Rung("", "lattice", evened_out(epidemic), rules), self.runs)
            except InputError:  # a behaviour may need the places
                pass
            else:
                yield self._left(
                    "mixing",
                    "remove any places and mix the people, with motion='mixed'",
                    mixed,
                    ode,
                )
        if self.lattice.has_both_kinds:
            change = f"leave out the {self.lattice.died_out.sum()} runs that died out"
            yield self._left("without-died-out", change, self.lattice.that_took_off(), ode)

    def baselines(self) -> tuple[list[Remedy], str | None]:
        """Other methods, simplest first, up to the first that follows the lattice; and its name."""
        tried = []
        for method in SIMPLEST_FIRST:
            options = {k: v for k, v in self.top.options.items() if k in METHODS[method].options}
            is_coarse = method == "kinetic" and has_long_period(self.top.epidemic)
            rung = Rung("", f"coarse {method}" if is_coarse else method, self.top.epidemic, options)
            try:
                runs = self.run(rung, self.runs)
            except InputError:  # it cannot run this epidemic
                continue
            took_off = ", in the runs that took off" if self.lattice.has_both_kinds else ""
            sides = self.lattice.that_took_off(), runs.that_took_off() if took_off else runs
            roughly = ", here with its long periods approximated" if is_coarse else ""
            change = f"compare with the method {method}{roughly}{took_off}"
            remedy = self._left(method, change, *sides)
            tried += [remedy] if method != "ode" else []
            if remedy.distance <= self.noise and (not took_off or self._dies_out_alike(runs)):
                return tried, method
        return tried, None

    def _dies_out_alike(self, runs: Runs) -> bool:
        """To within a twentieth, or three standard errors if the method has chance too."""
        ours = self.lattice.died_out
        theirs = runs.died_out
        variance = ours.var() / len(ours) + theirs.var() / len(theirs) if len(theirs) > 1 else 0
        return abs(float(ours.mean() - theirs.mean())) <= max(0.05, 3 * math.sqrt(variance))


def as_table(remedies: list[Remedy]) -> pd.DataFrame:
    return pd.DataFrame(remedies, columns=Remedy._fields).set_index("name").rename_axis("remedy")
