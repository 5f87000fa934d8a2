"""The arrays that hold everyone, and every way of changing them that keeps them consistent."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from mesa_sir.epidemic.grid import Cell, Grid
from mesa_sir.epidemic.keywords import needs_places
from mesa_sir.epidemic.network import Network
from mesa_sir.epidemic.states import BYSTANDER, AnyState
from mesa_sir.errors import InputError, brief
from mesa_sir.lattice import placing
from mesa_sir.lattice.placing import ENTERED, IN_ORDER, MOST_SLOTS, PRESENT, as_bits, shift_for
from mesa_sir.support.arrays import Array


class Numbering:
    """How many numbers have been given out. They count from 1, and are never reused."""

    def __init__(self) -> None:
        self.people = 0


class Column:
    """An array indexed by a person's number, made when it is first needed. Entry 0 is unused."""

    def __init__(self, numbering: Numbering, fill: object, dtype: DTypeLike | None) -> None:
        self.numbering = numbering
        self.fill = fill
        self.made = False
        self._array: Array = np.empty(0, np.asarray(fill).dtype if dtype is None else dtype)
        self.entries: Any = []
        """The cached result of `one_by_one`, or empty."""

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"entries": []}

    def one_by_one(self) -> Any:
        """The values as a memoryview, which reads and writes single entries fastest."""
        self.entries = self.values.data
        return self.entries

    @property
    def values(self) -> Array:
        length = self.numbering.people + 1
        if (known := len(self._array)) < length:
            room = max(length, known * 3 // 2)
            if known:
                self._array = np.append(self._array, np.full(room - known, self.fill, self.dtype))
            else:
                self._array = np.full(room, self.fill, self.dtype)
            self.made = True
            self.entries = []
        return self._array[:length]

    def make(self) -> None:
        self.values  # noqa: B018

    @property
    def dtype(self) -> np.dtype:
        return self._array.dtype

    @property
    def if_made(self) -> Array:
        """The values or, if they were never needed, an empty array, which kernels skip."""
        return self.values if self.made else self._array

    def clear(self) -> None:
        self._array = np.zeros(0, self.dtype)
        self.made = False
        self.entries = []

    def load(self, values: Array) -> None:
        """Take the values of a checkpoint. Kernels trust arrays, so they are checked."""
        if values.shape != (self.numbering.people + 1,) or values.dtype != self.dtype:
            raise ValueError("a column has the wrong length or type")
        self._array = values
        self.made = True
        self.entries = []


NO_ZONES = np.zeros(0, np.int32)
NEAREST = 2
"""The distance within which somebody who returns looks for a free slot first."""
EVEN = np.zeros(0)
"""In place of a landscape's occupancy."""
EVERYBODY = np.zeros(0, bool)
"""In place of a mask by number."""
_LOOKED_UP = "states", "slots"
"""The cached arrays that are computed from the words, and expire when people move or change."""


class Lattice:
    """The slots and the people, who are identified by number. `kinds` are the possible states."""

    def __init__(
        self,
        grid: Grid,
        kinds: Iterable[AnyState],
        groups: int,
        seed: int,
        occupancy: Array = EVEN,
        network: Network | None = None,
    ) -> None:
        grid.require_memory(8 * grid.channels + 8)
        if grid.slots > MOST_SLOTS:
            raise InputError(
                f"a grid of {grid} cells has more than the {MOST_SLOTS:,} slots that a lattice "
                "can address; use more contacts, fewer people or a smaller size"
            )
        self.grid = grid
        self.network = network
        """On a network, slot i is node i, and belongs to the person numbered i + 1."""
        self.cells = grid.cells
        self.seed = seed
        self.kinds = tuple(kinds)
        size = max(*self.kinds, BYSTANDER) + 1
        self.shift = shift_for(size)
        self.mask = (1 << self.shift) - 1
        self.words = np.zeros((grid.channels, grid.cells), np.uint32)
        self.tally = np.zeros((2, groups, size), np.int64)
        """The `counts`, and then the entries into each state since formulas last read a row."""
        self.zones = NO_ZONES
        """For each cell a label, if there are walls: they stand where labels differ."""
        self.occupancy = occupancy.ravel()
        """On a landscape, the share of each cell's slots that is to be taken; otherwise empty."""
        self.habitable = grid.slots - grid.channels * int(np.sum(self.occupancy == 0))
        """The slots that people can be in."""
        self.numbering = Numbering()
        self.absent = Column(self.numbering, 0, np.uint32)
        """The words of those who are off the lattice."""
        self.absent_count = 0
        self.last_slots = Column(self.numbering, 0, np.uint32)
        """For people off the lattice, the slot that they left. For the others, use `slots`."""
        self.group = Column(self.numbering, 0, np.uint8)
        self.state_list: list[AnyState | None] = []
        """The cached result of `list_states`, or empty."""
        self.slot_view: Any = None
        """The cached result of `view_slots`. While it is set, `word_view` is a view of the
        words."""
        self.word_view: Any = None
        self.occupants: dict[int, list[Any]] = {}
        """A cache of the agents in each cell, which is cleared when people move."""
        self._by_number = np.full(size, None, object)
        for kind in self.kinds:
            self._by_number[kind] = kind
        self._slots_were_used = False

    def __getstate__(self) -> dict[str, Any]:
        kept = {name: value for name, value in vars(self).items() if name not in _LOOKED_UP}
        return kept | {"occupants": {}, "slot_view": None, "word_view": None}

    @property
    def counts(self) -> Array:
        """How many of each group are in each state, on the lattice or off it."""
        return self.tally[PRESENT]

    @property
    def flat(self) -> Array:
        return self.words.reshape(-1)

    @property
    def free_slots(self) -> int:
        return self.habitable - int(self.counts[:, 1:].sum()) + self.absent_count

    def require_places(self, what: str, remedy: str = "use the node and its contacts") -> None:
        if self.network:
            raise needs_places(what, remedy)

    def require_room(self) -> None:
        if self.network:
            raise InputError(
                "nobody can be added to a network, whose nodes are all taken; give it spare nodes, "
                "whose people start isolated or in a state that is away"
            )

    # Reading

    @cached_property
    def states(self) -> Array:
        """Each number's state; 0 for those who have been removed."""
        return self._locate(self._slots_were_used)

    @cached_property
    def slots(self) -> Array:
        """Each number's slot, or the one that they left."""
        self._slots_were_used = True  # so from now on, one pass finds both states and slots
        self.states = self._locate(with_slots=True)
        return self.last_slots.values

    def view_slots(self) -> Any:
        """`slots` as a memoryview, which reads and writes single entries fastest."""
        self.require_places("a person's pos, heading, cellmates or neighbors")
        self.word_view = self.flat.data
        self.slot_view = self.slots.data
        return self.slot_view

    def _locate(self, with_slots: bool) -> Array:
        states = np.zeros(self.numbering.people + 1, np.uint8)
        slots = self.last_slots.values if with_slots else np.zeros(0, np.uint32)
        placing.locate(self.flat, self.shift, self.absent.if_made, states, slots)
        if with_slots:
            self.slots = slots
        return states

    def list_states(self) -> list[AnyState | None]:
        """Each person's state as an object, in a list, which agents read fastest."""
        self.state_list = self._by_number.take(self.states).tolist()
        return self.state_list

    def changed(self) -> None:
        """Call this after changing `words` or `absent` from outside."""
        known = vars(self)
        if "states" in known:
            for name in _LOOKED_UP:
                known.pop(name, None)
        self.state_list = []
        self.slot_view = self.word_view = None
        self.occupants = {}

    def rearranged(self) -> None:
        """Call this after moving some people and updating `slots`."""
        self.occupants = {}

    def slot(self, pos: Any, heading: Any = 0) -> int:
        """The slot at a cell (x, y) and heading, which are checked."""
        self.require_places("a cell")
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

    def free_slot(self, pos: Cell, heading: int | None, mover: int = 0) -> int:
        """Like `slot`, but it must be free or held by `mover`. No heading means the first free
        one."""
        if len(self.occupancy) and not self.occupancy[self.slot(pos)]:
            raise InputError(f"cell {tuple(map(int, pos))} has density 0, so nobody can be there")
        for channel in range(self.grid.channels) if heading is None else [heading]:
            slot = self.slot(pos, channel)
            if self.flat[slot] >> self.shift in (0, mover):
                return slot
        where = "every slot" if heading is None else f"the slot with heading {heading}"
        raise InputError(f"{where} of cell {tuple(map(int, pos))} is taken")

    def where(self, number: int) -> tuple[Cell, int] | tuple[None, None]:
        """Somebody's cell and heading, if they are on the lattice."""
        slot = (self.slot_view or self.view_slots())[number]
        if self.word_view[slot] >> self.shift != number:
            return None, None
        heading, cell = divmod(slot, self.grid.cells)
        y, x = divmod(cell, self.grid.width)
        return (x, y), heading

    def numbers_in(self, cell: int) -> list[int]:
        return [word >> self.shift for word in self.words[:, cell].tolist() if word]

    def contacts_of(self, number: int) -> list[int]:
        """The numbers of the neighbours whom somebody on a network can meet now."""
        assert self.network
        first, targets = self.network.links.neighbours
        words = self.words[0]
        met = (
            words[targets[first[number - 1] : first[number]]].tolist() if words[number - 1] else []
        )
        return [word >> self.shift for word in met if word]

    def count_in_cells(self, *states: int, among: Array = EVERYBODY) -> Array:
        """The people with any of these states in each cell. State 0 counts the empty slots."""
        counts = np.zeros(self.grid.shape, np.uint8)
        placing.count_in_cells(self.flat, self.shift, as_bits(states), among, counts.reshape(-1))
        return counts

    def groups_of(self, numbers: Array) -> Array:
        return self.group.values[numbers] if self.group.made else np.zeros(len(numbers), np.uint8)

    # Adding people, and changing their states

    def populate(self, state: int, districts: Array, people: Array) -> None:
        population = int(people.sum())
        self._issue(population)
        self.counts[0, state] += population
        stride = self.stride_for(population)
        places = districts.ravel(), people
        placing.populate(self.flat, self.shift, int(state), *places, stride, self.seed)

    def stride_for(self, population: int) -> int:
        """The increment between the numbers of people placed in turn. It reaches every number
        once."""
        if self.network:
            return IN_ORDER
        stride = round(population * 0.618034)
        while math.gcd(stride, population) > 1:
            stride += 1
        return stride

    def _issue(self, count: int) -> range:
        most = 2 ** (32 - self.shift) - 1
        first = self.numbering.people + 1
        if self.numbering.people + count > most:
            raise InputError(f"{count:,} people: with this disease a lattice holds only {most:,}")
        self.numbering.people += count
        return range(first, first + count)

    def create(self, count: int, state: int, groups: Array | int = 0) -> Array:
        """Add people off the lattice, with random last slots. State 0 only reserves the numbers."""
        if state:
            self.require_room()
        numbers = np.array(self._issue(count), np.int64)
        if state:
            self.absent.values[numbers] = numbers << self.shift | state
            self.absent_count += count
            homes = np.random.default_rng([self.seed, self.numbering.people + 1])
            self.last_slots.values[numbers] = homes.integers(0, self.grid.slots, count)
            if self.group.made:
                self.group.values[numbers] = groups
            np.add.at(self.counts[:, state], np.broadcast_to(groups, count), 1)
        known = vars(self)
        if "states" in known:
            self.states = np.append(self.states, np.full(count, state, np.uint8))
        if "slots" in known:
            self.slots = self.last_slots.values
            self.slot_view = None
        if self.state_list:
            self.state_list += [self._by_number[state]] * count
        return numbers

    def set_state(self, numbers: Array, state: int) -> Array:
        """Set people's state, and return their old states. State 0 removes people."""
        absent = self.absent.values
        before = np.empty(len(numbers), np.uint8)
        if not state:
            self.rearranged()
            self.absent_count -= int(np.count_nonzero(absent[np.unique(numbers)]))
        placing.set_states(self.flat, self.shift, absent, self.slots, numbers, int(state), before)
        changed = numbers[before > 0]
        self._recount(changed, before[before > 0], state)
        self.states[changed] = state
        if self.state_list:
            for number in changed.tolist():
                self.state_list[number] = self._by_number[state]
        return before

    def _recount(self, numbers: Array, before: Array, state: int) -> None:
        groups, size = self.counts.shape
        kinds = np.multiply(self.groups_of(numbers), size, dtype=np.int64) + before
        left = np.bincount(kinds, minlength=groups * size).reshape(groups, size)
        self.tally[PRESENT] -= left
        if state:
            self.tally[:, :, state] += left.sum(axis=1)
            self.tally[ENTERED, :, state] -= left[:, state]

    def set_groups(self, numbers: Array, groups: Array | int) -> None:
        states = self.states[numbers]
        np.subtract.at(self.counts, (self.group.values[numbers], states), 1)
        self.group.values[numbers] = groups
        np.add.at(self.counts, (self.group.values[numbers], states), 1)

    # Taking people off the lattice, and putting them on it

    def take_off(self, numbers: Array) -> None:
        """Take people off the lattice."""
        if len(numbers):
            self.rearranged()
            absent = self.absent.values
            self.absent_count += placing.take_off(
                self.flat, self.shift, absent, self.slots, numbers
            )

    def place_nearby(self, numbers: Array) -> Array:
        """Put absent people into the nearest free slot. Returns those who found none."""
        grid = self.grid
        absent = self.absent.values
        homes = self.last_slots.values
        domain = grid.width, grid.height, grid.periodic, self.zones, self.occupancy
        radius = NEAREST
        seeking = numbers
        self.rearranged()
        while len(seeking) and self.free_slots and radius < 2 * (grid.width + grid.height):
            offsets = grid.offsets_within(radius)[0]
            self.absent_count -= placing.place_nearby(
                self.flat, absent, homes, seeking, *domain, offsets
            )
            seeking = seeking[absent[seeking] > 0]
            radius = radius * 2
            if len(seeking) and len(self.zones):  # nobody searches a walled zone that is full
                room = np.bincount(self.zones, self.count_in_cells(0).ravel())
                seeking = seeking[room[self.zones[homes[seeking] % grid.cells]] > 0]
        return numbers[absent[numbers] > 0]

    def scatter(self, numbers: Array) -> None:
        """Put absent people into random free slots, of which there must be enough."""
        absent = self.absent.values
        homes = self.last_slots.values
        placing.place_anywhere(self.flat, absent, homes, numbers, self.occupancy, self.seed)
        self.absent_count -= len(numbers)
        self.rearranged()

    def put(self, number: int, slot: int) -> None:
        """Move a person into a free slot, from the lattice or from off it."""
        self.take_off(np.array([number]))
        absent = self.absent.values
        self.flat[slot] = absent[number]
        absent[number] = 0
        self.slots[number] = slot
        self.absent_count -= 1

    def turn(self, numbers: Array, headings: object) -> Array:
        """Turn people, and return who could turn."""
        self.require_places("turning")
        wanted = np.asarray(headings)
        if wanted.dtype.kind not in "iu" or wanted.shape not in ((), numbers.shape):
            raise InputError(f"heading={brief(headings)}: give one whole number, or one each")
        wanted = np.full(len(numbers), wanted, np.int64) % self.grid.channels
        turned = np.zeros(len(numbers), bool)
        placing.turn(self.flat, self.shift, self.slots, numbers, wanted, self.grid.cells, turned)
        self.rearranged()
        return turned

    def turn_one(self, number: int, heading: int) -> bool | None:
        """Like `turn` for one person, without the cost of arrays. None if they are off the
        lattice."""
        old = (self.slot_view or self.view_slots())[number]
        words = self.word_view
        if words[old] >> self.shift != number:
            return None
        cell = old % self.cells
        new = heading % self.grid.channels * self.cells + cell
        if words[new]:
            return new == old
        words[new], words[old] = words[old], 0
        self.slot_view[number] = new
        self.occupants.pop(cell, None)
        return True
