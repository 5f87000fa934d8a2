"""The lattice against plain Mesa, NumPy, and a bare copy of its memory."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import mesa
import numpy as np

from experiments.schneckenreither.waves import EXTENDED
from experiments.speed import plain_numpy
from experiments.speed.plain_mesa import PlainModel
from experiments.speed.timing import Row, command, costs, faster, in_turns, seconds, span
from mesa_sir import (
    Caution,
    Commuting,
    ContactTracing,
    Disease,
    Epidemic,
    Fleeing,
    Groups,
    Infection,
    Landscape,
    Person,
    Scenario,
    SelfIsolation,
    SIRModel,
    State,
    Superspreaders,
    Transition,
)


class Attentive(Person):
    def step(self) -> None:
        self.ill = self.state is State.INFECTED


def default_case(people: int) -> Epidemic:
    return Epidemic(susceptible=people - people // 20, infected=people // 20)


def run(model: mesa.Model, steps: int = 100) -> Any:
    for _ in range(steps):
        model.step()
    return model.datacollector.get_model_vars_dataframe()


def stepping(epidemic: Epidemic, **options: Any) -> float:
    model = SIRModel(epidemic, rng=1, **options)
    return seconds(lambda: run(model))


def copying(epidemic: Epidemic) -> float:
    """100 copies of the lattice's 32-bit words."""
    source, target = np.ones((2, epidemic.grid.slots), np.uint32)
    return seconds(lambda: np.copyto(target, source), 100) * 100


def default() -> Iterator[Row]:
    ours, attentive, plain = in_turns(
        lambda: seconds(lambda: run(SIRModel(rng=1)), 100),
        lambda: seconds(lambda: run(SIRModel(agent_class=Attentive, rng=1))),
        lambda: seconds(lambda: run(PlainModel(rng=1))),
    )
    yield faster("A whole default run", ours, plain, "plain Mesa")
    yield faster("The same with a Python `step()`", attentive, plain, "plain Mesa")


def million() -> Iterator[Row]:
    epidemic, rng = default_case(10**6), np.random.default_rng(1)

    def with_numpy() -> float:
        people = epidemic.susceptible, epidemic.infected
        lattice = plain_numpy.populate(epidemic.grid.shape, *people, rng)
        return seconds(lambda: plain_numpy.run_sir(lattice, 100, rng))

    ours, numpy, copy = in_turns(
        lambda: stepping(epidemic),
        with_numpy,
        lambda: copying(epidemic),
    )
    yield faster("10⁶ people, 100 steps", ours, numpy, "NumPy")
    yield Row(
        "The same", span(ours), f"100 copies, {span(copy)}", f"{ours / copy:.2g} copies a step"
    )


def beside_no_behaviour(people: int, name: str, *behaviours: Any) -> Iterator[Row]:
    epidemic = default_case(people)
    jobs = [partial(stepping, epidemic, behaviours=each) for each in ((), *behaviours)]
    plain, *times = in_turns(*jobs, rounds=3)
    for behaviour, time in zip(behaviours, times, strict=True):
        yield costs(f"`{type(behaviour).__name__}`, {name} people", time, plain, "no behaviour")


def behaving() -> Iterator[Row]:
    behaviours = Superspreaders(), SelfIsolation(), Caution(), ContactTracing()
    yield from beside_no_behaviour(10**6, "10⁶", *behaviours)


SIX_STATES = Disease(
    Infection("Susceptible", "Exposed", by={"Infected": 1, "Asymptomatic": 0.5}),
    Transition("Exposed", {"Infected": 0.6, "Asymptomatic": 0.4}, probability=0.2),
    Transition("Infected", "Recovered", probability=0.14),
    Transition("Infected", "Dead", probability=0.003),
    Transition("Asymptomatic", "Recovered", probability=0.2),
    away="Dead",
)


def six_states(people: int) -> Epidemic:
    return default_case(people).replace(disease=SIX_STATES, infection_probability=0.12)


def diseases() -> Iterator[Row]:
    for people, name, rounds in ((10**4, "10⁴", 15), (10**6, "10⁶", 5)):
        six, sir = in_turns(
            partial(stepping, six_states(people)),
            partial(stepping, default_case(people)),
            rounds=rounds,
        )
        yield costs(f"Six states, {name} people", six, sir, "SIR")


def groups() -> Iterator[Row]:
    """Sixteen ages of five years, who meet their own and their neighbours most."""
    ages = np.arange(16)
    mixing = 1 + 12 * np.exp(-abs(ages[:, None] - ages))
    divided = six_states(10**6).replace(groups=Groups([1 / 16] * 16, mixing))
    times = in_turns(partial(stepping, divided), partial(stepping, default_case(10**6)))
    yield costs("Six states and 16 groups, 10⁶ people", *times, "SIR")


def moving() -> Iterator[Row]:
    yield from beside_no_behaviour(10**5, "10⁵", Fleeing(), Commuting())


def landscape() -> Iterator[Row]:
    """Hills and dales, from 0.4 to 0.9 of the slots taken."""
    y, x = np.mgrid[:506, :506]
    hilly = default_case(10**6).replace(
        landscape=Landscape(0.65 + 0.25 * np.sin(x / 20) * np.sin(y / 20))
    )
    times = in_turns(partial(stepping, hilly), partial(stepping, default_case(10**6)))
    yield costs("A landscape, 10⁶ people", *times, "SIR")


def extended() -> Iterator[Row]:
    epidemic = EXTENDED.replace(outbreak=None)
    grid, rng = epidemic.grid, np.random.default_rng(1)

    def with_numpy() -> None:
        lattice = plain_numpy.populate(grid.shape, epidemic.susceptible, epidemic.infected, rng)
        plain_numpy.run_extended(lattice, *epidemic.kernel.weights(grid), 800, rng)

    times = in_turns(
        lambda: seconds(lambda: run(SIRModel(epidemic, rng=1), 800)),
        lambda: seconds(with_numpy),
        rounds=3,
    )
    yield faster("Extended model: 15,000 cells, 39 contacts, 800 steps", *times, "NumPy")


def ten_million() -> Iterator[Row]:
    epidemic = default_case(10**7)
    ours, copy = in_turns(lambda: stepping(epidemic), lambda: copying(epidemic), rounds=3)
    ratio = f"{ours / copy:.2g} copies a step"
    yield Row("10⁷ people, 100 steps", span(ours), f"100 copies, {span(copy)}", ratio)


def scale() -> Iterator[Row]:
    stepping(default_case(10**6))
    idle = command("run")[1]
    for power, name in enumerate(("10⁵", "10⁶", "10⁷", "10⁸"), 5):
        epidemic = default_case(people := 10**power)
        setup = seconds(lambda epidemic=epidemic: SIRModel(epidemic, rng=1))
        steps = stepping(epidemic)
        flags = "--susceptible", epidemic.susceptible, "--infected", epidemic.infected
        memory = command("run", *flags)[1]
        yield Row(
            f"{name} people: set-up, steps, memory of `mesa-sir run`",
            f"{span(setup)}, {span(steps)}, {memory:.2f} GB",
            f"10⁴ people, {idle:.2f} GB",
            f"{steps / people * 1e7:.2f} ns per person and step",
        )
    yield six_states_memory(idle)


def six_states_memory(idle: float) -> Row:
    """`idle` is the gigabytes of the default command."""
    people = 30_000_000
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "six-states.toml")
        Scenario(six_states(people), steps=5, seed=1).save(file)
        memory = command("run", file)[1]
    return Row(
        "Six states, 3 × 10⁷ people, 5 steps: memory of `mesa-sir run`",
        f"{memory:.2f} GB",
        f"SIR, 10⁴ people, {idle:.2f} GB",
        f"{(memory - idle) * 1e9 / people:.0f} bytes per person",
    )
