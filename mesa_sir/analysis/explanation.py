"""Why the lattice and the ODE differ: a ladder of models, each rung changing one thing."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mesa_sir.analysis.ensembles import run_many
from mesa_sir.analysis.measures import area_between
from mesa_sir.analysis.running import Series, length_of, running, sort_keywords
from mesa_sir.continuous import problems
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.grid import Array
from mesa_sir.epidemic.scheme import Scheme
from mesa_sir.epidemic.settings import Length, Runs, checked
from mesa_sir.epidemic.states import NEW
from mesa_sir.errors import InputError
from mesa_sir.models import caveats
from mesa_sir.progress import Advance, progress_bar

CAUSES = {
    "identification": "how the probabilities were turned into the ODE's rates",
    "lattice-size": "a lattice with whole sides cannot give exactly the contacts asked for",
    "time-step": "time passes in whole steps, not continuously",
    "saturation": "someone who meets several cases can be infected only once",
    "finite-population": "chance among a finite number of people",
    "clustering": "cases gather in space and meet the same people again",
    "regional-measures": "interventions in a region, which the ODE cannot see",
    "behaviours": "what people do, which the ODE cannot see",
}
_RESAMPLES = 200


class Rung(NamedTuple):
    cause: str
    """What sets it apart from the rung before."""
    method: str
    epidemic: Epidemic
    options: dict[str, Any]


def ladder(epidemic: Epidemic, options: dict[str, Any]) -> list[Rung]:
    # α is what the lattice knows, so it is α and not R0 that stays the same from rung to rung.
    alpha = epidemic.infection_probability
    # With substeps, `log` also says how the lattice shortens its probabilities, so it stays.
    rates = "log" if epidemic.is_log and epidemic.substeps > 1 else "linear"
    linear = epidemic.replace(infection_probability=alpha, identification=rates)
    everywhere = tuple(measure for measure in epidemic.interventions if not measure.spatial)
    plain = linear.with_interventions(everywhere)
    sized = plain.replace(size=(epidemic.grid.width, epidemic.grid.height))
    no_places = {"outbreak": None, "immunity": None, "local_density": (), "local_contacts": ()}
    mixed = sized.replace(motion="mixed", moves=1, move_every=1, **no_places)
    rule = {name: value for name, value in options.items() if name == "collision_rule"}
    rungs = [
        Rung("ode", "ode", epidemic, {}),
        Rung("identification", "ode", plain, {}),
        Rung("lattice-size", "ode", sized, {}),
        Rung("time-step", "euler", sized, {}),
        Rung("saturation", "mean-field", sized, {}),
        Rung("finite-population", "lattice", mixed, {}),
        Rung("clustering", "lattice", plain, rule),
    ]
    if everywhere != epidemic.interventions:
        rungs.append(Rung("regional-measures", "lattice", epidemic, rule))
    if options.get("behaviours") or "agent_class" in options:
        rungs.append(Rung("behaviours", "lattice", epidemic, options))
    return rungs


class Outcome(NamedTuple):
    infected: Array
    """Indexed [run, step]."""
    final_sizes: Array
    over: bool


def _run(rung: Rung, runs: int, steps: int, seed: int, advance: Advance) -> Outcome:
    if rung.method != "euler":
        result = run_many(rung.epidemic, rung.method, runs, steps, seed, rung.options, advance)
        sizes = result.outcomes().final_size.to_numpy()
        return Outcome(result.prevalence, sizes, not result.unfinished)
    # The plain map refuses a risk above 1, and the ladder must reach the lattice all the same.
    run = problems.start(problems.capped_euler, rung.epidemic, Scheme(), spatial=False)
    table = rung.epidemic.table
    infected, size = (
        [table.total(run.counts, table.contagious)],
        table.total(run.counts, table.carriers),
    )
    for _ in range(steps):
        run.step()
        infected.append(table.total(run.counts, table.contagious))
        size += table.total(run.counts, [NEW])
    return Outcome(np.array([infected]), np.array([size]), over=True)  # its neighbours tell


@dataclass(frozen=True, eq=False, repr=False)
class Explanation:
    """Distances do not add up over the causes; the signed changes do."""

    epidemic: Epidemic
    table: pd.DataFrame
    """For each cause: distance, peak_change and final_size_change, with Monte Carlo errors."""
    total: dict[str, float]
    """The same, from the ODE to the mean of the lattices."""
    curves: pd.DataFrame
    """The mean infected in the ODE, and after each cause."""
    runs: int
    seed: int
    over: bool = True
    """Whether the epidemic had ended on every rung. If not, the changes are those so far."""

    @property
    def notes(self) -> tuple[str, ...]:
        steps = len(self.curves) - 1
        notes = caveats.on_contacts(self.epidemic, "ode")
        if self.main_cause == "time-step":
            notes.append(
                f"substeps={4 * self.epidemic.substeps} would make the steps 4 times shorter"
            )
        if not self.over:
            notes.append(caveats.not_over(self.epidemic, "ladder's models", steps))
        return tuple(notes)

    @property
    def main_cause(self) -> str | None:
        """The cause with the largest distance; None if none stands out from the noise."""
        clear = self.table.distance[self.table.distance > 2 * self.table.distance_error + 1e-6]
        return str(clear.idxmax()) if len(clear) else None

    @property
    def sentence(self) -> str:
        whole, parts = self.total["distance"], self.table.distance
        gap = f"The lattice's mean curve is at a distance of {whole:.3g} from the ODE"
        if (cause := self.main_cause) is None:
            return f"{gap}, and no cause stands out from the noise of {self.runs} runs."
        return f"{gap}, and the main cause is {cause} ({parts[cause]:.3g}): {CAUSES[cause]}."

    def as_text(self) -> list[list[str]]:
        """The table for a reader: a header, the causes and their total, each ± its error."""
        size = "final size" if self.over else "size so far"
        rows = [["Cause", "Distance", "Change in peak", f"Change in {size}"]]
        forms = {"distance": ".3f", "peak_change": "+,.1f", "final_size_change": "+,.1f"}
        for cause, row in [*self.table.to_dict("index").items(), ("all together", self.total)]:
            rows.append([cause])
            for name, form in forms.items():
                error = row[f"{name.removesuffix('_change')}_error"]
                margin = f" ± {error:{form.lstrip('+')}}" if error > 1e-9 else ""
                rows[-1].append(f"{row[name]:{form}}{margin}")
        return rows

    def to_dict(self) -> dict[str, Any]:
        return {
            "causes": self.table.rename_axis("name").reset_index().to_dict("records"),
            "total": self.total,
            "main_cause": self.main_cause,
            "sentence": self.sentence,
            "runs": self.runs,
            "seed": self.seed,
            "over": self.over,
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        notes = (f"note: {note}" for note in self.notes)
        return "\n".join([self.table.round(3).to_string(), self.sentence, *notes])


def _change(before: tuple[Array, Array], after: tuple[Array, Array], population: int) -> Any:
    """Row 0 of each array is the mean of the runs, and the rest are means of resampled runs."""
    gap = after[0] - before[0]
    changes = {
        "peak": after[0].max(axis=1) - before[0].max(axis=1),
        "final_size": after[1] - before[1],
    }
    # Noise alone makes a distance positive, so its error is the typical distance of that noise.
    row = {
        "distance": area_between(after[0][0], before[0][0], population),
        "distance_error": area_between(gap[1:], gap[0], population).mean(),
    }
    for name, values in changes.items():
        row |= {f"{name}_change": values[0], f"{name}_error": (values[1:] - values[1]).std()}
    return {name: float(value) for name, value in row.items()}


def explain(
    epidemic: Epidemic | None = None,
    steps: Length = 100,
    rng: Any = None,
    *,
    runs: int = 200,
    progress: bool = False,
    **kwargs: Any,
) -> Explanation:
    """Walk from the ODE to the lattice, and measure what each difference contributes."""
    epidemic, seed, options = sort_keywords(epidemic, rng, kwargs)
    runs = checked("runs", runs, Runs)
    if runs < 2:
        raise InputError(f"runs={runs}: the Monte Carlo error needs at least 2")
    with running(epidemic, "lattice", seed, options):
        rungs = ladder(epidemic, options)
    series = [Series(each.epidemic, each.method, runs, seed, each.options) for each in rungs]
    steps = length_of(steps, *(each for each in series if each.method != "euler"))
    # Rungs share their seeds, so they are resampled alike.
    draws = np.random.default_rng(seed).multinomial(runs, np.full(runs, 1 / runs), _RESAMPLES)
    weights = np.vstack([np.ones(runs), draws]) / runs
    means, over = [], True
    work = steps * runs * sum(rung.method == "lattice" for rung in rungs)
    with progress_bar("Explaining", work + 4 * steps, progress) as advance:
        for rung in rungs:
            infected, sizes, ended = _run(rung, runs, steps, seed, advance)
            over &= ended
            mean = weights if len(sizes) > 1 else np.ones((_RESAMPLES + 1, 1))
            means.append((mean @ infected, mean @ sizes))
    rows = [_change(*pair, epidemic.population) for pair in pairwise(means)]
    table = pd.DataFrame(rows, index=pd.Index([rung.cause for rung in rungs[1:]], name="cause"))
    curves = pd.DataFrame({rung.cause: m[0][0] for rung, m in zip(rungs, means, strict=True)})
    total = _change(means[0], means[-1], epidemic.population)
    return Explanation(epidemic, table, total, curves.rename_axis("Step"), runs, seed, over)
