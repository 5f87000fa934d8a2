"""The one description of an epidemic that every method runs."""

import math
import re
from collections.abc import Callable
from fractions import Fraction
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from mesa_sir.epidemic import contacts
from mesa_sir.epidemic.disease import SUCCESSORS, Duration, Stage, State
from mesa_sir.epidemic.grid import HEADINGS, Grid
from mesa_sir.epidemic.interventions import Cordon, Intervention, Vaccinate
from mesa_sir.epidemic.kernels import Gaussian, Kernel
from mesa_sir.epidemic.regions import AnyRegion, Local, Region
from mesa_sir.epidemic.settings import (
    Amount,
    BoundaryName,
    Count,
    LatticeName,
    PositiveCount,
    Probability,
    Settings,
    about,
    exact,
    one_of,
    several,
    spelling,
)
from mesa_sir.errors import InputError, unknown

DiseaseName = Literal["sir", "sis", "sirs", "sicrs"]
MotionName = Literal["collide", "random", "mixed", "rotate", "none"]
IdentificationName = Literal["linear", "log", "density"]

SPATIAL_KEYWORDS = ("contacts", "lattice", "motion", "boundary", "outbreak", "kernel")
"""What case counts cannot tell, and a fit takes from the user."""

# For each state that ends by itself: the keyword of its probability, and of its duration.
STAGE_KEYWORDS = {
    State.INCUBATING: ("onset_probability", "incubation_period"),
    State.INFECTED: ("recovery_probability", "infectious_period"),
    State.RECOVERED: ("waning_probability", "immune_period"),
}


def _size(size: Any) -> Any:
    sides = re.split("[x×,]", size.lower()) if isinstance(size, str) else size
    if not hasattr(sides, "__len__"):
        return sides, sides
    if len(sides) not in (1, 2):
        raise ValueError("must be one side length, or a width and a height")
    return sides[0], sides[-1]


def _outbreak(outbreak: Any) -> Any:
    if not isinstance(outbreak, str):
        return Region.parse(outbreak)
    if spelling(outbreak) != "centre":
        raise unknown("place", outbreak, ["centre"])
    return "centre"


def _each(parse: Callable[[Any], Any]) -> BeforeValidator:
    return BeforeValidator(lambda values: tuple(map(parse, several(values))))


Size = Annotated[tuple[PositiveCount, PositiveCount], BeforeValidator(_size)]
Outbreak = Annotated[Literal["centre"] | Region, BeforeValidator(_outbreak)]
Period = Annotated[Duration, BeforeValidator(Duration.parse)]
Patches = Annotated[tuple[Local, ...], _each(Local.parse)]


class Epidemic(Settings):
    """A population, a disease, a space and any interventions. Frozen and validated."""

    _renamed: ClassVar = {
        "alpha": "the papers' α is infection_probability",
        "beta": "the papers' β is recovery_probability; for infection use infection_probability",
        "population": "give susceptible, infected and recovered",
        "gamma": "use recovery_probability or infection_probability",
    }

    susceptible: Count = about(9500, "People who can be infected, at the start.")
    infected: Count = about(500, "People who are contagious at the start.")
    recovered: Count = about(0, "People who are immune at the start.")
    contacts: Amount = about(4.0, "Contacts per person and step (C, or λ with a kernel).")
    infection_probability: Probability = about(0.1, "Chance that one contact infects (α).")
    recovery_probability: Probability = about(0.1, "Chance of recovering in one step (β).")

    disease: Annotated[DiseaseName, one_of(DiseaseName)] = about("sir", "sir, sis, sirs or sicrs.")
    waning_probability: Probability = about(0.05, "Chance of losing immunity in one step.")
    onset_probability: Probability = about(0.2, "Chance that incubation ends in one step.")
    incubation_period: Period | None = about(None, "Steps of incubation, or a distribution.")
    infectious_period: Period | None = about(None, "Steps of infection, or a distribution.")
    immune_period: Period | None = about(None, "Steps of immunity, or a distribution.")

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

    outbreak: Outbreak | None = about(None, "Where the infected start: centre, or a region.")
    immunity: AnyRegion | None = about(None, "The region in which the recovered start.")
    local_density: Patches = about((), "Regions with their density, relative to 1 elsewhere.")
    local_contacts: Patches = about((), "Regions with their own number of contacts.")
    interventions: Annotated[tuple[Intervention, ...], _each(Intervention.parse)] = about(
        (), "Measures against the epidemic."
    )
    identification: Annotated[IdentificationName, one_of(IdentificationName)] = about(
        "linear", "How probabilities become the equations' rates: linear, log or density."
    )

    @field_validator("kernel", "outbreak", "size", mode="before")
    @classmethod
    def _none_in_words(cls, value: Any) -> Any:
        """Neither TOML nor a flag has a null."""
        return None if isinstance(value, str) and spelling(value) == "none" else value

    @property
    def population(self) -> int:
        return self.susceptible + self.infected + self.recovered

    @property
    def states(self) -> tuple[State, ...]:
        """The states that results count."""
        return tuple(State)[: 4 if self.disease == "sicrs" else 3]

    @cached_property
    def stages(self) -> tuple[Stage, ...]:
        """The stages that follow infection, in order."""
        return tuple(
            Stage(state, successor, *(getattr(self, name) for name in STAGE_KEYWORDS[state]))
            for state, successor in SUCCESSORS[self.disease].items()
            if state is not State.SUSCEPTIBLE
        )

    @cached_property
    def grid(self) -> Grid:
        """The given size, or the smallest square on which people have at most `contacts`."""
        b = 1 if self.one_per_cell else len(HEADINGS[self.lattice])
        slots = Fraction(self.population)
        if not (self.size or self.kernel) and self.population > 1:
            if self.contacts == 0:
                raise InputError("contacts=0 would need an endless lattice; give a size instead")
            slots = max(slots, (b - 1) * (self.population - 1) / exact(self.contacts) + 1)
        side = math.isqrt(math.ceil(slots / b) - 1) + 1
        width, height = self.size or (side, side)
        return Grid(self.lattice, width, height, self.boundary == "periodic", b)

    @cached_property
    def realised_contacts(self) -> float:
        """The mean contacts per step that people have on `grid`, where they start."""
        if not (self.local_density or self.local_contacts):
            return self.even_contacts
        from mesa_sir.epidemic.layout import districts

        return contacts.at_the_start(self, *districts(self))

    @property
    def even_contacts(self) -> float:
        """The contacts per step that they would have if all were alike and spread uniformly."""
        return contacts.when_even(self)

    @property
    def can_return(self) -> bool:
        """Whether people become susceptible again, so that the disease can last for ever."""
        return any(
            stage.successor is State.SUSCEPTIBLE and stage.mean_length < math.inf
            for stage in self.stages
        )

    @property
    def size_sets_contacts(self) -> bool:
        return self.size is not None and self.kernel is None

    def as_automaton(self) -> Self:
        """The stochastic automaton: one person per cell, at rest, with contacts at a distance."""
        if self.motion not in ("collide", "none"):
            raise InputError(f"motion={self.motion!r}: nobody moves in the stochastic automaton")
        return self.replace(one_per_cell=True, motion="none", kernel=self.kernel or Gaussian())

    def require_lattice(self) -> None:
        """Refuse contacts that the equations accept but a lattice cannot give."""
        if self.kernel is not None:
            for draws in (self.contacts, *(patch.value for patch in self.local_contacts)):
                if draws > 10**6:
                    raise InputError(f"contacts={draws:g}: a lattice draws at most a million")
                if self.kernel.sampling == "radii" and draws % 1:
                    raise InputError(f"contacts={draws:g}: sampling by radii needs whole contacts")
        elif self.size is None and self.contacts > (most := self.grid.channels - 1):
            raise InputError(
                f"contacts={self.contacts:g}: a {self.lattice} cell holds only {most} others; "
                "use fewer contacts, or a kernel"
            )

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if self.population == 0:
            raise InputError("susceptible=0, infected=0, recovered=0: there must be one person")
        self._check_disease()
        self._check_space()
        for measure in self.interventions:
            if isinstance(measure, Cordon) and self.motion == "mixed":
                raise InputError(
                    "a cordon cannot hold motion='mixed', which places people anywhere"
                )
            if (
                isinstance(measure, Vaccinate)
                and isinstance(measure.region, str)
                and not self.outbreak
            ):
                raise InputError(f"vaccinating in region={measure.region!r} needs an outbreak")
        return self

    def _check_disease(self) -> None:
        chosen = self.chosen()
        for state, keywords in STAGE_KEYWORDS.items():
            given = [name for name in keywords if name in chosen]
            if given and state not in SUCCESSORS[self.disease]:
                raise InputError(
                    f"{given[0]}={chosen[given[0]]} has no meaning for disease={self.disease!r}"
                )
            if len(given) == 2:
                raise InputError(f"{given[0]}={chosen[given[0]]} and {given[1]} clash; give one")
        if self.identification == "log":
            for name in ("infection_probability", *(pair[0] for pair in STAGE_KEYWORDS.values())):
                if getattr(self, name) == 1:
                    raise InputError(f"{name}=1 has no rate with identification='log': it is ln 0")
            if any(getattr(measure, "value", None) == 1 for measure in self.interventions):
                raise InputError("value=1 has no rate with identification='log': it is ln 0")

    def _check_space(self) -> None:
        if self.one_per_cell and (self.kernel is None or self.motion not in ("none", "mixed")):
            raise InputError("one_per_cell=True needs a kernel, and motion 'none' or 'mixed'")
        if self.local_contacts and self.kernel is None:
            raise InputError(
                "local_contacts needs a kernel; contacts within cells follow local_density"
            )
        if self.motion == "none" and (self.moves, self.move_every) != (1, 1):
            raise InputError(
                f"moves={self.moves}, move_every={self.move_every}: nobody moves with motion='none'"
            )
        if self.size and self.population > self.grid.slots:
            raise InputError(
                f"size={self.grid} has {self.grid.slots:,} slots, "
                f"too few for {self.population:,} people"
            )


def resolve(epidemic: Epidemic | None, changes: dict[str, Any]) -> Epidemic:
    """The epidemic that a call describes by an object, by keywords, or by both."""
    return Epidemic(**changes) if epidemic is None else Epidemic.parse(epidemic).replace(**changes)
