import re

import numpy as np
import pandas as pd
import pytest

from experiments import remedies, report
from experiments.__main__ import main
from experiments.study import Claim, Hindsight, Section, repeated, run_seeds
from experiments.worked import lockdown, masks, measles, vaccination
from mesa_sir import ensemble, simulate
from mesa_sir.viz import new_figure
from tests.support import ROOT, python


def test_a_verdict_follows_from_its_checks():
    checks = [True, True], [True, False], [False, False]
    assert [Claim("", "", "", each).verdict for each in checks] == ["holds", "partly", "fails"]


def by_the_seed(quick, seed):
    """A section with one steady claim, and one that seed 4 alone fails."""
    claims = [
        Claim("steady", "always", f"value {seed}", [True, False], Hindsight("Chosen late.")),
        Claim("unsteady", "not 4", f"value {seed}", [seed != 4]),
    ]
    return Section("Title", "Choices.", new_figure()[0], pd.DataFrame({"x": [seed]}), claims)


@pytest.mark.parametrize(
    ("first", "last", "verdict"),
    [
        (1, 3, "holds"),
        (4, 4, "fails"),
        (2, 4, "undecided"),
        (3, 5, "undecided"),
        (4, 6, "undecided"),
    ],
)
def test_a_verdict_is_undecided_if_any_seed_differs(first, last, verdict):
    section = repeated(by_the_seed, False, range(first, last + 1))
    assert [claim.verdict for claim in section.claims] == ["partly", verdict]
    assert list(section.data.x) == [first]


def test_the_report_shows_each_seed_and_marks_hindsight_beside_the_verdict(tmp_path):
    seeds = range(3, 5)
    report.write({"Paper": [repeated(by_the_seed, False, seeds)]}, [], tmp_path, False, seeds)
    claims = pd.read_csv(tmp_path / "claims.csv")
    assert list(claims.by_seed) == ["3: partly; 4: partly", "3: holds; 4: fails"]
    assert list(claims.hindsight) == ["Chosen late.", "none"]
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "partly<small>with hindsight</small>" in page
    assert "undecided<small>" not in page
    assert "Chosen late." in page
    assert "Seed 4, <b>fails</b>: value 4" in page
    assert "One seed cannot" not in page


def test_a_report_of_one_seed_says_that_it_cannot_tell_what_is_undecided(tmp_path):
    report.write({"Paper": [by_the_seed(False, 1)]}, [], tmp_path, False, range(1, 2))
    assert "One seed cannot" in (tmp_path / "report.html").read_text("utf-8")


def test_two_seeds_share_no_run():
    assert set(run_seeds(1, 1000)).isdisjoint(run_seeds(2, 1000))


@pytest.mark.parametrize(
    "flags", ["--seed 0", "--seed 1.5", "--seeds 0", "--seeds many", "measles --seeds 2"]
)
def test_a_bad_seed_is_refused_in_one_line(flags, monkeypatch, capsys, tmp_path):
    monkeypatch.setattr("sys.argv", ["experiments", *flags.split(), "--out", str(tmp_path / "new")])
    with pytest.raises(SystemExit, match="2"):
        main()
    (line,) = capsys.readouterr().err.splitlines()
    assert flags.split()[-2] in line
    assert not (tmp_path / "new").exists()


@pytest.mark.statistical
def test_the_seed_reaches_the_runs(tmp_path):
    flags = "--quick", "--seed", "7", "--seeds", "2", "--out", tmp_path
    python("-m", "experiments", "hoetzendorfer", *flags, cwd=ROOT)
    page = (tmp_path / "report.html").read_text("utf-8")
    first, second = (re.search(rf"Seed {n}, <b>\w+</b>: (step [^<\n]*)", page)[1] for n in (7, 8))
    assert first != second


def test_a_gap_and_its_noise_are_shares_of_the_equations_peak():
    runs, ode = ensemble(steps=30, rng=1, runs=2), simulate(method="ode", steps=30)
    one, other = runs["Infected"].astype(float)
    top = ode.Infected.max()
    gap, noise = abs((one + other) / 2 - ode.Infected).max(), abs(one - other).max() / 2
    assert remedies.gap_with_noise(runs, ode) == f"{gap / top:.1%} ± {noise / top:.1%}"


@pytest.mark.statistical
def test_the_quick_run_writes_a_self_contained_report(tmp_path):
    python("-m", "experiments", "--quick", "--out", tmp_path, cwd=ROOT)
    claims, page = (
        pd.read_csv(tmp_path / "claims.csv"),
        (tmp_path / "report.html").read_text("utf-8"),
    )
    assert list(claims.columns[:4]) == ["paper", "claim", "measured", "verdict"]
    assert claims.paper.nunique() == 5
    assert page.count("Why they differ") == 4
    assert page.count("Lattice to kinetic") == 2
    marked = claims.paper[claims.hindsight != "none"]
    assert set(marked) == {"Miksch", "Reichl", "Schneckenreither"}
    assert claims.notna().all().all()
    assert list(claims.verdict[claims.claim.str.contains(r"\(Fig. 4\)")]) == ["fails"]
    assert page.count("<section>") == page.count("data:image/png") == page.count("data:text/csv")
    assert not re.search(r'(src|href)="(?!data:|#)', page)


@pytest.mark.statistical
@pytest.mark.parametrize("module", [measles, vaccination, lockdown, masks])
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
