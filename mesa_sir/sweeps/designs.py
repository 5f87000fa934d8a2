"""Which cases a sweep runs. A case is a dict from axes to values."""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from itertools import product
from typing import Any, ClassVar

import numpy as np

from mesa_sir.epidemic.durations import scipy_distribution
from mesa_sir.errors import InputError, brief, prefixed, unknown
from mesa_sir.io.networks import is_graph_or_table
from mesa_sir.support.arrays import Array
from mesa_sir.support.settings import PositiveCount, Real, checked, several, spelling
from mesa_sir.sweeps.identity import label

MOST_CASES = 100_000
Case = dict[str, Any]
_NAMING_A_VALUE = {"kind", "distribution", "probabilities"}
"""A table with one of these keys is one value, and not a set of dotted paths."""
_TAIL = 1e-9
"""Draws are clipped so that this much probability is left out of each tail."""
IsWhole = Callable[[str, float], bool]
"""Whether an axis refuses this fraction because it takes only whole numbers."""
Refusal = Callable[[str, object], InputError | None]
"""Why an axis cannot have this value."""


def _require_few_cases(cases: int) -> None:
    if cases > MOST_CASES:
        raise InputError(f"the design has {cases:,} cases, and the limit is {MOST_CASES:,}")


def _named(axes: object) -> dict[str, Any]:
    if not (isinstance(axes, Mapping) and axes and all(isinstance(key, str) for key in axes)):
        raise InputError(f"{brief(axes)}: a design needs a dict from keywords to values")
    return dict(axes)


def _listed(name: str, values: object) -> list[Any]:
    is_one_network = name == "network" and is_graph_or_table(values)
    if isinstance(values, str | Mapping) or is_one_network or not isinstance(values, Iterable):
        return [values]
    if isinstance(values, range):
        _require_few_cases(len(values))
    if isinstance(values, set | frozenset):  # a set's order would differ from one run to the next
        values = sorted(values, key=repr)
    if not (listed := [value for value, _ in zip(values, range(MOST_CASES + 1), strict=False)]):
        raise InputError(f"the axis {name} is empty")
    return listed


class Design:
    kind: ClassVar[str]
    axes: dict[str, Any]

    def cases(self, seed: int, is_whole: IsWhole) -> list[Case]:
        raise NotImplementedError

    def require_possible(self, axis: str, is_whole: IsWhole, refusal: Refusal) -> None:
        """Refuse a distribution that the design cannot draw from, or that has impossible values."""

    @property
    def is_paired(self) -> bool:
        """Whether the cases share their seeds by default."""
        return True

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

    def cases(self, seed: int, is_whole: IsWhole) -> list[Case]:
        _require_few_cases(math.prod(map(len, self.axes.values())))
        return [dict(zip(self.axes, row, strict=True)) for row in product(*self.axes.values())]

    def require_possible(self, axis: str, is_whole: IsWhole, refusal: Refusal) -> None:
        first = self.axes[axis][0]
        if hasattr(first, "cdf") and refusal(axis, first):  # a period can be a whole distribution
            raise InputError(f"{axis}={label(first)} is a distribution; use a LatinHypercube")


class OneAtATime(FullGrid):
    """Vary one axis at a time, and keep the epidemic's values for the other axes.

    Args:
        axes: A dict from each keyword to a list of its values.
    """

    kind = "one-at-a-time"

    def cases(self, seed: int, is_whole: IsWhole) -> list[Case]:
        _require_few_cases(sum(map(len, self.axes.values())))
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

    def cases(self, seed: int, is_whole: IsWhole) -> list[Case]:
        _require_few_cases(len(self.listed))
        return self.listed


class LatinHypercube(Design):
    """A Latin hypercube sample: each range is cut into equal strata, with one point in each.

    Args:
        ranges: A dict from each keyword to its (low, high), or to a SciPy distribution. The strata
            of a distribution are equally likely.
        samples: The number of points.
    """

    kind = "latin-hypercube"
    indices = False

    def __init__(self, ranges: Mapping[str, Any], samples: int) -> None:
        self.samples = checked("samples", samples, PositiveCount)
        self.axes = {name: _range(name, given) for name, given in _named(ranges).items()}

    def _points(self, seed: int) -> Any:
        from scipy.stats import qmc

        return qmc.LatinHypercube(len(self.axes), rng=seed).random(self.samples)

    def cases(self, seed: int, is_whole: IsWhole) -> list[Case]:
        _require_few_cases(self.samples)
        shares = zip(self.axes, self._points(seed).T, strict=True)
        columns = [self._values(axis, share, is_whole) for axis, share in shares]
        return [dict(zip(self.axes, row, strict=True)) for row in zip(*columns, strict=True)]

    def _values(self, axis: str, shares: Array, is_whole: IsWhole) -> list[float]:
        """The quantiles of an axis."""
        if isinstance(ends := self.axes[axis], tuple):
            low, high = ends
            if not is_whole(axis, math.floor(low) + 0.5):
                return (low + shares * (high - low)).tolist()
            low, high = math.ceil(low), math.floor(high)
            return np.floor(low + shares * (high + 1 - low)).astype(int).tolist()
        values = quantiles_of(self.axes[axis], shares)
        is_rounded = is_whole(axis, math.floor(self.middle(axis)) + 0.5)
        return list(map(round, values.tolist())) if is_rounded else values.tolist()

    def middle(self, axis: str) -> float:
        ends = self.axes[axis]
        return sum(ends) / 2 if isinstance(ends, tuple) else quantiles_of(ends, 0.5).item()

    def require_possible(self, axis: str, is_whole: IsWhole, refusal: Refusal) -> None:
        if isinstance(self.axes[axis], tuple) and self.kind != RandomSample.kind:
            return  # a sweep needs only the points that it has
        middle, *ends = self._values(axis, np.array([0.5, _TAIL, 1 - _TAIL]), is_whole)
        if error := refusal(axis, middle):
            raise InputError(f"{axis}={self.described()[axis]} draws about {middle:.4g}: {error}")
        for value in ends:
            if error := refusal(axis, value if value % 1 == 0 else float(f"{value:.7g}")):
                raise InputError(
                    f"{axis}={self.described()[axis]} can draw {value:.4g}, which is impossible "
                    f"({error}); truncate it, or give a bounded one, such as a beta"
                )

    @property
    def is_paired(self) -> bool:
        """Ranges stay paired so that stored sweeps keep their rows. Sobol indices need pairs."""
        return self.indices or all(isinstance(each, tuple) for each in self.axes.values())

    def described(self) -> dict[str, Any]:
        """Each axis's range, or its distribution as text."""
        return {n: e if isinstance(e, tuple) else label(e) for n, e in self.axes.items()}

    def describe(self) -> dict[str, Any]:
        ranges = list(self.described().values())
        return super().describe() | {"ranges": ranges, "samples": self.samples}


def _range(name: str, given: Any) -> Any:
    """A pair (low, high), or a SciPy distribution."""
    if isinstance(given, list | tuple) and len(given) == 2:
        low, high = checked(name, given, tuple[Real, Real])
        if low >= high:
            raise InputError(f"{name}={brief(given)}: low must be less than high")
        return low, high
    return as_distribution(name, given, "a range of two numbers, low and high")


def as_distribution(name: str, given: Any, otherwise: str) -> Any:
    """A SciPy distribution, or the table of a file that names one. `otherwise` says what else
    the setting takes."""
    if isinstance(given, Mapping) and "distribution" in given:
        values = dict(given)
        family = str(values.pop("distribution"))
        with prefixed(name):
            numbers = [(key, checked(key, value, Real)) for key, value in values.items()]
            given = scipy_distribution(family, numbers)
    if not (hasattr(given, "ppf") or hasattr(given, "icdf")):
        raise InputError(
            f"{name}={brief(given)}: give {otherwise}, or a distribution of scipy.stats"
        )
    if (hasattr(given, "freeze") and given.numargs) or isinstance(given, type):
        family = getattr(given, "name", None) or given.__name__
        raise InputError(f"{name}={family} lacks its parameters; give {family}(…)")
    middle = quantiles_of(given, 0.5)
    if middle.ndim or not np.isfinite(middle):
        raise InputError(
            f"{name}={label(given)} does not draw one finite number; check its parameters"
        )
    return given


def quantiles_of(distribution: Any, shares: Array | float) -> Array:
    """SciPy's older distributions have `ppf`, and its newer ones `icdf`."""
    quantile = getattr(distribution, "icdf", None) or distribution.ppf
    return np.asarray(quantile(np.clip(shares, _TAIL, 1 - _TAIL)), float)


class Sobol(LatinHypercube):
    """Points of a scrambled Sobol sequence.

    Args:
        ranges: A dict from each keyword to its (low, high), or to a SciPy distribution.
        samples: The number of points, which is best a power of 2.
        indices: Whether to run the (axes + 2) × `samples` cases that `sensitivity` needs
            (Saltelli).
    """

    kind = "sobol"

    def __init__(self, ranges: Mapping[str, Any], samples: int, indices: bool = False) -> None:
        super().__init__(ranges, samples)
        self.indices = checked("indices", indices, bool)
        if self.indices and (self.samples < 2 or self.samples & (self.samples - 1)):
            raise InputError(f"samples={samples}: Sobol indices need a power of 2")
        if self.indices and len(self.axes) < 2:
            raise InputError("indices=True needs two axes or more; add an axis")
        _require_few_cases(self.samples * (len(self.axes) + 2 if self.indices else 1))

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


class RandomSample(LatinHypercube):
    """Independent draws, so that Student's confidence interval holds for the mean outcome."""

    kind = "random"

    def _points(self, seed: int) -> Any:
        return np.random.default_rng([seed, 1]).random((self.samples, len(self.axes)))


def as_design(design: Any) -> Design:
    if isinstance(design, Design):
        return design
    return Cases(design) if isinstance(design, list | tuple) else FullGrid(design)


def design_of(table: Mapping[str, Any]) -> Design:
    """The design that a scenario's [sweep] table describes."""
    kinds: dict[str, Any] = {
        d.kind: d for d in (FullGrid, OneAtATime, Cases, LatinHypercube, Sobol)
    }
    axes = dotted(table)
    kind = spelling(axes.pop("design", "cases" if "cases" in axes else "grid"))
    if kind not in kinds:
        raise unknown("design", kind, kinds)
    if kind == "cases":
        if list(axes) != ["cases"]:
            raise InputError("[sweep] with cases holds a list of tables called cases, and no axes")
        return Cases([dotted(c) if isinstance(c, Mapping) else c for c in several(axes["cases"])])
    extras = {"latin-hypercube": ("samples",), "sobol": ("samples", "indices")}.get(kind, ())
    if extras and "samples" not in axes:
        raise InputError(f"design={kind!r} needs samples")
    settings = {name: axes.pop(name) for name in extras if name in axes}
    return kinds[kind](axes, **settings)


def dotted(table: Mapping[str, Any]) -> dict[str, Any]:
    """TOML reads the key kernel.width as a table within a table."""
    flat: dict[str, Any] = {}
    for name, value in table.items():
        is_path = isinstance(value, Mapping) and _NAMING_A_VALUE.isdisjoint(value)
        is_path = is_path and not isinstance(value.get("infections"), list)  # a whole disease
        inner = dotted(value) if is_path else None
        axes = {name: value} if not inner else {f"{name}.{k}": v for k, v in inner.items()}
        for twice in axes.keys() & flat.keys():
            raise InputError(f"the axis {twice} is given twice; give it once")
        flat |= axes
    return flat
