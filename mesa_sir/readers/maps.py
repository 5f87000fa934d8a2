"""GeoTIFFs and ESRI ASCII grids, which GDAL reads through rasterio.

GDAL is told the format, and sees no other file, so a map cannot lead it to a file or a host.
"""

import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import RasterioError

from mesa_sir.errors import InputError, brief
from mesa_sir.readers.numbers import as_number
from mesa_sir.readers.pictures import read_picture
from mesa_sir.readers.rasters import Raster, Values, check_pixels, could_be_degrees
from mesa_sir.readers.text import decode, read_bytes

_ESRI_KEYS = ("ncols", "nrows", "xllcorner|xllcenter", "yllcorner|yllcenter", "cellsize|dx")
_ESRI_LINE = re.compile(
    r"^[ \t]*(ncols|nrows|[xy]llc(?:orner|ent..)|cellsize|d[xy]|nodata_value)[ \t]+(\S+)", re.M
)
_NO_NUMBER = re.compile(r"(?<!\S)(?![+-]?(nan|(\d+\.?\d*|\.\d+)(e[+-]?\d+)?)(?!\S))\S+", re.ASCII)


@contextmanager
def _opened(source: Path | str, driver: str) -> Iterator[Any]:
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR", AAIGRID_DATATYPE="Float64"),
            rasterio.open(source, driver=driver) as dataset,
        ):
            check_pixels(dataset.width, dataset.height)
            yield dataset
    except (RasterioError, UnicodeError) as error:
        raise InputError("the map is damaged or cut short; export it again") from error


def read_tiff(path: Path) -> Raster:
    """A GeoTIFF's one band, or the brightness of a TIFF that is only a picture."""
    with _opened(path.absolute(), "GTiff") as dataset:
        if dataset.gcps[0]:
            raise InputError("it is placed by control points; resample it, as gdalwarp does")
        is_placed = not dataset.transform.is_identity
        no_data = _no_data_beside(path)
        has_mask = dataset.mask_flag_enums[0] in ([MaskFlags.nodata], [MaskFlags.per_dataset])
        is_data = is_placed or has_mask or no_data is not None
        if dataset.dtypes[0] in ("uint8", "uint16") and not is_data:
            return read_picture(path)
        values = _band(dataset, no_data)
        raster = _placed(values, dataset, path) if is_placed else Raster(values, picture=True)
        raster = raster._replace(notes=raster.notes + _on_largest(values, dataset.dtypes[0]))
    if (mask := Path(f"{path}.msk")).exists():
        if (is_land := read_tiff(mask).values > 0).shape != values.shape:
            raise InputError(f"its mask {mask.name} has another size; export the two again")
        values[~is_land] = np.nan
    return raster


def _no_data_beside(path: Path) -> float | None:
    """The value for no data, if a GIS has put it into a file beside the map."""
    if not (beside := Path(f"{path}.aux.xml")).exists():
        return None
    found = re.search(r"<NoDataValue[^>]*>\s*([^<\s]+)", decode(read_bytes(beside)))
    return found and as_number(found[1], ".")


def _on_largest(values: Values, stored: str) -> tuple[str, ...]:
    """The largest value of a type often stands for no data. In 8 bits it may be white."""
    if stored == "uint8":
        return ()
    largest = (np.finfo if "float" in stored else np.iinfo)(stored).max
    if (share := np.mean(values == values.dtype.type(largest))) < 0.01:
        return ()
    return (
        f"The landscape has {largest:g} people in {share:.0%} of its pixels. "
        "If that stands for no data, export the map again and say so.",
    )


def _band(dataset: Any, no_data: float | None = None) -> Values:
    has_alpha = dataset.colorinterp[1:] == (ColorInterp.alpha,)
    if dataset.count > 1 + has_alpha:
        raise InputError(f"it has {dataset.count} bands; save the band of densities alone")
    if "complex" in (stored := dataset.dtypes[0]):
        raise InputError("it holds complex numbers; save the densities as real ones")
    values = dataset.read(1, masked=True).astype(stored if stored == "float64" else "float32")
    if no_data is not None:
        values[values.data == no_data] = np.nan
    if has_alpha:
        values[dataset.read(2) == 0] = np.nan
    return values.filled(np.nan) * dataset.scales[0] + dataset.offsets[0]


def _placed(values: Values, dataset: Any, path: Path) -> Raster:
    """The values with their coordinates, which are degrees if the map or its .prj file says so."""
    transform = dataset.transform
    if not 0 < abs(transform.determinant) < math.inf or not np.isfinite(transform).all():
        raise InputError("its pixels have no size or no place; export it again")
    raster = Raster(values, picture=True, transform=transform[:6])
    if dataset.crs:
        return raster._replace(in_degrees=dataset.crs.is_geographic)
    if (system := path.with_suffix(".prj")).exists():
        is_geographic = re.match(r"\s*(Projection\s+)?GEOG", decode(read_bytes(system)), re.I)
        return raster._replace(in_degrees=bool(is_geographic))
    corners = np.reshape(dataset.bounds, (2, 2))
    if max(dataset.res) < 0.1 and corners[0].any() and could_be_degrees(corners):
        note = "The landscape names no units, and its small pixels were taken for degrees."
        return raster._replace(in_degrees=True, notes=(note,))
    return raster


def read_esri_grid(text: str, path: Path) -> Raster:
    """GDAL takes a word or a missing value for 0, and guesses a missing key, so all is checked."""
    lines = list(_ESRI_LINE.finditer(text[:2000].lower()))
    header = {line[1].replace("centre", "center"): line[2].replace(",", ".") for line in lines}
    header.setdefault("nodata_value", "-9999")
    for key in _ESRI_KEYS:
        name = key.partition("|")[0]
        if not any(re.fullmatch(key, given) for given in header):
            raise InputError(f"its header gives no {name}; add a line with {name} and its value")
    body = text[lines[-1].end() :].replace(",", ".").lower()
    count = _count_numbers(body)
    _count_numbers(" ".join(header.values()))
    header |= {"dy": header["dx"]} if "dx" in header and "dy" not in header else {}
    grid = "".join(f"{key} {value}\n" for key, value in header.items()) + body
    with rasterio.MemoryFile(grid.encode()) as file, _opened(file.name, "AAIGrid") as dataset:
        if count != float(header["ncols"]) * float(header["nrows"]):
            raise InputError(
                f"it holds {count:,} values, and its header promises {header['ncols']} × "
                f"{header['nrows']}; correct ncols and nrows, or export it again"
            )
        return _placed(_band(dataset), dataset, path)


def _count_numbers(text: str) -> int:
    if word := _NO_NUMBER.search(text):
        raise InputError(
            f"{brief(word[0])} is not a number; write plain numbers with spaces between them"
        )
    return sum(1 for _ in re.finditer(r"\S+", text))
