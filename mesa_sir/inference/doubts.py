"""Where a fit rests on an assumption that the counts belie, and what to try."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import signal, stats

from mesa_sir.epidemic.grid import Array
from mesa_sir.inference.likelihood import weekday_factors
from mesa_sir.inference.observations import Observations
from mesa_sir.inference.request import Request
from mesa_sir.inference.search import Estimate

SMALL_OUTBREAK = 10_000
"""Below so many infections, the chance in an outbreak's own course is said to matter."""
TOO_NARROW = "too narrow"
_FEW_INFECTED = 0.25


class Doubts(NamedTuple):
    warnings: list[str]
    caveat: str
    """The few words that go beside the intervals."""


def doubts_of(best: Estimate, request: Request, infections: float, dated: bool) -> Doubts:
    """`infections` are all those of the fitted epidemic."""
    data = best.question.data
    on_the_model = [
        *_on_reporting(best, request, infections),
        *_on_the_illness(best, request, dated),
        *_on_the_search(best, request),
        *_on_the_shape(data, best.question.expected(best.logs)[0], request),
    ]
    if request.is_plain and has_weekday_pattern(data):
        on_the_model.append("the counts depend on the day of the week; fit that with --weekdays")
    on_the_intervals = list(_on_the_scatter(best, request))
    caveat = TOO_NARROW if on_the_intervals else "see the warnings" if on_the_model else ""
    return Doubts(on_the_model + on_the_intervals, caveat)


def _in_words(names: list[str]) -> str:
    return ", ".join(names).replace("_", " ")


def _on_reporting(best: Estimate, request: Request, infections: float) -> Iterator[str]:
    question = best.question
    if question.reporting is None:
        yield (
            "the reported share was fitted, which assumes that immunity ended the wave and that "
            "nobody was immune before; if measures or caution ended it, the share is too low, so "
            "give it with --reporting SHARE and the measures' dates with --changes"
        )
        return
    heights = _heights(question.data, question.data.seen)
    has_ended = heights[-1] < heights.max() / 2 and heights[0] < heights.max()
    share = infections / question.hypothesis.population
    if has_ended and share < _FEW_INFECTED and not (request.changes or request.scenario):
        counted = "every case" if question.reporting == 1 else f"{question.reporting:.2%} of cases"
        yield (
            f"the wave ends with only {100 * share:.2g}% of people infected, if {counted} was "
            "reported, and that forces R0 towards 1; if cases were missed, try --reporting fit "
            "with --infectious-time, and if measures ended the wave, give their dates to --changes"
        )


def _on_the_illness(best: Estimate, request: Request, dated: bool) -> Iterator[str]:
    if request.infectious_time or request.scenario:
        return
    time = 1 / best.quantities["recovery_rate"]
    spacing = best.question.data.spacing
    if time < (min(1, spacing) if dated else spacing / 10):
        length = f"{24 * time:.1f} hours" if dated else f"{time:.2g} units of time"
        yield (
            f"the fit needs people to be infectious for only {length}; give the real time with "
            "--infectious-time, and any time before that with --latent-time"
        )


def _on_the_search(best: Estimate, request: Request) -> Iterator[str]:
    unknowns = best.question.unknowns
    intervals = best.intervals()
    remedy = "give what you know with --infectious-time and --reporting"
    if request.scenario:
        remedy = "name fewer keywords with --free, or start them nearer in the scenario"
    elif request.infectious_time:
        remedy = "check --population and --reporting, or choose one wave with --start and --end"
    if stuck := [each.name for each, is_at in zip(unknowns, best.at_limit, strict=True) if is_at]:
        yield (
            f"the data cannot pin down {_in_words(stuck)}: the search ended at its limit, so that "
            f"estimate has no interval; {remedy}"
        )
    vague = [
        name
        for name, (low, high) in intervals.items()
        if name != "initial_infected" and not math.isnan(low) and not high < 4 * low
    ]
    if vague:
        yield f"the data cannot pin down {_in_words(vague)}; {remedy}"


def _heights(data: Observations, counts: Array) -> Array:
    """Counts per unit of time, as a running mean."""
    if data.are_entries:
        rows = data.rows
        ends = data.times[rows] if data.kind == "cumulative" else None
        lengths = np.diff(data.times, prepend=-np.inf)[rows]
        if ends is not None:
            lengths[1:] = np.diff(ends)
        counts = counts / lengths
    is_daily = data.weekdays is not None and len(counts) >= 28
    window = np.ones(7 * max(len(counts) // 100, 1) if is_daily else len(counts) // 15 * 2 + 1)
    return np.convolve(counts, window, "same") / np.convolve(np.ones(len(counts)), window, "same")


def _waves(heights: Array) -> int:
    """The peaks that stand out by a fifth of the highest, and by half of their own height."""
    padded = np.pad(heights, 1)
    peaks, about = signal.find_peaks(padded, prominence=max(heights.max() / 5, 1e-12))
    return int(np.sum(about["prominences"] > padded[peaks] / 2))


def _on_the_shape(data: Observations, fitted: Array, request: Request) -> Iterator[str]:
    seen = data.seen
    ours = _heights(data, fitted)
    theirs = _heights(data, data.seen)
    if data.kind == "cumulative" and data.from_outset:
        seen = seen[1:]
        fitted = fitted[1:]
    if (waves := _waves(theirs)) > max(_waves(ours), 1) and seen.max() > 20:
        yield (
            f"the counts have {waves} waves, and the fit does not follow them all; choose one "
            "with --start and --end, or give the times between them to --changes"
        )
    elif np.sum((seen - fitted) ** 2) > 0.5 * np.sum((seen - seen.mean()) ** 2):
        yield (
            "the ODE follows the counts badly; check --population and --counts, or let "
            "transmission change with --changes"
        )
    knows_times = request.infectious_time or request.scenario
    if ours.argmax() == len(ours) - 1 and (not knows_times or request.reporting == "fit"):
        remedy = "give --reporting a share" if knows_times else "give --infectious-time"
        yield f"the counts end before the peak, so they pin down only the rate of growth; {remedy}"


def _on_the_scatter(best: Estimate, request: Request) -> Iterator[str]:
    if request.likelihood == "poisson" and best.scatter > 2:
        yield (
            f"the counts scatter {best.scatter:.1f} times more than Poisson counts would, so the "
            "intervals are too narrow; use --likelihood negative-binomial"
        )
    if best.question.data.are_entries and not request.is_plain:
        yield from _on_runs_of_errors(best)


def _on_runs_of_errors(best: Estimate) -> Iterator[str]:
    seen = best.question.data.seen
    fitted = best.question.expected(best.logs)[0]
    errors = np.sqrt(seen) - np.sqrt(np.maximum(fitted, 0))
    if len(errors) < 10 or abs(errors).max() < 2:
        return
    likeness = errors[1:] @ errors[:-1] / (errors @ errors)
    if likeness > max(0.5, 3 / math.sqrt(len(errors))):
        yield (
            "the counts stay above or below the fit for long stretches, so the model misses "
            "something and the intervals are too narrow; try more --changes, or a shorter time "
            "with --start and --end"
        )


def has_weekday_pattern(data: Observations) -> bool:
    """Whether some days of the week lie above or below the running mean of a week, past chance."""
    if data.weekdays is None or len(data.seen) < 28:
        return False
    days = data.weekdays[data.rows][3:-3]
    seen = data.seen[3:-3]
    mean = np.convolve(data.seen, np.ones(7) / 7, "valid")
    busy = mean >= 5
    ratios = [(seen[chosen] / mean[chosen]) for chosen in (busy & (days == d) for d in range(7))]
    if min(map(len, ratios)) < 2:
        return False
    is_large = np.ptp(weekday_factors(seen[busy], mean[busy], days[busy], math.inf)) > 0.1
    return bool(is_large and stats.f_oneway(*ratios).pvalue < 0.001)


def on_a_small_outbreak(label: str, infections: float, others: list[str]) -> str:
    remedy = f"trust those of {others[0]}" if others else "get honest ones with --methods gillespie"
    return (
        f"the intervals of the {label} are too narrow, because they leave out the chance in the "
        f"course of an outbreak of only {infections:,.0f} infections; {remedy}"
    )
