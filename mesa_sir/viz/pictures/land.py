"""What a picture needs to know of a landscape."""

from typing import NamedTuple

import numpy as np

from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.grid import Array, Grid


class Land(NamedTuple):
    bits: bytes
    """One for each cell, set where people can live. As bytes, they can be the key of a cache."""
    densest: float
    """The mean number of people in the fullest cell."""

    def cells(self, grid: Grid) -> Array:
        """1 on land and 0 at sea, indexed [y, x]."""
        bits = np.frombuffer(self.bits, np.uint8)
        return np.unpackbits(bits, count=grid.cells).reshape(grid.shape)


def land_of(epidemic: Epidemic) -> Land | None:
    """None without a landscape."""
    if not epidemic.landscape or not (taken := epidemic.occupancy).any():
        return None
    return Land(np.packbits(taken > 0).tobytes(), float(taken.max()) * epidemic.grid.channels)
