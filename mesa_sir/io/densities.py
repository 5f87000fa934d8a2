"""Densities from an array, or from a file of any kind that can hold them."""

import os
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from mesa_sir.errors import InputError, brief
from mesa_sir.io.blocks import read_densities_table
from mesa_sir.io.rasters import Raster, Values, check_pixels
from mesa_sir.io.text import decode, naming, open_input, read_bytes

_LARGEST_MAP_AS_TEXT = 50_000_000
_TIFFS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_OTHER_PICTURES = (b"\xff\xd8\xff", b"GIF8", b"RIFF", b"%PDF", b"<svg")
_OTHER_MAPS = (b"\0\0\x27\n", b"SQLite", b"\x89HDF", b"CDF", b"<?xml", b"<VRT")


def read_densities(source: object, invert: bool, people: str | None = None) -> Raster:
    """Finite values from 0 up, not all 0. Where there is no data, the value is 0."""
    with naming(source):
        path = Path(source) if isinstance(source, str | os.PathLike) else None
        kind = _kind_of(path) if path else "array"
        if people is not None and kind != "districts":
            raise InputError(f"people={brief(people)} is for districts in GeoJSON; leave it out")
        raster = _from_file(path, kind, people) if path else Raster(_from_array(source))
        return _as_densities(raster, invert)


def _kind_of(path: Path) -> str:
    start, text = b"", ""
    with suppress(OSError, InputError), open_input(path) as file:  # The reader reports errors.
        start = file.read(2000)
        text = decode(start)
    if start.startswith(_OTHER_PICTURES):
        raise InputError("it is a picture, but neither a PNG nor a TIFF; save it as a PNG")
    if start.startswith(_OTHER_MAPS):
        raise InputError(
            "this format of map is not supported; export it as a GeoTIFF or as GeoJSON"
        )
    if start.startswith((b"\x89PNG", *_TIFFS)):
        return "tiff" if start.startswith(_TIFFS) else "png"
    if re.search(r"^[ \t]*n(cols|rows)[ \t]+\S", text, re.IGNORECASE | re.MULTILINE):
        return "esri"
    return "districts" if text.lstrip().startswith("{") else "table"


def _from_file(path: Path, kind: str, people: str | None) -> Raster:
    """Pillow and GDAL are slow to load, so they wait until they are needed."""
    if kind == "table":
        values, notes = read_densities_table(path)
        return Raster(values, notes=tuple(notes))
    if kind == "png":
        from mesa_sir.io.pictures import read_picture

        return read_picture(path)
    from mesa_sir.io import maps

    if kind == "tiff":
        return maps.read_tiff(path)
    text = decode(read_bytes(path, _LARGEST_MAP_AS_TEXT))
    if kind == "esri":
        return maps.read_esri_grid(text, path)
    return maps.read_districts(text, people)


def _from_array(source: object) -> Values:
    values: Values = np.empty(0)
    with suppress(ValueError, TypeError, OverflowError):
        if hasattr(source, "columns") and hasattr(source, "fillna"):
            source = source.astype("Float64").to_numpy(float, na_value=np.nan)  # type: ignore[attr-defined]
        if not np.iscomplexobj(given := np.ma.asarray(source)):
            values = np.ma.filled(given.astype(float), np.nan)
    if values.ndim != 2 or not values.size:
        what = f"an array of shape {values.shape}" if values.size else brief(source)
        raise InputError(
            f"{what} is not a table of densities; give equally long rows of numbers, or a file name"
        )
    check_pixels(values.shape[1], values.shape[0])
    return values


def _as_densities(raster: Raster, invert: bool) -> Raster:
    values = raster.values
    if (wrong := (values < 0) | np.isinf(values)).any():
        y, x = np.unravel_index(wrong.argmax(), wrong.shape)
        raise InputError(
            f"the density at [{y}, {x}] is {values[y, x]:g}; give a finite number from 0 up, "
            "or mark it as no data"
        )
    if invert:
        values = (raster.white or np.nan_to_num(values).max()) - values
    if raster.opacity is not None:
        values = values * raster.opacity
    values = np.where(values > 0, values, 0)
    if not values.any():
        is_drawing = raster.white and not invert
        remedy = "set invert=True if dark means dense" if is_drawing else "make some positive"
        raise InputError(f"every density is 0, so nobody could live there; {remedy}")
    return raster._replace(values=values)
