"""An engine's state as plain data, and back. Kernels trust arrays, so `restore` checks them."""

from typing import Any

import numpy as np

from mesa_sir.epidemic.schedule import Firing
from mesa_sir.lattice.engine import TRAITS, Engine
from mesa_sir.lattice.words import BYSTANDER, NUMBER_SHIFT, SLOT_SHIFT, STATE

_TYPES = {"_due": np.int32, "_waiting": bool} | dict.fromkeys(TRAITS, np.float64)
_SCRATCH = ("_no_risk", "_source")


def capture(engine: Engine) -> dict[str, Any]:
    lattice, columns = engine.lattice, engine.lattice.columns
    return {
        "words": lattice.words,
        "people": columns.people,
        "columns": {
            name: (array[: columns.people + 1], columns.fills[name])
            for name, array in columns.arrays.items()
            if name not in _SCRATCH
        },
        "collisions": lattice.collisions,
        "new_infections": engine.new_infections,
        "imported": engine.imported,
        "quarantined": engine.quarantined,
        "transmissions": engine.transmissions and [np.concatenate(engine.transmissions)],
        "firings": [(index, vars(firing)) for index, firing in engine.schedule.firings.items()],
    }


def restore(engine: Engine, state: dict[str, Any], time: int) -> None:
    lattice, columns = engine.lattice, engine.lattice.columns
    words, people = state["words"], int(state["people"])
    _require(words.shape == lattice.words.shape and words.dtype == np.uint32, "the lattice's size")
    lattice.words = np.ascontiguousarray(words)
    columns.people, columns.arrays, columns.fills = people, {}, {}
    for name, (array, fill) in state["columns"].items():
        kind = _TYPES.get(name, np.uint32 if name.startswith("_") else array.dtype)
        _require(array.shape == (people + 1,) and array.dtype == kind, f"the column {name}")
        columns.arrays[name], columns.fills[name] = array, fill
    _recount(engine)
    lattice.collisions, engine.time = int(state["collisions"]), time
    engine.new_infections, engine.imported = int(state["new_infections"]), int(state["imported"])
    engine.quarantined = state["quarantined"].astype(np.int64)
    _require(((engine.quarantined > 0) & (engine.quarantined <= people)).all(), "the quarantine")
    engine.transmissions = state["transmissions"]
    for index, firing in state["firings"]:
        engine.schedule.record(index, Firing(**firing))
    engine.apply_measures()


def _recount(engine: Engine) -> None:
    lattice, columns = engine.lattice, engine.lattice.columns
    ward = columns.if_made("_ward", np.uint32)
    isolated = np.flatnonzero(ward)
    everyone = np.concatenate([lattice.flat[lattice.flat > 0], ward[isolated]])
    numbers, states = everyone >> NUMBER_SHIFT, everyone & STATE
    _require(((numbers > 0) & (numbers <= columns.people)).all(), "people's numbers")
    _require(((states > 0) & (states <= BYSTANDER)).all(), "people's states")
    seen = np.zeros(columns.people + 1, bool)
    seen[numbers] = True
    _require(seen.sum() == len(numbers), "people's numbers")
    _require((ward[isolated] >> NUMBER_SHIFT == isolated).all(), "the isolated")
    homes = columns.if_made("_index", np.uint32) >> SLOT_SHIFT
    _require((homes < lattice.grid.slots).all(), "people's places")
    lattice.counts[:] = np.bincount(states, minlength=STATE + 1).tolist()
    lattice.isolated = len(isolated)
    lattice.changed()


def _require(holds: Any, what: str) -> None:
    if not holds:
        raise ValueError(f"something is wrong with {what}")
