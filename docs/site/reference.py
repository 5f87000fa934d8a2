"""A Sphinx extension that puts the docstrings beneath each list of names in api.md."""

import inspect
import re
from textwrap import indent
from typing import Any

from sphinx.application import Sphinx
from sphinx.ext.napoleon import Config, GoogleDocstring

from docs.site.public import NAMES, Member, doc_of, members, parameters

_LIST_OF_NAMES = re.compile(r"(?<=\n\n)`\w+`(?:,\s`\w+`)*$", re.MULTILINE)
_FULL_NAMES = {name.rpartition(".")[2]: name for name in NAMES}


class _AsTyped(str):
    """A default value in a signature."""

    __repr__ = str.__str__


def _signature(value: Any) -> str:
    shown = [
        each.replace(default=_AsTyped(each.default.__name__))
        if inspect.isclass(each.default) and each.default is not each.empty
        else each
        for each in parameters(value)
    ]
    return str(inspect.Signature(shown)) if shown or not inspect.isclass(value) else ""


def _entry(kind: str, title: str, doc: str, *inner: str) -> str:
    text = str(GoogleDocstring(doc, Config()))
    return f".. py:{kind}:: {title}\n\n" + indent("\n\n".join([text, *inner]), "   ")


def _member_entry(member: Member) -> str:
    if member.function is None:
        return _entry("attribute", member.name, member.doc)
    return _entry("method", member.name + _signature(member.function), member.doc)


class Reference:
    """Writes the entries. A member that several classes share appears under the first of them."""

    def __init__(self) -> None:
        self._homes: dict[tuple[type, str], str] = {}

    def entries(self, names: re.Match[str]) -> str:
        full = [_FULL_NAMES[name] for name in re.findall(r"\w+", names[0])]
        return "\n".join(["```{eval-rst}", *map(self._entry_of, full), "```"])

    def _entry_of(self, full_name: str) -> str:
        module, _, name = full_name.rpartition(".")
        value, doc = NAMES[full_name], doc_of(full_name)
        if inspect.isclass(value):
            entry = _entry("class", name + _signature(value), doc, *self._members(full_name))
        elif callable(value):
            entry = _entry("function", name + _signature(value), doc)
        else:
            entry = _entry("data", name, doc)
        return f".. py:currentmodule:: {module}\n\n{entry}\n"

    def _members(self, full_name: str) -> list[str]:
        own, links = [], []
        for member in members(NAMES[full_name]):
            home = self._homes.setdefault((member.origin, member.name), full_name)
            if home == full_name:
                own.append(_member_entry(member))
            else:
                links.append(f":py:obj:`~{home}.{member.name}`")
        return [*own, f"It also has {', '.join(links)}." * bool(links)]


def _expand(app: Sphinx, page: str, source: list[str]) -> None:
    if page == "api":
        source[0] = _LIST_OF_NAMES.sub(Reference().entries, source[0])


def setup(app: Sphinx) -> None:
    app.connect("source-read", _expand)
