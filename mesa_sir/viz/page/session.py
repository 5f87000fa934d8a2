"""One browser tab's model. Nothing here is shared between tabs."""

from dataclasses import replace
from typing import Any, NamedTuple

from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.settings import Length, several
from mesa_sir.files.results import to_csv
from mesa_sir.files.scenario import Scenario
from mesa_sir.models.comparison import ComparisonModel
from mesa_sir.models.methods import INDIVIDUAL_OPTIONS, METHODS
from mesa_sir.viz.page.limits import epidemic_on_page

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
        """Those of the options that are for the lattice."""
        return {name: each for name, each in self.options.items() if name in INDIVIDUAL_OPTIONS}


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
        """The whole epidemic if it has been played out; else the scenario's steps, or all that
        were played if those are more."""
        steps = self.settings.steps
        now = self.epidemic_run.time
        is_played_out = now > 0 and self.is_over()
        if not self.epidemic.table.can_return and (steps == "end" or is_played_out):
            return "end"
        return max(Scenario.steps if steps == "end" else steps, now)

    def ending(self) -> str:
        """When the epidemic ended, in words. The baseline may go on long after the lattice."""
        table = self.epidemic.table
        rows = self.datacollector.get_model_vars_dataframe()
        ill = rows[table.columns(table.carriers)].sum(axis=1)
        now = self.epidemic_run.time
        own = int(ill.index[ill > 0].max()) + 1 if ill.any() else 0
        baseline = METHODS[self.against].label
        when = f"{now}" if own >= now else f"{own} on the lattice, and at {now} in the {baseline}"
        log = self.intervention_log
        unfired = [
            f"On the lattice, {each.intervention} {each.note}."
            for each in log.itertuples()
            if each.note.startswith("never fired")
        ]
        return " ".join([f"The epidemic is over at step {when}.", *unfired])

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
            steps=self.epidemic_run.time or self.settings.steps,
            seed=self.seed,
            runs=None,
            sweep={},
        )
