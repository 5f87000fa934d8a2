"""One run as a tab shows it: the lattice, the baseline's map and the curves."""

import math
import threading
import time
from bisect import bisect_right
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mesa_sir.analysis.ensembles import ensemble_of
from mesa_sir.errors import InputError
from mesa_sir.methods import METHODS
from mesa_sir.run import Request
from mesa_sir.viz.page.cells import Cells, cells_of
from mesa_sir.viz.page.chart import Chart, Fact, facts_of
from mesa_sir.viz.page.panel import Data, Panel, as_json
from mesa_sir.viz.page.session import PageModel
from mesa_sir.viz.pictures.colours import STATE, ColourBy, name_in, offers

# The band of many runs, which is worked out in the background.

_PEOPLE_IN_ALL = 2_000_000
_FEWEST_RUNS = 5
_MOST_RUNS = 100
_RUNS_FOR_PERCENTILES = 40


class _Cancelled(Exception):
    pass


class Band:
    """The contagious in runs of the model's epidemic with other seeds. `done` is called, from
    another thread, once `data` has them."""

    def __init__(self, model: PageModel, steps: int, done: Callable[[], None]) -> None:
        self.steps = steps
        self._done = done
        self._is_wanted = True
        self._epidemic = model.planned
        self._seed = model.seed
        self._rules = model.recipe.rules
        runs = _PEOPLE_IN_ALL // self._epidemic.population
        self._runs = min(max(runs, _FEWEST_RUNS), _MOST_RUNS)
        self.data: Data = {"label": f"making {self._runs} runs…"}
        threading.Thread(target=self._work, daemon=True).start()

    def cancel(self) -> None:
        self._is_wanted = False

    def _go_on(self, progress: float = 0) -> None:
        if not self._is_wanted:
            raise _Cancelled

    def _work(self) -> None:
        with suppress(_Cancelled):
            try:
                self.data = self._limits()
            except InputError as error:
                self.data = {"label": f"no band: {error}"}
            self._go_on()
            self._done()

    def _limits(self) -> Data:
        request = Request(
            self._epidemic, "lattice", self.steps, self._seed, self._runs, self._rules
        )
        runs = ensemble_of(request, self._go_on)
        has_enough = len(runs) >= _RUNS_FOR_PERCENTILES
        shares = (0.025, 0.975) if has_enough else (0, 1)
        label = f"{'95%' if has_enough else 'all'} of {len(runs)} runs"
        low, high = np.quantile(runs.prevalence, shares, axis=0).round(1).tolist()
        died = f", of which {runs.died_out} died out" if runs.died_out else ""
        return {"label": label + died, "low": low, "high": high}


# What was shown at each step of a run, so that one can go back to it.

MOST_BYTES = 24_000_000
_BESIDES_PICTURES = 2000  # bytes


class Moment(NamedTuple):
    step: int
    pictures: tuple[str, ...]
    """The frames of the lattice and of a baseline with places."""
    facts: dict[str, Fact]

    @property
    def size(self) -> int:
        return sum(map(len, self.pictures)) + _BESIDES_PICTURES


class History:
    """When it is full it keeps every second step, then every fourth, and so on."""

    def __init__(self, most_bytes: int = MOST_BYTES) -> None:
        self._moments: list[Moment] = []
        self._most_bytes = most_bytes
        self._bytes = 0
        self._stride = 1

    def add(self, moment: Moment) -> None:
        """The latest is always kept, and takes the place of an earlier one of its step."""
        last = self._moments[-1] if self._moments else None
        if last and (last.step == moment.step or last.step % self._stride):
            self._bytes -= self._moments.pop().size
        if self._bytes + moment.size > self._most_bytes and len(self._moments) > 1:
            self._stride *= 2
            self._moments = [each for each in self._moments if each.step % self._stride == 0]
            self._bytes = sum(each.size for each in self._moments)
        self._moments.append(moment)
        self._bytes += moment.size

    def at(self, step: float) -> Moment:
        """That step, or the last one before it that was kept."""
        later = bisect_right(self._moments, step, key=lambda moment: moment.step)
        return self._moments[max(later - 1, 0)]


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
        self.cells = [cells_of(model, density=has_places)]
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
            ground = self._grounds[0]
            lattice.scene = as_json(ground and {"ground": ground} | lattice_extras)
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
