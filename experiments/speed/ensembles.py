"""A run in an ensemble against plain Mesa, stepping a model, and other packages."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from experiments.speed.lattices import default_case, run
from experiments.speed.plain_mesa import PlainModel
from experiments.speed.timing import Row, costs, faster, in_turns, seconds
from mesa_sir import (
    Epidemic,
    Half,
    Quarantine,
    ReduceTransmission,
    Seasons,
    SIRModel,
    Vaccinate,
    ensemble,
)

STEPS = 100
RUNS = 200
DEFAULT_JOB = "A run in an ensemble of the default case"


LOCKDOWN = ReduceTransmission(0.1, when_infected=0.08, until_infected=0.04, repeat=True)
DECLARED = {
    "`Seasons`": {"interventions": Seasons(0.3)},
    "a lockdown that fires six times": {"interventions": LOCKDOWN},
    "50 doses a day": {"interventions": Vaccinate(doses=50, every=1)},
    "doses for 1% a day, which can fail": {"interventions": Vaccinate(0.01, every=1, efficacy=0.8)},
    "`travel=0.1`": {"travel": 0.1},
    "a daily quarantine": {"interventions": Quarantine(0.1, every=1)},
    "a lockdown of one half": {"interventions": ReduceTransmission(0.5, region=Half("left"))},
}


def in_an_ensemble(epidemic: Epidemic, method: str = "lattice") -> float:
    return seconds(lambda: ensemble(epidemic, method, steps=STEPS, rng=1, runs=RUNS)) / RUNS


def declared() -> Iterator[Row]:
    plain = partial(in_an_ensemble, Epidemic())
    for name, keywords in DECLARED.items():
        times = in_turns(partial(in_an_ensemble, Epidemic(**keywords)), plain, rounds=9)
        yield costs(f"A run in an ensemble, with {name}", *times, "without")


def well_mixed() -> Iterator[Row]:
    lattice = "the lattice", partial(in_an_ensemble, Epidemic())
    without = "without", partial(in_an_ensemble, Epidemic(), "gillespie")
    seasons = Epidemic(interventions=Seasons(0.3))
    for name, epidemic, method, (baseline, theirs) in [
        ("`chain-binomial`", Epidemic(), "chain-binomial", lattice),
        ("`gillespie` with 40 people", default_case(40), "gillespie", lattice),
        ("`gillespie` with `Seasons`", seasons, "gillespie", without),
    ]:
        times = in_turns(partial(in_an_ensemble, epidemic, method), theirs, rounds=9)
        yield costs(f"A run in an ensemble of {name}", *times, baseline)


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
