"""Where the epidemic is: maps of any spatial method, and the speed of its front."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from mesa_sir.epidemic.calendar import as_step
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.grid import Grid
from mesa_sir.epidemic.states import AnyState, State, state_among
from mesa_sir.errors import InputError
from mesa_sir.methods import METHODS
from mesa_sir.run import equalised, request_of
from mesa_sir.support.arrays import Array
from mesa_sir.support.display import Displayed, Parameters, Summary, TextTable
from mesa_sir.support.settings import Length, Probability, Seed, Steps, checked

_MOST_ROWS = 11


@dataclass(frozen=True, eq=False, repr=False)
class Maps(Displayed):
    """`maps["infected"]` is the people with that state, indexed [step in `steps`, y, x]."""

    _drawn_by: ClassVar = "maps:plot_some_maps"

    method: str
    """The method's name."""
    grid: Grid
    """The lattice's shape."""
    steps: tuple[int, ...]
    """The steps at which the maps were made."""
    fields: Array
    """Indexed [step, state − 1, y, x]."""
    states: tuple[AnyState, ...] = tuple(State)
    """The states of the disease."""
    contagious: tuple[AnyState, ...] = (State.INFECTED,)
    """The states that infect others."""
    epidemic: Epidemic | None = None
    """The epidemic that was run, whose landscape a figure draws."""
    notes: tuple[str, ...] = ()
    """What the method could only approximate or had to leave out."""
    parameters: Parameters = field(default_factory=dict)
    """The keywords that made the run, as text for a caption."""

    def __getitem__(self, state: AnyState | str) -> Array:
        return self.fields[:, state_among({*State, *self.states}, state) - 1]

    def _as_summary(self) -> Summary:
        places = spread_out(len(self.steps), _MOST_ROWS)
        rows = [
            [
                f"{self.steps[place]:,}",
                *(f"{self[state][place].sum():,.0f}" for state in self.states),
            ]
            for place in places
        ]
        table = TextTable(rows, ["Step", *(state.column for state in self.states)])
        title = f"{len(self.steps):,} maps of the {METHODS[self.method].label} on {self.grid} cells"
        if self.epidemic:
            title += f": {self.epidemic.population:,} people"
        some = (
            f"These are the people in {len(places)} of the maps."
            if len(places) < len(self.steps)
            else ""
        )
        return Summary(title, [table, some], self.notes, self.parameters)


def spread_out(count: int, most: int) -> list[int]:
    """At most `most` of `count` places, evenly spaced from the first to the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()


def maps(
    epidemic: Epidemic | None = None,
    method: str | type = "lattice",
    steps: Length | Iterable[int] = (0, 10, 20, 30),
    rng: Seed = None,
    **kwargs: object,
) -> Maps:
    """Run an epidemic once, and keep maps of where the people of each state are.

    Args:
        epidemic: What to simulate. Any `Epidemic` keyword changes it.
        method: A spatial method, or your own subclass of its model.
        steps: The steps or dates to map. With one number or "end", every step up to it is mapped.
        rng: The seed. Without one, a seed is drawn.
        kwargs: Keywords of `Epidemic` or of the method's model.

    Returns:
        The `Maps`.
    """
    listed = [] if isinstance(steps, str) or not isinstance(steps, Iterable) else steps
    request = request_of(epidemic, method, 0 if listed is steps else steps, rng, kwargs)
    epidemic = request.epidemic
    if listed is not steps:
        listed = range(int(equalised(request)[0].steps) + 1)
    wanted = sorted(
        {checked("steps", as_step(step, epidemic.start_date), Steps) for step in listed}
    )
    with request.model() as model:
        model.field(epidemic.states[0])  # a well-mixed method refuses now
        as_run = model.epidemic
        grid = as_run.grid
        size = max(*State, *epidemic.states)
        grid.require_memory(8 * size * len(wanted))
        fields = np.zeros((len(wanted), size, *grid.shape))
        for row, (before, step) in enumerate(zip([0, *wanted], wanted, strict=False)):
            for _ in range(step - before):
                model.step()
            for state in epidemic.states:
                fields[row, state - 1] = model.field(state)
        notes = tuple(model.notes)
    parameters = request._replace(epidemic=as_run).parameters()
    contagious = tuple(state for state in epidemic.states if state in epidemic.table.contagious)
    return Maps(
        request.method,
        grid,
        tuple(wanted),
        fields,
        epidemic.states,
        contagious,
        as_run,
        notes,
        parameters,
    )


def front_speed(film: Maps, level: float = 0.25) -> float:
    """Measure how fast the front of an outbreak advances.

    The front's position is the distance from the outbreak within which there are as many cells as
    have been reached.

    Args:
        film: What `maps` gives for an epidemic with an `outbreak`.
        level: A cell is reached once it has held one infected person, or this share of the front's
            usual height if that is less.

    Returns:
        Cells per step, over the second half of the time in which the front has room.
    """
    infected = np.sum([film[state] for state in film.contagious], axis=0)
    heights = infected.max(axis=(1, 2), initial=0)
    height = np.median(heights[: np.argmax(infected.sum(axis=(1, 2))) + 1]) if len(heights) else 0
    threshold = min(1, checked("level", level, Probability) * height)
    reached = np.logical_or.accumulate(infected >= threshold if threshold else infected > 0)
    if not len(reached) or not reached[0].any() or reached[0].all():
        raise InputError("the first map shows no outbreak with room to spread; set outbreak=")
    away = np.sort(film.grid.distance_to(reached[0]), axis=None)
    counts = reached.sum(axis=(1, 2))
    free = np.flatnonzero(counts < 0.7 * film.grid.cells)
    if len(free := free[len(free) // 2 :]) < 3:
        raise InputError(
            "the front has room in too few of the maps; use a larger size or more steps"
        )
    return float(np.polyfit(np.array(film.steps)[free], away[counts[free] - 1], 1)[0])
