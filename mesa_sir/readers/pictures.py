"""The brightness of a PNG or TIFF picture, or the one band of a GeoTIFF."""

import warnings
from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
from PIL import Image

from mesa_sir.atomic import PathLike
from mesa_sir.errors import InputError
from mesa_sir.readers.ledger import open_input
from mesa_sir.readers.rasters import MOST_PIXELS, Extent, Raster, check_pixels, check_square

Tags = Mapping[int, Any]
# These are the numbers of TIFF's tags, and then of GeoTIFF's keys.
_SAMPLE_FORMAT = 339
_SCALE = 33550
_TIE_POINT = 33922
_TRANSFORM = 34264
_GEO_KEYS = 34735
_NO_DATA = 42113
_MODEL_TYPE = 1024
_RASTER_TYPE = 1025

_COLOUR_NOTE = (
    "The landscape is in colour, and its brightness was taken for density. "
    "If the colours follow a legend, or the sea is blue, draw it in grey instead."
)
_DEGREES_NOTE = (
    "The landscape is in degrees, which stretch it from east to west away from the equator. "
    "Project it to metres to keep its shape."
)


def read_picture(path: PathLike) -> Raster:
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            open_input(path) as file,
            Image.open(file, formats=("PNG", "TIFF")) as image,
        ):
            check_pixels(*image.size)
            tags: Tags = getattr(image, "tag_v2", {})
            is_data = any(tag in tags for tag in (_SCALE, _TIE_POINT, _TRANSFORM, _NO_DATA))
            is_deep = image.mode[0] in "IF"
            raster = _band(image, tags) if is_data or is_deep else _brightness(image)
            return raster._replace(extent=_extent(tags, *image.size))
    except InputError:
        raise
    except Image.DecompressionBombError:
        raise InputError(
            f"it has more pixels than the limit of {MOST_PIXELS:,}; scale it down"
        ) from None
    except (OSError, ValueError, SyntaxError) as error:
        raise InputError(
            "the picture is damaged, or of a kind that cannot be decoded; "
            "save it as a PNG, or as a TIFF with one band of at most 32 bits"
        ) from error


def _band(image: Image.Image, tags: Tags) -> Raster:
    """The numbers as they are stored."""
    if (bands := len(image.getbands())) > 1:
        raise InputError(f"it has {bands} bands; save the band of densities alone")
    stored = np.asarray(image)
    # Pillow takes every 8-bit number for unsigned, and every 32-bit one for signed.
    is_signed = tags.get(_SAMPLE_FORMAT, (1,))[0] == 2
    if stored.dtype == (np.uint8 if is_signed else np.int32):
        stored = stored.view(np.int8 if is_signed else np.uint32)
    values = stored.astype(np.float32)
    no_data = tags.get(_NO_DATA, image.info.get("transparency"))
    if no_data is not None:
        values[np.isclose(values, float(no_data), rtol=1e-6, atol=0)] = np.nan
    notes = (_DEGREES_NOTE,) if _geo_key(tags, _MODEL_TYPE) == 2 else ()
    return Raster(values, picture=True, white=None if tags else 2**16 - 1, notes=notes)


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


def _extent(tags: Tags, width: int, height: int) -> Extent | None:
    if not any(tag in tags for tag in (_TIE_POINT, _TRANSFORM)):
        return None
    if _SCALE not in tags or len(tags.get(_TIE_POINT, ())) != 6:
        raise InputError("it may be turned or warped; resample it with north up, as gdalwarp does")
    across, down = tags[_SCALE][:2]
    check_square(across, down)
    column, row, _, x, y, _ = tags[_TIE_POINT]
    to_corner = 0.5 if _geo_key(tags, _RASTER_TYPE) == 2 else 0  # The point is a pixel's middle.
    left = x - (column + to_corner) * across
    top = y + (row + to_corner) * down
    return left, top, left + width * across, top - height * down


def _geo_key(tags: Tags, key: int) -> int | None:
    """Each key takes four numbers, of which the first names it and the last is its value."""
    keys = tags.get(_GEO_KEYS, ())
    return dict(zip(keys[4::4], keys[7::4], strict=False)).get(key)
