"""Graphs, read as Max-Cut: counted edge lists, other edge lists and adjacency tables."""

import re
from collections.abc import Hashable, Sequence

import numpy as np

from ...util.errors import InputError
from ..pairwise.energy import Terms
from ..problem import Problem, maxcut_problem
from .columns import is_plainly_a_header
from .dense import adjacency_table
from .directives import reported
from .document import Document
from .konect import is_konect, read_konect
from .listing import read_listing
from .networkx_text import is_networkx_list
from .terms import count_titles, declared_rows, read_sizes, read_terms, resolve_repeats


def cut(document: Document, labels: Sequence[Hashable], terms: Terms, first_row: int, rule: str) -> Problem:
    if loops := np.count_nonzero(terms[0] == terms[1]):
        document.notes.append(
            f"{loops:,} loops were passed over: they can never be cut, and count in no other task"
        )
    return maxcut_problem(labels, resolve_repeats(document, terms, first_row, rule))


def counted_cut(document: Document, sizes: tuple[int, int], weighted: bool, rule: str) -> Problem:
    n, count = sizes
    first, second, weights = read_terms(document, declared_rows(document, 0, count), 1, n, weighted)
    return cut(document, range(1, n + 1), (first - 1, second - 1, weights), 1, rule)


def _warn_of_unlisted_nodes(document: Document, listed: int) -> None:
    """Compares the number of nodes with the one in a comment such as SNAP's `# Nodes: 8 Edges: 5`."""
    for line, comment in document.comments.items():
        found = re.match(r"\W+(?:nodes|vertices)\s*[:=]\s*(\d{1,12})\b", comment, re.I)
        if found and int(found[1]) > listed:
            message = f"declares {int(found[1]):,} nodes, but only the {listed:,} that have an edge are read"
            document.notes.append(reported(document.path, line, message))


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
    if is_konect(document):
        return [cut(document, *read_konect(document), 0, "mirror")]
    if not is_networkx_list(document):
        if table := adjacency_table(document):
            return [table]
        if is_counted(document):
            document.skip_titles(count_titles(document))
            sizes = read_sizes(document, 0, *document.cells(0)[:2])
            is_weighted = len(document.rows) < 2 or len(document.cells(1)) != 2
            if len(document.cells(0)) == 2 + is_weighted:
                document.notes.append("the first row holds the sizes (if it is an edge, set problem.columns)")
            return [counted_cut(document, sizes, is_weighted, "mirror")]
    labels, terms = read_listing(document, needs_weights=False)
    _warn_of_unlisted_nodes(document, len(labels))
    return [cut(document, labels, terms, 0, "mirror")]
