"""The Mesa model of individuals on a lattice. `SIRModel.step` lists what happens in a step."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from mesa import Agent

from mesa_sir.agent import Person
from mesa_sir.behaviours import BehaviourRunner, parse_behaviours, refuse_places
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.grid import Cell
from mesa_sir.epidemic.paths import taken_paths
from mesa_sir.epidemic.spread import Spread
from mesa_sir.epidemic.states import AnyState, State
from mesa_sir.errors import InputError
from mesa_sir.framework import compat
from mesa_sir.framework.base import EpidemicModel
from mesa_sir.lattice import ahead, snapshot
from mesa_sir.lattice.collisions import Channels, CollisionRule
from mesa_sir.lattice.disease_step import INTRODUCED
from mesa_sir.lattice.engine import Engine
from mesa_sir.methods import METHODS, OPTIONS, Reporters, Scheme, share_out
from mesa_sir.notes import UNSEEN_RESERVOIR, on_own_infections, on_the_lattice
from mesa_sir.people import People
from mesa_sir.registry import AgentRegistry, needs_objects, person_class, require_few, shares_of
from mesa_sir.space import HexLatticeSpace, LatticeSpace, NetworkSpace, SquareLatticeSpace
from mesa_sir.support.settings import Seed, checked

_SPACES = {"hex": HexLatticeSpace, "square": SquareLatticeSpace}


def _once_made(name: str) -> Any:
    """One of Mesa's properties for the agents, which here first makes the agent objects."""
    view = getattr(EpidemicModel, name)

    def read(self: "SIRModel") -> Any:
        self._registry.everyone()
        return view.fget(self)

    return property(read, view.fset, doc=view.__doc__)


class SIRModel(EpidemicModel):
    """An epidemic among `Person` agents on a lattice or a network."""

    method = "lattice"
    own_attributes = EpidemicModel.own_attributes | {
        "space",
        "people",
        "_registry",
        "_behaviour_runner",
    }
    epidemic_run: Engine
    space: LatticeSpace
    """The lattice, as a `HexLatticeSpace` or a `SquareLatticeSpace`."""

    agents = _once_made("agents")
    """Mesa's `AgentSet` of everyone. The objects are made when you first look."""
    agent_types = _once_made("agent_types")
    agents_by_type = _once_made("agents_by_type")

    def __init__(
        self,
        epidemic: Epidemic | None = None,
        *,
        rng: Seed = None,
        agent_class: type[Person] | Mapping[type[Person], float] = Person,
        behaviours: object = (),
        collision_rule: CollisionRule | Mapping[Channels, Sequence[object]] | None = None,
        record_transmissions: bool = False,
        model_reporters: Reporters = None,
        agent_reporters: Reporters = None,
        **kwargs: object,
    ) -> None:
        """Make the model, and collect row 0.

        Args:
            epidemic: What to simulate. Any `Epidemic` keyword changes it.
            rng: The seed (`seed=` means the same). Without one, a seed is drawn.
            agent_class: A subclass of `Person`, or a dict of several with their shares.
            behaviours: Functions or objects, each called as `f(people, rng)` in every step.
            collision_rule: A `CollisionRule`, or its table, in place of FHP-I or HPP.
            record_transmissions: Whether to keep who infected whom, for `transmissions`.
            model_reporters: More columns, as for a `DataCollector`.
            agent_reporters: The same for each agent.
            kwargs: Keywords of `Epidemic`, or a `scenario` that holds them. A dotted path, such as
                `agent_class.fear` or `kernel.width`, changes one part of a keyword's value.
        """
        agent_paths = taken_paths(kwargs, "agent_class")
        behaviour_paths = taken_paths(kwargs, "behaviours")
        share_out({name: kwargs[name] for name in OPTIONS if name in kwargs}, self.method)
        super().__init__(epidemic, rng, kwargs)
        shares = shares_of(agent_class)
        behaviours = parse_behaviours(behaviours, self, behaviour_paths)
        if self.epidemic.network:
            refuse_places(behaviours)
        if needs_objects(shares) or agent_reporters:
            require_few(self.epidemic.population)
        record = checked("record_transmissions", record_transmissions, bool)
        rule = CollisionRule.parse(collision_rule)
        self.epidemic_run = engine = Engine(self.epidemic, self.seed, rule, record)
        self._registry = AgentRegistry(self, engine, shares, agent_paths)
        space = NetworkSpace if self.epidemic.network else _SPACES[self.epidemic.lattice]
        self.space = space.over(engine.mover, engine.isolation, self._registry.everyone)
        self.people = People(self, self._registry)
        """Everyone as arrays: the `People` that a behaviour is given."""
        views = [People(self, self._registry, reason=2 << i) for i in range(len(behaviours))]
        self._behaviour_runner = BehaviourRunner(behaviours, views)
        self._report(model_reporters, agent_reporters, self._behaviour_runner.reporters())
        self._registry.populate()
        self._behaviour_runner.start()

    def step(self) -> None:
        """Advance by one step and collect a row."""
        engine = self.epidemic_run
        with self._stepping:
            engine.intervene()
            self._let_people_act()
            ticks = engine.begin_step()
            for tick in ticks:  # one for each substep
                engine.travel(tick)
                engine.move(tick)  # FHP-I: stream, then collide
                if tick == ticks[-1]:
                    self._let_behaviours_look()
                engine.infect_and_recover(tick)
                engine.readmit()
            engine.end_step()
            self._tell_agents()
            self._let_behaviours_finish()
            engine.read_row()  # for any formulas
        self._collect_row()

    def _let_people_act(self) -> None:
        """Call the behaviours, and then each agent's `step`. What they add fires at once."""
        added = len(self._added)
        if self._behaviour_runner.behaviours:
            self._behaviour_runner.act(self.epidemic_run.time + 1)
        self._registry.before_step()
        if len(self._added) > added:
            self.epidemic_run.intervene()

    def _let_behaviours_look(self) -> None:
        """Call each `after_move`, which sees who is about to meet whom."""
        if self._behaviour_runner.looks_after_move:
            self.epidemic_run.mover.catch_up()
            self.space.tell_bystanders()
            self._behaviour_runner.after_move(self.epidemic_run.time + 1)

    def _tell_agents(self) -> None:
        """Call the hooks, such as `on_infected`, of those who have changed."""
        if self.space.bystanders:
            self.space.tell_bystanders()
        self._registry.after_step()

    def _let_behaviours_finish(self) -> None:
        """Call each `after_transitions`, whose changes this step's row shows."""
        if self._behaviour_runner.behaviours:
            self._behaviour_runner.after_transitions(self.epidemic_run.time)

    run_ahead = staticmethod(ahead.run_ahead)  # type: ignore[assignment]

    @classmethod
    def spread_of(cls, epidemic: Epidemic, alpha: float, time_step: float | None = None) -> Spread:
        return METHODS[cls.method].prepare(epidemic).spread_among_individuals(alpha)

    @property
    def _has_own_code(self) -> bool:
        return self.has_own_rules or super()._has_own_code

    @property
    def has_own_rules(self) -> bool:
        registry = self._registry
        return bool(self.behaviours or registry.classes != [Person] or registry.parameters[Person])

    def _is_over(self) -> bool:
        return super()._is_over() and self._behaviour_runner.can_end()

    def _begin(self) -> None:
        self._registry.compile()
        self.epidemic_run.imported = []  # row 0 counts those who were infected before it
        self.epidemic_run.read_row()
        super()._begin()

    @property
    def behaviours(self) -> tuple[Any, ...]:
        """This model's own copies of the behaviours that it was given."""
        return self._behaviour_runner.behaviours

    @classmethod
    def notes_on(cls, epidemic: Epidemic, scheme: Scheme) -> list[str]:
        return super().notes_on(epidemic, scheme) + on_the_lattice(epidemic, cls.method)

    @property
    def notes(self) -> list[str]:
        notes = super().notes
        routes = self.epidemic_run.pending_infections
        if routes.used:
            notes += on_own_infections(self.epidemic)
        if (
            routes.without_source
            and not any(self._behaviour_runner.has_is_over)
            and self._is_over()
        ):
            notes.append(UNSEEN_RESERVOIR)
        return notes

    @property
    def transmissions(self) -> pd.DataFrame:
        """One row for each infection: Step, AgentID, SourceID (missing if imported), x and y; and
        the State entered and the SourceState at the contact, where there can be several. On a
        network, Node and SourceNode take the place of x and y."""
        engine = self.epidemic_run
        if engine.change_log.tree is None:
            raise InputError("transmissions are kept only with record_transmissions=True")
        rows = np.concatenate([np.zeros((0, 6), np.int64), *engine.change_log.tree])
        step, number, source, cell, state, theirs = rows.T
        introduced = theirs == INTRODUCED
        step = step + introduced  # they arrive before the step whose row counts them
        sources = pd.arrays.IntegerArray(source.copy(), source == 0)
        tree = pd.DataFrame({"Step": step, "AgentID": number, "SourceID": sources})
        if network := self.epidemic.network:
            nodes = pd.Series(network.nodes, range(1, len(network.nodes) + 1)).convert_dtypes()
            tree["Node"] = nodes.reindex(number).array
            tree["SourceNode"] = nodes.reindex(source).array
        else:
            tree["x"], tree["y"] = np.divmod(cell, self.space.width)[::-1]
        names = {int(each): each.column for each in engine.table.states}
        if len(engine.table.entered) > 1:
            tree["State"] = pd.Series(state).map(names)
        if len(engine.table.contagious) > 1:
            tree["SourceState"] = pd.Series(theirs).map(names)
        ill = np.flatnonzero(np.isin(engine.lattice.states, list(engine.table.carriers)))
        # As text, since pandas compares and copies attrs, and writes them to Parquet as JSON.
        tree.attrs["still_ill"] = ill.astype("<i4").tobytes().hex()
        arrivals = np.column_stack([step, number])[introduced]
        tree.attrs["introduced"] = arrivals.astype("<i4").tobytes().hex()
        return tree

    def add_person(
        self,
        state: AnyState | str = State.SUSCEPTIBLE,
        pos: Cell | None = None,
        heading: int | None = None,
        agent_class: type[Person] | None = None,
        **kwargs: object,
    ) -> Any:
        """Add one person to the model and the lattice.

        Args:
            state: Their state.
            pos: Their cell (x, y). The default is a random free slot.
            heading: Their heading in that cell. The default is the first free one.
            agent_class: Their class. The default is the model's first.
            kwargs: Keywords for that class.

        Returns:
            The new agent.
        """
        lattice = self.epidemic_run.lattice
        lattice.require_room()
        registry = self._registry
        state = self.epidemic.table.state_or_first(state)
        kind = person_class(agent_class or next(iter(registry.shares)))
        if pos is None and heading is not None:
            raise InputError(f"heading={heading} needs a pos")
        if not lattice.free_slots:
            raise InputError(f"all {lattice.grid.slots:,} slots are taken")
        slot = None if pos is None else lattice.free_slot(pos, heading)
        people = registry.everyone()
        numbers = self.epidemic_run.create(1)
        if slot is None:
            lattice.scatter(numbers)
        else:
            lattice.put(numbers[0], slot)
        try:
            registry.create_agents(int(numbers[0]), np.zeros(1, int), [kind], **kwargs)
        except BaseException:
            if numbers[0] in people:
                self.deregister_agent(people[numbers[0]])
            lattice.set_state(numbers, 0)
            raise
        if state is not self.epidemic.table.first_susceptible:
            self.epidemic_run.set_state(numbers, state)
        return people[numbers[0]]

    def register_agent(self, agent: Agent) -> None:
        compat.register(self, agent, self._registry.add(agent))

    def deregister_agent(self, agent: Agent) -> None:
        super().deregister_agent(agent)
        if isinstance(agent, Person):
            self._registry.remove(agent)
        elif self.space.holds_bystander(agent):
            self.space.remove_agent(agent)

    def remove_all_agents(self) -> None:
        self._registry.everyone()
        super().remove_all_agents()

    def _capture(self) -> dict[str, Any]:
        for number, person in self._registry.people.items():
            if person not in self.agents:
                raise InputError(
                    f"cannot save: person {number} is on the lattice but not in model.agents; "
                    "take people out with their own remove()"
                )
        return {
            "engine": snapshot.capture(self.epidemic_run),
            "agents": list(self.agents) if self._registry.made else None,
            "bystanders": self.space.bystanders,
            "registry": self._registry.capture(),
        }

    def _restore(self, state: dict[str, Any], time: int, added: list[Any]) -> None:
        if self._registry.made:
            for agent in list(self.agents):
                self.deregister_agent(agent)
        for _, intervention in added[len(self._added) :]:
            self._take_on(intervention)
        self._added = added
        saved = (
            snapshot.from_version_1(state["engine"]) if state["version"] == 1 else state["engine"]
        )
        snapshot.restore(self.epidemic_run, saved, time)
        self._registry.readmit(state["agents"], state.get("registry"))
        self.space.readmit(state["bystanders"])


class StochasticCAModel(SIRModel):
    """The stochastic automaton: one person per cell, at rest, with contacts drawn by a kernel."""

    method = "stochastic-ca"
