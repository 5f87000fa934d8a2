"""mesa-sir fit"""

from pathlib import Path
from typing import Annotated, Any

from cyclopts import Group, Parameter

from mesa_sir.cli.flags import Json, Seed, bundle, flag, flags_of, given
from mesa_sir.cli.output import print_table, remark, remark_on_files
from mesa_sir.epidemic.epidemic import SPATIAL_KEYWORDS, Epidemic
from mesa_sir.files.reading import Reading

Counts = flag("prevalence, incidence or cumulative. [default: prevalence]")
Likelihood = flag("least-squares, poisson or negative-binomial. [default: least-squares]")
Infected = flag("The number infected at the first row. By default it is fitted.")
Runs = flag("Runs in each lattice ensemble; 0 leaves the lattice out. [default: up to 100]")
Folder = flag("The folder for fit.csv, fit.png and scenario.toml. [default: fit]", Path)
FitFlags = bundle(
    "FitFlags",
    flags_of(Reading, Group("An ambiguous table", sort_key=2))
    + flags_of(Epidemic, Group("The lattice", sort_key=3), SPATIAL_KEYWORDS),
)


def fit(
    data: Annotated[
        str, Parameter(help="A CSV, TSV or Excel file of times and counts, or boarding-school.")
    ],
    /,
    *,
    population: Annotated[str, Parameter(help="How many people there are in all.")],
    counts: Counts = None,
    likelihood: Likelihood = None,
    infected: Infected = None,
    runs: Runs = None,
    seed: Seed = None,
    out: Folder = None,
    json: Json = False,
    flags: FitFlags = None,
) -> None:
    """Fit the ODE and the lattice to case counts."""
    from mesa_sir.atomic import all_or_nothing
    from mesa_sir.files.toml import tidy
    from mesa_sir.readers.ledger import claim_output

    table, figure, scenario = (
        claim_output(Path(out or "fit", name)) for name in ("fit.csv", "fit.png", "scenario.toml")
    )
    typed = given(
        flags, counts=counts, likelihood=likelihood, infected=infected, runs=runs, seed=seed
    )
    names = {name: typed.pop(name) for name in Reading.model_fields if name in typed}

    import mesa_sir
    from mesa_sir import viz
    from mesa_sir.files.results import to_json, write_table

    result = mesa_sir.fit(
        data, progress=True, **names, **tidy("", typed | {"population": population})
    )
    with all_or_nothing() as written:
        write_table(result.curves, table)
        viz.save_figure(viz.plot_fit(result), figure)
        result.scenario.save(scenario)
    if json:
        print(to_json(result.to_dict()))
    else:
        _print(result)
    for kind, texts in (("note", result.notes), ("warning", result.warnings)):
        for text in texts:
            remark(f"{kind}: {text}")
    remark_on_files(written)


def _print(result: Any) -> None:
    unit = result.time_unit
    names = f"Transmission rate per {unit}", f"Recovery rate per {unit}", "R0", "Infected at first"
    print_table(
        ["", "Estimate", "95% interval"],
        [
            [
                name,
                f"{getattr(result, key):.4g}",
                f"{low:.4g} to {high:.4g}" if low < high else "given",
            ]
            for name, (key, (low, high)) in zip(names, result.intervals.items(), strict=True)
        ],
    )
    grid, step = result.epidemic.grid, result.step_length
    print(f"One step of the lattice ({grid} cells) is {step:.4g} × one {unit}.")
    if lattice := result.lattice:
        print(
            f"The lattice fits best with an infection probability of "
            f"{lattice.infection_probability:.4g}, "
            f"{lattice.factor:.2f} times what the ODE implies\n({lattice.runs} runs, seed "
            f"{lattice.seed}; {lattice.died_out} died out and were left out)."
        )
