"""What a notebook shows of each thing: its text, its HTML and its figure."""

import io
import pickle
from functools import cache
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.axes import Axes
from PIL import Image

import mesa_sir
from mesa_sir import (
    ComparisonModel,
    Disease,
    Epidemic,
    Infection,
    ODEModel,
    Scenario,
    SIRModel,
    Sobol,
    Transition,
    Vaccinate,
    compare,
    distance_matrix,
    ensemble,
    explain,
    infections_averted,
    maps,
    sensitivity,
    simulate,
    summarise,
    sweep,
    viz,
)
from mesa_sir.cli.main import main
from mesa_sir.continuous import solve_ode
from mesa_sir.sweeps.identity import label
from mesa_sir.viz.figures.annotations import caption, legend_below
from tests.support import SMALL, python, refused, run

ODD = "$x_$ <b>"
TOWN = Epidemic(
    disease=Disease(
        Infection("Susceptible", "Infected", by="Infected"), Transition("Infected", ODD, 0.1)
    ),
    interventions=Vaccinate(0.2, at_step=1, into=ODD),
    **SMALL,
)
SHORT = {"steps": 4, "rng": 7}
RANGES = {"contacts": (1, 4), "infection_probability": (0.05, 0.2)}


def stepped(model):
    run(model, 4)
    return model


@cache
def swept():
    return sweep(TOWN, Sobol(RANGES, 8, indices=True), method="ode", against=None, **SHORT)


UNFINISHED = {
    "model": lambda: stepped(SIRModel(TOWN, rng=7)),
    "comparison model": lambda: stepped(ComparisonModel(TOWN, rng=7)),
    "ode model": lambda: stepped(ODEModel(TOWN)),
    "simulate": lambda: simulate(TOWN, **SHORT),
    "ensemble": lambda: ensemble(TOWN, runs=3, **SHORT),
    "compare": lambda: compare(TOWN, runs=3, **SHORT),
    "explain": lambda: explain(TOWN, runs=3, remedies=False, **SHORT),
    "averted": lambda: infections_averted(TOWN, runs=3, **SHORT),
    "distances": lambda: distance_matrix(TOWN, ["ode", "euler"], **SHORT),
    "sweep": swept,
    "summarise": lambda: summarise(swept(), "peak"),
    "sensitivity": lambda: sensitivity(swept(), "peak"),
}
ALL = UNFINISHED | {
    "epidemic": lambda: TOWN,
    "scenario": lambda: Scenario(TOWN, steps=4, seed=7),
    "maps": lambda: maps(TOWN, steps=20, rng=7),
}
pytestmark = pytest.mark.filterwarnings("ignore:.*not over")


@pytest.fixture(autouse=True)
def no_windows():
    pyplot.switch_backend("agg")
    pyplot.close("all")
    yield
    pyplot.close("all")


def parsed(html):
    parser, tags, texts = HTMLParser(), set(), []
    parser.handle_starttag = lambda tag, attributes: tags.add(tag)
    parser.handle_data = texts.append
    parser.feed(html)
    return tags, " ".join(texts)


def words_in(figure):
    return " ".join(" ".join(text.get_text() for text in figure.texts).split())


@pytest.mark.parametrize("name", ALL)
def test_each_has_a_table_and_a_figure_with_its_parameters_and_caveats(name):
    result = ALL[name]()
    tags, text = parsed(result._repr_html_())
    assert "table" in tags and "b" not in tags
    assert ODD in text and "susceptible=380" in text
    assert " at 0x" not in repr(result)
    figure = result.plot().figure
    assert pyplot.get_fignums() == [figure.number]
    figure.savefig(io.BytesIO())
    assert "susceptible=380" in words_in(figure)
    if name in UNFINISHED:
        assert "not over" in text and "not over" in words_in(figure)
        assert "not over" in repr(result) or name.endswith("model")


def test_a_finished_run_has_no_such_caveat():
    assert "not over" not in repr(simulate(**SMALL, steps="end", rng=1))


def test_the_tables_hold_the_results_own_numbers():
    runs = ensemble(**SMALL, runs=5, steps="end", rng=1)
    peaks = runs["Infected"].max(axis=1)
    assert f"{peaks.mean():.1f} ± {peaks.std(ddof=1):.1f}" in repr(runs)
    model = stepped(SIRModel(**SMALL, rng=1))
    assert f"at step 4: {model.susceptible} Susceptible, {model.infected} Infected" in repr(model)
    solution = solve_ode(99, 1, infection_rate=0.01, recovery_rate=0.1)
    assert f"{solution.infected.max():.6g}" in parsed(solution._repr_html_())[1]
    assert list(solution.plot().axes[0].lines[1].get_ydata()) == list(solution.infected)


def test_the_gap_in_the_figure_is_what_was_averted():
    averted = infections_averted(TOWN, runs=3, steps=30, rng=1)
    without, treated = (line.get_ydata()[-1] for line in averted.plot().axes[0].lines)
    assert (without, without - treated) == pytest.approx((averted.without, averted.mean))
    assert pickle.loads(pickle.dumps(averted)) == averted


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"disease": "seird", "reproduction_number": 2},
        {"size": 50, "infectious_period": 4, "interventions": Vaccinate(0.5)},
        {"initial": {"Infected": 3}},
    ],
)
def test_an_epidemic_prints_as_the_call_that_makes_it(keywords):
    epidemic = Epidemic(**keywords)
    assert "susceptible=9500" in str(epidemic)
    assert eval(repr(epidemic), {n: getattr(mesa_sir, n) for n in mesa_sir.__all__}) == epidemic


def test_a_sweep_labels_an_epidemic_as_its_stored_tables_do():
    assert label(Epidemic(contacts=3)) == "Epidemic(contacts=3.0)"


@pytest.mark.parametrize("contacts", [0, 50])
def test_an_epidemic_that_no_lattice_holds_is_shown(contacts):
    assert "No lattice can run" in Epidemic(contacts=contacts)._repr_html_()


def test_a_model_has_a_repr_before_it_is_made():
    assert repr(SIRModel.__new__(SIRModel)) == "<SIRModel, not running>"


def drawn(ax):
    return [line.get_label() for line in ax.lines]


def test_a_run_plots_every_column_but_the_seed():
    rows = simulate(**SMALL, steps=9, model_reporters={"Mine": lambda model: 3})
    curves = ["Susceptible", "Infected", "Recovered", "NewInfections", "Mine"]
    for ax in (rows.plot(), rows.plot(logy=True), rows.head().plot(), rows.plot.line()):
        assert isinstance(ax, Axes) and drawn(ax) == curves
    assert list(rows.plot().lines[1].get_ydata()) == list(rows.Infected)
    assert rows.plot.area().get_ylim()[1] < 1000
    assert drawn(rows.plot(y="Seed")) == drawn(rows[["Seed"]].plot()) == ["Seed"]
    assert drawn(rows.plot("Susceptible", "Infected")) == ["Infected"]
    assert len(rows.plot(subplots=True)) == len(rows.columns) == 6


def test_a_run_is_a_data_frame_in_every_way(tmp_path):
    rows = simulate(**SMALL, steps=9, rng=1)
    plain = run(SIRModel(**SMALL, rng=1), 9).rename_axis("Step")
    assert type(plain) is pd.DataFrame and isinstance(rows, pd.DataFrame)
    pd.testing.assert_frame_equal(plain, rows)
    pd.testing.assert_frame_equal(rows, plain)
    pd.testing.assert_frame_equal(pd.concat([plain, plain]), pd.concat([rows, plain]))
    pd.testing.assert_frame_equal(plain.groupby("Seed").mean(), rows.groupby("Seed").mean())
    assert rows.to_csv() == plain.to_csv()
    assert b"mesa_sir" not in (pickled := pickle.dumps(rows))
    assert pickle.loads(pickled).equals(rows) and pickle.loads(pickled).attrs == rows.attrs
    rows.to_parquet(tmp_path / "rows.parquet")
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "rows.parquet"), rows)
    assert repr(rows / 400) == repr(plain / 400)  # its summary would no longer be true


def test_a_caption_tells_results_apart():
    results = {f"C{c}": simulate(**SMALL, contacts=c, steps=2, rng=1) for c in (2, 3)}
    words = words_in(viz.plot_curves(results))
    assert words.endswith("seed=1 C2: contacts=2 C3: contacts=3")
    assert words.count("susceptible=380") == 1


def test_a_caption_leaves_room_for_a_legend_below():
    figure, ax = viz.new_figure()
    ax.set_xlabel("Step")
    legend_below(figure, ax.plot([0, 1], label="Infected"))
    caption(figure, {"contacts": "4"}, ["a note"])
    figure.savefig(io.BytesIO())
    legend, small_print = (each[0].get_window_extent() for each in (figure.legends, figure.texts))
    assert small_print.y1 <= legend.y0 < legend.y1 <= ax.get_tightbbox().y0


def test_a_comparison_model_plots_its_baseline():
    model = stepped(ComparisonModel(**SMALL, rng=1))
    dashed = [line for line in model.plot().axes[0].lines if line.get_linestyle() == "--"]
    assert list(dashed[1].get_ydata()) == list(simulate(**SMALL, method="ode", steps=4).Infected)


def test_a_sweeps_caption_leaves_out_its_axes():
    assert "contacts=" not in words_in(swept().plot().figure)


def test_showing_does_not_load_matplotlib():
    python(
        "-c",
        "import sys, mesa_sir as m\n"
        "for each in m.Epidemic(), m.Scenario(), m.simulate(method='ode'), m.ODEModel():\n"
        "    repr(each), each._repr_html_()\n"
        "assert 'matplotlib' not in sys.modules",
    )


@pytest.mark.slow
def test_jupyter_shows_each_figure_once():
    manager = pytest.importorskip("jupyter_client.manager")
    cells = {
        "import mesa_sir as m; runs = m.ensemble(method='ode')": 0,
        "runs.plot()": 1,
        "runs.plot();": 1,
        "figure = runs.plot()": 1,
        "for _ in range(2): runs.plot()": 2,
        "m.simulate(method='ode').plot()": 1,
        "m.simulate(method='ode').plot.area()": 1,
        "m.viz.plot_curves(runs)": 1,
        "import matplotlib.pyplot as plt; runs.plot(); plt.show()": 1,
        "runs.plot(ax=plt.gca());": 1,
        "runs": 0,
    }
    kernel, client = manager.start_new_kernel()
    shown = {}
    try:
        for cell in cells:
            outputs = []
            reply = client.execute_interactive(cell, output_hook=outputs.append, timeout=300)
            assert reply["content"]["status"] == "ok", reply["content"]
            shown[cell] = sum("image/png" in each["content"].get("data", ()) for each in outputs)
    finally:
        client.stop_channels()
        kernel.shutdown_kernel(now=True)
    assert shown == cells


@pytest.mark.parametrize(
    ("command", "name", "start"),
    [
        ("compare", "comparison.pdf", b"%PDF"),
        ("explain --no-remedies", "explanation.svg", b"<?xml"),
    ],
)
def test_the_commands_write_other_formats(command, name, start, tmp_path, capsys):
    line = [*command.split(), "--steps", "3", "--runs", "2", "--out", str(tmp_path)]
    assert main([*line, "--figure-format", "jpg"]) == 2
    assert "'jpg'" in capsys.readouterr().err and not any(tmp_path.iterdir())
    assert main([*line, "--figure-format", name[-3:].upper()]) == 0
    assert (tmp_path / name).read_bytes().startswith(start)
    assert not list(tmp_path.glob("*.png"))


@pytest.mark.parametrize("colour_by", [None, "susceptibility"])
def test_the_curves_grow_beside_a_movie(colour_by, tmp_path):
    viz.save_movie(SIRModel(**SMALL, rng=1), tmp_path / "a.gif", 0, colour_by=colour_by)
    models = [SIRModel(**SMALL, rng=1), ODEModel(**SMALL)]
    viz.save_movie(models, tmp_path / "b.gif", 4, colour_by=colour_by, curves=True)
    assert [model.steps for model in models] == [4, 4]
    reach = []
    with Image.open(tmp_path / "a.gif") as alone, Image.open(tmp_path / "b.gif") as movie:
        for frame in range(1, 5):
            movie.seek(frame)
            red, _, blue = np.asarray(movie.convert("RGB"), int)[:200, alone.width :].T
            reach.append(np.flatnonzero((blue - red > 80).any(axis=1)).max())  # the susceptibles
    assert np.diff(reach) == pytest.approx([np.diff(reach)[0]] * 3, abs=8)
    assert reach[1] - reach[0] > 80


def test_a_movie_of_ten_thousand_people_is_small_enough_to_send(tmp_path):
    viz.save_movie(SIRModel(rng=1), tmp_path / "a.mp4", 39, curves=True)
    seconds, buffered = 4, 1
    assert (tmp_path / "a.mp4").stat().st_size < 500_000 * (seconds + buffered)


def test_curves_alone_are_no_movie(tmp_path):
    with refused("well mixed"):
        viz.save_movie(ODEModel(), tmp_path / "a.gif", 2, curves=True)
    assert main(["run", "--movie-curves"]) == main(["compare", "--movie-curves"]) == 2
