"""The method gillespie against the same process in plain Python."""

import math
import random
from collections.abc import Iterator

from experiments.speed.lattices import default_case
from experiments.speed.timing import Row, faster, in_turns, seconds
from mesa_sir import Epidemic, simulate
from mesa_sir.continuous import rates


def plain_gillespie(epidemic: Epidemic, steps: int, seed: int) -> list[tuple[int, int]]:
    """The susceptible and the infected at each whole step of SIR."""
    gamma, delta, _ = rates(epidemic)
    susceptible, infected = epidemic.susceptible, epidemic.infected
    uniform, log = random.Random(seed).random, math.log
    rows, time = [(susceptible, infected)], 0.0
    while len(rows) <= steps:
        infections = gamma * susceptible * infected
        total = infections + delta * infected
        time = time - log(1 - uniform()) / total if total else math.inf
        while len(rows) <= steps and time >= len(rows):
            rows.append((susceptible, infected))
        if uniform() * total < infections:
            susceptible, infected = susceptible - 1, infected + 1
        else:
            infected -= 1
    return rows


def gillespie() -> Iterator[Row]:
    epidemic = default_case(10**6)
    times = in_turns(
        lambda: seconds(lambda: simulate(epidemic, "gillespie", rng=1)),
        lambda: seconds(lambda: plain_gillespie(epidemic, 100, 1)),
        rounds=3,
    )
    yield faster("`gillespie`, 10⁶ people", *times, "plain Python")
