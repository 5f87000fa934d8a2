"""What a reader must know beside a method's numbers."""

from collections.abc import Mapping

from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.settings import several
from mesa_sir.models.methods import METHODS


def _listed(things: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(things[:-1]), *things[-1:]]))


def regional_measures(epidemic: Epidemic, method: str) -> list[str]:
    """The interventions that a well-mixed method has no place for."""
    if METHODS[method].spatial:
        return []
    kinds = dict.fromkeys(measure.kind for measure in epidemic.interventions if measure.spatial)
    return [f"the regional measure {kind}" for kind in kinds]


def individual_rules(options: Mapping[str, object], method: str) -> list[str]:
    """The rules among `options` that only individuals can follow, if `method` has none."""
    classes = options.get("agent_class")
    classes = list(classes) if isinstance(classes, Mapping) else several(classes)
    given = {
        "behaviours": several(options.get("behaviours")),
        "agent_class": any(kind.__module__ != "mesa_sir.models.person" for kind in classes),
        "collision_rule": options.get("collision_rule") is not None,
    }
    words = {"agent_class": "the agent classes", "collision_rule": "the collision rule"}
    return [
        words.get(name, f"the {name}")
        for name, is_given in given.items()
        if is_given and name not in METHODS[method].options
    ]


def leaves_out(method: str, things: list[str]) -> list[str]:
    """One note that names these things; none if there are none."""
    return [f"the {METHODS[method].label} leaves out {_listed(things)}"] if things else []


def left_out(epidemic: Epidemic, options: Mapping[str, object], method: str) -> list[str]:
    """One note on all that a method leaves out of an epidemic and of the models' keywords."""
    return leaves_out(
        method, individual_rules(options, method) + regional_measures(epidemic, method)
    )


def on_contacts(epidemic: Epidemic, method: str) -> list[str]:
    """Where the contacts are not simply those that were asked for."""
    notes, entry = [], METHODS[method]
    if epidemic.size_sets_contacts and "contacts" in epidemic.chosen():
        notes.append(f"size sets the contacts, so contacts={epidemic.contacts:g} has no effect")
    if epidemic.local_density or epidemic.local_contacts:
        real = f"{epidemic.realised_contacts:.3g} contacts"
        if not entry.spatial:
            notes.append(
                f"the {entry.label} and its R0 take everyone to be alike, with "
                f"{epidemic.even_contacts:.3g} contacts; in their places they start with {real}"
            )
        elif epidemic.local_density and epidemic.motion != "none" and entry.moving:
            notes.append(
                f"the {real} of the {entry.label}, and its R0, are those at the start; "
                "they fall as people move and the density evens out"
            )
    return notes


def not_over(epidemic: Epidemic, who: str, step: int, runs: int = 1, of: int = 1) -> str:
    """The note for an epidemic that is still going at the last step, in `runs` out `of` all."""
    share = f" in {runs:,} of {of:,} runs" if of > 1 else ""
    remedy = (
        "this disease can last for ever"
        if epidemic.can_return
        else 'set steps to "end" to run until it is over'
    )
    return (
        f"the epidemic of the {who} is not over at step {step:,}{share}, so its peak and final "
        f"size are only those so far; {remedy}"
    )
