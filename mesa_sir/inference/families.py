"""The families of epidemics that can be fitted: SIR and SEIR, or a user's own scenario."""

import math
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import chain, product
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy import special

from mesa_sir.continuous.compartments import Compartments
from mesa_sir.continuous.many import RunRates, jump_many, solve_many
from mesa_sir.continuous.solvers import rates
from mesa_sir.epidemic.disease import Disease, Infection, Transition
from mesa_sir.epidemic.durations import Duration
from mesa_sir.epidemic.epidemic import STRENGTHS, Epidemic
from mesa_sir.epidemic.interventions import VaryTransmission
from mesa_sir.epidemic.paths import changed_at, path_of, refuse_bare_parameters, value_at
from mesa_sir.errors import InputError, brief
from mesa_sir.inference.observations import Observations
from mesa_sir.inference.problem import CountedStates, Hypothesis, Unknown, Values, of_span, rounded
from mesa_sir.scenario import Scenario
from mesa_sir.support.arrays import Array
from mesa_sir.support.compiled import kernel

# The usual hypothesis: SIR or, with a latent time, SEIR, with rates per unit of the table's time.
# S′ = −bSI/N, E′ = bSI/N − sE, I′ = sE − gI
# With k stages, E and I are each k states in a row, which are left at k times the rate.

FASTEST = 0.1
"""The most that a rate times the step may be, which keeps the step's own error to a few percent."""
RATES = 1e-3, 2e3
"""The limits of a rate, times the table's whole span of time."""
_PERIODS = {"Exposed": "onset", "Infected": "recovery"}
"""The states of the ill, and what ends each."""


class Illness(NamedTuple):
    """The states between Susceptible and Recovered."""

    periods: tuple[str, ...]
    stages: int

    def stages_of(self, period: str) -> list[str]:
        return [period, *(f"{period}{stage}" for stage in range(2, self.stages + 1))]

    @property
    def states(self) -> list[str]:
        return [state for period in self.periods for state in self.stages_of(period)]

    def rates(self, values: dict[str, Array]) -> Array:
        """The rate at which each state is left, indexed [run, state]."""
        by_period = np.column_stack([values[f"{_PERIODS[name]}_rate"] for name in self.periods])
        return self.stages * by_period.repeat(self.stages, axis=1)

    def keywords(self, probabilities: list[float]) -> dict[str, object]:
        """The keywords of an epidemic whose states are left with these probabilities in a step."""
        if self.stages == 1:
            names = (f"{_PERIODS[name]}_probability" for name in self.periods)
            disease = "seir" if "Exposed" in self.periods else "sir"
            return {"disease": disease, **dict(zip(names, probabilities, strict=True))}
        states = self.states
        infection = Infection("Susceptible", states[0], by=self.stages_of("Infected"))
        transitions = map(Transition, states, [*states[1:], "Recovered"], probabilities)
        return {"disease": Disease(infection, *transitions)}


@cache
def _compartments(illness: Illness) -> Compartments:
    return Compartments(Epidemic(**illness.keywords([0.1] * len(illness.states))).table)


@cache
def _order(illness: Illness) -> Array:
    """For each compartment, its place in the order in which people pass through them."""
    table = _compartments(illness).table
    states = [int(table.state(name)) for name in ("Susceptible", *illness.states, "Recovered")]
    return np.array([states.index(state) for state in _compartments(illness).states])


@kernel
def _steady_growth(rates: Array, transmissions: Array, stages: int) -> tuple[Array, Array]:
    """Each run's steady rate of growth r, and its ill by state for each one who is infectious.

    For each infection in a unit of time, a state holds its inflow over (r + its rate). Bisection
    finds the r at which the infectious cause just that one infection.
    """
    growths = np.empty(len(rates))
    ill = np.empty_like(rates)
    for run in range(len(rates)):
        low, high = -rates[run].min(), transmissions[run]
        while high - low > 1e-15 * (rates[run, -1] + abs(high)):
            growths[run] = growth = (low + high) / 2
            inflow = 1.0
            for state, rate in enumerate(rates[run]):
                ill[run, state] = inflow / (growth + rate)
                inflow = rate * ill[run, state]
            if transmissions[run] * ill[run, -stages:].sum() > 1:
                low = growth
            else:
                high = growth
        ill[run] /= ill[run, -stages:].sum()
    return growths, ill


@dataclass(frozen=True, eq=False, kw_only=True)
class SEIRFamily(Hypothesis):
    varying: ClassVar = "transmission_rate"
    illness: Illness
    space: dict[str, object] = field(default_factory=dict)
    """The keywords of its lattice."""
    contacts: float = 1
    """The realised contacts on that lattice."""

    @classmethod
    def of(
        cls,
        data: Observations,
        population: int,
        observe: tuple[str, ...],
        known: Values,
        space: dict[str, object],
        immune: int,
        stages: int,
    ) -> Self:
        """`known` may hold the onset_rate, the recovery_rate and the initial_infected."""
        slowest, fastest = (limit / data.times[-1] for limit in RATES)
        unknowns = [
            Unknown("transmission_rate", slowest, fastest),
            Unknown("recovery_rate", slowest, fastest),
            Unknown("initial_infected", 1e-6, population - immune, whole=True),
        ]
        illness = Illness(tuple(_PERIODS) if "onset_rate" in known else ("Infected",), stages)
        table = _compartments(illness).table
        named = [table.state(name).column for name in observe]
        counted = (illness.stages_of(name) if name in _PERIODS else [name] for name in named)
        return cls(
            population=population,
            tally=CountedStates.of(table, tuple(chain(*counted)), data.are_entries),
            unknowns=tuple(each for each in unknowns if each.name not in known),
            later_limits=(slowest, fastest),
            known=known,
            illness=illness,
            space=space,
            immune=immune,
        )

    @property
    def _at_risk(self) -> int:
        return self.population - self.immune

    def starts(self, data: Observations, share: float) -> list[Values]:
        """Slow and fast epidemics, mild and severe, from one case or as many as first seen."""
        first = max(data.seen[0], 1) / share
        starts = []
        growths = np.array([2, 5, 10, 20, 40, 80]) / data.times[-1]
        for growth, r0, initial in product(growths, (0.5, 1.2, 2, 5), {1, first, 5 * first}):
            recovery = growth / abs(r0 - 1)
            if "recovery_rate" in self.known:
                recovery = self.known["recovery_rate"]
                r0 = r0 if r0 < 1 else 1 + (r0 - 1) * growth / recovery
            start = dict.fromkeys(self.by_span, recovery)  # later spans start with R = 1
            start["transmission_rate"] = r0 * recovery
            start["recovery_rate"] = recovery
            starts.append(start | {"initial_infected": min(initial, self._at_risk / 2)})
        return starts

    def quantities(self, values: Values) -> Values:
        values = self.known | values
        recovery = values["recovery_rate"]
        numbers = [values[name] / recovery for name in self.by_span]
        return {
            "transmission_rate": values["transmission_rate"],
            "recovery_rate": recovery,
            "reproduction_number": numbers[0],
            "initial_infected": values["initial_infected"],
        } | {of_span("reproduction_number", span): r for span, r in enumerate(numbers)}

    # The start: an epidemic that has been growing or falling steadily

    def _with_known(self, columns: dict[str, Array]) -> dict[str, Array]:
        runs = len(columns["transmission_rate"])
        return {name: np.full(runs, value) for name, value in self.known.items()} | columns

    def _at_first(
        self, values: dict[str, Array], uniform_draws: Array | None = None
    ) -> tuple[Array, Array]:
        """Each run's rate of growth, and its ill, indexed [run, state]. With a draw for each run,
        they are whole people."""
        rates = self.illness.rates(values)
        stages = self.illness.stages
        transmissions = values["transmission_rate"] * (self._at_risk / self.population)
        growths, ill = _steady_growth(rates, transmissions, stages)
        ill *= np.minimum(values["initial_infected"], self._at_risk)[:, None]
        room = np.array(self._at_risk)
        for first in range(ill.shape[1] - stages, -1, -stages):  # the infectious have room first
            period = ill[:, first : first + stages]
            totals = period.cumsum(axis=1)
            if uniform_draws is not None:
                totals = np.floor(totals.round(9) + uniform_draws[:, None])
            period[:] = totals = np.minimum(totals, room)
            period[:, 1:] -= totals[:, :-1]
            room = room - totals[:, -1:]
        return growths, ill

    def before(self, columns: dict[str, Array], times: Array) -> Array:
        values = self._with_known(columns)
        growth, ill = self._at_first(values)
        recoveries = ill[:, -1] * self.illness.rates(values)[:, -1]
        infections = growth * ill.sum(axis=1) + recoveries
        slope = self._tallied(self._in_rows(-infections, growth[:, None] * ill, recoveries))
        exponents = np.outer(growth, times).clip(max=30)
        return slope[:, None] * times * special.exprel(exponents)

    # As an Epidemic, for any method

    def with_step_for(self, values: Values, span: float) -> Self:
        values = self.known | values
        infected = min(max(round(values["initial_infected"]), 1), self.population)
        lattice = Epidemic(susceptible=self.population - infected, infected=infected, **self.space)
        if not (contacts := lattice.realised_contacts):
            raise InputError(f"contacts={lattice.contacts:g}: nobody meets anybody on this lattice")
        transmission = max(values[name] for name in self.by_span)
        leaving = self.illness.stages * max(values["recovery_rate"], values.get("onset_rate", 0))
        longest = min(FASTEST / max(transmission, transmission / contacts, leaving), span / 20)
        if self.changes:
            longest = min(longest, 1, *np.diff([0, *self.changes]))
        step = math.floor(longest) if longest >= 1 else 1 / math.ceil(1 / longest)
        space = self.space | {"size": (lattice.grid.width, lattice.grid.height)}
        return replace(self, step=step, space=space, contacts=contacts)

    def epidemic(self, values: Values, uniform_draw: float = 0.5) -> Epidemic:
        step = self.step
        illness = self.illness
        columns = {name: np.array([value]) for name, value in (self.known | values).items()}
        (ill,) = self._at_first(columns, np.array([uniform_draw]))[1].astype(int).tolist()
        initial = dict(zip(illness.states, ill, strict=True))
        transmission, *later = (values[name] for name in self.by_span)
        keywords = self.space | illness.keywords((illness.rates(columns)[0] * step).tolist())
        keywords["infected"] = initial.pop("Infected")
        if initial:
            keywords["initial"] = initial
        if self.immune:
            keywords["recovered"] = self.immune
        if later:
            steps = [round(time / step) for time in self.changes]
            factors = [rate / transmission for rate in later]
            keywords["interventions"] = VaryTransmission(dict(zip(steps, factors, strict=True)))
        return Epidemic(
            susceptible=self._at_risk - sum(ill),
            infection_probability=transmission * step * (1 - 1 / self.population) / self.contacts,
            **keywords,
        )

    # Many runs at once

    def is_compiled(self, method: str) -> bool:
        return method in ("ode", "gillespie")

    def tallies(
        self, method: str, columns: dict[str, Array], times: Array, rng: np.random.Generator | None
    ) -> Array:
        if not self.is_compiled(method):
            return super().tallies(method, columns, times, rng)
        compartments = _compartments(self.illness)
        runs = self._runs(self._with_known(columns), times[-1], rng)
        if rng:
            return self._tallied(jump_many(compartments, runs, times, rng))
        return self._tallied(solve_many(compartments, runs, times))

    def _tallied(self, people: Array) -> Array:
        return people @ _compartments(self.illness).has_state(self.tally.states)

    def _in_rows(self, susceptible: Array, ill: Array, recovered: Array) -> Array:
        """The people of each run, in the order of the compartments."""
        return np.column_stack([susceptible, ill, recovered]).take(_order(self.illness), axis=1)

    def _runs(
        self, values: dict[str, Array], end: float, rng: np.random.Generator | None
    ) -> RunRates:
        runs = len(values["transmission_rate"])
        _, ill = self._at_first(values, rng.random(runs) if rng else None)
        people = self._in_rows(self._at_risk - ill.sum(axis=1), ill, np.full(runs, self.immune))
        sources = _order(self.illness)[_compartments(self.illness).transitions.source]
        rates = self.illness.rates(values).take(sources - 1, axis=1)
        gammas = np.column_stack([values[name] for name in self.by_span]) / self.population
        ends = np.array([*self.changes, end], float)
        return RunRates(people, rates, gammas, ends)


# A user's own scenario as the hypothesis, with some of its keywords free.

_STARTS = 40


@dataclass(frozen=True, eq=False, kw_only=True)
class ScenarioFamily(Hypothesis):
    """One step of the scenario is one unit of the table's time, and step 0 is its first row."""

    varying: ClassVar = "factor"
    base: Epidemic
    free: Values
    """The free keywords, with the values that the scenario gives them."""

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        data: Observations,
        population: int,
        observe: tuple[str, ...],
        free: tuple[str, ...],
    ) -> Self:
        base = _with_population(scenario.epidemic, {}, population)
        given, value = base.strength
        free = free or (
            "transmission_rate" if given == "transmission_rate" else "reproduction_number",
            "infected",
        )
        strengths = [name for name in STRENGTHS[::-1] if name in free]
        if len(strengths) > 1:
            raise InputError(
                f"--free: {strengths[0]} and {strengths[1]} set the same rate; give one"
            )
        if strengths and isinstance(value, str):
            raise InputError(
                f"fitting {strengths[0]} would replace the formula {given}={brief(value)}; name "
                "its parameters instead, as in --free parameters.NAME infected"
            )
        starts = {key: _start_of(base, key) for key in free}
        unknowns = [_unknown(base, key, start) for key, start in starts.items()]
        return cls(
            population=population,
            tally=_tally(base, observe, data.are_entries, scenario.options),
            unknowns=tuple(unknowns),
            later_limits=(1e-3, 100),
            options=scenario.options,
            immune=base.recovered,
            base=base,
            free=starts,
        )

    @property
    def _factors(self) -> list[str]:
        return self.by_span[1:]

    def starts(self, data: Observations, share: float) -> list[Values]:
        """The scenario's own values, and others around them."""
        own = self.free | dict.fromkeys(self._factors, 0.7)
        spreads = [2.0 if _counts_people(name) else 0.5 for name in own]
        nudges = np.random.default_rng(0).normal(0, spreads, (_STARTS, len(own)))
        points = np.array(list(own.values())) * np.exp(nudges)
        return [own, *(dict(zip(own, point, strict=True)) for point in points.tolist())]

    def quantities(self, values: Values) -> Values:
        usual = np.zeros(4)
        for weight, uniform_draw in self.roundings(values):
            epidemic = self.epidemic(values, uniform_draw)
            infection, recovery, r0 = rates(epidemic)
            transmission = infection * self.population
            usual += weight * np.array([transmission, recovery, r0, epidemic.infected])
        names = "transmission_rate", "recovery_rate", "reproduction_number", "initial_infected"
        found = dict(zip(names, usual.tolist(), strict=True))
        for span, factor in enumerate(self._factors, 1):
            r = found["reproduction_number"] * values[factor]
            found[of_span("reproduction_number", span)] = r
        return found | {key: values[key] for key in self.free if key not in (*found, "infected")}

    def epidemic(self, values: Values, uniform_draw: float = 0.5) -> Epidemic:
        whole = {unknown.name for unknown in self.unknowns if unknown.whole}
        chosen = {
            k: rounded(values[k], uniform_draw) if k in whole else values[k] for k in self.free
        }
        epidemic = _changed(self.base, chosen)
        if not self.changes:
            return epidemic
        factors = {
            int(t): values[name] for t, name in zip(self.changes, self._factors, strict=True)
        }
        return epidemic.replace(interventions=(*epidemic.interventions, VaryTransmission(factors)))


def _counts_people(key: str) -> bool:
    return key in ("infected", "recovered") or key.startswith("initial.")


def _changed(base: Epidemic, chosen: Values) -> Epidemic:
    """With these values, and as many susceptibles as keep the population the same."""
    keywords: dict[str, object] = {key: value for key, value in chosen.items() if "." not in key}
    initial = {
        base.column_of(key.partition(".")[2]): value
        for key, value in chosen.items()
        if key.startswith("initial.")
    }
    if initial:
        others = dict(base.initial)
        keywords["initial"] = others | initial
    epidemic = _with_population(base, keywords, base.population)
    for key, value in chosen.items():
        if "." in key and not _counts_people(key):
            epidemic = changed_at(epidemic, path_of(key, epidemic), value, key)
    return epidemic


def _with_population(base: Epidemic, keywords: dict[str, object], population: int) -> Epidemic:
    values: dict[str, Any] = vars(base) | keywords
    others = values["infected"] + values["recovered"] + sum(values["initial"].values())
    if others >= population:
        raise InputError(
            f"population={population}: the scenario starts with {others:,} people who are not "
            "susceptible; give a larger population"
        )
    return base.replace(**keywords, susceptible=population - others)


def _start_of(base: Epidemic, key: str) -> float:
    """The number that the scenario gives a key. It is an int if the key takes only whole ones."""
    if key == "susceptible":
        raise InputError("--free susceptible: the population sets it; free recovered in its place")
    refuse_bare_parameters(base, [key])
    if key.removeprefix("parameters.") in base.unread_parameters():
        raise InputError(f"--free {key}: no formula reads it; leave it out, or use it in one")
    Epidemic.check_keywords({key.partition(".")[0]: None})
    value = value_at(base, path_of(key, base))
    if _counts_people(key):
        return value or 1
    if key == "transmission_rate" and value is None:
        return rates(base).infection * base.population
    if isinstance(value, Duration) and value.moments()[1] < 1e-9:
        return round(value.moments()[0])
    if isinstance(value, Duration) and value.parameters:
        choices = ", ".join(f"{key}.{name}" for name, _ in value.parameters)
        raise InputError(f"--free {key}: it is a distribution; choose from {choices}")
    if isinstance(value, bool) or not isinstance(value, int | float) or value <= 0:
        raise InputError(
            f"--free {key}: the scenario has {brief(value)} there; give it a number above 0 to "
            "start from, or name one number by a dotted path"
        )
    return value


def _unknown(base: Epidemic, key: str, start: float) -> Unknown:
    _changed(base, {key: start + 1 if isinstance(start, int) else 0.999 * start})  # it may refuse
    if _counts_people(key):
        return Unknown(key, 1, base.population, whole=True)
    if isinstance(start, int):
        return Unknown(key, 1, 100 * start, whole=True)
    is_share = start <= 1 and key != "reproduction_number" and _is_refused(base, key, 1.001)
    return Unknown(key, start / 1000, 1 if is_share else 100 * start)


def _is_refused(base: Epidemic, key: str, value: float) -> bool:
    try:
        _changed(base, {key: value})
    except InputError:
        return True
    return False


def _tally(
    base: Epidemic, observe: tuple[str, ...], entries: bool, options: dict[str, object]
) -> CountedStates:
    inside = CountedStates.of(base.table, observe, entries=False)
    if not entries:
        return inside
    for each in base.interventions:
        round_ = each.round_in(base.table)
        if round_ and round_.target and (taken_from := round_.sources & inside.states):
            raise InputError(
                f"--observe {base.table.columns(taken_from)[0]}: entries into it cannot be counted "
                f"with the intervention {each.kind}; fit its prevalence"
            )
    # An intervention or a behaviour can put people into the later states by another route.
    if options.get("behaviours") or any(each.has_transfer for each in base.interventions):
        return inside._replace(exits=True)
    return CountedStates.of(base.table, observe, entries=True)
