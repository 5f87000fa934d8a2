"""Settings whose rows the first release gave, and which must never move.

stored/rows.json has them as that release printed them. `python -m tests.released` prints today's.
"""

import json

import mesa
import numpy as np
from scipy import stats

from mesa_sir import (
    Bump,
    Caution,
    ComparisonModel,
    ContactTracing,
    Cordon,
    Disc,
    Disease,
    Epidemic,
    Gaussian,
    Groups,
    Half,
    Households,
    Infection,
    InputError,
    Landscape,
    Local,
    Person,
    Quarantine,
    ReduceTransmission,
    Seasons,
    SelfIsolation,
    SetInfectionProbability,
    SIRModel,
    State,
    Superspreaders,
    Transition,
    Uniform,
    Vaccinate,
    compare,
    explain,
    maps,
    simulate,
)

TOWN = {"susceptible": 1140, "infected": 50, "recovered": 10}
STEPS = 24
METHODS = (
    *("lattice", "stochastic-ca", "ode", "euler", "power", "mean-field"),
    *("integral", "pde", "reaction-diffusion", "density-ca"),
)


class Careful(Person):
    susceptibility = 0.5

    def step(self):
        self.isolated = self.state is State.INFECTED and self.unique_id % 3 == 0

    def on_infected(self, source):
        self.infectiousness = 1 + source.unique_id % 2

    def on_recovered(self):
        if self.unique_id % 5 == 0:
            self.state = "susceptible"


def meddle(people, rng):
    people.set_state(people.susceptible & (rng.random(len(people)) < 0.01), "infected")
    people.remove(people.infected & (rng.random(len(people)) < 0.02))
    people.add(2)
    people.turn(rng.random(len(people)) < 0.1, 0)


EVERY_METHOD = {
    "sir": {},
    "sis": {"disease": "sis"},
    "sirs": {"disease": "sirs", "waning_probability": 0.2},
    "sicrs": {"disease": "sicrs", "onset_probability": 0.3},
    "timed sir": {"infectious_period": stats.gamma(4, scale=1.5)},
    "timed sis": {"disease": "sis", "infectious_period": 4},
    "timed sicrs": {
        "disease": "sicrs",
        "incubation_period": 2,
        "infectious_period": stats.norm(5, 1),
        "immune_period": stats.poisson(6),
    },
    "log": {"identification": "log", "disease": "sirs"},
    "density": {"identification": "density", "size": (20, 16)},
    "square": {"lattice": "square", "contacts": 2, "boundary": "reflective", "outbreak": "centre"},
    "places": {"contacts": 2, "outbreak": Disc(5), "immunity": Half("top"), "size": 40},
    "uneven": {"size": 40, "local_density": Local(Half("left"), 1.15)},
    "reduce": {"interventions": ReduceTransmission(0.3, at_step=3, ramp_steps=4, duration=9)},
    "set": {"interventions": SetInfectionProbability(0.03, when_infected=0.1)},
    "vaccinate": {"interventions": [Vaccinate(0.3, at_step=2), Vaccinate(doses=90, at_step=5)]},
    "vaccinate sis": {"disease": "sis", "interventions": Vaccinate(0.3, when_infected=0.08)},
    "quarantine": {"disease": "sirs", "interventions": Quarantine(0.6, when_infected=0.08)},
    "timed quarantine": {"infectious_period": 5, "interventions": Quarantine(0.5, at_step=3)},
    "regional": {
        "outbreak": "centre",
        "interventions": [
            Cordon(Disc(5), at_step=2, duration=8),
            Vaccinate(doses=100, region="barrier", at_step=1),
            ReduceTransmission(0.5, region=Half("left")),
            Quarantine(0.5, region=Half("top"), at_step=4),
        ],
    },
}
INDIVIDUALS = {
    **{motion: {"motion": motion} for motion in ("random", "mixed", "rotate", "none")},
    "moves": {"moves": 3, "move_every": 2},
    "collision rule": {"collision_rule": {(0, 3): [(1, 4), (5, 2)]}},
    "bump": {"kernel": Bump(3), "contacts": 5.5, "disease": "sicrs", "infectious_period": 4},
    "radii": {"kernel": Gaussian(sampling="radii"), "boundary": "reflective"},
    "local contacts": {"kernel": Uniform(2), "local_contacts": Local(Half(), 1)},
    "self-isolation": {"behaviours": SelfIsolation(delay=1, compliance=0.5), "disease": "sirs"},
    "caution": {"behaviours": Caution()},
    "superspreaders": {"behaviours": Superspreaders()},
    "distant superspreaders": {"behaviours": Superspreaders(), "kernel": "gaussian"},
    "tracing": {"behaviours": [ContactTracing(coverage=0.2), SelfIsolation()]},
    "meddling": {"behaviours": meddle, "disease": "sicrs", "infectious_period": stats.gamma(4)},
    "agents": {"agent_class": {Careful: 0.5, Person: 0.5}},
    "distant agents": {"agent_class": Careful, "kernel": "disc", "infectious_period": 3},
}
SCHEMES = {
    "euler": {"time_step": 0.25, "infectious_period": 6, "identification": "log"},
    "power": {"time_step": 0.5},
    "mean-field": {"kernel": "gaussian", "contacts": 4.5},
    "integral": {"time_step": 1, "kernel": Bump(3), "local_contacts": Local(Half(), 1)},
    "pde": {"order": 4, "kernel": Gaussian(0.4), "outbreak": "centre"},
    "reaction-diffusion": {"diffusion": 0.1, "time_step": 0.5, "outbreak": "centre"},
    "density-ca": {"vaccination": 0.01, "rounding": True, "outbreak": "centre", "movement": 0.3},
}


def rows(method, settings):
    narrow = {"kernel": Gaussian(0.4)} if method == "pde" else {}
    return simulate(method=method, steps=STEPS, rng=7, **TOWN | narrow | settings)


def stepped(model):
    for _ in range(STEPS):
        model.step()
    return model


def tree(settings):
    model = SIRModel(rng=7, record_transmissions=True, **TOWN | settings)
    return stepped(model).transmissions.fillna(0).astype(int).iloc[::20]


def compared():
    model = stepped(ComparisonModel(rng=7, against="mean-field", **TOWN))
    return model.datacollector.get_model_vars_dataframe()


def crowded_model():
    """A model with everything that a checkpoint holds: timers, isolation, traits, a bystander."""
    model = SIRModel(
        susceptible=270,
        infected=30,
        disease="sicrs",
        infectious_period=stats.gamma(5),
        behaviours=[SelfIsolation(delay=1, compliance=0.3), Superspreaders()],
        interventions=[Quarantine(0.5, at_step=4), Cordon(Disc(3), at_step=2, duration=9)],
        record_transmissions=True,
        rng=7,
    )
    free = np.argwhere(model.space.counts() < 6)[0]
    model.space.place_agent(mesa.Agent(model), (int(free[1]), int(free[0])))
    return model


RICH = Epidemic(
    susceptible=280,
    infected=20,
    disease=Disease(
        Infection("Susceptible", "Exposed", by={"Infected": 1, "Mild": 0.5}),
        Transition("Exposed", {"Infected": 0.6, "Mild": 0.4}, period=stats.gamma(2)),
        Transition(["Infected", "Mild"], "Recovered", probability=0.1),
        Transition("Infected", "Ward", probability={"young": 0.01, "old": 0.2}),
        Transition("Ward", {"Recovered": 0.5, "Dead": 0.5}, period=3),
        away=["Ward", "Dead"],
    ),
    groups=Groups({"young": 0.7, "old": 0.3}, [[9, 1], [2.3, 3]]),
    landscape=Landscape(np.tile([1, 2, 0, 3], (12, 3))),
    travel=0.02,
    substeps=2,
    reproduction_number=4,
    interventions=[
        Seasons(0.2, period=30),
        ReduceTransmission(0.3, when_infected=0.06, until_infected=0.04, repeat=True),
        Vaccinate(doses=4, every=2, groups=["old"], efficacy=0.5, into="Vaccinated"),
    ],
)
"""All that the second version of the files can hold, and the first cannot."""


def rich_model():
    return SIRModel(RICH, behaviours=Households(), record_transmissions=True, rng=7)


def cases():
    """For each name, a function that gives a table."""
    for method in METHODS:
        for name, settings in EVERY_METHOD.items():
            yield f"{method}: {name}", lambda m=method, s=settings: rows(m, s)
    for method, settings in SCHEMES.items():
        yield f"{method}: scheme", lambda m=method, s=settings: rows(m, s)
    for name, settings in INDIVIDUALS.items():
        yield f"lattice: {name}", lambda s=settings: rows("lattice", s)
        yield f"tree: {name}", lambda s=settings: tree(s)
    yield "large", lambda: simulate(susceptible=400_000, infected=9000, steps=STEPS, rng=7)
    yield "ComparisonModel", compared
    yield "compare", lambda: compare(runs=3, steps=STEPS, rng=7, **TOWN).curves
    yield "explain", lambda: explain(runs=4, steps=STEPS, rng=7, **TOWN).table
    yield "maps", lambda: {"cells": maps(steps=[5], rng=7, **TOWN).fields[0, :, 3].ravel()}


def print_rows(named):
    lines = []
    for name, make in named:
        try:
            table = make()
        except InputError:  # this method refuses this setting
            continue
        columns = {c: [float(f"{value:.10g}") for value in table[c]] for c in table}
        lines.append(f"{json.dumps(name)}:{json.dumps(columns, separators=(',', ':'))}")
    print("{" + ",\n".join(lines).replace(".0,", ",") + "}")


if __name__ == "__main__":
    print_rows(cases())
