"""What Windows does differently, simulated on any system."""

import errno
import os
import sys
from pathlib import Path

import pandas as pd
import pytest
from PIL import Image

from mesa_sir import Landscape, Scenario
from mesa_sir.cli.main import main
from tests.support import python, refused

RUN = ["run", "--method", "ode", "--steps", "3", "--out", "a.csv", "--plot", "a.png"]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def redirected(*arguments):
    return python(*arguments, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, encoding="cp1252")


@pytest.mark.parametrize(
    "arguments",
    [
        ["-m", "mesa_sir", "describe"],
        ["-c", "from mesa_sir import *; print(compare(Epidemic(), runs=2, steps=3), 'γ')"],
    ],
)
def test_equations_are_spelt_out_in_cp1252(arguments):
    printed = redirected(*arguments).stdout
    assert "gamma" in printed
    assert "?" not in printed
    assert "\\u" not in printed


def hold(monkeypatch, name, method):
    """As while Excel has the file open."""
    original = getattr(Path, method)

    def held(*arguments, **options):
        if name in [each.name for each in arguments if isinstance(each, Path)]:
            raise PermissionError(errno.EACCES, "Access is denied", str(arguments[0]))
        return original(*arguments, **options)

    monkeypatch.setattr(Path, method, held)


def test_a_file_that_excel_holds_is_refused_before_the_work(monkeypatch, capsys):
    Path("a.csv").write_text("old")
    hold(monkeypatch, "a.csv", "open")
    assert main(RUN) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n"), list(Path().iterdir())) == ("", 1, [Path("a.csv")])
    assert "a.csv: it is open in another program" in err


@pytest.mark.parametrize("name", ["a.csv", "a.png"])
def test_a_file_that_is_opened_during_the_work_costs_no_results(monkeypatch, capsys, name):
    old = [Path("a.csv"), Path("a.png"), Path("a.new.csv")]
    for path in old:
        path.write_text("old")
    hold(monkeypatch, name, "replace")
    assert main(RUN) == 1
    complaint = capsys.readouterr().err.splitlines()[-1]
    assert f"cannot write {name}: it is open" in complaint
    assert "saved as a.new2.csv, a.new.png" in complaint
    assert [path.read_text() for path in old] == ["old"] * 3
    assert len(pd.read_csv("a.new2.csv")) == 4
    assert Path("a.new.png").read_bytes().startswith(b"\x89PNG")
    assert len(list(Path().iterdir())) == 5


def test_a_reader_that_has_gone_is_no_error_to_report(monkeypatch, capsys):
    def write(text):
        monkeypatch.setattr(sys, "platform", "win32")
        raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(sys.stdout, "write", write)
    assert main(["describe"]) == 1
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    "written", [r'"maps\new\town.png"', r'"maps\\new\\town.png"', r"'maps\new\town.png'"]
)
def test_a_path_with_backslashes(written):
    Path("maps/new").mkdir(parents=True)
    Image.linear_gradient("L").save("maps/new/town.png")
    Path("a.toml").write_text(f"contacts = 1\nlandscape = {written}")
    assert Scenario.load("a.toml").epidemic.landscape == Landscape(file="maps/new/town.png")


def test_backslashes_that_cannot_be_read_get_advice():
    Path("a.toml").write_text(r'landscape = "C:\Users\island"')
    with refused("a.toml", "/ in place of each backslash"):
        Scenario.load("a.toml")
