"""What every method's Mesa model shares: keywords, seed, columns and interventions."""

import copy
import functools
import math
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from itertools import chain
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from mesa_sir.epidemic.course import Course, Horizon
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.formulas import entries_in
from mesa_sir.epidemic.intervention_base import Intervention
from mesa_sir.epidemic.interventions import SetInfectionProbability
from mesa_sir.epidemic.keywords import needs_places
from mesa_sir.epidemic.paths import head_of, refuse_bare_parameters, resolve
from mesa_sir.epidemic.schedule import LOG_COLUMNS, Run
from mesa_sir.epidemic.spread import Spread
from mesa_sir.epidemic.states import NEW, AnyState, State
from mesa_sir.errors import InputError
from mesa_sir.framework import checkpoint, compat
from mesa_sir.framework.encoding import put_into
from mesa_sir.framework.keywords import (
    Fixed,
    FixedByEpidemic,
    FixedUnlessOwn,
    cannot_change,
    unpack,
)
from mesa_sir.lattice.collisions import CollisionRule
from mesa_sir.methods import METHODS, OPTIONS, USUAL_SCHEME, Scheme, as_reporters, method_label
from mesa_sir.notes import (
    leaves_out,
    on_added_states,
    on_contacts,
    on_rounded_periods,
    on_unread_parameters,
    regional_interventions,
    still_running,
)
from mesa_sir.outcomes import Columns, Outlook, changes_to_come, still_open
from mesa_sir.support.arrays import Array
from mesa_sir.support.atomic import PathLike
from mesa_sir.support.display import Advance, Displayed, Summary, TextTable
from mesa_sir.support.settings import Probability, Seed, as_seed, checked, is_ours, one_seed


def _people(count: float) -> str:
    return f"{count:,.0f}" if count == round(count) else f"{count:,.1f}"


def _then_first_row(init: Callable[..., None]) -> Callable[..., None]:
    """Row 0 is collected when the outermost `__init__` ends, so a subclass's reporters can read
    what it sets after `super().__init__()`."""

    @functools.wraps(init)
    def construct(self: "EpidemicModel", *args: object, **kwargs: object) -> None:
        outermost = "_arguments" not in vars(self)
        if kwargs.get("scenario") is not None and is_ours(init):
            kwargs = unpack(type(self), bool(args) and args[0] is not None, kwargs)
        if outermost:
            given = {name: _as_given(value) for name, value in kwargs.items()}
            self._arguments = tuple(map(_as_given, args)), given
        init(self, *args, **kwargs)
        if outermost:
            self._begin()
            self._is_made = True

    return construct


def _as_given(value: object) -> Any:
    """A checkpoint builds the model again from its arguments, which the model may use up."""
    return value.copy() if isinstance(value, list | dict | set) else value


class Stepping:
    """Tells whether the model is within a step, where no checkpoint can be written."""

    is_within = False

    def __enter__(self) -> None:
        self.is_within = True

    def __exit__(self, *error: object) -> None:
        self.is_within = False


class EpidemicModel(Displayed, compat.SteppedModel):
    """The base of all the models. A subclass makes its `epidemic_run`, and then calls `_report`."""

    method: ClassVar[str]
    _drawn_by: ClassVar[str] = "curves:plot_curves"
    known_keywords: ClassVar[tuple[str, ...]] = ("rng", "seed", "model_reporters", *OPTIONS)
    """The model's keywords besides those of `Epidemic`."""
    own_attributes: ClassVar[set[str]] = {
        *("_described", "_undescribed", "epidemic_run", "seed", "datacollector"),
        *("_arguments", "_added", "own_history", "_first_seed", "_stepping", "_is_made"),
    }
    """The attributes that a checkpoint does not take for the user's own."""
    _arguments: tuple[tuple[object, ...], dict[str, object]]
    _branches: tuple[tuple[int, int], ...] = ()
    """The step and the seed of each `reset_rng`. A checkpoint keeps it like a user's attribute."""
    _is_made: bool
    _described: Epidemic
    _undescribed: list[Intervention]
    epidemic_run: Run
    datacollector: compat.Collector
    """Mesa's `DataCollector`, with a row for the start and for each step."""

    seed = Fixed("seed")
    """The seed of the run. `reset_rng` changes it."""
    contacts = FixedByEpidemic("contacts")
    recovery_probability = FixedByEpidemic("recovery_probability")

    def __init_subclass__(cls, **kwargs: object) -> None:
        super().__init_subclass__(**kwargs)
        if "__init__" in vars(cls):
            cls.__init__ = _then_first_row(cls.__init__)  # type: ignore[method-assign]

    def __init__(self, epidemic: Epidemic | None, rng: Seed, keywords: dict[str, Any]) -> None:
        # `seed` is not in any signature, because batch_run would overwrite it if it were.
        seed = one_seed(keywords.pop("seed", None), rng)
        scenario = keywords.pop("scenario", None)
        refuse_bare_parameters(epidemic, keywords.keys() - self.known_keywords)
        Epidemic.check_keywords(map(head_of, keywords), also=self.known_keywords)
        self.epidemic = METHODS[self.method].prepare(resolve(epidemic, keywords))
        unseeded = None if METHODS[self.method].stochastic else 0
        sources = self.__dict__.pop("_saved_seed", None), seed
        self.seed = as_seed(next((source for source in sources if source is not None), unseeded))
        self._added: list[tuple[int, Intervention]] = []
        self.own_history: list[tuple[int, Intervention | int]] = []
        """What was done to the model between steps, and when: an intervention, or a new seed."""
        self._first_seed = self.seed
        self._stepping = Stepping()
        super().__init__(rng=self.seed)
        if scenario is not None:  # a copy, because Mesa ties a scenario to one model
            self.scenario = type(scenario)(**dict(iter(scenario)) | {"rng": self.seed})

    def _report(
        self,
        model_reporters: object,
        agent_reporters: object = None,
        more: Iterable[tuple[str, object]] = (),
    ) -> None:
        columns = Columns(self._described, self._attribute_columns())
        pairs = [*more, *as_reporters("model_reporters", model_reporters).items()]
        columns.check_clashes(pairs)
        reporters = dict(pairs)
        by_agent = as_reporters("agent_reporters", agent_reporters)
        self.datacollector = compat.Collector(columns, reporters, by_agent)

    def _attribute_columns(self) -> dict[str, str]:
        """The columns of our own that are not counts, each with the attribute that it shows."""
        return {"Seed": "seed"}

    @classmethod
    def run_ahead(
        cls,
        epidemic: Epidemic,
        rule: CollisionRule | None,
        seeds: Sequence[int],
        horizon: Horizon,
        advance: Advance,
    ) -> list[Course]:
        """Whole runs in compiled code and without Mesa, for a stochastic method."""
        raise NotImplementedError

    @classmethod
    def spread_of(cls, epidemic: Epidemic, alpha: float, time_step: float | None = None) -> Spread:
        """How a disease spreads by this method: its R0, or the nearest that it has to one."""
        return epidemic.spread(alpha)

    @classmethod
    def check_length(cls, epidemic: Epidemic, steps: int) -> None:
        """Refuse a run that would pass a limit of this method on its way."""

    @property
    def forward_step(self) -> float | None:
        """The `time_step` that the method was given."""
        return self._scheme().time_step

    def spread_at(self, alpha: float) -> Spread:
        """How this model's disease spreads at an infection probability."""
        return self.spread_of(self._described, alpha, self.forward_step)

    @property
    def _has_own_code(self) -> bool:
        """Whether a user's code acts in its steps."""
        return not is_ours(type(self))

    def outlook(self) -> Outlook:
        run = self.epidemic_run
        outlook = Outlook.of(self._described, self.method, run.schedule, run.time, run.counts)
        return outlook._replace(highest_alpha=None) if self._has_own_code else outlook

    def _begin(self) -> None:
        if not any(self.datacollector.model_vars.values()):
            self.datacollector.collect(self)

    def _total(self, states: Iterable[int]) -> float:
        return self._described.table.total(self.epidemic_run.counts, states)

    @property
    def susceptible(self) -> float:
        """The number of people who are susceptible now."""
        return self._total(self._described.table.meant_by(State.SUSCEPTIBLE))

    @property
    def infected(self) -> float:
        """The number who are infected now."""
        return self._total(self._described.table.meant_by(State.INFECTED))

    @property
    def recovered(self) -> float:
        """The number who are recovered now."""
        return self._total(self._described.table.meant_by(State.RECOVERED))

    @property
    def incubating(self) -> float:
        """The number who are incubating now."""
        return self._total(self._described.table.meant_by(State.INCUBATING))

    @property
    def new_infections(self) -> float:
        """The infections of the last step."""
        return self._total([NEW])

    def count(self, *states: AnyState | str) -> float:
        """Count the people who are now in some states.

        Args:
            states: States, or their names.

        Returns:
            The number of people in any of them.
        """
        return self._total(set(map(self._described.table.state, states)))

    @property
    def notes(self) -> list[str]:
        """The settings that this method could only approximate or had to leave out."""
        return self.notes_on(self.epidemic, self._scheme())

    def _scheme(self) -> Scheme:
        return USUAL_SCHEME

    @classmethod
    def notes_on(cls, epidemic: Epidemic, scheme: Scheme) -> list[str]:
        """The notes that are known without a model."""
        return [
            *leaves_out(cls.method, regional_interventions(epidemic.interventions, cls.method)),
            *on_contacts(epidemic, cls.method),
            *on_rounded_periods(epidemic),
            *on_added_states(epidemic),
            *on_unread_parameters(epidemic),
            *(epidemic.groups.notes if epidemic.groups else ()),
        ]

    def is_over(self) -> bool:
        """Ask whether the epidemic has ended.

        Returns:
            True if it has, so that its peak and its final size are final.
        """
        return self._is_over()

    def _is_over(self) -> bool:
        return self.epidemic_run.schedule.is_over(self.epidemic_run.counts)

    def reset_rng(self, rng: Seed = None) -> None:
        """Branch the run: from this step on, all its random numbers come from a new seed.

        Args:
            rng: The seed, which the column Seed then shows. As in Mesa, None is the present one.
        """
        if isinstance(rng, int | float | str | np.number | None):
            self._reseed(self.seed if rng is None else as_seed(rng))
            self.rng: np.random.Generator = np.random.default_rng(self.seed)
        else:
            self.rng = np.random.default_rng(rng)
            self._reseed(as_seed(copy.deepcopy(self.rng)))
        self.random.seed(self.seed)
        self.own_history.append((self.epidemic_run.time, self.seed))
        self._branches = (*self._branches, (self.epidemic_run.time, self.seed))

    def reset_randomizer(self, seed: int | None = None) -> None:
        """The same as `reset_rng`.

        Args:
            seed: The new seed.
        """
        self.reset_rng(seed)

    def _reseed(self, seed: int) -> None:
        put_into(self, {"seed": seed})
        self.epidemic_run.reseed(seed)

    def field(self, state: AnyState | str) -> Array:
        """Make a map of one state. A well-mixed method has none.

        Args:
            state: A state, or its name.

        Returns:
            The people with that state in each cell, indexed [y, x].
        """
        if not METHODS[self.method].spatial:
            raise InputError(f"method={self.method!r} is well mixed, so it has no map")
        if self._described.network:
            raise needs_places("a map", "draw the model, or read model.people")
        if (
            isinstance(state, str | State)
            and state in tuple(State)
            and state not in self.epidemic.states
        ):
            return 0 * self.epidemic_run.field(self.epidemic.states[0])
        return self.epidemic_run.field(self._described.table.state(state))

    def _collect_row(self) -> None:
        # Not at row 0, since the first step may set an attribute. Mesa checks a user's collector.
        if self.epidemic_run.time == 1 and isinstance(self.datacollector, compat.Collector):
            self.datacollector.require_attributes(self)
        self.datacollector.collect(self)

    def intervene(self, intervention: Intervention) -> None:
        """Add an intervention to the running epidemic.

        `epidemic` then includes it, and so describes the run as it happened.

        Args:
            intervention: The intervention. Without a trigger, it acts from the next step.
        """
        intervention = Intervention.parse(intervention)
        now = self.epidemic_run.time
        if not intervention.is_triggered:
            timed = intervention.in_steps(self._described.start_date)
            intervention = intervention.replace(at_step=max(timed.at_step or 0, now), when=None)
        self._take_on(intervention)
        self._added.append((now, intervention))
        if not self._stepping.is_within:
            self.own_history.append((now, intervention))

    def _take_on(self, intervention: Intervention) -> None:
        """Check an intervention and schedule it. The cost does not grow with the earlier ones."""
        epidemic = self._described
        schedule = self.epidemic_run.schedule
        epidemic.check_intervention(intervention)
        earlier = schedule.interventions
        timed, reactions = epidemic.prepared(
            intervention, len(earlier), chain(earlier, [intervention])
        )
        if timed.new_probability is not None or timed.highest_factor > 1:
            alpha = schedule.highest_probability(self.epidemic_run.time, timed)
            epidemic.check_alpha(alpha)
            if METHODS[self.method].individuals:
                epidemic.check_weights(alpha)
        readings = schedule.readings
        for column in set(entries_in(reactions)) - set(readings.needs.watched if readings else ()):
            raise InputError(
                f"{intervention!r} reads the entries into {column}, which this run has not "
                "counted; give the intervention when the model is made"
            )
        if intervention.name:
            epidemic.extended([*self._undescribed, intervention]).check_names()
        schedule.add(timed, reactions)
        if schedule.readings and not readings:
            self.epidemic_run.read_row()
        self._undescribed.append(intervention)

    @property
    def epidemic(self) -> Epidemic:
        """What is simulated, with the interventions that have been added on the way."""
        if self._undescribed:
            self._described = self._described.extended(self._undescribed)
            self._undescribed = []
        return self._described

    @epidemic.setter
    def epidemic(self, epidemic: Epidemic) -> None:
        if hasattr(self, "epidemic_run") and epidemic != self.epidemic:
            raise cannot_change("epidemic", epidemic)
        self._described = epidemic
        self._undescribed = []

    @property
    def infection_probability(self) -> float:
        """α before any reduction. Setting it changes it from the next step on."""
        due = self.epidemic_run.schedule.due(
            self.epidemic_run.time, self._total(self._described.table.contagious)
        )
        values = [each.new_probability for _, each in due if each.new_probability is not None]
        return values[-1] if values else self.epidemic_run.schedule.infection_probability

    @infection_probability.setter
    def infection_probability(self, value: float) -> None:
        if (value := checked("infection_probability", value, Probability)) != (
            self.infection_probability
        ):
            self.intervene(SetInfectionProbability(value))

    @property
    def intervention_log(self) -> pd.DataFrame:
        """For each firing: its start and end, how many it reached, their ids, and any note."""
        return pd.DataFrame(self.epidemic_run.schedule.report(), columns=list(LOG_COLUMNS))

    def save(self, path: PathLike) -> None:
        """Write a checkpoint, from which `load` continues bit for bit.

        Args:
            path: The file to write.
        """
        if self._stepping.is_within:
            raise InputError(
                "cannot save in the middle of a step, as from a behaviour or an agent; "
                "save after the model's step()"
            )
        state = {"run": self._capture(), "added": self._added, "seed": self.seed}
        origin = checkpoint.Origin(*self._arguments, self._first_seed)
        checkpoint.save(self, path, origin, state, self.own_attributes)

    @classmethod
    def load(cls, path: PathLike, **code: object) -> Self:
        """Read a checkpoint. It holds no code, so import your own classes first.

        Args:
            path: A file that `save` wrote.
            code: Any keyword that held functions, such as `behaviours`, given again.

        Returns:
            The model, at the step at which it was saved.
        """
        with checkpoint.opened(path, cls, code) as saved:
            model = saved.kind.__new__(saved.kind)
            put_into(model, {"_saved_seed": saved.seed})
            model.__init__(**saved.arguments)
            saved.restore(model, functools.partial(cls._resume, model))
        if any(each.is_own for each in model.epidemic.interventions):
            rows = model.datacollector.model_vars
            for column, value in model._solved_again().items():  # noqa: SLF001
                if column in rows and not math.isclose(rows[column][-1], value, rel_tol=1e-4):
                    raise InputError(
                        f"cannot load {path}: its steps now give {column}={value:.6g}, and it was "
                        f"saved with {rows[column][-1]:.6g}; undo the change to your intervention"
                    )
        return model

    def _solved_again(self) -> dict[str, float]:
        """Columns whose last values were not stored, but worked out anew by `replay_history`."""
        table = self._described.table
        is_stored = METHODS[self.method].individuals
        return {} if is_stored else {table.prevalence: self._total(table.contagious)}

    def _resume(self, state: dict[str, Any], time: int) -> None:
        self._restore(state["run"], time, state["added"])
        if (seed := int(state.get("seed", self.seed))) != self.seed:
            self._reseed(seed)

    def _capture(self) -> dict[str, Any]:
        """The state of the run, for a checkpoint."""
        return {"history": self.own_history}

    def _restore(self, state: dict[str, Any], time: int, added: list[Any]) -> None:
        """Reach a checkpoint's step. An integrator's state cannot be stored, so solve again."""
        self.replay_history(time, state.get("history", added))

    def replay_history(self, time: int, history: list[tuple[int, Intervention | int]]) -> None:
        """Step a new model to `time`, doing on the way what `history` says was done."""
        waiting = deque(history[len(self.own_history) :])  # `__init__` has done its own again
        ours: Any = next(filter(is_ours, type(self).__mro__))
        for now in range(time + 1):
            while waiting and waiting[0][0] == now:
                event = waiting.popleft()[1]
                if isinstance(event, Intervention):
                    self.intervene(event)
                else:
                    self.reset_rng(event)
            if now < time:
                ours.step(self)

    # How it shows itself

    def _counts(self) -> dict[str, str]:
        return {state.column: _people(self.count(state)) for state in self.epidemic.states}

    def _seeds(self) -> dict[str, object]:
        """For a caption: the first seed, and the calls that have branched the run since."""
        calls = [f"reset_rng({seed}) at step {step}" for step, seed in self._branches]
        if not calls and self.seed != self._first_seed:  # from an earlier release's checkpoint
            calls = [f"reset_rng({self.seed}) where the column Seed changes"]
        return {"seed": self._first_seed} | ({"then": calls} if calls else {})

    def _as_summary(self) -> Summary:
        """The counts, at present and at their highest."""
        label = method_label(self.method, self._described)
        run = self.epidemic_run
        rows = self.datacollector.model_vars
        table = [
            (name, now, _people(max(rows[name], default=0))) for name, now in self._counts().items()
        ]
        options = {
            name: value for name, value in self._arguments[1].items() if head_of(name) in OPTIONS
        }
        seeds = self._seeds() if METHODS[self.method].stochastic else {}
        people = _people(round(self.count(*self.epidemic.states)))
        notes = list(self.notes)
        if not self.is_over():
            peak = max(rows.get(self.epidemic.table.prevalence, ()), default=0)
            changes = changes_to_come(self.spread_at, self.epidemic.table, [self.outlook()], [peak])
            if still_open({name: values[0] for name, values in changes.items()}, {}):
                notes.append(still_running(run.time))
        return Summary(
            f"{type(self).__name__}: the {label} at step {run.time:,}, {people} people",
            [TextTable(table, ("", "Now", "Highest so far"))],
            notes,
            self.epidemic.caption(method=self.method, **options, **seeds),
        )

    def __str__(self) -> str:
        return self._as_summary().as_text() if "_is_made" in vars(self) else repr(self)

    def __repr__(self) -> str:
        """One line, since it appears in messages and in lists of models."""
        if not hasattr(self, "epidemic_run"):  # its `__init__` has not come that far
            return f"<{type(self).__name__}, not running>"
        counts = ", ".join(f"{count} {name}" for name, count in self._counts().items())
        return f"<{type(self).__name__} at step {self.epidemic_run.time:,}: {counts}>"


for _name in (*Epidemic.model_fields, *OPTIONS, "model_reporters"):
    if not hasattr(EpidemicModel, _name):
        setattr(EpidemicModel, _name, FixedUnlessOwn(_name))
