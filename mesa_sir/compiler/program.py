"""One hook of a model's compiled classes: translated, compiled by Numba, and run on the arrays."""

import ctypes
import inspect
import math
import random
import threading
from collections.abc import Hashable
from functools import cache, lru_cache, partial
from typing import Any

import numba
import numpy as np

from mesa_sir.compiler import members, world
from mesa_sir.compiler.bridge import Bridge, Input, Population, Request, Widened
from mesa_sir.compiler.translator import Translator
from mesa_sir.compiler.values import (
    BOOL,
    FLOAT,
    INT,
    NONE,
    NOTHING,
    PERSON,
    STATE,
    Anything,
    Outside,
    Refusal,
    Type,
    Value,
    maybe,
)
from mesa_sir.compiler.writer import MOST_ARGUMENTS
from mesa_sir.epidemic.states import BYSTANDER
from mesa_sir.errors import InputError, brief
from mesa_sir.lattice.placing import as_bits
from mesa_sir.lattice.state import NEAREST
from mesa_sir.support.arrays import Array
from mesa_sir.support.settings import Amount, checked

_ARGUMENTS = {"on_infected": (maybe(PERSON),), "on_change": (STATE, STATE)}
"""The argument types of the hooks. They follow the person's number in each row of a call."""
_PARAMETERS = {
    "__init__": "(self, model)",
    "on_infected": "(self, source)",
    "on_change": "(self, old, new)",
}
_LOOKING = {"cellmates", "neighbors", "linked"}
"""The primitives that find other people."""
_AHEAD = 8
"""How many agents ahead a cell is prefetched."""
_MOST_WORDS = 2**27
"""The memory for the lists of one agent's turn: 1 GB."""
_COMPILING = threading.Lock()


class Stopped(Exception):
    """Compiled code has met an error. The `World` records which, and where."""


@lru_cache(128)
def _compiled(listing: tuple[Any, ...]) -> Any:
    """The last function of a listing. Equal source is compiled once, whichever model it is for."""
    casts = ("world_at", "ints_at", "floats_at", "bytes_at", "as_float", "as_bits", "select")
    names = {name: getattr(world, name) for name in casts}
    names |= {each.name: each.function for each in world.PRIMITIVES.values()}
    names |= {"math": math, "NOTHING": NOTHING, "Stopped": Stopped}
    stored = {BOOL: numba.boolean, INT: numba.int64, FLOAT: numba.float64}
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "forceinline": True}
    for name, types, source in listing:
        is_last = name == listing[-1][0]
        result, *taken = (stored[each] for each in types)
        signature = result(numba.int64 if is_last else world.RECORD, *taken)
        exec(source, names)
        names[name] = numba.njit(signature, no_cpython_wrapper=not is_last, **options)(names[name])
    return names[name].overloads[signature.args].entry_point


def _state_of(generator: random.Random) -> int:
    """The address at which CPython keeps a generator's position, followed by its state words."""
    return id(generator) + object.__basicsize__


@cache
def _can_share_random() -> bool:
    generator = random.Random(1)
    generator.random()
    *words, place = generator.getstate()[1]
    if random.Random.__basicsize__ < object.__basicsize__ + 4 * 625:
        return False
    in_memory = (ctypes.c_uint32 * 625).from_address(_state_of(generator))
    return list(in_memory) == [place, *words]


class Program:
    """`run` calls one hook, such as `step`, for the people of some `classes`."""

    def __init__(self, population: Population, hook: str, classes: list[Any]) -> None:
        self.population = population
        self.hook = hook
        self.classes = classes
        self.world = world.Fields(one=1.0)
        self._types: dict[Hashable, Type] = {}
        self._arrays: dict[str, Array] = {}
        """The arrays that the world points to, which must stay alive."""
        self._heaps: list[Array] = []
        self._translate()
        self._describe_lattice()

    # Translating

    def _translate(self) -> None:
        model = self.population.model
        if type(model.random) is not random.Random or not _can_share_random():
            raise InputError("compiled agents need model.random to be CPython's own random.Random")
        name = " or ".join(f"{kind.__name__}.{self.hook}" for kind in self.classes)
        while True:
            self.bridge = bridge = Bridge(self.population, self._types, self._requests())
            try:
                self._write_loop(Translator(bridge, "loop"))
                break
            except Widened:
                continue
            except Refusal as refusal:
                raise InputError(f"cannot compile {refusal.place or name}: {refusal}") from None
        try:
            with _COMPILING:
                self._loop = _compiled(tuple(bridge.listing))
        except numba.errors.NumbaError as error:
            raise InputError(
                f"cannot compile {name}, which is a bug in mesa_sir; please report it, and use "
                f"compiled=False meanwhile (Numba says {brief(str(error), 160)})"
            ) from None
        classes = [each for each in self.population.classes if each._compiled is not None]  # noqa: SLF001
        self._members = [(vars(kind), dict(vars(kind))) for kind in classes]
        self._point(inputs=np.zeros(bridge.slots, np.int64))
        self._inputs = self._arrays["inputs"].data
        self._written = [each for each in bridge.inputs.values() if each.write]
        self._people = -1
        self.world.place = 0

    def _write_loop(self, w: Translator) -> None:
        """The function that Python calls. It gives each person their turn."""
        types = _ARGUMENTS.get(self.hook, ())
        has_rows = self.hook.startswith("on_")
        w.emit("world = world_at(address)")
        with w.block("for row in range(start, stop)"):
            codes = [f"world.rows[{1 + len(types)} * row + {i}]" for i in range(1 + len(types))]
            person, *args = map(w.value, codes if has_rows else ["row"], (PERSON, *types))
            if self.hook == "on_infected":
                w.emit(f"{args[0]} = {args[0]} or NOTHING")
            w.emit(
                f"if world.states[{person}] == 0 or world.states[{person}] == {BYSTANDER}: continue"
            )
            w.emit(f"world.number = {person}")
            w.emit("world.free = world.heap")
            for kind in self.classes:
                w.bridge.sources = kind._sources  # noqa: SLF001
                is_alone = len(self.population.classes) == 1
                with w.block(f"if {is_alone or members.is_among(w, person, [kind])}"):
                    self._write_call(w, person._replace(type=Type(PERSON.name, kind=kind)), args)
            if not has_rows and "cellmates" in w.bridge.primitives:
                with w.block(f"if world.cells > 2**15 and row + {_AHEAD} < stop"):
                    w.primitive(world.prefetch_cell, Value(f"row + {_AHEAD}", PERSON))
        source = "\n".join(["def loop(address, start, stop):", *w.lines, "    return 0"])
        w.bridge.listing.append(("loop", (INT, INT, INT), source))

    def _write_call(self, w: Translator, person: Value, args: list[Value]) -> None:
        kind = person.type.kind
        method = members.read(w, (kind, self.hook), partial(getattr, kind, self.hook))[0]
        if not inspect.isfunction(method):
            raise Refusal("it is not a plain method; write it with def, and without a decorator")
        given: list[Anything] = [*args]
        keywords = {}
        if self.hook == "__init__":
            given = [Outside(self.population.model)]
            chosen = self.population.parameters.get(kind, {})
            for name in chosen.keys() & inspect.signature(method).parameters:
                keywords[name] = members.read(w, (kind, "=", name), partial(chosen.get, name))
        try:
            inspect.signature(method).bind(person, *given, **keywords)
        except TypeError:
            usual = _PARAMETERS.get(self.hook, "(self)")
            raise Refusal(f"it has the wrong parameters; write def {self.hook}{usual}") from None
        w.call(method, person, *given, **keywords)
        if self.hook == "__init__" and w.bridge.primitives & _LOOKING:
            raise Refusal("the other people are not made yet; look at them in step()")

    def _requests(self) -> list[Request]:
        """The requests that the primitives make, in the order of their numbers."""
        engine = self.population.engine

        def refuse_removed(number: int) -> None:
            raise InputError(f"person {number} has been removed from the model")

        return [
            Request(self._add_heap, (INT,)),
            Request(self._extend_offsets, (FLOAT,)),
            Request(lambda number: engine.isolation.release(np.array([number]), 0), (INT,)),
            Request(
                lambda number, state: engine.set_state(np.array([number]), state), (INT, STATE)
            ),
            Request(refuse_removed, (INT,)),
            Request(lambda: None, ()),
        ]

    # Showing the model to the compiled code

    def _point(self, **arrays: Array) -> None:
        for name, array in arrays.items():
            self._arrays[name] = array
            setattr(self.world, name, array.ctypes.data)

    def _describe_lattice(self) -> None:
        engine = self.population.engine
        lattice = engine.lattice
        fields = self.world
        for name in ("cells", "channels", "width", "height", "periodic"):
            setattr(fields, name, getattr(lattice.grid, name))
        for name in ("away", "susceptible", "carriers"):
            setattr(fields, name, as_bits(getattr(engine.table, name)))
        fields.shift = lattice.shift
        fields.group_count, fields.size = lattice.counts.shape
        fields.occupied = len(lattice.occupancy)
        fields.is_timed = bool(engine.table.timers)
        fields.keeps_tree = engine.change_log.tree is not None
        self._point(
            occupancy=np.ascontiguousarray(lattice.occupancy, float),
            imported=np.zeros(len(lattice.counts), np.int64),
            arguments=np.zeros(MOST_ARGUMENTS, np.int64),
        )
        if lattice.network:
            first, targets = lattice.network.links.neighbours
            self._point(first_link=first, links=targets)
        self._answer_request = self._answer  # a bound method, which must stay alive too
        fields.python = id(self._answer_request)
        self._extend_offsets(NEAREST)
        self._add_heap(0)

    def _extend_offsets(self, radius: float) -> None:
        offsets, lengths = self.population.engine.lattice.grid.cells_within(
            checked("radius", radius, Amount)
        )
        self._point(offsets=np.ascontiguousarray(offsets, np.int64), lengths=lengths)
        self.world.offset_count = len(lengths)
        self.world.reach = radius

    def _add_heap(self, words: int) -> None:
        """Add a heap. The older heaps stay, because they hold lists that are still in use."""
        words = max(2 * words, 4 * len(self._heaps[-1]) if self._heaps else 4096)
        if words > _MOST_WORDS:
            raise MemoryError(
                "the lists of one agent's turn exceed 1 GB; make fewer or shorter ones"
            )
        self._heaps.append(np.empty(words, np.int64))
        self.world.heap = self.world.free = self._heaps[-1].ctypes.data
        self.world.end = self.world.heap + 8 * words

    def _update_addresses(self) -> None:
        """Update the addresses. Columns move when people are added, and the words in every step."""
        engine = self.population.engine
        lattice = engine.lattice
        slots = lattice.slots
        if self._people != lattice.numbering.people:
            self._people = lattice.numbering.people
            self._point(slots=slots, counts=lattice.tally, groups=lattice.group.if_made)
            self._point(kinds=self.population.kinds.values)
            if self.bridge.primitives & {"set_state", "set_isolated"}:
                self._point(absent=lattice.absent.values, reasons=engine.isolation.reasons.values)
                self._point(waiting=engine.isolation.waiting.values)
            if self.world.is_timed:
                self._point(due=engine.disease_step.timers.due.values)
            for column, slot in self.bridge.columns.items():
                self._inputs[slot] = column.values.ctypes.data
        for name in ("words", "states", "zones"):
            if getattr(lattice, name) is not self._arrays.get(name):
                self._point(**{name: getattr(lattice, name)})
                self.world.zone_count = len(lattice.zones)

    def _copy_inputs(self) -> None:
        for each in self.bridge.inputs.values():
            value = each.read()
            if value is not each.last:
                each.arrays = []
                self._inputs[each.slot] = self.bridge.encode(value, each.type, each.arrays)
                each.last = ... if _can_change(each.type) else value

    def _prepare(self) -> None:
        try:
            is_outdated = any(read() is not value for read, value in self.bridge.assumptions)
            if is_outdated or any(now != before for now, before in self._members):
                raise Widened
            self._copy_inputs()
        except (Widened, Refusal, AttributeError, KeyError):  # the translation says what changed
            self._translate()
            self._copy_inputs()
        self._update_addresses()
        model = self.population.model
        if model.space.bystanders and self.bridge.primitives & _LOOKING:
            raise InputError(
                "compiled agents cannot look at a space that holds agents that are not a Person; "
                "make those a subclass of Person, or use compiled=False"
            )
        self.world.twister = _state_of(model.random)
        if model.rng is not self._arrays.get("rng"):
            self._arrays["rng"] = model.rng
            self.world.generator = model.rng.bit_generator.ctypes.bit_generator.value

    # Running

    def run(self, start: int, stop: int, rows: Array | None = None) -> None:
        """Run the hook for the rows start…stop or, without rows, for the people with those
        numbers."""
        if start >= stop:
            return
        self._prepare()
        if rows is not None:
            self._point(rows=rows)
        try:
            self._loop(ctypes.addressof(self.world), start, stop)
        except Exception as error:
            if isinstance(error, Stopped):
                error = self._carry_out(self.bridge.requests[self.world.request])
            place = self.bridge.describe(self.world.place)
            error.args = (f"{place}, for person {self.world.number}: {error}",)
            raise error from None
        finally:
            self._sync_records()
            for each in self._written:
                self._write_back(each)
            del self._heaps[:-1]

    def _carry_out(self, request: Request) -> Any:
        arguments = self._arrays["arguments"].tolist()
        return request.function(*map(self.bridge.decode, arguments, request.parameters))

    def _answer(self) -> None:
        request = self.bridge.requests[self.world.request]
        self._sync_records()
        answer = self._carry_out(request)
        self._update_addresses()
        if request.returns != NONE:
            try:
                self._arrays["arguments"][0] = self.bridge.encode(answer, request.returns, [])
            except Refusal:
                raise TypeError(
                    f"the result is {brief(answer)}, and {request.returns} is needed"
                ) from None

    def _sync_records(self) -> None:
        """Update Python's records with the changes that compiled code has made to people."""
        if self.world.has_changed:
            engine = self.population.engine
            engine.lattice.rearranged()
            engine.lattice.state_list = []
            engine.lattice.absent_count += self.world.taken_off
            imported = self._arrays["imported"]
            if imported.any():
                engine.imported += np.repeat(np.arange(len(imported)), imported).tolist()
                imported[:] = 0
            self.world.has_changed = self.world.taken_off = 0

    def _write_back(self, given: Input) -> None:
        if given.write and self._inputs[given.slot + 1]:
            given.write(self.bridge.decode(self._inputs[given.slot], given.type))
            given.last = ...
            self._inputs[given.slot + 1] = 0


def _can_change(type_: Type) -> bool:
    return type_.item is not None and (type_.name != "tuple" or _can_change(type_.item))
