"""The compartments of a well-mixed model, holding whole people who move by chance."""

import numpy as np

from mesa_sir.continuous.run import EquationRun
from mesa_sir.epidemic.grid import Array
from mesa_sir.epidemic.layout import apportion


class WholeRun(EquationRun):
    """A subclass says how people move between two rows."""

    rng: np.random.Generator

    def reseed(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)

    def _divide(self, people: Array) -> Array:
        return apportion(int(people.item()), self.table.shares).reshape(-1, 1, 1)

    def _count(self, infections: Array) -> Array:
        return super()._count(infections).astype(np.int64)
