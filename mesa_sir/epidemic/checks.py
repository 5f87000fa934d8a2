"""The checks on an epidemic whose keywords are each valid, but may be impossible together."""

import itertools
import math
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
from pydantic import model_validator

from mesa_sir.epidemic.derived import Derived
from mesa_sir.epidemic.disease import OF_SUMMARIES, RESERVED, result_columns
from mesa_sir.epidemic.intervention_base import Intervention
from mesa_sir.epidemic.keywords import needs_places, no_rate
from mesa_sir.epidemic.landscape import check_same_map
from mesa_sir.epidemic.spread import before_the_disease
from mesa_sir.epidemic.states import folded
from mesa_sir.epidemic.table import shorten
from mesa_sir.epidemic.terms import Range, Term, Value, as_numbers, within
from mesa_sir.errors import InputError, brief


class CheckedEpidemic(Derived):
    """The layer of `Epidemic` that validates it, and then computes α and R0."""

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        self._check_stages()
        self.strength  # noqa: B018 (it is kept, before α and R0 are worked out)
        if self.network:
            self._check_network()
        if self.landscape and not self.landscape.size:
            if self.boundary == "periodic" and "boundary" in self.model_fields_set:
                raise InputError(
                    "boundary='periodic' would join a map's opposite shores; leave it out"
                )
            self.__dict__["boundary"] = "reflective"
        self._move_initial_to_keywords()
        if self.network:
            self._fill_the_network()
        if self.population == 0:
            raise InputError("susceptible=0, infected=0, recovered=0: there must be one person")
        self._check_start()
        self.check_names()
        self._check_states()
        self._check_space()
        self._check_room()
        for intervention in self.interventions:
            self.check_intervention(intervention)
        self.as_run  # noqa: B018 (it refuses wrong dates and formulas)
        if self.is_log:
            self._check_logarithms()
        self._derive_strength()
        if self.interventions:
            self.check_alpha(self._highest_alpha())
        return self

    def require_lattice(self) -> None:
        """Refuse contacts and rates that the equations accept but a lattice cannot give."""
        self.check_weights(self._highest_alpha())
        if self.table.apart and not self.is_log:
            short = self.table.shortened(self.substeps, log=False)
            short.within_a_step(short.chances)
        if not self.size_sets_contacts:
            self.contact_rule.require_lattice(self.grid)

    def check_names(self) -> None:
        """Refuse a parameter, a named intervention or the Date that clashes with a column."""
        names = [each.name for each in self.interventions if each.name]
        if not (names or self.named_numbers or self.start_date):
            return
        table = self._outline
        states = tuple(state.column for state in table.states)
        if self.start_date and "Date" in states:
            raise InputError("the state 'Date' clashes with the column of dates; rename it")
        results = (column for column, _ in result_columns(states, table.groups))
        taken = set(map(folded, (*RESERVED, *OF_SUMMARIES, "Date", *results)))
        for name in names:
            if folded(name) in taken:
                raise InputError(f"name={name!r} clashes with another column of results; rename it")
            taken |= set(map(folded, (name, f"{name}Low", f"{name}High", f"Baseline{name}")))
        for name in self.named_numbers.keys() & {*names, *table.places}:
            raise InputError(f"the parameter {name!r} has the name of a column; rename it")

    def _check_room(self) -> None:
        if self.landscape:
            self.occupancy  # noqa: B018 (it is refused if the densest place has no room)
        elif self.size and self.population > self.grid.slots:
            raise InputError(
                f"size={self.grid} has {self.grid.slots:,} slots, "
                f"too few for {self.population:,} people; use a larger size"
            )

    def check_intervention(self, intervention: Intervention) -> None:
        if intervention.new_probability is not None and isinstance(self.alpha, Term):
            given, text = self.strength
            raise InputError(
                f"the infection probability cannot be set, as it follows {given}={brief(text)}; "
                "put the change into that formula, or use ReduceTransmission"
            )
        region = intervention.region
        if self.network and intervention.spatial:
            raise needs_places(brief(intervention), "use an intervention without a region")
        check_same_map(self.landscape, region)
        if intervention.has_wall and self.motion == "mixed":
            raise InputError("a cordon cannot hold motion='mixed', which places people anywhere")
        if isinstance(region, str) and not self.outbreak:
            raise InputError(f"vaccinating in region={region!r} needs an outbreak")
        intervention.check(self.table)
        if self.is_log and intervention.new_probability == 1:
            raise no_rate("value=1")

    def _highest_alpha(self) -> float:
        """The most that α can be, if the peaks of all the factors coincide."""
        values = [each.new_probability or 0 for each in self.interventions]
        return max([self.infection_probability, *values]) * self._highest_factor()

    def _highest_factor(self) -> float:
        return math.prod(each.highest_factor for each, _ in self.as_run)

    @cached_property
    def alpha_in_a_step(self) -> Value:
        """The check that a formula's α stays a probability, which only discrete time needs."""
        if not isinstance(self.alpha, Term) or self.is_log:
            return 0.0
        chance = self.alpha * (self._highest_factor() / self.substeps)
        what = "in a discrete-time method, the probability that a contact infects"
        return within(chance, Range(what, 0, 1, "use substeps={substeps} or more", self.substeps))

    def check_alpha(self, highest: float) -> None:
        if self.transmission_rate is not None and not self.is_log:
            return  # for the equations it is a rate, and `check_weights` is for the rest
        if highest > 1 + 1e-12 or (self.is_log and highest >= 1):
            raise InputError(
                f"the seasons or factors would take the infection probability to {highest:.3g}; "
                "use more contacts with a lower probability, or smaller factors"
            )

    def check_weights(self, alpha: float) -> None:
        """On a lattice, α × a group's weight is a probability, and so must be at most 1."""
        heaviest = self.table.heaviest if self.groups else 1
        log = self.is_log
        if (chance := shorten(alpha, self.substeps, log) * heaviest) > 1 + 1e-12:
            least = 2 if log else math.ceil(alpha * heaviest - 1e-12)
            enough = next(
                k for k in itertools.count(least) if shorten(alpha, k, log) * heaviest <= 1 + 1e-12
            )
            cause = "these groups" if self.groups else f"transmission_rate={self.transmission_rate}"
            raise InputError(
                f"with {cause} a contact would infect with probability {chance:.3g}, which a "
                f"lattice cannot give; use substeps={enough}"
            )

    def _check_logarithms(self) -> None:
        probabilities = self.table.apart[0] if self.table.apart else self.table.chances
        for state in self.states:
            if probabilities[:, state].sum(axis=1).max() > 1 - 1e-12:
                raise no_rate(f"leaving {state.column!r} with probability 1")

    def _first_alpha(self) -> float:
        """α at t = 0 with nobody ill."""
        if self.transmission_rate is not None and not self.meeting:
            raise InputError(
                f"transmission_rate={brief(self.transmission_rate)}: nobody meets anybody; give "
                "contacts above 0, and two people or more"
            )
        if not isinstance(alpha := self.alpha, Term):
            return alpha
        formula = self.strength_value
        assert isinstance(formula, Term)
        return as_numbers(np.array(alpha), {formula: self.scope.at_first(formula)}).item()

    def _derive_strength(self) -> None:
        """Work out α from what was given, and R0 from α."""
        if self.strength[0] != "reproduction_number":
            self.__dict__["infection_probability"] = self._first_alpha()
            if self.is_log and self.infection_probability == 1:
                given, value = self.strength
                raise no_rate(f"{given}={1 if value == 1 else value}")
            has_lattice = self.size or self.landscape or not self.contact_rule.follows_density
            if has_lattice or self.contacts:
                r0 = self.spread(self.infection_probability).reproduction_number
                self.__dict__["reproduction_number"] = r0
            return
        r0 = self.reproduction_number or 0.0
        # A given R0 is the disease's own, so a leaky vaccine in `initial` does not raise α. Only a
        # disease that needs a second population, such as a vector, takes the people of the start.
        spread = self.spread(-math.expm1(-1) if self.is_log else 1)
        all_alike = before_the_disease(self.table, {self.table.first_susceptible: 1})
        at_rate_one = (
            replace(spread, start=all_alike).reproduction_number or spread.reproduction_number
        )
        if not 0 < at_rate_one < math.inf:
            cause = (
                "somebody stays contagious for ever" if at_rate_one else "no case infects anybody"
            )
            raise InputError(f"reproduction_number={r0:g}: {cause}; give infection_probability")
        alpha = -math.expm1(-r0 / at_rate_one) if self.is_log else r0 / at_rate_one
        if alpha > 1 + 1e-12 or (self.is_log and alpha == 1):
            raise InputError(
                f"reproduction_number={r0:g} would need an infection probability of {alpha:.3g}, "
                "and 1 is the most; use more contacts, or give transmission_rate in its place"
            )
        self.__dict__["infection_probability"] = min(alpha, 1.0)
