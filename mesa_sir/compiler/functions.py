"""Python's built-in functions, and those of `math`, in compiled code."""

import inspect
import math
import sys
from collections.abc import Callable, Iterator
from functools import partial
from types import FunctionType
from typing import Any

from mesa_sir.compiler import library, world
from mesa_sir.compiler.members import attribute, call_builtin, is_among, item
from mesa_sir.compiler.values import (
    BOOL,
    FLOAT,
    HOOKS,
    INT,
    LARGEST,
    NO_VALUE,
    PERSON,
    STATE,
    Anything,
    Function,
    Items,
    Loop,
    Outside,
    Refusal,
    Value,
    described,
)
from mesa_sir.compiler.writer import Writer
from mesa_sir.support.settings import is_users

_ZERO, _ONE, _FALSE = Value("0", INT, 0), Value("1", INT, 1), Value("False", BOOL, False)


def call(w: Writer, callee: Anything, *args: Anything, **kwargs: Anything) -> Anything:
    if isinstance(callee, Function):
        return call_builtin(callee.call, *args, **kwargs)
    function: Any = callee.value if isinstance(callee, Outside) else None
    if id(function) in world.PRIMITIVES:
        return w.primitive(function, *args)
    if not callable(function):
        raise Refusal(f"{described(callee)} cannot be called; leave out the brackets")
    name = getattr(function, "__name__", type(function).__name__)
    module = str(getattr(function, "__module__", None) or type(function).__module__)
    if function in _BUILT_IN:
        return call_builtin(_BUILT_IN[function], w, *args, **kwargs)
    if module == "mesa_sir.agent" and name in (*HOOKS, "__init__"):  # as in Person.step(self)
        return NO_VALUE
    if module == "math":
        return _math(w, function, *args, **kwargs)
    generator = type(getattr(function, "__self__", None)).__module__
    if "random" in module or "random" in generator:
        raise Refusal(f"this {name} does not follow the model's seed; use self.random or self.rng")
    if (package := module.partition(".")[0]) in ("numpy", "scipy", "pandas"):
        raise Refusal(f"{name} of {package} is not compiled; use math, min, max, sum or a loop")
    if isinstance(function, FunctionType) and (is_users(function) or module == library.__name__):
        return w.call(function, *args, **kwargs)
    if inspect.ismethod(function):
        raise Refusal(
            f"{name} is not compiled; call it from your model's step, or from a behaviour"
        )
    if function is print:
        raise Refusal("print is not compiled; to look inside a rule, run it with compiled=False")
    offered = ", ".join(each.__name__ for each in _BUILT_IN if each.__module__ == "builtins")
    raise Refusal(f"{name} is not compiled; use your own functions, math, or {offered}")


# Loops


def _range(w: Writer, *bounds: Anything) -> Loop:
    if not 1 <= len(bounds) <= 3:
        raise Refusal("range has the wrong arguments; give it one to three whole numbers")
    limits = [w.value(w.convert(each, INT), INT) for each in bounds]
    if len(limits) == 3:
        w.check(f"{limits[2]} == 0", ValueError, "the step of a range cannot be 0")

    def each(until: Value | None) -> Iterator[Value]:
        index = w.value(0, INT)
        with w.block(f"for {index} in range({', '.join(map(str, limits))})"):
            if until:
                w.emit(f"if {until}: break")
            yield index

    return Loop(each, is_range=True)


def _enumerate(w: Writer, values: Anything, start: Anything = _ZERO) -> Loop:
    values = values if isinstance(values, Loop) and values.is_range else w.sequence(values)

    def each(until: Value | None) -> Iterator[Items]:
        count = w.value(w.convert(start, INT), INT)
        for value in w.each(values, until):
            place = w.value(count, INT)
            w.emit(f"{count} += 1")
            yield Items((place, value))

    return Loop(each)


def _zip(w: Writer, first: Anything, *others: Anything, strict: Anything = _FALSE) -> Loop:
    lists = [w.copied(w.sequence(each)) for each in (first, *others)]
    lengths = tuple(map(w.length, lists))
    shortest, longest = (_extreme(sign, w, Items(lengths)) for sign in "<>")
    w.check(f"{w.truth(strict)} and {shortest} < {longest}", ValueError, "the lengths differ")

    def each(until: Value | None) -> Iterator[Items]:
        for index in _range(w, shortest).each(until):
            yield Items(tuple(item(w, values, index) for values in lists))

    return Loop(each)


def _reversed(w: Writer, values: Anything) -> Value:
    return w.call(library.Lists.backwards, values)


def _list(w: Writer, values: Anything = Items(())) -> Anything:  # noqa: B008
    return values._replace(name="list") if isinstance(values, Items) else w.listed(values)


def _len(w: Writer, values: Anything) -> Value:
    return w.length(w.sequence(values))


def _any(w: Writer, values: Anything, wanted: str = "") -> Value:
    found = w.value(False, BOOL)
    for value in w.each(values, until=found):
        w.emit(f"{found} = {wanted}{w.truth(value)}")
    return found


def _all(w: Writer, values: Anything) -> Value:
    return w.value(f"not {_any(w, values, 'not ')}", BOOL)


def _next(w: Writer, values: Anything, default: Anything) -> Value:
    if not isinstance(values, Loop) or values.is_range:
        raise Refusal("next is compiled only for a generator expression; give it one")
    variable = w.variable()
    first = w.assign(variable, default)
    found = w.value(False, BOOL)
    for value in w.each(values, until=found):
        w.assign(variable, value)
        w.emit(f"{found} = True")
    return first


def _sum(w: Writer, values: Anything, start: Anything = _ZERO) -> Value:
    """From Python 3.12 on, `sum` uses compensated summation for floats."""
    variable = w.variable()
    total = w.assign(variable, w.number(start))
    is_compensated = total.type == FLOAT and sys.version_info >= (3, 12)
    error = w.value(0.0, FLOAT)
    for value in w.each(values):
        if w.type_of(value) == BOOL and total.type == INT:
            w.emit(f"{total} += {value}")
            continue
        term = w.number(value)
        after = w.arithmetic("+", total, term)
        if is_compensated:  # Knuth's two-sum gives the error exactly, and without a branch
            part = w.value(f"{after} - {total}", FLOAT)
            w.emit(f"{error} += ({total} - ({after} - {part})) + ({term} - {part})")
        w.assign(variable, after)
    if is_compensated:
        w.emit(f"if math.isfinite({error}): {total} += {error}")
    return total


def _extreme(
    sign: str,
    w: Writer,
    *given: Anything,
    key: Anything | None = None,
    default: Anything | None = None,
) -> Value:
    """`min` or `max`. Of equal items, the first wins."""
    best, record = w.variable(), w.variable()
    is_first = w.value(True, BOOL)
    result = w.assign(best, default) if default else None
    for value in w.each(given[0] if len(given) == 1 else Items(given)):
        score = w.number(call(w, key, value) if key else value)
        so_far = w.declared(record, score.type)
        with w.block(f"if {is_first} or {score} {sign} {so_far}"):
            w.assign(record, score)
            result = w.assign(best, value)
        w.emit(f"{is_first} = False")
    if result is None:
        raise Refusal("this list is always empty; fill it first")
    if not default:
        w.check(is_first.code, ValueError, "there are no items to compare; give default=")
    return result


def _sorted(
    w: Writer, values: Anything, *, key: Anything | None = None, reverse: Anything = _FALSE
) -> Value:
    listed = w.listed(values)

    def keys(until: Value | None) -> Iterator[Value]:
        for value in w.each(listed, until):
            yield w.number(call(w, key, value) if key else value)

    return w.call(library.Lists.ordered, listed, w.listed(Loop(keys)), w.truth(reverse))


# Numbers and people


def _whole(name: str, w: Writer, value: Anything) -> Value:
    """`int`, `round`, `floor` or the like."""
    number = w.plain(value)
    if number.type != FLOAT:
        return Value(number.code, INT) if number.type == STATE else w.number(number)
    message = f"{{}} has no whole number within ±{LARGEST:.0e}"
    w.check(f"not abs({number}) <= {LARGEST}", OverflowError, message, number)
    return w.value(f"{name}({number})", INT)


def _round(w: Writer, number: Anything, ndigits: Anything | None = None) -> Value:
    if ndigits is None:
        return _whole("round", w, number)
    number = w.number(number)
    return w.python(round, number, w.convert(ndigits, INT), returns=number.type)


def _float(w: Writer, value: Anything) -> Value:
    if isinstance(value, Value) and value.constant in ("inf", "-inf", "nan"):
        return w.literal(float(value.constant))
    return w.convert(w.number(value), FLOAT)


def _abs(w: Writer, value: Anything) -> Value:
    number = w.number(value)
    return w.value(f"abs({number})", number.type)


def _divmod(w: Writer, a: Anything, b: Anything) -> Items:
    return Items((w.arithmetic("//", a, b), w.arithmetic("%", a, b)))


def _isinstance(w: Writer, value: Anything, kinds: Anything) -> Value:
    named: Any = kinds.values if isinstance(kinds, Items) else [kinds]
    if not all(isinstance(each, Outside) and isinstance(each.value, type) for each in named):
        raise Refusal("isinstance needs a class, or a tuple of classes; name them")
    classes = tuple(each.value for each in named)
    if w.type_of(value).plain != PERSON:
        if w.place is not None:
            raise Refusal("isinstance is compiled only for people; leave it out")
        return w.literal(w.type_of(value) == INT and int in classes)
    return _has_class(w, value, lambda kind: issubclass(kind, classes))


def _hasattr(w: Writer, value: Anything, name: Anything) -> Value:
    if not (isinstance(name, Value) and isinstance(name.constant, str)):
        raise Refusal("the attribute's name must be a literal; write it in quotes")
    return _has_class(w, value, lambda kind: hasattr(kind, name.constant))


def _getattr(w: Writer, value: Anything, name: Any, default: Anything | None = None) -> Anything:
    has_it = _hasattr(w, value, name)
    read = partial(attribute, w, value, name.constant)
    return w.either(has_it, read, default) if default else read()


def _has_class(w: Writer, value: Anything, suits: Callable[[type], bool]) -> Value:
    result = w.value(f"not {w.equal(value, NO_VALUE)}", BOOL)
    with w.block(f"if {result}"):
        kinds = list(filter(suits, w.bridge.population.classes))
        w.emit(f"{result} = {is_among(w, w.convert(value, PERSON), kinds)}")
    return result


_IN_C = {
    *("sqrt", "exp", "expm1", "log", "log2", "log10", "log1p", "fabs"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"),
}
"""The functions for which Python calls the C library, so compiled code gets the same digits."""


def _math(w: Writer, function: Any, *args: Anything, **kwargs: Anything) -> Value:
    name = function.__name__
    if kwargs:
        raise Refusal(f"math.{name} is compiled without keywords; leave them out")
    if name == "dist" and len(args) == 2:
        gaps = [w.arithmetic("-", *(item(w, point, i) for point in args)) for i in (_ZERO, _ONE)]
        w.check(f"{_len(w, args[0])} != 2 or {_len(w, args[1])} != 2", ValueError, "give two pairs")
        return _math(w, math.hypot, *gaps)
    numbers = list(map(w.number, args))
    floats = [w.convert(each, FLOAT) for each in numbers]
    if (name in _IN_C and len(args) == 1) or (
        name in ("pow", "atan2", "copysign") and len(args) == 2
    ):
        return w.mathematics(name, function, *floats)
    if name in ("isnan", "isinf", "isfinite") and len(args) == 1:
        return w.value(f"math.{name}({floats[0]})", BOOL)
    try:
        trial = function(*(2 if each.type == INT else 0.5 for each in numbers))
    except ValueError:
        trial = 0.0
    except TypeError as error:
        raise Refusal(f"{error}; give math.{name} other arguments") from None
    if isinstance(trial, tuple):
        raise Refusal(f"math.{name} is not compiled; use // and %")
    return w.python(function, *numbers, returns=w.literal(trial).type)


_BUILT_IN: dict[Any, Callable[..., Anything]] = {
    abs: _abs,
    all: _all,
    any: lambda w, values: _any(w, values),
    bool: lambda w, value: w.truth(value),
    divmod: _divmod,
    enumerate: _enumerate,
    float: _float,
    getattr: _getattr,
    hasattr: _hasattr,
    int: partial(_whole, "int"),
    isinstance: _isinstance,
    len: _len,
    list: _list,
    max: partial(_extreme, ">"),
    min: partial(_extreme, "<"),
    next: _next,
    pow: lambda w, base, exp: w.arithmetic("**", base, exp),
    range: _range,
    reversed: _reversed,
    round: _round,
    sorted: _sorted,
    sum: _sum,
    zip: _zip,
    math.ceil: partial(_whole, "math.ceil"),
    math.floor: partial(_whole, "math.floor"),
    math.trunc: partial(_whole, "int"),
}
