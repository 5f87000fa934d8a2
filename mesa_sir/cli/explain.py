"""mesa-sir explain"""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from mesa_sir.cli.flags import (
    EpidemicFlags,
    FigureFormat,
    File,
    Json,
    Seed,
    Steps,
    figure_name,
    flag,
    scenario_of,
)
from mesa_sir.cli.output import print_summary, remark_on_files
from mesa_sir.methods import METHODS

Runs = flag("How many runs each stochastic model makes. [default: 200]")
Folder = flag("The folder for explanation.csv and the figure. [default: explanation]", Path)


def explain(
    file: File = None,
    /,
    *,
    steps: Steps = None,
    runs: Runs = None,
    seed: Seed = None,
    out: Folder = None,
    figure_format: FigureFormat = None,
    remedies: Annotated[bool, Parameter(help="Try the changes that might close the gap.")] = True,
    json: Json = False,
    flags: EpidemicFlags = None,
) -> None:
    """Say why the lattice differs from the ODE, cause by cause."""
    from mesa_sir.io.text import claim_output
    from mesa_sir.support.atomic import all_or_nothing

    scenario = scenario_of(file, flags, steps=steps, runs=runs, seed=seed)
    names = "explanation.csv", figure_name("explanation", figure_format)
    table, figure = (claim_output(Path(out or "explanation", name)) for name in names)

    import mesa_sir
    from mesa_sir import viz
    from mesa_sir.io.results import to_json, write_table

    epidemic = scenario.epidemic
    result = mesa_sir.explain(
        METHODS[scenario.method].prepare(epidemic),
        scenario.steps,
        scenario.seed,
        runs=scenario.runs or 200,
        remedies=remedies,
        progress=True,
        behaviours=scenario.options.get("behaviours", ()),
    )
    with all_or_nothing() as written:
        write_table(result.table, table)
        viz.save_figure(viz.plot_explanation(result), figure)
    if json:
        print(to_json(result.to_dict()))
    else:
        print_summary(result)
    remark_on_files(written)
