"""What the page says about each baseline."""

from typing import NamedTuple


class Baseline(NamedTuple):
    meaning: str
    shares: tuple[str, ...] = ()
    """The causes of `explain`, and the parts of clustering, that it has as the lattice has."""


_STEPS = ("identification", "lattice-size", "time-step", "saturation")
_PLACES = ("uneven-density", "travel-time", "regional-measures")

BASELINES = {
    "ode": Baseline("the textbook's equations, with everyone mixed and no chance"),
    "euler": Baseline(
        "the ODE in forward steps, with everyone mixed and no chance", ("time-step",)
    ),
    "power": Baseline(
        "whole steps with the risk 1 − (1 − α)^(I/cells), with everyone mixed and no chance",
        ("time-step", "saturation"),
    ),
    "mean-field": Baseline("the lattice's mean step if everyone were mixed anew", _STEPS),
    "gillespie": Baseline(
        "one run of whole people at the ODE's rates, with chance but no places",
        ("finite-population",),
    ),
    "chain-binomial": Baseline(
        "one run of whole people in whole steps, with chance but no places",
        (*_STEPS, "finite-population"),
    ),
    "kinetic": Baseline(
        "densities that stream and collide as the people do, with no chance", (*_STEPS, *_PLACES)
    ),
    "integral": Baseline("densities at rest that infect at a distance, by a kernel", _PLACES),
    "pde": Baseline("densities at rest, with a series in place of the kernel", _PLACES),
    "reaction-diffusion": Baseline("densities that diffuse, and infect where they are", _PLACES),
    "density-ca": Baseline(
        "densities that infect their own and the next cells, in whole steps",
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
