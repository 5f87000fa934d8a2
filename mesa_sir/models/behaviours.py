"""Ready-made behaviours. Each uses only what `People` offers to any behaviour of yours."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from mesa_sir.epidemic.grid import Array
from mesa_sir.epidemic.landscape import check_same_map
from mesa_sir.epidemic.regions import AnyRegion
from mesa_sir.epidemic.settings import Amount, Count, PositiveCount, Probability, Settings, about
from mesa_sir.errors import InputError

if TYPE_CHECKING:
    from numpy.random import Generator

    from mesa_sir.models.people import People

Delay = Annotated[Count, Field(le=10_000)]


class Behaviour(Settings):
    """A behaviour with validated parameters, which a scenario file names by its `kind`."""

    @abstractmethod
    def __call__(self, people: "People", rng: "Generator") -> None: ...


def _noticed(people: "People", ill: Array, delay: int, name: str) -> Array:
    """The entries of those who have now been contagious for exactly `delay` steps."""
    rows_ill = people.column(f"{name}.rows_ill", 0, np.min_scalar_type(delay + 2))
    rows_ill += (rows_ill <= delay + 1).view(np.uint8)  # as bytes, which NumPy need not convert
    rows_ill *= ill.view(np.uint8)
    return np.flatnonzero(rows_ill == delay + 1)


class SelfIsolation(Behaviour):
    """Cases isolate after a delay, for as long as they are contagious."""

    kind: ClassVar = "self-isolation"
    delay: Delay = about(2, "The contagious steps before a case isolates.")
    compliance: Probability = about(1.0, "The share of the cases who do.")

    def __call__(self, people: "People", rng: "Generator") -> None:
        ill = people.contagious
        at_home = people.column(f"{self}.at_home", False)
        people.release(at_home & ~ill)
        at_home &= ill
        noticed = _noticed(people, ill, self.delay, str(self))
        willing = noticed[rng.random(len(noticed)) < self.compliance]
        people.isolate(willing)
        at_home[willing] = True

    @property
    def reporters(self) -> dict[str, Any]:
        return {"Isolated": _isolated}


class Caution(Behaviour):
    """Susceptibility is divided by 1 + `strength` × the share contagious within `radius`."""

    kind: ClassVar = "caution"
    strength: Annotated[Amount, Field(le=1e6)] = about(5.0, "How strongly people react.")
    radius: Annotated[Amount, Field(le=50)] = about(2.0, "How far they look, in cells.")

    def __call__(self, people: "People", rng: "Generator") -> None:
        around = people.nearby(people.present, self.radius)
        prevalence = people.nearby(people.contagious, self.radius) / np.maximum(around, 1)
        before = people.column(f"{self}.care", 1.0)
        now = 1 + self.strength * prevalence
        people.susceptibility *= before / now  # a factor, so that it composes with others
        before[:] = now


class Superspreaders(Behaviour):
    """A few people have most of the infectiousness. Its mean stays 1."""

    kind: ClassVar = "superspreaders"
    share: Annotated[Probability, Field(gt=0, lt=1)] = about(
        0.2, "The share of the people who are superspreaders."
    )
    transmission: Probability = about(0.8, "Their share of all infectiousness.")

    def __call__(self, people: "People", rng: "Generator") -> None:
        drawn = people.column(f"{self}.drawn", False)
        if drawn.all():
            return
        new = np.flatnonzero(~drawn)
        high = self.transmission / self.share
        low = (1 - self.transmission) / (1 - self.share)
        people.infectiousness[new] *= np.where(rng.random(len(new)) < self.share, high, low)
        drawn[new] = True


class ContactTracing(Behaviour):
    """Cases are found, and isolate along with some of their recent cellmates."""

    kind: ClassVar = "contact-tracing"
    delay: Delay = about(2, "The contagious steps before a case is found.")
    coverage: Probability = about(0.5, "The share of its cellmates who are traced.")
    memory: Annotated[PositiveCount, Field(le=100)] = about(
        3, "How many steps back the tracing reaches."
    )
    duration: PositiveCount = about(10, "The steps for which they all isolate.")

    def start(self, people: "People", rng: "Generator") -> None:
        if kernel := people.model.epidemic.kernel:
            raise InputError(f"contact tracing follows cellmates, so it cannot use kernel={kernel}")

    def __call__(self, people: "People", rng: "Generator") -> None:
        diary = [people.column(f"{self}.cell{i}", -1, np.int32) for i in range(self.memory)]
        if people.step:
            diary[people.step % self.memory][:] = people.cell
        cases = _noticed(people, people.contagious, self.delay, str(self))
        met = np.zeros(len(people), bool)
        for cell in diary:
            visited = np.zeros(people.model.epidemic.grid.cells + 1, bool)
            visited[cell[cases]], visited[-1] = True, False  # cell −1 is off the lattice
            met |= visited.take(cell, mode="wrap")
        contacts = np.flatnonzero(met)
        traced = np.zeros(len(people), bool)
        traced[cases] = traced[contacts[rng.random(len(contacts)) < self.coverage]] = True
        until = people.column(f"{self}.until", -1)
        until[traced] = people.step + self.duration
        people.release(until == people.step)
        people.isolate(traced)

    @property
    def reporters(self) -> dict[str, Any]:
        return {"Isolated": _isolated}


class Households(Behaviour):
    """Cases also infect their housemates, wherever those are, and in isolation too."""

    kind: ClassVar = "households"
    size: Annotated[PositiveCount, Field(le=100)] = about(4, "The people in each home.")
    probability: Probability = about(
        0.05, "The chance in a step that a case infects one housemate."
    )

    def __call__(self, people: "People", rng: "Generator") -> None:
        cases = rng.permutation(np.flatnonzero(people.contagious))  # so that blame is fair
        homes = (cases - cases % self.size)[:, None] + np.arange(self.size)
        others = (homes != cases[:, None]) & (homes < len(people))
        case, place = np.nonzero(others & (rng.random(homes.shape) < self.probability))
        people.infect(homes[case, place], source=cases[case])


class Fleeing(Behaviour):
    """Susceptibles head away from the contagious who are near them."""

    kind: ClassVar = "fleeing"
    radius: Annotated[Amount, Field(ge=1, le=50)] = about(2.0, "How far they look, in cells.")
    compliance: Probability = about(1.0, "The share of the susceptibles who flee.")

    def __call__(self, people: "People", rng: "Generator") -> None:
        fleeing = people.susceptible & _some(people, rng, self.compliance, str(self))
        people.steer(fleeing, -people.towards_nearby(people.contagious, self.radius))


class Commuting(Behaviour):
    """People head for work in the first half of each day, and for home in the second.

    Home is the cell in which they start, and each has a cell of their own to work in.
    """

    kind: ClassVar = "commuting"
    share: Probability = about(0.5, "The share of the people who commute.")
    day: Annotated[PositiveCount, Field(ge=2)] = about(20, "The steps in a day.")
    workplace: AnyRegion | None = about(
        None, "The region of all work; by default, other people's homes."
    )

    def __call__(self, people: "People", rng: "Generator") -> None:
        home_x, home_y, work_x, work_y = (
            people.column(f"{self}.{name}", -1) for name in ("home x", "home y", "work x", "work y")
        )
        if len(new := np.flatnonzero((home_x < 0) & people.present)):
            home_x[new], home_y[new] = people.pos[new].T
            work_x[new], work_y[new] = rng.choice(self._workplaces(people), len(new)).T
        goal = (work_x, work_y) if people.step % self.day < self.day / 2 else (home_x, home_y)
        people.steer(_some(people, rng, self.share, str(self)), people.towards(np.stack(goal, 1)))

    def _workplaces(self, people: "People") -> Array:
        if self.workplace is None:
            return people.pos[people.present]
        epidemic = people.model.epidemic
        check_same_map(epidemic.landscape, self.workplace)
        return np.argwhere(self.workplace.cells(epidemic.grid))[:, ::-1]


def _some(people: "People", rng: "Generator", share: float, name: str) -> Array:
    """A mask of a share of the people, which is drawn once for each of them."""
    drawn = people.column(f"{name}.drawn", False)
    chosen = people.column(f"{name}.chosen", False)
    if not drawn.all():
        chosen[~drawn] = rng.random(np.count_nonzero(~drawn)) < share
        drawn[:] = True
    return chosen


def _isolated(people: "People") -> int:
    return int(np.count_nonzero(people.isolated))
