"""The methods without agents as Mesa models, with the lattice's keywords and columns."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, ClassVar, cast

import numpy as np
from scipy import special

from mesa_sir.continuous import problems, remnant
from mesa_sir.continuous.equations import Equations
from mesa_sir.continuous.run import EquationRun
from mesa_sir.continuous.stochastic import (
    MOST_EVENTS,
    ChainBinomialRun,
    GillespieRun,
    WholeRun,
    too_many_events,
)
from mesa_sir.epidemic.course import Course, Horizon
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.schedule import Schedule
from mesa_sir.epidemic.spread import Spread
from mesa_sir.epidemic.states import MOST_STATES, NEW
from mesa_sir.epidemic.table import Table
from mesa_sir.epidemic.terms import elementwise
from mesa_sir.framework.base import EpidemicModel
from mesa_sir.framework.keywords import Fixed
from mesa_sir.lattice.collisions import CollisionRule
from mesa_sir.methods import METHODS, OPTIONS, USUAL_SCHEME, Reporters, Scheme, share_out
from mesa_sir.notes import Note
from mesa_sir.support.display import Advance
from mesa_sir.support.settings import Seed


class BaselineModel(EpidemicModel):
    """A method without agents. A subclass names its `equations`, and perhaps its `run_class`."""

    equations: ClassVar[Callable[[problems.Problem], Equations]]
    run_class: ClassVar[type[EquationRun]] = EquationRun
    whole_steps: ClassVar[bool] = False
    """Whether it is a map, which takes whole steps unless it is given a `time_step`."""
    is_coarse: ClassVar[bool] = False
    """Whether it approximates each long period by a short chain."""
    epidemic_run: EquationRun
    own_attributes = EpidemicModel.own_attributes | {"scheme", "_remnant"}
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
            rng: The seed, which matters only to a stochastic method.
            model_reporters: More columns, as for a `DataCollector`.
            kwargs: Keywords of `Epidemic`, a `scenario`, or options such as `time_step`.
        """
        options = {name: kwargs.pop(name) for name in OPTIONS if name in kwargs}
        super().__init__(epidemic, rng, kwargs)
        options = share_out(options, self.method)[0]
        rule = CollisionRule.parse(options.pop("collision_rule", None))
        self.scheme = Scheme(**options)
        self.epidemic_run = self.new_run(self.epidemic, self.seed, rule, self.scheme)
        self._remnant = remnant.Remnant(self.epidemic_run, self.epidemic.table)
        self._report(model_reporters)

    @classmethod
    def new_run(
        cls,
        epidemic: Epidemic,
        seed: int,
        rule: CollisionRule | None,
        scheme: Scheme = USUAL_SCHEME,
    ) -> EquationRun:
        spatial = METHODS[cls.method].spatial
        run = problems.start(
            cls.equations, epidemic, scheme, spatial, rule, cls.run_class, cls.is_coarse
        )
        run.reseed(seed)
        return run

    @classmethod
    def run_ahead(
        cls,
        epidemic: Epidemic,
        rule: CollisionRule | None,
        seeds: Sequence[int],
        horizon: Horizon,
        advance: Advance,
    ) -> list[Course]:
        start = cast(WholeRun, cls.new_run(epidemic, seeds[0], rule))
        runs = (start.twin(seed, Schedule.of(epidemic, None)) for seed in seeds)
        return [run.course(horizon, advance) for run in runs]

    @classmethod
    def spread_of(cls, epidemic: Epidemic, alpha: float, time_step: float | None = None) -> Spread:
        spread = epidemic.spread(alpha)
        if cls.whole_steps or time_step:
            spread = epidemic.spread_in_steps(alpha, lambda a: epidemic.spread(a).force, time_step)
        if METHODS[cls.method].spatial and not cls.whole_steps and epidemic.mixed_contacts:
            # A field's force of infection is stronger where more people live, as the lattice's is.
            crowding = epidemic.realised_contacts / epidemic.mixed_contacts
            return replace(spread, force=spread.force * crowding)
        return spread

    def _scheme(self) -> Scheme:
        return self.scheme

    @classmethod
    def notes_on(cls, epidemic: Epidemic, scheme: Scheme) -> list[str]:
        entry = METHODS[cls.method]
        notes = super().notes_on(epidemic, scheme)
        moving = [key for key in ("motion", "moves", "move_every") if key in epidemic.chosen()]
        if entry.spatial and not entry.moving and moving and epidemic.motion != "none":
            left_out = " and ".join(moving)
            fact = f"nobody moves in the {entry.label}"
            notes.append(Note(fact, consequence=f"it leaves out {left_out}"))
        time_step = scheme.time_step or (1 if cls.whole_steps else None)
        if time_step != 1 and epidemic.table.timers:
            notes.append(f"the {entry.label} approximates each period by an Erlang distribution")
        if scheme.time_step and epidemic.substeps > 1:
            notes.append(f"the {entry.label} follows its time_step, and not substeps")
        return notes

    def _is_over(self) -> bool:
        """Less than half a person is ill, and that remnant will not start another wave."""
        is_remnant = 0 < self._remnant.size < remnant.LARGEST
        if not is_remnant or self.epidemic_run.schedule.brings_cases():
            return super()._is_over()
        return self._remnant.is_harmless(self.spread_at)

    def step(self) -> None:
        """Advance by one step and collect a row."""
        with self._stepping:
            self._remnant.remember()
            self.epidemic_run.step()
        self._collect_row()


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
        meeting = epidemic.meeting_by_density * (time_step or 1)
        others = epidemic.population - 1
        spread = epidemic.spread_in_steps(alpha, lambda short: short, time_step)
        short = alpha if time_step else spread.force  # a time_step shortens the meeting, and not α
        unit = float(-special.powm1(1 - min(short, 1), meeting))

        def with_risks(table: Table) -> Table:
            """The risk is not in proportion to a contact's weight, so the weights change."""
            routes = []
            for route in table.routes:
                spared = 1 - elementwise("min", short * route.weights, 1.0)
                power = (
                    special.powm1(spared, meeting) if spared.dtype == float else spared**meeting - 1
                )
                routes.append(route._replace(weights=-power / (unit or 1)))
            return replace(table, routes=tuple(routes), live=table.live and with_risks(table.live))

        return replace(spread, table=with_risks(spread.table), force=unit * others)


class MeanFieldModel(BaselineModel):
    """The expected step of a lattice on which everyone is placed anew (Miksch eq. 3)."""

    method = "mean-field"
    equations = problems.mean_field
    whole_steps = True

    @classmethod
    def spread_of(cls, epidemic: Epidemic, alpha: float, time_step: float | None = None) -> Spread:
        return epidemic.spread_in_steps(alpha, lambda short: short * epidemic.mixed_contacts)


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

    @classmethod
    def notes_on(cls, epidemic: Epidemic, scheme: Scheme) -> list[str]:
        if epidemic.motion != "collide" or scheme.diffusion is not None:
            return super().notes_on(epidemic, scheme)
        fact = (
            "reaction-diffusion uses random motion's coefficient, and collisions spread people "
            "far faster"
        )
        return [
            *super().notes_on(epidemic, scheme),
            Note(fact, remedy="use the method kinetic, or diffusion='fhp'"),
        ]


class DensityCAModel(BaselineModel):
    """The density automaton of White, Martín del Rey and Rodríguez Sánchez."""

    method = "density-ca"
    equations = problems.density_ca
    whole_steps = True


class KineticModel(BaselineModel):
    """The lattice gas's own Boltzmann equation: the probability of each state in each slot."""

    method = "kinetic"
    equations = problems.kinetic
    whole_steps = True

    @classmethod
    def spread_of(cls, epidemic: Epidemic, alpha: float, time_step: float | None = None) -> Spread:
        return epidemic.spread_in_steps(alpha, lambda short: short * epidemic.realised_contacts)


class ChainBinomialModel(MeanFieldModel):
    """Binomial draws with the mean-field map's risks, at a cost that does not depend on N."""

    method = "chain-binomial"
    run_class = ChainBinomialRun

    @classmethod
    def notes_on(cls, epidemic: Epidemic, scheme: Scheme) -> list[str]:
        asked = epidemic.contacts
        real = epidemic.mixed_contacts
        if epidemic.size_sets_contacts or abs(real - asked) <= 0.01 * asked:
            return super().notes_on(epidemic, scheme)
        note = f"the chain binomial has the lattice's {real:.3g} contacts, and not {asked:g}"
        return [
            *super().notes_on(epidemic, scheme),
            Note(note, remedy="give a size to set them exactly"),
        ]


class GillespieModel(ODEModel):
    """One event at a time, at the ODE's rates, read at whole steps."""

    method = "gillespie"
    run_class = GillespieRun

    @classmethod
    def check_length(cls, epidemic: Epidemic, steps: int) -> None:
        if step := _step_of_event(MOST_EVENTS, epidemic, steps):
            raise too_many_events(
                f"this epidemic would run out of events at step {step:,}, still going"
            )

    @classmethod
    def new_run(cls, epidemic: Epidemic, *args: Any) -> EquationRun:  # type: ignore[override]
        if 2 * epidemic.population > MOST_EVENTS:
            raise too_many_events(f"{epidemic.population:,} people may make two events each")
        return super().new_run(epidemic, *args)


MODELS = {
    model.method: model
    for model in (
        *(ODEModel, EulerModel, PowerModel, MeanFieldModel, GillespieModel, ChainBinomialModel),
        *(KineticModel, IntegralModel, PDEModel, ReactionDiffusionModel, DensityCAModel),
    )
}


@lru_cache(16)
def _step_of_event(number: int, epidemic: Epidemic, steps: int) -> int | None:
    """The step in which the flows of the ODE add up to so many events, if they do in `steps`."""
    run = problems.start(problems.ode, epidemic, Scheme(), spatial=False)
    flows = run.equations.compartments.transitions
    most_each = 2 * np.bincount(flows.source, flows.rate).max(initial=0) * steps + MOST_STATES
    if epidemic.population * most_each <= number:
        return None
    events = 0.0
    while run.time < steps:
        run.step()
        flows = run.equations.compartments.transitions  # a round may have added compartments
        latest = flows.rate @ run.people.ravel()[flows.source] + run.counts[:, NEW].sum()
        if (events := events + latest) > number:
            return run.time
        if latest < 1e-6 and run.schedule.is_idle:
            break
    return None
