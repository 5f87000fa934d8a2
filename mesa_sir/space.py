"""The lattice as a Mesa space: agents, cells and neighbours."""

from collections import ChainMap
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from mesa import Agent

from mesa_sir.epidemic.grid import HEADINGS, Cell, Grid
from mesa_sir.epidemic.keywords import MotionName
from mesa_sir.epidemic.states import BYSTANDER, AnyState, State, state_among
from mesa_sir.errors import InputError
from mesa_sir.lattice.collisions import CollisionRule
from mesa_sir.lattice.isolation import Isolation
from mesa_sir.lattice.motion import Mover
from mesa_sir.lattice.state import Lattice
from mesa_sir.support.arrays import Array
from mesa_sir.support.settings import (
    Amount,
    BoundaryName,
    PositiveCount,
    Seed,
    as_seed,
    checked,
    one_of,
)


class Resident(Agent):
    """An agent whose `unique_id` is its number on a lattice, which also stores its position."""

    _lattice: Lattice

    def settle(self, lattice: Lattice) -> None:
        self._lattice = lattice

    def lives_on(self, lattice: Lattice) -> bool:
        return getattr(self, "_lattice", None) is lattice


def _not_made(number: KeyError) -> InputError:
    return InputError(
        f"person {number} is not made yet; look at others in step(), or in the model's __init__ "
        "after super().__init__()"
    )


class LatticeSpace:
    """Cells (x, y), each with one slot for every heading. A slot holds at most one agent.

    Any `mesa.Agent` can be placed here; the space keeps its `pos` and `heading` up to date.
    """

    _kind: ClassVar[str]

    def __init__(
        self,
        width: int,
        height: int | None = None,
        *,
        boundary: str = "periodic",
        motion: str = "collide",
        collision_rule: object = None,
        rng: Seed = None,
    ) -> None:
        """Make an empty space.

        Args:
            width: The number of cells along x.
            height: The number of cells along y. The default is the width.
            boundary: periodic or reflective.
            motion: What `collide` does: collide, random, mixed, rotate or none.
            collision_rule: A `CollisionRule`, or its table, in place of FHP-I or HPP.
            rng: The seed of the collisions.
        """
        width = checked("width", width, PositiveCount)
        height = width if height is None else checked("height", height, PositiveCount)
        boundary = checked("boundary", boundary, Annotated[BoundaryName, one_of(BoundaryName)])
        motion = checked("motion", motion, Annotated[MotionName, one_of(MotionName)])
        grid = Grid(self._kind, width, height, boundary == "periodic", len(HEADINGS[self._kind]))
        lattice = Lattice(grid, State, 1, as_seed(rng))
        self._attach(Mover(lattice, motion, CollisionRule.parse(collision_rule)), None, dict)

    @classmethod
    def over(
        cls, mover: Mover, isolation: Isolation, people: Callable[[], Mapping[int, Agent]]
    ) -> Self:
        """Make a model's space. `people()` returns the model's agents by number."""
        space = cls.__new__(cls)
        cls._attach(space, mover, isolation, people)
        return space

    def _attach(
        self,
        mover: Mover,
        isolation: Isolation | None,
        people: Callable[[], Mapping[int, Agent]],
    ) -> None:
        self._lattice = lattice = mover.lattice
        self._mover = mover
        self._isolation = isolation
        self._people = people
        self.bystanders: dict[int, Agent] = {}
        """The agents in this space that are not a `Person`, by their numbers on the lattice."""
        self._numbers: dict[Agent, int] = {}
        self._within: dict[float, tuple[list[list[int]], list[int], int]] = {}
        """For each radius: the offsets (dx, dy), the flat offsets, and the largest dx or dy."""
        self.width = lattice.grid.width
        self.height = lattice.grid.height
        self.channels = lattice.grid.channels
        self.headings = lattice.grid.unit_vectors
        """Each heading's unit vector, as a row (right, up)."""
        self.torus = lattice.grid.periodic

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.width}, {self.height})"

    def place_agent(self, agent: Agent, pos: Cell, heading: int | None = None) -> None:
        """Put an agent into a slot. A taken slot raises an error, and nothing changes.

        Args:
            agent: An agent that has no place yet.
            pos: The cell (x, y).
            heading: The slot in that cell. The default is the first free one.
        """
        self._lattice.require_places("placing an agent")
        if getattr(agent, "pos", None) is not None:  # Mesa 4 gives an agent no `pos`
            raise InputError(f"agent {agent.unique_id} is already at {agent.pos}; use move_agent")
        if isinstance(agent, Resident):
            self._refuse_if_away(self._number(agent))
        slot = self._lattice.free_slot(pos, heading)
        if not isinstance(agent, Resident):
            number = self._numbers[agent] = int(self._lattice.create(1, BYSTANDER)[0])
            self.bystanders[number] = agent
        self._put(agent, slot)

    def move_agent(self, agent: Agent, pos: Cell, heading: int | None = None) -> None:
        """Move an agent. A taken slot raises an error, and nothing changes.

        Args:
            agent: An agent in this space.
            pos: The cell (x, y).
            heading: The slot in that cell. By default it keeps its own, or else takes a free one.
        """
        lattice = self._lattice
        number = self._number(agent)
        self._refuse_if_away(number)
        if heading is None:
            kept = lattice.where(number)[1] or 0
            if lattice.flat[lattice.slot(pos, kept)] >> lattice.shift in (0, number):
                heading = kept
        self._put(agent, lattice.free_slot(pos, heading, number))

    def remove_agent(self, agent: Agent) -> None:
        """Take an agent off the lattice. A `Person` stays in the model, isolated.

        Args:
            agent: An agent in this space.
        """
        number = self._number(agent)
        if agent in self._numbers:
            self._lattice.set_state(np.array([number]), 0)
            del self._numbers[agent], self.bystanders[number]
            agent.pos = agent.heading = None
        else:
            self._lattice.take_off(np.array([number]))

    def stream(self) -> None:
        """Move everyone one cell along their heading."""
        self._mover.move(stream=True, collide=False)
        self.tell_bystanders()

    def collide(self) -> None:
        """Turn the agents within each cell, by the space's motion."""
        self._mover.move(stream=False, collide=True)
        self.tell_bystanders()

    def get_cell_list_contents(self, cells: Cell | Iterable[Cell]) -> list[Any]:
        """Find the agents in some cells.

        Args:
            cells: One cell (x, y), or several.

        Returns:
            Each cell's agents, in the order of their headings.
        """
        listed: list[Any] = list(cells)
        if listed and np.isscalar(listed[0]):
            listed = [listed]
        return [agent for cell in listed for agent in self.occupants(self._lattice.slot(cell))]

    def occupants(self, cell: int) -> list[Any]:
        """The agents in the cell y × width + x. The list is cached, and must not be changed."""
        lattice = self._lattice
        known = lattice.occupants
        if cell not in known:
            people = self._people()
            if self.bystanders:
                people = ChainMap(self.bystanders, people)  # type: ignore[arg-type]
            try:
                if len(known) == 1 + lattice.cells // 16:
                    with suppress(KeyError):  # after many look-ups, fill all cells at once
                        known.update(enumerate(self._in_every_cell(people)))
                known[cell] = [people[number] for number in lattice.numbers_in(cell)]
            except KeyError as error:
                raise _not_made(error) from None
        return known[cell]

    def _in_every_cell(self, people: Mapping[int, Agent]) -> list[list[Agent]]:
        numbers = self._lattice.words.T >> self._lattice.shift
        agents = list(map(people.__getitem__, numbers[numbers > 0].tolist()))
        ends = np.count_nonzero(numbers, axis=1).cumsum().tolist()
        return [agents[start:end] for start, end in pairwise([0, *ends])]

    def steps_from(self, cell: int, radius: float) -> list[int]:
        """The offsets from a cell's y × width + x to the other cells nearby, nearest first."""
        if type(radius) not in (int, float) or radius not in self._within:
            radius = checked("radius", radius, Amount)
            self._remember_offsets(radius)
        offsets, steps, reach = self._within[radius]
        width, height = self.width, self.height
        y, x = divmod(cell, width)
        if reach <= x < width - reach and reach <= y < height - reach:
            return steps
        return [
            (y + dy) % height * width + (x + dx) % width - cell
            for dx, dy in offsets
            if self.torus or (0 <= x + dx < width and 0 <= y + dy < height)
        ]

    def _remember_offsets(self, radius: float) -> None:
        if len(self._within) > 32:  # each person may have a radius of their own
            self._within.clear()
        if radius not in self._within:
            offsets = self._lattice.grid.cells_within(radius)[0][1:]
            steps = offsets @ (1, self.width)
            self._within[radius] = (
                offsets.tolist(),
                steps.tolist(),
                int(abs(offsets).max(initial=0)),
            )

    def get_neighborhood(
        self, pos: Cell, include_center: bool = False, radius: float = 1
    ) -> list[Cell]:
        """Find the cells around a cell.

        Args:
            pos: The cell (x, y).
            include_center: Whether that cell itself counts.
            radius: A Euclidean distance. Neighbouring cells are 1 apart.

        Returns:
            The cells within that distance, nearest first.
        """
        centre = self._lattice.slot(pos)
        steps = [0] * bool(include_center) + self.steps_from(centre, radius)
        return [divmod(centre + step, self.width)[::-1] for step in steps]

    def get_neighbors(
        self, pos: Cell, include_center: bool = False, radius: float = 1
    ) -> list[Any]:
        """Find the agents around a cell.

        Args:
            pos: The cell (x, y).
            include_center: Whether that cell itself counts.
            radius: A Euclidean distance. Neighbouring cells are 1 apart.

        Returns:
            The agents within that distance, nearest first.
        """
        return self.get_cell_list_contents(self.get_neighborhood(pos, include_center, radius))

    def is_cell_empty(self, pos: Cell) -> bool:
        """Test whether a cell is empty.

        Args:
            pos: The cell (x, y).

        Returns:
            True if nobody is in it.
        """
        return not self._lattice.numbers_in(self._lattice.slot(pos))

    def counts(self, state: AnyState | str | None = None) -> Array:
        """Count the agents in each cell.

        Args:
            state: Count only the people with this state.

        Returns:
            An array indexed [y, x].
        """
        self._lattice.require_places("a map")
        if state is None:
            return self.channels - self._lattice.count_in_cells(0).astype(int)
        return self._lattice.count_in_cells(state_among(self._lattice.kinds, state)).astype(int)

    def states(self) -> Array:
        """Read the state in every slot.

        Returns:
            Each state as its number, or 0 for an empty slot, indexed [heading, y, x].
        """
        states = self._lattice.words.astype(np.uint8) & self._lattice.mask
        return states.reshape(-1, self.height, self.width)

    def numbers(self) -> Array:
        """Read who is in every slot.

        Returns:
            Each person's `unique_id`, or 0 for an empty slot, indexed [heading, y, x].
        """
        return (self._lattice.words >> self._lattice.shift).reshape(-1, self.height, self.width)

    def holds_bystander(self, agent: Agent) -> bool:
        return agent in self._numbers

    def readmit(self, bystanders: dict[int, Agent]) -> None:
        """Restore the bystanders of a checkpoint, whose slots are already filled."""
        self.bystanders = bystanders
        self._numbers = {agent: number for number, agent in bystanders.items()}

    def _number(self, agent: Agent) -> int:
        if isinstance(agent, Resident) and agent.lives_on(self._lattice):
            if self._lattice.states[agent.unique_id]:
                return agent.unique_id
        elif agent in self._numbers:
            return self._numbers[agent]
        raise InputError(f"agent {agent.unique_id} is not in this space")

    def _refuse_if_away(self, number: int) -> None:
        if self._isolation and self._isolation.is_away[self._lattice.states[number]]:
            raise InputError(
                f"person {number} is in a state that is away, and so has no place; "
                "give them another state first"
            )

    def _put(self, agent: Agent, slot: int) -> None:
        number = self._number(agent)
        if self._isolation:
            self._isolation.forget(number)
        self._lattice.put(number, slot)
        if agent in self._numbers:
            agent.pos, agent.heading = self._lattice.where(number)

    def tell_bystanders(self) -> None:
        """Update the bystanders' `pos` and `heading` after a movement."""
        for number, agent in self.bystanders.items():
            agent.pos, agent.heading = self._lattice.where(number)


class HexLatticeSpace(LatticeSpace):
    """A rhombus of hexagons with six headings, anticlockwise from east, and FHP-I collisions."""

    _kind = "hex"


class SquareLatticeSpace(LatticeSpace):
    """A rectangle of squares with four headings, anticlockwise from east, and HPP collisions."""

    _kind = "square"


class NetworkSpace(LatticeSpace):
    """A model's network, with one slot for each node. Methods that need cells raise an error."""

    def __repr__(self) -> str:
        return f"NetworkSpace({self._lattice.network})"

    def people_with(self, numbers: list[int]) -> list[Agent]:
        people = self._people()
        try:
            return [people[number] for number in numbers]
        except KeyError as error:
            raise _not_made(error) from None
