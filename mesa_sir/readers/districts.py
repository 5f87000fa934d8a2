"""Districts in GeoJSON, drawn as a map of their people."""

import json
import math
import re
from typing import Any

import numpy as np
from rasterio import Affine
from rasterio.features import rasterize

from mesa_sir.errors import InputError, brief
from mesa_sir.readers.numbers import is_number, read_numbers
from mesa_sir.readers.rasters import LONGEST_SIDE, Raster, Values, could_be_degrees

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
        raise InputError("it is damaged, or is no GeoJSON with features; export it again") from None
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
            "The landscape's districts overlap, and were added up. Remove any total of others.",
        )
    return Raster(values, True, (across, 0, left, 0, -down, top), in_degrees, notes=notes)


def _polygons(geometry: Any, number: int) -> Polygons:
    kind = geometry and geometry["type"]
    if kind not in ("Polygon", "MultiPolygon"):
        cause = f"is {brief(kind)}, and no polygon" if kind else "has no geometry"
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
        cause = f"no numbers are named {brief(people)}" if people else "its people are not clear"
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
