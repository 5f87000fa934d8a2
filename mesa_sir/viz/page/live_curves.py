"""The curves of a running model, as one figure that is redrawn in place."""

from typing import Any

from matplotlib.ticker import EngFormatter

from mesa_sir.models.methods import METHODS
from mesa_sir.viz.figures.curves import mark_firing
from mesa_sir.viz.style import COLOURS, INK, new_figure, to_png


class LiveCurves:
    def __init__(self, model: Any) -> None:
        self.model, self._marked = model, 0
        self.figure, self.ax = new_figure(size=(5.6, 4.3))
        self.figure.set_layout_engine(None)  # laying out anew would double the cost of a frame
        self.figure.subplots_adjust(0.125, 0.11, 0.975, 0.92)
        styles = {"-": model} | ({"--": model.baseline} if hasattr(model, "baseline") else {})
        self._lines = [
            (
                self.ax.plot([], dashes, color=COLOURS[state], linewidth=2.4 - (dashes == "--"))[0],
                each,
                state,
            )
            for dashes, each in styles.items()
            for state in model.epidemic.states
        ]
        for dashes, each in styles.items():
            self.ax.plot([], dashes, color=INK, label=METHODS[each.method].label)
        self.ax.legend(frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 0.99))
        self.ax.set(xlabel="Step", ylabel="People")
        self.ax.yaxis.set_major_formatter(EngFormatter(sep=""))

    def png(self) -> bytes:
        rows, most = 0, self.model.epidemic.population
        for line, model, state in self._lines:
            counts = list(model.datacollector.model_vars.get(state.column, ()))
            line.set_data(range(len(counts)), counts)
            rows, most = max(rows, len(counts)), max(most, *counts, 0)
        self.ax.set(xlim=(0, 50 * max(-(-(rows - 1) // 50), 1)), ylim=(0, 1.02 * most))
        schedule = self.model._schedule
        for index, firing in list(schedule.firings.items())[self._marked :]:
            mark_firing(self.ax, firing.time, schedule.interventions[index].kind)
            self._marked += 1
        return to_png(self.figure)
