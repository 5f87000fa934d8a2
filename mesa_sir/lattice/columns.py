"""Arrays with one entry for each person, made only when somebody needs them."""

from typing import Any

import numpy as np

from mesa_sir.epidemic.grid import Array

NOBODY: dict[type, Array] = {
    dtype: np.zeros(0, dtype) for dtype in (np.uint32, np.int32, np.float64)
}
"""What a kernel is given in place of an array that was never made."""


class Columns:
    """Named arrays indexed by number. Entry 0 is nobody's; they grow as people are added."""

    def __init__(self) -> None:
        self.people = 0
        self.arrays: dict[str, Array] = {}
        self.fills: dict[str, Any] = {}

    def __contains__(self, name: str) -> bool:
        return name in self.arrays

    def get(self, name: str, fill: Any, dtype: Any) -> Array:
        if name not in self.arrays:
            self.arrays[name] = np.full(self.people + 1, fill, dtype)
            self.fills[name] = fill
        return self.arrays[name][: self.people + 1]

    def if_made(self, name: str, dtype: Any) -> Array:
        return self.arrays[name][: self.people + 1] if name in self.arrays else NOBODY[dtype]

    def extend(self, count: int) -> None:
        self.people += count
        for name, array in self.arrays.items():
            if len(array) <= self.people:
                more = np.full(self.people + 1 - len(array) // 2, self.fills[name], array.dtype)
                self.arrays[name] = np.concatenate([array, more])
