"""One browser tab's model. Nothing here is shared between tabs."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mesa_sir.comparison_model import ComparisonModel
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.errors import InputError
from mesa_sir.io.results import to_csv
from mesa_sir.io.text import without_files
from mesa_sir.methods import METHODS, options_for
from mesa_sir.model import SIRModel
from mesa_sir.outcomes import carriers_in
from mesa_sir.run import Request
from mesa_sir.scenario import Scenario
from mesa_sir.support.arrays import with_at_most
from mesa_sir.support.display import listed
from mesa_sir.support.settings import Length, several

# What the page refuses, because its visitors share one server.

MOST_SLOTS = 30_000_000
MOST_WORK = 200_000_000
"""In one step, as `_work` counts it."""
MOST_STEPS = 100_000
MOST_INTERVENTIONS = 500
LARGEST_UPLOAD = 2_000_000  # bytes
_MEMORY = 2 * 10**9  # bytes, for any one lattice or field


@contextmanager
def for_a_visitor() -> Iterator[None]:
    """The block acts on settings that came from a browser."""
    with without_files(), with_at_most(_MEMORY):
        yield


def epidemic_on_page(scenario: Scenario) -> Epidemic:
    """What the page's lattice runs."""
    epidemic = scenario.epidemic
    method = scenario.method
    if not METHODS[method].individuals:
        raise InputError(f"method={method!r}: the page shows individuals; make it `against`")
    epidemic = METHODS[method].prepare(epidemic)
    if epidemic.grid.slots > MOST_SLOTS:
        raise InputError(
            f"a lattice of {epidemic.grid} cells is too large for the page; "
            "use fewer people or more contacts, or mesa-sir run"
        )
    return epidemic


def _work(scenario: Scenario) -> float:
    """The slots that a step moves, the contacts that it draws, and the values that it solves."""
    epidemic = epidemic_on_page(scenario)
    moves = epidemic.grid.slots * epidemic.moves
    contacts = epidemic.population * epidemic.contact_rule.most_draws
    cells = epidemic.grid.cells if METHODS[scenario.against or "ode"].spatial else 1
    values = max(cells * len(epidemic.states) * len(epidemic.table.shares), 10_000)
    time_step = scenario.options.get("time_step") or 1
    return (moves + contacts) * epidemic.substeps + values / time_step


def _demands(scenario: Scenario) -> dict[str, float]:
    return {
        "work": _work(scenario),
        "steps": 0 if scenario.steps == "end" else scenario.steps,
        "interventions": len(scenario.epidemic.interventions),
    }


def check_demands(scenario: Scenario, hosts: Scenario) -> None:
    """Refuse a visitor's scenario that exceeds both the limits and the host's own scenario."""
    asked = _demands(scenario)
    granted = _demands(hosts)
    limits = {
        "work": (MOST_WORK, "moves and contacts in a step", "fewer people, substeps or moves"),
        "steps": (MOST_STEPS, "steps", "fewer"),
        "interventions": (MOST_INTERVENTIONS, "interventions", "fewer"),
    }
    for name, (limit, what, remedy) in limits.items():
        if asked[name] > max(limit, granted[name]):
            raise InputError(
                f"{asked[name]:,.0f} {what} are more than the page's limit of {limit:,}; "
                f"use {remedy}, or mesa-sir run"
            )


Keywords = dict[str, Any]
"""Passed on to a model or an epidemic, which checks them."""


class Recipe(NamedTuple):
    scenario: Scenario
    code: Keywords
    """The keywords of `SIRModel` that were given to `make_page`."""

    @property
    def options(self) -> Keywords:
        """The scenario's keywords for the models, together with the user's own code."""
        chosen = several(self.scenario.options.get("behaviours"))
        coded = several(self.code.get("behaviours"))
        return self.scenario.options | self.code | {"behaviours": (*chosen, *coded)}

    @property
    def rules(self) -> Keywords:
        """The options that the lattice takes."""
        return options_for("lattice", self.options)


class PageModel(ComparisonModel):
    _shows_notes = True

    def __init__(self, recipe: Recipe) -> None:
        self.recipe = recipe
        self.settings = recipe.scenario
        against = self.settings.against or "ode"
        seed = self.settings.seed
        epidemic = epidemic_on_page(self.settings)
        super().__init__(epidemic, against=against, rng=seed, **recipe.options)

    @property
    def steps_to_explain(self) -> Length:
        """The whole epidemic if it has been played out. Otherwise the scenario's steps, doubled
        until they hold all that were played."""
        steps = self.settings.steps
        now = self.epidemic_run.time
        is_played_out = now > 0 and self.is_over()
        if not self.epidemic.table.can_return and (steps == "end" or is_played_out):
            return "end"
        length = 0 if steps == "end" else steps
        length = length or int(Scenario.steps)
        while length < now:
            length *= 2
        return length

    def request(self, steps: Length, runs: int) -> Request:
        """A request for lattice runs with the page's actions. Its first run has this model's
        seed."""
        return Request(self.planned, "lattice", steps, self.seed, runs, self.recipe.rules)

    @property
    def is_over_on_the_lattice(self) -> bool:
        return SIRModel._is_over(self)  # noqa: SLF001

    @property
    def last_case_gone(self) -> int:
        """The step after the last one at which the lattice had a case; 0 if it never had."""
        ill = np.flatnonzero(carriers_in(self.epidemic.table, self.datacollector.model_vars))
        return int(ill[-1]) + 1 if len(ill) else 0

    def ending(self) -> str:
        """When the epidemic ended, in words. The baseline may go on long after the lattice."""
        now = self.epidemic_run.time
        own = self.last_case_gone
        baseline = METHODS[self.against].label
        space = "network" if self.epidemic.network else "lattice"
        when = f"{now}" if own >= now else f"{own} on the {space}, and at {now} in the {baseline}"
        log = self.intervention_log
        unfired = [
            f"On the {space}, {each.intervention} {each.note}."
            for each in log.itertuples()
            if pd.isna(each.fired_at)
        ]
        return " ".join([f"The epidemic is over at step {when}.", *unfired])

    def caption(self) -> str:
        """The keywords that make this run."""
        options = {name: each for name, each in self.recipe.options.items() if each != ()}
        return listed(self.epidemic.caption(**options, against=self.against, seed=self.seed))

    @property
    def planned(self) -> Epidemic:
        """The epidemic with what was done on the page, and without what behaviours did."""
        return self.epidemic.replace(interventions=self.baseline.epidemic.interventions)

    def csv(self) -> str:
        return to_csv(self.datacollector.get_model_vars_dataframe().rename_axis("Step"))

    def replay(self) -> Scenario:
        """The scenario that repeats this run, with whatever was done to it on the way."""
        return replace(
            self.settings,
            epidemic=self.epidemic,
            against=self.against,
            steps=self.epidemic_run.time,
            seed=self.seed,
            runs=None,
            sweep={},
        )
