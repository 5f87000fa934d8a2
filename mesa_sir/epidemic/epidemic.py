"""The one description of an epidemic that every method runs.

`Epidemic` is built in layers, each of which inherits the one before: `Keywords`, `Start`, `Derived`
and `CheckedEpidemic`. This last layer adds copying, comparing and printing.
"""

from collections.abc import Iterable
from typing import Any, ClassVar, Self

from mesa_sir.epidemic.checks import CheckedEpidemic
from mesa_sir.epidemic.derived import STRENGTHS
from mesa_sir.epidemic.description import Description
from mesa_sir.epidemic.disease import STAGES, WAYS, Disease
from mesa_sir.epidemic.formulas import Formula, names_in
from mesa_sir.epidemic.intervention_base import Intervention
from mesa_sir.epidemic.interventions import Absent
from mesa_sir.epidemic.kernels import Gaussian
from mesa_sir.epidemic.keywords import Keywords, needs_places
from mesa_sir.epidemic.states import Named, folded
from mesa_sir.errors import InputError
from mesa_sir.support.display import Displayed, Summary, as_parameters
from mesa_sir.support.settings import as_call

SPATIAL_KEYWORDS = ("contacts", "lattice", "motion", "boundary", "outbreak", "kernel")
"""The keywords that a fit takes from the user, because case counts cannot determine them."""

_SET_BY_A_NETWORK = ("susceptible", "contacts", "motion")
_LONGEST_CALL = 200


class Epidemic(CheckedEpidemic, Displayed):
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

    def __str__(self) -> str:
        """The `repr` if that is short, and otherwise the summary that a notebook shows."""
        call = repr(self)
        return call if len(call) <= _LONGEST_CALL else self._as_summary().as_text()

    def _as_summary(self) -> Summary:
        return Description(self).summary()._replace(parameters=self.caption())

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
        """A copy with other interventions, and the same people in the same states. In formulas, the
        name of a removed intervention reads 0."""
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
        """Compare only the settings, since a cached value may be an array."""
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

    def as_automaton(self) -> Self:
        """Put one person in each cell, at rest, with contacts at a distance.

        Returns:
            The epidemic as the stochastic automaton runs it.
        """
        self.with_places("the stochastic automaton")
        if self.motion not in ("collide", "none"):
            raise InputError(f"motion={self.motion!r}: nobody moves in the stochastic automaton")
        return self.replace(one_per_cell=True, motion="none", kernel=self.kernel or Gaussian())

    def with_places(self, what: str = "a spatial method") -> Self:
        """The epidemic itself, unless it is on a network, which `what` cannot run."""
        if self.network:
            raise needs_places(what, "use the method lattice, or a well-mixed one such as ode")
        return self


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
    """An epidemic's named numbers. Calling them gives its caption, as programs for earlier releases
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
