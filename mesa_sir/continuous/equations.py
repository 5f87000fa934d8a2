"""The right-hand side of the ODE, and of every other continuous method.

    people′ = Σ infections × their force + Σ transitions + k·Δ people

`people` is indexed [compartment, y, x]; a well-mixed model has one cell. For SIR the ODE is
S′ = −γSI, I′ = γSI − δI, R′ = δI. `write_slope` is the form that the ODE's solver calls,
`Equations.derivative` the general one, and `mesa_sir/reference.py` has it in plain Python.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba import uint64

from mesa_sir.continuous.compartments import Compartments, Flows
from mesa_sir.continuous.forces import Alpha, Force, Linear
from mesa_sir.continuous.operators import LandscapeLaplacian, Laplacian, Travel
from mesa_sir.epidemic.table import shorten
from mesa_sir.errors import InputError
from mesa_sir.support.arrays import Array
from mesa_sir.support.compiled import fixed_kernel, inlined

# The rates of change when each force of infection is in proportion to its cell's contagious.

_BLOCK = 512
"""This many cells stay in the processor's fastest cache while all the flows act on them."""


class MassAction(NamedTuple):
    """The flows of `Compartments`, with the forces that they have in any one cell."""

    infections: Flows
    transitions: Flows
    force_per_person: Array
    """Indexed [force, row]."""


@inlined
def write_slope(flows: MassAction, values: Array, forces: Array, slope: Array) -> None:
    """Write the `forces` and the `slope` of one cell.

    The `values` are the people of each row, and then each group's infections.
    """
    rows = flows.force_per_person.shape[1]
    for force in range(len(forces)):
        total = 0.0
        for row in range(rows):
            total += flows.force_per_person[force, row] * values[row]
        forces[force] = total
    for i in range(len(slope)):
        slope[i] = 0
    _add_in_one_cell(flows.infections, values, forces, rows, slope)
    _add_in_one_cell(flows.transitions, values, forces, rows, slope)


@inlined
def _add_in_one_cell(flows: Flows, values: Array, forces: Array, rows: int, slope: Array) -> None:
    for i in range(len(flows.rate)):
        amount = flows.rate[i] * values[flows.source[i]]
        if flows.force[i] >= 0:
            amount *= forces[flows.force[i]]
        slope[flows.source[i]] -= amount
        slope[flows.target[i]] += amount
        if flows.counted[i] >= 0:
            slope[rows + flows.counted[i]] += amount


@fixed_kernel
def write_slopes(flows: MassAction, people: Array, out: Array, infections: Array) -> None:
    """Write the slopes of all `people` [row, cell], and each group's rate of `infections`."""
    rows, cells = people.shape
    forces = np.empty((len(flows.force_per_person), _BLOCK))
    amounts = np.empty(_BLOCK)
    counted = np.zeros((len(infections), _BLOCK))
    for first in range(0, cells, _BLOCK):
        start = uint64(first)
        size = uint64(min(_BLOCK, cells - first))
        forces.fill(0)
        for row in range(rows):
            for cell in range(size):
                out[row, start + cell] = 0
            for force in range(len(forces)):
                weight = flows.force_per_person[force, row]
                if weight != 0:
                    for cell in range(size):
                        forces[force, cell] += weight * people[row, start + cell]
        for each in (flows.infections, flows.transitions):
            for i in range(len(each.rate)):
                rate = each.rate[i]
                source = each.source[i]
                target = each.target[i]
                force = each.force[i]
                group = each.counted[i]
                for cell in range(size):
                    amounts[cell] = rate * people[source, start + cell]
                if force >= 0:
                    for cell in range(size):
                        amounts[cell] *= forces[force, cell]
                for cell in range(size):
                    out[source, start + cell] -= amounts[cell]
                for cell in range(size):
                    out[target, start + cell] += amounts[cell]
                if group >= 0:
                    for cell in range(size):
                        counted[group, cell] += amounts[cell]
    for group in range(len(infections)):
        infections[group] = counted[group].sum()


@fixed_kernel
def add_flows(
    flows: Flows, people: Array, forces: Array, sources: Array, targets: Array, infections: Array
) -> None:
    """Take each flow from `sources` and add it to `targets`. All are indexed [row, cell]."""
    for i in range(len(flows.rate)):
        rate = flows.rate[i]
        row = people[flows.source[i]]
        force = forces[max(flows.force[i], 0)]
        source = sources[flows.source[i]]
        target = targets[flows.target[i]]
        forced = flows.force[i] >= 0
        total = 0.0
        for cell in range(len(row)):
            amount = rate * row[cell] * (force[cell] if forced else 1.0)
            source[cell] -= amount
            target[cell] += amount
            total += amount
        if flows.counted[i] >= 0:
            infections[flows.counted[i]] += total


def _is_even(value: float | Array) -> bool:
    """Whether a value that broadcasts to [group, y, x] is one number for all cells."""
    return all(side == 1 for side in np.shape(value)[-2:])


@dataclass(frozen=True)
class Equations:
    compartments: Compartments
    force: Force
    time_step: float | None = None
    """The length of a forward step; None for continuous time."""
    substeps: int = 1
    """How many of the table's steps make one step of the epidemic."""
    log: bool = False
    infection_first: bool = False
    """Whether a forward step's transitions skip the people whom it infects, as on the lattice."""
    diffusion: float = 0
    laplacian: Laplacian | LandscapeLaplacian | None = None
    travel: Travel | None = None
    movement: Callable[[Array, int], None] | None = None
    """A function of the people and the tick, which moves them in place before a forward step."""
    rounding: bool = False
    remedy: str = "use a smaller time_step or continuous time"

    def __post_init__(self) -> None:
        if self.time_step and self.diffusion * self.time_step > 0.25:
            raise InputError(
                f"diffusion={self.diffusion:g} is unstable at time_step={self.time_step:g}: their "
                f"product must not exceed 1/4; {self.remedy}"
            )

    def forces(self, people: Array, alpha: Alpha) -> Array:
        """The forces of infection, indexed [force, cell]."""
        contagious = np.dot(self.compartments.contagious, people.reshape(len(people), -1))
        return self._forces_of(contagious.reshape(-1, *people.shape[1:]), alpha)

    def mass_action(self, alpha: Alpha) -> MassAction | None:
        """The flows, if each force is the same multiple of the contagious in every cell."""
        force = self.force
        compartments = self.compartments
        if not isinstance(force, Linear) or force.operator:
            return None
        if not (_is_even(force.scale) and _is_even(alpha)):
            return None
        one_person_a_cell = compartments.contagious[:, None, :]
        per_person = np.ascontiguousarray(self._forces_of(one_person_a_cell, alpha))
        return MassAction(compartments.infections, compartments.transitions, per_person)

    def _forces_of(self, contagious: Array, alpha: Alpha) -> Array:
        by_group = isinstance(alpha, np.ndarray) and len(alpha) > 1
        if by_group:  # each route has a force for each group
            alpha = np.tile(alpha, (len(self.compartments.table.routes), 1, 1))
        forces = self.force(self.compartments, contagious, alpha)
        return forces.reshape(len(forces), -1)

    def derivative(self, people: Array, alpha: Alpha, out: Array, infections: Array) -> None:
        """Write the rates of change to `out`, and each group's rate of `infections`."""
        if not self.time_step and out[0].size > 1 and (flows := self.mass_action(alpha)):
            by_row = len(people), -1
            write_slopes(flows, people.reshape(by_row), out.reshape(by_row), infections)
        else:
            self._write_flows(people, alpha, out, infections)
        moving = slice(self.compartments.moving)
        if self.travel and not self.time_step:
            self.travel.add_to(out[moving], people[moving])
        if self.laplacian:
            self.laplacian.add_to(out[moving], people[moving], self.diffusion)

    def _write_flows(self, people: Array, alpha: Alpha, out: Array, infections: Array) -> None:
        compartments = self.compartments
        forces = self.forces(people, alpha)
        rows = people.reshape(len(people), -1)
        change = out.reshape(len(people), -1)
        change.fill(0)
        infections.fill(0)
        if self.infection_first and self.time_step:
            lost = np.zeros_like(rows)
            add_flows(compartments.infections, rows, forces, lost, change, infections)
            change += lost
            rows = rows + self.time_step * lost
        else:
            add_flows(compartments.infections, rows, forces, change, change, infections)
        add_flows(compartments.transitions, rows, forces, change, change, infections)

    def forward(self, people: Array, alpha: Alpha, tick: int) -> tuple[Array, Array]:
        """One forward (Euler) step, of first order: the people after it, and the infections."""
        assert self.time_step is not None
        if self.travel or self.movement:  # as on the lattice, people move before they meet
            people = people.copy()
            moving = people[: self.compartments.moving]
            if self.travel:
                self.travel.add_to(moving, moving.copy())
            if self.movement:
                self.movement(moving, tick)
        change = np.empty_like(people)
        infections = np.empty(len(self.compartments.infections_in))
        self.derivative(people, shorten(alpha, self.substeps, self.log), change, infections)  # type: ignore[type-var]
        return people + self.time_step * change, self.time_step * infections

    def fastest_rate(self, everyone: Array, alpha: float) -> float:
        """Roughly the largest rate that there can be, with so many people in each cell."""
        compartments = self.compartments
        shares = self.compartments.table.shares
        kinds = np.repeat(shares, len(compartments.contagious) // len(shares))
        infection = self.force(compartments, kinds[:, None, None] * everyone, alpha).max()
        leaving = np.bincount(compartments.transitions.source, compartments.transitions.rate)
        return float(max(infection, leaving.max(initial=0)) + 4 * self.diffusion)

    def rounded(self, people: Array) -> Array:
        """Round rows 1 and 2 to hundredths of each cell's people, and give row 0 the rest."""
        population = people.sum(axis=0)
        shares = np.floor(people / np.maximum(population, 1e-300) * 100 + 0.5 + 1e-9)
        shares[2] = np.minimum(shares[2], 100 - shares[1])
        shares[0] = 100 - shares[1] - shares[2]
        return shares / 100 * population
