"""Everything that differs between Mesa's versions, or touches its private names."""

import copy
import heapq
from collections import deque
from collections.abc import Iterator, Mapping
from functools import cache
from operator import attrgetter
from typing import Any

import mesa
import numpy as np
import pandas as pd
from mesa import Agent, DataCollector, Model

from mesa_sir.epidemic.states import nearest
from mesa_sir.errors import InputError
from mesa_sir.outcomes import Columns

_NUMBERED_BY_AGENT = hasattr(Agent, "_ids")
_AFTER_MESA_3 = not mesa.__version__.startswith("3.")


class SteppedModel(Model):
    """On Mesa 3.5 every step makes, queues and drops an event, which costs as much as moving
    10,000 people. While nothing else is scheduled, this uses the one event again."""

    time: float

    if _AFTER_MESA_3:

        @property
        def steps(self) -> int:
            """The steps begun so far, which Mesa 4 no longer counts."""
            return int(self.time)

    def _advance_time(self, until: float) -> None:
        """From 3.5 on, Mesa queues a step when the last has ended. So after one that raised, its
        clock would go on and no step would ever run again."""
        try:
            super()._advance_time(until)
        except BaseException:
            steps = self._default_schedule
            if steps.is_active and steps._current_event not in self._event_list._events:
                steps._schedule_next(self.time + 1)
            raise

    if mesa.__version__.startswith("3.5."):

        def _wrapped_step(self) -> None:
            queue = self._event_list._events
            own = self._default_schedule._current_event
            if queue != [own] or own.time != self.time + 1:
                super()._wrapped_step()
                return
            self.time = now = own.time
            own.time += 1
            self._do_step()
            if len(queue) > 1:  # the step scheduled something, which Mesa would have queued first
                own.unique_id = next(own._ids)
                heapq.heapify(queue)
                while queue and queue[0].time <= now:
                    heapq.heappop(queue).execute()


def register(model: Model, agent: Agent, number: int) -> None:
    """Register an agent with Mesa under a `unique_id` of our choosing."""
    if _NUMBERED_BY_AGENT:
        Agent._ids.pop(model, None)  # that table would keep the model alive for ever
    else:
        model.agent_id_counter = number
    agent.unique_id = number
    Model.register_agent(model, agent)


def wind_clock(model: Model, steps: int) -> None:
    """Advance Mesa's own clock without running the model."""
    for event in _events(model):  # `__init__` made them again, and they have already happened
        event.cancel()
    for generator in _generators(model):
        generator.stop()
    if _AFTER_MESA_3:  # the step's event holds the step itself, so it is put off instead
        model.time += steps
        model._default_schedule._current_event.time += steps
        heapq.heapify(model._event_list._events)
        return
    step = model._user_step
    model._user_step = lambda: None
    for _ in range(steps):
        model.step()
    model._user_step = step


def time_since_step(model: Model) -> float:
    """From Mesa 3.5 on, `run_for` can leave the clock between two steps."""
    return float(model.time - model.steps) if hasattr(model, "_event_list") else 0.0


def pass_time(model: Model, time: float) -> None:
    """Move the clock on by less than a step, if this version of Mesa has such a clock."""
    if hasattr(model, "_event_list"):
        model.time += time


def scheduled_events(model: Model) -> int:
    """How many events wait on Mesa's list, besides the next step."""
    # A recurring event is off the list while it runs, so it is counted by its generator.
    return len({*_events(model), *(each._current_event for each in _generators(model))})


def _events(model: Model) -> list[Any]:
    if not hasattr(model, "_event_list"):
        return []
    step = model._default_schedule._current_event
    return [each for each in model._event_list._events if each is not step and not each.CANCELED]


def _generators(model: Model) -> list[Any]:
    generators = getattr(model, "_event_generators", ())
    return [each for each in generators if each is not model._default_schedule]


def agent_sets(model: Model) -> dict[str, object]:
    """Mesa's own set of all agents, by the name that a checkpoint gives it. None are made."""
    return {"agents": model._all_agents}


def is_scenario(value: object) -> bool:
    """Whether this is one of Mesa's scenarios, which Mesa 3.3 does not have."""
    return any(base.__module__.startswith("mesa.") for base in type(value).__mro__) and hasattr(
        value, "_scenario_id"
    )


@cache
def mesa_attributes() -> frozenset[str]:
    """The attributes that every Mesa model has."""
    return frozenset(vars(Model(rng=0))) | {"agent_id_counter"}


def collected(collector: DataCollector) -> dict[str, Any]:
    """The rows that a `DataCollector` holds."""
    names = "model_vars", "tables", "_agent_records", "_agenttype_records", "_collection_steps"
    return {name: getattr(collector, name) for name in names if hasattr(collector, name)}


def refill(collector: DataCollector, rows: dict[str, Any]) -> None:
    """Put back what `collected` gave, on this version of Mesa or another."""
    length = len(next(iter(rows["model_vars"].values()), ()))
    rows = {"_collection_steps": list(map(float, range(length)))} | rows
    vars(collector).update({name: rows[name] for name in collected(collector)})


def _as_it_is_now(value: object) -> object:
    """A copy of the containers in a value, around the same agents and other objects."""
    if not isinstance(value, list | dict | set | deque | np.ndarray):
        return value
    copied = copy.copy(value)
    if isinstance(copied, dict):
        for key, item in copied.items():
            copied[key] = _as_it_is_now(item)
    elif isinstance(copied, list):
        copied[:] = map(_as_it_is_now, copied)
    return copied


class Collector(DataCollector):
    """A `DataCollector` that reads the model's own `columns`, plain numbers, without copying."""

    def __init__(
        self,
        columns: Columns,
        model_reporters: Mapping[str, Any],
        agent_reporters: Mapping[str, Any],
    ) -> None:
        # Mesa would wrap a named attribute in a closure, which cannot be pickled.
        by_agent = {
            name: attrgetter(reporter) if isinstance(reporter, str) else reporter
            for name, reporter in agent_reporters.items()
        }
        super().__init__(columns.reporters | dict(model_reporters), by_agent)
        self._columns = columns
        self._own = columns.reporters
        self._validated = True  # Mesa's trial call would hide a reporter's own exception
        self._timed = hasattr(self, "_collection_steps")

    def require_attributes(self, model: Model) -> None:
        """Refuse a reporter that names no attribute, for which Mesa would record None."""
        for column, name in self.model_reporters.items():
            if isinstance(name, str):
                try:
                    getattr(model, name)
                except AttributeError as error:
                    close = nearest(name, (each for each in dir(model) if each[0] != "_"))
                    hint = f"did you mean {close!r}? If not, " if close and close != name else ""
                    raise InputError(
                        f"the reporter {column!r} cannot read {name!r} from the model; "
                        f"{hint}set that attribute in __init__"
                    ) from error

    def collect(self, model: Model) -> None:
        if self.agent_reporters or self.agenttype_reporters or self.model_reporters != self._own:
            super().collect(model)
            return
        if self._timed:
            self._collection_steps.append(model.time)
        # An empty deque runs the appends without a loop in Python, which shows on a small lattice.
        deque(map(list.append, self.model_vars.values(), self._columns.row(model)), 0)

    if _NUMBERED_BY_AGENT:  # Mesa 3.3 keeps a list itself, so later changes rewrite old rows

        def _record_agents(self, model: Model) -> Iterator[tuple[object, ...]]:
            return (tuple(map(_as_it_is_now, row)) for row in super()._record_agents(model))

    def get_model_vars_dataframe(self) -> pd.DataFrame:
        """As Mesa's, but pandas need not guess the types of our own columns."""
        if self.model_reporters != self._own:
            rows = super().get_model_vars_dataframe()
        else:
            rows = pd.DataFrame({name: np.array(rows) for name, rows in self.model_vars.items()})
        rows.attrs["states"] = self._columns.states
        return rows
