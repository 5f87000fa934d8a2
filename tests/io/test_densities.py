import struct
import zlib

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from PIL.TiffImagePlugin import ImageFileDirectory_v2

from mesa_sir import Landscape
from mesa_sir.epidemic.grid import Grid
from mesa_sir.io.densities import read_densities
from tests.support import refused

GREY = np.array([[0, 50, 255], [100, 7, 30]], np.uint8)
TOWN = np.array([[0, 0, 0, 0], [0, 2.5, 1, 0], [0, 7, 0, 0], [0, 0, 0, 0]])
SEA = np.where(TOWN > 0, TOWN, np.nan)
ESRI = "ncols 3\nnrows 2\nxllcorner 1000\nyllcorner 5000\ncellsize 10\nNODATA_value -1\n"
ESRI += "-1 50 255\n100 7 30\n"


def read(path, invert=False):
    return read_densities(path, invert).values.tolist()


def saved(path, pixels, **options):
    (pixels if isinstance(pixels, Image.Image) else Image.fromarray(pixels)).save(path, **options)
    return path


def geotiff(path, pixels, tags):
    directory = ImageFileDirectory_v2()
    directory.update(tags)
    return saved(path, pixels, tiffinfo=directory)


@pytest.mark.parametrize("suffix", ["png", "tif"])
@pytest.mark.parametrize("mode", ["L", "LA", "P", "RGB", "RGBA"])
def test_grey_pictures(tmp_path, mode, suffix):
    path = saved(tmp_path / f"a.{suffix}", Image.fromarray(GREY).convert(mode))
    assert read(path) == GREY.tolist()
    assert read(path, invert=True) == (255 - GREY).tolist()
    assert Landscape(file=path).notes == []
    assert Landscape(file=path).size is None


def test_sixteen_bits_and_transparency(tmp_path):
    deep = GREY.astype(np.uint16) * 200
    assert read(saved(tmp_path / "a.png", deep)) == deep.tolist()
    path = saved(tmp_path / "b.png", deep, transparency=1400)
    assert read(path, invert=True) == np.where(GREY == 7, 0, 65535 - deep).tolist()
    path = saved(tmp_path / "c.png", np.dstack([GREY, np.uint8(255) * (GREY != 50)]))
    assert read(path) == [[0, 0, 255], [100, 7, 30]]
    assert read(path, invert=True) == [[255, 0, 0], [155, 248, 225]]


def test_colour_is_noted_or_refused(tmp_path):
    path = saved(tmp_path / "a.png", np.array([[[255, 0, 0], [255, 255, 0]]], np.uint8))
    assert "brightness" in Landscape(file=path).notes[0]
    path = saved(tmp_path / "b.png", np.array([[[255, 0, 0], [0, 130, 0]]], np.uint8))
    with refused("#ff0000", "#008200", "grey"):
        read(path)


@pytest.mark.parametrize("side", [5001, 12_000, 60_000])
def test_a_huge_picture_is_refused_by_its_header(tmp_path, side):
    data = bytearray(saved(tmp_path / "a.png", GREY).read_bytes())
    data[16:24] = struct.pack(">II", side, side)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    (tmp_path / "a.png").write_bytes(data)
    with refused("25,000,000", "scale it down"):
        read(tmp_path / "a.png")


def test_other_pictures_are_refused(tmp_path):
    with refused("a.jpg", "save it as a PNG"):
        read(saved(tmp_path / "a.jpg", GREY))
    path = saved(tmp_path / "a.png", GREY)
    path.write_bytes(path.read_bytes()[:45])
    with refused("a.png", "damaged"):
        read(path)


def test_a_geotiff_and_an_esri_grid_have_map_units(tmp_path):
    pixels = np.where(GREY, GREY, np.finfo(np.float32).min).astype(np.float32)
    tags = {33550: (10.0, 10.0, 0.0), 33922: (0.0, 0.0, 0.0, 1000.0, 5020.0, 0.0)}
    path = geotiff(tmp_path / "a.tif", pixels, tags | {42113: "-3.40282346639e+38"})
    (tmp_path / "a.asc").write_text(ESRI)
    centred = ESRI.replace("corner 1000", "center 1005").replace("corner 5000", "center 5005")
    (tmp_path / "b.asc").write_text(centred.upper().replace("255", "255,0"), "utf-16")
    landscape = Landscape(file=path)
    assert landscape == Landscape(tmp_path / "a.asc") == Landscape(tmp_path / "b.asc")
    grid = Grid("square", 3, 2, False, 4)
    assert landscape.on(grid).tolist() == GREY[::-1].tolist()
    assert landscape.on(grid)[landscape.disc(1025, 5015, 1).cells(grid)].tolist() == [255]
    assert landscape.on(grid)[landscape.rectangle(1000, 5000, 20, 10).cells(grid)].tolist() == [
        100,
        7,
    ]
    grid = Grid("hex", *landscape.size_for("hex", 40), False, 6)
    assert landscape.on(grid)[landscape.disc(1025, 5015, 4).cells(grid)] == pytest.approx(255)


@pytest.mark.parametrize(
    "save",
    [
        lambda path: np.savetxt(path, TOWN),
        lambda path: np.savetxt(path, SEA, delimiter=","),
        lambda path: pd.DataFrame(TOWN).to_csv(path),
        lambda path: pd.DataFrame(SEA).to_csv(path),
        lambda path: pd.DataFrame(TOWN).to_csv(path, index=False),
        lambda path: pd.DataFrame(SEA).to_csv(path, index=False),
        lambda path: pd.DataFrame(SEA).to_csv(path, index=False, header=False),
        lambda path: pd.DataFrame(SEA).to_csv(path, sep=";", decimal=",", na_rep="NA"),
        lambda path: pd.DataFrame(TOWN, [1, 2, 3, 4]).add_prefix("V").to_csv(path),
        lambda path: pd.DataFrame(SEA, list("abcd"), list("efgh")).to_csv(path, sep="\t"),
        lambda path: pd.DataFrame(TOWN).add_prefix("V").to_csv(path, sep=" ", index_label=False),
        lambda path: pd.DataFrame(SEA).to_excel(path),
        lambda path: pd.DataFrame(TOWN).to_excel(
            path, index=False, header=False, startrow=2, startcol=1
        ),
    ],
)
def test_tables_as_people_save_them(tmp_path, save):
    save(path := tmp_path / "table.xlsx")
    assert read(path) == TOWN.tolist()
    assert Landscape(file=path).size == (4, 4)
    assert Landscape(file=path, picture=True).size is None


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1,2,3\n4,5\n6,7,8", "row 2 has 2 cells"),
        ("1,x,3\n4,5,6\n6,7,8", "row 1: 'x'"),
        ("1;2\n1.234;5", "thousands"),
        ("x,y,density\n0,0,1\n0,1,2", "lists points"),
        ("", "no table"),
        (ESRI + "4", "7 values"),
        (ESRI.replace("cellsize 10\n", ""), "no cellsize"),
        (ESRI.replace("255", "-5"), "is -5"),
    ],
)
def test_faulty_files_are_refused(tmp_path, text, words):
    (path := tmp_path / "a.txt").write_text(text)
    with refused("a.txt", words):
        read(path)
