"""Checkpoints: a zip of arrays and one JSON document, with a format version.

Loading builds the model again from its arguments, which restores all that is code, and then puts
the saved state in place of the initial one.
"""

import hashlib
import inspect
import json
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from mesa import Agent, Model

from mesa_sir.epidemic.disease import STAGES
from mesa_sir.errors import InputError, brief
from mesa_sir.framework import compat
from mesa_sir.framework.encoding import (
    Decoder,
    Encoder,
    UnsavableError,
    class_name,
    held_by,
    is_code,
    is_method_of,
    put_into,
)
from mesa_sir.support.arrays import Array
from mesa_sir.support.atomic import PathLike, atomic_path, check_writable
from mesa_sir.support.display import name_of
from mesa_sir.support.settings import Settings, several

FORMAT = "mesa_sir checkpoint"
VERSION = 6

_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, OSError)
_NONSENSE = (LookupError, ValueError, TypeError, AttributeError, RecursionError, MemoryError)


class Origin(NamedTuple):
    """What a model was made from."""

    args: tuple[object, ...]
    kwargs: dict[str, object]
    seed: int


def _fixtures(model: Any) -> dict[str, Any]:
    names = "space", "people", "random", "rng", "datacollector"
    fixtures = {name: getattr(model, name) for name in names if hasattr(model, name)}
    if hasattr(model, "space"):
        fixtures["lattice"] = model.epidemic_run.lattice
    fixtures |= {f"behaviour {i}": each for i, each in enumerate(_remembering(model))}
    return fixtures | compat.agent_sets(model) | {"model": model}


def _arguments(model: Any, origin: Origin) -> dict[str, Any]:
    """The constructor's arguments, all by name."""
    args, kwargs, seed = origin
    names = [
        parameter.name
        for kind in type(model).__mro__
        if "__init__" in vars(kind)
        for parameter in list(inspect.signature(vars(kind)["__init__"]).parameters.values())[1:]
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD
    ]
    named = dict(zip(dict.fromkeys(names), args, strict=False)) | kwargs
    periods = {stage.period for stage in STAGES if stage.period in named}
    named |= {name: getattr(model.epidemic, name) for name in periods}  # SciPy's objects are code
    if named.get("start_date") is not None and model.epidemic.start_date:
        named["start_date"] = model.epidemic.start_date  # it may have been one of pandas' dates
    if named.get("network") is not None and model.epidemic.network:
        named["network"] = model.epidemic.network  # it may have been a graph, or a file
    seeds = [name for name in ("rng", "seed") if named.get(name) is not None]
    if compat.is_scenario(named.get("scenario")) and list(vars(named["scenario"])) == ["rng"]:
        named["scenario"] = None  # it holds only its seed
    return named | dict.fromkeys(seeds, seed)


def _encoded(owner: str, values: dict[str, Any], encode: Encoder) -> dict[str, Any]:
    saved = {}
    for name, value in values.items():
        try:
            saved[name] = encode(value)
        except UnsavableError as what:
            raise InputError(
                f"cannot save {owner}.{name}: it holds {what}, and a checkpoint holds only "
                "numbers, text, containers, arrays, enums and agents"
            ) from None
    return saved


def _attributes(owner: Any, encode: Encoder, skip: Any = ()) -> dict[str, Any]:
    """The attributes of an object whose code loading will have rebuilt."""
    data = {
        name: value
        for name, value in held_by(owner).items()
        if name not in skip and (not is_code(value) or is_method_of(value, owner))
    }
    return _encoded(type(owner).__name__, data, encode)


def _remembering(model: object) -> list[Any]:
    """The objects in which the user's behaviours keep their memory."""
    owners = [getattr(each, "__self__", each) for each in getattr(model, "behaviours", ())]
    return [each for each in owners if not isinstance(each, Settings) and each is not model]


def _digest(model: Any, version: int = VERSION) -> str:
    """Tells a model's epidemic from others, apart from its interventions."""
    epidemic = model.epidemic
    plain = epidemic.with_interventions(())
    filled = [name for intervention in epidemic.interventions for name in intervention.fills()]
    if version < 3 and epidemic.table.first_contagious in filled:
        plain = plain.replace(infected=0)  # their digests lost these people along with the imports
    return hashlib.sha256(json.dumps(plain.to_dict()).encode()).hexdigest()


def _settings_of(behaviours: object) -> list[dict[str, object]]:
    """The plain values in the user's own behaviours, which tell one policy from another."""
    owners = [getattr(each, "__self__", each) for each in several(behaviours)]
    return [
        {
            name: value
            for name, value in held_by(each).items()
            if type(value) in (bool, int, float, str)
        }
        for each in owners
        if not isinstance(each, Settings | Model)
    ]


def save(
    model: Any, path: PathLike, origin: Origin, run: dict[str, Any], internal: set[str]
) -> None:
    """`run` is the model's own state. `internal` names the attributes that are not the user's."""
    check_writable(path)
    if events := compat.scheduled_events(model):
        raise InputError(
            f"cannot save a model with {events} scheduled events: they are code; "
            "save before they are scheduled, or use interventions"
        )
    arrays: list[Array] = []
    arguments = {}
    code = []
    for name, value in _arguments(model, origin).items():
        try:
            arguments[name] = Encoder({}, arrays)(value)
        except InputError:
            code.append(name)
    encode = Encoder(_fixtures(model), arrays)
    state = run | {
        "collected": compat.collected(model.datacollector),
        "random": model.random.getstate(),
        "rng": model.rng.bit_generator.state,
    }
    document = {
        "format": FORMAT,
        "version": VERSION,
        "class": class_name(type(model)),
        "arguments": arguments,
        "code": code,
        "seed": origin.seed,
        "epidemic": _digest(model) if "scenario" in code else None,
        "policies": [
            _settings_of(origin.kwargs.get("behaviours")),
            _settings_of(getattr(model, "behaviours", ())),
        ],
        "step": model.epidemic_run.time,
        "time_since_step": compat.time_since_step(model),
        "running": bool(model.running),
        "state": _encoded("model", state, encode),
        "attributes": _attributes(model, encode, internal | compat.mesa_attributes()),
        "behaviours": [[name_of(each), _attributes(each, encode)] for each in _remembering(model)],
        # The list grows while it is read, as agents turn out to know removed ones.
        "agents": [
            [class_name(type(agent)), _encoded(type(agent).__name__, held_by(agent), encode)]
            for agent in encode.agents
        ],
    }
    with (
        atomic_path(path) as draft,
        zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        archive.writestr("checkpoint.json", json.dumps(document))
        for number, array in enumerate(arrays):
            with archive.open(f"array{number}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def _document(archive: zipfile.ZipFile) -> dict[str, Any]:
    document = json.loads(archive.read("checkpoint.json"))
    if document["format"] != FORMAT:
        raise ValueError("another format")
    if document["version"] not in range(1, VERSION + 1):
        raise InputError(f"its format {document['version']} is newer; upgrade mesa_sir")
    return document


def _array(archive: zipfile.ZipFile, number: int) -> Array:
    """An array is read only when the document refers to it."""
    with archive.open(f"array{number}.npy") as member:
        array = np.load(member, allow_pickle=False)
        if member.read(1):  # reaching the end checks the checksum
            raise ValueError("there is more than an array")
    return array


class Saved:
    """An open checkpoint: what to build its model from, and the state to put into that."""

    def __init__(
        self, path: Path, archive: zipfile.ZipFile, base: type, code: dict[str, Any]
    ) -> None:
        given = code.get("agent_class")
        classes = (base, *(given if isinstance(given, Mapping) else several(given)))
        self._path = path
        self._document = _document(archive)
        self._decoder = partial(Decoder, arrays=partial(_array, archive), classes=classes)
        self._check_code(code)
        self.kind = self._decoder({}).find(self._document["class"], Model)
        if not issubclass(self.kind, base):
            name = self.kind.__name__
            raise InputError(f"it holds no {base.__name__}; load it with {name}.load")
        self.seed = int(self._document["seed"])
        self.arguments = code | {
            name: self._decoder({})(data)
            for name, data in self._document["arguments"].items()
            if name not in code
        }

    def _check_code(self, code: dict[str, Any]) -> None:
        needed = self._document["code"]
        if missing := [name for name in needed if name not in code]:
            raise InputError(f"it holds no code, so pass {'= and '.join(missing)}= to load again")
        if extra := set(code) - {*needed, "agent_class"}:
            raise InputError(f"{min(extra)}= cannot be changed: the checkpoint has its own")
        # What a behaviour held at the start and when it was saved; version 1 does not say.
        policies = self._document.get("policies", [[], []])
        given = _settings_of(code.get("behaviours"))
        for values, first, last in zip(given, *policies, strict=False):
            for name, value in values.items():
                if name in first and value not in (first[name], last.get(name)) and value == value:
                    raise InputError(
                        f"a behaviour has {name}={brief(value)}, and the checkpoint has its own; "
                        "change it after loading, in model.behaviours"
                    )

    def restore(self, model: Any, resume: Callable[[dict[str, Any], int], None]) -> None:
        """Put the saved state into a model that was just built; `resume` takes the run's."""
        with _reading(self._path):
            document = self._document
            decode = self._decoder(_fixtures(model))
            if (saved := document.get("epidemic")) and saved != _digest(model, document["version"]):
                raise InputError("it was saved with another scenario; pass the same one")
            for name, _ in document["agents"]:
                kind = decode.find(name, Agent)
                decode.agents.append(kind.__new__(kind))
            state = decode.each(document["state"])
            attributes = decode.each(document["attributes"])
            self._restore_memories(model, decode)
            columns = state["collected"]["model_vars"]
            if set(columns) != set(model.datacollector.model_vars):
                raise InputError(f"it was saved with the columns {', '.join(columns)}")
            compat.wind_clock(model, document["step"])
            compat.pass_time(model, document.get("time_since_step", 0.0))
            state["run"]["version"] = document["version"]
            resume(state, document["step"])
            put_into(model, attributes)
            compat.refill(model.datacollector, state["collected"])
            model.random.setstate(state["random"])
            model.rng.bit_generator.state = state["rng"]
            model.running = document["running"]

    def _restore_memories(self, model: object, decode: Decoder) -> None:
        """The attributes of the behaviours and the agents."""
        behaviours = _remembering(model)
        saved = self._document["behaviours"]
        if list(map(name_of, behaviours)) != (names := [name for name, _ in saved]):
            raise InputError(f"it was saved with the behaviours {', '.join(names)}")
        owners = [*behaviours, *decode.agents]
        for owner, (_, values) in zip(owners, saved + self._document["agents"], strict=True):
            put_into(owner, decode.each(values))


@contextmanager
def opened(path: PathLike, base: type, code: dict[str, Any]) -> Iterator[Saved]:
    """A checkpoint of a model of the class `base`. `code` has the arguments that it cannot hold."""
    if not (path := Path(path)).is_file():
        raise InputError(f"cannot load {path}: there is no such file")
    with _reading(path):
        archive = zipfile.ZipFile(path)
    with archive:
        with _reading(path):
            saved = Saved(path, archive, base, code)
        yield saved


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"cannot load {path}: {error}") from None
    except (*_DAMAGE, *_NONSENSE) as error:
        raise InputError(f"cannot load {path}: it is damaged, or is not a checkpoint") from error
