"""The papers' cases, each with a line on what to watch for."""

from typing import Any, NamedTuple

from mesa_sir.epidemic.durations import Duration
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.interventions import Cordon, ReduceTransmission, Vaccinate
from mesa_sir.epidemic.kernels import Bump
from mesa_sir.epidemic.regions import Disc
from mesa_sir.files.scenario import Scenario


class Preset(NamedTuple):
    scenario: Scenario
    watch: str


def _preset(watch: str, against: str = "ode", **epidemic: Any) -> Preset:
    return Preset(Scenario(Epidemic(**epidemic), against=against, seed=1), watch)


def _normal(mean: float, variance: float) -> Duration:
    return Duration("norm", {"loc": mean, "scale": variance**0.5})


_SPREADING: dict[str, Any] = {"susceptible": 9900, "infected": 100, "motion": "random"}

PRESETS = {
    "Default case": _preset(
        "The lattice runs a little behind the ODE, although its people are well mixed. "
        "The second tab says why."
    ),
    "Reichl: the C17R benchmark": _preset(
        "With the logarithmic rates the ODE is faster still, and the distance ends near 1.3.",
        identification="log",
    ),
    "Reichl: a soft intervention": _preset(
        "At 20% infected, transmission starts to halve. "
        "The ODE acts at once, the lattice a step later.",
        identification="log",
        interventions=ReduceTransmission(0.5, ramp_steps=10, when_infected=0.2),
    ),
    "Miksch: few first cases": _preset(
        "Five cases grow into patches, whose insides run out of susceptibles: here space matters.",
        susceptible=9995,
        infected=5,
    ),
    "Hötzendorfer: a thin lattice": _preset(
        "Few people share a cell, so the peak is lower and later than the ODE's.",
        susceptible=16000,
        infected=100,
        size=100,
        infection_probability=0.6,
        recovery_probability=0.2,
        identification="density",
    ),
    "Hötzendorfer: the HPP chessboard": _preset(
        "On the square lattice, people on black and white cells never meet: "
        "half are never infected.",
        lattice="square",
        size=20,
        susceptible=999,
        infected=1,
        outbreak="centre",
        infection_probability=0.9,
        recovery_probability=0.02,
    ),
    "Schneckenreither: a barrier of vaccine": _preset(
        "The ring of the immune holds the outbreak for a while. "
        "If a case gets through, a second wave follows.",
        outbreak=Disc(6),
        interventions=Vaccinate(doses=1500, region="barrier"),
        **_SPREADING,
    ),
    "Schneckenreither: a cordon": _preset(
        "Nobody crosses the wall until it opens at step 40.",
        outbreak=Disc(6),
        interventions=Cordon(Disc(12), duration=40),
        against="reaction-diffusion",
        **_SPREADING,
    ),
    "Schneckenreither: SICRS waves": _preset(
        "Stages of nearly fixed length bring the disease back every 44 steps or so.",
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
    "The thesis: reaction-diffusion": _preset(
        "A front spreads in both. "
        "The equation's is faster, since a fraction of a person can lead it.",
        outbreak="centre",
        against="reaction-diffusion",
        **_SPREADING,
    ),
    "A million people": _preset(
        "Fifty cases among a million: each starts a ring of its own.",
        susceptible=999_950,
        infected=50,
    ),
}
