"""An array as a plain value that is exact, compact and quick to hash."""

import base64
import zlib
from collections.abc import Callable

import numpy as np

from mesa_sir.errors import InputError, brief
from mesa_sir.support.arrays import Array

_PREFIX = "zlib:"
_TYPES = ("u1", "u2", "f4", "f8")


def is_packed_text(value: object) -> bool:
    return isinstance(value, str) and value.startswith(_PREFIX)


def as_text(values: Array, level: int = -1) -> str:
    """`zlib:type:height:width:base64`. `level` is zlib's."""
    with np.errstate(all="ignore"):
        kind = next(kind for kind in _TYPES if np.array_equal(values.astype(kind), values))
    text = base64.b64encode(zlib.compress(values.astype(f"<{kind}").tobytes(), level)).decode()
    height, width = values.shape
    return f"{_PREFIX}{kind}:{height}:{width}:{text}"


def from_text(name: str, packed: str, check_size: Callable[[int, int], None]) -> Array:
    """`check_size` may refuse the width and the height, before any memory is taken."""
    try:
        _, kind, rows, columns, text = packed.split(":")
        height, width = int(rows), int(columns)
        check_size(width, height)
        data = zlib.decompressobj().decompress(base64.b64decode(text), 8 * height * width + 1)
        return np.frombuffer(data, f"<{kind}").reshape(height, width).astype(float)
    except (ValueError, TypeError, zlib.error):
        raise InputError(
            f"{name}={brief(packed, 30)} is damaged; make it again from its source"
        ) from None
