import json
import math
from pathlib import Path

import pytest

from mesa_sir import Disease, Epidemic, Half, Scenario, Vaccinate
from mesa_sir.cli.main import main
from mesa_sir.run import spread_by
from tests.gallery import HOSPITAL, SIX_STATES
from tests.support import python


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def described(capsys):
    def describe(*arguments):
        assert main(["describe", *arguments]) == 0
        printed = capsys.readouterr().out
        return json.loads(printed) if "--json" in arguments else " ".join(printed.split())

    return describe


def test_plain_sir_has_the_textbook_numbers(described):
    facts = described("--json", "--r0", "2.5")
    assert facts["infection_probability"] == pytest.approx(2.5 * 0.1 / 4)
    assert facts["spread"]["ode"] == pytest.approx(
        {"reproduction_number": 2.5, "doubling_time": math.log(2) / 0.15, "herd_immunity": 0.6}
    )
    assert facts["start"] == {"Susceptible": 9500, "Infected": 500, "Recovered": 0}
    assert facts["lattice"]["slots"] == 46 * 46 * 6


@pytest.mark.parametrize("method", ["lattice", "stochastic-ca"])
def test_the_lattice_has_the_r0_that_its_runs_report(described, method):
    epidemic = Epidemic(disease=HOSPITAL, substeps=3, identification="log")
    Scenario(epidemic, method).save("case.toml")
    facts, spread = described("case.toml", "--json"), spread_by(epidemic, method)
    assert facts["spread"]["lattice"]["reproduction_number"] == spread.reproduction_number
    assert facts["spread"]["lattice"]["doubling_time"] == spread.doubling_time
    assert Disease.parse(facts["disease"]) == HOSPITAL


def test_it_tells_the_whole_scenario(described):
    vaccine = Vaccinate(0.3, at_step=5, region=Half("left"))
    Scenario(Epidemic(disease=SIX_STATES, interventions=[vaccine])).save("case.toml")
    flags = "--infection-probability 0.12 --initial Exposed=20 --behaviours caution"
    text = described("case.toml", *flags.split())
    for words in (
        "and by Asymptomatic, weight 0.5",
        "10,020 people Susceptible 9,500 Infected 500 Exposed 20",
        "dDead/dt = 0.003 × Infected",
        "R0 2.494",
        "46 × 46 cells",
        repr(vaccine),
        "Note: the ODE leaves out the behaviours and the regional intervention vaccinate.",
    ):
        assert words in text


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--contacts 10", "a hex cell holds only 5 others"),
        ("--contacts 0", "would need an infinite lattice"),
        ("--r0 0.5", "Doubling time no growth no growth Herd immunity none needed"),
        ("--recovery-probability 0", "R0 infinite"),
    ],
)
def test_extremes_are_described(described, flags, words):
    assert words in described(*flags.split())
    assert "ode" in described(*flags.split(), "--json")["spread"]


def test_it_draws_the_diagram(described):
    described("--disease", "seird", "--plot", "flow.pdf")
    assert Path("flow.pdf").read_bytes().startswith(b"%PDF")


def test_a_wrong_file_type_gets_one_line_and_nothing_else(capsys):
    assert main(["describe", "--plot", "flow.doc"]) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert "flow.doc" in err


def test_it_loads_neither_mesa_nor_matplotlib():
    code = """
import sys
from mesa_sir.cli.main import main
assert main(["describe"]) == 0
assert not {"mesa", "numba", "matplotlib"} & set(sys.modules)
"""
    assert "Herd immunity" in python("-c", code).stdout
