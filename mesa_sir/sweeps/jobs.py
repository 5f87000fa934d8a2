"""From a case's keywords to a job that is ready to run."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self

from mesa_sir.agent import Person
from mesa_sir.analysis.comparison import common_ground
from mesa_sir.behaviours import parse_behaviours
from mesa_sir.epidemic.calendar import length_of_run
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.formulas import Formula, names_in
from mesa_sir.epidemic.paths import (
    changed_at,
    head_of,
    path_of,
    refuse_bare_parameters,
    taken_paths,
    value_at,
)
from mesa_sir.errors import InputError
from mesa_sir.lattice.collisions import CollisionRule
from mesa_sir.methods import (
    METHODS,
    OPTIONS,
    OwnMethod,
    Scheme,
    method_name,
    options_for,
    own_keywords,
)
from mesa_sir.notes import left_out, on_unread_parameters
from mesa_sir.registry import default_at, parameters_of, shares_of
from mesa_sir.run import Request, as_the_model_has_it, sort_keywords
from mesa_sir.support.settings import Seed
from mesa_sir.sweeps.designs import Case
from mesa_sir.sweeps.identity import identity
from mesa_sir.sweeps.own_outcomes import KnownColumns, OwnOutcome, entries_to_count, own_outcomes

_MODEL_KEYS = ("model_reporters", *OPTIONS)
RUN_KEYS = ("method", "against", "steps")


class Job(NamedTuple):
    """One case, ready to run."""

    request: Request
    baseline: Request | None
    notes: tuple[str, ...] = ()
    """Such as what the method or its baseline leaves out. They are not part of its identity."""
    columns: Collection[str] = ()
    """The model's columns that an outcome can read. `checked` fills them in."""
    outcomes: tuple[OwnOutcome, ...] = ()
    title: str = ""
    """The job's name in a message."""

    @property
    def sides(self) -> list[Request]:
        return [self.request, *([self.baseline] if self.baseline else [])]

    def with_note(self, note: str) -> Self:
        return self._replace(notes=(*self.notes, note))

    def from_run(self, first: int) -> Self:
        """The job with the seeds that start at this run number."""
        return self._replace(request=self.request._replace(first_run=first))

    def checked(self) -> Self:
        """Build the job's models, since only a model can check all its settings."""
        epidemic = self.request.epidemic
        names = [each.name for each in epidemic.interventions if each.name]
        columns = [*epidemic.table.places, *names]
        for side in self.sides:
            try:
                if side.method == "ode" and not side.options:
                    side.check_size()
                elif (reported := side.check()) and side is self.request:
                    columns = [name for name in reported if name not in ("Seed", "Date")]
            except InputError:
                raise
            except Exception:  # a fault in the user's own code fails its runs, not the sweep
                continue
        return self._replace(columns=columns)

    def identity(self) -> object:
        """The order of these items must stay, because stored sweeps hold their digest."""
        epidemic, method, steps, *_ = self.request
        against = self.baseline.method if self.baseline else None
        baseline_options = self.baseline.options if self.baseline else {}
        return identity([epidemic, method, against, steps, self.request.options, baseline_options])


class Setup(NamedTuple):
    """An epidemic and how to run it: what a sweep's cases start from, or one of those cases."""

    epidemic: Epidemic
    settings: dict[str, Any]
    """The `RUN_KEYS`, and the models' keywords."""
    seed: int
    own: tuple[str, ...]
    """The keywords that users' own models add."""

    @classmethod
    def of(
        cls, epidemic: Epidemic | None, rng: Seed, keywords: dict[str, Any], methods: Iterable[Any]
    ) -> Self:
        """The setup of a call's arguments. `methods` are the methods that the cases may set."""
        run = {key: keywords[key] for key in RUN_KEYS}
        rest = {key: value for key, value in keywords.items() if key not in run}
        named = run["method"], run["against"], *methods
        epidemic, seed, options = sort_keywords(epidemic, rng, rest, *named)
        classes = [method_name(each) for each in named if isinstance(each, type | OwnMethod)]
        own = tuple(keyword for method in classes for keyword in own_keywords(method))
        return cls(epidemic, run | options, seed, own)

    def check_axes(self, axes: Collection[str]) -> None:
        others = *RUN_KEYS, *_MODEL_KEYS, *self.own
        refuse_bare_parameters(self.epidemic, set(axes) - set(others))
        Epidemic.check_keywords(map(head_of, axes), others)

    def changed(self, case: Case) -> Self:
        whole = {axis: value for axis, value in case.items() if "." not in axis}
        changes = {
            key: whole.pop(key)
            for key in case
            if key in Epidemic.model_fields and key not in self.own
        }
        epidemic = self.epidemic.replace(**changes)
        settings = self.settings | whole
        paths = {axis: value for axis, value in case.items() if "." in axis}
        if "behaviours" in settings and (own := taken_paths(paths, "behaviours")):
            settings = {name: value for name, value in settings.items() if name not in own}
            settings["behaviours"] = parse_behaviours(settings["behaviours"], paths=own)
        settings |= taken_paths(paths, "behaviours", "agent_class")  # the model applies these
        for axis, value in paths.items():
            epidemic = changed_at(epidemic, path_of(axis, epidemic), value, axis)
        settings["steps"] = length_of_run(settings["steps"], epidemic.start_date)
        return self._replace(epidemic=epidemic, settings=settings)

    def refusal(self, axis: str, value: object) -> InputError | None:
        """Why an axis cannot have this value, if that is known without a model."""
        try:
            settings = self.changed({axis: value}).settings
            if head_of(axis) == "agent_class":
                parameters_of(self._agent_classes, {axis: value})
            elif head_of(axis) == "behaviours" and "behaviours" not in settings:
                parse_behaviours(None, paths={axis: value})
            elif axis in Scheme.model_fields:
                Scheme(**{axis: value})
        except InputError as error:
            return error
        return None

    def is_whole(self, axis: str, fraction: float) -> bool:
        return "whole number" in str(self.refusal(axis, fraction))

    @property
    def _agent_classes(self) -> list[type[Person]]:
        return list(shares_of(self.settings.get("agent_class", Person)))

    def value_of(self, axis: str) -> Any:
        """The value that an axis would replace, or None."""
        head, *rest = path_of(axis, self.epidemic)
        if axis in self.settings:
            return self.settings[axis]
        if head == "agent_class" and rest:
            return default_at(self._agent_classes, axis)
        known = vars(Scheme()) | vars(self.epidemic) | self.settings
        known["behaviours"] = parse_behaviours(self.settings.get("behaviours"))
        return value_at(self.epidemic if head == "disease" else known, [head, *rest])

    @property
    def options(self) -> dict[str, Any]:
        """The models' keywords."""
        settings = self.settings
        options = {name: settings[name] for name in (*_MODEL_KEYS, *self.own) if name in settings}
        return options | {name: value for name, value in settings.items() if "." in name}

    def job(self) -> Job:
        epidemic = self.epidemic
        options = self.options
        method = method_name(self.settings["method"])
        against = self.settings["against"]
        against = None if against in (None, "none") else method_name(against)
        if against and METHODS[against].stochastic:
            raise InputError(f"against={against!r} is stochastic; make method an axis instead")
        taken = ("model_reporters", *METHODS[method].options)
        own = {name: value for name, value in options.items() if head_of(name) in taken}
        baseline_options = options_for(against, options) if against else {}
        if (
            "collision_rule" in baseline_options
        ):  # baselines are cached by their options, which must hash
            baseline_options["collision_rule"] = CollisionRule.parse(
                baseline_options["collision_rule"]
            )
        if isinstance(method, OwnMethod):
            epidemic = as_the_model_has_it(epidemic, method, own)
        epidemic = common_ground(epidemic, method, against)
        sides = dict.fromkeys(filter(None, (method, against)))
        notes = [note for side in sides for note in left_out(epidemic, options, side, *sides)]
        request = Request(epidemic, method, self.settings["steps"], self.seed, options=own)
        baseline = request._replace(method=against, options=baseline_options) if against else None
        return Job(request, baseline, tuple(notes))


def with_outcomes(jobs: Sequence[Job], formulas: Mapping[str, Formula]) -> list[Job]:
    """The jobs with these outcomes, and with a note on any parameter that none of them reads."""
    epidemics = [job.request.epidemic for job in jobs]
    texts = {text for each in epidemics if each.named_numbers for text in each.formulas()}
    read = {name for text in (*texts, *formulas.values()) for name in names_in(text)}
    jobs = [
        job._replace(notes=(*job.notes, *on_unread_parameters(job.request.epidemic, read)))
        for job in jobs
    ]
    if not formulas:
        return jobs
    states = dict.fromkeys(state.column for each in epidemics for state in each.states)
    names = dict.fromkeys(i.name for each in epidemics for i in each.interventions if i.name)
    reported = dict.fromkeys(
        column
        for job in jobs
        for column in job.columns
        if column not in job.request.epidemic.table.places
    )
    known = KnownColumns(states, names, reported)
    return [_with_own(job, own_outcomes(formulas, job.request.epidemic, known)) for job in jobs]


def _with_own(job: Job, outcomes: tuple[OwnOutcome, ...]) -> Job:
    entries = entries_to_count(outcomes, job.request.epidemic)
    return job._replace(request=job.request._replace(entries=entries), outcomes=outcomes)
