"""All that can be said of an epidemic without running it, as text and as data."""

import math
import textwrap
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import NamedTuple

from mesa_sir.display import Summary, TextTable, aligned
from mesa_sir.epidemic.contacts import as_rate, meeting
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.formulas import Formulas, formulas_of
from mesa_sir.epidemic.settings import Settings
from mesa_sir.epidemic.spread import Spread, in_whole_steps
from mesa_sir.epidemic.wording import number, percent, rules_of
from mesa_sir.errors import InputError

_MOTIONS = {
    "collide": "people fly straight and collide",
    "random": "people take a random direction",
    "mixed": "everyone is placed anew",
    "rotate": "everyone turns one channel",
    "none": "nobody moves",
}


class Pace(NamedTuple):
    """How fast the disease spreads by one method, before anybody is immune."""

    reproduction_number: float
    doubling_time: float
    herd_immunity: float
    """1 − 1/R0: the share of every group that must be immune for the epidemic not to grow."""

    @classmethod
    def of(cls, spread: Spread) -> "Pace":
        r0 = spread.reproduction_number
        return cls(r0, spread.doubling_time, 1 - 1 / max(r0, 1))

    def in_words(self) -> tuple[str, str, str]:
        r0 = self.reproduction_number
        doubling = self.doubling_time
        return (
            number(r0) if math.isfinite(r0) else "infinite",
            f"{doubling:.3g} steps" if math.isfinite(doubling) else "no growth",
            f"{self.herd_immunity:.1%}" if self.herd_immunity > 1e-9 else "none needed",
        )


@dataclass(frozen=True)
class Description:
    """An epidemic, and the behaviours that its people follow on the lattice."""

    epidemic: Epidemic
    behaviours: tuple[Settings, ...] = ()

    @cached_property
    def why_no_lattice(self) -> str | None:
        """The equations accept some epidemics that no lattice can hold."""
        try:
            self.epidemic.require_lattice()
        except InputError as error:
            return str(error)
        return None

    @cached_property
    def formulas(self) -> Formulas:
        epidemic = self.epidemic
        rate = as_rate(epidemic, epidemic.infection_probability)
        return formulas_of(epidemic.table, meeting(epidemic) * rate, epidemic.is_log)

    @cached_property
    def paces(self) -> dict[str, Pace]:
        """Those of the ODE and, if there is one, of the lattice."""
        epidemic = self.epidemic
        alpha = self.epidemic.infection_probability
        spreads = {"ode": epidemic.spread(alpha)}
        if not self.why_no_lattice:
            contacts = epidemic.realised_contacts
            spreads["lattice"] = in_whole_steps(epidemic, alpha, lambda short: short * contacts)
        return {method: Pace.of(spread) for method, spread in spreads.items()}

    def to_dict(self) -> dict[str, object]:
        epidemic = self.epidemic
        table = self.epidemic.table
        return {
            "disease": epidemic.declaration.to_dict(),
            "population": epidemic.population,
            "start": {state.column: epidemic.start.get(state, 0) for state in table.states},
            "groups": dict(zip(table.groups, table.shares.tolist(), strict=False)),
            "identification": epidemic.identification,
            "equations": asdict(self.formulas),
            "infection_probability": epidemic.infection_probability,
            "spread": {method: pace._asdict() for method, pace in self.paces.items()},
            "lattice": None if self.why_no_lattice else self._lattice_as_data(),
            "why_no_lattice": self.why_no_lattice,
            "interventions": [measure.to_dict() for measure in epidemic.interventions],
            "behaviours": [behaviour.to_dict() for behaviour in self.behaviours],
        }

    def summary(self) -> Summary:
        """The description in short, for a notebook. It has no equations."""
        epidemic = self.epidemic
        name = epidemic.disease.upper() if isinstance(epidemic.disease, str) else "your own disease"
        start = [(state.column, f"{count:,}") for state, count in epidemic.start.items()]
        parts = [
            *rules_of(epidemic.declaration).parts,
            TextTable(start, ("At the start", "People")),
        ]
        notes = []
        try:
            parts.append(self._paces())
            if self.why_no_lattice:
                notes.append(f"no lattice can run this epidemic: {self.why_no_lattice}")
            else:
                parts.append(TextTable(self._lattice_rows(), ("The lattice", ""), numbers=False))
                notes.append(
                    "the lattice's R0 takes each contact to be somebody new, which overstates it"
                )
        except InputError as error:  # it has no grid, and must be shown all the same
            notes.append(f"no lattice can run this epidemic: {error}")
        if epidemic.interventions:
            measures = [(repr(measure),) for measure in epidemic.interventions]
            parts.append(TextTable(measures, ("Interventions",)))
            notes.append("R0 and the doubling time are those before any intervention")
        title = f"An epidemic of {name} among {epidemic.population:,} people"
        return Summary(title, parts, notes, epidemic.parameters())

    def __str__(self) -> str:
        epidemic = self.epidemic
        name = f": {epidemic.disease}" if isinstance(epidemic.disease, str) else ""
        sections = {
            f"The disease{name}": [str(epidemic.declaration)],
            f"At the start: {epidemic.population:,} people": self._start(),
            f"The ODE, in people and steps ({epidemic.identification} identification)": [
                str(self.formulas)
            ],
            "The spread, before any immunity or intervention": self._spread(),
            "The lattice": self._lattice(),
            "Interventions": list(map(repr, epidemic.interventions)) or ["none"],
            "Behaviours": list(map(repr, self.behaviours)),
        }
        return "\n\n".join(
            title + "\n" + textwrap.indent("\n".join(lines), "  ")
            for title, lines in sections.items()
            if lines
        )

    def _start(self) -> list[str]:
        epidemic = self.epidemic
        table = self.epidemic.table
        width = len(f"{max(epidemic.start.values()):,}")
        lines = aligned([(state.column, f"{n:{width},}") for state, n in epidemic.start.items()])
        if table.groups:
            shares = zip(table.groups, map(percent, table.shares), strict=True)
            lines.append(f"Each state is divided into {', '.join(map(' '.join, shares))}.")
        return lines

    def _paces(self) -> TextTable:
        titles = "R0", "Doubling time", "Herd immunity"
        columns = [pace.in_words() for pace in self.paces.values()]
        header = ["", "ODE", "Lattice"][: len(columns) + 1]
        return TextTable(list(zip(titles, *columns, strict=True)), header)

    def _spread(self) -> list[str]:
        lines = [f"The infection probability α is {self.epidemic.infection_probability:g}."]
        lines.append(self._paces().as_text())
        if "lattice" in self.paces:
            lines.append(
                "The lattice's take each contact to be somebody new, which overstates its spread."
            )
        return lines

    def _lattice_as_data(self) -> dict[str, object]:
        epidemic = self.epidemic
        grid = self.epidemic.grid
        return {
            "kind": grid.lattice,
            "width": grid.width,
            "height": grid.height,
            "boundary": epidemic.boundary,
            "slots": grid.slots,
            "realised_contacts": epidemic.realised_contacts,
            "kernel": epidemic.kernel.to_dict() if epidemic.kernel else None,
            "motion": epidemic.motion,
            "moves": epidemic.moves,
            "move_every": epidemic.move_every,
            "substeps": epidemic.substeps,
        }

    def _lattice(self) -> list[str]:
        if self.why_no_lattice:
            return ["No lattice can run this epidemic.", self.why_no_lattice]
        return aligned(self._lattice_rows())

    def _lattice_rows(self) -> list[tuple[str, str]]:
        epidemic = self.epidemic
        grid = self.epidemic.grid
        taken = epidemic.population / grid.slots
        where = f"drawn by {epidemic.kernel!r}" if epidemic.kernel else "within the cell"
        motion = f"{epidemic.motion}: {_MOTIONS[epidemic.motion]}"
        if (epidemic.moves, epidemic.move_every) != (1, 1):
            motion += f" (moves={epidemic.moves}, move_every={epidemic.move_every})"
        return [
            ("Kind", f"{grid.lattice}, {epidemic.boundary}"),
            ("Size", f"{grid} cells"),
            ("Slots", f"{grid.slots:,}, {grid.channels} to a cell, {taken:.1%} taken"),
            ("Contacts", f"{number(epidemic.realised_contacts)} per person and step, {where}"),
            ("Motion", motion),
            ("Substeps", str(epidemic.substeps)),
        ]
