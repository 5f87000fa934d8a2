"""Densities from an array, or from a file of any kind that can hold them."""

import os
from contextlib import suppress

import numpy as np

from mesa_sir.atomic import PathLike
from mesa_sir.errors import InputError, brief
from mesa_sir.readers.cell_tables import read_text_table, read_workbook_table
from mesa_sir.readers.esri import is_esri_grid, read_esri_grid
from mesa_sir.readers.ledger import open_input
from mesa_sir.readers.rasters import Raster, Values, check_pixels
from mesa_sir.readers.text import decode, naming, read_bytes

_PICTURES = (b"\x89PNG", b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_OTHER_PICTURES = (b"\xff\xd8\xff", b"GIF8", b"RIFF", b"%PDF", b"<svg")
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_densities(source: object, invert: bool) -> Raster:
    """Finite values from 0 up, not all 0. Where there is no data, the value is 0."""
    if isinstance(source, str | os.PathLike):
        with naming(source):
            return _as_densities(_from_file(source), invert)
    return _as_densities(Raster(_from_array(source)), invert)


def _from_file(path: PathLike) -> Raster:
    start = b""
    with suppress(OSError), open_input(path) as file:  # `read_bytes` words the complaint.
        start = file.read(4)
    if start.startswith(_PICTURES):
        from mesa_sir.readers.pictures import read_picture

        return read_picture(path)
    if start.startswith(_OTHER_PICTURES):
        raise InputError("it is a picture, but neither a PNG nor a TIFF; save it as a PNG")
    if start.startswith(_WORKBOOKS):
        return read_workbook_table(path)
    text = decode(read_bytes(path))
    return read_esri_grid(text) if is_esri_grid(text) else read_text_table(text)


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
            f"{what} is no table of densities; give equally long rows of numbers, or a file's name"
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
        remedy = "set invert=True if dark means dense" if is_drawing else "give some place more"
        raise InputError(f"every density is 0, so nobody could live there; {remedy}")
    return raster._replace(values=values)
