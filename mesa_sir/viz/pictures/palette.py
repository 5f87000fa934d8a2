"""How each state of a disease looks in a picture."""

from typing import NamedTuple, Self

from mesa_sir.epidemic.states import AnyState
from mesa_sir.epidemic.table import States, Table
from mesa_sir.models.base import EpidemicModel
from mesa_sir.models.methods import METHODS
from mesa_sir.viz.style import colours_of


class Palette(NamedTuple):
    states: tuple[AnyState, ...]
    contagious: States
    latent: States

    @classmethod
    def of(cls, table: Table) -> Self:
        return cls(table.states, table.contagious, table.carriers - table.contagious)

    @property
    def colours(self) -> dict[AnyState, str]:
        by_name = colours_of([state.column for state in self.states])
        return {state: by_name[state.column] for state in self.states}

    def emphasis(self, state: AnyState) -> int:
        """A state's weight in a mixed colour. A front is seldom more than a fifth contagious."""
        if state in self.contagious:
            return 4
        return 2 if state in self.latent else 1


def legend_of(model: EpidemicModel) -> dict[str, str]:
    """The name and colour of each state that a model's picture can show.

    Agents who are away have left the lattice. A field keeps them where they were.
    """
    table = model.epidemic.table
    unseen = table.away if METHODS[model.method].individuals else frozenset()
    colours = Palette.of(table).colours
    return {state.column: colour for state, colour in colours.items() if state not in unseen}
