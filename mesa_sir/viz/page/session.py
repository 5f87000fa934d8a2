"""One browser tab's settings and model. Nothing here is shared between tabs."""

import threading
from _thread import LockType
from dataclasses import replace
from typing import Any

from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.interventions import Intervention
from mesa_sir.epidemic.settings import Length, several
from mesa_sir.errors import InputError
from mesa_sir.files.results import to_csv
from mesa_sir.files.scenario import Scenario
from mesa_sir.models.comparison import ComparisonModel
from mesa_sir.models.methods import METHODS

MOST_SLOTS = 30_000_000


class Recipe:
    """The last good settings. Mesa's Reset passes on the same object, whatever it then holds."""

    def __init__(
        self, scenario: Scenario, code: dict[str, Any], render_lock: LockType | None = None
    ) -> None:
        self.scenario, self.code = scenario, code
        self.render_lock = render_lock or threading.Lock()
        """The lock that is held while the tab is being rendered."""

    @property
    def options(self) -> dict[str, Any]:
        """The scenario's keywords for the models, together with the user's own code."""
        mine, theirs = self.scenario.options, self.code
        behaviours = *several(mine.get("behaviours")), *several(theirs.get("behaviours"))
        return mine | theirs | {"behaviours": behaviours}


class PageModel(ComparisonModel):
    """Play steps the model in one thread while buttons act on it in another, hence the lock."""

    _shows_notes = True

    def __init__(self, recipe: Recipe, **kwargs: Any) -> None:
        self.settings, self.code = recipe.scenario, recipe.code
        epidemic, method = self.settings.epidemic, self.settings.method
        if not METHODS[method].individuals:
            raise InputError(f"method={method!r}: the page shows individuals; make it `against`")
        epidemic = epidemic.as_automaton() if method == "stochastic-ca" else epidemic
        if epidemic.grid.slots > MOST_SLOTS:
            raise InputError(
                f"a lattice of {epidemic.grid} cells is too large for the page; "
                "use fewer people or more contacts, or mesa-sir run"
            )
        self.problem = ""
        self._lock, self._render_lock = threading.RLock(), recipe.render_lock
        against, seed = self.settings.against or "ode", self.settings.seed
        super().__init__(epidemic, against=against, rng=seed, **recipe.options)

    def step(self) -> None:
        # A render that a control began would never end if play kept outdating it.
        if self._render_lock.acquire(timeout=5):
            self._render_lock.release()
        with self._lock:
            try:
                super().step()
            except InputError as error:  # a scheme that has turned unstable
                self.problem, self.running = str(error), False
            if self.has_ended:
                self.running = False

    @property
    def has_ended(self) -> bool:
        """Whether a scenario that runs until the end has reached it."""
        return self.settings.steps == "end" and self.epidemic_run.time > 0 and self.is_over()

    @property
    def steps_to_explain(self) -> Length:
        """The scenario's steps, but a fixed number in place of an end that may never come."""
        endless = self.settings.steps == "end" and self.epidemic.table.can_return
        return Scenario.steps if endless else self.settings.steps

    def intervene(self, intervention: Intervention) -> None:
        with self._lock:
            super().intervene(intervention)

    @property
    def planned(self) -> Epidemic:
        """The epidemic with what was done on the page, and without what behaviours did."""
        return self.epidemic.replace(interventions=self.baseline.epidemic.interventions)

    def csv(self) -> str:
        with self._lock:
            return to_csv(self.datacollector.get_model_vars_dataframe().rename_axis("Step"))

    def replay(self) -> Scenario:
        """The scenario that repeats this run, with whatever was done to it on the way."""
        with self._lock:
            steps = self.epidemic_run.time or self.settings.steps
            run: dict[str, Any] = {"steps": steps, "seed": self.seed, "runs": None, "sweep": {}}
            return replace(self.settings, epidemic=self.epidemic, against=self.against, **run)
