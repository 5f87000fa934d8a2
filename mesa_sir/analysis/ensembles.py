"""Running a method once, or many times."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from mesa_sir.analysis.frames import as_result
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.schedule import LOG_COLUMNS
from mesa_sir.epidemic.spread import Spread
from mesa_sir.errors import InputError, UnknownKeyError, unknown
from mesa_sir.methods import METHODS, method_label
from mesa_sir.notes import each_once, not_on, not_over
from mesa_sir.outcomes import MINOR_SHARE, died_out, effective_numbers, outcomes_of, still_open
from mesa_sir.run import Request, Results, equalised, request_of, run, spread_by
from mesa_sir.support.arrays import Array
from mesa_sir.support.display import (
    Advance,
    Displayed,
    Parameters,
    Summary,
    TextTable,
    extent,
    progress_bar,
    unseen,
    with_spread,
)
from mesa_sir.support.settings import Length, Probability, Seed, checked


def simulate(
    epidemic: Epidemic | None = None,
    method: str | type = "lattice",
    steps: Length = 100,
    rng: Seed = None,
    **kwargs: object,
) -> pd.DataFrame:
    """Run an epidemic once.

    Args:
        epidemic: What to simulate. Any `Epidemic` keyword changes it.
        method: A method's name, or your own subclass of a model.
        steps: The length of a run, or "end" to run until the epidemic is over.
        rng: The seed. Without one, a seed is drawn.
        kwargs: Keywords of `Epidemic` or of the method's model.

    Returns:
        A DataFrame with a row for the start and for each step, and a column for each state. Its
        `attrs` say whether the epidemic is `over`, and hold its `reproduction_number`,
        `attack_rate`, `states`, `notes` and log of `interventions`.
    """
    request = request_of(epidemic, method, steps, rng, kwargs)
    epidemic = request.epidemic
    results = run(request)
    spread = spread_by(epidemic, request.method, time_step=results.time_step)
    rows = {name: values[0] for name, values in results.columns.items()}
    outcomes = {name: float(each) for name, each in outcomes_of(epidemic, rows).items()}
    steps_taken = pd.RangeIndex(len(rows[epidemic.table.prevalence]), name="Step")
    frame = pd.DataFrame(results.first_rows, steps_taken)
    frame.attrs = {
        "interventions": results.logs[0],
        "notes": list(map(str, results.notes)),
        "over": bool(results.over[0]),
        "states": tuple(state.column for state in epidemic.states),
        "reproduction_number": spread.reproduction_number,
        "attack_rate": outcomes["attack_rate"],
    }
    label = method_label(request.method, epidemic)
    so_far = still_open({name: each[0] for name, each in results.to_come.items()}, outcomes)
    notes = [*not_on(results.notes, "R0"), *not_over(epidemic, label, results.steps, so_far)]
    title = f"A run of the {label}: {extent(epidemic.population, results.steps)}"
    about = Summary(title, notes=notes, parameters=request.parameters())
    return as_result(frame, about, "curves:plot_columns")


@dataclass(frozen=True, eq=False, repr=False)
class Ensemble(Displayed):
    """Many runs. `ensemble["Infected"]` is an array indexed [run, step]."""

    _drawn_by: ClassVar = "curves:plot_curves"

    epidemic: Epidemic
    """What was simulated."""
    method: str
    """The method's name."""
    seed: int
    """The seed from which the runs' seeds derive."""
    curves: dict[str, Array]
    """Each column, as an array indexed [run, step]."""
    interventions: pd.DataFrame
    """The log of each run's interventions."""
    notes: tuple[str, ...] = ()
    """The caveats on these runs."""
    died_out: int = 0
    """How many runs died out, whether or not they were left out."""
    over: tuple[bool, ...] = ()
    """For each run, whether its epidemic had ended by the last step."""
    alphas: Array | None = None
    """The infection probability in force, indexed [run, step, group]."""
    minor: tuple[bool, ...] = ()
    """For each run, whether it died out."""
    parameters: Parameters = field(default_factory=dict)
    """The keywords that made these runs, as text for a caption."""
    to_come: dict[str, float] = field(default_factory=dict)
    """How much the mean of each outcome may still rise."""
    time_step: float | None = None
    """The method's `time_step`, if it was given one."""
    formulas: Array | None = None
    """The values of the disease's formulas that read the run, indexed [run, step, formula]."""

    def _spread_at(self, alpha: float | None = None) -> Spread:
        return spread_by(self.epidemic, self.method, alpha, self.time_step)

    @property
    def so_far(self) -> tuple[str, ...]:
        """The outcomes that can still change noticeably, because some runs are not over."""
        outcomes = outcomes_of(self.epidemic, self.curves)
        return still_open(self.to_come, {name: each.mean() for name, each in outcomes.items()})

    @property
    def prevalence(self) -> Array:
        """The number of contagious people, indexed [run, step]."""
        return self[self.epidemic.table.prevalence]

    @property
    def reproduction_number(self) -> float:
        """R0, or this method's analogue of it. On a lattice it assumes that every contact is with
        a new person, so repeated contacts make the true number smaller."""
        return self._spread_at().reproduction_number

    @property
    def doubling_time(self) -> float:
        """The early doubling time of the cases, in steps; infinite if they do not grow."""
        return self._spread_at().doubling_time

    @cached_property
    def effective_reproduction_number(self) -> pd.Series:
        """R at each step, with that step's susceptibles and infection probability."""
        alphas = self.alphas
        if alphas is None:
            alphas = np.full(
                (*self.prevalence.shape, len(self.epidemic.table.shares)),
                self.epidemic.infection_probability,
            )
        numbers = effective_numbers(
            self.epidemic, self._spread_at, self.curves, alphas, self.formulas
        )
        return pd.Series(numbers, name="EffectiveR").rename_axis("Step")

    @property
    def attack_rate(self) -> float:
        """The mean infections per person."""
        return float(self.outcomes().attack_rate.mean())

    @property
    def steps(self) -> int:
        """The length of each run."""
        return self["Seed"].shape[1] - 1

    @property
    def unfinished(self) -> int:
        """How many runs were not over."""
        return self.over.count(False)

    def __len__(self) -> int:
        return len(self.curves["Seed"])

    def __getitem__(self, column: str) -> Array:
        if column not in self.curves:
            raise unknown("column", column, self.curves, UnknownKeyError)
        return self.curves[column]

    def _as_summary(self) -> Summary:
        label = method_label(self.method, self.epidemic)
        title = f"{len(self):,} runs of the {label}" if len(self) > 1 else f"A run of the {label}"
        table = outcome_table(self)._replace(header=("", "mean ± sd") if len(self) > 1 else ())
        parts = table, died_out_in(self)
        title += f": {extent(self.epidemic.population, self.steps)}"
        return Summary(title, parts, self.notes, self.parameters)

    def _over_runs(self, statistic: Callable[[Array], Array]) -> pd.DataFrame:
        numeric = {n: c for n, c in self.curves.items() if c.dtype.kind in "biuf" and n != "Seed"}
        frame = pd.DataFrame({name: statistic(curves) for name, curves in numeric.items()})
        if self.epidemic.start_date:
            frame["Date"] = self["Date"][0]
        frame.attrs["states"] = tuple(state.column for state in self.epidemic.states)
        return frame.rename_axis("Step")

    def mean(self) -> pd.DataFrame:
        """Average the runs.

        Returns:
            A DataFrame with each column's mean at each step.
        """
        return self._over_runs(lambda curves: curves.mean(axis=0))

    def quantile(self, q: float) -> pd.DataFrame:
        """Take a quantile over the runs.

        Args:
            q: The quantile, from 0 to 1.

        Returns:
            A DataFrame with each column's quantile at each step.
        """
        q = checked("q", q, Probability)
        return self._over_runs(lambda curves: np.quantile(curves.astype(float), q, axis=0))

    def outcomes(self) -> pd.DataFrame:
        """Summarise each run.

        Returns:
            A DataFrame with each run's seed, peak, peak_step, final_size and attack_rate, and
            whether it is over.
        """
        outcomes = pd.DataFrame(
            {"seed": self["Seed"][:, 0], **outcomes_of(self.epidemic, self.curves)}
        )
        # As 1 and 0, so that two such tables can be subtracted.
        return outcomes.assign(over=np.array(self.over, int)) if self.over else outcomes

    def to_frame(self) -> pd.DataFrame:
        """Put all the runs into one table.

        Returns:
            A DataFrame with a row for each run and step.
        """
        number, step = np.indices(self["Seed"].shape)
        columns: dict[str, Any] = {"Run": number, "Step": step, **self.curves}
        return pd.DataFrame({name: np.ravel(values) for name, values in columns.items()})


def _outcomes_in_words(runs: Ensemble) -> dict[str, tuple[str, bool]]:
    """Each title with its number as text, and whether that can still change."""
    outcomes = runs.outcomes()
    so_far = runs.so_far
    titles = {"peak": "Peak", "peak_step": "Time of peak", "final_size": "Final size"}
    for state in runs.epidemic.states:
        titles[f"final_{state.column}"] = f"{state.column} at the end"
        outcomes[f"final_{state.column}"] = runs[state.column][:, -1].astype(float)
    form = ",.0f" if len(runs) == 1 and METHODS[runs.method].stochastic else ",.1f"
    words = {
        title: (with_spread(outcomes[name].mean(), outcomes[name].std(), form), name in so_far)
        for name, title in titles.items()
    }
    return words | {
        "Attack rate": (f"{runs.attack_rate:.1%}", "attack_rate" in so_far),
        "R0 in this method": (f"{runs.reproduction_number:.3f}", False),
        "Doubling time": (f"{runs.doubling_time:.3g}", False),
    }


def outcome_table(*sides: Ensemble) -> TextTable:
    """For a reader: each outcome's mean ± sd, in a column for each ensemble of one epidemic."""
    columns = [_outcomes_in_words(side) for side in sides]
    rows = []
    for title in columns[0]:
        cells = [column[title] for column in columns]
        if any(side.so_far for side in sides) and not any(is_open for _, is_open in cells):
            title = title.replace("at the end", f"at step {sides[0].steps:,}")
        if all(is_open for _, is_open in cells):
            rows.append([f"{title.removesuffix(' at the end')} so far", *(n for n, _ in cells)])
        else:
            rows.append([title, *(number + " so far" * is_open for number, is_open in cells)])
    return TextTable(rows, ["", *(method_label(side.method, side.epidemic) for side in sides)])


def notes_on_all(*sides: Ensemble) -> list[str]:
    """The notes of ensembles of one epidemic, each once, with one for all that are not over."""
    notes = each_once(note for side in sides for note in side.notes)
    unfinished = [side for side in sides if side.so_far]
    if len(unfinished) < 2:
        return notes
    labels = (method_label(side.method, side.epidemic) for side in unfinished)
    who = " and the ".join(dict.fromkeys(labels))
    so_far = [name for side in unfinished for name in side.so_far]
    first = sides[0]
    return [*not_on(notes, "the end"), *not_over(first.epidemic, who, first.steps, so_far)]


def died_out_in(runs: Ensemble) -> str:
    """A sentence on the runs that died out, if any did."""
    fate = "included" if any(runs.minor) else "left out"
    return f"{runs.died_out} of the runs died out, and are {fate}" if runs.died_out else ""


def minor_outbreaks(request: Request, results: Results, minor_share: float = MINOR_SHARE) -> Array:
    """For each run, whether it died out. A deterministic run never counts as one that did."""
    died = results.over & METHODS[request.method].stochastic
    return died & died_out(request.epidemic, results.columns, minor_share) if died.any() else died


def ensemble_of(
    request: Request,
    advance: Advance = unseen,
    drop_died_out: bool = False,
    minor_share: float = MINOR_SHARE,
) -> Ensemble:
    epidemic = request.epidemic
    method = request.method
    runs = request.size
    results = run(request, advance)
    died = minor_outbreaks(request, results, minor_share)
    if drop_died_out and died.all():
        raise InputError(f"all {runs} runs died out; start with more infected, or keep them")
    kept = ~died if drop_died_out else slice(None)
    logs = [results.logs[number] for number in np.arange(runs)[kept]]
    log = [{"run": number, **row} for number, rows in enumerate(logs) for row in rows]
    result = Ensemble(
        epidemic,
        method,
        request.seed,
        curves={name: results.columns.pop(name)[kept] for name in list(results.columns)},
        interventions=pd.DataFrame(
            log, columns=["run", *(c for c in LOG_COLUMNS if c != "people")]
        ),
        died_out=int(died.sum()),
        over=tuple(results.over[kept].tolist()),
        alphas=results.alphas[kept],
        minor=tuple(died[kept].tolist()),
        parameters=request.parameters(),
        to_come={name: float(values[kept].mean()) for name, values in results.to_come.items()},
        time_step=results.time_step,
        formulas=None if results.formulas is None else results.formulas[kept],
    )
    label = method_label(method, epidemic)
    going = not_over(epidemic, label, result.steps, result.so_far, result.unfinished, len(result))
    return replace(result, notes=(*results.notes, *going))


def ensemble(
    epidemic: Epidemic | None = None,
    method: str | type = "lattice",
    steps: Length = 100,
    rng: Seed = None,
    *,
    runs: int = 100,
    drop_died_out: bool = False,
    minor_share: float = MINOR_SHARE,
    progress: bool = False,
    **kwargs: object,
) -> Ensemble:
    """Run an epidemic many times. A deterministic method runs once.

    Args:
        epidemic: What to simulate. Any `Epidemic` keyword changes it.
        method: A method's name, or your own subclass of a model.
        steps: The length of a run, or "end" to make all as long as the longest epidemic.
        rng: The seed from which the runs' seeds derive.
        runs: How many runs to make.
        drop_died_out: Whether to leave out the runs that died out.
        minor_share: A run has died out if it is over with fewer infections than this share of those
            at risk, which leaves out the immune and the vaccinated.
        progress: Whether to show a progress bar.
        kwargs: Keywords of `Epidemic` or of the method's model.

    Returns:
        An `Ensemble` of the runs.
    """
    request = request_of(epidemic, method, steps, rng, kwargs, runs)
    minor_share = checked("minor_share", minor_share, Probability)
    (request,) = equalised(request)
    with progress_bar("Running", request.effort, progress) as advance:
        return ensemble_of(request, advance, drop_died_out, minor_share)
