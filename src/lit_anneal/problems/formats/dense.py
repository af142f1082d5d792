"""Square tables, as text or .npy: matrix, qubo, and maxcut's adjacency table."""

import copy
import io
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import replace
from pathlib import Path
from tokenize import TokenError

import numpy as np
import scipy.sparse as sp

from ...util.errors import FileError, InputError
from ...util.text import excerpt
from ..constructors import UnsymmetricError, from_couplings, from_maxcut, from_qubo
from ..problem import MAX_TERMS, Problem
from .bare import read_sums
from .columns import is_plainly_a_header
from .document import MAX_TITLE_ROWS, Document

_NOT_FIELDS = "the diagonal adds the constant -trace/2; for fields, use the ising format"
_LOOPS = "the diagonal holds loops, which can never be cut"


def build(table: np.ndarray | sp.sparray, format_name: str) -> Problem:
    """Builds a problem from a NumPy or SciPy matrix."""
    if format_name == "qubo":
        return from_qubo(table)
    problem, note = (
        (from_maxcut(table), _LOOPS) if format_name == "maxcut" else (from_couplings(table), _NOT_FIELDS)
    )
    return replace(problem, notes=(note,) if table.diagonal().any() else ())


def read_npy(path: Path, data: bytes, format_name: str | None) -> list[Problem]:
    if format_name not in ("matrix", "qubo", "maxcut"):
        raise FileError(f"{path}: a .npy table needs problem.format=matrix, qubo or maxcut")
    try:
        stream = io.BytesIO(data)
        npy = np.lib.format
        read_header = (
            npy.read_array_header_1_0 if npy.read_magic(stream)[0] == 1 else npy.read_array_header_2_0
        )
        shape, is_fortran, dtype = read_header(stream)
        if dtype.kind not in "biuf":
            raise InputError(f"the array holds {dtype}, not real numbers")
        if not 0 < math.prod(shape) <= 2 * MAX_TERMS:
            raise InputError(f"the array's shape is {shape}; it must hold 1 to {2 * MAX_TERMS:,} entries")
        flat = np.frombuffer(data, dtype, math.prod(shape), stream.tell())
        return [build(flat.reshape(shape, order="F" if is_fortran else "C"), format_name)]
    except InputError as error:
        raise FileError(f"{path}: {error}") from None
    except (ValueError, TypeError, SyntaxError, TokenError) as error:
        raise FileError(f"{path}: the .npy file is damaged or truncated ({error})") from None


def _composed(name: str) -> str:
    return unicodedata.normalize("NFC", name)


def _counts_up(cells: list[str]) -> bool:
    return len(cells) > 1 and any(cells == [str(k + base) for k in range(len(cells))] for base in (0, 1))


def _could_be_values(document: Document, cells: list[str]) -> bool:
    """Says whether the cells may be values.

    Labels that are numbers must be whole and rising; anything else may be a row with a cell missing.
    """
    if not all(map(document.is_number, cells)):
        return False
    values = np.array([document.number(0, cell) for cell in cells])
    return bool((values % 1).any() or (values < 0).any() or (np.diff(values) <= 0).any())


def _layout(document: Document) -> tuple[int, int, bool]:
    """Returns the first row of numbers, the table's size, and whether each row starts with a label."""
    first = 0
    while first < min(MAX_TITLE_ROWS, len(document.rows) - 1) and document.options.header is not False:
        cells = document.cells(first)
        below = document.cells(len(document.rows) - 1)
        numeric = [document.is_number(cell) for cell in cells]
        if numeric[0] or (cells[0] and len(cells) == len(below) > 1 and all(numeric[1:])):
            break
        first += 1
    cells = document.cells(first)
    rows = len(document.rows) - first
    width = len(document.cells(min(first + 1, len(document.rows) - 1)))
    is_header = (
        _counts_up(cells[-(rows - 1) :])
        and len(cells) <= width
        and (len(cells) == rows - 1 or not document.is_number(cells[0]))
    )
    if (
        first == 0
        and rows > 1
        and (is_header if document.options.header is None else document.options.header)
    ):
        first = 1
        rows = rows - 1
    leading = [document.cells(row)[0] for row in range(first, first + min(rows, 50))]
    is_named = not document.is_number(leading[0]) and not document.is_number(leading[-1])
    has_corner = first > 0 and document.cells(first - 1)[0] == ""
    is_mirrored = has_corner and document.cells(first - 1)[1:51] == leading and len(cells) == rows + 1
    is_mirrored = is_mirrored and all(re.fullmatch(r"\d+|.*[^\d.+-].*", name) for name in leading)
    is_guess = has_corner and not is_mirrored and not is_named and document.options.header is None
    if is_guess and _could_be_values(document, document.cells(first - 1)[1:]):
        raise document.error(first - 1, "a cell is empty; if this row holds labels, set problem.header=true")
    labelled = is_named or (
        len(document.cells(first)) == rows + 1 and (has_corner or (rows > 2 and _counts_up(leading)))
    )
    return first, len(document.cells(first)) - labelled, labelled


def _labels(document: Document, first: int, n: int, row_names: list[str]) -> Sequence[Hashable]:
    header = [_composed(name) for name in document.cells(first - 1)] if first else []
    is_title = document.delimiter is None and row_names and set(header[-n:]) != set(row_names)
    column_names = header[-n:] if n <= len(header) <= n + bool(row_names) and not is_title else []
    if row_names and column_names and row_names != column_names and set(row_names) & set(column_names):
        raise document.error(first - 1, "the columns and the rows are not labelled in the same order")
    names = column_names if column_names and (not row_names or _counts_up(row_names)) else row_names
    if not names:
        return range(n)
    if _counts_up(names):
        return range(int(names[0]), int(names[0]) + n)
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        row = (
            first - 1
            if names is column_names
            else first + names.index(repeated[0], names.index(repeated[0]) + 1)
        )
        accents = "" if repeated[0].isascii() else ", perhaps with its accents stored in two ways"
        raise document.error(row, f"two variables have the same label, {excerpt(repeated[0])}{accents}")
    return [document.label(max(first - 1, 0), name) for name in names]


def _check_first_row(document: Document) -> None:
    """Refuses a first row that lacks a value.

    With a value missing, it would pass for a title or make every other row look too long.
    """
    if (n := sum(map(document.is_number, document.cells(len(document.rows) - 1)))) < 3:
        return
    if (first := len(document.rows) - n) >= 0:
        found, below = (sum(map(document.is_number, document.cells(row))) for row in (first, first + 1))
        if found + 1 == below == n and not _counts_up([cell for cell in document.cells(first) if cell]):
            raise document.error(
                first, f"a cell is empty, missing or no number: the other rows have {n} values"
            )


def _read_table(document: Document, format_name: str) -> list[Problem]:
    first, n, labelled = _layout(document)
    rows = range(first, len(document.rows))
    layout = "as in the first row; the matrix is ragged"
    if len(rows) != n:
        _check_first_row(document)
    row_names = []
    if labelled:
        document.notes.append("the first column holds row labels")
        table = []
        for row in rows:
            name, *cells = document.exactly(row, n + 1, layout)
            row_names.append(_composed(name))
            table.append([document.number(row, cell) for cell in cells])
    values = np.array(table) if labelled else document.numbers(first, rows.stop, n, layout)
    if len(rows) != n:
        raise document.error(first + n, f"the matrix has {len(rows)} rows of {n} values, so it is not square")
    try:
        problem = replace(build(values, format_name), labels=_labels(document, first, n, row_names))
    except UnsymmetricError as error:
        raise document.error(first + error.row, str(error)) from None
    document.skip_titles(first)
    document.is_table = True
    return [problem]


def read_matrix(document: Document) -> list[Problem]:
    return _read_table(document, "matrix")


def _is_a_list(document: Document) -> bool:
    """Says whether this is a list of terms, by its header or because it has names in two columns."""
    last = document.cells(len(document.rows) - 1)
    heads = [document.cells(row) for row in range(min(MAX_TITLE_ROWS, len(document.rows) - 1))]
    starts = {
        document.cells(row)[0] for row in range(max(0, len(document.rows) - len(last)), len(document.rows))
    }
    has_header = any(is_plainly_a_header(cells) and not starts >= set(cells[1:]) for cells in heads)
    return bool(document.options.columns) or has_header or not any(map(document.is_number, last[:2]))


def read_qubo(document: Document) -> list[Problem]:
    return read_sums(document, "binary") if _is_a_list(document) else _read_table(document, "qubo")


def adjacency_table(document: Document) -> Problem | None:
    """Returns the graph, unless the document is rather a list of edges."""
    width = len(document.cells(len(document.rows) - 1))
    if not width - 1 <= len(document.rows) <= width + MAX_TITLE_ROWS or _is_a_list(document):
        return None
    trial = copy.copy(document)
    trial.notes = []
    top = document.cells(0)
    side = [document.cells(row)[0] for row in range(1, len(document.rows))]
    is_plain = width > 4 or (
        len(side) > 1 and top[-len(side) :] == side and width == len(side) + 1 and not top[0]
    )
    try:
        (problem,) = _read_table(trial, "maxcut")
    except InputError:
        if is_plain:
            raise
        return None
    if not is_plain and (problem.notes or problem.n < 2):  # a few edges may happen to form a square
        return None
    document.is_table = True
    document.notes += ["the file is an adjacency table", *trial.notes]
    return problem
