"""Solara components for any `SolaraViz` page or notebook. Each takes a model, and only reads it."""

import solara
from mesa.visualization.utils import update_counter

from mesa_sir.errors import InputError
from mesa_sir.framework.base import EpidemicModel
from mesa_sir.viz.page.cells import Cells, cells_of
from mesa_sir.viz.page.chart import Chart
from mesa_sir.viz.page.panel import Panel, as_json, source_of
from mesa_sir.viz.pictures.colours import ColourBy
from mesa_sir.viz.pictures.graph import TOO_LARGE


class _LiveLattice:
    def __init__(self) -> None:
        self.panel = Panel("lattice.vue", self._hear)
        self._cells: Cells | None = None
        self._pointed: object = None

    def show(self, cells: Cells, colour_by: ColourBy | None) -> None:
        picture = cells.picture(colour_by)
        if (ground := cells.ground()) is None:
            raise InputError(f"{TOO_LARGE}; show its CurvesView")
        self._cells = cells
        with self.panel.hold_sync():
            self.panel.scene = as_json({"ground": ground})
            self.panel.frame = as_json(picture)
            self.panel.remark = cells.describe(self._pointed)

    def _hear(self, name: str, place: object) -> None:
        if name == "point" and self._cells:
            self._pointed = place
            self.panel.remark = self._cells.describe(place)


class _LiveCurves:
    def __init__(self) -> None:
        self.panel = Panel("curves.vue", self._hear)
        self._chart: Chart | None = None

    def show(self, model: EpidemicModel) -> None:
        if not self._chart or self._chart.model is not model:
            self._chart = Chart(model)
        with self.panel.hold_sync():
            self.panel.scene = as_json(self._chart.scene())
            self.panel.frame = as_json(self._chart.frame())

    def _hear(self, name: str, receipt: object) -> None:
        if name == "receipt" and self._chart and self._chart.take_receipt(receipt):
            self.show(self._chart.model)


@solara.component
def _Alone(panel: Panel) -> None:
    solara.use_effect(lambda: panel.close, [panel])
    solara.Div(children=[solara.Style(source_of("page.css")), panel], classes=["sir", "sir-alone"])


@solara.component
def LatticeView(
    model: EpidemicModel, density: bool = False, colour_by: ColourBy | None = None
) -> None:
    """The lattice, a small network or a field's map. Pointing at a cell says who is in it.

    Args:
        model: Any model with places.
        density: Draw a map, however small the lattice is.
        colour_by: As in `draw`. While the model lacks it, an error replaces the picture.
    """
    live = solara.use_memo(_LiveLattice, [])
    cells = solara.use_memo(lambda: cells_of(model, density), [model, density])

    def show() -> None:
        try:
            live.show(cells, colour_by)
        except InputError as refusal:
            live.panel.frame = as_json({"refusal": str(refusal)})

    solara.use_memo(show, [cells, colour_by, update_counter.value, model.epidemic_run.time])
    _Alone(live.panel)


@solara.component
def CurvesView(model: EpidemicModel) -> None:
    """The key numbers, and the states over time with any baseline and interventions.

    Args:
        model: Any model.
    """
    live = solara.use_memo(_LiveCurves, [])
    moment = update_counter.value, model.epidemic_run.time
    solara.use_memo(lambda: live.show(model), [model, moment])
    _Alone(live.panel)
