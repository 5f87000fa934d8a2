"""No command loses a file."""

import errno
import os
import shutil
import signal
import stat
import subprocess
from pathlib import Path

import imageio_ffmpeg
import pytest
from matplotlib.figure import Figure

import mesa_sir
from mesa_sir.cli.main import main
from tests.support import COMMAND, wait_for

RUN = "run --method ode --steps 3"
SEVERAL_FILES = {
    f"{RUN} --out a.csv --plot a.png": ["a.csv", "a.png"],
    "compare --method euler --steps 3 --out .": ["comparison.csv", "comparison.png"],
    "explain --runs 2 --steps 3 --out .": ["explanation.csv", "explanation.png"],
    "fit boarding-school --population 763 --runs 0 --out .": [
        "fit.csv",
        "fit.png",
        "scenario.toml",
    ],
}


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def make_old(*names):
    for name in names:
        Path(name).write_text("old")
    return contents()


def contents():
    return {str(path): path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def assert_refused(line, capsys, *words):
    before = contents()
    assert main(line.split()) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n"), contents()) == ("", 1, before)
    assert all(word in err for word in words), err


def complaints(capsys):
    return [line for line in capsys.readouterr().err.splitlines() if "compiling" not in line]


@pytest.fixture
def scenario():
    Path("mask.csv").write_text("0,1,1,0,0\n1,1,1,0,0\n0,1,1,1,0\n0,0,1,0,1\n")
    Path("town.toml").write_text(
        'size = [5, 4]\nsusceptible = 50\ninfected = 2\noutbreak = {kind="mask", file="mask.csv"}'
    )


@pytest.mark.parametrize("out", ["mask.csv", "new/../mask.csv"])
def test_an_output_is_not_the_mask(scenario, capsys, out):
    assert_refused(f"run town.toml --out {out}", capsys, out, "input mask.csv")


@pytest.mark.parametrize("link", [os.symlink, os.link])
@pytest.mark.parametrize("source", ["town.toml", "mask.csv"])
@pytest.mark.parametrize(
    ("line", "output"),
    [
        ("run town.toml --movie a.gif", "a.gif"),
        ("compare town.toml --out .", "comparison.png"),
        ("explain town.toml --out .", "explanation.csv"),
    ],
)
def test_an_output_is_no_link_to_an_input(scenario, capsys, link, source, line, output):
    link(source, output)
    assert_refused(line, capsys, output, f"input {source}")


@pytest.mark.parametrize("output", ["fit.csv", "fit.png", "scenario.toml"])
def test_fit_keeps_its_data(capsys, output):
    shutil.copy(Path(mesa_sir.__file__).parent / "io" / "boarding_school.csv", "data.csv")
    os.link("data.csv", output)
    assert_refused("fit data.csv --population 763 --runs 0 --out .", capsys, output, "input")


def test_one_commands_input_may_be_the_next_ones_output(scenario):
    assert main(["run", "town.toml", "--steps", "1"]) == 0
    assert main(f"{RUN} --out mask.csv".split()) == 0


def test_a_read_only_file_is_refused(capsys):
    make_old("a.csv")
    Path("a.csv").chmod(0o444)
    assert_refused(f"{RUN} --out a.csv", capsys, "a.csv", "read-only")


def test_a_pipe_and_a_loop_of_links_are_refused(capsys):
    os.mkfifo("pipe")
    Path("a.csv").symlink_to("pipe")
    assert_refused(f"{RUN} --out a.csv", capsys, "a.csv", "not a file")
    Path("b.csv").symlink_to("b.csv")
    assert_refused(f"{RUN} --out b.csv", capsys, "b.csv", "symbolic links")


def test_two_outputs_cannot_share_a_place(capsys):
    Path("a.png").symlink_to("a.csv")
    assert_refused(f"{RUN} --out a.csv --plot a.png", capsys, "a.csv", "a.png")
    assert_refused("compare --out b.gif --movie b.gif", capsys, "b.gif", "own name")


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_links_and_modes_are_kept(mode):
    make_old("real.data")
    Path("real.data").chmod(mode)
    Path("link.csv").symlink_to("real.data")
    assert main(f"{RUN} --out link.csv".split()) == 0
    assert Path("link.csv").is_symlink()
    assert Path("real.data").read_text().startswith("Step,")
    assert stat.S_IMODE(Path("real.data").stat().st_mode) == mode


@pytest.mark.parametrize(("line", "names"), SEVERAL_FILES.items())
def test_a_command_says_what_it_replaced(capsys, line, names):
    make_old(names[0])
    assert main(line.split()) == 0
    expected = [f"Replaced {names[0]}", *(f"Wrote {name}" for name in names[1:])]
    assert complaints(capsys)[-len(names) :] == expected
    assert sorted(contents()) == names


@pytest.mark.parametrize(("line", "names"), SEVERAL_FILES.items())
def test_a_full_disk_leaves_every_file_old(monkeypatch, capsys, line, names):
    def fail(*args, **kwargs):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = make_old(*names)
    monkeypatch.setattr(Figure, "savefig", fail)
    assert main(line.split()) == 1
    assert contents() == before
    [complaint] = complaints(capsys)
    assert names[1] in complaint


@pytest.mark.parametrize("old", [["a.csv", "a.png"], ["a.png"]])
def test_a_file_that_cannot_be_replaced_brings_the_others_back(monkeypatch, old):
    def replace(draft, target, replace=Path.replace):
        if target.name == "a.png":
            raise OSError(errno.EIO, "Input/output error")
        return replace(draft, target)

    before = make_old(*old)
    monkeypatch.setattr(Path, "replace", replace)
    assert main(f"{RUN} --out a.csv --plot a.png".split()) == 1
    assert contents() == before


def test_ctrl_c_between_two_replacements_leaves_every_file_new(monkeypatch):
    def replace(draft, target, replace=Path.replace):
        replace(draft, target)
        signal.raise_signal(signal.SIGINT)

    make_old("a.csv", "a.png")
    monkeypatch.setattr(Path, "replace", replace)
    assert main(f"{RUN} --out a.csv --plot a.png".split()) == 130
    assert sorted(contents()) == ["a.csv", "a.png"]
    assert b"old" not in contents().values()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.slow
def test_a_signal_during_the_movie_leaves_every_file_old(number):
    before = make_old("a.csv", "a.mp4")
    line = "run --susceptible 500 --infected 20 --steps 50000 --out a.csv --movie a.mp4"
    with subprocess.Popen([*COMMAND, *line.split()]) as process:
        wait_for(lambda: any(draft.stat().st_size for draft in Path().glob(".*.mp4")))
        process.send_signal(number)
    assert (process.returncode, contents()) == (128 + number, before)


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ('ulimit -f 1; exec "$real" "$@"', "size limit"),
        ('"$real" "$@"; echo "Error closing file: No space left" >&2; exit 1', "No space left"),
        ("exit 3", "exit status 3"),
    ],
)
def test_a_failed_mp4_leaves_the_earlier_one(monkeypatch, capsys, script, cause):
    ffmpeg = Path("ffmpeg").absolute()
    ffmpeg.write_text(f"#!/bin/sh\nulimit -c 0\nreal='{imageio_ffmpeg.get_ffmpeg_exe()}'\n{script}")
    ffmpeg.chmod(0o755)
    monkeypatch.setenv("IMAGEIO_FFMPEG_EXE", str(ffmpeg))
    before = make_old("a.csv", "a.mp4")
    assert main(["run", "--steps", "3", "--out", "a.csv", "--movie", "a.mp4"]) == 1
    [complaint] = complaints(capsys)
    assert "cannot write a.mp4" in complaint
    assert cause in complaint
    assert contents() == before
