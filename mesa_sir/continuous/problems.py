"""The equations that each continuous method makes of an `Epidemic`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mesa_sir.continuous import forces
from mesa_sir.continuous.compartments import Compartments, chain_of
from mesa_sir.continuous.equations import Equations
from mesa_sir.continuous.identification import is_log, meeting, meeting_by_density
from mesa_sir.continuous.operators import Convolution, Laplacian, Neighbourhood, Series, moves_of
from mesa_sir.continuous.run import Run
from mesa_sir.epidemic import layout
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.grid import Array
from mesa_sir.epidemic.interventions import Quarantine
from mesa_sir.epidemic.kernels import Gaussian
from mesa_sir.epidemic.regions import paint
from mesa_sir.epidemic.schedule import Schedule
from mesa_sir.epidemic.scheme import Scheme
from mesa_sir.errors import InputError


@dataclass(frozen=True)
class Problem:
    """An epidemic and a scheme at one moment: with its walls, and with or without a quarantine."""

    epidemic: Epidemic
    scheme: Scheme
    zones: Array | None
    quarantine: bool

    def equations(self, force: forces.Force, time_step: float | None, **more: Any) -> Equations:
        epidemic = self.epidemic
        chains = [chain_of(stage, is_log(epidemic), time_step) for stage in epidemic.stages]
        compartments = Compartments(chains, self.quarantine, self.scheme.vaccination)
        return Equations(compartments, force, time_step, **more)

    def well_mixed(self) -> forces.Force:
        """γI."""
        return forces.Linear(meeting(self.epidemic), is_log(self.epidemic))

    def on_grid(self, operator: Callable[[Array], Array] | None, scale: Any = 1) -> forces.Force:
        """γ·cells·operator(I), which is γ × all the infected when they are spread evenly."""
        epidemic, grid = self.epidemic, self.epidemic.grid
        if epidemic.local_contacts:
            local = paint(grid, epidemic.contacts, epidemic.local_contacts)
            scale = scale * local / (epidemic.contacts or 1)
            epidemic = epidemic.replace(contacts=epidemic.contacts or 1)
        return forces.Linear(scale * meeting(epidemic) * grid.cells, is_log(epidemic), operator)

    def convolution(self) -> Convolution:
        kernel = self.epidemic.kernel or Gaussian()
        return Convolution(self.epidemic.grid, kernel, self.epidemic.contacts, self.zones)


def ode(problem: Problem) -> Equations:
    return problem.equations(problem.well_mixed(), None)


def euler(problem: Problem) -> Equations:
    remedy = "use a smaller time_step, or the power or mean-field map"
    return problem.equations(problem.well_mixed(), problem.scheme.time_step or 1, remedy=remedy)


def capped_euler(problem: Problem) -> Equations:
    return problem.equations(forces.Capped(problem.well_mixed()), 1)


def power(problem: Problem) -> Equations:
    problem.epidemic.require_lattice()
    step = problem.scheme.time_step or 1
    return problem.equations(forces.Power(meeting_by_density(problem.epidemic), step), step)


def mean_field(problem: Problem) -> Equations:
    epidemic, grid = problem.epidemic, problem.epidemic.grid
    epidemic.require_lattice()
    if epidemic.kernel is None:
        return problem.equations(forces.Hypergeometric(grid.channels - 1, grid.slots), 1)
    draws = epidemic.contacts * (epidemic.population - 1)
    chance = epidemic.even_contacts / draws if draws else 0.0
    return problem.equations(forces.Binomial(epidemic.contacts, chance), 1)


def integral(problem: Problem) -> Equations:
    return problem.equations(problem.on_grid(problem.convolution()), problem.scheme.time_step)


def pde(problem: Problem) -> Equations:
    epidemic, scheme = problem.epidemic, problem.scheme
    coefficients = (epidemic.kernel or Gaussian()).coefficients(scheme.order)
    series = Series(epidemic.grid, coefficients, problem.zones)
    places = epidemic.outbreak, epidemic.immunity, epidemic.local_density, epidemic.local_contacts
    uneven = any(places) or any(measure.spatial for measure in epidemic.interventions)
    staged = epidemic.disease == "sicrs" or epidemic.infectious_period is not None
    series.require_stable(scheme.time_step, uneven and staged)
    remedy = f"use {'a smaller time_step or ' if scheme.time_step else ''}the integral model"
    return problem.equations(problem.on_grid(series), scheme.time_step, remedy=remedy)


def reaction_diffusion(problem: Problem) -> Equations:
    epidemic, diffusion = problem.epidemic, problem.scheme.diffusion
    if diffusion is None:
        if epidemic.motion == "rotate":
            raise InputError("motion='rotate' has no diffusion coefficient; give diffusion")
        diffusion = 0 if epidemic.motion == "none" else epidemic.moves / epidemic.move_every / 4
    force = problem.on_grid(problem.convolution() if epidemic.kernel else None)
    laplacian = Laplacian(epidemic.grid, problem.zones)
    return problem.equations(
        force, problem.scheme.time_step, diffusion=diffusion, laplacian=laplacian
    )


def density_ca(problem: Problem) -> Equations:
    epidemic, scheme, grid = problem.epidemic, problem.scheme, problem.epidemic.grid
    if epidemic.kernel:
        raise InputError(f"kernel={epidemic.kernel}: density-ca has only links to its neighbours")
    weights = dict.fromkeys(moves_of(grid, scheme.neighbourhood), scheme.movement)
    links = Neighbourhood(grid, weights)(np.ones(grid.shape))
    population = layout.density(epidemic)
    scale = population.mean() / np.where(population > 0, population, np.inf) / links
    force = problem.on_grid(Neighbourhood(grid, weights, zones=problem.zones), scale)
    remedy = "use a lower infection probability or fewer contacts, or reaction-diffusion"
    equations = problem.equations(force, 1, rounding=scheme.rounding, remedy=remedy)
    quarantined = any(isinstance(measure, Quarantine) for measure in epidemic.interventions)
    if scheme.rounding and (len(equations.compartments) > 3 or quarantined):
        raise InputError("rounding=True is defined only for S, I and R with geometric stages")
    return equations


def _build(
    method: Callable[[Problem], Equations], epidemic: Epidemic, scheme: Scheme, *moment: Any
) -> Equations:
    return method(Problem(epidemic, scheme, *moment))


def start(
    method: Callable[[Problem], Equations], epidemic: Epidemic, scheme: Scheme, spatial: bool
) -> Run:
    """A run of one of the methods above, at time 0."""
    grid = epidemic.grid if spatial else None
    if grid:
        if epidemic.motion == "mixed":
            raise InputError("motion='mixed' leaves no pattern for a field; use ode or mean-field")
        rows = sum(len(chain_of(s, False, scheme.time_step).leaving) for s in epidemic.stages) + 2
        grid.require_memory(8 * 32 * rows)  # the integrator keeps some thirty copies
        people = layout.expected_fields(epidemic)
    else:
        people = np.reshape(
            [epidemic.susceptible, epidemic.infected, epidemic.recovered], (3, 1, 1)
        )
    schedule = Schedule(epidemic.infection_probability, epidemic.population, grid)
    for intervention in epidemic.interventions:
        schedule.add(intervention)
    build = partial(_build, method, epidemic, scheme)
    return Run(build, people, schedule, partial(layout.preference, epidemic))
