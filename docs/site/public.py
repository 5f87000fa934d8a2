"""The package's public names and members, with their docstrings: what the reference shows."""

import inspect
from collections.abc import Iterator
from enum import Enum
from functools import cached_property
from inspect import Parameter
from typing import Any, NamedTuple

from sphinx.pycode import ModuleAnalyzer

import mesa_sir
from mesa_sir.support.settings import Settings

NAMES = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (mesa_sir, mesa_sir.continuous, mesa_sir.viz)
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
}

RESULTS = {"Ensemble", "Comparison", "Explanation", "Fit", "Maps", "Solution", "People"}
RESULTS |= {"PolicyComparison"}
"""The classes that only the package makes."""

INTERNAL = {
    "BaselineModel": "equations run_class whole_steps is_coarse new_run",
    "Behaviour": "start reporters",
    "CollisionRule": "parse turns",
    "Design": "cases describe require_possible is_paired",
    "Disease": "formulas",
    "Duration": "erlang describe unrounded_mean",
    "Epidemic": "with_interventions extended counting declared table spread occupancy "
    "spread_among_individuals with_places "
    "before_the_disease has_places spread_in_steps as_rate contact_rule districts crowding "
    "meeting meeting_by_density check_intervention check_alpha check_weights "
    "even_contacts mixed_contacts size_sets_contacts require_lattice "
    "caption parameters at_same_alpha strength "
    "strength_value alpha alpha_factor alpha_in_a_step named_numbers formulas scope watched "
    "as_run prepared check_names unread_parameters has_live_alpha",
    "EpidemicModel": "known_keywords own_attributes own_history spread_of replay_history "
    "check_length forward_step spread_at outlook run_ahead notes_on",
    "Ensemble": "to_come time_step formulas",
    "Explanation": "as_text remedies_as_text titles space",
    "Intervention": "fills adds spatial has_factor has_transfer has_wall new_probability check "
    "highest_from next_jump is_changing checked_factor needs_began is_own "
    "length interval is_endless lasts round_in label is_triggered factor_formula formulas "
    "in_steps with_constants reactions",
    "Kernel": "reach profile weights contact_weights",
    "Keywords": "is_log",
    "Landscape": "extent pixel size_for on",
    "LatinHypercube": "middle described indices",
    "LatticeSpace": "over bystanders holds_bystander readmit tell_bystanders occupants steps_from",
    "Network": "links is_annealed",
    "PolicyComparison": "labels",
    "Resident": "settle lives_on",
    "Rule": "way formulas",
    "SIRModel": "register_agent deregister_agent remove_all_agents agent_types agents_by_type "
    "has_own_rules",
    "Settings": "kind renamed fields_in_order check_keywords parse family chosen shown",
    "Start": "place_of column_of starts_in_groups start_in_groups start",
    "State": "parse",
    "Transfer": "amount",
}
"""The members that only other modules of the package use. Every other member is public."""


class Member(NamedTuple):
    name: str
    origin: type
    """The class that first has it. Subclasses share its entry in the reference."""
    doc: str
    function: Any = None
    """None for an attribute or a property."""


def _ours(kind: type) -> list[type]:
    return [base for base in kind.__mro__ if base.__module__.startswith("mesa_sir")]


def _written_below(module: str, owner: str) -> dict[str, str]:
    """The docstrings of attributes, which Python does not keep."""
    found = ModuleAnalyzer.for_module(module).find_attr_docs()
    return {name: "\n".join(lines).strip() for (at, name), lines in found.items() if at == owner}


def _declared_in(kind: type) -> dict[str, str]:
    """The members that this very class has, each with its docstring if it has one."""
    fields = [*vars(kind).get("__dataclass_fields__", ()), *vars(kind).get("_fields", ())]
    docs = dict.fromkeys(fields if kind.__name__ in RESULTS else (), "")
    for name, value in vars(kind).items():
        if inspect.isroutine(value) or isinstance(value, property | cached_property):
            docs[name] = inspect.cleandoc(value.__doc__ or "")
    return docs | _written_below(kind.__module__, kind.__name__)


def members(kind: type) -> Iterator[Member]:
    """The public attributes and methods of a class, with those that it inherits from ours."""
    declared = {base: _declared_in(base) for base in reversed(_ours(kind))}
    hidden = {name for base in declared for name in INTERNAL.get(base.__name__, "").split()}
    for name in dict.fromkeys(name for docs in declared.values() for name in docs):
        if name.startswith("_") or name in hidden:
            continue
        having = [base for base, docs in declared.items() if name in docs]
        doc = next(filter(None, (declared[base][name] for base in having)), "")
        value = getattr(kind, name, None)
        is_method = inspect.isfunction(value) or inspect.ismethod(value)
        yield Member(name, having[0], doc, value if is_method else None)


def doc_of(name: str) -> str:
    """The docstring of a public name. That of a class ends with the Args of its `__init__`."""
    value = NAMES[name]
    if not callable(value):
        return _written_below("mesa_sir.viz.style", "")[name.rpartition(".")[2]]
    doc = inspect.cleandoc(value.__doc__ or "")
    if inspect.isclass(value) and "Args:" not in doc:
        _, heading, arguments = (inspect.getdoc(value.__init__) or "").partition("\n\nArgs:")
        doc += heading + arguments
    return doc


def parameters(value: Any) -> list[Parameter]:
    """What a user can pass to a function, a method or a class, without the annotations."""
    if inspect.isclass(value):
        if value.__name__ in RESULTS or issubclass(value, Enum | Exception):
            return []
        if issubclass(value, Settings):
            return _settings(value)
        value = value.__init__
    found = inspect.signature(value).parameters.values()
    return [each.replace(annotation=each.empty) for each in found if each.name != "self"]


def _settings(kind: type[Settings]) -> list[Parameter]:
    """Its fields, unless its own `__init__` works them out from other arguments."""
    own = parameters(kind.__init__)
    if own[0].name != "args":
        return [each for each in own if each.name not in ("kept", "others")]  # those of a file
    positional, fields = kind._positional, kind.model_fields  # noqa: SLF001
    return [
        Parameter(
            name,
            Parameter.POSITIONAL_OR_KEYWORD if name in positional else Parameter.KEYWORD_ONLY,
            default=Parameter.empty if fields[name].is_required() else fields[name].default,
        )
        for name in kind.fields_in_order()
    ] + [each for each in own if each.kind is each.KEYWORD_ONLY]
