"""A lattice's rule of motion and its walls, and the movements that they make."""

from typing import Any

import numpy as np

from mesa_sir import streams
from mesa_sir.compiled import in_parts
from mesa_sir.epidemic import occupancy
from mesa_sir.epidemic.collisions import CollisionRule, turns_for
from mesa_sir.epidemic.grid import Array
from mesa_sir.errors import InputError
from mesa_sir.lattice import motion
from mesa_sir.lattice.lattice import NO_ZONES, Lattice
from mesa_sir.lattice.motion import Movement

_AT_REST = np.zeros((0, 2), np.int64)
_NO_WALLS = np.zeros(0, np.int64)


class Traffic:
    def __init__(self, lattice: Lattice, kind: str, rule: CollisionRule | None) -> None:
        if rule is not None and kind != "collide":
            raise InputError(f"a collision_rule has no meaning for motion={kind!r}")
        channels = lattice.grid.channels
        self.lattice = lattice
        self.kind = kind
        self.collisions = 0
        """The rounds of collisions so far, which key the next round's chance."""
        self._turns = rule.turns(channels) if rule else turns_for(kind, channels)
        self._headings = np.array(lattice.grid.headings, np.int64)
        self._refusals = np.zeros((0, 0), np.int32)
        if len(lattice.occupancy):
            refusals = occupancy.refusals(
                lattice.grid, lattice.occupancy.reshape(lattice.grid.shape)
            )
            self._refusals = np.round(refusals * 2**30).astype(np.int32).reshape(len(refusals), -1)
        self._spare: Array | None = None
        self.set_zones(None)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_spare": None}

    @property
    def spare(self) -> Array:
        """Where people stream to; between movements, scratch space."""
        if self._spare is None:
            self._spare = np.empty_like(self.lattice.words)
        return self._spare

    def set_zones(self, zones: Array | None) -> None:
        """Put walls between cells whose labels differ, and along closed edges."""
        grid = self.lattice.grid
        self.lattice.zones = NO_ZONES if zones is None else zones.ravel()
        self._walls = _NO_WALLS
        if zones is not None or not grid.periodic:
            walls = [
                np.flatnonzero(~grid.open_links(dx, dy, zones)) * 8 + channel
                for channel, (dx, dy) in enumerate(grid.headings)
            ]
            self._walls = np.sort(np.concatenate(walls))

    def begin(self, stream: bool = True, collide: bool = True) -> Movement:
        """The next movement. The words are not valid until a kernel has carried it out."""
        lattice = self.lattice
        source = self.lattice.words
        lattice.changed()
        if self.kind == "mixed" and stream:
            self.collisions += 1
            motion.mix(lattice.flat, lattice.seed, self.collisions)
        if self.kind in ("mixed", "none"):
            stream = collide = False
        if stream:
            lattice.words = self.spare
            self._spare = source
        self.collisions += collide or (stream and len(self._refusals) > 0)
        return Movement(
            source,
            lattice.words,
            lattice.grid.width,
            self._headings if stream else _AT_REST,
            self._walls,
            self._refusals,
            self._turns.choices,
            self._turns.outcomes,
            lattice.seed,
            self.collisions,
            collide,
        )

    def rules(self) -> Movement:
        """A movement from the lattice's words to the spare ones, which is not counted or begun."""
        moving = self.at_rest(self.lattice.words)
        return moving._replace(target=self.spare, headings=self._headings)

    def at_rest(self, words: Array) -> Movement:
        """No movement of these words, for a kernel that would make one before the disease."""
        return self.begin(stream=False, collide=False)._replace(source=words, target=words)

    def move(self, stream: bool = True, collide: bool = True) -> None:
        """One movement, with no disease."""
        movement = self.begin(stream, collide)
        grid = self.lattice.grid
        if len(movement.headings) or movement.collides:
            in_parts(motion.move, grid.cells, grid.slots, movement, self.lattice.mask)

    def travel(self, chance: float, tick: int) -> None:
        """Each person sets out with this chance, and takes the slot of another who does. So the
        density stays as it is. Nobody crosses a wall."""
        lattice = self.lattice
        grid = self.lattice.grid
        rng = np.random.default_rng([lattice.seed, streams.TRAVEL, tick])
        slots = rng.choice(grid.slots, rng.binomial(grid.slots, chance), replace=False)
        slots = slots[lattice.flat[slots] > 0]
        zones = lattice.zones[slots % grid.cells] if len(lattice.zones) else 0 * slots
        for zone in np.unique(zones):
            ring = slots[zones == zone]  # in a random order
            if len(ring) == 1 and rng.random() < 0.5:  # two travel half the time, in place of one
                others = lattice.words > 0
                if len(lattice.zones):
                    others &= lattice.zones == zone
                ring = np.append(ring, rng.choice(np.flatnonzero(others)))
            lattice.flat[ring] = np.roll(lattice.flat[ring], 1)
        lattice.changed()
