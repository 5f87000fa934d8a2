"""The agent, `Person`."""

import inspect
import math
from collections.abc import Callable, Hashable
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from mesa_sir.compiler import attributes, source
from mesa_sir.epidemic.grid import Cell
from mesa_sir.epidemic.states import AnyState
from mesa_sir.errors import InputError, brief
from mesa_sir.lattice.disease_step import TRAITS
from mesa_sir.lattice.engine import Engine
from mesa_sir.lattice.isolation import OWN_CHOICE
from mesa_sir.space import Resident
from mesa_sir.support.arrays import Array
from mesa_sir.support.settings import checked, is_users


class _Trait:
    """A factor on the infection probability. Its array is made once a value differs from 1."""

    def __init__(self, name: str, default: float = 1.0) -> None:
        self.name = name
        self.default = self.checked(default)

    def checked(self, value: object) -> float:
        if not (isinstance(value, Real) and 0 <= float(value) < math.inf):
            raise InputError(f"{self.name}={brief(value)}: must be a finite number, 0 or more")
        return float(value)

    def __get__(self, person: Any, owner: type | None = None) -> Any:
        if person is None:
            return self
        column = person.model.epidemic_run.columns[self.name]
        try:
            return column.entries[person.unique_id]
        except IndexError:
            return column.one_by_one()[person.unique_id] if column.made else 1.0

    def __set__(self, person: Any, value: float) -> None:
        column = person.model.epidemic_run.columns[self.name]
        if type(value) is not float or not 0.0 <= value < math.inf:
            value = self.checked(value)
        try:
            column.entries[person.unique_id] = value
        except IndexError:
            if value != 1 or column.made:
                column.one_by_one()[person.unique_id] = value


class _Overridable:
    """A property that a user's attribute of the same name can override."""

    def __init__(self, read: Callable[[Any], Any]) -> None:
        self.fget = read
        self.__doc__ = read.__doc__

    def __get__(self, person: Any, owner: type | None = None) -> Any:
        return self if person is None else self.fget(person)


class Person(Resident):
    """One individual, whose attributes read and write the lattice's arrays.

    Subclass it and override `step`, or any of the hooks that begin with `on_`. With
    `class Wary(Person, compiled=True)` those methods are compiled, and the numeric and boolean
    attributes become arrays. `compiled=False` keeps the arrays, and runs the methods in Python.
    A subclass inherits the choice.

    `model.add_person` makes and places a person. One made by `Person(model)` or `create_agents`
    is isolated until placed. While your `__init__` runs, the other people may not exist yet.

    Args:
        model: The `SIRModel` that the person joins.
        args: Passed on to `mesa.Agent`.
        kwargs: Passed on to `mesa.Agent`.
    """

    susceptibility = _Trait("susceptibility")
    """A factor on this person's probability of being infected by a contact."""
    infectiousness = _Trait("infectiousness")
    """A factor on this person's probability of infecting a contact."""

    _compiled: ClassVar[bool | None] = None
    """The keyword `compiled`. Without it, attributes are in the objects, as usual in Mesa."""
    _sources: ClassVar[source.Sources]

    def __init_subclass__(cls, compiled: bool | None = None, **kwargs: object) -> None:
        super().__init_subclass__(**kwargs)
        for name in (*TRAITS, "state", "isolated", "heading", "pos"):
            value = next(vars(base)[name] for base in cls.__mro__ if name in vars(base))
            if name in TRAITS and isinstance(value, Real):
                setattr(cls, name, _Trait(name, float(value)))
            elif not isinstance(value, _Trait) and value is not vars(Person)[name]:
                raise InputError(f"{cls.__name__}.{name} hides Person.{name}; assign self.{name}")
        if "neighbors" in vars(cls) and cls.cellmates is Person.cellmates:
            cls.cellmates = property(_own_neighbors_in_the_cell)  # type: ignore[assignment, method-assign]
        if compiled is not None:
            cls._compiled = checked("compiled", compiled, bool)
        if cls._compiled is not None:
            cls._sources = dict(getattr(cls, "_sources", {}))
            for base in filter(is_users, cls.__mro__):
                for method in filter(inspect.isfunction, vars(base).values()):
                    source.remember(method.__code__, cls._sources)
            attributes.declare(cls, cls._sources)

    def __init__(self, model: object, *args: object, **kwargs: object) -> None:
        if not isinstance(getattr(model, "epidemic_run", None), Engine):
            raise InputError(f"a Person needs an SIRModel, not {type(model).__name__}")
        super().__init__(model, *args, **kwargs)

    def __repr__(self) -> str:
        state = self.state.name.lower() if self.state else "removed"
        network = self._lattice.network
        place = f"node {network.nodes[self.unique_id - 1]!r}" if network else self.pos
        return f"<{type(self).__name__} {self.unique_id}: {state}, at {place}>"

    def step(self) -> None:
        """Called in every step before people move, in the order of `unique_id`."""

    def on_infected(self, source: "Person | None") -> None:
        """Called after the step in which this person was infected.

        Args:
            source: The person who infected them, in their state after the step, or None.
        """

    def on_recovered(self) -> None:
        """Called after the step in which this person's illness ended, other than by death."""

    def on_change(self, old: AnyState, new: AnyState) -> None:
        """Called after each step in which the disease changed this person's state.

        Args:
            old: The state before the change.
            new: The state after it.
        """

    @property
    def state(self) -> AnyState | None:
        """The person's state, or None after removal. It equals its name, but hashes differently, so
        look for it in a tuple of names and not in a set. `state.column` is the name."""
        return (self._lattice.state_list or self._lattice.list_states())[self.unique_id]

    @state.setter
    def state(self, state: AnyState | str) -> None:
        engine = self.model.epidemic_run
        engine.set_state(self._id_array(), engine.table.state(state))

    @property
    def group(self) -> Any:
        """The name of the person's group. Without groups, this is an ordinary attribute."""
        if groups := self.model.epidemic_run.table.groups:
            return groups[self._lattice.group.values.item(self.unique_id)]
        if "group" not in self.__dict__:
            raise AttributeError("group: the epidemic has no groups; give it groups=")
        return self.__dict__["group"]

    @group.setter
    def group(self, group: object) -> None:
        if (table := self.model.epidemic_run.table).groups:
            self._lattice.set_groups(self._id_array(), table.group(group))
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
        """The direction, counted anticlockwise from east; None off the lattice. Assigning a heading
        whose slot is taken raises an error."""
        lattice = self._lattice
        slot = (lattice.slot_view or lattice.view_slots())[self.unique_id]
        is_present = lattice.word_view[slot] >> lattice.shift == self.unique_id
        return slot // lattice.cells if is_present else None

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
        turned = self._lattice.turn_one(self.unique_id, heading) if type(heading) is int else None
        return bool(self._lattice.turn(self._id_array(), heading)[0]) if turned is None else turned

    @property
    def isolated(self) -> bool:
        """Whether the person is kept off the lattice. Once no quarantine or behaviour isolates them
        either, they take the nearest free slot on their side of any wall, or wait for one."""
        lattice = self._lattice
        word = lattice.absent_count and lattice.absent.values.item(self.unique_id)
        return bool(word) and word & lattice.mask not in self.model.epidemic_run.table.away

    @isolated.setter
    def isolated(self, isolated: bool) -> None:
        isolation = self.model.epidemic_run.isolation
        if isolated:
            if not isolation.reasons.values.item(self.unique_id) & OWN_CHOICE:
                isolation.hold(self._id_array(), OWN_CHOICE)
        elif self._lattice.absent_count and self._lattice.absent.values.item(self.unique_id):
            isolation.release(self._id_array(), OWN_CHOICE)

    @property
    def cellmates(self) -> list[Any]:
        """The others in this person's cell."""
        lattice = self._lattice
        cell = (lattice.slot_view or lattice.view_slots())[self.unique_id] % lattice.cells
        here = lattice.occupants.get(cell) or self.model.space.occupants(cell)
        others = [other for other in here if other is not self]
        return others if len(others) < len(here) else []

    @_Overridable
    def node(self) -> Hashable:
        """The person's node, as the network names it."""
        if not (network := self._lattice.network):
            raise AttributeError("node: the epidemic has no network; give it network=")
        return network.nodes[self.unique_id - 1]

    @_Overridable
    def contacts(self) -> list[Any]:
        """The people whom this person can meet now: the cellmates or, on a network, the neighbours
        in either direction. People who are isolated or away are left out."""
        if self._lattice.network:
            return self.model.space.people_with(self._lattice.contacts_of(self.unique_id))
        if kernel := self.model.epidemic_run.epidemic.kernel:
            raise AttributeError(
                f"contacts: kernel={kernel} keeps no list of contacts; use neighbors()"
            )
        return self.cellmates

    def neighbors(self, radius: float = 1) -> list[Any]:
        """Find the people nearby.

        Args:
            radius: A Euclidean distance. Neighbouring cells are 1 apart.

        Returns:
            The others within that distance, cellmates first.
        """
        lattice = self._lattice
        space = self.model.space
        known = lattice.occupants
        cell = (lattice.slot_view or lattice.view_slots())[self.unique_id] % lattice.cells
        here = known.get(cell) or space.occupants(cell)
        near = [other for other in here if other is not self]
        if len(near) == len(here):  # off the lattice
            return []
        for step in space.steps_from(cell, radius):
            near += known.get(cell + step) or space.occupants(cell + step)
        return near

    def _id_array(self) -> Array:
        if self.state is None:
            raise InputError(f"person {self.unique_id} has been removed from the model")
        return np.array([self.unique_id])


def _own_neighbors_in_the_cell(person: Person) -> list[Any]:
    return person.neighbors(radius=0)
