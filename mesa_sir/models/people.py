"""The whole population as arrays: what a behaviour is given."""

from typing import Any

import numpy as np

from mesa_sir.epidemic.disease import State
from mesa_sir.epidemic.grid import Array
from mesa_sir.epidemic.settings import Amount, Count, checked
from mesa_sir.errors import InputError, brief
from mesa_sir.lattice.engine import EVERY_REASON, OWN_CHOICE, TRAITS
from mesa_sir.lattice.words import BYSTANDER, SLOT_SHIFT, STATE
from mesa_sir.models.roster import person_class


def _read_only(array: Array) -> Array:
    array.flags.writeable = False
    return array


def _trait(name: str) -> Any:
    def read(people: "People") -> Array:
        return people.column(name)

    def write(people: "People", values: Any) -> None:
        read(people)[:] = values

    return property(read, write, doc=f"Each person's {name}: an array to write to.")


def _having(state: State) -> Any:
    def read(people: "People") -> Array:
        return people.state == state.value

    return property(read, doc=f"A mask of the {state.name.lower()}.")


class People:
    """Entry i of every array is the person whose `unique_id` is i + 1, for the whole run.

    `who` is a mask or a list of entries. A removed person keeps their entry, with state 0.
    """

    __slots__ = ("_engine", "_lattice", "_reason", "model")

    susceptible = _having(State.SUSCEPTIBLE)
    infected = _having(State.INFECTED)
    recovered = _having(State.RECOVERED)
    incubating = _having(State.INCUBATING)
    susceptibility = _trait("susceptibility")
    infectiousness = _trait("infectiousness")

    def __init__(self, model: Any, reason: int = 0) -> None:
        self.model, self._reason = model, reason
        self._engine, self._lattice = model._run, model._run.lattice

    def __len__(self) -> int:
        return self._lattice.columns.people

    @property
    def step(self) -> int:
        """The steps completed so far."""
        return self._engine.time

    @property
    def state(self) -> Array:
        """Each `State` as its number. Change it with `set_state`."""
        states = np.asarray(self._lattice.index)[1:].astype(np.uint8)
        states &= STATE
        if self._lattice.counts[BYSTANDER]:
            states[states == BYSTANDER] = 0
        return _read_only(states)

    @property
    def isolated(self) -> Array:
        return _read_only(self._lattice.ward[1:] > 0)

    @property
    def present(self) -> Array:
        """A mask of those on the lattice: neither isolated nor removed."""
        return (self.state > 0) & ~self.isolated

    @property
    def cell(self) -> Array:
        """y × width + x, an index into a flattened map; −1 off the lattice."""
        return self._where(lambda slots: slots % self._lattice.grid.cells)

    @property
    def pos(self) -> Array:
        """Rows of (x, y); −1 off the lattice."""
        cell = self.cell
        y, x = np.divmod(cell, self._lattice.grid.width)
        return _read_only(np.column_stack([np.where(cell < 0, -1, x), y]))

    @property
    def heading(self) -> Array:
        """Each channel; −1 off the lattice. Change it with `turn`."""
        return self._where(lambda slots: slots // self._lattice.grid.cells)

    def _where(self, part: Any) -> Array:
        slots = np.asarray(self._lattice.index)[1:] >> SLOT_SHIFT
        return _read_only(np.where(self.present, part(slots).view(np.int32), -1))

    def column(self, name: str, fill: Any = 0.0, dtype: Any = None) -> Array:
        """An array of your own, to write to. It starts as `fill` and has its type, grows with the
        population, and is kept between steps and in checkpoints."""
        if not isinstance(name, str) or name.startswith("_"):
            raise InputError(f"column {brief(name)}: a name is text that does not start with _")
        if not np.isscalar(fill):
            raise InputError(f"fill={brief(fill)}: must be one value; assign others to the column")
        fill, dtype = (1.0, np.float64) if name in TRAITS else (fill, dtype)
        return self._lattice.columns.get(name, fill, dtype)[1:]

    def nearby(self, who: Any, radius: float = 0) -> Array:
        """For each person, how many others of `who` are within `radius`; 0 is their own cell."""
        grid, cell = self._lattice.grid, self.cell
        counted = np.zeros(len(self), bool)
        counted[self._numbers(who) - 1] = True
        counted &= cell >= 0
        here = np.bincount(cell[counted], minlength=grid.cells).reshape(grid.shape)
        radius = min(checked("radius", radius, Amount), grid.width + grid.height)
        offsets = grid.offsets_within(radius)[0]
        if grid.periodic:
            offsets = np.unique(offsets % (grid.width, grid.height), axis=0)
        around = sum(
            np.roll(here, (-dy, -dx), (0, 1)) * grid.leads_inside(dx, dy) for dx, dy in offsets
        )
        return np.append(around, 0)[cell] - counted

    def set_state(self, who: Any, state: State | str) -> None:
        self._engine.set_state(self._living(who), self.model._roster.state(state))

    def isolate(self, who: Any) -> None:
        self._engine.isolate(self._living(who), self._reason or OWN_CHOICE)

    def release(self, who: Any) -> None:
        """Back to the nearest free slot, unless a quarantine or another behaviour holds them."""
        self._engine.release(self._living(who), self._reason or EVERY_REASON)

    def turn(self, who: Any, heading: Any) -> Array:
        """Turn each of `who` to one heading, or to their own. Returns which found it free."""
        return self._lattice.turn(self._numbers(who), heading)

    def add(self, count: int, state: State | str = "susceptible", agent_class: Any = None) -> Array:
        """New people in random free slots. Returns their entries; ask for any array anew."""
        roster, count = self.model._roster, checked("count", count, Count)
        state = roster.state(state)
        kind = person_class(agent_class or next(iter(roster.shares)))
        if count > self._lattice.free_slots:
            raise InputError(f"count={count}: only {self._lattice.free_slots:,} slots are free")
        if agent_class:
            roster.everyone()
        numbers = self._lattice.create(count, State.SUSCEPTIBLE.value)
        self._lattice.scatter(numbers)
        self._engine.set_state(numbers, state)
        if roster.made:
            roster.embody(numbers.tolist(), [kind] * count)
        return numbers - 1

    def remove(self, who: Any) -> None:
        roster, numbers = self.model._roster, self._living(who)
        if not roster.made:
            self._lattice.set_state(numbers, 0)
        for number in numbers.tolist() if roster.made else ():
            if number in roster.people:
                roster.people[number].remove()

    def _numbers(self, who: Any) -> Array:
        chosen = np.atleast_1d(who)
        if chosen.dtype == bool and chosen.shape == (len(self),):
            return np.flatnonzero(chosen) + 1
        if chosen.size and (chosen.dtype.kind not in "iu" or chosen.ndim > 1):
            raise InputError(
                f"who={brief(who)}: must be a mask of {len(self):,} people, or entries"
            )
        if chosen.size and not 0 <= chosen.min() <= chosen.max() < len(self):
            raise InputError(f"who={brief(who)}: entries run from 0 to {len(self) - 1}")
        return chosen.astype(np.int64) + 1

    def _living(self, who: Any) -> Array:
        numbers, counts = self._numbers(who), self._lattice.counts
        if sum(counts[1:BYSTANDER]) == len(self):
            return numbers
        return numbers[self.state[numbers - 1] > 0]

    def _check_traits(self) -> None:
        for name in TRAITS:
            values = self._lattice.columns.if_made(name, np.float64)
            if len(values) and not 0 <= values.min() <= values.max() < np.inf:
                wrong = values[~(np.isfinite(values) & (values >= 0))][0]
                raise InputError(f"{name}={brief(wrong)}: must be a finite number, 0 or more")
