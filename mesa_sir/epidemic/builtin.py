"""The diseases that have a name. Each is a declaration like any user's."""

from functools import lru_cache
from typing import Literal, NamedTuple

from mesa_sir.epidemic.disease import Disease, Infection, Transition
from mesa_sir.epidemic.durations import Duration

DiseaseName = Literal["sir", "sis", "sirs", "sicrs", "seir", "seirs", "seird"]


class Stage(NamedTuple):
    """A transition whose pace an epidemic gives by keyword."""

    probability: str
    period: str | None = None


ONSET = Stage("onset_probability", "incubation_period")
RECOVERY = Stage("recovery_probability", "infectious_period")
WANING = Stage("waning_probability", "immune_period")
DEATH = Stage("death_probability")
STAGES = ONSET, RECOVERY, WANING, DEATH

_CLASSIC = "Susceptible", "Infected", "Recovered"
_ONSET = {ONSET: ("Exposed", "Infected")}
_RECOVERY = {RECOVERY: ("Infected", "Recovered")}
_WANING = {WANING: ("Recovered", "Susceptible")}

WAYS: dict[str, dict[Stage, tuple[str, str]]] = {
    "sir": _RECOVERY,
    "sis": {RECOVERY: ("Infected", "Susceptible")},
    "sirs": _RECOVERY | _WANING,
    "sicrs": {ONSET: ("Incubating", "Infected")} | _RECOVERY | _WANING,
    "seir": _ONSET | _RECOVERY,
    "seirs": _ONSET | _RECOVERY | _WANING,
    "seird": _ONSET | _RECOVERY | {DEATH: ("Infected", "Dead")},
}
"""For each disease and each of its stages, the state that it leaves and the one that it enters."""


@lru_cache(256)
def declare(name: str, paces: tuple[float | Duration, ...]) -> Disease:
    """The named disease, with a probability or a period for each of its stages."""
    ways = WAYS[name]
    transitions = [
        Transition(*way, period=pace) if isinstance(pace, Duration) else Transition(*way, pace)
        for way, pace in zip(ways.values(), paces, strict=True)
    ]
    first = ways[ONSET][0] if ONSET in ways else "Infected"
    return Disease(
        Infection("Susceptible", first, by="Infected"),
        *transitions,
        away="Dead" if DEATH in ways else (),
        columns=() if first == "Exposed" else _CLASSIC,  # in sis, Recovered is for vaccines
    )
