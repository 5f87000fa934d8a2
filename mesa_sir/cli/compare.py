"""mesa-sir compare"""

from pathlib import Path

from mesa_sir.cli.flags import (
    FigureFormat,
    File,
    Json,
    Method,
    MovieCurves,
    ScenarioFlags,
    Seed,
    Steps,
    figure_name,
    flag,
    scenario_of,
)
from mesa_sir.cli.output import print_summary, remark_on, remark_on_files
from mesa_sir.methods import METHODS

Against = flag("The baseline: any method. [default: ode]")
Runs = flag("How many runs. [default: 100]")
Folder = flag("The folder for comparison.csv and the figure. [default: comparison]", Path)
Movie = flag("Film both methods side by side in this .gif, .mp4 or .html file.", Path)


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
    figure_format: FigureFormat = None,
    movie: Movie = None,
    movie_curves: MovieCurves = False,
    json: Json = False,
    flags: ScenarioFlags = None,
) -> None:
    """Measure how far the lattice is from a baseline."""
    from mesa_sir.errors import InputError
    from mesa_sir.io.text import claim_output
    from mesa_sir.methods import share_out
    from mesa_sir.support.atomic import MOVIES, all_or_nothing

    scenario = scenario_of(
        file, flags, against=against, method=method, steps=steps, runs=runs, seed=seed
    )
    methods = scenario.method, scenario.against or "ode"
    names = "comparison.csv", figure_name("comparison", figure_format)
    table, figure = (claim_output(Path(out or "comparison", name)) for name in names)
    if movie_curves and not movie:
        raise InputError("--movie-curves draws beside a movie; give --movie as well")
    if movie and claim_output(movie, MOVIES) and not any(METHODS[m].spatial for m in methods):
        raise InputError(f"{' and '.join(methods)} are well mixed, so they have no map to film")

    import mesa_sir
    from mesa_sir import viz
    from mesa_sir.io.results import to_json, write_table
    from mesa_sir.run import model_of

    size = {"steps": scenario.steps, "runs": scenario.runs or 100, "method": scenario.method}
    result = mesa_sir.compare(
        scenario.epidemic, methods[1], rng=scenario.seed, progress=True, **size, **scenario.options
    )
    with all_or_nothing() as written:
        write_table(result.curves, table)
        viz.save_figure(viz.plot_comparison(result), figure)
        if movie:
            has_curves = movie_curves or Path(movie).suffix.lower() == ".html"
            models = [
                model_of(name)(result.simulated.epidemic, rng=result.simulated.seed, **options)
                for name, options in zip(
                    methods, share_out(scenario.options, *methods), strict=True
                )
                if METHODS[name].spatial or has_curves
            ]
            viz.save_movie(models, movie, result.simulated.steps, progress=True, curves=has_curves)
    if json:
        print(to_json(result.to_dict()))
    else:
        print_summary(result)
    remark_on(result.simulated, result.baseline)
    remark_on_files(written)
