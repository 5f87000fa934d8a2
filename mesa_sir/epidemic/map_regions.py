"""Regions in a map's own coordinates, as `Landscape.disc` and `Landscape.rectangle` make them."""

from typing import ClassVar

import numpy as np
from pydantic import field_validator

from mesa_sir.epidemic.grid import Array, Grid
from mesa_sir.epidemic.placement import Outline
from mesa_sir.epidemic.regions import Region
from mesa_sir.epidemic.settings import Amount, PositiveAmount, Real


class OnMap(Region):
    """The map's `outline` is all that it takes to find the map on any grid."""

    outline: tuple[Real, Real, Real, Real, Real, Real]

    @field_validator("outline")
    @classmethod
    def _has_area(cls, outline: tuple[float, ...]) -> tuple[float, ...]:
        if not Outline(*outline).height:
            raise ValueError("has no height; make the region again from its landscape")
        return outline

    def _offsets(self, grid: Grid, centre: tuple[float, float]) -> tuple[Array, Array]:
        x, y = Outline(*self.outline).centres(grid)
        return x - centre[0], y - centre[1]

    def __repr__(self) -> str:
        shown = {name: value for name, value in self.shown().items() if name != "outline"}
        values = ", ".join(f"{name}={value!r}" for name, value in shown.items())
        return f"{type(self).__name__}({values})"

    __str__ = __repr__


def _with_nearest(inside: Array, dx: Array, dy: Array) -> Array:
    """A region that is smaller than a cell still has the cell that it lies in."""
    inside.flat[np.hypot(dx, dy).argmin()] = True
    return inside


class MapDisc(OnMap):
    """The cells within `radius` of a point on a map."""

    kind: ClassVar = "map-disc"
    centre: tuple[Real, Real]
    radius: Amount

    def _covers(self, grid: Grid) -> Array:
        dx, dy = self._offsets(grid, self.centre)
        return _with_nearest(np.hypot(dx, dy) <= self.radius, dx, dy)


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
        dx, dy = self._offsets(grid, self.centre)
        inside = (abs(dx) <= self.width / 2) & (abs(dy) <= self.height / 2)
        return _with_nearest(inside, dx, dy)
