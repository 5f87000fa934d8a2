"""The manual's tables of which method honours which setting, checked by running the methods."""

import re
from typing import NamedTuple

import numpy as np
import pytest

from mesa_sir import (
    Cordon,
    Disc,
    Epidemic,
    Groups,
    Half,
    InputError,
    Local,
    Person,
    SelfIsolation,
    Uniform,
    Vaccinate,
)
from mesa_sir.methods import METHODS, OPTIONS
from mesa_sir.run import model_of
from tests.support import ROOT, run

HONOURED, LEFT_OUT, REFUSED, NO_BEARING = "✓", "note", "✗", "–"
TOWN = {"susceptible": 380, "infected": 20, "recovered": 40, "contacts": 2}
LOCAL = {"outbreak": Disc(6, centre=(1, 1))}
"""Space makes no difference to an even start."""
SEIRS = {"disease": "seirs"}
LEFT = Half("left")
DATED = Vaccinate(0.5, at_step="2031-03-05")


class Careful(Person):
    susceptibility = 0.3


class Trial(NamedTuple):
    change: dict
    given: dict
    """The keywords of both runs, without which the change could not show."""


def trial(given=(), **change):
    (name,) = change
    return name, Trial(change, dict(given))


TRIALS = dict(
    [
        trial(susceptible=200),
        trial(infected=60),
        trial(recovered=200),
        trial(SEIRS, initial={"Exposed": 30}),
        trial(groups=Groups({"a": 0.5, "b": 0.5}, [[5, 1], [1, 1]])),
        trial(contacts=1),
        trial(infection_probability=0.2),
        trial(reproduction_number=4),
        trial(transmission_rate=0.6),
        trial({"recovery_probability": "k / 9", "parameters": {"k": 1}}, parameters={"k": 3}),
        trial({"interventions": DATED, "start_date": "2031-03-01"}, start_date="2031-03-04"),
        trial(recovery_probability=0.3),
        trial(disease="seir"),
        trial(SEIRS, waning_probability=0.9),
        trial(SEIRS, onset_probability=0.6),
        trial({"disease": "seird"}, death_probability=0.3),
        trial(SEIRS, incubation_period=2),
        trial(infectious_period=4),
        trial(SEIRS, immune_period=2),
        trial(interventions=Vaccinate(0.5)),
        trial(substeps=2),
        trial(identification="log"),
        trial(size=25),
        trial(network=[(i, (i + 1) % 440, 1.03) for i in range(440)]),
        trial({"size": 30}, landscape=np.tile(np.repeat([0.4, 1], 15), (30, 1))),
        trial(LOCAL, lattice="square"),
        trial(LOCAL, kernel=Uniform(2)),
        trial(LOCAL | {"kernel": "gaussian", "motion": "none"}, one_per_cell=True),
        trial(LOCAL, boundary="reflective"),
        trial(LOCAL, travel=0.2),
        trial(**LOCAL),
        trial(LOCAL, immunity=Half("top")),
        trial({"size": 30}, local_density=Local(LEFT, 1.5)),
        trial({"kernel": "gaussian"}, local_contacts=Local(LEFT, 1)),
        trial(LOCAL, moves=2),
        trial(LOCAL, move_every=2),
        trial(behaviours=SelfIsolation()),
        trial(agent_class=Careful),
        trial(record_transmissions=True),
        trial(agent_reporters=["state"]),
        trial(LOCAL, collision_rule={(0,): [(3,)], (1,): [(4,)]}),
        trial(time_step=0.5),
        trial(LOCAL, order=0),
        trial(LOCAL, diffusion=1),
        trial(LOCAL | {"lattice": "square"}, neighbourhood="moore"),
        trial(LOCAL, movement=0.1),
        trial(vaccination=0.1),
        trial(rounding=True),
    ]
) | {
    "region": Trial({"interventions": Vaccinate(0.5, region=LEFT)}, {}),
    "Cordon": Trial({"interventions": Cordon(LOCAL["outbreak"])}, LOCAL),
    **{
        f'motion="{motion}"': Trial({"motion": motion}, LOCAL | {"motion": "none"})
        for motion in ("random", "rotate", "mixed")
    },
}


def marks_in(table):
    lines = table.split("\n")
    header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines if line)
    return {
        setting: dict(zip(header[1:], marks, strict=True))
        for settings, *marks in rows
        for setting in re.findall(r"`(.*?)`", settings)
    }


def stated():
    """For each setting, the mark under each method, from the page's two tables and their text."""
    page = (ROOT / "docs" / "models.md").read_text("utf-8")
    tables = re.findall(r"^\| Setting \|.*?\n\n", page, re.MULTILINE | re.DOTALL)
    main, papers = map(marks_in, tables)
    main["one_per_cell"] = main["kernel"]
    refused = dict.fromkeys(main["kernel"], REFUSED)
    honoured = dict.fromkeys(papers["kernel"], HONOURED)
    return {name: main.get(name, refused) | papers.get(name, honoured) for name in main | papers}


def observed(method, keywords):
    """What a method gives, as numbers, and its notes. One seed can hide a small change."""
    numbers = []
    for seed in range(10 if METHODS[method].stochastic else 1):
        model = model_of(method)(rng=seed, **TOWN | keywords)
        numbers += list(run(model, 8)[["Susceptible", "Infected"]].to_numpy().ravel())
    infections = model.transmissions if "record_transmissions" in keywords else ()
    collector = model.datacollector
    agents = collector.get_agent_vars_dataframe() if "agent_reporters" in keywords else ()
    return [*numbers, len(infections), len(agents)], set(model.notes)


def mark_of(method, setting):
    change, given = TRIALS[setting]
    try:
        numbers, notes = observed(method, given | change)
    except InputError:
        return REFUSED
    usual_numbers, usual_notes = observed(method, given)
    if not np.allclose(numbers, usual_numbers, rtol=1e-6):
        return HONOURED
    return LEFT_OUT if notes - usual_notes else NO_BEARING


def test_the_table_has_every_setting():
    assert set(stated()) == set(TRIALS)
    assert {*Epidemic.model_fields, *OPTIONS} <= {name.partition("=")[0] for name in TRIALS}


@pytest.mark.parametrize("setting", TRIALS)
def test_each_method_does_what_the_table_says(setting):
    assert stated()[setting] == {method: mark_of(method, setting) for method in METHODS}
