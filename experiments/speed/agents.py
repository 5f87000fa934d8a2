"""A user's own agent, in Python and compiled, against the same agent in plain Mesa."""

import subprocess
import sys
import tracemalloc
from collections.abc import Iterator
from functools import partial
from typing import Any

import numba

from experiments.speed.lattices import default_case, run
from experiments.speed.plain_mesa import PlainAgentModel, PlainSocialPerson
from experiments.speed.timing import Row, factor, faster, in_turns, seconds, span
from mesa_sir import Person, SIRModel, ensemble


class Worrier:
    """Its values are set in `__init__`, since Python reads those faster than a class's."""

    fear: float
    worry: float

    def __init__(self, model: Any, *args: object) -> None:
        super().__init__(model, *args)
        self.fear = 0.3
        self.worry = 0.0


class Talker(Worrier):
    """Worry spreads from the ill to their cellmates, and on from those. It protects."""

    def step(self: Any) -> None:
        if self.state == "Infected":
            self.worry = 1.0
        for other in self.cellmates:
            if other.worry > self.worry:
                self.worry += self.fear * (other.worry - self.worry)
        self.worry *= 0.9
        self.susceptibility = 1 - self.worry / 2


class Wary(Worrier):
    """It compares each cellmate's state with a name, and draws a random number."""

    def step(self: Any) -> None:
        for other in self.cellmates:
            if other.state == "Infected" and self.random.random() < self.fear:
                self.worry = 1.0
        self.worry *= 0.9
        self.susceptibility = 1 - self.worry


class Shy:
    """It turns if several of its neighbours cough."""

    coughs: bool

    def __init__(self, model: Any, *args: object) -> None:
        super().__init__(model, *args)
        self.coughs = False

    def step(self: Any) -> None:
        self.coughs = self.state == "Infected"
        if sum(other.coughs for other in self.neighbors(1)) > 3:
            self.turn(self.heading + 1)


RULES = {Talker: "its cellmates' attributes", Wary: "their states", Shy: "`neighbors(1)` and turns"}


def ours(rule: type, people: int, steps: int = 100, **keyword: bool) -> float:
    kind = type(rule.__name__, (rule, Person), {}, **keyword)
    return seconds(lambda: run(SIRModel(default_case(people), agent_class=kind, rng=1), steps))


def plain(rule: type, people: int, steps: int = 100) -> float:
    epidemic = default_case(people)
    kind = type(rule.__name__, (rule, PlainSocialPerson), {})
    sizes = epidemic.susceptible, epidemic.infected, epidemic.grid.width
    return seconds(lambda: run(PlainAgentModel(kind, *sizes, rng=1), steps))


class CompiledTalker(Talker, Person, compiled=True):
    pass


def agents() -> Iterator[Row]:
    for rule, reads in RULES.items():
        python, compiled, mesa = in_turns(
            partial(ours, rule, 10**4),
            partial(ours, rule, 10**4, compiled=True),
            partial(plain, rule, 10**4),
        )
        yield faster(f"An agent that reads {reads}, in Python", python, mesa, "plain Mesa")
        yield faster("The same, compiled", compiled, mesa, "plain Mesa")
    cores = numba.config.NUMBA_NUM_THREADS
    runs = 20 * cores
    each, mesa = in_turns(
        lambda: seconds(lambda: ensemble(agent_class=CompiledTalker, runs=runs, rng=1)) / runs,
        partial(plain, Talker, 10**4),
    )
    yield faster(
        "The first agent compiled, for each core in an ensemble", each * cores, mesa, "plain Mesa"
    )


def million_agents() -> Iterator[Row]:
    compiled, mesa = in_turns(
        partial(ours, Talker, 10**6, 20, compiled=True), partial(plain, Talker, 10**6, 20), rounds=1
    )
    yield faster("The first agent compiled, 10⁶ people, 20 steps", compiled, mesa, "plain Mesa")
    tracemalloc.start()
    run(SIRModel(default_case(10**6), agent_class=CompiledTalker, rng=1), 5)
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    yield Row("The same: memory", f"{most / 1e6:.0f} MB", "", f"{most / 1e6:.0f} bytes per person")


def compiling_agents() -> Iterator[Row]:
    """Each in a new process, which has loaded the package's own kernels."""
    code = (
        "from experiments.speed.agents import *; run(SIRModel(), 1); "
        "print(*(ours({}, 10**4, 0, compiled=True) for _ in range(2)))"
    )
    for rule, reads in RULES.items():
        line = [sys.executable, "-c", code.format(rule.__name__)]
        first, second = map(float, subprocess.check_output(line).split())
        job = f"Making the first model with the agent that reads {reads}"
        yield Row(
            job, span(first), f"the second, {span(second)}", f"{factor(first / second, 2)} the time"
        )
