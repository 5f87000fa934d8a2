"""The brightness of a PNG or TIFF picture, turned as a viewer shows it."""

import warnings
from itertools import combinations
from typing import Any

import numpy as np
from PIL import Image, ImageOps

from mesa_sir.errors import InputError
from mesa_sir.io.rasters import MOST_PIXELS, Raster, check_pixels
from mesa_sir.io.text import open_input
from mesa_sir.support.atomic import PathLike

_COLOUR_NOTE = (
    "The landscape is in colour, and its brightness was read as density. "
    "If the colours follow a legend, or the sea is blue, draw it in grey instead."
)


def read_picture(path: PathLike) -> Raster:
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            open_input(path) as file,
            Image.open(file, formats=("PNG", "TIFF")) as image,
        ):
            check_pixels(*image.size)
            ImageOps.exif_transpose(image, in_place=True)
            return _sixteen_bits(image) if image.mode[0] == "I" else _brightness(image)
    except InputError:
        raise
    except Image.DecompressionBombError:
        raise InputError(
            f"it has more pixels than the limit of {MOST_PIXELS:,}; scale it down"
        ) from None
    except (OSError, ValueError, SyntaxError) as error:
        raise InputError("the picture is damaged, or of a rare kind; save it as a PNG") from error


def _sixteen_bits(image: Image.Image) -> Raster:
    """A TIFF of this kind holds data, which have no white."""
    values = np.array(image, np.float32)
    values[values == image.info.get("transparency")] = np.nan
    return Raster(values, picture=True, white=2**16 - 1 if image.format == "PNG" else None)


def _brightness(image: Image.Image) -> Raster:
    colours = image.convert("RGBA")
    pixels = np.asarray(colours)
    red, green, blue, alpha = np.moveaxis(pixels, 2, 0)
    in_colour = (((red != green) | (green != blue)) & (alpha > 0)).any()
    if in_colour:
        _check_colours(colours)
    return Raster(
        np.asarray(colours.convert("L"), np.float32),
        picture=True,
        white=255,
        opacity=alpha / np.float32(255),
        notes=(_COLOUR_NOTE,) if in_colour else (),
    )


def _check_colours(image: Image.Image) -> None:
    """Refuse two colours that each fill a part of the picture and differ only in hue."""
    counted: list[Any] = image.getcolors(2**16) or []
    least = image.width * image.height / 100
    common = [colour[:3] for count, colour in counted if count >= least and colour[3] == 255]
    for first, second in combinations(common, 2):
        difference = np.subtract(first, second)
        if abs(difference @ (0.299, 0.587, 0.114)) < 3 and abs(difference).max() > 64:
            raise InputError(
                f"the colours #{bytes(first).hex()} and #{bytes(second).hex()} are equally "
                "bright, so brightness cannot mean density; draw it in grey"
            )
