"""The values that follow from an epidemic's keywords: its table, α, R0, grid and contacts."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any
from unicodedata import normalize

import numpy as np

from mesa_sir.epidemic import occupancy
from mesa_sir.epidemic.contacts import AtADistance, Cellmates, ContactRule, Neighbours
from mesa_sir.epidemic.formulas import AMOUNT, PROBABILITY, Formula, Scope, entries_in, names_in
from mesa_sir.epidemic.grid import HEADINGS, Grid
from mesa_sir.epidemic.intervention_base import Intervention, Reactions
from mesa_sir.epidemic.spread import NetworkSpread, Shares, Spread, TimeScale, before_the_disease
from mesa_sir.epidemic.start import Start
from mesa_sir.epidemic.states import AnyState, Named
from mesa_sir.epidemic.table import Table, shorten, table_of
from mesa_sir.epidemic.terms import Term, Value, apply
from mesa_sir.errors import InputError, brief
from mesa_sir.support.arrays import Array

STRENGTHS = ("infection_probability", "reproduction_number", "transmission_rate")
"""Each of these sets α."""


class Derived(Start):
    """The layer of `Epidemic` that computes these values."""

    @cached_property
    def table(self) -> Table:
        """The disease as the arrays that the methods read."""
        if not self.declaration.formulas():
            return self._outline
        return table_of(self.declaration, self.groups, self._added_states(), self.scope)

    @property
    def states(self) -> tuple[AnyState, ...]:
        """The states that results count."""
        return self.table.states

    @property
    def has_places(self) -> bool:
        """Whether some parts of the lattice or the network differ from others."""
        places = self.outbreak, self.immunity, self.local_density, self.local_contacts
        return any((*places, self.landscape, self.network)) or any(
            each.spatial for each in self.interventions
        )

    # Formulas and dates

    @property
    def named_numbers(self) -> Named[float]:
        """What was given as `parameters`."""
        return vars(self)["parameters"]

    def formulas(self, interventions: Iterable[Intervention] | None = None) -> list[Formula]:
        """All the epidemic's formulas. Any `interventions` given here replace its own."""
        strength = [self.strength[1]] if isinstance(self.strength[1], Formula) else []
        interventions = self.interventions if interventions is None else interventions
        of_interventions = [text for each in interventions for text in each.formulas()]
        return strength + self.declaration.formulas() + of_interventions

    def unread_parameters(self, elsewhere: Iterable[str] = ()) -> list[str]:
        """The parameters that no formula reads. `elsewhere` has the names read elsewhere."""
        formulas = self.formulas() if self.named_numbers else []
        read = {*elsewhere, *(name for text in formulas for name in names_in(text))}
        return [name for name in self.named_numbers if normalize("NFKC", name) not in read]

    @cached_property
    def scope(self) -> Scope:
        table = self._outline
        start = self.start_in_groups()
        nobody_ill = start.copy()
        nobody_ill[:, sorted(table.ill)] = 0
        for state in filter(table.ill.__contains__, self.start):
            nobody_ill += np.outer(start[:, state], before_the_disease(table, self.start, state))

        def columns(counts: Array) -> Named[float]:
            return Named({name: counts.take(at).sum().item() for name, at in table.places.items()})

        sums = {"Contagious", *(f"Contagious_{group}" for group in table.groups)}
        return Scope(
            columns(start),
            columns(nobody_ill),
            tuple(name for name in table.places if name not in sums),
            self.population,
            self.named_numbers,
            tuple(each.name for each in self.interventions),
        )

    @cached_property
    def watched(self) -> tuple[str, ...]:
        """The columns whose entries a run must count, because a formula reads them."""
        return entries_in(self.scope.term(text) for text in self.formulas())

    @cached_property
    def as_run(self) -> tuple[tuple[Intervention, Reactions], ...]:
        """Each intervention as `prepared` gives it."""
        return tuple(
            self.prepared(each, i, self.interventions) for i, each in enumerate(self.interventions)
        )

    def prepared(
        self, intervention: Intervention, place: int, among: Iterable[Intervention]
    ) -> tuple[Intervention, Reactions]:
        """An intervention with steps in place of dates, and the terms of its formulas."""
        timed = intervention.in_steps(self.start_date)
        if not timed.formulas():
            return timed, Reactions()
        scope = replace(self.scope, interventions=tuple(each.name for each in among))
        timed = timed.with_constants(scope)
        return timed, timed.reactions(scope, place, self.start_date)

    @cached_property
    def strength(self) -> tuple[str, Any]:
        """Which of the `STRENGTHS` was given, and its value."""
        values = vars(self)
        given = [name for name in STRENGTHS if name in self.model_fields_set]
        given = [name for name in given if values[name] is not None] or ["infection_probability"]
        if len(given) > 1:
            first, second = (f"{name}={brief(values[name])}" for name in given[1::-1])
            raise InputError(f"{first} and {second} both set α; give one")
        return given[0], values[given[0]]

    @cached_property
    def alpha(self) -> Value:
        """α before any intervention: a term, if a formula for it reads the run."""
        given, _ = self.strength
        if given == "reproduction_number":
            return self.infection_probability
        if given == "infection_probability":
            return self.strength_value
        rate = self.strength_value / (self.meeting * self.population)
        return -apply("expm1", -rate) if self.is_log else rate

    @cached_property
    def alpha_factor(self) -> Term | None:
        """The term `alpha` divided by `infection_probability`, or None if α is a number."""
        if not isinstance(self.alpha, Term):
            return None
        return Term("/", (self.alpha, self.infection_probability))

    @property
    def has_live_alpha(self) -> bool:
        """Whether a formula changes α during the run, directly or as an intervention's factor."""
        return bool(self.alpha_factor) or any(reactions.factor for _, reactions in self.as_run)

    @cached_property
    def strength_value(self) -> Value:
        """The number that was given as the `strength`, or its formula's term."""
        given, value = self.strength
        kind = AMOUNT if given == "transmission_rate" else PROBABILITY
        return self.scope.checked(value, given, kind) if isinstance(value, Formula) else value

    # How it spreads

    def spread(self, alpha: float) -> Spread:
        """How the disease spreads in the ODE at the infection probability `alpha`."""
        force = self.meeting * self.as_rate(alpha) * (self.population - 1)
        clock: TimeScale = "log" if self.is_log else "linear"
        return Spread(self.table, force, clock, self.population, self.before_the_disease)

    def spread_in_steps(
        self, alpha: float, force: Callable[[float], float], time_step: float | None = None
    ) -> Spread:
        """The spread in discrete time. `force` gives a short step's force from that step's α.
        The short steps are the substeps, unless there is a `time_step`."""
        parts = round(1 / time_step) if time_step else self.substeps
        return Spread(
            self.table.shortened(parts, self.is_log),
            force(shorten(alpha, parts, self.is_log)),
            "forward steps" if time_step and parts > 1 else "whole steps",
            self.population,
            self.before_the_disease,
        )

    def spread_among_individuals(self, alpha: float) -> Spread:
        """The spread on a network, or on a lattice. The lattice's is too high, because it assumes
        that each contact is with somebody new."""
        if self.network:
            on_one_link = self.spread_in_steps(alpha, lambda short: short)
            return NetworkSpread.of(on_one_link, self.network.links.classes)
        return self.spread_in_steps(alpha, lambda short: short * self.realised_contacts)

    def as_rate(self, alpha: float) -> float:
        """The ODE's rate of infection in one contact, for the probability `alpha`."""
        return -math.log1p(-alpha) if self.is_log else alpha

    @cached_property
    def before_the_disease(self) -> Shares:
        """The people among whom R0 holds, as a share for each state."""
        return before_the_disease(self.table, self.start)

    # Where people are, and whom they meet

    @property
    def contact_rule(self) -> ContactRule:
        if self.network:
            return Neighbours(self.contacts, self.network)
        if self.kernel:
            return AtADistance(self.contacts, self.kernel, self.local_contacts)
        return Cellmates(self.contacts)

    @cached_property
    def grid(self) -> Grid:
        """The given size, or the smallest square on which people have at most `contacts`."""
        if self.network:  # a row of cells, with one slot for each node
            return Grid("square", self.population, 1, periodic=True, channels=1)
        channels = 1 if self.one_per_cell else len(HEADINGS[self.lattice])
        periodic = self.boundary == "periodic"
        rule = self.contact_rule
        if size := self.size or (self.landscape and self.landscape.size):
            return Grid(self.lattice, *size, periodic, channels)
        if self.landscape:
            contacts = self.contacts if rule.follows_density else None
            shape = self.lattice, periodic, channels
            return occupancy.smallest_grid(self.landscape, self.population, contacts, *shape)
        slots = rule.slots_for(self.population, channels)
        side = math.isqrt(math.ceil(slots / channels) - 1) + 1
        return Grid(self.lattice, side, side, periodic, channels)

    @cached_property
    def occupancy(self) -> Array:
        """The share of each cell's slots that the landscape fills, indexed [y, x]."""
        assert self.landscape is not None
        return occupancy.checked(self.landscape, self.population, self.grid, bool(self.size))

    def districts(self) -> tuple[Array, Array]:
        """A label for each cell, shared by cells of equal density, and the people with each."""
        return occupancy.districts(self.grid, self.population, self.local_density)

    @cached_property
    def realised_contacts(self) -> float:
        """The mean contacts per step that people have on `grid`, where they start."""
        if self.landscape:
            taken = others = self.occupancy
        elif self.local_density or self.local_contacts:
            districts, people = self.districts()
            slots = np.bincount(districts.ravel()) * self.grid.channels
            taken = (people / slots)[districts]
            # Nobody else is in somebody's own slot, so the rest are a little emptier than all.
            others = (np.maximum(people - 1, 0) / np.maximum(slots - 1, 1))[districts]
        else:
            return self.even_contacts
        return float(np.average(self.contact_rule.in_each_cell(self.grid, others), weights=taken))

    @property
    def even_contacts(self) -> float:
        """The contacts per step that people would have if they were spread uniformly."""
        others = (self.population - 1) / max(self.grid.slots - 1, 1)
        return self.contact_rule.when_even(self.grid, others)

    @property
    def mixed_contacts(self) -> float:
        """The contacts of the equivalent well-mixed lattice. They include the effect of a
        landscape, which lasts, but not of `local_density`, which evens out."""
        return self.realised_contacts if self.landscape else self.even_contacts

    @property
    def crowding(self) -> float:
        """The factor by which a landscape raises the mean contacts."""
        even = self.even_contacts if self.landscape else 0
        return self.realised_contacts / even if even else 1.0

    @property
    def meeting(self) -> float:
        """How often in a step one person meets one particular other, in the ODE."""
        if self.identification == "density":
            return self.meeting_by_density
        contacts = self.mixed_contacts if self.size or self.landscape else self.contacts
        return contacts / (self.population - 1) if self.population > 1 else 0.0

    @property
    def meeting_by_density(self) -> float:
        """1/cells: as if a person met every slot of their cell, their own too."""
        return self.contact_rule.slots_met(self.grid) / self.grid.slots * self.crowding

    @property
    def size_sets_contacts(self) -> bool:
        has_size = self.size or (self.landscape and self.landscape.size)
        return bool(has_size) and self.contact_rule.follows_density
