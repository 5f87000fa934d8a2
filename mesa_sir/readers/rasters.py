"""What every reader of densities returns."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mesa_sir.errors import InputError

MOST_PIXELS = 25_000_000

Values = NDArray[np.floating]
Extent = tuple[float, float, float, float]
"""The left, top, right and bottom edges of a map, in its own coordinates."""


class Raster(NamedTuple):
    """Rows of numbers in the order in which they were given, with NaN where there is no data."""

    values: Values
    picture: bool = False
    extent: Extent | None = None
    white: float | None = None
    """The value of white, if the values are brightness."""
    opacity: Values | None = None
    notes: tuple[str, ...] = ()


def check_pixels(width: int, height: int) -> None:
    if width * height > MOST_PIXELS:
        raise InputError(
            f"it has {width:,} × {height:,} pixels, and the limit is {MOST_PIXELS:,}; scale it down"
        )


def check_square(width: float, height: float) -> None:
    """Refuse pixels that would stretch the map or turn it over."""
    if not (0 < width < np.inf and abs(width - height) <= 1e-3 * width):
        raise InputError(
            f"its pixels measure {width:g} × {height:g}; "
            "resample it to square pixels with north up, as gdalwarp -tr does"
        )
