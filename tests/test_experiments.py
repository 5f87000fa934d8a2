import re

import numpy as np
import pandas as pd
import pytest

from experiments.study import Claim
from experiments.worked import lockdown, measles, vaccination
from tests.support import ROOT, python


def test_a_verdict_follows_from_its_checks():
    checks = [True, True], [True, False], [False, False]
    assert [Claim("", "", "", each).verdict for each in checks] == ["holds", "partly", "fails"]


def test_the_quick_run_writes_a_self_contained_report(tmp_path):
    python("-m", "experiments", "--quick", "--out", tmp_path, cwd=ROOT)
    claims, page = (
        pd.read_csv(tmp_path / "claims.csv"),
        (tmp_path / "report.html").read_text("utf-8"),
    )
    assert list(claims.columns[:4]) == ["paper", "claim", "measured", "verdict"]
    assert claims.paper.nunique() == 5
    assert page.count("Why they differ") == 3
    assert claims.notna().all().all()
    assert list(claims.verdict[claims.claim.str.contains(r"\(Fig. 4\)")]) == ["fails"]
    assert page.count("<section>") == page.count("data:image/png") == page.count("data:text/csv")
    assert not re.search(r'(src|href)="(?!data:|#)', page)


@pytest.mark.parametrize("module", [measles, vaccination, lockdown])
def test_a_worked_study_has_both_sides_and_an_explanation(module):
    answer = module.study(quick=True)
    assert list(answer.findings.columns) == ["Lattice", "ODE"]
    assert not answer.findings.stack().str.contains("nan").any()
    assert answer.findings.notna().all().all()
    assert all(ax.lines for ax in answer.figure.axes)
    assert answer.explanation.total["distance"] > 0


def test_the_strongest_period_is_that_of_a_known_cycle():
    years = np.arange(12 * 365) / 365
    curves = 5 + np.sin(2 * np.pi * years / np.array([[1], [3]]))
    assert list(measles.strongest_period(curves)) == [1, 3]
