"""The base of every frozen, validated description, and the kinds of value they hold."""

import inspect
import secrets
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import date
from fractions import Fraction
from functools import cache
from typing import Annotated, Any, ClassVar, Literal, Self, get_args

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, TypeAdapter, ValidationError

from mesa_sir.errors import InputError, brief, unknown


def _number(value: object) -> Any:
    if isinstance(value, bool | np.bool_):
        raise ValueError("must be a number")
    return value.item() if isinstance(value, np.generic) else value


Real = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_number)]
Count = Annotated[int, Field(ge=0, le=10**15), BeforeValidator(_number)]
PositiveCount = Annotated[int, Field(ge=1, le=10**15), BeforeValidator(_number)]
Amount = Annotated[float, Field(ge=0, allow_inf_nan=False), BeforeValidator(_number)]
PositiveAmount = Annotated[float, Field(gt=0, allow_inf_nan=False), BeforeValidator(_number)]
Probability = Annotated[float, Field(ge=0, le=1, allow_inf_nan=False), BeforeValidator(_number)]
Steps = Annotated[int, Field(ge=0, le=10**7), BeforeValidator(_number)]
Length = int | Literal["end"]
Runs = Annotated[int, Field(ge=1, le=10**8), BeforeValidator(_number)]


def is_ours(code: object) -> bool:
    """Whether a class or function is this package's, and not a user's."""
    return str(getattr(code, "__module__", "")).startswith("mesa_sir.")


def is_users(code: object) -> bool:
    """Whether a class or function is neither this package's, nor Mesa's, nor built into Python."""
    package = str(getattr(code, "__module__", "")).partition(".")[0]
    return package not in ("mesa_sir", "mesa", "builtins")


def spelling(word: object) -> str:
    """A keyword's value without regard to letter case, stray spaces or the kind of hyphen."""
    return "-".join(str(word).lower().replace("_", " ").split()).replace("center", "centre")


def steps_or_end(steps: object) -> int | Literal["end"]:
    """A run's length: a number of steps, or "end" for as many as the epidemic takes."""
    if isinstance(steps, str) and spelling(steps) == "end":
        return "end"
    try:
        return checked("steps", steps, Steps)
    except InputError as error:
        raise InputError(f'{error}, or "end"') from None


def one_of(choices: object) -> BeforeValidator:
    """Read a `Literal` of words leniently, and suggest the nearest for a wrong one."""

    def read(word: object) -> str:
        if spelling(word) not in get_args(choices):
            raise unknown("value", word, get_args(choices))
        return spelling(word)

    return BeforeValidator(read)


def about(default: object, text: str) -> Any:
    """A field with its help text, for the reference, the command line and the page.

    A field whose default is `...` must be given.
    """
    return Field(default=default, description=text)


def exact(number: float) -> Fraction:
    """The decimal that the user wrote: 0.29 × 100 must be 29, not 28.999…"""
    return Fraction(repr(float(number)))


def _one_line(error: ValidationError, name: str = "") -> InputError:
    problem = error.errors()[0]
    name = name or str(next(iter(problem["loc"]), ""))
    cause = problem.get("ctx", {}).get("error")
    if isinstance(cause, InputError):
        named = not name or str(cause).startswith((f"{name}=", f"{name}: "))
        return InputError(str(cause) if named else f"{name}: {cause}")
    if problem["type"] == "missing":
        return InputError(f"{name} is missing")
    reason = str(cause or problem["msg"]).replace("Input should", "must")
    if problem["type"] in ("int_from_float", "int_parsing", "int_type"):
        reason = "must be a whole number"
    elif problem["type"] in ("float_parsing", "float_type"):
        reason = "must be a number"
    return InputError(f"{name}={brief(problem['input'])}: {reason}")


_adapter = cache(TypeAdapter)


def checked(name: str, value: object, kind: object) -> Any:
    """One argument, validated as `kind` with the same messages as a setting."""
    try:
        return _adapter(kind).validate_python(value)
    except ValidationError as error:
        raise _one_line(error, name) from None


# Type checkers would take pydantic's signature for these, and refuse `Disc(6)` and `size=46`.
_Model: Any = BaseModel


class Settings(_Model):
    """Frozen, hashable values whose mistakes raise a one-line `InputError`."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    kind: ClassVar[str] = ""
    """What a scenario file calls this member of a family, such as the regions."""
    _positional: ClassVar[tuple[str, ...]] = ()
    _without: ClassVar[tuple[str, ...]] = ()
    """Inherited fields that have no meaning for this class."""
    renamed: ClassVar[Mapping[str, str]] = {}
    """For a keyword that users often try, what to use in its place."""

    # batch_run sweeps over anything iterable, and pydantic's models are.
    __iter__ = None

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: object) -> None:
        """The fields' help texts become the Args of a docstring that has none."""
        texts = {name: cls.model_fields[name].description for name in cls.fields_in_order()}
        if cls.__doc__ and "Args:" not in cls.__doc__ and texts and all(texts.values()):
            arguments = "".join(f"\n    {name}: {text}" for name, text in texts.items())
            cls.__doc__ = f"{inspect.cleandoc(cls.__doc__)}\n\nArgs:{arguments}"

    @classmethod
    def fields_in_order(cls) -> list[str]:
        """The fields' names for a reader: first the positional, and last the inherited."""
        own = [name for name in inspect.get_annotations(cls) if name in cls.model_fields]
        names = dict.fromkeys([*cls._positional, *own, *cls.model_fields])
        return [name for name in names if name not in cls._without]

    def __init__(self, *args: object, **values: object) -> None:
        if len(args) > len(self._positional):
            extra = brief(args[len(self._positional)])
            raise InputError(f"{type(self).__name__} needs a keyword for the value {extra}")
        self.check_keywords(values)
        try:
            super().__init__(**dict(zip(self._positional, args, strict=False)), **values)
        except ValidationError as error:
            raise _one_line(error) from None

    @classmethod
    def check_keywords(cls, names: Iterable[str], also: tuple[str, ...] = ()) -> None:
        """Refuse any name that is neither a field nor in `also`."""
        fields = cls.model_fields
        for name in names:
            if name in cls.renamed and name not in also:
                raise InputError(f"{name} is not a keyword: {cls.renamed[name]}")
            if (name not in fields and name not in also) or name in cls._without:
                known = (each for each in (*fields, *also) if each not in cls._without)
                raise unknown("keyword", name, known)

    def replace(self, **changes: object) -> Self:
        """Make a copy with some values changed.

        Args:
            changes: Keywords with their new values.

        Returns:
            The copy, which has been validated.
        """
        return type(self)(**self.chosen() | changes) if changes else self

    def to_dict(self) -> dict[str, Any]:
        """Turn the settings into plain data, as a scenario file holds them.

        Returns:
            The values that differ from the defaults.
        """
        kind = {"kind": self.kind} if self.kind else {}
        return kind | {name: plain(name, value) for name, value in self.shown().items()}

    @classmethod
    def parse(cls, value: object) -> Self:
        """An instance, from itself, from a mapping, or from the name of a kind."""
        if isinstance(value, cls):
            return value
        kinds = {member.kind: member for member in cls.family() if member.kind}
        if isinstance(value, str) and kinds:
            value = {"kind": value}
        if isinstance(value, type) and issubclass(value, cls):
            raise InputError(f"{value.__name__} is a class; give an object, {value.__name__}(...)")
        if not isinstance(value, Mapping):
            raise InputError(f"{brief(value)} is not of the type {cls.__name__}")
        values = {str(name): item for name, item in value.items()}
        if not kinds:
            return cls(**values)
        kind = values.pop("kind", cls.kind)
        if not kind:
            raise InputError(f"{brief(value)} needs a kind: {', '.join(kinds)}")
        if spelling(kind) not in kinds:
            raise unknown("kind", kind, kinds)
        return kinds[spelling(kind)](**values)

    @classmethod
    def family(cls) -> Iterator[type[Self]]:
        """This class and the subclasses that name a kind of their own."""
        if "kind" in vars(cls):
            yield cls
        for member in cls.__subclasses__():
            yield from member.family()

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of an earlier release lacks the fields that have been added since."""
        defaults = {name: field.default for name, field in type(self).model_fields.items()}
        super().__setstate__(state | {"__dict__": defaults | state["__dict__"]})

    def chosen(self) -> dict[str, Any]:
        """The values that differ from the defaults."""
        values = vars(self)
        fields = type(self).model_fields
        return {name: values[name] for name in fields if values[name] != fields[name].default}

    def shown(self) -> dict[str, Any]:
        """The chosen values, in the form in which a user would write them."""
        return self.chosen()

    def __repr__(self) -> str:
        return as_call(type(self).__name__, self.shown())

    __str__ = __repr__


def as_call(name: str, keywords: Mapping[str, object]) -> str:
    """As a user would type it."""
    typed = {key: str(each) if isinstance(each, date) else each for key, each in keywords.items()}
    return f"{name}({', '.join(f'{key}={value!r}' for key, value in typed.items())})"


def plain(name: str, value: object) -> Any:
    """A setting's value as data for a file."""
    if isinstance(value, Settings):
        return value.to_dict()
    if isinstance(value, dict):
        return {key: plain(name, item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [plain(name, item) for item in value]
    if isinstance(value, date):
        return value.isoformat()
    if callable(value):
        raise InputError(f"{name}={brief(value)}: code cannot be written to a file")
    return value


def several(value: object) -> tuple[Any, ...]:
    """Nothing, one thing or a list of things, as a tuple."""
    if value is None:
        return ()
    return (
        tuple(value) if isinstance(value, list | tuple) or inspect.isgenerator(value) else (value,)
    )


def distinct_names(what: str, pairs: Iterable[tuple[object, Any]]) -> dict[str, Any]:
    """Values by the names that a user gave them, which a reader must be able to tell apart."""
    named = {}
    seen: dict[str, str] = {}
    for given, value in pairs:
        if not (name := str(given)).strip() or not isinstance(given, str | int | float):
            raise InputError(f"the {what} {brief(given)} needs a name; give it some text")
        key = " ".join(name.casefold().split())
        if key in seen:
            raise InputError(
                f"the {what} {name!r} has the name of another, {seen[key]!r}; rename one"
            )
        seen[key] = name
        named[name] = value
    return named


def each(parse: Callable[[Any], object]) -> BeforeValidator:
    """Read nothing, one thing or a list of things as a tuple of what `parse` makes of each."""
    return BeforeValidator(lambda values: tuple(map(parse, several(values))))


LatticeName = Literal["hex", "square"]
BoundaryName = Literal["periodic", "reflective"]


# Seeds: every run has one plain integer, which replays it.

Seed = int | str | np.random.Generator | np.random.BitGenerator | np.random.SeedSequence | None
"""What `rng=` takes."""

_BITS = 48  # few enough digits to survive a spreadsheet or a float column


def as_seed(source: Any) -> int:
    """An integer from a number, typed text, a NumPy generator or seed sequence, or None."""
    if source is None:
        return secrets.randbits(_BITS)
    if isinstance(source, np.random.Generator | np.random.BitGenerator | np.random.SeedSequence):
        return int(np.random.default_rng(source).integers(2**_BITS))
    try:
        seed = int(source)
        whole = isinstance(source, str) or (seed == source and not isinstance(source, bool))
    except (TypeError, ValueError, OverflowError):
        seed = 0
        whole = False
    if not whole or seed < 0:
        raise InputError(f"seed={brief(source)}: must be a whole number, 0 or more")
    return seed if seed < 2**63 else as_seed(np.random.SeedSequence(seed))


def one_seed(seed: object, rng: object) -> object:
    """Whichever of the two keywords was given."""
    if seed is not None and rng is not None:
        raise InputError(f"seed={brief(seed)} and rng={brief(rng)} mean the same; give one")
    return seed if rng is None else rng


def run_seed(root: int, run: int) -> int:
    """The seed of one run among many. Run 0 has the root itself, so one run replays any row."""
    if run == 0:
        return root
    state = np.random.SeedSequence(root, spawn_key=(run,)).generate_state(1, np.uint64)
    return int(state[0]) >> (64 - _BITS)
