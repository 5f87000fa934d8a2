"""How many contacts people really have on a grid, whether they are spread evenly or not."""

import math
from typing import TYPE_CHECKING

import numpy as np

from mesa_sir.epidemic.grid import Grid
from mesa_sir.epidemic.kernels import Kernel
from mesa_sir.epidemic.regions import paint
from mesa_sir.support.arrays import Array

if TYPE_CHECKING:
    from mesa_sir.epidemic.epidemic import Epidemic


def when_even(epidemic: "Epidemic") -> float:
    """A person's contacts per step if everyone is spread uniformly over the grid."""
    grid = epidemic.grid
    taken = (epidemic.population - 1) / max(grid.slots - 1, 1)
    if epidemic.kernel is None:
        return (grid.channels - 1) * taken
    return epidemic.contacts * (1 - own_slot(grid, epidemic.kernel, epidemic.contacts)) * taken


def crowding(epidemic: "Epidemic") -> float:
    """How many times more contacts people have for living on a landscape."""
    even = when_even(epidemic) if epidemic.landscape else 0
    return epidemic.realised_contacts / even if even else 1.0


def as_rate(epidemic: "Epidemic", alpha: float) -> float:
    """The ODE's rate of infection in one contact, for the probability `alpha`."""
    return -math.log1p(-alpha) if epidemic.is_log else alpha


def meeting(epidemic: "Epidemic") -> float:
    """How often in a step one person meets one particular other, in the ODE."""
    if epidemic.identification == "density":
        return meeting_by_density(epidemic)
    contacts = epidemic.mixed_contacts if epidemic.size or epidemic.landscape else epidemic.contacts
    return contacts / (epidemic.population - 1) if epidemic.population > 1 else 0.0


def meeting_by_density(epidemic: "Epidemic") -> float:
    """1/cells: as if a person met every slot of their cell, their own too."""
    grid = epidemic.grid
    return (
        (epidemic.contacts if epidemic.kernel else grid.channels) / grid.slots * crowding(epidemic)
    )


def on_a_landscape(epidemic: "Epidemic") -> float:
    """The mean over all people."""
    return _mean(epidemic, epidemic.occupancy, epidemic.occupancy)


def at_the_start(epidemic: "Epidemic", districts: Array, people: Array) -> float:
    """The mean over all people, who live in `districts` of equal density: `people` in each."""
    grid = epidemic.grid
    slots = np.bincount(districts.ravel()) * grid.channels
    # Somebody's own slot is taken by no other, so the rest are a little emptier than the whole.
    others = (np.maximum(people - 1, 0) / np.maximum(slots - 1, 1))[districts]
    return _mean(epidemic, (people / slots)[districts], others)


def _mean(epidemic: "Epidemic", taken: Array, others: Array) -> float:
    """`taken` is the share of each cell's slots that are taken, and `others` that of its others."""
    grid = epidemic.grid
    if epidemic.kernel is None:
        each = (grid.channels - 1) * others
    else:
        draws = paint(grid, epidemic.contacts, epidemic.local_contacts)
        own = own_slot(grid, epidemic.kernel, epidemic.contacts)
        around = _around(grid, epidemic.kernel, epidemic.contacts, others)
        each = draws * (around - own * others)
    return float(np.average(each, weights=taken))


def own_slot(grid: Grid, kernel: Kernel, contacts: float) -> float:
    """The chance that a draw from the kernel hits the slot of whoever draws."""
    offsets, weights = kernel.contact_weights(grid, contacts)
    home = offsets % (grid.width, grid.height) if grid.periodic else offsets
    return float(weights[~home.any(axis=1)].sum()) / grid.channels


def _around(grid: Grid, kernel: Kernel, contacts: float, field: Array) -> Array:
    """The kernel's average of a field around each cell. It is renormalised at closed edges."""
    from scipy import signal

    offsets, weights = kernel.contact_weights(grid, contacts)
    reach = int(abs(offsets).max())
    image = np.zeros((2 * reach + 1, 2 * reach + 1))
    image[offsets[:, 1] + reach, offsets[:, 0] + reach] = weights

    def spread(values: Array) -> Array:
        padded = np.pad(values, reach, "wrap" if grid.periodic else "constant")
        return signal.fftconvolve(padded, image, "valid")

    return spread(field) / np.maximum(spread(np.ones(grid.shape)), 1e-300)
