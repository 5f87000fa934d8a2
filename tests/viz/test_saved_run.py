"""A run as one HTML file. The browser tests play it."""

import base64
import gzip
import json
import re

import pytest

from mesa_sir import ComparisonModel, Groups, ODEModel, SIRModel, simulate, viz
from mesa_sir.cli.main import main
from tests.support import SMALL, refused, run


def data_in(path):
    (packed,) = re.findall(r'id="run">(.*?)<', path.read_text("utf-8"))
    return json.loads(gzip.decompress(base64.b64decode(packed)))


def column(data, name, dashed=False):
    series = [(each["name"], each["dashed"]) for each in data["curves"]["series"]]
    return [row[series.index((name, dashed))] for row in data["rows"]]


def test_the_default_run_is_small_and_has_every_step(tmp_path):
    file = tmp_path / "run.html"
    assert main(["run", "--seed", "1", "--movie", str(file)]) == 0
    assert file.stat().st_size < 2_000_000
    data = data_in(file)
    assert column(data, "Infected") == list(simulate(rng=1).Infected)
    assert [moment["step"] for moment in data["moments"]] == list(range(101))
    assert "seed=1" in data["notes"][-1]


@pytest.mark.parametrize(("against", "maps"), [("ode", 1), ("kinetic", 2)])
def test_a_comparison_has_its_baseline(tmp_path, against, maps):
    file = tmp_path / "run.HTML"
    line = f"compare --against {against} --steps 5 --runs 2 --susceptible 400 --infected 9"
    assert main([*line.split(), "--out", str(tmp_path), "--movie", str(file)]) == 0
    data = data_in(file)
    expected = simulate(method=against, steps=5, susceptible=400, infected=9).Infected
    assert column(data, "Infected", dashed=True) == pytest.approx(list(expected), abs=0.006)
    assert len(data["grounds"]) == maps


def test_a_model_that_has_begun_is_coloured_from_there_and_no_name_is_among_the_html(tmp_path):
    model = SIRModel(**SMALL, groups=Groups({"</script>": 0.5, "{{ run }}": 0.5}), rng=1)
    run(model, 2)
    viz.save_movie(model, file := tmp_path / "run.html", 3, colour_by="group")
    data = data_in(file)
    assert [moment["step"] for moment in data["moments"]] == [2, 3, 4, 5]
    legend = json.loads(data["moments"][0]["pictures"][0])["legend"]
    assert [name for name, _ in legend["entries"]] == ["</script>", "{{ run }}"]
    assert file.read_text("utf-8").count("</script>") == 2


def test_what_the_file_cannot_show_is_refused_and_nothing_is_written(tmp_path):
    file = tmp_path / "run.html"
    model = SIRModel(**SMALL)
    with refused("not 3", ".gif"):
        viz.save_movie([ComparisonModel(**SMALL), model], file)
    with refused("colour_by='age'"):
        viz.save_movie(model, file, colour_by="age")
    with refused("different steps"):
        viz.save_movie([model, ODEModel(**SMALL)], file)
    assert not list(tmp_path.iterdir())
