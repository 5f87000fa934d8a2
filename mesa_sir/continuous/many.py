"""Many well-mixed runs of one set of flows, each with its own rates, in one compiled call.

A fit needs some hundred thousand. The rules are those of the methods `ode` and `gillespie`.
"""

from typing import NamedTuple

import numpy as np

from mesa_sir.continuous import dop853
from mesa_sir.continuous.compartments import Compartments
from mesa_sir.continuous.equations import MassAction
from mesa_sir.continuous.events import Events, events_of, make_jumps
from mesa_sir.continuous.integrator import STEPS_AT_ONCE, take_steps
from mesa_sir.continuous.live import NOT_LIVE, Live
from mesa_sir.continuous.run import DEEPEST_TROUGH
from mesa_sir.support.arrays import Array
from mesa_sir.support.compiled import kernel

_TOLERANCE = 1e-11


class RunRates(NamedTuple):
    people: Array
    """Indexed [run, row]: the people at time 0."""
    rates: Array
    """Indexed [run, transition]."""
    gammas: Array
    """Indexed [run, span]: the rate at which one contagious person infects one susceptible."""
    ends: Array
    """The time at which each span ends. The last is the last of the times that are read."""


def solve_many(compartments: Compartments, runs: RunRates, times: Array) -> Array:
    """The ODE's people, indexed [run, time, row]. The times rise from 0."""
    weights = compartments.weights @ compartments.contagious
    transitions = compartments.transitions._replace(rate=compartments.transitions.rate.copy())
    flows = MassAction(compartments.infections, transitions, weights.copy())
    errors = np.full(len(compartments) + len(compartments.table.shares), 1e-3 * _TOLERANCE)
    ill = np.flatnonzero(compartments.has_state(compartments.table.carriers))
    errors[ill] = _TOLERANCE * DEEPEST_TROUGH
    values = np.full((len(runs.people), len(times), len(errors)), np.nan)
    _solve(flows, NOT_LIVE, weights, runs, times, errors, values)
    return values[:, :, : len(compartments)]


@kernel
def _solve(
    flows: MassAction,
    live: Live,
    weights: Array,
    runs: RunRates,
    times: Array,
    errors: Array,
    out: Array,
) -> None:
    bounds = np.empty(STEPS_AT_ONCE + 1)
    terms = np.empty((STEPS_AT_ONCE, dop853.TERMS, len(errors)))
    for run in range(len(out)):
        values = np.zeros(len(errors))
        values[: runs.people.shape[1]] = runs.people[run]
        flows.transitions.rate[:] = runs.rates[run]
        bounds[0] = 0.0
        length = 1e-3 * times[-1]
        read = 0
        for span, end in enumerate(runs.ends):
            flows.force_per_person[:] = runs.gammas[run, span] * weights
            taken = 1
            while bounds[0] < end and taken:
                taken, length = take_steps(
                    flows, live, values, length, end, _TOLERANCE, errors, bounds, terms
                )
                reached = np.searchsorted(times, bounds[taken], "right") if taken else read
                rows = out[run, read:reached]
                dop853.read_polynomials(bounds, terms[:taken], times[read:reached], rows)
                bounds[0] = bounds[taken]
                read = reached


def jump_many(
    compartments: Compartments, runs: RunRates, times: Array, rng: np.random.Generator
) -> Array:
    """Like `solve_many`, for Gillespie's process with integer counts."""
    events = events_of(compartments)
    people = np.empty((len(runs.people), len(times), len(compartments)))
    _jump(events._replace(rate=events.rate.copy()), runs, times, rng, people)
    return people


@kernel
def _jump(
    events: Events, runs: RunRates, times: Array, rng: np.random.Generator, out: Array
) -> None:
    gammas = np.empty((len(events.weights), 1))
    infections = np.zeros(2)
    any_prevalence = -np.inf, np.inf
    for run in range(len(out)):
        people = runs.people[run].copy()
        now = 0.0
        span = 0
        events.rate[events.infections :] = runs.rates[run]
        for row, time in enumerate(times):
            while now < time:
                span += now >= runs.ends[span]
                gammas[:] = runs.gammas[run, span]
                until = now, min(time, runs.ends[span])
                now, _ = make_jumps(events, people, infections, gammas, until, any_prevalence, rng)
            out[run, row] = people
