"""The usual hypothesis: SIR or, with a latent time, SEIR, with rates per unit of the table's time.

S′ = −bSI/N, E′ = bSI/N − sE, I′ = sE − gI
"""

import math
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import product
from typing import Self

import numpy as np

from mesa_sir.continuous.compartments import Compartments
from mesa_sir.continuous.many import Runs, jump_many, solve_many
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.grid import Array
from mesa_sir.epidemic.interventions import VaryTransmission
from mesa_sir.errors import InputError
from mesa_sir.inference.hypothesis import Hypothesis, Unknown, Values, of_span, rounded
from mesa_sir.inference.observations import Observations
from mesa_sir.inference.tallies import Tally

FASTEST = 0.1
"""The most that a rate times the step may be, which keeps the step's own error to a few percent."""
RATES = 1e-3, 2e3
"""The limits of a rate, times the table's whole span of time."""


@cache
def _compartments(disease: str) -> Compartments:
    return Compartments(Epidemic(disease=disease).table)


@dataclass(frozen=True, eq=False, kw_only=True)
class Wave(Hypothesis):
    space: dict[str, object] = field(default_factory=dict)
    """The keywords of its lattice."""
    contacts: float = 1
    """Those that people have on that lattice."""

    @classmethod
    def of(
        cls,
        data: Observations,
        population: int,
        changes: tuple[float, ...],
        observe: tuple[str, ...],
        known: Values,
        space: dict[str, object],
    ) -> Self:
        """`known` may hold the onset_rate, the recovery_rate and the initial_infected."""
        slowest, fastest = (limit / data.times[-1] for limit in RATES)
        later = (of_span("transmission_rate", span + 1) for span in range(len(changes)))
        unknowns = [
            Unknown("transmission_rate", slowest, fastest),
            Unknown("recovery_rate", slowest, fastest),
            Unknown("initial_infected", 1e-6, population, whole=True),
            *(Unknown(name, slowest, fastest) for name in later),
        ]
        table = _compartments("seir" if "onset_rate" in known else "sir").table
        return cls(
            population=population,
            changes=changes,
            tally=Tally.of(table, observe, data.are_entries),
            unknowns=tuple(each for each in unknowns if each.name not in known),
            known=known,
            space=space,
        )

    @property
    def _disease(self) -> str:
        return "seir" if "onset_rate" in self.known else "sir"

    @property
    def _transmissions(self) -> list[str]:
        return [of_span("transmission_rate", span) for span in range(len(self.changes) + 1)]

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
            start = dict.fromkeys(self._transmissions, recovery)  # later spans start with R = 1
            start["transmission_rate"], start["recovery_rate"] = r0 * recovery, recovery
            starts.append(start | {"initial_infected": min(initial, self.population / 2)})
        return starts

    def quantities(self, values: Values) -> Values:
        values = self.known | values
        recovery = values["recovery_rate"]
        numbers = [values[name] / recovery for name in self._transmissions]
        return {
            "transmission_rate": values["transmission_rate"],
            "recovery_rate": recovery,
            "reproduction_number": numbers[0],
            "initial_infected": values["initial_infected"],
        } | {of_span("reproduction_number", span): r for span, r in enumerate(numbers)}

    def _at_first(self, values: dict[str, Array]) -> tuple[Array, Array]:
        """The infected, and as many exposed as go with them while an epidemic grows steadily."""
        infected = np.minimum(values["initial_infected"], self.population)
        if "onset_rate" not in values:
            return infected, 0 * infected
        b = values["transmission_rate"]
        g = values["recovery_rate"]
        s = values["onset_rate"]
        growth = (np.sqrt((g - s) ** 2 + 4 * b * s) - g - s) / 2
        return infected, np.minimum(infected * (growth + g) / s, self.population - infected)

    # As an Epidemic, for any method

    def paced_for(self, values: Values, span: float) -> Self:
        values = self.known | values
        infected = min(max(round(values["initial_infected"]), 1), self.population)
        lattice = Epidemic(susceptible=self.population - infected, infected=infected, **self.space)
        if not (contacts := lattice.realised_contacts):
            raise InputError(f"contacts={lattice.contacts:g}: nobody meets anybody on this lattice")
        transmission = max(values[name] for name in self._transmissions)
        others = values["recovery_rate"], values.get("onset_rate", 0)
        longest = min(FASTEST / max(transmission, transmission / contacts, *others), span / 20)
        if self.changes:
            longest = min(longest, 1)
        step = math.floor(longest) if longest >= 1 else 1 / math.ceil(1 / longest)
        space = self.space | {"size": (lattice.grid.width, lattice.grid.height)}
        return replace(self, step=step, space=space, contacts=contacts)

    def epidemic(self, values: Values, luck: float = 0.5) -> Epidemic:
        values = self.known | values
        step = self.step
        first = self._at_first({name: np.array(value) for name, value in values.items()})
        infected = max(rounded(float(first[0]), luck), 1)
        exposed = min(rounded(float(first[1]), luck), self.population - infected)
        transmission, *later = (values[name] for name in self._transmissions)
        keywords: dict[str, object] = dict(self.space)
        if "onset_rate" in values:
            keywords["onset_probability"] = values["onset_rate"] * step
            keywords["initial"] = {"Exposed": exposed}
        if later:
            steps = [round(time / step) for time in self.changes]
            factors = [rate / transmission for rate in later]
            keywords["interventions"] = VaryTransmission(dict(zip(steps, factors, strict=True)))
        return Epidemic(
            disease=self._disease,
            susceptible=self.population - infected - exposed,
            infected=infected,
            infection_probability=transmission * step * (1 - 1 / self.population) / self.contacts,
            recovery_probability=values["recovery_rate"] * step,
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
        compartments = _compartments(self._disease)
        runs = self._runs(columns, times[-1], rng)
        if rng:
            people = jump_many(compartments, runs, times, rng)
        else:
            people = solve_many(compartments, runs, times)
        return people @ compartments.has_state(self.tally.states)

    def _runs(self, columns: dict[str, Array], end: float, rng: np.random.Generator | None) -> Runs:
        count = len(columns["transmission_rate"])
        values = {name: np.full(count, value) for name, value in self.known.items()} | columns
        infected, exposed = self._at_first(values)
        if rng:
            luck = rng.random(count)
            infected = np.floor(infected + luck)
            exposed = np.minimum(np.floor(exposed + luck), self.population - infected)
        # The rows are in the order of the states' numbers: S, I, R and then E.
        people = [self.population - infected - exposed, infected, 0 * infected]
        rates = [values["recovery_rate"]]
        if "onset_rate" in values:
            people.append(exposed)
            rates.append(values["onset_rate"])
        gammas = [values[name] / self.population for name in self._transmissions]
        ends = np.array([*self.changes, end], float)
        return Runs(np.column_stack(people), np.column_stack(rates), np.column_stack(gammas), ends)
