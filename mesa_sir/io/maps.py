"""GeoTIFFs, ESRI ASCII grids and GeoJSON districts, which are read or drawn with rasterio.

GDAL is told the format, and sees no other file, so a map cannot lead it to a file or a host.
"""

import json
import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio import Affine
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import RasterioError
from rasterio.features import rasterize

from mesa_sir.errors import InputError, brief
from mesa_sir.io.numbers import as_number, is_number, read_numbers
from mesa_sir.io.pictures import read_picture
from mesa_sir.io.rasters import LONGEST_SIDE, Raster, Values, check_pixels, could_be_degrees
from mesa_sir.io.text import decode, read_bytes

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
        "If that stands for no data, export the map with it as the no-data value.",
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
        note = "The landscape names no units, and its small pixels were read as degrees."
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


# Districts in GeoJSON, drawn as a map of their people.

Polygons = list[list[Values]]
"""Each polygon is its outline and then its holes, and each of those is an array of points."""

_PEOPLE = re.compile(
    r"(tot(al)?.?)?(pop(ulation)?|people|persons|inhabitants|residents)(.?(\d{4}|est|total))?", re.I
)


def read_districts(text: str, people: str | None) -> Raster:
    """Each district's people, spread evenly over its area."""
    try:
        collection = json.loads(text)
        features = [collection] if collection["type"] == "Feature" else collection["features"]
        properties = [dict(feature["properties"] or {}) for feature in features]
        districts = [_polygons(feature["geometry"], n) for n, feature in enumerate(features, 1)]
        rings = [ring for polygons in districts for polygon in polygons for ring in polygon]
        points = np.concatenate(rings)
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, RecursionError, OverflowError):
        raise InputError("it is damaged, or has no GeoJSON features; export it again") from None
    counts, notes = _people_in(properties, people)
    in_degrees = could_be_degrees(points)
    if in_degrees and np.ptp(points[:, 0] % 360) < min(np.ptp(points[:, 0]), 300) - 1:
        for ring in (*rings, points):
            ring[:, 0] %= 360  # The districts lie on both sides of the date line.

    (left, bottom), (right, top) = points.min(axis=0), points.max(axis=0)
    if not (0 < right - left < math.inf and 0 < top - bottom < math.inf):
        raise InputError("its districts have no area; export them again")
    narrowing = math.cos(math.radians(top + bottom) / 2) if in_degrees else 1
    down = max((right - left) * narrowing, top - bottom) / (LONGEST_SIDE - 1)
    across = down / narrowing
    for ring in rings:
        ring[:] = (ring - (left, top)) / (across, -down)
    values = np.full((int((top - bottom) / down) + 1, int((right - left) / across) + 1), np.nan)
    latitudes = np.radians(top - down * (np.arange(len(values)) + 0.5))
    areas = abs(np.cos(latitudes)) if in_degrees else np.ones(len(values))
    drawn = sum(_spread(count, districts[index], areas, values) for index, count in counts.items())
    if drawn > 1.05 * np.isfinite(values).sum() + len(counts):
        notes += (
            "The landscape's districts overlap, and were added up. Remove any that is a total.",
        )
    return Raster(values, True, (across, 0, left, 0, -down, top), in_degrees, notes=notes)


def _polygons(geometry: Any, number: int) -> Polygons:
    kind = geometry and geometry["type"]
    if kind not in ("Polygon", "MultiPolygon"):
        cause = f"is {brief(kind)}, not a polygon" if kind else "has no geometry"
        raise InputError(f"feature {number} {cause}; keep only districts")
    given = [geometry["coordinates"]] if kind == "Polygon" else geometry["coordinates"]
    polygons = [[np.array(ring, float)[:, [0, 1]] for ring in rings] for rings in given]
    if min(len(ring) for rings in polygons for ring in rings) < 4 or not all(polygons):
        raise InputError(f"feature {number} has a ring of fewer than 4 points; mend or remove it")
    return polygons


def _people_in(
    properties: list[dict[str, Any]], people: str | None
) -> tuple[dict[int, float], tuple[str, ...]]:
    """The people of each district that has a number, by its index, and a note on the others."""
    numeric = list({name: 1 for each in properties for name in each if is_number(each[name])})
    names = [name for name in numeric if (name == people if people else _PEOPLE.fullmatch(name))]
    if not numeric:
        raise InputError("its districts have no numbers; give each a property with its people")
    if len(names) != 1:
        cause = f"no numbers are named {brief(people)}" if people else "the population is unclear"
        raise InputError(
            f"{cause}; in Python or a scenario file, give people= one of {brief(numeric, 300)}"
        )
    cells = {i: cell for i, each in enumerate(properties) if (cell := each.get(*names)) is not None}
    counts = read_numbers([(f"feature {i + 1}", cell) for i, cell in cells.items()], "proportions")
    if min(counts) < 0:
        raise InputError(f"a district has {min(counts):g} people; give 0 or more, or null")
    notes = [] if people else [f"The landscape's people were taken from {brief(names[0])}."]
    if empty := len(properties) - len(cells):
        notes.append(f"Nobody lives in {empty} of the landscape's districts, which have no number.")
    return dict(zip(cells, counts, strict=True)), tuple(notes)


def _spread(people: float, polygons: Polygons, areas: Values, values: Values) -> int:
    """Add a district, whose coordinates are pixels, and return how many pixels it covers.

    `areas` has the area of a pixel in each row.
    """
    points = np.concatenate([rings[0] for rings in polygons]).astype(int)
    (left, top), (right, bottom) = points.min(axis=0), points.max(axis=0)
    window = values[top : bottom + 1, left : right + 1]
    shapes = [{"type": "MultiPolygon", "coordinates": polygons}]
    inside = rasterize(shapes, window.shape, transform=Affine.translation(left, top)) > 0
    if not inside.any():  # It is smaller than a pixel.
        inside[points[0, 1] - top, points[0, 0] - left] = True
    shares = (inside * areas[top : bottom + 1, None])[inside]
    window[inside] = np.nan_to_num(window[inside]) + people * shares / shares.sum()
    return len(shares)
