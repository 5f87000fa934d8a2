"""One browser tab: what it has chosen, its run, and its answer to all that the user does."""

import base64
import gc
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Protocol

from numba.core import event

from mesa_sir.epidemic.intervention_base import Intervention
from mesa_sir.epidemic.interventions import SetInfectionProbability, Vaccinate
from mesa_sir.errors import InputError, brief, unknown
from mesa_sir.io.text import naming
from mesa_sir.support.settings import Count, checked
from mesa_sir.viz.page import controls, pointer_tools
from mesa_sir.viz.page.choices import Choices
from mesa_sir.viz.page.panel import Panel, as_json
from mesa_sir.viz.page.presets import Preset
from mesa_sir.viz.page.session import MOST_MEASURES, Keywords, PageModel, Recipe, for_a_visitor
from mesa_sir.viz.page.stage import Band, Panels, Stage
from mesa_sir.viz.pictures.colours import ColourBy

# Telling a page that waits for Numba why it waits.


class _Watch(event.Listener):
    """Numba compiles under one lock, so one tab's compilation holds up the others too."""

    def __init__(self) -> None:
        self.depth = 0
        self.waiting: list[Callable[[], None]] = []

    def on_start(self, compilation: event.Event) -> None:
        self.depth += 1
        for tell in list(self.waiting):
            tell()

    def on_end(self, compilation: event.Event) -> None:
        self.depth -= 1


_WATCH = _Watch()
event.register("numba:compile", _WATCH)


@contextmanager
def on_compiling(tell: Callable[[], None]) -> Iterator[None]:
    """Call `tell`, perhaps often and from any thread, if a kernel is compiled during the block."""
    _WATCH.waiting.append(tell)
    try:
        if _WATCH.depth:
            tell()
        yield
    finally:
        _WATCH.waiting.remove(tell)


# What Mesa's play, step and reset act on.


class Playable(Protocol):
    @property
    def pace(self) -> int:
        """The steps in a second that play aims at."""

    @property
    def is_playing(self) -> bool:
        """Whether this step is one of play, and not of the button Step."""

    def step(self, player: "Player") -> None: ...

    def reset(self, player: "Player") -> None: ...


class Player:
    """Stands for the model in Mesa's `ModelController`, and can stop its loop for good.

    Mesa's loop runs until `running` is false, and its buttons then stay dead. So a tab stops play
    by retiring its player, and shows new buttons over a new one. A click that is on its way is
    then lost, so this is done only to a player that `has_played`.
    """

    def __init__(self, tab: Playable, resets: bool = False) -> None:
        self._tab = tab
        self.running = True
        self.has_played = False
        if resets:  # Mesa's Reset makes a new object of this class
            tab.reset(self)

    def step(self) -> None:
        began = time.monotonic()
        is_playing = self._tab.is_playing
        self.has_played |= is_playing
        self._tab.step(self)
        # Mesa would wait before each step, and so make one more after Pause.
        if self.running and is_playing:
            time.sleep(max(began + 1 / self._tab.pace - time.monotonic(), 0))


PATIENCE = 30.0
"""The seconds for which play waits for a browser that takes no more frames, before it stops."""
_LARGE = 500_000  # slots
_COMPILING = "Compiling kernels. This happens once, and takes up to 20 seconds…"
_BARS = ("heading", "messages", "tools", "actions", "settings")


def _free_soon() -> None:
    """A Mesa model refers to itself, so its arrays would stay until Python's rare full collection.

    The delay lets the caller and Solara drop their own references first.
    """
    timer = threading.Timer(2, gc.collect)
    timer.daemon = True
    timer.start()


class Tab:
    """Play steps in one thread while clicks arrive in another, hence the lock.

    `query` is the address's, or None where the address is not the page's own, as in a notebook.
    `rerender` is called when Solara's part has changed: Mesa's buttons, or what is explained.
    """

    def __init__(
        self,
        presets: Mapping[str, Preset],
        code: Keywords,
        colour_by: ColourBy,
        query: str | None,
        rerender: Callable[[], None],
    ) -> None:
        self.choices = Choices.first_of(presets)
        self._code = code
        self._query = query
        self.view = controls.View(colour_by, self.choices.preset.pace)
        self.bars = {name: Panel("controls.vue", partial(self._hear, name)) for name in _BARS}
        self.panels = Panels(
            Panel("lattice.vue", partial(self._hear_stage, 0)),
            Panel("lattice.vue", partial(self._hear_stage, 1)),
            Panel("curves.vue", partial(self._hear_stage, 2)),
        )
        self.keeper = Panel("keeper.vue", partial(self._hear, "keeper"))
        self.player = Player(self)
        self._rerender = rerender
        self.stops = 0
        """How often the tab has stopped play. Each time, Mesa's buttons are made anew."""
        self._listening_thread: int | None = None
        self.stage: Stage | None = None
        self._ghost: list[float] = []
        self._band: Band | None = None
        self._lock = threading.RLock()
        self._is_closed = False
        self.bars["messages"].scene = as_json(controls.messages("", "", "Starting…"))

    @property
    def pace(self) -> int:
        return self.view.pace

    @property
    def is_playing(self) -> bool:
        """Whether the caller is Mesa's loop. Clicks, such as Step, arrive in another thread."""
        return threading.get_ident() != self._listening_thread

    @property
    def _stage(self) -> Stage:
        return self.stage or self._open()

    def close(self) -> None:
        """It takes no lock, since Solara holds locks of its own here."""
        self._is_closed = True
        self.player.running = False
        self.stage = None
        self._drop_band()
        for panel in (*self.bars.values(), *self.panels, self.keeper):
            panel.close()
        _free_soon()

    def _solaras_part(self) -> tuple[object, ...]:
        actions = len(self.stage.model.own_history) if self.stage else 0
        return self.stops, self.view.is_explaining, self.stage, actions

    @contextmanager
    def _working(self) -> Iterator[None]:
        """Around all that the tab does: one thing at a time, with any refusal shown."""
        with self._lock:
            before = self._solaras_part()
            try:
                with on_compiling(partial(self._show_messages, _COMPILING)):
                    yield
            except InputError as error:
                self.view.problem = f"{error}."
            self._show_messages()
            has_changed = self._solaras_part() != before
        if has_changed and not self._is_closed:
            self._rerender()

    # Mesa's buttons

    def step(self, player: Player) -> None:
        with self._working():
            if player is not self.player or self._is_closed:
                return
            stage = self._stage
            model = self._stage.model
            if stage.waited and self.is_playing:
                if stage.waited > PATIENCE:
                    self._stop_play("Play has stopped, because the browser did not answer.")
                    self._show()
                return
            was_over = model.epidemic_run.time > 0 and model.is_over()
            try:
                model.step()
            except InputError:  # a scheme that has turned unstable
                self._stop_play()
                raise
            self.view.said = ""
            stage.record(self.view.colour_by)
            now = model.epidemic_run.time
            is_over = model.is_over()
            if is_over and was_over:
                remedy = "Press" if model.epidemic.network else "Infect somebody, or press"
                self._stop_play(f"The epidemic is over. {remedy} Reset.")
            elif is_over:
                self._stop_play(model.ending())
            if is_over or (self._band and now > self._band.steps):
                self._show()
            else:
                self._show_step(stage)

    def reset(self, player: Player) -> None:
        with self._working():
            self.player = player
            self.view.said = ""
            self._begin(self._stage.model.recipe, keeps_ghost=True)
            self._show()

    def _stop_play(self, said: str = "") -> None:
        self.view.said = said
        if self.player.has_played:
            self.player.running = False
            self.player = Player(self)
            self.stops += 1

    # New settings

    def _open(self) -> Stage:
        """Start as the address says. By now the page is up, and can say why it takes long."""
        start = self.choices
        problem = ""
        try:
            asked, unknown_names = start.with_address(self._query or "")
            self._adopt(asked)
            if unknown_names:
                problem = f"The address has {brief(unknown_names[0])}, which is no setting."
        except InputError as error:
            problem = f"The address is left out: {error}."
            self._adopt(start)
        self.view.problem = problem
        self._show()
        return self._stage

    def _adopt(self, choices: Choices) -> None:
        """Start a run, or refuse and leave all as it is."""
        is_same_case = self.stage is not None and choices.preset is self.choices.preset
        self._begin(Recipe(choices.scenario(), self._code), keeps_ghost=is_same_case)
        self.choices = choices
        self.view.problem = ""
        if self._stage.model.epidemic.network:
            self.view.tool = "look"
        self._stop_play()
        if not is_same_case:
            self.view.pace = choices.preset.pace
        if self._query is not None:
            address = choices.address()
            self.keeper.scene = as_json(address or "")
            if address is None:
                self.view.said = "This scenario is too large for the address, so a reload loses it."

    def _begin(self, recipe: Recipe, keeps_ghost: bool) -> None:
        stage = Stage(PageModel(recipe), self.panels, self.view.colour_by)
        if not keeps_ghost:
            self._ghost = []
        elif self.stage and self.stage.model.epidemic_run.time:
            self._ghost = self.stage.trace()
        if self.stage and self.stage.model.epidemic.grid.slots > _LARGE:
            _free_soon()
        self.stage = stage
        self._drop_band()

    def _change(self, name: str, value: object) -> None:
        running = self._stage.model.settings.epidemic
        text = str(value)
        if name.startswith("behave."):
            kind = name.removeprefix("behave.")
            others = [each for each in self.choices.form.behaviours if each != kind]
            text = ",".join([*others, kind] if value else others)
            name = "behaviours"
        self.choices = self.choices.with_setting(name, text, running)
        try:
            self._adopt(self.choices)
        except InputError as error:
            raise InputError(f"{error}. The last good settings are still in use") from None
        contacts = self._stage.model.epidemic.contacts
        if name == "lattice" and contacts != running.contacts:
            self.view.said = f"To keep the cells as full as before, contacts are {contacts:g}."

    def _upload(self, file: object) -> None:
        name, content = checked("file", file, tuple[str, str])
        with naming(name[:80]), for_a_visitor():
            self._adopt(self.choices.with_file(base64.b64decode(content)))

    # Acting on the run

    def _act(self, intervention: Intervention, words: str) -> None:
        stage = self._stage
        model = self._stage.model
        if stage.is_in_the_past:
            stage.turn_to()
            remedy = "press Reset" if model.is_over() else "try again"
            raise InputError(f"the past cannot be changed; this is the last step, so {remedy}")
        if len(model.own_history) >= MOST_MEASURES:
            raise InputError(f"a run on the page takes {MOST_MEASURES} actions; press Reset")
        model.intervene(intervention)
        stage.record(self.view.colour_by)
        self._drop_band()
        self.view.problem = ""
        self.view.said = f"{words} from step {model.epidemic_run.time + 1}."

    def _download(self, name: str, text: str) -> None:
        self.bars["actions"].send({"method": "save", "args": [name, text]})

    def _press(self, name: str, value: object) -> None:
        """Any control that is not a setting."""
        stage = self._stage
        model = self._stage.model
        if name == "preset":
            self._adopt(self.choices.with_preset(str(value)))
        elif name == "upload":
            self._upload(value)
        elif name == "probability":
            intervention = SetInfectionProbability(value)
            self._act(intervention, f"The infection probability is {intervention.value:g}")
        elif name == "vaccinate":
            self._act(
                Vaccinate(controls.SHARE),
                f"{controls.SHARE:.0%} of the susceptibles are vaccinated",
            )
        elif name == "data":
            self._download("epidemic.csv", model.csv())
        elif name == "scenario":
            self._download("scenario.toml", model.replay().to_toml())
        elif name != "ready":
            self.view.set(name, value)
            if name == "colour":
                stage.record(self.view.colour_by)

    # The browser

    def _hear(self, bar: str, name: str, value: object) -> None:
        self._listening_thread = threading.get_ident()
        with self._working():
            try:
                if bar == "settings":
                    self._change(name, value)
                else:
                    self._press(name, value)
            finally:
                self._show()

    def _hear_stage(self, side: int, name: str, value: object) -> None:
        self._listening_thread = threading.get_ident()
        with self._working():
            stage = self._stage
            if name == "receipt":
                stage.take_receipt(value)
            elif name == "point":
                stage.point(side, value)
            elif name == "hold":
                self._stop_play()
            elif name == "scrub":
                stage.turn_to(checked("step", value, Count))
                self._show_step(stage)
            elif name in pointer_tools.TOOLS:
                try:
                    intervention, words = pointer_tools.measure_for(name, value, stage.cells[0])
                    self._act(intervention, words)
                finally:
                    self._show()
            else:
                raise unknown("action", name, pointer_tools.TOOLS)

    def _drop_band(self) -> None:
        if band := self._band:
            band.cancel()
        self._band = None

    def _show_band(self) -> None:
        with self._working():
            self._show()

    def _show_messages(self, instead: str = "") -> None:
        watch = self.choices.preset.watch if self.choices.form == self.choices.loaded else ""
        said = instead or self.view.said
        self.bars["messages"].scene = as_json(controls.messages(watch, self.view.problem, said))

    def _show_step(self, stage: Stage) -> None:
        """Only what differs from step to step."""
        stage.send_frames()
        self.bars["actions"].scene = as_json(controls.actions(stage, self.view))

    def _show(self) -> None:
        """Bring every part up to date. Only what has changed is sent."""
        if not (stage := self.stage):
            return
        view = self.view
        now = stage.model.epidemic_run.time
        if not view.has_band or (self._band and now > self._band.steps):
            self._drop_band()
        if view.has_band and not self._band:
            self._band = Band(stage.model, max(stage.first_steps, 2 * now), self._show_band)
        ghost = self._ghost if view.has_ghost else []
        band = self._band.data if self._band else None
        stage.show(
            {"tool": view.tool, "hint": pointer_tools.HINTS[view.tool]},
            {"ghost": ghost, "band": band, "zoomed": view.is_zoomed},
        )
        lists = {
            "heading": controls.heading(self.choices, view),
            "tools": controls.tools(view, has_places=not stage.model.epidemic.network),
            "actions": controls.actions(stage, view),
            "settings": controls.settings(self.choices, stage.model.settings.epidemic),
        }
        for name, sections in lists.items():
            self.bars[name].scene = as_json(sections)
