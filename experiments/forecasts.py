"""python -m experiments.forecasts FOLDER [--seed N]

How good are the three-week forecasts of `fit --drift` on published tables? docs/forecasts.md says
where the tables of the folder come from.

The series, their dates, the settings and the criterion were fixed before any forecast was made.
The bands should hold 85 to 98% of the counts, as a mean over the series. The score should be below
that of each baseline, as a geometric mean of the series' ratios.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from rich.console import Console
from rich.progress import track
from scipy import stats

from mesa_sir import fit

HORIZON = 21
DISEASES = {
    "COVID-19": {"latent_time": 3, "infectious_time": 5, "reporting": 0.1, "delay": 7},
    "Influenza-like illness": {"latent_time": 1.5, "infectious_time": 2.5, "reporting": 0.1},
    "Influenza admissions": {"latent_time": 1.5, "infectious_time": 2.5, "reporting": 0.005},
    "1918 influenza": {"latent_time": 1.5, "infectious_time": 2.5, "reporting": 0.1},
    "Ebola": {"latent_time": 5.3, "infectious_time": 5.6, "reporting": 0.4},
    "Zika": {"latent_time": 12, "infectious_time": 5, "reporting": 0.1},
}


class Series(NamedTuple):
    disease: str
    name: str
    file: str
    population: int
    dates: int
    """They are a week apart, and the last is three weeks before the end."""
    reading: dict[str, object]


def covid(country: str, population: int, start: str, dates: int) -> Series:
    reading = {"counts": "cumulative", "where": {"Country/Region": country}, "start": start}
    return Series("COVID-19", country, "jhu_wide.csv", population, dates, reading)


def french_winter(year: int) -> Series:
    reading = {"count_column": "inc", "start": f"{year}-W40", "end": f"{year + 1}-W12"}
    name = f"France, from {year}"
    return Series("Influenza-like illness", name, "sentinelles.csv", 65_000_000, 12, reading)


def american_winter(year: int) -> Series:
    reading = {"count_column": "value", "start": f"{year}-10-01", "end": f"{year + 1}-03-15"}
    reading["where"] = {"location": "US"}
    name = f"United States, from {year}"
    return Series("Influenza admissions", name, "flusight.csv", 335_000_000, 12, reading)


def ebola(country: str, population: int) -> Series:
    reading = {"counts": "cumulative", "start": "2014-06-01", "end": "2014-12-09"}
    reading |= {"time_column": "Date", "count_column": f"Cases_{country.replace(' ', '')}"}
    return Series("Ebola", country, "ebola_who.csv", population, 12, reading)


SERIES = [
    covid("Italy", 60_000_000, "2020-02-21", 3),
    covid("South Korea", 52_000_000, "2020-02-18", 3),
    covid("Iran", 84_000_000, "2020-02-19", 3),
    covid("Germany", 83_000_000, "2020-02-25", 2),
    Series("COVID-19", "Switzerland", "swiss.csv", 8_600_000, 6, {"count_column": "confirmed"}),
    *map(french_winter, (2016, 2017, 2018)),
    *map(american_winter, (2023, 2024, 2025)),
    Series(
        "1918 influenza",
        "San Francisco",
        "sf1918.xls",
        550_000,
        5,
        {"time_column": "Date", "count_column": "Cases"},
    ),
    ebola("Guinea", 11_000_000),
    ebola("Liberia", 4_400_000),
    ebola("Sierra Leone", 7_000_000),
    Series("Zika", "Girardot", "zika_girardot.csv", 102_000, 8, {"gaps": "zero"}),
]


def record_of(series: Series, folder: Path, seed: int) -> dict[str, object]:
    """The share that the bands held, and the score over that of each baseline."""
    keywords = {"counts": "incidence"} | series.reading | DISEASES[series.disease]
    keywords |= {"drift": True, "forecast": HORIZON, "backtest": series.dates, "rng": seed}
    rows = fit(folder / series.file, series.population, **keywords).backtest
    return {
        "disease": series.disease,
        "series": series.name,
        "dates": rows.Origin.nunique(),
        "held": rows.Held.mean(),
        "to last week": rows.Score.mean() / rows.LastWeekScore.mean(),
        "to log-linear": rows.Score.mean() / rows.LogLinearScore.mean(),
    }


def pooled(records: pd.DataFrame) -> pd.Series:
    ratios = records[["to last week", "to log-linear"]].apply(stats.gmean)
    return pd.Series({"dates": records.dates.sum(), "held": records.held.mean(), **ratios})


def main() -> None:
    parser = argparse.ArgumentParser("python -m experiments.forecasts", description=__doc__)
    parser.add_argument("folder", type=Path, help="the folder that holds the published tables")
    parser.add_argument("--seed", type=int, default=1, help="default: 1")
    args = parser.parse_args()
    if missing := sorted({each.file for each in SERIES if not (args.folder / each.file).exists()}):
        parser.error(f"{args.folder} lacks {', '.join(missing)}; see docs/forecasts.md")
    shown = track(SERIES, "Forecasting", console=Console(stderr=True), transient=True)
    records = pd.DataFrame(record_of(series, args.folder, args.seed) for series in shown)
    by_disease = {name: pooled(rows) for name, rows in records.groupby("disease", sort=False)}
    print(records.round(2).to_string(index=False), end="\n\n")
    print(pd.DataFrame(by_disease | {"All": pooled(records)}).T.round(2).to_string())


if __name__ == "__main__":
    main()
