"""`Raster`, which every reader of densities returns, and the limits on its size."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mesa_sir.errors import InputError

MOST_PIXELS = 25_000_000
LONGEST_SIDE = 1024
"""A map keeps at most this many pixels along a side."""

Values = NDArray[np.floating]
Extent = tuple[float, float, float, float]
"""The left, top, right and bottom edges of a map, in its own coordinates."""


class Raster(NamedTuple):
    """Rows of numbers in the order in which they were given, with NaN where there is no data."""

    values: Values
    picture: bool = False
    transform: tuple[float, ...] | None = None
    """A map's six affine coefficients, which turn a pixel's column and row into x and y."""
    in_degrees: bool = False
    white: float | None = None
    """The value of white, if the values are brightness."""
    opacity: Values | None = None
    notes: tuple[str, ...] = ()


def check_pixels(width: int, height: int) -> None:
    if width * height > MOST_PIXELS:
        raise InputError(
            f"it has {width:,} × {height:,} pixels, and the limit is {MOST_PIXELS:,}; scale it down"
        )


def could_be_degrees(points: Values) -> bool:
    """Whether rows of x and y lie within the ranges of longitude and latitude."""
    return bool((abs(points) <= (361, 91)).all())
