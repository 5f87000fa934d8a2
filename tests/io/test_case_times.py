"""Weeks, months, dates that look like numbers, and a user's own times."""

from datetime import date, datetime, timedelta

import numpy as np
import pytest

from tests.support import refused

MONDAYS = [date(2020, 3, 2) + timedelta(7 * n) for n in range(12)]


def table(heading, times):
    times = times.split() if isinstance(times, str) else times
    return f"{heading};cases" + "".join(f" | {time};{n + 1}" for n, time in enumerate(times))


@pytest.mark.parametrize("heading", ["date", "when"])
@pytest.mark.parametrize(
    "written",
    [
        "{0:%d.%m}",
        "{0:%m.%d}",
        "{0.month}.{0:%d}",
        "{0.day}.{0.month}",
        "{0:%m%d}",
        "{0.month}{0:%d}",
        "{0:%d%m}",
        "{0:%d%m%y}",
        "{0.day}{0:%m%y}",
        "{0:%y%m%d}",
        "{0:%G%V}",
        "{0:%G.%V}",
        "{0:%G-%V}",
        "{0:%GW%V}",
        "KW {0:%V/%G}",
    ],
)
def test_dates_that_look_like_numbers(read, heading, written):
    content = table(heading, map(written.format, MONDAYS))
    stays_even = heading == "when" and written == "{0:%G.%V}"
    if stays_even:
        assert np.allclose(read(content).times, np.arange(12) / 100)
    else:
        cases = read(content)
        assert list(cases.times) == list(range(0, 84, 7))
        assert (cases.start.month, cases.start.day) == (3, 2)


def test_a_date_that_lost_its_last_zero(read):
    assert list(read(table("date", "3.28 3.29 3.3 3.31 4.01")).times) == [0, 1, 2, 3, 4]


@pytest.mark.parametrize(
    "times", ["2020.11 2020.12 2021.01 2021.02", "202011 202012 202101 202102", "2020-11 2020-12"]
)
@pytest.mark.parametrize("heading", ["month", "date"])
def test_months(read, heading, times):
    cases = read(table(heading, times))
    assert list(cases.times) == [0, 30, 61, 92][: len(times.split())]


@pytest.mark.parametrize(
    ("heading", "times"),
    [
        ("t", "1.1 2.1 3.1 4.1"),
        ("t", "1.2 2.5 3.1 4.7"),
        ("time", "1.01 1.02 1.03"),
        ("day", "101 102 103 104"),
        ("day", "105 112 119 126"),
        ("year", "2020.25 2020.5 2020.75"),
        ("date", "43895 43896 43899"),
        ("date", "1 2 3 5"),
    ],
)
def test_numbers_stay_numbers(read, heading, times):
    cases = read(table(heading, times))
    assert cases.start is None
    assert np.allclose(cases.times + cases.origin, list(map(float, times.split())))


def test_a_doubtful_form_is_asked_about(read):
    content = table("date", "03.01 03.02 03.03")
    with refused("--dates day-first", "--dates month-first", "--dates numbers"):
        read(content)
    assert list(read(content, dates="month-first").times) == [0, 1, 2]
    assert list(read(content, dates="day-first", year=2021).times) == [0, 31, 59]
    assert read(content, dates="numbers").origin == 3.01


def test_one_impossible_date_does_not_make_numbers_of_the_rest(read):
    with refused("row 4", "0332", "--dates numbers"):
        read(table("date", "0329 0330 0332 0401 0402 0403"))


def test_dates_without_a_year_cross_its_end(read):
    content = table("date", "30.12 31.12 01.01 02.01")
    with refused("--year"):
        read(content)
    cases = read(content, year=2030)
    assert (list(cases.times), cases.start) == ([0, 1, 2, 3], datetime(2030, 12, 30))


@pytest.mark.parametrize(
    ("heading", "times", "reading", "start"),
    [
        ("YEAR;WEEK", "2020;52 2020;53 2021;1", {"weeks": "cdc"}, (2020, 12, 20)),
        ("YEAR;WEEK", "2020;52 2020;53 2021;1", {}, (2020, 12, 21)),
        ("MMWR Year;MMWR Week", "2020;52 2020;53 2021;1", {}, (2020, 12, 20)),
        ("week", "201452 201453 201501", {}, (2014, 12, 21)),  # Only the CDC's 2014 has 53.
        ("week", "201552 201553 201601", {}, (2015, 12, 21)),
        ("week", "201551 201552 201601", {}, (2015, 12, 20)),
        ("week", "1751 1752 1801", {}, (2017, 12, 18)),
        ("year_week", "2018-01 2018-02 2018-03", {}, (2018, 1, 1)),
        ("week", "51 52 1", {"year": 2017}, (2017, 12, 18)),
        ("a;b", "2017;51 2017;52 2018;1", {"year_column": 1, "weeks": "iso"}, (2017, 12, 18)),
        ("year;month;day", "2031;2;22 2031;3;1 2031;3;8", {}, (2031, 2, 22)),
    ],
)
def test_weeks(read, heading, times, reading, start):
    cases = read(table(heading, times), **reading)
    assert (list(cases.times), cases.start) == ([0, 7, 14], datetime(*start))


def test_new_cases_of_a_week_or_month_are_dated_by_its_end(read):
    months = read(table("year;month", "2031;Jan 2031;Feb 2031;Mar"), "incidence")
    assert (list(months.times), months.start) == ([0, 28, 59], datetime(2031, 1, 31))
    weeks = read(table("week", "202012 202013 202014"), "incidence")
    assert weeks.start == datetime(2020, 3, 22)
    assert [weeks.time_of(t, "t") for t in ("2020-W13", 202013, "2020-03-23")] == [7, 7, 1]


@pytest.mark.parametrize(
    ("heading", "times", "reading", "words"),
    [
        ("week", "2014-W52 2014-W53", {"weeks": "iso"}, ["row 3", "ISO", "--weeks"]),
        ("year;week", "2017;51 2017;52 2017;1", {}, ["row 4", "own year"]),
        ("week", "1 2 3", {"weeks": "cdc"}, ["--year"]),
        ("date", "2031-03-14 2031-03-15", {"year": 2020}, ["year=2020"]),
        ("month", "2020-12 2020-13", {}, ["row 3", "--dates year-week"]),
        ("date", "2031-03-14 2031-03-15", {"start": "2032"}, ["2031-03-14 to 2031-03-15"]),
        ("day", "1 2 3", {"start": 3, "end": 2}, ["start is after the end"]),
        ("day", "1 2 3", {"end": "2031-03-14"}, ["end='2031-03-14'", "plain numbers"]),
    ],
)
def test_impossible_times(read, heading, times, reading, words):
    with refused(*words):
        read(table(heading, times), **reading)


DAYS = table("date", [f"{date(2031, 3, 25) + timedelta(n):%d/%m/%Y}" for n in range(21)])


@pytest.mark.parametrize(
    ("start", "end", "first", "last"),
    [
        ("2031-04-02", date(2031, 4, 5), 9, 12),
        ("02/04/2031", "5 April", 9, 12),
        (np.datetime64("2031-04-02"), datetime(2031, 4, 5), 9, 12),
        ("2031-W14", 203114, 7, 13),
        (None, "2031-03", 1, 7),
        ("2031", None, 1, 21),
    ],
)
def test_start_and_end_are_inclusive(read, start, end, first, last):
    cases = read(DAYS, start=start, end=end)
    assert list(cases.counts) == list(range(first, last + 1))
    assert cases.start == datetime(2031, 3, 24) + timedelta(first)


@pytest.mark.parametrize("kind", ["prevalence", "incidence"])
def test_a_date_chooses_the_week_that_it_lies_in(read, kind):
    content = table("week", "202010 202011 202012 202013")
    assert list(read(content, kind, start="2020-03-11", end="2020-03-16").counts) == [2, 3]


def test_a_users_time(read):
    days = read(DAYS, start="2031-04-01")
    assert [days.time_of(t, "t") for t in ("03/04/2031", "2031-03-30", "2031-W15")] == [2, -2, 6]
    with refused("changes='soon'", "2031-04-01"):
        days.time_of("soon", "changes")
    with refused("changes=", "day or the month"):
        read(table("date", MONDAYS)).time_of("03/04/2020", "changes")
    assert read(table("date", "3.28 3.29 3.30 3.31")).time_of("4.02", "t") == 5
    numbers = read(table("day", "10 11 12 13"), start="11")
    assert (numbers.origin, numbers.time_of("12.5", "t")) == (11, 1.5)


def test_a_total_or_a_slip_does_not_part_weeks_from_their_years(read):
    rows = "year;week;cases | 2019;50;1 | 2019;51;2 | 2019;52;3 | 2020;1;4 | 2020;2;5 | 2020;3;6"
    assert list(read(rows + " | Total;159;21").counts) == [1, 2, 3, 4, 5, 6]
    with refused("row 3"):
        read(rows.replace(";51;", ";61;"))


@pytest.mark.parametrize(
    "written",
    [
        "mercredi {} avril 2020",
        "mar. {} avr. 2020",
        "Mittwoch {}. April 2020",
        "miércoles {} de abril de 2020",
    ],
)
@pytest.mark.parametrize("header", ["", "date,cases | "])
def test_a_weekday_does_not_make_the_year_the_count(read, header, written):
    cases = read(header + " | ".join(f"{written.format(day)},{3 + day}" for day in (1, 2, 3)))
    assert (list(cases.counts), cases.start) == ([4, 5, 6], datetime(2020, 4, 1))


@pytest.mark.parametrize("header", ["", "date,cases | "])
def test_a_month_in_an_unknown_language_is_refused(read, header):
    with refused("'1 kwietnia 2020' is neither a date"):
        read(header + " | ".join(f"{day} kwietnia 2020,{3 + day}" for day in (1, 2, 3)))


@pytest.mark.parametrize(
    ("times", "days"),
    [("Nov-20 Dec-20 Jan-21 Feb-21", [0, 30, 61, 92]), ("Mar-20 Mar-21 Mar-22", [0, 1, 2])],
)
def test_a_month_with_two_digits_is_what_spaces_the_rows_evenly(read, times, days):
    assert list(read(table("date", times)).times) == days


def test_the_year_can_come_before_a_named_month(read):
    content = table("date", "20-Mar-01 20-Mar-02 20-Mar-04")
    cases = read(content, dates="year-first")
    assert (list(cases.times), cases.start) == ([0, 1, 3], datetime(2020, 3, 1))
    with refused("could have the year first"):
        read(content)


def test_a_count_after_a_space_is_no_year(read):
    assert list(read("Mar 11 523 | Mar 12 376 | Mar 13 572").counts) == [523, 376, 572]


def test_a_spreadsheets_serial_numbers_get_a_note(read):
    cases = read("date,cases | 45300,1 | 45301,4 | 45303,[c] | 45304,9")
    assert cases.times.tolist() == [0, 1, 3, 4]
    assert "format them as dates" in cases.notes[0]
    assert np.isnan(cases.counts[2])
