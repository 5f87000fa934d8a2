"""Declared diseases to draw."""

from itertools import pairwise

from mesa_sir import (
    Disease,
    Epidemic,
    Groups,
    Infection,
    ReduceTransmission,
    Seasons,
    Transition,
    Vaccinate,
)

SIX = Epidemic(
    disease=Disease(
        Infection("Susceptible", "Exposed", by={"Infected": 1, "Asymptomatic": 0.5}),
        Transition("Exposed", {"Infected": 0.6, "Asymptomatic": 0.4}, period=3),
        Transition("Infected", "Recovered", 0.14),
        Transition("Infected", "Dead", 0.03),
        Transition("Asymptomatic", "Recovered", 0.2),
        away="Dead",
    ),
    susceptible=1900,
    infected=20,
    initial={"Exposed": 30, "Asymptomatic": 7},
    reproduction_number=10 / 3,
    substeps=2,
)

ODD_NAMES = ["_hidden", r"$\nonsense$", "<b>{{ 1 }}</b>", "Больной", "Άρρωστος"]


def chain(count):
    """So many states in a row, of which none has a classic name and some have odd ones."""
    ill = [*ODD_NAMES, *(f"Stage {i}" for i in range(count - len(ODD_NAMES) - 3))]
    disease = Disease(
        Infection("Well", "Brewing", by=ill[:4]),
        *(Transition(*way, 0.4) for way in pairwise(["Brewing", *ill, "Deceased"])),
        away="Deceased",
    )
    initial = dict.fromkeys(["Brewing", *ill[-2:]], 10)
    return Epidemic(disease=disease, susceptible=1900, infected=20, initial=initial)


def names_of(epidemic):
    return [state.column for state in epidemic.states]


POLICIES = Epidemic(
    susceptible=1900,
    infected=100,
    groups=Groups({"<b>young</b>": 0.7, "$old$": 0.3}, mixing=[[9, 1], [2.3, 3]]),
    reproduction_number=2.5,
    interventions=[
        Seasons(0.2, period=50),
        ReduceTransmission(0.1, when_infected=0.06, until_infected=0.04, repeat=True),
        Vaccinate(doses=5, duration=12, groups=["$old$"], efficacy=0.8, into="Vaccinated"),
    ],
)
