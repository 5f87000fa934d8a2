"""One solution of the equations, step by step, with its interventions."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from mesa_sir.continuous.compartments import Place
from mesa_sir.continuous.equations import Equations
from mesa_sir.continuous.integrator import STIFF_FROM, Integrator
from mesa_sir.epidemic import layout
from mesa_sir.epidemic.grid import Array
from mesa_sir.epidemic.interventions import Intervention, Quarantine, Vaccinate, allot
from mesa_sir.epidemic.regions import Region
from mesa_sir.epidemic.schedule import Firing, Schedule
from mesa_sir.epidemic.states import NEW
from mesa_sir.errors import InputError

FASTEST_FIELD = 5000
DEEPEST_TROUGH = 1e-50


class EquationRun:
    """`build(zones, quarantine)` gives the equations, and `start` the people by [state, y, x].

    In continuous time an intervention fires at the instant of its trigger; with forward steps,
    after the first step that meets it.
    """

    def __init__(
        self,
        build: Callable[[Array | None, bool], Equations],
        start: Array,
        schedule: Schedule,
        preference: Callable[[Region | str | None], Array | None] | None = None,
        tolerance: float | None = None,
    ) -> None:
        self.schedule, self._build, self._preference = schedule, build, preference
        self._cordons: tuple[Region, ...] = ()
        self._quarantine = False
        self.equations = build(None, False)
        compartments = self.equations.compartments
        self.table = compartments.table
        self.people = np.zeros((len(compartments), *start.shape[1:]))
        for group, state, _ in compartments.rows:
            self.people[compartments.first(group, state)] = start[state] * self.table.shares[group]
        self.time = 0
        self._now: float = 0
        """The time, between steps too."""
        self._infections = np.zeros(len(self.table.shares))
        """Each group's, since the start."""
        self.counts = self._count()
        self._cells = start[0].size
        self._tolerance = tolerance or (1e-10 if self._cells == 1 else 1e-8)
        self._scale = float(start.sum(axis=0).max()) or 1.0
        self._integrator: Integrator | None = None
        if not self.equations.time_step and self._cells > 1 and self._fastest() > FASTEST_FIELD:
            raise InputError(
                f"a rate of {self._fastest():.3g} per step is too fast for a field, which allows "
                f"{FASTEST_FIELD}; use fewer contacts or less diffusion"
            )

    def field(self, state: int) -> Array:
        return self.equations.compartments.total(self.people, state)

    def reseed(self, seed: int) -> None:
        """There is no chance in it."""

    def _count(self) -> Array:
        compartments = self.equations.compartments
        counts = np.zeros((len(self.table.shares), self.table.size))
        np.add.at(counts, (compartments.groups, compartments.states), self.people.sum(axis=(1, 2)))
        return counts

    def step(self, length: int = 1) -> None:
        """Advance by whole units of time."""
        before, end, equations = self._infections, self.time + length, self.equations
        if equations.time_step:
            parts = round(equations.substeps / equations.time_step)
            for part in range(length * parts):
                if part % equations.substeps == 0:  # triggers count in steps, not in substeps
                    self._intervene()
                self._forward(self.time + (part + 1) / parts)
        else:
            while self._now < end:
                self._integrate(end)
        self._now = self.time = end
        self.counts = self._count()
        self.counts[:, NEW] = np.maximum(self._infections - before, 0)

    def _forward(self, target: float) -> None:
        people, infections = self.equations.forward(self.people, self.schedule.probability(target))
        self._accept(target, people, self._infections + infections, 1e-12)
        if self.equations.rounding:
            self.people = self.equations.rounded(self.people)

    def _integrate(self, target: float) -> None:
        self._intervene()
        schedule = self.schedule
        if self._integrator is None or self._integrator.end <= self._now:
            fastest = self._fastest()
            self._integrator = Integrator(
                partial(self._derivative, self._now + 1e-9),
                self._now,
                schedule.next_change(self._now),
                np.append(self.people, self._infections),
                stiff=self._cells == 1 and fastest > STIFF_FROM,
                rtol=self._tolerance,
                atol=self._negligible(fastest),
                max_step=math.inf if self._cells == 1 else 3 / max(fastest, 1e-3),
            )
        threshold = min((schedule.threshold(m) for _, m in schedule.waiting()), default=math.inf)
        level = partial(self._excess, threshold) if threshold < math.inf else None
        stop = min(target, self._integrator.end)
        time, values, crossed = self._integrator.advance(self._now, stop, level)
        self._accept(time, *self._split(values), 1e3 * self._tolerance)
        if crossed:
            self._intervene(threshold)

    def _negligible(self, fastest: float) -> float | Array:
        """The integrator's absolute errors. The next wave starts from whatever tiny number of the
        ill is left after a trough, so a well-mixed model follows that down to DEEPEST_TROUGH."""
        usual = self._tolerance * 1e-3 * min(self._scale, 1)
        if self._cells > 1 or fastest > STIFF_FROM:
            return usual
        ill = np.isin(self.equations.compartments.states, list(self.table.carriers))
        people = np.where(ill, self._tolerance * DEEPEST_TROUGH, usual)
        return np.append(people, np.full(len(self._infections), usual))

    def _split(self, values: Array) -> tuple[Array, Array]:
        """The people and the infections, which the integrator holds as one vector."""
        size = self.people.size
        return values[:size].reshape(self.people.shape), values[size:]

    def _derivative(self, measures_at: float, time: float, values: Array) -> Array:
        change, alpha = np.zeros(len(values)), self.schedule.probability(time, measures_at)
        self.equations.derivative(self._split(values)[0], alpha, *self._split(change))
        return change

    def _prevalence(self, people: Array) -> float:
        return float(self.equations.compartments.total(people, *self.table.contagious).sum())

    def _excess(self, threshold: float, values: Array) -> float:
        return self._prevalence(self._split(values)[0]) - threshold

    def _fastest(self) -> float:
        everyone = self.people.sum(axis=0)
        return self.equations.fastest_rate(everyone, self.schedule.infection_probability)

    def _accept(self, time: float, people: Array, infections: Array, slack: float) -> None:
        """Take on a new state. Only what is negative within the method's error becomes 0."""
        if not (lowest := people.min()) >= -slack * self._scale:
            raise InputError(
                f"the scheme would leave {lowest:.3g} people in a group at step {math.ceil(time)}; "
                f"{self.equations.remedy}"
            )
        self._now, self._infections = time, infections
        self.people = np.maximum(people, 0) if lowest < 0 else people

    def _intervene(self, at_least: float = 0) -> None:
        schedule = self.schedule
        if not schedule.interventions:
            return
        for index, measure in schedule.due(self._now, max(self._prevalence(self.people), at_least)):
            schedule.record(index, self._fire(measure))
            self._integrator = None
        if (cordons := schedule.cordons(self._now + 1e-9)) != self._cordons:
            self._cordons = cordons
            self._rebuild()

    def _rebuild(self) -> None:
        self.equations = self._build(self.schedule.zones(self._cordons), self._quarantine)
        more = len(self.equations.compartments) - len(self.people)
        self.people = np.pad(self.people, ((0, more), (0, 0), (0, 0)))

    def _fire(self, measure: Intervention) -> Firing:
        assert self._preference is not None
        order = self._preference(getattr(measure, "region", None))
        inside = True if order is None else np.isfinite(order)
        if not isinstance(measure, Vaccinate | Quarantine):
            return Firing(self._now, float(self.people.sum(where=inside)))
        if isinstance(measure, Quarantine) and not self._quarantine:
            self._quarantine = True
            self._rebuild()
        source, target = self._rows_of(measure)
        people = self.people = self.people.copy()
        eligible = people[source].sum(axis=0)
        wanted, shortfall = allot(measure, float(eligible.sum(where=inside)))
        moved = people[source] * layout.shares(order, eligible, wanted)
        people[source] -= moved
        np.add.at(people, target, moved)
        return Firing(self._now, wanted, shortfall)

    def _rows_of(self, measure: Vaccinate | Quarantine) -> tuple[list[int], list[int]]:
        """The rows that a measure takes people from, and for each the row that they go to."""
        compartments, table = self.equations.compartments, self.table
        source: list[int] = []
        target: list[int] = []
        for (group, state, quarantined), rows in compartments.rows.items():
            if isinstance(measure, Quarantine) and quarantined:
                source += compartments.rows[Place(group, state, False)]
                target += rows
            elif isinstance(measure, Vaccinate) and state == table.first_susceptible:
                source += rows
                target += [compartments.first(group, table.state(measure.fills()[0]))] * len(rows)
        return source, target
