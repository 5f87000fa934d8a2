"""An array as a plain value that is exact, compact and quick to hash."""

import base64
import zlib
from functools import lru_cache

import numpy as np

from mesa_sir.epidemic.grid import Array
from mesa_sir.errors import InputError, brief
from mesa_sir.readers.rasters import check_pixels

Packed = tuple[tuple[float, ...], ...] | str
"""A small array's rows, or else `zlib:type:height:width:base64`."""

_PREFIX = "zlib:"
_MOST_AS_ROWS = 100
_TYPES = ("u1", "u2", "f4", "f8")


def is_packed_text(value: object) -> bool:
    return isinstance(value, str) and value.startswith(_PREFIX)


def pack(values: Array) -> Packed:
    if values.size <= _MOST_AS_ROWS:
        return tuple(map(tuple, values.astype(float).tolist()))
    with np.errstate(all="ignore"):
        kind = next(kind for kind in _TYPES if np.array_equal(values.astype(kind), values))
    text = base64.b64encode(zlib.compress(values.astype(f"<{kind}").tobytes())).decode()
    height, width = values.shape
    return f"{_PREFIX}{kind}:{height}:{width}:{text}"


@lru_cache(4)
def unpack(packed: Packed) -> Array:
    """The array, which is shared and so cannot be written to."""
    values = _from_text(packed) if isinstance(packed, str) else np.array(packed)
    values.flags.writeable = False
    return values


def _from_text(packed: str) -> Array:
    try:
        _, kind, rows, columns, text = packed.split(":")
        height, width = int(rows), int(columns)
        check_pixels(width, height)
        data = zlib.decompressobj().decompress(base64.b64decode(text), 8 * height * width + 1)
        return np.frombuffer(data, f"<{kind}").reshape(height, width).astype(float)
    except (ValueError, TypeError, zlib.error):
        raise InputError(
            f"densities={brief(packed, 30)} is damaged; make the landscape again from its source"
        ) from None
