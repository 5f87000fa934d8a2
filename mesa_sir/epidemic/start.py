"""An epidemic's states, and who is in each of them at the start."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from mesa_sir.epidemic.disease import WAYS, Disease, declare
from mesa_sir.epidemic.keywords import Keywords
from mesa_sir.epidemic.states import AnyState, Named, State, find, folded, nearest
from mesa_sir.epidemic.table import Table, table_of
from mesa_sir.errors import InputError
from mesa_sir.support.arrays import Array


class Start(Keywords):
    """The layer of `Epidemic` that finds its states and its initial counts."""

    @property
    def population(self) -> int:
        """The number of people at the start."""
        return self.susceptible + self.infected + self.recovered + sum(self.initial.values())

    @cached_property
    def declaration(self) -> Disease:
        """The disease with its infections and transitions, also if it was given by name."""
        if isinstance(self.disease, Disease):
            return self.disease
        paces = [
            (stage.period and getattr(self, stage.period)) or getattr(self, stage.probability)
            for stage in WAYS[self.disease]
        ]
        return declare(self.disease, tuple(paces))

    @cached_property
    def _outline(self) -> Table:
        """The disease's table without the values of formulas, which may depend on the start."""
        return table_of(self.declaration, self.groups, self._added_states())

    def _added_states(self) -> tuple[str, ...]:
        known = set(map(folded, self.declaration.states))
        named = (name for each in self.interventions for name in each.adds())
        return tuple({folded(name): name for name in named if folded(name) not in known}.values())

    @property
    def start(self) -> dict[AnyState, int]:
        """The people in each state that has any at the start."""
        table = self._outline
        counts = {table.first_susceptible: self.susceptible, table.first_contagious: self.infected}
        if self.recovered:
            counts[State.RECOVERED] = self.recovered
        for name, count in self.initial.items():
            state = self.place_of(name)[0]
            counts[state] = counts.get(state, 0) + count
        return {state: count for state, count in counts.items() if count}

    def place_of(self, name: object) -> tuple[AnyState, int | None]:
        """The state that a name in `initial` stands for, and its group if it names one."""
        table = self._outline
        places: dict[str, tuple[AnyState, int | None]] = {s.column: (s, None) for s in table.states}
        for group, suffix in enumerate(table.groups):
            places |= {f"{state.column}_{suffix}": (state, group) for state in table.states}
        return places[find("state", name, places)]

    def column_of(self, name: object) -> str:
        """The column of results that a name in `initial` stands for."""
        state, group = self.place_of(name)
        return state.column if group is None else f"{state.column}_{self._outline.groups[group]}"

    @property
    def starts_in_groups(self) -> bool:
        """Whether `initial` names a group."""
        return any(self.place_of(name)[1] is not None for name in self.initial)

    def start_in_groups(self, divide: Callable[[int, Array], Array] = np.multiply) -> Array:
        """The people at the start, indexed [group, state]. `divide(people, shares)` splits a
        state's people among the groups, unless `initial` names their group. If `initial` names any
        group, the susceptibles fill up each group to its share."""
        table = self._outline
        counts = np.zeros((len(table.shares), table.size))
        for name, count in self.initial.items():
            state, group = self.place_of(name)
            if group is not None:
                counts[group, state] = count
        is_uneven = counts.any()
        well = table.first_susceptible
        left = {state: count - int(counts[:, state].sum()) for state, count in self.start.items()}
        for state in left.keys() - {well}:
            counts[:, state] += divide(left[state], table.shares)
        room = np.maximum(table.shares * self.population - counts.sum(axis=1), 0)
        if left.get(well):
            counts[:, well] += divide(left[well], room / room.sum() if is_uneven else table.shares)
        return counts

    # What is checked when an epidemic is made

    def _move_initial_to_keywords(self) -> None:
        """`initial` may name a state that a keyword fills, and then takes that keyword's place."""
        table = self._outline
        rest = {}
        keywords = {
            State.RECOVERED: "recovered",
            table.first_contagious: "infected",
            table.first_susceptible: "susceptible",
        }
        for name, count in self.initial.items():
            state, group = self.place_of(name)
            if (
                state not in keywords
                or group is not None
                or (state == State.RECOVERED and not count)
            ):
                rest[self.column_of(name)] = count
                continue
            keyword = keywords[state]
            given = getattr(self, keyword) if keyword in self.model_fields_set else 0
            if given and count:
                raise InputError(f"{keyword}= and initial= both fill {state.column!r}; give one")
            self.__dict__[keyword] = given + count
            if keyword == "infected" and folded(name) not in self._reachable(but=name):
                # Such as a lifelong carrier. Keeping it in `initial` marks it as reachable.
                rest[state.column] = self.infected
                self.__dict__[keyword] = 0
        self.__dict__["initial"] = Named(rest)

    def _fill_the_network(self) -> None:
        """Make the remaining nodes of the network susceptible."""
        assert self.network
        nodes = len(self.network.nodes)
        others = self.population - self.susceptible
        default = type(self).model_fields["susceptible"].default
        is_given = "susceptible" in self.model_fields_set or self.susceptible != default
        if is_given and self.population != nodes:
            raise InputError(
                f"susceptible={self.susceptible} makes {self.population:,} people, and the network "
                f"has {nodes:,} nodes; leave susceptible out, or give the network all its nodes"
            )
        if others > nodes:
            usual = "" if "infected" in self.model_fields_set else ", which is the default,"
            raise InputError(
                f"infected={self.infected}{usual} makes {others:,} people who are not susceptible, "
                f"and the network has only {nodes:,} nodes; give fewer"
            )
        self.__dict__["susceptible"] = nodes - others

    def _check_start(self) -> None:
        if not self.starts_in_groups:
            return
        table = self._outline
        sizes = self.start_in_groups().sum(axis=1)
        for group, size, share in zip(table.groups, sizes, table.shares, strict=True):
            if size > (room := share * self.population) * 1.01 + 1:
                raise InputError(
                    f"initial= would start {size:,.0f} people in the group {group!r}, whose share "
                    f"is {room:,.0f}; give fewer, or change the groups' shares"
                )

    def _check_states(self) -> None:
        table = self._outline
        disease = self.declaration
        if State.RECOVERED not in table.states and (self.recovered or self.immunity):
            keyword = "recovered" if self.recovered else "immunity"
            raise InputError(f"{keyword}=: the disease has no state 'Recovered'; use initial=")
        if table.first_susceptible == table.first_contagious:
            raise InputError(
                f"the first infection's source {table.first_susceptible.column!r} is also the "
                "first state in its by=, so susceptible= and infected= would fill one state; "
                "put another state first"
            )
        reached = self._reachable()
        for name in disease.states:
            if folded(name) not in reached:
                close = nearest(name, [each for each in disease.states if each != name])
                hint = f"did you mean {close!r}? If not, " if close else ""
                raise InputError(
                    f"nobody can reach the state {name!r}; {hint}add a rule that leads to it, or "
                    "name it in initial=, even with 0 people"
                )

    def _reachable(self, but: str = "") -> set[str]:
        """The folded names of the states that people can reach, ignoring `but` in `initial`.

        It follows the rules as they are written, so that a probability of 0 cuts nothing off.
        """
        disease = self.declaration
        starts = [self._outline.first_susceptible.column, *disease.columns]
        starts += [self.place_of(name)[0].column for name in self.initial if name != but]
        starts += [name for intervention in self.interventions for name in intervention.fills()]
        starts += ["Recovered"] if self.recovered else []
        reached = set(map(folded, starts))
        before = 0
        while len(reached) > before:
            before = len(reached)
            for rule in (*disease.infections, *disease.transitions):
                if not reached.isdisjoint(map(folded, rule.source)):
                    reached.update(map(folded, rule.target))
        return reached
