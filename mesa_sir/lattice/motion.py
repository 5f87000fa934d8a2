"""How people move: they `stream` to the next cell, and then `collide` there.

On hexagons that is the FHP-I lattice gas of Frisch, Hasslacher and Pomeau, and on squares it is
HPP. `collisions.py` has their tables, and `mesa_sir/reference.py` states FHP-I in plain Python.

`words` is indexed [channel, cell]. Each rule is a short loop over one block of cells, and a step
takes a block through all of them before it touches the next, so memory is crossed once a step.
Numba widens every operation to 64 bits; the casts narrow them again so that more fit a vector.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import int32, uint32, uint64

from mesa_sir.epidemic import occupancy
from mesa_sir.errors import InputError
from mesa_sir.lattice import numpy_stream
from mesa_sir.lattice.collisions import CollisionRule, turns_for
from mesa_sir.lattice.state import NO_ZONES, Lattice
from mesa_sir.support import streams
from mesa_sir.support.arrays import Array
from mesa_sir.support.compiled import fixed_kernel, in_parts, inlined, inner_kernel, list_flags
from mesa_sir.support.streams import below, bits31, stream_key

BLOCK = 4096
"""The cells that pass through every rule together, while their slots are in the core's cache."""
SCRATCH = BLOCK * 3 // 2 + 256
"""The words of scratch space that a block needs."""
CONTAGIOUS_SHIFT = 8
"""A cell's census has a bit for each occupied channel, and from this bit on its contagious."""

_BITS = 1 << np.arange(6, dtype=np.uint32)


class Movement(NamedTuple):
    """One movement of everybody, for the kernels."""

    source: Array
    target: Array
    """The words after the movement. Without streaming, this is `source`."""
    width: int
    headings: Array
    """Empty if nobody streams."""
    walls: Array
    refusals: Array
    """On a landscape, `occupancy.refusals` in units of 2⁻³⁰; otherwise empty."""
    choices: Array
    outcomes: Array
    seed: int
    number: int
    """Which movement this is, counted from 1."""
    collides: bool


@inlined
def _copy(source: Array, target: Array) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@inner_kernel
def stream(
    source: Array, target: Array, width: int, headings: Array, walls: Array, start: int, stop: int
) -> None:
    """Fill cells start…stop of `target` with the people who arrive there from `source`."""
    channels, cells = source.shape
    for channel in range(channels):
        dx, dy = headings[channel, 0], headings[channel, 1]
        origin = (start - dy * width - dx) % cells
        run = min(stop - start, cells - origin)
        _copy(source[channel, origin:], target[channel, start : start + run])
        _copy(source[channel], target[channel, start + run : stop])
        if dx:  # the flat copy took those who cross the side seam from the wrong row
            seam = start + ((0 if dx > 0 else width - 1) - start) % width
            for cell in range(seam, stop, width):
                origin = cell - dy * width + dx * (width - 1)
                origin += cells if origin < 0 else -cells if origin >= cells else 0
                target[channel, cell] = source[channel, origin]
    # A wall is cell * 8 + channel. Whoever faces one stays in the cell and turns round.
    for wall in walls[_first_from(walls, start * 8) : _first_from(walls, stop * 8)]:
        cell = wall >> 3
        channel = wall & 7
        target[(channel + channels // 2) % channels, cell] = source[channel, cell]


@inner_kernel
def keep_density(
    source: Array, target: Array, refusals: Array, key: int, start: int, stop: int
) -> None:
    """After `stream`, turn back some people who crossed a link alone towards a lower density."""
    channels = len(source)
    for channel in range(channels):
        arrived = target[channel, start:stop]
        refusal = refusals[channel, start:stop]
        left = source[(channel + channels // 2) % channels, start:stop]
        for i in range(len(arrived)):
            came = arrived[i]
            went = left[i]
            draw = int32(bits31(key, arrived[i] | left[i]) >> 1)
            refused = (went == 0) & (draw < refusal[i])
            returns = (came == 0) & (draw < -refusal[i])
            arrived[i] = uint32(0) if refused else went if returns else came


@inlined
def _first_from(ordered: Array, value: int) -> int:
    low = 0
    high = len(ordered)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ordered[middle] < value else (low, middle)
    return low


@inner_kernel
def survey(words: Array, start: int, mask: int, contagious: int, census: Array) -> None:
    """Take the census of each cell from `start` on."""
    for i in range(len(census)):
        census[i] = 0
    for channel in range(len(words)):
        row = words[channel, start:]
        bit = _BITS[channel]
        for i in range(len(census)):
            state = uint32(row[i] & uint32(mask))
            taken = uint32(uint32(state + 31) >> 5)
            infects = uint32(uint32(uint32(contagious) >> state) & 1)
            census[i] += uint32(uint32(taken * bit) | uint32(infects << CONTAGIOUS_SHIFT))


@inner_kernel
def collide(
    words: Array, start: int, census: Array, choices: Array, outcomes: Array, key: int, spare: Array
) -> None:
    """Turn the people in each cell whose pattern the rule lists. FHP-I lists head-on pairs, and
    triples at 120°."""
    patterns = uint64(0)
    flags = spare[BLOCK + 8 :].view(np.uint8)
    before = spare[BLOCK:]
    for pattern in range(64):
        patterns |= uint64(choices[1, pattern] > 0) << uint64(pattern)
    for i in range(len(census)):
        flags[i] = patterns >> uint64(census[i] & 63) & uint64(1)
    for i in spare[: list_flags(flags, len(census), spare)]:
        cell = uint64(start + i)
        pattern = uint64(census[i] & 63)
        outcome = uint64(choices[0, pattern] + below(key, cell, choices[1, pattern]))
        for channel in range(len(words)):
            before[channel] = words[channel, cell]
        for channel in range(len(words)):
            words[outcomes[outcome, channel], cell] = before[channel]


@inner_kernel
def move_block(
    movement: Movement, mask: int, contagious: int, start: int, census: Array, spare: Array
) -> None:
    """Stream into the cells from `start` on, take their `census`, and collide."""
    words = movement.target
    stop = start + len(census)
    if len(movement.headings):
        stream(
            movement.source, words, movement.width, movement.headings, movement.walls, start, stop
        )
        if len(movement.refusals):
            key = stream_key(movement.seed, streams.CROSS, movement.number)
            keep_density(movement.source, words, movement.refusals, key, start, stop)
    survey(words, start, mask, contagious, census)
    if movement.collides:
        key = stream_key(movement.seed, streams.COLLIDE, movement.number)
        collide(words, start, census, movement.choices, movement.outcomes, key, spare)


@fixed_kernel
def move(movement: Movement, mask: int, first: int, last: int) -> None:
    """Cells first…last of one movement, with no disease."""
    scratch = np.empty((2, SCRATCH), np.uint32)
    for start in range(first, last, BLOCK):
        census = scratch[0, : min(BLOCK, last - start)]
        move_block(movement, mask, 0, start, census, scratch[1])


@fixed_kernel
def mix(words: Array, seed: int, collision: int) -> None:
    """Place everyone anew, uniformly: a Fisher-Yates shuffle of the slots."""
    key = stream_key(seed, streams.MIX, collision)
    for slot in range(len(words) - 1, 0, -1):
        other = below(key, slot, slot + 1)
        words[slot], words[other] = words[other], words[slot]


@fixed_kernel
def travel(words: Array, cells: int, zones: Array, chance: float, seed: int, tick: int) -> None:
    """Each person travels with this probability, and takes the slot of another traveller, so the
    density does not change. Nobody leaves their zone."""
    stream = np.empty(5, np.uint64)
    numpy_stream.seed_stream((seed, streams.TRAVEL, tick, 0), 3, stream)
    slots = np.empty(numpy_stream.binomial(stream, len(words), chance), np.int64)
    numpy_stream.choose(stream, len(words), slots)
    ring = np.empty(len(slots) + 1, np.int64)  # one zone's travellers, in a random order
    last_zone = 0
    for slot in slots[: len(slots) * (len(zones) > 0)]:
        last_zone = max(last_zone, zones[slot % cells])
    for zone in range(last_zone + 1):
        count = 0
        for slot in slots:
            ring[count] = slot
            count += _is_in_zone(words, slot, cells, zones, zone)
        if count == 1 and numpy_stream.random(stream) < 0.5:  # a swap needs two people
            others = 0
            for slot in range(len(words)):
                others += _is_in_zone(words, slot, cells, zones, zone)
            before = numpy_stream.integer(stream, others)
            ring[1] = -1
            while before >= 0:
                ring[1] += 1
                before -= _is_in_zone(words, ring[1], cells, zones, zone)
            count = 2
        for i in range(count - 1, 0, -1):
            words[ring[i]], words[ring[i - 1]] = words[ring[i - 1]], words[ring[i]]


@inlined
def _is_in_zone(words: Array, slot: int, cells: int, zones: Array, zone: int) -> bool:
    """Whether the slot is taken, and lies in this zone."""
    return (words[slot] > 0) & (zones[slot % cells] == zone if len(zones) else True)


_AT_REST = np.zeros((0, 2), np.int64)
_NO_WALLS = np.zeros(0, np.int64)


class Mover:
    """A lattice's rule of motion and its walls, and the movements that they make."""

    def __init__(self, lattice: Lattice, kind: str, rule: CollisionRule | None) -> None:
        if rule is not None:
            lattice.require_places("a collision_rule", "leave it out")
        if rule is not None and kind != "collide":
            raise InputError(f"a collision_rule has no meaning for motion={kind!r}")
        channels = lattice.grid.channels
        self.lattice = lattice
        self.kind = kind
        self.collisions = 0
        """The rounds of collisions so far. This number keys the next round's random draws."""
        self._turns = rule.turns(channels) if rule else turns_for(kind, channels)
        self._headings = np.array(lattice.grid.headings, np.int64)
        self._refusals = np.zeros((0, 0), np.int32)
        if len(lattice.occupancy):
            refusals = occupancy.refusals(
                lattice.grid, lattice.occupancy.reshape(lattice.grid.shape)
            )
            self._refusals = np.round(refusals * 2**30).astype(np.int32).reshape(len(refusals), -1)
        self._spare: Array | None = None
        self._is_promised = False
        self.set_zones(None)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_spare": None}

    @property
    def spare(self) -> Array:
        """Where people stream to; between movements, scratch space."""
        if self._spare is None:
            self._spare = np.empty_like(self.lattice.words)
        return self._spare

    def swap(self) -> None:
        """Swap the spare array with the lattice's words."""
        self.lattice.words, self._spare = self.spare, self.lattice.words

    def set_zones(self, zones: Array | None) -> None:
        """Put walls between cells whose labels differ, and along closed edges."""
        grid = self.lattice.grid
        self.lattice.zones = NO_ZONES if zones is None else zones.ravel()
        self._walls = _NO_WALLS
        if zones is not None or not grid.periodic:
            walls = [
                np.flatnonzero(~grid.open_links(dx, dy, zones)) * 8 + channel
                for channel, (dx, dy) in enumerate(grid.headings)
            ]
            self._walls = np.sort(np.concatenate(walls))

    def begin(self, stream: bool = True, collide: bool = True) -> Movement:
        """The next movement. The words are not valid until a kernel has carried it out."""
        lattice = self.lattice
        source = self.lattice.words
        lattice.changed()
        if self.kind == "mixed" and stream:
            self.collisions += 1
            mix(lattice.flat, lattice.seed, self.collisions)
        if self.kind in ("mixed", "none"):
            stream = collide = False
        if stream:
            self.swap()
        self.collisions += collide or (stream and len(self._refusals) > 0)
        return Movement(
            source,
            lattice.words,
            lattice.grid.width,
            self._headings if stream else _AT_REST,
            self._walls,
            self._refusals,
            self._turns.choices,
            self._turns.outcomes,
            lattice.seed,
            self.collisions,
            collide,
        )

    def rules(self) -> Movement:
        """A movement from the lattice's words to the spare ones, which is not counted or begun."""
        moving = self.at_rest(self.lattice.words)
        return moving._replace(target=self.spare, headings=self._headings)

    def at_rest(self, words: Array) -> Movement:
        """An empty movement of these words, for a kernel that moves people before the disease."""
        return self.begin(stream=False, collide=False)._replace(source=words, target=words)

    def move(self, stream: bool = True, collide: bool = True) -> None:
        """One movement, with no disease."""
        movement = self.begin(stream, collide)
        grid = self.lattice.grid
        if len(movement.headings) or movement.collides:
            in_parts(move, grid.cells, grid.slots, movement, self.lattice.mask)

    def move_lazily(self, times: int) -> None:
        """Make some movements. The last is deferred, so that the disease's kernel can make it in
        the same pass over the lattice. Call `catch_up` to read the words before that."""
        for _ in range(times - 1):
            self.move()
        self._is_promised = times > 0

    def promised(self) -> Movement:
        """The deferred movement, or an empty one, for a kernel to carry out."""
        moves, self._is_promised = self._is_promised, False
        return self.begin(moves, moves)

    def catch_up(self) -> None:
        if self._is_promised:
            self._is_promised = False
            self.move()

    def travel(self, chance: float, tick: int) -> None:
        lattice = self.lattice
        travel(lattice.flat, lattice.grid.cells, lattice.zones, chance, lattice.seed, tick)
        lattice.changed()
