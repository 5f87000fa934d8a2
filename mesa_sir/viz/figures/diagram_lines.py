"""The line that an arrow of a flow diagram takes through its spots."""

from functools import partial
from itertools import pairwise, takewhile

from matplotlib.path import Path

from mesa_sir.viz.figures.diagram_layout import Layout, Spot, Track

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
