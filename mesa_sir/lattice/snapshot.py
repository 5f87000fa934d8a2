"""An engine's state as plain data, and back. Kernels trust arrays, so `restore` checks them."""

from typing import Any

import numpy as np

from mesa_sir.epidemic.schedule import Firing
from mesa_sir.epidemic.states import BYSTANDER, NEW, State
from mesa_sir.errors import InputError
from mesa_sir.lattice.disease_step import Exposures
from mesa_sir.lattice.engine import Engine
from mesa_sir.lattice.placing import ENTERED
from mesa_sir.lattice.state import Column

_EXPOSURE = np.dtype(np.int64), np.dtype(float)


def _columns(engine: Engine) -> dict[str, Column]:
    """Every column that lasts from step to step, by its name in a checkpoint."""
    return engine.columns | {
        "_ward": engine.lattice.absent,
        "_last_slots": engine.lattice.last_slots,
        "_group": engine.lattice.group,
        "_dosed": engine.disease_step.dosed,
        "_due": engine.disease_step.timers.due,
        "_reasons": engine.isolation.reasons,
        "_waiting": engine.isolation.waiting,
    }


def capture(engine: Engine) -> dict[str, Any]:
    tree = engine.change_log.tree
    network = engine.epidemic.network
    readings = engine.schedule.readings
    return {
        "words": engine.lattice.words,
        "people": engine.lattice.numbering.people,
        "columns": {
            name: (column.values, column.fill)
            for name, column in _columns(engine).items()
            if column.made
        },
        "collisions": engine.mover.collisions,
        "new_infections": engine.counts[:, NEW].tolist(),
        "imported": engine.imported,
        "own_routes": engine.pending_infections.pending,
        "exposures": list(map(tuple, engine.pending_infections.exposures)),
        "network": network and network.links.digest,
        "quarantined": engine.isolation.quarantined,
        "transmissions": tree and [np.concatenate(tree)],
        "firings": [(index, _as_data(firing)) for index, firing in engine.schedule.firings],
        "formulas": readings and (readings.history[: readings.row + 1], readings.counts),
        "entered": readings and engine.lattice.tally[ENTERED],
    }


def _as_data(firing: Firing) -> dict[str, Any]:
    values = {name: value for name, value in vars(firing).items() if name != "ids"}
    return values | {"people": firing.people}


def from_version_1(state: dict[str, Any]) -> dict[str, Any]:
    """Convert version 1, whose words had a bit for a change, and whose index held slot and
    state."""
    unmarked = np.uint32(2**32 - 1 - 8)
    columns = dict(state["columns"])
    if "_index" in columns:
        columns["_last_slots"] = columns.pop("_index")[0] >> 3, 0
    if "_ward" in columns:
        columns["_ward"] = columns["_ward"][0] & unmarked, 0
    tree = state["transmissions"]
    entered = ((0, 0), (0, 2))  # two states, which only a disease with several kinds of case shows
    tree = tree and [np.pad(rows, entered, constant_values=State.INFECTED) for rows in tree]
    return state | {
        "words": state["words"] & unmarked,
        "columns": columns,
        "transmissions": tree,
        "imported": [0] * state["imported"],
        "own_routes": [],
    }


def restore(engine: Engine, state: dict[str, Any], time: int) -> None:
    lattice = engine.lattice
    if lattice.network and state["network"] != lattice.network.links.digest:
        raise InputError(
            f"{lattice.network} now has other links than it was saved with; load it with the "
            "version of NetworkX that saved it"
        )
    words = state["words"]
    _require(words.shape == lattice.words.shape and words.dtype == np.uint32, "the lattice's size")
    lattice.words = np.ascontiguousarray(words)
    lattice.numbering.people = people = int(state["people"])
    for column in _columns(engine).values():
        column.clear()
    for name, (values, fill) in state["columns"].items():
        if not name.startswith("_"):
            engine.columns.setdefault(name, Column(lattice.numbering, fill, values.dtype))
        _columns(engine)[name].load(values)
    engine.disease_step.forget_records()
    _recount(engine)
    engine.mover.collisions = int(state["collisions"])
    engine.time = time
    engine.counts[:, NEW] = state["new_infections"]
    engine.imported = state["imported"]
    engine.pending_infections.pending = pending = state["own_routes"]
    for rows in pending:
        _require(((rows[:, :2] >= 0) & (rows[:, :2] <= people)).all(), "the pending infections")
        _require(
            np.isin(rows[:, 2:4], list(map(int, lattice.kinds))).all(), "the pending infections"
        )
    exposures = [Exposures(*each) for each in state.get("exposures", [])]
    engine.pending_infections.exposures = exposures
    for pairs, weights, ticks_left in exposures:
        _require(ticks_left in range(1, engine.epidemic.substeps + 1), "the pending exposures")
        is_whole = pairs.shape == (len(weights), 2) and (pairs.dtype, weights.dtype) == _EXPOSURE
        _require(is_whole and ((pairs > 0) & (pairs <= people)).all(), "the pending exposures")
    engine.isolation.quarantined = quarantined = state["quarantined"].astype(np.int64)
    _require(((quarantined > 0) & (quarantined <= people)).all(), "the quarantine")
    engine.change_log.tree = state["transmissions"]
    for index, firing in state["firings"]:
        ids = firing.pop("people")
        engine.schedule.record(index, Firing(**firing, ids=[] if ids is None else [ids]))
    engine.build_walls()
    if readings := engine.schedule.readings:
        history, counts = state["formulas"]
        _require(history.shape == (time + 1, readings.history.shape[1]), "the formulas' history")
        _require(counts.shape == readings.counts.shape, "the formulas' history")
        readings.history = np.array(history, float)
        engine.schedule.read_row(time, counts)
        lattice.tally[ENTERED] = state["entered"]


def _recount(engine: Engine) -> None:
    lattice = engine.lattice
    absent = engine.lattice.absent.if_made
    off = np.flatnonzero(absent)
    everyone = np.concatenate([lattice.flat[lattice.flat > 0], absent[off]])
    numbers = everyone >> lattice.shift
    states = everyone & lattice.mask
    _require(((numbers > 0) & (numbers <= lattice.numbering.people)).all(), "people's numbers")
    _require(np.isin(states, [*map(int, lattice.kinds), BYSTANDER]).all(), "people's states")
    seen = np.zeros(lattice.numbering.people + 1, bool)
    seen[numbers] = True
    _require(seen.sum() == len(numbers), "people's numbers")
    _require((absent[off] >> lattice.shift == off).all(), "the isolated")
    _require((lattice.last_slots.if_made < lattice.grid.slots).all(), "people's places")
    _require((lattice.group.if_made < len(lattice.counts)).all(), "people's groups")
    lattice.counts[:] = 0
    np.add.at(lattice.counts, (lattice.groups_of(numbers), states), 1)
    lattice.absent_count = len(off)
    lattice.changed()


def _require(holds: object, what: str) -> None:
    if not holds:
        raise ValueError(f"invalid data in {what}")
