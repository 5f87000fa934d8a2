"""Notes: what a reader must know beside a method's numbers.

A `Note` reads as a sentence, and code looks at its parts and never at its words.
"""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import compress
from typing import Any, Literal, Self

import numpy as np

from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.intervention_base import Intervention
from mesa_sir.epidemic.interventions import Absent
from mesa_sir.epidemic.rounds import Round
from mesa_sir.epidemic.states import folded
from mesa_sir.epidemic.table import shorten
from mesa_sir.methods import METHODS, OwnMethod, Scheme
from mesa_sir.support.arrays import Array
from mesa_sir.support.display import with_and
from mesa_sir.support.settings import is_ours, is_users, several

Subject = Literal["settings", "left out", "the end", "outcomes", "R0", "parameters"]
"""What a note is about. R0 stands for the effective R and the doubling time too."""


class Note(str):
    """It reads as "`fact` `things`, so `consequence`; `remedy`"."""

    fact: str
    subject: Subject
    things: Sequence[str]
    consequence: str
    remedy: str
    """What to do about it, or what to expect instead."""

    def __new__(
        cls,
        fact: str,
        subject: Subject = "settings",
        things: Sequence[str] = (),
        consequence: str = "",
        remedy: str = "",
    ) -> Self:
        parts = {"": fact, " ": with_and(things), ", so ": consequence, "; ": remedy}
        note = super().__new__(cls, "".join(join + part for join, part in parts.items() if part))
        vars(note).update(
            fact=fact, subject=subject, things=things, consequence=consequence, remedy=remedy
        )
        return note

    def but(self, **changes: Any) -> "Note":
        return Note(**vars(self) | changes)


def as_note(text: str) -> Note:
    return text if isinstance(text, Note) else Note(text)


def each_once(notes: Iterable[str]) -> list[str]:
    """Without repeats. Notes that list things after one fact become one, which lists them all."""
    merged: dict[str, Note] = {}
    for note in map(as_note, notes):
        key = note.fact if note.things else note
        earlier = merged.setdefault(key, note)
        if earlier != note:
            merged[key] = note.but(things=list(dict.fromkeys([*earlier.things, *note.things])))
    return list(merged.values())


def not_on(notes: Iterable[str], *subjects: Subject) -> list[Note]:
    """The notes without those on these subjects."""
    return [note for note in map(as_note, notes) if note.subject not in subjects]


RUN_TO_THE_END = 'set steps to "end" to run until it is over'
UNSEEN_RESERVOIR = Note(
    "the epidemic counts as over because nobody is ill, though your own rule infects people "
    "without a source",
    "outcomes",
    remedy="if more can be infected, give the behaviour a method is_over(people)",
)
_ENOUGH_TRAVEL = 0.2


def regional_interventions(interventions: Iterable[Intervention], method: str) -> list[str]:
    """The interventions that a well-mixed method must leave out."""
    if METHODS[method].spatial:
        return []
    kinds = dict.fromkeys(each.label for each in interventions if each.spatial)
    return [f"the regional intervention {kind}" for kind in kinds]


def _own_code(method: str) -> set[object]:
    """The code of the methods that a user's model adds. Two models may share it by a mixin."""
    if not isinstance(method, OwnMethod):
        return set()
    classes = filter(is_users, method.model.__mro__)
    members = [getattr(each, "fget", each) for kind in classes for each in vars(kind).values()]
    functions = (inspect.unwrap(each) for each in members if inspect.isfunction(each))
    return {getattr(each, "__code__", each) for each in functions}


def settings_left_out(method: str) -> set[str]:
    """The keywords that change none of a method's outcomes."""
    entry = METHODS[method]
    names = set(Scheme.model_fields) - set(entry.options)
    if not entry.moving:
        names |= {"motion", "moves", "move_every"}
    if not entry.spatial:
        names |= {"outbreak", "immunity", "boundary", "travel", "local_density", "local_contacts"}
    return names | ({"substeps"} if method in ("ode", "gillespie", "integral", "pde") else set())


def individual_rules(options: Mapping[str, object], method: str, *others: str) -> list[str]:
    """The rules among `options` that only individuals can follow, if `method` has none; and
    the code of `others` that are a user's own models."""
    classes = options.get("agent_class")
    classes = list(classes) if isinstance(classes, Mapping) else several(classes)
    given = {
        "behaviours": several(options.get("behaviours")),
        "agent_class": not all(map(is_ours, classes))
        or any(name.startswith("agent_class.") for name in options),
        "collision_rule": options.get("collision_rule") is not None,
    }
    words = {"agent_class": "the agent classes", "collision_rule": "the collision rule"}
    own = [f"what {each} adds" for each in others if _own_code(each) - _own_code(method)]
    return own + [
        words.get(name, f"the {name}")
        for name, is_given in given.items()
        if is_given and name not in METHODS[method].options
    ]


def leaves_out(method: str, things: list[str]) -> list[str]:
    """One note that names these things; none if there are none."""
    return [Note(f"the {METHODS[method].label} leaves out", "left out", things)] if things else []


def left_out(
    epidemic: Epidemic, options: Mapping[str, object], method: str, *others: str
) -> list[str]:
    """One note on all that a method leaves out of an epidemic and of the models' keywords."""
    regional = regional_interventions(epidemic.interventions, method)
    return leaves_out(method, individual_rules(options, method, *others) + regional)


def on_unfired(epidemic: Epidemic, method: str, log: Iterable[Mapping[str, Any]]) -> list[Note]:
    """The epidemic's interventions that a run's log has as never fired."""
    acting = {
        number
        for number, each in enumerate(epidemic.interventions)
        if not isinstance(each, Absent) and (METHODS[method].spatial or not each.spatial)
    }
    unfired = (row for row in log if row["fired_at"] is None and row["number"] in acting)
    return [Note(f"{row['intervention']} {row['note']}") for row in unfired]


def on_contacts(epidemic: Epidemic, method: str) -> list[str]:
    """Where the contacts are not simply those that were asked for."""
    notes: list[str] = []
    entry = METHODS[method]
    if epidemic.size_sets_contacts and "contacts" in epidemic.chosen():
        unused = f"contacts={epidemic.contacts:g} has no effect"
        notes.append(Note("size sets the contacts", consequence=unused))
    if epidemic.network:
        notes += epidemic.network.links.notes
    if epidemic.landscape:
        notes += [note[:1].lower() + note[1:].rstrip(".") for note in epidemic.landscape.notes]
    elif epidemic.local_density or epidemic.local_contacts:
        real = f"{epidemic.realised_contacts:.3g} contacts"
        if not entry.spatial:
            fact = (
                f"the {entry.label} and its R0 assume that everyone is alike, with "
                f"{epidemic.even_contacts:.3g} contacts"
            )
            notes.append(Note(fact, remedy=f"on the lattice they start with {real}"))
        elif epidemic.local_density and epidemic.motion != "none" and entry.moving:
            fact = f"the {real} of the {entry.label}, and its R0, are those at the start"
            later = "they fall as people move and the density evens out"
            notes.append(Note(fact, remedy=f"{later}, which on a landscape it would not"))
    return notes


def on_rounded_periods(epidemic: Epidemic) -> list[str]:
    """Where rounding a period to whole steps moves its mean by more than a hundredth."""
    moved: dict[str, str] = {}
    remedy = "let a step stand for a shorter time"
    for timer in epidemic.table.timers:
        state = epidemic.table.state(timer.source).column
        for duration in timer.durations:
            rounded = duration.moments()[0]
            if abs(rounded - duration.unrounded_mean) > 0.01 * rounded:
                moved[state] = f"{rounded:.3g} steps in {state} (not {duration.unrounded_mean:.3g})"
                if duration.distribution == "expon":
                    remedy = (
                        "for an exponential period, give the rate or the probability 1/mean instead"
                    )
    if not moved:
        return []
    fact = "periods are rounded to whole steps, and to at least 1, which makes the mean"
    return [Note(f"{fact} {with_and(list(moved.values()))}", remedy=remedy)]


def on_added_states(epidemic: Epidemic) -> list[str]:
    """Where a user's transfer leads to a state that the disease does not declare."""
    declared = set(map(folded, epidemic.declaration.states))
    names = (name for each in epidemic.interventions if each.is_own for name in each.adds())
    added = [name for name in dict.fromkeys(names) if folded(name) not in declared]
    harmless = "nobody there is contagious or can be infected"
    return [Note("the disease does not declare", "settings", added, harmless)] if added else []


def on_unread_parameters(epidemic: Epidemic, elsewhere: Iterable[str] = ()) -> list[str]:
    if not (unread := epidemic.unread_parameters(elsewhere)):
        return []
    return [Note(f"no formula reads the parameter{'s' * (len(unread) > 1)}", "parameters", unread)]


def _kinds(epidemic: Epidemic, has: Callable[[Intervention, Round | None], object]) -> list[str]:
    """The labels of the interventions for which `has(intervention, its round)` is true."""
    present = (each for each in epidemic.interventions if not isinstance(each, Absent))
    return sorted({each.label for each in present if has(each, each.round_in(epidemic.table))})


def left_out_of_r(epidemic: Epidemic) -> list[str]:
    """The kinds of intervention that R knows nothing of: walls, and transfers of the ill."""
    ill = epidemic.table.ill
    return _kinds(epidemic, lambda each, round_: each.has_wall or (round_ and round_.sources & ill))


def on_unread(options: Mapping[str, object]) -> list[str]:
    """What a model would record that a table of its rows has no place for."""
    kept_apart = ["agent_reporters"]
    if not (options.get("model_reporters") or options.get("behaviours")):
        kept_apart.append("record_transmissions")
    fact = "only the model's own rows are returned"
    return [
        Note(fact, remedy=f"for what {name} records, step an SIRModel")
        for name in kept_apart
        if options.get(name)
    ]


def on_own_infections(epidemic: Epidemic) -> list[str]:
    """The interventions that do not act on infections by a user's own rule."""
    kinds = _kinds(epidemic, lambda each, round_: each.has_factor or not (round_ and round_.target))
    fact = "infections by people.infect are not affected by"
    remedy = "interventions do act on contacts that are given to people.expose"
    return [Note(fact, "outcomes", kinds, remedy=remedy)] if kinds else []


def on_the_lattice(epidemic: Epidemic, method: str) -> list[str]:
    """Where individuals spread the disease less than the equations say."""
    return _on_capping(epidemic, method) + _on_small_groups(epidemic, method)


def _on_small_groups(epidemic: Epidemic, method: str) -> list[str]:
    """Where a small group keeps to itself, and its people meet the same few of each other again.

    Groups share one lattice, so only a group's share of anybody's contacts are with its people.
    Where collisions are rare, people fly straight, and every lap brings the same contacts again.
    """
    is_mixed = epidemic.motion == "mixed" or epidemic.travel >= _ENOUGH_TRAVEL
    if not epidemic.groups or is_mixed or epidemic.network:
        return []
    grid = epidemic.grid
    own_r = epidemic.spread(epidemic.infection_probability).within_groups
    affected = (epidemic.groups.weights.diagonal() >= 5) & (own_r >= 0.5)
    if (epidemic.motion, epidemic.lattice, epidemic.kernel) == ("collide", "hex", None):
        lap = min(grid.width, grid.height)
        f = epidemic.population / grid.slots
        turns_in_a_lap = lap * (f * (1 - f) ** 4 + f**2 * (1 - f) ** 3)
        met_in_a_lap = lap * epidemic.realised_contacts * epidemic.groups.fractions
        affected &= (turns_in_a_lap * epidemic.moves < 2) & (met_in_a_lap < 5 * own_r)
    if not affected.any():
        return []
    names = [repr(name) for name in compress(epidemic.table.groups, affected)]
    which = with_and(names) if len(names) <= 3 else f"{len(names)} small groups"
    return [
        Note(
            f"the {METHODS[method].label} spreads less within {which} than its R0 says, because "
            "the people of a small group meet the same few of each other again",
            "outcomes",
            remedy=f"mix them with travel={_ENOUGH_TRAVEL}",
        )
    ]


def _on_capping(epidemic: Epidemic, method: str) -> list[str]:
    """Where a weight takes a contact's probability past 1. The equations have no such cap."""
    alpha = shorten(epidemic.infection_probability, epidemic.substeps, epidemic.is_log)
    heaviest = epidemic.network.links.heaviest if epidemic.network else 1
    if (chance := alpha * epidemic.table.heaviest * heaviest) <= 1 + 1e-9:
        return []
    if epidemic.network:
        fact = f"the heaviest link would infect with probability {chance:.3g}, and it stops at 1"
        return [Note(fact, remedy="use more substeps, or smaller weights")]
    fact = (
        f"a contact would infect with probability {chance:.3g}, and the {METHODS[method].label} "
        "stops at 1"
    )
    return [Note(fact, consequence="it spreads less than its R0 says", remedy="use more substeps")]


def on_troughs(method: str, carriers: Array, imports: Iterable[float]) -> list[str]:
    """Where an epidemic comes back from a fraction of a person, and not by `imports`, which are
    the times at which cases came from outside."""
    spans = np.split(carriers, sorted({int(time) + 1 for time in imports}))
    later_peak = np.concatenate([np.maximum.accumulate(span[::-1])[::-1] for span in spans])
    troughs = np.flatnonzero((carriers > 0) & (carriers < 1 - 1e-9) & (later_peak > 2))
    if not len(troughs):
        return []
    step = troughs[carriers[troughs].argmin()]
    fact = (
        f"in the {METHODS[method].label} a wave grows from {carriers[step]:.2g} of a person at "
        f"step {step}"
    )
    return [Note(fact, remedy="in a stochastic model the disease might have died out by then")]


def on_r0(epidemic: Epidemic, options: Mapping[str, object], method: str) -> list[str]:
    """The caveats on a run's R0, effective R and doubling time."""
    things = individual_rules(options, "ode", method) + left_out_of_r(epidemic)
    notes = []
    is_targeted = _kinds(epidemic, lambda each, r: each.spatial and r and r.efficacy is not None)
    if is_targeted and METHODS[method].spatial and epidemic.landscape:
        notes.append("the effective R counts the vaccinated, but not how crowded their region is")
    notes += _on_the_start(epidemic) + _on_absent_strains(epidemic)
    if epidemic.network and METHODS[method].individuals:
        notes += _on_the_network(epidemic)
    left = [Note("R0, the effective R and the doubling time leave out", "R0", things)]
    return [*(left if things else ()), *(Note(note, "R0") for note in notes)]


NETWORK_R0 = (
    "the network's R0 assumes a large random network, and its effective R assumes that the "
    "susceptibles have as many links as anybody"
)


def _on_the_network(epidemic: Epidemic) -> list[str]:
    """A given R0 is the ODE's, so that one α holds for all the methods."""
    if "reproduction_number" not in epidemic.chosen():
        return [NETWORK_R0]
    from scipy import optimize

    given = epidemic.reproduction_number or 0

    def surplus(alpha: float) -> float:
        return epidemic.spread_among_individuals(alpha).reproduction_number - given

    own = surplus(epidemic.infection_probability) + given
    fact = f"reproduction_number={given:g} is the ODE's, and the network's own R0 is {own:.3g}"
    if surplus(1 - 1e-9) <= 0 or math.isclose(own, given, rel_tol=0.01):
        return [NETWORK_R0, fact]
    alpha = optimize.brentq(surplus, 0, 1 - 1e-9, rtol=1e-6)
    return [NETWORK_R0, Note(fact, remedy=f"infection_probability={alpha:.4g} makes it {given:g}")]


def _on_the_start(epidemic: Epidemic) -> list[str]:
    """Where those who start immune, away or in a second susceptible state change the spread."""
    table = epidemic.table
    notes = []
    spread = epidemic.spread(epidemic.infection_probability)
    r0 = spread.reproduction_number
    given = epidemic.reproduction_number or 0
    if not math.isclose(r0, given, rel_tol=0.01) and "reproduction_number" in epidemic.chosen():
        notes.append(
            f"reproduction_number={given:g} holds if everybody starts in "
            f"{table.first_susceptible.column}; among these people the ODE's R0 is {r0:.3g}"
        )
    others = table.susceptible | table.ill | table.away
    immune = {state: count for state, count in epidemic.start.items() if state not in others}
    if (count := sum(immune.values())) > 0.02 * epidemic.population and r0 > 1:
        notes.append(
            f"R0 and the doubling time count the {count:,} people who start immune as "
            "susceptible; the effective R does not"
        )
    return notes


def _on_absent_strains(epidemic: Epidemic) -> list[str]:
    """Where R0 is that of an infection that nobody has when the epidemic begins."""
    table = epidemic.table
    if len(table.routes) == 1:
        return []
    first: set[int] = {*epidemic.start}
    for each in epidemic.interventions:
        is_late = (
            each.at_step or each.when_infected or each.when
        ) and not table.carriers.isdisjoint(epidemic.start)
        if (round_ := each.round_in(table)) and round_.imports and not is_late:
            first |= {round_.target or 0}
    spread = epidemic.spread(epidemic.infection_probability)
    present = spread.starting_from(frozenset(map(int, first))).reproduction_number
    if not 0 < present < spread.reproduction_number * (1 - 1e-9):
        return []
    return [
        "R0, the effective R and the doubling time are those of an infection that nobody has at "
        f"first; without it the ODE's R0 is {present:.3g}"
    ]


def how_to_finish(epidemic: Epidemic) -> str:
    """The remedy for an epidemic that is not over."""
    has_endless_imports = _kinds(epidemic, lambda each, r: r and r.imports and each.is_endless)
    if all(epidemic.table.returns) or has_endless_imports:
        return "this disease can last for ever"
    return RUN_TO_THE_END


def only_so_far(outcomes: Iterable[str]) -> str:
    """Such as "peak and final size are only those so far"."""
    words = {"peak_step": "peak", "final_size": "final size", "attack_rate": "final size"}
    in_words = (words.get(name, name.replace("final_", "count of ", 1)) for name in outcomes)
    names = list(dict.fromkeys(in_words))
    return f"{with_and(names)} {'are only those' if len(names) > 1 else 'is only that'} so far"


def not_over(
    epidemic: Epidemic, who: str, step: int, so_far: Sequence[str], runs: int = 1, of: int = 1
) -> list[str]:
    """The note for an epidemic that is still going at the last step, in `runs` out `of` all. There
    is none unless some outcomes are only those `so_far`."""
    if not so_far:
        return []
    share = f" in {runs:,} of {of:,} runs" if of > 1 else ""
    fact = f"the epidemic of the {who} is not over at step {step:,}{share}"
    return [Note(fact, "the end", (), f"its {only_so_far(so_far)}", how_to_finish(epidemic))]


def still_running(step: int) -> str:
    """The note for a model whose epidemic is not over."""
    fact = f"the epidemic is not over at step {step:,}"
    return Note(fact, "the end", consequence="its numbers are only those so far")
