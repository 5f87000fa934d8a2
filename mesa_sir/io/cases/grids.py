"""A table of millions of rows, in which each different cell is kept, and so read, only once."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mesa_sir.errors import InputError
from mesa_sir.io.sheets import Row, tidy

LARGEST_TABLE = 500_000_000
MOST_CELLS = 200_000_000
Codes = NDArray[np.integer]
Flags = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class CellColumn:
    """The different cells in the order in which they first come, and which one each row has."""

    cells: list[object]
    rows: list[int]
    """The number of the row in which each cell first stands."""
    index: Codes

    @property
    def placed(self) -> list[tuple[int, object]]:
        return list(zip(self.rows, self.cells, strict=True))

    def flags(self, of_cells: Iterable[object]) -> Flags:
        """A flag for each row, from a flag for each different cell."""
        return np.fromiter(map(bool, of_cells), bool, len(self.cells))[self.index]


@dataclass(frozen=True, eq=False)
class CellGrid:
    """Rows that are neither empty nor a comment. `cells[codes[row, column]]` is a cell."""

    codes: Codes
    """0 is an empty cell."""
    cells: list[object]
    numbers: Codes
    """Each row's number in the file."""

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, index: int) -> Row:
        codes = np.trim_zeros(self.codes[index], "b")
        return Row(int(self.numbers[index]), [self.cells[code] for code in codes.tolist()])

    def take(self, rows: slice | Flags | Codes) -> Self:
        return replace(self, codes=self.codes[rows], numbers=self.numbers[rows])

    def column(self, column: int) -> CellColumn:
        index, codes = pd.factorize(self.codes[:, column])
        rows = self.numbers[first_places(index)].tolist()
        return CellColumn([self.cells[code] for code in codes.tolist()], rows, index)

    def sample(self, column: int) -> list[object]:
        """The column's first 200 cells that are not empty."""
        codes = self.codes[:, column]
        return [self.cells[code] for code in codes[codes != 0][:200].tolist()]


def first_places(index: Codes) -> Codes:
    """The first position of each number, in an index whose numbers first appear in order."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(index), prepend=-1))


def combined(*indexes: Codes) -> Codes:
    """One index that distinguishes two rows if any of these indexes does."""
    together = indexes[0].astype(np.int64)
    for index in indexes[1:]:
        together = pd.factorize(together * (int(index.max(initial=0)) + 1) + index)[0]
    return together


class _Vocabulary(dict[object, int]):
    """The code of each cell as it was saved. Cells that are the same once tidied share a code."""

    def __init__(self) -> None:
        super().__init__({None: 0})
        self.cells: list[object] = [None]

    def __missing__(self, given: object) -> int:
        cell = tidy(given)
        if cell is None or cell != given:
            code = self[cell]
        else:
            code = len(self.cells)
            self.cells.append(cell)
        self[given] = code
        return code

    def codes(self, cells: Iterable[object]) -> Codes:
        return np.fromiter(map(self.__getitem__, cells), np.int32)


def grid_of(table: Iterable[Sequence[object]]) -> CellGrid:
    """From rows as they were saved."""
    vocabulary = _Vocabulary()
    rows = iter(table)
    blocks = []
    height = 0
    width = 1
    while batch := list(islice(rows, 500)):
        lengths = np.fromiter(map(len, batch), int)
        _check_size(len(batch), int(lengths.max()))
        block = np.zeros((len(batch), lengths.max()), np.int32)
        present = np.arange(lengths.max()) < lengths[:, None]
        block[present] = vocabulary.codes(chain.from_iterable(batch))
        used = int(np.flatnonzero(block.any(axis=0)).max(initial=-1)) + 1
        blocks.append((height, block[:, :used].copy()))
        height = height + len(batch)
        width = max(width, used)
        _check_size(height, width)
    codes = np.zeros((height, width), np.int32)
    for top, block in blocks:
        codes[top : top + len(block), : block.shape[1]] = block
    return _without_comments(CellGrid(codes, vocabulary.cells, np.arange(1, height + 1)))


def grid_of_frame(frame: pd.DataFrame) -> CellGrid:
    """The header is row 0, unless it only numbers the columns."""
    vocabulary = _Vocabulary()
    codes = np.zeros((len(frame) + 1, max(frame.shape[1], 1)), np.int32)
    is_named = list(frame.columns) != list(range(frame.shape[1]))
    for i, (name, values) in enumerate(frame.items()):
        try:
            index, cells = pd.factorize(values)
        except TypeError:  # The cells are lists, or the like.
            index, cells = pd.factorize(values.map(str))
        plain = [str(cell) if isinstance(cell, bool) else cell for cell in cells.tolist()]
        codes[0, i] = vocabulary[str(name)] if is_named else 0
        codes[1:, i] = vocabulary.codes([*plain, None])[index]
    return _without_comments(CellGrid(codes, vocabulary.cells, np.arange(len(codes))))


def _check_size(height: int, width: int) -> None:
    if height * width > MOST_CELLS:
        raise InputError(
            f"it is past the limit of {MOST_CELLS:,} cells; save only the columns that you need"
        )


def _without_comments(grid: CellGrid) -> CellGrid:
    first = grid.column(0)
    has_more = grid.codes[:, 1:].any(axis=1)
    is_comment = first.flags(str(cell).startswith("# ") for cell in first.cells)
    is_bare = first.flags(cell in (None, "#") for cell in first.cells)
    return grid.take(~is_comment & (has_more | ~is_bare))
