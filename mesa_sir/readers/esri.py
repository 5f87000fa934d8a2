"""An ESRI ASCII grid: lines such as `ncols 240`, and then the values from the north-west."""

import math
import re

import numpy as np

from mesa_sir.errors import InputError, brief
from mesa_sir.readers.rasters import Raster, check_pixels, check_square

_HEADER_LINE = re.compile(
    r"^[ \t]*(ncols|nrows|[xy]ll(?:corner|center|centre)|cellsize|d[xy]|nodata_value)[ \t]+(\S+)",
    re.IGNORECASE | re.MULTILINE,
)
_LONGEST_HEADER = 2000
_USUAL_NO_DATA = -9999


def is_esri_grid(text: str) -> bool:
    keys = {line[1].lower() for line in _HEADER_LINE.finditer(text, 0, _LONGEST_HEADER)}
    return not keys.isdisjoint(("ncols", "nrows"))


def read_esri_grid(text: str) -> Raster:
    lines = list(_HEADER_LINE.finditer(text, 0, _LONGEST_HEADER))
    header = {line[1].lower().replace("centre", "center"): _number(line[2]) for line in lines}
    width, height = _count(header, "ncols"), _count(header, "nrows")
    check_pixels(width, height)
    side = _entry(header, "dx" if "dx" in header else "cellsize")
    check_square(side, header.get("dy", side))
    left = _edge(header, "x", side)
    bottom = _edge(header, "y", side)

    words = text[lines[-1].end() :].split()
    values = np.fromiter(map(_number, words), float)
    if len(values) != width * height:
        raise InputError(
            f"it holds {len(values):,} values, and its header promises {width} × {height}; "
            "correct ncols and nrows, or export it again"
        )
    no_data = header.get("nodata_value", _USUAL_NO_DATA)
    values[np.isclose(values, no_data, rtol=1e-6, atol=0)] = np.nan
    extent = left, bottom + height * side, left + width * side, bottom
    return Raster(values.reshape(height, width), picture=True, extent=extent)


def _number(word: str) -> float:
    """The format has no thousands separator, so a comma is a decimal mark."""
    try:
        return float(word.replace(",", "."))
    except ValueError:
        raise InputError(
            f"{brief(word)} is not a number; write plain numbers with spaces between them"
        ) from None


def _entry(header: dict[str, float], key: str) -> float:
    if not math.isfinite(header.get(key, math.nan)):
        raise InputError(f"its header gives no {key}; add a line with {key} and its value")
    return header[key]


def _count(header: dict[str, float], key: str) -> int:
    if (count := _entry(header, key)) < 1 or count % 1:
        raise InputError(f"{key} is {count:g}; give a whole number from 1 up")
    return int(count)


def _edge(header: dict[str, float], axis: str, side: float) -> float:
    if f"{axis}llcenter" in header:
        return _entry(header, f"{axis}llcenter") - side / 2
    return _entry(header, f"{axis}llcorner")
