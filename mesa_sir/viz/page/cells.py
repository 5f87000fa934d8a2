"""A lattice or a field as the data from which browser/lattice.vue draws it."""

from functools import lru_cache

import numpy as np

from mesa_sir.epidemic.grid import Cell, Grid
from mesa_sir.epidemic.interventions import Cordon, Introduce
from mesa_sir.epidemic.links import Links
from mesa_sir.epidemic.regions import Region, Trail
from mesa_sir.epidemic.states import BYSTANDER
from mesa_sir.framework.base import EpidemicModel
from mesa_sir.methods import method_label
from mesa_sir.model import SIRModel
from mesa_sir.support.arrays import Array
from mesa_sir.viz.page.panel import Data, as_base64
from mesa_sir.viz.pictures import graph, raster
from mesa_sir.viz.pictures.canvas import Canvas, canvas_of
from mesa_sir.viz.pictures.colours import (
    SCALE,
    STATE,
    ColourBy,
    Legend,
    Palette,
    key_for,
    legend_of,
    name_in,
    require,
)
from mesa_sir.viz.pictures.raster import View
from mesa_sir.viz.style import GREY

_WIDTH = 1200
"""The page shows single people where a picture of so many pixels would."""
_MOST_GLIDING = 4000
"""On a lattice with no more slots than this, people are seen to move from cell to cell."""
_ARROWS = {6: "→↗↖←↙↘", 4: "→↑←↓", 1: [""]}


def _hex(colours: Array) -> list[str]:
    return ["#" + bytes(colour).hex() for colour in colours.astype(np.uint8)]


def _rim(grid: Grid, inside: Array) -> list[int]:
    """The outer sides of these cells, each as its cell × 6 + its heading."""
    sides: list[int] = []
    for heading, (dx, dy) in enumerate(grid.headings):
        stays = np.roll(inside, (-dy, -dx), (0, 1)) & grid.leads_inside(dx, dy)
        sides += (np.flatnonzero(inside & ~stays) * 6 + heading).tolist()
    return sides


@lru_cache(256)
def _covered(canvas: Canvas, region: Region) -> Array:
    return canvas.pooled(region.cells(canvas.grid)) > 0


@lru_cache(256)
def _rim_of(canvas: Canvas, region: Region) -> list[int]:
    return _rim(canvas.coarse, _covered(canvas, region))


def _packed(places: Array, colours: list[str]) -> Data:
    """Each slot's place among the colours, in as few bits as will do. Place 0 is for nobody."""
    bits = next(bits for bits in (2, 4, 8) if len(colours) < 2**bits)
    per_byte = 8 // bits
    padded = np.append(places, np.zeros(-places.size % per_byte)).astype(np.uint8)
    shifted = padded.reshape(-1, per_byte) << np.arange(0, 8, bits, dtype=np.uint8)
    return {"people": as_base64(shifted.sum(axis=1, dtype=np.uint8)), "bits": bits, "of": colours}


def _legend_as_data(legend: Legend) -> Data:
    return legend._asdict() | {"scale": _hex(SCALE[::9]) if legend.ends else []}


class Cells:
    """The pictures of one model. On a large lattice, a "place" is a block of cells."""

    def __init__(self, model: EpidemicModel, density: bool = False) -> None:
        self.model = model
        self.canvas = canvas_of(model.epidemic, _WIDTH)
        self.shows_people = isinstance(model, SIRModel) and self.canvas.shows_people and not density
        self._seen: dict[int, Array] = {}
        """Who was in each slot, at the last two steps that were shown."""

    def ground(self) -> Data | None:
        """What stays the same through a run."""
        canvas = self.canvas
        grid = canvas.coarse
        return {
            "hexagons": grid.lattice == "hex",
            "width": grid.width,
            "height": grid.height,
            "periodic": grid.periodic,
            "land": as_base64(canvas.is_land) if canvas.land else None,
            "coast": _rim(grid, canvas.is_land),
        }

    def picture(self, colour_by: ColourBy | None = None) -> Data:
        """The model as it stands. A `colour_by` that it lacks is refused."""
        model = self.model
        step = self.model.epidemic_run.time
        if colour_by is None or name_in(colour_by) == STATE:
            colours, legend = self._by_state()
        else:
            colours, legend = self._by(colour_by)
        what = "a map"
        if self.shows_people:
            what = f"each person by {legend.title or 'state'} and heading"
        label = method_label(model.method, model.epidemic)
        words = {
            "title": f"{label[0].upper()}{label[1:]}: {what}",
            "alt": f"The {self.canvas.grid} cells at step {step}",
            "legend": _legend_as_data(legend),
        }
        return {"step": step} | words | colours | self._lines() | self._movement()

    def _by_state(self) -> tuple[Data, Legend]:
        model = self.model
        palette = Palette.of(self.model.epidemic.table)
        legend = Legend(entries=tuple(legend_of(model).items()))
        if not (self.shows_people and isinstance(model, SIRModel)):
            fields = map(model.field, palette.states)
            mixed, strength = raster.mixed_colours(self.canvas, fields, palette)
            colours = np.hstack([mixed, 255 * strength]).round().clip(0, 255)
            return {"map": as_base64(colours.astype(np.uint8))}, legend
        shown = {int(state): colour for state, colour in palette.colours.items()}
        shown |= {BYSTANDER: GREY} if model.space.bystanders else {}
        places = np.zeros(256, np.uint8)
        places[list(shown)] = range(1, len(shown) + 1)
        return _packed(places[model.space.states()], list(shown.values())), legend

    def _by(self, colour_by: ColourBy) -> tuple[Data, Legend]:
        require(self.model, name_in(colour_by))
        key = key_for(self.model, colour_by)
        view = View.of(self.model, key.name, _WIDTH, not self.shows_people)
        key.learn(view.found)
        colours = view.colours(key)
        legend = key.legend._replace(title=view.description(key))
        if not self.shows_people:
            blocks = np.zeros((self.canvas.coarse.cells, 4), np.uint8)
            blocks[view.places, :3] = colours
            blocks[view.places, 3] = 255
            return {"map": as_base64(blocks)}, legend
        codes = colours @ [2**16, 2**8, 1]
        _, first, which = np.unique(codes, return_index=True, return_inverse=True)
        places = np.zeros(self.canvas.grid.slots, np.uint8)
        places[view.places] = which + 1
        return _packed(places, _hex(colours[first])), legend

    def _lines(self) -> Data:
        """Walls, the outlines of regions, and the places of what is to happen in the next step."""
        canvas = self.canvas
        run = self.model.epidemic_run
        table = self.model.epidemic.table
        walls, regions = raster.outlines_of(self.model)
        regions = tuple(region for region in regions if not isinstance(region, Trail))
        coming = []
        contagious = table.total(run.counts, table.contagious)
        for _, intervention in run.schedule.due(run.time, contagious):
            if isinstance(trail := getattr(intervention, "region", None), Trail):
                kind = {Cordon: "wall", Introduce: "infect"}.get(type(intervention), "vaccinate")
                places = np.flatnonzero(_covered(canvas, trail)).tolist()
                coming.append({"tool": kind, "places": places})
        return {
            "walls": [side for wall in walls for side in _rim_of(canvas, wall)],
            "regions": [side for region in regions for side in _rim_of(canvas, region)],
            "coming": coming,
        }

    def _movement(self) -> Data:
        """For each slot, the slot that its person had a step ago; −1 if there was none."""
        model = self.model
        epidemic = self.model.epidemic
        step = self.model.epidemic_run.time
        moves_once = epidemic.moves == epidemic.substeps == 1 and epidemic.motion != "mixed"
        is_small = self.shows_people and epidemic.grid.slots <= _MOST_GLIDING
        if not (is_small and moves_once and isinstance(model, SIRModel)):
            return {}
        now = model.space.numbers().ravel()
        before = self._seen.get(step - 1)
        if before is None:
            self._seen = {step: now}
            return {}
        self._seen = {step - 1: before, step: now}
        slot_of = np.full(max(now.max(), before.max()) + 1, -1, "<i2")
        slot_of[before] = range(len(before))
        slot_of[0] = -1
        # A coast, a wall or a behaviour turns people too, but not by a collision.
        is_steered = model.behaviours or epidemic.landscape
        collides = epidemic.motion == "collide" and not is_steered
        return {"origins": as_base64(slot_of[now]), "collides": collides}

    def cell_of(self, place: int) -> Cell:
        """The cell in the middle of a place."""
        grid = self.canvas.grid
        block = self.canvas.block
        y, x = (block * each + block // 2 for each in divmod(place, self.canvas.coarse.width))
        return min(x, grid.width - 1), min(y, grid.height - 1)

    def describe(self, place: object) -> str:
        """Who is where the pointer is; nothing, if it is on no place."""
        if not (isinstance(place, int) and 0 <= place < self.canvas.coarse.cells):
            return ""
        return describe_cell(self.model, self.cell_of(place))


class Nodes(Cells):
    """The pictures of a network, on which a place is a node. A large network has no picture."""

    def __init__(self, model: SIRModel, links: Links) -> None:
        super().__init__(model)
        self._people = model.people
        self._links = links
        self._is_drawn = not graph.is_too_large(model.epidemic)

    def ground(self) -> Data | None:
        if not self._is_drawn:
            return None
        centres, radius, lines = graph.layout_of(self._links)
        places = {"centres": centres.round(4).tolist(), "lines": lines.round(4).tolist()}
        return places | {"radius": radius, "height": graph.HEIGHT}

    def picture(self, colour_by: ColourBy | None = None) -> Data:
        step = self.model.epidemic_run.time
        if not self._is_drawn:
            return {"step": step}
        picture = super().picture(colour_by)
        return picture | {
            "title": f"Network: each person by {picture['legend']['title'] or 'state'}",
            "alt": f"The network of {self._links} at step {step}",
            "hint": "Point at a node to see who it is.",
        }

    def _movement(self) -> Data:
        return {}

    def describe(self, place: object) -> str:
        if not (isinstance(place, int) and 0 <= place < len(self._links.nodes)):
            return ""
        state = int(self._people.state[place])
        words = self.model.epidemic.table.state(state).column if state else "removed"
        words += ", isolated" * bool(self._people.isolated[place])
        degree = np.diff(self._links.neighbours[0][place : place + 2]).item()
        node = self._links.nodes[place]
        return f"Node {node}: #{place + 1} {words}, {degree} neighbour{'s' * (degree != 1)}"


def cells_of(model: EpidemicModel, density: bool = False) -> Cells:
    network = model.epidemic.network
    if network and isinstance(model, SIRModel) and not density:
        return Nodes(model, network.links)
    return Cells(model, density)


def _agents_in(model: SIRModel, cell: Cell) -> list[str]:
    x, y = cell
    names = {int(state): state.column for state in model.epidemic.states}
    states = model.space.states()[:, y, x].tolist()
    numbers = model.space.numbers()[:, y, x].tolist()
    return [
        f"#{number} {names.get(state, 'other agent')} {arrow}".strip()
        for number, state, arrow in zip(numbers, states, _ARROWS[len(states)], strict=True)
        if state
    ]


def _amounts_in(model: EpidemicModel, cell: Cell) -> list[str]:
    x, y = cell
    amounts = {state.column: f"{model.field(state)[y, x]:.2f}" for state in model.epidemic.states}
    return [f"{amount} {name}" for name, amount in amounts.items() if float(amount)]


def describe_cell(model: EpidemicModel, cell: Cell) -> str:
    """Who is in a cell; for a field, how many."""
    found = _agents_in(model, cell) if isinstance(model, SIRModel) else _amounts_in(model, cell)
    return f"Cell {cell}: {', '.join(found) or 'empty'}"
