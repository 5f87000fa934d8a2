"""The curves and the facts of a model, as the data from which browser/curves.vue draws them."""

import itertools
import math

from mesa_sir.epidemic.settings import Count, checked
from mesa_sir.models.base import EpidemicModel
from mesa_sir.models.comparison import ComparisonModel
from mesa_sir.models.methods import METHODS
from mesa_sir.viz.figures.spells import spells_in
from mesa_sir.viz.page.facts import Fact, basic_number, facts_of
from mesa_sir.viz.page.panel import Data
from mesa_sir.viz.page.wording import DISTANCE, baseline_of
from mesa_sir.viz.style import colours_of

_NUMBERS = itertools.count()
_MOST_GROUPS = 4
"""More groups than this get no lines beneath the curves."""


class Chart:
    """The browser keeps the rows. It says how many it has, and a frame brings only the rest."""

    def __init__(self, model: EpidemicModel) -> None:
        self.model = model
        self._number = next(_NUMBERS)
        self._sent = 0
        self._seen = 0
        self._rows_there = 0
        self._lanes: Data = {}
        self._firings_in_lanes: list[object] = []
        self._series: list[Data] = []
        self._columns: list[list[float]] = []
        epidemic = model.epidemic
        colours: dict[str, str | None] = {**colours_of([state.column for state in epidemic.states])}
        colours.setdefault(epidemic.table.prevalence, None)
        sides = [model, model.baseline] if isinstance(model, ComparisonModel) else [model]
        for side in sides:
            for name, colour in colours.items():
                if column := side.datacollector.model_vars.get(name):
                    look = {"name": name, "colour": colour, "dashed": side is not model}
                    self._series.append(look | {"leads": name == epidemic.table.prevalence})
                    self._columns.append(column)

    def scene(self, steps: int = 50) -> Data:
        """What stays the same through a run. The time axis starts with room for `steps`."""
        model = self.model
        epidemic = self.model.epidemic
        r0 = basic_number(self.model)
        scene = {"series": self._series, "steps": steps, "people": epidemic.population}
        if 1 < r0 < math.inf and not epidemic.groups and len(epidemic.table.susceptible) == 1:
            scene["threshold"] = epidemic.population / r0
        if isinstance(model, ComparisonModel):
            meaning = baseline_of(model.against).meaning
            scene["baseline"] = f"Dashed is the {METHODS[model.against].label}: {meaning}."
            scene["distance"] = DISTANCE
        return scene

    def frame(self, step: int | None = None, facts: dict[str, Fact] | None = None) -> Data:
        """The new rows, and the facts of the present or of an earlier `step`."""
        self._sent += 1
        rows = zip(*(column[self._rows_there :] for column in self._columns), strict=False)
        step = self.model.epidemic_run.time if step is None else step
        return {
            "run": self._number,
            "serial": self._sent,
            "first": self._rows_there,
            "rows": [[round(value, 2) for value in row] for row in rows],
            "step": step,
            "groups": self._groups_at(step),
            "facts": facts or facts_of(self.model),
            "spells": self._spells_now(),
        }

    def take_receipt(self, receipt: object) -> bool:
        """Note what the browser has. Says whether it has lost rows, as a new view of them has."""
        run, serial, rows = checked("receipt", receipt, tuple[Count, Count, Count])
        if run != self._number:
            return False
        has_lost = rows < self._rows_there
        self._seen = max(self._seen, serial)
        self._rows_there = rows
        return has_lost

    @property
    def unseen(self) -> int:
        """The frames for which no receipt has come."""
        return self._sent - self._seen

    def forget_unseen(self) -> None:
        self._seen = self._sent

    def _groups_at(self, step: int) -> list[str]:
        """A line for each of a few groups, with its people in each state."""
        epidemic = self.model.epidemic
        rows = self.model.datacollector.model_vars
        groups = epidemic.table.groups if len(epidemic.table.groups) <= _MOST_GROUPS else ()
        back = self.model.epidemic_run.time - step
        lines = []
        for group in groups:
            columns = {each.column: rows.get(f"{each.column}_{group}") for each in epidemic.states}
            counts = [f"{row[-1 - back]:,.0f} {name}" for name, row in columns.items() if row]
            lines.append(f"{group}: {', '.join(counts)}")
        return lines

    def _spells_now(self) -> Data:
        """Each kind of measure's starts and ends. None is the end of one that is still on."""
        schedule = self.model.epidemic_run.schedule
        firings: list[object] = [firing.ended for _, firing in schedule.firings]
        if firings != self._firings_in_lanes:
            spells = spells_in(self.model.intervention_log, schedule.interventions)
            self._lanes = {
                kind: [[start, end if end < math.inf else None] for start, end in own]
                for kind, own in spells.items()
            }
            self._firings_in_lanes = firings
        return self._lanes
