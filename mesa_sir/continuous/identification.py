"""How an epidemic's probabilities become the rates of equations, and back."""

import math
from typing import Annotated, NamedTuple

from pydantic import Field

from mesa_sir.epidemic.disease import Stage, State
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.settings import Amount, PositiveAmount, PositiveCount, checked
from mesa_sir.errors import InputError

_Density = Annotated[PositiveAmount, Field(le=1)]


class Rates(NamedTuple):
    """The coefficients of S′ = −γSI, I′ = γSI − δI."""

    infection: float
    """γ."""
    recovery: float
    """δ."""
    reproduction_number: float
    """γ(N − 1)/δ: the cases that one case causes if everyone else is susceptible."""


def rates(epidemic: Epidemic) -> Rates:
    """The ODE's rates under the epidemic's `identification`."""
    alpha = epidemic.infection_probability
    infection = meeting(epidemic) * (-math.log1p(-alpha) if is_log(epidemic) else alpha)
    stage = next(stage for stage in epidemic.stages if stage.state is State.INFECTED)
    recovery = exit_rate(stage, is_log(epidemic))
    force = infection * (epidemic.population - 1)
    return Rates(infection, recovery, force / recovery if recovery else math.inf if force else 0.0)


def is_log(epidemic: Epidemic) -> bool:
    return epidemic.identification == "log"


def meeting(epidemic: Epidemic) -> float:
    """How often in a step one person meets one particular other."""
    if epidemic.identification == "density":
        return meeting_by_density(epidemic)
    contacts = epidemic.even_contacts if epidemic.size else epidemic.contacts
    return contacts / (epidemic.population - 1) if epidemic.population > 1 else 0.0


def meeting_by_density(epidemic: Epidemic) -> float:
    """1/cells: as if a person met every slot of their cell, their own too."""
    grid = epidemic.grid
    return (epidemic.contacts if epidemic.kernel else grid.channels) / grid.slots


def exit_rate(stage: Stage, log: bool) -> float:
    if stage.duration:
        return 1 / stage.mean_length
    return -math.log1p(-stage.probability) if log else stage.probability


def automaton_probability(contacts: float, density: float = 1, infection_rate: float = 1) -> float:
    """α = rate/(λω), with which the stochastic automaton matches the integral model.

    From Schneckenreither 5.4 and 6.3; `density` is the share ω of the slots that are taken.
    """
    contacts = checked("contacts", contacts, PositiveAmount)
    return _probability(infection_rate, 1 / (contacts * checked("density", density, _Density)))


def lattice_gas_probability(density: float = 1, infection_rate: float = 1, moves: int = 1) -> float:
    """α = rate·√ω/(3·moves), with which random motion on the hexagonal lattice matches the
    integral model under the Gaussian kernel (Schneckenreither eq. 47 and Fig. 5)."""
    moves = checked("moves", moves, PositiveCount)
    return _probability(
        infection_rate, math.sqrt(checked("density", density, _Density)) / 3 / moves
    )


def _probability(infection_rate: float, factor: float) -> float:
    alpha = checked("infection_rate", infection_rate, Amount) * factor
    if alpha > 1:
        raise InputError(f"infection_rate={infection_rate:g} would need the probability {alpha:g}")
    return alpha
