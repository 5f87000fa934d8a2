"""Pictures of a lattice or a field: people by state and heading, or a map of densities."""

import io
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from PIL import Image, ImageColor

from mesa_sir.epidemic.disease import State
from mesa_sir.epidemic.grid import Array, Grid
from mesa_sir.epidemic.regions import Region
from mesa_sir.errors import InputError, brief
from mesa_sir.lattice.words import STATE
from mesa_sir.viz.pictures.canvas import Canvas, canvas_for
from mesa_sir.viz.style import COLOURS, GREY, INK

# A slot's state indexes the palette: 0 is empty and 5 an agent that is no person.
_PAPER, _BORDER, _FLOOR, _WALL, _DASH = range(6, 11)
_NAMED = ["#F4F4F4", *COLOURS.values(), GREY, "#FFFFFF", "#FFFFFF", "#F4F4F4", INK, "#444444"]
_BASIC = np.array([ImageColor.getrgb(colour) for colour in _NAMED], np.uint8)
_LINED = _BASIC.copy()
_LINED[_BORDER] = 205
_EMPHASIS = np.array([1, 4, 1, 2])
"""Each state's weight in a mixed colour. A front is seldom more than a fifth infected."""


@lru_cache(24)
def _lines(canvas: Canvas, walls: tuple[Region, ...], regions: tuple[Region, ...]) -> Any:
    """The pixels of the walls and closed edges, and of the dashes around regions."""
    grid, thick = canvas.grid, max(canvas.width // 300, 2)
    solid = [canvas.outline(region.cells(grid), None, thick) for region in walls]
    if not grid.periodic:
        solid.append(canvas.outline(np.zeros(grid.shape), 1, thick))
    dashed = [canvas.outline(region.cells(grid), None, 2) for region in regions]
    solid_pixels, pixels = (np.concatenate([np.zeros(0, int), *each]) for each in (solid, dashed))
    return solid_pixels, pixels[(pixels // canvas.width // 5 + pixels % canvas.width // 5) % 2 == 0]


def _paint(canvas: Canvas, values: Array, lookup: Array, inks: Any, marks: Any) -> Array:
    pixels = values.take(lookup)
    walls, dashes = _lines(canvas, *marks)
    pixels.reshape(-1)[dashes], pixels.reshape(-1)[walls] = inks
    return pixels


def _people(canvas: Canvas, words: Array, marks: Any) -> Image.Image:
    values = np.append(words & STATE, (_PAPER, _BORDER, _FLOOR)).astype(np.uint8)
    image = Image.fromarray(_paint(canvas, values, canvas.slots, (_DASH, _WALL), marks))
    image.putpalette((_LINED if canvas.scale >= 26 else _BASIC).tobytes())
    return image


def density_image(
    grid: Grid, fields: Sequence[Array], width: int, marks: Any = ((), ())
) -> Image.Image:
    """The states' colours mixed, the ill more strongly, and paler where fewer live than usual."""
    canvas = canvas_for(grid, width)
    people = np.stack([canvas.pooled(field).ravel() for field in fields], axis=1).astype(float)
    total = people.sum(axis=1, keepdims=True)
    usual = total.sum() / max(np.count_nonzero(total), 1) or 1
    people *= _EMPHASIS[: len(fields)]
    shares = people / np.maximum(people.sum(axis=1, keepdims=True), 1e-300)
    colours = shares @ _BASIC[1 : 1 + len(fields)]
    colours = _BASIC[0] + (colours - _BASIC[0]) * np.sqrt(np.minimum(total / usual, 1))
    # Four bytes to a colour make the look-up one word for each pixel.
    table = np.full((len(colours) + 3, 4), 255, np.uint8)
    table[:, :3] = np.vstack([colours.round(), _BASIC[[_PAPER, _DASH, _WALL]]])
    words = table.view(np.uint32).ravel()
    pixels = _paint(canvas, words, canvas.cells, words[-2:], marks)
    return Image.frombuffer("RGBX", pixels.shape[::-1], pixels, "raw", "RGBX", 0, 1).convert("RGB")


def _marks(model: Any) -> tuple[tuple[Region, ...], tuple[Region, ...]]:
    epidemic, schedule = model.epidemic, model._schedule
    walls = schedule.cordons(model._run.time + 1e-9)
    owners = *epidemic.local_density, *epidemic.local_contacts, *epidemic.interventions
    places = [epidemic.outbreak, epidemic.immunity, *(getattr(o, "region", None) for o in owners)]
    return walls, tuple({p: None for p in places if isinstance(p, Region) and p not in walls})


def draw(model: Any, width: int = 1200, density: bool = False) -> Image.Image:
    """A spatial model as it stands. Each person is a wedge or arrow on the side of the cell that
    they head for, unless the lattice is too large for that or `density` is asked for."""
    if not hasattr(model, "epidemic"):
        raise InputError(f"{brief(model)} is not one of mesa_sir's models")
    grid, lattice = model.epidemic.grid, getattr(model._run, "lattice", None)
    if lattice and not density and (canvas := canvas_for(grid, width)).shows_people:
        return _people(canvas, lattice.flat, _marks(model))
    field = lattice.count_in_cells if lattice else model.field
    return density_image(grid, [field(s) for s in model.epidemic.states], width, _marks(model))


def as_people(fields: Array, seed: int = 0) -> Array:
    """One state for each cell, by a uniform number that stays the same (Schneckenreither 5.4)."""
    ends = fields.cumsum(axis=0)
    draws = np.random.default_rng(seed).random(fields.shape[1:]) * (ends[-1].max() or 1)
    return np.diff(draws < ends, axis=0, prepend=False).astype(float)


def encode(image: Image.Image) -> bytes:
    buffer = io.BytesIO()
    image.save(buffer, "png", compress_level=1)
    return buffer.getvalue()


def legend_of(states: Sequence[State]) -> list[tuple[str, str]]:
    return [(state.column, COLOURS[state]) for state in states]
