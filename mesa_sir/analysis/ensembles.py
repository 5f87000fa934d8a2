"""Running a method once, or many times."""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mesa_sir.epidemic.epidemic import Epidemic, resolve
from mesa_sir.epidemic.grid import Array
from mesa_sir.epidemic.seeds import as_seed, one_seed, run_seed
from mesa_sir.epidemic.settings import Length, Probability, Runs, checked, steps_or_end
from mesa_sir.errors import InputError
from mesa_sir.models import caveats
from mesa_sir.models.methods import METHODS, OPTIONS, as_reporters, method_name, share_out
from mesa_sir.progress import Advance, progress_bar, unseen

MOST_ROWS = 10**8
LONGEST_EPIDEMIC = 20_000


def sort_keywords(
    epidemic: Epidemic | None, rng: Any, keywords: dict[str, Any]
) -> tuple[Epidemic, int, dict[str, Any]]:
    """The epidemic, the seed, and the keywords that are for the models."""
    Epidemic.check_keywords(keywords, also=("rng", "seed", "steps", "model_reporters", *OPTIONS))
    options = dict(keywords)
    seed = one_seed(options.pop("seed", None), rng)
    changes = {name: options.pop(name) for name in keywords if name in Epidemic.model_fields}
    return resolve(epidemic, changes), as_seed(seed), options


@contextmanager
def running(epidemic: Epidemic, method: str, seed: int, options: dict[str, Any]) -> Iterator[Any]:
    """A model that is taken apart afterwards, so its arrays need not wait for the collector."""
    entry = METHODS[method]
    model = entry.model(epidemic, rng=seed if entry.stochastic else None, **options)
    yield model
    vars(model).clear()


class Result(NamedTuple):
    columns: dict[str, list[Any]]
    interventions: list[dict[str, Any]]
    notes: list[str]
    over: bool

    @property
    def steps(self) -> int:
        return len(self.columns["Seed"]) - 1


def run_once(
    epidemic: Epidemic,
    method: str,
    steps: Length,
    seed: int,
    options: dict[str, Any],
    advance: Advance = unseen,
    at_least: int = 0,
) -> Result:
    """With `steps="end"`, the run goes on until it is over and has `at_least` so many steps."""
    stride = max(1, 10**7 // epidemic.population) if method == "lattice" else 10
    certain = at_least if steps == "end" else steps
    with running(epidemic, method, seed, options) as model:
        for done in range(0, certain, stride):
            for _ in range(min(stride, certain - done)):
                model.step()
            advance(min(stride, certain - done))
        while steps == "end" and not model.is_over():
            if model.steps >= LONGEST_EPIDEMIC:
                raise InputError(
                    f'steps="end": the epidemic of the {METHODS[method].label} is still going '
                    f"after {LONGEST_EPIDEMIC:,} steps, and may never end; give a number of steps"
                )
            model.step()
        log = model._schedule.report()
        records = [{key: value for key, value in row.items() if key != "people"} for row in log]
        notes = model.notes + _unread(options)
        return Result(model.datacollector.model_vars, records, notes, model.is_over())


def _unread(options: dict[str, Any]) -> list[str]:
    """Notes on what a model would record that a table of its rows has no place for."""
    kept_apart = ["agent_reporters"]
    if not (options.get("model_reporters") or options.get("behaviours")):
        kept_apart.append("record_transmissions")
    return [
        f"only the model's own rows are returned; for what {name} records, step an SIRModel"
        for name in kept_apart
        if options.get(name)
    ]


class Series(NamedTuple):
    """The runs of one method."""

    epidemic: Epidemic
    method: str
    runs: int
    seed: int
    options: dict[str, Any]


def length_of(steps: object, *series: Series) -> int:
    """A number of steps as it is; for "end", the steps after which all these runs are over."""
    if (length := steps_or_end(steps)) != "end":
        return length
    longest = 0
    # The equations come first, as they soonest show that an epidemic has no end.
    for each in sorted(series, key=lambda each: METHODS[each.method].stochastic):
        for run in range(each.runs if METHODS[each.method].stochastic else 1):
            seed = run_seed(each.seed, run)
            result = run_once(each.epidemic, each.method, "end", seed, each.options)
            longest = max(longest, result.steps)
    return longest


def simulate(
    epidemic: Epidemic | None = None,
    method: str = "lattice",
    steps: Length = 100,
    rng: Any = None,
    **kwargs: Any,
) -> pd.DataFrame:
    """One run, as rows 0…`steps`. `kwargs` are any keywords of `Epidemic` or of the method's model.

    `steps="end"` runs until the epidemic is over. The frame's `attrs` say whether it is `over`,
    and hold the log of the `interventions` and the method's `notes`.
    """
    epidemic, seed, options = sort_keywords(epidemic, rng, kwargs)
    result = run_once(epidemic, method_name(method), steps_or_end(steps), seed, options)
    frame = pd.DataFrame(result.columns)
    frame.index.name = "Step"
    frame.attrs = {
        "interventions": result.interventions,
        "notes": result.notes,
        "over": result.over,
    }
    return frame


def outcomes_of(columns: Any) -> dict[str, Any]:
    """The peak, its step, and the final size: all infections, the initial ones included."""
    infected = np.asarray(columns["Infected"])
    return {
        "peak": infected.max(axis=-1),
        "peak_step": infected.argmax(axis=-1),
        "final_size": infected[..., 0] + np.sum(columns["NewInfections"], axis=-1),
    }


@dataclass(frozen=True, eq=False, repr=False)
class Ensemble:
    """Many runs. `ensemble["Infected"]` is an array indexed [run, step]."""

    epidemic: Epidemic
    method: str
    seed: int
    curves: dict[str, Array]
    interventions: pd.DataFrame
    """Each run's log."""
    notes: tuple[str, ...] = ()
    died_out: int = 0
    """How many runs died out, whether or not they were left out."""
    over: tuple[bool, ...] = ()
    """For each run, whether its epidemic had ended by the last step."""

    @property
    def steps(self) -> int:
        return self["Seed"].shape[1] - 1

    @property
    def unfinished(self) -> int:
        """How many runs were not over, so that their peak and final size are those so far."""
        return self.over.count(False)

    def __len__(self) -> int:
        return len(self.curves["Infected"])

    def __getitem__(self, column: str) -> Array:
        return self.curves[column]

    def __repr__(self) -> str:
        unfinished = f"; {self.unfinished} not over at step {self.steps}" if self.unfinished else ""
        return f"<Ensemble of {len(self)} {self.method} runs; {self.died_out} died out{unfinished}>"

    def _over_runs(self, statistic: Any) -> pd.DataFrame:
        numeric = {n: c for n, c in self.curves.items() if c.dtype.kind in "biuf" and n != "Seed"}
        frame = pd.DataFrame({name: statistic(curves) for name, curves in numeric.items()})
        return frame.rename_axis("Step")

    def mean(self) -> pd.DataFrame:
        return self._over_runs(lambda curves: curves.mean(axis=0))

    def quantile(self, q: float) -> pd.DataFrame:
        q = checked("q", q, Probability)
        return self._over_runs(lambda curves: np.quantile(curves.astype(float), q, axis=0))

    def outcomes(self) -> pd.DataFrame:
        """Each run's seed, peak, peak_step and final_size, and whether it is over."""
        outcomes = pd.DataFrame({"seed": self["Seed"][:, 0], **outcomes_of(self.curves)})
        return outcomes.assign(over=self.over) if self.over else outcomes

    def to_frame(self) -> pd.DataFrame:
        """One row for each run and step."""
        run, step = np.indices(self["Infected"].shape)
        columns: dict[str, Any] = {"Run": run, "Step": step, **self.curves}
        return pd.DataFrame({name: np.ravel(values) for name, values in columns.items()})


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
    if runs * (steps + 1) > MOST_ROWS:
        raise InputError(f"runs={runs} of steps={steps} pass {MOST_ROWS:,} rows; use a sweep")
    kept, over, log, died_out = [], [], [], 0
    for run in range(runs):
        result = run_once(epidemic, method, steps, run_seed(seed, run), options, advance)
        log += [{"run": run, **record} for record in result.interventions]
        died = METHODS[method].stochastic and _died_out(epidemic, result, minor_share)
        died_out += died
        if not (died and drop_died_out):
            kept.append({name: np.array(values) for name, values in result.columns.items()})
            over.append(result.over)
    if not kept:
        raise InputError(f"all {runs} runs died out; start with more infected, or keep them")
    curves = {name: np.stack([columns[name] for columns in kept]) for name in kept[0]}
    records = pd.DataFrame(log, columns=["run", "intervention", "fired_at", "reached", "note"])
    notes = result.notes
    if unfinished := over.count(False):
        notes.append(
            caveats.not_over(epidemic, METHODS[method].label, steps, unfinished, len(over))
        )
    return Ensemble(epidemic, method, seed, curves, records, tuple(notes), died_out, tuple(over))


class _WithoutAgents:
    """A model as a reporter should see it if it has no individuals: Mesa's empty sets would
    give a column of zeros."""

    def __init__(self, model: object) -> None:
        self._model = model

    def __getattr__(self, name: str) -> object:
        if name in ("agents", "agents_by_type", "agent_types"):
            raise AttributeError(name)
        return getattr(self._model, name)


def _can_report(model: object, reporter: Any) -> bool:
    try:
        if isinstance(reporter, str):
            getattr(_WithoutAgents(model), reporter)
        elif callable(reporter) and not inspect.ismethod(reporter):
            reporter(_WithoutAgents(model))
    except AttributeError:
        return False
    return True


def share_between(
    epidemic: Epidemic, options: dict[str, Any], *methods: str
) -> list[dict[str, Any]]:
    """Each method's keywords. Only a method with individuals gets a reporter that reads them."""
    shares = share_out(options, *methods)
    reporters = as_reporters("model_reporters", options.get("model_reporters"))
    if reporters and any(METHODS[method].stochastic for method in methods):
        for method, share in zip(methods, shares, strict=True):
            if not METHODS[method].stochastic:
                with running(epidemic, method, 0, share | {"model_reporters": None}) as model:
                    usable = {n: each for n, each in reporters.items() if _can_report(model, each)}
                share["model_reporters"] = usable
    return shares


def run_beside(series: Series, asked: dict[str, Any], steps: int, advance: Advance) -> Ensemble:
    """One side of a comparison. Its notes say what it leaves out of the keywords `asked` for."""
    epidemic, method, runs, seed, options = series
    result = run_many(epidemic, method, runs, steps, seed, options, advance)
    left_out = caveats.leaves_out(method, caveats.individual_rules(asked, method))
    return replace(result, notes=(*left_out, *result.notes))


def _died_out(epidemic: Epidemic, result: Result, minor_share: float) -> bool:
    size = outcomes_of(result.columns)["final_size"]
    return result.over and bool(size < minor_share * epidemic.population)


def effort(runs: int, steps: int, *methods: str) -> int:
    """The steps that ensembles of these methods take in all."""
    return steps * sum(runs if METHODS[method].stochastic else 1 for method in methods)


def ensemble(
    epidemic: Epidemic | None = None,
    method: str = "lattice",
    steps: Length = 100,
    rng: Any = None,
    *,
    runs: int = 100,
    drop_died_out: bool = False,
    minor_share: float = 0.1,
    progress: bool = False,
    **kwargs: Any,
) -> Ensemble:
    """`runs` runs whose seeds derive from `rng`; one run, if the method is deterministic.

    A run has died out if it is over with fewer infections than `minor_share` of the population.
    With `steps="end"`, all runs are as long as the longest epidemic.
    """
    epidemic, seed, options = sort_keywords(epidemic, rng, kwargs)
    method, runs = method_name(method), checked("runs", runs, Runs)
    rule = drop_died_out, checked("minor_share", minor_share, Probability)
    steps = length_of(steps, Series(epidemic, method, runs, seed, options))
    with progress_bar("Running", effort(runs, steps, method), progress) as advance:
        return run_many(epidemic, method, runs, steps, seed, options, advance, *rule)
