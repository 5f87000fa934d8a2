"""`compare_policies`, and its simplest case, `infections_averted`."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from mesa_sir.analysis.averted import Averted, without_policies
from mesa_sir.epidemic.calendar import dates_from
from mesa_sir.epidemic.epidemic import Epidemic, set_by
from mesa_sir.epidemic.states import find
from mesa_sir.errors import InputError, brief
from mesa_sir.methods import method_name
from mesa_sir.notes import Note, how_to_finish
from mesa_sir.outcomes import still_open
from mesa_sir.policies.plan import (
    Cell,
    Policies,
    cells_of,
    on_a_fixed_strength,
    plan_of_cells,
    read_policies,
    usual_outcomes,
)
from mesa_sir.policies.result import PolicyComparison
from mesa_sir.policies.table import Sample, outcome_table, samples_in
from mesa_sir.run import equalised, request_of
from mesa_sir.scenario import Scenario
from mesa_sir.support.atomic import PathLike
from mesa_sir.support.settings import Length, Runs, Seed, checked, several
from mesa_sir.sweeps.designs import RandomSample, dotted
from mesa_sir.sweeps.execution import execute, seed_for, store_in
from mesa_sir.sweeps.jobs import Job, Setup
from mesa_sir.sweeps.own_outcomes import Outcomes, read_outcomes

_USUAL_RUNS = 100
_INSTEAD = {
    **dict.fromkeys(("method", "against"), 'give methods=, such as ["lattice", "ode"]'),
    **dict.fromkeys(("reference", "baseline"), "differences are from the first policy"),
    "maximize": "write maximise",
    "paired": "policies always share their seeds",
}


def compare_policies(
    epidemic: Epidemic | Scenario | None = None,
    policies: Policies | None = None,
    *,
    outcomes: Outcomes = None,
    maximise: str | Sequence[str] | None = None,
    uncertain: Mapping[str, Any] | None = None,
    methods: str | type | Sequence[str | type] | None = None,
    runs: int | None = None,
    steps: Length | None = None,
    rng: Seed = None,
    column: str | None = None,
    out: PathLike | None = None,
    curves: bool = True,
    workers: int | None = None,
    scheduler: object = None,
    progress: bool = False,
    **kwargs: object,
) -> PolicyComparison:
    """Run several policies with several methods, on the same seeds and the same draws.

    Args:
        epidemic: What the policies start from. A `Scenario` also gives any argument left out.
        policies: For each name, interventions to add or a dict of keywords. Differences are
            from the first.
        outcomes: Formulas by name, such as `{"deaths": "final(Dead)"}`. The default is the final
            size, the peaks, the final count of each state of your own in which cases end, and the
            steps of each named intervention.
        maximise: The names of the outcomes of which more is better. Otherwise less is better.
        uncertain: For each keyword or dotted path, a SciPy distribution or a range (low, high).
            Each run has its own draw, which is rounded for a setting that takes whole numbers.
            The outermost billionth of each tail is never drawn.
        methods: Methods' names, or your own subclasses of models. The default is the lattice and
            the ODE.
        runs: How many runs to make of each policy by each method; by default 100.
        steps: The length of a run; by default 100. With "end", each goes on until it is over.
        rng: The seed from which the runs' seeds and the draws derive.
        column: What the figure's fan charts show. The default is everyone contagious.
        out: A folder for the runs. The same call resumes there.
        curves: Whether to keep the runs' curves, which the figure needs.
        workers: The processes to use on this machine; by default one for each core.
        scheduler: A Dask scheduler's address, or a Dask client.
        progress: Whether to show a progress bar.
        kwargs: Keywords of `Epidemic` or of the models, which hold for every policy.

    Returns:
        The runs, the table of their outcomes, and whether the methods rank the policies alike.
    """
    if policies is None and isinstance(epidemic, Mapping):
        epidemic, policies = None, epidemic
    given = epidemic if isinstance(epidemic, Scenario) else Scenario(epidemic)  # type: ignore[arg-type]
    if policies is None:
        policies = {name: dotted(keywords) for name, keywords in given.named_policies.items()}
    named = read_policies(policies)
    usual = given.methods or list(dict.fromkeys([given.method, given.against or "ode"]))
    methods = _read_methods(usual if methods is None else methods)
    runs = checked("runs", (given.runs or _USUAL_RUNS) if runs is None else runs, Runs)
    uncertain = dotted(given.uncertain or {}) if uncertain is None else uncertain
    sample = RandomSample(uncertain, runs) if uncertain != {} else None
    if maximise is None and outcomes is None:
        maximise = given.maximise
    formulas = read_outcomes(given.outcomes if outcomes is None else outcomes)
    curves = checked("curves", curves, bool)
    for name in kwargs.keys() & _INSTEAD:
        raise InputError(f"{name} is not a keyword here: {_INSTEAD[name]}")
    run = {"method": methods[0], "against": None, "steps": given.steps if steps is None else steps}
    with store_in(out) as store:
        rng = given.seed if rng is None and "seed" not in kwargs else rng
        keywords = given.options | kwargs | run
        base = Setup.of(given.epidemic, seed_for(store, rng, keywords), keywords, methods)
        cells, draws = cells_of(base, named, methods, sample)
        formulas = formulas or usual_outcomes(cells)
        for name in several(maximise):
            if name not in formulas:
                raise InputError(
                    f"maximise={name!r} is not an outcome; choose from {list(formulas)}"
                )
        plan = plan_of_cells(base, cells, draws, runs=runs, outcomes=formulas, curves=curves)
        column = None if column is None else find("column", column, plan.curve_names())
        execute(plan, store, workers, scheduler, progress)
        samples = samples_in(store.table(curves=True), cells)
    more = {"uncertain": sample.described()} if sample else {}
    size = {"steps": run["steps"], "runs": runs, "seed": base.seed}
    caption = base.epidemic.caption(**base.options, **more, **size)
    drawn = set_by(draws[0])
    return PolicyComparison(
        samples,
        formulas,
        several(maximise),
        tuple(draws[0]),
        base.seed,
        {name: text for name, text in caption.items() if name not in drawn},
        on_a_fixed_strength(base, named, draws[0]),
        column,
    )


def _read_methods(methods: object) -> list[str]:
    names = list(map(method_name, several(methods)))
    if not names or len(set(map(str, names))) < len(names):
        raise InputError(f"methods={brief(methods)}: name one or more methods, each once")
    return names


def infections_averted(
    epidemic: Epidemic | None = None,
    method: str | type = "lattice",
    steps: Length = 100,
    rng: Seed = None,
    *,
    runs: int = 100,
    progress: bool = False,
    **kwargs: object,
) -> Averted:
    """Estimate what an epidemic's interventions prevent, from pairs of runs with one seed.

    It is the simplest case of `compare_policies`. `Introduce` and `Seasons` are outside events, so
    both runs of a pair keep them. Every other intervention is removed, even `VaryTransmission`.

    Args:
        epidemic: What to simulate, with its interventions.
        method: A method's name, or your own subclass of a model.
        steps: The length of a run. Use "end", or postponed infections will seem averted.
        rng: The seed from which the runs' seeds derive.
        runs: How many pairs to run.
        progress: Whether to show a progress bar.
        kwargs: Keywords of `Epidemic` or of the method's model.

    Returns:
        The `mean` number averted, with its 95% confidence interval from `low` to `high`. It also
        has the final size `without` the interventions, the `runs`, the pairs that were
        `unfinished`, whether the estimate is only that `so_far`, the `curves` and the `notes`.
    """
    asked = request_of(epidemic, method, steps, rng, kwargs, runs)
    epidemic = asked.epidemic
    kept = tuple(each for each in epidemic.interventions if not each.is_policy)
    if kept == epidemic.interventions:
        raise InputError(
            f"interventions={brief(kept)}: there is nothing that could avert infections; add an "
            "intervention, or use compare_policies to judge a behaviour"
        )
    pair = equalised(asked, asked._replace(epidemic=without_policies(epidemic)))
    names = "With", "Without"
    cells = [Cell(n, asked.method, [Job(side, None)]) for n, side in zip(names, pair, strict=True)]
    base = Setup(epidemic, {}, asked.seed, ())
    plan = plan_of_cells(base, cells, [{}], runs=asked.runs, outcomes={}, curves=True)
    with store_in(None) as store:
        execute(plan, store, 1, None, progress)
        treated, untreated = samples_in(store.table(curves=True), cells)
    averted = _as_averted(treated, untreated)
    if kept:
        kinds = " and ".join(sorted({each.kind for each in kept}))
        averted.notes += (f"both sides keep {kinds}, since outside events are not policies",)
    averted.parameters = asked.parameters()
    return averted


def _as_averted(treated: Sample, untreated: Sample) -> Averted:
    row = outcome_table([treated, untreated], ["final_size"], ()).iloc[-1]
    pairs = len(treated.rows)
    gain = row[["difference", "difference_low", "difference_high", "mean"]]
    averted = Averted(*[*gain.astype(float).tolist(), pairs])
    averted.population = treated.epidemic.population
    curves = {each.policy: each.infections_so_far() for each in (untreated, treated)}
    steps = len(curves["With"]) - 1
    if start := treated.epidemic.start_date:
        curves["Date"] = dates_from(start, steps + 1)
    averted.curves = pd.DataFrame(curves).rename_axis("Step")
    averted.unfinished = int((~(treated.rows.over & untreated.rows.over)).sum())
    to_come = treated.rows.to_come.mean() + untreated.rows.to_come.mean()
    averted.so_far = bool(still_open({"averted": to_come}, {"averted": averted.mean}))
    notes: list[str] = []
    if averted.so_far:
        share = f" in {averted.unfinished:,} of {pairs:,} pairs" if pairs > 1 else ""
        going = f"the epidemic is not over at step {steps:,}{share}"
        postponed = "these infections may only be postponed"
        notes.append(Note(going, "the end", (), postponed, how_to_finish(treated.epidemic)))
    notes += treated.notes()
    died = [int(each.rows.died_out.sum()) for each in (treated, untreated)]
    if any(died):
        treated_runs = f"{died[0]} of {pairs} runs died out with the interventions"
        notes.append(f"{treated_runs}, and {died[1]} without")
    averted.notes = tuple(notes)
    return averted
