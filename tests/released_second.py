"""Settings whose rows the second release gave, and which must never move.

stored/rows-2.json has them as that release printed them. `python -m tests.released_second` prints
today's.
"""

import numpy as np
from scipy import stats

from mesa_sir import (
    Commuting,
    ComparisonModel,
    Cordon,
    Disc,
    Disease,
    Fleeing,
    Groups,
    Half,
    Households,
    Infection,
    Introduce,
    Landscape,
    Person,
    Quarantine,
    ReduceTransmission,
    Seasons,
    SIRModel,
    Transition,
    Vaccinate,
    VaryTransmission,
    compare,
    ensemble,
    explain,
    infections_averted,
    simulate,
    sweep,
)
from tests import released
from tests.diseases.examples import HOSPITAL, STRAINS, six_states
from tests.released import STEPS, stepped

TOWN = {"susceptible": 1150, "infected": 50}
NEW_METHODS = ("gillespie", "chain-binomial", "kinetic")
METHODS = ("lattice", "ode", "mean-field", *NEW_METHODS)
OTHER_METHODS = tuple(method for method in released.METHODS if method not in METHODS)

AGES = Groups({"young": 0.7, "old": 0.3}, [[9, 1], [2.3, 3]])
TOWNS = Landscape(np.tile([1, 2, 0, 3], (24, 7)))
ISLAND = Landscape(np.hypot(*np.indices((40, 40)) - 20).clip(10, 18) * -1 + 18, picture=True)
BIRTHS = Disease(
    Infection("Susceptible", "Infected", by="Infected"),
    Transition("Susceptible", "Infected", probability=0.002),
    Transition("Infected", "Recovered", probability=0.2),
    Transition(["Infected", "Recovered"], "Susceptible", probability=0.02),
)
VECTOR = Disease(
    Infection("Susceptible", "Infected", by="Biting"),
    Infection("Mosquito", "Biting", by="Infected", factor=2),
    Transition("Infected", "Recovered", probability=0.1),
    Transition("Biting", "Mosquito", probability=0.1),
)
BY_AGE = Disease(
    Infection("Susceptible", "Exposed", by="Infected", factor={"young": 0.6, "old": 1}),
    Transition("Exposed", "Infected", period={"young": 2, "old": stats.gamma(3)}),
    Transition("Infected", "Recovered", probability=0.2),
    Transition("Infected", "Dead", probability={"young": 0.001, "old": 0.05}),
    away="Dead",
)
LEAKY = Disease(
    Infection("Susceptible", "Infected", by="Infected"),
    Infection("Vaccinated", "Infected", by="Infected", factor=0.3),
    Transition("Infected", "Recovered", probability=0.1),
    Transition("Vaccinated", "Susceptible", period=8),
)

BROAD = {
    "seird": {"disease": "seird", "death_probability": 0.02, "initial": {"Exposed": 20}},
    "groups": {"groups": AGES},
    "seasons": {"interventions": Seasons(0.5, period=12, peak_step=3)},
    "campaign": {"interventions": Vaccinate(doses=30, duration=10, efficacy=0.6, at_step=2)},
    "table": {"landscape": TOWNS, "outbreak": Disc(6)},
}
"""For every method."""
DEEP = {
    "seirs": {"disease": "seirs", "immune_period": 6},
    "six states": {"disease": six_states(), "reproduction_number": 4},
    "hospital": {"disease": HOSPITAL, "initial": {"In hospital": 30}},
    "strains": {"disease": STRAINS, "initial": {"B": 20}},
    "births": {"disease": BIRTHS},
    "vector": {"disease": VECTOR, "initial": {"Mosquito": 800}},
    "substeps": {"substeps": 3, "identification": "log", "infectious_period": 4},
    "by age": {"disease": BY_AGE, "groups": AGES, "substeps": 2},
    "leaky": {"disease": LEAKY, "interventions": Vaccinate(0.1, every=3, into="Vaccinated")},
    "vary": {"interventions": VaryTransmission({4: 0.4, 11: 1.5})},
    "lockdowns": {
        "infection_probability": 0.2,
        "recovery_probability": 0.35,
        "interventions": ReduceTransmission(
            0.1, when_infected=0.06, until_infected=0.03, ramp_steps=2, repeat=True
        ),
    },
    "imports": {"infected": 0, "interventions": Introduce(4, every=5, at_step=2)},
    "quarantines": {"disease": "seir", "interventions": Quarantine(0.3, every=2, duration=15)},
    "old first": {
        "groups": AGES,
        "interventions": [
            Vaccinate(doses=70, every=1, groups=["old", "young"], into="Vaccinated"),
            ReduceTransmission(0.5, groups="young", at_step=4, duration=6),
        ],
    },
    "island": {"landscape": ISLAND, "contacts": 1.5, "outbreak": "centre", "travel": 0.05},
    "measures on land": {
        "landscape": TOWNS,
        "interventions": [
            Cordon(Disc(6), at_step=3, duration=6),
            Introduce(10, region=Half("top"), at_step=5),
            ReduceTransmission(0.4, region=Half("left")),
        ],
    },
}
"""For the main methods."""


class Wary(Person):
    worry = 0.0

    def step(self):
        for other in self.cellmates:
            if other.state == "Infected" and self.random.random() < 0.3:
                self.worry = 1.0
        self.worry *= 0.9
        self.susceptibility = 1 - self.worry


class Imitator(Person):
    masked = False

    def step(self):
        if self.unique_id % 10 == 0:
            self.masked = True
        elif mates := self.cellmates:
            self.masked = self.random.choice(mates).masked
        self.infectiousness = 0.2 if self.masked else 1


class Shy(Person):
    def step(self):
        if self.pos and sum(other.state == "Infected" for other in self.neighbors(1)) > 1:
            self.turn(int(self.rng.integers(6)))

    def on_change(self, old, new):
        self.isolated = new == "Infected" and self.group == "old"


class Cellmates:
    def after_move(self, people, rng):
        people.infect(rng.random(len(people)) < 1 - 0.9 ** people.nearby(people.contagious))


INDIVIDUALS = {
    "wary": {"agent_class": Wary},
    "imitators": {"agent_class": Imitator, "disease": "seir"},
    "shy": {"agent_class": {Shy: 0.5, Wary: 0.5}, "groups": AGES, "contacts": 2},
    "own route": {"behaviours": Cellmates(), "infection_probability": 0},
    "households": {"behaviours": Households(), "disease": STRAINS, "initial": {"B": 20}},
    "fleeing": {"behaviours": Fleeing(), "contacts": 2},
    "commuting": {"behaviours": Commuting(day=6), "landscape": TOWNS},
}


def rows(method, settings):
    return released.rows(method, {"recovered": 0} | TOWN | settings)


def tree(settings):
    model = stepped(SIRModel(rng=7, record_transmissions=True, **TOWN | settings))
    return model.transmissions[["Step", "AgentID", "SourceID", "x", "y"]].fillna(0).iloc[::20]


def outcomes(method, settings):
    return ensemble(method=method, runs=5, steps=STEPS, rng=7, **TOWN | settings).outcomes()


def effective_r(method, settings):
    runs = ensemble(method=method, runs=3, steps=STEPS, rng=7, **TOWN | settings)
    pace = [runs.reproduction_number, runs.doubling_time]
    return {"R0 and doubling time": pace, "R": runs.effective_reproduction_number}


def cases():
    """For each name, a function that gives a table."""
    for method in NEW_METHODS:
        for name, settings in released.EVERY_METHOD.items():
            yield f"{method}: {name}", lambda m=method, s=settings: released.rows(m, s)
    for method in (*METHODS, *OTHER_METHODS):
        for name, settings in (BROAD | DEEP if method in METHODS else BROAD).items():
            yield f"{method}: {name}", lambda m=method, s=settings: rows(m, s)
    for name, settings in INDIVIDUALS.items():
        yield f"lattice: {name}", lambda s=settings: rows("lattice", s)
        yield f"tree: {name}", lambda s=settings: tree(s)
    for method in METHODS:
        for name in ("groups", "seasons"):
            yield f"outcomes of {method}: {name}", lambda m=method, n=name: outcomes(m, BROAD[n])
            yield f"R of {method}: {name}", lambda m=method, n=name: effective_r(m, BROAD[n])
    yield "rich", lambda: simulate(released.RICH, steps=STEPS, rng=7)
    yield "to the end", lambda: simulate(disease=HOSPITAL, steps="end", rng=7, **TOWN)
    yield "the ODE to the end", lambda: simulate(method="ode", steps="end", **TOWN)[-3:]
    runs = {"runs": 4, "steps": STEPS, "rng": 7} | TOWN
    yield "compare", lambda: compare(against="gillespie", disease="seird", **runs).curves
    yield "explain", lambda: explain(landscape=TOWNS, outbreak=Disc(6), **runs).clustering
    yield "averted", lambda: infections_averted(**BROAD["campaign"], **runs).curves
    yield (
        "sweep",
        lambda: sweep({"travel": [0, 0.1]}, **runs)[["seed", "peak", "final_size", "distance"]],
    )
    yield (
        "ComparisonModel",
        lambda: stepped(
            ComparisonModel(against="chain-binomial", groups=AGES, rng=7, **TOWN)
        ).datacollector.get_model_vars_dataframe(),
    )


if __name__ == "__main__":
    released.print_rows(cases())
