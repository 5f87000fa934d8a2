"""mesa-sir sweep"""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from mesa_sir.cli.flags import Method, ScenarioFlags, Seed, Steps, flag, scenario_of
from mesa_sir.cli.output import print_notes, print_table, remark
from mesa_sir.support.display import number_of

Runs = flag("Runs of each case. [default: 10]")
Against = flag("The baseline for the distance. [default: ode]")
Workers = flag("Processes on this machine. [default: one for each core]")
Scheduler = flag("The address of a Dask scheduler to run on.")
_MOST_CASES_SHOWN = 30
_MOST_RUNS_SHOWN = 100_000


def sweep(
    file: Annotated[Path, Parameter(help="A scenario file with a [sweep] table.")],
    /,
    *,
    out: Annotated[Path, Parameter(help="The folder for the results.")],
    method: Method = None,
    against: Against = None,
    steps: Steps = None,
    runs: Runs = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    curves: Annotated[bool, Parameter(help="Store every run's curves too.")] = True,
    flags: ScenarioFlags = None,
) -> int:
    """Run many cases. The same command resumes."""
    from mesa_sir.errors import InputError, printable

    scenario = scenario_of(
        file, flags, method=method, against=against, steps=steps, runs=runs, seed=seed
    )
    if not scenario.sweep:
        raise InputError(f"{file} has no [sweep] table, such as: contacts = [2, 3, 4]")

    from mesa_sir.sweeps.designs import design_of
    from mesa_sir.sweeps.execution import execute, make_plan, warn_of_fixed_r0
    from mesa_sir.sweeps.results import as_people
    from mesa_sir.sweeps.store import Store

    store = Store(out)
    axes = dict(scenario.sweep)
    paired = axes.pop("paired", None)
    keywords = {
        "method": scenario.method,
        "against": scenario.against or "ode",
        "steps": scenario.steps,
    }
    plan = make_plan(
        store,
        scenario.epidemic,
        design_of(axes),
        scenario.runs or 10,
        scenario.seed,
        keywords | scenario.options,
        outcomes=scenario.outcomes,
        paired=paired,
        curves=curves,
    )
    is_small = len(plan.jobs) <= _MOST_CASES_SHOWN and plan.runs <= _MOST_RUNS_SHOWN
    if not is_small:  # a small sweep's summary has this as a note
        warn_of_fixed_r0(plan)
    try:
        tally = execute(plan, store, workers, scheduler, progress=True)
    except OSError as error:
        raise OSError(f"{error}; what is finished is kept, and the same command resumes") from None
    if is_small:
        _print_summary(out)
    resumed = f", {tally.resumed:,} of them from before" if tally.resumed else ""
    size = f"{number_of(tally.runs, 'run')} of {number_of(len(plan.jobs), 'case')}"
    where = f"{'is' if tally.runs == 1 else 'are'} in {printable(str(out))}{resumed}"
    people = as_people([job.request.epidemic.population for job in plan.jobs])
    print(f"{size} {where}; seed {plan.seed}; {people}")
    if scenario.policies or scenario.uncertain:
        remark("note: [[policies]] and [uncertain] are left out; they are for mesa-sir policies")
    if tally.failed:
        remark(f"mesa-sir: {tally.failures}")
    return 1 if tally.failed else 0


def _print_summary(folder: Path) -> None:
    from mesa_sir.support.display import decimals_for, with_spread
    from mesa_sir.sweeps.results import (
        is_so_far,
        load_sweep,
        notes_on,
        own_outcomes_in,
        parameters_of,
        summarise,
    )

    table = load_sweep(folder)
    names = parameters_of(table)
    forms = {name: f",.{decimals_for(table[name])}f" for name in own_outcomes_in(table)}
    forms = (forms or {"peak": ",.0f", "final_size": ",.0f"}) | {"distance": ".3f"}
    cases = table.drop_duplicates("case")
    columns = [
        [f"{v:.5g}" if isinstance(v, float) else str(v)[:50] for v in cases[n]] for n in names
    ]
    for outcome, form in forms.items():
        rows = summarise(table, outcome).to_dict("records")
        cells = [with_spread(r["mean"], r["high"] - r["mean"], form) for r in rows]
        is_open = is_so_far(table, outcome).groupby(table.case, sort=False).any()
        marks = [" so far" if each else "" for each in is_open]
        columns.append([cell + mark for cell, mark in zip(cells, marks, strict=True)])
    print_table([*names, *forms], zip(*columns, strict=True))
    if any("±" in cell for column in columns for cell in column):
        print("± is the 95% confidence interval of the mean.")
    print_notes(notes_on(table, *forms))
