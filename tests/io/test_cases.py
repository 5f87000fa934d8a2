from datetime import datetime, timedelta

import numpy as np
import pytest

from mesa_sir.io.cases import read_cases
from mesa_sir.io.reading import Reading
from tests.support import refused

DAYS, COUNTS = [0, 1, 3, 8, 9, 14], [3, 80, 1260, 12_250, 999, 40]
DATES = [datetime(2020, 3, 25) + timedelta(day) for day in DAYS]


def text(date="%Y-%m-%d", number="{}".format, between=",", header=("date", "cases"), end="\n"):
    rows = [
        header,
        *((day.strftime(date), number(n)) for day, n in zip(DATES, COUNTS, strict=True)),
    ]
    return "".join(between.join(row) + end for row in rows if row)


def read(tmp_path, content, kind="prevalence", **reading):
    (path := tmp_path / "cases.csv").write_bytes(
        content.encode() if isinstance(content, str) else content
    )
    return read_cases(path, 20_000, kind, Reading(**reading))


SPELLINGS = {
    "clean": text(),
    "byte-order mark": text().encode("utf-8-sig"),
    "UTF-16": text(between="\t", end="\r\n").encode("utf-16"),
    "UTF-16 without a mark": text().encode("utf-16-be"),
    "Windows code page": text(header=("Datum", "Fälle")).encode("cp1252"),
    "old Mac line ends": text(end="\r"),
    "semicolons, decimal commas": text(between=";", number="{},0".format),
    "thousands, commas": text(number='"{:,}"'.format),
    "thousands, points": text(between=";", number=lambda n: f"{n:,}".replace(",", ".")),
    "thousands, spaces": text(number=lambda n: f"{n:,}".replace(",", "\u202f")),
    "case and spaces": text(header=(" DATE", "Cases "), between=" , "),
    "empty rows": text(end="\n\n,\n"),
    "a title": "Influenza, spring 2020\n\n" + text(),
    "no header": text(header=()),
    "numbered rows": "#," + text().replace("\n2", "\n,2"),
    "from column B": ("\n" + text() + "Total,14632").replace("\n", "\n,"),
    "a total": text() + "Total,14632\n",
    "a legend": text() + "\nKey\nX,not reported\n1,provisional\nSource,Ministry,2020\n",
    "a footnote": text(number="{}*".format) + "\n1,provisional\n",
    "a period above": "From,2020-03-25,2020-04-08\n" + text(),
    "a comment": '# @source="x", @period=[202013,202015]\n' + text(),
    "newest first": "date,cases\n" + "".join(text(header=()).splitlines(True)[::-1]),
    **{
        form: text(form, between=";")
        for form in (
            "%d/%m/%Y",
            "%m/%d/%y",
            "%d.%m.%Y",
            "%d %b %Y",
            "%B %d, %Y",
            "%Y%m%d",
            "%d%m%y",
            "%y%m%d",
            "%m%d%Y",
            "%a %d/%m/%Y",
        )
    },
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_gives_the_same_table(tmp_path, name):
    cases = read(tmp_path, SPELLINGS[name])
    assert (list(cases.times), list(cases.counts), cases.start) == (DAYS, COUNTS, DATES[0])


def test_an_empty_cell_is_missing(tmp_path):
    counts = read(tmp_path, "day;n\n0;1\n0,5;\n1;NA\n2,5;0\n").counts
    assert np.array_equal(counts, [1, np.nan, np.nan, 0], equal_nan=True)


@pytest.mark.parametrize(
    ("content", "flag", "answer", "times", "counts"),
    [
        (
            "date,n\n03/04/2020,1\n04/04/2020,2\n",
            "--dates",
            {"dates": "month-first"},
            [0, 31],
            [1, 2],
        ),
        (
            "day,ill,dead\n0,5,1\n1,7,2\n",
            "--count-column",
            {"count_column": "Dead"},
            [0, 1],
            [1, 2],
        ),
    ],
)
def test_an_ambiguity_names_the_flag_that_settles_it(
    tmp_path, content, flag, answer, times, counts
):
    with refused(flag):
        read(tmp_path, content)
    cases = read(tmp_path, content, **answer)
    assert (list(cases.times), list(cases.counts)) == (times, counts)


@pytest.mark.parametrize(
    ("line", "kind", "cause"),
    [
        ("2,-4", "prevalence", "negative"),
        ("2,20001", "prevalence", "above the population"),
        ("1,9", "prevalence", "same time"),
        ("2,many", "prevalence", "many"),
        (",9", "prevalence", "no time"),
        ("2,1,234", "prevalence", "quotes"),
    ],
)
def test_an_error_names_its_row(tmp_path, line, kind, cause):
    with refused("row 4", cause):
        read(tmp_path, f"day,n\n0,5\n1,7\n{line}\n3,9\n", kind)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: b"", "no row"),
        (lambda: b"PK\x03\x04broken", "damaged"),
        (lambda: bytes(range(256)), "not a text file"),
    ],
)
def test_unusable_files(tmp_path, make, cause):
    with refused(cause):
        read(tmp_path, make())


@pytest.mark.parametrize("times", ["Day 1,Day 2,Day 4", "30/01,31/01,02/02", "30.01.,31.01.,2.2."])
def test_times_as_people_label_them(tmp_path, times):
    rows = zip(times.split(","), (5, 9, 7), strict=True)
    cases = read(tmp_path, "when,n\n" + "".join(f"{time},{n}\n" for time, n in rows))
    assert (list(cases.times), list(cases.counts)) == ([0, 1, 3], [5, 9, 7])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("week,n 51,3 52,8 1,20 2,9", ["row 4", "52 to 1"]),
        ("week,n 2,9 1,20 52,8 51,3", ["row 4", "1 to 52", "--year"]),
        ("ill,elapsed 3,0 20,1 9,2", ["--time-column"]),
        ("date,new,total early,3,3 later,8,11", ["--count-column"]),
        ("date,n 20-03-13,3 20-03-14,8", ["--dates year-first"]),
        ("date,week_total,deaths 2020-03-13,3,0 2020-03-20,8,1", ["--count-column"]),
    ],
)
def test_what_would_be_misread_is_refused(tmp_path, content, words):
    with refused(*words):
        read(tmp_path, content.replace(" ", "\n"))


def test_dates_with_the_year_first(tmp_path):
    assert list(read(tmp_path, "20-03-30,3\n20-04-01,8", dates="year-first").times) == [0, 2]
