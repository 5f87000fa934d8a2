"""Pictures of a lattice or a field: people by state and heading, or a map of densities."""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from PIL import Image, ImageColor

from mesa_sir.epidemic.grid import Grid
from mesa_sir.epidemic.regions import Region
from mesa_sir.epidemic.states import BYSTANDER, FIRST_DECLARED, MOST_STATES
from mesa_sir.framework.base import EpidemicModel
from mesa_sir.model import SIRModel
from mesa_sir.support.arrays import Array
from mesa_sir.viz.pictures.canvas import Canvas, Land, canvas_for, canvas_of
from mesa_sir.viz.pictures.colours import ColourKey, Found, Palette, Values, values_of
from mesa_sir.viz.style import GREY, INK

# A slot's state is its place in a picture's table of colours. These come after the last state.
_PAPER, _BORDER, _WALL, _DASH = (FIRST_DECLARED + MOST_STATES + i for i in range(4))
_EMPTY = 0
_FIXED = {_EMPTY: "#EEEEEE", BYSTANDER: GREY, _PAPER: "#FFFFFF", _WALL: INK, _DASH: "#444444"}


class Outlines(NamedTuple):
    walls: tuple[Region, ...] = ()
    """Drawn solid."""
    regions: tuple[Region, ...] = ()
    """Drawn dashed."""


_NO_OUTLINES = Outlines()


def _colour_table(palette: Palette, border: str = "#FFFFFF") -> Array:
    """Red, green and blue for each state's number, and for the other things in a picture."""
    table = np.zeros((_DASH + 1, 3), np.uint8)
    for index, colour in (*_FIXED.items(), (_BORDER, border), *palette.colours.items()):
        table[index] = ImageColor.getrgb(colour)
    return table


@lru_cache(24)
def _outline_pixels(canvas: Canvas, outlines: Outlines) -> tuple[Array, Array]:
    """The pixels of the walls, coasts and closed edges, and of the dashes around regions."""
    grid = canvas.grid
    thickness = max(canvas.width // 300, 2)
    none = np.zeros(0, int)
    solid = [canvas.outline(region.cells(grid), None, thickness) for region in outlines.walls]
    if canvas.land:
        solid.append(canvas.outline(np.zeros(grid.shape), 1, 2))
    elif not grid.periodic:
        solid.append(canvas.outline(np.zeros(grid.shape), 1, thickness))
    around = [canvas.outline(region.cells(grid), None, 2) for region in outlines.regions]
    dashed = np.concatenate([none, *around])
    down, right = np.divmod(dashed, canvas.width)
    return np.concatenate([none, *solid]), dashed[(down // 5 + right // 5) % 2 == 0]


def _draw_outlines(pixels: Array, canvas: Canvas, outlines: Outlines, wall: int, dash: int) -> None:
    walls, dashes = _outline_pixels(canvas, outlines)
    pixels.reshape(-1)[dashes] = dash
    pixels.reshape(-1)[walls] = wall


def _border(canvas: Canvas) -> str:
    return "#CDCDCD" if canvas.shows_arrows else "#FFFFFF"


def _people_image(
    canvas: Canvas, states: Array, palette: Palette, outlines: Outlines
) -> Image.Image:
    """`states` holds each slot's state."""
    pixels = np.append(states, (_PAPER, _BORDER, _EMPTY)).astype(np.uint8).take(canvas.slots)
    _draw_outlines(pixels, canvas, outlines, _WALL, _DASH)
    image = Image.fromarray(pixels)
    image.putpalette(_colour_table(palette, _border(canvas)).tobytes())
    return image


def density_image(
    grid: Grid,
    fields: Iterable[Array],
    palette: Palette,
    width: int,
    outlines: Outlines = _NO_OUTLINES,
    land: Land | None = None,
) -> Image.Image:
    """A map in `mixed_colours`."""
    canvas = canvas_for(grid, width, land)
    table = _colour_table(palette)
    mixed, strength = mixed_colours(canvas, fields, palette)
    colours = table[_EMPTY] + (mixed - table[_EMPTY]) * strength
    return _looked_up(canvas, canvas.cells, np.vstack([colours.round(), table[_PAPER]]), outlines)


def mixed_colours(canvas: Canvas, fields: Iterable[Array], palette: Palette) -> tuple[Array, Array]:
    """For each coarse cell: the states' colours mixed, the ill more strongly; and that colour's
    strength, which is below 1 where fewer live than usual.

    `fields` has one for each state of the palette. On a landscape, only the densest place has the
    full strength, so that the towns show.
    """
    land = canvas.land
    table = _colour_table(palette)
    people = np.stack([canvas.pooled(field).ravel() for field in fields], axis=1).astype(float)
    total = people.sum(axis=1, keepdims=True)
    full = land.densest if land else total.sum() / max(np.count_nonzero(total), 1) or 1
    weights = people * [palette.emphasis(state) for state in palette.states]
    shares = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    mixed = shares @ table[list(palette.states)]
    return mixed, np.clip(total / full, 0, 1) ** (0.7 if land else 0.5)


def painted_image(
    canvas: Canvas, places: Array, colours: Array, outlines: Outlines, is_map: bool
) -> Image.Image:
    """`colours` has a row for each of the `places`, which are slots or, on a map, coarse cells."""
    empty, paper = (ImageColor.getrgb(_FIXED[index]) for index in (_EMPTY, _PAPER))
    table = np.full((canvas.coarse.cells if is_map else canvas.grid.slots, 3), empty, np.uint8)
    table[places] = colours
    table = np.vstack([table, paper, ImageColor.getrgb(_border(canvas)), empty])
    return _looked_up(canvas, canvas.cells if is_map else canvas.slots, table, outlines)


def _looked_up(canvas: Canvas, rows: Array, colours: Array, outlines: Outlines) -> Image.Image:
    """`rows` holds each pixel's row in `colours`."""
    lines = [ImageColor.getrgb(_FIXED[index]) for index in (_WALL, _DASH)]
    # Four bytes to a colour make the look-up one word for each pixel.
    padded = np.full((len(colours) + len(lines), 4), 255, np.uint8)
    padded[:, :3] = np.vstack([colours, lines])
    words = padded.view(np.uint32).ravel()
    pixels = words.take(rows)
    _draw_outlines(pixels, canvas, outlines, wall=words[-2], dash=words[-1])
    return Image.frombuffer("RGBX", pixels.shape[::-1], pixels, "raw", "RGBX", 0, 1).convert("RGB")


def outlines_of(model: EpidemicModel) -> Outlines:
    epidemic = model.epidemic
    run = model.epidemic_run
    walls = run.schedule.cordons(run.time + 1e-9)
    owners = *epidemic.local_density, *epidemic.local_contacts, *epidemic.interventions
    places = [epidemic.outbreak, epidemic.immunity, *(getattr(o, "region", None) for o in owners)]
    regions = [place for place in places if isinstance(place, Region) and place not in walls]
    return Outlines(walls, tuple(dict.fromkeys(regions)))


def states_image(model: EpidemicModel, width: int, density: bool = False) -> Image.Image:
    """People by their states, or a map if the lattice is too large or `density` is asked for."""
    grid = model.epidemic.grid
    palette = Palette.of(model.epidemic.table)
    canvas = canvas_of(model.epidemic, width)
    outlines = outlines_of(model)
    if isinstance(model, SIRModel) and canvas.shows_people and not density:
        return _people_image(canvas, model.space.states(), palette, outlines)
    fields = map(model.field, palette.states)
    return density_image(grid, fields, palette, width, outlines, canvas.land)


def as_people(fields: Array, seed: int = 0) -> Array:
    """One state for each cell, by a uniform number that stays the same (Schneckenreither 5.4)."""
    ends = fields.cumsum(axis=0)
    draws = np.random.default_rng(seed).random(fields.shape[1:]) * (ends[-1].max() or 1)
    return np.diff(draws < ends, axis=0, prepend=False).astype(float)


# People coloured by something other than their state.
# A view holds a frame's values and no colours, so a movie can choose those once it has seen them
# all.

_SCRAMBLE = np.uint32(2654435761)
"""A multiplicative hash, which orders the ids independently of people's values."""


def _blocks_of(canvas: Canvas, slots: Array) -> Array:
    """The coarse cell that each slot lies in."""
    y, x = np.divmod(slots % canvas.grid.cells, canvas.grid.width)
    return y // canvas.block * canvas.coarse.width + x // canvas.block


def _one_from_each(blocks: Array, ids: Array) -> Array:
    """A mask that picks one person in each block, and draws no random number to do so."""
    lots = ids.astype(np.uint32) * _SCRAMBLE
    highest = np.zeros(blocks.max(initial=0) + 1, np.uint32)
    np.maximum.at(highest, blocks, lots)
    return lots == highest[blocks]


def _means(blocks: Array, numbers: Array, size: int) -> Array:
    """Each block's mean; NaN where nobody has a value."""
    known = np.isfinite(numbers)
    totals = np.bincount(blocks[known], numbers[known], size)
    counts = np.bincount(blocks[known], minlength=size)
    return np.divide(totals, counts, out=np.full(size, np.nan), where=counts > 0)


class View(NamedTuple):
    canvas: Canvas
    outlines: Outlines
    found: Found
    places: Array
    """The slots that are taken or, on a map, the blocks."""
    values: Values
    """For each place, the value of one person in it."""
    means: Values | None = None
    """For each block of a map, the mean of its people's values."""

    @classmethod
    def of(cls, model: EpidemicModel, name: str, width: int, density: bool = False) -> Self:
        assert isinstance(model, SIRModel)
        if density:
            model.epidemic_run.lattice.require_places("a map", "leave out density")
        canvas = canvas_of(model.epidemic, width)
        outlines = outlines_of(model)
        slots = np.flatnonzero(model.space.states())
        ids = model.space.numbers().ravel()[slots]
        everyone = values_of(model, name)
        numbers = everyone.numbers[ids - 1].astype(float)
        if model.space.bystanders:
            numbers[np.isin(ids, list(model.space.bystanders))] = np.nan
        values = everyone._replace(numbers=numbers)
        found = Found.among(values)
        if canvas.shows_people and not density:
            return cls(canvas, outlines, found, slots.astype(np.int32), values)
        blocks = _blocks_of(canvas, slots)
        picked = _one_from_each(blocks, ids)
        places = blocks[picked]
        sample = values._replace(numbers=numbers[picked])
        means = Values(_means(blocks, numbers, canvas.coarse.cells)[places])
        return cls(canvas, outlines, found, places, sample, means)

    def colours(self, key: ColourKey) -> Array:
        """Red, green and blue for each place. The key must have learnt what was `found`."""
        return key.colours(self.means if self.means is not None and key.ends else self.values)

    def image(self, key: ColourKey) -> Image.Image:
        colours = self.colours(key)
        is_map = self.means is not None
        return painted_image(self.canvas, self.places, colours, self.outlines, is_map)

    def description(self, key: ColourKey) -> str:
        """What the colours stand for."""
        if self.means is None:
            return key.name
        block = self.canvas.block
        place = "each cell" if block == 1 else f"each {block} × {block} cells"
        return f"{key.name}, {'the mean of' if key.ends else 'for one person from'} {place}"
