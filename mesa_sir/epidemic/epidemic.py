"""The one description of an epidemic that every method runs."""

import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self
from unicodedata import normalize

import numpy as np
from pydantic import model_validator

from mesa_sir.epidemic import occupancy
from mesa_sir.epidemic.contacts import AtADistance, Cellmates, ContactRule, Neighbours
from mesa_sir.epidemic.disease import (
    OF_SUMMARIES,
    RESERVED,
    STAGES,
    WAYS,
    Disease,
    result_columns,
)
from mesa_sir.epidemic.formulas import (
    AMOUNT,
    PROBABILITY,
    Formula,
    Scope,
    entries_in,
    names_in,
)
from mesa_sir.epidemic.grid import HEADINGS, Grid
from mesa_sir.epidemic.intervention_base import Intervention, Reactions
from mesa_sir.epidemic.interventions import Absent
from mesa_sir.epidemic.kernels import Gaussian
from mesa_sir.epidemic.keywords import Keywords, needs_places, no_rate
from mesa_sir.epidemic.landscape import check_same_map
from mesa_sir.epidemic.spread import NetworkSpread, Shares, Spread, TimeScale, before_the_disease
from mesa_sir.epidemic.start import Start
from mesa_sir.epidemic.states import AnyState, Named, folded
from mesa_sir.epidemic.table import Table, shorten, table_of
from mesa_sir.epidemic.terms import Range, Term, Value, apply, as_numbers, within
from mesa_sir.errors import InputError, brief
from mesa_sir.support.arrays import Array
from mesa_sir.support.display import Displayed, Summary, as_parameters
from mesa_sir.support.settings import as_call

SPATIAL_KEYWORDS = ("contacts", "lattice", "motion", "boundary", "outbreak", "kernel")
"""What case counts cannot tell, and a fit takes from the user."""

STRENGTHS = ("infection_probability", "reproduction_number", "transmission_rate")
"""Each of these sets α."""
_SET_BY_A_NETWORK = ("susceptible", "contacts", "motion")


class Epidemic(Start, Displayed):
    """A population, a disease, a space and any interventions. It cannot be changed once made.

    A keyword with a simple value is also a flag, such as `--infection-probability`. `replace` makes
    a changed copy. If you gave R0, the copy keeps it and works out α anew.
    """

    _drawn_by: ClassVar = "curves:plot_epidemic"

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: object) -> None:
        """Pydantic would take the attribute `parameters` of this class for that field's default."""
        cls.model_fields["parameters"] = Keywords.model_fields["parameters"]
        super().__pydantic_init_subclass__(**kwargs)

    def chosen(self) -> dict[str, Any]:
        """The values that differ from the defaults, without those that were worked out."""
        given, value = self.strength
        fields = type(self).model_fields
        derived = *STRENGTHS, *(_SET_BY_A_NETWORK if self.network else ())
        values = vars(self) | {name: fields[name].default for name in derived} | {given: value}
        return {name: values[name] for name in fields if values[name] != fields[name].default}

    def _telling(self) -> dict[str, object]:
        """The chosen values, and the defaults that a reader needs to know the epidemic."""
        names = {"disease", "susceptible", "infected"}
        names |= set() if self.size_sets_contacts or self.network else {"contacts"}
        names.add(self.strength[0])
        if isinstance(self.disease, str):
            for stage in WAYS[self.disease]:
                if not (stage.period and getattr(self, stage.period)):
                    names.add(stage.probability)
        values = {name: getattr(self, name) for name in names} | self.chosen()
        return {name: values[name] for name in type(self).model_fields if name in values}

    def caption(self, **more: object) -> dict[str, str]:
        """Name this epidemic for a caption.

        Args:
            more: Further keywords to list after its own, such as a run's seed.

        Returns:
            Its main keywords and all that differ from their defaults, each with its value as
            short text. A declared disease is named by its states.
        """
        values = self._telling()
        if isinstance(self.disease, Disease):
            values["disease"] = self.disease.states
        return as_parameters(values | more)

    def __repr__(self) -> str:
        return as_call(type(self).__name__, self._telling())

    __str__ = __repr__

    def _as_summary(self) -> Summary:
        from mesa_sir.epidemic.description import Description

        return Description(self).summary()

    def replace(self, **changes: object) -> Self:
        """A validated copy with some values changed. A given R0 is kept, and α follows it."""
        kept = self.chosen()
        network = changes.get("network", "")
        if self.network and isinstance(network, str | None) and str(network).lower() == "none":
            kept |= {"susceptible": self.susceptible, "contacts": self.contacts}
        return type(self)(**overridden(kept, changes)) if changes else self

    def at_same_alpha(self, **changes: object) -> Self:
        """A copy in which α stays as it is, and any R0 or transmission rate follows it."""
        given, value = self.strength
        if given != "transmission_rate":
            alpha = value if given == "infection_probability" else self.infection_probability
            return self.replace(infection_probability=alpha, **changes)
        other = self.replace(**changes)  # α itself may be above 1, where it cannot be given
        if not isinstance(value, Formula):
            rate = other.as_rate(self.infection_probability) * other.meeting * other.population
            return other.replace(transmission_rate=rate)
        if self.is_log and not other.is_log:
            alpha = f"1 - exp(-({value}) / {self.meeting * self.population!r})"
            return other.replace(infection_probability=alpha)
        return other.replace(transmission_rate=f"{other.meeting / self.meeting!r} * ({value})")

    def with_interventions(self, interventions: tuple[Intervention, ...]) -> Self:
        """A copy with other interventions, and the same people in the same states. A formula that
        names one that is gone reads 0."""
        declared = set(map(folded, self.declaration.states))
        filled = [
            folded(name) for intervention in self.interventions for name in intervention.fills()
        ]
        named = {folded(self.place_of(name)[0].column) for name in self.initial}
        if not named <= declared:  # some start in a state that only a vaccine has added
            disease = self.declaration.replace(columns=[state.column for state in self.states])
            return self.declared().replace(disease=disease).with_interventions(interventions)
        empty = {name: 0 for name in filled if name in declared - named}
        read = {
            name for text in self.formulas(interventions) for name in map(folded, names_in(text))
        }
        gone = {each.name for each in self.interventions} - {each.name for each in interventions}
        absent = tuple(
            Absent(name=name) for name in sorted(filter(None, gone)) if folded(name) in read
        )
        return self.replace(
            interventions=interventions + absent,
            infected=self.infected,
            initial=self.initial | empty,
        )

    def __getstate__(self) -> dict[str, Any]:
        """Without the large array, which is worked out again."""
        state = super().__getstate__()
        return state | {"__dict__": {k: v for k, v in self.__dict__.items() if k != "occupancy"}}

    def __eq__(self, other: object) -> bool:
        """By the settings alone: what is cached may be an array."""
        return type(other) is type(self) and self._settings() == other._settings()

    def __hash__(self) -> int:
        return hash(self._settings())

    def _settings(self) -> tuple[object, ...]:
        formula = self.strength[1] if isinstance(self.strength[1], Formula) else None
        return *map(vars(self).__getitem__, type(self).model_fields), formula

    def extended(self, interventions: Iterable[Intervention]) -> Self:
        """A copy with more interventions, which `check_intervention` has passed. It is made
        without checking the others again."""
        copy = self.model_copy(update={"interventions": (*self.interventions, *interventions)})
        for name in ("scope", "watched", "as_run"):
            vars(copy).pop(name, None)
        return copy

    def counting(self, columns: Iterable[str]) -> Self:
        """A copy whose runs count the entries into these columns."""
        return self.extended(Absent(when=f"new({column!r}) < 0") for column in columns)

    def declared(self) -> Self:
        """A copy whose disease is spelled out as a `Disease`, if it had only a name."""
        keywords = {name for stage in STAGES for name in stage}
        rest = {name: value for name, value in self.chosen().items() if name not in keywords}
        return type(self)(**rest | {"disease": self.declaration})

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
        """All of them, with those of other `interventions` in place of its own if any are given."""
        strength = [self.strength[1]] if isinstance(self.strength[1], Formula) else []
        interventions = self.interventions if interventions is None else interventions
        theirs = [text for each in interventions for text in each.formulas()]
        return strength + self.declaration.formulas() + theirs

    def unread_parameters(self, elsewhere: Iterable[str] = ()) -> list[str]:
        """`elsewhere` are the names that other formulas read."""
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
        """How many times `infection_probability` that term is."""
        if not isinstance(self.alpha, Term):
            return None
        return Term("/", (self.alpha, self.infection_probability))

    @property
    def has_live_alpha(self) -> bool:
        """Whether α follows the run by a formula: its own, or an intervention's factor."""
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
        """The same for the lattice or a map. `force` gives a short step's force from that step's α.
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
        """On a lattice, as if each contact were with somebody new, which overstates the spread.
        A network has its own."""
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
        """The contacts per step that they would have if all were alike and spread uniformly."""
        others = (self.population - 1) / max(self.grid.slots - 1, 1)
        return self.contact_rule.when_even(self.grid, others)

    @property
    def mixed_contacts(self) -> float:
        """Those of a well-mixed lattice that stands for this one. A landscape lasts, so its
        contacts count; `local_density` evens out, so its do not."""
        return self.realised_contacts if self.landscape else self.even_contacts

    @property
    def crowding(self) -> float:
        """How many times more contacts people have for living on a landscape."""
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

    def as_automaton(self) -> Self:
        """Put one person in each cell, at rest, with contacts at a distance.

        Returns:
            The epidemic as the stochastic automaton runs it.
        """
        self.with_places("the stochastic automaton")
        if self.motion not in ("collide", "none"):
            raise InputError(f"motion={self.motion!r}: nobody moves in the stochastic automaton")
        return self.replace(one_per_cell=True, motion="none", kernel=self.kernel or Gaussian())

    def with_places(self, what: str = "a method of densities") -> Self:
        """The epidemic itself, unless it is on a network, which `what` cannot run."""
        if self.network:
            raise needs_places(what, "use the method lattice, or a well-mixed one such as ode")
        return self

    # What is impossible, though each keyword is valid alone

    def require_lattice(self) -> None:
        """Refuse contacts and rates that the equations accept but a lattice cannot give."""
        self.check_weights(self._highest_alpha())
        if self.table.apart and not self.is_log:
            short = self.table.shortened(self.substeps, log=False)
            short.within_a_step(short.chances)
        if not self.size_sets_contacts:
            self.contact_rule.require_lattice(self.grid)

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

    def check_names(self) -> None:
        """Those of interventions and parameters, and the column Date."""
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
                raise InputError(f"name={name!r} is that of another column of results; rename it")
            taken |= set(map(folded, (name, f"{name}Low", f"{name}High", f"Baseline{name}")))
        for name in self.named_numbers.keys() & {*names, *table.places}:
            raise InputError(f"the parameter {name!r} has the name of a column; rename it")

    def _check_room(self) -> None:
        if self.landscape:
            self.occupancy  # noqa: B018 (it is refused if the densest place has no room)
        elif self.size and self.population > self.grid.slots:
            raise InputError(
                f"size={self.grid} has {self.grid.slots:,} slots, "
                f"too few for {self.population:,} people"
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
        """The check that a formula's α stays a probability, which only whole steps need."""
        if not isinstance(self.alpha, Term) or self.is_log:
            return 0.0
        chance = self.alpha * (self._highest_factor() / self.substeps)
        what = "in a method of whole steps, the chance that a contact infects"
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
        """On a lattice, α is the chance of a contact, and the groups' weights are factors on it."""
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


def set_by(keywords: Iterable[str]) -> set[str]:
    """These keywords, and all the `STRENGTHS` if one is among them, since it replaces the rest."""
    names = set(keywords)
    return names if names.isdisjoint(STRENGTHS) else names | set(STRENGTHS)


def overridden(values: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """An epidemic's keywords with changes, in which each of the `STRENGTHS` replaces the others.
    Named numbers that the changes leave out are kept."""
    if any(changes.get(name) is not None for name in STRENGTHS):
        values = {name: value for name, value in values.items() if name not in STRENGTHS}
    if all(isinstance(each.get("parameters"), dict) for each in (values, changes)):
        changes = changes | {"parameters": {**values["parameters"], **changes["parameters"]}}
    return values | changes


class _Parameters(Named[float]):
    """An epidemic's named numbers. Calling them gives its caption, as programs of earlier releases
    expect of `epidemic.parameters()`."""

    def __init__(self, epidemic: Epidemic) -> None:
        super().__init__(epidemic.named_numbers)
        self._epidemic = epidemic

    def __call__(self, **more: object) -> dict[str, str]:
        return self._epidemic.caption(**more)

    def __reduce__(self) -> tuple[type, tuple[dict[str, float]]]:
        return Named, (dict(self),)


class _ParametersOrCaption(property):
    def __get__(self, epidemic: Any, kind: type | None = None) -> Any:
        return Epidemic.caption if epidemic is None else _Parameters(epidemic)


Epidemic.parameters = _ParametersOrCaption()  # type: ignore[assignment]
