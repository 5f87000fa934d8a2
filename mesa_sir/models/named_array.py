"""An array of numbers that can be compared with the names that they stand for."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mesa_sir.epidemic.grid import Array


class NamedArray(np.ndarray):
    """States or groups as their numbers, which can also be compared with a name."""

    number_of: Callable[[str], int] | None = None

    def __array_finalize__(self, origin: object) -> None:
        self.number_of = getattr(origin, "number_of", None)

    def __array_wrap__(self, array: Any, context: Any = None, scalar: bool = False) -> Any:
        return array[()] if scalar else np.asarray(array)  # what is worked out from it is plain

    def __eq__(self, other: object) -> Array:  # type: ignore[override]
        if isinstance(other, str) and self.number_of:
            other = self.number_of(other)
        return np.asarray(self) == (int(other) if isinstance(other, int) else other)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function is np.isin and args[0] is self and self.number_of and len(args) > 1:
            wanted = np.array(args[1], object).ravel()
            args = (
                np.asarray(self),
                [int(self.number_of(w)) if isinstance(w, str) else w for w in wanted],
                *args[2:],
            )
            return np.isin(*args, **kwargs)
        return super().__array_function__(function, types, args, kwargs)

    def __ne__(self, other: object) -> Array:  # type: ignore[override]
        return ~(self == other)
