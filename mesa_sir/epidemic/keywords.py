"""The keywords of an `Epidemic`: their defaults, their help, and which contradict each other."""

import re
from typing import Annotated, Any, ClassVar, Literal, get_args

from pydantic import BeforeValidator, Field, PlainValidator, field_validator

from mesa_sir.epidemic.calendar import StartDate
from mesa_sir.epidemic.disease import STAGES, WAYS, Disease, DiseaseName
from mesa_sir.epidemic.durations import Duration
from mesa_sir.epidemic.formulas import Formula, or_formula, read_parameters
from mesa_sir.epidemic.groups import Groups
from mesa_sir.epidemic.intervention_base import Intervention
from mesa_sir.epidemic.kernels import Kernel
from mesa_sir.epidemic.landscape import Landscape, check_same_map
from mesa_sir.epidemic.network import Network
from mesa_sir.epidemic.regions import AnyRegion, Local, Region
from mesa_sir.epidemic.states import Named, as_named
from mesa_sir.errors import InputError, brief, unknown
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
    one_of,
    spelling,
)

MotionName = Literal["collide", "random", "mixed", "rotate", "none"]
IdentificationName = Literal["linear", "log", "density"]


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
    def read(count: object) -> int:
        if isinstance(count, dict):
            raise InputError(
                f'{count} is no count; name a group\'s column, as in {{"Infected_old": 5}}'
            )
        return checked("initial", count, Count)

    return as_named(counts, read)


def _chance(name: str) -> PlainValidator:
    return PlainValidator(or_formula(name, Probability))


NEWER = ("transmission_rate", "parameters", "start_date", "network")
"""A user's model that was written before these keywords may have its own of the same name."""
_OF_PLACES = (
    *("lattice", "motion", "moves", "move_every", "boundary", "size", "kernel", "one_per_cell"),
    *("landscape", "travel", "outbreak", "immunity", "local_density", "local_contacts"),
)

Size = Annotated[tuple[PositiveCount, PositiveCount], BeforeValidator(_size)]
Outbreak = Annotated[Literal["centre"] | Region, BeforeValidator(_outbreak)]
Period = Annotated[Duration, BeforeValidator(Duration.parse)]
Patches = Annotated[tuple[Local, ...], each(Local.parse)]


class Keywords(Settings):
    renamed: ClassVar = {
        "alpha": "the papers' α is infection_probability",
        "beta": "the papers' β is recovery_probability; for infection use transmission_rate",
        "population": "give susceptible, infected and recovered",
        "r0": "use reproduction_number",
        "R0": "use reproduction_number",
        "uncertain": "it is for compare_policies; in a sweep, use a LatinHypercube",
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
    infection_probability: Annotated[float, _chance("infection_probability")] = about(
        0.1, "Chance that one contact infects (α)."
    )
    reproduction_number: Amount | None = about(None, "R0, in place of the infection probability.")
    recovery_probability: Annotated[float | Formula, _chance("recovery_probability")] = about(
        0.1, "Chance of recovering in one step (β)."
    )

    disease: Annotated[str | Disease, PlainValidator(_disease)] = about(
        "sir", "sir, sis, sirs, sicrs, seir, seirs or seird; or your own, in a file."
    )
    waning_probability: Annotated[float | Formula, _chance("waning_probability")] = about(
        0.05, "Chance of losing immunity in one step."
    )
    onset_probability: Annotated[float | Formula, _chance("onset_probability")] = about(
        0.2, "Chance that incubation ends in one step."
    )
    death_probability: Annotated[float | Formula, _chance("death_probability")] = about(
        0.002, "Chance that a case dies in one step, in seird."
    )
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
        (), "What is done about the epidemic, or happens to it."
    )
    identification: Annotated[IdentificationName, one_of(IdentificationName)] = about(
        "linear", "How probabilities become the equations' rates: linear, log or density."
    )
    transmission_rate: Annotated[
        float | Formula | None, PlainValidator(or_formula("transmission_rate", Amount | None))
    ] = about(None, "b in the ODE's flow b·S·I/N, in place of the infection probability.")
    parameters: Annotated[Named[float], PlainValidator(read_parameters)] = about(
        Named(), "Named numbers for formulas to read, as beds=60."
    )
    start_date: StartDate = about(None, "The date of row 0, as 2031-03-01. A step is then a day.")
    network: Annotated[Network, BeforeValidator(Network.parse)] | None = about(
        None, "A graph or a table of links. People meet their neighbours, and have no places."
    )

    @field_validator("kernel", "outbreak", "size", "landscape", "network", mode="before")
    @classmethod
    def _none_in_words(cls, value: object) -> Any:
        """Neither TOML nor a flag has a null."""
        return None if isinstance(value, str) and spelling(value) == "none" else value

    @property
    def is_log(self) -> bool:
        return self.identification == "log"

    def _check_stages(self) -> None:
        """The keywords of the named diseases mean nothing for a disease without their stage."""
        values = vars(self)
        fields = type(self).model_fields
        declared = isinstance(self.disease, Disease)
        for stage in STAGES:
            given = [name for name in stage if name and values[name] != fields[name].default]
            if declared:  # then a default that is given means nothing either
                given = [
                    name
                    for name in stage
                    if name and name in self.model_fields_set and values[name] is not None
                ]
            if not given:
                continue
            value = values[given[0]]
            setting = f"{given[0]}={value.describe() if isinstance(value, Duration) else value}"
            if declared:
                raise InputError(
                    f"{setting} has no meaning for a Disease; set it in its Transition"
                )
            if stage not in WAYS[str(self.disease)]:
                raise InputError(f"{setting} has no meaning for disease={self.disease!r}")
            if len(given) == 2:
                raise InputError(f"{setting} and {given[1]} clash; give one")
            if self.is_log and values[stage.probability] == 1:
                raise no_rate(f"{stage.probability}=1")

    def _check_network(self) -> None:
        """Refuse what needs places, and take the contacts and the motion that a network has."""
        assert self.network
        fields = type(self).model_fields
        for name in _OF_PLACES:
            value = getattr(self, name)
            is_named = isinstance(value, str) and name in self.model_fields_set
            if (value != fields[name].default or is_named) and value != "none":
                raise needs_places(f"{name}={brief(value)}")
        degree = self.network.links.mean_degree
        if "contacts" in self.model_fields_set and abs(self.contacts - degree) > 0.05 * degree:
            raise InputError(
                f"contacts={self.contacts:g}: the network sets the contacts, at {degree:.3g}; "
                "leave contacts out"
            )
        self.__dict__.update(contacts=degree, motion="none")

    def _check_space(self) -> None:
        kernel = self.kernel
        motion = self.motion
        if self.one_per_cell and (kernel is None or motion not in ("none", "mixed")):
            raise InputError("one_per_cell=True needs a kernel, and motion 'none' or 'mixed'")
        if self.local_contacts and kernel is None:
            raise InputError(
                "local_contacts needs a kernel; contacts within cells follow local_density"
            )
        if motion == "none" and (self.moves, self.move_every) != (1, 1):
            raise InputError(
                f"moves={self.moves}, move_every={self.move_every}: nobody moves with motion='none'"
            )
        if self.landscape:
            if self.local_density:
                raise InputError("landscape and local_density both say where people live; give one")
            if motion == "mixed":
                raise InputError(
                    "motion='mixed' would erase the landscape; use travel=1 to mix on it"
                )
            patches = [patch.region for patch in self.local_contacts]
            for region in (self.outbreak, self.immunity, *patches):
                check_same_map(self.landscape, region)


def needs_places(what: str, remedy: str = "leave it out, or the network") -> InputError:
    return InputError(f"{what} needs places, and people on a network have none; {remedy}")


def no_rate(what: str) -> InputError:
    return InputError(f"{what} has no rate with identification='log': it is ln 0")
