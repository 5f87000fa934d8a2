import re
from datetime import datetime
from zipfile import ZipFile

import openpyxl
import pandas as pd
import pytest
import xlwt

from mesa_sir import Groups, Landscape
from mesa_sir.io.cases import read_cases
from mesa_sir.io.pairs import read_steps_and_values
from mesa_sir.io.reading import Reading
from tests.support import refused

DATA = [(datetime(1918, 9, 23), 4), (datetime(1918, 9, 24), 5), (datetime(1918, 9, 26), 70)]
ROWS = [["An outbreak"], [], ["Date", "Cases"], *DATA, [], ["Source: invented"]]


def read(path, **reading):
    cases = read_cases(path, None, "prevalence", Reading(**reading))
    return list(cases.times), list(cases.counts), cases.start


def book():
    made = openpyxl.Workbook()
    for row in ROWS:
        made.active.append(row)
    return made


def save_xls(path):
    made, style = xlwt.Workbook(), xlwt.easyxf(num_format_str="D-MMM")
    sheet = made.add_sheet("Sheet1")
    for y, row in enumerate(ROWS):
        for x, cell in enumerate(row):
            sheet.write(y, x, cell, *[style] * isinstance(cell, datetime))
    made.save(path)


@pytest.mark.parametrize(
    ("suffix", "save"),
    [
        ("xlsx", lambda path: book().save(path)),
        ("xls", save_xls),
        ("ods", lambda path: pd.DataFrame(DATA, columns=ROWS[2]).to_excel(path, startrow=2)),
    ],
)
def test_every_format(tmp_path, suffix, save):
    save(path := tmp_path / f"cases.{suffix}")
    assert read(path) == ([0, 1, 3], [4, 5, 70], DATA[0][0])
    path.write_bytes(path.read_bytes()[:600])
    with refused("damaged"):
        read(path)


def test_formatting_far_away_is_ignored(tmp_path):
    made = book()
    made.active["XFD1000000"].number_format = "0.00"
    made.save(path := tmp_path / "cases.xlsx")
    assert read(path)[1] == [4, 5, 70]


@pytest.mark.parametrize(
    ("place", "value", "words"),
    [
        ("XFD1000000", "stray", ["column XFD", "row 1000000"]),
        ("B5", "=B4+1", ["row 5", "formula"]),
        ("B5", "#DIV/0!", ["row 5", "#DIV/0!"]),
    ],
)
def test_cells_that_would_be_lost_or_fill_the_memory(tmp_path, place, value, words):
    made = book()
    made.active[place] = value
    made.save(path := tmp_path / "cases.xlsx")
    with refused(*words):
        read(path)


def test_several_sheets(tmp_path):
    made = book()
    made.create_sheet("Empty")
    made.copy_worksheet(made.active)["B4"] = 1
    made.save(path := tmp_path / "cases.xlsx")
    with refused("'Sheet', 'Sheet Copy'", "--sheet"):
        read(path)
    with refused("'Sheet', 'Empty', 'Sheet Copy'"):
        read(path, sheet="other")
    assert read(path, sheet="sheet copy")[1] == [1, 5, 70]


@pytest.mark.parametrize(("rows", "limit"), [(3_000_000, "10 MB"), (100_001, "100,000 rows")])
def test_tables_of_settings_stay_small(tmp_path, rows, limit):
    (path := tmp_path / "large.csv").write_bytes(b"1,2\n" * rows)
    with refused(limit):
        read_steps_and_values(path)


TOWNS = pd.DataFrame(
    [(day, town, 10 * n + i) for n, (day, _) in enumerate(DATA) for i, town in enumerate("AB", 1)],
    columns=["Date", "Town", "Cases"],
)


@pytest.mark.parametrize("suffix", ["xlsx", "ods"])
def test_a_merged_label_holds_for_all_its_rows(tmp_path, suffix):
    path = tmp_path / f"cases.{suffix}"
    TOWNS.set_index(["Town", "Date"]).sort_index().to_excel(path, merge_cells=True)
    assert read(path, where={"Town": "B"})[1] == [2, 12, 22]
    TOWNS.set_index(["Date", "Town"]).to_excel(path, merge_cells=True)
    assert read(path, add_up=True)[1] == [3, 23, 43]


def test_a_merged_number_is_refused_where_it_is_read(tmp_path):
    made = book()
    made.active.merge_cells("A1:B1")
    made.save(path := tmp_path / "cases.xlsx")
    assert read(path)[1] == [4, 5, 70]
    made.active.merge_cells("B4:B5")
    made.save(path)
    with refused("row 4", "spans merged cells"):
        read(path)


@pytest.mark.parametrize(
    "reader",
    [
        read_steps_and_values,
        lambda path: Landscape(file=path),
        lambda path: Groups(path),
        lambda path: Groups([0.5, 0.5], path),
    ],
)
@pytest.mark.parametrize("words", ["saved without its result", "spans merged cells"])
def test_no_reader_takes_a_formula_or_a_merged_cell_for_0(tmp_path, reader, words):
    made = openpyxl.Workbook()
    made.active.append([10, 2])
    made.active.append([20, "=B1*2"])
    if "merged" in words:
        made.active.merge_cells("B1:B2")
    made.save(path := tmp_path / "table.xlsx")
    with refused("table.xlsx", words):
        reader(path)


def test_the_zeros_that_xlsxwriter_stores_are_no_results(tmp_path):
    made = book()
    made.active["B5"] = "=B4+1"
    made.calculation.fullCalcOnLoad = True
    made.save(draft := tmp_path / "draft.xlsx")
    with ZipFile(draft) as old, ZipFile(path := tmp_path / "cases.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb"<v ?/>|<v></v>", b"<v>0</v>", old.read(name)))
    with refused("row 5", "saved without its result"):
        read(path)


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y"])
@pytest.mark.parametrize("is_swapped", [False, True])
def test_dates_that_a_spreadsheet_converted_only_up_to_the_12th(tmp_path, form, is_swapped):
    made = openpyxl.Workbook()
    made.active.append(["Date", "Cases"])
    for day in pd.date_range("2031-03-01", periods=20).to_pydatetime():
        converted = datetime(2031, day.day, 3) if is_swapped and day.day <= 12 else day
        made.active.append([converted if day.day <= 12 else day.strftime(form), 5])
    made.save(path := tmp_path / "cases.xlsx")
    if is_swapped:
        with refused("row 14", "swapped"):
            read(path)
    else:
        assert read_cases(path, None, "incidence", Reading()).times.tolist() == list(range(20))
