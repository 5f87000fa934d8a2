"""The page's second tab: why this run, and the mean of many, differ from the baseline."""

import base64
import threading
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from mesa_sir.analysis.comparison import Comparison, comparison_of
from mesa_sir.analysis.distances import area_between, distance
from mesa_sir.analysis.explanation import CAUSES, PARTS, Explainer, Explanation
from mesa_sir.methods import METHODS
from mesa_sir.notes import RUN_TO_THE_END
from mesa_sir.run import run
from mesa_sir.support.arrays import Array
from mesa_sir.viz.figures.curves import plot_comparison
from mesa_sir.viz.figures.explanation import plot_explanation
from mesa_sir.viz.page.background import Job
from mesa_sir.viz.page.panel import Data
from mesa_sir.viz.page.presets import DISTANCE, baseline_of
from mesa_sir.viz.page.session import PageModel
from mesa_sir.viz.page.stage import Stage
from mesa_sir.viz.style import to_png

_MATPLOTLIB_LOCK = threading.Lock()
"""Held while a figure is made or drawn, because Matplotlib's fonts are shared between threads."""
_SIZES = (200, 100, 50, 20, 10, 5, 3)
"""The possible numbers of runs. They are few, so that a link mostly gives the same results."""
_MOST_SECONDS = 4
"""The time for the runs of one model."""
_MOST_WORK = 200_000_000
"""The most people × substeps in those runs. It holds even if the timed run dies out at once."""


def _as_data_url(plot: Callable[[], Figure]) -> str:
    """A figure as a data URL."""
    with _MATPLOTLIB_LOCK:
        png = to_png(plot())
    return "data:image/png;base64," + base64.b64encode(png).decode()


# The mean of many runs


def _against_another(comparison: Comparison, causes: Explanation) -> str:
    """The causes are measured from the ODE, and a baseline has some of them already."""
    against = comparison.baseline.method
    gap = distance(comparison.simulated, comparison.baseline)
    shares = baseline_of(against).shares
    said = (
        f"The {causes.space}'s mean curve is at a distance of {gap:.3g} from the "
        f"{METHODS[against].label}. The figure gives the distance of a single run, which includes "
        f"stochastic noise: {comparison.distance_mean:.2f} on average. The table starts from the "
        f"ODE, from which the mean curve is at {causes.total['distance']:.3g}."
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
        f"({left[cause]:.3g}): {(CAUSES | PARTS)[cause]}. The baseline's approximations add to it."
    )


def _causes_as_text(explanation: Explanation, against: str) -> list[list[str]]:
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


class MeanCurves(NamedTuple):
    """The mean curves of the contagious."""

    lattice: Array
    baseline: Array


def _question(model: PageModel) -> tuple[object, ...]:
    """All that the explanation of a model depends on."""
    return model.recipe, tuple(model.own_history), model.steps_to_explain


class Explaining(Job):
    """Finds the causes, and then the remedies. It does not hold the model, which may play on."""

    def __init__(self, model: PageModel, report: Callable[[], None]) -> None:
        self._question = _question(model)
        self._request = model.request(model.steps_to_explain, runs=1)
        self._against = model.against
        self._options = model.recipe.options
        steps = self._request.steps
        self._timed_steps = max(model.epidemic_run.time, 100) if steps == "end" else steps
        self.runs = 0
        self.means: MeanCurves | None = None
        meaning = baseline_of(model.against).meaning
        self.answer: Data = {
            "baseline": f"The baseline is the {METHODS[model.against].label}: {meaning}."
        }
        """For browser/why.vue, as far as it is known."""
        super().__init__(report)

    def is_about(self, model: PageModel) -> bool:
        return self._question == _question(model)

    def _affordable_runs(self) -> int:
        """Only a timed run can tell what a user's own agents cost."""
        epidemic = self._request.epidemic
        one = self._request._replace(steps=self._timed_steps, only_rows=True)
        with self._reporting("Timing one run", one.effort) as advance:
            run(one._replace(steps=1))  # so that compiling is not timed
            began = time.perf_counter()
            run(one, advance)
            seconds = time.perf_counter() - began
        work = epidemic.population * epidemic.substeps * self._timed_steps
        most = min(_MOST_SECONDS / seconds, _MOST_WORK / work)
        return next((size for size in _SIZES if size <= most), _SIZES[-1])

    def _work(self) -> None:
        self.runs = self._affordable_runs()
        request = self._request._replace(runs=self.runs)
        explainer = Explainer(request, self._reporting)
        causes = explainer.causes()
        if self._against != "ode":
            asked = request._replace(options=self._options)
            comparison = comparison_of(asked, self._against, self._reporting)
            picture = _as_data_url(lambda: plot_comparison(comparison))
            self._answer_with(causes, _against_another(comparison, causes), picture)
            sides = comparison.simulated, comparison.baseline
            self.means = MeanCurves(*(side.prevalence.mean(axis=0) for side in sides))
            return
        self._answer_with(causes, causes.sentence, _as_data_url(lambda: plot_explanation(causes)))
        self.means = MeanCurves(causes.curves.iloc[:, -1].to_numpy(), causes.curves.ode.to_numpy())
        tried = explainer.with_remedies(causes)
        # The remedies may show that other causes hide the main one.
        news = "" if tried.sentence == causes.sentence else f"{tried.sentence} "
        if tried.advice:
            self.answer |= {"advice": news + tried.advice, "remedies": tried.remedies_as_text()}

    def _answer_with(self, causes: Explanation, sentence: str, picture: str) -> None:
        steps = self._request.steps
        span = "the whole epidemic" if steps == "end" else f"steps 0 to {steps:,}"
        reading = (
            f"{DISTANCE} ± is the Monte Carlo error of {causes.runs} runs. "
            "Distances do not add up; the changes do."
        )
        notes = (note.replace(RUN_TO_THE_END, "play further") for note in causes.notes)
        self.answer |= {
            "sentence": f"{sentence} This covers {span}, in {causes.runs} runs.",
            "picture": picture,
            "causes": _causes_as_text(causes, self._against),
            "notes": [reading, *(f"Note: {note}." for note in notes)],
        }


# The run that is shown


def _on_noise(model: PageModel, means: MeanCurves, runs: int) -> str:
    """A run's noise is its distance from the mean of many runs, over the steps played."""
    name = model.epidemic.table.prevalence
    own, baseline = (side.datacollector.model_vars[name] for side in (model, model.baseline))
    mean, baseline_mean = (np.pad(each, (0, len(own)))[: len(own)] for each in means)

    def between(first: Array | list[float], second: Array) -> float:
        return area_between(np.asarray(first), second, model.epidemic.population)

    noise = between(own, mean)
    said = f"Stochastic noise puts it at a distance of {noise:.3g} from the mean of {runs} runs."
    if METHODS[model.against].stochastic:
        baseline_noise = between(baseline, baseline_mean)
        said += f" The baseline is one run too, at {baseline_noise:.3g} from its own mean."
        noise += baseline_noise
    systematic = between(mean, baseline_mean)
    if not model.is_over():
        said += f" Over the same steps, that mean is at {systematic:.3g} from the baseline."
    if noise > 2 * systematic:
        return f"{said} So this run's gap is mostly noise."
    if systematic > 2 * noise:
        return f"{said} Little of this run's gap is noise, so the causes below explain it."
    return f"{said} So both noise and the causes below matter." if noise else said


def about_this_run(stage: Stage, explaining: Explaining) -> str:
    model = stage.model
    now = model.epidemic_run.time
    if not now:
        return "This run has not begun. Play it, and its distance and its noise are shown here."
    so_far = "" if model.is_over() else f" so far, at step {now:,}"
    label = METHODS[model.against].label
    said = [f"This run is at a distance of {model.distance:.3g} from the {label}{so_far}."]
    if stage.extinction:
        said.append(stage.extinction.words)
    elif not model.is_over_on_the_lattice:
        said.append("It has not died out.")
    elif model.last_case_gone:
        said.append("It did not die out early.")
    if explaining.means:
        said.append(_on_noise(model, explaining.means, explaining.runs))
    return " ".join(said)
