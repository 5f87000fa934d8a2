import shutil

import pytest
import tomli_w

from mesa_sir import Landscape
from mesa_sir.scenario import read_values, with_landscape
from tests.support import ROOT, refused

ISLAND = Landscape(file=ROOT / "docs/images/island.png")
DISC = 'outbreak = { kind = "disc", radius = 8, centre = [120, 45], on = "landscape" }\n'
NAMED = 'landscape = "island.png"\n'


def values_of(tmp_path, text):
    shutil.copy(ROOT / "docs/images/island.png", tmp_path)
    (path := tmp_path / "case.toml").write_text(text, "utf-8")
    return with_landscape(read_values(path))


@pytest.mark.parametrize(
    "line", [NAMED, 'landscape = { file = "island.png" }\n', "Landscape = island.png\n"]
)
def test_regions_are_placed_on_the_scenarios_landscape(tmp_path, line):
    cordon = """[[interventions]]
    region = { kind = "rectangle", x = 40, y = 60, width = 45, height = 50, on = "landscape" }"""
    assert values_of(tmp_path, line + DISC + cordon) == {
        "landscape": ISLAND,
        "outbreak": ISLAND.disc(120, 45, 8),
        "interventions": [{"region": ISLAND.rectangle(40, 60, 45, 50)}],
    }


@pytest.mark.parametrize("landscape", [ISLAND, Landscape([[1.125, 0], [2, 3]], picture=True)])
def test_saved_values_are_read_back(tmp_path, landscape):
    disc = landscape.disc(1, 1, 1)
    text = tomli_w.dumps({"landscape": landscape.to_dict(), "outbreak": disc.to_dict()})
    assert values_of(tmp_path, text) == {"landscape": landscape, "outbreak": disc.to_dict()}


def test_a_sweep_lists_files_from_the_scenarios_folder(tmp_path):
    values = values_of(tmp_path, 'sweep = { landscape = ["a.png"] }')
    assert values["sweep"] == {"landscape": [str(tmp_path / "a.png")]}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (DISC, "there is none"),
        (NAMED + DISC.replace("disc", "ring"), "disc or rectangle"),
        (NAMED + DISC.replace("radius", "size"), "centre, radius"),
        (NAMED + DISC.replace('"landscape"', '"map"'), "on='map'"),
        (NAMED + DISC.replace("120", "500"), "off the landscape"),
        (NAMED + DISC + 'sweep = { landscape = ["a.png"] }', "varies the landscape"),
    ],
)
def test_misplaced_regions_are_refused(tmp_path, text, words):
    with refused(words):
        values_of(tmp_path, text)
