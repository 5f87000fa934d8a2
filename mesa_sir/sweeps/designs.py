"""Which cases a sweep runs. A case is a dict from axes to values."""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from itertools import product
from typing import Any, ClassVar

import numpy as np

from mesa_sir.errors import InputError, brief, unknown
from mesa_sir.support.settings import PositiveCount, Real, checked, several, spelling

MOST_CASES = 100_000
Case = dict[str, Any]
_NAMING_A_VALUE = {"kind", "distribution", "probabilities"}
"""A table with one of these keys is a whole value."""


def _require_few(cases: int) -> None:
    if cases > MOST_CASES:
        raise InputError(f"the design has {cases:,} cases, and the limit is {MOST_CASES:,}")


def _named(axes: object) -> dict[str, Any]:
    if not (isinstance(axes, Mapping) and axes and all(isinstance(key, str) for key in axes)):
        raise InputError(f"{brief(axes)}: a design needs a dict from keywords to values")
    return dict(axes)


def _listed(name: str, values: object) -> list[Any]:
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        return [values]
    if isinstance(values, range):
        _require_few(len(values))
    if isinstance(values, set | frozenset):  # a set's order would differ from one run to the next
        values = sorted(values, key=repr)
    if not (listed := [value for value, _ in zip(values, range(MOST_CASES + 1), strict=False)]):
        raise InputError(f"the axis {name} is empty")
    return listed


class Design:
    kind: ClassVar[str]
    axes: dict[str, Any]

    def cases(self, seed: int, is_whole: Callable[[str, float], bool]) -> list[Case]:
        raise NotImplementedError

    def describe(self) -> dict[str, Any]:
        return {"kind": self.kind, "axes": list(self.axes)}

    def __repr__(self) -> str:
        return f"<{type(self).__name__} over {', '.join(self.axes)}>"


class FullGrid(Design):
    """Every combination of the axes' values. A plain dict means this.

    Args:
        axes: A dict from each keyword to a list of its values.
    """

    kind = "grid"

    def __init__(self, axes: Mapping[str, Any]) -> None:
        self.axes = {name: _listed(name, values) for name, values in _named(axes).items()}

    def cases(self, seed: int, is_whole: Callable[[str, float], bool]) -> list[Case]:
        _require_few(math.prod(map(len, self.axes.values())))
        return [dict(zip(self.axes, row, strict=True)) for row in product(*self.axes.values())]


class OneAtATime(FullGrid):
    """Each value of each axis, with the others as the epidemic has them.

    Args:
        axes: A dict from each keyword to a list of its values.
    """

    kind = "one-at-a-time"

    def cases(self, seed: int, is_whole: Callable[[str, float], bool]) -> list[Case]:
        _require_few(sum(map(len, self.axes.values())))
        return [{name: value} for name, values in self.axes.items() for value in values]


class Cases(Design):
    """Just the cases listed. A plain list means this.

    Args:
        cases: For each case, a dict of keywords.
    """

    kind = "cases"

    def __init__(self, cases: Iterable[Mapping[str, Any]]) -> None:
        self.listed = [{} if case == {} else _named(case) for case in _listed("cases", cases)]
        self.axes = {name: None for case in self.listed for name in case}

    def cases(self, seed: int, is_whole: Callable[[str, float], bool]) -> list[Case]:
        _require_few(len(self.listed))
        return self.listed


class LatinHypercube(Design):
    """Points that have one value in each of as many equal parts of every range.

    Args:
        ranges: A dict from each keyword to its (low, high).
        samples: The number of points.
    """

    kind = "latin-hypercube"

    def __init__(self, ranges: Mapping[str, tuple[float, float]], samples: int) -> None:
        self.samples = checked("samples", samples, PositiveCount)
        self.axes = {}
        for name, ends in _named(ranges).items():
            if not (isinstance(ends, list | tuple) and len(ends) == 2):
                raise InputError(f"{name}={brief(ends)}: a range is two numbers, low and high")
            low, high = self.axes[name] = checked(name, ends, tuple[Real, Real])
            if low >= high:
                raise InputError(f"{name}={brief(ends)}: low must be less than high")

    def _points(self, seed: int) -> Any:
        from scipy.stats import qmc

        return qmc.LatinHypercube(len(self.axes), rng=seed).random(self.samples)

    def cases(self, seed: int, is_whole: Callable[[str, float], bool]) -> list[Case]:
        _require_few(self.samples)
        columns = []
        for (name, (low, high)), share in zip(self.axes.items(), self._points(seed).T, strict=True):
            if is_whole(name, math.floor(low) + 0.5):
                low = math.ceil(low)
                high = math.floor(high)
                columns.append(np.floor(low + share * (high + 1 - low)).astype(int).tolist())
            else:
                columns.append((low + share * (high - low)).tolist())
        return [dict(zip(self.axes, row, strict=True)) for row in zip(*columns, strict=True)]

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"ranges": list(self.axes.values()), "samples": self.samples}


class Sobol(LatinHypercube):
    """Points of a scrambled Sobol sequence.

    Args:
        ranges: A dict from each keyword to its (low, high).
        samples: The number of points, which is best a power of 2.
        indices: Whether to run the (axes + 2) × `samples` cases that `sensitivity` needs
            (Saltelli).
    """

    kind = "sobol"

    def __init__(
        self, ranges: Mapping[str, tuple[float, float]], samples: int, indices: bool = False
    ) -> None:
        super().__init__(ranges, samples)
        self.indices = checked("indices", indices, bool)
        if self.indices and (self.samples < 2 or self.samples & (self.samples - 1)):
            raise InputError(f"samples={samples}: Sobol indices need a power of 2")
        if self.indices and len(self.axes) < 2:
            raise InputError("indices=True needs two axes or more: one explains everything")
        _require_few(self.samples * (len(self.axes) + 2 if self.indices else 1))

    def _points(self, seed: int) -> Any:
        from scipy.stats import qmc

        axes = len(self.axes)
        with warnings.catch_warnings(action="ignore"):
            points = qmc.Sobol(axes * (1 + self.indices), rng=seed).random(self.samples)
        if not self.indices:
            return points
        a, b = points[:, :axes], points[:, axes:]
        return np.vstack([a, b, *(np.where(np.arange(axes) == i, b, a) for i in range(axes))])

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"indices": self.indices}


def as_design(design: Any) -> Design:
    if isinstance(design, Design):
        return design
    return Cases(design) if isinstance(design, list | tuple) else FullGrid(design)


def design_of(table: Mapping[str, Any]) -> Design:
    """The design that a scenario's [sweep] table describes."""
    kinds: dict[str, Any] = {
        d.kind: d for d in (FullGrid, OneAtATime, Cases, LatinHypercube, Sobol)
    }
    axes = _dotted(table)
    kind = spelling(axes.pop("design", "cases" if "cases" in axes else "grid"))
    if kind not in kinds:
        raise unknown("design", kind, kinds)
    if kind == "cases":
        if list(axes) != ["cases"]:
            raise InputError("[sweep] with cases holds a list of tables called cases, and no axes")
        return Cases([_dotted(c) if isinstance(c, Mapping) else c for c in several(axes["cases"])])
    extras = {"latin-hypercube": ("samples",), "sobol": ("samples", "indices")}.get(kind, ())
    if extras and "samples" not in axes:
        raise InputError(f"design={kind!r} needs samples")
    settings = {name: axes.pop(name) for name in extras if name in axes}
    return kinds[kind](axes, **settings)


def _dotted(table: Mapping[str, Any]) -> dict[str, Any]:
    """TOML reads the key kernel.width as a table within a table."""
    flat: dict[str, Any] = {}
    for name, value in table.items():
        is_path = isinstance(value, Mapping) and _NAMING_A_VALUE.isdisjoint(value)
        is_path = is_path and not isinstance(value.get("infections"), list)  # a whole disease
        inner = _dotted(value) if is_path else None
        axes = {name: value} if not inner else {f"{name}.{k}": v for k, v in inner.items()}
        for twice in axes.keys() & flat.keys():
            raise InputError(f"the axis {twice} is given twice; give it once")
        flat |= axes
    return flat
