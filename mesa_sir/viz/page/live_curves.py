"""The curves of a running model, as one figure that is redrawn in place."""

import math

from matplotlib.artist import Artist
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter

from mesa_sir.models.base import EpidemicModel
from mesa_sir.models.comparison import ComparisonModel
from mesa_sir.models.methods import METHODS
from mesa_sir.viz.figures.spells import mark_spells, spells_in
from mesa_sir.viz.style import INK, colours_of, new_figure, to_png

_STRIDE = 50
"""The steps by which the time axis grows."""


class LiveCurves:
    def __init__(self, model: EpidemicModel) -> None:
        self.model = model
        self._marks: list[Artist] = []
        self.figure, self.ax = new_figure(size=(5.6, 4.3))
        self.figure.set_layout_engine(None)  # laying out anew would double the cost of a frame
        self.figure.subplots_adjust(0.125, 0.11, 0.975, 0.92)
        self._lines: list[tuple[Line2D, EpidemicModel, str]] = []
        self._add_lines(model, "-", 2.4)
        if isinstance(model, ComparisonModel):
            self._add_lines(model.baseline, "--", 1.4)
        self.ax.legend(frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 0.99))
        self.ax.set(xlabel="Step", ylabel="People")
        self.ax.yaxis.set_major_formatter(EngFormatter(sep=""))

    def _add_lines(self, model: EpidemicModel, dashes: str, width: float) -> None:
        for name, colour in colours_of([state.column for state in model.epidemic.states]).items():
            (line,) = self.ax.plot([], dashes, color=colour, linewidth=width)
            self._lines.append((line, model, name))
        self.ax.plot([], dashes, color=INK, label=METHODS[model.method].label)

    def png(self) -> bytes:
        last_step, most = 1, self.model.epidemic.population
        for line, model, name in self._lines:
            counts = list(model.datacollector.model_vars.get(name, ()))
            line.set_data(range(len(counts)), counts)
            last_step, most = max(last_step, len(counts) - 1), max(most, *counts, 0)
        self.ax.set(xlim=(0, _STRIDE * math.ceil(last_step / _STRIDE)), ylim=(0, 1.02 * most))
        for mark in self._marks:
            mark.remove()
        spells = spells_in(
            self.model.intervention_log, self.model.epidemic_run.schedule.interventions
        )
        self._marks = mark_spells(self.ax, spells, now=last_step)
        return to_png(self.figure)
