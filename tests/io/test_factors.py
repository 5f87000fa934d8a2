import numpy as np
import pandas as pd
import pytest

from mesa_sir.io.pairs import read_steps_and_values
from tests.support import python, refused

MEANT = [(30, 0.4), (90, 1.125)]


def read(tmp_path, source):
    if isinstance(source, str):
        (tmp_path / "factors.csv").write_text(source, "utf-8")
        source = tmp_path / "factors.csv"
    return read_steps_and_values(source)


@pytest.mark.parametrize(
    "source",
    [
        {90: 1.125, "30": 0.4},
        MEANT,
        np.array(MEANT),
        pd.Series(dict(MEANT)),
        pd.DataFrame(MEANT),
        pd.DataFrame({"factor": [0.4, 1.125], "step": [30, 90]}),
        pd.DataFrame(MEANT, columns=["step", "factor"]).to_csv(),
        "90,1.125\n30,0.4",
        "Table 1\n\nstep;factor\n30;0,4\n90;1,125\nSource: a guess",
        "Day 30\t40%\nDay 90\t112.5%",
    ],
)
def test_every_form_gives_the_same_factors(tmp_path, source):
    factors = read(tmp_path, source)
    assert list(factors.items()) == MEANT
    assert {type(step) for step in factors} == {int}


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ({}, ["no steps"]),
        ([0.4, 0.8], ["0.4", "pair"]),
        ({-1: 0.4}, ["-1", "whole"]),
        ({1.5: 0.4}, ["1.5", "whole"]),
        ({30: 0.4, "30": 0.5}, ["30", "twice"]),
        ({30: -0.4}, ["-0.4", "negative"]),
        ({30: np.inf}, ["inf", "finite"]),
        ({30: True}, ["True"]),
        ("step,factor\n30,O.4\n90,1", ["factors.csv", "row 2", "O.4"]),
        ("step,factor\n30,\n90,1", ["row 2", "missing"]),
        ("step,factor\n30,0.4\n90,", ["row 3", "missing"]),
        ("step,factor\n30,0,4\n90,0,8", ["3 cells"]),
        ("30,0,4\n90,0,8", ["row 1", "3 cells"]),
        ("30;0,4\n1.000;0,8", ["1.000", "thousands"]),
    ],
)
def test_mistakes(tmp_path, source, words):
    with refused(*words):
        read(tmp_path, source)


def test_the_readers_load_neither_pandas_nor_calamine():
    code = "import sys, mesa_sir.io.tables, mesa_sir.io.matrices; print(*sys.modules)"
    assert {"pandas", "python_calamine"}.isdisjoint(python("-c", code).stdout.split())
