"""One solution of the equations, step by step, with its interventions."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from mesa_sir.continuous.equations import Equations
from mesa_sir.continuous.integrator import STIFF_FROM, Integrator
from mesa_sir.epidemic import layout
from mesa_sir.epidemic.disease import State
from mesa_sir.epidemic.grid import Array
from mesa_sir.epidemic.interventions import Intervention, Quarantine, Vaccinate, allot
from mesa_sir.epidemic.regions import Region
from mesa_sir.epidemic.schedule import Firing, Schedule
from mesa_sir.errors import InputError

FASTEST_FIELD = 5000
DEEPEST_TROUGH = 1e-50


class Run:
    """`build(zones, quarantine)` gives the equations, and `start` the fields S, I and R.

    In continuous time an intervention fires at the instant of its trigger; with forward steps,
    after the first step that meets it.
    """

    def __init__(
        self,
        build: Callable[[Array | None, bool], Equations],
        start: Array,
        schedule: Schedule,
        preference: Callable[[Any], Array | None] | None = None,
        tolerance: float | None = None,
    ) -> None:
        self.schedule, self._build, self._preference = schedule, build, preference
        self._cordons: tuple[Region, ...] = ()
        self._quarantine = False
        self.equations = build(None, False)
        self.people = np.zeros((len(self.equations.compartments), *start.shape[1:]))
        for state, field in zip(State, start, strict=False):
            self.people[self.equations.compartments.first[state]] = field
        self.time: float = 0
        self.new_infections = 0.0
        self._infections = 0.0
        self._cells = start[0].size
        self._tolerance = tolerance or (1e-10 if self._cells == 1 else 1e-8)
        self._scale = float(start.sum(axis=0).max()) or 1.0
        self._integrator: Integrator | None = None
        if not self.equations.time_step and self._cells > 1 and self._fastest() > FASTEST_FIELD:
            raise InputError(
                f"a rate of {self._fastest():.3g} per step is too fast for a field, which allows "
                f"{FASTEST_FIELD}; use fewer contacts or less diffusion"
            )

    def field(self, state: State) -> Array:
        return self.equations.compartments.total(self.people, state)

    def counts(self) -> list[float]:
        """The total in each state, at the state's number."""
        return np.bincount(self.equations.compartments.states, self.people.sum((1, 2)), 5).tolist()

    def step(self, length: int = 1) -> None:
        """Advance by whole units of time."""
        before, start, time_step = self._infections, self.time, self.equations.time_step
        if time_step:
            parts = round(1 / time_step)
            for part in range(1, length * parts + 1):
                self._forward(start + part / parts)
        else:
            while self.time < start + length:
                self._integrate(start + length)
        self.time = round(self.time)
        self.new_infections = max(float(self._infections - before), 0.0)

    def _forward(self, target: float) -> None:
        self._intervene()
        people, infections = self.equations.forward(self.people, self.schedule.probability(target))
        self._accept(target, people, self._infections + infections, 1e-12)
        if self.equations.rounding:
            self.people = self.equations.rounded(self.people)

    def _integrate(self, target: float) -> None:
        self._intervene()
        schedule = self.schedule
        if self._integrator is None or self._integrator.end <= self.time:
            fastest = self._fastest()
            self._integrator = Integrator(
                partial(self._derivative, self.time + 1e-9),
                self.time,
                schedule.next_change(self.time),
                np.append(self.people, self._infections),
                stiff=self._cells == 1 and fastest > STIFF_FROM,
                rtol=self._tolerance,
                atol=self._negligible(fastest),
                max_step=math.inf if self._cells == 1 else 3 / max(fastest, 1e-3),
            )
        threshold = min((schedule.threshold(m) for _, m in schedule.waiting()), default=math.inf)
        level = partial(self._excess, threshold) if threshold < math.inf else None
        stop = min(target, self._integrator.end)
        time, values, crossed = self._integrator.advance(self.time, stop, level)
        self._accept(
            time, values[:-1].reshape(self.people.shape), values[-1], 1e3 * self._tolerance
        )
        if crossed:
            self._intervene(threshold)

    def _negligible(self, fastest: float) -> Any:
        """The integrator's absolute errors. The next wave starts from whatever tiny number of the
        ill is left after a trough, so a well-mixed model follows that down to DEEPEST_TROUGH."""
        usual = self._tolerance * 1e-3 * min(self._scale, 1)
        if self._cells > 1 or fastest > STIFF_FROM:
            return usual
        ill = np.isin(self.equations.compartments.states, (State.INFECTED, State.INCUBATING))
        return np.append(np.where(ill, self._tolerance * DEEPEST_TROUGH, usual), usual)

    def _derivative(self, measures_at: float, time: float, values: Array) -> Array:
        change, shape = np.empty(len(values)), self.people.shape
        alpha = self.schedule.probability(time, measures_at)
        people, out = values[:-1].reshape(shape), change[:-1].reshape(shape)
        change[-1] = self.equations.derivative(people, alpha, out)
        return change

    def _excess(self, threshold: float, values: Array) -> float:
        people = values[:-1].reshape(self.people.shape)
        return float(self.equations.compartments.total(people, State.INFECTED).sum()) - threshold

    def _fastest(self) -> float:
        """Roughly the largest rate in the equations."""
        equations, everyone = self.equations, self.people.sum(axis=0)
        infection = equations.force(everyone, self.schedule.infection_probability).max()
        return float(
            max(infection, abs(equations.compartments.flows).max()) + 4 * equations.diffusion
        )

    def _accept(self, time: float, people: Array, infections: float, slack: float) -> None:
        """Take on a new state. Only what is negative within the method's error becomes 0."""
        if not (lowest := people.min()) >= -slack * self._scale:
            raise InputError(
                f"the scheme would leave {lowest:.3g} people in a group at step {math.ceil(time)}; "
                f"{self.equations.remedy}"
            )
        self.time, self._infections = time, infections
        self.people = np.maximum(people, 0) if lowest < 0 else people

    def _intervene(self, at_least: float = 0) -> None:
        schedule = self.schedule
        if not schedule.interventions:
            return
        for index, measure in schedule.due(self.time, max(self.counts()[State.INFECTED], at_least)):
            schedule.record(index, self._fire(measure))
            self._integrator = None
        if (cordons := schedule.cordons(self.time + 1e-9)) != self._cordons:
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
            return Firing(self.time, float(self.people.sum(where=inside)))
        if isinstance(measure, Quarantine) and not self._quarantine:
            self._quarantine = True
            self._rebuild()
        compartments = self.equations.compartments
        source, target = compartments.contagious, slice(compartments.free, None)
        if isinstance(measure, Vaccinate):
            immune = compartments.first[State.RECOVERED]
            source, target = slice(1), slice(immune, immune + 1)
        people = self.people = self.people.copy()
        eligible = people[source].sum(axis=0)
        wanted, shortfall = allot(measure, float(eligible.sum(where=inside)))
        moved = people[source] * layout.shares(order, eligible, wanted)
        people[source] -= moved
        people[target] += moved
        return Firing(self.time, wanted, shortfall)
