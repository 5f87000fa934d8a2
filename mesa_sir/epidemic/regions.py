"""Parts of the domain, for outbreaks, immunity, density, contacts and interventions."""

from abc import abstractmethod
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator

from mesa_sir.epidemic.grid import Grid
from mesa_sir.errors import InputError, brief
from mesa_sir.support.arrays import Array
from mesa_sir.support.settings import Amount, Count, PositiveCount, Real, Settings, about, one_of

Side = Literal["left", "right", "bottom", "top"]


class Region(Settings):
    """A set of cells."""

    @abstractmethod
    def _covers(self, grid: Grid) -> Array: ...

    def cells(self, grid: Grid) -> Array:
        """Find the region's cells on a lattice.

        Args:
            grid: The lattice's shape, such as `epidemic.grid`.

        Returns:
            An array indexed [y, x] that is true inside the region.
        """
        inside = np.broadcast_to(self._covers(grid), grid.shape).copy()
        if not inside.any():
            raise InputError(f"{brief(self)} covers no cell of the {grid} grid")
        return inside

    @classmethod
    def parse(cls, value: object) -> Self:
        return super().parse(Mask(value) if isinstance(value, np.ndarray | list) else value)


class _Round(Region):
    centre: tuple[Real, Real] | None = about(
        None, "A cell (x, y). The default is the middle of the lattice."
    )

    def _distances(self, grid: Grid) -> Array:
        x, y = self.centre or grid.centre
        if not (0 <= x < grid.width and 0 <= y < grid.height):
            raise InputError(
                f"centre={self.centre} lies outside the {grid} grid; give a cell, or mark a map's "
                'own place with landscape.disc, which is on = "landscape" in a scenario file'
            )
        return grid.distance_from((x, y))


class Disc(_Round):
    """The cells within a distance of a centre."""

    kind: ClassVar = "disc"
    _positional: ClassVar = ("radius",)
    radius: Amount = about(..., "The distance. Neighbouring cells are 1 apart.")

    def _covers(self, grid: Grid) -> Array:
        return self._distances(grid) <= self.radius


class Ring(_Round):
    """The cells further than `inner` from `centre` and no further than `outer`."""

    kind: ClassVar = "ring"
    _positional: ClassVar = ("inner", "outer")
    inner: Amount = about(..., "The radius of the hole.")
    outer: Amount = about(..., "The radius of the outer edge.")

    @model_validator(mode="after")
    def _has_width(self) -> Self:
        if self.outer <= self.inner:
            raise InputError(f"outer={self.outer:g} must be larger than inner={self.inner:g}")
        return self

    def _covers(self, grid: Grid) -> Array:
        distance = self._distances(grid)
        return (distance > self.inner) & (distance <= self.outer)


class Rectangle(Region):
    """`width` × `height` cells from the corner (x, y): a parallelogram on the hexagonal grid."""

    kind: ClassVar = "rectangle"
    _positional: ClassVar = ("x", "y", "width", "height")
    x: Count = about(..., "The first column.")
    y: Count = about(..., "The first row.")
    width: PositiveCount = about(..., "The number of columns.")
    height: PositiveCount = about(..., "The number of rows.")

    def _covers(self, grid: Grid) -> Array:
        x, y = grid.coordinates()
        across = (x >= self.x) & (x < self.x + self.width)
        return across & (y >= self.y) & (y < self.y + self.height)


class Half(Region):
    """The left, right, bottom or top half of the domain."""

    kind: ClassVar = "half"
    _positional: ClassVar = ("side",)
    side: Annotated[Side, one_of(Side)] = about("left", "left, right, bottom or top.")

    def _covers(self, grid: Grid) -> Array:
        x, y = grid.coordinates()
        left = x < grid.width // 2
        bottom = y < grid.height // 2
        return {"left": left, "right": ~left, "bottom": bottom, "top": ~bottom}[self.side]


class Trail(Region):
    """The cells within `radius` of any cell (x, y) in `path`."""

    kind: ClassVar = "trail"
    _positional: ClassVar = ("path", "radius")
    path: Annotated[tuple[tuple[Count, Count], ...], Field(min_length=1, max_length=10_000)] = (
        about(..., "The cells (x, y).")
    )
    radius: Annotated[Amount, Field(le=100)] = about(0.0, "The distance from the path, in cells.")

    def _covers(self, grid: Grid) -> Array:
        inside = np.zeros(grid.shape, bool)
        brush = grid.offsets_within(self.radius)[0]
        sides = grid.width, grid.height
        for cell in self.path:
            if cell[0] >= grid.width or cell[1] >= grid.height:
                raise InputError(f"the path's cell {cell} lies outside the {grid} grid")
            painted = brush + cell
            if not grid.periodic:
                painted = painted[((painted >= 0) & (painted < sides)).all(axis=1)]
            x, y = (painted % sides).T
            inside[y, x] = True
        return inside


class Mask(Region):
    """The true cells of an array indexed [y, x], kept as one string of 0 and 1 per row."""

    kind: ClassVar = "mask"
    _positional: ClassVar = ("rows",)
    rows: tuple[str, ...] = about(..., "An array of 0 and 1, with the lattice's size.")

    @field_validator("rows", mode="before")
    @classmethod
    def _as_text(cls, rows: object) -> tuple[str, ...]:
        if not isinstance(rows, list | tuple | np.ndarray) or len(rows) == 0:
            raise ValueError("must be a two-dimensional array of 0 and 1")
        if not all(isinstance(row, str) for row in rows):
            cells = np.asarray(rows)
            if cells.ndim != 2 or not np.isin(cells, (0, 1)).all():
                raise ValueError("must be a two-dimensional array of 0 and 1")
            rows = [(row.astype(np.uint8) + ord("0")).tobytes().decode() for row in cells]
        if len({len(row) for row in rows}) > 1 or any(row.strip("01") for row in rows):
            raise ValueError("must be rows of equal length that hold only 0 and 1")
        return tuple(rows)

    def _covers(self, grid: Grid) -> Array:
        size = len(self.rows[0]), len(self.rows)
        if size != (grid.width, grid.height):
            raise InputError(
                f"the mask is {size[0]} × {size[1]} but the grid is {grid}; set size={size}"
            )
        return np.frombuffer("".join(self.rows).encode(), np.uint8).reshape(grid.shape) == ord("1")


AnyRegion = Annotated[Region, BeforeValidator(Region.parse)]


class Local(Settings):
    """A value that holds in one region, for `local_density` or `local_contacts`."""

    _positional: ClassVar = ("region", "value")
    region: AnyRegion = about(..., "Where it holds.")
    value: Amount = about(..., "The relative density there, or the number of contacts.")


def paint(grid: Grid, elsewhere: float, patches: tuple[Local, ...]) -> Array:
    """A value for each cell; where regions overlap, the later one holds."""
    values = np.full(grid.shape, float(elsewhere))
    for patch in patches:
        values[patch.region.cells(grid)] = patch.value
    return values
