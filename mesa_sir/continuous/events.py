"""The compiled kernels of the stochastic well-mixed methods: Gillespie and chain binomial."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numba import uint64

from mesa_sir.continuous.compartments import Compartments
from mesa_sir.continuous.forces import Saturating, saturate
from mesa_sir.continuous.live import Live, read_row, refresh, write_forces
from mesa_sir.support.arrays import Array
from mesa_sir.support.compiled import fixed_kernel, inlined, kernel
from mesa_sir.support.streams import uniform

EVENTS_AT_ONCE = 10**7
"""The kernel returns after this many events, so that Python can handle Ctrl-C."""
PARTS = 64
"""A changing α is evaluated on this many parts of a step, and is interpolated linearly."""
_CROWD = 64
"""Events are proposed in batches, with at most one event per this many contagious people."""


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
    is_contagious = compartments.is_contagious * 1.0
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
    """Interpolate between evenly spaced samples, at a place from 0 to 1."""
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
    """Make `count` proposals at the rates whose running `sums` are given. Accept each with the
    ratio of its true rate to its proposal rate (Thanh, Priami and Zunino's rejection method)."""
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


@fixed_kernel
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


@fixed_kernel
def make_live_jumps(
    events: Events,
    live: Live,
    people: Array,
    infections: Array,
    gammas: Array,
    span: Array,
    levels: tuple[float, float],
    rng: np.random.Generator,
) -> int:
    """`make_jumps` for rates that follow formulas, which are evaluated after each event.

    The start of the `span` is moved on. Returns the number of events, or −1 at a formula's fault.
    Within each of the `PARTS` of the span, the time is read at its middle.
    """
    start, end = span
    parts = PARTS if live.reads_time or gammas.shape[1] > 1 else 1
    forces = np.empty_like(events.weights)
    pressure = np.ones(len(forces) + 1)
    sums = np.empty(len(events.rate))
    prevalence = 0.0
    for row in range(len(people)):
        prevalence += events.is_contagious[row] * people[row]
    made = 0
    for part in range(parts):
        middle = (part + 0.5) / parts
        stop = start + (part + 1) / parts * (end - start) if part < parts - 1 else end
        for force in range(len(forces)):
            live.gammas[force] = (
                _at(gammas[force], middle) if gammas.shape[1] > 1 else gammas[force, 0]
            )
        while True:
            if refresh(live, people, start + middle * (end - start)):
                return -1
            write_forces(live, forces)
            for force in range(len(forces)):
                pressure[force] = 0
                for row in range(len(people)):
                    pressure[force] += forces[force, row] * people[row]
            total = 0.0
            for i in range(len(sums)):
                total += events.rate[i] * people[events.source[i]] * pressure[events.force[i]]
                sums[i] = total
            span[0] = min(span[0] + rng.standard_exponential() / total, stop) if total > 0 else stop
            if span[0] == stop:
                break
            spot = rng.random() * total
            flow = uint64(0)
            for i in range(len(sums) - 1):
                flow += uint64(sums[i] <= spot)
            people[events.source[flow]] -= 1
            people[events.target[flow]] += 1
            infections[events.counted[flow]] += 1
            prevalence += events.contagious[flow]
            made += 1
            has_died_out = prevalence == 0 and events.contagious[flow]
            if made >= EVENTS_AT_ONCE or has_died_out or not levels[0] <= prevalence < levels[1]:
                return made
    return made


@inlined
def jump(
    events: Events,
    live: Live,
    people: Array,
    infections: Array,
    gammas: Array,
    span: tuple[float, float],
    levels: tuple[float, float],
    rng: np.random.Generator,
) -> tuple[float, int]:
    """Call `make_jumps` or `make_live_jumps`, as the formulas require."""
    if not live.changes_rates:
        return make_jumps(events, people, infections, gammas, span, levels, rng)
    times = np.array(span)
    made = make_live_jumps(events, live, people, infections, gammas, times, levels, rng)
    return times[0], made


@inlined
def _record(events: Events, people: Array, infections: Array, row: Array) -> float:
    """Write a row of the people, followed by the infections. Returns the prevalence."""
    prevalence = 0.0
    for i in range(len(people)):
        row[i] = people[i]
        prevalence += events.is_contagious[i] * people[i]
    for i in range(len(infections) - 1):
        row[len(people) + i] = infections[i]
    return prevalence


@fixed_kernel
def jump_through_steps(
    events: Events,
    live: Live,
    people: Array,
    infections: Array,
    gammas: Array,
    first: int,
    levels: tuple[float, float],
    row_levels: tuple[float, float],
    is_interruptible: bool,
    rng: np.random.Generator,
    rows: Array,
) -> tuple[float, int]:
    """`make_jumps` for one step after another. `gammas` is indexed [step, force, time].

    It stops at a row outside the `row_levels` and, if it `is_interruptible`, wherever `make_jumps`
    does. It also stops where a formula is to begin or end an intervention. Returns the time
    reached, and the number of events or, at a formula's fault, −1.
    """
    now = float(first)
    made = 0
    for step in range(len(rows)):
        end = first + step + 1.0
        while now < end:
            own = gammas[min(step, len(gammas) - 1)]
            now, more = jump(events, live, people, infections, own, (now, end), levels, rng)
            if more < 0:
                return now, more
            made += more
            if now < end and (is_interruptible or made >= EVENTS_AT_ONCE):
                return now, made
        prevalence = _record(events, people, infections, rows[step])
        if live.program.places and read_row(live, first + step + 1, people, infections):
            break
        if made >= EVENTS_AT_ONCE or not row_levels[0] <= prevalence < row_levels[1]:
            break
    return now, made


@fixed_kernel
def draw_steps(
    events: Events,
    live: Live,
    first: int,
    is_log: bool,
    ways_out: Array,
    rule: Saturating,
    contacts: tuple[Array, Array, Array],
    people: Array,
    infections: Array,
    alphas: Array,
    levels: tuple[float, float],
    rng: np.random.Generator,
    rows: Array,
) -> int:
    """Steps of the chain binomial, until a row is outside the `levels` or a formula is to begin or
    end an intervention. Returns how many or, at a formula's fault, −1.

    Each compartment makes one multinomial draw, as a binomial for each of its `ways_out`.
    """
    kinds, weights, rivals = contacts
    substeps = len(alphas) // len(rows)
    contagious = np.empty(len(kinds))
    risks = np.empty(len(weights))
    chances = np.empty(len(events.rate))
    moved = np.empty(len(events.rate))
    alpha = np.empty(max(alphas.shape[1], len(live.factors)))
    for tick in range(len(alphas)):
        if live.changes_rates and refresh(live, people, first + (tick + 1) / substeps):
            return -1
        for group in range(len(alpha)):
            alpha[group] = alphas[tick, group % alphas.shape[1]]
            if live.changes_rates and is_log:  # the factor is on the α of a whole step
                whole = live.factors[group] * (1 - (1 - alpha[group]) ** substeps)
                alpha[group] = 1 - (1 - whole) ** (1 / substeps)
            elif live.changes_rates:
                alpha[group] *= live.factors[group]
        for kind in range(len(kinds)):
            contagious[kind] = 0
            for row in range(len(people)):
                contagious[kind] += kinds[kind, row] * people[row]
        saturate(rule, weights, rivals, contagious, alpha, risks)
        for row in range(len(people)):
            infected = total = 0.0
            for flow in ways_out[row]:
                if 0 <= flow < events.infections:
                    chances[flow] = events.rate[flow] * risks[events.force[flow]]
                    infected += chances[flow]
                elif flow >= 0:
                    chances[flow] = events.rate[flow] * max(1 - infected, 0.0)
                total += chances[flow] if flow >= 0 else 0.0
            left = int(people[row])
            rest = 1.0
            for flow in ways_out[row]:
                if flow >= 0:
                    chance = chances[flow] / max(total, 1.0)  # only round-off exceeds 1
                    moved[flow] = rng.binomial(left, min(chance / rest, 1.0)) if left else 0
                    left -= int(moved[flow])
                    rest -= chance
        for flow in range(len(moved)):
            people[events.source[flow]] -= moved[flow]
            people[events.target[flow]] += moved[flow]
            infections[events.counted[flow]] += moved[flow]
        step, part = divmod(tick + 1, substeps)
        if part:
            continue
        prevalence = _record(events, people, infections, rows[step - 1])
        is_due = live.program.places > 0 and read_row(live, first + step, people, infections) > 0
        if is_due or not levels[0] <= prevalence < levels[1]:
            return step
    return len(rows)


@lru_cache(8)
def ways_out_of(compartments: Compartments) -> Array:
    """For each compartment, its flows among the `Events`, and then −1."""
    sources = events_of(compartments).source.astype(int)
    ways = np.full((len(compartments), np.bincount(sources).max(initial=0)), -1)
    for row in np.unique(sources):
        flows = np.flatnonzero(sources == row)
        ways[row, : len(flows)] = flows
    return ways
