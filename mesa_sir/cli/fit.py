"""mesa-sir fit"""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Group, Parameter

from mesa_sir.cli.flags import FigureFormat, Json, Seed, bundle, figure_name, flag, flags_of, given
from mesa_sir.cli.output import print_summary, remark, remark_on_files
from mesa_sir.epidemic.epidemic import SPATIAL_KEYWORDS, Epidemic
from mesa_sir.errors import InputError
from mesa_sir.io.reading import Reading

if TYPE_CHECKING:
    import pandas as pd

    from mesa_sir.inference.result import Fit

KNOWN = Group("What you know", sort_key=2)
OWN = Group("Your own disease", sort_key=3)
SURE = Group("How sure, and what comes next", sort_key=4)


def _several(text: str, group: Group, metavar: str) -> object:
    return flag(text, list[str], group=group, consume_multiple=True, metavar=metavar)


Counts = flag("prevalence, incidence, cumulative or line-list. [default: prevalence]")
Likelihood = flag(
    "least-squares, poisson or negative-binomial. The default is least-squares for the plain SIR "
    "fit, and negative-binomial otherwise."
)
Runs = flag("Runs in the lattice ensembles of the plain fit; 0 for none. [default: up to 100]")
Folder = flag("The folder for fit.csv, the figure and scenario.toml. [default: fit]", Path)
Infected = flag("The number infected at the first row. By default it is fitted.", group=KNOWN)
Latent = flag("The mean time from infection until somebody is infectious.", group=KNOWN)
Infectious = flag("The mean time for which somebody is infectious.", group=KNOWN)
Stages = flag("Exponential stages in each of those periods, from 1 to 10.", group=KNOWN)
Delay = _several(
    "The reporting delay: a mean, or a distribution, as gamma a=4 scale=2.",
    KNOWN,
    "TIME",
)
Immune = flag("The number who are immune at the first row. [default: 0]", group=KNOWN)
Reporting = flag("The share of the cases that is counted, or fit. [default: 1]", group=KNOWN)
Changes = _several("The dates or times at which transmission changes.", KNOWN, "TIME")
Weekdays = Annotated[
    bool | None,
    Parameter(
        help="Fit a factor for each day of the week. By default the counts decide.", group=KNOWN
    ),
]
ScenarioFile = flag("A scenario file whose epidemic is fitted in place of SIR.", Path, group=OWN)
Free = _several("The scenario's keywords or paths to fit. [default: r0 infected]", OWN, "KEY")
Observe = _several("The states that are counted. [default: the contagious states]", OWN, "STATE")
Methods = _several("Methods to sample a posterior for, as ode gillespie.", SURE, "METHOD")
Forecast = flag("How far to forecast: a time after the last row, or a date.", group=SURE)
Drift = flag("Fit transmission as a random walk, and report R over time.", bool, group=SURE)
Backtest = flag("Repeat the forecast from this many earlier dates, and score it.", group=SURE)
Simulations = flag("The most runs for a posterior. [default: 8,000 or more]", group=SURE)
Workers = flag("Processes on this machine. [default: one for each core]", group=SURE)
Scheduler = flag("The address of a Dask scheduler, to run on a cluster.", group=SURE)
FitFlags = bundle(
    "FitFlags",
    flags_of(Reading, Group("Reading the table", sort_key=5))
    + flags_of(Epidemic, Group("The lattice", sort_key=6), SPATIAL_KEYWORDS),
)


def fit(
    data: Annotated[
        str, Parameter(help="A text table or a workbook of times and counts, or boarding-school.")
    ],
    /,
    *,
    population: Annotated[str, Parameter(help="The total number of people.")],
    counts: Counts = None,
    likelihood: Likelihood = None,
    runs: Runs = None,
    seed: Seed = None,
    out: Folder = None,
    figure_format: FigureFormat = None,
    json: Json = False,
    infected: Infected = None,
    latent_time: Latent = None,
    infectious_time: Infectious = None,
    stages: Stages = None,
    immune: Immune = None,
    reporting: Reporting = None,
    delay: Delay = None,
    changes: Changes = None,
    weekdays: Weekdays = None,
    scenario: ScenarioFile = None,
    free: Free = None,
    observe: Observe = None,
    methods: Methods = None,
    drift: Drift = None,
    forecast: Forecast = None,
    backtest: Backtest = None,
    simulations: Simulations = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    flags: FitFlags = None,
) -> None:
    """Fit an epidemic to case counts, say how sure that is, and forecast."""
    from mesa_sir.io.text import claim_output
    from mesa_sir.io.toml import tidy
    from mesa_sir.support.atomic import all_or_nothing

    names = ["fit.csv", figure_name("fit", figure_format), "scenario.toml"]
    wanted = {
        "posterior.csv": methods or forecast or drift,
        "forecast.csv": forecast,
        "effective_r.csv": drift,
        "backtest.csv": backtest,
    }
    names += filter(wanted.get, wanted)
    folder = Path(out or "fit")
    table, figure, fitted, *more = (claim_output(folder / name) for name in names)
    numbers = given(
        flags,
        population=population,
        runs=runs,
        seed=seed,
        infected=infected,
        latent_time=latent_time,
        infectious_time=infectious_time,
        stages=stages,
        delay=delay and _delay(delay),
        immune=immune,
        backtest=backtest,
        reporting=reporting,
        simulations=simulations,
        workers=workers,
    )
    words = {name: numbers.pop(name) for name in Reading.model_fields if name in numbers}
    words |= given(
        None,
        counts=counts,
        likelihood=likelihood,
        changes=changes,
        drift=drift,
        weekdays=weekdays,
        scenario=scenario,
        free=free,
        observe=observe,
        methods=methods,
        forecast=forecast,
        scheduler=scheduler,
    )

    import mesa_sir
    from mesa_sir import viz
    from mesa_sir.io.results import to_json, write_table

    result = mesa_sir.fit(data, progress=True, **words, **tidy("", numbers))
    with all_or_nothing() as written:
        write_table(result.with_dates(result.curves), table)
        viz.save_figure(viz.plot_fit(result), figure)
        result.scenario.save(fitted)
        for path in more:
            write_table(_of_all_methods(result, Path(path).stem), path)
    if json:
        print(to_json(result.to_dict()))
    else:
        print_summary(result)
    if json or not _has_one_stream():
        for kind, texts in (("note", result.notes), ("warning", result.warnings)):
            for text in texts:
                remark(f"{kind}: {text}")
    remark_on_files(written)
    for name in wanted:
        if name not in names and (folder / name).exists():
            remark(f"warning: {folder / name} is left from an earlier fit, not from this one")


def _delay(words: list[str]) -> str | dict[str, str]:
    """A mean, or a distribution in the form that a scenario file uses."""
    first, *pairs = words
    if not pairs and not first.isalpha():
        return first
    if not pairs or not all("=" in pair for pair in pairs):
        raise InputError(
            f"--delay {' '.join(words)}: give a mean, as --delay 7, or a distribution of "
            "scipy.stats with its parameters, as --delay gamma a=4 scale=2"
        )
    return {"distribution": first, **dict(pair.split("=", 1) for pair in pairs)}


def _of_all_methods(result: "Fit", stem: str) -> "pd.DataFrame":
    """One of the tables of each method, one below another."""
    import pandas as pd

    name = "effective_reproduction_number" if stem == "effective_r" else stem
    fits = result.by_method.items()
    return pd.concat(getattr(each, name).assign(method=str(method)) for method, each in fits)


def _has_one_stream() -> bool:
    """Whether results and remarks go to the same place, such as a terminal."""
    try:
        return os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    except (OSError, ValueError):
        return False
