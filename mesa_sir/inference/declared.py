"""A user's own scenario as the hypothesis, with some of its keywords free."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mesa_sir.continuous.identification import rates
from mesa_sir.epidemic.durations import Duration
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.interventions import Campaign, Introduce, Vaccinate, VaryTransmission
from mesa_sir.epidemic.paths import changed_at, path_of, value_at
from mesa_sir.errors import InputError, brief
from mesa_sir.files.scenario import Scenario
from mesa_sir.inference.hypothesis import Hypothesis, Unknown, Values, of_span, rounded
from mesa_sir.inference.observations import Observations
from mesa_sir.inference.tallies import Tally

USUALLY_FREE = "reproduction_number", "infected"
_STARTS = 40


@dataclass(frozen=True, eq=False, kw_only=True)
class Declared(Hypothesis):
    """One step of the scenario is one unit of the table's time, and step 0 is its first row."""

    base: Epidemic
    free: Values
    """The free keywords, with the values that the scenario gives them."""

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        data: Observations,
        population: int,
        changes: tuple[float, ...],
        observe: tuple[str, ...],
        free: tuple[str, ...],
    ) -> Self:
        base = _with_population(scenario.epidemic, {}, population)
        if {"reproduction_number", "infection_probability"} <= set(free):
            raise InputError(
                "--free: reproduction_number and infection_probability are one; give one"
            )
        if any(time % 1 for time in changes):
            raise InputError("--changes: a scenario changes only at whole steps; give whole times")
        starts = {key: _start_of(base, key) for key in free}
        unknowns = [_unknown(base, key, start) for key, start in starts.items()]
        unknowns += [Unknown(of_span("factor", s + 1), 1e-3, 100) for s in range(len(changes))]
        return cls(
            population=population,
            changes=changes,
            tally=_tally(base, observe, data.are_entries, scenario.options),
            unknowns=tuple(unknowns),
            options=scenario.options,
            base=base,
            free=starts,
        )

    @property
    def _factors(self) -> list[str]:
        return [of_span("factor", span + 1) for span in range(len(self.changes))]

    def starts(self, data: Observations, share: float) -> list[Values]:
        """The scenario's own values, and others around them."""
        own = self.free | dict.fromkeys(self._factors, 0.7)
        spreads = [2.0 if _counts_people(name) else 0.5 for name in own]
        nudges = np.random.default_rng(0).normal(0, spreads, (_STARTS, len(own)))
        points = np.array(list(own.values())) * np.exp(nudges)
        return [own, *(dict(zip(own, point, strict=True)) for point in points.tolist())]

    def quantities(self, values: Values) -> Values:
        usual = np.zeros(4)
        for weight, luck in self.roundings(values):
            epidemic = self.epidemic(values, luck)
            infection, recovery, r0 = rates(epidemic)
            transmission = infection * self.population
            usual += weight * np.array([transmission, recovery, r0, epidemic.infected])
        names = "transmission_rate", "recovery_rate", "reproduction_number", "initial_infected"
        found = dict(zip(names, usual.tolist(), strict=True))
        for span, factor in enumerate(self._factors, 1):
            r = found["reproduction_number"] * values[factor]
            found[of_span("reproduction_number", span)] = r
        return found | {key: values[key] for key in self.free if key not in USUALLY_FREE}

    def epidemic(self, values: Values, luck: float = 0.5) -> Epidemic:
        whole = {unknown.name for unknown in self.unknowns if unknown.whole}
        chosen = {k: rounded(values[k], luck) if k in whole else values[k] for k in self.free}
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
        base.table.state(key.partition(".")[2]).column: value
        for key, value in chosen.items()
        if key.startswith("initial.")
    }
    if initial:
        others = {base.table.state(name).column: n for name, n in base.initial.items()}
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
            "susceptible; give a larger one"
        )
    return base.replace(**keywords, susceptible=population - others)


def _start_of(base: Epidemic, key: str) -> float:
    """The number that the scenario gives a key. It is an int if the key takes only whole ones."""
    if key == "susceptible":
        raise InputError("--free susceptible: the population sets it; free recovered in its place")
    Epidemic.check_keywords({key.partition(".")[0]: None})
    value = value_at(base, path_of(key, base))
    if _counts_people(key):
        return value or 1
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
) -> Tally:
    inside = Tally.of(base.table, observe, entries=False)
    if not entries:
        return inside
    campaigns = [each for each in base.interventions if isinstance(each, Vaccinate | Introduce)]
    if campaigns and base.table.first_susceptible in inside.states:
        raise InputError(
            f"--observe {base.table.first_susceptible.column}: entries into it cannot be counted "
            f"beside the measure {campaigns[0].kind}; fit its prevalence"
        )
    # A measure or a behaviour can put people into the later states by a way of its own.
    if options.get("behaviours") or any(isinstance(m, Campaign) for m in base.interventions):
        return inside._replace(exits=True)
    return Tally.of(base.table, observe, entries=True)
