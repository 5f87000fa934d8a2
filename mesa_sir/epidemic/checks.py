"""What makes an epidemic impossible, though each of its settings is valid alone."""

import math
from collections.abc import Iterable
from itertools import count
from typing import TYPE_CHECKING

from mesa_sir.epidemic.disease import STAGES, WAYS, Disease
from mesa_sir.epidemic.durations import Duration
from mesa_sir.epidemic.interventions import (
    Cordon,
    Intervention,
    Introduce,
    Seasons,
    Vaccinate,
    VaryTransmission,
)
from mesa_sir.epidemic.landscape import check_same_map
from mesa_sir.epidemic.states import State, folded, nearest
from mesa_sir.epidemic.table import shorten
from mesa_sir.errors import InputError

if TYPE_CHECKING:
    from mesa_sir.epidemic.epidemic import Epidemic


def check_keywords(epidemic: "Epidemic") -> None:
    """The keywords of the named diseases mean nothing for a disease without their stage."""
    values = vars(epidemic)
    fields = type(epidemic).model_fields
    declared = isinstance(epidemic.disease, Disease)
    for stage in STAGES:
        given = [name for name in stage if name and values[name] != fields[name].default]
        if declared:  # then a default that is given means nothing either
            given = [
                name
                for name in stage
                if name and name in epidemic.model_fields_set and values[name] is not None
            ]
        if not given:
            continue
        value = values[given[0]]
        setting = f"{given[0]}={value.describe() if isinstance(value, Duration) else value}"
        if declared:
            raise InputError(f"{setting} has no meaning for a Disease; set it in its Transition")
        if stage not in WAYS[str(epidemic.disease)]:
            raise InputError(f"{setting} has no meaning for disease={epidemic.disease!r}")
        if len(given) == 2:
            raise InputError(f"{setting} and {given[1]} clash; give one")
        if epidemic.is_log and values[stage.probability] == 1:
            raise _no_rate(f"{stage.probability}=1")


def check(epidemic: "Epidemic") -> None:
    if epidemic.population == 0:
        raise InputError("susceptible=0, infected=0, recovered=0: there must be one person")
    _check_states(epidemic)
    _check_space(epidemic)
    for intervention in epidemic.interventions:
        check_intervention(epidemic, intervention)
    if epidemic.is_log:
        _check_logarithms(epidemic)


def _check_states(epidemic: "Epidemic") -> None:
    table = epidemic.table
    disease = epidemic.declaration
    if State.RECOVERED not in table.states and (epidemic.recovered or epidemic.immunity):
        keyword = "recovered" if epidemic.recovered else "immunity"
        raise InputError(f"{keyword}=: the disease has no state 'Recovered'; use initial=")
    if table.first_susceptible == table.first_contagious:
        raise InputError(
            f"the first infection's source {table.first_susceptible.column!r} is also the first "
            "state of its by, so susceptible= and infected= would fill one state; put another first"
        )
    reached = reachable(epidemic)
    for name in disease.states:
        if folded(name) not in reached:
            close = nearest(name, [each for each in disease.states if each != name])
            hint = f"did you mean {close!r}? If not, " if close else ""
            raise InputError(
                f"nobody can reach the state {name!r}; {hint}lead a rule to it, or name it in "
                "initial=, if need be with 0 people"
            )


def reachable(epidemic: "Epidemic", but: str = "") -> set[str]:
    """The folded names of the states that people can be in, were `but` not in `initial`.

    It follows the rules as they are written, so that a probability of 0 cuts nothing off.
    """
    disease = epidemic.declaration
    starts = [epidemic.table.first_susceptible.column, *disease.columns]
    starts += [name for name in epidemic.initial if name != but]
    starts += [name for intervention in epidemic.interventions for name in intervention.fills()]
    starts += ["Recovered"] if epidemic.recovered else []
    reached = set(map(folded, starts))
    before = 0
    while len(reached) > before:
        before = len(reached)
        for rule in (*disease.infections, *disease.transitions):
            if not reached.isdisjoint(map(folded, rule.source)):
                reached.update(map(folded, rule.target))
    return reached


def _check_space(epidemic: "Epidemic") -> None:
    kernel = epidemic.kernel
    motion = epidemic.motion
    if epidemic.one_per_cell and (kernel is None or motion not in ("none", "mixed")):
        raise InputError("one_per_cell=True needs a kernel, and motion 'none' or 'mixed'")
    if epidemic.local_contacts and kernel is None:
        raise InputError(
            "local_contacts needs a kernel; contacts within cells follow local_density"
        )
    if motion == "none" and (epidemic.moves, epidemic.move_every) != (1, 1):
        raise InputError(
            f"moves={epidemic.moves}, move_every={epidemic.move_every}: "
            "nobody moves with motion='none'"
        )
    if epidemic.landscape:
        if epidemic.local_density:
            raise InputError("landscape and local_density both say where people live; give one")
        if motion == "mixed":
            raise InputError("motion='mixed' would erase the landscape; use travel=1 to mix on it")
        patches = [patch.region for patch in epidemic.local_contacts]
        for region in (epidemic.outbreak, epidemic.immunity, *patches):
            check_same_map(epidemic.landscape, region)
        epidemic.occupancy  # noqa: B018 (it is refused if the densest place has no room)
    elif epidemic.size and epidemic.population > epidemic.grid.slots:
        raise InputError(
            f"size={epidemic.grid} has {epidemic.grid.slots:,} slots, "
            f"too few for {epidemic.population:,} people"
        )


def check_intervention(epidemic: "Epidemic", intervention: Intervention) -> None:
    table = epidemic.table
    check_same_map(epidemic.landscape, getattr(intervention, "region", None))
    if isinstance(intervention, Cordon) and epidemic.motion == "mixed":
        raise InputError("a cordon cannot hold motion='mixed', which places people anywhere")
    if isinstance(intervention, Vaccinate):
        if isinstance(intervention.region, str) and not epidemic.outbreak:
            raise InputError(f"vaccinating in region={intervention.region!r} needs an outbreak")
        if folded(intervention.into) not in (folded(state.column) for state in table.states):
            names = ", ".join(state.column for state in table.states)
            raise InputError(
                f"there is no state {intervention.into!r} to vaccinate into; "
                f"give into= one of {names}"
            )
        if table.state(intervention.into) in table.carriers:
            raise InputError(
                f"into={intervention.into!r} is a state of the ill; for cases use Introduce"
            )
        if table.state(intervention.into) == table.first_susceptible:
            raise InputError(
                f"into={intervention.into!r} is the state that a vaccine takes people from"
            )
    if (
        isinstance(intervention, Introduce)
        and intervention.state
        and table.state(intervention.state) not in table.ill
    ):
        raise InputError(
            f"state={intervention.state!r} is no state of the ill, so it cannot be introduced"
        )
    for group in getattr(intervention, "groups", ()):
        table.group(group)
    if epidemic.is_log and getattr(intervention, "value", None) == 1:
        raise _no_rate("value=1")


def highest_factor(interventions: Iterable[Intervention]) -> float:
    """The most that seasons and varied transmission multiply α by, if their peaks coincide."""
    return math.prod(
        each.highest_from(0, 0)
        for each in interventions
        if isinstance(each, Seasons | VaryTransmission)
    )


def highest_alpha(epidemic: "Epidemic") -> float:
    values = [getattr(intervention, "value", 0) for intervention in epidemic.interventions]
    return max([epidemic.infection_probability, *values]) * highest_factor(epidemic.interventions)


def check_alpha(epidemic: "Epidemic", highest: float) -> None:
    if highest > 1 + 1e-12 or (epidemic.is_log and highest >= 1):
        raise InputError(
            f"the seasons or factors would take the infection probability to {highest:.3g}; "
            "use more contacts with a lower probability, or smaller factors"
        )


def check_weights(epidemic: "Epidemic", alpha: float) -> None:
    """On a lattice, the groups' weights are factors on the chance of a contact."""
    heaviest = epidemic.table.heaviest
    log = epidemic.is_log
    if (chance := shorten(alpha, epidemic.substeps, log) * heaviest) > 1 + 1e-12:
        enough = next(k for k in count(2) if shorten(alpha, k, log) * heaviest <= 1)
        raise InputError(
            f"with these groups a contact would infect with probability {chance:.3g}, which a "
            f"lattice cannot give; use substeps={enough}"
        )


def _check_logarithms(epidemic: "Epidemic") -> None:
    if epidemic.infection_probability == 1:
        raise _no_rate("infection_probability=1")
    for state in epidemic.states:
        if epidemic.table.chances[:, state].sum(axis=1).max() > 1 - 1e-12:
            raise _no_rate(f"leaving {state.column!r} with probability 1")


def _no_rate(what: str) -> InputError:
    return InputError(f"{what} has no rate with identification='log': it is ln 0")
