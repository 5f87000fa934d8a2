"""Where a flow diagram's boxes and arrows go, by Sugiyama's method of layers.

Boxes stand in the even columns. An arrow has a spot of its own in each column that it passes, and
its label in one of them, so nothing can cover anything else. Lengths are in points; y runs down.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations, pairwise
from statistics import fmean
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

Size = tuple[float, float]
Way = tuple[int, int]
"""An arrow's source and target, as places in the list of boxes."""

_GAP = 16
"""Between two spots of one column."""
_SWEEPS = 8


@dataclass(eq=False)
class Spot:
    """The room for a box, a label or a passing arrow. x and y are where arrows aim: the centre of a
    box, and the foot of a label."""

    column: int
    width: float = 0
    height: float = 0
    x: float = 0
    y: float = 0
    is_label: bool = False
    left: list["Spot"] = field(default_factory=list, repr=False)
    right: list["Spot"] = field(default_factory=list, repr=False)

    @property
    def above(self) -> float:
        return self.height - self.below

    @property
    def below(self) -> float:
        return 0 if self.is_label else self.height / 2


class Track(NamedTuple):
    """An arrow's spots from left to right, with a box at each end."""

    spots: list[Spot]
    label: Spot
    backward: bool


class Layout(NamedTuple):
    boxes: list[Spot]
    tracks: list[Track]
    columns: list[list[Spot]]

    def width_of(self, column: int) -> float:
        return max(spot.width for spot in self.columns[column])


def lay_out(
    boxes: Sequence[Size], ways: Sequence[Way], labels: Sequence[Size], first: int
) -> Layout:
    """Place boxes of these sizes, and a label for each way. The flow starts at the box `first`."""
    ranks = _ranks(len(boxes), ways, first)
    spots = [Spot(2 * rank, *size) for rank, size in zip(ranks, boxes, strict=True)]
    tracks = [_track(spots[a], spots[b], size) for (a, b), size in zip(ways, labels, strict=True)]
    columns: list[list[Spot]] = [[] for _ in range(2 * max(ranks) + 1)]
    # Backward arrows start out lowest, and stay there unless that costs a crossing.
    in_order = sorted(tracks, key=lambda track: (track.backward, len(track.spots) * track.backward))
    forward = [spot for track in in_order if not track.backward for spot in track.spots]
    backward = [spot for track in in_order if track.backward for spot in track.spots]
    for spot in dict.fromkeys([*forward, *spots, *backward]):
        columns[spot.column].append(spot)
    columns = _untangled(columns)
    _set_y(columns, tracks)
    _set_x(columns)
    return Layout(spots, tracks, columns)


def _distances(ways: Sequence[Way], start: int) -> dict[int, int]:
    """The fewest arrows from `start` to each box that it leads to."""
    found = {start: 0}
    waiting = [start]
    for box in waiting:
        for source, target in ways:
            if source == box and target not in found:
                found[target] = found[box] + 1
                waiting.append(target)
    return found


def _ranks(count: int, ways: Sequence[Way], first: int) -> list[int]:
    """Each box's place along the flow. In a circle, the arrow farthest from `first` goes back."""
    distance = _distances(ways, first)
    forward: list[Way] = []
    for source, target in sorted(ways, key=lambda way: distance.get(way[0], 0)):
        closes_a_circle = source in _distances(forward, target)
        forward.append((target, source) if closes_a_circle else (source, target))
    ranks = [0] * count
    for _ in range(count):
        for source, target in forward:
            ranks[target] = max(ranks[target], ranks[source] + 1)
    # A part that is not joined to the flow, such as deaths from every state, goes to its end.
    joined = _distances([*forward, *(way[::-1] for way in forward)], first)
    apart = set(range(count)) - set(joined)
    shift = max(ranks) - max((ranks[box] for box in apart), default=0)
    ranks = [rank + shift * (box in apart) for box, rank in enumerate(ranks)]
    # A box that nothing leads to stands just before the first that it leads to.
    for box in {source for source, _ in forward} - {target for _, target in forward}:
        ranks[box] = min(ranks[target] for source, target in forward if source == box) - 1
    return ranks


def _track(source: Spot, target: Spot, label_size: Size) -> Track:
    left, right = sorted([source, target], key=lambda spot: spot.column)
    backward = left is target
    between = [Spot(column) for column in range(left.column + 1, right.column)]
    label = between[-1 if backward else 0]
    label.width, label.height = label_size
    label.is_label = True
    if backward:  # it needs room to pass beneath its boxes and turn into them
        label.height = max(label.height, 22)
    spots = [left, *between, right]
    for before, after in pairwise(spots):
        before.right.append(after)
        after.left.append(before)
    return Track(spots, label, backward)


def crossings(columns: list[list[Spot]]) -> int:
    """How often two arrows cross, with the spots in this order."""
    row = {spot: i for column in columns for i, spot in enumerate(column)}
    count = 0
    for column in columns:
        for upper, lower in combinations(column, 2):
            count += sum(row[a] > row[b] for a in upper.right for b in lower.right)
    return count


def _untangled(columns: list[list[Spot]]) -> list[list[Spot]]:
    """The best of the orders met while each spot moves to the mean row of its neighbours."""
    orders = [[list(column) for column in columns]]
    for sweep in range(_SWEEPS):
        rightward = sweep % 2 == 0
        for settled, column in pairwise(columns if rightward else columns[::-1]):
            _follow(column, settled, rightward, flip_ties=sweep % 4 >= 2)
        orders.append([list(column) for column in columns])
    return min(orders, key=crossings)


def _follow(column: list[Spot], settled: list[Spot], rightward: bool, flip_ties: bool) -> None:
    """Sort a column by its neighbours in the `settled` one. A spot without any keeps its row."""
    wish = {
        spot: fmean(map(settled.index, neighbours))
        for spot in (column[::-1] if flip_ties else column)
        if (neighbours := spot.left if rightward else spot.right)
    }
    movers = iter(sorted(wish, key=wish.__getitem__))
    column[:] = [next(movers) if spot in wish else spot for spot in column]


def _set_y(columns: list[list[Spot]], tracks: list[Track]) -> None:
    """Keep arrows level, by a linear programme that minimises Σ stiffness × |rise|."""
    spots = [spot for column in columns for spot in column]
    index = {spot: i for i, spot in enumerate(spots)}
    costs = [1e-4] * len(spots)  # a slight pull upward, which keeps loose parts near the rest
    limits: list[tuple[dict[int, int], float]] = []  # each says Σ factor × unknown ≤ bound
    for column in columns:
        for upper, lower in pairwise(column):
            apart = upper.below + _GAP + lower.above
            limits.append(({index[upper]: 1, index[lower]: -1}, -apart))
    for order, track in enumerate(tracks):
        for before, after in pairwise(track.spots):
            rise = len(costs)
            at_a_box = before is track.spots[0] or after is track.spots[-1]
            stiffness = 4 if not at_a_box else 0.1 if track.backward else 1
            costs.append(stiffness * (1 + 0.1 / (order + 1)))  # in a tie, the earlier rule is level
            limits.append(({index[before]: 1, index[after]: -1, rise: -1}, 0))
            limits.append(({index[before]: -1, index[after]: 1, rise: -1}, 0))
    if not limits:
        return
    matrix = sparse.lil_array((len(limits), len(costs)))
    for row, (factors, _) in enumerate(limits):
        matrix[row, list(factors)] = list(factors.values())
    solution = optimize.linprog(costs, matrix, [bound for _, bound in limits])
    for spot, y in zip(spots, solution.x, strict=False):
        spot.y = float(y)


def _set_x(columns: list[list[Spot]]) -> None:
    """Columns stand farther apart where arrows have far to climb between them."""
    edge = 0.0
    for column in columns:
        width = max((spot.width for spot in column), default=0)
        for spot in column:
            spot.x = edge + width / 2
        rise = max((abs(spot.y - after.y) for spot in column for after in spot.right), default=0)
        edge += width + float(np.clip(0.5 * rise, 20, 50))
