"""Ready-made behaviours. Each uses only what `People` offers to any behaviour of yours."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from mesa_sir.epidemic.grid import Array
from mesa_sir.epidemic.regions import AnyRegion
from mesa_sir.epidemic.settings import Amount, Count, PositiveCount, Probability, Settings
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
    """After `delay` contagious steps, a share `compliance` of the ill isolate while ill."""

    kind: ClassVar = "self-isolation"
    delay: Delay = 2
    compliance: Probability = 1.0

    def __call__(self, people: "People", rng: "Generator") -> None:
        ill, at_home = people.contagious, people.column(f"{self}.at_home", False)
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
    strength: Annotated[Amount, Field(le=1e6)] = 5.0
    radius: Annotated[Amount, Field(le=50)] = 2.0

    def __call__(self, people: "People", rng: "Generator") -> None:
        around = people.nearby(people.present, self.radius)
        prevalence = people.nearby(people.contagious, self.radius) / np.maximum(around, 1)
        before, now = people.column(f"{self}.care", 1.0), 1 + self.strength * prevalence
        people.susceptibility *= before / now  # a factor, so that it composes with others
        before[:] = now


class Superspreaders(Behaviour):
    """A `share` of people has the share `transmission` of all infectiousness. The mean stays 1."""

    kind: ClassVar = "superspreaders"
    share: Annotated[Probability, Field(gt=0, lt=1)] = 0.2
    transmission: Probability = 0.8

    def __call__(self, people: "People", rng: "Generator") -> None:
        drawn = people.column(f"{self}.drawn", False)
        if drawn.all():
            return
        new = np.flatnonzero(~drawn)
        high, low = self.transmission / self.share, (1 - self.transmission) / (1 - self.share)
        people.infectiousness[new] *= np.where(rng.random(len(new)) < self.share, high, low)
        drawn[new] = True


class ContactTracing(Behaviour):
    """A case is found after `delay` contagious steps. The case, and a share `coverage` of its
    cellmates of the last `memory` steps, isolate for `duration` steps."""

    kind: ClassVar = "contact-tracing"
    delay: Delay = 2
    coverage: Probability = 0.5
    memory: Annotated[PositiveCount, Field(le=100)] = 3
    duration: PositiveCount = 10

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
    """People live in homes of `size`. In each step, each case infects each housemate with
    `probability`, wherever the two are on the lattice, and in isolation too."""

    kind: ClassVar = "households"
    size: Annotated[PositiveCount, Field(le=100)] = 4
    probability: Probability = 0.05

    def __call__(self, people: "People", rng: "Generator") -> None:
        cases = rng.permutation(np.flatnonzero(people.contagious))  # so that blame is fair
        homes = (cases - cases % self.size)[:, None] + np.arange(self.size)
        others = (homes != cases[:, None]) & (homes < len(people))
        case, place = np.nonzero(others & (rng.random(homes.shape) < self.probability))
        people.infect(homes[case, place], source=cases[case])


class Fleeing(Behaviour):
    """A share `compliance` of the susceptibles head away from the contagious within `radius`."""

    kind: ClassVar = "fleeing"
    radius: Annotated[Amount, Field(ge=1, le=50)] = 2.0
    compliance: Probability = 1.0

    def __call__(self, people: "People", rng: "Generator") -> None:
        fleeing = people.susceptible & _some(people, rng, self.compliance, str(self))
        people.steer(fleeing, -people.towards_nearby(people.contagious, self.radius))


class Commuting(Behaviour):
    """A `share` of people head for work in the first half of each `day` of steps, and for home in
    the second. Home is where they start, and work is a cell of their own in the `workplace`, or by
    default the home of somebody else."""

    kind: ClassVar = "commuting"
    share: Probability = 0.5
    day: Annotated[PositiveCount, Field(ge=2)] = 20
    workplace: AnyRegion | None = None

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
        return np.argwhere(self.workplace.cells(people.model.epidemic.grid))[:, ::-1]


def _some(people: "People", rng: "Generator", share: float, name: str) -> Array:
    """A mask of a share of the people, which is drawn once for each of them."""
    drawn, chosen = people.column(f"{name}.drawn", False), people.column(f"{name}.chosen", False)
    if not drawn.all():
        chosen[~drawn] = rng.random(np.count_nonzero(~drawn)) < share
        drawn[:] = True
    return chosen


def _isolated(people: "People") -> int:
    return int(np.count_nonzero(people.isolated))
