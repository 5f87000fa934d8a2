"""The field solver against py-pde, drawing against Mesa's renderer, sweeps against batch_run."""

import io
import os
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import mesa
import numpy as np
from matplotlib.figure import Figure
from mesa.discrete_space import CellAgent, HexGrid
from mesa.visualization import SpaceRenderer
from mesa.visualization.components import AgentPortrayalStyle

from experiments.speed.lattices import default_case
from experiments.speed.plain_mesa import PlainModel
from experiments.speed.timing import Row, command, faster, in_turns, seconds, span
from mesa_sir import SIRModel
from mesa_sir.continuous import solve_reaction_diffusion
from mesa_sir.viz import draw


def field() -> Iterator[Row]:
    """Ours runs as it comes. py-pde gets its fastest solver here, the compiled Runge-Kutta, and the
    longest step at which it is as accurate. It solves for S and I; ours solves for R as well."""
    import pde

    y, x = np.indices((256, 256)) - 128
    infected = 0.3 * np.exp(-(x**2 + y**2) / 50)
    rates = {"infection_rate": 0.6, "recovery_rate": 0.2, "diffusion": 0.25}

    def ours(tolerance: float | None = None) -> np.ndarray:
        settings = rates | {"steps": 100, "every": 100, "tolerance": tolerance}
        return solve_reaction_diffusion(1 - infected, infected, **settings).infected[-1]

    grid = pde.UnitGrid(infected.shape, periodic=True)
    start = pde.FieldCollection([pde.ScalarField(grid, each) for each in (1 - infected, infected)])
    equation = pde.PDE(
        {"s": "0.25 * laplace(s) - 0.6 * s * i", "i": "0.25 * laplace(i) + 0.6 * s * i - 0.2 * i"}
    )
    exact = ours(1e-12)
    error = abs(ours() - exact).max()

    def with_pde(steps: int, backend: str) -> Callable[[], float]:
        """A job that solves, and gives its error."""
        solver = pde.solvers.RungeKuttaSolver(equation, backend=backend, adaptive=False)
        stepper = solver.make_stepper(start, dt=100 / steps)

        def solve() -> float:
            stepper(state := start.copy(), 0.0, 100.0)
            return abs(state[1].data - exact).max()

        return solve

    # Each length of step would be compiled anew, so the search does without compiling.
    steps = 1050  # a close guess
    while not 0.9 < (ratio := with_pde(steps, "numpy")() / error) <= 1:
        steps = round(steps * (ratio / 0.95) ** 0.25)  # it is of order 4
    theirs = with_pde(steps, "numba")
    times = in_turns(lambda: seconds(ours), lambda: seconds(theirs), rounds=3)
    yield faster(f"Reaction-diffusion, 256 × 256, error {error:.0e}", *times, "py-pde")


def frame() -> Iterator[Row]:
    """From a model to the bytes of a PNG."""

    def ours(model: SIRModel, width: int) -> int:
        draw(model, width).save(picture := io.BytesIO(), "png", compress_level=1)
        return picture.tell()

    plain = mesa.Model(rng=1)
    plain.grid = HexGrid((46, 46), torus=True, random=plain.random)
    for agent in CellAgent.create_agents(plain, 10_000):
        agent.cell = plain.grid.all_cells.select_random_cell()
    colours = "tab:blue", "tab:red", "tab:green"

    def with_mesa() -> None:
        renderer, figure = SpaceRenderer(plain, backend="matplotlib"), Figure()
        renderer.backend_renderer.initialize_canvas(ax=figure.add_subplot())
        with warnings.catch_warnings(action="ignore"):
            renderer.draw_agents(lambda a: AgentPortrayalStyle(color=colours[a.unique_id % 3]))
        figure.savefig(io.BytesIO(), format="png", pil_kwargs={"compress_level": 1})

    small, large = (SIRModel(default_case(people), rng=1) for people in (10**4, 10**6))
    for _ in range(15):
        small.step()
        large.step()
    few, many, theirs = in_turns(
        lambda: seconds(lambda: ours(small, 1200), 5),
        lambda: seconds(lambda: ours(large, 900), 5),
        lambda: seconds(with_mesa),
    )
    yield faster("A frame of 10⁴ people", few, theirs, "Mesa's renderer")
    kilobytes = ours(large, 900) / 1e3, ours(small, 1200) / 1e3
    yield Row(
        "A frame of 10⁶ people",
        f"{span(many)}, {kilobytes[0]:.0f} kB",
        f"10⁴ people, {span(few)}, {kilobytes[1]:.0f} kB",
        f"{kilobytes[0] / kilobytes[1]:.2g}× the size",
    )


def sweep() -> Iterator[Row]:
    """The cost of 10,000 runs of batch_run is drawn as a line through two samples."""

    def ours(runs: int, *flags: str) -> float:
        with tempfile.TemporaryDirectory() as folder:
            (file := Path(folder, "sweep.toml")).write_text("seed = 1\n[sweep]\ncontacts = [4]\n")
            return command("sweep", file, "--runs", runs, "--out", Path(folder, "out"), *flags)[0]

    def theirs(runs: int) -> float:
        settings = {"number_processes": cores, "max_steps": 100, "display_progress": False}
        with warnings.catch_warnings(action="ignore"):
            return seconds(lambda: mesa.batch_run(PlainModel, {}, iterations=runs, **settings))

    cores = os.cpu_count() or 1
    alone, helped = in_turns(lambda: ours(50, "--workers", "1"), lambda: ours(50), rounds=3)
    time = ours(10_000)
    few, many = theirs(2 * cores), theirs(32 * cores)
    estimate = few + (many - few) * (10_000 - 2 * cores) / (30 * cores)
    yield faster("A sweep of 10⁴ runs, whole command", time, estimate, "`batch_run`")
    ratio = f"{helped / alone:.2f}× the time"
    yield Row("A sweep of 50 runs", span(helped), f"one worker, {span(alone)}", ratio)
