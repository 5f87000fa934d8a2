"""The solvers as the papers use them: your own coefficients and initial arrays, indexed [y, x]."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from mesa_sir.continuous.compartments import Compartments
from mesa_sir.continuous.equations import Equations
from mesa_sir.continuous.forces import Linear
from mesa_sir.continuous.operators import Convolution, Laplacian, Neighbourhood, Series, moves_of
from mesa_sir.continuous.run import EquationRun
from mesa_sir.epidemic.disease import declare
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.grid import Grid
from mesa_sir.epidemic.kernels import Kernel
from mesa_sir.epidemic.schedule import Schedule
from mesa_sir.epidemic.states import State
from mesa_sir.epidemic.table import table_of
from mesa_sir.errors import InputError, brief
from mesa_sir.methods import NeighbourhoodKind, TimeStep
from mesa_sir.support.arrays import Array
from mesa_sir.support.display import Displayed, Summary, TextTable
from mesa_sir.support.settings import (
    Amount,
    BoundaryName,
    Count,
    LatticeName,
    PositiveAmount,
    PositiveCount,
    Probability,
    Settings,
    checked,
    one_of,
)

_Disease = Literal["sir", "sis"]


class _Arrays(NamedTuple):
    susceptible: Array
    """The susceptible, in each row."""
    infected: Array
    """The infected, in each row."""
    recovered: Array
    """The recovered, in each row."""


class Solution(Displayed, _Arrays):
    """Arrays indexed [row] for the ODE and [row, y, x] for a field. Row 0 is the start."""

    __slots__ = ()
    _drawn_by: ClassVar = "curves:plot_solution"

    def totals(self) -> dict[str, Array]:
        """Add up each state over the cells.

        Returns:
            For Susceptible, Infected and Recovered, an array with the sum in each row.
        """
        return {
            name.title(): rows.reshape(len(rows), -1).sum(axis=1)
            for name, rows in self._asdict().items()
        }

    def _as_summary(self) -> Summary:
        count, *shape = self.infected.shape
        rows = [
            (name, *(f"{value:,.6g}" for value in (total[0], total.max(), total[-1])))
            for name, total in self.totals().items()
        ]
        cells = f", summed over {shape[1]} × {shape[0]} cells" if shape else ""
        table = TextTable(rows, ("", "First row", "Highest", "Last row"))
        return Summary(f"A solution of {count:,} rows{cells}", [table])


class _Common(Settings):
    recovery_rate: Amount
    waning_rate: Amount = 0.0
    disease: Annotated[_Disease, one_of(_Disease)] = "sir"
    steps: Count = 100
    every: PositiveCount = 1
    time_step: TimeStep | None = None
    tolerance: Annotated[float, Field(ge=1e-13, le=0.01)] | None = None
    lattice: Annotated[LatticeName, one_of(LatticeName)] = "square"
    boundary: Annotated[BoundaryName, one_of(BoundaryName)] = "periodic"

    def prepare(self, *groups: ArrayLike) -> tuple[Array, Grid]:
        fields = [_field(state.name.lower(), g) for state, g in zip(State, groups, strict=False)]
        if len(shapes := {field.shape for field in fields} - {()}) > 1:
            raise InputError(f"the initial arrays differ in shape: {sorted(shapes)}")
        start = np.stack(np.broadcast_arrays(*map(np.atleast_2d, fields)))
        grid = Grid(self.lattice, start.shape[2], start.shape[1], self.boundary == "periodic", 1)
        grid.require_memory(24 * (32 + self.steps // self.every))
        return start, grid

    def solve(self, start: Array, force: Linear, vaccination: float = 0, **more: Any) -> Solution:
        susceptible, infected, recovered, _ = State
        cured = susceptible if self.disease == "sis" else recovered
        table = table_of(declare("sir", (0.0,)))
        rates = np.zeros_like(table.chances)  # rates, unlike probabilities, can exceed 1
        rates[0, infected, cured] = self.recovery_rate
        rates[0, recovered, susceptible] = self.waning_rate
        compartments = Compartments(replace(table, chances=rates), vaccination=vaccination)
        equations = Equations(compartments, force, self.time_step, **more)
        by_state = np.concatenate([np.zeros_like(start[:1]), start])
        schedule = Schedule(1.0, 1, table, None)
        run = EquationRun(lambda *_: equations, by_state, schedule, tolerance=self.tolerance)
        rows = np.empty((3, self.steps // self.every + 1, *start.shape[1:]))
        for row in range(rows.shape[1]):
            if row:
                run.step(self.every)
            rows[:, row] = run.people
        return Solution(*rows)


def _field(name: str, values: ArrayLike, most: float = np.inf, shape: object = None) -> Array:
    try:
        field = np.asarray(values, float)
        usable = field.ndim in (0, 2) and np.isfinite(field).all() and field.min() >= 0
        if usable and field.max() <= most and (shape is None or field.shape in ((), shape)):
            return field
    except (TypeError, ValueError):
        pass
    limits = "0 or more" if most == np.inf else f"from 0 to {most:g}"
    array = f"an array of shape {shape}" if shape else "a two-dimensional array"
    raise InputError(f"{name}={brief(values)}: must be a number or {array}, {limits}")


def _linear(infection_rate: float, operator: Callable[[Array], Array] | None = None) -> Linear:
    return Linear(checked("infection_rate", infection_rate, Amount), operator=operator)


def solve_ode(
    susceptible: float,
    infected: float,
    recovered: float = 0,
    *,
    infection_rate: float,
    **common: object,
) -> Solution:
    """Solve S′ = −γSI, I′ = γSI − δI, R′ = δI.

    Args:
        susceptible: The susceptible at the start.
        infected: The infected at the start.
        recovered: The recovered at the start.
        infection_rate: γ.
        common: The keywords below, which every solver takes.
        recovery_rate: δ, which must be given.
        waning_rate: The rate at which immunity is lost, by default 0.
        disease: "sir", the default, or "sis".
        steps: The time for which to solve, by default 100.
        every: The time from one row to the next, by default 1.
        time_step: Take forward steps of this length, in place of continuous time.
        tolerance: The relative error in continuous time.

    Returns:
        A `Solution`, indexed [row].
    """
    groups = {"susceptible": susceptible, "infected": infected, "recovered": recovered}
    settings = _Common(**common)
    start, _ = settings.prepare(*(checked(name, size, Amount) for name, size in groups.items()))
    return Solution(*(rows.ravel() for rows in settings.solve(start, _linear(infection_rate))))


def solve_integral(
    susceptible: ArrayLike,
    infected: ArrayLike,
    recovered: ArrayLike = 0,
    *,
    infection_rate: float,
    kernel: Kernel | str = "gaussian",
    **common: object,
) -> Solution:
    """Solve S′ = −SΨ, I′ = SΨ − βI, with Ψ = rate·(kernel ∗ I) (Schneckenreither eq. 33).

    Args:
        susceptible: The susceptible at the start: a number, or an array indexed [y, x].
        infected: The infected at the start, in the same form.
        recovered: The recovered at the start, in the same form.
        infection_rate: The rate in Ψ.
        kernel: A kernel, or its name.
        common: `recovery_rate` and the other keywords of `solve_ode`; also `lattice`, by default
            "square", and `boundary`, by default "periodic".

    Returns:
        A `Solution`, indexed [row, y, x].
    """
    settings = _Common(**common)
    start, grid = settings.prepare(susceptible, infected, recovered)
    return settings.solve(
        start, _linear(infection_rate, Convolution(grid, Kernel.parse(kernel), 0))
    )


def solve_pde(
    susceptible: ArrayLike,
    infected: ArrayLike,
    recovered: ArrayLike = 0,
    *,
    coefficients: Sequence[float],
    **common: object,
) -> Solution:
    """Solve S′ = −SΨ, I′ = SΨ − βI, with Ψ = γ₀I + γ₂ΔI + γ₄ΔΔI + …, to second order in space.

    Args:
        susceptible: The susceptible at the start: a number, or an array indexed [y, x].
        infected: The infected at the start, in the same form.
        recovered: The recovered at the start, in the same form.
        coefficients: γ₀, γ₂ and so on. A kernel's `coefficients` gives its own.
        common: `recovery_rate` and the other keywords of `solve_ode`; also `lattice`, by default
            "square", and `boundary`, by default "periodic".

    Returns:
        A `Solution`, indexed [row, y, x].
    """
    kind = Annotated[tuple[Amount, ...], Field(min_length=1, max_length=21)]
    settings = _Common(**common)
    start, grid = settings.prepare(susceptible, infected, recovered)
    series = Series(grid, checked("coefficients", coefficients, kind))
    series.require_stable(settings.time_step)
    return settings.solve(start, _linear(1, series))


def solve_reaction_diffusion(
    susceptible: ArrayLike,
    infected: ArrayLike,
    recovered: ArrayLike = 0,
    *,
    infection_rate: float,
    diffusion: float,
    **common: object,
) -> Solution:
    """Solve S′ = −αSI + kΔS, I′ = αSI − βI + kΔI, R′ = βI + kΔR, to second order in space.

    Args:
        susceptible: The susceptible at the start: a number, or an array indexed [y, x].
        infected: The infected at the start, in the same form.
        recovered: The recovered at the start, in the same form.
        infection_rate: α.
        diffusion: k.
        common: `recovery_rate` and the other keywords of `solve_ode`; also `lattice`, by default
            "square", and `boundary`, by default "periodic".

    Returns:
        A `Solution`, indexed [row, y, x].
    """
    settings = _Common(**common)
    diffusion = checked("diffusion", diffusion, Amount)
    start, grid = settings.prepare(susceptible, infected, recovered)
    return settings.solve(
        start, _linear(infection_rate), diffusion=diffusion, laplacian=Laplacian(grid)
    )


def solve_density_ca(
    susceptible: ArrayLike,
    infected: ArrayLike,
    recovered: ArrayLike = 0,
    *,
    infection_rate: float,
    neighbourhood: str = "von-neumann",
    connection: ArrayLike = 1,
    movement: ArrayLike = 0.5,
    population: ArrayLike = 1,
    vaccination: float = 0,
    rounding: bool = True,
    **common: object,
) -> Solution:
    """Run White's automaton, which infects F = αS(I + Σ c·m·Iⱼ·Nⱼ/N) over the neighbours j.

    Args:
        susceptible: Each cell's susceptible share at the start, indexed [y, x].
        infected: The infected at the start, in the same form.
        recovered: The recovered at the start, in the same form. The three add up to 1.
        infection_rate: α.
        neighbourhood: von-neumann or moore.
        connection: c: a number, an array over the receiving cells, or a dict of either by the
            neighbour's offset (dx, dy), in which a missing link counts as 0.
        movement: m, in the same forms.
        population: N, the people in each cell.
        vaccination: The share that is vaccinated in every step.
        rounding: Whether to round each cell's shares to hundredths.
        common: `recovery_rate` and the other keywords of `solve_ode`; also `lattice`, by default
            "square", and `boundary`, by default "periodic".

    Returns:
        A `Solution` of shares, indexed [row, y, x].
    """
    if common.setdefault("time_step", 1) != 1:
        raise InputError(f"time_step={brief(common['time_step'])}: an automaton takes whole steps")
    settings = _Common(**common)
    shares, grid = settings.prepare(susceptible, infected, recovered)
    if not np.allclose(total := shares.sum(axis=0), 1):
        raise InputError(
            f"a cell's shares add up to {total.flat[abs(total - 1).argmax()]:g}, not 1"
        )
    moves = moves_of(grid, checked("neighbourhood", neighbourhood, NeighbourhoodKind))
    weights: dict[Any, Any] = dict.fromkeys(moves, 1.0)
    for name, factor in {"connection": connection, "movement": movement}.items():
        by_move = factor if isinstance(factor, dict) else dict.fromkeys(moves, factor)
        if strays := set(by_move) - set(moves):
            raise InputError(f"{name}: {brief(strays.pop())} is not the offset of a neighbour")
        for move in moves:
            weights[move] = weights[move] * _field(name, by_move.get(move, 0), 1, grid.shape)
    if not (population := _field("population", population, shape=grid.shape)).all():
        raise InputError("population=0 in a cell: its shares would have no meaning")
    rate = checked("infection_rate", infection_rate, Amount) / population
    people = settings.solve(
        shares * population,
        Linear(rate, operator=Neighbourhood(grid, weights)),
        checked("vaccination", vaccination, Probability),
        rounding=checked("rounding", rounding, bool),
        remedy="use a lower infection_rate, connection or movement",
    )
    return Solution(*(rows / population for rows in people))


# How an epidemic's probabilities become the rates of equations, and back.

_Density = Annotated[PositiveAmount, Field(le=1)]


class Rates(NamedTuple):
    """The coefficients of S′ = −γSI, I′ = γSI − δI."""

    infection: float
    """γ."""
    recovery: float
    """δ: the rate of leaving the state that `infected` fills."""
    reproduction_number: float
    """The cases that one case causes if everyone else is susceptible; for SIR, γ(N − 1)/δ."""


def rates(epidemic: Epidemic) -> Rates:
    """Compute the ODE's rates, under the epidemic's `identification`.

    Args:
        epidemic: The epidemic.

    Returns:
        A named tuple of `infection` (γ), `recovery` (δ) and `reproduction_number`.
    """
    alpha = epidemic.infection_probability
    table = epidemic.table
    infection = epidemic.meeting * epidemic.as_rate(alpha)
    leaving = table.rates(epidemic.is_log)[:, table.first_contagious].sum(axis=1)
    for timer in table.timers:
        if timer.source == table.first_contagious:
            leaving += [1 / duration.moments()[0] for duration in timer.durations]
    recovery = float(leaving @ table.shares)
    return Rates(infection, recovery, epidemic.spread(alpha).reproduction_number)


def automaton_probability(contacts: float, density: float = 1, infection_rate: float = 1) -> float:
    """Match the stochastic automaton to the integral model (Schneckenreither 5.4 and 6.3).

    Args:
        contacts: The contacts λ per person and step.
        density: The share ω of the slots that are taken.
        infection_rate: The infection rate of the integral model.

    Returns:
        The infection probability α = rate/(λω).
    """
    contacts = checked("contacts", contacts, PositiveAmount)
    return _probability(infection_rate, 1 / (contacts * checked("density", density, _Density)))


def lattice_gas_probability(density: float = 1, infection_rate: float = 1, moves: int = 1) -> float:
    """Match random motion on hexagons to the integral model with the Gaussian kernel.

    Args:
        density: The share ω of the slots that are taken.
        infection_rate: The infection rate of the integral model.
        moves: The movements in each step.

    Returns:
        The infection probability α = rate·√ω/(3·moves) (Schneckenreither eq. 47 and Fig. 5).
    """
    moves = checked("moves", moves, PositiveCount)
    return _probability(
        infection_rate, math.sqrt(checked("density", density, _Density)) / 3 / moves
    )


def _probability(infection_rate: float, factor: float) -> float:
    alpha = checked("infection_rate", infection_rate, Amount) * factor
    if alpha > 1:
        raise InputError(f"infection_rate={infection_rate:g} would need the probability {alpha:g}")
    return alpha
