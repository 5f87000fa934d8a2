"""The equations that each continuous method makes of an `Epidemic`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from mesa_sir.continuous import forces
from mesa_sir.continuous.compartments import Compartments, Marks, chain_of, marks_of
from mesa_sir.continuous.equations import Equations
from mesa_sir.continuous.kinetic import KineticMovement, SlotRisk, fhp_diffusion
from mesa_sir.continuous.operators import (
    Convolution,
    LandscapeLaplacian,
    Laplacian,
    Neighbourhood,
    Series,
    Travel,
    moves_of,
)
from mesa_sir.continuous.run import EquationRun
from mesa_sir.epidemic import layout
from mesa_sir.epidemic.contacts import AtADistance
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.kernels import Gaussian
from mesa_sir.epidemic.regions import paint
from mesa_sir.epidemic.schedule import Schedule
from mesa_sir.epidemic.terms import or_one
from mesa_sir.errors import InputError
from mesa_sir.lattice.collisions import CollisionRule, turns_for
from mesa_sir.methods import Scheme
from mesa_sir.support.arrays import Array

_compartments = lru_cache(8)(Compartments)
"""The runs of one disease share its compartments, which never change."""


@dataclass(frozen=True)
class Problem:
    """An epidemic and a scheme at one moment: with its walls, and the marks of its
    interventions."""

    epidemic: Epidemic
    scheme: Scheme
    spatial: bool
    rule: CollisionRule | None
    zones: Array | None
    marks: Marks
    coarse: bool = False
    """Whether a map may approximate its long periods."""

    def equations(self, force: forces.Force, time_step: float | None, **more: Any) -> Equations:
        epidemic = self.epidemic
        log = self.epidemic.is_log
        # A map follows `substeps`, unless it has been given a step of its own.
        is_whole = time_step and not self.scheme.time_step
        substeps = epidemic.substeps if is_whole else 1
        table = epidemic.table.shortened(substeps, log) if is_whole else epidemic.table
        vaccination = self.scheme.vaccination / substeps
        compartments = _compartments(
            table, log, time_step, self.marks, vaccination, self.coarse, epidemic.watched
        )
        # A period's last part empties in one step, which would leave nobody there to be infected.
        if {route.source for route in table.routes} & {timer.source for timer in table.timers}:
            more["infection_first"] = True
        if epidemic.travel and self.spatial:
            more["travel"] = Travel(epidemic.travel / substeps * (time_step or 1), self.zones)
        return Equations(compartments, force, time_step, substeps, log, **more)

    def well_mixed(self) -> forces.Force:
        """γI."""
        return forces.Linear(self.epidemic.meeting, self.epidemic.is_log)

    def on_grid(self, operator: Callable[[Array], Array] | None, scale: Any = 1) -> forces.Force:
        """γ·cells·operator(I), which is γ × all the infected when they are spread evenly."""
        epidemic = self.epidemic
        grid = self.epidemic.grid
        if epidemic.local_contacts:
            local = paint(grid, epidemic.contacts, epidemic.local_contacts)
            scale = scale * local / (epidemic.contacts or 1)
            epidemic = epidemic if epidemic.contacts else epidemic.replace(contacts=1)
        scale = scale / epidemic.crowding  # a field has the landscape's crowding by itself
        return forces.Linear(scale * epidemic.meeting * grid.cells, epidemic.is_log, operator)

    def convolution(self) -> Convolution:
        kernel = self.epidemic.kernel or Gaussian()
        return Convolution(self.epidemic.grid, kernel, self.epidemic.contacts, self.zones)


def ode(problem: Problem) -> Equations:
    return problem.equations(problem.well_mixed(), None)


def euler(problem: Problem) -> Equations:
    remedy = "use substeps, a smaller time_step, or the power or mean-field map"
    return problem.equations(problem.well_mixed(), problem.scheme.time_step or 1, remedy=remedy)


def capped_euler(problem: Problem) -> Equations:
    return problem.equations(forces.Capped(problem.well_mixed()), 1, infection_first=True)


def power(problem: Problem) -> Equations:
    problem.epidemic.require_lattice()
    step = problem.scheme.time_step or 1
    force = forces.power(problem.epidemic.meeting_by_density, step)
    return problem.equations(force, step, infection_first=True)


def lattice_risk(epidemic: Epidemic) -> forces.Saturating:
    """The risk of infection on a lattice on which everyone is placed anew."""
    epidemic.require_lattice()
    if epidemic.contact_rule.follows_density:
        return forces.hypergeometric(
            epidemic.grid.channels - 1, (epidemic.grid.slots - 1) / epidemic.crowding + 1
        )
    draws = epidemic.contacts * (epidemic.population - 1)
    return forces.binomial(epidemic.contacts, epidemic.mixed_contacts / draws if draws else 0.0)


def mean_field(problem: Problem) -> Equations:
    return problem.equations(lattice_risk(problem.epidemic), 1, infection_first=True)


def integral(problem: Problem) -> Equations:
    return problem.equations(problem.on_grid(problem.convolution()), problem.scheme.time_step)


def pde(problem: Problem) -> Equations:
    epidemic = problem.epidemic
    scheme = problem.scheme
    coefficients = (epidemic.kernel or Gaussian()).coefficients(scheme.order)
    series = Series(epidemic.grid, coefficients, problem.zones)
    carriers = epidemic.table.carriers
    staged = len(carriers) > 1 or any(timer.source in carriers for timer in epidemic.table.timers)
    series.require_stable(scheme.time_step, epidemic.has_places and staged)
    remedy = f"use {'a smaller time_step or ' if scheme.time_step else ''}the integral model"
    return problem.equations(problem.on_grid(series), scheme.time_step, remedy=remedy)


def _diffusion_of(epidemic: Epidemic, asked: float | str | None) -> float:
    moves = epidemic.moves / epidemic.move_every * epidemic.substeps
    if asked == "fhp":
        if (epidemic.motion, epidemic.lattice) != ("collide", "hex"):
            raise InputError("diffusion='fhp' needs FHP-I: motion='collide' on lattice='hex'")
        density = (
            layout.density(epidemic)
            if epidemic.landscape
            else epidemic.population / epidemic.grid.cells
        )
        return moves * fhp_diffusion(float(np.average(density, weights=density)) / 6)
    if asked is not None:
        return float(asked)
    if epidemic.motion == "rotate":
        raise InputError("motion='rotate' has no diffusion coefficient; give diffusion")
    return 0 if epidemic.motion == "none" else moves / 4


def reaction_diffusion(problem: Problem) -> Equations:
    epidemic = problem.epidemic
    grid = problem.epidemic.grid
    return problem.equations(
        problem.on_grid(problem.convolution() if epidemic.kernel else None),
        problem.scheme.time_step,
        diffusion=_diffusion_of(epidemic, problem.scheme.diffusion),
        laplacian=LandscapeLaplacian(grid, epidemic.occupancy, problem.zones)
        if epidemic.landscape
        else Laplacian(grid, problem.zones),
    )


def kinetic(problem: Problem) -> Equations:
    epidemic = problem.epidemic
    grid = problem.epidemic.grid
    rule = problem.rule
    epidemic.require_lattice()
    if rule and epidemic.motion != "collide":
        raise InputError(f"a collision_rule has no meaning for motion={epidemic.motion!r}")
    turns = rule.turns(grid.channels) if rule else turns_for(epidemic.motion, grid.channels)
    risk = SlotRisk()
    if isinstance(contacts := epidemic.contact_rule, AtADistance):
        risk = SlotRisk(problem.convolution(), contacts.draws(grid), contacts.own_slot(grid))
    movement = KineticMovement(epidemic, turns, problem.zones)
    return problem.equations(risk, 1, infection_first=True, movement=movement)


def density_ca(problem: Problem) -> Equations:
    epidemic = problem.epidemic
    scheme = problem.scheme
    grid = problem.epidemic.grid
    if epidemic.kernel:
        raise InputError(f"kernel={epidemic.kernel}: density-ca has only links to its neighbours")
    weights = dict.fromkeys(moves_of(grid, scheme.neighbourhood), scheme.movement)
    links = Neighbourhood(grid, weights)(np.ones(grid.shape))
    population = layout.density(epidemic)
    scale = (
        epidemic.crowding * population.mean() / np.where(population > 0, population, np.inf) / links
    )
    force = problem.on_grid(Neighbourhood(grid, weights, zones=problem.zones), scale)
    remedy = "use a lower infection probability or fewer contacts, or reaction-diffusion"
    equations = problem.equations(force, 1, rounding=scheme.rounding, remedy=remedy)
    marked = any(marks_of(each) for each in Schedule.of(epidemic, None).rounds if each)
    if scheme.rounding and (len(equations.compartments) != 3 or marked or epidemic.substeps > 1):
        raise InputError(
            "rounding=True is defined only for S, I and R with geometric stages, in whole steps"
        )
    return equations


def _build(
    method: Callable[[Problem], Equations],
    problem: Problem,
    zones: Array | None,
    marks: Marks,
) -> Equations:
    return method(replace(problem, zones=zones, marks=marks))


def start(
    method: Callable[[Problem], Equations],
    epidemic: Epidemic,
    scheme: Scheme,
    spatial: bool,
    rule: CollisionRule | None = None,
    run_class: type[EquationRun] = EquationRun,
    coarse: bool = False,
) -> EquationRun:
    """A run of one of the methods above, at time 0."""
    grid = epidemic.grid if spatial else None
    table = epidemic.table
    if grid:
        if epidemic.motion == "mixed":
            raise InputError("motion='mixed' leaves no pattern for a field; use ode or mean-field")
        time_step = 1 if method in (kinetic, density_ca) else scheme.time_step
        periods = (each for timer in table.timers for each in timer.durations)
        chains = [chain_of(each, epidemic.substeps, time_step, coarse) for each in periods]
        rows = len(table.states) * len(table.shares) + sum(len(each.onward) for each in chains)
        grid.require_memory(8 * 32 * (rows + 1))  # the integrator keeps some thirty copies
        people = layout.expected_fields(epidemic)
        if method is kinetic:  # it knows each slot of a cell
            people = np.repeat(people[:, None] / grid.channels, grid.channels, axis=1)
    else:
        people = np.zeros((table.size, 1, 1))
        for state, count in epidemic.start.items():
            people[state] = count
    problem = Problem(epidemic, scheme, spatial, rule, None, frozenset(), coarse)
    build = partial(_build, method, problem)
    preference = partial(layout.preference, epidemic)
    shares = None
    if epidemic.starts_in_groups:
        counts = epidemic.start_in_groups(layout.apportion if run_class.is_whole else np.multiply)
        totals = counts.sum(axis=0)
        shares = np.where(totals, counts / or_one(totals), table.shares[:, None])
    return run_class(build, people, Schedule.of(epidemic, grid), preference, shares=shares)
