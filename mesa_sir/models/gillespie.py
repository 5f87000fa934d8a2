"""The method `gillespie`: the ODE's flows as an exact Markov jump process of whole people."""

import numpy as np

from mesa_sir.continuous import jumps
from mesa_sir.continuous.forces import Linear
from mesa_sir.continuous.whole import WholeRun
from mesa_sir.epidemic.grid import Array
from mesa_sir.epidemic.runs import Run
from mesa_sir.epidemic.schedule import INSTANT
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

    def _start(self) -> Run:
        if 2 * self.epidemic.population > MOST_EVENTS:
            raise _too_many(f"{self.epidemic.population:,} people may make two events each")
        return super()._start()
