"""GeoTIFFs, ESRI grids and districts: who lives where, and how far apart."""

import json
import socket

import numpy as np
import pytest
import rasterio
from PIL import Image
from rasterio import Affine
from rasterio.control import GroundControlPoint

from mesa_sir import Epidemic, Landscape
from mesa_sir.epidemic.grid import Grid
from mesa_sir.epidemic.landscape import unpack
from mesa_sir.io.densities import read_densities
from tests.support import refused, warns_of_nothing

pytestmark = [warns_of_nothing, pytest.mark.filterwarnings("ignore:Dataset has no geotransform")]

PEOPLE = np.random.default_rng(1).integers(1, 200, (32, 48)).astype("float32")
LAND = np.hypot(*np.ogrid[-16:16, -20:28]) < 12
ISLAND = PEOPLE * LAND
METRES = {"crs": "EPSG:32633", "transform": Affine(100, 0, 400_000, 0, -100, 5_000_000)}
ESRI = "ncols 3\nnrows 2\nxllcorner 1000\nyllcorner 5000\ncellsize 10\n1 2 3\n4 5 6\n"


@pytest.fixture
def tiff(tmp_path):
    def write(values, then=lambda dataset: None, **options):
        bands = np.array(values, ndmin=3)
        count, height, width = bands.shape
        path = tmp_path / "map.tif"
        with rasterio.open(
            path, "w", "GTiff", width, height, count, dtype=bands.dtype, **METRES | options
        ) as dataset:
            dataset.write(bands)
            then(dataset)
        return path

    return write


def read(path, people=None):
    return read_densities(path, False, people).values


def in_degrees(west, north, across, down=None):
    return {"crs": "EPSG:4326", "transform": Affine(across, 0, west, 0, -(down or across), north)}


def places_of(landscape):
    """The people of each inhabited pixel, and its middle as x + iy in the map's units."""
    values = unpack(landscape.densities)
    rows, columns = np.nonzero(values)
    left, top, *_ = landscape.extent
    steps = columns + 0.5 - 1j * (rows + 0.5)
    return values[rows, columns].astype(float), left + 1j * top + landscape.pixel * steps


def arc(first, second):
    """Degrees between two points (longitude, latitude), by the spherical law of cosines."""
    (a, b), (c, d) = np.radians(first), np.radians(second)
    return np.degrees(np.arccos(np.sin(b) * np.sin(d) + np.cos(b) * np.cos(d) * np.cos(a - c)))


@pytest.mark.parametrize("dtype", ["uint8", "int16", "uint16", "int32", "float32", "float64"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"endianness": "big"},
        {"endianness": "big", "compress": "lzw"},
        {"compress": "deflate"},
        {"bigtiff": "yes"},
        {"tiled": True, "blockxsize": 16, "blockysize": 16, "sparse_ok": True},
    ],
)
def test_every_way_to_store_a_band(tiff, dtype, options):
    path = tiff(np.where(LAND, PEOPLE, 255).astype(dtype), nodata=255, **options)
    assert np.array_equal(read(path), ISLAND)


@pytest.mark.parametrize("is_internal", [True, False])
@pytest.mark.parametrize("dtype", ["uint8", "float32"])
def test_nobody_lives_under_a_mask(tiff, dtype, is_internal):
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=is_internal):
        path = tiff(PEOPLE.astype(dtype), lambda dataset: dataset.write_mask(LAND))
    assert np.array_equal(read(path), ISLAND)


@pytest.mark.parametrize("dtype", ["uint16", "int32", "float32"])
def test_the_largest_value_is_doubted_until_a_file_beside_the_map_explains_it(tiff, dtype):
    largest = (np.finfo if dtype == "float32" else np.iinfo)(dtype).max
    path = tiff(np.where(LAND, PEOPLE.astype(dtype), largest))
    assert f"{1 - LAND.mean():.0%} of its pixels" in read_densities(path, False).notes[0]
    band = f'<PAMRasterBand band="1"><NoDataValue>{largest:.14E}</NoDataValue></PAMRasterBand>'
    path.with_suffix(".tif.aux.xml").write_text(f"<PAMDataset>{band}</PAMDataset>")
    assert np.array_equal(read(path), ISLAND)
    assert not read_densities(path, False).notes


def test_the_lattice_for_a_map_is_searched_for_once(tiff, monkeypatch):
    epidemic = Epidemic(landscape=tiff(ISLAND), contacts=1)
    monkeypatch.delattr(Landscape, "size_for")
    assert epidemic.replace(infection_probability=0.3).grid == epidemic.grid


def test_nobody_lives_where_a_map_is_transparent(tiff):
    path = tiff(np.array([PEOPLE, 255 * LAND], "uint8"), alpha="yes")
    assert np.array_equal(read(path), ISLAND)


def test_a_scale_and_an_offset_are_applied(tiff):
    def rescale(dataset):
        dataset.scales, dataset.offsets = [0.5], [10]

    path = tiff(np.where(LAND, 2 * (PEOPLE - 10), -999).astype("int16"), rescale, nodata=-999)
    assert np.array_equal(read(path), ISLAND)


CORNERS = [GroundControlPoint(y, x, x, -y) for x, y in [(0, 0), (48, 0), (0, 32)]]


@pytest.mark.parametrize(
    ("values", "options", "words"),
    [
        ([PEOPLE] * 3, {}, "3 bands"),
        (PEOPLE.astype("complex64"), {}, "complex"),
        (PEOPLE, {"gcps": CORNERS, "transform": None}, "control points"),
        (PEOPLE, {"crs": "EPSG:4326"}, "said to be in degrees"),
        (np.where(LAND, PEOPLE, -9999), {}, "mark it as no data"),
    ],
)
def test_maps_that_would_be_misread_are_refused(tiff, values, options, words):
    with refused("map.tif", words):
        Landscape(file=tiff(values, **options))


def test_a_map_that_is_cut_short_is_refused(tiff):
    path = tiff(PEOPLE)
    path.write_bytes(path.read_bytes()[:3000])
    with refused("map.tif", "cut short"):
        read(path)


def test_a_huge_map_is_refused_by_its_header(tmp_path):
    options = {"dtype": "float32", "tiled": True, "sparse_ok": True, **METRES}
    rasterio.open(tmp_path / "a.tif", "w", "GTiff", 60_000, 60_000, 1, **options).close()
    (tmp_path / "a.asc").write_text(ESRI.replace("s 3", "s 6000").replace("s 2", "s 6000"))
    for name in ("a.tif", "a.asc"):
        with refused(name, "25,000,000"):
            read(tmp_path / name)


@pytest.mark.parametrize("prefix", ["", "/vsicurl/"])
def test_a_map_leads_to_no_host(tiff, tmp_path, monkeypatch, prefix):
    monkeypatch.setenv("GDAL_HTTP_TIMEOUT", "1")
    monkeypatch.setenv("no_proxy", "*")
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"{prefix}http://127.0.0.1:{server.getsockname()[1]}/other.tif"
        path = tiff(ISLAND, lambda map_: map_.update_tags(ns="OVERVIEWS", OVERVIEW_FILE=address))
        assert np.array_equal(read(path), ISLAND)
        (path := tmp_path / "virtual.tif").write_text(
            '<VRTDataset rasterXSize="2" rasterYSize="2"><VRTRasterBand band="1"><SimpleSource>'
            f"<SourceFilename>{address}</SourceFilename></SimpleSource></VRTRasterBand>"
            "</VRTDataset>"
        )
        with refused("format of map is not supported"):
            read(path)
        with refused("other.tif"):
            read(address)
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (ESRI.replace(" 5 ", " five "), "'five' is not a number"),
        (ESRI.replace(" 5 ", " 5x "), "'5x' is not a number"),
        (ESRI.replace(" 6\n", "\n"), "5 values"),
        (ESRI.replace("yllcorner 5000\n", ""), "no yllcorner"),
        (ESRI.replace("cellsize 10", "cellsize ten"), "'ten' is not a number"),
    ],
)
def test_an_esri_grid_is_not_guessed_at(tmp_path, text, words):
    (path := tmp_path / "map.asc").write_text(text)
    with refused("map.asc", words):
        read(path)


@pytest.mark.parametrize(
    ("system", "is_in_degrees", "is_guessed"),
    [(None, True, True), ('GEOGCS["WGS 84"]', True, False), ('PROJCS["Local"]', False, False)],
)
def test_the_units_of_an_esri_grid(tmp_path, system, is_in_degrees, is_guessed):
    text = ESRI.replace("1000", "10").replace("5000", "60").replace("size 10", "size 0.01")
    (path := tmp_path / "map.asc").write_text(text)
    if system:
        path.with_suffix(".prj").write_text(system)
    landscape = Landscape(file=path)
    assert bool(landscape.degrees) == is_in_degrees
    assert any("read as degrees" in note for note in landscape.notes) == is_guessed


@pytest.mark.parametrize(
    ("a", "b", "d", "e"),
    [
        (100, 0, 0, -300),
        (250, 0, 0, -100),
        (100, 0, 0, 100),
        (-100, 0, 0, -100),
        (80, 90, 60, -120),
    ],
)
def test_people_keep_their_places_in_any_pixels(tiff, a, b, d, e):
    transform = Affine(a, b, 400_000, d, e, 5_000_000)
    people, places = places_of(Landscape(file=tiff(ISLAND, transform=transform)))
    rows, columns = np.indices(ISLAND.shape) + 0.5
    x, y = 400_000 + a * columns + b * rows, 5_000_000 + d * columns + e * rows
    assert people.sum() == pytest.approx(ISLAND.sum(), rel=1e-5)
    for found, given in ((places.real, x), (places.imag, y)):
        mean = np.average(given, weights=ISLAND)
        assert np.average(found, weights=people) == pytest.approx(mean, abs=5)
        variance = np.average((given - mean) ** 2, weights=ISLAND)
        assert np.average((found - mean) ** 2, weights=people) == pytest.approx(variance, rel=0.02)


@pytest.mark.parametrize(("west", "north"), [(-70, 12), (10, 61), (150, -40), (179, 70)])
def test_a_map_in_degrees_has_true_distances_and_keeps_its_people(tiff, west, north):
    towns = {1: (20, 20), 2: (180, 20), 3: (20, 140)}
    values = np.zeros((160, 200), "float32")
    for people, (column, row) in towns.items():
        values[row, column] = people
    landscape = Landscape(file=tiff(values, **in_degrees(west, north, 0.01)))
    people, places = places_of(landscape)
    is_east, is_south = places.real > 0, places.imag < 0
    parts = {1: ~is_east & ~is_south, 2: is_east, 3: is_south}
    found = {town: np.average(places[part], weights=people[part]) for town, part in parts.items()}
    true = {
        town: (west + (x + 0.5) / 100, north - (y + 0.5) / 100) for town, (x, y) in towns.items()
    }
    assert [people[part].sum() for part in parts.values()] == pytest.approx([1, 2, 3], rel=1e-4)
    for a, b in ((1, 2), (1, 3), (2, 3)):
        assert abs(found[a] - found[b]) == pytest.approx(arc(true[a], true[b]), rel=0.005)

    grid = Grid("hex", *landscape.size_for("hex", 150), False, 6)
    shares = 6 * landscape.on(grid) / landscape.on(grid).sum()
    for town, (x, y) in true.items():
        for region in (landscape.disc(x, y, 0.1), landscape.rectangle(x - 0.1, y - 0.1, 0.2, 0.2)):
            assert shares[region.cells(grid)].sum() == pytest.approx(town, rel=1e-4)


def test_a_disc_in_degrees_is_round(tiff):
    landscape = Landscape(file=tiff(np.ones((100, 200), "float32"), **in_degrees(10, 61, 0.01)))
    grid = Grid("square", *landscape.size_for("square", 200), False, 4)
    rows, columns = np.nonzero(landscape.disc(11, 60.5, 0.25).cells(grid))
    assert [np.ptp(rows), np.ptp(columns)] == pytest.approx([100, 100], abs=2)
    with pytest.warns(UserWarning, match="for 25 km, give 0.225"):
        landscape.disc(11, 60.5, 25)


def test_only_a_wide_map_is_said_to_be_distorted(tiff):
    small, wide = (Landscape(file=tiff(PEOPLE, **in_degrees(0, 50, side))) for side in (0.1, 3))
    assert "too short" not in small.notes[0]
    assert "too short" in wide.notes[0]
    assert places_of(wide)[0].sum() == pytest.approx(PEOPLE.sum(), rel=1e-3)


@pytest.mark.parametrize(
    ("orientation", "shown"), [(2, np.fliplr), (3, np.flip), (6, lambda a: np.rot90(a, -1))]
)
@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_a_picture_is_turned_as_a_viewer_shows_it(tmp_path, suffix, orientation, shown):
    exif = Image.Exif()
    exif[0x0112] = orientation
    Image.fromarray(ISLAND.astype("uint8")).save(path := tmp_path / f"a.{suffix}", exif=exif)
    assert np.array_equal(read(path), shown(ISLAND))


def square(x, y, side):
    return [[x, y], [x + side, y], [x + side, y + side], [x, y + side], [x, y]]


def district(*rings, kind="Polygon", **properties):
    geometry = {"type": kind, "coordinates": rings}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


@pytest.fixture
def geojson(tmp_path):
    def write(*features):
        path = tmp_path / "districts.geojson"
        path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
        return path

    return write


@pytest.mark.parametrize(("x", "y", "unit"), [(10, 60, 0.1), (400_000, 5_000_000, 1000)])
def test_each_district_has_its_people(geojson, x, y, unit):
    def at(east, north, side):
        return square(x + east * unit, y + north * unit, side * unit)

    path = geojson(
        district(at(0, 0, 4), at(1, 1, 2), code=7, POP2020=300),
        district([at(6, 0, 1)], [at(6, 3, 1)], kind="MultiPolygon", code=8, POP2020="600"),
        district(at(9, 2, 0.001), code=9, POP2020=100),
        district(at(11, 0, 1), code=10, POP2020=None),
    )
    landscape = Landscape(file=path)
    assert "taken from 'POP2020'" in landscape.notes[0]
    assert "Nobody lives in 1 of" in landscape.notes[1]
    grid = Grid("hex", *landscape.size_for("hex", 120), False, 6)
    people = 1000 * landscape.on(grid) / landscape.on(grid).sum()

    def within(east, north, side):
        region = landscape.rectangle(x + east * unit, y + north * unit, side * unit, side * unit)
        return people[region.cells(grid)].sum()

    assert within(1.2, 1.2, 1.6) == 0
    found = [within(-0.5, -0.5, 5), within(5.5, -0.5, 2), within(5.5, 2.5, 2), within(8.5, 1.5, 1)]
    assert found == pytest.approx([300, 302, 298, 100], rel=0.01)
    assert read(path, people="code").sum() == pytest.approx(34)


@pytest.mark.slow
def test_a_total_among_districts_gets_a_note(geojson):
    parts = [district(square(x, y, 1), pop=5) for x in (0, 1) for y in (0, 1)]
    assert "overlap" not in str(Landscape(file=geojson(*parts)).notes)
    whole = district(square(0, 0, 2), pop=20)
    assert "overlap" in str(Landscape(file=geojson(whole, *parts)).notes)


def test_districts_on_both_sides_of_the_date_line_are_neighbours(geojson):
    east, west = district(square(179, -1, 1), pop=5), district(square(-180, -1, 1), pop=5)
    _, places = places_of(Landscape(file=geojson(east, west)))
    assert np.ptp(places.real) == pytest.approx(2, rel=0.01)


@pytest.mark.parametrize(
    ("feature", "people", "words"),
    [
        (district(1, 2, kind="Point", pop=5), None, ["'Point'", "not a polygon"]),
        (district(square(0, 0, 1), name="Ash"), None, ["no numbers"]),
        (district(square(0, 0, 1), pop_65=5), None, ["people=", "'pop_65'"]),
        (district(square(0, 0, 1), pop2010=5, pop2020=6), None, ["unclear", "'pop2020'"]),
        (district(square(0, 0, 1), pop=5), "heads", ["'heads'", "'pop'"]),
        (district(square(0, 0, 1), pop=-5), None, ["-5 people"]),
        (district([[0, 0], [1, 1]], pop=5), None, ["fewer than 4 points"]),
        ({"geometry": None, "properties": {"pop": 5}}, None, ["has no geometry"]),
        ({"type": "Feature"}, None, ["damaged"]),
    ],
)
def test_mistakes_in_districts(geojson, feature, people, words):
    with refused("districts.geojson", *words):
        Landscape(file=geojson(feature), people=people)


def test_only_districts_have_a_property_for_people(tiff):
    with refused("people='pop'", "GeoJSON"):
        Landscape(file=tiff(PEOPLE), people="pop")
