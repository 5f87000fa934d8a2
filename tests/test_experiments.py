import re

import pandas as pd

from experiments.study import Claim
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
    assert claims.notna().all().all()
    assert list(claims.verdict[claims.claim.str.contains(r"\(Fig. 4\)")]) == ["fails"]
    assert page.count("<section>") == page.count("data:image/png") == page.count("data:text/csv")
    assert not re.search(r'(src|href)="(?!data:|#)', page)
