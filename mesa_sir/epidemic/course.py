"""The course of a run: where it ends, and the infection probability that it reports in each row."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mesa_sir.epidemic import layout
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.grid import Grid
from mesa_sir.epidemic.regions import paint
from mesa_sir.epidemic.schedule import INSTANT, Firing, Run, Schedule
from mesa_sir.support.arrays import Array


class Horizon(NamedTuple):
    """A run ends at the earliest row from `first` on at which it is over, or else at `last`."""

    first: int
    last: int


class Course(NamedTuple):
    """A whole run."""

    counts: Array
    """Indexed [step, group, state]."""
    alphas: Array
    """The infection probability in force, indexed [step, group]. Row 0 is not filled in."""
    schedule: Schedule
    """The schedule at the end of the run."""


def contact_weights(epidemic: Epidemic) -> Array:
    """For each cell, a number in proportion to the contacts of somebody who is there."""
    weights = np.ones(epidemic.grid.shape)
    if epidemic.landscape or epidemic.local_density:
        weights *= layout.density(epidemic)
    if epidemic.local_contacts:
        weights *= paint(epidemic.grid, epidemic.contacts, epidemic.local_contacts)
    return weights


def first_probability(epidemic: Epidemic, grid: Grid | None, fired: Iterable[int]) -> Array | None:
    """Each group's α in row 0, if formulas multiply it. The interventions `fired` fire at once."""
    schedule = Schedule.of(epidemic, grid)
    if not (schedule.readings and schedule.factors):
        return None
    for index in fired:
        schedule.record(index, Firing(0))
    schedule.readings.set_in_force(lambda index: schedule.was_in_force(index, 1))
    schedule.readings.read_row(0, epidemic.start_in_groups())
    alpha = np.array(schedule.probability(INSTANT), ndmin=3)
    weights = contact_weights(epidemic) if alpha[0].size > 1 else np.ones((1, 1))
    return (alpha * weights).sum(axis=(1, 2)) / weights.sum()


def probability_in_force(epidemic: Epidemic, run: Run) -> Array:
    """Each group's infection probability at the run's time. Where it differs from place to place,
    this is its mean over the contacts that the susceptibles have."""
    table = epidemic.table
    alpha = run.schedule.probability(run.time)
    if isinstance(alpha, float):
        return np.full(len(table.shares), alpha)
    if alpha[0].size == 1:
        return alpha[:, 0, 0] * np.ones(len(table.shares))
    sources = {route.source for route in table.routes}
    contacts = np.sum([run.field(state) for state in sources], axis=0) * contact_weights(epidemic)
    mean = (alpha * contacts).sum(axis=(1, 2)) / (contacts.sum() or 1)
    is_even = (alpha == alpha[:, :1, :1]).all(axis=(1, 2))
    return np.where(is_even, alpha[:, 0, 0], mean) * np.ones(len(table.shares))
