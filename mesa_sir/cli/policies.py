"""mesa-sir policies"""

from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from mesa_sir.cli.flags import (
    FigureFormat,
    ScenarioFlags,
    Seed,
    Steps,
    figure_name,
    flag,
    given,
    scenario_of,
)
from mesa_sir.cli.output import remark, remark_on_files
from mesa_sir.cli.sweep import Scheduler, Workers
from mesa_sir.epidemic.epidemic import set_by

Folder = flag("The folder for table.csv, runs.csv and the figure. The same command resumes.", Path)
Methods = flag("The methods to compare. [default: lattice ode]", list[str], consume_multiple=True)
Runs = flag("Runs of each policy by each method. [default: 100]")
Column = flag("What the figure's fan charts show. [default: everyone contagious]")


def _not_fixed(uncertain: dict[str, Any], flags: dict[str, Any]) -> dict[str, Any]:
    """A flag overrides the file, also where the file gives a distribution."""
    from mesa_sir.sweeps.designs import dotted

    fixed = set_by(dotted(flags))
    return {axis: each for axis, each in dotted(uncertain).items() if axis not in fixed}


def policies(
    file: Annotated[Path, Parameter(help="A scenario file with two or more [[policies]].")],
    /,
    *,
    out: Folder = None,
    methods: Methods = None,
    steps: Steps = None,
    runs: Runs = None,
    seed: Seed = None,
    column: Column = None,
    figure_format: FigureFormat = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    flags: ScenarioFlags = None,
) -> None:
    """Find which policy is best, and whether the method changes the answer."""
    from mesa_sir.errors import InputError
    from mesa_sir.io.text import claim_output
    from mesa_sir.support.atomic import all_or_nothing

    scenario = scenario_of(file, flags, methods=methods, steps=steps, runs=runs, seed=seed)
    if len(scenario.policies) < 2:
        raise InputError(f'{file} needs two or more [[policies]], each with a name = "…"')
    if out is None and (column or figure_format):
        raise InputError("--column and --figure-format are for the figure; give --out as well")
    names = "table.csv", "runs.csv", figure_name("policies", figure_format)
    files = [claim_output(out / name) for name in names] if out else []

    from mesa_sir import viz
    from mesa_sir.io.results import write_table
    from mesa_sir.policies.comparing import compare_policies

    result = compare_policies(
        scenario,
        uncertain=_not_fixed(scenario.uncertain or {}, given(flags)),
        column=column,
        out=out,
        workers=workers,
        scheduler=scheduler,
        progress=True,
    )
    print(result)
    if scenario.sweep:
        remark("note: the file's [sweep] is left out; it is for mesa-sir sweep")
    if files:
        with all_or_nothing() as written:
            write_table(result.table, files[0])
            write_table(result.runs, files[1])
            viz.save_figure(viz.plot_policies(result), files[2])
        remark_on_files(written)
