"""Solara components for any `SolaraViz` page or notebook. Each takes a model, and only reads it."""

import base64
import threading
from collections.abc import Callable
from typing import Any

import solara
from mesa.visualization.utils import update_counter

from mesa_sir.epidemic.disease import State
from mesa_sir.epidemic.grid import Cell
from mesa_sir.lattice.words import NUMBER_SHIFT, STATE
from mesa_sir.models.methods import METHODS
from mesa_sir.viz.page.live_curves import LiveCurves
from mesa_sir.viz.pictures import raster

_ARROWS = {6: "→↗↖←↙↘", 4: "→↑←↓", 1: [""]}
_DRAWING = threading.Lock()  # Matplotlib's fonts are shared between threads


@solara.component_vue("pointer.vue")
def _Pointable(src: str, alt: str, event_point: Callable[[Any], None]) -> None:
    pass


def data_address(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()


def describe_cell(model: Any, cell: Cell) -> str:
    """Who is in a cell; for a field, how many."""
    if (lattice := getattr(model._run, "lattice", None)) is None:
        found = [
            f"{model.field(s)[cell[::-1]]:.2f} {s.name.lower()}" for s in model.epidemic.states
        ]
    else:
        names = {state.value: state.name.lower() for state in State}
        words = lattice.words[:, lattice.slot(cell)].tolist()
        found = [
            f"#{word >> NUMBER_SHIFT} {names.get(word & STATE, 'other agent')} {arrow}".strip()
            for word, arrow in zip(words, _ARROWS[len(words)], strict=True)
            if word
        ]
    return f"Cell {cell}: {', '.join(found) or 'empty'}"


@solara.component
def _Legend(states: tuple[State, ...]) -> None:
    with solara.Div(style="display: flex; flex-wrap: wrap; gap: 0 16px", classes=["sir-legend"]):
        for name, colour in raster.legend_of(states):
            with solara.Div():
                solara.Text("■ ", style=f"color: {colour}; font-size: 1.3em")
                solara.Text(name)


@solara.component
def LatticeView(model: Any, density: bool = False) -> None:
    """The lattice, or a field's map, with its legend. Pointing at a cell says who is in it."""
    moment = update_counter.value, model._run.time
    pointed, set_pointed = solara.use_state(None)
    grid = model.epidemic.grid
    people = (
        METHODS[model.method].stochastic
        and not density
        and raster.canvas_for(grid, 1200).shows_people
    )
    width = 1200 if people else 900
    picture = solara.use_memo(
        lambda: data_address(raster.encode(raster.draw(model, width, not people))),
        [model, moment, density],
    )
    cell = pointed and raster.canvas_for(grid, width).cell_at(*pointed)
    with solara.Div(classes=["sir-lattice"]):
        what = "each person by state and heading" if people else "the states' colours mixed"
        solara.Text(
            f"{METHODS[model.method].label.capitalize()}, {grid} cells: {what}",
            classes=["sir-title"],
        )
        _Pointable(
            src=picture, alt=f"The {grid} cells at step {model._run.time}", event_point=set_pointed
        )
        _Legend(model.epidemic.states)
        with solara.Div(style="min-height: 3em", classes=["sir-cell"]):
            solara.Text(
                describe_cell(model, cell) if cell else "Point at a cell to see who is in it."
            )


@solara.component
def CurvesView(model: Any) -> None:
    """The states over time, over the baseline's if there is one, with marks for interventions."""
    moment = update_counter.value, model._run.time
    with _DRAWING:
        curves = solara.use_memo(lambda: LiveCurves(model), [model])
        picture = solara.use_memo(lambda: data_address(curves.png()), [model, moment])
    facts = {"Step": str(model._run.time), "Infected": f"{model.infected:,.0f}"}
    if hasattr(model, "distance"):
        facts["Distance"] = f"{model.distance:.3f}"
    if METHODS[model.method].stochastic:
        facts["Realised contacts"] = f"{model.epidemic.realised_contacts:.3f}"
    with solara.Div(classes=["sir-curves"]):
        with solara.Div(
            style="display: flex; flex-wrap: wrap; justify-content: space-around; gap: 0 16px"
        ):
            for name, value in facts.items():
                with solara.Div(
                    style="text-align: center", classes=[f"sir-{name.split()[0].lower()}"]
                ):
                    solara.Text(value, style="display: block; font-size: 1.7em")
                    solara.Text(name, style="opacity: 0.7")
        look = "width: 100%; max-height: 48vh; object-fit: contain"
        solara.HTML("img", attributes={"src": picture, "alt": "The states over time"}, style=look)
