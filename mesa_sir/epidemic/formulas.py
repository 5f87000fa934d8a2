"""Formulas: short texts in Python's syntax that read the epidemic.

A formula is data. It is parsed, each part is checked against the lists here, and it becomes a term.
"""

import ast
import keyword
import math
import re
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import pairwise
from typing import Any, NamedTuple

from mesa_sir.epidemic.states import Named, as_named, find, folded, nearest
from mesa_sir.epidemic.terms import Range, Term, Value, apply, evaluate, parts_of, within
from mesa_sir.errors import InputError, brief
from mesa_sir.support.settings import Real, checked

Formula = str
LONGEST = 1000
DEEPEST = 50
LONGEST_WINDOW = 10_000
NEARLY_NOTHING = 1e-100
"""It replaces a formula's initial value of 0, so that the rule still links its two states."""

_ARITHMETIC = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Eq: "==", ast.NotEq: "!="}
_MIRRORED = {ast.Gt: "<", ast.GtE: "<="}
_OF_ONE = ("abs", "exp", "log", "sqrt", "sin", "cos")
_OF_SEVERAL = ("min", "max")
_FUNCTIONS = (*_OF_SEVERAL, *_OF_ONE, "count", "new")
SUMMARIES = ("final", "peak", "peak_step", "total")
"""The further functions of an outcome, which turn a run's rows into one number."""
_BUILT_IN = ("t", "N", "pi")
_ALLOWED = "use numbers, names, + - * / **, comparisons, and, or, not, if and else, and functions"


# The syntax, which is checked as soon as a formula is given


@lru_cache(1024)
def parse(text: Formula) -> ast.expr:
    if len(text) > LONGEST:
        raise InputError(
            f"the formula {brief(text)} has {len(text):,} characters, and the limit is "
            f"{LONGEST:,}; give its constants short names in parameters="
        )
    bare = re.sub(r"\"[^\"]*\"|'[^']*'", "", text)
    if day := re.search(r"(?<![\w.])[12]\d{3}([-/])\d\d?\1\d\d?(?![\w.])", bare):
        remedy = "give it alone as at_step= or until=, or compare t with the days since start_date"
        raise _refusal(text, f"{day[0]} would be read as arithmetic, not as a date; {remedy}")
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(" ".join(text.split()), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise _refusal(text, _why_unreadable(text, error)) from None
    if "#" in bare:
        raise _refusal(text, "# would hide the rest of it; leave out the comment")
    _check(tree, text, 0)
    return tree


def _refusal(text: Formula, cause: str) -> InputError:
    return InputError(f"in the formula {brief(text, 120)}, {cause}")


def _why_unreadable(text: Formula, error: Exception) -> str:
    if isinstance(error, RecursionError | MemoryError) or "too many nested" in str(error):
        return f"the parts nest deeper than the limit of {DEEPEST}; simplify it"
    hints = {
        r"(?<![<>=!])=(?!=)": "write == to compare",
        "[×·÷−–≤≥]": "write * / - <= >= as on a keyboard",
        r"&&|\|\||!(?!=)": "write and, or and not as words",
        r"\d ?%": "write a share as a number, such as 0.05",
        r"\blambda\b": "lambda is a Python keyword, so choose another name",
        r"\bif\b(?!.*\belse\b)": "write a if condition else b",
    }
    usual = 'check its brackets, write * between factors, and write count("Two words")'
    hint = next((hint for slip, hint in hints.items() if re.search(slip, text)), usual)
    return f"the syntax is wrong; {hint}"


def _check(node: ast.expr, text: Formula, depth: int) -> None:
    """Refuse any syntax that is not listed above."""
    if depth > DEEPEST:
        raise _refusal(text, f"the parts nest deeper than the limit of {DEEPEST}; simplify it")
    parts: list[ast.expr]
    match node:
        case ast.Name():
            parts = []
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            if not abs(number) < 1e308:
                raise _refusal(text, "a number is too large; keep it below 1e308")
            parts = []
        case ast.BinOp() if type(node.op) in _ARITHMETIC:
            parts = [node.left, node.right]
        case ast.UnaryOp(op=ast.UAdd() | ast.USub() | ast.Not()):
            parts = [node.operand]
        case ast.Compare() if all(type(op) in _COMPARISONS | _MIRRORED for op in node.ops):
            parts = [node.left, *node.comparators]
        case ast.BoolOp():
            parts = node.values
        case ast.IfExp():
            parts = [node.test, node.body, node.orelse]
        case ast.Call(func=ast.Name(id=name), keywords=[]):
            parts = _checked_arguments(name, node.args, text)
        case _:
            part = ast.get_source_segment(" ".join(text.split()), node)
            raise _refusal(text, f"{brief(part)} is not allowed; {_instead_of(node)}")
    for each in parts:  # a row of n operands is as deep as n − 1 operations
        _check(each, text, depth + max(len(parts) - 1, 1))


def _instead_of(node: ast.expr) -> str:
    match node:
        case ast.BinOp(op=ast.BitXor()):
            return "write ** for a power"
        case ast.BinOp(op=ast.BitAnd() | ast.BitOr()):
            return "write and and or as words"
        case ast.Tuple():
            return "write a decimal point, and no commas within numbers"
        case ast.Constant(value=str()):
            return 'write a name without quotes, or as count("Two words")'
        case ast.Call(func=ast.Attribute(attr=name)) if name in _FUNCTIONS:
            return f"write just {name}(…)"
    return _ALLOWED


def _checked_arguments(name: str, arguments: list[ast.expr], text: Formula) -> list[ast.expr]:
    """Check a call's arguments, and return the ones that are formulas themselves."""
    if name not in (known := (*_FUNCTIONS, *SUMMARIES)):
        close = {"ln": "log", "sum": "total"}.get(name) or nearest(name, known)
        hint = f"did you mean {close!r}?" if close else f"choose from {', '.join(known)}"
        raise _refusal(text, f"the function {brief(name)} is unknown; {hint}")
    count = len(arguments)
    is_named = count > 0 and _name_in(arguments[0]) is not None
    fits, usage = {
        "count": (is_named and count == 1, 'one name, as in count("Old strain")'),
        "new": (is_named and count <= 2, "a state and optional steps, as in new(Dead, 7)"),
        **dict.fromkeys(_OF_ONE, (count == 1, "one number")),
        **dict.fromkeys(_OF_SEVERAL, (count > 1, "two numbers or more")),
        **dict.fromkeys(SUMMARIES, (count == 1, f"one formula, as in {name}(Infected)")),
    }[name]
    if not fits:
        usage += ", or write peak(…) for a run's maximum" * (name == "max" and count == 1)
        raise _refusal(text, f"{name} has the wrong arguments; give it {usage}")
    return arguments[1:] if name in ("count", "new") else arguments


def _name_in(node: ast.expr) -> str | None:
    match node:
        case ast.Name(id=name) | ast.Constant(value=str() as name):
            return name
        case ast.Call(func=ast.Name(id="count"), args=[ast.Constant(value=str() as name)]):
            return name
    return None


def names_in(text: Formula) -> set[str]:
    """The names in a formula, as they are written."""
    nodes = (node for node in ast.walk(parse(text)) if isinstance(node, ast.expr))
    return set(filter(None, map(_name_in, nodes)))


def or_formula(name: str, kind: object) -> Callable[[object], Any]:
    """A reader of a number of this kind, or of a formula in its place."""

    def read(value: object) -> Any:
        if callable(value):
            raise InputError(f"{name}={brief(value)} is code; give a number, or a formula as text")
        if not isinstance(value, str) or not value.strip() or _is_number(value):
            return checked(name, value, kind)
        parse(str(value))
        return " ".join(value.split())

    return read


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def read_parameters(values: object) -> Named[float]:
    """Named numbers, each with a name that is valid in a formula."""
    spelt: dict[str, object] = {}
    for name in values if isinstance(values, Mapping) else ():
        if (first := spelt.setdefault(folded(name), name)) != name:
            raise InputError(f"{first!r} and {name!r} differ only in letter case; use one of them")
    parameters = as_named(values, lambda value: value)
    for name in parameters:
        if not name.isidentifier() or keyword.iskeyword(name):
            raise InputError(
                f"{name!r} is not a valid name in a formula; use only letters, digits and _"
            )
        if name in (*_BUILT_IN, *_FUNCTIONS):
            raise InputError(f"{name!r} has its own meaning in a formula; choose another name")
    return Named({name: checked(name, value, Real) for name, value in parameters.items()})


# The meaning, which depends on the epidemic


class Kind(NamedTuple):
    """The upper limit of a formula's value, and the remedy if it is out of range."""

    high: float
    remedy: str

    def range(self, what: str, text: Formula) -> Range:
        """`what` is such as "the rate of A → B"."""
        return Range(what, 0, self.high, self.remedy, formula=text)


PROBABILITY = Kind(1, "keep it from 0 to 1, as with min(…, 1) or max(…, 0)")
AMOUNT = Kind(math.inf, "keep it at 0 or more, as with max(…, 0)")


@dataclass(frozen=True)
class Scope:
    """What the names in an epidemic's formulas stand for."""

    start: Named[float]
    """Every column that counts people, with its value in row 0."""
    before: Named[float]
    """The same columns, with their values if nobody were ill."""
    states: tuple[str, ...]
    """The columns whose entries can be counted."""
    population: int
    parameters: Named[float]
    interventions: tuple[str | None, ...]
    """Each intervention's name."""
    is_for_outcomes: bool = False

    def term(self, text: Formula, from_rows: bool = False) -> Value:
        """The formula's term, or its number if it reads nothing of the run."""
        try:
            return _Translation(self, from_rows).value(parse(text))
        except InputError as error:
            raise _refusal(text, str(error)) from None

    def checked(self, text: Formula, what: str, kind: Kind) -> Value:
        """The formula's term or number, checked against the range of its kind."""
        return within(self.term(text), kind.range(what, text))

    def at_first(self, formula: Term) -> float:
        """A checked formula at t = 0 with nobody ill or, if it has no value then, in row 0."""
        allowed: Range = formula.about
        for counts in (self.before, self.start):
            value = float(evaluate(formula, {}, lambda term: _first_reading(counts, term)))  # noqa: B023
            if allowed.holds(value):
                return min(max(value, NEARLY_NOTHING), allowed.high)
        raise allowed.refusal(value, " at the start")


def entries_in(values: Iterable[object]) -> tuple[str, ...]:
    """The columns whose entries these terms read."""
    read = (term.about[0] for term in parts_of(values) if term.operation == "new")
    return tuple(dict.fromkeys(read))


def _first_reading(counts: Mapping[str, float], term: Term) -> float:
    return counts[term.about] if term.operation in ("count", "row count") else 0.0


class _Translation(NamedTuple):
    scope: Scope
    from_rows: bool
    """Whether the counts and the time come from the last row, and not from the current instant."""

    def value(self, node: ast.expr) -> Value:
        match node:
            case ast.Constant(value=int() | float() as number):
                return float(number)
            case ast.Name(id=name):
                return self._named(name)
            case ast.BinOp():
                operands = self.value(node.left), self.value(node.right)
                return apply(_ARITHMETIC[type(node.op)], *operands)
            case ast.UnaryOp(op=ast.Not()):
                return apply("==", self._held(node.operand), 0.0)
            case ast.UnaryOp(op=ast.USub()):
                return apply("*", -1.0, self.value(node.operand))
            case ast.UnaryOp():
                return self.value(node.operand)
            case ast.Compare():
                return self._comparison(node)
            case ast.IfExp():
                branches = self.value(node.body), self.value(node.orelse)
                return apply("if", self._held(node.test), *branches)
            case ast.BoolOp():
                return self._either(node)
        assert isinstance(node, ast.Call) and isinstance(node.func, ast.Name)
        return self._call(node.func.id, node.args)

    def _held(self, node: ast.expr) -> Value:
        """A condition is read from the last row, and so holds until the next row."""
        return self._replace(from_rows=True).value(node)

    def _comparison(self, node: ast.Compare) -> Value:
        sides = pairwise(map(self._held, [node.left, *node.comparators]))
        truths = [
            apply(_MIRRORED[type(op)], right, left)
            if type(op) in _MIRRORED
            else apply(_COMPARISONS[type(op)], left, right)
            for op, (left, right) in zip(node.ops, sides, strict=True)
        ]
        return reduce(lambda so_far, truth: apply("if", so_far, truth, 0.0), truths)

    def _either(self, node: ast.BoolOp) -> Value:
        """As in Python, `a or b` is a if that is true, and otherwise b."""
        result = self.value(node.values[-1])
        for each in node.values[-2::-1]:
            truth = self._held(each)
            if isinstance(node.op, ast.And):
                result = apply("if", truth, result, 0.0)
            else:
                result = apply("if", truth, truth if self.from_rows else self.value(each), result)
        return result

    def _call(self, name: str, arguments: list[ast.expr]) -> Value:
        if name == "count":
            known = [*self.scope.start, *filter(None, self.scope.interventions)]
            return self._column(find("column", _name_in(arguments[0]), known))
        if name == "new":
            return self._entries(*arguments)
        if name in SUMMARIES:
            if not self.scope.is_for_outcomes:
                raise InputError(f"{name}(…) needs the whole run; use it only in an outcome")
            return Term(name, about=self.value(arguments[0]))
        values = map(self.value, arguments)
        if name in _OF_ONE:
            return apply(name, *values)
        return reduce(lambda first, second: apply(name, first, second), values)

    def _entries(self, state: ast.expr, window: ast.expr | None = None) -> Term:
        if _name_in(state) not in self.scope.states and _name_in(state) in self.scope.start:
            raise InputError(
                f"new takes one state, and {_name_in(state)} is several; add up new(…) of each"
            )
        column = find("state", _name_in(state), self.scope.states)
        steps = 1.0 if window is None else self.value(window)
        if isinstance(steps, Term) or not 1 <= steps <= LONGEST_WINDOW or steps % 1:
            raise InputError(
                f"the steps of new must be a whole number from 1 to {LONGEST_WINDOW:,}"
            )
        return Term("new", about=(column, int(steps)))

    def _named(self, name: str) -> Value:
        scope = self.scope
        known = [*scope.start, *filter(None, scope.interventions), *scope.parameters]
        spelt = {unicodedata.normalize("NFKC", each): each for each in known}  # as Python reads µ
        if name in _BUILT_IN:
            if name in spelt:
                raise InputError(f"{name} is a column too; rename that, or write count({name!r})")
            time = Term("row time" if self.from_rows else "time")
            return {"t": time, "N": float(scope.population), "pi": math.pi}[name]  # type: ignore[return-value]
        if name not in spelt:
            raise InputError(f"the name {brief(name)} is unknown; {_hint(name, known)}")
        name = spelt[name]
        return scope.parameters[name] if name in scope.parameters else self._column(name)

    def _column(self, name: str) -> Term:
        if name in self.scope.interventions:
            return Term("in force", about=self.scope.interventions.index(name))
        if name.partition("_")[0] == "NewInfections":
            return Term("new", about=(name, 1))
        return Term("row count" if self.from_rows else "count", about=name)


def _hint(name: str, known: list[str]) -> str:
    begun = (each for each in known if each.startswith(name))  # as I for Infected
    built_in = (each for each in _BUILT_IN if each.lower() == name.lower())
    if not (close := next(built_in, None) or nearest(name, known) or next(begun, None)):
        return (
            f"give it a value in parameters=, or choose from {', '.join([*known[:12], 't', 'N'])}"
        )
    return f"did you mean {close if close.isidentifier() else f'count({close!r})'}?"
