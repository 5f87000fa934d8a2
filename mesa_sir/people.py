"""The whole population as arrays: what a behaviour is given."""

import warnings
from collections.abc import Callable, Iterable
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from mesa_sir.agent import Person
from mesa_sir.epidemic.states import BYSTANDER, AnyState, State
from mesa_sir.errors import InputError, brief
from mesa_sir.lattice import crowd
from mesa_sir.lattice.disease_step import Exposures
from mesa_sir.lattice.isolation import EVERY_REASON, OWN_CHOICE
from mesa_sir.lattice.state import Column
from mesa_sir.registry import AgentRegistry, needs_objects, person_class
from mesa_sir.support.arrays import Array
from mesa_sir.support.settings import Count, checked

_ON_A_NETWORK = "use its links, in model.epidemic.network.matrix"


class NamedArray(np.ndarray):
    """States or groups as their numbers, which can also be compared with a name."""

    number_of: Callable[[str], int] | None = None

    def __array_finalize__(self, origin: object) -> None:
        self.number_of = getattr(origin, "number_of", None)

    def __array_wrap__(self, array: Any, context: Any = None, scalar: bool = False) -> Any:
        return array[()] if scalar else np.asarray(array)  # results are plain arrays

    def __eq__(self, other: object) -> Array:  # type: ignore[override]
        if isinstance(other, str) and self.number_of:
            other = self.number_of(other)
        return np.asarray(self) == (int(other) if isinstance(other, int) else other)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function is np.isin and args[0] is self and self.number_of and len(args) > 1:
            wanted = np.array(args[1], object).ravel()
            args = (
                np.asarray(self),
                [int(self.number_of(w)) if isinstance(w, str) else w for w in wanted],
                *args[2:],
            )
            return np.isin(*args, **kwargs)
        return super().__array_function__(function, types, args, kwargs)

    def __ne__(self, other: object) -> Array:  # type: ignore[override]
        return ~(self == other)


def _named(numbers: Array, number_of: Callable[[str], int]) -> Array:
    named = numbers.view(NamedArray)
    named.number_of = number_of
    return _read_only(named)


def _read_only(array: Array) -> Array:
    array.flags.writeable = False
    return array


def _trait(name: str) -> property:
    def read(people: "People") -> Array:
        return people.column(name)

    def write(people: "People", values: ArrayLike) -> None:
        read(people)[:] = values

    return property(read, write, doc=f"Each person's {name}: an array to write to.")


class People:
    """The whole population as arrays, which is what a behaviour is given.

    Entry i of every array is the person whose `unique_id` is i + 1, for the whole run. A removed
    person keeps their entry, with state 0. An argument `who` is a mask or a list of entries.
    """

    __slots__ = ("_engine", "_lattice", "_reason", "_registry", "model")

    susceptibility = _trait("susceptibility")
    infectiousness = _trait("infectiousness")

    def __init__(self, model: Any, registry: AgentRegistry, reason: int = 0) -> None:
        self.model = model
        self._registry = registry
        self._reason = reason
        self._engine = registry.engine
        self._lattice = registry.engine.lattice

    def __len__(self) -> int:
        return self._lattice.numbering.people

    @property
    def step(self) -> int:
        """The steps completed so far."""
        return self._engine.time

    # States

    @property
    def state(self) -> Array:
        """Each person's state as a number. `==` and `np.isin` take names. See `set_state`."""
        states = self._lattice.states[1:].copy()
        if self._lattice.counts[0, BYSTANDER]:
            states[states == BYSTANDER] = 0
        return _named(states, self._engine.table.state)

    def having(self, *states: AnyState | str) -> Array:
        """Find the people who are in some states.

        Args:
            states: States, or their names.

        Returns:
            A mask of those in any of them.
        """
        return self._among(map(self._engine.table.state, states))

    def _among(self, states: Iterable[int]) -> Array:
        masks = [self._lattice.states[1:] == int(state) for state in states]
        return reduce(np.logical_or, masks) if masks else np.zeros(len(self), bool)

    @property
    def susceptible(self) -> Array:
        """A mask of the state Susceptible or, if there is none, of the first infection's source."""
        return self._among(self._engine.table.meant_by(State.SUSCEPTIBLE))

    @property
    def infected(self) -> Array:
        """A mask of the state Infected or, if there is none, of all contagious states."""
        return self._among(self._engine.table.meant_by(State.INFECTED))

    @property
    def recovered(self) -> Array:
        """A mask of the recovered."""
        return self._among(self._engine.table.meant_by(State.RECOVERED))

    @property
    def incubating(self) -> Array:
        """A mask of the incubating state or, if there is none, of the non-contagious carriers."""
        return self._among(self._engine.table.meant_by(State.INCUBATING))

    @property
    def contagious(self) -> Array:
        """A mask of the people in any contagious state."""
        return self._among(self._engine.table.contagious)

    def set_state(self, who: ArrayLike, state: AnyState | str) -> None:
        """Change people's state at once. For an infection, use `infect`.

        Args:
            who: A mask, or a list of entries.
            state: The new state, or its name.
        """
        self._engine.set_state(self._living(who), self._engine.table.state(state))

    def infect(self, who: ArrayLike, source: ArrayLike | None = None) -> Array:
        """Infect people outright. No intervention can prevent it; for that, use `expose`.

        They fall ill at the end of the step, and are counted, recorded and passed to the hooks like
        its other cases. No susceptibility or `factor` applies.

        Args:
            who: A mask, or a list of entries. People whose state cannot be infected are skipped.
            source: The infector's entry: one for all, or one each. −1 or None means nobody.
                If several infections are possible, the source's state decides which.

        Returns:
            For each of `who`, whether they can be infected.
        """
        numbers = self._numbers(who)
        sources = self._values_for(numbers, -1 if source is None else source)
        known = sources.dtype.kind in "iu" and ((sources >= -1) & (sources < len(self))).all()
        if sources.size and not (known and sources.shape in ((), numbers.shape)):
            raise InputError(f"source={brief(source)}: give one entry, or one for each of who")
        self._engine.pending_infections.without_source |= bool((sources == -1).any())
        sources = np.full(len(numbers), sources, np.int64) + 1
        return self._engine.pending_infections.add(numbers, sources, self.step)

    def expose(self, who: ArrayLike, source: ArrayLike, weight: ArrayLike = 1.0) -> None:
        """Add contacts for this step, which the disease decides like any other contact.

        A contact counts only if the source is contagious, the two are different people, neither is
        isolated or away, and no cordon separates them. An intervention's region applies where `who`
        is. Each substep decides the contact again, starting with the last one if `after_move`
        added it.

        Args:
            who: The people at risk: a mask, or a list of entries. Each repeat is another contact.
            source: The entry of the possible infector: one for all, or one each.
            weight: A factor on α: one for all, or one each. The probability is capped at 1.
        """
        numbers = self._numbers(who)
        if np.asarray(source).dtype == bool:
            raise InputError("source is a mask; give its entries, as from np.flatnonzero")
        if np.ndim(who) == 0:
            numbers = np.repeat(numbers, np.size(source))
        sources = self._values_for(numbers, source)
        weights = self._values_for(numbers, weight)
        known = sources.dtype.kind in "iu" and ((sources >= 0) & (sources < len(self))).all()
        if (sources.size and not known) or sources.shape not in ((), numbers.shape):
            raise InputError(
                f"source={brief(source)}: give one entry from 0 to {len(self) - 1}, or one for "
                "each of who"
            )
        is_valid = weights.dtype.kind in "biuf" and (np.isfinite(weights) & (weights >= 0)).all()
        if not (is_valid and weights.shape in ((), numbers.shape)):
            raise InputError(
                f"weight={brief(weight)}: give one finite number, 0 or more, or one for each of who"
            )
        pairs = np.column_stack([numbers, np.full(len(numbers), sources, np.int64) + 1])
        ticks = self._engine.epidemic.substeps
        exposures = Exposures(pairs, np.full(len(numbers), weights, float), ticks)
        self._engine.pending_infections.exposures.append(exposures)

    def _values_for(self, numbers: Array, values: ArrayLike) -> Array:
        """Select these people's values, if `values` has one for everybody."""
        array = np.asarray(values)
        is_everybodys = array.shape == (len(self),) and len(numbers) != len(self)
        return array[numbers - 1] if is_everybodys else array

    # Groups

    @property
    def group(self) -> Array:
        """Each person's group as an index into the epidemic's groups. `==` also takes a name."""
        return _named(
            self._lattice.groups_of(np.arange(1, len(self) + 1)), self._engine.table.group
        )

    def set_group(self, who: ArrayLike, group: str) -> None:
        """Put people into another group.

        Args:
            who: A mask, or a list of entries.
            group: The group's name.
        """
        self._lattice.set_groups(np.unique(self._living(who)), self._engine.table.group(group))

    # Places

    @property
    def isolated(self) -> Array:
        """A mask of the people in isolation. People in a state that is away are not included."""
        if not self._lattice.absent_count:
            return _read_only(np.zeros(len(self), bool))
        isolated = self._lattice.absent.values[1:] > 0
        if away := self._engine.table.away:
            isolated &= ~self._among(away)
        return _read_only(isolated)

    @property
    def present(self) -> Array:
        """A mask of the people on the lattice: neither isolated, away nor removed."""
        present = self._lattice.states[1:] > 0
        if self._lattice.counts[0, BYSTANDER]:
            present &= self._lattice.states[1:] != BYSTANDER
        if self._lattice.absent_count:
            present &= self._lattice.absent.values[1:] == 0
        return present

    @property
    def cell(self) -> Array:
        """Each person's cell as the flat index y × width + x; −1 off the lattice."""
        return self._part_of_slots(cell=True)

    @property
    def pos(self) -> Array:
        """Each person's cell as a row (x, y); −1 off the lattice."""
        cell = self.cell
        y, x = np.divmod(cell, self._lattice.grid.width)
        return _read_only(np.column_stack([np.where(cell < 0, -1, x), y]))

    @property
    def heading(self) -> Array:
        """Each person's heading; −1 off the lattice. Change it with `turn`."""
        return self._part_of_slots(cell=False)

    def _part_of_slots(self, cell: bool) -> Array:
        self._lattice.require_places("people's cell, pos or heading", _ON_A_NETWORK)
        slots = self._lattice.slots[1:]
        cells = self._lattice.grid.cells
        return _read_only(crowd.split_slots(slots, self.present, cells, cell))

    @property
    def headings(self) -> Array:
        """Each heading's unit vector, as a row (right, up) in the plane of the pictures."""
        return _read_only(self._lattice.grid.unit_vectors)

    def _around(self, who: ArrayLike, radius: float) -> tuple[Array, crowd.Around]:
        """A mask of those of `who` who are on the lattice, and their surroundings."""
        lattice = self._lattice
        lattice.require_places("looking nearby", _ON_A_NETWORK)
        among = np.zeros(len(self) + 1, bool)
        mask = np.asarray(who)
        if mask.dtype == bool and mask.shape == (len(self),):
            among[1:] = mask
        else:
            among[self._numbers(who)] = True
        people = lattice.count_in_cells(*lattice.kinds, among=among)
        return among[1:] & self.present, crowd.Around(lattice.grid, people, radius)

    def nearby(self, who: ArrayLike, radius: float = 0) -> Array:
        """Count the people of `who` who are near each person.

        Args:
            who: Whom to count: a mask, or a list of entries.
            radius: How far to look. 0 is the person's own cell.

        Returns:
            For each person, the number of others of `who` within the radius.
        """
        counted, around = self._around(who, radius)
        return np.subtract(crowd.look_up(around.count(), self.cell)[:, 0], counted, dtype=np.int64)

    def towards_nearby(self, who: ArrayLike, radius: float = 1) -> Array:
        """Find each person's direction towards the nearby people of `who`.

        Args:
            who: Whom to point at: a mask, or a list of entries.
            radius: How far to look.

        Returns:
            For each person, the sum of the unit vectors to the people of `who` within the radius.
        """
        return crowd.look_up(self._around(who, radius)[1].direction(), self.cell)

    def towards(self, pos: ArrayLike) -> Array:
        """Find each person's direction towards a cell.

        Args:
            pos: One cell (x, y) for all, or a row for each person.

        Returns:
            For each person, the shortest vector (right, up) to it.
        """
        grid = self._lattice.grid
        targets = crowd.pairs("pos", pos, np.arange(len(self)), len(self), np.int64)
        skew = 0.5 if grid.lattice == "hex" else 0.0
        return crowd.shortest_ways(self.cell, targets, grid.width, grid.height, grid.periodic, skew)

    def move(self, who: ArrayLike, pos: ArrayLike) -> Array:
        """Put people into a cell at once, past any wall.

        Args:
            who: A mask, or a list of entries.
            pos: One cell (x, y), a row for each of `who`, or a row for everybody.

        Returns:
            For each of `who`, whether they found room.
        """
        self._lattice.require_places("moving", _ON_A_NETWORK)
        numbers = self._numbers(who)
        pos = crowd.pairs("pos", pos, numbers - 1, len(self), np.int64)
        return crowd.move(self._lattice, numbers, pos)

    def steer(self, who: ArrayLike, direction: ArrayLike) -> None:
        """Turn people to the free heading that is nearest to a direction.

        Args:
            who: A mask, or a list of entries. Earlier entries choose first.
            direction: One vector (right, up), a row for each of `who`, or a row for everybody.
                (0, 0) turns nobody.
        """
        self._lattice.require_places("steering", _ON_A_NETWORK)
        numbers = self._numbers(who)
        direction = crowd.pairs("direction", direction, numbers - 1, len(self), np.float32)
        crowd.steer(self._lattice, numbers, direction)

    def isolate(self, who: ArrayLike) -> None:
        """Take people off the lattice until they are released.

        Args:
            who: A mask, or a list of entries.
        """
        self._engine.isolation.hold(self._living(who), self._reason or OWN_CHOICE)

    def release(self, who: ArrayLike) -> None:
        """Put people back in the nearest free slot, unless something else isolates them.

        A behaviour ends only its own isolation, and `model.people.release` ends any.

        Args:
            who: A mask, or a list of entries.
        """
        self._engine.isolation.release(self._living(who), self._reason or EVERY_REASON)

    def turn(self, who: ArrayLike, heading: ArrayLike) -> Array:
        """Turn people to a heading, if its slot is free.

        Args:
            who: A mask, or a list of entries.
            heading: One heading for all, or one for each.

        Returns:
            For each of `who`, whether the slot was free.
        """
        return self._lattice.turn(self._numbers(who), heading)

    # Your own data, and adding and removing people

    def column(self, name: str, fill: object = 0.0, dtype: DTypeLike | None = None) -> Array:
        """Get an array of your own, which is kept between steps and in checkpoints.

        The name of a compiled agent's attribute gives its array, with 0 for other classes.

        Args:
            name: Its name. The first call with this name makes it.
            fill: The value that everyone starts with.
            dtype: Its type. The default is that of `fill`.

        Returns:
            The array, to read and to write. It grows with the population.
        """
        if not isinstance(name, str) or name.startswith("_"):
            raise InputError(f"column {brief(name)}: a name is text that does not start with _")
        if not np.isscalar(fill):
            raise InputError(f"fill={brief(fill)}: must be one value; assign others to the column")
        columns = self._engine.columns
        if name not in columns:
            for kind in self._registry.classes:
                if isinstance(getattr(kind, name, None), int | float):
                    warnings.warn(
                        f"the column {name!r} is not the attribute {kind.__name__}.{name}; to "
                        "make them one array, give the class compiled=True or compiled=False",
                        stacklevel=2,
                    )
            columns[name] = Column(self._lattice.numbering, fill, dtype)
        return columns[name].values[1:]

    @property
    def column_names(self) -> tuple[str, ...]:
        """The names of the columns. Susceptibility and infectiousness appear once they are used."""
        return tuple(name for name, column in self._engine.columns.items() if column.made)

    @property
    def have_objects(self) -> bool:
        """Whether the agent objects exist yet. Looking at `model.agents` makes them."""
        return self._registry.made

    def add(
        self,
        count: int,
        state: AnyState | str = "susceptible",
        agent_class: type[Person] | None = None,
        group: str | None = None,
    ) -> Array:
        """Add people in random free slots. Arrays that you read before are then out of date.

        Args:
            count: How many to add.
            state: Their state.
            agent_class: Their class. The default is the model's first.
            group: The name of their group.

        Returns:
            The entries of the new people.
        """
        self._lattice.require_room()
        registry = self._registry
        count = checked("count", count, Count)
        state = self._engine.table.state_or_first(state)
        place = None if group is None else self._engine.table.group(group)
        kind = person_class(agent_class or next(iter(registry.shares)))
        if count > self._lattice.free_slots:
            raise InputError(f"count={count}: only {self._lattice.free_slots:,} slots are free")
        if needs_objects([kind]):
            registry.everyone()
        numbers = self._engine.create(count, place)
        self._lattice.scatter(numbers)
        self._engine.set_state(numbers, state)
        registry.create_agents(len(self) - count + 1, np.zeros(count, int), [kind])
        return numbers - 1

    def remove(self, who: ArrayLike) -> None:
        """Take people out of the model permanently.

        Args:
            who: A mask, or a list of entries.
        """
        registry = self._registry
        numbers = self._living(who)
        if not registry.made:
            self._lattice.set_state(numbers, 0)
        else:
            for number in numbers.tolist():
                if number in registry.people:
                    registry.people[number].remove()

    def _numbers(self, who: ArrayLike) -> Array:
        chosen = np.atleast_1d(who)
        if chosen.dtype == bool and chosen.shape == (len(self),):
            return np.flatnonzero(chosen) + 1
        if chosen.size and (chosen.dtype.kind not in "iu" or chosen.ndim > 1):
            raise InputError(
                f"who={brief(who)}: must be a mask of {len(self):,} people, or entries"
            )
        if chosen.shape == (len(self),) and len(self) > 2 and chosen.max() <= 1:
            raise InputError(
                f"who={brief(who)}: these 0s and 1s would be read as entries; give a mask of bools"
            )
        if chosen.size and not 0 <= chosen.min() <= chosen.max() < len(self):
            wrong = chosen.min() if chosen.min() < 0 else chosen.max()
            raise InputError(
                f"who={brief(who)}: entries run from 0 to {len(self) - 1}, so leave out {wrong}"
            )
        return chosen.astype(np.int64) + 1

    def _living(self, who: ArrayLike) -> Array:
        numbers = self._numbers(who)
        if self._engine.table.total(self._lattice.counts, self._lattice.kinds) == len(self):
            return numbers
        states = self._lattice.states[numbers]
        return numbers[(states > 0) & (states != BYSTANDER)]
