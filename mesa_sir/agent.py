"""The agent, `Person`, and the registry that makes a model's agents and calls their hooks."""

import gc
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from numbers import Real
from typing import Any

import numpy as np
from mesa import Agent, Model

from mesa_sir.epidemic.grid import Cell
from mesa_sir.epidemic.layout import apportion
from mesa_sir.epidemic.states import BYSTANDER, AnyState
from mesa_sir.errors import InputError, brief
from mesa_sir.lattice.disease_step import TRAITS, Changes
from mesa_sir.lattice.engine import Engine
from mesa_sir.lattice.isolation import OWN_CHOICE
from mesa_sir.space import Resident
from mesa_sir.support.arrays import Array
from mesa_sir.support.settings import Probability, checked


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
    """One individual, whose attributes read and write the lattice's arrays.

    Subclass it and override `step`, or any of the hooks that begin with `on_`.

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


MOST_OBJECTS = 5_000_000
HOOKS = ("step", "on_infected", "on_recovered", "on_change")


def person_class(value: object) -> type[Person]:
    if not (isinstance(value, type) and issubclass(value, Person)):
        raise InputError(f"agent_class={brief(value)}: must be Person or a subclass of it")
    return value


def shares_of(agent_class: object) -> dict[type[Person], float]:
    """One class, or several with their shares of the population."""
    given = agent_class if isinstance(agent_class, Mapping) else {person_class(agent_class): 1}
    shares = {
        person_class(kind): checked(f"the share of {kind.__name__}", share, Probability)
        for kind, share in given.items()
    }
    if not math.isclose(sum(shares.values()), 1, abs_tol=1e-6):
        raise InputError(f"agent_class: the shares add up to {sum(shares.values()):g}, not 1")
    return shares


def require_few(population: int) -> None:
    if population > MOST_OBJECTS:
        raise InputError(
            f"{population:,} people are too many for agent objects (the limit is "
            f"{MOST_OBJECTS:,}); use the arrays of model.people, and behaviours= for their rules"
        )


@contextmanager
def _without_collection() -> Iterator[None]:
    """Many new objects would set off full garbage collections, which take longer than they do."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


class AgentRegistry:
    """A model's agent objects: made when somebody first looks, and called if they have a hook."""

    def __init__(self, model: Model, engine: Engine, shares: dict[type[Person], float]) -> None:
        self.model = model
        self.engine = engine
        self.shares = shares
        self.made = False
        self.people: dict[int, Person] = {}
        self.hooked: dict[str, dict[int, Person]] = {hook: {} for hook in HOOKS}
        """For each hook, the people whose class overrides it."""
        self._next_number = 0
        """The number, already on the lattice, that the next agent to register takes."""

    def everyone(self) -> dict[int, Person]:
        if not self.made:
            lattice = self.engine.lattice
            require_few(lattice.numbering.people)
            numbers = np.flatnonzero((lattice.states > 0) & (lattice.states != BYSTANDER))
            self.made = True
            with _without_collection():
                self.make_agents(numbers.tolist(), self._draw_classes(len(numbers)))
        return self.people

    def _draw_classes(self, count: int) -> list[type[Person]]:
        """The shares exactly, in a random order."""
        classes = list(self.shares)
        counts = apportion(count, np.array([*self.shares.values()]))
        order = np.repeat(np.arange(len(classes)), counts)
        np.random.default_rng([self.engine.lattice.seed, 1]).shuffle(order)
        return [classes[i] for i in order]

    def make_agents(
        self, numbers: list[int], classes: list[type[Person]], **kwargs: object
    ) -> None:
        """Make the objects of people who are on the lattice already."""
        for number, kind in zip(numbers, classes, strict=True):
            self._next_number = number
            try:
                kind(self.model, **kwargs)
            finally:
                untaken = self._next_number
                self._next_number = 0
            if untaken:
                raise InputError(f"{kind.__name__}.__init__ must call super().__init__(model)")

    def add(self, agent: Agent) -> int:
        """Note a new agent, and give it its number."""
        lattice = self.engine.lattice
        number = self._next_number
        self._next_number = 0
        if not number:
            self.everyone()
            is_person = isinstance(agent, Person)
            number = int((self.engine.create(1) if is_person else lattice.create(1, 0))[0])
        if isinstance(agent, Person):
            agent.settle(lattice)
            self.people[number] = agent
            if type(agent) is not Person:
                for hook in HOOKS:
                    if getattr(type(agent), hook) is not getattr(Person, hook):
                        self.hooked[hook][number] = agent
                        self.engine.change_log.watching |= hook != "step"
        return number

    def readmit(self, agents: list[Agent] | None) -> None:
        """Register the agents of a checkpoint, which have their numbers already."""
        self.made = agents is not None
        for agent in agents or ():
            if not 0 < agent.unique_id <= self.engine.lattice.numbering.people:
                raise ValueError(f"there is no agent {agent.unique_id}")
            self._next_number = agent.unique_id
            self.model.register_agent(agent)
        self.hooked = {hook: dict(sorted(table.items())) for hook, table in self.hooked.items()}

    def remove(self, person: Person) -> None:
        self.engine.lattice.set_state(np.array([person.unique_id]), 0)
        for table in (self.people, *self.hooked.values()):
            table.pop(person.unique_id, None)

    def before_step(self) -> None:
        # Only numbers are listed: Mesa's selections keep whoever is still referred to.
        people = self.hooked["step"]
        for number in list(people):
            if number in people:
                people[number].step()

    def after_step(self) -> None:
        """Tell people what the disease did. A hook may change or remove anybody on the way."""
        if not (ticks := self.engine.change_log.changes):
            return
        table = self.engine.table
        changes = Changes(*(np.concatenate(part).tolist() for part in zip(*ticks, strict=True)))
        rows = list(zip(*changes, strict=True))
        if people := self.hooked["on_infected"]:
            sources = [
                (n, self.people.get(source)) for n, _, _, infected, source in rows if infected
            ]
            for number, source in sources:
                if number in people:
                    people[number].on_infected(source)
        if people := self.hooked["on_recovered"]:
            for number, old, new, _, _ in rows:
                if number in people and table.is_recovery(old, new):
                    people[number].on_recovered()
        if people := self.hooked["on_change"]:
            states = {int(state): state for state in table.states}
            for number, old, new, _, _ in rows:
                if number in people and old != new:
                    people[number].on_change(states[old], states[new])
