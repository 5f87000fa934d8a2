"""What every method's Mesa model shares: keywords, seed, columns and interventions."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

import pandas as pd

from mesa_sir.atomic import PathLike
from mesa_sir.epidemic.disease import State
from mesa_sir.epidemic.epidemic import Epidemic, resolve
from mesa_sir.epidemic.grid import Array
from mesa_sir.epidemic.interventions import Intervention, SetInfectionProbability
from mesa_sir.epidemic.schedule import Schedule
from mesa_sir.epidemic.seeds import as_seed
from mesa_sir.epidemic.settings import Probability, checked, several
from mesa_sir.errors import InputError, brief
from mesa_sir.models import checkpoint, compat
from mesa_sir.models.methods import METHODS, OPTIONS


def _then_first_row(init: Callable[..., None]) -> Callable[..., None]:
    """Row 0 is collected when the outermost `__init__` ends, so a subclass's reporters can read
    what it sets after `super().__init__()`."""

    @functools.wraps(init)
    def construct(self: "EpidemicModel", *args: Any, **kwargs: Any) -> None:
        if "_arguments" in vars(self):
            init(self, *args, **kwargs)
            return
        self._arguments = tuple(map(_as_given, args)), {k: _as_given(v) for k, v in kwargs.items()}
        init(self, *args, **kwargs)
        self._begin()

    return construct


def _as_given(value: Any) -> Any:
    """A checkpoint builds the model again from its arguments, which the model may use up."""
    return value.copy() if isinstance(value, list | dict | set) else value


def _fixed(name: str) -> Any:
    """A setting that looks as if assigning it would change a running model."""

    def read(model: "EpidemicModel") -> Any:
        return getattr(model.epidemic, name)

    def write(model: "EpidemicModel", value: Any) -> None:
        if hasattr(model, "epidemic") and value != read(model):
            raise InputError(f"{name}={brief(value)}: it cannot change once the model is made")

    return property(read, write)


def _reporters(name: str, reporters: Any) -> Mapping[str, Any]:
    """A table of reporters, from itself or from the names of attributes."""
    if isinstance(reporters, Mapping):
        return reporters
    if not all(isinstance(attribute, str) for attribute in several(reporters)):
        raise InputError(f"{name}={brief(reporters)}: give a dict, or names of attributes")
    return {attribute: attribute for attribute in several(reporters)}


class EpidemicModel(compat.SteppedModel):
    """The base of all the models. `_run` is the engine or the solution that a subclass steps."""

    method: ClassVar[str]
    _keywords: ClassVar[tuple[str, ...]] = ("rng", "seed", "model_reporters", *OPTIONS)
    _more_columns: ClassVar[dict[str, str]] = {}
    _internal: ClassVar = {"epidemic", "seed", "datacollector", "_arguments", "_added", "_run"}
    """The attributes that a checkpoint does not take for the user's own."""
    _arguments: tuple[tuple[Any, ...], dict[str, Any]]
    _run: Any
    _counts: list[Any]

    contacts = _fixed("contacts")
    recovery_probability = _fixed("recovery_probability")

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if "__init__" in vars(cls):
            cls.__init__ = _then_first_row(cls.__init__)  # type: ignore[method-assign]

    def __init__(self, epidemic: Epidemic | None, rng: Any, keywords: dict[str, Any]) -> None:
        # `seed` is not in any signature, because batch_run would overwrite it if it were.
        seed, scenario = keywords.pop("seed", None), keywords.pop("scenario", None)
        if seed is not None and rng is not None:
            raise InputError(f"seed={brief(seed)} and rng={brief(rng)} mean the same; give one")
        Epidemic.check_keywords(keywords, also=self._keywords)
        self.epidemic = resolve(epidemic, keywords)
        unseeded = None if METHODS[self.method].stochastic else 0
        sources = self.__dict__.pop("_saved_seed", None), rng, seed, getattr(scenario, "rng", None)
        self.seed = as_seed(next((source for source in sources if source is not None), unseeded))
        self._added: list[tuple[int, Intervention]] = []
        super().__init__(rng=self.seed)

    def _report(self, model_reporters: Any, agent_reporters: Any = None, **more: Any) -> None:
        columns = {state.column: state.name.lower() for state in self.epidemic.states}
        self.datacollector = compat.Collector(
            columns | {"NewInfections": "new_infections", "Seed": "seed"} | self._more_columns,
            {**more, **_reporters("model_reporters", model_reporters)},
            _reporters("agent_reporters", agent_reporters),
        )

    def _begin(self) -> None:
        if not any(self.datacollector.model_vars.values()):
            self.datacollector.collect(self)

    @property
    def susceptible(self) -> Any:
        return self._counts[1]

    @property
    def infected(self) -> Any:
        return self._counts[2]

    @property
    def recovered(self) -> Any:
        return self._counts[3]

    @property
    def incubating(self) -> Any:
        return self._counts[4]

    @property
    def new_infections(self) -> Any:
        """The infections of the last step."""
        return self._run.new_infections

    @property
    def notes(self) -> list[str]:
        """The settings that this method could only approximate or had to leave out."""
        return []

    def field(self, state: State | str) -> Array:
        """The people with one state in each cell, indexed [y, x]."""
        raise NotImplementedError

    def step(self) -> None:
        """Advance by one step and collect a row."""
        self._advance()
        self.datacollector.collect(self)

    def _advance(self) -> None:
        raise NotImplementedError

    @property
    def _schedule(self) -> Schedule:
        return self._run.schedule

    def intervene(self, intervention: Intervention) -> None:
        """Add an intervention to the running epidemic. Without a trigger it acts from the next
        step. `epidemic` then includes it, and so describes the run as it happened."""
        measure, now = Intervention.parse(intervention), self._run.time
        if measure.when_infected is None:
            measure = measure.replace(at_step=max(measure.at_step or 0, now))
        epidemic = self.epidemic.replace(interventions=(*self.epidemic.interventions, measure))
        self._schedule.add(measure)
        self.epidemic = epidemic
        self._added.append((now, measure))

    @property
    def infection_probability(self) -> float:
        """α before any reduction. Setting it changes it from the next step on."""
        due = self._schedule.due(self._run.time, self.infected)
        values = [m.value for _, m in due if isinstance(m, SetInfectionProbability)]
        return values[-1] if values else self._schedule.infection_probability

    @infection_probability.setter
    def infection_probability(self, value: float) -> None:
        if (value := checked("infection_probability", value, Probability)) != (
            self.infection_probability
        ):
            self.intervene(SetInfectionProbability(value))

    @property
    def intervention_log(self) -> pd.DataFrame:
        """For each intervention: when it fired, how many it reached, their ids, and any note."""
        columns = ["intervention", "fired_at", "reached", "note", "people"]
        return pd.DataFrame(self._schedule.report(), columns=columns)

    def save(self, path: PathLike) -> None:
        """Write a checkpoint, from which `load` continues bit for bit."""
        checkpoint.save(self, path)

    @classmethod
    def load(cls, path: PathLike, **code: Any) -> Self:
        """Read a checkpoint. It holds no code: import your classes first, and pass again any
        keyword that held functions, such as `behaviours=`."""
        return checkpoint.load(cls, path, code)

    def _capture(self) -> dict[str, Any]:
        """The state of `_run`, for a checkpoint."""
        return {}

    def _restore(self, state: dict[str, Any], time: int, added: list[Any]) -> None:
        """Reach a checkpoint's step. An integrator's state cannot be stored, so solve again."""
        self._replay(time, added)

    def _replay(self, time: int, added: list[tuple[int, Intervention]]) -> None:
        for now in range(time + 1):
            for when, measure in added[len(self._added) :]:
                if when == now:
                    self.intervene(measure)
            if now < time:
                self._advance()
                self.datacollector.collect(self)
