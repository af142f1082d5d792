"""Lists with a term on each row and no declared size, whose ends are numbers or names."""

import re
from collections.abc import Hashable, Sequence
from itertools import filterfalse

import numpy as np

from ...util.errors import warn
from ...util.progress import reached
from ...util.text import excerpt
from ..constructors import indexed
from ..pairwise.energy import Terms
from ..problem import MAX_VARIABLES
from . import columns as cols
from .columns import Columns
from .document import MAX_TITLE_ROWS, Document
from .networkx_text import is_networkx_list, networkx_entries
from .terms import indices

Listed = tuple[Sequence[Hashable], Terms]  # the sorted labels, and terms that index them

_WHOLE = re.compile(r"(0|[1-9]\d{0,14})(\.0*)?|\d\.\d+[eE]\+?0?\d", re.ASCII)
_ROWS_PER_REPORT = 50_000


def _names_recur(document: Document, row: int) -> bool:
    names = set(document.cells(row)[:2]) - {""}
    later = (k for k in range(row + 1, len(document.rows)) if any(name in document.rows[k] for name in names))
    return any(names.intersection(document.cells(k)[:2]) for k in later)


def _is_header(document: Document, row: int) -> bool:
    """Says whether this is a header, for a row that is as wide as the terms."""
    cells = document.cells(row)
    if document.options.header is not None:
        return document.options.header
    if cells == ["", *map(str, range(len(cells) - 1))]:  # pandas numbers the columns that have no names
        return True
    if any(map(document.is_number, cells)):
        return False
    below = document.cells(min(row + 1, len(document.rows) - 1))
    if all(map(document.is_number, below[:2])) or not cells[0] or cols.is_plainly_a_header(cells):
        return len(cells) > 2 or not _names_recur(document, row) or cols.names_a_graph(cells)
    if _names_recur(document, row):
        return False
    if len(cells) > 2 or set(document.options.columns or ()) & set(cells):
        return True
    raise document.error(row, "is this row a header or an edge? Set problem.header=true or false")


def find_header(document: Document) -> tuple[int, list[str]]:
    """Returns the first row of terms, and the columns' names if the file gives any."""
    rows = len(document.rows)
    width = max(len(document.cells(row)) for row in range(max(rows // 2, rows - 20), rows))
    heads = [document.cells(row) for row in range(min(MAX_TITLE_ROWS, rows))]
    for row, cells in enumerate(heads if document.options.header is not False else []):
        if any(map(document.is_number, cells)):
            if len(cells) >= width or document.is_number(cells[0]):
                break
        elif cols.is_plainly_a_header(cells) and len(cells) >= width - 1 and (row == 0 or width > 2):
            if len(cells) >= width:
                return row + 1, cells
            if document.delimiter and document.rows[row].endswith(document.delimiter):  # its index comes last
                return row + 1, [*cells, ""]
            if all(len(below) == width for below in heads[row + 1 :]):  # R gives its row numbers no name
                counts_up = [below[0] for below in heads[row + 1 : row + 3]] in (["1", "2"], ["1"])
                if counts_up and width > 3:
                    return row + 1, ["", *cells]
    for row, cells in enumerate(heads):
        if len(cells) == width and _is_header(document, row):
            return row + 1, cells
        is_damaged = any(map(document.is_number, cells[:1] + cells[width - 1 : width] * (len(cells) > width)))
        is_damaged |= len(cells) == width - 1 > 1 or (len(cells) == 3 and document.is_number(cells[2]))
        if len(cells) == width or is_damaged:
            above = document.comment_above(row)
            return row, above if len(above) == width and cols.is_plainly_a_header(above) else []
    return 0, []


def _choose_columns(document: Document, needs_weights: bool) -> Columns:
    first, header = find_header(document)
    document.skip_titles(first)
    widest = max(len(document.cells(row)) for row in range(min(len(document.rows), 20)))
    if document.options.columns:
        chosen = cols.given_columns(document, header, len(header) or widest)
    elif header:
        chosen = cols.named_columns(document, header)
    else:
        is_bare = (
            len(document.cells(0)) == 2 and not needs_weights and (widest == 2 or not document.delimiter)
        )
        return Columns(0, 1, None, 2) if is_bare else Columns(0, 1, 2, 3)
    if needs_weights and chosen.weight is None:
        raise document.error(0, "no column holds the terms' values; name all three in problem.columns")
    document.notes.append(cols.describe(chosen, header))
    return chosen


def _entry(document: Document, row: int, columns: Columns) -> tuple[str, str, float]:
    cells = document.cells(row)
    if len(cells) > columns.width:
        document.exactly(
            row, columns.width, {2: "i j", 3: "i j value"}.get(columns.width, "as in the header")
        )
    if len(cells) < columns.width and not document.delimiter:  # nothing shows which cell is missing
        raise document.error(row, f"expected {columns.width} values, found {len(cells)}; is a cell empty?")
    cells += [""] * (columns.width - len(cells))
    if columns.weight is not None and not cells[columns.weight]:
        raise document.error(row, "the weight's cell is empty; write 0 for no term")
    weight = 1.0 if columns.weight is None else document.number(row, cells[columns.weight])
    return document.label(row, cells[columns.first]), document.label(row, cells[columns.second]), weight


def _numbered(document: Document, columns: Columns) -> Listed | None:
    """Reads quickly a table of plain numbers with whole ones as its ends."""
    table = document.plain_numbers(columns.width)
    if table is None:
        return None
    ends = table[:, [columns.first, columns.second]].T
    if (
        (ends % 1).any()
        or ends.min() < 0
        or ends.max() >= 1e15
        or re.search(r"(?<![\d.e+-])0\d", "\n".join(document.rows))
    ):
        return None
    labels, position = np.unique(ends.astype(np.int64).ravel(), return_inverse=True)
    first, second = position.reshape(2, -1)
    weights = np.ones(len(table)) if columns.weight is None else table[:, columns.weight]
    return labels.tolist(), (first, second, weights)


def read_listing(document: Document, needs_weights: bool) -> Listed:
    """Reads a list of terms.

    Term k is in row k afterwards. Names that are all whole numbers become numbers.
    """
    entries: list[tuple] = []
    if is_networkx_list(document):
        entries = networkx_entries(document)
    else:
        columns = _choose_columns(document, needs_weights)
        if numbered := _numbered(document, columns):
            return numbered
        for row in range(len(document.rows)):
            entries.append(_entry(document, row, columns))
            if row % _ROWS_PER_REPORT == 0:
                reached("reading", row / len(document.rows))
        reached("reading", 1)
    names = {name for entry in entries for name in entry[:2]}
    if all(_WHOLE.fullmatch(name) and float(name).is_integer() for name in names):
        entries = [(int(float(first)), int(float(second)), weight) for first, second, weight in entries]
    elif (
        not needs_weights
        and 0 < len(words := sorted(filterfalse(document.is_number, names))) < len(names) / 2
    ):
        row = next(row for row, entry in enumerate(entries) if words[0] in entry[:2])
        warn(f"{document.error(row, excerpt(words[0]))} is taken for a node, though most nodes are numbers")
    return indexed(entries)


def read_model_terms(document: Document) -> Listed:
    """Reads terms whose ends are usually indices, so that a few names among them are slips, not labels."""
    labels, (first, second, values) = read_listing(document, needs_weights=True)
    numeric = np.array([not isinstance(label, str) or document.is_number(label) for label in labels])
    if numeric.mean() <= 0.5:
        return labels, (first, second, values)
    rows = np.arange(len(first))
    first_row = np.full(len(labels), len(rows))
    np.minimum.at(first_row, np.concatenate([first, second]), np.tile(rows, 2))
    numbers = []
    for label, row in zip(labels, first_row.tolist()):
        number = document.number(row, label) if isinstance(label, str) else label
        if number % 1 or not 0 <= number <= MAX_VARIABLES:  # type: ignore[operator]
            indices(document, row, np.array([[number]], float), 0, MAX_VARIABLES)
        numbers.append(number)
    used, position = np.unique(np.array(numbers, np.int64), return_inverse=True)
    return used.tolist(), (position[first], position[second], values)
