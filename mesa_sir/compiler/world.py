"""The world of compiled agents: one record of a model's arrays, and kernels that work on it.

Each kernel does for one person what `Person` does in Python, and the tests compare the two.
A list is the address of three words: its length, its capacity and the address of its items.
"""

import ctypes
import inspect
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple, TypeAlias, get_args

import numpy as np
from llvmlite import ir
from numba import carray, int64, types, uint32
from numba.extending import intrinsic, models, register_model

from mesa_sir.compiler.values import (
    BOOL,
    FLOAT,
    INT,
    NONE,
    NOTHING,
    PERSON,
    STATE,
    Type,
    list_of,
    maybe,
)
from mesa_sir.lattice import placing
from mesa_sir.lattice.isolation import OWN_CHOICE
from mesa_sir.lattice.placing import has
from mesa_sir.support.compiled import inlined, kernel

_ARRAYS = {
    # The lattice's own, and the engine's columns.
    **dict.fromkeys(("words", "slots", "absent", "reasons"), types.uint32),
    **dict.fromkeys(("states", "groups", "waiting"), types.uint8),
    "kinds": types.uint16,
    **dict.fromkeys(("due", "zones"), types.int32),
    **dict.fromkeys(("counts", "imported"), types.int64),
    "occupancy": types.float64,
    # The offsets to the cells around a cell, nearest first, and their lengths.
    "offsets": types.int64,
    "lengths": types.float64,
    # A network's `neighbours`.
    **dict.fromkeys(("first_link", "links"), types.uint32),
    # The place in the state of `model.random`, and then its 624 words.
    "twister": types.uint32,
    # What Python hands to the compiled code, and the reverse.
    **dict.fromkeys(("inputs", "rows", "arguments"), types.int64),
}
_NUMBERS = (
    *("shift", "cells", "channels", "width", "height", "periodic", "zone_count", "occupied"),
    *("size", "group_count", "is_timed", "keeps_tree", "offset_count"),
    *("away", "susceptible", "carriers"),  # sets of states
    *("heap", "free", "end"),  # the addresses of the memory for lists
    *("generator", "python"),  # those of `model.rng`'s bit generator, and of what `ask` calls
    *("number", "place", "request"),  # whose turn it is, which line, and what is asked or wrong
    *("has_changed", "taken_off"),
)
_FLOATS = ("reach", "one")
"""The radius that the offsets cover, and a 1 that LLVM cannot optimise away."""


class Fields(ctypes.Structure):
    """The record as Python reads and writes it. An array is its address."""

    _fields_ = (
        *((name, ctypes.c_int64) for name in (*_ARRAYS, *_NUMBERS)),
        *((name, ctypes.c_double) for name in _FLOATS),
    )


class _Record(types.Record):
    """The record as Numba sees it. NumPy has no type for a pointer, so it gets bare bytes."""

    dtype = np.dtype((np.void, ctypes.sizeof(Fields)))

    def __init__(self) -> None:
        kinds = {name: types.CPointer(item) for name, item in _ARRAYS.items()}
        kinds |= dict.fromkeys(_NUMBERS, types.int64) | dict.fromkeys(_FLOATS, types.float64)
        fields = [(n, {"type": kinds[n], "offset": getattr(Fields, n).offset}) for n in kinds]
        super().__init__(fields, ctypes.sizeof(Fields), aligned=True)
        self.name = "World"


register_model(_Record)(models.RecordModel)
RECORD = _Record()
World: TypeAlias = Any


def _reinterpreting(given: types.Type, returned: types.Type) -> Any:
    """A function that reads the same 64 bits as another type."""

    def generate(context: Any, builder: Any, signature: object, arguments: list[object]) -> object:
        target = context.get_value_type(returned)
        cast = builder.inttoptr if target.is_pointer else builder.bitcast
        return cast(arguments[0], target)

    return intrinsic(lambda typing_context, value: (returned(given), generate))


world_at = _reinterpreting(int64, RECORD)
ints_at = _reinterpreting(int64, types.CPointer(int64))
floats_at = _reinterpreting(int64, types.CPointer(types.float64))
bytes_at = _reinterpreting(int64, types.CPointer(types.uint8))
as_float = _reinterpreting(int64, types.float64)
as_bits = _reinterpreting(types.float64, int64)


@intrinsic
def select(typing_context: object, test: object, new: object, old: Any) -> tuple[object, object]:
    """`new if test else old`, which LLVM is told not to turn into a branch."""

    def generate(context: Any, builder: Any, signature: object, arguments: list[object]) -> object:
        chosen = builder.select(*arguments)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    kind = types.unliteral(old)
    return kind(types.boolean, kind, kind), generate


@intrinsic
def _call_python(typing_context: object, address: object) -> tuple[object, object]:
    """Call the Python object at an address, and pass on any exception."""

    def generate(context: Any, builder: Any, signature: object, arguments: list[object]) -> object:
        python = context.get_python_api(builder)
        gil = python.gil_ensure()
        answer = python.call_function_objargs(builder.inttoptr(arguments[0], python.pyobj), ())
        python.decref(answer)
        python.gil_release(gil)
        with builder.if_then(builder.icmp_unsigned("==", answer, answer.type(None)), False):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return types.void(int64), generate


@intrinsic
def _prefetch(typing_context: object, array: Any, index: object) -> tuple[object, object]:
    """Start to load an entry into the cache, without waiting for it."""

    def generate(context: Any, builder: Any, signature: object, arguments: list[object]) -> object:
        word = ir.IntType(32)
        entry = builder.bitcast(
            builder.gep(arguments[0], arguments[1:]), ir.IntType(8).as_pointer()
        )
        shape = ir.FunctionType(ir.VoidType(), [entry.type, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=shape)
        builder.call(function, [entry, word(0), word(3), word(1)])
        return context.get_dummy_value()

    return types.void(array, int64), generate


class Primitive(NamedTuple):
    """A compiled function that translated code can call."""

    name: str
    function: Any
    parameters: tuple[Type, ...]
    returns: Type
    first: str = "world"
    """The argument that comes before the parameters."""


Number = Annotated[int, PERSON]
People = Annotated[int, list_of(PERSON)]
Cell = Annotated[int, maybe(list_of(INT, "tuple"))]
PRIMITIVES: dict[int, Primitive] = {}
"""The primitives by the `id` of their function, since C functions have no hash."""


def _declared(annotation: object) -> Type:
    plain = {bool: BOOL, int: INT, float: FLOAT, None: NONE}
    return plain[annotation] if annotation in plain else get_args(annotation)[1]  # type: ignore[index]


def primitive(function: Callable[..., Any], inline: bool = True) -> Any:
    """A kernel whose annotations tell the translator its types."""
    *parameters, returns = map(_declared, list(inspect.get_annotations(function).values())[1:])
    compiled = kernel(function, no_cpython_wrapper=True, forceinline=inline)
    PRIMITIVES[id(compiled)] = Primitive(function.__name__, compiled, tuple(parameters), returns)
    return compiled


def large_primitive(function: Callable[..., Any]) -> Any:
    """A primitive that is rare or long, and so is not inlined."""
    return primitive(function, inline=False)


# Asking Python. These requests come first among a program's, in this order.

MORE_MEMORY, MORE_OFFSETS, PLACE_FAR, SET_STATE, REMOVED, BREATHE = range(6)


@large_primitive
def ask(world: World, request: int) -> int:
    """Have Python carry out a request on `world.arguments`, and return the bits of its answer."""
    world.request = request
    _call_python(world.python)
    return world.arguments[0]


# Lists. Their memory is used again by the next agent.


@primitive
def _allocate(world: World, words: int) -> int:
    if 8 * words > world.end - world.free:
        world.arguments[0] = words
        ask(world, MORE_MEMORY)
    address = world.free
    world.free = address + 8 * words
    return address


@primitive
def new_list(world: World, capacity: int) -> int:
    address = _allocate(world, 3 + capacity)
    header = ints_at(address)
    header[0] = 0
    header[1] = capacity
    header[2] = address + 24
    return address


@large_primitive
def zeros(world: World, words: int) -> int:
    address = _allocate(world, words)
    for i in range(words):
        ints_at(address)[i] = 0
    return address


@large_primitive
def _enlarge(world: World, address: int) -> None:
    header = ints_at(address)
    items = _allocate(world, 2 * header[1] + 1)
    for i in range(header[0]):
        ints_at(items)[i] = ints_at(header[2])[i]
    header[1] = 2 * header[1] + 1
    header[2] = items


@primitive
def append(world: World, address: int, bits: int) -> None:
    header = ints_at(address)
    if header[0] == header[1]:
        _enlarge(world, address)
    ints_at(header[2])[header[0]] = bits
    header[0] += 1


# Reading people


@primitive
def _is_present(world: World, number: Number) -> bool:
    return world.words[world.slots[number]] >> world.shift == number


@primitive
def _cell_of(world: World, number: Number) -> int:
    return int64(uint32(world.slots[number] % uint32(world.cells)))


@primitive
def state_of(world: World, number: Number) -> Annotated[int, maybe(STATE)]:
    return int64(world.states[number]) or NOTHING


@primitive
def group_of(world: World, number: Number) -> int:
    return int64(world.groups[number]) if world.group_count > 1 else 0


@primitive
def heading_of(world: World, number: Number) -> Annotated[int, maybe(INT)]:
    channel = int64(uint32(world.slots[number] // uint32(world.cells)))
    return channel if _is_present(world, number) else NOTHING


@primitive
def pos_of(world: World, number: Number) -> Cell:
    if not _is_present(world, number):
        return NOTHING
    pos = new_list(world, 2)
    append(world, pos, _cell_of(world, number) % world.width)
    append(world, pos, _cell_of(world, number) // world.width)
    return pos


@primitive
def is_isolated(world: World, number: Number) -> bool:
    state = int64(world.states[number])
    return not (state == 0 or _is_present(world, number) or has(world.away, state))


@primitive
def count(world: World, state: int) -> int:
    total = 0
    for group in range(world.group_count):
        total += world.counts[group * world.size + state]
    return total


@primitive
def _gather(world: World, people: People, cell: int, number: Number) -> None:
    """Add the others in a cell to a list that has room for a full cell, without a branch."""
    header = ints_at(people)
    length = header[0]
    items = ints_at(header[2])
    words, cells, shift = world.words, world.cells, world.shift
    for channel in range(6):  # a fixed length, so that it is unrolled
        if channel < world.channels:
            other = int64(words[channel * cells + cell]) >> shift
            items[length] = other
            length += (other != 0) & (other != number)
    header[0] = length


@primitive
def cellmates(world: World, number: Number) -> People:
    people = new_list(world, 6)
    if _is_present(world, number):
        _gather(world, people, _cell_of(world, number), number)
    return people


@primitive
def linked(world: World, number: Number) -> People:
    first = int64(world.first_link[number - 1])
    last = int64(world.first_link[number]) if world.words[number - 1] else first
    people = new_list(world, last - first)
    items = ints_at(ints_at(people)[2])
    length = 0
    for link in range(first, last):
        items[length] = world.links[link] + 1
        length += world.words[world.links[link]] != 0
    ints_at(people)[0] = length
    return people


@large_primitive
def neighbors(world: World, number: Number, radius: float) -> People:
    if not _is_present(world, number):
        return new_list(world, 0)
    if not 0 <= radius <= world.reach:
        world.arguments[0] = as_bits(radius)
        ask(world, MORE_OFFSETS)
    near = 0
    while near < world.offset_count and world.lengths[near] <= radius:
        near += 1
    people = new_list(world, 6 * near)
    width, height = world.width, world.height
    row, column = divmod(_cell_of(world, number), width)
    for i in range(near):
        x = column + world.offsets[2 * i]
        y = row + world.offsets[2 * i + 1]
        if 0 <= x < width and 0 <= y < height:
            _gather(world, people, y * width + x, number)
        elif world.periodic:
            _gather(world, people, y % height * width + x % width, number)
    return people


@primitive
def prefetch_cell(world: World, number: Number) -> None:
    """On a large lattice, an agent would spend most of its turn waiting for these words."""
    cell = _cell_of(world, number)
    for channel in range(world.channels):
        _prefetch(world.words, channel * world.cells + cell)


# Changing people


@primitive
def _begin_change(world: World, number: Number) -> None:
    if not world.states[number]:
        world.arguments[0] = number
        ask(world, REMOVED)
    world.has_changed = True


@primitive
def _shift_to(world: World, number: Number, slot: int) -> bool:
    """Move somebody who is on the lattice into a slot, if nobody else has it."""
    old = world.slots[number]
    word = world.words[old]
    if world.words[slot] and slot != old:
        return False
    world.words[old] = 0
    world.words[slot] = word
    world.slots[number] = slot
    return True


@primitive
def turn(world: World, number: Number, heading: int) -> bool:
    _begin_change(world, number)
    slot = heading % world.channels * world.cells + _cell_of(world, number)
    return _is_present(world, number) and _shift_to(world, number, slot)


@large_primitive
def try_move(world: World, number: Number, pos: Cell) -> bool:
    """Move a person within the lattice. Python handles every other case, and raises the errors."""
    if pos == NOTHING or ints_at(pos)[0] != 2 or not _is_present(world, number):
        return False
    x = ints_at(ints_at(pos)[2])[0]
    y = ints_at(ints_at(pos)[2])[1]
    cell = y % world.height * world.width + x % world.width
    is_inside = world.periodic or (0 <= x < world.width and 0 <= y < world.height)
    if not is_inside or (world.occupied and not world.occupancy[cell]):
        return False
    world.has_changed = True
    if _shift_to(world, number, heading_of(world, number) * world.cells + cell):
        return True
    for channel in range(world.channels):
        if _shift_to(world, number, channel * world.cells + cell):
            return True
    return False


@primitive
def _take_off(world: World, number: Number) -> None:
    if _is_present(world, number):
        world.absent[number] = world.words[world.slots[number]]
        world.words[world.slots[number]] = 0
        world.taken_off += 1


@large_primitive
def _release(world: World, number: Number) -> None:
    """Put somebody who is absent into the nearest free slot, unless something holds them."""
    world.waiting[number] = False
    if world.reasons[number] or has(world.away, int64(world.states[number])):
        return
    world.arguments[0] = number
    placed = placing.place_nearby(
        carray(world.words, world.channels * world.cells),
        carray(world.absent, number + 1),
        carray(world.slots, number + 1),
        carray(world.arguments, 1),
        world.width,
        world.height,
        world.periodic > 0,
        carray(world.zones, world.zone_count),
        carray(world.occupancy, world.occupied),
        carray(world.offsets, (world.offset_count, 2)),
    )
    world.has_changed = True
    world.taken_off -= placed
    if not placed:
        ask(world, PLACE_FAR)


@primitive
def set_isolated(world: World, number: Number, isolated: bool) -> None:
    if isolated and not world.reasons[number] & OWN_CHOICE:
        _begin_change(world, number)
        world.reasons[number] |= OWN_CHOICE
        _take_off(world, number)
    elif not isolated and world.absent[number]:
        world.reasons[number] &= ~OWN_CHOICE
        _release(world, number)


@large_primitive
def set_state(world: World, number: Number, state: Annotated[int, STATE]) -> None:
    _begin_change(world, number)
    before = int64(world.states[number])
    infects = has(world.susceptible, before) & has(world.carriers, state)
    if infects and world.keeps_tree:
        world.arguments[0] = number
        world.arguments[1] = state
        ask(world, SET_STATE)
        return
    if world.absent[number]:
        world.absent[number] = number << world.shift | state
    else:
        world.words[world.slots[number]] = number << world.shift | state
    world.states[number] = state
    group = group_of(world, number)
    world.counts[group * world.size + before] -= 1
    world.counts[group * world.size + state] += 1
    world.counts[(world.group_count + group) * world.size + state] += before != state  # the entries
    world.imported[group] += infects
    if world.is_timed and before != state:
        world.due[number] = 0
    if has(world.away, state):
        _take_off(world, number)
    elif has(world.away, before):
        _release(world, number)


@primitive
def set_group(world: World, number: Number, group: int) -> None:
    _begin_change(world, number)
    world.counts[group_of(world, number) * world.size + world.states[number]] -= 1
    world.counts[group * world.size + world.states[number]] += 1
    world.groups[number] = group


# `model.random` is a Mersenne Twister (Matsumoto and Nishimura). These draw from its own state.


@inlined
def _twisted(word: int, following: int, distant: int) -> int:
    joined = uint32(word & 0x80000000 | following & 0x7FFFFFFF)
    return uint32(distant ^ joined >> 1 ^ (joined & 1) * 0x9908B0DF)


@large_primitive
def _twist(world: World) -> None:
    words = world.twister
    for i in range(1, 228):
        words[i] = _twisted(words[i], words[i + 1], words[i + 397])
    for i in range(228, 624):
        words[i] = _twisted(words[i], words[i + 1], words[i - 227])
    words[624] = _twisted(words[624], words[1], words[397])
    words[0] = 0


@primitive
def random_word(world: World) -> int:
    if world.twister[0] >= 624:
        _twist(world)
    world.twister[0] += 1
    word = int64(world.twister[world.twister[0]])
    word ^= word >> 11
    word ^= word << 7 & 0x9D2C5680
    word ^= word << 15 & 0xEFC60000
    return word ^ word >> 18


@primitive
def random(world: World) -> float:
    high = random_word(world) >> 5
    return (high << 26 | random_word(world) >> 6) * 2.0**-53


@primitive
def bit_length(world: World, whole: int) -> int:
    length = 0
    while abs(whole) >> length:
        length += 1
    return length
