"""The cases that the page offers, each named by its question."""

from pathlib import Path
from typing import NamedTuple

from mesa_sir.epidemic.disease import Disease, Infection, Transition
from mesa_sir.epidemic.durations import Duration
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.groups import Groups
from mesa_sir.epidemic.interventions import Cordon, ReduceTransmission, Seasons, Vaccinate
from mesa_sir.epidemic.kernels import Bump
from mesa_sir.epidemic.landscape import Landscape
from mesa_sir.epidemic.regions import Disc
from mesa_sir.scenario import Scenario
from mesa_sir.viz.page.session import Keywords

# What the page says about each baseline.


class Baseline(NamedTuple):
    meaning: str
    shares: tuple[str, ...] = ()
    """The causes of `explain`, and the parts of clustering, that it shares with the lattice."""


_STEPS = ("identification", "lattice-size", "time-step", "saturation")
_PLACES = ("uneven-density", "travel-time", "regional-measures")

BASELINES = {
    "ode": Baseline("the textbook's deterministic equations, with everyone mixed"),
    "euler": Baseline("the ODE in forward Euler steps, with everyone mixed", ("time-step",)),
    "power": Baseline(
        "deterministic time steps with the risk 1 − (1 − α)^(I/cells), with everyone mixed",
        ("time-step", "saturation"),
    ),
    "mean-field": Baseline("the lattice's mean step if everyone were mixed anew", _STEPS),
    "gillespie": Baseline(
        "one stochastic run at the ODE's rates, with everyone mixed",
        ("finite-population",),
    ),
    "chain-binomial": Baseline(
        "one stochastic run in discrete time steps, with everyone mixed",
        (*_STEPS, "finite-population"),
    ),
    "kinetic": Baseline(
        "deterministic densities that stream and collide as the people do", (*_STEPS, *_PLACES)
    ),
    "integral": Baseline(
        "densities at rest that infect at a distance, by a contact kernel", _PLACES
    ),
    "pde": Baseline("densities at rest, with a series expansion of the contact kernel", _PLACES),
    "reaction-diffusion": Baseline("densities that diffuse, and infect where they are", _PLACES),
    "density-ca": Baseline(
        "densities that infect their own and the next cells, in discrete time steps",
        ("time-step", *_PLACES),
    ),
    "stochastic-ca": Baseline(
        "one run of people at rest, one to a cell, who infect at a distance",
        ("time-step", "saturation", "finite-population", "regional-measures", "behaviours"),
    ),
    "lattice": Baseline(
        "another run of a lattice gas",
        (*_STEPS, *_PLACES, "finite-population", "clustering", "repeated-contacts", "behaviours"),
    ),
}
DISTANCE = "Distance is the area between the two curves of the contagious, divided by the people."


def baseline_of(method: str) -> Baseline:
    return BASELINES.get(method, Baseline("a model of your own"))


PACES = (2, 5, 10, 30, 100)
"""The steps in a second that play can aim at."""


class Preset(NamedTuple):
    problem: str
    source: str
    watch: str
    """What to watch for."""
    scenario: Scenario
    pace: int = 30
    invites: tuple[str, ...] = ()
    """The changes that `watch` asks for, and that keep it shown: a setting, or setting=value."""


def _case(against: str = "ode", steps: int = 100, **epidemic: object) -> Scenario:
    return Scenario(Epidemic(**epidemic), against=against, steps=steps, seed=1)


def _normal(mean: float, variance: float) -> Duration:
    return Duration("norm", {"loc": mean, "scale": variance**0.5})


_SPREADING: Keywords = {"susceptible": 9900, "infected": 100, "motion": "random"}
_ISLAND = Landscape(file=Path(__file__).with_name("island.png"))
_FLU = Disease(
    Infection("Susceptible", "Infected", by="Infected"),
    Transition("Infected", "Recovered", probability=0.2),
    Transition("Infected", "Dead", probability={"young": 0.0002, "old": 0.02}),
    away="Dead",
)
_WITH_CAUTION = Disease(
    Infection("Susceptible", "Infected", by="Infected", factor="1 / (1 + caution * Infected / N)"),
    Transition("Infected", "Recovered", probability=0.1),
)
_MADE_UP = "An illustration, fitted to no data"
_SCHNECKENREITHER = "Schneckenreither, Popper and Zauner"

PRESETS = {
    "lesson": Preset(
        "How does one case become many?",
        "A first lesson, on the FHP-I lattice gas",
        "Each arrow is a person, who flies straight and can infect those in the same cell. "
        "A ring marks a collision: two who meet head-on, or three at 120°, turn aside. "
        "With some seeds, the first case infects nobody.",
        _case(
            steps=60,
            susceptible=239,
            infected=1,
            contacts=1.4,
            infection_probability=0.5,
            outbreak="centre",
        ),
        pace=2,
        invites=("seed",),
    ),
    "default": Preset(
        "Do agents follow the equations?",
        "Miksch, Haim, Schneckenreither and Breitenecker",
        "The lattice runs a little behind the ODE, although its people are well mixed. "
        "The second tab says why.",
        _case(),
    ),
    "benchmark": Preset(
        "Does the choice of rates matter?",
        "Reichl, Miksch and Schneckenreither: the benchmark C17R",
        "With the logarithmic rates the ODE is faster still, and the distance ends near 1.3.",
        _case(identification="log"),
    ),
    "flatten": Preset(
        "Can we flatten the curve?",
        "After Reichl, Miksch and Schneckenreither: a soft intervention",
        "Transmission is halved from the start. Play, then choose none under Interventions and "
        "play again: the peak comes sooner, and is over twice as high as this run's grey curve.",
        _case(identification="log", interventions=ReduceTransmission(0.5, at_step=0)),
        invites=("measure=none",),
    ),
    "few-cases": Preset(
        "When does space matter?",
        "Miksch, Haim, Schneckenreither and Breitenecker: few first cases",
        "Five cases grow into patches, whose insides run out of susceptibles. "
        "So the peak comes later than it would if people were mixed.",
        _case(susceptible=9995, infected=5),
    ),
    "thin": Preset(
        "What if people seldom meet?",
        "Hötzendorfer and others: a thin lattice",
        "People have fewer than two contacts a step. The peak is lower and later than the ODE's.",
        _case(
            steps=50,
            susceptible=16000,
            infected=100,
            size=100,
            infection_probability=0.6,
            recovery_probability=0.2,
            identification="density",
        ),
        pace=10,
    ),
    "chessboard": Preset(
        "Why hexagons, and not squares?",
        "Hötzendorfer and others: the HPP lattice",
        "On the square lattice, people on a chessboard's black and white cells never meet. "
        "So about half are never infected.",
        _case(
            lattice="square",
            size=20,
            susceptible=999,
            infected=1,
            outbreak="centre",
            infection_probability=0.9,
            recovery_probability=0.02,
        ),
        pace=5,
    ),
    "barrier": Preset(
        "Can a ring of vaccine hold it?",
        f"{_SCHNECKENREITHER}: a barrier",
        "The ring of the immune holds the outbreak for a while. "
        "If a case gets through, a second wave follows.",
        _case(
            steps=150,
            outbreak=Disc(6),
            interventions=Vaccinate(doses=1500, region="barrier"),
            **_SPREADING,
        ),
        pace=10,
    ),
    "cordon": Preset(
        "What happens when a cordon opens?",
        f"{_SCHNECKENREITHER}: a cordon",
        "Nobody crosses the wall until it opens at step 40. The cases that are left then start "
        "a second, larger wave.",
        _case(
            "reaction-diffusion",
            steps=150,
            outbreak=Disc(6),
            interventions=Cordon(Disc(12), duration=40),
            **_SPREADING,
        ),
        pace=10,
    ),
    "waves": Preset(
        "Why does a disease come back?",
        f"{_SCHNECKENREITHER}: the extended model",
        "Stages of nearly fixed length bring the disease back every 44 steps or so.",
        _case(
            steps=200,
            disease="sicrs",
            size=50,
            susceptible=4446,
            infected=54,
            outbreak="centre",
            kernel=Bump(5, 0.4),
            contacts=39,
            infection_probability=0.2,
            moves=5,
            move_every=10,
            incubation_period=_normal(6, 1),
            infectious_period=_normal(14, 4),
            immune_period=_normal(21, 5),
        ),
    ),
    "front": Preset(
        "How fast does a front travel?",
        "After a thesis on reaction-diffusion and cellular automata",
        "A front spreads in both. "
        "The equation's front is faster, since a fraction of a person can lead it.",
        _case("reaction-diffusion", outbreak="centre", **_SPREADING),
        pace=10,
    ),
    "ages": Preset(
        "Who falls ill, and who dies?",
        f"Two ages. {_MADE_UP}",
        "The young meet more people, and a larger share of them falls ill. Yet nearly all who "
        "die are old. Each group's numbers are beneath the curves.",
        _case(
            disease=_FLU,
            groups=Groups({"young": 0.7, "old": 0.3}, mixing=[[9, 1], [2.3, 3]]),
            susceptible=9950,
            infected=50,
            reproduction_number=2.5,
        ),
    ),
    "seasons": Preset(
        "Why is there a wave each winter?",
        f"Seasons. {_MADE_UP}",
        "Immunity fades, and transmission rises and falls by 30% in a year of 100 steps. "
        "After the first wave, the disease settles into one wave a year.",
        _case(
            steps=500,
            disease="sirs",
            susceptible=9900,
            infected=100,
            reproduction_number=2,
            waning_probability=0.02,
            interventions=Seasons(0.3, period=100),
        ),
    ),
    "reacting": Preset(
        "What if people react?",
        f"A reaction as a formula. {_MADE_UP}",
        "People take care as cases rise: a caution of 20 halves transmission when 5% are ill. "
        "Play, then set caution to 0 and play again: the peak is about four times as high.",
        _case(
            steps=200,
            disease=_WITH_CAUTION,
            parameters={"caution": 20},
            susceptible=9950,
            infected=50,
        ),
        invites=("parameters.caution",),
    ),
    "island": Preset(
        "How does it cross an island?",
        f"Three towns. {_MADE_UP}",
        "The disease leaves its first town and reaches the others one by one. The kinetic "
        "equation has the same landscape, and runs a little ahead of the people.",
        _case(
            "kinetic",
            steps=200,
            landscape=_ISLAND,
            susceptible=19_950,
            infected=50,
            contacts=1.5,
            reproduction_number=6,
            outbreak=_ISLAND.disc(62, 88, radius=10),
        ),
    ),
    "network": Preset(
        "What if contacts never change?",
        "The small world of Watts and Strogatz",
        "Everybody has about six neighbours. At p = 0.05, one link in twenty is a shortcut: the "
        "disease creeps round the ring and leaps along the shortcuts. Try p = 0 and p = 1.",
        _case(
            network={"kind": "watts-strogatz", "n": 200, "k": 6, "p": 0.05, "seed": 1},
            infected=3,
        ),
        pace=5,
        invites=("network.p",),
    ),
    "million": Preset(
        "And with a million people?",
        _MADE_UP,
        "Fifty cases among a million: most start a patch of their own, and the patches merge.",
        _case(steps=150, susceptible=999_950, infected=50),
    ),
}
