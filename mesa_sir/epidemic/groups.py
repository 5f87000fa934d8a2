"""Groups of people, such as ages, and how much each meets each other."""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import PlainValidator

from mesa_sir.epidemic.grid import Array
from mesa_sir.epidemic.names import Named, as_named
from mesa_sir.epidemic.settings import Settings


class Groups(Settings):
    _positional: ClassVar = ("shares", "mixing")
    shares: Annotated[Named[float], PlainValidator(lambda shares: as_named(shares, float))]

    @property
    def fractions(self) -> Array:
        return np.array(list(self.shares.values()))

    @property
    def weights(self) -> Array:
        return np.ones((len(self.shares),) * 2)
