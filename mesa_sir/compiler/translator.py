"""Translating one Python function, statement by statement, into source for Numba."""

import ast
import inspect
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from mesa_sir.compiler import functions, library, members, world
from mesa_sir.compiler.bridge import Bridge
from mesa_sir.compiler.source import definition_of
from mesa_sir.compiler.values import (
    BOOL,
    INT,
    NO_VALUE,
    NONE,
    NUMBERS,
    PERSON,
    STATE,
    Anything,
    Function,
    Items,
    Loop,
    Outside,
    Refusal,
    Type,
    Value,
)
from mesa_sir.compiler.writer import Writer
from mesa_sir.support.settings import is_users

Scope = dict[str, Anything]
"""The names that are sure to have a value."""

_SYMBOLS: dict[type, str] = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.FloorDiv: "//", ast.Mod: "%"},
    **{ast.Pow: "**", ast.BitAnd: "&", ast.BitOr: "|", ast.BitXor: "^"},
    **{ast.LShift: "<<", ast.RShift: ">>", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="},
}
_NOT_COMPILED: list[tuple[Any, str, str]] = [
    (ast.Try | ast.TryStar, "try", "test for the case with if"),
    (ast.Match, "match", "write if and elif"),
    (ast.For | ast.While, "a loop's else", "set a variable before the break"),
    (ast.FunctionDef | ast.ClassDef, "a definition within a method", "move it outside"),
    (ast.Import | ast.ImportFrom, "import within a method", "import at the top of the file"),
    (ast.Global | ast.Nonlocal, "global", "keep the value in an attribute of the model"),
    (ast.Dict | ast.DictComp, "making a dict", "define it outside the method, or use a list"),
    (ast.Set | ast.SetComp, "making a set", "use a list"),
    (ast.JoinedStr, "making text", "use numbers, or text that is written out"),
    (ast.Yield | ast.YieldFrom, "yield", "return a list"),
    (ast.Starred, "unpacking with *", "write the items out"),
    (ast.Slice, "a slice with a step, or as a target", "use a loop over a range"),
]
_INTERRUPT_EVERY = 2**24
"""The iterations of a while loop after which Python can handle Ctrl-C."""


def _refusal(node: ast.AST) -> Refusal:
    found = (each[1:] for each in _NOT_COMPILED if isinstance(node, each[0]))
    construct, remedy = next(found, ("this construct", "use assignments, if, for and while"))
    return Refusal(f"{construct} is not compiled; {remedy}")


def _in_common(scopes: list[Scope]) -> Scope:
    return {name: value for name, value in scopes[0].items() if all(name in s for s in scopes)}


class Translator(Writer):
    """A function is translated once for each combination of its arguments' types."""

    def __init__(self, bridge: Bridge, key: Hashable, function: Any = None) -> None:
        super().__init__(bridge, key)
        self.function = function
        self.scope: Scope = {}
        self.has_ended = False
        """Whether the next statement cannot be reached."""
        self._exits: list[Scope] = []
        """The scopes with which the innermost loop can end."""
        self._aliases: dict[Hashable, Anything] = {}
        self._inner: dict[str, Hashable] = {}
        """The variables of the comprehensions and lambdas that are being translated."""
        self._refusal: Refusal | None = None

    def call(self, function: Any, *args: Anything, **kwargs: Anything) -> Value:
        arguments = self._bind(function, args, kwargs)
        values = [each for each in arguments.values() if isinstance(each, Value)]
        kinds = (
            each.type if isinstance(each, Value) else id(each[0]) for each in arguments.values()
        )
        key = function, *kinds
        known = self.bridge.functions
        if key not in known:
            known[key] = None
            try:
                known[key] = Translator(self.bridge, key, function).translate(arguments)
            finally:
                if known[key] is None:
                    del known[key]
        if (found := known[key]) is None:
            raise Refusal(f"{function.__name__} calls itself, which is not compiled; write a loop")
        self.mark()
        return self.value(f"{found[0]}({', '.join(['world', *map(str, values)])})", found[1])

    def _bind(self, function: Any, args: tuple[Anything, ...], kwargs: Scope) -> Scope:
        signature = inspect.signature(function, follow_wrapped=False)
        try:
            given = signature.bind(*args, **kwargs).arguments
        except TypeError as error:
            raise Refusal(
                f"the arguments do not suit {function.__name__}{signature} ({error}); change them"
            ) from None
        arguments: Scope = {}
        for name, parameter in signature.parameters.items():
            if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
                if name in given:
                    raise Refusal(f"*{name} is not compiled; name each parameter")
                arguments[name] = Outside(_NOTHING_MORE)
            elif name not in given and is_users(function):
                arguments[name] = members.read(
                    self, (function, name), partial(getattr, parameter, "default")
                )
            else:
                value = given[name] if name in given else members.known(self, parameter.default)
                arguments[name] = value if isinstance(value, Outside) else self.stored(value)
        return arguments

    def translate(self, arguments: Scope) -> tuple[str, Type]:
        """Add the function to the bridge's listing. Returns its name and the type of its result."""
        definition = definition_of(self.function.__code__, self.bridge.sources)
        self._first = next(iter(arguments.values()), None)
        nodes = ast.walk(definition)
        self._changing = {n.target.id for n in nodes if isinstance(n, ast.NamedExpr)}
        """The names that an expression can assign while it is evaluated."""
        parameters: dict[str, Type] = {}
        for name, value in arguments.items():
            if isinstance(value, Value):
                parameters[f"p{len(parameters)}"] = value.type
                value = Value(f"p{len(parameters) - 1}", value.type)
            self._bind_name(name, value)
        self._statements(definition.body)
        if self._refusal:
            raise self._refusal
        if not self.has_ended:
            self._return(NO_VALUE)
        name = f"{definition.name}_{len(self.bridge.listing)}"
        returns = self.bridge.types.get((self.key, "return"), NONE)
        lines = [
            f"def {name}({', '.join(['world', *parameters])}):",
            *self.declarations,
            *self.lines,
        ]
        stored = (each if each in NUMBERS else INT for each in (returns, *parameters.values()))
        self.bridge.listing.append((name, tuple(stored), "\n".join(lines)))
        return name, returns

    @contextmanager
    def _at(self, node: Any) -> Iterator[None]:
        """Attribute any error in the block to this node, unless it already has a smaller one."""
        before = self.position, self.place
        self.position = node.lineno, node.col_offset, node.end_lineno, node.end_col_offset
        if is_users(self.function) and self.function.__module__ != "random":
            self.place = len(self.bridge.places)
            self.bridge.places.append((self.function.__code__, node))
        try:
            yield
        except Refusal as refusal:
            if self.place is not None and not refusal.place:
                refusal.place = self.bridge.describe(self.place)
            raise
        finally:
            self.position, self.place = before

    # Statements

    def _statements(self, nodes: list[ast.stmt]) -> None:
        """A refusal is raised at the end, since a later statement may widen the type that caused
        it."""
        for node in nodes:
            depth, inner, exits = self.depth, self._inner, self._exits
            try:
                with self._at(node):
                    self._statement(node)
            except Refusal as refusal:
                self._refusal = self._refusal or refusal
                self.depth, self._inner, self._exits = depth, inner, exits
            if self.has_ended:
                break

    def _statement(self, node: ast.stmt) -> None:
        match node:
            case ast.Pass() | ast.Expr(ast.Constant()) | ast.AnnAssign(value=None):
                pass
            case ast.Expr(value):
                self._expression(value)
            case ast.Assign(targets, value):
                result = self._expression(value)
                if len(targets) > 1:
                    result = self.copied(self.stored(result))
                for target in targets:
                    self._assign(target, result)
            case ast.AnnAssign(target, _, value) if value:
                self._assign(target, self._expression(value))
            case ast.AugAssign(target, operator, value) if type(operator) in _SYMBOLS:
                read, write = self._target(target)
                old = self.copied(read())
                if self.type_of(old).name == "list":
                    raise Refusal("this changes a list in place; use append, or `a = a + b`")
                write(self.arithmetic(_SYMBOLS[type(operator)], old, self._expression(value)))
            case ast.If(test, body, orelse):
                self._either(
                    self._test(test), *(partial(self._statements, b) for b in (body, orelse))
                )
            case ast.For(orelse=[]):
                self._for(node)
            case ast.While(orelse=[]):
                self._while(node)
            case ast.Break() | ast.Continue():
                self._exits += [dict(self.scope)] * isinstance(node, ast.Break)
                self.emit(ast.unparse(node))
                self.has_ended = True
            case ast.Return(value):
                self._return(self._expression(value) if value else NO_VALUE)
            case ast.Raise(ast.Call(error, args, [])):
                self._raise(self._expression(error), args)
            case ast.Raise(ast.Name() as error):
                self._raise(self._expression(error), [])
            case ast.Assert(test, message):
                fail = partial(self._raise, Outside(AssertionError), [message] if message else [])
                self._either(self._test(test), lambda: None, fail)
            case _:
                raise _refusal(node)

    def _either(
        self, test: Value, then: Callable[[], object], otherwise: Callable[[], object]
    ) -> None:
        """A branch that can never be taken is not translated, so its types need not fit."""
        if test.constant is not ...:
            (then if test.constant else otherwise)()
            return
        before = self.scope
        scopes = []
        with self.choice(test):
            for header, write in ((f"if {test}", then), ("else", otherwise)):
                self.scope, self.has_ended = dict(before), False
                with self.block(header):
                    write()
                scopes += [] if self.has_ended else [self.scope]
        self._go_on_from(scopes)

    def _go_on_from(self, scopes: list[Scope]) -> None:
        self.has_ended = not scopes
        if scopes:
            self.scope = _in_common(scopes)

    def _for(self, node: ast.For) -> None:
        values = self._expression(node.iter)
        if isinstance(values, Items) or isinstance(
            node.iter, ast.GeneratorExp
        ):  # so that break works
            values = self.stored(values)
        outer, self._exits = self._exits, [dict(self.scope)]
        for value in self.each(values):
            self._assign(node.target, value)
            self._statements(node.body)
        self._go_on_from(self._exits)
        self._exits = outer

    def _while(self, node: ast.While) -> None:
        outer, self._exits = self._exits, []
        rounds = self.value(0, INT)
        with self.block("while True"):
            if self.place is not None:
                self.emit(f"{rounds} += 1")
                with self.block(f"if {rounds} % {_INTERRUPT_EVERY} == 0"):
                    self.primitive(world.ask, self.literal(world.BREATHE))
            test = self._test(node.test)
            if test.constant is not True:
                self.emit(f"if not {test}: break")
                self._exits.append(dict(self.scope))
            self._statements(node.body)
        self._go_on_from(self._exits)
        self._exits = outer

    def _return(self, value: Anything) -> None:
        self.emit(f"return {self.assign('return', value)}")
        self.has_ended = True

    def _raise(self, error: Anything, args: list[ast.expr]) -> None:
        if not (isinstance(error, Outside) and isinstance(error.value, type)):
            raise Refusal("only an exception's class can be raised; name one")
        parts = [
            part
            for each in args
            for part in (each.values if isinstance(each, ast.JoinedStr) else [each])
        ]
        nodes = [each.value if isinstance(each, ast.FormattedValue) else each for each in parts]
        values = [self.stored(self._expression(each)) for each in nodes]
        self.fail(lambda *known: error.value("".join(map(str, known))), *values)
        self.has_ended = True

    # Names and assignments

    def _target(self, node: ast.expr) -> tuple[Callable[[], Anything], Callable[[Anything], None]]:
        """Functions that read and write an assignment's target."""
        match node:
            case ast.Name(name):
                return partial(self._name, name), partial(self._bind_name, name)
            case ast.Attribute(value, name):
                at: tuple[Any, ...] = self, self._expression(value), name
                return partial(members.attribute, *at), partial(members.set_attribute, *at)
            case ast.Subscript(value, index):
                at = self, self._expression(value), self._expression(index)
                return partial(members.item, *at), partial(members.set_item, *at)
        raise _refusal(node)

    def _assign(self, node: ast.expr, value: Anything) -> None:
        if isinstance(node, ast.Tuple | ast.List):
            for target, part in zip(
                node.elts, members.unpacked(self, value, len(node.elts)), strict=True
            ):
                self._assign(target, part)
        else:
            self._target(node)[1](value)

    def _bind_name(self, name: str, value: Anything) -> None:
        variable = self._inner.get(name, name)
        is_alias = isinstance(value, Outside | Function)
        meaning = value if is_alias else Outside(None)
        if self._aliases.setdefault(variable, meaning)[0] is not meaning[0]:
            raise Refusal(f"{name} stands for different things; give each a name of its own")
        self.scope[name] = value if is_alias else self.assign(variable, value)

    def _name(self, name: str) -> Anything:
        if name in self.scope:
            value = self.scope[name]
            return self.copied(value) if name in self._changing else value
        function = self.function
        code = function.__code__
        if name in (*code.co_varnames, *code.co_cellvars):
            raise Refusal(f"{name} may have no value here; give it one before the if or the loop")
        if name in code.co_freevars:
            cell = function.__closure__[code.co_freevars.index(name)]
            return members.read(self, id(cell), lambda: cell.cell_contents)
        names = function.__globals__ if name in function.__globals__ else function.__builtins__
        if name not in names:
            raise Refusal(f"the name {name} is not defined; define it before the model is made")
        if self.place is None:
            return members.known(self, names[name])
        return members.read(self, (id(names), name), lambda: names[name])

    # Expressions

    def _expression(self, node: ast.expr) -> Anything:
        with self._at(node):
            return self._evaluate(node)

    def _evaluate(self, node: ast.expr) -> Anything:
        match node:
            case ast.Constant(constant):
                return self.literal(constant)
            case ast.Attribute(ast.Call(ast.Name("super"), []), name):
                return self._inherited(name)
            case ast.Subscript(value, ast.Slice(lower, upper, None)):
                sequence = self.sequence(self._expression(value))
                if "list" not in sequence.type.name:
                    raise Refusal(f"a slice of {sequence.type} is not compiled; use a loop")
                ends = [self._expression(end) if end else NO_VALUE for end in (lower, upper)]
                return self.call(library.Lists.sliced, sequence, *ends)
            case ast.Name() | ast.Attribute() | ast.Subscript():
                return self._target(node)[0]()
            case ast.NamedExpr(target, value):
                self._assign(target, self._expression(value))
                return self._name(target.id)
            case ast.Tuple(items) | ast.List(items):
                values = tuple(self.copied(self._expression(each)) for each in items)
                return Items(values, type(node).__name__.lower())
            case ast.BinOp(left, operator, right) if type(operator) in _SYMBOLS:
                operands = self._expression(left), self._expression(right)
                return self.arithmetic(_SYMBOLS[type(operator)], *operands)
            case ast.UnaryOp(ast.Not(), operand):
                return self._negated(self._test(operand))
            case ast.UnaryOp(ast.USub() | ast.UAdd() as operator, operand):
                return self._signed(self.number(self._expression(operand)), operator)
            case ast.BoolOp(operator, operands):
                steps = [partial(self._expression, each) for each in operands]
                return self._short_circuit(isinstance(operator, ast.And), steps)
            case ast.Compare():
                return self._comparisons(node)
            case ast.IfExp(test, body, orelse):
                branches = (partial(self._expression, each) for each in (body, orelse))
                return self._choose(self._test(test), *branches)
            case ast.Call():
                return self._call(node)
            case ast.GeneratorExp():
                return Loop(partial(self._comprehend, node, node.generators))
            case ast.ListComp():
                return self.listed(Loop(partial(self._comprehend, node, node.generators)))
            case ast.Lambda(ast.arguments(args=[ast.arg(name)], defaults=[]), body):
                return Function(partial(self._apply, node, name, body))
        raise _refusal(node)

    def _signed(self, number: Value, operator: ast.unaryop) -> Value:
        if isinstance(operator, ast.UAdd):
            return number
        is_known = number.constant is not ...
        return self.literal(-number.constant) if is_known else self.value(f"-{number}", number.type)

    def _negated(self, test: Value) -> Value:
        return (
            self.value(f"not {test}", BOOL)
            if test.constant is ...
            else self.literal(not test.constant)
        )

    def _test(self, node: ast.expr) -> Value:
        """Only the truth of `a and b` counts here, so their types may differ."""
        if isinstance(node, ast.BoolOp):
            steps: Any = [partial(self._test, each) for each in node.values]
            return self.stored(self._short_circuit(isinstance(node.op, ast.And), steps))
        with self._at(node):
            return self.truth(self._evaluate(node))

    def _choose(
        self, test: Value, then: Callable[[], Anything], otherwise: Callable[[], Anything]
    ) -> Anything:
        if test.constant is not ...:
            return then() if test.constant else otherwise()
        variable = self.variable()
        results = []
        self._either(
            test,
            lambda: results.append(self.assign(variable, then())),
            lambda: results.append(self.assign(variable, otherwise())),
        )
        return results[-1]

    def _short_circuit(self, is_and: bool, steps: list[Any]) -> Anything:
        first = steps[0]()
        if len(steps) == 1:
            return first
        rest = partial(self._short_circuit, is_and, steps[1:])
        if is_and:
            return self._choose(self.truth(first), rest, lambda: first)
        return self._choose(self.truth(first), lambda: self.plain(first), rest)

    def _comparisons(self, node: ast.Compare) -> Anything:
        operands = [self._expression(node.left)]

        def compare(operator: ast.cmpop, right: ast.expr) -> Value:
            if isinstance(right, ast.Set) and isinstance(operator, ast.In | ast.NotIn):
                operands.append(Items(tuple(map(self._expression, right.elts)), "set"))
            else:
                operands.append(self._expression(right))
            return self._compare(operator, *operands[-2:])

        steps = [partial(compare, *pair) for pair in zip(node.ops, node.comparators, strict=True)]
        return self._short_circuit(True, steps)

    def _compare(self, operator: ast.cmpop, left: Anything, right: Anything) -> Value:
        if type(operator) in _SYMBOLS:
            return self.value(
                f"{self.number(left)} {_SYMBOLS[type(operator)]} {self.number(right)}", BOOL
            )
        if isinstance(operator, ast.In | ast.NotIn):
            if isinstance(right, Outside) and isinstance(right.value, dict):
                right = members.keys_of(self, right.value, left)
            result = self.contains(right, left)
        else:
            types = {self.type_of(left).plain, self.type_of(right).plain}
            has_identity = NONE in types or types in ({PERSON}, {STATE}, {BOOL})
            if isinstance(operator, ast.Is | ast.IsNot) and not has_identity:
                raise Refusal("`is` is for people, states, truth values and None; write ==")
            result = self.equal(left, right)
        return (
            self._negated(result)
            if isinstance(operator, ast.NotEq | ast.IsNot | ast.NotIn)
            else result
        )

    def _call(self, node: ast.Call) -> Anything:
        callee = self._expression(node.func)
        args = [self._expression(each) for each in node.args if not self._adds_nothing(each)]
        named = [each for each in node.keywords if not self._adds_nothing(each)]
        if any(each.arg is None for each in named):
            raise Refusal("unpacking with ** is not compiled; write the keywords out")
        kwargs = {str(each.arg): self._expression(each.value) for each in named}
        return functions.call(self, callee, *args, **kwargs)

    def _adds_nothing(self, node: ast.AST) -> bool:
        """Whether the node only passes on the function's `*args` or `**kwargs`, which are empty."""
        match node:
            case ast.Starred(ast.Name(name)) | ast.keyword(None, ast.Name(name)):
                return self.scope.get(name, NO_VALUE)[0] is _NOTHING_MORE
        return False

    def _inherited(self, name: str) -> Anything:
        owner = self._name("__class__")
        person = self._first
        if not (
            isinstance(owner, Outside) and isinstance(person, Value) and person.type.plain == PERSON
        ):
            raise Refusal("super() is compiled only in a person's methods; do without it here")
        return members.of_person(self, person._replace(code="p0"), name, after=owner.value)

    @contextmanager
    def _own_scope(self, node: ast.AST, names: list[str]) -> Iterator[None]:
        outer = self.scope, self._inner
        self.scope = dict(self.scope)
        self._inner = self._inner | {name: (id(node), name) for name in names}
        yield
        self.scope, self._inner = outer

    def _apply(self, node: ast.Lambda, name: str, body: ast.expr, value: Anything) -> Anything:
        with self._own_scope(node, [name]):
            self._bind_name(name, value)
            return self.copied(self._expression(body))

    def _comprehend(
        self, node: Any, clauses: list[ast.comprehension], until: Value | None
    ) -> Iterator[Anything]:
        """The items of a comprehension. Its variables go out of scope before each item is
        yielded."""
        outer = self.scope, self._inner
        for value in self._clauses(node, clauses, until):
            inner = self.scope, self._inner
            self.scope, self._inner = outer
            yield value
            self.scope, self._inner = inner

    def _clauses(self, node: Any, clauses: list[Any], until: Value | None) -> Iterator[Anything]:
        if not clauses:
            yield self.copied(self._expression(node.elt))
        elif isinstance(clause := clauses[0], ast.comprehension):
            names = [each.id for each in ast.walk(clause.target) if isinstance(each, ast.Name)]
            for value in self.each(self._expression(clause.iter), until):
                with self._own_scope(node, names):
                    self._assign(clause.target, value)
                    yield from self._clauses(node, [*clause.ifs, *clauses[1:]], until)
        else:
            with self.block(f"if {self._test(clause)}"):
                yield from self._clauses(node, clauses[1:], until)


_NOTHING_MORE = object()
