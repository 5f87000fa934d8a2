"""Long tables, wide tables and line lists."""

from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_equal

from mesa_sir.io.cases import grids, read_cases
from mesa_sir.io.reading import Reading
from tests.support import refused

LONG = (
    "date,town,county,fips,cases | 2031-03-14,Ash,North,01001,1 | 2031-03-14,Elm,North,01003,10 | "
    "2031-03-14,Oak,South,02001,100 | 2031-03-15,Ash,North,01001,2 | "
    "2031-03-15,Elm,North,01003,20 | 2031-03-15,Oak,South,02001,200"
)
WIDE = (
    "Province,Country,Lat,Long,3/11/31,3/12/31,3/13/31 | ,Aland,1.5,2,1,2,4 | "
    "East,Bland,3,4,10,20,40 | West,Bland,5,6,100,200,400 | ,Bland,7,8,0,1,1"
)
LIST = "id,onset,age,sex | 1,2031-03-17,30,f | 2,2031-03-14,41,m | 3,,9,f | 4,2031-03-14,30,m"


@pytest.mark.parametrize(
    ("where", "counts"),
    [
        ({"town": "Elm"}, [10, 20]),
        ("Town = elm", [10, 20]),
        ({"fips": 1003}, [10, 20]),
        (["county=North", "town=Ash"], [1, 2]),
        (["town=Ash", "TOWN=Oak"], [101, 202]),
        ({"town": ["Ash", "Elm"]}, [11, 22]),
    ],
)
def test_where_chooses_rows(read, where, counts):
    cases = read(LONG, where=where)
    assert list(cases.counts) == counts
    assert any("added up" in note for note in cases.notes) == (counts[0] in (11, 101))


def test_where_names_a_misspelling_but_not_a_place_with_a_like_name(read):
    rows = [f"{day},{place},{day + 1}" for day in range(9) for place in ("Iceland", "Ireland")]
    text = "\n".join(["day,place,cases", *rows]).replace("4,Iceland", "4,Icelnad")
    [note] = [note for note in read(text, where="place=Iceland").notes if "misspelling" in note]
    assert "'Icelnad'" in note
    assert "Ireland" not in note
    mended = read(text, where=["place=Iceland", "place=Icelnad"])
    assert list(mended.counts) == list(range(1, 10))
    assert not any("misspelling" in note for note in mended.notes)


@pytest.mark.parametrize(
    ("reading", "words"),
    [
        ({}, ["--where county=North", "'North', 'South'", "'town'", "--add-up"]),
        ({"where": "county=North"}, ["--where town=Ash", "'Ash', 'Elm'"]),
        ({"where": ["county=North", "county=South"]}, ["--where town=Ash"]),
        ({"where": "town=Elmm"}, ["did you mean 'Elm'", "'Ash', 'Elm', 'Oak'"]),
        ({"where": ["county=South", "town=Ash"]}, ["other conditions", "'Oak'"]),
        ({"where": "city=Ash"}, ["--where", "'date', 'town', 'county', 'fips', 'cases'"]),
        ({"where": "Ash"}, ["state=Ohio"]),
        ({"where": {"town": []}}, ["no value"]),
    ],
)
def test_a_refusal_lists_the_choices(read, reading, words):
    with refused(*words):
        read(LONG, **reading)


def test_every_column_of_counts_is_listed(read):
    with refused("'a', 'b', 'c', 'd', 'e', 'f', 'g', 'h'", "--count-column"):
        read("day,a,b,c,d,e,f,g,h | 1,1,2,3,4,5,6,7,8 | 2,2,3,4,5,6,7,8,9")


def test_adding_up_leaves_out_the_total(read):
    table = "day,sex,n | 1,f,1 | 1,m,2 | 1,Total,3 | 2,f,4 | 2,m, | 2,Total,9 | 3,f,5"
    assert_equal(read(table, add_up=True).counts, [3, np.nan, 5])


def test_a_place_keeps_its_total_while_it_is_silent(read):
    table = "day,town,n | 1,Ash,5 | 2,Ash,6 | 2,Elm,10 | 3,Ash,8 | 4,Ash, | 4,Elm,15"
    assert list(read(table, "cumulative", add_up=True).counts) == [5, 16, 18, 23]


@pytest.mark.parametrize(
    ("reading", "counts"),
    [
        ({"where": "Country=Aland"}, [1, 2, 4]),
        ({"where": ["Country=Bland", "Province="]}, [0, 1, 1]),
        ({"where": "Country=Bland", "add_up": True}, [110, 221, 441]),
        ({"where": {"Province": ["East", "West"]}}, [110, 220, 440]),
    ],
)
def test_dates_as_columns(read, reading, counts):
    cases = read(WIDE, "cumulative", **reading)
    assert (list(cases.times), list(cases.counts)) == ([0, 1, 2], counts)
    assert cases.start == datetime(2031, 3, 11)


def test_a_remark_makes_no_new_place(read):
    table = "day,remark,town,n | 1,a,Ash,5 | 1,b,Elm,1 | 2,c,Ash,6 | 2,d,Elm,10"
    assert list(read(table, "cumulative", add_up=True).counts) == [6, 16]


def test_a_wide_table_asks_for_its_row(read):
    with refused("--where Country=Aland", "'Aland', 'Bland'"):
        read(WIDE)
    with refused("'Province'", "'', 'East', 'West'", "--add-up"):
        read(WIDE, where="Country=Bland")
    with refused("--count-column has no meaning"):
        read(WIDE, count_column="Lat")


@pytest.mark.parametrize(
    "header", ["day,4,5,7", "town,X3.12.31,X3.13.31,X3.15.31", ",2031-03-01,2031-03-02,2031-03-04"]
)
def test_a_single_row_of_counts(read, header):
    cases = read(f"{header} | cases,3,8,21")
    assert (list(cases.times), list(cases.counts)) == ([0, 1, 3], [3, 8, 21])


@pytest.mark.parametrize("kind", ["line-list", "incidence"])
def test_a_line_list_is_tallied(read, kind):
    cases = read(LIST, kind)
    assert (cases.kind, cases.start) == ("incidence", datetime(2031, 3, 13))
    assert_equal([cases.times, cases.counts], [[0, 1, 2, 3, 4], [np.nan, 2, 0, 0, 1]])
    assert any("1 with no 'onset'" in note for note in cases.notes)


@pytest.mark.parametrize(
    "table",
    [
        "onset | 14 Mar 2031 | 16 Mar 2031 | 14 Mar 2031",
        "name,onset | Ann,unknown | Bo,2031-03-14 09:00 | Cy,2031-03-14 23:00 | Di,2031-03-16",
        "Outbreak | sex;onset | f; | m;14.03.2031 | f;16.03.2031 | f;14.03.2031",
        "id,age,day | 1,40,7 | 2,41,5 | 3,8,5",
    ],
)
def test_line_lists_of_other_shapes(read, table):
    assert_equal(read(table, "line-list").counts, [np.nan, 2, 0, 1])


def test_a_line_list_by_weeks_with_weights_and_a_start(read):
    table = "week,n | 2031-W01,9 | 2031-W02,2 | 2031-W04,1 | 2031-W02,3"
    cases = read(table, "line-list", count_column="n", start="2031-W02")
    assert_equal([cases.times, cases.counts], [[0, 7, 14, 21], [np.nan, 5, 0, 1]])
    assert "--count-column" in read(table, "line-list").warnings[0]


def test_an_age_is_never_a_count(read):
    for kind in (None, "prevalence", "cumulative"):
        with refused("--counts line-list"):
            read(LIST, kind)
    with refused("--counts line-list"):
        read("onset,age | 2031-03-14,30 | 2031-03-15,41")
    with refused("ages"):
        read(LIST, count_column="age")


def test_a_table_by_age_is_no_line_list(read):
    table = "day,age,sick | 1,5,1 | 1,6,2 | 2,5,3 | 2,6,4"
    with refused("--where age=5"):
        read(table, "incidence")
    assert list(read(table, "incidence", where="age=6").counts) == [2, 4]


def test_a_line_list_asks_which_date(read):
    with refused("'onset', 'admitted', 'left'", "--time-column"):
        read("onset,admitted,left" + " | 2031-03-14,2031-03-15,2031-03-19" * 3, "line-list")


def test_a_slip_in_a_line_list_gets_a_warning(read):
    cases = read("onset | 2013-03-14 | 2031-03-14 | 2031-03-15 | 2031-03-16", "line-list")
    assert "between 2013-03-14 and 2031-03-14" in cases.warnings[0]


def test_a_long_file_and_its_frame_agree_with_pandas(tmp_path):
    days = [date(2031, 1, 1) + timedelta(n) for n in range(300)]
    frame = pd.MultiIndex.from_product([days, [f"town {n}" for n in range(400)]]).to_frame(False)
    frame = frame.set_axis(["date", "town"], axis=1)
    frame["cases"] = np.random.default_rng(1).poisson(50, len(frame))
    frame.to_csv(tmp_path / "long.csv", index=False)
    wanted = frame[frame.town.isin(["town 7", "town 399"])].groupby("date").cases.sum()
    for source in (frame, tmp_path / "long.csv"):
        cases = read_cases(source, None, None, Reading(where=["town=town 7", "town=town 399"]))
        assert list(cases.counts) == list(wanted)


def test_a_frame_whose_columns_have_no_names():
    cases = read_cases(pd.DataFrame([[3, 10], [4, 20], [6, 15]]), None, None, Reading())
    assert (list(cases.times), list(cases.counts), cases.origin) == ([0, 1, 3], [10, 20, 15], 3)


def test_too_many_cells_are_refused(read, monkeypatch):
    monkeypatch.setattr(grids, "MOST_CELLS", 20)
    with refused("limit of 20 cells"):
        read(LONG)
