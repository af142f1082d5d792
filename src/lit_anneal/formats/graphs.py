"""Graphs, read as Max-Cut: counted edge lists, named edge lists, Matrix Market and DIMACS."""

import re
from collections.abc import Hashable, Sequence

import numpy as np

from ..problems.constructors import indexed
from ..problems.problem import Problem, Terms, maxcut_problem
from .document import MAX_TITLE_ROWS, Document
from .problem_line import seek_problem_line
from .terms import count_titles, declared_rows, read_sizes, read_terms, resolve_repeats, skip_term_header

_ENDPOINT_HEADERS = re.compile(
    r"source target|from to|src dst|u v|i j|head tail|(node|vertex)[ _]?[1aui] (node|vertex)[ _]?[2bvj]"
)
_WHOLE = re.compile(r"(0|[1-9]\d{0,14})(\.0*)?|\d\.\d+[eE]\+?0?\d", re.ASCII)


def _cut(document: Document, labels: Sequence[Hashable], terms: Terms, first_row: int, rule: str) -> Problem:
    if loops := np.count_nonzero(terms[0] == terms[1]):
        document.notes.append(f"{loops:,} loops can never be cut")
    return maxcut_problem(labels, resolve_repeats(document, terms, first_row, rule))


def _counted(document: Document, sizes: tuple[int, int], weighted: bool, rule: str) -> list[Problem]:
    n, count = sizes
    first, second, weights = read_terms(document, declared_rows(document, 0, count), 1, n, weighted)
    return [_cut(document, range(1, n + 1), (first - 1, second - 1, weights), 1, rule)]


def has_endpoint_header(document: Document, row: int) -> bool:
    return bool(_ENDPOINT_HEADERS.search(" ".join(document.cells(row)).lower()))


def _edge_list_titles(document: Document, width: int) -> int:
    for row in range(min(MAX_TITLE_ROWS, len(document.rows))):
        cells = document.cells(row)
        if len(cells) != width:
            if any(map(document.is_number, cells[:1] + cells[width:])) or len(cells) == width - 1 > 1:
                return row  # a damaged edge rather than a title
            continue
        if document.options.header is not None:
            return row + document.options.header
        if width > 2:
            is_last = row + 1 == len(document.rows)
            weights = [k for k in range(width) if not is_last and _is_number_at(document, row + 1, k)]
            if any(_is_number_at(document, row, k) for k in weights or [width - 1]):
                return row
            names_recur = _names_recur(document, row)
            return row if names_recur and not has_endpoint_header(document, row) else row + 1
        if _names_recur(document, row) or any(map(document.is_number, cells)):
            return row
        if has_endpoint_header(document, row):
            return row + 1
        raise document.error(row, "is this row a header or an edge? Set problem.header=true or false")
    return 0


def _is_number_at(document: Document, row: int, column: int) -> bool:
    return any(map(document.is_number, document.cells(row)[column : column + 1]))


def _names_recur(document: Document, row: int) -> bool:
    names = set(document.cells(row)[:2]) - {""}
    later = (k for k in range(row + 1, len(document.rows)) if any(name in document.rows[k] for name in names))
    return any(names.intersection(document.cells(k)[:2]) for k in later)


def _edge_list(document: Document) -> list[Problem]:
    skip_term_header(document, _edge_list_titles(document, len(document.cells(len(document.rows) - 1))))
    width = 2 if len(document.cells(0)) == 2 else 3
    entries: list[tuple] = []
    for row in range(len(document.rows)):
        cells = document.exactly(row, width, "i j weight" if width == 3 else "i j")
        weight = document.number(row, cells[2]) if width == 3 else 1.0
        entries.append((document.label(row, cells[0]), document.label(row, cells[1]), weight))
    names = {name for entry in entries for name in entry[:2]}
    if all(_WHOLE.fullmatch(name) and float(name).is_integer() for name in names):
        entries = [(int(float(first)), int(float(second)), weight) for first, second, weight in entries]
    return [_cut(document, *indexed(entries), 0, "mirror")]


def is_counted(document: Document) -> bool:
    """Whether the file starts with `n m`, rather than with an edge."""
    titles = count_titles(document)
    cells = document.cells(titles)
    if len(cells) != 2 or not all(map(document.is_number, cells)):
        return False
    if titles + 1 < len(document.rows) and len(document.cells(titles + 1)) > 2:
        return True
    return not (titles and has_endpoint_header(document, titles - 1)) and document.delimiter is None


def read_maxcut(document: Document) -> list[Problem]:
    if not is_counted(document):
        return _edge_list(document)
    document.skip_titles(count_titles(document))
    sizes = read_sizes(document, 0, *document.cells(0))
    return _counted(document, sizes, len(document.rows) < 2 or len(document.cells(1)) != 2, "mirror")


def matrix_market_banner(document: Document) -> list[str]:
    banners = (line.lower() for line in document.comments if line.lower().startswith("%%matrixmarket"))
    return re.findall(r"[\w-]+", next(banners, ""))


def read_mtx(document: Document) -> list[Problem]:
    banner = matrix_market_banner(document)
    if not re.fullmatch(
        r"\w+ matrix coordinate (real|integer|pattern) (symmetric|general)", " ".join(banner)
    ):
        wanted = "%%MatrixMarket matrix coordinate real|integer|pattern symmetric|general"
        raise document.error(0, f"expected the banner '{wanted}' above this line")
    document.skip_titles(count_titles(document))
    rows, columns, count = document.exactly(0, 3, "rows, columns, entries")
    sizes = read_sizes(document, 0, rows, count)
    if document.count(0, columns, "variables") != sizes[0]:
        raise document.error(0, f"the matrix is {rows} by {columns}, not square")
    return _counted(document, sizes, banner[3] != "pattern", "once" if banner[3] == "pattern" else "strict")


def read_dimacs(document: Document) -> list[Problem]:
    seek_problem_line(document)
    sizes = read_sizes(document, 0, *document.exactly(0, 4, "p edge nodes edges")[2:])
    for row in range(1, len(document.rows)):
        text = document.rows[row].lstrip()
        if text[0] not in "eE":
            raise document.error(row, "expected an edge, 'e u v'")
        document.rows[row] = text[1:].lstrip(" \t,;")
    return _counted(document, sizes, len(document.rows) > 1 and len(document.cells(1)) == 3, "once")
