"""The method `chain-binomial`: whole people in whole steps, with the mean-field map's chances."""

from functools import lru_cache

import numpy as np

from mesa_sir.continuous.compartments import Compartments
from mesa_sir.continuous.whole import WholeRun
from mesa_sir.epidemic.grid import Array
from mesa_sir.epidemic.table import shorten
from mesa_sir.models.baselines import MeanFieldModel


@lru_cache(8)
def _ways_out(compartments: Compartments) -> tuple[Array, Array]:
    """The flows' places among the ways out of their row, infections first; and each row's targets,
    the last of which is the row itself."""
    sources = np.append(compartments.infections.source, compartments.transitions.source)
    places = np.zeros(len(sources), int)
    seen = np.zeros(len(compartments), int)
    for flow, source in enumerate(sources):
        places[flow] = seen[source]
        seen[source] += 1
    targets = np.repeat(np.arange(len(compartments))[:, None], seen.max() + 1, axis=1)
    targets[sources, places] = np.append(
        compartments.infections.target, compartments.transitions.target
    )
    return places, targets


class ChainBinomialRun(WholeRun):
    def _forward(self, target: float) -> None:
        """One multinomial draw for each compartment, whatever the number of people in it."""
        equations = self.equations
        compartments = self.equations.compartments
        infections = compartments.infections
        transitions = compartments.transitions
        places, targets = _ways_out(compartments)
        by_infection = infections.source, places[: len(infections.rate)]
        by_transition = transitions.source, places[len(infections.rate) :]

        alpha = shorten(self.schedule.probability(target), equations.substeps, equations.log)  # type: ignore[type-var]
        chances = np.zeros(targets.shape)
        chances[by_infection] = (
            infections.rate * equations.forces(self.people, alpha)[infections.force, 0]
        )
        spared = np.maximum(1 - chances.sum(axis=1), 0)
        chances[by_transition] = transitions.rate * spared[transitions.source]
        chances /= np.maximum(chances.sum(axis=1, keepdims=True), 1)  # only round-off passes 1
        moved = self.rng.multinomial(self.people.ravel().astype(np.int64), chances)

        new = np.zeros(len(self._infections) + 1)  # a flow that is no infection counts in the last
        np.add.at(new, infections.counted, moved[by_infection])
        np.add.at(new, transitions.counted, moved[by_transition])
        people = np.bincount(targets.ravel(), moved.ravel()).reshape(self.people.shape)
        self._accept(target, people, self._infections + new[:-1], 0)


class ChainBinomialModel(MeanFieldModel):
    """Binomial draws with the mean-field map's risks, at a cost that N does not raise."""

    method = "chain-binomial"
    run_class = ChainBinomialRun

    @property
    def notes(self) -> list[str]:
        epidemic = self.epidemic
        asked = epidemic.contacts
        real = epidemic.mixed_contacts
        if epidemic.size_sets_contacts or abs(real - asked) <= 0.01 * asked:
            return super().notes
        note = f"the chain binomial has the lattice's {real:.3g} contacts, and not {asked:g}"
        return [*super().notes, f"{note}; give a size to set them exactly"]
