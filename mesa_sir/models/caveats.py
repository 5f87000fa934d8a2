"""What a reader must know beside a method's numbers."""

from collections.abc import Mapping

import numpy as np

from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.grid import Array
from mesa_sir.epidemic.interventions import Cordon, Intervention, Introduce, Quarantine
from mesa_sir.epidemic.settings import several
from mesa_sir.epidemic.table import shorten
from mesa_sir.models.methods import METHODS, OwnMethod

RUN_TO_THE_END = 'set steps to "end" to run until it is over'


def _listed(things: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(things[:-1]), *things[-1:]]))


def regional_measures(epidemic: Epidemic, method: str) -> list[str]:
    """The interventions that a well-mixed method has no place for."""
    if METHODS[method].spatial:
        return []
    kinds = dict.fromkeys(measure.kind for measure in epidemic.interventions if measure.spatial)
    return [f"the regional measure {kind}" for kind in kinds]


def individual_rules(options: Mapping[str, object], method: str, *others: str) -> list[str]:
    """The rules among `options` that only individuals can follow, if `method` has none; and
    the code of `others` that are a user's own models."""
    classes = options.get("agent_class")
    classes = list(classes) if isinstance(classes, Mapping) else several(classes)
    given = {
        "behaviours": several(options.get("behaviours")),
        "agent_class": any(kind.__module__ != "mesa_sir.models.person" for kind in classes),
        "collision_rule": options.get("collision_rule") is not None,
    }
    words = {"agent_class": "the agent classes", "collision_rule": "the collision rule"}
    own = [f"what {each} adds" for each in others if isinstance(each, OwnMethod) and each != method]
    return own + [
        words.get(name, f"the {name}")
        for name, is_given in given.items()
        if is_given and name not in METHODS[method].options
    ]


def leaves_out(method: str, things: list[str]) -> list[str]:
    """One note that names these things; none if there are none."""
    return [f"the {METHODS[method].label} leaves out {_listed(things)}"] if things else []


def left_out(
    epidemic: Epidemic, options: Mapping[str, object], method: str, *others: str
) -> list[str]:
    """One note on all that a method leaves out of an epidemic and of the models' keywords."""
    return leaves_out(
        method, individual_rules(options, method, *others) + regional_measures(epidemic, method)
    )


def on_contacts(epidemic: Epidemic, method: str) -> list[str]:
    """Where the contacts are not simply those that were asked for."""
    notes = []
    entry = METHODS[method]
    if epidemic.size_sets_contacts and "contacts" in epidemic.chosen():
        notes.append(f"size sets the contacts, so contacts={epidemic.contacts:g} has no effect")
    if epidemic.landscape:
        notes += epidemic.landscape.notes
    elif epidemic.local_density or epidemic.local_contacts:
        real = f"{epidemic.realised_contacts:.3g} contacts"
        if not entry.spatial:
            notes.append(
                f"the {entry.label} and its R0 take everyone to be alike, with "
                f"{epidemic.even_contacts:.3g} contacts; in their places they start with {real}"
            )
        elif epidemic.local_density and epidemic.motion != "none" and entry.moving:
            notes.append(
                f"the {real} of the {entry.label}, and its R0, are those at the start; "
                "they fall as people move and the density evens out, "
                "which on a landscape it would not"
            )
    return notes


def on_capping(epidemic: Epidemic, method: str) -> list[str]:
    """Where a weight takes the chance of a contact past 1, which the equations do not notice."""
    alpha = shorten(epidemic.infection_probability, epidemic.substeps, epidemic.is_log)
    if (chance := alpha * epidemic.table.heaviest) <= 1 + 1e-9:
        return []
    return [
        f"a contact would infect with probability {chance:.3g}, and the {METHODS[method].label} "
        "stops at 1, so it spreads less than its R0 says; use more substeps"
    ]


def on_troughs(method: str, carriers: Array) -> list[str]:
    """Where an epidemic comes back from a fraction of a person."""
    later_peak = np.maximum.accumulate(carriers[::-1])[::-1]
    troughs = np.flatnonzero((carriers > 0) & (carriers < 1 - 1e-9) & (later_peak > 2))
    if not len(troughs):
        return []
    step = troughs[carriers[troughs].argmin()]
    return [
        f"in the {METHODS[method].label} a wave grows from {carriers[step]:.2g} of a person at "
        f"step {step}; among whole people the disease might have died out by then"
    ]


def on_the_pace(epidemic: Epidemic, options: Mapping[str, object], method: str) -> list[str]:
    """What acts on a run, and not on the R0, effective R and doubling time that go with it."""
    things = individual_rules(options, "ode", method)
    things += sorted({m.kind for m in epidemic.interventions if isinstance(m, Quarantine | Cordon)})
    left = f"R0, the effective R and the doubling time leave out {_listed(things)}"
    return ([left] if things else []) + on_absent_strains(epidemic)


def on_absent_strains(epidemic: Epidemic) -> list[str]:
    """Where R0 is that of an infection that nobody has, and nobody brings."""
    table = epidemic.table
    if len(table.routes) == 1:
        return []
    imports = [each for each in epidemic.interventions if isinstance(each, Introduce)]
    first = {
        *epidemic.start,
        *(table.state(each.state or table.first_contagious) for each in imports),
    }
    spread = epidemic.spread(epidemic.infection_probability)
    present = spread.starting_from(frozenset(map(int, first))).reproduction_number
    if not 0 < present < spread.reproduction_number * (1 - 1e-9):
        return []
    return [
        "R0, the effective R and the doubling time are those of an infection that nobody has; "
        f"without it the ODE's R0 is {present:.3g}"
    ]


def _never_ends(measure: Intervention) -> bool:
    return isinstance(measure, Introduce) and measure.is_endless


def not_over(epidemic: Epidemic, who: str, step: int, runs: int = 1, of: int = 1) -> str:
    """The note for an epidemic that is still going at the last step, in `runs` out `of` all."""
    share = f" in {runs:,} of {of:,} runs" if of > 1 else ""
    remedy = (
        "this disease can last for ever"
        if epidemic.table.can_return or any(map(_never_ends, epidemic.interventions))
        else RUN_TO_THE_END
    )
    return (
        f"the epidemic of the {who} is not over at step {step:,}{share}, so its peak and final "
        f"size are only those so far; {remedy}"
    )


def still_running(step: int) -> str:
    """The same for a model, which can be stepped on."""
    return f"the epidemic is not over at step {step:,}, so its numbers are only those so far"
