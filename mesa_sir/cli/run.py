"""mesa-sir run"""

from pathlib import Path

from mesa_sir.cli.flags import (
    File,
    Method,
    MovieCurves,
    ScenarioFlags,
    Seed,
    Steps,
    flag,
    scenario_of,
)
from mesa_sir.cli.output import (
    print_notes,
    print_table,
    remark,
    remark_on,
    remark_on_files,
    starting_up,
)
from mesa_sir.methods import METHODS, method_label

Runs = flag("How many runs. [default: 1]")
Out = flag("Write every step of every run to this .csv or .parquet file.", Path)
Plot = flag("Draw the curves in this .png, .pdf or .svg file.", Path)
Movie = flag("Film the first run in this .gif, .mp4 or .html file.", Path)
ColourBy = flag(
    "Colour the movie's people by state, group, susceptibility or infectiousness. [default: state]"
)


def run(
    file: File = None,
    /,
    *,
    method: Method = None,
    steps: Steps = None,
    runs: Runs = None,
    seed: Seed = None,
    out: Out = None,
    plot: Plot = None,
    movie: Movie = None,
    movie_curves: MovieCurves = False,
    colour_by: ColourBy = None,
    flags: ScenarioFlags = None,
) -> None:
    """Run one method, once or many times."""
    from mesa_sir.errors import InputError
    from mesa_sir.io.text import claim_output
    from mesa_sir.support.atomic import FIGURES, MOVIES, TABLES, all_or_nothing

    scenario = scenario_of(file, flags, method=method, steps=steps, runs=runs, seed=seed)
    epidemic = scenario.epidemic
    entry = METHODS[scenario.method]
    options = scenario.own_options
    for path, suffixes in ((out, TABLES), (plot, FIGURES), (movie, MOVIES)):
        if path:
            claim_output(path, suffixes)
    if movie and not entry.spatial:
        raise InputError(f"method={scenario.method!r} is well mixed, so it has no map to film")
    if movie_curves and not movie:
        raise InputError("--movie-curves draws beside a movie; give --movie as well")
    if colour_by is not None:
        from mesa_sir.run import model_of
        from mesa_sir.viz.pictures.colours import require_soon

        if not movie:
            raise InputError(f"--colour-by {colour_by!r} colours a movie; give --movie as well")
        require_soon(model_of(scenario.method)(epidemic, rng=scenario.seed, **options), colour_by)

    with starting_up():
        from mesa_sir import ensemble, viz
        from mesa_sir.analysis.ensembles import outcome_table
        from mesa_sir.io.results import write_table
        from mesa_sir.run import model_of

    size = {"steps": scenario.steps, "runs": scenario.runs or 1}
    result = ensemble(
        epidemic, scenario.method, rng=scenario.seed, progress=True, **size, **options
    )
    with all_or_nothing() as written:
        if out:
            table = result.to_frame()
            write_table(table if len(result) > 1 else table.drop(columns="Run"), out)
        if plot:
            viz.save_figure(viz.plot_curves(result), plot)
        if movie:
            model = model_of(scenario.method)(epidemic, rng=result.seed, **options)
            viz.save_movie(
                model,
                movie,
                result.steps,
                progress=True,
                colour_by=colour_by,
                curves=movie_curves,
            )

    seeded = f", seed {result.seed}" if entry.stochastic else ""
    many = f"{len(result)} runs of " if len(result) > 1 else ""
    label = method_label(scenario.method, epidemic)
    print(f"{label}: {epidemic.population:,} people, {many}{result.steps} steps{seeded}")
    table = outcome_table(result)
    print_table(["", "mean ± sd" if many else ""], table.rows)
    effective = result.effective_reproduction_number
    print(f"The effective R goes from {effective.iloc[0]:.3g} to {effective.iloc[-1]:.3g}.")
    print_notes(result.notes)
    if (scenario.runs or 1) > 1 and not entry.stochastic:
        remark(f"note: the {entry.label} is deterministic, so it was run once")
    remark_on(result)
    if result.died_out and many:
        remark(f"note: {result.died_out} of {len(result)} runs died out")
    remark_on_files(written)
