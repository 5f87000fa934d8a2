"""One browser tab: what it has chosen, its run, and its answer to all that the user does."""

import base64
import gc
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from mesa_sir.epidemic.intervention_base import Intervention
from mesa_sir.epidemic.interventions import SetInfectionProbability
from mesa_sir.errors import InputError, unknown
from mesa_sir.io.text import naming
from mesa_sir.notes import individual_rules
from mesa_sir.support.settings import Count, checked
from mesa_sir.viz.page import controls, pointer_tools
from mesa_sir.viz.page.background import Band
from mesa_sir.viz.page.choices import Choices
from mesa_sir.viz.page.explaining import Explaining, about_this_run
from mesa_sir.viz.page.panel import Data, Panel, as_json
from mesa_sir.viz.page.player import Player, on_compiling
from mesa_sir.viz.page.session import MOST_INTERVENTIONS, Keywords, PageModel, Recipe, for_a_visitor
from mesa_sir.viz.page.settings import marked, refusal_of, settings_of
from mesa_sir.viz.page.stage import Panels, Stage
from mesa_sir.viz.pictures.colours import ColourBy

PATIENCE = 30.0
"""The seconds for which play waits for a browser that takes no more frames, before it stops."""
_LARGE = 500_000  # slots
_COMPILING = "Compiling the simulation. This happens once, and takes up to 20 seconds…"
_MOST_LEFT_OUT = 3
"""How many of an address's bad values are named."""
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
    `rerender` is called when Solara's part has changed: Mesa's buttons, the layout or the title.
    """

    def __init__(
        self,
        start: Choices,
        code: Keywords,
        colour_by: ColourBy,
        query: str | None,
        rerender: Callable[[], None],
    ) -> None:
        self.choices = start
        """The choices as the controls show them, which may be invalid."""
        self._in_use = start
        """The last choices that worked."""
        self._refused_boxes: set[str] = set()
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
        self.why = Panel("why.vue", partial(self._hear, "why"))
        self.player = Player(self)
        self._rerender = rerender
        self.stops = 0
        """How often the tab has stopped play. Each time, Mesa's buttons are made anew."""
        self._listening_thread: int | None = None
        self.stage: Stage | None = None
        self._ghost: list[float] = []
        self._band: Band | None = None
        self._explaining: Explaining | None = None
        self._lock = threading.RLock()
        self._is_closed = False
        self._show_messages("Starting…")

    @property
    def pace(self) -> int:
        return self.view.pace

    @property
    def is_playing(self) -> bool:
        """Whether the caller is Mesa's loop. Clicks, such as Step, arrive in another thread."""
        return threading.get_ident() != self._listening_thread

    @property
    def has_network(self) -> bool:
        return bool(self.stage and self.stage.model.epidemic.network)

    @property
    def _stage(self) -> Stage:
        return self.stage or self._open()

    def close(self) -> None:
        """It takes no lock, since Solara holds locks of its own here."""
        self._is_closed = True
        self.player.running = False
        self.stage = None
        self._drop_band()
        self._drop_explanation()
        for panel in (*self.bars.values(), *self.panels, self.why, self.keeper):
            panel.close()
        _free_soon()

    def _solaras_part(self) -> tuple[object, ...]:
        maps = self.stage and len(self.stage.cells)
        return self.stops, self.view.is_explaining, maps, self.has_network

    @contextmanager
    def _working(self) -> Iterator[None]:
        """Wraps each of the tab's actions: it takes the lock, and shows any refusal."""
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
            self.view.problem = pointer_tools.on_the_unreached(model) or self.view.problem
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
            self.view.said = self.view.problem = ""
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
        left_out = self.choices.open_address(self._query or "", self._adopt)
        named = (f"Left out of the address: {each}." for each in left_out[:_MOST_LEFT_OUT])
        more = len(left_out) - _MOST_LEFT_OUT
        self.view.problem = " ".join(named) + f" So are {more} more." * (more > 0)
        self._show()
        return self._stage

    def _adopt(self, choices: Choices) -> None:
        """Start a run, or refuse and leave all as it is."""
        choices = choices.seeded()
        is_same_case = self.stage is not None and choices.preset is self.choices.preset
        self._begin(choices.recipe(self._code), keeps_ghost=is_same_case)
        self.choices = self._in_use = choices
        self.view.problem = self.view.refusal = ""
        self._refused_boxes = set()
        if self.has_network:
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
        elif self.stage and self.stage.replaces(self._ghost):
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
        elif name == "formula":  # it holds while the dial is where it was loaded
            name = "infection_probability"
            text = self.choices.loaded.as_text()[name]
        self.choices = self.choices.with_setting(name, text, running)
        try:
            self._adopt(self.choices)
        except InputError as error:
            boxes = (settings_of(each, running) for each in (self.choices, self._in_use))
            self.view.refusal, self._refused_boxes = refusal_of(error, *boxes)
            self.view.problem = ""
            return
        contacts = self._stage.model.epidemic.contacts
        if name == "lattice" and contacts != running.contacts:
            self.view.said = f"To keep the cells as full as before, contacts are {contacts:g}."

    def _upload(self, file: object) -> None:
        name, content = checked("file", file, tuple[str, str])
        with naming(name[:80]), for_a_visitor():
            self._adopt(self._in_use.with_file(base64.b64decode(content)))

    # Acting on the run

    def _act(self, intervention: Intervention, words: str) -> None:
        stage = self._stage
        model = self._stage.model
        if stage.is_in_the_past:
            stage.turn_to()
            remedy = "press Reset" if model.is_over() else "try again"
            raise InputError(f"the past cannot be changed; the last step is shown now, so {remedy}")
        if len(model.own_history) >= MOST_INTERVENTIONS:
            raise InputError(f"a run on the page takes {MOST_INTERVENTIONS} actions; press Reset")
        model.intervene(intervention)
        stage.record(self.view.colour_by)
        self._drop_band()
        self.view.problem = ""
        self.view.said = f"{words} from step {model.epidemic_run.time + 1}."

    def _recolour(self) -> None:
        """Bring the earlier steps into the chosen colours."""
        stage = self._stage
        colour_by = self.view.colour_by
        if stage.can_replay and any(each.colour_by != colour_by for each in stage.history):
            self._show_messages("Colouring the earlier steps…")
            self.stage = stage.replayed(colour_by)
            self._show()

    def _turn_to(self, step: int) -> None:
        if step < self._stage.model.epidemic_run.time:
            self._recolour()
        self._stage.turn_to(step)

    def _movie(self) -> str:
        self._recolour()
        model = self._stage.model
        title = self._in_use.preset.problem
        extras = self._beside_the_curves()
        return self._stage.as_html(title, [model.caption()], self.view.pace, extras)

    def _download(self, name: str, text: str) -> None:
        self.bars["actions"].send({"method": "save", "args": [name, text]})

    def _press(self, name: str, value: object) -> None:
        """Any control that is not a setting."""
        stage = self._stage
        model = self._stage.model
        if name == "preset":
            self._adopt(self._in_use.with_preset(str(value)))
        elif name == "upload":
            self._upload(value)
        elif name == "probability":
            intervention = SetInfectionProbability(value)
            self._act(intervention, f"The infection probability is {intervention.value:g}")
        elif name == "vaccinate":
            self._act(*pointer_tools.share_vaccinated(model, controls.SHARE))
        elif name == "reseed":
            self._change("seed", model.seed + 1)
        elif name == "data":
            self._download("epidemic.csv", model.csv())
        elif name == "scenario":
            self._download("scenario.toml", model.replay().to_toml())
            self.view.said = f"The scenario ends at step {model.epidemic_run.time}, as the data do."
        elif name == "movie":
            self._download("run.html", self._movie())
        elif name != "ready":
            self.view.set(name, value)
            if name == "colour":
                shown = stage.step
                stage.record(self.view.colour_by)
                self._turn_to(shown)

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
                self._turn_to(checked("step", value, Count))
                self._show_step(self._stage)
            elif name in pointer_tools.TOOLS:
                try:
                    self._act(*pointer_tools.intervention_of(name, value, stage.cells[0]))
                finally:
                    self._show()
            else:
                raise unknown("action", name, pointer_tools.TOOLS)

    def _drop_band(self) -> None:
        if band := self._band:
            band.cancel()
        self._band = None

    def _drop_explanation(self) -> None:
        if explaining := self._explaining:
            explaining.cancel()
        self._explaining = None

    def _show_band(self) -> None:
        with self._working():
            self._show()

    def _show_progress(self) -> None:
        with self._lock:
            self._show_explanation()

    def _show_explanation(self) -> None:
        """Update the second tab. On leaving it, keep a finished explanation and cancel any
        other."""
        if not (stage := self.stage):  # the tab may have closed while this one was begun
            self._drop_explanation()
            return
        is_wanted = self.view.is_explaining
        old = self._explaining
        if old and not (old.is_about(stage.model) if is_wanted else old.is_finished):
            self._drop_explanation()
        if not is_wanted:
            return
        job = self._explaining = self._explaining or Explaining(stage.model, self._show_progress)
        progress = None if job.is_finished else job.progress
        news = {"run": about_this_run(stage, job), "progress": progress, "error": job.error}
        with self.why.hold_sync():
            self.why.scene = as_json(job.answer)
            self.why.frame = as_json(news)

    def _show_messages(self, instead: str = "") -> None:
        extinction = self.stage.extinction if self.stage else None
        caption = self.choices.caption if self.stage else ""
        if caption and self.stage and individual_rules(self.stage.model.recipe.code, "ode"):
            caption += " This page adds rules of its own, so the run may differ."
        messages = controls.messages(caption, self.view, instead or self.view.said, extinction)
        self.bars["messages"].scene = as_json(messages)

    def _show_step(self, stage: Stage) -> None:
        """Send only what differs from step to step."""
        stage.send_frames()
        self.bars["actions"].scene = as_json(controls.actions(stage, self.view))
        self._show_explanation()

    def _beside_the_curves(self) -> Data:
        ghost = self._ghost if self.view.has_ghost else []
        band = self._band.data if self._band else None
        return {"ghost": ghost, "band": band, "zoomed": self.view.is_zoomed}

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
        tool = {"tool": view.tool, "hint": pointer_tools.HINTS[view.tool]}
        stage.show(tool, self._beside_the_curves())
        self._show_explanation()
        settings = settings_of(self.choices, stage.model.settings.epidemic)
        lists = {
            "heading": controls.heading(self.choices, view),
            "tools": controls.tools(view, has_places=not self.has_network),
            "actions": controls.actions(stage, view),
            "settings": marked(settings, self._refused_boxes),
        }
        for name, sections in lists.items():
            self.bars[name].scene = as_json(sections)
