"""How an epidemic's probabilities become the rates of equations, and back."""

import math
from typing import Annotated, NamedTuple

from pydantic import Field

from mesa_sir.epidemic.contacts import as_rate, meeting
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.settings import Amount, PositiveAmount, PositiveCount, checked
from mesa_sir.errors import InputError

_Density = Annotated[PositiveAmount, Field(le=1)]


class Rates(NamedTuple):
    """The coefficients of S′ = −γSI, I′ = γSI − δI."""

    infection: float
    """γ."""
    recovery: float
    """δ: the rate of leaving the state that `infected` fills."""
    reproduction_number: float
    """The cases that one case causes if everyone else is susceptible; for SIR, γ(N − 1)/δ."""


def rates(epidemic: Epidemic) -> Rates:
    """Work out the ODE's rates, under the epidemic's `identification`.

    Args:
        epidemic: The epidemic.

    Returns:
        A named tuple of `infection` (γ), `recovery` (δ) and `reproduction_number`.
    """
    alpha = epidemic.infection_probability
    table = epidemic.table
    infection = meeting(epidemic) * as_rate(epidemic, alpha)
    leaving = table.rates(epidemic.is_log)[:, table.first_contagious].sum(axis=1)
    for timer in table.timers:
        if timer.source == table.first_contagious:
            leaving += [1 / duration.moments()[0] for duration in timer.durations]
    recovery = float(leaving @ table.shares)
    return Rates(infection, recovery, epidemic.spread(alpha).reproduction_number)


def automaton_probability(contacts: float, density: float = 1, infection_rate: float = 1) -> float:
    """Match the stochastic automaton to the integral model (Schneckenreither 5.4 and 6.3).

    Args:
        contacts: The contacts λ per person and step.
        density: The share ω of the slots that are taken.
        infection_rate: The infection rate of the integral model.

    Returns:
        The infection probability α = rate/(λω).
    """
    contacts = checked("contacts", contacts, PositiveAmount)
    return _probability(infection_rate, 1 / (contacts * checked("density", density, _Density)))


def lattice_gas_probability(density: float = 1, infection_rate: float = 1, moves: int = 1) -> float:
    """Match random motion on hexagons to the integral model with the Gaussian kernel.

    Args:
        density: The share ω of the slots that are taken.
        infection_rate: The infection rate of the integral model.
        moves: The movements in each step.

    Returns:
        The infection probability α = rate·√ω/(3·moves) (Schneckenreither eq. 47 and Fig. 5).
    """
    moves = checked("moves", moves, PositiveCount)
    return _probability(
        infection_rate, math.sqrt(checked("density", density, _Density)) / 3 / moves
    )


def _probability(infection_rate: float, factor: float) -> float:
    alpha = checked("infection_rate", infection_rate, Amount) * factor
    if alpha > 1:
        raise InputError(f"infection_rate={infection_rate:g} would need the probability {alpha:g}")
    return alpha
