"""The lattice and a baseline, stepped together."""

import math
import warnings
from functools import lru_cache
from typing import Any

from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.intervention_base import Intervention
from mesa_sir.epidemic.table import Table
from mesa_sir.errors import prefixed
from mesa_sir.framework.base import EpidemicModel
from mesa_sir.framework.keywords import Fixed
from mesa_sir.methods import METHODS, method_name, options_for, share_out
from mesa_sir.model import SIRModel
from mesa_sir.notes import each_once, individual_rules, leaves_out, left_out
from mesa_sir.run import model_of
from mesa_sir.support.display import Summary
from mesa_sir.support.settings import run_seed


def baseline_seed(seed: int, method: str, against: str) -> int:
    """A method that is compared with itself needs other random numbers on one side."""
    return run_seed(seed, 2**32) if against == method else seed


@lru_cache(64)
def _contagious_places(table: Table) -> list[tuple[int, int]]:
    """Where the contagious are in a run's counts, each as a group and a state."""
    return [(group, state) for state in table.contagious for group in range(len(table.shares))]


class ComparisonModel(SIRModel):
    """An `SIRModel` that also steps the method `against`, as its attribute `baseline`.

    It adds the columns BaselineInfected and Distance: the distance from step 0 to this one. The
    baseline gets the changes that you make between steps, but none that agents or behaviours make.
    """

    known_keywords = (*SIRModel.known_keywords, "against")
    own_attributes = SIRModel.own_attributes | {"baseline", "against", "_left_out"}
    against = Fixed("against")
    """The name of the baseline's method."""
    _drawn_by = "curves:plot_with_baseline"
    _shows_notes = False
    """Whether the notes are displayed. The rows of `batch_run` have no place for them."""

    _handed_on = 0
    """The changes that the baseline has been given since the run began."""

    def __init__(
        self, epidemic: Epidemic | None = None, *, against: str = "ode", **kwargs: object
    ) -> None:
        """Make both models, and collect row 0.

        Args:
            epidemic: What to simulate. Any `Epidemic` keyword changes it.
            against: The baseline: any method.
            kwargs: Keywords of `SIRModel`, or of the baseline's model.
        """
        self.against = method_name(against)
        own, _ = share_out(kwargs, self.method, self.against)
        super().__init__(epidemic, **own)
        # Whatever has been added by now was a behaviour's doing.
        planned = self.epidemic
        if self._added:
            planned = planned.with_interventions(planned.interventions[: -len(self._added)])
        self.baseline: EpidemicModel = model_of(self.against)(
            planned,
            rng=baseline_seed(self.seed, self.method, self.against),
            **options_for(self.against, kwargs),
        )
        """The baseline's own model."""
        self.distance = 0.0
        """The distance between the two, from step 0 to this one."""
        self._gap: float | None = None
        self._left_out = individual_rules(kwargs, self.against)
        if not self._shows_notes:
            for note in left_out(planned, kwargs, self.against):
                warnings.warn(f"Distance compares unlike things: {note}", stacklevel=3)

    @property
    def baseline_infected(self) -> float:
        """Everyone who is contagious in the baseline."""
        return self._contagious_in(self.baseline)

    def _contagious_in(self, model: EpidemicModel) -> float:
        return sum(map(model.epidemic_run.counts.item, _contagious_places(self._described.table)))

    def _attribute_columns(self) -> dict[str, str]:
        baseline = f"Baseline{self.epidemic.table.prevalence}"
        return super()._attribute_columns() | {
            baseline: "baseline_infected",
            "Distance": "distance",
        }

    def _present_gap(self) -> float:
        return abs(self._contagious_in(self) - self.baseline_infected)

    @property
    def notes(self) -> list[str]:
        left_out = leaves_out(self.against, self._left_out)
        return each_once(super().notes + left_out + self.baseline.notes + self._on_feedback())

    @property
    def _has_own_step(self) -> bool:
        return type(self).step is not ComparisonModel.step

    def _on_feedback(self) -> list[str]:
        """A note if the baseline was handed changes that may be reactions to the lattice: any from
        a subclass's `step`, and several from a loop. On the page they are a visitor's own."""
        enough = 1 if self._has_own_step else math.inf if self._shows_notes else 2
        if self._handed_on < enough:
            return []
        return [
            f"the {METHODS[self.against].label} gets every change that is made to this model, so a "
            "rule that reads the counts reacts to the lattice's in both; to let each react to its "
            "own, put the rule into a subclass of each, and use compare(method=, against=)"
        ]

    def _is_over(self) -> bool:
        return super()._is_over() and self.baseline.is_over()

    def _reseed(self, seed: int) -> None:
        super()._reseed(seed)
        theirs = baseline_seed(seed, self.method, self.against)
        if METHODS[self.against].stochastic and theirs != self.baseline.seed:
            self.baseline.reset_rng(theirs)

    def step(self) -> None:
        """Advance both models by one step, and collect a row."""
        if self._gap is None:
            self._gap = self._present_gap()
        super().step()

    def _collect_row(self) -> None:
        with prefixed(f"in the {METHODS[self.against].label}"):
            self.baseline.step()
        before, self._gap = self._gap or 0, self._present_gap()
        self.distance += (before + self._gap) / 2 / self._described.population
        super()._collect_row()

    def _as_summary(self) -> Summary:
        summary = super()._as_summary()
        distance = f"The distance to the {METHODS[self.against].label} is {self.distance:.3f}."
        parameters = {**summary.parameters, "against": self.against}
        return summary._replace(parts=[*summary.parts, distance], parameters=parameters)

    def intervene(self, intervention: Intervention) -> None:
        super().intervene(intervention)
        if hasattr(self, "baseline") and not self._stepping.is_within:
            self.baseline.intervene(self._added[-1][1])
            self._handed_on += self.steps > 0
            if self._handed_on == 1 and self._has_own_step and not self._shows_notes:
                warnings.warn(f"Distance may mislead: {self._on_feedback()[0]}", stacklevel=2)

    def _solved_again(self) -> dict[str, float]:
        return {f"Baseline{self.epidemic.table.prevalence}": self.baseline_infected}

    def _capture(self) -> dict[str, Any]:
        return super()._capture() | {"baseline": self.baseline.own_history}

    def _restore(self, state: dict[str, Any], time: int, added: list[Any]) -> None:
        built_in = len(self._added) - len(self.baseline.own_history)
        super()._restore(state, time, added)
        # In version 1, the baseline had heard of every intervention.
        self.baseline.replay_history(time, state.get("baseline", added[built_in:]))
