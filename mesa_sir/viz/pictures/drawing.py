"""Whole pictures of models, with their captions and legends."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import chain

from PIL import Image, ImageDraw, ImageFont

from mesa_sir.errors import InputError, brief
from mesa_sir.framework.base import EpidemicModel
from mesa_sir.methods import METHODS, method_label
from mesa_sir.viz.pictures import raster
from mesa_sir.viz.pictures.colours import (
    SCALE,
    STATE,
    ColourBy,
    ColourKey,
    Legend,
    key_for,
    legend_of,
    name_in,
    require,
)
from mesa_sir.viz.pictures.curves import GrowingCurves
from mesa_sir.viz.pictures.graph import TOO_LARGE, is_too_large
from mesa_sir.viz.pictures.raster import View
from mesa_sir.viz.style import INK, file_for

# Legends and captions as images, and ways to join them to a picture.

# All in pixels.
_LEAST_WIDTH = 560
_FONT_SIZE = 16
_LINE = 24
_MARGIN = 10
_SWATCH = 14
_INDENT = 20
_GAP = 22
_BAR = 192

_font_in = lru_cache(16)(ImageFont.truetype)


def _font_for(text: str) -> ImageFont.FreeTypeFont:
    return _font_in(file_for(text), _FONT_SIZE)


def _line(text: str, indent: int = 0) -> Image.Image:
    text = " ".join(text.splitlines())
    font = _font_for(text)
    image = Image.new("RGB", (indent + round(font.getlength(text)) + 1, _LINE), "white")
    ImageDraw.Draw(image).text((indent, 0), text, INK, font)
    return image


def _entry(name: str, colour: str) -> Image.Image:
    image = _line(name, _INDENT)
    ImageDraw.Draw(image).rectangle((0, 2, _SWATCH, 2 + _SWATCH), colour)
    return image


def _scale(low: str, high: str) -> Image.Image:
    colours = Image.fromarray(SCALE[None]).resize((_BAR, _SWATCH + 1), Image.Resampling.NEAREST)
    bar = Image.new("RGB", (_BAR + 2 * _MARGIN, _LINE), "white")
    bar.paste(colours, (_MARGIN, 2))
    return joined([_line(low), bar, _line(high)], across=True)


@lru_cache(8)
def _legend_image(legend: Legend, width: int) -> Image.Image:
    """On as many lines as the width asks for."""
    parts = [_line(f"{legend.title}:")] if legend.title else []
    parts += [_scale(*legend.ends)] if legend.ends else []
    parts += [_entry(name, colour) for name, colour in legend.entries]
    places = []
    left = _MARGIN
    top = _MARGIN
    for part in parts:
        if left > _MARGIN and left + part.width > width - _MARGIN:
            left = _MARGIN
            top = top + _LINE
        places.append((left, top))
        left += part.width + _GAP
    image = Image.new("RGB", (width, top + _LINE), "white")
    for part, place in zip(parts, places, strict=True):
        image.paste(part, place)
    return image


def joined(images: Sequence[Image.Image], across: bool) -> Image.Image:
    """The images side by side, or one above the other."""
    widths, heights = zip(*(image.size for image in images), strict=True)
    size = (sum(widths), max(heights)) if across else (max(widths), sum(heights))
    whole = Image.new("RGB", size, "white")
    offset = 0
    for image in images:
        whole.paste(image, (offset, 0) if across else (0, offset))
        offset += image.width if across else image.height
    return whole


def over_legend(picture: Image.Image, legend: Legend) -> Image.Image:
    return joined([picture, _legend_image(legend, max(picture.width, _LEAST_WIDTH))], across=False)


def under_caption(picture: Image.Image, text: str) -> Image.Image:
    caption = Image.new("RGB", (max(picture.width, _LEAST_WIDTH // 2), _MARGIN + _LINE), "white")
    caption.paste(_line(text), (_MARGIN, 8))
    return joined([caption, picture], across=False)


# A single picture of a model, coloured by state or by anything else.


def picture_and_legend(
    model: EpidemicModel, width: int, density: bool, colour_by: ColourBy | None
) -> tuple[Image.Image, Legend]:
    if colour_by is None or name_in(colour_by) == STATE:
        legend = Legend(entries=tuple(legend_of(model).items()))
        return raster.states_image(model, width, density), legend
    require(model, name_in(colour_by))
    key = key_for(model, colour_by)
    view = View.of(model, key.name, width, density)
    key.learn(view.found)
    return view.image(key), key.legend._replace(title=view.description(key))


def has_only_curves(model: EpidemicModel) -> bool:
    return METHODS[model.method].individuals and is_too_large(model.epidemic)


def require_only_states(colour_by: ColourBy | None) -> None:
    """Refuse a `colour_by` for a network that is too large to draw."""
    if name_in(colour_by) != STATE:
        raise InputError(f"colour_by={name_in(colour_by)!r}: {TOO_LARGE}; leave it out")


def draw(
    model: EpidemicModel,
    width: int = 1200,
    density: bool = False,
    colour_by: ColourBy | None = None,
) -> Image.Image:
    """Draw a spatial model at its current step.

    Args:
        model: Each person is drawn as a wedge or an arrow along their heading. A large lattice is
            drawn as a map, a small network as a graph, and a large network only as its curves.
        width: The most pixels across.
        density: Draw a map, however small the lattice is.
        colour_by: `"state"`, `"group"`, the name of a column or of an agent's attribute, or a
            `ColourScale`. The picture then has a legend beneath it. A missing value is grey, and
            texts after the 24th share black.

    Returns:
        The picture, as a Pillow image.
    """
    if not isinstance(model, EpidemicModel):
        raise InputError(f"{brief(model)} is not one of mesa_sir's models")
    if has_only_curves(model) and not density:
        require_only_states(colour_by)
        return GrowingCurves([model], 0, width).image(0)
    picture, legend = picture_and_legend(model, width, density, colour_by)
    return picture if colour_by is None else over_legend(picture, legend)


# The frames of a movie: the models side by side, with their captions and a legend.

Models = Sequence[EpidemicModel]


def _width(models: Models) -> int:
    """The width of each panel, in pixels."""
    return 900 if len(models) == 1 else 700


def _caption(model: EpidemicModel) -> str:
    return f"{method_label(model.method, model.epidemic)}, step {model.epidemic_run.time}"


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
    moments = iter(moments)
    first = next(moments)
    key = ColourKey(colour_by, first)
    scenes = []
    for models in chain([first], moments):
        views = [View.of(model, key.name, _width(models)) for model in models]
        scenes.append((views, list(map(_caption, models))))
        for view in views:
            key.learn(view.found)
    for views, captions in scenes:
        panels = list(map(under_caption, [view.image(key) for view in views], captions))
        title = "; ".join(dict.fromkeys(view.description(key) for view in views))
        yield over_legend(joined(panels, across=True), key.legend._replace(title=title))
