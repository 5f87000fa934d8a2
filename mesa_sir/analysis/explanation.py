"""Why the lattice and the ODE differ, and what would bring them together."""

import math
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from typing import Any, ClassVar

import pandas as pd

from mesa_sir.analysis.ensembles import ensemble_of
from mesa_sir.analysis.ladder import Means, RungRuns, Trials, as_table, clustering_rungs, ladder
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.errors import InputError
from mesa_sir.methods import METHODS
from mesa_sir.notes import not_over, on_contacts
from mesa_sir.outcomes import still_open
from mesa_sir.run import Request, equalised, request_of
from mesa_sir.support.display import (
    Advance,
    Displayed,
    Parameters,
    Progress,
    Summary,
    TextTable,
    extent,
    progress_bar,
    unseen,
)
from mesa_sir.support.settings import Length, Seed, checked

CAUSES = {
    "identification": "how the probabilities were turned into the ODE's rates",
    "lattice-size": "a whole number of cells cannot give exactly the contacts asked for",
    "time-step": "time is discrete, and not continuous",
    "saturation": "someone who meets several cases can be infected only once",
    "finite-population": "stochastic variation in a finite population",
    "clustering": "people meet only those nearby, so they are not well mixed",
    "uneven-contacts": "some people have more contacts than others",
    "repeated-contacts": "people meet the same neighbours again in every step",
    "regional-measures": "regional interventions, which the ODE leaves out",
    "behaviours": "behaviours and agent classes, which the ODE leaves out",
}
PARTS = {
    "uneven-density": "some places are more crowded than others",
    "travel-time": "the disease needs time to travel from where it starts",
    "repeated-contacts": "cases gather in space and meet the same people again",
}
"""The parts of the cause clustering."""


def _largest(table: pd.DataFrame) -> str | None:
    """The row with the largest distance; None if none stands out from the noise."""
    clear = table.distance[table.distance > 2 * table.distance_error + 1e-6]
    return str(clear.idxmax()) if len(clear) else None


@dataclass(frozen=True, eq=False, repr=False)
class Explanation(Displayed):
    """Why the lattice differs from the ODE, cause by cause.

    The distances do not add up over the causes, but the signed changes do.
    """

    _drawn_by: ClassVar = "explanation:plot_explanation"

    epidemic: Epidemic
    """What was simulated."""
    table: pd.DataFrame
    """For each cause: distance, peak_change and final_size_change, with Monte Carlo errors."""
    total: dict[str, float]
    """As a row of `table`, from the ODE to the mean of the lattices."""
    curves: pd.DataFrame
    """The mean of the contagious in the ODE, and after each cause."""
    runs: int
    """How many runs each stochastic model made."""
    seed: int
    """The seed from which their seeds derive."""
    over: bool = True
    """Whether the epidemic had ended in every model that was compared."""
    clustering: pd.DataFrame = field(default_factory=pd.DataFrame)
    """As `table`, for the three parts of the cause clustering; empty if there is no such split."""
    died_out: int = 0
    """How many of the lattice's runs died out. Its mean includes them."""
    remedies: pd.DataFrame = field(default_factory=pd.DataFrame)
    """For each remedy: the `change` in words, and the `distance` that it leaves."""
    noise: float = math.nan
    """The mean distance of one major outbreak on the lattice from the mean of all of them."""
    best_method: str | None = None
    """The simplest method that is within that noise of the lattice, and dies out as often."""
    parameters: Parameters = field(default_factory=dict)
    """The keywords that made the lattice's runs, as text for a caption."""
    so_far: tuple[str, ...] = ()
    """The outcomes that can still change noticeably in one of the models."""

    @property
    def space(self) -> str:
        """What the individuals are on: "lattice" or "network"."""
        return "network" if self.epidemic.network else "lattice"

    @property
    def main_cause(self) -> str | None:
        """The cause with the largest distance; None if none stands out from the noise."""
        return _largest(self.table)

    @property
    def sentence(self) -> str:
        """The distance and its main cause, in words."""
        whole = self.total["distance"]
        parts = self.table.distance
        gap = f"The {self.space}'s mean curve is at a distance of {whole:.3g} from the ODE"
        died = f" {self.died_out} of its {self.runs} runs died out." if self.died_out else ""
        if (cause := self.main_cause) is None:
            return f"{gap}, and no cause stands out from the noise of {self.runs} runs.{died}"
        why = f"({parts[cause]:.3g}): {CAUSES[cause]}"
        if cause == "clustering" and len(self.clustering) and (part := _largest(self.clustering)):
            why = f"({parts[cause]:.3g}), above all {part}: {PARTS[part]}"
        left = self.remedies.get("distance", {}).get("short-steps", 0)
        if cause == "time-step" and left > whole * 2 / 3:
            why += f". But other causes partly cancel it, and shorter steps alone leave {left:.3g}"
        if larger := list(parts.index[parts > parts[cause]]):
            why += f". But {' and '.join(larger)} may be larger; more runs would tell"
        return f"{gap}, and the main cause is {cause} {why}.{died}"

    @property
    def advice(self) -> str:
        """What to change, and which method to compare with; empty if no remedies were tried."""
        if self.remedies.empty:
            return ""
        changes = self.remedies[~self.remedies.index.isin(METHODS)]
        whole = self.total["distance"]
        said = []
        if self.best_method != "ode" and len(changes):
            best = changes.loc[changes.distance.idxmin()]
            helps = best.distance + best.distance_error < 0.9 * whole
            said.append(
                f"The change that helps most is to {best.change}. That leaves {best.distance:.3g}."
                if helps
                else f"No one change to the {self.space} or the ODE closes much of the gap."
            )
        noise = f"within the {self.noise:.3g} by which its own runs differ from their mean"
        if self.best_method is None:
            return " ".join([*said, f"No other method follows this {self.space} {noise}."])
        distances = self.remedies.distance  # the ODE has no row of its own
        left = distances.get(self.best_method, distances.get("without-died-out", whole))
        found = f"The simplest method that follows this {self.space} is {self.best_method}"
        return " ".join([*said, f"{found}, at {left:.3g}, {noise}."])

    @property
    def notes(self) -> tuple[str, ...]:
        """The caveats on these numbers."""
        notes = on_contacts(self.epidemic, "ode")
        if self.clustering.empty and not self.epidemic.network:
            notes.append("clustering is not split into parts, as that would need too much memory")
        steps = len(self.curves) - 1
        return (*notes, *not_over(self.epidemic, "compared models", steps, self.so_far))

    def titles(self) -> dict[str, str]:
        """The heading for each of the table's three measurements."""
        size = "size so far" if "final_size" in self.so_far else "final size"
        return {
            "distance": "Distance",
            "peak_change": "Change in peak" + " so far" * ("peak" in self.so_far),
            "final_size_change": f"Change in {size}",
        }

    def as_text(self) -> list[list[str]]:
        """The table for a reader: a header, the causes and their total, each ± its error."""
        rows = [["Cause", *self.titles().values()]]
        forms = {"distance": ".3f", "peak_change": "+,.1f", "final_size_change": "+,.1f"}
        named = []
        for cause, row in self.table.to_dict("index").items():
            named.append((cause, row))
            if cause == "clustering" and self.clustering.get("distance", pd.Series())[:2].any():
                named += [
                    (f"· {part}", each) for part, each in self.clustering.to_dict("index").items()
                ]
        for cause, row in [*named, ("all together", self.total)]:
            rows.append([cause])
            for name, form in forms.items():
                error = row[f"{name.removesuffix('_change')}_error"]
                margin = f" ± {error:{form.lstrip('+')}}" if error > 1e-6 else ""
                rows[-1].append(f"{row[name]:{form}}{margin}")
        return rows

    def remedies_as_text(self) -> list[list[str]]:
        """The table of the remedies, for a reader."""
        return [["If you", "Distance left"]] + [
            [each.change, f"{each.distance:.3f} ± {each.distance_error:.3f}"]
            for each in self.remedies.itertuples()
        ]

    def to_dict(self) -> dict[str, Any]:
        """Turn the result into plain data.

        Returns:
            What the command prints with `--json`.
        """

        def records(table: pd.DataFrame) -> list[dict[str, Any]]:
            return table.rename_axis("name").reset_index().to_dict("records")

        return {
            "causes": records(self.table),
            "total": self.total,
            "main_cause": self.main_cause,
            "sentence": self.sentence,
            "runs": self.runs,
            "seed": self.seed,
            "over": self.over,
            "notes": list(self.notes),
            "clustering": records(self.clustering),
            "died_out": self.died_out,
            "remedies": records(self.remedies),
            "noise": self.noise,
            "best_method": self.best_method,
            "advice": self.advice,
            "population": self.epidemic.population,
        }

    def _as_summary(self) -> Summary:
        header, *rows = self.as_text()
        errors = f"± is the Monte Carlo error of {self.runs} runs, seed {self.seed}."
        parts: list[TextTable | str] = [TextTable(rows, header), self.sentence, errors]
        if self.advice:
            header, *rows = self.remedies_as_text()
            parts += [TextTable(rows, header), self.advice]
        title = f"Why the {self.space} and the ODE differ"
        title += f": {extent(self.epidemic.population, len(self.curves) - 1)}"
        return Summary(title, parts, self.notes, self.parameters)


def _table(changes: dict[str, Means], population: int) -> pd.DataFrame:
    rows = [change.measured(population) for change in changes.values()]
    return pd.DataFrame(rows, index=pd.Index(list(changes), name="cause"))


class Explainer:
    """The work of `explain` on the lattice `top`, in two parts that share their runs."""

    def __init__(self, top: Request, progress: Progress) -> None:
        if top.runs < 2:
            raise InputError(f"runs={top.runs}: the Monte Carlo error needs at least 2")
        top.check()
        self._top = top
        self._progress = progress
        self._done: list[tuple[Request, RungRuns]] = []
        rungs = ladder(top)
        whole_methods = [each for each in rungs.values() if each.method in METHODS]
        with progress("Finding the end", 0) as advance:
            length = equalised(*whole_methods, advance=advance)[0].steps
        self._rungs = {cause: each._replace(steps=length) for cause, each in rungs.items()}
        *_, self._highest = self._rungs.values()
        self._lattice = self._highest._replace(epidemic=top.epidemic)
        """The same runs as those of the highest rung, whatever its identification."""

    def _run(self, rung: Request, advance: Advance = unseen) -> RungRuns:
        """Remedies and rungs are often the same model, which is then run once."""
        rung = self._highest if rung == self._lattice else rung
        for other, result in self._done:
            if other == rung:
                return result
        self._done.append((rung, RungRuns.of(ensemble_of(rung, advance))))
        return self._done[-1][1]

    def _parts(self, clustering: Means, advance: Advance) -> dict[str, Means]:
        """The parts of clustering; none, if the kinetic equation needs too much memory."""
        try:
            runs = [self._run(rung, advance) for rung in clustering_rungs(self._rungs)]
        except InputError:
            return {}
        even, uneven, local = (each.means(self._top.seed) for each in runs)
        rest = clustering.less(local.less(even))
        return dict(zip(PARTS, (uneven.less(even), local.less(uneven), rest), strict=True))

    def causes(self) -> Explanation:
        epidemic, _, _, seed, runs, options, *_ = self._top
        effort = sum(rung.effort for rung in self._rungs.values())
        with self._progress("Measuring the causes", effort) as advance:
            made = {cause: self._run(rung, advance) for cause, rung in self._rungs.items()}
            means = {cause: each.means(seed) for cause, each in made.items()}
            changes = {after: means[after].less(means[before]) for before, after in pairwise(means)}
            parts = self._parts(changes["clustering"], advance) if "clustering" in changes else {}
        trials = Trials(self._lattice, self._run)
        total = trials.lattice.means(seed).less(means["ode"]).measured(epidemic.population)
        to_come = {
            name: max(each.to_come.get(name, 0) for each in made.values())
            for name in ("peak", "final_size")
        }
        curves = pd.DataFrame({cause: each.contagious[0] for cause, each in means.items()})
        return Explanation(
            epidemic,
            _table(changes, epidemic.population),
            total,
            curves.rename_axis("Step"),
            runs,
            seed,
            over=all(each.over for each in made.values()),
            clustering=_table(parts, epidemic.population),
            died_out=int(trials.lattice.died_out.sum()),
            remedies=as_table([]),
            noise=trials.noise,
            parameters=epidemic.caption(**options, runs=runs, seed=seed),
            so_far=still_open(to_come, {name: total[f"{name}_change"] for name in to_come}),
        )

    def with_remedies(self, causes: Explanation) -> Explanation:
        """Which remedies are tried depends on their results, so the effort is not known."""
        with self._progress("Trying the remedies", 0) as advance:
            trials = Trials(self._lattice, partial(self._run, advance=advance))
            changes = list(trials.changes())
            baselines, best = trials.baselines()
        return replace(causes, remedies=as_table(changes + baselines), best_method=best)


def explain(
    epidemic: Epidemic | None = None,
    steps: Length = 100,
    rng: Seed = None,
    *,
    runs: int = 200,
    remedies: bool = True,
    progress: bool = False,
    **kwargs: object,
) -> Explanation:
    """Change the ODE into the lattice, one assumption at a time, and measure each change.

    Args:
        epidemic: What to simulate. Any `Epidemic` keyword changes it.
        steps: The length of a run, or "end" to run until every epidemic is over.
        rng: The seed from which the runs' seeds derive.
        runs: How many runs each stochastic model makes.
        remedies: Whether to try the changes that might close the gap, which takes most of the time.
        progress: Whether to show a progress bar.
        kwargs: Keywords of `SIRModel`, such as behaviours.

    Returns:
        The causes with their sizes, and the remedies with the distance that each leaves.
    """
    top = request_of(epidemic, "lattice", steps, rng, kwargs, runs)
    remedies = checked("remedies", remedies, bool)
    explainer = Explainer(top, partial(progress_bar, show=progress))
    causes = explainer.causes()
    return explainer.with_remedies(causes) if remedies else causes
