"""Writing the source of one compiled function: its variables, conversions, lists and operators.

Every result goes into a variable of its own, so things happen in the order in which Python would
do them. Wherever Python would raise an error, a check is written.
"""

import math
import operator
import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from functools import reduce
from typing import Any

from mesa_sir.compiler import library, world
from mesa_sir.compiler.bridge import STATE_BITS, Bridge, Request
from mesa_sir.compiler.values import (
    BOOL,
    EMPTY,
    FLOAT,
    INT,
    LARGEST,
    NO_VALUE,
    NONE,
    NUMBERS,
    PERSON,
    STATE,
    TEXT,
    Anything,
    Items,
    Loop,
    Outside,
    Refusal,
    Type,
    Value,
    described,
    join,
    list_of,
    type_of,
)
from mesa_sir.epidemic.states import folded, is_slip

MOST_ARGUMENTS = 16
"""The values that one request can hand to Python."""
_SHORT_BRANCHES = 16
_HARMLESS_CALL = re.compile(r"\b(\w+_at\(world\.inputs|(float|int|select|state_of|as_\w+)\()")


def _is_harmless(line: str) -> bool:
    """Whether it is an assignment that cannot fail, and calls nothing with an effect."""
    calls_more = re.search(r"\w\(", _HARMLESS_CALL.sub("", line))
    return line == "else:" or bool(re.match(r"\S+ = ", line) and not calls_more)


class Writer(ABC):
    def __init__(self, bridge: Bridge, key: Hashable) -> None:
        self.bridge = bridge
        self.key = key
        """A key that identifies this function, even when the translation starts again."""
        self.declarations: list[str] = []
        self.lines: list[str] = []
        self.depth = 1
        self.position: Hashable = None
        """The piece of the source that is being translated."""
        self.place: int | None = None
        """Its number among the bridge's places; None in a function that is not the user's."""
        self._names: dict[Hashable, str] = {}
        self._made_at: Counter[Hashable] = Counter()
        self._values = 0

    @abstractmethod
    def call(self, function: Any, *args: Anything, **kwargs: Anything) -> Value:
        """Translate a Python function for these arguments, and call it."""

    # Lines and variables

    def emit(self, line: str) -> None:
        self.lines.append("    " * self.depth + line)

    @contextmanager
    def block(self, header: str) -> Iterator[None]:
        self.emit(f"{header}:")
        self.depth += 1
        start = len(self.lines)
        yield
        if len(self.lines) == start:
            self.emit("pass")
        self.depth -= 1

    @contextmanager
    def choice(self, test: Value) -> Iterator[None]:
        """Wrap the `if` and the `else` of a test. If they only do a little arithmetic, evaluate
        both and select the result. A test on other people is unpredictable, and each mispredicted
        branch costs as much as the rest of a small rule."""
        start, older = len(self.lines), self._values
        yield
        lines = [line.strip() for line in self.lines[start + 1 :] if line.strip() != "pass"]
        if len(lines) > _SHORT_BRANCHES or not all(map(_is_harmless, lines)):
            return
        del self.lines[start:]
        holds = self.value(test, BOOL).code
        for line in lines:
            target, _, new = line.partition(" = ")
            if line == "else:":
                holds = f"not {holds}"
            elif target[0] == "t" and int(target[1:]) > older:  # nothing outside uses it
                self.emit(line)
            else:
                self.emit(f"{target} = select({holds}, {new}, {target})")

    def value(self, code: object, type_: Type) -> Value:
        self._values += 1
        self.emit(f"t{self._values} = {code}")
        return Value(f"t{self._values}", type_)

    def copied(self, value: Any) -> Any:
        """The value as it is now, whatever is later assigned to its variable."""
        is_variable = isinstance(value, Value) and value.constant is ...
        return self.value(value, value.type) if is_variable else value

    def literal(self, constant: Any) -> Value:
        type_ = type_of(constant)
        if type_ == NONE:
            return NO_VALUE
        if type_ == FLOAT and math.isfinite(constant):
            return Value(f"({float(constant)!r})", FLOAT, constant)
        bits = self.bridge.encode(constant, type_, [])
        code = {FLOAT: f"as_float({bits})", BOOL: str(bool(bits))}.get(type_, f"({bits})")
        return Value(code, type_, constant)

    def variable(self) -> Hashable:
        """The key of a new variable, for `assign`. It is the same in every translation."""
        self._made_at[self.position] += 1
        return self.position, self._made_at[self.position]

    def assign(self, variable: Hashable, value: Anything) -> Value:
        """A variable has the narrowest type that holds all that is ever assigned to it."""
        target = self.declared(variable, self.type_of(value))
        self.emit(f"{target} = {self.convert(value, target.type)}")
        return target

    def declared(self, variable: Hashable, type_: Type) -> Value:
        type_ = self.bridge.widen((self.key, variable), type_)
        if variable not in self._names:
            name = self._names[variable] = f"v{len(self._names)}"
            self.declarations.append(f"    {name} = { {FLOAT: 0.0, BOOL: False}.get(type_, 0) }")
        return Value(self._names[variable], type_)

    def either(self, test: Value, then: Callable[[], Anything], otherwise: Anything) -> Value:
        variable = self.variable()
        self.assign(variable, otherwise)
        with self.block(f"if {test}"):
            return self.assign(variable, then())

    def variable_of(self, value: Value) -> Hashable | None:
        return next((key for key, name in self._names.items() if name == value.code), None)

    # Errors, and calls of Python and of primitives

    def mark(self) -> None:
        """Record which line of the user's code is running, in case of an error."""
        if self.place is not None:
            self.emit(f"world.place = {self.place}")

    def _request(
        self, function: Callable[..., Any], values: tuple[Value, ...], returns: Type
    ) -> int:
        if len(values) > MOST_ARGUMENTS or any(value.type.item for value in values):
            raise Refusal("it takes only a few numbers here, and no list; pass the numbers singly")
        for place, value in enumerate(values):
            self.emit(f"world.arguments[{place}] = {self.bits(value)}")
        self.mark()
        self.bridge.requests.append(Request(function, tuple(v.type for v in values), returns))
        return len(self.bridge.requests) - 1

    def fail(self, error: Callable[..., BaseException], *values: Value) -> None:
        """Stop with `error(*values)`."""
        self.emit(f"world.request = {self._request(error, values, NONE)}")
        self.emit("raise Stopped")

    def check(self, is_wrong: str, error: type[Exception], message: str, *values: Value) -> None:
        with self.block(f"if {is_wrong}"):
            self.fail(lambda *known: error(message.format(*known)), *values)

    def python(self, function: Callable[..., Any], *values: Value, returns: Type = NONE) -> Value:
        """Call a function in Python, which takes some microseconds."""
        request = self.literal(self._request(function, values, returns))
        return self.from_bits(self.primitive(world.ask, request).code, returns)

    def primitive(self, function: Any, *values: Anything) -> Value:
        known = world.PRIMITIVES[id(function)]
        self.bridge.primitives.add(known.name)
        codes = [self.convert(*pair).code for pair in zip(values, known.parameters, strict=True)]
        call = f"{known.name}({', '.join([known.first, *codes])})"
        if known.returns != NONE:
            return self.value(call, known.returns)
        self.emit(call)
        return NO_VALUE

    # Types

    def type_of(self, value: Anything) -> Type:
        if isinstance(value, Value):
            return value.type
        if isinstance(value, Items):
            return list_of(reduce(join, map(self.type_of, value.values), EMPTY), value.name)
        if isinstance(value, Loop):
            if value.is_range:
                return list_of(INT, "tuple")
            raise Refusal(
                "a generator is compiled only within sum, any, max or the like; make it a list"
            )
        hint = "; read a number from it instead"
        if isinstance(value, Outside):
            type_of(value.value)  # raises a more specific refusal
        raise Refusal(f"{described(value)} is not a value that compiled code can hold{hint}")

    def stored(self, value: Anything) -> Value:
        return self.convert(value, self.type_of(value))

    def plain(self, value: Anything) -> Value:
        """The same value, which must not be None."""
        value = self.stored(value)
        if not value.type.optional:
            return value
        hint = "it is None here; check for None first"
        self.check(f"{value} == NOTHING", TypeError, f"{value.type.plain} is needed, but {hint}")
        return self.from_bits(
            value.code, Type(value.type.name, value.type.item, kind=value.type.kind)
        )

    def number(self, value: Anything) -> Value:
        value = self.plain(value)
        if value.type not in NUMBERS:
            raise Refusal(f"it needs a number, and has {value.type}; work with numbers here")
        return self.convert(value, INT) if value.type == BOOL else value

    def convert(self, value: Anything, type_: Type) -> Value:
        """The value as a type that loses nothing of it."""
        given = self.type_of(value)
        if not isinstance(value, Value):
            if type_.item and type_.name == given.name:
                return self.listed(value, type_.item)._replace(type=type_)
        elif given == type_ or (given == NONE and type_.optional):
            return value._replace(type=type_)
        elif given.plain == type_.plain and given.optional >= type_.optional:
            return (value if type_.optional else self.plain(value))._replace(type=type_)
        elif given.optional and type_.optional:
            result = self.value("NOTHING", type_)
            with self.block(f"if {value} != NOTHING"):
                self.emit(f"{result} = {self.convert(self.plain(value), type_)}")
            return result
        elif type_.optional:
            return Value(self.bits(self.convert(value, type_.plain)), type_)
        elif given.plain in NUMBERS and type_ in NUMBERS[NUMBERS.index(given.plain) :]:
            code = self.plain(value).code
            code = f"int({code})" if given.plain == BOOL else code
            is_widened = type_ == FLOAT and given.plain != FLOAT
            return Value(f"float({code})" if is_widened else code, type_, value.constant)
        remedy = (
            "fill the list with one type from the start"
            if given.item and type_.item
            else "convert it first"
        )
        raise Refusal(f"it needs {type_}, and has {given}; {remedy}")

    def bits(self, value: Value) -> str:
        return {FLOAT: "as_bits({})", BOOL: "int({})"}.get(value.type, "{}").format(value)

    def from_bits(self, code: str, type_: Type) -> Value:
        if type_ == NONE:
            return NO_VALUE
        form = {FLOAT: "as_float({})", BOOL: "{} != 0"}.get(type_, "{}")
        return self.value(form.format(code), type_)

    def truth(self, value: Anything) -> Value:
        if isinstance(value, Items):
            return self.literal(bool(value.values))
        value = self.stored(value)
        if value.constant is not ... or value.type == NONE:
            return self.literal(value.type != NONE and bool(value.constant))
        if value.type.optional:
            result = self.value(f"{value} != NOTHING", BOOL)
            with self.block(f"if {result}"):
                self.emit(f"{result} = {self.truth(self.plain(value))}")
            return result
        if "array" in value.type.name:
            raise Refusal("an array is neither true nor false; ask for its len() or for one entry")
        if value.type.plain in (PERSON, STATE):
            return self.literal(True)
        if value.type == TEXT:
            return self.value(f"{value} != {self.literal('')}", BOOL)
        tested = self.length(value) if value.type.item else value
        return tested if tested.type == BOOL else self.value(f"{tested} != 0", BOOL)

    # Sequences

    def sequence(self, value: Anything) -> Value:
        value = self.plain(value)
        if not value.type.item:
            raise Refusal(f"it needs a list, and has {value.type}; give it a list or a range")
        return value

    def length(self, sequence: Value) -> Value:
        return self.value(f"ints_at({sequence})[0]", INT)

    def entry(self, sequence: Value, index: Anything) -> str:
        """The place of one item, to read or to assign."""
        place = self.number(index)
        if place.type != INT or sequence.type.name == "set":
            raise Refusal(f"{place.type} is not an index into {sequence.type}; use a whole number")
        length = self.length(sequence)
        message = "the index {} is out of range for {} items"
        self.check(f"not -{length} <= {place} < {length}", IndexError, message, place, length)
        return f"ints_at(ints_at({sequence})[2])[{place} + {length} * ({place} < 0)]"

    def each(self, values: Anything, until: Value | None = None) -> Iterator[Anything]:
        """Write a loop, which ends early once `until` is true. Whatever the caller writes while it
        has an item is the body. Items that are written out get a copy of the body each."""
        if isinstance(values, Loop):
            yield from values.each(until)
        elif isinstance(values, Items):
            for item in values.values:
                with self.block(f"if not {until or False}"):
                    yield item
        elif (sequence := self.sequence(values)).type.item != EMPTY:
            assert sequence.type.item
            header = self.value(f"ints_at({sequence})", INT)
            index = self.value(0, INT)
            with self.block(f"while {index} < {header}[0]" + f" and not {until}" * bool(until)):
                item = self.from_bits(f"ints_at({header}[2])[{index}]", sequence.type.item)
                self.emit(f"{index} += 1")
                yield item

    def listed(self, values: Anything, item: Type | None = None) -> Value:
        """A new list of these values."""
        room = len(values.values) if isinstance(values, Items) else 6
        result = self.primitive(world.new_list, self.literal(room))
        key = self.key, self.variable()
        for value in self.each(values):
            self.append(
                result, self.convert(value, item or self.bridge.widen(key, self.type_of(value)))
            )
        return result._replace(type=list_of(item or self.bridge.types.get(key, EMPTY)))

    def append(self, sequence: Value, item: Value) -> None:
        self.primitive(world.append, Value(sequence.code, INT), Value(self.bits(item), INT))

    # Operators

    def arithmetic(self, symbol: str, left: Anything, right: Anything) -> Value:
        first, second = self.type_of(left), self.type_of(right)
        if "array" in first.name or "array" in second.name:
            raise Refusal("arithmetic on a whole array is not compiled; work on one entry")
        if symbol == "+" and first.item and second.item:
            joined = self.call(library.Lists.joined, left, right)
            return joined._replace(type=Type(_family(first), joined.type.item))
        if symbol == "*" and _family(first) == "list":
            return self.call(library.Lists.repeated, left, right)
        if symbol in "&|^" and first == second == BOOL:
            return self.value(f"{left} {symbol} {right}", BOOL)
        a, b = self.number(left), self.number(right)
        if symbol in ("/", "//", "%") and b.constant in (..., 0):
            self.check(f"{b} == 0", ZeroDivisionError, "division by zero")
        is_inverse = symbol == "**" and b.constant is not ... and b.constant < 0
        if a.type == b.type == INT and symbol != "/" and not is_inverse:
            return self._whole_arithmetic(symbol, a, b)
        a, b = self.convert(a, FLOAT), self.convert(b, FLOAT)
        if symbol == "**":
            return self.mathematics("pow", operator.pow, a, b)
        if symbol in ("&", "|", "^", "<<", ">>"):
            raise Refusal(f"{symbol} does not work on floats; use `and`, `or`, or whole numbers")
        return self.value(f"{a} {symbol} {b}", FLOAT)

    def _whole_arithmetic(self, symbol: str, a: Value, b: Value) -> Value:
        if symbol in ("**", "<<", ">>"):
            message = f"{{}} {symbol} {{}}: whole numbers need 0 or more on the right; use a float"
            self.check(f"{b} < 0", ValueError, message, a, b)
        is_small = any(each.constant is not ... and abs(each.constant) < 2**16 for each in (a, b))
        size = {
            "*": f"float({a}) * {b}",
            "**": f"math.pow(float({a}), float({b}))",
            "<<": f"{a} * math.pow(2.0, float({b}))",
            **dict.fromkeys(() if is_small else "+-", f"{a} {symbol} {b}"),
        }
        if symbol in size:
            message = (
                f"{{}} {symbol} {{}} exceeds {LARGEST:.0e}, the largest whole number; use a float"
            )
            self.check(f"abs({size[symbol]}) > {LARGEST}", OverflowError, message, a, b)
        return self.value(f"{a} {symbol} " + (f"min({b}, 63)" if symbol in "<<>>" else b.code), INT)

    def mathematics(self, name: str, in_python: Callable[..., float], *values: Value) -> Value:
        """Call a function of the C library, as Python does. Python handles the special cases."""
        # LLVM would replace pow(x, 2) by x * x, whose last digit can differ.
        codes = [f"{each} * world.one" if name == "pow" else each.code for each in values]
        result = self.value(f"math.{name}({', '.join(codes)})", FLOAT)
        with self.block(f"if not math.isfinite({result})"):
            self.emit(f"{result} = {self.python(in_python, *values, returns=FLOAT)}")
        return result

    def equal(self, left: Anything, right: Anything) -> Value:
        a, b = self.stored(left), self.stored(right)
        if NONE in (a.type, b.type):
            other = b if a.type == NONE else a
            is_unknown = other.type.optional
            return (
                self.value(f"{other} == NOTHING", BOOL)
                if is_unknown
                else self.literal(other.type == NONE)
            )
        if a.type.plain == TEXT:
            a, b = b, a
        kinds = {a.type.plain, b.type.plain}
        for each in (a, b):
            if isinstance(each.constant, str):
                self._refuse_misspelling(each.constant, STATE in kinds)
        if kinds == {STATE, TEXT}:
            return self.value(f"{a} == {self.plain(b)} & {STATE_BITS}", BOOL)
        is_numeric = kinds <= {*NUMBERS, STATE}
        if not is_numeric and (
            _family(a.type) != _family(b.type) or _family(a.type) in ("array", "set")
        ):
            raise Refusal(f"it compares {a.type.plain} with {b.type.plain}; compare like with like")
        if EMPTY in (a.type.item, b.type.item) and not (a.type.optional or b.type.optional):
            return self.value(f"{self.length(a)} == {self.length(b)}", BOOL)
        if FLOAT not in kinds and not a.type.item:
            return self.value(f"{self.bits(a)} == {self.bits(b)}", BOOL)
        if a.type.optional or b.type.optional:
            result = self.value(f"{self.bits(a)} == {self.bits(b)}", BOOL)
            with self.block(f"if {self.bits(a)} != NOTHING and {self.bits(b)} != NOTHING"):
                self.emit(f"{result} = {self.equal(self.plain(a), self.plain(b))}")
            return result
        return (
            self.call(library.Lists.equals, a, b)
            if a.type.item
            else self.value(f"{a} == {b}", BOOL)
        )

    def _refuse_misspelling(self, text: str, is_for_state: bool) -> None:
        """Refuse a misspelt name, which Python would silently find unequal. The name of another
        disease's state is allowed."""
        table = self.bridge.table
        if is_for_state:
            meant = [s.column for s in table.states if is_slip(text, s.column)] * (
                text not in table.states
            )
        else:
            meant = [g for g in table.groups if folded(g) == folded(text)] * (
                text not in table.groups
            )
        if meant:
            raise Refusal(f"it can never equal {text!r}; did you mean {meant[0]!r}?")

    def contains(self, values: Anything, wanted: Anything) -> Value:
        if isinstance(values, Items) and values.name != "set":
            wanted = self.stored(wanted)
            tests = [self.equal(wanted, each).code for each in values.values]
            return self.value(" | ".join(tests) or False, BOOL)
        sequence = self.sequence(values)
        if sequence.type.name == "set":
            self.require_same_hash(sequence, wanted)
        return self.call(library.Lists.__contains__, sequence, wanted)

    def require_same_hash(self, keys: Value, wanted: Anything) -> None:
        if {keys.type.item, self.type_of(wanted).plain} == {STATE, TEXT}:
            raise Refusal(
                "Python never finds a state among the names in a set or a dict; "
                "use a tuple of names, or members of State"
            )


def _family(type_: Type) -> str:
    return type_.name.removeprefix("read-only ")
