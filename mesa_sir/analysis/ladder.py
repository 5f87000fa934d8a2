"""The models between the ODE and the lattice, and how far each is from the one before."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from mesa_sir.analysis.distances import area_between
from mesa_sir.analysis.ensembles import Ensemble
from mesa_sir.baselines import EulerModel, KineticModel, MeanFieldModel
from mesa_sir.continuous import problems
from mesa_sir.continuous.compartments import is_long
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.network import Annealed
from mesa_sir.epidemic.paths import head_of
from mesa_sir.errors import InputError
from mesa_sir.methods import OwnMethod, options_for
from mesa_sir.run import Request
from mesa_sir.support.arrays import Array

RESAMPLES = 200
_ANYWHERE = {"outbreak": None, "immunity": None}
_ALIKE = {"local_density": (), "local_contacts": (), "landscape": None, "travel": 0}


class CappedEulerModel(EulerModel):
    """The Euler map with its risk capped at 1, where the plain one would refuse to go on."""

    equations = problems.capped_euler


class CoarseMeanFieldModel(MeanFieldModel):
    is_coarse = True


class CoarseKineticModel(KineticModel):
    is_coarse = True


CAPPED_EULER = OwnMethod(CappedEulerModel)
COARSE_MEAN_FIELD = OwnMethod(CoarseMeanFieldModel)
COARSE_KINETIC = OwnMethod(CoarseKineticModel)


def evened_out(epidemic: Epidemic) -> Epidemic:
    """The same people with the same contacts, mixed, on a lattice without places."""
    grid = epidemic.grid
    size = grid.width, grid.height
    if epidemic.landscape:
        cells = max(
            grid.cells * epidemic.even_contacts / epidemic.realised_contacts,
            epidemic.population / grid.channels,
        )
        widths = range(math.isqrt(int(cells)) // 2 + 1, math.isqrt(int(cells)) + 2)
        size = min(((width, math.ceil(cells / width)) for width in widths), key=math.prod)
    everywhere = tuple(
        intervention for intervention in epidemic.interventions if not intervention.spatial
    )
    return epidemic.with_interventions(everywhere).at_same_alpha(
        size=size,
        motion="mixed",
        moves=1,
        move_every=1,
        **_ANYWHERE | _ALIKE,
    )


def ladder(top: Request) -> dict[str, Request]:
    """From the ODE up to the lattice `top`. A rung is named by what it adds to the last."""
    epidemic = top.epidemic
    options = top.options
    # α is what the lattice knows, so it is α and not R0 that stays the same from rung to rung.
    # With substeps or rates, `log` also says what the lattice's probabilities are, so it stays.
    stays = epidemic.is_log and (epidemic.substeps > 1 or epidemic.table.apart)
    rates = "log" if stays else "linear"
    everywhere = tuple(
        intervention for intervention in epidemic.interventions if not intervention.spatial
    )
    plain = epidemic.with_interventions(everywhere)
    plain = plain.at_same_alpha(identification=rates)
    rule = {name: value for name, value in options.items() if name == "collision_rule"}

    def rung(method: str, epidemic: Epidemic, **options: object) -> Request:
        return top._replace(method=method, epidemic=epidemic, options=options)

    rungs = {"ode": rung("ode", epidemic), "identification": rung("ode", plain)}
    if network := epidemic.network:
        rungs |= {
            "time-step": rung(CAPPED_EULER, plain),
            "saturation": rung("mean-field", plain),
            "finite-population": rung("chain-binomial", plain),
            "uneven-contacts": rung("lattice", plain.replace(network=Annealed(network))),
            "repeated-contacts": rung("lattice", plain),
        }
    else:
        mixed = evened_out(plain)
        rungs |= {
            "lattice-size": rung("ode", mixed),
            "time-step": rung(CAPPED_EULER, mixed),
            "saturation": rung("mean-field", mixed),
            "finite-population": rung("lattice", mixed),
            "clustering": rung("lattice", plain, **rule),
        }
    if everywhere != epidemic.interventions:
        rungs["regional-measures"] = rung("lattice", epidemic, **rule)
    if options.get("behaviours") or "agent_class" in map(head_of, options):
        rungs["behaviours"] = top
    return rungs


def has_long_period(epidemic: Epidemic) -> bool:
    """Whether a map would need very many compartments for one state."""
    durations = (duration for timer in epidemic.table.timers for duration in timer.durations)
    return any(is_long(duration, epidemic.substeps) for duration in durations)


def clustering_rungs(rungs: dict[str, Request]) -> list[Request]:
    """The mean-field map, the kinetic equation with the lattice's density, and the same with its
    outbreak too. A rung that would add nothing repeats the rung before it."""
    even = rungs["saturation"]
    epidemic = rungs["clustering"].epidemic
    is_uneven = epidemic.landscape or epidemic.local_density or epidemic.local_contacts
    is_local = epidemic.outbreak or epidemic.immunity
    if epidemic.motion == "mixed" or not (is_uneven or is_local):
        return [even] * 3
    kinetic = rungs["clustering"]._replace(method="kinetic")
    if has_long_period(epidemic):  # on both sides, so that the approximation nearly cancels
        kinetic = kinetic._replace(method=COARSE_KINETIC)
        even = even._replace(method=COARSE_MEAN_FIELD)
    uneven = kinetic._replace(epidemic=epidemic.replace(**_ANYWHERE)) if is_uneven else even
    return [even, uneven, kinetic if is_local else uneven]


@dataclass(frozen=True)
class RungRuns:
    """One model's runs, or its one solution."""

    contagious: Array
    """Indexed [run, step]."""
    final_sizes: Array
    died_out: Array
    """For each run, whether it died out."""
    over: bool
    to_come: dict[str, float] = field(default_factory=dict)
    """How much each outcome may still rise."""

    @classmethod
    def of(cls, runs: Ensemble) -> Self:
        sizes = runs.outcomes().final_size.to_numpy()
        if isinstance(runs.method, OwnMethod):  # `explain` does not wait for these stand-ins to end
            return cls(runs.prevalence, sizes, np.array(runs.minor), over=True)
        return cls(runs.prevalence, sizes, np.array(runs.minor), not runs.unfinished, runs.to_come)

    @property
    def has_both_kinds(self) -> bool:
        """Whether some runs died out, and enough were major outbreaks."""
        return bool(self.died_out.any() and (~self.died_out).sum() >= 5)

    def that_took_off(self) -> "RungRuns":
        """The major outbreaks; or all runs, if there are too few of those for a mean."""
        kept = ~self.died_out | (not self.has_both_kinds)
        return RungRuns(
            self.contagious[kept], self.final_sizes[kept], self.died_out[kept], self.over
        )

    def means(self, seed: int) -> "Means":
        """A paired bootstrap: rungs share their seeds, so they get the same resamples."""
        runs = len(self.final_sizes)
        draws = np.random.default_rng(seed).multinomial(runs, np.full(runs, 1 / runs), RESAMPLES)
        weights = np.vstack([np.ones(runs), draws]) / runs
        contagious = weights @ self.contagious
        return Means(contagious, contagious.max(axis=1), weights @ self.final_sizes)


class Means(NamedTuple):
    """Row 0 of each array is of the mean of the runs, and the rest are of resampled runs."""

    contagious: Array
    peak: Array
    final_size: Array

    def less(self, other: "Means") -> "Means":
        return Means(*(mine - theirs for mine, theirs in zip(self, other, strict=True)))

    def measured(self, population: int) -> dict[str, float]:
        """A difference's distance and signed changes, with their Monte Carlo errors."""
        gap = self.contagious
        # Noise alone makes a distance positive, so its error is the typical distance of that noise.
        row = {
            "distance": area_between(gap[0], 0 * gap[0], population),
            "distance_error": area_between(gap[1:], gap[0], population).mean(),
        }
        for name, values in {"peak": self.peak, "final_size": self.final_size}.items():
            row |= {f"{name}_change": values[0], f"{name}_error": (values[1:] - values[1]).std()}
        return {name: float(value) for name, value in row.items()}


# Which change would close the gap between a lattice and its ODE. Each is tried, not guessed.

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
    """`top` is the user's own lattice, and `run` gives any request's runs."""

    top: Request
    run: Callable[[Request], RungRuns]

    @property
    def lattice(self) -> RungRuns:
        return self.run(self.top)

    @property
    def noise(self) -> float:
        """The mean distance of one major outbreak from the mean of all of them."""
        curves = self.lattice.that_took_off().contagious
        return float(area_between(curves, curves.mean(axis=0), self.top.epidemic.population).mean())

    def _left(self, name: str, change: str, lattice: RungRuns, baseline: RungRuns) -> Remedy:
        gap = lattice.means(self.top.seed).less(baseline.means(self.top.seed))
        measured = gap.measured(self.top.epidemic.population)
        return Remedy(name, change, measured["distance"], measured["distance_error"])

    def changes(self) -> Iterator[Remedy]:
        """Changes to the lattice or to its ODE, each tried alone."""
        top = self.top
        epidemic = self.top.epidemic
        by_ode = top._replace(method="ode", options={})
        ode = self.run(by_ode)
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
                runs = min(top.runs, _MOST_SHORT_RUNS)
                short = top._replace(epidemic=epidemic.replace(**changes), runs=runs)
                yield self._left(name, change, self.run(short), ode)
        if not (epidemic.size or epidemic.landscape or epidemic.network):
            size = epidemic.grid.width, epidemic.grid.height
            sized = epidemic.at_same_alpha(size=size)
            change = f"give the ODE the lattice's own contacts, with size={size[0]}"
            given, value = sized.strength
            if given == "transmission_rate" and isinstance(value, str):  # a formula must stay one
                change += f" and transmission_rate='{value}'"
            elif epidemic.strength[0] != "infection_probability":
                change += f" and infection_probability={epidemic.infection_probability:.4g}"
            yield self._left(
                "exact-size", change, self.lattice, self.run(by_ode._replace(epidemic=sized))
            )
        if epidemic.motion != "mixed" and not epidemic.network:
            rules = {name: value for name, value in top.options.items() if name != "collision_rule"}
            try:
                mixed = self.run(top._replace(epidemic=evened_out(epidemic), options=rules))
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
            options = options_for(method, self.top.options)
            is_coarse = method == "kinetic" and has_long_period(self.top.epidemic)
            rung = self.top._replace(
                method=COARSE_KINETIC if is_coarse else method, options=options
            )
            try:
                runs = self.run(rung)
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

    def _dies_out_alike(self, runs: RungRuns) -> bool:
        """To within a twentieth, or three standard errors if the method is stochastic."""
        ours = self.lattice.died_out
        theirs = runs.died_out
        variance = ours.var() / len(ours) + theirs.var() / len(theirs) if len(theirs) > 1 else 0
        return abs(float(ours.mean() - theirs.mean())) <= max(0.05, 3 * math.sqrt(variance))


def as_table(remedies: list[Remedy]) -> pd.DataFrame:
    return pd.DataFrame(remedies, columns=Remedy._fields).set_index("name").rename_axis("remedy")
