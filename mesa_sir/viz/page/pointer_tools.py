"""What a click or a drag on the lattice does. Each is an ordinary intervention."""

from typing import Annotated

import numpy as np
from pydantic import Field

from mesa_sir.epidemic.grid import Cell
from mesa_sir.epidemic.intervention_base import Intervention
from mesa_sir.epidemic.interventions import Cordon, Introduce, Vaccinate
from mesa_sir.epidemic.keywords import needs_places
from mesa_sir.epidemic.regions import Trail
from mesa_sir.errors import InputError, unknown
from mesa_sir.framework.base import EpidemicModel
from mesa_sir.support.arrays import Array
from mesa_sir.support.settings import Count, checked
from mesa_sir.viz.page.cells import Cells
from mesa_sir.viz.page.form import NO_VACCINE, can_vaccinate

TOOLS = {"look": "Look", "infect": "Infect", "wall": "Wall", "vaccinate": "Vaccinate"}
HINTS = {
    "look": "Point at a cell to see who is in it.",
    "infect": "Click to infect the nearest susceptible.",
    "wall": "Drag to build a wall.",
    "vaccinate": "Drag to vaccinate everyone under the brush.",
}
_BRUSHES_ACROSS = 25
"""The vaccine's brush has the radius of the lattice's side divided by this."""


def _susceptibles_left(model: EpidemicModel) -> Array:
    """The susceptibles in each cell that this step's clicks and drags have not yet taken."""
    epidemic = model.epidemic
    left = model.field(epidemic.table.first_susceptible).astype(int)
    pending = (action for time, action in model.own_history if time == model.epidemic_run.time)
    for action in pending:
        if isinstance(action, Introduce | Vaccinate) and isinstance(action.region, Trail):
            taken = action.region.cells(epidemic.grid)
            left[taken] = 0 if isinstance(action, Vaccinate) else left[taken] - 1
    return left


def share_vaccinated(model: EpidemicModel, share: float) -> tuple[Intervention, str]:
    """The intervention of the button, and the words for it."""
    susceptibles = model.count(model.epidemic.table.first_susceptible)
    if share * susceptibles < 1:
        raise InputError(
            f"with {susceptibles:,.0f} susceptible, {share:.0%} of them is nobody; press Reset"
        )
    return Vaccinate(share), f"{share:.0%} of the susceptibles are vaccinated"


def _nearest_susceptible(cells: Cells, cell: Cell) -> Cell:
    epidemic = cells.model.epidemic
    is_there = _susceptibles_left(cells.model) > 0
    distances = np.where(is_there, epidemic.grid.distance_from(cell), np.inf)
    if distances.min() > 2 * cells.canvas.block:
        raise InputError(f"nobody near the cell {cell} is susceptible; click somewhere else")
    y, x = divmod(int(distances.argmin()), epidemic.grid.width)
    return x, y


def intervention_of(tool: str, places: object, cells: Cells) -> tuple[Intervention, str]:
    """The intervention of a tool that has passed over these places, and the words for it."""
    epidemic = cells.model.epidemic
    if epidemic.network:
        raise needs_places(f"the tool {tool}", "use an intervention of the settings")
    block = cells.canvas.block
    passed = checked("places", places, Annotated[list[Count], Field(min_length=1)])
    if max(passed) >= cells.canvas.coarse.cells:
        raise InputError(f"places: {max(passed)} is outside the lattice; reload the page")
    path = [cells.cell_of(each) for each in dict.fromkeys(passed)]
    if tool == "infect":
        x, y = _nearest_susceptible(cells, path[0])
        return Introduce(1, region=Trail([(x, y)])), f"Somebody in the cell ({x}, {y}) is infected"
    if tool == "wall":
        words = "The wall stands"
        if epidemic.kernel or epidemic.travel:
            words = "Journeys and contacts at a distance pass over the wall, which stands"
        # In a block, only the middle cell is on the path, so the wall must reach the next one.
        return Cordon(Trail(path, block if block > 1 else 0)), words
    if tool != "vaccinate":
        raise unknown("tool", tool, TOOLS)
    if not can_vaccinate(epidemic):
        raise InputError(f"vaccinate: {NO_VACCINE}")
    side = min(epidemic.grid.width, epidemic.grid.height)
    brush = Trail(path, min(max(side // _BRUSHES_ACROSS, 1), 100))
    reached = _susceptibles_left(cells.model)[brush.cells(epidemic.grid)].sum()
    if not reached:
        raise InputError("nobody under the brush is susceptible; drag somewhere else")
    words = f"The susceptibles under the brush ({reached:,}) are vaccinated"
    return Vaccinate(1, region=brush), words


def on_the_unreached(model: EpidemicModel) -> str:
    """A sentence, if an action reached nobody in the last step; otherwise empty."""
    run = model.epidemic_run
    actions = [action for time, action in model.own_history if time == run.time - 1]
    for index, firing in run.schedule.firings if actions else ():
        action = run.schedule.interventions[index]
        if action in actions and isinstance(action, Introduce | Vaccinate) and not firing.reached:
            tool = "Infect" if isinstance(action, Introduce) else "Vaccinate"
            return f"{tool} reached nobody in step {run.time}, as no susceptible was left for it."
    return ""
