"""The arrays that hold everyone, and every way of changing them that keeps them consistent."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from mesa_sir.compiled import in_parts
from mesa_sir.epidemic.disease import State
from mesa_sir.epidemic.grid import Array, Cell, Grid
from mesa_sir.errors import InputError, brief
from mesa_sir.lattice import rules, seating
from mesa_sir.lattice.collisions import CollisionRule, turns_for
from mesa_sir.lattice.columns import NOBODY, Columns
from mesa_sir.lattice.words import (
    MOST_PEOPLE,
    MOST_SLOTS,
    NUMBER_SHIFT,
    SLOT_SHIFT,
    STATE,
    SUSCEPTIBLE,
)

_AT_REST = np.zeros((0, 2), np.int64)
_NO_WALLS = np.zeros(0, np.int64)
_NO_DISEASE = np.zeros(rules.RISK + 6, np.uint32)
_MEMBERS = np.array([None, *State, None], object)  # by number, from empty to bystander


class Lattice:
    """People are known by their numbers, which count from 1 and are never reused."""

    def __init__(self, grid: Grid, motion: str, rule: CollisionRule | None, seed: int) -> None:
        grid.require_memory(8 * grid.channels + 8)
        if grid.slots > MOST_SLOTS:
            raise InputError(
                f"a grid of {grid} cells has more than the {MOST_SLOTS:,} slots that a lattice "
                "can address; use more contacts, fewer people or a smaller size"
            )
        if rule is not None and motion != "collide":
            raise InputError(f"a collision_rule has no meaning for motion={motion!r}")
        self.grid, self.motion, self.seed = grid, motion, seed
        self.words = np.zeros((grid.channels, grid.cells), np.uint32)
        self.columns = Columns()
        self.counts = [0] * (STATE + 1)
        """How many are in each state, on the lattice or off it."""
        self.states: list[State | None] = []
        """What `list_states` gave, for as long as it holds; otherwise empty."""
        self.isolated = 0
        self.collisions = 0
        self._turns = rule.turns(grid.channels) if rule else turns_for(motion, grid.channels)
        self._headings = np.array(grid.headings, np.int64)
        self.set_zones(None)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("index", "spare")}

    @property
    def flat(self) -> Array:
        return self.words.reshape(-1)

    @property
    def ward(self) -> Array:
        return self.columns.get("_ward", 0, np.uint32)

    @property
    def free_slots(self) -> int:
        return self.grid.slots - sum(self.counts[1:]) + self.isolated

    @cached_property
    def spare(self) -> Array:
        """Where people stream to; between movements, scratch space."""
        return np.empty_like(self.words)

    @cached_property
    def index(self) -> memoryview:
        """Each number's slot and state. A memoryview gives single entries fastest."""
        index = self.columns.get("_index", 0, np.uint32)
        seating.locate(self.flat, self.columns.if_made("_ward", np.uint32), index)
        return index.data

    def list_states(self) -> list[State | None]:
        """Each number's `State`. Agents read theirs from a list in half the time of the index."""
        self.states = _MEMBERS.take(np.asarray(self.index) & STATE).tolist()
        return self.states

    def changed(self) -> None:
        """Say that `words` or the ward changed behind the index's back."""
        vars(self).pop("index", None)
        self.states = []

    def _arrays(self) -> tuple[Array, Array, Array]:
        return self.flat, self.ward, np.asarray(self.index)

    # Moving

    def set_zones(self, zones: Array | None) -> None:
        """Put walls between cells whose labels differ, and along closed edges."""
        self.zones = NOBODY[np.int32] if zones is None else zones.ravel()
        self._walls = _NO_WALLS
        if zones is not None or not self.grid.periodic:
            walls = [
                np.flatnonzero(~self.grid.open_links(dx, dy, zones)) * 8 + channel
                for channel, (dx, dy) in enumerate(self.grid.headings)
            ]
            self._walls = np.sort(np.concatenate(walls))

    def advance(
        self, stream: bool, collide: bool, disease: Array = _NO_DISEASE, step: int = 0
    ) -> list[rules.Exits]:
        """In one pass: stream, collide, and, if `step` is not 0, infect cellmates and recover."""
        if self.motion in ("mixed", "none"):
            if stream and self.motion == "mixed":
                self.collisions += 1
                rules.mix(self.flat, self.seed, self.collisions)
            stream = collide = False
        source = self.words
        if stream:
            self.words, self.spare = self.spare, source
        self.collisions += collide
        self.changed()
        motion = self._headings if stream else _AT_REST, self._walls, *self._turns
        keys = self.seed, self.collisions * collide, step
        arguments = source, self.words, self.grid.width, *motion, disease, *keys
        return in_parts(rules.advance, source.shape[1], source.size, *arguments)

    # Looking

    def slot(self, pos: Any, heading: Any = 0) -> int:
        """The slot at a cell (x, y) and heading, which are checked."""
        grid = self.grid
        pair = isinstance(pos, tuple | list | np.ndarray) and len(pos) == 2
        if not (pair and all(isinstance(value, int | np.integer) for value in pos)):
            raise InputError(f"pos={brief(pos)}: must be two whole numbers, (x, y)")
        if not (isinstance(heading, int | np.integer) and 0 <= heading < grid.channels):
            raise InputError(f"heading={brief(heading)}: must be from 0 to {grid.channels - 1}")
        x, y = map(int, pos)
        if not (grid.periodic or (0 <= x < grid.width and 0 <= y < grid.height)):
            raise InputError(f"pos=({x}, {y}) lies outside the {grid} grid")
        return int(heading) * grid.cells + y % grid.height * grid.width + x % grid.width

    def free_slot(self, pos: Any, heading: Any, mover: int = 0) -> int:
        """As `slot`, for one that nobody but `mover` holds. With no heading, the first such."""
        for channel in range(self.grid.channels) if heading is None else [heading]:
            slot = self.slot(pos, channel)
            if self.flat[slot] >> NUMBER_SHIFT in (0, mover):
                return slot
        where = "every slot" if heading is None else f"the slot with heading {heading}"
        raise InputError(f"{where} of cell {tuple(map(int, pos))} is taken")

    def where(self, number: int) -> tuple[Cell, int] | tuple[None, None]:
        """Somebody's cell and heading, if they are on the lattice."""
        entry = self.index[number]
        if not entry & STATE or (self.isolated and self.ward[number]):
            return None, None
        heading, cell = divmod(entry >> SLOT_SHIFT, self.grid.cells)
        return divmod(cell, self.grid.width)[::-1], heading

    def numbers_in(self, pos: Any) -> list[int]:
        return [word >> NUMBER_SHIFT for word in self.words[:, self.slot(pos)].tolist() if word]

    def count_in_cells(self, state: int) -> Array:
        counts = np.zeros(self.grid.shape, np.uint8)
        seating.count_in_cells(self.flat, int(state), counts.reshape(-1))
        return counts

    # Changing people

    def populate(self, districts: Array, people: Array) -> None:
        population = int(people.sum())
        self._issue(population, SUSCEPTIBLE)
        stride = round(population * 0.618034)
        while math.gcd(stride, population) > 1:
            stride += 1
        seating.populate(self.flat, districts.ravel(), people, stride, self.seed)

    def _issue(self, count: int, state: int) -> None:
        if self.columns.people + count > MOST_PEOPLE:
            raise InputError(f"{count:,} people: a lattice can number only {MOST_PEOPLE:,}")
        self.columns.extend(count)
        self.counts[state] += count

    def create(self, count: int, state: int) -> Array:
        """New people, who wait in the ward with random homes. State 0 only sets numbers aside."""
        self._issue(count, state)
        numbers = np.arange(count) + (self.columns.people + 1 - count)
        index = self.columns.get("_index", 0, np.uint32)
        if state:
            self.ward[numbers] = numbers << NUMBER_SHIFT | state
            self.isolated += count
            homes = np.random.default_rng([self.seed, len(index)]).integers(
                0, self.grid.slots, count
            )
            index[numbers] = homes << SLOT_SHIFT | state
        if "index" in vars(self):
            self.index = index.data
        if self.states:
            self.states += [_MEMBERS[state]] * count
        return numbers

    def set_state(self, numbers: Array, state: int) -> Array:
        """Returns the states that they had. State 0 removes people."""
        flat, ward, index = self._arrays()
        if not state:
            self.isolated -= int(np.count_nonzero(ward[np.unique(numbers)]))
        before = np.empty(len(numbers), np.uint8)
        seating.restate(flat, ward, index, numbers, int(state), before)
        for old, count in enumerate(np.bincount(before)[1:].tolist(), 1):
            self.counts[old] -= count
            self.counts[state] += count
        for number in numbers[before > 0].tolist() if self.states else ():
            self.states[number] = _MEMBERS[state]
        return before

    def isolate(self, numbers: Array) -> None:
        self.isolated += seating.lift(*self._arrays(), numbers)

    def release(self, numbers: Array) -> Array:
        """Back to the nearest free slot. Returns who found none, and so is still isolated."""
        grid, radius, seeking = self.grid, 2, numbers
        while len(seeking) and self.free_slots and radius < 2 * (grid.width + grid.height):
            domain = grid.width, grid.height, grid.periodic, self.zones
            offsets = grid.offsets_within(radius)[0]
            self.isolated -= seating.seat_nearby(*self._arrays(), seeking, *domain, offsets)
            seeking, radius = seeking[self.ward[seeking] > 0], radius * 2
            if len(seeking) and len(self.zones):  # nobody searches a walled zone that is full
                room = np.bincount(self.zones, self.count_in_cells(0).ravel())
                homes = (np.asarray(self.index)[seeking] >> SLOT_SHIFT) % grid.cells
                seeking = seeking[room[self.zones[homes]] > 0]
        return numbers[self.ward[numbers] > 0]

    def scatter(self, numbers: Array) -> None:
        """From the ward into random free slots, of which there must be enough."""
        seating.seat_anywhere(*self._arrays(), numbers, self.seed)
        self.isolated -= len(numbers)

    def put(self, number: int, slot: int) -> None:
        """From wherever somebody is into a free slot."""
        self.isolate(np.array([number]))
        flat, ward, index = self._arrays()
        flat[slot], ward[number] = ward[number], 0
        index[number] = slot << SLOT_SHIFT | int(flat[slot]) & STATE
        self.isolated -= 1
        if "_reasons" in self.columns:
            self.columns.arrays["_reasons"][number] = 0

    def turn(self, numbers: Array, headings: Any) -> Array:
        """Returns who could turn."""
        wanted = np.asarray(headings)
        if wanted.dtype.kind not in "iu" or wanted.shape not in ((), numbers.shape):
            raise InputError(f"heading={brief(headings)}: give one whole number, or one each")
        wanted = np.full(len(numbers), wanted, np.int64) % self.grid.channels
        turned = np.zeros(len(numbers), bool)
        seating.turn(*self._arrays(), numbers, wanted, self.grid.cells, turned)
        return turned
