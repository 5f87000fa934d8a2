"""The rates of change when each force of infection is in proportion to its cell's contagious."""

from typing import NamedTuple

import numpy as np
from numba import uint64

from mesa_sir.compiled import fixed_kernel, inlined
from mesa_sir.continuous.compartments import Flows
from mesa_sir.epidemic.grid import Array

_BLOCK = 512
"""So many cells stay in the processor's fastest cache while all the flows act on them."""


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
