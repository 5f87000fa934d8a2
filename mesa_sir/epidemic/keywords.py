"""The keywords of an `Epidemic`: their defaults, their help, and the checks for contradictions."""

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
                f'{count} is not a count; name a group\'s column, as in {{"Infected_old": 5}}'
            )
        return checked("initial", count, Count)

    return as_named(counts, read)


def _probability(name: str) -> PlainValidator:
    return PlainValidator(or_formula(name, Probability))


NEWER = ("transmission_rate", "parameters", "start_date", "network")
"""A user's model that was written before these keywords may have its own of the same name."""
_SPATIAL = (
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
        **dict.fromkeys(("population", "people", "N"), "give susceptible, infected and recovered"),
        "vaccinated": "give the intervention Vaccinate, or start the immune as recovered",
        "r0": "use reproduction_number",
        "R0": "use reproduction_number",
        "uncertain": "it is for compare_policies; in a sweep, use a LatinHypercube",
        "gamma": "for recovery use recovery_probability; the papers' γ is transmission_rate / N",
    }

    susceptible: Count = about(9500, "The number of susceptible people at the start.")
    infected: Count = about(500, "The number of contagious people at the start.")
    recovered: Count = about(0, "The number of immune people at the start.")
    initial: Annotated[Named[int], PlainValidator(_initial)] = about(
        Named(), "More people at the start, by state, such as Exposed=20."
    )
    groups: Annotated[Groups, BeforeValidator(Groups.parse)] | None = about(
        None, "Age groups or other groups, with their shares and contact matrix."
    )
    contacts: Amount = about(
        4.0, "Mean contacts per person and step (C, or λ with a contact kernel)."
    )
    infection_probability: Annotated[float, _probability("infection_probability")] = about(
        0.1, "The probability that one contact infects (α)."
    )
    reproduction_number: Amount | None = about(
        None, "The basic reproduction number R0, in place of the infection probability."
    )
    recovery_probability: Annotated[float | Formula, _probability("recovery_probability")] = about(
        0.1, "The probability of recovering in one step (β)."
    )

    disease: Annotated[str | Disease, PlainValidator(_disease)] = about(
        "sir", "sir, sis, sirs, sicrs, seir, seirs or seird. Declare your own in Python or a file."
    )
    waning_probability: Annotated[float | Formula, _probability("waning_probability")] = about(
        0.05, "The probability of losing immunity in one step, in sirs, sicrs and seirs."
    )
    onset_probability: Annotated[float | Formula, _probability("onset_probability")] = about(
        0.2, "The probability that incubation ends in one step, in sicrs, seir, seirs and seird."
    )
    death_probability: Annotated[float | Formula, _probability("death_probability")] = about(
        0.002, "The probability that a case dies in one step, in seird."
    )
    incubation_period: Period | None = about(
        None, "Steps of incubation, or a distribution, in place of the onset probability."
    )
    infectious_period: Period | None = about(
        None, "Steps of being contagious, or a distribution, in place of the recovery probability."
    )
    immune_period: Period | None = about(
        None, "Steps of immunity, or a distribution, in place of the waning probability."
    )
    substeps: Annotated[PositiveCount, Field(le=1000)] = about(
        1, "The number of parts into which the discrete-time methods divide each step."
    )

    lattice: Annotated[LatticeName, one_of(LatticeName)] = about(
        "hex", "The shape of the cells: hex or square."
    )
    motion: Annotated[MotionName, one_of(MotionName)] = about(
        "collide", "How people move: collide (a lattice gas), random, mixed, rotate or none."
    )
    moves: Annotated[PositiveCount, Field(le=10_000)] = about(
        1, "The number of movements in each round of movement."
    )
    move_every: PositiveCount = about(
        1, "The number of steps from one round of movement to the next."
    )
    boundary: Annotated[BoundaryName, one_of(BoundaryName)] = about(
        "periodic",
        "The lattice's edges: periodic (they wrap round) or reflective (they are closed).",
    )
    size: Size | None = about(
        None, "Cells along a side, or WIDTHxHEIGHT. Without a contact kernel, it sets the contacts."
    )
    kernel: Annotated[Kernel, BeforeValidator(Kernel.parse)] | None = about(
        None, "A contact kernel, for contacts at a distance: gaussian, bump or disc."
    )
    one_per_cell: bool = about(
        False, "Allow only one person in each cell, as in the stochastic automaton."
    )

    landscape: Annotated[Landscape, BeforeValidator(Landscape.parse)] | None = about(
        None, "A picture, map or table of the population density. The motion keeps this density."
    )
    travel: Probability = about(
        0.0, "The probability that a person makes a long journey in one step."
    )
    outbreak: Outbreak | None = about(
        None, "Where the infected start: centre, or a region. By default they start anywhere."
    )
    immunity: AnyRegion | None = about(None, "The region in which the recovered start.")
    local_density: Patches = about(
        (), "Regions with their density at the start, relative to 1 elsewhere."
    )
    local_contacts: Patches = about((), "Regions with their own number of contacts.")
    interventions: Annotated[tuple[Intervention, ...], each(Intervention.parse)] = about(
        (), "Events during the epidemic, such as lockdowns, vaccinations and seasons."
    )
    identification: Annotated[IdentificationName, one_of(IdentificationName)] = about(
        "linear", "How the equations turn probabilities into rates: linear, log or density."
    )
    transmission_rate: Annotated[
        float | Formula | None, PlainValidator(or_formula("transmission_rate", Amount | None))
    ] = about(None, "The rate b in the ODE's term b·S·I/N, in place of the infection probability.")
    parameters: Annotated[Named[float], PlainValidator(read_parameters)] = about(
        Named(), "Named numbers that formulas can use, such as beds=60."
    )
    start_date: StartDate = about(
        None, "The date of step 0, such as 2031-03-01. A step is then a day."
    )
    network: Annotated[Network, BeforeValidator(Network.parse)] | None = about(
        None, "A contact network in place of the lattice, as a graph or a table of links."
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
        """Refuse a keyword such as `waning_probability` if the disease lacks that stage."""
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
        """Refuse the spatial keywords, and set the contacts and the motion from the network."""
        assert self.network
        fields = type(self).model_fields
        for name in _SPATIAL:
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
                "local_contacts needs a kernel; give kernel=, or use local_density for contacts "
                "within cells"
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


def needs_places(what: str, remedy: str = "leave out either it or the network") -> InputError:
    return InputError(f"{what} needs places, and people on a network have none; {remedy}")


def no_rate(what: str) -> InputError:
    return InputError(
        f"{what} has no rate with identification='log', since ln 0 is infinite; "
        f"use a probability below 1"
    )
