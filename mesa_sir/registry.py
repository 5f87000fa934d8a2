"""A model's agents: their classes and parameters, their objects, and the calls of their hooks."""

import dis
import gc
import inspect
import math
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from types import CodeType
from typing import TYPE_CHECKING, Any

import numpy as np
from mesa import Agent

from mesa_sir.agent import Person
from mesa_sir.compiler.attributes import DTYPES, Attribute, Constant, declare
from mesa_sir.compiler.values import HOOKS
from mesa_sir.epidemic.layout import apportion
from mesa_sir.epidemic.states import BYSTANDER, AnyState
from mesa_sir.errors import InputError, brief, unknown
from mesa_sir.lattice.disease_step import TRAITS
from mesa_sir.lattice.engine import Engine
from mesa_sir.lattice.state import Column
from mesa_sir.support.arrays import Array
from mesa_sir.support.settings import Probability, checked, is_users, several

if TYPE_CHECKING:
    from mesa_sir.compiler.program import Program

MOST_OBJECTS = 5_000_000
AgentClass = type[Person]


def person_class(value: object) -> AgentClass:
    if not (isinstance(value, type) and issubclass(value, Person)):
        raise InputError(f"agent_class={brief(value)}: must be Person or a subclass of it")
    return value


def shares_of(agent_class: object) -> dict[AgentClass, float]:
    """One class, or several with their shares of the population."""
    given = agent_class if isinstance(agent_class, Mapping) else {person_class(agent_class): 1}
    shares = {
        person_class(kind): checked(f"the share of {kind.__name__}", share, Probability)
        for kind, share in given.items()
    }
    if not math.isclose(sum(shares.values()), 1, abs_tol=1e-6):
        raise InputError(f"agent_class: the shares add up to {sum(shares.values()):g}, not 1")
    return shares


def is_compiled(kind: AgentClass) -> bool:
    return bool(kind._compiled)  # noqa: SLF001


def has_arrays(kind: AgentClass) -> bool:
    return kind._compiled is not None  # noqa: SLF001


def needs_objects(classes: Iterable[AgentClass]) -> bool:
    """Whether some of these classes run in Python."""
    return any(kind is not Person and not is_compiled(kind) for kind in classes)


def require_few(population: int) -> None:
    if population > MOST_OBJECTS:
        raise InputError(
            f"{population:,} people are too many for agent objects (the limit is "
            f"{MOST_OBJECTS:,}); use compiled=True or behaviours=, and the arrays of model.people"
        )


@lru_cache(256)
def _state_tests(code: CodeType) -> list[tuple[str, ...]]:
    """The names in each test such as `other.state == "Infected"` or `self.state in (...)`."""
    steps = list(dis.get_instructions(code))
    tests = [
        several(names.argval)
        for person, state, names, test in zip(steps, steps[1:], steps[2:], steps[3:], strict=False)
        if ("LOAD_FAST" in person.opname or person.opname == "LOAD_DEREF")
        and (state.opname, state.argval, names.opname) == ("LOAD_ATTR", "state", "LOAD_CONST")
        and test.opname in ("COMPARE_OP", "CONTAINS_OP")
    ]
    inner = (each for each in code.co_consts if isinstance(each, CodeType))
    own = [names for names in tests if names and all(isinstance(each, str) for each in names)]
    return own + [names for each in inner for names in _state_tests(each)]


def _warn_of_absent_states(kind: AgentClass, states: tuple[AnyState, ...]) -> None:
    """An agent that was written for another disease would silently do nothing. It is not refused,
    since one class may serve several diseases."""
    members = {name: each for base in kind.__mro__[::-1] for name, each in vars(base).items()}
    for method in filter(inspect.isfunction, filter(is_users, members.values())):
        code = method.__code__
        for names in _state_tests(code):
            if not any(name in states for name in names):
                warnings.warn_explicit(
                    f"{kind.__name__} tests for the state {' or '.join(map(repr, names))}, which "
                    f"nobody can have; the states are {', '.join(each.column for each in states)}",
                    UserWarning,
                    code.co_filename,
                    code.co_firstlineno,
                    registry=method.__globals__.setdefault("__warningregistry__", {}),
                )


# The keywords `agent_class.fear` and `agent_class.Wary.fear`


def _keywords_of(kind: AgentClass) -> list[str]:
    """The keywords that the class's own `__init__` names after the model."""
    if not is_users(kind.__init__):
        return []
    parameters = list(inspect.signature(kind.__init__).parameters.values())[2:]
    return [
        each.name
        for each in parameters
        if each.kind < each.VAR_POSITIONAL or each.kind is each.KEYWORD_ONLY
    ]


def _settable_on(kind: AgentClass) -> list[str]:
    members = {
        name: each
        for base in kind.__mro__[::-1]
        if is_users(base)
        for name, each in vars(base).items()
    }
    plain = [
        name
        for name, each in members.items()
        if name[0] != "_"
        and (isinstance(each, Attribute | Constant) or not hasattr(each, "__get__"))
    ]
    return [*plain, *TRAITS, *_keywords_of(kind)]


def _is_overwritten(kind: AgentClass, name: str) -> bool:
    """Whether an `__init__` assigns the attribute before it has read it."""
    for base in filter(is_users, kind.__mro__):
        steps = dis.get_instructions(vars(base)["__init__"]) if "__init__" in vars(base) else ()
        uses = [step.opname for step in steps if step.argval == name and "ATTR" in step.opname]
        if uses[:1] == ["STORE_ATTR"]:
            return True
    return False


def _narrowed(value: Any, member: object) -> object:
    """Convert a value to the attribute's type if nothing is lost, as from 2.0 to 2."""
    if isinstance(member, Attribute) and isinstance(value, float | int) and abs(value) < 1e18:
        narrow = DTYPES[member.type].type(value).item()
        return narrow if narrow == value else value
    return value


def parameters_of(
    classes: list[AgentClass], paths: Mapping[str, Any]
) -> dict[AgentClass, dict[str, Any]]:
    """The parameters of each class. A path without a class name sets every class that has it."""
    parameters: dict[AgentClass, dict[str, Any]] = {kind: {} for kind in classes}
    for path in sorted(paths, key=lambda path: path.count(".")):
        named, _, name = path.removeprefix("agent_class.").rpartition(".")
        kinds = [kind for kind in classes if named in ("", kind.__name__)]
        if not kinds:
            raise InputError(f"{path}: {unknown('class', named, (k.__name__ for k in classes))}")
        for kind in kinds:
            if name not in _keywords_of(kind) and _is_overwritten(kind, name):
                raise InputError(
                    f"{path}: {kind.__name__}.__init__ sets its own {name}; make it a keyword of "
                    "that __init__, or set it only in the class"
                )
        owners = [kind for kind in kinds if name in _settable_on(kind)]
        if not owners:
            known = dict.fromkeys(each for kind in kinds for each in _settable_on(kind))
            raise InputError(f"{path}: {unknown(f'attribute of {kinds[0].__name__}', name, known)}")
        value = paths[path].item() if isinstance(paths[path], np.generic) else paths[path]
        for kind in owners:
            member: Any = inspect.getattr_static(kind, name, None)
            is_checked = hasattr(member, "checked") and name not in _keywords_of(kind)
            parameters[kind][name] = (
                member.checked(_narrowed(value, member)) if is_checked else value
            )
    return parameters


def default_at(classes: list[AgentClass], path: str) -> object:
    """The value that a path would replace, in the first class that has one."""
    named, _, name = path.removeprefix("agent_class.").rpartition(".")
    for kind in classes:
        if named in ("", kind.__name__) and name in _settable_on(kind):
            is_keyword = name in _keywords_of(kind)
            found = inspect.signature(kind).parameters[name] if is_keyword else getattr(kind, name)
            return getattr(found, "default", found)
    return None


@contextmanager
def _gc_paused() -> Iterator[None]:
    """Pause garbage collection, which would take longer than making many objects does."""
    if enabled := gc.isenabled():
        gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


class AgentRegistry:
    """A model's agents. Objects are made at once if a class runs in Python, and else on demand."""

    def __init__(
        self, model: Any, engine: Engine, shares: dict[AgentClass, float], paths: Mapping[str, Any]
    ) -> None:
        self.model = model
        self.engine = engine
        self.shares = shares
        self.parameters = parameters_of(list(shares), paths)
        self.classes: list[AgentClass] = []
        self.kinds = Column(engine.lattice.numbering, 0, np.uint16)
        """Each person's class, as an index into `classes`."""
        self.attributes: dict[AgentClass, dict[str, Attribute]] = {}
        self.made = False
        self.people: dict[int, Person] = {}
        self.hooked: dict[str, dict[int, Person]] = {hook: {} for hook in HOOKS}
        """For each hook, the people whose class overrides it and runs in Python."""
        self._hooks: dict[AgentClass, list[str]] = {}
        self._first_values: dict[AgentClass, tuple[dict[str, Any], dict[str, Any]]] = {}
        """For each class, a new person's initial values in the columns and in the object."""
        self._programs: dict[Any, Program | None] = {}
        self._next_number = 0
        """The number, already on the lattice, that the next agent to register takes."""
        self._is_restoring = False
        """Whether the agents that register have their values in the arrays already."""
        for kind in shares:
            self._register_class(kind)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_programs": {}}

    # Classes

    def _register_class(self, kind: AgentClass) -> int:
        """Make the class's columns, and return its index in `classes`."""
        if kind in self.attributes:
            return self.classes.index(kind)
        if kind is not Person:
            _warn_of_absent_states(kind, self.engine.table.states)
        attributes = declare(kind, kind._sources) if has_arrays(kind) else {}  # noqa: SLF001
        columns = self.engine.columns
        for name, each in attributes.items():
            empty = Column(self.engine.lattice.numbering, 0, DTYPES[each.type])
            if (other := columns.setdefault(each.column, empty).dtype) != empty.dtype:
                raise InputError(
                    f"{kind.__name__}.{name} holds {each.type}, but another class or a behaviour "
                    f"has a {name} of {other}; give them one type, or different names"
                )
            columns[each.column].make()
        chosen = self.parameters.get(kind, {})
        given = {name: value for name, value in chosen.items() if name not in _keywords_of(kind)}
        members: dict[str, Any] = {name: getattr(kind, name) for name in TRAITS} | attributes
        values = {getattr(m, "column", n): given.pop(n, m.default) for n, m in members.items()}
        in_columns = {n: value for n, value in values.items() if n not in TRAITS or value != 1}
        self._first_values[kind] = in_columns, given
        self._hooks[kind] = [h for h in HOOKS if getattr(kind, h) is not getattr(Person, h)]
        self.attributes[kind] = attributes
        self.classes.append(kind)
        self._programs = {}
        return len(self.classes) - 1

    def _give_class(self, numbers: Array | int, kind: AgentClass) -> None:
        """Give new people a class, and its values."""
        if place := self._register_class(kind):
            self.kinds.values[numbers] = place
        if not self._is_restoring:
            for name, value in self._first_values[kind][0].items():
                self.engine.columns[name].values[numbers] = value
        if self._hooks[kind] not in ([], ["step"]):
            self.engine.change_log.watching = True

    def lacking(self, name: str) -> Array | None:
        """If the name is an attribute in an array, a mask of the people whose class has none."""
        lacks = np.array([name not in self.attributes[kind] for kind in self.classes])
        return None if lacks.all() else lacks[self.kinds.values[1:]]

    # Making people

    def populate(self) -> None:
        """Give everybody a class, in exact proportion to the shares and in a random order."""
        if self.classes == [Person] and not self.parameters[Person]:
            return
        counts = apportion(self.engine.lattice.numbering.people, np.array([*self.shares.values()]))
        order = np.repeat(np.arange(len(counts), dtype=np.uint16), counts)
        if len(counts) > 1:
            np.random.default_rng([self.engine.lattice.seed, 1]).shuffle(order)
        self.made = needs_objects(self.classes)
        with _gc_paused():
            self.create_agents(1, order, self.classes)

    def create_agents(
        self, first: int, order: Array, classes: list[AgentClass], **kwargs: object
    ) -> None:
        """Make agents of the people on the lattice from the number `first` on. `order` has each
        person's index into `classes`."""
        if self.made:
            given = [self._keywords(kind) | kwargs for kind in classes]
            for number, place in enumerate(order.tolist(), first):
                self._make_object(number, classes[place], given[place])
            return
        for place, kind in enumerate(classes):
            self._give_class(first + np.flatnonzero(order == place), kind)
        if program := self._program("__init__"):
            program.run(first, first + len(order))

    def _keywords(self, kind: AgentClass) -> dict[str, Any]:
        chosen = self.parameters.get(kind, {})
        return {name: chosen[name] for name in _keywords_of(kind) if name in chosen}

    def _make_object(self, number: int, kind: AgentClass, keywords: dict[str, Any]) -> None:
        self._next_number = number
        try:
            if self._is_restoring:
                Person.__init__(kind.__new__(kind), self.model)
            else:
                kind(self.model, **keywords)
        finally:
            untaken = self._next_number
            self._next_number = 0
        if untaken:
            raise InputError(f"{kind.__name__}.__init__ must call super().__init__(model)")

    @contextmanager
    def _restoring(self) -> Iterator[None]:
        self._is_restoring = True
        try:
            yield
        finally:
            self._is_restoring = False

    def everyone(self) -> dict[int, Person]:
        if not self.made:
            lattice = self.engine.lattice
            require_few(lattice.numbering.people)
            numbers = np.flatnonzero((lattice.states > 0) & (lattice.states != BYSTANDER))
            self.made = True
            with _gc_paused(), self._restoring():
                places = self.kinds.values[numbers].tolist()
                for number, place in zip(numbers.tolist(), places, strict=True):
                    self._make_object(number, self.classes[place], {})
        return self.people

    def add(self, agent: Agent) -> int:
        """Register a new agent, and return its number."""
        lattice = self.engine.lattice
        number = self._next_number
        self._next_number = 0
        if not number:
            self.everyone()
            is_person = isinstance(agent, Person)
            number = int((self.engine.create(1) if is_person else lattice.create(1, 0))[0])
        if isinstance(agent, Person):
            kind = type(agent)
            agent.settle(lattice)
            self.people[number] = agent
            self._give_class(number, kind)
            for name, value in self._first_values[kind][1].items():
                agent.__dict__.setdefault(name, value)  # a checkpoint's own value comes first
            for hook in () if is_compiled(kind) else self._hooks[kind]:
                self.hooked[hook][number] = agent
        return number

    def remove(self, person: Person) -> None:
        self.engine.lattice.set_state(np.array([person.unique_id]), 0)
        for table in (self.people, *self.hooked.values()):
            table.pop(person.unique_id, None)

    def remove_number(self, number: int) -> None:
        """What `Person.remove` does, for somebody who may have no object."""
        if number in self.people:
            Person.remove(self.people[number])
        else:
            self.engine.lattice.set_state(np.array([number]), 0)

    # Checkpoints

    def capture(self) -> dict[str, Any]:
        """The classes with their array attributes, and each person's class."""
        classes = [(kind, sorted(self.attributes[kind])) for kind in self.classes]
        return {"classes": classes, "kinds": self.kinds.values if self.kinds.made else None}

    def readmit(self, agents: list[Agent] | None, saved: dict[str, Any] | None) -> None:
        """Register the agents of a checkpoint, which have their numbers already. Before version 4,
        no class had arrays, and only the objects recorded each person's class."""
        classes = saved["classes"] if saved else [(kind, []) for kind in self.classes]
        self.kinds.clear()
        with self._restoring():
            places = np.array([self._register_class(kind) for kind, _ in classes], np.uint16)
            for kind, names in classes:
                if differing := set(names) ^ set(self.attributes[kind]):
                    was = "was" if min(differing) in names else "was not"
                    raise InputError(
                        f"{kind.__name__}.{min(differing)} {was} in an array when it was saved; "
                        "define the class as it was then, with or without compiled="
                    )
                self._give_class(np.zeros(0, int), kind)
            if saved and saved["kinds"] is not None:
                self.kinds.load(places[saved["kinds"]])
            self._programs = {}
            self.made = agents is not None
            for agent in agents or ():
                if not 0 < agent.unique_id <= self.engine.lattice.numbering.people:
                    raise ValueError(f"there is no agent {agent.unique_id}")
                self._next_number = agent.unique_id
                self.model.register_agent(agent)
        self.hooked = {hook: dict(sorted(table.items())) for hook, table in self.hooked.items()}
        if needs_objects(self.classes):
            self.everyone()

    # Calling the hooks

    def _program(self, hook: str) -> "Program | None":
        if hook not in self._programs:
            classes = [
                kind
                for kind in self.classes
                if is_compiled(kind) and getattr(kind, hook) is not getattr(Person, hook)
            ]
            if classes:
                from mesa_sir.compiler.program import Program  # it takes a while to import
            self._programs[hook] = Program(self, hook, classes) if classes else None
        return self._programs[hook]

    def compile(self) -> None:
        """Compile all hooks now, so that errors appear when the model is made."""
        for hook in HOOKS:
            self._program(hook)

    def _interleaved(
        self, hook: str, places: list[int], every: range, rows: Array | None = None
    ) -> Iterator[int]:
        """Run the compiled agents in order, and yield at the `places` of the Python agents."""
        start = every.start
        for place in [*places, every.stop]:
            if start < place and (program := self._program(hook)):
                program.run(start, place, rows)
            start = place + 1
            if place < every.stop:
                yield place

    def before_step(self) -> None:
        # List numbers, since a reference would keep a removed agent in Mesa's weak AgentSets.
        people = self.hooked["step"]
        numbers: Iterable[int] = list(people)
        if self._program("step"):
            everybody = range(1, self.engine.lattice.numbering.people + 1)
            numbers = self._interleaved("step", list(people), everybody)
        for number in numbers:
            if number in people:
                people[number].step()

    def after_step(self) -> None:
        """Call the hooks for this step's changes. A hook may change or remove anybody."""
        if not (ticks := self.engine.change_log.changes) or self.classes == [Person]:
            return
        table = self.engine.table
        numbers, old, new, infected, sources = map(np.concatenate, zip(*ticks, strict=True))
        states = {int(state): state for state in table.states}
        if self._is_called("on_infected"):
            sources = sources * (self.engine.lattice.states[sources] > 0)
            needed = sources.tolist() if self.hooked["on_infected"] else []
            people = {number: self.people.get(number) for number in needed}
            self._call("on_infected", np.column_stack([numbers, sources])[infected], people)
        if self._is_called("on_recovered"):
            self._call("on_recovered", numbers[table.recoveries[old, new], None], {})
        if self._is_called("on_change"):
            self._call("on_change", np.column_stack([numbers, old, new])[old != new], states)

    def _is_called(self, hook: str) -> bool:
        return bool(self.hooked[hook] or self._program(hook))

    def _call(self, hook: str, rows: Array, meaning: Mapping[int, object]) -> None:
        """Each row is a person's number and then the arguments, which `meaning` decodes."""
        people = self.hooked[hook]
        listed = rows.tolist() if people else []
        places = [place for place, row in enumerate(listed) if row[0] in people]
        rows = np.ascontiguousarray(rows, np.int64)
        for place in self._interleaved(hook, places, range(len(rows)), rows):
            number, *arguments = listed[place]
            if number in people:
                getattr(people[number], hook)(*(meaning[each] for each in arguments))
