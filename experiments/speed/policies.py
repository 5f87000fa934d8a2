"""What `compare_policies` adds to the ensembles that it stands for."""

from collections.abc import Iterator
from functools import partial

from experiments.speed.formulas import LOCKDOWN, OVERFLOW, with_a_hospital
from experiments.speed.timing import Row, costs, in_turns, seconds
from mesa_sir import Epidemic, ReduceTransmission, Vaccinate, compare_policies, ensemble

RUNS = 200
COMMON = {
    "nothing": [],
    "masks": [ReduceTransmission(0.7)],
    "vaccine": [Vaccinate(0.3, at_step=10)],
}
JOBS = {
    "the default case": (Epidemic(), 100, ReduceTransmission(0.3, at_step=5, duration=30)),
    "a hospital": (with_a_hospital(OVERFLOW), 200, LOCKDOWN),
    "the same to its end": (with_a_hospital(OVERFLOW), "end", LOCKDOWN),
}


def compared(town: Epidemic, policies: dict, steps: int | str) -> str:
    return str(compare_policies(town, policies, methods="lattice", runs=RUNS, steps=steps, rng=1))


def plain(town: Epidemic, policies: dict, steps: int | str) -> list:
    return [
        ensemble(town, steps=steps, rng=1, runs=RUNS, interventions=each)
        for each in policies.values()
    ]


def policies() -> Iterator[Row]:
    for name, (town, steps, lockdown) in JOBS.items():
        size = town, COMMON | {"lockdown": [lockdown]}, steps
        ways = (partial(seconds, partial(way, *size)) for way in (compared, plain))
        job = f"Four policies of {RUNS} runs and their table, for {name}"
        yield costs(job, *in_turns(*ways, rounds=7), "four ensembles")
