"""A part of the page that the browser draws by itself, from what the server tells it."""

import base64
import json
import re
from collections.abc import Callable
from functools import cache
from importlib import resources
from typing import Any

import ipyvue
import traitlets

from mesa_sir.support.arrays import Array

Data = dict[str, Any]
"""What JSON can hold."""
Listener = Callable[[str, object], None]
"""Takes the name of something that the user did, and its value. Neither can be trusted."""

_INCLUDE = re.compile(r"^/[/*] include (\w+\.\w+).*$", re.MULTILINE)


@cache
def source_of(name: str) -> str:
    """A file in browser/. Neither a Vue template nor a saved run can import, so the files that
    it includes are written into it."""
    text = (resources.files("mesa_sir.viz.page") / "browser" / name).read_text("utf-8")
    return _INCLUDE.sub(lambda line: source_of(line[1]), text)


def as_json(data: object) -> str:
    return json.dumps(data, separators=(",", ":"), allow_nan=False)


def as_base64(array: Array) -> str:
    return base64.b64encode(array.tobytes()).decode()


class Panel(ipyvue.VueTemplate):
    """Only a value that has changed is sent, and Solara renders nothing for it.

    The values are JSON text, because Vue would watch every number in a list.
    """

    scene = traitlets.Unicode("null").tag(sync=True)
    """What seldom changes."""
    frame = traitlets.Unicode("null").tag(sync=True)
    """What changes with each step."""
    remark = traitlets.Unicode("").tag(sync=True)
    answered = traitlets.Int(0).tag(sync=True)
    """The ticket of the last thing that the user did, once it has been dealt with."""

    def __init__(self, template: str, listener: Listener) -> None:
        super().__init__(template=source_of(template))
        self._listener = listener

    def vue_tell(self, event: Data) -> None:
        """The browser calls this as `tell`."""
        try:
            self._listener(str(event["name"]), event.get("value"))
        finally:
            self.answered = int(event.get("ticket", self.answered))

    def close(self) -> None:
        self._listener = lambda name, value: None  # which lets go of the model
        super().close()
