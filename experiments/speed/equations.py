"""The method ode against SciPy's odeint, and what it adds to a batch_run."""

from collections.abc import Iterator

import mesa
import numpy as np
from scipy.integrate import odeint

from experiments.speed.timing import Row, costs, in_turns, seconds
from mesa_sir import ComparisonModel, Epidemic, SIRModel, simulate
from mesa_sir.continuous import rates

TOLERANCE = 1e-10
"""That of the method ode."""


def plain_ode(epidemic: Epidemic, gamma: float, delta: float, steps: int) -> np.ndarray:
    """The susceptible, infected and recovered at each whole step."""

    def derivative(people: np.ndarray, _time: float) -> tuple[float, float, float]:
        infections = gamma * people[0] * people[1]
        recoveries = delta * people[1]
        return -infections, infections - recoveries, recoveries

    start = epidemic.susceptible, epidemic.infected, epidemic.recovered
    return odeint(derivative, start, np.arange(steps + 1), rtol=TOLERANCE, atol=TOLERANCE)


def ode() -> Iterator[Row]:
    epidemic = Epidemic()
    gamma, delta, _ = rates(epidemic)
    times = in_turns(
        lambda: seconds(lambda: simulate(epidemic, method="ode"), 20),
        lambda: seconds(lambda: plain_ode(epidemic, gamma, delta, 100), 20),
    )
    yield costs('`simulate(method="ode")`', *times, "`odeint`")


def in_a_batch(model: type[SIRModel], runs: int = 20) -> float:
    settings = {"number_processes": 1, "max_steps": 100, "display_progress": False}
    return seconds(lambda: mesa.batch_run(model, {"seed": range(runs)}, **settings)) / runs


def comparison() -> Iterator[Row]:
    times = in_turns(lambda: in_a_batch(ComparisonModel), lambda: in_a_batch(SIRModel))
    yield costs("A run in a `batch_run` of `ComparisonModel`", *times, "`SIRModel`")
