"""Solara components for any `SolaraViz` page or notebook. Each takes a model, and only reads it."""

from collections.abc import Callable

import solara
from mesa.visualization.utils import update_counter

from mesa_sir.epidemic.grid import Cell
from mesa_sir.errors import InputError
from mesa_sir.models.base import EpidemicModel
from mesa_sir.models.comparison import ComparisonModel
from mesa_sir.models.methods import METHODS
from mesa_sir.models.sir import SIRModel
from mesa_sir.viz.page.images import MATPLOTLIB_LOCK, data_address
from mesa_sir.viz.page.live_curves import LiveCurves
from mesa_sir.viz.pictures import raster
from mesa_sir.viz.pictures.canvas import canvas_of
from mesa_sir.viz.pictures.colour_key import SCALE, ColourBy, Legend
from mesa_sir.viz.pictures.drawing import picture_and_legend
from mesa_sir.viz.style import colours_of

_ARROWS = {6: "→↗↖←↙↘", 4: "→↑←↓", 1: [""]}
_WRAPPED_ROW = "display: flex; flex-wrap: wrap; gap: 0 16px"
_GRADIENT = ", ".join(f"rgb({red}, {green}, {blue})" for red, green, blue in SCALE.tolist())
_BAR = f"width: 12em; height: 0.9em; background: linear-gradient(to right, {_GRADIENT})"


@solara.component_vue("pointer.vue")
def _Pointable(src: str, alt: str, event_point: Callable[[list[float]], None]) -> None:
    """An image that reports where the pointer is, as shares of its width and height."""


def _agents_in(model: SIRModel, cell: Cell) -> list[str]:
    x, y = cell
    names = {int(state): state.column for state in model.epidemic.states}
    states = model.space.states()[:, y, x].tolist()
    numbers = model.space.numbers()[:, y, x].tolist()
    return [
        f"#{number} {names.get(state, 'other agent')} {arrow}".strip()
        for number, state, arrow in zip(numbers, states, _ARROWS[len(states)], strict=True)
        if state
    ]


def _amounts_in(model: EpidemicModel, cell: Cell) -> list[str]:
    x, y = cell
    amounts = {state.column: f"{model.field(state)[y, x]:.2f}" for state in model.epidemic.states}
    return [f"{amount} {name}" for name, amount in amounts.items() if float(amount)]


def describe_cell(model: EpidemicModel, cell: Cell) -> str:
    """Who is in a cell; for a field, how many."""
    found = _agents_in(model, cell) if isinstance(model, SIRModel) else _amounts_in(model, cell)
    return f"Cell {cell}: {', '.join(found) or 'empty'}"


def facts_of(model: EpidemicModel) -> dict[str, str]:
    """The numbers that stand above the curves."""
    run, table = model.epidemic_run, model.epidemic.table
    contagious = table.total(run.counts, table.contagious)
    facts = {"Step": str(run.time), table.prevalence: f"{contagious:,.0f}"}
    if isinstance(model, ComparisonModel):
        facts["Distance"] = f"{model.distance:.3f}"
    if METHODS[model.method].individuals:
        facts["Realised contacts"] = f"{model.epidemic.realised_contacts:.3f}"
    return facts


@solara.component
def _Legend(legend: Legend) -> None:
    with solara.Div(style=_WRAPPED_ROW, classes=["sir-legend"]):
        if legend.title:
            solara.Text(f"{legend.title}:")
        if legend.ends:
            with solara.Div(style="display: flex; align-items: center; gap: 8px"):
                solara.Text(legend.ends[0])
                solara.Div(style=_BAR)
                solara.Text(legend.ends[1])
        for name, colour in legend.entries:
            with solara.Div():
                solara.Text("■ ", style=f"color: {colour}; font-size: 1.3em; line-height: 1")
                solara.Text(name)


@solara.component
def LatticeView(
    model: EpidemicModel, density: bool = False, colour_by: ColourBy | None = None
) -> None:
    """The lattice, or a field's map, with its legend. Pointing at a cell says who is in it.

    `colour_by` is as in `draw`. While the model lacks it, the refusal stands in for the picture.
    """
    method, grid, step = METHODS[model.method], model.epidemic.grid, model.epidemic_run.time
    pointed, set_pointed = solara.use_state(list[float]())
    shows_people = (
        method.individuals and not density and canvas_of(model.epidemic, 1200).shows_people
    )
    width = 1200 if shows_people else 900

    def paint() -> tuple[str, Legend] | InputError:
        try:
            image, legend = picture_and_legend(model, width, not shows_people, colour_by)
        except InputError as refusal:
            return refusal
        return data_address(raster.encode(image)), legend

    painted = solara.use_memo(paint, [model, update_counter.value, step, density, colour_by])
    cell = canvas_of(model.epidemic, width).cell_at(*pointed) if pointed else None
    with solara.Div(classes=["sir-lattice"]):
        if isinstance(painted, InputError):
            solara.Error(str(painted))
            return
        picture, legend = painted
        what = "a map" if legend.title else "the states' colours mixed"
        if shows_people:
            what = f"each person by {legend.title or 'state'} and heading"
        solara.Text(f"{method.label.capitalize()}, {grid} cells: {what}", classes=["sir-title"])
        _Pointable(src=picture, alt=f"The {grid} cells at step {step}", event_point=set_pointed)
        _Legend(legend)
        with solara.Div(style="min-height: 3em", classes=["sir-cell"]):
            solara.Text(
                describe_cell(model, cell) if cell else "Point at a cell to see who is in it."
            )


@solara.component
def CurvesView(model: EpidemicModel) -> None:
    """The states over time, over the baseline's if there is one, with the measures' spells."""
    moment = update_counter.value, model.epidemic_run.time
    with MATPLOTLIB_LOCK:
        curves = solara.use_memo(lambda: LiveCurves(model), [model])
        picture = solara.use_memo(lambda: data_address(curves.png()), [model, moment])
    with solara.Div(classes=["sir-curves"]):
        with solara.Div(style=f"{_WRAPPED_ROW}; justify-content: space-around"):
            for name, value in facts_of(model).items():
                css_class = f"sir-{name.split()[0].lower()}"
                with solara.Div(style="text-align: center", classes=[css_class]):
                    solara.Text(value, style="display: block; font-size: 1.7em")
                    solara.Text(name, style="opacity: 0.7")
        look = "width: 100%; max-height: 48vh; object-fit: contain"
        solara.HTML("img", attributes={"src": picture, "alt": "The states over time"}, style=look)
        colours = colours_of([state.column for state in model.epidemic.states])
        _Legend(Legend(entries=tuple(colours.items())))
