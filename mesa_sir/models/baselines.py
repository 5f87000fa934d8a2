"""The ODE, the maps and the fields as Mesa models, with the lattice's keywords and columns."""

from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar

import numpy as np
from scipy import special

from mesa_sir.continuous import problems
from mesa_sir.continuous.equations import Equations
from mesa_sir.continuous.run import EquationRun
from mesa_sir.epidemic.collisions import CollisionRule
from mesa_sir.epidemic.contacts import meeting_by_density
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.grid import Array
from mesa_sir.epidemic.runs import Run
from mesa_sir.epidemic.scheme import Scheme
from mesa_sir.epidemic.seeds import Seed
from mesa_sir.epidemic.spread import Spread, in_whole_steps
from mesa_sir.models import remnant
from mesa_sir.models.base import EpidemicModel
from mesa_sir.models.fixed import Fixed
from mesa_sir.models.methods import METHODS, OPTIONS, Reporters, share_out


class BaselineModel(EpidemicModel):
    """A method without agents. A subclass names its `equations`, or starts a run of its own."""

    equations: ClassVar[Callable[[problems.Problem], Equations]]
    run_class: ClassVar[type[EquationRun]] = EquationRun
    whole_steps: ClassVar[bool] = False
    """Whether it is a map, which takes whole steps unless it is given a `time_step`."""
    own_attributes = EpidemicModel.own_attributes | {"scheme", "_rule", "_remnant"}
    scheme = Fixed("scheme")

    def __init__(
        self,
        epidemic: Epidemic | None = None,
        *,
        rng: Seed = None,
        model_reporters: Reporters = None,
        **kwargs: object,
    ) -> None:
        """Make the model, and collect row 0.

        Args:
            epidemic: What to simulate. Any `Epidemic` keyword changes it.
            rng: The seed, which matters only to a method with chance in it.
            model_reporters: More columns, as for a `DataCollector`.
            kwargs: Keywords of `Epidemic`, a `scenario`, or options such as `time_step`.
        """
        options = {name: kwargs.pop(name) for name in OPTIONS if name in kwargs}
        super().__init__(epidemic, rng, kwargs)
        options = share_out(options, self.method)[0]
        self._rule = CollisionRule.parse(options.pop("collision_rule", None))
        self.scheme = Scheme(**options)
        self.epidemic_run = self._start()
        self.epidemic_run.reseed(self.seed)
        self._remnant = remnant.Remnant(self.epidemic_run, self.epidemic.table)
        self._report(model_reporters)

    def _start(self) -> Run:
        spatial = METHODS[self.method].spatial
        return problems.start(
            type(self).equations, self.epidemic, self.scheme, spatial, self._rule, self.run_class
        )

    @classmethod
    def spread_of(cls, epidemic: Epidemic, alpha: float, time_step: float | None = None) -> Spread:
        spread = epidemic.spread(alpha)
        if cls.whole_steps or time_step:
            spread = in_whole_steps(epidemic, alpha, lambda a: epidemic.spread(a).force, time_step)
        if METHODS[cls.method].spatial and not cls.whole_steps and epidemic.mixed_contacts:
            # A field's force of infection is stronger where more people live, as the lattice's is.
            crowding = epidemic.realised_contacts / epidemic.mixed_contacts
            return replace(spread, force=spread.force * crowding)
        return spread

    @property
    def forward_step(self) -> float | None:
        return self.scheme.time_step

    @property
    def notes(self) -> list[str]:
        epidemic = self.epidemic
        entry = METHODS[self.method]
        notes = super().notes
        moving = [key for key in ("motion", "moves", "move_every") if key in epidemic.chosen()]
        if entry.spatial and not entry.moving and moving and epidemic.motion != "none":
            left_out = " and ".join(moving)
            notes.append(f"nobody moves in the {entry.label}, so it leaves out {left_out}")
        time_step = self.scheme.time_step or (1 if self.whole_steps else None)
        if time_step != 1 and epidemic.table.timers:
            notes.append(f"the {entry.label} matches only the mean and spread of a rounded period")
        if self.scheme.time_step and epidemic.substeps > 1:
            notes.append(f"the {entry.label} follows its time_step, and not substeps")
        return notes

    def _is_over(self) -> bool:
        """Less than half a person is ill, and that remnant will not start another wave."""
        is_remnant = 0 < self._remnant.size < remnant.LARGEST
        if not is_remnant or self.epidemic_run.schedule.brings_cases():
            return super()._is_over()
        return self._remnant.is_harmless(self.spread_at)

    def _advance(self) -> None:
        self._remnant.remember()
        self.epidemic_run.step()


class ODEModel(BaselineModel):
    """S′ = −γSI, I′ = γSI − δI, R′ = δI, in continuous time."""

    method = "ode"
    equations = problems.ode


class EulerModel(BaselineModel):
    """The ODE in forward steps of `time_step`, 1 by default."""

    method = "euler"
    equations = problems.euler
    whole_steps = True


class PowerModel(BaselineModel):
    """The map with risk 1 − (1 − α)^(I/cells) (Hötzendorfer eq. 2)."""

    method = "power"
    equations = problems.power
    whole_steps = True

    @classmethod
    def spread_of(cls, epidemic: Epidemic, alpha: float, time_step: float | None = None) -> Spread:
        meeting = meeting_by_density(epidemic) * (time_step or 1)
        others = epidemic.population - 1
        spread = in_whole_steps(epidemic, alpha, lambda short: short, time_step)
        short = alpha if time_step else spread.force  # a time_step shortens the meeting, and not α
        table = spread.table

        def risk(weights: Array) -> Array:
            return -special.powm1(1 - np.minimum(short * weights, 1), meeting)

        # The risk is not in proportion to a contact's weight, so the weights change with it.
        unit = float(risk(np.ones(())))
        routes = tuple(r._replace(weights=risk(r.weights) / (unit or 1)) for r in table.routes)
        return replace(spread, table=replace(table, routes=routes), force=unit * others)


class MeanFieldModel(BaselineModel):
    """The expected step of a lattice on which everyone is placed anew (Miksch eq. 3)."""

    method = "mean-field"
    equations = problems.mean_field
    whole_steps = True

    @classmethod
    def spread_of(cls, epidemic: Epidemic, alpha: float, time_step: float | None = None) -> Spread:
        return in_whole_steps(epidemic, alpha, lambda short: short * epidemic.mixed_contacts)


class IntegralModel(BaselineModel):
    """Densities at rest, with the force of infection kernel ∗ I (Schneckenreither eq. 33)."""

    method = "integral"
    equations = problems.integral


class PDEModel(BaselineModel):
    """The integral model's series Σ γ₂ₖ ΔᵏI, up to `order` (Schneckenreither eq. 25)."""

    method = "pde"
    equations = problems.pde


class ReactionDiffusionModel(BaselineModel):
    """Local infection, with all groups diffusing by the coefficient `diffusion`."""

    method = "reaction-diffusion"
    equations = problems.reaction_diffusion

    @property
    def notes(self) -> list[str]:
        if self.epidemic.motion != "collide" or self.scheme.diffusion is not None:
            return super().notes
        return [
            *super().notes,
            "reaction-diffusion uses random motion's coefficient, and collisions spread people "
            "far faster; use the method kinetic, or diffusion='fhp'",
        ]


class DensityCAModel(BaselineModel):
    """The density automaton of White, Martín del Rey and Rodríguez Sánchez."""

    method = "density-ca"
    equations = problems.density_ca
    whole_steps = True


class KineticModel(BaselineModel):
    """The lattice gas's own Boltzmann equation: the chance of each state in each slot."""

    method = "kinetic"
    equations = problems.kinetic
    whole_steps = True

    @classmethod
    def spread_of(cls, epidemic: Epidemic, alpha: float, time_step: float | None = None) -> Spread:
        return in_whole_steps(epidemic, alpha, lambda short: short * epidemic.realised_contacts)
