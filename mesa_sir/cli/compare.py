"""mesa-sir compare"""

from pathlib import Path
from typing import Any

from mesa_sir.cli.flags import File, Json, ScenarioFlags, Seed, Steps, flag, scenario_of
from mesa_sir.cli.output import print_notes, print_table, remark_on, remark_on_files, with_spread
from mesa_sir.cli.run import Method
from mesa_sir.models.methods import METHODS

Against = flag("The baseline: any method. [default: ode]")
Runs = flag("How many runs. [default: 100]")
Folder = flag("The folder for comparison.csv and comparison.png. [default: comparison]", Path)
Movie = flag("Film both methods side by side in this .gif or .mp4 file.", Path)


def compare(
    file: File = None,
    /,
    *,
    against: Against = None,
    method: Method = None,
    steps: Steps = None,
    runs: Runs = None,
    seed: Seed = None,
    out: Folder = None,
    movie: Movie = None,
    json: Json = False,
    flags: ScenarioFlags = None,
) -> None:
    """Measure how far the lattice is from a baseline."""
    from mesa_sir.atomic import MOVIES, all_or_nothing
    from mesa_sir.errors import InputError
    from mesa_sir.models.methods import share_out
    from mesa_sir.readers.ledger import claim_output

    scenario = scenario_of(
        file, flags, against=against, method=method, steps=steps, runs=runs, seed=seed
    )
    methods = scenario.method, scenario.against or "ode"
    table, figure = (
        claim_output(Path(out or "comparison", f"comparison.{end}")) for end in ("csv", "png")
    )
    if movie and claim_output(movie, MOVIES) and not any(METHODS[m].spatial for m in methods):
        raise InputError(f"{' and '.join(methods)} are well mixed, so they have no map to film")

    import mesa_sir
    from mesa_sir import viz
    from mesa_sir.files.results import to_json, write_table

    size = {"steps": scenario.steps, "runs": scenario.runs or 100, "method": scenario.method}
    result = mesa_sir.compare(
        scenario.epidemic, methods[1], rng=scenario.seed, progress=True, **size, **scenario.options
    )
    with all_or_nothing() as written:
        write_table(result.curves, table)
        viz.save_figure(viz.plot_comparison(result), figure)
        if movie:
            models = [
                METHODS[name].model(result.simulated.epidemic, rng=result.simulated.seed, **options)
                for name, options in zip(
                    methods, share_out(scenario.options, *methods), strict=True
                )
                if METHODS[name].spatial
            ]
            viz.save_movie(models, movie, result.simulated.steps, progress=True)
    if json:
        print(to_json(result.to_dict()))
    else:
        _print(result.to_dict())
    remark_on(result.simulated, result.baseline)
    remark_on_files(written)


def _outcome(side: dict[str, Any], key: str) -> str:
    return with_spread(side[key], side[f"{key}_sd"], ",.1f") + _so_far(side)


def _so_far(side: dict[str, Any]) -> str:
    return " so far" if side["unfinished"] else ""


def _print(summary: dict[str, Any]) -> None:
    sides = summary["simulated"], summary["baseline"]
    names = {"peak": "Peak", "peak_step": "Time of peak", "final_size": "Final size"}
    endings = [key for key in sides[0] if key.startswith("final_") and f"{key}_sd" in sides[0]]
    names |= {key: f"{key.removeprefix('final_')} at the end" for key in endings[1:]}
    rows = [[name, *(_outcome(side, key) for side in sides)] for key, name in names.items()]
    rows.append(["Attack rate", *(f"{side['attack_rate']:.1%}{_so_far(side)}" for side in sides)])
    rows.append(["R0 or its analogue", *(f"{side['reproduction_number']:.3f}" for side in sides)])
    rows.append(["Doubling time", *(f"{side['doubling_time']:.3g}" for side in sides)])
    print_table(["", *(METHODS[side["method"]].label for side in sides)], rows)
    distance = with_spread(summary["distance_mean"], summary["distance_sd"], ".3f")
    spread = f" (mean ± sd of {summary['runs']} runs, seed {summary['seed']})"
    print(f"Distance: {distance}{spread if METHODS[summary['method']].stochastic else ''}")
    if size := summary["size"]:
        contacts = summary["realised_contacts"]
        print(f"Lattice: {size[0]} × {size[1]} cells, {contacts:.5g} realised contacts per step")
    if summary["died_out"]:
        print(f"{summary['died_out']} of the runs died out, and are included")
    print_notes(summary["notes"])
