"""TOML as people type it: any letter case, decimal commas, curly quotes, words with no quotes."""

import re
import tomllib
from collections.abc import Collection, Iterator
from difflib import get_close_matches
from typing import Any

from mesa_sir.errors import InputError, brief
from mesa_sir.io.numbers import as_number

DEEPEST = 12
USE_SLASHES = "write a path with / in place of each backslash, or in single quotes"
_WHOLE = {"susceptible", "infected", "recovered", "steps", "runs", "seed", "doses", "samples"}
_WHOLE |= {"population"}
_WHOLE |= {"at_step", "ramp_steps", "duration", "moves", "move_every", "delay"}
_WHOLE |= {"initial", "substeps", "every", "count", "peak_step"}
_TEXT = {"rows", "file", "size", "people"}
_NAMES = {"source", "target", "by", "away", "columns", "groups", "into", "state"}
_NAMES |= {"wasted_on", "name", "outcomes", "maximise"}
"""The keys whose text names states or groups."""
_BY_NAME = {"target", "by", "initial", "probability", "factor", "period", "shares", "factors"}
_BY_NAME |= {"rate", "doses", "count", "parameters", "outcomes"}
"""The keys whose tables are keyed by such names, or by steps."""
_SETTINGS = {"distribution", "probabilities"}
_QUOTES = str.maketrans("“”„‘’", '"""\'\'')
_ASSIGNMENT = re.compile(r'\s*(\w[\w. +-]{0,80}|"[^"]{1,80}" *)=([^#]*)(#.*)?')
_TABLE = re.compile(r"\s*(\[{1,2})([^\W\d][\w. -]{0,80})(\]{1,2})\s*(#.*)?")
_STRINGS_AND_COMMENTS = re.compile(r"\"[^\"\n]*\"|'[^'\n]*'|#.*")


class _Typed(str):
    """A float as it was typed, because 9.500 people are 9500."""


def read_toml(text: str, known: Collection[str]) -> dict[str, Any]:
    """Plain data with lower-case keys. The `known` keys tell a title from a broken line."""
    if not text.strip():
        raise InputError("it is empty")
    _check_shape(text)
    try:
        data = tomllib.loads(_with_slashes(text), parse_float=_Typed)
    except (ValueError, RecursionError):
        lines = _with_slashes(text.translate(_QUOTES)).split("\n")
        for i, line in enumerate(lines):
            word = key_of(re.split(r"[:\d]", line)[0][:80])
            if re.search(r"[=\[]", line) or (line.strip()[:1] != "#" and _near(word, line, known)):
                break
            lines[i] = ""
        try:
            data = tomllib.loads("\n".join(_mended_lines(lines)), parse_float=_Typed)
        except (ValueError, RecursionError) as error:
            remedy = f"; {USE_SLASHES}" if re.search(r"hex|nescaped|scalar", str(error)) else ""
            raise InputError(f"it is not valid TOML: {str(error)[:100]}{remedy}") from None
        if not data:
            raise InputError("it holds no line of the form key = value") from None
    return tidy("", data)


def _with_slashes(text: str) -> str:
    """A path that is pasted from Windows has backslashes, which TOML would take for escapes."""

    def mended(found: re.Match[str]) -> str:
        is_path = re.fullmatch(r'".*\.\w{2,7} *"', found[0])
        is_pasted = "\\" in re.sub(r"\\(\\|u[0-9a-fA-F]{4}|U000[0-9a-fA-F]{5})", "", found[0])
        return found[0].replace("\\", "/") if is_path and is_pasted else found[0]

    return _STRINGS_AND_COMMENTS.sub(mended, text)


def _near(word: str, line: str, known: Collection[str]) -> bool:
    first = key_of(line.split()[0]) if line.split() else ""
    return any(get_close_matches(each, known, 1, 0.85) for each in (word, first))


def _check_shape(text: str) -> None:
    bare = _STRINGS_AND_COMMENTS.sub("", text)
    depth = 0
    for bracket in re.findall(r"[\[\]{}]", bare):
        depth = max(depth + (1 if bracket in "[{" else -1), 0)
        if depth > DEEPEST:
            break
    keys = re.finditer(r"^\s{0,80}\[{0,2}([^=\n\[\],]*)(?:=|\]{1,2}\s*$)", bare, re.MULTILINE)
    if depth > DEEPEST or any(key[1].count(".") > DEEPEST for key in keys):
        raise InputError(f"it nests deeper than the limit of {DEEPEST} levels")
    for number, line in enumerate(bare.split("\n"), 1):
        if re.search(r"\d,\d+, +\d+,\d", line) and ";" not in line:
            raise InputError(
                f"line {number}: the commas could separate numbers or be decimal marks; "
                "write decimal points, or semicolons between the numbers"
            )


def _mended_lines(lines: list[str]) -> Iterator[str]:
    table = ""
    for line in lines:
        if found := _TABLE.fullmatch(line):
            table = key_of(found[2])
            yield found[1] + table + found[3]
        else:
            yield _mended(line, table)


def _mended_key(key: str, table: str) -> str:
    """A key that TOML accepts, in which the name of a state or a group keeps its spelling."""
    if key.startswith('"'):
        return key
    parts = key.split(".")
    parents = [table.rpartition(".")[2], *map(key_of, parts)]
    return ".".join(
        f'"{part.strip()}"' if parent in _BY_NAME else key_of(part)
        for parent, part in zip(parents, parts, strict=False)
    )


def _mended(line: str, table: str) -> str:
    if not (found := _ASSIGNMENT.fullmatch(line)):
        return line
    key = _mended_key(found[1], table)
    value = found[2].strip().rstrip(";").strip()
    if re.fullmatch(r"\[[^\[\]{}\"']*\]", value) and not _is_toml(value):
        items = value[1:-1].split(";" if ";" in value else ",")
        value = "[" + ", ".join(_quoted(item.strip()) for item in items if item.strip()) + "]"
    elif value.startswith("{"):
        value = re.sub(r"(= *)(\d+,\d+)", r'\1"\2"', value).replace(";", ",")
    elif value[:1] in "[\"'":
        return f"{key} = {found[2]}{found[3] or ''}"
    else:
        value = _quoted(value)
    return f"{key} = {value}"


def _is_toml(value: str) -> bool:
    try:
        return bool(tomllib.loads(f"value = {value}"))
    except ValueError:
        return False


def _quoted(value: str) -> str:
    if value.lower() in ("true", "false"):
        return value.lower()
    return value if _is_toml(value) else f"'''{value}'''"


def key_of(key: str) -> str:
    if key.startswith(("disease.", "initial.", "parameters.")):  # an axis, which holds names
        return key
    plain = "_".join(key.lower().replace("-", " ").split())
    plain = "reproduction_number" if plain == "r0" else plain
    return (
        plain.replace("behavior", "behaviour")
        .replace("center", "centre")
        .replace("maximize", "maximise")
    )


def tidy(key: str, value: object, depth: int = 0) -> Any:
    """Keys in one spelling, and numbers from any text that spells one."""
    if depth > DEEPEST:
        raise InputError(f"it nests deeper than the limit of {DEEPEST} levels")
    last = key.rpartition(".")[2]
    if isinstance(value, dict):
        if last in _BY_NAME and _SETTINGS.isdisjoint(key_of(str(name)) for name in value):
            return {name: tidy(last, item, depth + 1) for name, item in value.items()}
        keys = [key_of(name) for name in value]
        if len(set(keys)) < len(keys):
            raise InputError(f"{max(set(keys), key=keys.count)} is given twice")
        pairs = zip(keys, value.values(), strict=True)
        plain = {"parameters": ""} if "distribution" in keys else {}  # those are SciPy's keywords
        return {name: tidy(plain.get(name, name), item, depth + 1) for name, item in pairs}
    if isinstance(value, list):
        return [tidy(key, item, depth + 1) for item in value]
    if (
        not isinstance(value, str)
        or key in _TEXT
        or (last in _NAMES and not isinstance(value, _Typed))
    ):
        return str(value) if isinstance(value, _Typed) else value
    return _number(last, value)


def _number(key: str, text: str) -> Any:
    if re.fullmatch(r"[+-]?\d{1,100}", text.strip(), re.ASCII):
        return int(text)
    if isinstance(text, _Typed) and (key not in _WHOLE or not re.search(r"\.\d{3}$", text)):
        return float(text)
    readings = {value for mark in ".," if (value := as_number(text.strip(), mark)) is not None}
    if len(readings) > 1 and key in _WHOLE:
        readings = {value for value in readings if value % 1 == 0 and ("." in text or value > 999)}
    elif len(readings) > 1 and "." in text:
        readings = {float(text)}
    if len(readings) > 1:
        raise InputError(
            f"{key}={brief(str(text))} could be {min(readings):g} or {max(readings):g}; write which"
        )
    if not readings:
        return text.strip()
    number = readings.pop()
    return int(number) if key in _WHOLE and number % 1 == 0 else number
