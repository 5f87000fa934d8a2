"""The links of a network, and how they are read from an edge list in a file or in rows."""

import re
import unicodedata
from array import array
from collections.abc import Hashable, Iterable, Iterator, Sequence
from itertools import chain, dropwhile, islice
from typing import Any, NamedTuple

import numpy as np

from mesa_sir.errors import InputError, brief
from mesa_sir.io.numbers import is_amount, read_numbers
from mesa_sir.io.pairs import as_label
from mesa_sir.io.sheets import Row, Sheet, is_workbook, sheet_of_text, sheet_of_workbook
from mesa_sir.io.text import decode, read_bytes
from mesa_sir.support.arrays import Array
from mesa_sir.support.atomic import PathLike

MOST_LINKS = 50_000_000
_LARGEST_FILE = 300_000_000
_CALLED_DIRECTED = "the file calls its links directed; to make them so, give directed=True"
TRIANGLE = "the matrix is a triangle, so its links go one way; or give directed=False"
ON_DIRECTIONS = (_CALLED_DIRECTED, TRIANGLE)
"""The notes that `directed=` settles."""

Column = str | int
"""A name, or a number from 1."""


class Listed(NamedTuple):
    """Links as they were listed, with any repeats. Each end is a place in `nodes`."""

    nodes: Sequence[Hashable]
    sources: Array
    targets: Array
    weights: Array | None = None
    directed: Array | bool | None = None
    """For all the links or for each; None if they do not say."""
    notes: tuple[str, ...] = ()


class Columns(NamedTuple):
    """The columns that the user named."""

    source: Column | None = None
    target: Column | None = None
    weight: Column | bool = True
    """True finds it by its name, and False leaves it out."""


def require_few(links: float) -> None:
    if links > MOST_LINKS:
        raise InputError(
            f"{links:,.0f} links are more than the limit of {MOST_LINKS:,}; use fewer people or "
            "fewer links each"
        )


_PAIRS = (
    *(("source", "target"), ("from", "to"), ("src", "dst"), ("ego", "alter"), ("i", "j")),
    *(("origin", "destination"), ("sender", "receiver"), ("person", "contact"), ("u", "v")),
    *(("fromnodeid", "tonodeid"), ("sourceid", "targetid"), ("von", "nach")),
    *(("case", "contact"), ("infector", "infectee")),
)
_STEMS = ("id", "node", "vertex", "person", "agent", "actor", "individual", "name")
_ALL_PAIRS = (*_PAIRS, *((stem + a, stem + b) for stem in _STEMS for a, b in ("12", "ab")))
"""Only `_PAIRS` show that a row is a header, since nodes can also have names such as person1."""
_WEIGHTS = ("weight", "weights", "w", "gewicht", "poids", "peso")
_DIRECTIONS = {
    **dict.fromkeys(("directed", "true", "yes", "1"), True),
    **dict.fromkeys(("undirected", "mutual", "false", "no", "0"), False),
}
_MISSING = re.compile(r"|NA|N/A|n/a|nan|NaN|NULL|null|-|\?|#[A-Z/0]+[!?]|#N/A")
_OTHER_FORMAT = re.compile(r"\s*(<|\{|\*vertices|graph\s*\[|%%matrixmarket)", re.IGNORECASE)
_ATTRIBUTES = re.compile(r"[^\n{]\{.*\}$", re.MULTILINE)
"""What NetworkX's `write_edgelist` puts after each link."""


def from_file(path: PathLike, columns: Columns) -> Listed:
    data = read_bytes(path, _LARGEST_FILE)
    notes: tuple[str, ...] = ()
    if is_workbook(data):
        to_choose = "save the links in a file of their own"
        sheet = sheet_of_workbook(data, lambda rows: any(r.width > 1 for r in rows), to_choose)
    else:
        if re.match(rb"# Directed graph", data):  # as SNAP says it
            notes = (_CALLED_DIRECTED,)
        sheet, columns = _sheet_of_text(decode(data), columns)
    listed = _from_sheet(sheet, columns)
    return listed._replace(notes=(*notes, *listed.notes, *_on_odd_nodes(listed.nodes)))


def _from_sheet(sheet: Sheet, columns: Columns) -> Listed:
    rows = _below_the_titles(sheet)
    if (first := next(rows, None)) is None:
        raise InputError("it holds no links; write a row with two nodes for each")
    header = _as_header(first[1])
    second = list(islice(rows, 1))
    rows = chain(second, rows)
    if second and len(second[0][1]) == len(header) + 1 and not any(map(is_amount, header)):
        header.insert(0, "")  # R writes nothing above the rows' names
    elif not (_named_ends(header, _PAIRS) or any(isinstance(each, str) for each in columns)):
        return _under_unknown_header(first, rows, columns, sheet)
    return from_rows(header, rows, columns, sheet)


def _sheet_of_text(text: str, columns: Columns) -> tuple[Sheet, Columns]:
    if _OTHER_FORMAT.match(text):
        raise InputError(
            "it is not a table of links; read it with NetworkX or SciPy, and give the graph or "
            "matrix"
        )
    text = re.sub(r"(?m)^(%|#(?=\s|$)).*", "", text) if "%" in text or "#" in text else text
    if _ATTRIBUTES.search(text):
        name = columns.weight if isinstance(columns.weight, str) else "weight"
        value = re.compile(rf"'{re.escape(name)}': (?:np\.\w+\()?([^,)}}]+)")
        if value.search(text):
            text = _ATTRIBUTES.sub(lambda m: m[0][0] + (value.findall(m[0]) or ["1"])[0], text)
            columns = columns._replace(weight=columns.weight is not False)
        else:
            text = _ATTRIBUTES.sub("", text)
    return sheet_of_text(text, has_numbers=False), columns


Rows = Iterator[tuple[int, Sequence[Any]]]
"""Each row's number and its cells."""


def _filled(cells: Sequence[object]) -> list[int]:
    return [i for i, cell in enumerate(cells) if cell is not None and str(cell).strip()]


def _is_remark(cells: Sequence[object]) -> bool:
    """Such as "Source: a survey"."""
    text = " ".join(str(cells[i]).strip() for i in _filled(cells))
    return bool(re.match(r"[^\W\d_]+: |# ", text))


def _below_the_titles(sheet: Sheet) -> Rows:
    """From a header that names the ends, or else from the first row that could be a link."""
    rows = dropwhile(
        lambda row: len(_filled(row[1])) < 2 or _is_remark(row[1]), enumerate(sheet.rows, 1)
    )
    top = list(islice(rows, 3))
    for place, (_, cells) in enumerate(top):
        if any(map(is_amount, cells)):
            break
        is_fuller = len(_filled(cells)) > len(_filled(top[0][1]))
        if is_fuller and _named_ends(_as_header(cells), _PAIRS):
            return chain(top[place:], rows)
    return chain(top, rows)


def _as_header(cells: Sequence[object]) -> list[str]:
    return [str(cell).strip() for cell in cells]


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _named_ends(header: list[str], pairs: Iterable[tuple[str, str]]) -> tuple[int, int] | None:
    keys = list(map(_key, header))
    for source, target in pairs:
        if source in keys and target in keys:
            return keys.index(source), keys.index(target)
    return None


def _under_unknown_header(
    first: tuple[int, Sequence[Any]], rows: Rows, columns: Columns, sheet: Sheet
) -> Listed:
    """The first row is a header if it holds no number, and none of its names is a node's."""
    header = _as_header(first[1])
    has_index = header[0] == "" and header[1:] == list(map(str, range(len(header) - 1)))
    if any(map(is_amount, header)) and not has_index:
        return from_rows([], chain([first], rows), columns, sheet)
    below = list(rows)
    listed = from_rows(header, iter(below), columns, sheet)
    names = list(filter(None, header))
    if has_index or all(isinstance(node, int) for node in listed.nodes):
        return listed
    if not set(names).isdisjoint(listed.nodes):
        return from_rows([], chain([first], below), columns, sheet)
    taken = f"the row {', '.join(names)} was read as the header of the links"
    return listed._replace(notes=(*listed.notes, taken))


def _place_of(keyword: str, column: Column, header: list[str], width: int) -> int:
    keys = list(map(_key, header))
    if isinstance(column, str) and _key(column) in keys:
        return keys.index(_key(column))
    if isinstance(column, int) and 1 <= column <= width:
        return column - 1
    names = f"one of {', '.join(filter(None, header))}, or " * any(header)
    raise InputError(
        f"{keyword}={column!r} is not a column; give {names}a number from 1 to {width}"
    )


class _Layout(NamedTuple):
    """The places of a table's columns."""

    source: int
    target: int
    weight: int | None
    direction: int | None


def _layout(header: list[str], first: Sequence[object], columns: Columns) -> _Layout:
    used = _filled(header or first)
    width = max(len(header), len(first))
    keys = list(map(_key, header))
    weight = next((i for i, key in enumerate(keys) if key in _WEIGHTS), None)
    if not isinstance(columns.weight, bool):
        weight = _place_of("weight", columns.weight, header, width)
    direction = next((i for i, key in enumerate(keys) if key in ("directed", "type")), None)
    ends = _named_ends(header, _ALL_PAIRS)
    others = [i for i in used if i != weight]
    if columns.source is not None and columns.target is not None:
        source = _place_of("source", columns.source, header, width)
        ends = source, _place_of("target", columns.target, header, width)
    elif columns.source is not None or columns.target is not None:
        raise InputError("source= and target= go together; give both")
    elif len(others) < 2:
        raise InputError("a link needs two columns of nodes; give both of its ends")
    elif not ends and len(used) > 3 and weight != used[2]:
        raise InputError(
            f"it has {len(used)} columns, and none are named source and target; name them so, or "
            "give source= and target=. Give a matrix as an array"
        )
    if columns.weight is False:
        weight = None
    elif weight is None and not (header or ends) and len(used) == 3:
        weight = used[2]
    source, target = ends or others[:2]
    if len({source, target, weight}) < 3:
        raise InputError("one column is given twice; let source=, target= and weight= all differ")
    return _Layout(source, target, weight, None if direction in (source, target) else direction)


class _Distinct(dict[Hashable, int]):
    """Numbers the distinct cells of some columns, so that each need be read only once."""

    def __missing__(self, cell: Hashable) -> int:
        self[cell] = len(self)
        return self[cell]

    def placed(self, rows: Array, *columns: Array) -> list[tuple[int, Any]]:
        """Each with the number of a row that has it."""
        first = np.zeros(len(self), int)
        for codes in columns:
            first[codes[::-1]] = rows[::-1]
        return list(zip(first.tolist(), self, strict=True))


def _coded(rows: Rows, width: int, known: dict[int, _Distinct]) -> tuple[Array, dict[int, Array]]:
    """The numbers of the rows that hold links, and those of their cells in the `known` columns."""
    numbers = array("i")
    columns = [(place, cells, array("i")) for place, cells in known.items()]
    for number, row in rows:
        if len(row) != width or row[-1] in (None, "") or ":" in str(row[0]):
            if not _filled(row) or _is_remark(row):
                continue
            if _filled(row)[-1] >= width:
                raise InputError(f"row {number} has more cells than the first; give one link a row")
            row = [*row, *[None] * width]
        numbers.append(number)
        for place, cells, codes in columns:
            codes.append(cells[row[place]])
    require_few(len(numbers))
    return np.array(numbers), {place: np.array(codes) for place, _, codes in columns}


def from_rows(
    header: list[str], rows: Rows, columns: Columns, sheet: Sheet | None = None
) -> Listed:
    """Without a `sheet`, the cells are Python's values and not text that was typed."""
    if (top := next((row for row in rows if _filled(row[1])), None)) is None:
        if sheet:
            raise InputError("it holds no links; write a row with two nodes for each")
        return Listed((), np.zeros(0, int), np.zeros(0, int))
    first = top[1]
    source, target, weight, direction = layout = _layout(header, first, columns)
    nodes, weights, directions = _Distinct(), _Distinct(), _Distinct()
    known = zip(layout, (nodes, nodes, weights, directions), strict=True)
    used = {place: cells for place, cells in known if place is not None}
    numbers, codes = _coded(chain([top], rows), max(len(header), len(first)), used)
    if sheet:
        sheet.check_cells(numbers, used.keys() & {weight}, (source, target))

    labels, order = _as_nodes(nodes.placed(numbers, codes[source], codes[target]), bool(sheet))
    listed = Listed(labels, order[codes[source]], order[codes[target]])
    if weight is not None:
        cells = [(row, _stripped(cell)) for row, cell in weights.placed(numbers, codes[weight])]
        values = read_numbers(cells, "ratios", sheet.delimiter if sheet else None)
        listed = listed._replace(weights=np.array(values)[codes[weight]])
        if sheet and not header and columns.weight is True and (np.array(values) % 1 == 0).all():
            note = "the links have no header, so their third column was read as the weights"
            listed = listed._replace(notes=(f"{note}; or give source= and target=",))
    elif columns.weight is True:
        listed = listed._replace(notes=_on_unread_columns(header, first, layout, columns))
    if direction is not None:
        ways = _as_directions(header[direction], directions.placed(numbers, codes[direction]))
        listed = listed._replace(directed=np.array(ways)[codes[direction]] if ways else None)
    return listed


def _as_directions(name: str, cells: list[tuple[int, Any]]) -> list[bool]:
    """Whether each cell says that its link is directed. A column Type may be about other things."""
    words = [str(cell).strip().lower() for _, cell in cells]
    if _key(name) == "type" and {"directed", "undirected"}.isdisjoint(words):
        return []
    for (row, cell), word in zip(cells, words, strict=True):
        if word not in _DIRECTIONS:
            raise InputError(f"row {row}: {name} is {brief(cell)}; write directed or undirected")
    return [_DIRECTIONS[word] for word in words]


def hashable(cell: object) -> Any:
    """A file has a list where a graph has a tuple."""
    if isinstance(cell, dict):  # as from `graph.edges(data=True)`
        return cell.get("weight", 1)
    return tuple(map(hashable, cell)) if isinstance(cell, list | tuple) else cell


def _stripped(cell: object) -> object:
    return cell.strip() or None if isinstance(cell, str) else cell


def _on_unread_columns(
    header: list[str], first: Sequence[object], layout: _Layout, columns: Columns
) -> tuple[str, ...]:
    """A note on unread columns that may hold the weights, or the nodes if those were guessed."""
    others = [i for i in _filled(header) if i not in layout]
    numbers = [header[i] for i in others if is_amount(_stripped(Row(0, list(first)).cell(i)))]
    numbers = [name for name in numbers if _key(name) != "id"]
    is_guessed = not (columns.source or _named_ends(header, _ALL_PAIRS))
    remedies = ["for other nodes, give source= and target="] if others and is_guessed else []
    remedies += [f"for weights, give weight={' or '.join(map(repr, numbers))}"] if numbers else []
    if not remedies:
        return ()
    ends = f"{header[layout.source]!r} and {header[layout.target]!r}"
    return ("; ".join([f"the links are read from the columns {ends} alone", *remedies]),)


def _on_odd_nodes(nodes: Sequence[Hashable]) -> Iterator[str]:
    """Notes on nodes that may be a typo or a row of totals, and not a person."""
    names = [node for node in nodes if isinstance(node, str)]
    if 0 < len(names) <= len(nodes) / 10:
        yield f"the network's nodes are numbers, except {brief(names)}"
    spellings: dict[str, str] = {}
    for name in map(str, nodes if names else ()):
        plain = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
        if (other := spellings.setdefault(plain, name)) != name:
            yield f"the network has both {brief(other)} and {brief(name)}, as two people"
            break


def as_node(cell: object, is_typed: bool = False) -> Hashable:
    """5.0 is the node 5. So is "5", if it `is_typed` into a file."""
    cell = hashable(cell.item() if isinstance(cell, np.generic) else cell)
    if is_typed:
        cell = as_label(cell)
        return int(cell) if re.fullmatch(r"0|-?[1-9]\d{0,17}", cell, re.ASCII) else cell
    return int(cell) if isinstance(cell, float) and cell.is_integer() else cell


def _as_nodes(cells: list[tuple[int, Any]], is_typed: bool) -> tuple[list[Hashable], Array]:
    """The nodes, and each cell's place among them. Whole numbers are sorted, and names are not."""
    for row, cell in cells:
        if cell is None or cell != cell or _MISSING.fullmatch(str(cell).strip()):
            raise InputError(
                f"row {row} lacks a node; give both ends of each link, and name people without "
                "links in nodes="
            )
    labels: list[Any] = [as_node(cell, is_typed) for _, cell in cells]
    are_numbers = all(isinstance(label, int) for label in labels)
    nodes = sorted(set(labels)) if are_numbers else list(dict.fromkeys(labels))
    places = {node: place for place, node in enumerate(nodes)}
    return nodes, np.array([places[label] for label in labels], np.int32)
