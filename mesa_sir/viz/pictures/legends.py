"""Legends and captions as images, and ways to join them to a picture."""

from collections.abc import Sequence
from functools import lru_cache

from PIL import Image, ImageDraw, ImageFont

from mesa_sir.viz.fonts import file_for
from mesa_sir.viz.pictures.colour_key import SCALE, Legend
from mesa_sir.viz.style import INK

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
