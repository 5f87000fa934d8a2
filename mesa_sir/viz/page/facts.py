"""The numbers that lead the page, each with the few words that say how to read it."""

import math
from typing import NamedTuple

import numpy as np

from mesa_sir.analysis.outcomes import effective_numbers, probability_in_force
from mesa_sir.epidemic.interventions import Cordon, Quarantine
from mesa_sir.models.base import EpidemicModel
from mesa_sir.models.columns import columns_of
from mesa_sir.models.comparison import ComparisonModel
from mesa_sir.models.methods import METHODS
from mesa_sir.models.person import Person
from mesa_sir.models.sir import SIRModel


class Fact(NamedTuple):
    label: str
    value: str
    note: str


def basic_number(model: EpidemicModel) -> float:
    return model.spread_at(model.epidemic.infection_probability).reproduction_number


def effective_number(model: EpidemicModel) -> float:
    """R with the susceptibles and the measures of this step, as an ensemble reports it."""
    run = model.epidemic_run
    alphas = probability_in_force(model.epidemic, run)
    rows = columns_of(model.epidemic.table, run.counts[None, None])
    return float(effective_numbers(model.epidemic, model.spread_at, rows, alphas[None, None])[0])


def herd_immunity(r0: float) -> float:
    return 1 - 1 / max(r0, 1)


def _as_r(number: float) -> str:
    return f"{number:.2f}" if math.isfinite(number) else "∞"


def _so_far(model: EpidemicModel) -> dict[str, Fact]:
    """The peak and the infections, if the model has kept its columns."""
    epidemic = model.epidemic
    table = model.epidemic.table
    rows = model.datacollector.model_vars
    carriers = table.columns(table.carriers)
    if not all(rows.get(name) for name in (table.prevalence, "NewInfections", *carriers)):
        return {}
    peak = max(rows[table.prevalence])
    when = f"at step {rows[table.prevalence].index(peak)}"
    infections = sum(rows[name][0] for name in carriers) + sum(rows["NewInfections"])
    share = infections / epidemic.population
    of = f"{infections:,.0f} of {epidemic.population:,}"
    ever = Fact("Ever infected", f"{share:.1%}", of)
    if table.can_return:
        ever = Fact("Infections each", f"{share:.2f}", "some fall ill again")
    return {"peak": Fact("Peak so far", f"{peak:,.0f}", when), "ever": ever}


def _has_own_rules(model: EpidemicModel) -> bool:
    if not isinstance(model, SIRModel):
        return False
    classes = set(model.agent_types) if model.people.have_objects else set()
    return bool(model.behaviours or classes - {Person})


def _left_out_of_r(model: EpidemicModel) -> str:
    """In a few words; empty if R allows for all that acts on the run."""
    measures = model.epidemic.interventions
    kinds = sorted({each.kind for each in measures if isinstance(each, Quarantine | Cordon)})
    things = ["behaviours", *kinds] if _has_own_rules(model) else kinds
    return f"without the {' or '.join(things)}" if things else ""


def _contagious_now(model: EpidemicModel) -> Fact:
    run = model.epidemic_run
    table = model.epidemic.table
    note = f"at step {run.time}"
    if isinstance(model, SIRModel) and (isolated := model.people.isolated).any():
        hidden = np.count_nonzero(isolated & model.people.infected)
        note = f"{hidden:,} isolated, not drawn" if hidden else note
    return Fact(table.prevalence, f"{table.total(run.counts, table.contagious):,.0f}", note)


def facts_of(model: EpidemicModel) -> dict[str, Fact]:
    """Each by the name that its place on the page has."""
    r0 = basic_number(model)
    is_lattice = METHODS[model.method].individuals
    basic = "if each contact is new" if is_lattice else "cases from one case"
    herd = "without measures" if model.epidemic.interventions else "1 − 1/R0"
    if _has_own_rules(model):
        basic = herd = "without the behaviours"
    mixed = _left_out_of_r(model) or "if everyone were mixed"
    facts = {
        "r0": Fact("R0", _as_r(r0), basic),
        "r": Fact("R now", _as_r(effective_number(model)), mixed),
        **_so_far(model),
        "herd": Fact("Herd immunity", f"{herd_immunity(r0):.0%}", herd),
        "now": _contagious_now(model),
    }
    if isinstance(model, ComparisonModel):
        between = "area between the curves"
        facts["distance"] = Fact("Distance", f"{model.distance:.3f}", between)
    return facts
