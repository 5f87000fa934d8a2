"""The default case as a careful Mesa user writes it: an object per person, a dict of cells."""

from collections import Counter, defaultdict
from typing import Any

import mesa

HEADINGS = ((1, 0), (0, 1), (-1, 1), (-1, 0), (0, -1), (1, -1))
SUSCEPTIBLE, INFECTED, RECOVERED = "Susceptible", "Infected", "Recovered"


class PlainPerson(mesa.Agent):
    def __init__(self, model: mesa.Model, pos: tuple[int, int], heading: int, state: str) -> None:
        super().__init__(model)
        self.pos, self.heading, self.state = pos, heading, state


class PlainModel(mesa.Model):
    person_class = PlainPerson

    def __init__(
        self,
        susceptible: int = 9500,
        infected: int = 500,
        side: int = 46,
        infection_probability: float = 0.1,
        recovery_probability: float = 0.1,
        rng: int | None = None,
    ) -> None:
        super().__init__(rng=rng)
        self.side, self.recovery = side, recovery_probability
        self.risk = [1 - (1 - infection_probability) ** k for k in range(7)]
        states = [SUSCEPTIBLE] * susceptible + [INFECTED] * infected
        slots = self.random.sample(range(6 * side * side), len(states))
        self.people = [
            self.person_class(self, divmod(slot // 6, side), slot % 6, state)
            for slot, state in zip(slots, states, strict=True)
        ]
        self.counts = Counter(states)
        self.datacollector = mesa.DataCollector(
            {s: lambda model, s=s: model.counts[s] for s in (SUSCEPTIBLE, INFECTED, RECOVERED)}
        )
        self.datacollector.collect(self)

    def step(self) -> None:
        cells, side = defaultdict(list), self.side
        self.cells = cells
        for person in self.people:
            (x, y), (dx, dy) = person.pos, HEADINGS[person.heading]
            person.pos = (x + dx) % side, (y + dy) % side
            cells[person.pos].append(person)
        for people in cells.values():
            if 2 <= len(people) <= 3:
                self.collide(people)
            self.infect_and_recover(people)
        self.datacollector.collect(self)

    def collide(self, people: list[PlainPerson]) -> None:
        a, b, c = people[0].heading, people[1].heading, people[-1].heading
        if len(people) == 2 and abs(a - b) == 3:
            turn = self.random.choice((1, -1))
        elif len(people) == 3 and a % 2 == b % 2 == c % 2:
            turn = -1
        else:
            return
        for person in people:
            person.heading = (person.heading + turn) % 6

    def infect_and_recover(self, people: list[PlainPerson]) -> None:
        ill = [person for person in people if person.state is INFECTED]
        if not ill:
            return
        random, risk = self.random.random, self.risk[len(ill)]
        for person in people:
            if person.state is SUSCEPTIBLE and random() < risk:
                self.change(person, INFECTED)
        for person in ill:
            if random() < self.recovery:
                self.change(person, RECOVERED)

    def change(self, person: PlainPerson, state: str) -> None:
        self.counts[person.state] -= 1
        self.counts[state] += 1
        person.state = state


class PlainSocialPerson(PlainPerson):
    """It offers a rule what a `Person` does."""

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        self.susceptibility = 1.0

    @property
    def cellmates(self) -> list[PlainPerson]:
        return [other for other in self.model.cells[self.pos] if other is not self]

    def neighbors(self, radius: int) -> list[PlainPerson]:
        """The radius is taken to be 1."""
        near, cells = self.cellmates, self.model.cells
        for pos in self.model.around[self.pos]:
            near += cells.get(pos, ())
        return near

    def turn(self, heading: int) -> None:
        heading %= 6
        for other in self.model.cells[self.pos]:
            if other.heading == heading:
                return
        self.heading = heading


class PlainAgentModel(PlainModel):
    """The same model, whose people have a `step` and a susceptibility."""

    def __init__(
        self, person_class: type, susceptible: int, infected: int, side: int, rng: int
    ) -> None:
        self.person_class = person_class
        super().__init__(susceptible, infected, side, rng=rng)
        self.alpha = self.risk[1]
        self.around = {
            (x, y): [((x + dx) % side, (y + dy) % side) for dx, dy in HEADINGS]
            for x in range(side)
            for y in range(side)
        }
        self.cells = defaultdict(list)
        for person in self.people:
            self.cells[person.pos].append(person)

    def step(self) -> None:
        for person in self.people:
            person.step()
        super().step()

    def infect_and_recover(self, people: list[PlainPerson]) -> None:
        ill = [person for person in people if person.state is INFECTED]
        if not ill:
            return
        random, alpha, cases = self.random.random, self.alpha, len(ill)
        for person in people:
            if (
                person.state is SUSCEPTIBLE
                and random() > (1 - alpha * person.susceptibility) ** cases
            ):
                self.change(person, INFECTED)
        for person in ill:
            if random() < self.recovery:
                self.change(person, RECOVERED)
