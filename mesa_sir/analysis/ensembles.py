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
from mesa_sir.errors import InputError
from mesa_sir.methods import METHODS, method_name
from mesa_sir.notes import individual_rules, leaves_out, not_over
from mesa_sir.outcomes import died_out, effective_numbers, outcomes_of, spread_by, still_open
from mesa_sir.run import Series, length_of, run_batch, run_once, sort_keywords
from mesa_sir.support.arrays import Array
from mesa_sir.support.display import (
    Advance,
    Displayed,
    Parameters,
    Summary,
    TextTable,
    each_once,
    not_on,
    progress_bar,
    unseen,
    with_spread,
)
from mesa_sir.support.settings import (
    Length,
    Probability,
    Runs,
    Seed,
    checked,
    run_seed,
    steps_or_end,
)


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
    epidemic, seed, options = sort_keywords(epidemic, rng, kwargs, method)
    series = Series(epidemic, method := method_name(method), 1, seed, options)
    series.check_size(steps := steps_or_end(steps))
    result = run_once(epidemic, method, steps, seed, options)
    spread = spread_by(epidemic, method, time_step=result.time_step)
    outcomes = {name: float(each) for name, each in outcomes_of(epidemic, result.columns).items()}
    frame = pd.DataFrame(result.columns)
    frame.index.name = "Step"
    frame.attrs = {
        "interventions": result.interventions,
        "notes": list(map(str, result.notes)),
        "over": result.over,
        "states": tuple(state.column for state in epidemic.states),
        "reproduction_number": spread.reproduction_number,
        "attack_rate": outcomes["attack_rate"],
    }
    label = METHODS[method].label
    so_far = still_open(result.to_come, outcomes)
    notes = not_on(result.notes, "R0") + not_over(epidemic, label, result.steps, so_far)
    parameters = parameters_of(series)
    about = Summary(f"A run of the {label}", notes=notes, parameters=parameters)
    return as_result(frame, about, "curves:plot_columns")


def parameters_of(series: Series) -> dict[str, str]:
    """What makes these runs, for a caption. Without chance, the seed and the runs mean nothing."""
    epidemic, method, runs, seed, options = series
    run = {"method": method, **options}
    if METHODS[method].stochastic:
        run |= {"runs": runs, "seed": seed} if runs > 1 else {"seed": seed}
    return epidemic.parameters(**run)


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
    """Each run's log."""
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
    """That of the method's forward steps, if it was given one."""

    def _spread_at(self, alpha: float | None = None) -> Spread:
        return spread_by(self.epidemic, self.method, alpha, self.time_step)

    @property
    def so_far(self) -> tuple[str, ...]:
        """The outcomes that can still change noticeably, because some runs are not over."""
        outcomes = outcomes_of(self.epidemic, self.curves)
        return still_open(self.to_come, {name: each.mean() for name, each in outcomes.items()})

    @property
    def prevalence(self) -> Array:
        """Everyone contagious, indexed [run, step]."""
        return self[self.epidemic.table.prevalence]

    @property
    def reproduction_number(self) -> float:
        """R0, or this method's analogue of it. On a lattice it takes each contact to be with
        somebody new, and repeated contacts make the true number smaller."""
        return self._spread_at().reproduction_number

    @property
    def doubling_time(self) -> float:
        """The steps in which cases double at that R0; infinite if they do not grow."""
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
        numbers = effective_numbers(self.epidemic, self._spread_at, self.curves, alphas)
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
        return self.curves[column]

    def _as_summary(self) -> Summary:
        label = METHODS[self.method].label
        title = f"{len(self):,} runs of the {label}" if len(self) > 1 else f"A run of the {label}"
        table = outcome_table(self)._replace(header=("", "mean ± sd") if len(self) > 1 else ())
        parts = table, died_out_in(self)
        return Summary(f"{title}, for {self.steps:,} steps", parts, self.notes, self.parameters)

    def _over_runs(self, statistic: Callable[[Array], Array]) -> pd.DataFrame:
        numeric = {n: c for n, c in self.curves.items() if c.dtype.kind in "biuf" and n != "Seed"}
        frame = pd.DataFrame({name: statistic(curves) for name, curves in numeric.items()})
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
        """Sum up each run.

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
        run, step = np.indices(self["Seed"].shape)
        columns: dict[str, Any] = {"Run": run, "Step": step, **self.curves}
        return pd.DataFrame({name: np.ravel(values) for name, values in columns.items()})


def _outcomes_in_words(runs: Ensemble) -> dict[str, tuple[str, bool]]:
    """Each title with its number as text, and whether that can still change."""
    outcomes = runs.outcomes()
    so_far = runs.so_far
    titles = {"peak": "Peak", "peak_step": "Time of peak", "final_size": "Final size"}
    endings = [state.column for state in runs.epidemic.table.endings]
    titles |= {f"final_{state}": f"{state} at the end" for state in endings}
    words = {
        title: (with_spread(outcomes[name].mean(), outcomes[name].std(), ",.1f"), name in so_far)
        for name, title in titles.items()
    }
    return words | {
        "Attack rate": (f"{runs.attack_rate:.1%}", "attack_rate" in so_far),
        "R0 or its analogue": (f"{runs.reproduction_number:.3f}", False),
        "Doubling time": (f"{runs.doubling_time:.3g}", False),
    }


def outcome_table(*sides: Ensemble) -> TextTable:
    """For a reader: each outcome's mean ± sd, in a column for each ensemble of one epidemic."""
    columns = [_outcomes_in_words(side) for side in sides]
    rows = []
    for title in columns[0]:
        cells = [column[title] for column in columns]
        if all(is_open for _, is_open in cells):
            rows.append([f"{title.removesuffix(' at the end')} so far", *(n for n, _ in cells)])
        else:
            rows.append([title, *(number + " so far" * is_open for number, is_open in cells)])
    return TextTable(rows, ["", *(METHODS[side.method].label for side in sides)])


def notes_on_all(*sides: Ensemble) -> list[str]:
    """The notes of ensembles of one epidemic, each once, with one for all that are not over."""
    notes = each_once(note for side in sides for note in side.notes)
    unfinished = [side for side in sides if side.so_far]
    if len(unfinished) < 2:
        return notes
    who = " and the ".join(dict.fromkeys(METHODS[side.method].label for side in unfinished))
    so_far = [name for side in unfinished for name in side.so_far]
    first = sides[0]
    return not_on(notes, "the end") + not_over(first.epidemic, who, first.steps, so_far)


def died_out_in(runs: Ensemble) -> str:
    """A sentence on the runs that died out, if any did."""
    fate = "included" if any(runs.minor) else "left out"
    return f"{runs.died_out} of the runs died out, and are {fate}" if runs.died_out else ""


def run_many(
    epidemic: Epidemic,
    method: str,
    runs: int,
    steps: int,
    seed: int,
    options: dict[str, Any],
    advance: Advance = unseen,
    drop_died_out: bool = False,
    minor_share: float = 0.1,
) -> Ensemble:
    runs = runs if METHODS[method].stochastic else 1
    series = Series(epidemic, method, runs, seed, options)
    series.check_size(steps)
    seeds = [run_seed(seed, run) for run in range(runs)]
    batch = run_batch(epidemic, method, steps, seeds, options, advance)
    died = batch.over & METHODS[method].stochastic
    if died.any():
        died &= died_out(epidemic, batch.columns, minor_share)
    if drop_died_out and died.all():
        raise InputError(f"all {runs} runs died out; start with more infected, or keep them")
    kept = ~died if drop_died_out else slice(None)
    logs = [batch.interventions[run] for run in np.arange(runs)[kept]]
    log = [{"run": run, **row} for run, rows in enumerate(logs) for row in rows]
    result = Ensemble(
        epidemic,
        method,
        seed,
        curves={name: batch.columns.pop(name)[kept] for name in list(batch.columns)},
        interventions=pd.DataFrame(
            log, columns=["run", *(c for c in LOG_COLUMNS if c != "people")]
        ),
        died_out=int(died.sum()),
        over=tuple(batch.over[kept].tolist()),
        alphas=batch.alphas[kept],
        minor=tuple(died[kept].tolist()),
        parameters=parameters_of(series),
        to_come={name: float(values[kept].mean()) for name, values in batch.to_come.items()},
        time_step=batch.time_step,
    )
    label = METHODS[method].label
    going = not_over(epidemic, label, steps, result.so_far, result.unfinished, len(result))
    return replace(result, notes=(*batch.notes, *going))


def run_beside(
    series: Series, asked: dict[str, Any], steps: int, advance: Advance, *others: str
) -> Ensemble:
    """One side of a comparison. Its notes say what it leaves out of the keywords `asked` for,
    and of the `others`' own code."""
    epidemic, method, runs, seed, options = series
    result = run_many(epidemic, method, runs, steps, seed, options, advance)
    left_out = leaves_out(method, individual_rules(asked, method, *others))
    return replace(result, notes=tuple(each_once([*left_out, *result.notes])))


def effort(runs: int, steps: int, *methods: str) -> int:
    """The steps that ensembles of these methods take in all."""
    return steps * sum(runs if METHODS[method].stochastic else 1 for method in methods)


def ensemble(
    epidemic: Epidemic | None = None,
    method: str | type = "lattice",
    steps: Length = 100,
    rng: Seed = None,
    *,
    runs: int = 100,
    drop_died_out: bool = False,
    minor_share: float = 0.1,
    progress: bool = False,
    **kwargs: object,
) -> Ensemble:
    """Run an epidemic many times. A method without chance runs once.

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
    epidemic, seed, options = sort_keywords(epidemic, rng, kwargs, method)
    method = method_name(method)
    runs = checked("runs", runs, Runs)
    rule = drop_died_out, checked("minor_share", minor_share, Probability)
    steps = length_of(steps, Series(epidemic, method, runs, seed, options))
    with progress_bar("Running", effort(runs, steps, method), progress) as advance:
        return run_many(epidemic, method, runs, steps, seed, options, advance, *rule)
