"""What the page refuses, because its visitors share one server."""

from collections.abc import Iterator
from contextlib import contextmanager

from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.errors import InputError
from mesa_sir.files.scenario import Scenario
from mesa_sir.memory import with_at_most
from mesa_sir.models.methods import METHODS
from mesa_sir.readers.ledger import without_files

MOST_SLOTS = 30_000_000
MOST_WORK = 200_000_000
"""In one step, as `_work` counts it."""
MOST_STEPS = 100_000
MOST_MEASURES = 500
LARGEST_UPLOAD = 2_000_000  # bytes
_MEMORY = 2 * 10**9  # bytes, for any one lattice or field


@contextmanager
def for_a_visitor() -> Iterator[None]:
    """The block acts on settings that came from a browser."""
    with without_files(), with_at_most(_MEMORY):
        yield


def epidemic_on_page(scenario: Scenario) -> Epidemic:
    """What the page's lattice runs."""
    epidemic = scenario.epidemic
    method = scenario.method
    if not METHODS[method].individuals:
        raise InputError(f"method={method!r}: the page shows individuals; make it `against`")
    epidemic = epidemic.as_automaton() if method == "stochastic-ca" else epidemic
    if epidemic.grid.slots > MOST_SLOTS:
        raise InputError(
            f"a lattice of {epidemic.grid} cells is too large for the page; "
            "use fewer people or more contacts, or mesa-sir run"
        )
    return epidemic


def _work(scenario: Scenario) -> float:
    """The slots that a step moves, the contacts that it draws, and the values that it solves."""
    epidemic = epidemic_on_page(scenario)
    draws = max([epidemic.contacts, *(patch.value for patch in epidemic.local_contacts)])
    moves = epidemic.grid.slots * epidemic.moves
    contacts = epidemic.population * draws if epidemic.kernel else 0
    cells = epidemic.grid.cells if METHODS[scenario.against or "ode"].spatial else 1
    values = max(cells * len(epidemic.states) * len(epidemic.table.shares), 10_000)
    time_step = scenario.options.get("time_step") or 1
    return (moves + contacts) * epidemic.substeps + values / time_step


def _demands(scenario: Scenario) -> dict[str, float]:
    return {
        "work": _work(scenario),
        "steps": 0 if scenario.steps == "end" else scenario.steps,
        "measures": len(scenario.epidemic.interventions),
    }


def check_demands(scenario: Scenario, hosts: Scenario) -> None:
    """Refuse a visitor's scenario that asks for more than the limits, and than the `hosts` own."""
    asked = _demands(scenario)
    granted = _demands(hosts)
    limits = {
        "work": (MOST_WORK, "moves and contacts in a step", "fewer people, substeps or moves"),
        "steps": (MOST_STEPS, "steps", "fewer"),
        "measures": (MOST_MEASURES, "interventions", "fewer"),
    }
    for name, (limit, what, remedy) in limits.items():
        if asked[name] > max(limit, granted[name]):
            raise InputError(
                f"{asked[name]:,.0f} {what} are more than the page's limit of {limit:,}; "
                f"use {remedy}, or mesa-sir run"
            )
