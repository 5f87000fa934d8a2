"""Running a method once, or many times."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mesa_sir.epidemic.epidemic import Epidemic, resolve
from mesa_sir.epidemic.grid import Array
from mesa_sir.epidemic.seeds import as_seed, run_seed
from mesa_sir.epidemic.settings import Probability, Runs, Steps, checked
from mesa_sir.errors import InputError, brief
from mesa_sir.models.methods import METHODS, OPTIONS, method_name
from mesa_sir.progress import Advance, progress_bar, unseen

MOST_ROWS = 10**8


def sort_keywords(
    epidemic: Epidemic | None, rng: Any, keywords: dict[str, Any]
) -> tuple[Epidemic, int, dict[str, Any]]:
    """The epidemic, the seed, and the keywords that are for the models."""
    Epidemic.check_keywords(keywords, also=("rng", "seed", "steps", "model_reporters", *OPTIONS))
    options = dict(keywords)
    if (seed := options.pop("seed", None)) is not None and rng is not None:
        raise InputError(f"seed={brief(seed)} and rng={brief(rng)} mean the same; give one")
    changes = {name: options.pop(name) for name in keywords if name in Epidemic.model_fields}
    return resolve(epidemic, changes), as_seed(seed if rng is None else rng), options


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


def run_once(
    epidemic: Epidemic,
    method: str,
    steps: int,
    seed: int,
    options: dict[str, Any],
    advance: Advance = unseen,
) -> Result:
    stride = max(1, 10**7 // epidemic.population) if method == "lattice" else 10
    with running(epidemic, method, seed, options) as model:
        for done in range(0, steps, stride):
            for _ in range(min(stride, steps - done)):
                model.step()
            advance(min(stride, steps - done))
        log = model._schedule.report()
        records = [{key: value for key, value in row.items() if key != "people"} for row in log]
        return Result(model.datacollector.model_vars, records, model.notes)


def simulate(
    epidemic: Epidemic | None = None,
    method: str = "lattice",
    steps: int = 100,
    rng: Any = None,
    **kwargs: Any,
) -> pd.DataFrame:
    """One run, as rows 0…`steps`. `kwargs` are any keywords of `Epidemic` or of the method's model.

    The frame's `attrs` hold the log of the `interventions`, and the method's `notes`.
    """
    epidemic, seed, options = sort_keywords(epidemic, rng, kwargs)
    result = run_once(epidemic, method_name(method), checked("steps", steps, Steps), seed, options)
    frame = pd.DataFrame(result.columns)
    frame.index.name = "Step"
    frame.attrs = {"interventions": result.interventions, "notes": result.notes}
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

    def __len__(self) -> int:
        return len(self.curves["Infected"])

    def __getitem__(self, column: str) -> Array:
        return self.curves[column]

    def __repr__(self) -> str:
        return f"<Ensemble of {len(self)} {self.method} runs; {self.died_out} died out>"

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
        """Each run's seed, peak, peak_step and final_size."""
        return pd.DataFrame({"seed": self["Seed"][:, 0], **outcomes_of(self.curves)})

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
    kept, log, died_out = [], [], 0
    for run in range(runs):
        result = run_once(epidemic, method, steps, run_seed(seed, run), options, advance)
        log += [{"run": run, **record} for record in result.interventions]
        died = METHODS[method].stochastic and _died_out(epidemic, result.columns, minor_share)
        died_out += died
        if not (died and drop_died_out):
            kept.append({name: np.array(values) for name, values in result.columns.items()})
    if not kept:
        raise InputError(f"all {runs} runs died out; start with more infected, or keep them")
    curves = {name: np.stack([columns[name] for columns in kept]) for name in kept[0]}
    records = pd.DataFrame(log, columns=["run", "intervention", "fired_at", "reached", "note"])
    return Ensemble(epidemic, method, seed, curves, records, tuple(result.notes), died_out)


def _died_out(epidemic: Epidemic, columns: dict[str, Any], minor_share: float) -> bool:
    if columns["Infected"][-1] or columns.get("Incubating", [0])[-1]:
        return False
    size = columns["Infected"][0] + sum(columns["NewInfections"])
    return epidemic.disease != "sir" or size < minor_share * epidemic.population


def effort(runs: int, steps: int, *methods: str) -> int:
    """The steps that ensembles of these methods take in all."""
    return steps * sum(runs if METHODS[method].stochastic else 1 for method in methods)


def ensemble(
    epidemic: Epidemic | None = None,
    method: str = "lattice",
    steps: int = 100,
    rng: Any = None,
    *,
    runs: int = 100,
    drop_died_out: bool = False,
    minor_share: float = 0.1,
    progress: bool = False,
    **kwargs: Any,
) -> Ensemble:
    """`runs` runs whose seeds derive from `rng`; one run, if the method is deterministic.

    A run has died out if nobody is infected at its end and, for SIR, fewer than `minor_share` of
    the population ever were.
    """
    epidemic, seed, options = sort_keywords(epidemic, rng, kwargs)
    method, runs, steps = (
        method_name(method),
        checked("runs", runs, Runs),
        checked("steps", steps, Steps),
    )
    rule = drop_died_out, checked("minor_share", minor_share, Probability)
    with progress_bar("Running", effort(runs, steps, method), progress) as advance:
        return run_many(epidemic, method, runs, steps, seed, options, advance, *rule)
