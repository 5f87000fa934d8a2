"""The one description of an epidemic that every method runs."""

import math
import re
from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, Self, get_args

from pydantic import BeforeValidator, Field, PlainValidator, field_validator, model_validator

from mesa_sir.epidemic import checks, contacts, occupancy
from mesa_sir.epidemic.disease import STAGES, WAYS, Disease, DiseaseName, declare
from mesa_sir.epidemic.durations import Duration
from mesa_sir.epidemic.grid import HEADINGS, Grid
from mesa_sir.epidemic.groups import Groups
from mesa_sir.epidemic.interventions import Intervention, Vaccinate
from mesa_sir.epidemic.kernels import Gaussian, Kernel
from mesa_sir.epidemic.landscape import Landscape
from mesa_sir.epidemic.regions import AnyRegion, Local, Region
from mesa_sir.epidemic.spread import Shares, Spread, TimeScale, before_the_disease
from mesa_sir.epidemic.states import AnyState, Named, State, as_named, folded
from mesa_sir.epidemic.table import Table, table_of
from mesa_sir.errors import InputError, unknown
from mesa_sir.support.arrays import Array
from mesa_sir.support.display import Displayed, Summary, as_parameters
from mesa_sir.support.settings import (
    Amount,
    BoundaryName,
    Count,
    LatticeName,
    PositiveCount,
    Probability,
    Settings,
    about,
    checked,
    each,
    exact,
    one_of,
    spelling,
)

MotionName = Literal["collide", "random", "mixed", "rotate", "none"]
IdentificationName = Literal["linear", "log", "density"]

SPATIAL_KEYWORDS = ("contacts", "lattice", "motion", "boundary", "outbreak", "kernel")
"""What case counts cannot tell, and a fit takes from the user."""

_STRENGTHS = {"infection_probability", "reproduction_number"}
"""Either of these sets the other."""


def _size(size: Any) -> Any:
    sides = re.split("[x×,]", size.lower()) if isinstance(size, str) else size
    if not hasattr(sides, "__len__"):
        return sides, sides
    if len(sides) not in (1, 2):
        raise ValueError("must be one side length, or a width and a height")
    return sides[0], sides[-1]


def _outbreak(outbreak: object) -> Any:
    if not isinstance(outbreak, str):
        return Region.parse(outbreak)
    if spelling(outbreak) != "centre":
        raise unknown("place", outbreak, ["centre"])
    return "centre"


def _disease(disease: object) -> str | Disease:
    if not isinstance(disease, str):
        return Disease.parse(disease)
    if spelling(disease) not in get_args(DiseaseName):
        names = ", ".join(get_args(DiseaseName))
        raise ValueError(f"must be one of {names}, or a Disease that you declare")
    return spelling(disease)


def _initial(counts: object) -> Named[int]:
    return as_named(counts, lambda count: checked("initial", count, Count))


Size = Annotated[tuple[PositiveCount, PositiveCount], BeforeValidator(_size)]
Outbreak = Annotated[Literal["centre"] | Region, BeforeValidator(_outbreak)]
Period = Annotated[Duration, BeforeValidator(Duration.parse)]
Patches = Annotated[tuple[Local, ...], each(Local.parse)]


class Epidemic(Settings, Displayed):
    """A population, a disease, a space and any interventions. It cannot be changed once made.

    A keyword with a simple value is also a flag, such as `--infection-probability`. `replace` makes
    a changed copy. If you gave R0, the copy keeps it and works out α anew.
    """

    _drawn_by: ClassVar = "curves:plot_epidemic"
    renamed: ClassVar = {
        "alpha": "the papers' α is infection_probability",
        "beta": "the papers' β is recovery_probability; for infection use infection_probability",
        "population": "give susceptible, infected and recovered",
        "r0": "use reproduction_number",
        "R0": "use reproduction_number",
        "gamma": "use recovery_probability or infection_probability",
    }

    susceptible: Count = about(9500, "People who can be infected, at the start.")
    infected: Count = about(500, "People who are contagious at the start.")
    recovered: Count = about(0, "People who are immune at the start.")
    initial: Annotated[Named[int], PlainValidator(_initial)] = about(
        Named(), "People in other states at the start, as Exposed=20."
    )
    groups: Annotated[Groups, BeforeValidator(Groups.parse)] | None = about(
        None, "Ages or other groups, with their shares and contact matrix."
    )
    contacts: Amount = about(4.0, "Contacts per person and step (C, or λ with a kernel).")
    infection_probability: Probability = about(0.1, "Chance that one contact infects (α).")
    reproduction_number: Amount | None = about(None, "R0, in place of the infection probability.")
    recovery_probability: Probability = about(0.1, "Chance of recovering in one step (β).")

    disease: Annotated[str | Disease, PlainValidator(_disease)] = about(
        "sir", "sir, sis, sirs, sicrs, seir, seirs or seird; or your own, in a file."
    )
    waning_probability: Probability = about(0.05, "Chance of losing immunity in one step.")
    onset_probability: Probability = about(0.2, "Chance that incubation ends in one step.")
    death_probability: Probability = about(0.002, "Chance that a case dies in one step, in seird.")
    incubation_period: Period | None = about(None, "Steps of incubation, or a distribution.")
    infectious_period: Period | None = about(None, "Steps of infection, or a distribution.")
    immune_period: Period | None = about(None, "Steps of immunity, or a distribution.")
    substeps: Annotated[PositiveCount, Field(le=1000)] = about(
        1, "Shorter steps into which the lattice and the maps divide each step."
    )

    lattice: Annotated[LatticeName, one_of(LatticeName)] = about("hex", "hex or square.")
    motion: Annotated[MotionName, one_of(MotionName)] = about(
        "collide", "collide, random, mixed, rotate or none."
    )
    moves: Annotated[PositiveCount, Field(le=10_000)] = about(1, "Movements made at once.")
    move_every: PositiveCount = about(1, "Steps from one round of movements to the next.")
    boundary: Annotated[BoundaryName, one_of(BoundaryName)] = about(
        "periodic", "periodic or reflective."
    )
    size: Size | None = about(None, "Cells along a side, or WIDTHxHEIGHT. Sets the contacts.")
    kernel: Annotated[Kernel, BeforeValidator(Kernel.parse)] | None = about(
        None, "Draw contacts at a distance: gaussian, bump or disc."
    )
    one_per_cell: bool = about(False, "One slot in each cell, as in the stochastic automaton.")

    landscape: Annotated[Landscape, BeforeValidator(Landscape.parse)] | None = about(
        None, "A picture or table of where people live. Motion keeps that density."
    )
    travel: Probability = about(0.0, "Chance in a step that somebody makes a long journey.")
    outbreak: Outbreak | None = about(None, "Where the infected start: centre, or a region.")
    immunity: AnyRegion | None = about(None, "The region in which the recovered start.")
    local_density: Patches = about((), "Regions with their density, relative to 1 elsewhere.")
    local_contacts: Patches = about((), "Regions with their own number of contacts.")
    interventions: Annotated[tuple[Intervention, ...], each(Intervention.parse)] = about(
        (), "Measures against the epidemic."
    )
    identification: Annotated[IdentificationName, one_of(IdentificationName)] = about(
        "linear", "How probabilities become the equations' rates: linear, log or density."
    )

    @field_validator("kernel", "outbreak", "size", "landscape", mode="before")
    @classmethod
    def _none_in_words(cls, value: object) -> Any:
        """Neither TOML nor a flag has a null."""
        return None if isinstance(value, str) and spelling(value) == "none" else value

    def chosen(self) -> dict[str, Any]:
        """The values that differ from the defaults, without the one that was worked out."""
        derived = "infection_probability" if self._r0_is_given else "reproduction_number"
        return {name: value for name, value in super().chosen().items() if name != derived}

    def _telling(self) -> dict[str, object]:
        """The chosen values, and the defaults that a reader needs to know the epidemic."""
        names = {"disease", "susceptible", "infected"}
        names |= set() if self.size_sets_contacts else {"contacts"}
        names |= set() if self._r0_is_given else {"infection_probability"}
        if isinstance(self.disease, str):
            for stage in WAYS[self.disease]:
                if not (stage.period and getattr(self, stage.period)):
                    names.add(stage.probability)
        names |= set(self.chosen())
        return {name: getattr(self, name) for name in type(self).model_fields if name in names}

    def parameters(self, **more: object) -> dict[str, str]:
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
        values = ", ".join(f"{name}={value!r}" for name, value in self._telling().items())
        return f"{type(self).__name__}({values})"

    __str__ = __repr__

    def _as_summary(self) -> Summary:
        from mesa_sir.epidemic.description import Description

        return Description(self).summary()

    def replace(self, **changes: object) -> Self:
        """A validated copy with some values changed. A given R0 is kept, and α follows it."""
        return type(self)(**overridden(self.chosen(), changes)) if changes else self

    def with_interventions(self, interventions: tuple[Intervention, ...]) -> Self:
        """A copy with other interventions, and the same people in the same states."""
        declared = set(map(folded, self.declaration.states))
        filled = [
            folded(name) for intervention in self.interventions for name in intervention.fills()
        ]
        named = set(map(folded, self.initial))
        if not named <= declared:  # some start in a state that only a vaccine has added
            disease = self.declaration.replace(columns=[state.column for state in self.states])
            return self.declared().replace(disease=disease).with_interventions(interventions)
        empty = {name: 0 for name in filled if name in declared - named}
        return self.replace(
            interventions=interventions, infected=self.infected, initial=self.initial | empty
        )

    def __getstate__(self) -> dict[str, Any]:
        """Without the large array, which is worked out again."""
        state = super().__getstate__()
        return state | {"__dict__": {k: v for k, v in self.__dict__.items() if k != "occupancy"}}

    def __eq__(self, other: object) -> bool:
        """By the settings alone: what is cached may be an array."""
        names = type(self).model_fields
        return type(other) is type(self) and all(
            getattr(self, n) == getattr(other, n) for n in names
        )

    def __hash__(self) -> int:
        return hash(tuple(getattr(self, name) for name in type(self).model_fields))

    def extended(self, interventions: Iterable[Intervention]) -> Self:
        """A copy with more interventions, which `checks.check_measure` has passed. It is made
        without checking the others again."""
        return self.model_copy(update={"interventions": (*self.interventions, *interventions)})

    def declared(self) -> Self:
        """A copy whose disease is spelled out as a `Disease`, if it had only a name."""
        keywords = {name for stage in STAGES for name in stage}
        rest = {name: value for name, value in self.chosen().items() if name not in keywords}
        return type(self)(**rest | {"disease": self.declaration})

    @property
    def population(self) -> int:
        """The number of people at the start."""
        return self.susceptible + self.infected + self.recovered + sum(self.initial.values())

    @cached_property
    def declaration(self) -> Disease:
        """The disease with its infections and transitions, also if it was given by name."""
        if isinstance(self.disease, Disease):
            return self.disease
        paces = [
            (stage.period and getattr(self, stage.period)) or getattr(self, stage.probability)
            for stage in WAYS[self.disease]
        ]
        return declare(self.disease, tuple(paces))

    @cached_property
    def table(self) -> Table:
        """The disease as the arrays that the methods read."""
        known = set(map(folded, self.declaration.states))
        named = (
            m.into for m in self.interventions if isinstance(m, Vaccinate) and "into" in m.chosen()
        )
        more = {folded(name): name for name in named if folded(name) not in known}
        return table_of(self.declaration, self.groups, tuple(more.values()))

    @property
    def states(self) -> tuple[AnyState, ...]:
        """The states that results count."""
        return self.table.states

    @property
    def start(self) -> dict[AnyState, int]:
        """The people in each state that has any at the start."""
        table = self.table
        counts = {table.first_susceptible: self.susceptible, table.first_contagious: self.infected}
        if self.recovered:
            counts[State.RECOVERED] = self.recovered
        counts |= {table.state(name): count for name, count in self.initial.items() if count}
        return {state: count for state, count in counts.items() if count}

    @property
    def has_places(self) -> bool:
        """Whether some parts of the lattice differ from others."""
        places = self.outbreak, self.immunity, self.local_density, self.local_contacts
        return any((*places, self.landscape)) or any(each.spatial for each in self.interventions)

    @property
    def is_log(self) -> bool:
        return self.identification == "log"

    def spread(self, alpha: float) -> Spread:
        """How the disease spreads in the ODE at the infection probability `alpha`."""
        force = contacts.meeting(self) * contacts.as_rate(self, alpha) * (self.population - 1)
        clock: TimeScale = "log" if self.is_log else "linear"
        return Spread(self.table, force, clock, self.population, self.before_the_disease)

    @cached_property
    def before_the_disease(self) -> Shares:
        """The people among whom R0 holds, as a share for each state."""
        return before_the_disease(self.table, self.start)

    @cached_property
    def grid(self) -> Grid:
        """The given size, or the smallest square on which people have at most `contacts`."""
        channels = 1 if self.one_per_cell else len(HEADINGS[self.lattice])
        if self.landscape:
            return occupancy.grid_for(self, channels)
        slots = Fraction(self.population)
        if not (self.size or self.kernel) and self.population > 1:
            if self.contacts == 0:
                raise InputError("contacts=0 would need an endless lattice; give a size instead")
            slots = max(slots, (channels - 1) * (self.population - 1) / exact(self.contacts) + 1)
        side = math.isqrt(math.ceil(slots / channels) - 1) + 1
        width, height = self.size or (side, side)
        return Grid(self.lattice, width, height, self.boundary == "periodic", channels)

    @cached_property
    def occupancy(self) -> Array:
        """The share of each cell's slots that the landscape fills, indexed [y, x]."""
        return occupancy.checked(self)

    @cached_property
    def realised_contacts(self) -> float:
        """The mean contacts per step that people have on `grid`, where they start."""
        if self.landscape:
            return contacts.on_a_landscape(self)
        if not (self.local_density or self.local_contacts):
            return self.even_contacts
        from mesa_sir.epidemic.layout import districts

        return contacts.at_the_start(self, *districts(self))

    @property
    def even_contacts(self) -> float:
        """The contacts per step that they would have if all were alike and spread uniformly."""
        return contacts.when_even(self)

    @property
    def mixed_contacts(self) -> float:
        """Those of a well-mixed lattice that stands for this one. A landscape lasts, so its
        contacts count; `local_density` evens out, so its do not."""
        return self.realised_contacts if self.landscape else self.even_contacts

    @property
    def size_sets_contacts(self) -> bool:
        return bool(self.size or (self.landscape and self.landscape.size)) and self.kernel is None

    def as_automaton(self) -> Self:
        """Put one person in each cell, at rest, with contacts at a distance.

        Returns:
            The epidemic as the stochastic automaton runs it.
        """
        if self.motion not in ("collide", "none"):
            raise InputError(f"motion={self.motion!r}: nobody moves in the stochastic automaton")
        return self.replace(one_per_cell=True, motion="none", kernel=self.kernel or Gaussian())

    def require_lattice(self) -> None:
        """Refuse contacts that the equations accept but a lattice cannot give."""
        if self.groups:
            checks.check_weights(self, checks.highest_alpha(self))
        if self.kernel is not None:
            for draws in (self.contacts, *(patch.value for patch in self.local_contacts)):
                if draws > 10**6:
                    raise InputError(f"contacts={draws:g}: a lattice draws at most a million")
                if self.kernel.sampling == "radii" and draws % 1:
                    raise InputError(f"contacts={draws:g}: sampling by radii needs whole contacts")
        elif not self.size_sets_contacts and self.contacts > (most := self.grid.channels - 1):
            raise InputError(
                f"contacts={self.contacts:g}: a {self.lattice} cell holds only {most} others; "
                "use fewer contacts, or a kernel"
            )

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        checks.check_keywords(self)
        if self.landscape and not self.landscape.size:
            if self.boundary == "periodic" and "boundary" in self.model_fields_set:
                raise InputError(
                    "boundary='periodic' would join a map's opposite shores; leave it out"
                )
            self.__dict__["boundary"] = "reflective"
        self._move_initial_to_keywords()
        checks.check(self)
        self._derive_strength()
        if self.interventions:
            checks.check_alpha(self, checks.highest_alpha(self))
        return self

    def _move_initial_to_keywords(self) -> None:
        """`initial` may name a state that a keyword fills, and then takes that keyword's place."""
        table = self.table
        rest = {}
        keywords = {
            State.RECOVERED: "recovered",
            table.first_contagious: "infected",
            table.first_susceptible: "susceptible",
        }
        for name, count in self.initial.items():
            state = table.state(name)
            if state not in keywords or (state == State.RECOVERED and not count):
                rest[state.column] = count
                continue
            keyword = keywords[state]
            given = getattr(self, keyword) if keyword in self.model_fields_set else 0
            if given and count:
                raise InputError(f"{keyword}= and initial= both fill {state.column!r}; give one")
            self.__dict__[keyword] = given + count
            if keyword == "infected" and folded(name) not in checks.reachable(self, but=name):
                # Such as a lifelong carrier. Its place in `initial` shows that it is meant.
                rest[state.column] = self.infected
                self.__dict__[keyword] = 0
        self.__dict__["initial"] = Named(rest)

    @cached_property
    def _r0_is_given(self) -> bool:
        return self.reproduction_number is not None

    def _derive_strength(self) -> None:
        """Work out α from R0, or R0 from α."""
        if not self._r0_is_given:
            if (
                self.size or self.kernel or self.landscape or self.contacts
            ):  # or else there is no lattice
                r0 = self.spread(self.infection_probability).reproduction_number
                self.__dict__["reproduction_number"] = r0
            return
        r0 = self.reproduction_number or 0.0
        if "infection_probability" in self.model_fields_set:
            raise InputError(
                f"reproduction_number={r0:g} and infection_probability="
                f"{self.infection_probability:g} both set α; give one"
            )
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
                "and 1 is the most; use more contacts, or a shorter step with a longer illness"
            )
        self.__dict__["infection_probability"] = min(alpha, 1.0)


def overridden(values: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """An epidemic's keywords with changes, in which α takes the place of R0, and R0 that of α."""
    if any(changes.get(name) is not None for name in _STRENGTHS):
        values = {name: value for name, value in values.items() if name not in _STRENGTHS}
    return values | changes


def resolve(epidemic: Epidemic | None, changes: dict[str, Any]) -> Epidemic:
    """The epidemic that a call describes by an object, by keywords, or by both."""
    return Epidemic(**changes) if epidemic is None else Epidemic.parse(epidemic).replace(**changes)
