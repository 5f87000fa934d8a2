"""The keywords of `fit`, their checks, and the `FitProblem` that they describe."""

import math
import numbers
import os
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, model_validator
from scipy import stats

from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.errors import InputError, brief
from mesa_sir.inference.families import RATES, ScenarioFamily, SEIRFamily
from mesa_sir.inference.observations import Delay, Observations
from mesa_sir.inference.problem import FitProblem, Hypothesis
from mesa_sir.io.cases import CaseCounts
from mesa_sir.io.clocks import DateClock
from mesa_sir.methods import method_name
from mesa_sir.scenario import Scenario
from mesa_sir.support.arrays import Array
from mesa_sir.support.settings import (
    Amount,
    Count,
    PositiveAmount,
    PositiveCount,
    Probability,
    Settings,
    checked,
    one_of,
    spelling,
)
from mesa_sir.sweeps.designs import as_distribution, quantiles_of
from mesa_sir.sweeps.identity import label as label_of

Likelihood = Literal["least-squares", "poisson", "negative-binomial"]

_NOT_WITH_A_SCENARIO = "latent_time", "infectious_time", "infected", "immune", "stages"
_OF_THE_PLAIN_FIT = {"likelihood", "infected", "runs", "weekdays"}
_SHARES = (np.arange(200) + 0.5) / 200


class Default(str):
    """A default value, which can be distinguished from the same word given by the user."""


def listed(values: object) -> tuple[object, ...]:
    """None, one value or any collection, as a tuple."""
    if isinstance(values, Iterable) and not isinstance(values, str):
        return tuple(values)
    return () if values is None else (values,)


def _names(values: object) -> tuple[str, ...]:
    if not all(isinstance(name, str) for name in listed(values)):
        raise ValueError("must be a name, or a list of names")
    return tuple(dict.fromkeys(str(name).strip() for name in listed(values)))


def _keys(values: object) -> tuple[str, ...]:
    """A keyword may be spelled as its flag is."""
    parts = (key.partition(".") for key in _names(values))
    keys = (spelling(head).replace("-", "_") + dot + rest for head, dot, rest in parts)
    return tuple(dict.fromkeys("reproduction_number" if key == "r0" else key for key in keys))


def _methods(values: object) -> tuple[str, ...]:
    return tuple(dict.fromkeys(map(method_name, listed(values))))


def _share(value: object) -> float | str:
    if isinstance(value, str) and spelling(value) == "fit":
        return "fit"
    try:
        return checked("reporting", value, Annotated[Probability, Field(gt=0)])
    except InputError:
        raise ValueError('must be a share above 0 and at most 1, such as 0.05, or "fit"') from None


def _delay(value: object) -> Delay:
    """A mean stands for the gamma distribution whose standard deviation is half of it."""
    if isinstance(value, numbers.Real):
        mean = checked("delay", value, Amount)
        label = f"{mean:g}"
        quantiles = mean / 4 * stats.gamma.ppf(_SHARES, 4)
    else:
        distribution = as_distribution("delay", value, "a mean time")
        label = label_of(distribution)
        quantiles = quantiles_of(distribution, _SHARES)
    if quantiles[0] < 0:
        raise InputError(
            f"delay={label} can be negative; give a distribution that starts at 0, such as gamma"
        )
    return Delay(tuple(quantiles.tolist()), label, isinstance(value, numbers.Real))


def _scenario(value: object) -> Scenario:
    if isinstance(value, str | os.PathLike):
        return Scenario.load(value)
    if isinstance(value, Epidemic):
        return Scenario(value)
    if not isinstance(value, Scenario):
        raise ValueError("must be a scenario file, a Scenario or an Epidemic")
    return value


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


class FitRequest(Settings):
    """The keywords of `fit` that say what to fit, and how."""

    likelihood: Annotated[Likelihood, one_of(Likelihood)] | None = None
    infected: PositiveAmount | None = None
    runs: Count | None = None
    latent_time: PositiveAmount | None = None
    infectious_time: PositiveAmount | None = None
    stages: Annotated[PositiveCount, Field(le=10)] | None = None
    immune: Count | None = None
    delay: Annotated[Delay | None, PlainValidator(_delay)] = None
    reporting: Annotated[float | str | None, PlainValidator(_share)] = None
    changes: Annotated[tuple[object, ...], BeforeValidator(listed)] = ()
    drift: bool = False
    weekdays: bool | None = None
    scenario: Annotated[Scenario | None, PlainValidator(_scenario)] = None
    free: Annotated[tuple[str, ...], PlainValidator(_keys)] = ()
    observe: Annotated[tuple[str, ...], PlainValidator(_names)] = ()
    methods: Annotated[tuple[str, ...], PlainValidator(_methods)] = ()
    forecast: object = None
    backtest: PositiveCount | None = None
    simulations: Annotated[PositiveCount, Field(ge=1000, le=10**7)] | None = None

    @property
    def is_plain(self) -> bool:
        """Whether it is SIR with every case counted, and only a point estimate is wanted."""
        return set(self.chosen()) <= _OF_THE_PLAIN_FIT and not self.weekdays

    @property
    def chosen_likelihood(self) -> str:
        return self.likelihood or ("least-squares" if self.is_plain else "negative-binomial")

    @property
    def sampled(self) -> tuple[str, ...]:
        """The methods that get a posterior. A forecast needs one, and so does drift."""
        return self.methods or (("ode",) if self.forecast is not None or self.drift else ())

    def known_by(self, cases: CaseCounts) -> Self:
        """A copy without the changes that come too late to show in these counts."""
        counted = cases.times[~np.isnan(cases.counts)]
        changes = (c for c in self.changes if np.sum(counted > cases.time_of(c, "--changes")) > 1)
        return self.model_copy(update={"changes": tuple(changes)})

    @model_validator(mode="after")
    def _keywords_agree(self) -> Self:
        if self.scenario and self.scenario.epidemic.network:
            raise InputError(
                "the scenario has a network, but a fit uses the ODE, which misjudges the spread on "
                "a network; fit the scenario without its network"
            )
        if self.scenario:
            for name in _NOT_WITH_A_SCENARIO:
                if getattr(self, name) is not None:
                    raise InputError(
                        f"{flag_of(name)} has no meaning with --scenario; set it in the scenario"
                    )
        if self.free and not self.scenario:
            raise InputError(
                f"--free {brief(self.free[0])} names a scenario's keyword; give --scenario"
            )
        if self.simulations and not self.sampled:
            raise InputError("--simulations is for a posterior; ask for one with --methods")
        if self.sampled and self.likelihood == "least-squares":
            raise InputError(
                "--likelihood least-squares gives no posterior or forecast; choose poisson or "
                "negative-binomial"
            )
        if self.runs and not self.is_plain:
            other = next(
                name for name in self.chosen() if name not in _OF_THE_PLAIN_FIT - {"weekdays"}
            )
            raise InputError(
                f"--runs {self.runs} refines only the plain SIR fit, and cannot go with "
                f"{flag_of(other)}; leave it out, and fit the lattice with --methods lattice"
            )
        if self.backtest and self.forecast is None:
            raise InputError(
                f"--backtest {self.backtest} repeats a forecast; say how far ahead with --forecast"
            )
        return self

    @model_validator(mode="after")
    def _drift_is_identifiable(self) -> Self:
        if not self.drift:
            return self
        if not (self.infectious_time or self.scenario):
            raise InputError(
                "--drift cannot separate a change of transmission from the length of the illness; "
                "give --infectious-time"
            )
        if self.reporting == "fit":
            raise InputError(
                "--reporting fit cannot go with --drift, since either immunity or drift could end "
                "a wave; give the share"
            )
        if others := [method for method in self.methods if method != "ode"]:
            raise InputError(f"--methods {others[0]}: --drift fits only the ODE; leave one out")
        if self.simulations:
            raise InputError("--simulations has no effect with --drift; leave it out")
        return self


# Building the FitProblem from a request and a table's counts.

MOST_FUTURE_ROWS = 2000
_HIGHEST_R = 100
_MOST_SPANS = 100
_MOST_SPANS_OF_A_SCENARIO = 30


def problem_of(
    cases: CaseCounts, population: int, request: FitRequest, space: dict[str, object]
) -> FitProblem:
    data = Observations(
        cases.times,
        cases.counts,
        cases.kind,
        from_outset=request.is_plain and not cases.carried,
        weekdays=_weekdays(cases),
    )
    if request.weekdays and data.weekdays is None:
        raise InputError("--weekdays needs new or cumulative counts with a date for each day")
    _require_counts(data, 0)
    _require_same_start(cases, request.scenario)
    changes = _changes(cases, data, request)
    hypothesis = _hypothesis(data, population, request, space)
    needed = len(hypothesis.unknowns) + len(changes) + (request.reporting == "fit") + 2
    _require_counts(data, needed + request.drift + 6 * bool(request.weekdays))
    drift, spans = _spans(data, changes, request) if request.drift else (0, changes)
    reporting = None if isinstance(request.reporting, str) else request.reporting or 1
    delay = _delay_within(data, request.delay)
    if reporting and reporting < 1 and not request.scenario:
        _require_enough_people(data, population, reporting)
    if request.drift and request.infectious_time:  # the usual limit falls as a table gets longer
        slowest, fastest = hypothesis.later_limits
        limits = slowest, max(fastest, _HIGHEST_R / request.infectious_time)
        hypothesis = replace(hypothesis, later_limits=limits)
    hypothesis = hypothesis.with_changes(spans)
    return FitProblem(hypothesis, data, reporting, delay=delay, changes=changes, drift=drift)


def _spans(
    data: Observations, changes: tuple[float, ...], request: FitRequest
) -> tuple[float, tuple[float, ...]]:
    """The length of the spans in which drifting transmission is constant, and where they begin.
    They are whole rows, counted back from the last."""
    last = data.times[data.rows[-1]]
    most = _MOST_SPANS_OF_A_SCENARIO if request.scenario else _MOST_SPANS
    length = data.spacing * math.ceil(last / data.spacing / most)
    if request.scenario:
        length = math.ceil(length)
        last = round(last)
    times = np.arange(last - length, length / 2, -length).tolist()
    apart = [time for time in times if all(abs(time - each) >= length / 2 for each in changes)]
    if not (spans := sorted([*apart, *changes])):
        raise InputError(
            f"--drift: the table spans only {last:g}, and a scenario changes only at whole steps; "
            "give the times in a shorter unit"
        )
    return length, tuple(spans)


def _delay_within(data: Observations, delay: Delay | None) -> Delay | None:
    if delay and delay.mean >= data.times[-1]:
        raise InputError(
            f"--delay {delay.label} is longer than the table, which spans {data.times[-1]:g}; give "
            "it in the table's unit of time, or days for dates"
        )
    return delay if delay and delay.mean else None


def _require_counts(data: Observations, needed: int) -> None:
    if len(data.seen) < needed or not data.seen.any():
        found = f"{len(data.seen)} usable counts" if data.seen.any() else "no case"
        raise InputError(
            f"the table has {found}, and this fit needs {needed or 5} counts, not all 0"
        )


def _require_enough_people(data: Observations, population: int, reporting: float) -> None:
    counted = data.seen.sum() if data.are_entries else data.seen.max()
    if counted > 1.1 * reporting * population:
        raise InputError(
            f"--reporting {reporting:g} implies that the {counted:,.0f} counted cases stand for "
            f"more than the population of {population:,}; give a share above "
            f"{counted / population:.2g}, or choose one wave with --start and --end"
        )


def _weekdays(cases: CaseCounts) -> Array | None:
    """Each row's day of the week, if the rows are days on which cases are reported."""
    times = cases.times
    if cases.start is None or cases.kind == "prevalence" or len(times) < 2:
        return None
    if (times % 1).any() or np.median(np.diff(times)) != 1:
        return None
    return (cases.start.weekday() + times.astype(int)) % 7


def _changes(cases: CaseCounts, data: Observations, request: FitRequest) -> tuple[float, ...]:
    changes = sorted({float(cases.time_of(value, "--changes")) for value in request.changes})
    if request.scenario and any(time % 1 for time in changes):
        raise InputError("--changes: a scenario changes only at whole steps; give whole times")
    label = cases.clock.label
    counted = data.times[data.rows]
    for time in changes:
        if not 0 < time < counted[-1]:
            raise InputError(
                f"--changes {label(time)} is outside the counts; give a time between {label(0)} "
                f"and {label(counted[-1])}"
            )
    for start, end in pairwise([0, *changes, counted[-1]] if changes else ()):
        if np.sum((start < counted) & (counted <= end)) < 2:
            raise InputError(
                f"--changes: from {label(start)} to {label(end)} there are fewer than two counts "
                "to estimate R from; leave that change out"
            )
    return tuple(changes)


def _require_same_start(cases: CaseCounts, scenario: Scenario | None) -> None:
    start = scenario and scenario.epidemic.start_date
    if start and cases.start and cases.start.date() != start:
        raise InputError(
            f"start_date={start} of the scenario is not the table's first row, which is step 0 of "
            f"a fit; set start_date to {cases.start.date()}, or choose the rows with --start"
        )


def _hypothesis(
    data: Observations,
    population: int,
    request: FitRequest,
    space: dict[str, object],
) -> Hypothesis:
    if scenario := request.scenario:
        scenario = replace(scenario, epidemic=scenario.epidemic.replace(**space))
        return ScenarioFamily.of(scenario, data, population, request.observe, request.free)
    known = {} if request.infected is None else {"initial_infected": request.infected}
    shortest = data.times[-1] / RATES[1] / 10
    for name, rate in (("latent_time", "onset_rate"), ("infectious_time", "recovery_rate")):
        if (time := getattr(request, name)) is None:
            continue
        if time < shortest:
            raise InputError(
                f"{flag_of(name)} {time:g} is too short for a table that spans "
                f"{data.times[-1]:g}; give it in the table's unit of time, or days for dates"
            )
        known[rate] = 1 / time
    immune = request.immune or 0
    stages = request.stages or 1
    return SEIRFamily.of(data, population, request.observe, known, space, immune, stages)


def future_times(cases: CaseCounts, data: Observations, forecast: object) -> Array:
    """The times of the forecast's rows, at the table's usual spacing."""
    last = data.times[-1]
    spacing = data.spacing
    try:
        length = checked("forecast", forecast, PositiveAmount)
    except InputError:
        if not isinstance(cases.clock, DateClock) or isinstance(forecast, int | float):
            raise InputError(f"--forecast {brief(forecast)}: must be a time above 0") from None
        length = cases.clock.limits(forecast, "--forecast")[1] - last
    rows = int(length / spacing + 1e-9)
    if not 1 <= rows <= MOST_FUTURE_ROWS:
        unit = " days" if cases.start else ""
        raise InputError(
            f"--forecast {forecast}: the rows are {spacing:g}{unit} apart and end at "
            f"{cases.clock.label(last)}; give a time from {spacing:g} to "
            f"{MOST_FUTURE_ROWS * spacing:g}{unit} past that"
        )
    times = last + spacing * np.arange(1, rows + 1)
    if data.weekdays is None or last < 14:
        return times
    # A table with no rows at weekends has their cases in Monday's, and so has its forecast.
    days = data.with_future(times).weekdays
    assert days is not None
    is_usual = np.isin(days[-rows:], data.weekdays[1:])
    if not is_usual.any():
        raise InputError(
            f"--forecast {forecast}: the table has no rows on those days of the week; give a "
            "longer forecast"
        )
    return times[is_usual]
