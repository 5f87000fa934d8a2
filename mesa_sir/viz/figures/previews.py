"""Figures of what has not been run yet."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mesa_sir.analysis.comparison import compare
from mesa_sir.analysis.ensembles import ensemble
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.settings import Length
from mesa_sir.files.scenario import Scenario
from mesa_sir.viz.figures.curves import plot_comparison, plot_curves


def plot_epidemic(epidemic: Epidemic, steps: Length = 100, ax: Axes | None = None) -> Figure:
    """The ODE's curves, which need no seed and come at once for any population."""
    figure = plot_curves(ensemble(epidemic, "ode", steps), ax=ax)
    if ax is None:
        figure.axes[0].set_title("The ODE of this epidemic", loc="left")
    return figure


def plot_scenario(scenario: Scenario) -> Figure:
    """Run it, once unless it names its `runs`, and beside its baseline if it names one."""
    run: dict[str, Any] = {
        "steps": scenario.steps,
        "rng": scenario.seed,
        "runs": scenario.runs or 1,
    }
    run |= {"method": scenario.method, **scenario.options}
    if scenario.against:
        return plot_comparison(compare(scenario.epidemic, scenario.against, **run))
    return plot_curves(ensemble(scenario.epidemic, **run))
