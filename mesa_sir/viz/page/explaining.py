"""The page's second tab: why the lattice and the ODE differ, and what would close the gap."""

from collections.abc import Callable
from typing import NamedTuple

import solara
import solara.lab

from mesa_sir.analysis.explanation import Explanation, explain
from mesa_sir.models.methods import INDIVIDUAL_OPTIONS
from mesa_sir.viz.figures.explanation import plot_explanation
from mesa_sir.viz.page.images import MATPLOTLIB_LOCK, data_address
from mesa_sir.viz.page.panels import Notes
from mesa_sir.viz.page.session import PageModel, Recipe
from mesa_sir.viz.style import to_png


class _Answer(NamedTuple):
    explanation: Explanation
    picture: str
    """The figure, as an address that holds its data."""


@solara.component
def _Table(rows: list[list[str]], css_class: str) -> None:
    with solara.Div(classes=[css_class]):
        for row in rows:
            for cell in row:
                solara.Text(cell)


@solara.component
def _Waiting(text: str) -> None:
    with solara.Div():
        solara.Text(text)
        solara.ProgressLinear(True)


@solara.component
def _Answered(causes: _Answer, find_remedies: Callable[[], _Answer]) -> None:
    """Shows the causes at once, and the remedies when they have been tried."""
    task = solara.lab.use_task(
        find_remedies, dependencies=[causes], raise_error=False, prefer_threaded=True
    )
    result, picture = task.value if task.finished and task.value else causes
    with solara.Div(classes=["sir-explanation"]):
        with solara.Div():
            attributes = {"src": picture, "alt": result.sentence}
            solara.HTML("img", attributes=attributes, style="max-width: 100%")
        with solara.Div(style="padding-top: 16px"):
            solara.Text(result.sentence)
            _Table(result.as_text(), "sir-table")
            solara.Text(
                f"± is the Monte Carlo error of {result.runs} runs. "
                "Distances do not add up; the changes do."
            )
            with solara.Div(style="margin: 16px 0"):
                if task.error:
                    solara.Error(f"The remedies could not be tried: {task.exception}")
                elif not task.finished:
                    _Waiting("Trying the changes that might close the gap…")
                elif result.advice:
                    solara.Text(result.advice, classes=["sir-advice"])
                    _Table(result.remedies_as_text(), "sir-remedies")
            Notes(result.notes)


@solara.component
def Explaining(model: PageModel) -> None:
    """Runs in a thread of its own, so the epidemic can play on meanwhile."""
    epidemic, options = model.planned, Recipe(model.settings, model.code).options

    def answer(remedies: bool) -> _Answer:
        runs = min(max(2_000_000 // epidemic.population, 3), 200)
        individual = {name: options[name] for name in INDIVIDUAL_OPTIONS if name in options}
        steps = model.steps_to_explain
        result = explain(epidemic, steps, model.seed, runs=runs, remedies=remedies, **individual)
        with MATPLOTLIB_LOCK:
            return _Answer(result, data_address(to_png(plot_explanation(result))))

    task = solara.lab.use_task(
        lambda: answer(remedies=False),
        dependencies=[epidemic, model],
        raise_error=False,
        prefer_threaded=True,
    )
    with solara.Div():
        if task.error:
            solara.Error(str(task.exception))
        elif task.finished and task.value:
            _Answered(task.value, lambda: answer(remedies=True))
        else:
            _Waiting("Walking from the ODE to the lattice, one cause at a time…")
