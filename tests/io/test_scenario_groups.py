import pytest

from mesa_sir import Groups
from mesa_sir.scenario import read_values


def values_of(tmp_path, text):
    (path := tmp_path / "case.toml").write_text(text, "utf-8")
    return read_values(path)


@pytest.mark.parametrize(
    "text",
    [
        'groups = { shares = { Under-65 = 0.7, "65+" = 0.3 }, mixing = [[9, 1], [2.3, 3]] }',
        "[Groups]\nMixing = [[9,1],[2.3,3]]\n[Groups.Shares]\nUnder-65 = 0,7\n65+ = 0,3",
        '[groups]\nmixing = [\n[9, 1],\n[2.3, 3]\n]\nshares.Under-65 = 0,7\nshares."65+" = 0.3',
        'groups = { shares = "data/ages.csv", mixing = "data\\\\contacts.csv" }',
    ],
)
def test_groups_keep_their_spelling_and_find_their_files(tmp_path, text):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/ages.csv").write_text("Under-65,0.7\n65+,0.3")
    (tmp_path / "data/contacts.csv").write_text("9,1\n2.3,3")
    groups = Groups.parse(values_of(tmp_path, text)["groups"])
    assert groups == Groups({"Under-65": 0.7, "65+": 0.3}, [[9, 1], [2.3, 3]])


def test_every_path_starts_from_the_scenarios_folder(tmp_path):
    text = """landscape = { file = "a.png" }
    interventions = [{ factors = "b.csv" }]
    sweep = { "groups.mixing" = ["c.csv"] }"""
    assert values_of(tmp_path, text) == {
        "landscape": {"file": str(tmp_path / "a.png")},
        "interventions": [{"factors": str(tmp_path / "b.csv")}],
        "sweep": {"groups.mixing": [str(tmp_path / "c.csv")]},
    }


def test_names_stay_text_and_counts_are_whole(tmp_path):
    text = """[[interventions]]
    groups = ["0-4", "65"]
    into = "2"
    state = "1"
    count = 1.500
    every = "7,0"
    peak_step = "1,000"
    factors = { 30 = 0.4, -5 = "0,5" }"""
    assert values_of(tmp_path, text)["interventions"][0] == {
        **{"groups": ["0-4", "65"], "into": "2", "state": "1"},
        **{"count": 1500, "every": 7, "peak_step": 1000, "factors": {"30": 0.4, "-5": 0.5}},
    }
