"""A run in an ensemble against plain Mesa, stepping a model, and other packages."""

from collections.abc import Callable, Iterator
from typing import Any

from experiments.speed.lattices import default_case, run
from experiments.speed.plain_mesa import PlainModel
from experiments.speed.timing import Row, faster, in_turns, seconds
from mesa_sir import Epidemic, SIRModel, ensemble

STEPS = 100
RUNS = 200
DEFAULT_JOB = "A run in an ensemble of the default case"


def in_an_ensemble(epidemic: Epidemic) -> float:
    return seconds(lambda: ensemble(epidemic, steps=STEPS, rng=1, runs=RUNS)) / RUNS


def against_mesa() -> Iterator[Row]:
    times = in_turns(
        lambda: in_an_ensemble(Epidemic()),
        lambda: seconds(lambda: run(PlainModel(rng=1), STEPS)),
    )
    yield faster(DEFAULT_JOB, *times, "plain Mesa")

    school = default_case(763)
    seeds = range(50)

    def one_by_one() -> None:
        for seed in seeds:
            run(SIRModel(school, rng=seed), STEPS)

    times = in_turns(lambda: in_an_ensemble(school), lambda: seconds(one_by_one) / len(seeds))
    yield faster("A run in an ensemble of 763 people", *times, "stepping `SIRModel`")


def against_peer(name: str, run_many: Callable[[Epidemic, int, int], Any], runs: int) -> Row:
    epidemic = Epidemic()
    times = in_turns(
        lambda: in_an_ensemble(epidemic),
        lambda: seconds(lambda: run_many(epidemic, STEPS, runs)) / runs,
        rounds=3,
    )
    return faster(DEFAULT_JOB, *times, name)


def against_epiworld() -> Iterator[Row]:
    from experiments.speed.peer_epiworld import run_many

    yield against_peer("epiworld on one core", run_many, runs=50)


def against_starsim() -> Iterator[Row]:
    from experiments.speed.peer_starsim import run_many

    yield against_peer("Starsim", run_many, runs=24)
