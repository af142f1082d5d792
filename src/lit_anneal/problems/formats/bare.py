"""Lists of terms with no declared size: ising, coo and chook."""

import re
from collections.abc import Hashable, Sequence

import numpy as np

from ...util.errors import require
from ..constructors import minimised
from ..factors.constructors import polynomial_problem
from ..pairwise.energy import Terms
from ..problem import MAX_VARIABLES, Problem
from .columns import is_plainly_a_header
from .document import Document
from .listing import find_header, read_model_terms
from .terms import count_titles, indices, resolve_repeats


def declared_vartype(document: Document) -> str | None:
    found = re.search(r"vartype\s*[=:]\s*(spin|binary)", "\n".join(document.comments.values()), re.I)
    return found[1].lower() if found else None


def vartype_of(document: Document) -> str | None:
    declared = declared_vartype(document)
    given = document.options.vartype
    if declared and given and declared != given:
        raise document.error(0, f"the file declares {declared} variables, but problem.vartype={given}")
    return declared or given


def _with_every_index(labels: Sequence[Hashable], terms: Terms, highest_base: int) -> tuple[Sequence, Terms]:
    """Adds the missing spins. Numbered spins that are in no term belong to the problem too."""
    if isinstance(labels[0], str):
        return labels, terms
    numbers = np.array(labels)
    base = min(highest_base, int(numbers[0]))
    return range(base, int(numbers[-1]) + 1), (numbers[terms[0]] - base, numbers[terms[1]] - base, terms[2])


def read_ising(document: Document) -> list[Problem]:
    labels, terms = _with_every_index(*read_model_terms(document), highest_base=1)
    first, second, values = resolve_repeats(document, terms, 0, "mirror")
    return [minimised(labels, (first, second, -values), vartype_of(document))]


def read_sums(document: Document, vartype: str) -> list[Problem]:
    labels, terms = read_model_terms(document)
    return [minimised(labels, resolve_repeats(document, terms, 0, "sum"), vartype)]


def read_coo(document: Document) -> list[Problem]:
    if (vartype := vartype_of(document)) is None:
        raise document.error(0, "there is no '# vartype=' line; set problem.vartype=spin or binary")
    return read_sums(document, vartype)


def _chook_pairs(document: Document, labels: Sequence[Hashable], terms: Terms, order: np.ndarray) -> Problem:
    first, second, values = terms
    vartype = vartype_of(document)
    constant = order == 0 if vartype == "binary" else (order != 1) & (first == second)
    terms = resolve_repeats(document, (first[~constant], second[~constant], values[~constant]), 0, "sum")
    return minimised(labels, terms, vartype, values[constant].sum())


def read_chook(document: Document) -> list[Problem]:
    """Reads a chook file. A row is any number of indices and then a weight."""
    if document.options.columns or is_plainly_a_header(find_header(document)[1]):
        labels, terms = _with_every_index(*read_model_terms(document), highest_base=0)
        return [_chook_pairs(document, labels, terms, np.full(len(terms[0]), 2))]
    document.skip_titles(count_titles(document))
    rows = [[document.number(row, cell) for cell in document.cells(row)] for row in range(len(document.rows))]
    order = np.array([len(row) - 1 for row in rows])
    weights = np.array([row.pop() for row in rows])
    if not order.any():
        raise document.error(0, "the problem has no variables")
    sites = np.array([site for row in rows for site in row])
    for place in np.flatnonzero((sites % 1 != 0) | (sites < 0) | (sites > MAX_VARIABLES)):
        indices(
            document,
            int(np.searchsorted(order.cumsum(), place, "right")),
            sites[None, [place]],
            0,
            MAX_VARIABLES,
        )
    labels = range(int(sites.max()) + 1)
    if order.max() <= 2:
        first, second = np.array([(row * 2 or [0, 0])[:2] for row in rows], np.int64).T
        return [_chook_pairs(document, labels, (first, second, weights), order)]
    require(
        document.options.duplicates != "once", "problem.duplicates=once does not apply to higher-order terms"
    )
    document.notes.append(f"its terms have up to {order.max()} variables, and the last column is the weight")
    return [polynomial_problem(labels, order, sites, weights, vartype_of(document) == "binary")]
