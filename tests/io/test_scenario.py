import numpy as np
import pandas as pd
import pytest

from mesa_sir import Disc, Epidemic, Mask, Scenario, Vaccinate
from mesa_sir.io.results import write_table
from mesa_sir.viz.page.presets import PRESETS
from tests.support import refused

CLEAN = """susceptible = 19500
infection_probability = 0.25
motion = "random"
outbreak = {kind = "disc", radius = 12.5}
steps = 40

[[interventions]]  # für alle
kind = "vaccinate"
fraction = 0.5
at_step = 3
"""
MEANT = Scenario(
    Epidemic(
        susceptible=19_500,
        infection_probability=0.25,
        motion="random",
        outbreak=Disc(12.5),
        interventions=Vaccinate(0.5, at_step=3),
    ),
    steps=40,
)
SPELLINGS = {
    "clean": CLEAN,
    **{encoding: CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "cp1252")},
    "Windows line ends, empty rows": CLEAN.replace("\n", "\r\n\r\n"),
    "decimal commas": CLEAN.replace(".", ","),
    "thousands, comma": CLEAN.replace("19500", "19,500"),
    "thousands, point": CLEAN.replace("19500", "19.500"),
    "upper case": CLEAN.upper(),
    "stray spaces": CLEAN.replace('"random"', '" random "').replace("\n", "  \n  "),
    "curly quotes": CLEAN.replace('"random"', "“random”"),
    "a title": "My first outbreak\n" + CLEAN,
}


def load(tmp_path, content, **overrides):
    (path := tmp_path / "case.toml").write_bytes(
        content.encode() if isinstance(content, str) else content
    )
    return Scenario.load(path, **overrides)


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_gives_the_same_scenario(tmp_path, name):
    assert load(tmp_path, SPELLINGS[name]) == MEANT


@pytest.mark.parametrize("name", PRESETS)
def test_a_saved_scenario_comes_back(tmp_path, name):
    assert load(tmp_path, PRESETS[name].scenario.to_toml()) == PRESETS[name].scenario


def test_overrides_win(tmp_path):
    assert load(tmp_path, CLEAN, motion="mixed").epidemic == MEANT.epidemic.replace(motion="mixed")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN.replace("motion", "moton"), ["'moton'", "'motion'"]),
        (CLEAN.replace("fraction", "fracton"), ["'fracton'", "'fraction'"]),
        ("steps = 3\nSteps = 4", ["twice"]),
        ("contacts: 3\nsteps = 4", ["not valid TOML"]),
        ("size = " + "[" * 5000, ["limit of 12"]),
        ("\n", ["empty"]),
    ],
    ids=range(6),
)
def test_mistakes(tmp_path, content, words):
    with refused(*words):
        load(tmp_path, content)


MASK = "0,1,1\n0,0,1\n"


@pytest.mark.parametrize(
    "content",
    [
        MASK.encode(),
        MASK.encode("utf-8-sig"),
        MASK.replace(",", "\t").encode("utf-16"),
        ("Küste\n\n" + MASK.replace(",", " ; ").replace("1", "1,0")).encode("cp1252"),
        MASK.replace("1", "TRUE").replace("0", "false").encode(),
        MASK.replace(",", "").encode(),
        MASK.replace("1", "1E+00").encode(),
    ],
)
def test_every_spelling_of_a_mask(tmp_path, content):
    (tmp_path / "mask.csv").write_bytes(content)
    scenario = load(tmp_path, 'outbreak = {kind = "mask", file = "mask.csv"}')
    assert scenario.epidemic.outbreak == Mask(np.array([[0, 1, 1], [0, 0, 1]]))


def test_a_gap_in_a_mask_is_not_zero(tmp_path):
    (tmp_path / "mask.csv").write_text("0,1,1\n0,,1\n")
    with refused("mask.csv", "row 2", "empty"):
        load(tmp_path, 'outbreak = {kind = "mask", file = "mask.csv"}')


def test_text_in_a_table_stays_text(tmp_path):
    write_table(pd.DataFrame({"=name": ["=1+1"], "n": [-2]}), tmp_path / "table.csv")
    assert (tmp_path / "table.csv").read_text().split() == ["'=name,n", "'=1+1,-2"]
