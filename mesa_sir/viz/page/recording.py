"""What a run has shown at each step, so that one can go back to it, or save it as a web page."""

import base64
import gzip
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from mesa_sir.errors import InputError
from mesa_sir.framework.base import EpidemicModel
from mesa_sir.methods import METHODS
from mesa_sir.support.display import as_sentence
from mesa_sir.viz.page.cells import Cells, cells_of
from mesa_sir.viz.page.chart import Chart, Fact, facts_of
from mesa_sir.viz.page.panel import Data, as_json, source_of
from mesa_sir.viz.pictures.colours import STATE, ColourBy, name_in, offers

MOST_BYTES = 24_000_000
_BESIDES_PICTURES = 2000  # bytes


class Moment(NamedTuple):
    step: int
    pictures: tuple[str, ...]
    """The frames of the lattice and of a baseline with places."""
    facts: dict[str, Fact]
    colour_by: ColourBy = STATE

    @property
    def size(self) -> int:
        return sum(map(len, self.pictures)) + _BESIDES_PICTURES


class History:
    """When it is full it keeps every second step, then every fourth, and so on."""

    def __init__(self, most_bytes: int = MOST_BYTES) -> None:
        self._moments: list[Moment] = []
        self._most_bytes = most_bytes
        self._bytes = 0
        self._stride = 1

    def add(self, moment: Moment) -> None:
        """The latest is always kept, and takes the place of an earlier one of its step."""
        last = self._moments[-1] if self._moments else None
        if last and (last.step == moment.step or last.step % self._stride):
            self._bytes -= self._moments.pop().size
        if self._bytes + moment.size > self._most_bytes and len(self._moments) > 1:
            self._stride *= 2
            self._moments = [each for each in self._moments if each.step % self._stride == 0]
            self._bytes = sum(each.size for each in self._moments)
        self._moments.append(moment)
        self._bytes += moment.size

    def __iter__(self) -> Iterator[Moment]:
        return iter(self._moments)

    def at(self, step: float) -> Moment:
        """That step, or the last one before it that was kept."""
        later = bisect_right(self._moments, step, key=lambda moment: moment.step)
        return self._moments[max(later - 1, 0)]


class Recording:
    """The pictures, facts and curves of one model, or of two that are stepped together."""

    def __init__(self, models: Sequence[EpidemicModel]) -> None:
        self._models = models
        self.chart = Chart(*models)
        mapped = [side for side in self.chart.sides if METHODS[side.method].spatial]
        as_maps = len(mapped) > 1
        self.cells = [cells_of(side, as_maps and not side.epidemic.network) for side in mapped]
        self.grounds = [cells.ground() for cells in self.cells]
        self.history = History()
        self.colour_note = ""

    def record(self, colour_by: ColourBy) -> None:
        """Take the pictures and facts of the present."""
        model = self._models[0]
        self.colour_note = ""
        pictures = tuple(as_json(self._picture(cells, colour_by)) for cells in self.cells)
        self.history.add(Moment(model.epidemic_run.time, pictures, facts_of(model), colour_by))

    def _picture(self, cells: Cells, colour_by: ColourBy) -> Data:
        name = name_in(colour_by)
        if name == STATE or cells.model not in self._models:  # as a model's baseline is not
            return cells.picture()
        try:
            if not offers(cells.model, name):
                raise InputError(f"nobody has {name!r} at this step")
            return cells.picture(colour_by)
        except InputError as refusal:
            self.colour_note = f"The colours show states, because {refusal}."
            return cells.picture()

    def as_html(self, title: str, captions: list[str], pace: int, extras: Data) -> str:
        """A file that plays by itself. `extras` go to the curves, as on the page.

        The data are compressed, so no text of a user's stands among the file's HTML.
        """
        rows = self.chart.rows()
        notes = dict.fromkeys(note for model in self._models for note in model.notes)
        data = {
            "title": title,
            "notes": [*map(as_sentence, notes), *captions],
            "pace": pace,
            "grounds": self.grounds,
            "curves": self.chart.scene(max(len(rows) - 1, 1)) | extras,
            "rows": rows,
            "moments": [
                self.chart.at(each.step, each.facts) | {"pictures": each.pictures}
                for each in self.history
            ],
        }
        packed = base64.b64encode(gzip.compress(as_json(data).encode(), 6, mtime=0))
        return source_of("saved.html").replace("{{ run }}", packed.decode())
