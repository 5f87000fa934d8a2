"""A disease as compartments and the linear flows between them: everything but infection."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mesa_sir.continuous.identification import exit_rate
from mesa_sir.epidemic.disease import Stage, State
from mesa_sir.epidemic.grid import Array

LONGEST_CHAIN = 64


class Chain(NamedTuple):
    """A stage as compartments in a row, with the rates of moving along it and of leaving it."""

    state: State
    successor: State
    onward: Sequence[float]
    leaving: Sequence[float]


def chain_of(stage: Stage, log: bool, time_step: float | None) -> Chain:
    """A timed stage is exact age classes at a step of 1; otherwise the Erlang chain with its mean
    and, as nearly as can be, its variance."""
    if stage.duration is None:
        rate = exit_rate(stage, log)
        if log and time_step:  # a whole step then ends the stage with the stated probability
            rate = -np.expm1(-rate * time_step) / time_step
        return Chain(stage.state, stage.successor, [], [rate])
    if time_step == 1:
        surviving = 1 - np.concatenate([[0], stage.duration.cumulative])
        staying = surviving[1:] / np.maximum(surviving[:-1], 1e-300)
        return Chain(stage.state, stage.successor, list(staying[:-1]), list(1 - staying))
    mean, variance = stage.duration.moments()
    longest = min(LONGEST_CHAIN, int(mean / time_step)) if time_step else LONGEST_CHAIN
    k = int(np.clip(round(mean**2 / max(variance, 1e-9)), 1, longest))
    return Chain(stage.state, stage.successor, [k / mean] * (k - 1), [0] * (k - 1) + [k / mean])


class Compartments:
    """Row 0 holds the susceptibles and row 1 takes new infections. Rows from `free` on are a
    second copy of the infected, who are in quarantine."""

    def __init__(self, chains: Sequence[Chain], quarantine: bool = False, vaccination: float = 0):
        chains = list(chains)
        if all(chain.state is not State.RECOVERED for chain in chains):
            chains.append(Chain(State.RECOVERED, State.RECOVERED, [], [0]))
        self.free = 1 + sum(len(chain.leaving) for chain in chains)
        chains += [chain for chain in chains if quarantine and chain.state is State.INFECTED]
        states = [State.SUSCEPTIBLE, *(chain.state for chain in chains for _ in chain.leaving)]
        self.states = np.array(states)
        self.first = {state: states.index(state) for state in set(states)}
        start = self.first[State.INFECTED]
        self.contagious = slice(start, start + states[: self.free].count(State.INFECTED))

        moves, row = [(0, self.first[State.RECOVERED], vaccination)], 1
        for chain in chains:
            moves += [(row + i, row + i + 1, rate) for i, rate in enumerate(chain.onward)]
            successor = self.first[chain.successor]
            moves += [(row + i, successor, rate) for i, rate in enumerate(chain.leaving)]
            row += len(chain.leaving)
        source, target, rate = map(np.array, zip(*moves, strict=True))
        entries = np.r_[rate, -rate], (np.r_[target, source], np.r_[source, source])
        flows = sparse.csr_array(entries, shape=(row, row), dtype=float)
        self.flows: Any = flows.toarray() if row <= 32 else flows

    def __len__(self) -> int:
        return len(self.states)

    def total(self, people: Array, state: State) -> Array:
        """The people with one state, in each cell."""
        return people[self.states == state].sum(axis=0)
