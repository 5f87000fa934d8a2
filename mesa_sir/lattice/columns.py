"""Arrays with one entry for each person, made only when somebody needs them."""

import numpy as np
from numpy.typing import DTypeLike

from mesa_sir.epidemic.grid import Array


class Numbering:
    """How many numbers have been given out. They count from 1, and are never reused."""

    def __init__(self) -> None:
        self.people = 0


class Column:
    """An array indexed by number. Entry 0 is nobody's, and it grows as people are added."""

    def __init__(self, numbering: Numbering, fill: object, dtype: DTypeLike | None) -> None:
        self.numbering = numbering
        self.fill = fill
        self.made = False
        self._array: Array = np.empty(0, np.asarray(fill).dtype if dtype is None else dtype)

    @property
    def values(self) -> Array:
        length = self.numbering.people + 1
        if (known := len(self._array)) < length:
            room = max(length, known * 3 // 2)
            if known:
                self._array = np.append(self._array, np.full(room - known, self.fill, self.dtype))
            else:
                self._array = np.full(room, self.fill, self.dtype)
            self.made = True
        return self._array[:length]

    @property
    def dtype(self) -> np.dtype:
        return self._array.dtype

    @property
    def if_made(self) -> Array:
        """The values; or, if nobody has needed them, an empty array, which a kernel passes over."""
        return self.values if self.made else self._array

    def clear(self) -> None:
        self._array = np.zeros(0, self.dtype)
        self.made = False

    def load(self, values: Array) -> None:
        """Take the values of a checkpoint. Kernels trust arrays, so they are checked."""
        if values.shape != (self.numbering.people + 1,) or values.dtype != self.dtype:
            raise ValueError("a column has the wrong length or type")
        self._array = values
        self.made = True
