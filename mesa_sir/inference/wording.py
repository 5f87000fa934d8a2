"""A fit in words and tables, for a terminal or a notebook."""

import math
from typing import TYPE_CHECKING

import pandas as pd

from mesa_sir.display import Summary, TextTable, as_sentence
from mesa_sir.inference.hypothesis import of_span
from mesa_sir.models.methods import METHODS

if TYPE_CHECKING:
    from mesa_sir.inference.result import Fit

_FORECAST_ROWS = 8
ON_EACH_R = "each R is as if everyone were susceptible, so cases can fall while it is above 1"


def labels_of(fit: "Fit") -> dict[str, str]:
    """What each of the estimates is called."""
    labels = {
        "transmission_rate": f"Transmission rate per {fit.time_unit}",
        "recovery_rate": f"Recovery rate per {fit.time_unit}",
        "reproduction_number": "R0",
        "initial_infected": "Infected at first",
        "reporting": "Reported share",
    }
    for span, time in enumerate(fit.changes, 1):
        labels[of_span("reproduction_number", span)] = f"R from {fit.clock.label(time)}"
    return {name: labels.get(name, name) for name in fit.estimates}


def number(value: float, digits: int = 4) -> str:
    return f"{value:,.0f}" if 10**digits <= value < 1e12 else f"{value:.{digits}g}"


def interval_of(fit: "Fit", name: str, digits: int = 4) -> str:
    low, high = fit.intervals[name]
    if math.isnan(low):
        return "none, at the search's limit"
    return f"{number(low, digits)} to {number(high, digits)}" if low < high else "given"


def summarise(fit: "Fit") -> Summary:
    parts: list[TextTable | str] = [_table(fit), *_sentences(fit)]
    if fit.forecast is not None:
        parts += [_forecast(fit), *_on_the_rows(fit), as_sentence(on_the_forecast(fit))]
    parts += [f"Warning: {warning}." for warning in fit.warnings]
    return Summary("The fitted epidemic", parts, fit.notes, fit.parameters)


def _heading(fit: "Fit", text: str) -> str:
    return f"{text} ({fit.caveat})" if fit.caveat else text


def _table(fit: "Fit") -> TextTable:
    labels = labels_of(fit)
    if len(fit.by_method) < 2:
        rows = [[labels[n], number(fit.estimates[n]), interval_of(fit, n)] for n in labels]
        return TextTable(rows, ["", "Estimate", _heading(fit, "95% interval")])
    fits = fit.by_method.values()
    rows = [
        [label, *(f"{number(f.estimates[name], 3)} ({interval_of(f, name, 3)})" for f in fits)]
        for name, label in labels.items()
    ]
    headings = (_heading(each, each.method) for each in fits)
    return TextTable(rows, ["Median (95% interval)", *headings])


def _sentences(fit: "Fit") -> list[str]:
    lines = [_on_the_choice_of_model(fit)]
    if fit.changes:
        lines.append(as_sentence(ON_EACH_R))
    if "latent_time" in fit.parameters:
        exposed = fit.epidemic.initial["Exposed"]
        lines.append(f"Beside those infected at first, {exposed:,} were taken to be exposed.")
    if fit.weekdays:
        factors = ", ".join(f"{day[:3]} {factor:.2f}" for day, factor in fit.weekdays.items())
        lines.append(f"The counts by weekday are these multiples of the mean: {factors}.")
    for each in fit.by_method.values():
        lines.append(f"The posterior of the {METHODS[each.method].label}: {each.convergence}.")
    if fit.priors:
        limits = (
            f"{name} {low:.2g} to {number(high, 2)}" for name, (low, high) in fit.priors.items()
        )
        lines.append(f"The priors are uniform in the logarithm: {', '.join(limits)}.")
    grid = fit.epidemic.grid
    step = fit.step_length
    lines.append(f"One step of the lattice ({grid} cells) is {step:.4g} × one {fit.time_unit}.")
    if lattice := fit.lattice:
        lines.append(
            f"The lattice fits best with an infection probability of "
            f"{lattice.infection_probability:.4g}, {lattice.factor:.2f} times what the ODE "
            f"implies\n({lattice.runs} runs, seed {lattice.seed}; {lattice.died_out} died out and "
            "were left out)."
        )
    return lines


def _on_the_choice_of_model(fit: "Fit") -> str:
    fits = [each for each in fit.by_method.values() if each.converged]
    if len(fits) < 2:
        return ""
    lowest, *_, highest = sorted(fits, key=lambda each: each.reproduction_number)
    gap = highest.reproduction_number - lowest.reproduction_number
    widest = max(high - low for low, high in (f.intervals["reproduction_number"] for f in fits))
    if not widest:
        return ""
    return (
        f"The choice of model moves R0 by {gap / lowest.reproduction_number:.0%}, from "
        f"{lowest.reproduction_number:.3g} ({lowest.method}) to {highest.reproduction_number:.3g} "
        f"({highest.method}). That is {gap / widest:.0%} of the widest interval."
    )


def on_the_forecast(fit: "Fit") -> str:
    """What it rests on, and the counts could not check."""
    said = "the forecast takes transmission to stay as it last was"
    if fit.epidemic.recovered or "scenario" in fit.parameters:
        return said
    return f"{said}, and nobody to be immune at first; if some were, give --immune"


def _shown_rows(fit: "Fit") -> pd.DataFrame:
    assert fit.forecast is not None
    stride = math.ceil(len(fit.forecast) / _FORECAST_ROWS)
    return fit.forecast.iloc[::-stride].iloc[::-1]


def _on_the_rows(fit: "Fit") -> list[str]:
    assert fit.forecast is not None
    shown = len(_shown_rows(fit))
    rows = len(fit.forecast)
    return [f"These are {shown} of the forecast's {rows} rows."] if shown < rows else []


def _forecast(fit: "Fit") -> TextTable:
    some = _shown_rows(fit)
    rows = [
        [fit.clock.label(time), f"{median:,.0f}", f"{low:,.0f} to {high:,.0f}"]
        for time, median, low, high in some[["Median", "Low", "High"]].itertuples()
    ]
    by = f" by {fit.method}" if len(fit.by_method) > 1 else ""
    return TextTable(rows, [f"Forecast{by}", "Median", _heading(fit, "95% of counts")])
