"""The agent. Its attributes read and write the lattice's arrays."""

import math
from numbers import Real
from typing import Any

import numpy as np

from mesa_sir.epidemic.grid import Array, Cell
from mesa_sir.epidemic.states import AnyState
from mesa_sir.errors import InputError, brief
from mesa_sir.lattice.contagion import TRAITS
from mesa_sir.lattice.engine import Engine
from mesa_sir.lattice.isolation import OWN_CHOICE
from mesa_sir.lattice.space import Resident


class _Trait:
    """A factor on the infection probability. Its array is made when somebody's is not 1."""

    def __init__(self, name: str, default: float = 1.0) -> None:
        self.name = name
        self.default = self._checked(default)

    def _checked(self, value: object) -> float:
        if not (isinstance(value, Real) and 0 <= float(value) < math.inf):
            raise InputError(f"{self.name}={brief(value)}: must be a finite number, 0 or more")
        return float(value)

    def __get__(self, person: Any, owner: type | None = None) -> Any:
        if person is None:
            return self
        column = person.model.epidemic_run.columns[self.name]
        return column.values.item(person.unique_id) if column.made else 1.0

    def __set__(self, person: Any, value: float) -> None:
        column = person.model.epidemic_run.columns[self.name]
        if self._checked(value) != 1 or column.made:
            column.values[person.unique_id] = value


class Person(Resident):
    """One individual. Subclass it and override `step`, or any of the hooks that begin with `on_`.

    `Person(model)` adds a susceptible who is isolated until placed; `model.add_person` does both.

    Args:
        model: The `SIRModel` that the person joins.
        args: Passed on to `mesa.Agent`.
        kwargs: Passed on to `mesa.Agent`.
    """

    susceptibility = _Trait("susceptibility")
    """A factor on this person's chance of being infected by a contact."""
    infectiousness = _Trait("infectiousness")
    """A factor on this person's chance of infecting a contact."""

    def __init_subclass__(cls, **kwargs: object) -> None:
        super().__init_subclass__(**kwargs)
        for name in (*TRAITS, "state", "isolated", "heading", "pos"):
            value = next(vars(base)[name] for base in cls.__mro__ if name in vars(base))
            if name in TRAITS and isinstance(value, Real):
                setattr(cls, name, _Trait(name, float(value)))
            elif not isinstance(value, _Trait) and value is not vars(Person)[name]:
                raise InputError(f"{cls.__name__}.{name} hides the lattice's; assign self.{name}")

    def __init__(self, model: object, *args: object, **kwargs: object) -> None:
        if not isinstance(getattr(model, "epidemic_run", None), Engine):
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

    def on_infected(self, source: "Person | None") -> None:
        """Called after the step in which this person was infected.

        Args:
            source: Whoever infected them, or None if nobody did.
        """

    def on_recovered(self) -> None:
        """Called after the step in which this person's illness ended by itself."""

    def on_change(self, old: AnyState, new: AnyState) -> None:
        """Called after each step in which the disease changed this person's state.

        Args:
            old: The state before the change.
            new: The state after it.
        """

    @property
    def state(self) -> AnyState | None:
        """One of the disease's states, which equals its name; None once the person is removed."""
        return (self._lattice.state_list or self._lattice.list_states())[self.unique_id]

    @state.setter
    def state(self, state: AnyState | str) -> None:
        engine = self.model.epidemic_run
        engine.set_state(self._me(), engine.table.state(state))

    @property
    def group(self) -> Any:
        """The name of the person's group. In an epidemic without groups it is yours to use."""
        if groups := self.model.epidemic_run.table.groups:
            return groups[self._lattice.group.values.item(self.unique_id)]
        if "group" not in self.__dict__:
            raise AttributeError("group: the epidemic has no groups; give it groups=")
        return self.__dict__["group"]

    @group.setter
    def group(self, group: object) -> None:
        if (table := self.model.epidemic_run.table).groups:
            self._lattice.set_groups(self._me(), table.group(group))
        else:
            self.__dict__["group"] = group

    @property
    def pos(self) -> Cell | None:
        """The cell (x, y); None in isolation or away. Assigning it moves the person."""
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
            why = "the person is off the lattice" if self.pos is None else "that slot is taken"
            raise InputError(f"heading={brief(heading)}: {why}")

    def turn(self, heading: int) -> bool:
        """Take another heading, if its slot is free.

        Args:
            heading: The heading, counted anticlockwise from east.

        Returns:
            Whether the slot was free.
        """
        return bool(self._lattice.turn(self._me(), heading)[0])

    @property
    def isolated(self) -> bool:
        """Off the lattice and meeting nobody. Set False, the person takes the nearest free slot,
        unless a quarantine or a behaviour holds them."""
        lattice = self._lattice
        word = lattice.absent_count and lattice.absent.values.item(self.unique_id)
        return bool(word) and word & lattice.mask not in self.model.epidemic_run.table.away

    @isolated.setter
    def isolated(self, isolated: bool) -> None:
        isolation = self.model.epidemic_run.isolation
        if isolated:
            if not isolation.reasons.values.item(self.unique_id) & OWN_CHOICE:
                isolation.hold(self._me(), OWN_CHOICE)
        elif self._lattice.absent_count and self._lattice.absent.values.item(self.unique_id):
            isolation.release(self._me(), OWN_CHOICE)

    @property
    def cellmates(self) -> list[Any]:
        """The others in this person's cell."""
        return self.neighbors(radius=0)

    def neighbors(self, radius: float = 1) -> list[Any]:
        """Find the people nearby.

        Args:
            radius: A Euclidean distance. Neighbouring cells are 1 apart.

        Returns:
            The others within that distance, cellmates first.
        """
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
