"""A model's agent objects: made when somebody first looks, and called only where a hook exists."""

import gc
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np
from mesa import Agent, Model

from mesa_sir.epidemic.layout import apportion
from mesa_sir.epidemic.settings import Probability, checked
from mesa_sir.epidemic.states import BYSTANDER
from mesa_sir.errors import InputError, brief
from mesa_sir.lattice.change_log import Changes
from mesa_sir.lattice.engine import Engine
from mesa_sir.models.person import Person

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


class Roster:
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
