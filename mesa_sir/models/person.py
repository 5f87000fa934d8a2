"""The agent. Its attributes read and write the lattice's arrays."""

import math
from numbers import Real
from typing import Any

import numpy as np
from mesa import Agent

from mesa_sir.epidemic.disease import State
from mesa_sir.epidemic.grid import Array, Cell
from mesa_sir.errors import InputError, brief
from mesa_sir.lattice.engine import OWN_CHOICE, TRAITS
from mesa_sir.lattice.lattice import Lattice


class _Trait:
    """A factor on the infection probability. Its array is made when somebody's is not 1."""

    def __init__(self, name: str, default: float = 1.0) -> None:
        self.name = name
        self.default = self._checked(default)

    def _checked(self, value: Any) -> float:
        if not (isinstance(value, Real) and 0 <= float(value) < math.inf):
            raise InputError(f"{self.name}={brief(value)}: must be a finite number, 0 or more")
        return float(value)

    def __get__(self, person: Any, owner: type | None = None) -> Any:
        if person is None:
            return self
        values = person._lattice.columns.arrays.get(self.name)
        return 1.0 if values is None else values.item(person.unique_id)

    def __set__(self, person: Any, value: float) -> None:
        columns = person._lattice.columns
        if self._checked(value) != 1 or self.name in columns:
            columns.get(self.name, 1.0, np.float64)[person.unique_id] = value


class Person(Agent):
    """One individual. Subclass it and override `step`, `on_infected` or `on_recovered`.

    `Person(model)` adds a susceptible who is isolated until placed; `model.add_person` does both.
    """

    _lattice: Lattice

    susceptibility = _Trait("susceptibility")
    """A factor on this person's chance of being infected by a contact."""
    infectiousness = _Trait("infectiousness")
    """A factor on this person's chance of infecting a contact."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        for name in (*TRAITS, "state", "isolated", "heading", "pos"):
            value = next(vars(base)[name] for base in cls.__mro__ if name in vars(base))
            if name in TRAITS and isinstance(value, Real):
                setattr(cls, name, _Trait(name, float(value)))
            elif not isinstance(value, _Trait) and value is not vars(Person)[name]:
                raise InputError(f"{cls.__name__}.{name} hides the lattice's; assign self.{name}")

    def __init__(self, model: Any, *args: Any, **kwargs: Any) -> None:
        if not hasattr(model, "_roster"):
            raise InputError(f"a Person needs an SIRModel, not {type(model).__name__}")
        super().__init__(model, *args, **kwargs)
        for trait in (type(self).susceptibility, type(self).infectiousness):
            if trait.default != 1:
                trait.__set__(self, trait.default)

    def __repr__(self) -> str:
        state = self.state.name.lower() if self.state else "removed"
        return f"<{type(self).__name__} {self.unique_id}: {state}, at {self.pos}>"

    def step(self) -> None:
        """Called in every step before people move, in the order of `unique_id`."""

    def on_infected(self, source: "Person") -> None:
        """Called after the step in which `source` infected this person."""

    def on_recovered(self) -> None:
        """Called after the step in which this person's infection ended by itself."""

    @property
    def state(self) -> Any:
        """A `State`; None once the person is removed from the model."""
        return (self._lattice.states or self._lattice.list_states())[self.unique_id]

    @state.setter
    def state(self, state: State | str) -> None:
        self.model._run.set_state(self._me(), self.model._roster.state(state))

    @property
    def pos(self) -> Cell | None:
        """The cell (x, y); None in isolation. Assigning it moves the person."""
        return self._lattice.where(self.unique_id)[0]

    @pos.setter
    def pos(self, pos: Cell | None) -> None:
        if pos is not None:
            self.model.space.move_agent(self, pos)
        elif hasattr(self, "_lattice"):  # not yet, when Mesa's constructor sets it
            self.isolated = True

    @property
    def heading(self) -> int | None:
        """The channel, counted anticlockwise from east. Assigning a taken one is an error."""
        return self._lattice.where(self.unique_id)[1]

    @heading.setter
    def heading(self, heading: int) -> None:
        if not self.turn(heading):
            why = "the person is isolated" if self.isolated else "that slot is taken"
            raise InputError(f"heading={brief(heading)}: {why}")

    def turn(self, heading: int) -> bool:
        """Take this heading if its slot is free, and say whether it was."""
        return bool(self._lattice.turn(self._me(), heading)[0])

    @property
    def isolated(self) -> bool:
        """Off the lattice and meeting nobody. Set False, the person takes the nearest free slot,
        unless a quarantine or a behaviour holds them."""
        return bool(self._lattice.isolated and self._lattice.ward[self.unique_id])

    @isolated.setter
    def isolated(self, isolated: bool) -> None:
        if isolated:
            reasons = self._lattice.columns.get("_reasons", 0, np.uint32)
            if not reasons.item(self.unique_id) & OWN_CHOICE:
                self.model._run.isolate(self._me(), OWN_CHOICE)
        elif self.isolated:
            self.model._run.release(self._me(), OWN_CHOICE)

    @property
    def cellmates(self) -> list[Any]:
        """The others in this person's cell."""
        return self.neighbors(radius=0)

    def neighbors(self, radius: float = 1) -> list[Any]:
        """The others within a Euclidean `radius`, cellmates first."""
        if (pos := self.pos) is None:
            return []
        space = self.model.space
        near = (
            space.get_neighbors(pos, True, radius) if radius else space.get_cell_list_contents(pos)
        )
        return [other for other in near if other is not self]

    def _me(self) -> Array:
        if self.state is None:
            raise InputError(f"person {self.unique_id} has been removed from the model")
        return np.array([self.unique_id])
