"""Findings beyond the means: the methods' rankings, bimodal outcomes and influence."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from mesa_sir.policies.plan import Cell, labels_of
from mesa_sir.support.arrays import Array
from mesa_sir.support.display import with_and


def _number(value: float, sign: str = "") -> str:
    return f"{value:{sign},.0f}" if abs(value) >= 100 else f"{value:{sign}.3g}"


# Whether the methods rank the policies alike


class Lead(NamedTuple):
    """How a first policy compares with a second, on one outcome and by one method."""

    difference: float
    """The second policy's mean minus the first policy's."""
    margin: float
    """The half-width of the difference's confidence interval."""
    level: float = 0
    """The outcome's mean absolute value."""
    is_more_better: bool = False

    @property
    def sign(self) -> int:
        """1 if the first is better on average, −1 if it is worse, and 0 if the two are equal."""
        return int(np.sign(-self.difference if self.is_more_better else self.difference))

    @property
    def is_clear(self) -> bool:
        """Whether the confidence interval excludes 0."""
        return abs(self.difference) >= self.margin


class _Pair(NamedTuple):
    """Two policies, as two methods see them."""

    outcome: str
    methods: tuple[str, str]
    """The methods' labels."""
    policies: tuple[str, str]
    leads: tuple[Lead, Lead]

    @property
    def is_unclear(self) -> bool:
        """Whether more runs could change the order that one of the methods gives."""
        signs = [lead.sign for lead in self.leads]
        return any(signs) and not all(lead.is_clear for lead in self.leads)

    @property
    def gap(self) -> float:
        """How far the sizes of the two differences are apart, as a share of the outcome; 0 unless
        one is clearly more than twice the other."""
        small, large = sorted(self.leads, key=lambda lead: abs(lead.difference))
        least = abs(large.difference) - large.margin
        most = abs(small.difference) + small.margin
        return (least - most) / large.level if least > 2 * most else 0.0

    def sizes_in_words(self) -> str:
        sides = zip(self.methods, self.leads, strict=True)
        sizes = [f"{_number(lead.difference, '+')} in the {label}" for label, lead in sides]
        return f"{self.policies[1]!r} changes {self.outcome} by {with_and(sizes)}"

    def in_words(self) -> str:
        def verdict(label: str, lead: Lead) -> str:
            first, second = self.policies[:: lead.sign or 1]
            found = f"puts {first!r} ahead of {second!r}" if lead.sign else "finds them equal"
            return f"the {label} {found}"

        sides = sorted(zip(self.methods, self.leads, strict=True), key=lambda s: not s[1].sign)
        return f"on {self.outcome}, {verdict(*sides[0])}, while {verdict(*sides[1])}"


_MOST_NAMED = 2
"""How many disagreements the sentence describes."""
_WIDE_GAP = 0.05


def on_the_rankings(
    cells: Sequence[Cell], outcomes: Collection[str], lead: Callable[[str, str, str, str], Lead]
) -> str:
    """`lead(outcome, method, first policy, second policy)` compares two policies."""
    able: dict[str, list[str]] = {cell.method: [] for cell in cells}
    for cell in filter(lambda cell: cell.jobs, cells):
        able[cell.method].append(cell.policy)
    labels = labels_of(cells)
    who = with_and([f"the {label}" for label in labels.values()])
    if len(able) == 1:
        return f"Only {who} was run; add a method to see whether that changes the ranking."
    compared = [
        _Pair(
            outcome,
            (labels[a], labels[b]),
            pair,
            (lead(outcome, a, *pair), lead(outcome, b, *pair)),
        )
        for outcome in outcomes
        for a, b in combinations(able, 2)
        for pair in combinations([policy for policy in able[a] if policy in able[b]], 2)
    ]
    if not compared:
        return "No two methods can run the same two policies, so their rankings cannot be compared."
    unclear = [each for each in compared if each.is_unclear]
    clear = [each for each in compared if len({lead.sign for lead in each.leads}) > 1]
    if clear := [each for each in clear if not each.is_unclear]:
        clear.sort(key=lambda each: not all(lead.sign for lead in each.leads))  # reversals first
        shown = "; ".join(each.in_words() for each in clear[:_MOST_NAMED])
        rest = list(dict.fromkeys(each.outcome for each in clear[_MOST_NAMED:]))
        more = f"; they also disagree on {with_and(rest)}" if rest else ""
        return f"The methods rank the policies differently: {shown}{more}."
    ranked = {policy for each in compared for policy in each.policies}
    unranked = [repr(p) for p in dict.fromkeys(cell.policy for cell in cells) if p not in ranked]
    sentence = f"{who[0].upper()}{who[1:]} rank the policies alike on every outcome"
    if unranked:
        sentence += f", apart from {with_and(unranked)}, which not all of them can run"
    if unclear:
        pair = " and ".join(map(repr, unclear[0].policies))
        sentence += ", as far as these runs can tell: "
        sentence += f"the order of {pair} on {unclear[0].outcome} is not clear"
        if others := len({(each.outcome, each.policies) for each in unclear}) - 1:
            sentence += f", nor is that of {others} other pair{'s' * (others > 1)}"
    from_first = [each for each in compared if each.policies[0] == cells[0].policy]
    if wide := [each for each in from_first if each.gap > _WIDE_GAP]:
        widest = max(wide, key=lambda each: each.gap)
        sentence += f"; but they disagree on how much: {widest.sizes_in_words()}"
    return f"{sentence}."


# Whether an outcome is bimodal

_SIGNIFICANCE = 0.002
"""The significance level for a valley between two modes."""
_LEAST_GAP = 4
"""The least distance between two modes, in units of the values' resolution. They must also differ
by 1%."""


def upper_kind(values: Array) -> Array | None:
    """Which runs belong to the upper mode, if the values are bimodal; otherwise None.

    The threshold is Otsu's. With one mode, a window halfway between the two medians would hold at
    least as many runs as a window around the rarer mode. A binomial test checks that.
    """
    ordered = np.sort(values)
    if len(values) < 2 or ordered[0] == ordered[-1]:
        return None
    sizes = np.arange(1, len(values))
    sums = np.cumsum(ordered - ordered.mean())[:-1]
    is_upper = values > ordered[np.argmax(sums**2 / (sizes * sizes[::-1]))]
    low, high = np.median(values[~is_upper]), np.median(values[is_upper])
    unit = 1 if (values % 1 == 0).all() else np.diff(np.unique(values)).min()
    if high - low < max(_LEAST_GAP * unit, 0.01 * abs(high)):
        return None
    centres = np.array([[low], [high], [(low + high) / 2]])
    *modes, valley = (np.abs(values - centres) <= (high - low) / 6).sum(axis=1)
    p_value = special.bdtr(valley, valley + min(modes), 0.5)
    return is_upper if p_value < _SIGNIFICANCE else None


def waves_in(curve: Array) -> int:
    """The number of peaks of the 7-step moving average whose prominence exceeds both 5% of the
    maximum and three standard deviations of Poisson noise."""
    from scipy.signal import find_peaks

    smooth = np.convolve(curve, np.ones(7) / 7)
    peaks, found = find_peaks(np.pad(smooth, 1), prominence=0.05 * smooth.max())
    return max(int((found["prominences"] > 3 * np.sqrt(smooth[peaks - 1])).sum()), 1)


def two_kinds(outcome: str, values: Array, is_upper: Array, counts: Mapping[str, Array]) -> str:
    """Describe both modes, with the first of the `counts` that differs. {s} marks a plural."""
    kinds = ~is_upper, is_upper
    words = [f"about {_number(values[kind].mean())} in {kind.sum():,} runs" for kind in kinds]
    for name, count in counts.items():
        usual = [int(np.bincount(count[kind]).argmax()) for kind in kinds]
        if usual[0] != usual[1]:
            said = (f"{each} {name.replace('{s}', 's' * (each != 1), 1)}" for each in usual)
            words = [f"{each} (mostly with {more})" for each, more in zip(words, said, strict=True)]
            break
    return f"{outcome} is {words[0]}, and {words[1]}"


# Which uncertain parameter matters most

_LEAST_DRAWS = 20
_DEGREE = 3


def share_explained(parameter: pd.Series, outcome: pd.Series) -> float:
    """The adjusted R² of a cubic in the parameter's rank, which estimates its first-order Sobol
    index. It is NaN for too few draws, or for an outcome that hardly varies."""
    if len(outcome) < _LEAST_DRAWS or np.allclose(outcome, outcome.iloc[0], rtol=1e-6, atol=0):
        return math.nan
    powers = np.vander(parameter.rank(pct=True), _DEGREE + 1)
    fitted, _, terms, _ = np.linalg.lstsq(powers, outcome)
    left = ((outcome - powers @ fitted) ** 2).sum() / (len(outcome) - terms)
    return max(1 - left / outcome.var(ddof=1), 0.0)


def on_the_influence(influence: pd.DataFrame, method: str, label: str, draws: int) -> str:
    """The sentence for one method, under the policy where each parameter explains most."""
    if draws < _LEAST_DRAWS:
        return f"It takes {_LEAST_DRAWS} runs to tell which uncertain parameter matters most."
    shares = influence.xs(str(method), level="method").groupby("outcome", sort=False).max().dropna()
    # A parameter with no effect exceeds this about 1% of the time.
    threshold = max(10 / draws, 0.05)
    leaders: dict[str, list[str]] = {}
    for outcome, row in shares[shares.max(axis=1) > threshold].iterrows():
        variance = "in" if row.idxmax() in leaders else "of the variance in"
        leaders.setdefault(row.idxmax(), []).append(f"{row.max():.0%} {variance} {outcome}")
    where = f"In the {label},"
    if not leaders:
        return f"{where} no uncertain parameter clearly explains any outcome's variance."
    verb = "matters most, with" if len(influence.columns) > 1 else "explains"
    clauses = [f"{axis} {verb} up to {with_and(own)}" for axis, own in leaders.items()]
    return f"{where} the uncertain {'; '.join(clauses)}."
