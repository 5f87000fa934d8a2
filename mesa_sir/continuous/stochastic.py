"""Whole people who move between the compartments by chance, without space."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numba import uint64

from mesa_sir.continuous.compartments import Compartments
from mesa_sir.continuous.run import EquationRun
from mesa_sir.epidemic.layout import apportion
from mesa_sir.support.arrays import Array
from mesa_sir.support.compiled import inlined, kernel, with_fixed_types
from mesa_sir.support.streams import uniform

# The compartments of a well-mixed model, holding whole people who move by chance.


class WholeRun(EquationRun):
    """A subclass says how people move between two rows."""

    rng: np.random.Generator

    def reseed(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)

    def _divide(self, people: Array) -> Array:
        return apportion(int(people.item()), self.table.shares).reshape(-1, 1, 1)

    def _count(self, infections: Array) -> Array:
        return super()._count(infections).astype(np.int64)


# Gillespie's direct method, on the flows of the ODE.

EVENTS_AT_ONCE = 10**7
"""After so many, the kernel returns, so that an interruption is heard."""
_CROWD = 64
"""The contagious people that it takes for each event that is proposed at unchanged rates."""


class Events(NamedTuple):
    """The flows, infections first, and what one jump along each does."""

    source: Array
    target: Array
    rate: Array
    force: Array
    """For a transition, the place after the last force, where the pressure is always 1."""
    counted: Array
    contagious: Array
    """The change in the number of the contagious."""
    pushes: Array
    """Indexed [flow, force]: the change in the summed weight of the contagious."""
    weights: Array
    """Indexed [force, row]."""
    is_contagious: Array
    infections: int


@lru_cache(8)
def events_of(compartments: Compartments) -> Events:
    both = zip(compartments.infections, compartments.transitions, strict=True)
    source, target, rate, force, counted = (np.append(*pair) for pair in both)
    weights = compartments.weights @ compartments.contagious
    is_contagious = np.isin(compartments.states, list(compartments.table.contagious)) * 1.0
    return Events(
        source.astype(np.uint64),
        target.astype(np.uint64),
        rate,
        np.where(force < 0, len(weights), force).astype(np.uint64),
        counted,
        is_contagious[target] - is_contagious[source],
        np.ascontiguousarray((weights[:, target] - weights[:, source]).T),
        weights,
        is_contagious,
        len(compartments.infections.rate),
    )


@inlined
def _at(samples: Array, place: float) -> float:
    """Between evenly spaced samples, at a place from 0 to 1."""
    position = place * (len(samples) - 1)
    i = min(int(position), len(samples) - 2)
    return samples[i] + (position - i) * (samples[i + 1] - samples[i])


@kernel
def _make_many(
    events: Events,
    most: Array,
    people: Array,
    pressure: Array,
    infections: Array,
    sums: Array,
    count: int,
    key: int,
) -> None:
    """Make `count` proposals at rates whose running `sums` are given, and keep each with the ratio
    of its true rate to that one (Thanh, Priami and Zunino's method of rejection)."""
    source, target, _, force, counted, _, pushes, _, _, _ = events
    for proposal in range(count):
        spot = uniform(key, proposal) * sums[-1]
        flow = uint64(0)
        for i in range(len(sums) - 1):
            flow += uint64(sums[i] <= spot)
        if sums[flow] - spot <= most[flow] * people[source[flow]] * pressure[force[flow]]:
            people[source[flow]] -= 1
            people[target[flow]] += 1
            infections[counted[flow]] += 1
            for k in range(pushes.shape[1]):
                pressure[k] += pushes[flow, k]


@kernel
def make_jumps(
    events: Events,
    people: Array,
    infections: Array,
    gammas: Array,
    span: tuple[float, float],
    levels: tuple[float, float],
    rng: np.random.Generator,
) -> tuple[float, int]:
    """Make events through the `span` of time, or until the prevalence leaves the `levels`.

    `gammas` has each force's γ at evenly spaced times of the span. Infections are drawn at its
    highest, and then thinned. Returns the time reached, and the number of events.
    """
    source, target, rate, force, counted, contagious, pushes, weights, is_contagious, _ = events
    (start, end), (off, on) = span, levels
    forces = len(weights)
    flows = len(rate)
    varies = gammas.shape[1] > 1
    pressure = np.ones(forces + 1)
    highest = np.ones(forces + 1)
    prevalence = 0.0
    for k in range(forces):
        pressure[k] = 0
        highest[k] = gammas[k].max()
        for row in range(len(people)):
            pressure[k] += weights[k, row] * people[row]
    for row in range(len(people)):
        prevalence += is_contagious[row] * people[row]
    most = np.array([rate[i] * highest[force[i]] for i in range(flows)])
    sums = np.empty(flows)
    time = start
    made = 0
    untimed = not varies and off <= 0 and on == np.inf  # then no one event's time matters
    heaviest = weights.max()
    while made < EVENTS_AT_ONCE:
        # Nothing can grow by more than `margin` in so many events and one more.
        margin = min(int(prevalence) // (_CROWD * (flows // 4 + 1)), 4096) if untimed else 0
        total = 0.0
        for i in range(flows):
            threat = pressure[force[i]] + (margin * heaviest if i < events.infections else 0.0)
            total += most[i] * (people[source[i]] + margin) * threat
            sums[i] = total
        if total <= 0:
            return end, made
        if margin:
            count = margin + 1
            waited = rng.standard_gamma(margin + 1.0) / total
            if time + waited >= end:
                count = rng.binomial(margin, (end - time) / waited)
            _make_many(
                events,
                most,
                people,
                pressure,
                infections,
                sums,
                count,
                uint64(rng.random() * 2.0**53),
            )
            time = time + waited
            made = made + count
            prevalence = 0.0
            if time >= end:
                return end, made
            for row in range(len(people)):
                prevalence += is_contagious[row] * people[row]
            continue
        time += rng.standard_exponential() / total
        if time >= end:
            return end, made
        spot = rng.random() * total
        flow = uint64(0)
        made = made + 1
        for i in range(flows - 1):
            flow += uint64(sums[i] <= spot)
        if varies and flow < events.infections:
            gamma = _at(gammas[force[flow]], (time - start) / (end - start))
            if rng.random() * highest[force[flow]] >= gamma:
                continue
        people[source[flow]] -= 1
        people[target[flow]] += 1
        infections[counted[flow]] += 1
        for k in range(forces):
            pressure[k] += pushes[flow, k]
        prevalence += contagious[flow]
        if prevalence >= on or prevalence < off or (prevalence == 0 and contagious[flow]):
            break
    return time, made


jump = with_fixed_types(make_jumps)
