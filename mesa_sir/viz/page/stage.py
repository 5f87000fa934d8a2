"""One run as a tab shows it: the lattice, the baseline's map and the curves."""

import math
import time
from typing import NamedTuple

from mesa_sir.epidemic.intervention_base import Intervention
from mesa_sir.viz.page.chart import Extinction, extinction_of
from mesa_sir.viz.page.panel import Data, Panel, as_json
from mesa_sir.viz.page.recording import Recording
from mesa_sir.viz.page.session import PageModel
from mesa_sir.viz.pictures.colours import ColourBy

_MOST_UNSEEN = 8
"""A browser that is so many frames behind gets none until it has caught up, and play waits."""
_SHORTEST_AXIS = 50  # steps, at the start
_LONGEST_AXIS = 2000


class Panels(NamedTuple):
    lattice: Panel
    baseline: Panel
    curves: Panel


class Stage(Recording):
    def __init__(self, model: PageModel, panels: Panels, colour_by: ColourBy) -> None:
        super().__init__([model])
        self.model = model
        self.step = 0
        """The step that is shown."""
        self.extinction: Extinction | None = None
        self.can_replay = True
        self._panels = panels
        self._pointed: list[object] = [None, None]
        self._behind_since: float | None = None
        self.record(colour_by)

    @property
    def is_in_the_past(self) -> bool:
        return self.step < self.model.epidemic_run.time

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

    def replaces(self, ghost: list[float]) -> bool:
        """Whether this run has gone far enough to replace the ghost, the grey curve of the last
        run."""
        if ghost and self.extinction and self.extinction.may_be_chance:
            return False
        now = self.model.epidemic_run.time
        return now > 0 and (self.model.is_over_on_the_lattice or 4 * now >= len(ghost))

    def record(self, colour_by: ColourBy) -> None:
        """Take the pictures and facts of the present, and turn to it."""
        super().record(colour_by)
        self.step = self.model.epidemic_run.time
        is_over = self.model.is_over_on_the_lattice
        self.extinction = (self.extinction or extinction_of(self.model)) if is_over else None

    def replayed(self, colour_by: ColourBy) -> "Stage":
        """The same run made again, in other colours; or this one, if its seed does not repeat it.

        That is cheaper than to keep every step in every colouring.
        """
        again = Stage(PageModel(self.model.recipe), self._panels, colour_by)
        last = self.model.epidemic_run.time
        for now in range(last + 1):
            for when, action in self.model.own_history:
                if when == now and isinstance(action, Intervention):
                    again.model.intervene(action)
            again.record(colour_by)
            if now < last:
                again.model.step()
        self.can_replay = again.chart.rows() == self.chart.rows()
        return again if self.can_replay else self

    def turn_to(self, step: float = math.inf) -> None:
        self.step = self.history.at(step).step

    def show(self, lattice_extras: Data, curves_extras: Data) -> None:
        """Send everything, whether or not the browser is behind."""
        lattice, baseline, curves = self._panels
        self.trust_browser()
        with lattice.hold_sync(), baseline.hold_sync(), curves.hold_sync():
            ground = self.grounds[0]
            lattice.scene = as_json(ground and {"ground": ground} | lattice_extras)
            baseline.scene = as_json({"ground": self.grounds[1]} if self.cells[1:] else None)
            scene = self.chart.scene(self.first_steps) | {"scrubs": True}
            curves.scene = as_json(scene | curves_extras)
            self.send_frames()

    def send_frames(self) -> None:
        """Send the step that is turned to, unless the browser is behind."""
        if self.chart.unseen >= _MOST_UNSEEN:
            self._behind_since = self._behind_since or time.monotonic()
            return
        self._behind_since = None
        moment = self.history.at(self.step)
        for side, picture in enumerate(moment.pictures):
            with self._panels[side].hold_sync():
                self._panels[side].frame = picture
                self.point(side, self._pointed[side])
        self._panels.curves.frame = as_json(self.chart.frame(moment.step, moment.facts))

    def take_receipt(self, receipt: object) -> None:
        if self.chart.take_receipt(receipt) or self._behind_since:
            self.send_frames()

    def trust_browser(self) -> None:
        """The browser has answered, so stop waiting for frames that it never got."""
        self.chart.forget_unseen()

    def point(self, side: int, place: object) -> None:
        """Say who is at a place. That is known only at the last step."""
        self._pointed[side] = place
        if side < len(self.cells):
            words = self.cells[side].describe(place)
            if words and self.is_in_the_past:
                words = "Who is in a cell is known only at the last step."
            self._panels[side].remark = words
