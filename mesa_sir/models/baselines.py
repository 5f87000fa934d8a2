"""The ODE, the maps and the fields as Mesa models, with the lattice's keywords and columns."""

from typing import Any

from mesa_sir.continuous import problems
from mesa_sir.continuous.identification import rates
from mesa_sir.epidemic.disease import State
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.grid import Array
from mesa_sir.epidemic.scheme import Scheme
from mesa_sir.errors import InputError
from mesa_sir.models.base import EpidemicModel
from mesa_sir.models.methods import METHODS, OPTIONS, share_out


class BaselineModel(EpidemicModel):
    """A deterministic method. It has no agents, and the seed changes nothing."""

    _internal = EpidemicModel._internal | {"scheme", "_counts", "_ill_before"}  # type: ignore[misc]

    def __init__(
        self,
        epidemic: Epidemic | None = None,
        *,
        rng: Any = None,
        model_reporters: Any = None,
        **kwargs: Any,
    ) -> None:
        options = {name: kwargs.pop(name) for name in OPTIONS if name in kwargs}
        super().__init__(epidemic, rng, kwargs)
        self.scheme = Scheme(**share_out(options, self.method)[0])
        equations = getattr(problems, self.method.replace("-", "_"))
        spatial = METHODS[self.method].spatial
        self._run = problems.start(equations, self.epidemic, self.scheme, spatial)
        self._counts = self._run.counts()
        self._ill_before = 0.0
        self._report(model_reporters)

    @property
    def notes(self) -> list[str]:
        epidemic, label, notes = self.epidemic, METHODS[self.method].label, super().notes
        moving = [key for key in ("motion", "moves", "move_every") if key in epidemic.chosen()]
        if self.method == "reaction-diffusion":
            if epidemic.motion == "collide" and self.scheme.diffusion is None:
                notes.append(
                    "collisions have no one diffusion coefficient; random motion's is used"
                )
        elif METHODS[self.method].spatial and moving and epidemic.motion != "none":
            notes.append(f"nobody moves in the {label}, so it leaves out {' and '.join(moving)}")
        if self._run.equations.time_step != 1 and any(s.duration for s in epidemic.stages):
            notes.append(f"the {label} matches only the mean and spread of a timed stage")
        return notes

    def _is_over(self) -> bool:
        """Less than half a person is ill, and that remnant will not start another wave."""
        epidemic, ill = self.epidemic, self.infected + self.incubating
        if not 0 < ill < 0.5:
            return ill == 0
        alpha = self._schedule.highest_probability(self._run.time)
        share = 1 if epidemic.can_return else self.susceptible / epidemic.population
        if rates(epidemic.replace(infection_probability=alpha)).reproduction_number * share < 1:
            return True
        # A field's susceptibles may be out of the disease's reach, as behind a cordon.
        settled = self._schedule.is_settled(self._run.time) and not epidemic.can_return
        return settled and ill < self._ill_before and METHODS[self.method].spatial

    def field(self, state: State | str) -> Array:
        if not METHODS[self.method].spatial:
            raise InputError(f"method={self.method!r} is well mixed, so it has no map")
        return self._run.field(State.parse(state))

    def _advance(self) -> None:
        self._ill_before = self.infected + self.incubating
        self._run.step()
        self._counts = self._run.counts()


class ODEModel(BaselineModel):
    """S′ = −γSI, I′ = γSI − δI, R′ = δI, in continuous time."""

    method = "ode"


class EulerModel(BaselineModel):
    """The ODE in forward steps of `time_step`, 1 by default."""

    method = "euler"


class PowerModel(BaselineModel):
    """The map with risk 1 − (1 − α)^(I/cells) (Hötzendorfer eq. 2)."""

    method = "power"


class MeanFieldModel(BaselineModel):
    """The expected step of a lattice on which everyone is placed anew (Miksch eq. 3)."""

    method = "mean-field"


class IntegralModel(BaselineModel):
    """Densities at rest, with the force of infection kernel ∗ I (Schneckenreither eq. 33)."""

    method = "integral"


class PDEModel(BaselineModel):
    """The integral model's series Σ γ₂ₖ ΔᵏI, up to `order` (Schneckenreither eq. 25)."""

    method = "pde"


class ReactionDiffusionModel(BaselineModel):
    """Local infection, with all groups diffusing by the coefficient `diffusion`."""

    method = "reaction-diffusion"


class DensityCAModel(BaselineModel):
    """The density automaton of White, Martín del Rey and Rodríguez Sánchez."""

    method = "density-ca"
