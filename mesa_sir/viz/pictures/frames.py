"""The frames of a movie: the models side by side, with their captions and a legend."""

from collections.abc import Iterable, Iterator, Sequence

from PIL import Image

from mesa_sir.models.base import EpidemicModel
from mesa_sir.models.methods import METHODS
from mesa_sir.viz.pictures import raster
from mesa_sir.viz.pictures.colour_key import ColourBy, ColourKey, Legend
from mesa_sir.viz.pictures.legends import joined, over_legend, under_caption
from mesa_sir.viz.pictures.palette import legend_of
from mesa_sir.viz.pictures.views import View

Models = Sequence[EpidemicModel]


def _width(models: Models) -> int:
    """Of each panel, in pixels."""
    return 900 if len(models) == 1 else 700


def _caption(model: EpidemicModel) -> str:
    return f"{METHODS[model.method].label}, step {model.epidemic_run.time}"


def _over_states(image: Image.Image, models: Models) -> Image.Image:
    entries = {name: colour for model in models for name, colour in legend_of(model).items()}
    return over_legend(image, Legend(entries=tuple(entries.items())))


def frame_of(models: Models) -> Image.Image:
    """Models of one disease share a legend, and those of different diseases each have their own."""
    width = _width(models)
    panels = [under_caption(raster.states_image(model, width), _caption(model)) for model in models]
    diseases = {tuple(state.column for state in model.epidemic.states) for model in models}
    if len(diseases) == 1:
        return _over_states(joined(panels, across=True), models)
    labelled = [_over_states(panel, [model]) for panel, model in zip(panels, models, strict=True)]
    return joined(labelled, across=True)


def coloured_frames(moments: Iterable[Models], colour_by: ColourBy) -> Iterator[Image.Image]:
    """A frame for each moment. All are seen before any is painted, so that one key fits them."""
    key = ColourKey(colour_by)
    scenes = []
    for models in moments:
        views = [View.of(model, key.name, _width(models)) for model in models]
        scenes.append((views, list(map(_caption, models))))
        for view in views:
            key.learn(view.found)
    for views, captions in scenes:
        panels = list(map(under_caption, [view.image(key) for view in views], captions))
        title = "; ".join(dict.fromkeys(view.description(key) for view in views))
        yield over_legend(joined(panels, across=True), key.legend._replace(title=title))
