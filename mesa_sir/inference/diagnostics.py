"""Warnings and notes on a fit: the assumptions that the counts contradict, and what to try."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import signal, stats

from mesa_sir.inference.families import ScenarioFamily
from mesa_sir.inference.observations import Observations, weekday_factors
from mesa_sir.inference.problem import Values
from mesa_sir.inference.request import FitRequest
from mesa_sir.inference.search import Estimate, Interval
from mesa_sir.io.cases import CaseCounts
from mesa_sir.io.clocks import NumberClock
from mesa_sir.notes import Note
from mesa_sir.support.arrays import Array

TOO_NARROW = "too narrow"
SEE_THE_WARNINGS = "see the warnings"
_FEWER_CHANGES = "too few counts follow that change, so leave it out of --changes"
_FEW_INFECTED = 0.25
_SOME_IMMUNE = 0.02
_ABOUT_AS_MANY = 0.8
_UNDER_WAY = 20  # people infected at the first row
_UNDETERMINED = 30
"""An estimate is undetermined if its interval reaches past this many times its value."""
_RECENT_ROWS = 21
_CLEARLY = 12
"""An F ratio with a p-value of about 1 in 400."""


class Diagnostics(NamedTuple):
    warnings: list[str]
    caveat: str
    """The few words that go beside the intervals."""
    notes: list[str]


def diagnose(
    best: Estimate, request: FitRequest, infections: float, cases: CaseCounts
) -> Diagnostics:
    """`infections` is the total number of infections in the fitted epidemic."""
    data = best.problem.data
    intervals = best.intervals()
    on_the_model = [
        *_on_the_unit(request, cases),
        *_on_reporting(best, request, infections),
        *_on_lasting_immunity(best, request, infections),
        *_on_earlier_cases(best, request, cases),
        *_on_the_first_row(best),
        *_on_the_last_rows(best, cases),
        *_on_the_illness(best, request, dated=bool(cases.start)),
        *_on_the_search(best, intervals, request),
        *_on_the_shape(data, best.problem.expected(best.logs)[0], request),
    ]
    if request.is_plain and has_weekday_pattern(data):
        on_the_model.append(
            Note("the counts depend on the day of the week", remedy="fit that with --weekdays")
        )
    is_degenerate = "reproduction_number" in undetermined(best.quantities, intervals)
    on_the_intervals = [] if is_degenerate else list(_on_the_scatter(best, request))
    caveat = SEE_THE_WARNINGS if on_the_model or cases.warnings else ""
    caveat = TOO_NARROW if on_the_intervals else caveat
    notes = [*_notes_on_immunity(best, request, cases), *_notes_on_assumptions(best, request)]
    return Diagnostics(on_the_model + on_the_intervals, caveat, notes)


def undetermined(estimates: Values, intervals: dict[str, Interval]) -> list[str]:
    """The estimates with almost unbounded intervals. The initial infected may be very vague."""
    return [
        name
        for name, (_, high) in intervals.items()
        if high > (1e300 if name == "initial_infected" else _UNDETERMINED * estimates[name])
    ]


def _in_words(names: list[str]) -> str:
    return ", ".join(names).replace("_", " ")


def _on_reporting(best: Estimate, request: FitRequest, infections: float) -> Iterator[str]:
    problem = best.problem
    if problem.reporting is None:
        who = "nobody but the given immune" if problem.hypothesis.immune else "nobody"
        yield Note(
            "the reported share was fitted, which assumes that immunity ended the wave and that "
            f"{who} was immune before",
            remedy="if interventions or caution ended the wave, the share is too low, so give it "
            "with --reporting SHARE and the interventions' dates with --changes",
        )
        return
    heights = _heights(problem.data, problem.data.seen)
    has_ended = heights[-1] < heights.max() / 2 and heights[0] < heights.max()
    share = infections / problem.hypothesis.population
    is_explained = request.changes or request.drift or request.scenario
    if has_ended and share < _FEW_INFECTED and not is_explained:
        counted = "every case" if problem.reporting == 1 else f"{problem.reporting:.2%} of cases"
        yield Note(
            f"the wave ends with only {100 * share:.2g}% of people infected, if {counted} was "
            "reported, and that forces R0 towards 1",
            remedy="if cases were missed, try --reporting fit with --infectious-time, and if "
            "interventions ended the wave, give their dates to --changes",
        )


def _on_lasting_immunity(best: Estimate, request: FitRequest, infections: float) -> Iterator[str]:
    """Drift can follow any waves, by raising transmission as the susceptibles run out."""
    data = best.problem.data
    share = infections / best.problem.hypothesis.population
    if not request.drift or request.scenario or share < _FEW_INFECTED:
        return
    if (waves := _waves(_heights(data, data.seen))) > 1:
        yield Note(
            f"the {waves} waves infect {share:.0%} of people, who are assumed to stay immune",
            remedy="if immunity wanes, the forecast is too low, so fit the last wave with --start",
        )


def _on_the_unit(request: FitRequest, cases: CaseCounts) -> Iterator[str]:
    unit = cases.clock.numbered if isinstance(cases.clock, NumberClock) else None
    if unit and (time := request.infectious_time or 0) >= 2:
        yield Note(
            f"the table's times are {unit}s, so --infectious-time {time:g} means {time:g} {unit}s",
            remedy=f"give all times in {unit}s, or say --year to have them in days",
        )


def _infections_of(best: Estimate, counted: float) -> float:
    """The infections behind these counted cases or, for a prevalence, this time spent ill."""
    cases = counted if best.problem.data.are_entries else counted * best.quantities["recovery_rate"]
    return cases / best.reporting


def _recovered_earlier(best: Estimate, request: FitRequest, cases: CaseCounts) -> float:
    """The people who recovered in this wave before --start; 0 if they are too few to matter."""
    if request.observe or not cases.earlier:
        return 0
    data = best.problem.data
    recovered = _infections_of(best, cases.earlier)
    if data.are_entries:  # the first row's own cases came before time 0 too
        entered = _infections_of(best, np.nan_to_num(data.counts[0]))
        recovered += entered - best.quantities["initial_infected"]
    return recovered if recovered >= _SOME_IMMUNE * best.problem.hypothesis.population else 0


def _on_earlier_cases(best: Estimate, request: FitRequest, cases: CaseCounts) -> Iterator[str]:
    recovered = _recovered_earlier(best, request, cases)
    immune = best.problem.hypothesis.immune
    if immune >= _ABOUT_AS_MANY * recovered:
        return
    share = recovered / best.problem.hypothesis.population
    fact = f"the rows before --start stand for {recovered:,.0f} infections"
    if share >= 1:
        remedy = "check --population and --reporting"
        yield Note(f"{fact}, which is more than there are people", remedy=remedy)
        return
    who = f"only {immune:,}" if immune else "nobody"
    yield Note(
        f"{fact}, or {share:.0%} of people, but the fit starts with {who} immune, which makes R0 "
        "too low",
        remedy="start earlier, or give the number who are still immune as "
        f"{_keyword_for_immune(request)}",
    )


def _keyword_for_immune(request: FitRequest) -> str:
    return "recovered in the scenario" if request.scenario else "--immune"


def _notes_on_immunity(best: Estimate, request: FitRequest, cases: CaseCounts) -> Iterator[str]:
    """The counts do not show how long immunity lasts, or whom the given immune include."""
    recovered = _recovered_earlier(best, request, cases)
    immune = best.problem.hypothesis.immune
    if 0 < _ABOUT_AS_MANY * recovered <= immune:
        yield Note(
            f"the {immune:,} immune were assumed to include the {recovered:,.0f} infections "
            "before --start",
            remedy="if they were immune before this wave, R0 is too low, so give the sum, "
            f"{immune + recovered:.0f}",
        )
    of_earlier_waves = _infections_of(best, cases.earlier_waves)
    if not immune and of_earlier_waves >= _SOME_IMMUNE * best.problem.hypothesis.population:
        yield Note(
            "the waves before this one were assumed to leave nobody immune",
            remedy=f"if some still are, give their number as {_keyword_for_immune(request)}",
        )


def _notes_on_assumptions(best: Estimate, request: FitRequest) -> Iterator[str]:
    if request.changes and request.delay is None:
        yield Note(
            "no reporting delay is assumed, and a delay can make an effective intervention look "
            "ineffective",
            "R0",
            remedy="give its mean with --delay, or --delay 0 if the counts have none",
        )
    if request.delay and request.delay.is_assumed and best.problem.delay:
        yield Note(
            "the delay was assumed to be gamma-distributed, with a standard deviation of half its "
            "mean",
            "R0",
            remedy="if you know its distribution, give that",
        )
    if request.scenario:
        return
    if best.problem.data.are_entries and not request.infectious_time:
        yield Note(
            "new cases determine only the growth rate, and R0 also depends on the latent and "
            "infectious times",
            "R0",
            remedy="give them with --infectious-time and --latent-time",
        )
    elif request.stages is None:
        yield Note(
            "the periods of the illness were assumed to be exponential, and R0 depends on that",
            "R0",
            remedy="if they vary less, give --stages, such as 4",
        )


def _on_the_first_row(best: Estimate) -> Iterator[str]:
    """A wave that is under way has people in every stage, and a scenario may start with none."""
    hypothesis = best.problem.hypothesis
    infected = best.quantities["initial_infected"]
    if not isinstance(hypothesis, ScenarioFamily) or infected < _UNDER_WAY:
        return
    table = hypothesis.base.table
    filled = hypothesis.epidemic(best.problem.values(best.logs)).start
    if empty := [s.column for s in table.states if s in table.entered and s not in filled]:
        yield Note(
            f"the fit starts with {infected:,.0f} infected but nobody in {', '.join(empty)}, as "
            "if they had all just arrived, and that biases R0",
            remedy=f"add initial.{empty[0]} to --free, or start at the first cases",
        )


def _on_the_last_rows(best: Estimate, cases: CaseCounts) -> Iterator[str]:
    data = best.problem.data
    if not data.are_entries:
        return
    if cases.start and data.spacing > 1:
        rows = _falls_suddenly(data, most_growth=2)
    else:
        rows = _filling_in(best) or _falls_suddenly(data, most_growth=1)
    if not rows:
        return
    fact = f"the last {rows} counts are below the trend of those before them"
    doubt = "they are not complete yet, they make R and any forecast too low, so leave them"
    if rows == 1:
        fact = f"the last count, {data.seen[-1]:,.0f}, is far below the trend before it"
        doubt = "it is not complete yet, it makes R and any forecast too low, so leave it"
    end = cases.clock.own_label(data.times[data.rows[-1 - rows]])
    yield Note(fact, remedy=f"if {doubt} out with --end {end}")


def _falls_suddenly(data: Observations, most_growth: float) -> int:
    """1 if the last count falls suddenly, and otherwise 0. Daily counts are compared with a week
    before. An earlier rise is expected to go on, by a factor of up to `most_growth`."""
    lag = 1 if data.weekdays is None else len(set(data.weekdays[data.rows]))
    if len(data.seen) <= 2 * lag:
        return 0
    earlier, before, last = data.per_time(data.seen)[[-1 - 2 * lag, -1 - lag, -1]]
    expected = before * min(before / earlier, most_growth) if earlier > 0 else before
    return int(data.seen[-1 - lag] >= 30 and last < expected / 3)


def _filling_in(best: Estimate) -> int:
    """How many of the last counts look incomplete, as counts by date of onset do.

    The logarithms of the last counts over the fitted ones are regressed on time, and on the share
    that an exponential delay would have let arrive. That share must explain them clearly. A
    drifting curve would follow the fall, so a steady one stands in for it, and the share must then
    explain them better than a smooth peak does.
    """
    problem = best.problem
    data = problem.data
    if len(data.seen) < _RECENT_ROWS:
        return 0
    fitted = data.as_seen(problem.exposures) if problem.drift else problem.expected(best.logs)[0]
    ratios = np.log((data.seen + 0.5) / (np.maximum(fitted, 0) + 0.5))[-_RECENT_ROWS:]
    ages = np.arange(_RECENT_ROWS, 0, -1.0)

    def regression(*shapes: Array) -> tuple[float, float]:
        """The sum of squares that is left, and the last shape's part in the last row."""
        terms = np.column_stack([np.ones(len(ages)), ages, *shapes])
        weights = np.linalg.lstsq(terms, ratios)[0]
        return np.sum((ratios - terms @ weights) ** 2), weights[-1] * terms[-1, -1]

    arrived = [np.log1p(-np.exp(-ages / mean)) for mean in (1, 2, 3, 5)]
    shares = min(arrived, key=lambda each: regression(each)[0])
    left, last = regression(shares)
    f_ratio = (regression()[0] - left) / max(left, 1e-12) * (_RECENT_ROWS - 3)
    is_a_peak = problem.drift and regression(ages**2)[0] < left
    if f_ratio < _CLEARLY or last > math.log(0.5) or is_a_peak:
        return 0
    return int(np.sum(shares < math.log(0.9)))


def _on_the_illness(best: Estimate, request: FitRequest, dated: bool) -> Iterator[str]:
    if request.infectious_time or request.scenario:
        return
    time = 1 / best.quantities["recovery_rate"]
    spacing = best.problem.data.spacing
    if time < (min(1, spacing) if dated else spacing / 10):
        length = f"{24 * time:.1f} hours" if dated else f"{time:.2g} units of time"
        yield Note(
            f"the fit needs people to be infectious for only {length}",
            remedy="give the real time with --infectious-time, and any time before that with "
            "--latent-time",
        )


def _on_the_search(
    best: Estimate, intervals: dict[str, Interval], request: FitRequest
) -> Iterator[str]:
    unknowns = best.problem.unknowns
    if not best.problem.hypothesis.epidemic(best.problem.values(best.logs)).susceptible:
        yield Note(
            "the fit has everybody infected at the first row",
            consequence="it cannot estimate transmission",
            remedy="check --population and --zeros, or cut the table with --start and --end",
        )
        return
    remedy = "give what you know with --infectious-time and --reporting"
    if request.scenario:
        remedy = "name fewer keywords with --free, or give them better values in the scenario"
    elif request.infectious_time:
        remedy = "check --population and --reporting, or choose one wave with --start and --end"
    stuck = [each.name for each, is_at in zip(unknowns, best.at_limit, strict=True) if is_at]
    if request.drift:  # the walk may well reach an R of 0
        stuck = [name for name in stuck if not _are_later([name])]
    if stuck:
        yield Note(
            f"the data cannot determine {_in_words(stuck)}: the search ended at its limit, so that "
            "estimate has no interval",
            remedy=_FEWER_CHANGES if _are_later(stuck) else remedy,
        )
    vague = [
        name
        for name, (low, high) in intervals.items()
        if name != "initial_infected" and not math.isnan(low) and not high < 4 * low
    ]
    if vague and not request.drift:  # its first R is always vague
        remedy = _FEWER_CHANGES if _are_later(vague) else remedy
        yield Note(f"the data cannot determine {_in_words(vague)}", remedy=remedy)


def _are_later(names: list[str]) -> bool:
    """Whether they all belong to spans after a change."""
    return all(
        re.fullmatch(r"(transmission_rate|reproduction_number|factor)_\d+", n) for n in names
    )


def _heights(data: Observations, counts: Array) -> Array:
    """Counts per unit of time, as a running mean."""
    counts = data.per_time(counts)
    is_daily = data.weekdays is not None and len(counts) >= 28
    window = np.ones(7 * max(len(counts) // 100, 1) if is_daily else len(counts) // 15 * 2 + 1)
    return np.convolve(counts, window, "same") / np.convolve(np.ones(len(counts)), window, "same")


def _waves(heights: Array) -> int:
    """The peaks that stand out by a fifth of the highest, and by half of their own height."""
    padded = np.pad(heights, 1)
    peaks, about = signal.find_peaks(padded, prominence=max(heights.max() / 5, 1e-12))
    return int(np.sum(about["prominences"] > padded[peaks] / 2))


def _on_the_shape(data: Observations, fitted: Array, request: FitRequest) -> Iterator[str]:
    seen = data.seen
    curve = _heights(data, fitted)
    if data.kind == "cumulative" and data.from_outset:
        seen = seen[1:]
        fitted = fitted[1:]
    waves = _waves(_heights(data, data.seen))
    if waves > max(_waves(curve), 1) and seen.max() > 20 and not request.drift:
        yield Note(
            f"the counts have {waves} waves, and the fit does not follow them all",
            remedy="choose one with --start and --end, or let transmission change with --changes "
            "or --drift",
        )
    elif np.sum((seen - fitted) ** 2 - fitted) > 0.5 * np.sum((seen - seen.mean()) ** 2):
        yield Note(
            "the ODE follows the counts badly",
            remedy="check --population and --counts"
            + ("" if request.drift else ", or let transmission change with --drift"),
        )
    knows_times = request.infectious_time or request.scenario
    if curve.argmax() == len(curve) - 1 and (not knows_times or request.reporting == "fit"):
        remedy = "give --reporting a share" if knows_times else "give --infectious-time"
        yield Note(
            "the counts end before the peak, so they determine only the growth rate",
            remedy=remedy,
        )


def _on_the_scatter(best: Estimate, request: FitRequest) -> Iterator[str]:
    if request.likelihood == "poisson" and best.scatter > 2:
        yield Note(
            f"the counts have {best.scatter:.1f} times the variance of Poisson counts, so the "
            "intervals are too narrow",
            remedy="use --likelihood negative-binomial",
        )
    if best.problem.data.are_entries and not request.is_plain:
        yield from _on_runs_of_errors(best)


def _on_runs_of_errors(best: Estimate) -> Iterator[str]:
    seen = best.problem.data.seen
    fitted = best.problem.expected(best.logs)[0]
    errors = np.sqrt(seen) - np.sqrt(np.maximum(fitted, 0))
    if len(errors) < 10 or abs(errors).max() < 2:
        return
    autocorrelation = errors[1:] @ errors[:-1] / (errors @ errors)
    if autocorrelation > max(0.5, 3 / math.sqrt(len(errors))):
        remedy = "let transmission change by itself with --drift, or give more --changes"
        if best.problem.drift:
            remedy = "check --population, --reporting and --delay, or fit a shorter time"
        yield Note(
            "the counts stay above or below the fit for long stretches, so the model misses "
            "something and the intervals are too narrow",
            remedy=remedy,
        )


def has_weekday_pattern(data: Observations) -> bool:
    """Whether some days of the week differ significantly from the running mean of a week."""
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
