"""The page's second tab: why the lattice and the baseline differ, and what would close the gap."""

import base64
import threading
from collections.abc import Callable, Sequence
from typing import NamedTuple

import solara
import solara.lab
from matplotlib.figure import Figure

from mesa_sir.analysis.comparison import Comparison, compare
from mesa_sir.analysis.distances import distance
from mesa_sir.analysis.explanation import CAUSES, PARTS, Explanation, explain
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.methods import METHODS
from mesa_sir.notes import RUN_TO_THE_END
from mesa_sir.support.settings import Length
from mesa_sir.viz.figures.curves import plot_comparison
from mesa_sir.viz.figures.explanation import plot_explanation
from mesa_sir.viz.page.presets import DISTANCE, baseline_of
from mesa_sir.viz.page.session import PageModel
from mesa_sir.viz.style import to_png

# Pictures as addresses that a browser can show.

MATPLOTLIB_LOCK = threading.Lock()
"""Held while a figure is made or drawn, because Matplotlib's fonts are shared between threads."""


def data_address(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()


_MOST_WORK = 200_000_000
"""The people × steps of one model's runs, unless three runs are more."""


class Answer(NamedTuple):
    explanation: Explanation
    sentence: str
    notes: tuple[str, ...]
    steps: Length
    picture: str
    """The figure, as an address that holds its data."""


def _drawn(plot: Callable[[], Figure]) -> str:
    with MATPLOTLIB_LOCK:
        return data_address(to_png(plot()))


def _against_another(comparison: Comparison, causes: Explanation) -> str:
    """The causes are measured from the ODE, and a baseline has some of them already."""
    against = comparison.baseline.method
    gap = distance(comparison.simulated, comparison.baseline)
    shares = baseline_of(against).shares
    said = (
        f"The {causes.space}'s mean curve is at a distance of {gap:.3g} from the "
        f"{METHODS[against].label}, and of {causes.total['distance']:.3g} from the ODE."
    )
    rows = causes.table.to_dict("index")
    if len(causes.clustering) and any(part in shares for part in PARTS):
        rows = rows | causes.clustering.to_dict("index")
        del rows["clustering"]
    left = {
        str(cause): row["distance"]
        for cause, row in rows.items()
        if cause not in shares and row["distance"] > 2 * row["distance_error"] + 1e-6
    }
    if not left:
        return f"{said} No cause that this baseline leaves out stands out from the noise."
    cause = max(left, key=left.__getitem__)
    return (
        f"{said} Of the causes that this baseline leaves out, the largest is {cause} "
        f"({left[cause]:.3g}): {(CAUSES | PARTS)[cause]}. Its own approximations come on top."
    )


def _explained(model: PageModel, epidemic: Epidemic, steps: Length, remedies: bool) -> Explanation:
    work = epidemic.population * (100 if steps == "end" else max(steps, 100))
    runs = min(max(_MOST_WORK // work, 3), 200)
    return explain(epidemic, steps, model.seed, runs=runs, remedies=remedies, **model.recipe.rules)


def answer_for(model: PageModel, epidemic: Epidemic, steps: Length) -> Answer:
    """Why this epidemic's lattice differs from the baseline that the model shows."""
    causes = _explained(model, epidemic, steps, remedies=False)
    if model.against == "ode":
        picture = _drawn(lambda: plot_explanation(causes))
        return Answer(causes, causes.sentence, causes.notes, steps, picture)
    options = model.recipe.options
    comparison = compare(epidemic, model.against, steps, model.seed, runs=causes.runs, **options)
    sentence = _against_another(comparison, causes)
    picture = _drawn(lambda: plot_comparison(comparison))
    return Answer(causes, sentence, causes.notes, steps, picture)


def causes_as_text(explanation: Explanation, against: str) -> list[list[str]]:
    """The table of causes, with what each means and whether the baseline has it."""
    header, *rows = explanation.as_text()
    table = [[*header, "What it is"]]
    shares = baseline_of(against).shares
    for row in rows:
        cause = row[0].removeprefix("· ")
        meaning = (CAUSES | PARTS).get(cause, f"from the ODE to the {explanation.space}")
        has_it = f" (the {METHODS[against].label} has this too)" if cause in shares else ""
        table.append([*row, meaning + has_it])
    return table


@solara.component
def _Table(rows: Sequence[Sequence[str]], css_class: str) -> None:
    with solara.Div(classes=["sir-scrolls"]), solara.v.Html(tag="table", class_=css_class):
        for number, row in enumerate(rows):
            cells = [solara.v.Html(tag="td" if number else "th", children=[cell]) for cell in row]
            solara.v.Html(tag="tr", children=cells)


@solara.component
def _Waiting(text: str) -> None:
    with solara.Div():
        solara.Text(text)
        solara.ProgressLinear(True)


@solara.component
def _Remedies(model: PageModel, epidemic: Epidemic, answer: Answer) -> None:
    task = solara.lab.use_task(
        lambda: _explained(model, epidemic, answer.steps, remedies=True),
        dependencies=[epidemic, model],
        raise_error=False,
        prefer_threaded=True,
    )
    with solara.Div():
        if task.error:
            solara.Error(f"The remedies could not be tried: {task.exception}")
        elif not (task.finished and task.value):
            _Waiting("Trying the changes that might close the gap…")
        elif task.value.advice:
            # The remedies may show that other causes hide the main one.
            said = task.value.advice
            if task.value.sentence != answer.sentence:
                said = f"{task.value.sentence} {said}"
            solara.Text(said, classes=["sir-advice"])
            _Table(task.value.remedies_as_text(), "sir-remedies")


@solara.component
def _Answered(answer: Answer, model: PageModel, epidemic: Epidemic) -> None:
    """Shows the causes at once, and the ODE's remedies when they have been tried."""
    with solara.Div(classes=["sir-explanation"]):
        span = "the whole epidemic" if answer.steps == "end" else f"steps 0 to {answer.steps:,}"
        scope = f"This covers {span}, in {answer.explanation.runs} runs."
        solara.Text(f"{answer.sentence} {scope}", classes=["sir-sentence"])
        with solara.Div(classes=["sir-scrolls"]):
            solara.HTML("img", attributes={"src": answer.picture, "alt": answer.sentence})
        _Table(causes_as_text(answer.explanation, model.against), "sir-table")
        solara.Text(
            f"{DISTANCE} ± is the Monte Carlo error of {answer.explanation.runs} runs. "
            "Distances do not add up; the changes do.",
            classes=["sir-note"],
        )
        for note in answer.notes:
            note = note.replace(RUN_TO_THE_END, "play further, and then come back here")
            solara.Text(f"Note: {note}.", classes=["sir-note"])
        if model.against == "ode":
            _Remedies(model, epidemic, answer)


@solara.component
def Explaining(model: PageModel, epidemic: Epidemic) -> None:
    """Runs in a thread of its own, so the epidemic can play on meanwhile."""
    task = solara.lab.use_task(
        lambda: answer_for(model, epidemic, model.steps_to_explain),
        dependencies=[epidemic, model],
        raise_error=False,
        prefer_threaded=True,
    )
    label = METHODS[model.against].label
    meaning = baseline_of(model.against).meaning
    with solara.Div():
        solara.Text(f"The baseline is the {label}: {meaning}.", classes=["sir-sentence"])
        if task.error:
            solara.Error(str(task.exception))
        elif task.finished and task.value:
            _Answered(task.value, model, epidemic)
        else:
            _Waiting("Walking from the ODE to the agents, one cause at a time…")
