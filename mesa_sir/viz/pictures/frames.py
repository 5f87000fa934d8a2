"""One frame of a movie: the models side by side, with their captions and a legend."""

from collections.abc import Sequence
from functools import lru_cache

from PIL import Image, ImageDraw, ImageFont

from mesa_sir.models.base import EpidemicModel
from mesa_sir.models.methods import METHODS
from mesa_sir.viz.fonts import file_for
from mesa_sir.viz.pictures import raster
from mesa_sir.viz.pictures.palette import legend_of
from mesa_sir.viz.style import INK

# All in pixels.
_LEAST_WIDTH = 560
_FONT_SIZE, _LINE, _MARGIN = 16, 24, 10
_SWATCH, _INDENT, _GAP = 14, 20, 22

_font_in = lru_cache(16)(ImageFont.truetype)


def _font_for(text: str) -> ImageFont.FreeTypeFont:
    return _font_in(file_for(text), _FONT_SIZE)


@lru_cache(8)
def _legend(entries: tuple[tuple[str, str], ...], width: int) -> Image.Image:
    """Names with their colours, on as many lines as the width asks for."""
    places, left, top = [], _MARGIN, _MARGIN
    for name, _ in entries:
        length = _INDENT + round(_font_for(name).getlength(name))
        if left > _MARGIN and left + length > width - _MARGIN:
            left, top = _MARGIN, top + _LINE
        places.append((left, top))
        left += length + _GAP
    image = Image.new("RGB", (width, top + _LINE), "white")
    pen = ImageDraw.Draw(image)
    for (name, colour), (left, top) in zip(entries, places, strict=True):
        pen.rectangle((left, top + 2, left + _SWATCH, top + 2 + _SWATCH), colour)
        pen.text((left + _INDENT, top), name, INK, _font_for(name))
    return image


def _joined(images: Sequence[Image.Image], across: bool) -> Image.Image:
    """The images side by side, or one above the other."""
    widths, heights = zip(*(image.size for image in images), strict=True)
    size = (sum(widths), max(heights)) if across else (max(widths), sum(heights))
    whole, offset = Image.new("RGB", size, "white"), 0
    for image in images:
        whole.paste(image, (offset, 0) if across else (0, offset))
        offset += image.width if across else image.height
    return whole


def _panel(model: EpidemicModel, width: int) -> Image.Image:
    picture = raster.draw(model, width)
    text = f"{METHODS[model.method].label}, step {model.epidemic_run.time}"
    caption = Image.new("RGB", (max(picture.width, _LEAST_WIDTH // 2), _MARGIN + _LINE), "white")
    ImageDraw.Draw(caption).text((_MARGIN, 8), text, INK, _font_for(METHODS[model.method].label))
    return _joined([caption, picture], across=False)


def _over_legend(image: Image.Image, models: Sequence[EpidemicModel]) -> Image.Image:
    entries = {name: colour for model in models for name, colour in legend_of(model).items()}
    legend = _legend(tuple(entries.items()), max(image.width, _LEAST_WIDTH))
    return _joined([image, legend], across=False)


def frame_of(models: Sequence[EpidemicModel]) -> Image.Image:
    """Models of one disease share a legend, and those of different diseases each have their own."""
    panels = [_panel(model, 900 if len(models) == 1 else 700) for model in models]
    diseases = {tuple(state.column for state in model.epidemic.states) for model in models}
    if len(diseases) == 1:
        return _over_legend(_joined(panels, across=True), models)
    labelled = [_over_legend(panel, [model]) for panel, model in zip(panels, models, strict=True)]
    return _joined(labelled, across=True)
