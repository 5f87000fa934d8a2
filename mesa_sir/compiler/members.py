"""What an attribute of a person, a list or any other object means in compiled code."""

import inspect
from collections.abc import Callable, Hashable, Iterable
from difflib import get_close_matches
from functools import cached_property, partial
from types import FunctionType, ModuleType
from typing import Any

from mesa_sir.compiler import library, world
from mesa_sir.compiler.attributes import Attribute, Constant
from mesa_sir.compiler.bridge import GROUP_BITS, GROUP_SHIFT, STATE_BITS
from mesa_sir.compiler.values import (
    BOOL,
    EMPTY,
    FLOAT,
    HOOKS,
    INT,
    NO_VALUE,
    NONE,
    NUMBERS,
    PERSON,
    STATE,
    TEXT,
    Anything,
    Function,
    Items,
    Outside,
    Refusal,
    Type,
    Value,
    described,
    join,
    list_of,
    type_of,
)
from mesa_sir.compiler.writer import Writer
from mesa_sir.epidemic.states import NEW, State
from mesa_sir.errors import InputError
from mesa_sir.lattice.disease_step import TRAITS
from mesa_sir.lattice.placing import as_bits
from mesa_sir.support.settings import is_users

_BUILT_IN = "built in"
"""What `_resolve` gives for a member that `Person` itself defines."""
_IN_OBJECT = "in the object"
"""What `_resolve` gives for an attribute that is in no array, and so needs a call of Python."""


def attribute(w: Writer, owner: Anything, name: str) -> Anything:
    if isinstance(owner, Outside):
        return _of_object(w, owner.value, name)
    type_ = w.type_of(owner).plain
    if type_ == PERSON:
        return of_person(w, w.plain(owner), name)
    if type_ == STATE and name in ("name", "column", "value"):
        states = {int(state): state for state in w.bridge.table.states}
        values = tuple(getattr(states.get(n, State(1)), name) for n in range(w.bridge.table.size))
        return item(w, read(w, (STATE, name), lambda: values), Value(w.plain(owner).code, INT))
    if type_.item and name in ("count", "index"):
        return Function(partial(w.call, getattr(library.Lists, name), owner))
    if type_.item and name == "append":
        return Function(partial(_append, w, w.sequence(owner)))
    remedy = "use append, an index or a comprehension" if type_.item else "do without it"
    raise Refusal(f"{name} of {described(owner)} is not compiled; {remedy}")


def set_attribute(w: Writer, owner: Anything, name: str, value: Anything) -> None:
    if isinstance(owner, Outside):
        _set_on_object(w, owner.value, name, value)
    elif w.type_of(owner).plain == PERSON:
        _by_class(w, w.plain(owner), name, partial(_set, w, name, value))
    else:
        raise Refusal(f"{name} of {described(owner)} cannot be assigned; assign to a person")


def _append(w: Writer, sequence: Value, item: Anything) -> Value:
    require_own_list(sequence, "list")
    if (variable := w.variable_of(sequence)) is not None:  # as after `found = []`
        w.bridge.widen((w.key, variable), list_of(w.type_of(item)))
    w.append(sequence, w.convert(item, sequence.type.item or EMPTY))
    return NO_VALUE


def require_own_list(sequence: Value, *names: str) -> None:
    if sequence.type.name not in names:
        raise Refusal(
            f"it changes {sequence.type}; change only a list that the method makes, or an entry "
            "of the model's own array of floats or ints"
        )


def _hint(name: str, *known: Iterable[str]) -> str:
    names = {each for listed in known for each in listed if each[0] != "_"} - {name}
    close = get_close_matches(name, names, 1, cutoff=0.8)
    return f"did you mean {close[0]}? If not, " if close else ""


# People


def _resolve(kind: type, name: str, after: type | None) -> Hashable:
    """What a name resolves to in one class. `after` is the class that calls `super()`."""
    bases = kind.__mro__[kind.__mro__.index(after) + 1 if after in kind.__mro__ else 0 :]
    owner = next((base for base in bases if name in vars(base)), None)
    if name in (*TRAITS, "unique_id", "model") or (owner and not is_users(owner)):
        return _BUILT_IN
    member = vars(owner)[name] if owner else None
    if isinstance(member, int | float) and getattr(kind, "_compiled", None) is not None:
        raise Refusal(
            f"{kind.__name__}.{name} was assigned after the model was made; change it for "
            f"everybody with model.people.column({name!r})[:] = value"
        )
    if isinstance(member, Attribute):
        return member.name, member.type
    is_known = Constant | FunctionType | property | staticmethod
    return member if isinstance(member, is_known) else _IN_OBJECT


def _by_class(
    w: Writer,
    person: Value,
    name: str,
    act: Callable[[Value, Any, list[type]], Anything],
    after: type | None = None,
) -> Anything:
    """Write `act` once for each different resolution of the name among the person's classes."""
    population = w.bridge.population
    ways: dict[Hashable, list[type]] = {}
    for kind in [person.type.kind] if person.type.kind else population.classes:
        way = _resolve(kind, name, after)
        ways.setdefault((way, isinstance(way, Constant) and kind), []).append(kind)
    result = w.variable()
    for place, ((way, _), kinds) in enumerate(ways.items()):  # type: ignore[misc]
        known = person._replace(type=Type(PERSON.name, kind=kinds[0] if len(kinds) == 1 else None))
        if len(ways) == 1:
            return act(known, way, kinds)
        test = f"{'elif' if place else 'if'} {is_among(w, person, kinds)}"
        with w.block("else" if place == len(ways) - 1 else test):
            assigned = w.assign(result, act(known, way, kinds))
    return assigned


def is_among(w: Writer, person: Value, kinds: list[type]) -> str:
    places = map(w.bridge.population.classes.index, kinds)
    return " | ".join(f"(world.kinds[{person}] == {place})" for place in places) or "False"


def of_person(w: Writer, person: Value, name: str, after: type | None = None) -> Anything:
    kinds = [person.type.kind] if person.type.kind else w.bridge.population.classes
    ways = [_resolve(kind, name, after) for kind in kinds]
    is_method = any(isinstance(way, FunctionType | staticmethod) for way in ways)
    if not (is_method or name in (*_METHODS, *HOOKS, "__init__")):
        return _by_class(w, person, name, partial(_get, w, name), after)

    def call(*args: Anything, **kwargs: Anything) -> Anything:
        def act(known: Value, way: Any, kinds: list[type]) -> Anything:
            if isinstance(way, staticmethod):
                return w.call(way.__func__, *args, **kwargs)
            if isinstance(way, FunctionType):
                return w.call(way, known, *args, **kwargs)
            if way == _BUILT_IN:
                return call_builtin(_METHODS.get(name, _do_nothing), w, known, *args, **kwargs)
            w.fail(lambda: AttributeError(f"a {kinds[0].__name__} has no method {name}"))
            return NO_VALUE

        return _by_class(w, person, name, act, after)

    return Function(call)


def call_builtin(function: Callable[..., Anything], *args: Any, **kwargs: Anything) -> Anything:
    """Call a function that writes a built-in, after checking its arguments."""
    try:
        inspect.signature(function).bind(*args, **kwargs)
    except TypeError as error:
        raise Refusal(
            f"it is not compiled with these arguments ({error}); write a simpler call"
        ) from None
    return function(*args, **kwargs)


def _do_nothing(w: Writer, person: Value, *args: Anything, **kwargs: Anything) -> Value:
    return NO_VALUE


def _turn(w: Writer, person: Value, heading: Anything) -> Value:
    _require_places(w, "turning")
    w.mark()
    return w.primitive(world.turn, person, heading)


def _neighbors(w: Writer, person: Value, radius: Anything = Value("1", INT)) -> Value:  # noqa: B008
    _require_places(w, "neighbors")
    w.mark()
    return w.primitive(world.neighbors, person, radius)


def _remove(w: Writer, person: Value) -> Value:
    return w.python(w.bridge.population.remove_number, Value(person.code, INT))


_METHODS: dict[str, Callable[..., Value]] = {
    "turn": _turn,
    "neighbors": _neighbors,
    "remove": _remove,
}
_READERS = {
    "state": world.state_of,
    "pos": world.pos_of,
    "heading": world.heading_of,
    "isolated": world.is_isolated,
    "cellmates": world.cellmates,
}


_OF_PLACES = ("pos", "heading", "cellmates")


def _entry(w: Writer, person: Value, column: str, type_: Type) -> str:
    slot = w.bridge.column(w.bridge.population.engine.columns[column])
    array = {BOOL: "bytes_at", INT: "ints_at", FLOAT: "floats_at"}[type_]
    return f"{array}(world.inputs[{slot}])[{person}]"


def _get(w: Writer, name: str, person: Value, way: Any, kinds: list[type]) -> Anything:
    population = w.bridge.population
    if isinstance(way, tuple):
        member = inspect.getattr_static(kinds[0], name)
        code = _entry(w, person, member.column, member.type)
        return w.value(code + " != 0" * (member.type == BOOL), member.type)
    if isinstance(way, property):
        return w.call(way.fget, person)
    if isinstance(way, Constant):
        chosen = population.parameters.get(kinds[0], {})
        return read(w, (kinds[0], name), lambda: chosen.get(name, getattr(kinds[0], name)))
    if way == _IN_OBJECT:
        type_ = _type_in_object(w, name)
        return w.python(lambda agent: getattr(agent, name), person, returns=type_)
    if name in ("node", "contacts"):
        return _of_network(w, name, person)
    if name in _READERS:
        if name in _OF_PLACES:
            _require_places(w, name)
        return w.primitive(_READERS[name], person)
    if name in TRAITS:
        return w.value(_entry(w, person, name, FLOAT), FLOAT)
    if name == "unique_id":
        return Value(person.code, INT)
    if name == "model":
        return Outside(population.model)
    if name in ("random", "rng"):
        return _of_object(w, population.model, name)
    if name == "group":
        names = read(w, "groups", lambda: _groups(w))
        return item(w, names, w.primitive(world.group_of, person))
    raise Refusal(f"a person's {name} is not compiled; see 'Compile it' in the manual")


def _require_places(w: Writer, name: str) -> None:
    try:
        w.bridge.population.engine.lattice.require_places(name)
    except InputError as error:
        raise Refusal(str(error)) from None


def _of_network(w: Writer, name: str, person: Value) -> Anything:
    epidemic = w.bridge.population.engine.epidemic
    network = epidemic.network
    if name == "contacts":
        if epidemic.kernel:
            raise Refusal(f"kernel={epidemic.kernel} keeps no list of contacts; use neighbors()")
        return w.primitive(world.linked if network else world.cellmates, person)
    if not network:
        raise Refusal("the epidemic has no network; give it network=")
    place = w.value(f"{person} - 1", INT)
    if isinstance(network.nodes, range):
        return place
    return item(w, read(w, "nodes", lambda: network.nodes), place)


def _groups(w: Writer) -> tuple[str, ...]:
    if not w.bridge.table.groups:
        raise Refusal(
            "the epidemic has no groups; give it groups=, or declare a number of your own"
        )
    return w.bridge.table.groups


def _type_in_object(w: Writer, name: str) -> Type:
    """The type that the model's classes give to an attribute for which some person has no array."""
    classes = w.bridge.population.classes
    members = [inspect.getattr_static(kind, name) for kind in classes if hasattr(kind, name)]
    type_ = EMPTY
    for member in members:
        if isinstance(member, cached_property | classmethod):
            raise Refusal(f"a {type(member).__name__} is not compiled; make it a plain method")
        is_array = isinstance(member, Attribute)
        type_ = join(
            type_, member.type if is_array else type_of(getattr(member, "default", member))
        )
    if type_ in (EMPTY, NONE) or type_.item:
        if name.startswith("__"):
            raise Refusal("a name that begins with __ is not compiled; begin it with one _")
        raise Refusal(
            f"{name} is not a numeric or boolean attribute; {_hint(name, *map(dir, classes))}"
            f"set it in the class or in __init__, such as `{name} = -1` for none yet"
        )
    return type_


def _set(
    w: Writer, name: str, value: Anything, person: Value, way: Any, kinds: list[type]
) -> Value:
    if isinstance(way, tuple):
        member = inspect.getattr_static(kinds[0], name)
        given = w.type_of(value).plain
        if given not in NUMBERS or join(given, member.type) != member.type:
            raise Refusal(f"it stores {given}, but {member.remedy}")
        w.emit(f"{_entry(w, person, member.column, member.type)} = {w.convert(value, member.type)}")
    elif isinstance(way, Constant):
        raise Refusal(way.remedy)
    elif isinstance(way, property) and way.fset:
        w.call(way.fset, person, value)
    elif way == _IN_OBJECT:
        _type_in_object(w, name)
        w.python(lambda agent, new: setattr(agent, name, new), person, w.stored(value))
    elif way == _BUILT_IN and name in TRAITS:
        number = w.convert(w.number(value), FLOAT)
        message = f"{name}={{}}: must be a finite number, 0 or more"
        w.check(f"not 0 <= {number} < math.inf", InputError, message, number)
        w.emit(f"{_entry(w, person, name, FLOAT)} = {number}")
    elif way == _BUILT_IN and name in _SETTERS:
        w.mark()
        _SETTERS[name](w, person, value)
    else:
        raise Refusal(f"{name} cannot be assigned; declare an attribute of your own")
    return NO_VALUE


def _named(w: Writer, text: Value, code: str, find: Callable[[object], object]) -> Value:
    """The number of the state or group that a text names. If there is none, `find` raises."""
    try:
        if text.constant is not ...:
            find(text.constant)
    except InputError as error:
        raise Refusal(str(error)) from None
    number = w.value(code, INT)
    with w.block(f"if not {number}"):
        w.python(find, text)
    return number


def as_state(w: Writer, value: Anything) -> Value:
    state = w.plain(value)
    if state.type not in (STATE, TEXT):
        raise Refusal(f"it needs a state, and has {state.type}; give the state's name")
    number = f"({state} & {STATE_BITS})"
    known = f"{number} * ({as_bits(w.bridge.table.states)} >> {number} & 1)"
    return _named(w, state, known, w.bridge.table.state)._replace(type=STATE)


def _set_state(w: Writer, person: Value, value: Anything) -> None:
    w.primitive(world.set_state, person, as_state(w, value))


def _set_group(w: Writer, person: Value, value: Anything) -> None:
    _groups(w)
    name = w.convert(value, TEXT)
    place = _named(w, name, f"{name} >> {GROUP_SHIFT} & {GROUP_BITS}", w.bridge.table.group)
    w.primitive(world.set_group, person, w.value(f"{place} - 1", INT))


def _set_isolated(w: Writer, person: Value, value: Anything) -> None:
    w.primitive(world.set_isolated, person, w.truth(value))


def _set_heading(w: Writer, person: Value, value: Anything) -> None:
    with w.block(f"if not {_turn(w, person, value)}"):
        w.python(lambda agent, new: setattr(agent, "heading", new), person, w.number(value))


def _set_pos(w: Writer, person: Value, value: Anything) -> None:
    _require_places(w, "pos")
    pos = w.convert(value, world.PRIMITIVES[id(world.pos_of)].returns)
    with w.block(f"if {pos} == NOTHING"):
        _set_isolated(w, person, w.literal(True))
    with w.block("else"), w.block(f"if not {w.primitive(world.try_move, person, pos)}"):
        x, y = unpacked(w, pos, 2)
        w.python(lambda agent, *cell: setattr(agent, "pos", cell), person, w.stored(x), w.stored(y))


_SETTERS = {
    "state": _set_state,
    "group": _set_group,
    "isolated": _set_isolated,
    "heading": _set_heading,
    "pos": _set_pos,
}


# Items of sequences and dicts


def _as_items(w: Writer, owner: Anything, index: Anything) -> Anything:
    """A pair such as `pos`, as the two indices of an array."""
    if isinstance(index, Value) and index.type.name == "tuple":
        index = Items(unpacked(w, index, 2))
    if isinstance(index, Items) and ("array" not in w.type_of(owner).name or index.name != "tuple"):
        raise Refusal("only an array takes a tuple as its index; give one whole number")
    return index


def item(w: Writer, owner: Anything, index: Anything) -> Anything:
    if isinstance(owner, Outside) and isinstance(owner.value, dict):
        return _look_up(w, owner.value, index)
    index = _as_items(w, owner, index)
    if isinstance(index, Items):  # array[y, x]
        for part in index.values:
            owner = item(w, owner, part)
        return owner
    sequence = w.sequence(owner)
    assert sequence.type.item
    if sequence.type.item == EMPTY:
        raise Refusal("this list is always empty; fill it first")
    return w.from_bits(w.entry(sequence, index), sequence.type.item)


def set_item(w: Writer, owner: Anything, index: Anything, value: Anything) -> None:
    index = _as_items(w, owner, index)
    if isinstance(index, Items) and index.values:
        owner, index = item(w, owner, Items(index.values[:-1])), index.values[-1]
    sequence = w.sequence(owner)
    require_own_list(sequence, "list", "array")
    if sequence.type.name == "array" and w.type_of(value).item:
        raise Refusal("it assigns a whole row of an array; assign one entry at a time")
    bits = w.bits(w.convert(value, sequence.type.item or EMPTY))
    w.emit(f"{w.entry(sequence, index)} = {bits}")


def unpacked(w: Writer, values: Anything, count: int) -> tuple[Anything, ...]:
    if isinstance(values, Items) and len(values.values) == count:
        return values.values
    sequence = w.sequence(values)
    length = w.length(sequence)
    w.check(f"{length} != {count}", ValueError, f"{{}} values cannot fill {count} names", length)
    return tuple(item(w, sequence, w.literal(place)) for place in range(count))


def keys_of(w: Writer, table: dict[Any, Any], wanted: Anything) -> Value:
    keys = w.sequence(read(w, (id(table), "keys"), lambda: tuple(table)))
    w.require_same_hash(keys, wanted)
    return keys


def _look_up(w: Writer, table: dict[Any, Any], key: Anything) -> Anything:
    if isinstance(key, Value) and key.constant in table:
        return read(w, (id(table), "at", key.constant), lambda: table[key.constant])
    values = read(w, (id(table), "values"), lambda: tuple(table.values()))
    return w.call(library.Lists.look_up, keys_of(w, table, key), values, key)


def _get_from(
    w: Writer, table: dict[Any, Any], key: Anything, default: Anything = NO_VALUE
) -> Value:
    is_there = w.contains(keys_of(w, table, key), key)
    return w.either(is_there, partial(_look_up, w, table, key), default)


# The model, and all other objects


def read(w: Writer, key: Hashable, getter: Callable[[], object], is_own: bool = False) -> Anything:
    """Read a Python value. Data become an input, so that the code need not change with them."""
    value = getter()
    try:
        type_ = type_of(value, is_writable=is_own)
    except Refusal:
        w.bridge.assumptions.append((getter, value))
        return Outside(value)
    if type_.item == EMPTY:  # it may fill later, most likely with numbers
        type_ = w.bridge.types.get(key, list_of(INT, type_.name))
    w.bridge.encode(value, type_, [])
    given = w.bridge.input(key, type_, getter)
    return w.from_bits(f"world.inputs[{given.slot}]", given.type)


def _count(w: Writer, *states: Anything) -> Value:
    numbers: list[Value] = []
    total = w.value(0, INT)
    for state in map(partial(as_state, w), states):
        is_new = " & ".join(f"({state} != {other})" for other in numbers) or True
        w.emit(f"{total} += {w.primitive(world.count, Value(state.code, INT))} * ({is_new})")
        numbers.append(state)
    return total


def _of_model(w: Writer, name: str) -> Anything | None:
    """The counts, which agents change as they act."""
    if name == "count":
        return Function(partial(_count, w))
    if name in ("agents", "agents_by_type", "agent_types", "people", "datacollector"):
        raise Refusal(
            f"model.{name} is not compiled; use model.count(...) or model.epidemic.population, or "
            "have a behaviour put what you need into an attribute of the model"
        )
    if name == "new_infections":
        return w.primitive(world.count, w.literal(NEW))
    if name in (state.name.lower() for state in State):
        states = sorted(w.bridge.table.meant_by(State[name.upper()]))
        counts = [w.primitive(world.count, w.literal(state)).code for state in states]
        return w.value(" + ".join(counts) or 0, INT)
    return None


def _of_object(w: Writer, owner: Any, name: str) -> Anything:
    model = w.bridge.population.model
    member = (
        None
        if name in getattr(owner, "__dict__", ())
        else inspect.getattr_static(type(owner), name, None)
    )
    if isinstance(owner, dict) and name == "get":
        return Function(partial(_get_from, w, owner))
    if owner is model.random and name == "random":
        return Function(partial(call_builtin, lambda: w.primitive(world.random)))
    if owner is model.random or owner is model.rng:
        stand_in = library.Random if owner is model.random else library.Generator
        member = vars(stand_in).get(name, member)
        if isinstance(member, FunctionType):
            return Function(partial(w.call, member, Outside(owner)))
        if owner is model.rng:
            offered = ", ".join(each for each in vars(stand_in) if each[0] != "_")
            raise Refusal(f"rng.{name} is not compiled; use {offered}, or self.random")
    if isinstance(member, FunctionType) and is_users(member):
        return Function(partial(w.call, member, Outside(owner)))
    if isinstance(member, property) and is_users(member.fget):
        return w.call(member.fget, Outside(owner))
    if owner is model and member is not None and (count := _of_model(w, name)):
        return count
    if not hasattr(owner, name):
        what = (
            "the model" if owner is model else getattr(owner, "__name__", described(Outside(owner)))
        )
        own = "set it in the model's __init__, before super().__init__()"
        remedy = own if owner is model else "check the name"
        raise Refusal(f"{what} has no attribute {name}; {_hint(name, dir(owner))}{remedy}")
    if isinstance(owner, ModuleType) and w.place is None:
        return known(w, getattr(owner, name))
    return read(w, (id(owner), name), lambda: getattr(owner, name), is_own=owner is model)


def known(w: Writer, value: object) -> Anything:
    """A constant of the package or of Python."""
    return w.literal(value) if isinstance(value, int | float | str | None) else Outside(value)


def _set_on_object(w: Writer, owner: Any, name: str, value: Anything) -> None:
    model = w.bridge.population.model
    is_plain = not hasattr(inspect.getattr_static(type(owner), name, None), "__set__")
    if not (is_plain and (owner is model or owner is model.random)):
        raise Refusal(
            f"{name} cannot be assigned in compiled code; assign a person's attribute, or a "
            "plain attribute that your model sets in its __init__"
        )
    type_ = w.type_of(value)
    if type_.item or type_.plain == PERSON or not isinstance(_of_object(w, owner, name), Value):
        raise Refusal(f"it stores {type_} in the model; store a number, a truth value or text")
    given = w.bridge.input((id(owner), name), type_, lambda: getattr(owner, name))
    given.write = partial(setattr, owner, name)
    w.emit(f"world.inputs[{given.slot}] = {w.bits(w.convert(value, given.type))}")
    w.emit(f"world.inputs[{given.slot + 1}] = 1")
