"""Corrections, gaps, zeros and the kind of count."""

import pytest
from numpy import nan
from numpy.testing import assert_equal

from tests.support import refused


def table(counts, name="n"):
    return f"day,{name}" + "".join(f" | {day},{n}" for day, n in enumerate(counts.split()))


@pytest.mark.parametrize(
    ("kind", "given", "counts", "word"),
    [
        ("cumulative", "5 30 32 29 40", [5, 29, 29, 29, 40], "lowered"),
        ("cumulative", "50 300 31 320 400", [50, 300, nan, 320, 400], "missing"),
        ("cumulative", "0 50 0 0 70", [0, 50, nan, nan, 70], "--zeros real"),
        ("incidence", "5 25 2 -3 11", [5, 24, 0, 0, 11], "3 were taken off"),
        ("incidence", "5 X - <5 11", [5, nan, nan, nan, 11], "--gaps zero"),
    ],
)
def test_flaws_are_mended_with_a_note(read, kind, given, counts, word):
    cases = read(table(given), kind)
    assert_equal(cases.counts, counts)
    assert word in " ".join(cases.notes)
    assert not cases.warnings


def test_large_corrections_get_a_warning_or_a_refusal(read):
    assert "large correction" in read(table("5 10 900 30 40"), "cumulative").warnings[0]
    assert "empty those cells" in read(table("50 90 -99 40"), "incidence").warnings[0]
    with refused("row 7", "--counts prevalence", "--start"):
        read(table("5 50 90 80 70 20 3"), "cumulative")


def test_a_later_wave_of_totals_starts_afresh(read):
    content = table("0 900 1000 NA 1004 1030 1100")
    cases = read(content, "cumulative", population=500, start=3)
    assert (list(cases.counts), cases.origin, cases.carried) == ([4, 30, 100], 4, True)
    assert "1000 reached by 2" in cases.notes[0]
    assert not read(content, "cumulative", start=1).carried
    with refused("row 3", "--population"):
        read(content, "cumulative", population=500)


def test_omitted_days(read):
    content = "date,n | 2031-03-14,1 | 2031-03-17,2 | 2031-03-18,- | 2031-03-19,4"
    assert "--gaps zero" in read(content, "incidence").warnings[0]
    expected = {
        "merged": [1, 2, nan, 4],
        "zero": [1, 0, 0, 2, 0, 4],
        "missing": [1, nan, nan, 2, nan, 4],
    }
    for gaps, counts in expected.items():
        cases = read(content, "incidence", gaps=gaps)
        assert_equal(cases.counts, counts)
        assert (cases.times[-1], cases.warnings) == (5, ())


def test_omitted_months(read):
    cases = read("month,n | 2031-01,1 | 2031-02,2 | 2031-04,4", "incidence", gaps="zero")
    assert (list(cases.times), list(cases.counts)) == ([0, 28, 59, 89], [1, 2, 0, 4])


def test_a_week_in_which_nobody_reported(read):
    content = "week,ill,doctors,visits | 203120,160,9,700 | 203121,0,0,0 | 203122,140,8,650"
    assert_equal(read(content, "incidence", count_column="ill").counts, [160, nan, 140])
    assert read(content, "incidence", count_column="ill", zeros="real").counts[1] == 0


def test_other_zeros_stay_until_the_user_says(read):
    content = table("40 50 0 110 60")
    cases = read(content, "incidence")
    assert cases.counts[2] == 0
    assert "--zeros missing" in cases.warnings[0]
    assert_equal(read(content, "incidence", zeros="missing").counts, [40, 50, nan, 110, 60])
    assert list(read(content, "incidence", zeros="merged").times) == [0, 1, 3, 4]
    assert not read(table("1 3 0 2 1"), "incidence").warnings


@pytest.mark.parametrize(
    ("name", "counts", "warning"),
    [
        ("in_bed", "3 8 21 9 2", None),
        ("new_cases", "3 8 21 9 2", "--counts incidence"),
        ("newCasesByDate", "3 8 21 9 2", "--counts incidence"),
        ("total", "3 11 32 84 83 90 91", "--counts cumulative"),
        ("% ill", "3 8 21 9 2", "rate"),
    ],
)
def test_an_assumed_kind_is_said(read, name, counts, warning):
    cases = read(table(counts, name), None)
    assert cases.kind == "prevalence"
    assert "--counts" in cases.notes[-1]
    assert [warning in text for text in cases.warnings] == ([True] if warning else [])
    assert not read(table(counts, name), "prevalence").notes


def test_new_cases_may_add_up_to_the_population_and_no_further(read):
    content = table("30 40 30 1")
    assert read(content, "incidence", population=101).counts.sum() == 101
    assert read(content, "prevalence", population=100).counts.sum() == 101
    with refused("row 5", "pass the population of 100"):
        read(content, "incidence", population=100)
