"""Square tables, as text or .npy: matrix and qubo."""

import io
import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from pathlib import Path
from tokenize import TokenError

import numpy as np

from ..errors import InputError
from ..problems.constructors import UnsymmetricError, from_couplings, from_qubo
from ..problems.problem import MAX_TERMS, Problem
from .document import MAX_TITLE_ROWS, Document

_NOT_FIELDS = "the diagonal adds the constant -trace/2; for fields, use the ising format"


def _build(table: np.ndarray, format_name: str) -> Problem:
    if format_name == "qubo":
        return from_qubo(table)
    problem = from_couplings(table)
    return replace(problem, notes=(_NOT_FIELDS,) if table.diagonal().any() else ())


def read_npy(path: Path, data: bytes, format_name: str | None) -> list[Problem]:
    if format_name not in ("matrix", "qubo"):
        raise InputError(f"{path}: a .npy table needs problem.format=matrix or problem.format=qubo")
    try:
        stream, npy = io.BytesIO(data), np.lib.format
        read_header = (
            npy.read_array_header_1_0 if npy.read_magic(stream)[0] == 1 else npy.read_array_header_2_0
        )
        shape, is_fortran, dtype = read_header(stream)
        if dtype.kind not in "biuf":
            raise InputError(f"the array holds {dtype}, not real numbers")
        if not 0 < math.prod(shape) <= 2 * MAX_TERMS:
            raise InputError(f"the array's shape is {shape}; it must hold 1 to {2 * MAX_TERMS:,} entries")
        flat = np.frombuffer(data, dtype, math.prod(shape), stream.tell())
        return [_build(flat.reshape(shape, order="F" if is_fortran else "C"), format_name)]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, TypeError, SyntaxError, TokenError) as error:
        raise InputError(f"{path}: the .npy file is damaged or truncated ({error})") from None


def _counts_up(cells: list[str]) -> bool:
    return len(cells) > 1 and any(cells == [str(k + base) for k in range(len(cells))] for base in (0, 1))


def _could_be_values(document: Document, cells: list[str]) -> bool:
    """Labels that are numbers must be whole and rising; anything else may be a row with a cell missing."""
    if not all(map(document.is_number, cells)):
        return False
    values = np.array([document.number(0, cell) for cell in cells])
    return bool((values % 1).any() or (values < 0).any() or (np.diff(values) <= 0).any())


def _layout(document: Document) -> tuple[int, int, bool]:
    """The first row of numbers, the table's size, and whether each row starts with a label."""
    first = 0
    while first < min(MAX_TITLE_ROWS, len(document.rows) - 1) and document.options.header is not False:
        cells, below = document.cells(first), document.cells(len(document.rows) - 1)
        numeric = [document.is_number(cell) for cell in cells]
        if numeric[0] or (cells[0] and len(cells) == len(below) > 1 and all(numeric[1:])):
            break
        first += 1
    cells, rows = document.cells(first), len(document.rows) - first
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
        first, rows = 1, rows - 1
    leading = [document.cells(row)[0] for row in range(first, first + min(rows, 50))]
    is_named = not document.is_number(leading[0]) and not document.is_number(leading[-1])
    has_corner = first > 0 and document.cells(first - 1)[0] == ""
    is_guess = has_corner and not is_named and document.options.header is None
    if is_guess and _could_be_values(document, document.cells(first - 1)[1:]):
        raise document.error(first - 1, "a cell is empty; if this row holds labels, set problem.header=true")
    labelled = is_named or (
        len(document.cells(first)) == rows + 1 and (has_corner or (rows > 2 and _counts_up(leading)))
    )
    return first, len(document.cells(first)) - labelled, labelled


def _labels(document: Document, first: int, n: int, row_names: list[str]) -> Sequence[Hashable]:
    header = document.cells(first - 1) if first else []
    is_title = document.delimiter is None and row_names and set(header[-n:]) != set(row_names)
    column_names = header[-n:] if n <= len(header) <= n + bool(row_names) and not is_title else []
    if row_names and column_names and row_names != column_names and set(row_names) & set(column_names):
        raise document.error(first - 1, "the columns and the rows are not labelled in the same order")
    names = column_names if column_names and (not row_names or _counts_up(row_names)) else row_names
    if not names:
        return range(n)
    if _counts_up(names):
        return range(int(names[0]), int(names[0]) + n)
    if len(set(names)) < n:
        raise document.error(max(first - 1, 0), "two variables have the same label")
    return [document.label(max(first - 1, 0), name) for name in names]


def _read_table(document: Document, format_name: str) -> list[Problem]:
    first, n, labelled = _layout(document)
    rows, layout = range(first, len(document.rows)), "as in the first row; the matrix is ragged"
    row_names = []
    if labelled:
        document.notes.append("the first column holds row labels")
        table = []
        for row in rows:
            name, *cells = document.exactly(row, n + 1, layout)
            row_names.append(name)
            table.append([document.number(row, cell) for cell in cells])
    values = np.array(table) if labelled else document.numbers(first, rows.stop, n, layout)
    if len(rows) != n:
        raise document.error(first + n, f"the matrix has {len(rows)} rows of {n} values, so it is not square")
    try:
        problem = replace(_build(values, format_name), labels=_labels(document, first, n, row_names))
    except UnsymmetricError as error:
        raise document.error(first + error.row, str(error)) from None
    document.skip_titles(first)
    return [problem]


def read_matrix(document: Document) -> list[Problem]:
    return _read_table(document, "matrix")


def read_qubo(document: Document) -> list[Problem]:
    return _read_table(document, "qubo")
