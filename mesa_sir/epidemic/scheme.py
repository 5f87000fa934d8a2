"""Choices that belong to one way of solving, and not to the epidemic."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field, PlainValidator

from mesa_sir.epidemic.settings import (
    Amount,
    Count,
    PositiveAmount,
    Probability,
    Settings,
    about,
    checked,
    one_of,
    spelling,
)

NeighbourhoodName = Literal["von-neumann", "moore"]


def _divides_one(step: float) -> float:
    if not 1e-5 <= step <= 1 or abs(1 / step - round(1 / step)) > 1e-6:
        raise ValueError("must be 1, 1/2, 1/3, … down to 0.00001, so that all methods share rows")
    return 1 / round(1 / step)


def _even(order: int) -> int:
    if order % 2:
        raise ValueError("must be even: the odd terms of the series vanish")
    return order


def _diffusion(value: object) -> object:
    if isinstance(value, str) and spelling(value) in ("fhp", "fhp-i"):
        return "fhp"
    return checked("diffusion", value, Amount | None)


TimeStep = Annotated[PositiveAmount, AfterValidator(_divides_one)]
NeighbourhoodKind = Annotated[NeighbourhoodName, one_of(NeighbourhoodName)]


class Scheme(Settings):
    """The options of the continuous methods. Each method takes only those that it can honour."""

    time_step: TimeStep | None = about(None, "Take forward steps of this length.")
    order: Annotated[Count, Field(le=40), AfterValidator(_even)] = about(2, "The order of the pde.")
    diffusion: Annotated[float | Literal["fhp"] | None, PlainValidator(_diffusion)] = about(
        None, "k in reaction-diffusion, or fhp for that of FHP-I; by default random motion's."
    )
    neighbourhood: NeighbourhoodKind = about("von-neumann", "density-ca: von-neumann or moore.")
    movement: Probability = about(0.5, "density-ca: the weight c·m of each link.")
    vaccination: Probability = about(0.0, "density-ca: the share vaccinated in every step.")
    rounding: bool = about(False, "density-ca: round each cell's shares to hundredths.")
