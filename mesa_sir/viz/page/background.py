"""Work that a tab does in the background, and the band of many runs."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import numpy as np

from mesa_sir.analysis.ensembles import ensemble_of
from mesa_sir.support.display import Advance
from mesa_sir.viz.page.panel import Data
from mesa_sir.viz.page.session import PageModel

_REPORTS_EVERY = 0.25  # seconds


class _Cancelled(Exception):
    pass


class Job:
    """Runs `_work` in a thread, and calls `report` from there whenever it has progress or a
    result."""

    def __init__(self, report: Callable[[], None]) -> None:
        self.is_finished = False
        self.error = ""
        self.progress: Data = {"label": "Starting…"}
        """A `label`, and the `share` that is done if that is known."""
        self._report = report
        self._is_wanted = True
        threading.Thread(target=self._run, name=type(self).__name__, daemon=True).start()

    def cancel(self) -> None:
        """The thread ends at its next step or run."""
        self._is_wanted = False

    def _work(self) -> None:
        raise NotImplementedError

    def _run(self) -> None:
        with suppress(_Cancelled):
            try:
                self._work()
            except _Cancelled:
                raise
            except Exception as error:  # a user's own code can raise anything
                self.error = str(error) or type(error).__name__
            self._stop_if_cancelled()
            self.is_finished = True
            self._report()

    def _stop_if_cancelled(self, steps: float = 0) -> None:
        if not self._is_wanted:
            raise _Cancelled

    @contextmanager
    def _reporting(self, description: str, total: float) -> Iterator[Advance]:
        """The job's `Progress`, which counts steps."""
        done = 0.0
        due = 0.0

        def advance(steps: float) -> None:
            nonlocal done, due
            self._stop_if_cancelled()
            done += steps
            if time.monotonic() < due:
                return
            self.progress = {"label": f"{description}: {done:,.0f} steps so far"}
            if done < total:
                self.progress = {"label": description, "share": done / total}
            self._report()
            due = time.monotonic() + _REPORTS_EVERY

        advance(0)
        yield advance


_PEOPLE_IN_ALL = 2_000_000
_FEWEST_RUNS = 5
_MOST_RUNS = 100
_RUNS_FOR_PERCENTILES = 40


class Band(Job):
    """The contagious in runs of the model's epidemic with other seeds."""

    def __init__(self, model: PageModel, steps: int, report: Callable[[], None]) -> None:
        self.steps = steps
        runs = min(max(_PEOPLE_IN_ALL // model.epidemic.population, _FEWEST_RUNS), _MOST_RUNS)
        self._request = model.request(steps, runs)
        self._data: Data = {"label": f"making {runs} runs…"}
        super().__init__(report)

    @property
    def data(self) -> Data:
        return {"label": f"no band: {self.error}"} if self.error else self._data

    def _work(self) -> None:
        runs = ensemble_of(self._request, self._stop_if_cancelled)
        has_enough = len(runs) >= _RUNS_FOR_PERCENTILES
        shares = (0.025, 0.975) if has_enough else (0, 1)
        label = f"{'95%' if has_enough else 'all'} of {len(runs)} runs"
        low, high = np.quantile(runs.prevalence, shares, axis=0).round(1).tolist()
        died = f", of which {runs.died_out} died out" if runs.died_out else ""
        self._data = {"label": label + died, "low": low, "high": high}
