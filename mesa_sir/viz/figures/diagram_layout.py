"""Where a flow diagram's boxes and arrows go, by Sugiyama's method of layers.

Boxes stand in the even columns. An arrow has a spot of its own in each column that it passes, and
its label in one of them, so nothing can cover anything else. Lengths are in points; y runs down.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import combinations, pairwise, takewhile
from statistics import fmean
from typing import NamedTuple

import numpy as np
from matplotlib.path import Path
from scipy import optimize, sparse

Size = tuple[float, float]
Way = tuple[int, int]
"""An arrow's source and target, as places in the list of boxes."""

_GAP = 16
"""The gap between two spots of one column."""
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
    """Each box's layer. In a cycle, the arrow farthest from `first` goes backward."""
    distance = _distances(ways, first)
    forward: list[Way] = []
    for source, target in sorted(ways, key=lambda way: distance.get(way[0], 0)):
        closes_a_cycle = source in _distances(forward, target)
        forward.append((target, source) if closes_a_cycle else (source, target))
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
    """The order with the fewest crossings that the barycentre heuristic finds."""
    orders = [[list(column) for column in columns]]
    for sweep in range(_SWEEPS):
        rightward = sweep % 2 == 0
        for settled, column in pairwise(columns if rightward else columns[::-1]):
            _follow(column, settled, rightward, flip_ties=sweep % 4 >= 2)
        orders.append([list(column) for column in columns])
    return min(orders, key=crossings)


def _follow(column: list[Spot], settled: list[Spot], rightward: bool, flip_ties: bool) -> None:
    """Sort a column by its neighbours in the `settled` one. A spot without any keeps its row."""
    barycentre = {
        spot: fmean(map(settled.index, neighbours))
        for spot in (column[::-1] if flip_ties else column)
        if (neighbours := spot.left if rightward else spot.right)
    }
    movers = iter(sorted(barycentre, key=barycentre.__getitem__))
    column[:] = [next(movers) if spot in barycentre else spot for spot in column]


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


# The line that an arrow of a flow diagram takes through its spots.

Point = tuple[float, float]

_TIP = 9
"""The straight end of a line, on which the arrow's head lies."""
_CLEARANCE = 12
"""How far above or below a box a backward arrow must run to turn into it."""


def line_of(track: Track, layout: Layout, row: range) -> Path:
    """The part of an arrow that lies in these columns, from its tail to its head.

    It is level within a column, and climbs between two.
    """
    spots = [spot for spot in track.spots if spot.column in row]
    stretches = []
    for spot in spots:
        half = layout.width_of(spot.column) / 2
        stretches.append([(spot.x - half, spot.y), (spot.x + half, spot.y)])
    if spots[0] is track.spots[0]:
        stretches[0] = _at_box(spots[0], spots[1], layout)
    if spots[-1] is track.spots[-1]:
        stretches[-1] = _at_box(spots[-1], spots[-2], layout)[::-1]
    if track.backward:
        stretches = [stretch[::-1] for stretch in reversed(stretches)]

    points = list(stretches[0])
    codes = [Path.MOVETO, *[Path.LINETO] * (len(stretches[0]) - 1)]
    for before, after in pairwise(stretches):
        (x0, y0), (x1, y1) = before[-1], after[0]
        middle = (x0 + x1) / 2
        points += [(middle, y0), (middle, y1), *after]
        codes += [Path.CURVE4] * 3 + [Path.LINETO] * (len(after) - 1)
    return Path(points, codes)


def _at_box(box: Spot, neighbour: Spot, layout: Layout) -> list[Point]:
    """The points from a box's outline to the edge of its column, on the side of `neighbour`."""
    side = 1 if neighbour.column > box.column else -1
    edge = box.x + side * layout.width_of(box.column) / 2
    on_that_side = sorted(box.right if side > 0 else box.left, key=lambda spot: spot.y)
    # Only the outermost lines turn, since one from within would cross them.
    free = partial(_turns_into, box, layout=layout)
    turning = [
        *takewhile(free, [spot for spot in on_that_side if spot.y < box.y]),
        *takewhile(free, [spot for spot in reversed(on_that_side) if spot.y > box.y]),
    ]
    if neighbour in turning:
        x = box.x + side * box.width / 2 * (turning.index(neighbour) + 0.5) / (len(turning) + 1)
        y = box.y + box.height / 2 * (1 if neighbour.y > box.y else -1)
        return [(x, y), (x, neighbour.y), (edge, neighbour.y)]
    y = _port(box, [spot for spot in on_that_side if spot not in turning], neighbour)
    x = box.x + side * box.width / 2
    return [(x, y), (side * max(side * edge, side * x + _TIP), y)]


def _turns_into(box: Spot, neighbour: Spot, layout: Layout) -> bool:
    """Whether an arrow goes backward, and has a free way to the top or bottom of its box."""
    if not any(track.backward and neighbour in track.spots for track in layout.tracks):
        return False
    top, bottom = sorted([box.y, neighbour.y])
    in_the_way = (
        spot.y + spot.below > top - 4 and spot.y - spot.above < bottom + 4
        for spot in layout.columns[box.column]
        if spot is not box
    )
    return bottom - top >= box.height / 2 + _CLEARANCE and not any(in_the_way)


def _port(box: Spot, neighbours: list[Spot], neighbour: Spot) -> float:
    """The height at which a line meets a box's side, apart from the others that do."""
    if all(abs(spot.y - box.y) <= box.height / 2 - 5 for spot in neighbours):
        return neighbour.y
    level = min(neighbours, key=lambda spot: abs(spot.y - box.y))
    steps = neighbours.index(neighbour) - neighbours.index(level)
    most = max(neighbours.index(level), len(neighbours) - 1 - neighbours.index(level), 1)
    return box.y + steps * min(11, (box.height / 2 - 5) / most)
