"""Regions in a map's own coordinates, as `Landscape.disc` and `Landscape.rectangle` make them."""

from typing import ClassVar

import numpy as np
from pydantic import field_validator

from mesa_sir.epidemic.grid import Array, Grid
from mesa_sir.epidemic.placement import Outline
from mesa_sir.epidemic.projection import degrees_apart, in_degrees
from mesa_sir.epidemic.regions import Region
from mesa_sir.epidemic.settings import Amount, PositiveAmount, Real


class OnMap(Region):
    """The map's `outline` is all that it takes to find the map on any grid."""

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
