"""Settings that look as if assigning them would change a running model, and refuse it."""

from typing import TYPE_CHECKING, Any

from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.errors import InputError, brief

if TYPE_CHECKING:
    from mesa_sir.models.base import EpidemicModel

_REMEDIES = {
    "reproduction_number": "assign infection_probability, to which R0 is in proportion",
    "interventions": "add a measure with intervene()",
    "epidemic": "make a new model, or use intervene()",
    "seed": "use reset_rng()",
}


def cannot_change(name: str, value: object) -> InputError:
    remedy = _REMEDIES.get(name, "make a new model with it")
    return InputError(f"{name}={brief(value)}: it cannot change once the model is made; {remedy}")


class Fixed:
    """An attribute that only a model's `__init__` can set."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __get__(self, model: "EpidemicModel | None", owner: type | None = None) -> Any:
        if model is None:
            return self
        if self.name in model.__dict__:
            return model.__dict__[self.name]
        if self.name in Epidemic.model_fields:
            return getattr(model.epidemic, self.name)
        raise AttributeError(f"{type(model).__name__!r} object has no attribute {self.name!r}")

    def __set__(self, model: "EpidemicModel", value: object) -> None:
        if self._is_free(model):
            model.__dict__[self.name] = value
        elif not self._has(model, value):
            raise cannot_change(self.name, value)

    def _is_free(self, model: "EpidemicModel") -> bool:
        return "_is_made" not in model.__dict__

    def _has(self, model: "EpidemicModel", value: object) -> bool:
        if not hasattr(model, self.name):
            return False
        return (getattr(model, self.name) == value) is True  # an array would give an array


class FixedUnlessOwn(Fixed):
    """The same, but a subclass whose `__init__` sets it has taken the name for its own use."""

    def _is_free(self, model: "EpidemicModel") -> bool:
        return super()._is_free(model) or self.name in model.__dict__


class FixedByEpidemic(Fixed):
    """One that always shows the epidemic's value, so that not even `__init__` can set another."""

    def __set__(self, model: "EpidemicModel", value: object) -> None:
        if hasattr(model, "epidemic") and not self._has(model, value):
            raise cannot_change(self.name, value)
