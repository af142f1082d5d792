"""Graphs, read as Max-Cut: counted edge lists, other edge lists, adjacency tables and DIMACS."""

import re
from collections.abc import Hashable, Sequence

import numpy as np

from ...util.errors import InputError
from ..pairwise.energy import Terms
from ..problem import Problem, maxcut_problem
from .columns import is_plainly_a_header
from .dense import adjacency_table
from .document import Document
from .listing import read_listing
from .networkx_text import is_networkx_list
from .problem_line import seek_problem_line
from .terms import count_titles, declared_rows, read_sizes, read_terms, resolve_repeats


def cut(document: Document, labels: Sequence[Hashable], terms: Terms, first_row: int, rule: str) -> Problem:
    if loops := np.count_nonzero(terms[0] == terms[1]):
        document.notes.append(
            f"{loops:,} loops were passed over: they can never be cut, and count in no other task"
        )
    return maxcut_problem(labels, resolve_repeats(document, terms, first_row, rule))


def _counted(document: Document, sizes: tuple[int, int], weighted: bool, rule: str) -> list[Problem]:
    n, count = sizes
    first, second, weights = read_terms(document, declared_rows(document, 0, count), 1, n, weighted)
    return [cut(document, range(1, n + 1), (first - 1, second - 1, weights), 1, rule)]


def _could_be_sizes(document: Document, row: int, width: int) -> bool:
    """Says whether the cells may be sizes, for a first row that is as wide as the edges, and so may be
    one.
    """
    try:
        table = document.numbers(row, len(document.rows), width, "")
    except InputError:
        return False
    n, m = table[0, :2]
    ends = table[1:, :2]
    count = len(table) - 1
    if count == 0 or n < ends.max():
        return False
    if width == 3:  # the DIMACS torus files add a 0
        return (m == count or m > n) and (table[0, 2] == 0 or (m == count and m > n))
    if m != count and ends.min() >= 1 and document.options.header is None:
        raise document.error(
            row,
            f"if this line declares {m:,.0f} edges, the file is damaged, as {count:,} follow; "
            "if it is an edge, set problem.header=false",
        )
    return bool(m == count)


def is_counted(document: Document) -> bool:
    """Says whether the file starts with `n m`, rather than with an edge."""
    titles = count_titles(document)
    cells = document.cells(titles)
    if document.options.columns or len(cells) not in (2, 3) or not all(map(document.is_number, cells)):
        return False
    if titles + 1 == len(document.rows):
        return len(cells) == 2 and document.number(titles, cells[1]) == 0
    width = len(document.cells(titles + 1))
    if len(cells) == 2 and width > 2:
        has_empty_weight = (
            titles and len(above := document.cells(titles - 1)) > 2 and is_plainly_a_header(above)
        )
        return not has_empty_weight
    if document.delimiter and len(cells) == 2:
        return False
    header = document.cells(titles - 1) if titles else document.comment_above(0)
    return (
        not is_plainly_a_header(header) and width == len(cells) and _could_be_sizes(document, titles, width)
    )


def read_maxcut(document: Document) -> list[Problem]:
    if not is_networkx_list(document):
        if table := adjacency_table(document):
            return [table]
        if is_counted(document):
            document.skip_titles(count_titles(document))
            sizes = read_sizes(document, 0, *document.cells(0)[:2])
            is_weighted = len(document.rows) < 2 or len(document.cells(1)) != 2
            if len(document.cells(0)) == 2 + is_weighted:
                document.notes.append("the first row holds the sizes (if it is an edge, set problem.columns)")
            return _counted(document, sizes, is_weighted, "mirror")
    return [cut(document, *read_listing(document, needs_weights=False), 0, "mirror")]


def read_dimacs(document: Document) -> list[Problem]:
    seek_problem_line(document)
    sizes = read_sizes(document, 0, *document.exactly(0, 4, "p edge nodes edges")[2:])
    kept = [row for row, text in enumerate(document.rows) if not re.match(r"\s*n[\s,;]+\d", text, re.I)]
    if passed := len(document.rows) - len(kept):
        document.notes.append(f"{passed:,} 'n' lines were passed over: nodes have no weights here")
        document.keep(kept)
    for row in range(1, len(document.rows)):
        text = document.rows[row].lstrip()
        if text[:1] not in ("e", "E"):
            raise document.error(row, "expected an edge, 'e u v'")
        document.rows[row] = text[1:].lstrip(" \t,;")
    return _counted(document, sizes, len(document.rows) > 1 and len(document.cells(1)) == 3, "once")
