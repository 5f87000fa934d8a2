"""How a map gets square pixels, and where it then lies on a grid."""

import math
import warnings
from typing import NamedTuple, Self

import numpy as np

from mesa_sir.epidemic.grid import Grid
from mesa_sir.errors import InputError
from mesa_sir.io.rasters import LONGEST_SIDE, Extent, Raster
from mesa_sir.support.arrays import Array

# How a map gets square pixels, on which distances are true.
# A map in degrees is drawn in Lambert's azimuthal equal-area projection around its middle. The unit
# of that plane is a degree of latitude, which is 111 km.

_RADIUS = math.degrees(1)
_SPHERE = f"+proj=longlat +R={_RADIUS}"


class Map(NamedTuple):
    """Square pixels, with the first row at the top. The fields are those of `Landscape`."""

    values: Array
    extent: Extent
    pixel: float
    degrees: Extent | None
    remarks: tuple[str, ...]


def as_map(raster: Raster) -> Map:
    """The raster with square pixels and a limited size. Every place keeps its people."""
    values, notes = raster.values, raster.notes
    height, width = values.shape
    block = math.ceil(max(width, height) / LONGEST_SIDE)
    if block > 1:
        values = _block_means(values, block).astype(np.float32)
        notes += (f"The landscape's pixels were averaged in blocks of {block} × {block}.",)
    if not raster.transform:
        return Map(values, (0, 0, width, height), block, None, notes)
    across, shear_x, left, shear_y, down, top = raster.transform
    is_square = abs(across + down) <= 1e-3 * across and not (shear_x or shear_y)
    if is_square and not raster.in_degrees:
        extent = left, top, left + width * across, top + height * down
        return Map(values, extent, block * (extent[2] - left) / width, None, notes)
    return _resampled(raster._replace(values=values, notes=notes), block, width, height)


def _block_means(values: Array, block: int) -> Array:
    """The means of squares of `block` × `block` pixels, with 0 beyond the edges."""
    for axis in (0, 1):
        starts = np.arange(0, values.shape[axis], block)
        values = np.add.reduceat(values, starts, axis, dtype=float)
    return values / block**2


def _resampled(raster: Raster, block: int, width: int, height: int) -> Map:
    from rasterio import Affine, warp

    assert raster.transform
    matrix = np.reshape(raster.transform, (2, 3))
    x, y = matrix @ [[0, width, 0, width], [0, 0, height, height], [1, 1, 1, 1]]
    left, bottom, right, top = bounds = x.min(), y.min(), x.max(), y.max()
    given = Affine(*(matrix * (block, block, 1)).flat)
    across, down = math.hypot(given.a, given.d), math.hypot(given.b, given.e)
    degrees, notes = None, raster.notes
    source = plane = _plane(0, 0)  # Any plane will do for a map that is flat already.
    if raster.in_degrees:
        degrees = left, top, right, bottom
        if max(top, -bottom) > 90 + down or right - left > 360 + 2 * across:
            raise InputError(
                f"the map is said to be in degrees, but reaches ({right:g}, {top:g}); "
                "give it its true coordinate system"
            )
        source, plane = _SPHERE, _plane(*middle_of(degrees))
        across *= math.cos(math.radians(middle_of(degrees)[1]))
        whole_disc = 2 * _RADIUS * np.array([-1, -1, 1, 1])
        is_wide = right - left > 180
        bounds = whole_disc if is_wide else warp.transform_bounds(source, plane, *bounds, 101)
        left, bottom, right, top = bounds

    pixel = max(min(across, down), max(right - left, top - bottom) / LONGEST_SIDE)
    shape = np.ceil(np.array([top - bottom, right - left]) / pixel - 1e-6).astype(int)
    values = np.zeros(shape, np.float32)
    with warnings.catch_warnings(action="ignore"):
        warp.reproject(
            raster.values,
            values,
            src_transform=given,
            src_crs=source,
            src_nodata=0,
            dst_transform=Affine(pixel, 0, left, 0, -pixel, top),
            dst_crs=plane,
            resampling=warp.Resampling.sum,
        )
    values[values < 1e-9 * raster.values[raster.values > 0].min()] = 0  # This is round-off.
    extent = left, top, left + shape[1] * pixel, top - shape[0] * pixel
    if degrees:
        rows, columns = np.nonzero(values)
        notes += (_on_projection(np.hypot(left + columns * pixel, top - rows * pixel).max()),)
    return Map(values, extent, pixel, degrees, notes)


def _plane(longitude: float, latitude: float) -> str:
    return f"+proj=laea +R={_RADIUS} +lon_0={longitude} +lat_0={latitude}"


def _on_projection(reach: float) -> str:
    shortened = 1 - math.sqrt(max(1 - (reach / _RADIUS / 2) ** 2, 0))
    limit = f" Distances at its rim are up to {shortened:.0%} too short." * (shortened > 0.02)
    return f"The landscape was projected from degrees, as counts of people, not densities.{limit}"


def middle_of(degrees: Extent) -> tuple[float, float]:
    west, north, east, south = degrees
    return (west + east) / 2, (north + south) / 2


def in_degrees(x: Array, y: Array, middle: tuple[float, float]) -> tuple[Array, Array]:
    """The longitude and latitude of points on the plane around `middle`."""
    arc = 2 * np.arcsin(np.minimum(np.hypot(x, y) / (2 * _RADIUS), 1))
    bearing = np.arctan2(x, y)
    east, north, up = np.sin(arc) * np.sin(bearing), np.sin(arc) * np.cos(bearing), np.cos(arc)
    sine, cosine = math.sin(math.radians(middle[1])), math.cos(math.radians(middle[1]))
    longitude = middle[0] + np.degrees(np.arctan2(east, up * cosine - north * sine))
    return longitude, np.degrees(np.arcsin((up * sine + north * cosine).clip(-1, 1)))


def degrees_apart(longitude: Array, latitude: Array, point: tuple[float, float]) -> Array:
    """The distance to a point over the globe, in degrees of latitude."""
    east, north = np.radians(longitude - point[0]), np.radians(latitude - point[1])
    narrowing = np.cos(np.radians(latitude)) * math.cos(math.radians(point[1]))
    haversine = np.sin(north / 2) ** 2 + narrowing * np.sin(east / 2) ** 2
    return np.degrees(2 * np.arcsin(np.sqrt(haversine.clip(0, 1))))


# Where a map lies on a grid, and how its pixels are shared among the cells.
# Each cell stands for a brick around its centre, one cell wide and one row high. The bricks tile
# the plane on both lattices, so every pixel is counted exactly once.

_ROW_HEIGHT = {"hex": math.sqrt(3) / 2, "square": 1.0}
_RAGGED = {"hex": 0.5, "square": 0.0}
"""The width, in cells, that is lost because the rows' ends form a staircase."""


class Outline(NamedTuple):
    """The bounds of a map's inhabited part, in the map's own coordinates.

    The slanted bounds are those of x − north / √3, which is constant along the rhombus's sides.
    """

    left: float
    right: float
    bottom: float
    top: float
    slanted_left: float
    slanted_right: float

    @classmethod
    def of(cls, values: Array, extent: Extent, pixel: float) -> Self:
        left, top, _, bottom = extent
        north = math.copysign(1, top - bottom)
        rows = np.flatnonzero(values.any(axis=1))
        inhabited = values[rows] > 0
        starts = left + pixel * inhabited.argmax(axis=1)
        ends = left + pixel * (values.shape[1] - inhabited[:, ::-1].argmax(axis=1))
        tops = top - north * pixel * rows
        bottoms = tops - north * pixel
        slanted_left = (starts - north * tops / math.sqrt(3)).min()
        slanted_right = (ends - north * bottoms / math.sqrt(3)).max()
        bounds = starts.min(), ends.max(), bottoms[-1], tops[0], slanted_left, slanted_right
        return cls(*map(float, bounds))

    @property
    def north(self) -> float:
        """1 if y grows northwards, and −1 if it grows downwards as in a picture."""
        return math.copysign(1, self.top - self.bottom)

    @property
    def height(self) -> float:
        return abs(self.top - self.bottom)

    def sides(self, lattice: str) -> tuple[float, float]:
        if lattice == "hex":
            return self.slanted_left, self.slanted_right
        return self.left, self.right

    def columns_for(self, lattice: str, rows: int) -> int:
        """The fewest columns that hold the outline when it fills this many rows."""
        spacing = self.height / (rows * _ROW_HEIGHT[lattice])
        left, right = self.sides(lattice)
        return max(1, math.ceil((right - left) / spacing + _RAGGED[lattice] - 1e-9))

    def spacing(self, grid: Grid) -> float:
        """The least distance between neighbours, in map units, at which the outline fits."""
        left, right = self.sides(grid.lattice)
        across = (right - left) / (grid.width - _RAGGED[grid.lattice])
        return max(across, self.height / (grid.height * _ROW_HEIGHT[grid.lattice]))

    def centres(self, grid: Grid) -> tuple[Array, Array]:
        """Every cell's x and y on the map, as arrays that broadcast to the grid's shape."""
        middle_y = (self.bottom + self.top) / 2
        middle_x = sum(self.sides(grid.lattice)) / 2
        if grid.lattice == "hex":
            middle_x += self.north * middle_y / math.sqrt(3)
        x, y = grid.coordinates()
        right, up = grid.plane(x - (grid.width - 1) / 2, y - (grid.height - 1) / 2)
        spacing = self.spacing(grid)
        return middle_x + spacing * right, middle_y + self.north * spacing * up


def resample(values: Array, extent: Extent, pixel: float, grid: Grid) -> Array:
    """The map's mean over each cell, indexed [y, x]."""
    outline = Outline.of(values, extent, pixel)
    x, y = outline.centres(grid)
    left, top = extent[:2]
    # From here on, lengths are in pixels from the map's top left corner.
    width = outline.spacing(grid) / pixel
    height = width * _ROW_HEIGHT[grid.lattice]
    first_row_top = outline.north * (top - y[-1, 0]) / pixel - height / 2
    row_lefts = (np.broadcast_to(x, grid.shape)[:, 0] - left) / pixel - width / 2

    bands = _sums_between(values, first_row_top + height * np.arange(grid.height + 1))[::-1]
    edges = width * np.arange(grid.width + 1)
    sums = [
        _sums_between(band, start + edges) for band, start in zip(bands, row_lefts, strict=True)
    ]
    return np.array(sums) / (width * height)


def _sums_between(values: Array, edges: Array) -> Array:
    """Sums along the first axis, in which a pixel that an edge cuts counts in part."""
    edges = edges.round(6).clip(0, len(values))  # Round-off must not populate empty cells.
    pixels = np.minimum(edges.astype(int), len(values) - 1)
    parts = (edges - pixels).reshape(-1, *[1] * (values.ndim - 1))
    before = np.insert(values.cumsum(axis=0), 0, 0, axis=0)
    return np.diff(before[pixels] + parts * values[pixels], axis=0)
