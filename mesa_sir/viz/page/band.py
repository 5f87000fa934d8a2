"""The band of many runs, which is worked out in the background."""

import threading
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from mesa_sir.analysis.ensembles import run_many
from mesa_sir.errors import InputError
from mesa_sir.viz.page.panel import Data
from mesa_sir.viz.page.session import PageModel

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
        runs = run_many(
            self._epidemic, "lattice", self._runs, self.steps, self._seed, self._rules, self._go_on
        )
        has_enough = len(runs) >= _RUNS_FOR_PERCENTILES
        shares = (0.025, 0.975) if has_enough else (0, 1)
        label = f"{'95%' if has_enough else 'all'} of {len(runs)} runs"
        low, high = np.quantile(runs.prevalence, shares, axis=0).round(1).tolist()
        died = f", of which {runs.died_out} died out" if runs.died_out else ""
        return {"label": label + died, "low": low, "high": high}
