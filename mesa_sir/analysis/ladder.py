"""The models between the ODE and the lattice, and how far each is from the one before."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from mesa_sir.analysis.ensembles import run_many
from mesa_sir.analysis.measures import area_between
from mesa_sir.continuous import problems
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.grid import Array
from mesa_sir.epidemic.scheme import Scheme
from mesa_sir.epidemic.states import NEW
from mesa_sir.progress import Advance

RESAMPLES = 200
_ANYWHERE = {"outbreak": None, "immunity": None}
_ALIKE = {"local_density": (), "local_contacts": (), "landscape": None, "travel": 0}


class Rung(NamedTuple):
    cause: str
    """What sets it apart from the rung before."""
    method: str
    epidemic: Epidemic
    options: dict[str, Any]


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
    everywhere = tuple(measure for measure in epidemic.interventions if not measure.spatial)
    return epidemic.with_interventions(everywhere).replace(
        infection_probability=epidemic.infection_probability,
        size=size,
        motion="mixed",
        moves=1,
        move_every=1,
        **_ANYWHERE | _ALIKE,
    )


def ladder(epidemic: Epidemic, options: dict[str, Any]) -> list[Rung]:
    # α is what the lattice knows, so it is α and not R0 that stays the same from rung to rung.
    alpha = epidemic.infection_probability
    # With substeps, `log` also says how the lattice shortens its probabilities, so it stays.
    rates = "log" if epidemic.is_log and epidemic.substeps > 1 else "linear"
    everywhere = tuple(measure for measure in epidemic.interventions if not measure.spatial)
    plain = epidemic.with_interventions(everywhere)
    plain = plain.replace(infection_probability=alpha, identification=rates)
    mixed = evened_out(plain)
    rule = {name: value for name, value in options.items() if name == "collision_rule"}
    rungs = [
        Rung("ode", "ode", epidemic, {}),
        Rung("identification", "ode", plain, {}),
        Rung("lattice-size", "ode", mixed, {}),
        Rung("time-step", "euler", mixed, {}),
        Rung("saturation", "mean-field", mixed, {}),
        Rung("finite-population", "lattice", mixed, {}),
        Rung("clustering", "lattice", plain, rule),
    ]
    if everywhere != epidemic.interventions:
        rungs.append(Rung("regional-measures", "lattice", epidemic, rule))
    if options.get("behaviours") or "agent_class" in options:
        rungs.append(Rung("behaviours", "lattice", epidemic, options))
    return rungs


def kinetic_rungs(clustering: Rung) -> tuple[Rung | None, Rung | None]:
    """The kinetic equation with the lattice's density, and then with its outbreak too. Either is
    None if it would add nothing."""
    epidemic = clustering.epidemic
    rule = clustering.options
    if epidemic.motion == "mixed":
        return None, None
    uneven = epidemic.landscape or epidemic.local_density or epidemic.local_contacts
    return (
        Rung("uneven-density", "kinetic", epidemic.replace(**_ANYWHERE), rule) if uneven else None,
        Rung("travel-time", "kinetic", epidemic, rule)
        if epidemic.outbreak or epidemic.immunity
        else None,
    )


@dataclass(frozen=True)
class Runs:
    """One model's runs, or its one solution."""

    contagious: Array
    """Indexed [run, step]."""
    final_sizes: Array
    died_out: Array
    """For each run, whether it did."""
    over: bool

    @classmethod
    def of(cls, rung: Rung, runs: int, steps: int, seed: int, advance: Advance) -> Self:
        if rung.method == "euler":
            return cls._of_capped_euler(rung.epidemic, steps)
        result = run_many(rung.epidemic, rung.method, runs, steps, seed, rung.options, advance)
        sizes = result.outcomes().final_size.to_numpy()
        return cls(result.prevalence, sizes, np.array(result.minor), not result.unfinished)

    @classmethod
    def _of_capped_euler(cls, epidemic: Epidemic, steps: int) -> Self:
        """The plain map refuses a risk above 1, and the ladder must get past it."""
        run = problems.start(problems.capped_euler, epidemic, Scheme(), spatial=False)
        table = epidemic.table
        contagious = [table.total(run.counts, table.contagious)]
        size = table.total(run.counts, table.carriers)
        for _ in range(steps):
            run.step()
            contagious.append(table.total(run.counts, table.contagious))
            size += table.total(run.counts, [NEW])
        return cls(np.array([contagious]), np.array([size]), np.zeros(1, bool), over=True)

    @property
    def has_both_kinds(self) -> bool:
        """Whether some died out, and enough took off."""
        return bool(self.died_out.any() and (~self.died_out).sum() >= 5)

    def that_took_off(self) -> "Runs":
        """All of them, if too few did for a mean."""
        kept = ~self.died_out | (not self.has_both_kinds)
        return Runs(self.contagious[kept], self.final_sizes[kept], self.died_out[kept], self.over)

    def means(self, seed: int) -> "Means":
        """As many runs are resampled alike, because rungs share their seeds."""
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
        """Of a difference: its distance and its signed changes, with their Monte Carlo errors."""
        gap = self.contagious
        # Noise alone makes a distance positive, so its error is the typical distance of that noise.
        row = {
            "distance": area_between(gap[0], 0 * gap[0], population),
            "distance_error": area_between(gap[1:], gap[0], population).mean(),
        }
        for name, values in {"peak": self.peak, "final_size": self.final_size}.items():
            row |= {f"{name}_change": values[0], f"{name}_error": (values[1:] - values[1]).std()}
        return {name: float(value) for name, value in row.items()}
