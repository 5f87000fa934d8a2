import json
import os
import shutil
import signal
import subprocess
from pathlib import Path

import imageio_ffmpeg
import pandas as pd
import pytest
from PIL import Image

import mesa_sir
from mesa_sir import compare, simulate
from mesa_sir.cli.main import main
from tests.support import COMMAND, python, wait_for


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_help_loads_neither_mesa_nor_numba():
    code = """
import sys
from mesa_sir.cli.main import main
for command in ("run", "compare", "explain", "sweep", "policies", "fit", "serve"):
    assert main([command, "--help"]) == 0
assert not {"mesa", "numba", "pandas"} & set(sys.modules)
"""
    assert "--infection-probability" in python("-c", code).stdout


@pytest.mark.parametrize(("name", "read"), [("a.csv", pd.read_csv), ("a.parquet", pd.read_parquet)])
def test_run_writes_what_simulate_gives(name, read):
    Path("case.toml").write_text("contacts = 2\ninfected = 100\nseed = 3\nsteps = 20")
    assert main(["run", "case.toml", "--contacts", "3", "--out", name, "--plot", "a.pdf"]) == 0
    assert read(name).set_index("Step").equals(simulate(contacts=3, infected=100, rng=3, steps=20))
    assert Path("a.pdf").read_bytes().startswith(b"%PDF")


def test_compare(capsys):
    assert main(["compare", "--runs", "5", "--seed", "1"]) == 0
    assert "46 × 46 cells, 3.9382" in capsys.readouterr().out
    assert main(["compare", "--runs", "5", "--seed", "1", "--against", "euler", "--json"]) == 0
    expected = compare(against="euler", runs=5, rng=1)
    assert json.loads(capsys.readouterr().out)["distance_mean"] == expected.distance_mean
    assert list(pd.read_csv("comparison/comparison.csv").Infected) == list(expected.curves.Infected)
    with Image.open("comparison/comparison.png") as picture:
        assert picture.width > 1000


def test_explain(capsys):
    assert main(["explain", "--runs", "5", "--json"]) == 0
    causes = json.loads(capsys.readouterr().out)["causes"]
    assert (causes[2]["name"], round(causes[2]["distance"], 4)) == ("time-step", 0.5311)


def test_fit_writes_a_scenario_that_runs(capsys):
    assert main(["fit", "boarding-school", "--population", "763", "--runs", "5", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["transmission_rate"] == pytest.approx(
        1.788, abs=1e-3
    )
    assert main(["run", "fit/scenario.toml"]) == 0
    assert "763 people" in capsys.readouterr().out


def test_movies():
    assert main(["run", "--steps", "4", "--movie", "a.gif"]) == 0
    with Image.open("a.gif") as movie:
        assert movie.n_frames == 5
    assert (
        main(["compare", "--steps", "4", "--runs", "1", "--against", "pde", "--movie", "a.mp4"])
        == 0
    )
    assert imageio_ffmpeg.count_frames_and_secs("a.mp4")[0] == 5


def test_a_sweep_with_a_failed_run_exits_with_1(capsys):
    Path("a.toml").write_text('method = "euler"\n[sweep]\ninfection_probability = [0.1, 0.9]')
    assert main(["sweep", "a.toml", "--out", "out"]) == 1
    assert "1 run failed" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("run --infected -3", "infected=-3"),
        ("run --infected 2.5", "whole number"),
        ("run --contatcs 3", "--contacts"),
        ("run --beta 0.3", "recovery-probability"),
        ("run --method od", "'ode'"),
        ("run nothing.toml", "nothing.toml"),
        ("run --out a.txt", ".csv"),
        ("run --method ode --movie a.gif", "no map"),
        ("compare --contacts 1e-9", "memory"),
        ("compare --runs 0", "runs=0"),
        ("compare --seed x", "seed='x'"),
        ("explain --runs 1", "runs=1"),
        ("fit boarding-school --population 100", "row"),
        ("fit boarding-school", "--population"),
        ("serve --port 99999", "port is 99999, but it must be from 0 to 65535"),
    ],
)
def test_bad_input_is_one_line_and_status_2(capsys, line, words):
    assert main(line.split()) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n"), list(Path().iterdir())) == ("", 1, [])
    assert words in err


def test_a_warning_is_one_plain_line():
    many = "reproduction_number = 2\nsteps = 2\nruns = 1\n[sweep]\ncontacts = "
    Path("s.toml").write_text(many + str([2 + case / 100 for case in range(60)]))
    line = [*COMMAND, "sweep", "s.toml", "--out", "out", "--workers", "1"]
    said = subprocess.run(line, capture_output=True, text=True, check=True).stderr
    assert "warning: every case has the given R0" in said and "UserWarning" not in said


def test_ctrl_c_leaves_no_half_written_file():
    line = [*COMMAND, "run", "--steps", "50000", "--movie", "a.mp4"]
    process = subprocess.Popen(line, stderr=subprocess.PIPE, text=True)
    wait_for(lambda: any(Path().iterdir()))
    process.send_signal(signal.SIGINT)
    assert process.communicate()[1].endswith("mesa-sir: interrupted\n")
    assert (process.returncode, list(Path().iterdir())) == (130, [])


@pytest.mark.slow
def test_an_install_that_cannot_be_written_compiles_once(tmp_path):
    copy = tmp_path / "site" / "mesa_sir"
    shutil.copytree(Path(mesa_sir.__file__).parent, copy, ignore=lambda *_: ["__pycache__"])
    for folder in [copy, *filter(Path.is_dir, copy.iterdir())]:
        (folder / "__pycache__").touch()  # not even root can write into a file
    env = os.environ | {
        "PYTHONPATH": str(copy.parent),
        "XDG_CACHE_HOME": str(tmp_path),
        "HOME": str(tmp_path),
    }
    env.pop("NUMBA_CACHE_DIR", None)
    first, second = (python("-m", "mesa_sir", "run", "--seed", "1", env=env) for _ in range(2))
    assert "compiling" in first.stderr
    assert (second.stderr, second.stdout) == ("", first.stdout)


def test_a_files_name_reaches_the_terminal_as_text(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    odd = "red\x1b[31m\nline"
    (tmp_path / f"{odd}.toml").write_text("susceptible=90\nsteps=1\nruns=1\n[sweep]\nmoves=[1]")
    for status, arguments in (
        (2, ["run", f"no {odd}.toml"]),
        (0, ["run", f"{odd}.toml", "--out", f"{odd}.csv"]),
        (0, ["sweep", f"{odd}.toml", "--out", odd]),
    ):
        assert main(arguments) == status
        printed = "".join(capsys.readouterr())
        assert r"red\x1b[31m\nline" in printed and "\x1b" not in printed
