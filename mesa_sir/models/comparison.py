"""The lattice and a baseline, stepped together."""

from typing import Any

from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.interventions import Intervention
from mesa_sir.epidemic.scheme import Scheme
from mesa_sir.epidemic.seeds import run_seed
from mesa_sir.models.base import EpidemicModel
from mesa_sir.models.methods import METHODS, method_name, share_out
from mesa_sir.models.sir import SIRModel


class ComparisonModel(SIRModel):
    """An `SIRModel` that also steps the method `against`, as its attribute `baseline`.

    It adds the columns BaselineInfected and Distance: the distance from step 0 to this one.
    """

    _keywords = (*SIRModel._keywords, "against")  # type: ignore[misc]
    _more_columns = {"BaselineInfected": "baseline_infected", "Distance": "distance"}  # type: ignore[misc]  # noqa: RUF012
    _internal = SIRModel._internal | {"baseline", "against"}  # type: ignore[misc]

    def __init__(
        self, epidemic: Epidemic | None = None, *, against: str = "ode", **kwargs: Any
    ) -> None:
        self.against = method_name(against)
        scheme = {name: kwargs.pop(name) for name in Scheme.model_fields if name in kwargs}
        share_out(scheme, self.against)
        super().__init__(epidemic, **kwargs)
        seed = run_seed(self.seed, 1)
        self.baseline: EpidemicModel = METHODS[self.against].model(
            self.epidemic, rng=seed, **scheme
        )
        self.distance = 0.0
        self._gap: float | None = None

    @property
    def baseline_infected(self) -> float:
        return self.baseline.infected

    @property
    def notes(self) -> list[str]:
        return super().notes + self.baseline.notes

    def _advance(self) -> None:
        before = abs(self.infected - self.baseline.infected) if self._gap is None else self._gap
        super()._advance()  # first, so that the baseline hears of what behaviours do in this step
        self.baseline.step()
        self._gap = abs(self.infected - self.baseline.infected)
        self.distance += (before + self._gap) / 2 / self.epidemic.population

    def intervene(self, intervention: Intervention) -> None:
        super().intervene(intervention)
        if hasattr(self, "baseline"):  # if not, it will be made from the epidemic as it then is
            self.baseline.intervene(self.epidemic.interventions[-1])

    def _restore(self, state: dict[str, Any], time: int, added: list[Any]) -> None:
        built_in = len(self._added) - len(self.baseline._added)
        super()._restore(state, time, added)
        self.baseline._replay(time, added[built_in:])
