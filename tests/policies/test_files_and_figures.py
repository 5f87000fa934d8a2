from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from scipy import stats

from mesa_sir import ReduceTransmission, Scenario, Vaccinate, compare_policies, viz
from mesa_sir.cli.main import main
from tests.support import SMALL, refused

FILE = """
susceptible = 380
infected = 20
runs = 5
steps = 25
seed = 3
parameters = { Cost = 2 }
maximise = "Spared"

[outcomes]
"Cases, all" = "Cost * final_size"
Spared = "final(Susceptible)"

[uncertain]
infection_probability = { distribution = "beta", a = 10, b = 90 }
interventions.Masks.factor = [0.2, 0.6]

[[policies]]
name = "=nothing"

[[policies]]
name = "Masks"
parameters.Cost = 3
[[policies.interventions]]
kind = "reduce-transmission"
name = "Masks"
factor = 0.5
"""


@pytest.fixture(autouse=True)
def file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("town.toml").write_text(FILE)


def in_python():
    masks = {"interventions": ReduceTransmission(0.5, name="Masks"), "parameters": {"Cost": 3}}
    return compare_policies(
        {"=nothing": [], "Masks": masks},
        outcomes={"Cases, all": "Cost * final_size", "Spared": "final(Susceptible)"},
        maximise="Spared",
        uncertain={
            "infection_probability": stats.beta(10, 90),
            "interventions.Masks.factor": (0.2, 0.6),
        },
        parameters={"Cost": 2},
        **SMALL | {"runs": 5, "steps": 25, "rng": 3},
    )


def test_a_file_gives_what_python_gives_also_once_it_is_saved_again():
    scenario = Scenario.load("town.toml")
    scenario.save("again.toml")
    assert Scenario.load("again.toml") == scenario and "=nothing" in str(scenario)
    assert compare_policies(scenario).table.equals(in_python().table)
    assert len(compare_policies(scenario, runs=2, methods="euler").runs) == 4


def test_the_command_writes_the_tables_and_resumes(capsys):
    assert main(["policies", "town.toml"]) == 0
    printed = capsys.readouterr().out
    assert in_python().sentence in printed and len(list(Path().iterdir())) == 1
    line = [
        "policies",
        "town.toml",
        "--out",
        "out",
        "--column",
        "Recovered",
        "--figure-format",
        "svg",
    ]
    assert main(line) == 0
    made = {path: path.stat().st_mtime_ns for path in Path("out/runs").iterdir()}
    assert main(line) == 0
    assert made == {path: path.stat().st_mtime_ns for path in Path("out/runs").iterdir()}
    assert capsys.readouterr().out == 2 * printed
    table, runs = pd.read_csv("out/table.csv"), pd.read_csv("out/runs.csv")
    np.testing.assert_allclose(table["mean"], in_python().table["mean"])
    assert set(table.policy) == set(runs.policy) == {"'=nothing", "Masks"}
    assert "Recovered" in Path("out/policies.svg").read_text()


@pytest.mark.parametrize(
    ("old", "new", "flags", "words"),
    [
        ('"=nothing"', '"masks"', [], "name of another"),
        ('name = "=nothing"', "", [], "has no name"),
        ("final(Susceptible)", "final(Dead)", [], "'Dead' is unknown"),
        ('"beta", a = 10, b = 90', '"norm", loc = 0.1', [], "impossible"),
        ("a = 10, b = 90", "mean = 1", [], "takes a, b"),
        ('"beta"', '"betta"', [], "'beta'"),
        ('[[policies]]\nname = "=nothing"', "", [], "two or more"),
        ('Spared = "final', 'maximise = ["a"]\nSpared = "final', [], "move the line"),
        ("", "", ["--column", "Dead"], "unknown column"),
        ("", "", ["--methods", "ode", "latice"], "'lattice'"),
    ],
)
def test_the_command_refuses_in_one_line(old, new, flags, words, capsys):
    Path("town.toml").write_text(FILE.replace(old, new))
    assert main(["policies", "town.toml", "--out", "out", *flags]) == 2
    said = capsys.readouterr().err
    assert words in said and said.count("\n") == 1 and not Path("out").exists()


def test_a_flag_fixes_what_the_file_leaves_uncertain():
    assert main(["policies", "town.toml", "--out", "out", "--r0", "0"]) == 0
    runs = pd.read_csv("out/runs.csv")
    assert "infection_probability" not in runs and set(runs.Spared) == {380}


def test_a_policy_has_one_colour_and_a_method_one_style():
    result = in_python()
    figure = result.plot(column="Recovered")
    fans, dots = (part.axes for part in figure.subfigs)
    assert [ax.get_title("left") for ax in fans] == ["=nothing", "Masks"]
    assert [ax.get_title("left") for ax in dots] == ["Cases, all", "Spared (more is better)"]
    colours = [{to_hex(line.get_color()) for line in ax.lines} for ax in fans]
    assert list(map(len, colours)) == [1, 1] and colours[0] != colours[1]
    for ax, outcome in zip(dots, result.outcomes, strict=True):
        rows = result.table.loc[outcome]
        np.testing.assert_allclose(
            [line.get_xdata() for line in ax.lines], rows[["low", "mean", "high"]]
        )
        assert [{to_hex(line.get_color())} for line in ax.lines[::2]] == colours
        assert [line.get_linestyle() for line in ax.lines] == ["-", "--"] * 2
    medians = result.curves("Recovered").loc["Masks"]["median"]
    for line, style, method in (
        (fans[1].lines[0], "-", "lattice"),
        (fans[1].lines[-1], "--", "ode"),
    ):
        assert line.get_linestyle() == style
        np.testing.assert_allclose(line.get_ydata(), medians[method])


def test_names_stay_text_in_html_figures_and_terminals():
    names = ["<script>x</script>", r"$\frac{$ and $", "a\x1b[2J\nb", "_hidden"]
    policies = {name: Vaccinate(place / 5) for place, name in enumerate(names)}
    result = compare_policies(policies, outcomes={"$<b>$": "peak"}, runs=2, steps=5, **SMALL)
    html = result._repr_html_()
    assert "<script>" not in html and "<b>" not in html and "&lt;script&gt;" in html
    assert "\x1b" not in str(result)
    viz.save_figure(result.plot(), "names.png")  # a formula would fail to draw
    assert list(result.table.index.unique("policy")) == names


def test_many_policies_fit_and_a_figure_needs_curves():
    policies = {f"{share}%": Vaccinate(share / 100) for share in range(0, 90, 10)}
    size = SMALL | {"methods": "euler", "steps": 5, "start_date": "2031-03-01"}
    fans = compare_policies(policies, **size).plot().subfigs[0].axes
    assert len({to_hex(ax.lines[0].get_color()) for ax in fans}) == len(fans) == 9
    assert [ax.get_xlabel() for ax in fans].count("Date") == 2
    with refused("curves=True"):
        compare_policies(policies, curves=False, **size).plot()


def test_the_printed_comparison_shows_the_population():
    policies = {"nothing": [], "masks": ReduceTransmission(0.5)}
    result = compare_policies(policies, infected=50, methods="ode", steps=2)
    assert str(result).splitlines()[0].endswith("9,550 people")
