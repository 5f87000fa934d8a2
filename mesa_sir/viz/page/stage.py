"""One run as a tab shows it: the lattice, the baseline's map and the curves."""

import math
import time
from typing import NamedTuple

from mesa_sir.errors import InputError
from mesa_sir.models.methods import METHODS
from mesa_sir.viz.page.cells import Cells
from mesa_sir.viz.page.chart import Chart
from mesa_sir.viz.page.facts import facts_of
from mesa_sir.viz.page.history import History, Moment
from mesa_sir.viz.page.panel import Data, Panel, as_json
from mesa_sir.viz.page.session import PageModel
from mesa_sir.viz.pictures.colour_key import ColourBy, name_in
from mesa_sir.viz.pictures.values import STATE, offers

_MOST_UNSEEN = 8
"""A browser that is so many frames behind gets none until it has caught up, and play waits."""
_SHORTEST_AXIS = 50  # steps, at the start
_LONGEST_AXIS = 2000


class Panels(NamedTuple):
    lattice: Panel
    baseline: Panel
    curves: Panel


class Stage:
    def __init__(self, model: PageModel, panels: Panels, colour_by: ColourBy) -> None:
        self.model = model
        self._panels = panels
        has_places = METHODS[model.against].spatial
        self.cells = [Cells(model, density=has_places)]
        self.cells += [Cells(model.baseline, density=True)] if has_places else []
        self._grounds = [cells.ground() for cells in self.cells]
        self._chart = Chart(model)
        self._history = History()
        self._pointed: list[object] = [None, None]
        self._behind_since: float | None = None
        self._step = 0
        self.colour_note = ""
        self.record(colour_by)

    @property
    def is_in_the_past(self) -> bool:
        return self._step < self.model.epidemic_run.time

    @property
    def waited(self) -> float:
        """The seconds for which the browser has been too far behind to be sent anything."""
        return 0 if self._behind_since is None else time.monotonic() - self._behind_since

    @property
    def first_steps(self) -> int:
        """The length of the time axis, until the run outgrows it."""
        steps = self.model.settings.steps
        return min(max(100 if steps == "end" else steps, _SHORTEST_AXIS), _LONGEST_AXIS)

    def trace(self) -> list[float]:
        """The contagious so far."""
        return list(self.model.datacollector.model_vars[self.model.epidemic.table.prevalence])

    def record(self, colour_by: ColourBy) -> None:
        """Take the pictures and facts of the present, and turn to it."""
        model = self.model
        self._step = self.model.epidemic_run.time
        try:
            picture = self._coloured(colour_by)
            self.colour_note = ""
        except InputError as refusal:
            picture = self.cells[0].picture()
            self.colour_note = f"The colours show states, because {refusal}."
        pictures = picture, *(cells.picture() for cells in self.cells[1:])
        self._history.add(Moment(self._step, tuple(map(as_json, pictures)), facts_of(model)))

    def _coloured(self, colour_by: ColourBy) -> Data:
        if (name := name_in(colour_by)) != STATE and not offers(self.model, name):
            raise InputError(f"nobody has {name!r} at this step")
        return self.cells[0].picture(colour_by)

    def turn_to(self, step: float = math.inf) -> None:
        self._step = self._history.at(step).step

    def show(self, lattice_extras: Data, curves_extras: Data) -> None:
        """Send everything, whether or not the browser is behind."""
        lattice, baseline, curves = self._panels
        self.trust_browser()
        with lattice.hold_sync(), baseline.hold_sync(), curves.hold_sync():
            lattice.scene = as_json({"ground": self._grounds[0]} | lattice_extras)
            baseline.scene = as_json({"ground": self._grounds[1]} if self.cells[1:] else None)
            scene = self._chart.scene(self.first_steps) | {"scrubs": True}
            curves.scene = as_json(scene | curves_extras)
            self.send_frames()

    def send_frames(self) -> None:
        """Send the step that is turned to, unless the browser is behind."""
        if self._chart.unseen >= _MOST_UNSEEN:
            self._behind_since = self._behind_since or time.monotonic()
            return
        self._behind_since = None
        moment = self._history.at(self._step)
        for side, picture in enumerate(moment.pictures):
            with self._panels[side].hold_sync():
                self._panels[side].frame = picture
                self.point(side, self._pointed[side])
        self._panels.curves.frame = as_json(self._chart.frame(moment.step, moment.facts))

    def take_receipt(self, receipt: object) -> None:
        if self._chart.take_receipt(receipt) or self._behind_since:
            self.send_frames()

    def trust_browser(self) -> None:
        """It has shown a sign of life, so frames that it never got are not waited for."""
        self._chart.forget_unseen()

    def point(self, side: int, place: object) -> None:
        """Say who is at a place. That is known only of the present."""
        self._pointed[side] = place
        if side < len(self.cells):
            words = self.cells[side].describe(place)
            if words and self.is_in_the_past:
                words = "Who is in a cell is known only at the last step."
            self._panels[side].remark = words
