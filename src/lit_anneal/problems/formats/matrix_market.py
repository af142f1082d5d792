"""Matrix Market holds a matrix and no objective: `problem.format` says what the matrix means."""

import re
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..pairwise.energy import Terms
from ..problem import MAX_TERMS, Problem
from .bare import minimised, vartype_of
from .dense import build
from .document import Document
from .graphs import cut
from .terms import count_titles, declared_rows, read_sizes, read_terms, resolve_repeats

_BANNER = re.compile(
    r"matrixmarket matrix (coordinate|array) (real|double|integer|unsigned-integer|pattern) "
    r"(symmetric|general)"
)


def banner_of(document: Document) -> str:
    lines = (line.lower() for line in document.comments.values())
    return " ".join(
        re.findall(r"[\w-]+", next((line for line in lines if line.startswith("%%matrixmarket")), ""))
    )


def _entries(document: Document, layout: str, field: str, is_symmetric: bool) -> tuple[int, Terms]:
    """Returns the size, and the stored entries numbered from 0. Entry k is in row k + 1."""
    sizes = document.exactly(
        0, *((2, "rows, columns") if layout == "array" else (3, "rows, columns, entries"))
    )
    n, count = read_sizes(document, 0, sizes[0], sizes[-1])
    if document.count(0, sizes[1], "variables") != n:
        raise document.error(0, f"the matrix is {sizes[0]} by {sizes[1]}, not square")
    if layout == "coordinate":
        first, second, values = read_terms(
            document, declared_rows(document, 0, count), 1, n, field != "pattern"
        )
        return n, (first - 1, second - 1, values)
    rows = declared_rows(document, 0, min(n * (n + 1) // 2 if is_symmetric else n * n, MAX_TERMS + 1))
    column, row = np.triu_indices(n) if is_symmetric else np.divmod(np.arange(n * n), n)
    values = document.numbers(rows.start, rows.stop, 1, "one entry")[:, 0]
    stored = np.flatnonzero(values)
    document.keep([0, *(stored + 1)])
    return n, (row[stored], column[stored], values[stored])


def read_matrix_market(document: Document, meaning: str = "mtx") -> list[Problem]:
    banner = _BANNER.fullmatch(banner_of(document))
    if banner is None:
        wanted = "%%MatrixMarket matrix coordinate|array real|integer|pattern symmetric|general"
        raise document.error(0, f"expected the banner '{wanted}' above this line")
    document.skip_titles(count_titles(document))
    layout, field, symmetry = banner.groups()
    n, terms = _entries(document, layout, field, symmetry == "symmetric")
    labels = range(1, n + 1)
    rule = "once" if field == "pattern" else "strict"
    if meaning in ("mtx", "maxcut"):
        document.notes.append("taken for a graph (or set problem.format=ising, matrix or qubo)")
        return [cut(document, labels, terms, 1, rule)]
    if meaning not in ("ising", "matrix", "qubo"):
        raise document.error(0, "this is Matrix Market; set problem.format to maxcut, ising, matrix or qubo")
    if meaning == "qubo" and symmetry == "general":
        first, second, values = terms
    else:
        first, second, values = resolve_repeats(document, terms, 1, rule)
        if meaning == "ising":
            return [minimised(labels, (first, second, -values), vartype_of(document))]
        if meaning == "qubo":
            document.notes.append("the matrix is symmetric, so off-diagonal entries count twice")
            values = np.where(first == second, values, 2 * values)
        first, second = np.minimum(first, second), np.maximum(first, second)
    return [replace(build(sp.coo_array((values, (first, second)), (n, n)), meaning), labels=labels)]
