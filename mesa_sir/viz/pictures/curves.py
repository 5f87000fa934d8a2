"""The curves as a picture, which grows from frame to frame of a movie."""

from collections.abc import Sequence

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.lines import Line2D
from PIL import Image

from mesa_sir.framework.base import EpidemicModel
from mesa_sir.methods import method_label
from mesa_sir.support.display import summary_of
from mesa_sir.viz.figures.annotations import caption_of_several, legend_below, time_axis
from mesa_sir.viz.style import DASHES, GREY, colours_of, literal, new_figure

_SIZE = 5.6, 3.6  # inches


class GrowingCurves:
    """The states of some models, which are about to take `steps` steps.

    The axes are drawn once, and only the lines are drawn for each frame.
    """

    def __init__(self, models: Sequence[EpidemicModel], steps: int, width: int = 560) -> None:
        self._figure, self._ax = new_figure(size=_SIZE)
        self._figure.set_dpi(width / _SIZE[0])
        self._canvas = FigureCanvasAgg(self._figure)
        self._lines: list[tuple[Line2D, list[float], int]] = []
        """Each line, the column that its model goes on filling, and the rows that it has now."""
        keys = {}
        for place, model in enumerate(models):
            colours = colours_of([state.column for state in model.epidemic.states])
            for name, colour in colours.items():
                (line,) = self._ax.plot([], DASHES[place % 4], color=colour, animated=True)
                column = model.datacollector.model_vars[name]
                self._lines.append((line, column, len(column)))
                keys[name, colour] = Line2D([], [], color=colour, label=literal(name))
        names = [method_label(model.method, model.epidemic) for model in models]
        if len(set(names)) < len(names):
            names = [f"{name} {place}" for place, name in enumerate(names, start=1)]
        dashes = [
            Line2D([], [], linestyle=DASHES[place % 4], color=GREY, label=name)
            for place, name in enumerate(names)
        ]
        legend_below(self._figure, [*keys.values(), *(dashes if len(models) > 1 else ())])
        # That the epidemic is not over would be true only of the first frames.
        summaries = [summary_of(model)._replace(notes=model.notes) for model in models]
        caption_of_several(self._figure, dict(zip(names, summaries, strict=True)))
        last = max(rows for _, _, rows in self._lines) - 1 + steps
        starts = {model.epidemic.start_date for model in models}
        time_axis(self._ax, starts.pop() if len(starts) == 1 else None)
        self._ax.set(ylabel="People", xlim=(0, max(last, 1)))
        self._draw_axes(1.02 * max(model.epidemic.population for model in models))

    def _draw_axes(self, top: float) -> None:
        self._ax.set_ylim(0, top)
        self._canvas.draw()
        self._axes = self._canvas.copy_from_bbox(self._figure.bbox)

    def image(self, step: int) -> Image.Image:
        """The curves after so many of those steps."""
        curves = [column[: rows + step] for _, column, rows in self._lines]
        if (highest := max(map(max, curves))) > self._ax.get_ylim()[1]:  # people were added
            self._draw_axes(1.25 * highest)
        self._canvas.restore_region(self._axes)
        for (line, _, _), curve in zip(self._lines, curves, strict=True):
            line.set_data(range(len(curve)), curve)
            self._ax.draw_artist(line)
        return Image.fromarray(np.asarray(self._canvas.buffer_rgba())).convert("RGB")
