"""mesa-sir explain"""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from mesa_sir.cli.flags import EpidemicFlags, File, Json, Seed, Steps, flag, scenario_of
from mesa_sir.cli.output import print_notes, print_table, remark_on_files

Runs = flag("Runs on each random rung. [default: 200]")
Folder = flag("The folder for explanation.csv and explanation.png. [default: explanation]", Path)


def explain(
    file: File = None,
    /,
    *,
    steps: Steps = None,
    runs: Runs = None,
    seed: Seed = None,
    out: Folder = None,
    remedies: Annotated[bool, Parameter(help="Try the changes that might close the gap.")] = True,
    json: Json = False,
    flags: EpidemicFlags = None,
) -> None:
    """Say why the lattice differs from the ODE, cause by cause."""
    from mesa_sir.atomic import all_or_nothing
    from mesa_sir.readers.ledger import claim_output

    scenario = scenario_of(file, flags, steps=steps, runs=runs, seed=seed)
    table, figure = (
        claim_output(Path(out or "explanation", f"explanation.{end}")) for end in ("csv", "png")
    )

    import mesa_sir
    from mesa_sir import viz
    from mesa_sir.files.results import to_json, write_table

    epidemic = scenario.epidemic
    result = mesa_sir.explain(
        epidemic.as_automaton() if scenario.method == "stochastic-ca" else epidemic,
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
        header, *rows = result.as_text()
        print_table(header, rows)
        print(result.sentence)
        print(f"± is the Monte Carlo error of {result.runs} runs, seed {result.seed}.")
        if result.advice:
            header, *rows = result.remedies_as_text()
            print_table(header, rows)
            print(result.advice)
        print_notes(result.notes)
    remark_on_files(written)
