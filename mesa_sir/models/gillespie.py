"""The method `gillespie`: the ODE's flows as an exact Markov jump process of whole people."""

from functools import lru_cache

import numpy as np

from mesa_sir.continuous import jumps, problems
from mesa_sir.continuous.forces import Linear
from mesa_sir.continuous.whole import WholeRun
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.grid import Array
from mesa_sir.epidemic.runs import Run
from mesa_sir.epidemic.schedule import INSTANT
from mesa_sir.epidemic.scheme import Scheme
from mesa_sir.epidemic.states import MOST_STATES, NEW
from mesa_sir.errors import InputError
from mesa_sir.models.baselines import ODEModel

MOST_EVENTS = 10**9
_SAMPLES = 65
"""The times in a step at which a changing α is worked out. Between them it is a straight line."""


def _too_many(cause: str) -> InputError:
    return InputError(
        f"{cause}, and a run of gillespie makes at most {MOST_EVENTS:,} events; use "
        "chain-binomial, whose cost does not grow with the population"
    )


class GillespieRun(WholeRun):
    events = 0

    def _integrate(self, target: float) -> None:
        schedule = self.schedule
        start = float(self._now)
        end = float(min(target, schedule.next_change(start)))
        new = np.zeros(len(self._infections) + 1)  # a flow that is no infection counts in the last
        self._now, made = jumps.jump(
            jumps.events_of(self.equations.compartments),
            self.people.ravel(),
            new,
            self._gammas(start, end),
            (start, end),
            schedule.levels(),
            self.rng,
        )
        self._infections = self._infections + new[:-1]
        self.events += made
        if self.events > MOST_EVENTS:
            raise _too_many(f"the epidemic is still going at step {self.time:,}")

    def _gammas(self, start: float, end: float) -> Array:
        """Each force's γ, indexed [force, time]; at one time if it does not change."""
        force = self.equations.force
        table = self.table
        assert isinstance(force, Linear)
        times = np.linspace(start, end, _SAMPLES) if self.schedule.is_changing(start) else [start]
        alphas = np.empty((len(table.routes), len(table.shares), len(times)))
        for i, time in enumerate(times):
            alphas[..., i] = np.ravel(self.schedule.probability(time, start + INSTANT))
        return np.reshape(force.rate(alphas), (-1, len(times)))


class GillespieModel(ODEModel):
    """One event at a time, at the ODE's rates, read at whole steps."""

    method = "gillespie"
    run_class = GillespieRun

    @classmethod
    def check_length(cls, epidemic: Epidemic, steps: int) -> None:
        if step := _step_of_event(MOST_EVENTS, epidemic, steps):
            raise _too_many(f"this epidemic would run out of events at step {step:,}, still going")

    def _start(self) -> Run:
        if 2 * self.epidemic.population > MOST_EVENTS:
            raise _too_many(f"{self.epidemic.population:,} people may make two events each")
        return super()._start()


@lru_cache(16)
def _step_of_event(number: int, epidemic: Epidemic, steps: int) -> int | None:
    """The step in which the flows of the ODE add up to so many events, if they do in `steps`."""
    run = problems.start(problems.ode, epidemic, Scheme(), spatial=False)
    flows = run.equations.compartments.transitions
    most_each = 2 * np.bincount(flows.source, flows.rate).max(initial=0) * steps + MOST_STATES
    if epidemic.population * most_each <= number:
        return None
    events = 0.0
    while run.time < steps:
        run.step()
        flows = run.equations.compartments.transitions  # a measure may have added compartments
        latest = flows.rate @ run.people.ravel()[flows.source] + run.counts[:, NEW].sum()
        if (events := events + latest) > number:
            return run.time
        if latest < 1e-6 and run.schedule.is_idle:
            break
    return None
