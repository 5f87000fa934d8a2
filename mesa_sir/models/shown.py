"""How a model shows itself while it runs."""

from typing import TYPE_CHECKING, ClassVar, cast

from mesa_sir.display import Displayed, Summary, TextTable
from mesa_sir.models import caveats, outlook
from mesa_sir.models.methods import METHODS, OPTIONS

if TYPE_CHECKING:
    from mesa_sir.models.base import EpidemicModel


def _people(count: float) -> str:
    return f"{count:,.0f}" if count == round(count) else f"{count:,.1f}"


def _counts(model: "EpidemicModel") -> dict[str, str]:
    return {state.column: _people(model.count(state)) for state in model.epidemic.states}


def _summary(model: "EpidemicModel", keywords: dict[str, object]) -> Summary:
    """The model's counts, at present and at their highest."""
    entry = METHODS[model.method]
    step = model.epidemic_run.time
    rows = model.datacollector.model_vars
    table = [
        (name, now, _people(max(rows[name], default=0))) for name, now in _counts(model).items()
    ]
    parts: list[TextTable | str] = [TextTable(table, ("", "Now", "Most so far"))]
    options = {name: value for name, value in keywords.items() if name in OPTIONS}
    run = {"method": model.method, **options} | ({"seed": model.seed} if entry.stochastic else {})
    if "against" in model.known_keywords:
        run["against"] = model.against
        parts.append(f"The distance to the {METHODS[model.against].label} is {model.distance:.3f}.")
    notes = list(model.notes)
    if not model.is_over() and outlook.so_far(outlook.changes_in(model), {}):
        notes.append(caveats.still_running(step))
    title = f"{type(model).__name__}: the {entry.label} at step {step:,}"
    return Summary(title, parts, notes, model.epidemic.parameters(**run))


class ShownModel(Displayed):
    _drawn_by: ClassVar[str] = "curves:plot_curves"
    _arguments: tuple[tuple[object, ...], dict[str, object]]

    def _as_summary(self) -> Summary:
        return _summary(cast("EpidemicModel", self), self._arguments[1])

    def __repr__(self) -> str:
        """One line, since it appears in messages and in lists of models."""
        model = cast("EpidemicModel", self)
        if not hasattr(model, "epidemic_run"):  # its `__init__` has not come that far
            return f"<{type(self).__name__}, not running>"
        counts = ", ".join(f"{count} {name}" for name, count in _counts(model).items())
        return f"<{type(self).__name__} at step {model.epidemic_run.time:,}: {counts}>"
