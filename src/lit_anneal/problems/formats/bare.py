"""Lists of terms with no declared size: ising, coo and chook."""

import re
from collections.abc import Hashable, Sequence

import numpy as np

from ..constructors import minimised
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
    declared, given = declared_vartype(document), document.options.vartype
    if declared and given and declared != given:
        raise document.error(0, f"the file declares {declared} variables, but problem.vartype={given}")
    return declared or given


def _with_every_index(labels: Sequence[Hashable], terms: Terms, highest_base: int) -> tuple[Sequence, Terms]:
    """Numbered spins that are in no term belong to the problem too."""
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


def _chook_rows(document: Document) -> tuple[Sequence[Hashable], Terms, np.ndarray]:
    """Labels, terms, and each term's order."""
    if document.options.columns or is_plainly_a_header(find_header(document)[1]):
        labels, terms = _with_every_index(*read_model_terms(document), highest_base=0)
        return labels, terms, np.full(len(terms[0]), 2)
    document.skip_titles(count_titles(document))
    table, order = np.zeros((len(document.rows), 3)), np.zeros(len(document.rows), np.int64)
    for row in range(len(table)):
        cells = document.cells(row)
        if len(cells) > 3:
            raise document.error(
                row, f"a term of order {len(cells) - 1}; higher-order terms are not supported"
            )
        *sites, weight = (document.number(row, cell) for cell in cells)
        table[row], order[row] = (*(sites * 2 or [0, 0])[:2], weight), len(sites)
    if not order.any():
        raise document.error(0, "the problem has no variables")
    first, second = indices(document, 0, table[:, :2], 0, MAX_VARIABLES).T
    return range(int(table[:, :2].max()) + 1), (first, second, table[:, 2]), order


def read_chook(document: Document) -> list[Problem]:
    """A row is zero, one or two indices and then a weight."""
    labels, (first, second, values), order = _chook_rows(document)
    vartype = vartype_of(document)
    constant = order == 0 if vartype == "binary" else (order != 1) & (first == second)
    terms = resolve_repeats(document, (first[~constant], second[~constant], values[~constant]), 0, "sum")
    return [minimised(labels, terms, vartype, values[constant].sum())]
