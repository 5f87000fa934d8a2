"""Every kind of table under every title, note, padding and delimiter gives the same numbers."""

import csv
from itertools import product

import numpy as np
import pytest

from mesa_sir import Groups
from mesa_sir.io.blocks import read_densities_table, read_mask_table
from mesa_sir.io.cases import read_cases
from mesa_sir.io.pairs import read_names_and_shares, read_steps_and_values
from mesa_sir.io.reading import Reading

TITLES = [
    [],
    [["My table"]],
    [["Survey of 2019"], []],
    [["Exported", "2020-04-01"], []],
    [["Source:", "The office"], []],
]
NOTES = [[], [[], ["Source: the office"]], [["Note: 2 are late"]]]
DAYS = [f"2020-03-{day}" for day in range(14, 18)]
AGES = [0, 20, 65]
MIXING = [[8, 4.5, 1], [2, 7, 1.5], [1, 3, 2]]


def counts(path):
    return read_cases(path, None, "incidence", Reading()).counts


def tally(path):
    return read_cases(path, None, "line-list", Reading()).counts[1:]


def mixing(path):
    return Groups([0.3, 0.5, 0.2], path).mixing


def people(path):
    return [number for _, number in read_names_and_shares(path)]


def factors(path):
    return list(read_steps_and_values(path).items())


def densities(path):
    return read_densities_table(path)[0]


NAMED_ROWS = [[age, *row] for age, row in zip(AGES, MIXING, strict=True)]
PAIRS = [[AGES[i], AGES[j], MIXING[i][j]] for i, j in product(range(3), repeat=2)]
PATIENTS = [["none", "", "f"], *([f"p{i}", DAYS[i // 2], "m"] for i in range(7))]
TABLES = {
    "cases": (counts, [["date", "cases"], *zip(DAYS, [1, 4, 9, 2], strict=True)], [1, 4, 9, 2]),
    "line list": (tally, [["name", "date", "sex"], *PATIENTS], [2, 2, 2, 1]),
    "bare matrix": (mixing, MIXING, MIXING),
    "matrix with a header": (mixing, [AGES, *MIXING], MIXING),
    "matrix from pandas": (mixing, [["", *AGES], *NAMED_ROWS], MIXING),
    "matrix from R": (mixing, [AGES, *NAMED_ROWS], MIXING),
    "long matrix": (mixing, PAIRS, MIXING),
    "population": (people, [["age", 2020], [0, 700], [20, 1500], [65, 90]], [700, 1500, 90]),
    "factors": (factors, [[0, 1], [30, 0.4]], [[0, 1], [30, 0.4]]),
    "landscape": (densities, MIXING, MIXING),
    "mask": (read_mask_table, [[1, 0, 0], [1, 1, 0]], [[1, 0, 0], [1, 1, 0]]),
}


def save(path, rows, delimiter=",", width=0):
    with path.open("w", newline="") as file:
        padded = ([*row, *[""] * (width - len(row))] for row in rows)
        csv.writer(file, delimiter=delimiter).writerows(padded)
    return path


@pytest.mark.parametrize("kind", TABLES)
def test_the_layout_changes_no_number(tmp_path, kind):
    read, rows, meant = TABLES[kind]
    for title, note, delimiter, width in product(TITLES, NOTES, ",;\t", (0, 5)):
        path = save(tmp_path / "table.csv", [*title, *rows, *note], delimiter, width)
        assert np.array_equal(read(path), meant), path.read_text()


def test_a_line_list_with_headings_above_its_header(tmp_path):
    rows = [["Patient", "", "Details"], ["name", "began", "sex"], *PATIENTS]
    cases = read_cases(
        save(tmp_path / "list.csv", rows), None, "line-list", Reading(time_column="began")
    )
    assert cases.counts[1:].tolist() == [2, 2, 2, 1]
