"""Checkpoints: a zip of arrays and one JSON document, with a format version.

Loading builds the model again from its arguments, which restores all that is code, and then puts
the saved state in place of the initial one.
"""

import inspect
import json
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from mesa import Agent

from mesa_sir.atomic import PathLike, atomic_path, check_writable
from mesa_sir.epidemic.epidemic import STAGE_KEYWORDS
from mesa_sir.epidemic.grid import Array
from mesa_sir.epidemic.settings import Settings, several
from mesa_sir.errors import InputError
from mesa_sir.models import compat
from mesa_sir.models.attributes import held_by, put_into
from mesa_sir.models.conduct import name_of
from mesa_sir.models.encoding import (
    Decoder,
    Encoder,
    UnsavableError,
    class_name,
    is_code,
    is_method_of,
)

FORMAT, VERSION = "mesa_sir checkpoint", 2

_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, OSError)
_NONSENSE = (LookupError, ValueError, TypeError, AttributeError, RecursionError, MemoryError)


def _fixtures(model: Any) -> dict[str, Any]:
    names = "space", "people", "random", "rng", "datacollector"
    fixtures = {name: getattr(model, name) for name in names if hasattr(model, name)}
    if hasattr(model, "space"):
        fixtures["lattice"] = model._run.lattice
    fixtures |= {f"behaviour {i}": each for i, each in enumerate(_remembering(model))}
    return fixtures | compat.agent_sets(model) | {"model": model}


def _arguments(model: Any) -> dict[str, Any]:
    """The constructor's arguments, all by name."""
    args, kwargs = model._arguments
    names = [
        parameter.name
        for kind in type(model).__mro__
        if "__init__" in vars(kind)
        for parameter in list(inspect.signature(vars(kind)["__init__"]).parameters.values())[1:]
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD
    ]
    named = dict(zip(dict.fromkeys(names), args, strict=False)) | kwargs
    periods = {period for _, period in STAGE_KEYWORDS.values()} & set(named)
    named |= {name: getattr(model.epidemic, name) for name in periods}  # SciPy's objects are code
    seeds = [name for name in ("rng", "seed") if named.get(name) is not None]
    if compat.is_scenario(scenario := named.get("scenario")) and len(scenario) == 1:
        named["scenario"] = None  # it holds only its seed
    return named | dict.fromkeys(seeds, model._first_seed)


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


def _remembering(model: Any) -> list[Any]:
    """The objects in which the user's behaviours keep their memory."""
    owners = [getattr(each, "__self__", each) for each in getattr(model, "behaviours", ())]
    return [each for each in owners if not isinstance(each, Settings) and each is not model]


def save(model: Any, path: PathLike) -> None:
    check_writable(path)
    if events := compat.scheduled_events(model):
        raise InputError(
            f"cannot save a model with {events} scheduled events: they are code; "
            "save before they are scheduled, or use interventions"
        )
    arrays: list[Array] = []
    arguments, code = {}, []
    for name, value in _arguments(model).items():
        try:
            arguments[name] = Encoder({}, arrays)(value)
        except InputError:
            code.append(name)
    encode = Encoder(_fixtures(model), arrays)
    state = {
        "run": model._capture(),
        "added": model._added,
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
        "seed": model._first_seed,
        "present_seed": model.seed,
        "step": model._run.time,
        "running": bool(model.running),
        "state": _encoded("model", state, encode),
        "attributes": _attributes(model, encode, model._internal | compat.mesa_attributes()),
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


def load(base: type, path: PathLike, code: dict[str, Any]) -> Any:
    if not (path := Path(path)).is_file():
        raise InputError(f"cannot load {path}: there is no such file")
    given = code.get("agent_class")
    classes = (base, *(given if isinstance(given, Mapping) else several(given)))
    with _reading(path):
        archive = zipfile.ZipFile(path)
    with archive:
        arrays = partial(_array, archive)
        with _reading(path):
            document = _document(archive)
            _check_code(document, code)
            kind = Decoder({}, arrays, classes).find(document["class"], base)
            saved = {name: data for name, data in document["arguments"].items() if name not in code}
            arguments = {name: Decoder({}, arrays, classes)(data) for name, data in saved.items()}
            model = kind.__new__(kind)
            model._saved_seed = int(document["seed"])
        model.__init__(**arguments | code)
        with _reading(path):
            _restore(model, document, Decoder(_fixtures(model), arrays, classes))
    return model


def _check_code(document: dict[str, Any], code: dict[str, Any]) -> None:
    if missing := [name for name in document["code"] if name not in code]:
        raise InputError(f"it holds no code, so pass {'= and '.join(missing)}= to load again")
    if extra := set(code) - {*document["code"], "agent_class"}:
        raise InputError(f"{min(extra)}= cannot be changed: the checkpoint has its own")


def _restore(model: Any, document: dict[str, Any], decode: Decoder) -> None:
    def values(saved: dict[str, Any]) -> dict[str, Any]:
        return {name: decode(data) for name, data in saved.items()}

    for name, _ in document["agents"]:
        kind = decode.find(name, Agent)
        decode.agents.append(kind.__new__(kind))
    state, attributes = values(document["state"]), values(document["attributes"])
    behaviours, names = _remembering(model), [name for name, _ in document["behaviours"]]
    if [name_of(behaviour) for behaviour in behaviours] != names:
        raise InputError(f"it was saved with the behaviours {', '.join(names)}")
    for owner, (_, saved) in zip(
        [*behaviours, *decode.agents], document["behaviours"] + document["agents"], strict=True
    ):
        put_into(owner, values(saved))
    if set(columns := state["collected"]["model_vars"]) != set(model.datacollector.model_vars):
        raise InputError(f"it was saved with the columns {', '.join(columns)}")
    compat.wind_clock(model, document["step"])
    model._restore(state["run"], document["step"], state["added"])
    model._reseed(int(document.get("present_seed", document["seed"])))
    put_into(model, attributes)
    compat.refill(model.datacollector, state["collected"])
    model.random.setstate(state["random"])
    model.rng.bit_generator.state = state["rng"]
    model.running = document["running"]


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"cannot load {path}: {error}") from None
    except (*_DAMAGE, *_NONSENSE) as error:
        raise InputError(f"cannot load {path}: it is damaged, or is not a checkpoint") from error
