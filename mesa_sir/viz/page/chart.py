"""The curves and the facts of a model, as the data from which browser/curves.vue draws them."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from mesa_sir.comparison_model import ComparisonModel
from mesa_sir.epidemic.course import probability_in_force
from mesa_sir.framework.base import EpidemicModel
from mesa_sir.methods import METHODS
from mesa_sir.model import SIRModel
from mesa_sir.notes import left_out_of_r
from mesa_sir.outcomes import MINOR_SHARE, columns_of, died_out, effective_numbers, outcomes_of
from mesa_sir.support.settings import Count, checked
from mesa_sir.viz.figures.annotations import spells_in
from mesa_sir.viz.page.panel import Data
from mesa_sir.viz.page.presets import DISTANCE, baseline_of
from mesa_sir.viz.page.session import PageModel
from mesa_sir.viz.style import colours_of

# The numbers above the pictures, each with a note on how to read it.


class Fact(NamedTuple):
    label: str
    value: str
    note: str


def basic_number(model: EpidemicModel) -> float:
    return model.spread_at(model.epidemic.infection_probability).reproduction_number


def effective_number(model: EpidemicModel) -> float:
    """R with the susceptibles and the interventions of this step, as an ensemble reports it."""
    run = model.epidemic_run
    alphas = probability_in_force(model.epidemic, run)
    rows = columns_of(model.epidemic.table, run.counts[None, None])
    by_row = run.schedule.formulas_by_row
    formulas = None if by_row is None else by_row[None, -1:]
    numbers = effective_numbers(model.epidemic, model.spread_at, rows, alphas[None, None], formulas)
    return float(numbers[0])


def herd_immunity(r0: float) -> float:
    return 1 - 1 / max(r0, 1)


def _as_r(number: float) -> str:
    return f"{number:.2f}" if math.isfinite(number) else "∞"


def _so_far(model: EpidemicModel) -> dict[str, Fact]:
    """The peak and the infections, if the model has kept its columns."""
    epidemic = model.epidemic
    table = model.epidemic.table
    rows = model.datacollector.model_vars
    carriers = table.columns(table.carriers)
    if not all(rows.get(name) for name in (table.prevalence, "NewInfections", *carriers)):
        return {}
    outcomes = outcomes_of(epidemic, rows)
    peak = outcomes["peak"]
    when = f"at step {outcomes['peak_step']}"
    infections = outcomes["final_size"]
    share = outcomes["attack_rate"]
    of = f"{infections:,.0f} of {epidemic.population:,}"
    ever = Fact("Ever infected", f"{share:.1%}", of)
    if table.can_return:
        ever = Fact("Infections each", f"{share:.2f}", "some fall ill again")
    return {"peak": Fact("Peak so far", f"{peak:,.0f}", when), "ever": ever}


def _has_own_rules(model: EpidemicModel) -> bool:
    return isinstance(model, SIRModel) and model.has_own_rules


def _left_out_of_r(model: EpidemicModel) -> str:
    """A few words on what R leaves out; empty if it allows for all that acts on the run."""
    kinds = left_out_of_r(model.epidemic)
    things = ["behaviours", *kinds] if _has_own_rules(model) else kinds
    return f"without the {' or '.join(things)}" if things else ""


def _contagious_now(model: EpidemicModel) -> Fact:
    run = model.epidemic_run
    table = model.epidemic.table
    note = f"at step {run.time}"
    if isinstance(model, SIRModel) and (isolated := model.people.isolated).any():
        hidden = np.count_nonzero(isolated & model.people.infected)
        note = f"{hidden:,} isolated, not drawn" if hidden else note
    return Fact(table.prevalence, f"{table.total(run.counts, table.contagious):,.0f}", note)


def facts_of(model: EpidemicModel) -> dict[str, Fact]:
    """The numbers above the pictures, by their names on the page."""
    r0 = basic_number(model)
    is_lattice = METHODS[model.method].individuals
    basic = "if each contact is new" if is_lattice else "cases from one case"
    if is_lattice and model.epidemic.network:
        basic = "the network's own"
    herd = "without interventions" if model.epidemic.interventions else "1 − 1/R0"
    if _has_own_rules(model):
        basic = herd = "without the behaviours"
    mixed = _left_out_of_r(model) or "if everyone were mixed"
    facts = {
        "r0": Fact("R0", _as_r(r0), basic),
        "r": Fact("R now", _as_r(effective_number(model)), mixed),
        **_so_far(model),
        "herd": Fact("Herd immunity", f"{herd_immunity(r0):.0%}", herd),
        "now": _contagious_now(model),
    }
    if isinstance(model, ComparisonModel):
        between = "area between the curves"
        facts["distance"] = Fact("Distance", f"{model.distance:.3f}", between)
    return facts


class Extinction(NamedTuple):
    """An outbreak that has died out while it was small."""

    words: str
    may_be_chance: bool


def extinction_of(model: PageModel) -> Extinction | None:
    """Describe the end of a lattice's minor outbreak; None if it had no cases, or a major one."""
    epidemic = model.epidemic
    table = epidemic.table
    columns = model.datacollector.model_vars
    rows = {name: np.array([columns[name]]) for name in table.places}
    cases = outcomes_of(epidemic, rows)["final_size"][0]
    if not (cases and died_out(epidemic, rows, MINOR_SHARE)[0]):
        return None
    when = f"at step {model.last_case_gone}, after {cases:,} case{'s' * int(cases != 1)}"
    if effective_number(model) <= 1:
        return Extinction(f"The outbreak died out {when}, with R below 1.", False)
    is_confined = epidemic.motion == "none" and not (epidemic.kernel or epidemic.network)
    if is_confined or _left_out_of_r(model):  # then R does not tell whether it could have grown
        return Extinction(f"The outbreak died out {when}.", not is_confined)
    return Extinction(f"The outbreak died out by chance {when}.", True)


_NUMBERS = itertools.count()
_MOST_GROUPS = 4
"""More groups than this get no lines beneath the curves."""


class Chart:
    """The browser keeps the rows. It says how many it has, and a frame brings only the rest."""

    def __init__(self, model: EpidemicModel, *others: EpidemicModel) -> None:
        self.model = model
        self.sides = [model, *others]
        """The first is drawn solid, and a second dashed."""
        self.sides += [each.baseline for each in self.sides if isinstance(each, ComparisonModel)]
        self._number = next(_NUMBERS)
        self._sent = 0
        self._seen = 0
        self._rows_there = 0
        self._lanes: Data = {}
        self._firings_in_lanes: list[object] = []
        self._series: list[Data] = []
        self._columns: list[list[float]] = []
        epidemic = model.epidemic
        states = [state.column for side in self.sides for state in side.epidemic.states]
        colours: dict[str, str | None] = {**colours_of(states)}
        colours.setdefault(epidemic.table.prevalence, None)
        for side in self.sides:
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
        are_alike = not (epidemic.groups or epidemic.network)
        if 1 < r0 < math.inf and are_alike and len(epidemic.table.susceptible) == 1:
            scene["threshold"] = epidemic.population / r0
        for other in self.sides[1:]:
            meaning = baseline_of(other.method).meaning
            scene["baseline"] = f"Dashed is the {METHODS[other.method].label}: {meaning}."
        if isinstance(model, ComparisonModel):
            scene["distance"] = DISTANCE
        return scene

    def frame(self, step: int | None = None, facts: dict[str, Fact] | None = None) -> Data:
        """The new rows, and the facts of the present or of an earlier `step`."""
        self._sent += 1
        step = self.model.epidemic_run.time if step is None else step
        first = self._rows_there
        news = {"run": self._number, "serial": self._sent, "first": first, "rows": self.rows(first)}
        return news | self.at(step, facts or facts_of(self.model))

    def rows(self, first: int = 0) -> list[list[float]]:
        """For each step from the `first` on, the value of each series."""
        rows = zip(*(column[first:] for column in self._columns), strict=False)
        return [[round(value, 2) for value in row] for row in rows]

    def at(self, step: int, facts: dict[str, Fact]) -> Data:
        """The groups' counts, the facts and the spells that are shown with a step."""
        groups = self._groups_at(step)
        return {"step": step, "groups": groups, "facts": facts, "spells": self._spells_now()}

    def take_receipt(self, receipt: object) -> bool:
        """Record which rows the browser has. Returns whether it has lost rows, as a new view
        has."""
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
        """The starts and ends of each kind of intervention. The end is None while it is still
        on."""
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
