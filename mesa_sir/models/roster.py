"""A model's agent objects: made when somebody first looks, and called only where a hook exists."""

import gc
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from mesa import Agent

from mesa_sir.epidemic.disease import State
from mesa_sir.epidemic.settings import Probability, checked
from mesa_sir.errors import InputError, brief
from mesa_sir.lattice.engine import Engine
from mesa_sir.lattice.words import INCUBATING, STATE, SUSCEPTIBLE
from mesa_sir.models.person import Person

MOST_OBJECTS = 5_000_000
HOOKS = ("step", "on_infected", "on_recovered")


def person_class(value: Any) -> type[Person]:
    if not (isinstance(value, type) and issubclass(value, Person)):
        raise InputError(f"agent_class={brief(value)}: must be Person or a subclass of it")
    return value


def shares_of(agent_class: Any) -> dict[type[Person], float]:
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
    def __init__(self, model: Any, engine: Engine, shares: dict[type[Person], float]) -> None:
        self.model, self.engine, self.shares = model, engine, shares
        self.made = False
        self.people: dict[int, Person] = {}
        self.hooked: dict[str, dict[int, Person]] = {hook: {} for hook in HOOKS}
        self.claim = 0
        """The number, already on the lattice, that the next agent to register takes."""

    def everyone(self) -> dict[int, Person]:
        if not self.made:
            lattice = self.engine.lattice
            require_few(lattice.columns.people)
            states = np.asarray(lattice.index) & STATE
            numbers = np.flatnonzero((states > 0) & (states <= INCUBATING))
            self.made = True
            with _without_collection():
                self.embody(numbers.tolist(), self._draw_classes(len(numbers)))
        return self.people

    def _draw_classes(self, count: int) -> list[type[Person]]:
        """The shares exactly, by largest remainder, in a random order."""
        classes, shares = list(self.shares), np.array(list(self.shares.values()))
        quota = count * shares / shares.sum()
        counts = np.floor(quota).astype(int)
        counts[np.argsort(counts - quota, kind="stable")[: count - counts.sum()]] += 1
        order = np.repeat(np.arange(len(classes)), counts)
        np.random.default_rng([self.engine.lattice.seed, 1]).shuffle(order)
        return [classes[i] for i in order]

    def embody(self, numbers: list[int], classes: list[type[Person]], **kwargs: Any) -> None:
        """Make the objects of people who are on the lattice already."""
        for self.claim, kind in zip(numbers, classes, strict=True):
            try:
                kind(self.model, **kwargs)
            finally:
                unclaimed, self.claim = self.claim, 0
            if unclaimed:
                raise InputError(f"{kind.__name__}.__init__ must call super().__init__(model)")

    def enrol(self, agent: Agent) -> int:
        """Note a new agent, and give it its number."""
        lattice, number, self.claim = self.engine.lattice, self.claim, 0
        if not number:
            self.everyone()
            number = int(lattice.create(1, SUSCEPTIBLE if isinstance(agent, Person) else 0)[0])
        if isinstance(agent, Person):
            agent._lattice = lattice
            self.people[number] = agent
            for hook in HOOKS if type(agent) is not Person else ():
                if getattr(type(agent), hook) is not getattr(Person, hook):
                    self.hooked[hook][number] = agent
                    self.engine.tracing |= hook == "on_infected"
        return number

    def readmit(self, agents: list[Agent] | None) -> None:
        """Register the agents of a checkpoint, which have their numbers already."""
        self.made = agents is not None
        for agent in agents or ():
            if not 0 < agent.unique_id <= self.engine.lattice.columns.people:
                raise ValueError(f"there is no agent {agent.unique_id}")
            self.claim = agent.unique_id
            self.model.register_agent(agent)
        self.hooked = {hook: dict(sorted(table.items())) for hook, table in self.hooked.items()}

    def strike(self, person: Person) -> None:
        self.engine.lattice.set_state(np.array([person.unique_id]), 0)
        for table in (self.people, *self.hooked.values()):
            table.pop(person.unique_id, None)

    def state(self, state: Any) -> State:
        """A state that this disease has."""
        if (state := State.parse(state)) not in self.engine.epidemic.states:
            raise InputError(f"state={state.name.lower()!r} needs disease='sicrs'")
        return state

    def before_step(self) -> None:
        # Only numbers are listed: Mesa's selections keep whoever is still referred to.
        people = self.hooked["step"]
        for number in list(people):
            if number in people:
                people[number].step()

    def after_step(self) -> None:
        infected, recovered = self.hooked["on_infected"], self.hooked["on_recovered"]
        # Both lists come first, because a hook may change or remove anybody.
        recoveries = self.engine.recoveries().tolist() if recovered else []
        if infected:
            numbers, sources = self.engine.infections()
            causes = [self.people[source] for source in sources.tolist()]
            for number, source in zip(numbers.tolist(), causes, strict=True):
                if number in infected:
                    infected[number].on_infected(source)
        for number in recoveries:
            if number in recovered:
                recovered[number].on_recovered()
