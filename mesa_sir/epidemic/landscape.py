"""Where people live: relative densities, given cell by cell or as a map."""

import math
import os
import warnings
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import field_validator, model_validator

from mesa_sir.epidemic.grid import Grid
from mesa_sir.epidemic.projection import (
    Outline,
    as_map,
    degrees_apart,
    in_degrees,
    middle_of,
    resample,
)
from mesa_sir.epidemic.regions import Disc, Rectangle, Region
from mesa_sir.errors import InputError, brief
from mesa_sir.io.densities import read_densities
from mesa_sir.io.packed import as_text, from_text, is_packed_text
from mesa_sir.io.rasters import check_pixels
from mesa_sir.io.text import naming
from mesa_sir.support.arrays import Array
from mesa_sir.support.atomic import PathLike
from mesa_sir.support.settings import Amount, PositiveAmount, Real, Settings, checked

Packed = tuple[tuple[float, ...], ...] | str
"""A small array's rows, or else its packed text."""
_MOST_AS_ROWS = 100


def pack(values: Array) -> Packed:
    if values.size <= _MOST_AS_ROWS:
        return tuple(map(tuple, values.astype(float).tolist()))
    return as_text(values)


@lru_cache(4)
def unpack(packed: Packed) -> Array:
    """The array, which is shared and so cannot be written to."""
    is_text = isinstance(packed, str)
    values = from_text("densities", str(packed), check_pixels) if is_text else np.array(packed)
    values.flags.writeable = False
    return values


# Regions in a map's own coordinates, as `Landscape.disc` and `Landscape.rectangle` make them.


class OnMap(Region):
    """A region in a map's coordinates. The map's `outline` locates it on any grid."""

    outline: tuple[Real, Real, Real, Real, Real, Real]
    middle: tuple[Real, Real] | None = None
    """The point around which a map in degrees was projected. The region is then in degrees too."""

    @field_validator("outline")
    @classmethod
    def _has_area(cls, outline: tuple[float, ...]) -> tuple[float, ...]:
        if not Outline(*outline).height:
            raise ValueError("has no height; make the region again from its landscape")
        return outline

    def _places(self, grid: Grid) -> tuple[Array, Array]:
        """Each cell's centre, in the region's coordinates."""
        x, y = Outline(*self.outline).centres(grid)
        return in_degrees(x, y, self.middle) if self.middle else (x, y)

    def _distances(self, grid: Grid, centre: tuple[float, float]) -> Array:
        x, y = self._places(grid)
        if self.middle:
            return degrees_apart(x, y, centre)
        return np.hypot(x - centre[0], y - centre[1])

    def __repr__(self) -> str:
        shown = {name: v for name, v in self.shown().items() if name not in OnMap.model_fields}
        values = ", ".join(f"{name}={value!r}" for name, value in shown.items())
        return f"{type(self).__name__}({values})"

    __str__ = __repr__


def _with_nearest(inside: Array, distances: Array) -> Array:
    """A region that is smaller than a cell still has the cell that it lies in."""
    inside.flat[distances.argmin()] = True
    return inside


class MapDisc(OnMap):
    """The cells within `radius` of a point on a map."""

    kind: ClassVar = "map-disc"
    centre: tuple[Real, Real]
    radius: Amount

    def _covers(self, grid: Grid) -> Array:
        distances = self._distances(grid, self.centre)
        return _with_nearest(distances <= self.radius, distances)


class MapRectangle(OnMap):
    """The cells from x to x + `width` and from y to y + `height` on a map."""

    kind: ClassVar = "map-rectangle"
    x: Real
    y: Real
    width: PositiveAmount
    height: PositiveAmount

    @property
    def centre(self) -> tuple[float, float]:
        return self.x + self.width / 2, self.y + self.height / 2

    def _covers(self, grid: Grid) -> Array:
        x, y = self._places(grid)
        dx, dy = x - self.centre[0], y - self.centre[1]
        inside = (abs(dx) <= self.width / 2) & (abs(dy) <= self.height / 2)
        return _with_nearest(inside, self._distances(grid, self.centre))


class Landscape(Settings):
    """Where people live. Only relative densities matter, and nobody lives where they are 0.

    An array or a table gives one value for each cell, indexed [y, x], and so fixes the lattice's
    size. Any other file is a map, which is centred and scaled to fit a lattice of any size.

    A GeoTIFF or an ESRI grid is in degrees if its coordinate system or `.prj` file says so. Without
    either, it is in degrees if its pixels are below 0.1 and lie within the range of longitude and
    latitude. An `.aux.xml` file can give the value for no data. World files (`.tfw`) are not read.

    Args:
        densities: An array, a list of rows or a DataFrame. NaN counts as 0.
        file: A CSV, TSV or Excel table, a PNG or TIFF picture, a GeoTIFF, an ESRI ASCII grid, or
            districts in GeoJSON.
        picture: Treat an array or a table as a map, with its first row at the top.
        invert: Read dark as dense. White becomes 0, as does the largest value of other data.
        people: The property that holds each district's people, if that is not clear from its name.
    """

    _positional: ClassVar = ("densities",)
    densities: Packed
    extent: tuple[Real, Real, Real, Real] | None = None
    """A map's left, top, right and bottom edges, in its own coordinates."""
    pixel: PositiveAmount = 1.0
    """The side of one of the kept pixels, in the same units."""
    degrees: tuple[Real, Real, Real, Real] | None = None
    """The same edges as longitudes and latitudes, if the map was projected from them."""
    remarks: tuple[str, ...] = ()

    def __init__(
        self,
        densities: object = None,
        *,
        file: PathLike | None = None,
        picture: bool = False,
        invert: bool = False,
        people: str | None = None,
        **kept: object,
    ) -> None:
        self.check_keywords(kept, also=("file", "picture", "invert", "people"))
        picture = checked("picture", picture, bool)
        invert = checked("invert", invert, bool)
        source = _source(densities, file)
        raster = read_densities(source, invert, checked("people", people, str | None))
        if "extent" not in kept and (picture or raster.picture):
            with naming(source):
                fields = as_map(raster)._asdict()
            super().__init__(densities=pack(fields.pop("values")), **fields | kept)
        elif is_packed_text(densities) and not invert:
            # Another build of zlib could pack the same values as other text.
            super().__init__(densities=densities, **kept)
        else:
            super().__init__(densities=pack(raster.values), **{"remarks": raster.notes} | kept)

    @model_validator(mode="after")
    def _fills_extent(self) -> Self:
        if self.extent:
            left, top, right, bottom = self.extent
            spans = np.array([abs(top - bottom), right - left]) / self.pixel
            shape = unpack(self.densities).shape
            if spans.min() <= 0 or not np.allclose(spans, shape, rtol=2e-3, atol=1):
                raise InputError(
                    f"extent={self.extent} does not fit {shape[1]} × {shape[0]} pixels; "
                    "make a new Landscape for other densities"
                )
        return self

    @classmethod
    def parse(cls, value: object) -> Self:
        """A landscape from itself, its keywords, an array or a file's name."""
        return super().parse(value) if isinstance(value, cls | Mapping) else cls(value)

    @property
    def size(self) -> tuple[int, int] | None:
        """The width and height that the lattice must have, or None for a map."""
        if self.extent:
            return None
        height, width = unpack(self.densities).shape
        return width, height

    @property
    def notes(self) -> list[str]:
        """The caveats about how the densities were read."""
        return list(self.remarks)

    def size_for(self, lattice: str, rows: int) -> tuple[int, int]:
        """The smallest grid with this many rows that holds a map's inhabited part.

        A landscape that is given by cell has only its own size.
        """
        return self.size or (_outline(self).columns_for(lattice, rows), rows)

    def on(self, grid: Grid) -> Array:
        """Each cell's relative density, indexed [y, x], in an array that cannot be written to."""
        if self.size is None:
            return _resampled(self, grid)
        if self.size != (grid.width, grid.height):
            raise InputError(
                f"the landscape is {self.size[0]} × {self.size[1]} but the grid is {grid}; "
                f"set size={self.size}, or give the landscape picture=True to have it scaled"
            )
        return unpack(self.densities)

    def disc(self, x: float, y: float, radius: float) -> Region:
        """Mark a disc, in the landscape's own coordinates.

        These are pixels from the top left corner of a picture, a map's own units, and cells for a
        landscape that is given by cell. In a map in degrees they are longitude and latitude.

        Args:
            x: The centre's first coordinate.
            y: Its second coordinate.
            radius: The radius, in the same units. A degree is a degree of latitude, or 111 km.

        Returns:
            A region, for an outbreak or an intervention.
        """
        x, y = checked("x", x, Real), checked("y", y, Real)
        self._check_inside(x, y)
        if self.size:
            return Disc(radius, centre=(math.floor(x), math.floor(y)))
        disc = MapDisc(centre=(x, y), radius=radius, **self._frame())
        if self.degrees and disc.radius > math.dist(self.degrees[:2], self.degrees[2:]):
            warnings.warn(
                f"radius={disc.radius:g} covers the whole map, since a degree is 111 km; "
                f"for {disc.radius:g} km, give {disc.radius / 111:.3g}",
                stacklevel=2,
            )
        return disc

    def rectangle(self, x: float, y: float, width: float, height: float) -> Region:
        """Mark a rectangle, in the same coordinates as `disc`.

        Args:
            x: Its lowest x.
            y: Its lowest y.
            width: How far it reaches along x.
            height: How far it reaches along y.

        Returns:
            A region, for an outbreak or an intervention.
        """
        if self.size:
            cells = Rectangle(x, y, width, height)
            self._check_inside(cells.x + cells.width // 2, cells.y + cells.height // 2)
            return cells
        region = MapRectangle(x=x, y=y, width=width, height=height, **self._frame())
        self._check_inside(*region.centre)
        return region

    def _frame(self) -> dict[str, Any]:
        """What a region needs to find this map on any grid."""
        middle = middle_of(self.degrees) if self.degrees else None
        return {"outline": tuple(_outline(self)), "middle": middle}

    def _check_inside(self, x: float, y: float) -> None:
        height, width = unpack(self.densities).shape
        left, top, right, bottom = self.degrees or self.extent or (0, 0, width - 1, height - 1)
        low, high = sorted((top, bottom))
        if not (left <= x <= right and low <= y <= high):
            raise InputError(
                f"the centre ({x:.10g}, {y:.10g}) lies off the landscape; give an x from "
                f"{left:.10g} to {right:.10g} and a y from {low:.10g} to {high:.10g}"
            )

    def __repr__(self) -> str:
        height, width = unpack(self.densities).shape
        return f"Landscape(<{width} × {height} {'pixels' if self.extent else 'cells'}>)"

    __str__ = __repr__


def check_same_map(landscape: Landscape | None, region: object) -> None:
    """Refuse a region from another map, since it would cover the wrong cells."""
    if not (landscape and landscape.extent and isinstance(region, OnMap)):
        return
    outline = _outline(landscape)
    if not np.allclose(region.outline, outline, rtol=0, atol=1e-6 * outline.height):
        raise InputError(
            f"{brief(region)} was marked on another map; mark it again with this landscape's "
            "disc or rectangle"
        )


def _source(densities: object, file: object) -> object:
    if (densities is None) == (file is None):
        raise InputError("a landscape takes either densities or a file; give one of the two")
    if file is None:
        return unpack(densities) if is_packed_text(densities) else densities
    if not isinstance(file, str | os.PathLike):
        raise InputError(f"file={brief(file)} is not a file name; give one, such as 'island.png'")
    return file


@lru_cache(8)
def _outline(landscape: Landscape) -> Outline:
    assert landscape.extent
    return Outline.of(unpack(landscape.densities), landscape.extent, landscape.pixel)


@lru_cache(16)
def _resampled(landscape: Landscape, grid: Grid) -> Array:
    assert landscape.extent
    grid.require_memory(bytes_per_cell=32)
    values = resample(unpack(landscape.densities), landscape.extent, landscape.pixel, grid)
    values.flags.writeable = False
    return values
