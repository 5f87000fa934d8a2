"""How long a timed state lasts."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import field_validator, model_validator

from mesa_sir.errors import InputError, brief, unknown
from mesa_sir.support.arrays import Array
from mesa_sir.support.settings import Probability, Real, Settings, about

LONGEST_STAGE = 100_000
LONGEST_CHAIN = 64


class Duration(Settings):
    """How long a stage lasts, rounded to whole steps and at least 1.

    You seldom need this class, since any period also takes a whole number or a SciPy distribution.
    """

    _positional: ClassVar = ("distribution", "parameters")
    distribution: str | None = about(None, "The name of a distribution in `scipy.stats`.")
    parameters: tuple[tuple[str, Real], ...] = about(
        (), "A dict of that distribution's parameters."
    )
    probabilities: tuple[Probability, ...] = about(
        (), "In place of both, the probabilities of lasting 1, 2, … steps."
    )

    @field_validator("parameters", mode="before")
    @classmethod
    def _as_pairs(cls, parameters: object) -> Any:
        return sorted(parameters.items()) if isinstance(parameters, dict) else parameters

    @model_validator(mode="after")
    def _is_a_distribution(self) -> Self:
        if (self.distribution is None) == (not self.probabilities):
            raise InputError("give either a distribution or probabilities")
        if self.probabilities and abs(sum(self.probabilities) - 1) > 1e-6:
            raise InputError(f"the probabilities add up to {sum(self.probabilities):g}, not 1")
        if np.isnan(self.cumulative).any():
            raise InputError(
                f"the parameters {dict(self.parameters)} do not suit {self.distribution}"
            )
        return self

    @classmethod
    def parse(cls, value: Any) -> Self:
        if isinstance(value, int | np.integer) and not isinstance(value, bool):
            if not 1 <= value <= LONGEST_STAGE:
                raise ValueError(f"must be between 1 and {LONGEST_STAGE:,} steps")
            return cls("randint", {"low": value, "high": value + 1})
        if isinstance(value, dict) and "distribution" in value and "parameters" not in value:
            parameters = dict(value)
            return cls(parameters.pop("distribution"), parameters)
        if isinstance(value, str | float):
            mean = value if isinstance(value, float) else "mean"
            raise ValueError(
                "must be a whole number or, in Python or a file, a distribution; for an "
                f"exponential period, give a Disease whose Transition has rate=1/{mean}"
            )
        if not hasattr(value, "cdf"):
            return super().parse(value)
        from scipy import stats

        name = getattr(getattr(value, "dist", None), "name", "")
        if not hasattr(stats, name or "") or type(getattr(stats, name)) is not type(value.dist):
            listed = cls(probabilities=np.diff(_tabulate(value), prepend=0).clip(0).tolist())
            if hasattr(value, "mean"):
                listed.__dict__["unrounded_mean"] = float(value.mean())
            return listed
        names = [*(getattr(stats, name).shapes or "").replace(",", " ").split(), "loc", "scale"]
        return cls(name, dict(zip(names, value.args, strict=False)) | value.kwds)

    def to_dict(self) -> dict[str, Any]:
        if self.distribution is None:
            return super().to_dict()
        return {"distribution": self.distribution, **dict(self.parameters)}

    @cached_property
    def _table(self) -> tuple[float, ...]:
        if self.distribution is None:
            return (*np.cumsum(self.probabilities[:-1]).clip(max=1).tolist(), 1.0)
        return tuple(_tabulate(scipy_distribution(self.distribution, self.parameters)).tolist())

    @cached_property
    def unrounded_mean(self) -> float:
        """The mean of the distribution that was given."""
        if self.distribution is None:
            return self.moments()[0]
        with np.errstate(all="ignore"):  # SciPy works out the higher moments too
            return float(scipy_distribution(self.distribution, self.parameters).mean())

    @property
    def cumulative(self) -> Array:
        """P(length ≤ k) for k = 1, 2, …, ending at 1."""
        return np.array(self._table)

    def moments(self) -> tuple[float, float]:
        """Measure the length, after it is rounded to whole steps.

        Returns:
            Its mean and its variance.
        """
        chances = np.diff(self.cumulative, prepend=0)
        lengths = np.arange(1, len(chances) + 1)
        mean = float(chances @ lengths)
        return mean, float(chances @ (lengths - mean) ** 2)

    def erlang(self) -> tuple[int, float]:
        """The number of stages and the mean of the nearest Erlang distribution."""
        mean, variance = self.moments()
        return int(np.clip(round(mean**2 / max(variance, 1e-9)), 1, LONGEST_CHAIN)), mean

    def describe(self) -> str:
        """In a few words, as "5 steps" or "gamma, mean 4 ± 2 steps"."""
        mean, variance = self.moments()
        if variance < 1e-9:
            return f"{mean:g} step{'s' * (mean != 1)}"
        return f"{self.distribution or 'as listed'}, mean {mean:.3g} ± {variance**0.5:.2g} steps"


def scipy_distribution(name: str, parameters: Iterable[tuple[str, float]]) -> Any:
    """The frozen distribution of `scipy.stats` that a file names."""
    from scipy import stats

    name = name.strip().lower()
    families = stats.rv_continuous | stats.rv_discrete
    if not isinstance(getattr(stats, name, None), families):
        known = [key for key, item in vars(stats).items() if isinstance(item, families)]
        raise unknown("distribution", name, known)
    try:
        return getattr(stats, name)(**dict(parameters))
    except TypeError:
        shapes = getattr(stats, name).shapes or "no shape"
        raise InputError(
            f"{brief(dict(parameters))} do not suit {name}, which takes {shapes}, "
            "then loc and, if it is continuous, scale"
        ) from None


def _tabulate(distribution: Any) -> Array:
    """P(length ≤ k) for k = 1, 2, …, with the length rounded to the nearest whole step."""
    # SciPy's cdf of some discrete distributions is not flat between whole numbers.
    rounding = 0 if _is_whole(distribution) else 0.5
    for longest in (100, 2000, LONGEST_STAGE):
        cumulative = np.asarray(distribution.cdf(np.arange(1, longest + 1) + rounding), float)
        if not cumulative[-1] < 1 - 1e-9:
            break
    if (beyond := 1 - cumulative[-1]) > 1e-6:
        raise InputError(
            f"{beyond:.2g} of the distribution lies past the limit of {LONGEST_STAGE:,} steps; "
            "give a shorter period, or a probability"
        )
    cumulative = cumulative[: np.searchsorted(cumulative, 1 - 1e-9) + 1]
    if not np.isnan(cumulative).any():
        cumulative[-1] = 1
    return cumulative


def _is_whole(distribution: Any) -> bool:
    """Whether a distribution takes only whole numbers, judged by the first 2000."""
    if not hasattr(distribution, "pmf"):
        return False
    # SciPy's newer classes all have both functions. A discrete one's density is infinite, and
    # `pmf` of a transformed continuous one recurses for ever.
    has_density = hasattr(distribution, "pdf") and hasattr(distribution, "median")
    if has_density and np.isfinite(distribution.pdf(distribution.median())):
        return False
    whole = distribution.pmf(np.arange(1, 2001)).sum()
    return bool(whole > 0 and np.isclose(whole, distribution.cdf(2000) - distribution.cdf(0)))
