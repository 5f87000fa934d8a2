"""What a sweep says about itself: its size, its population, its labels and its warnings."""

from pathlib import Path

import pytest

from mesa_sir import Sobol, sensitivity, summarise, sweep
from mesa_sir.cli.main import main
from tests.support import small_print

BRIEF = {"steps": 2, "runs": 2, "rng": 1}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def command(text):
    Path("study.toml").write_text(f'method = "euler"\nsteps = 2\n{text}')
    assert main(["sweep", "study.toml", "--out", "study"]) == 0


def test_a_sweep_and_its_summary_show_the_population():
    table = sweep({"contacts": [3]}, infected=50, **BRIEF)
    assert str(table).startswith("A sweep of 1 case, in 2 runs; 9,550 people")
    assert "9,550 people" in summarise(table, "peak")._repr_html_()
    assert "9,501 to 9,550 people" in str(sweep({"infected": [1, 50]}, **BRIEF))
    replaced = sweep({"contacts": [3]}, outcomes={"attack_rate": "peak"}, **BRIEF)
    assert "people" not in str(replaced).splitlines()[0]


def test_the_command_shows_the_population_and_counts_one_case(capsys):
    command("infected = 50\n[sweep]\ncontacts = [3]")
    last = capsys.readouterr().out.splitlines()[-1]
    assert last.startswith("1 run of 1 case is in study") and last.endswith("9,550 people")


@pytest.mark.parametrize(("cases", "notes", "warnings"), [(2, 1, 0), (31, 0, 1)])
def test_the_command_says_once_that_r0_is_fixed(cases, notes, warnings, capsys, recwarn):
    values = [0.1 + case / 1000 for case in range(cases)]
    command(f"reproduction_number = 2\n[sweep]\nrecovery_probability = {values}")
    assert capsys.readouterr().out.count("has the given R0") == notes
    assert sum("has the given R0" in str(each.message) for each in recwarn) == warnings


def test_networks_are_labelled_by_their_files(tmp_path):
    for name, last in (("term.csv", 3), ("holiday.csv", 2)):
        Path(name).write_text(f"source,target,hours\n1,2,1\n2,3,2\n{last},4,1\n")
    term = {"file": tmp_path / "term.csv", "weight": "hours"}
    table = sweep({"network": [term, term | {"file": "holiday.csv"}]}, infected=1, **BRIEF)
    assert list(table.network.unique()) == ["term.csv", "holiday.csv"]
    footer = " ".join(small_print(table.plot().figure))
    assert "population=4" in footer and "susceptible=" not in footer
    table = sweep({"network": [term, term | {"weight": False}]}, infected=1, **BRIEF)
    assert table.network.iloc[-1].endswith("term.csv, weight=False")


def test_sensitivity_warns_with_plain_text():
    design = Sobol({"infected": (1, 100), "contacts": (1, 5)}, 4, indices=True)
    table = sweep(design, method="euler", against=None, **BRIEF)
    with pytest.warns(UserWarning, match="not over") as caught:
        sensitivity(table, "peak")
    assert {type(each.message.args[0]) for each in caught} == {str}
