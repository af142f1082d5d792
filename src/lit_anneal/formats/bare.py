"""Lists of terms with no declared size: ising, coo and chook."""

import re

import numpy as np

from ..problems.problem import MAX_VARIABLES, Problem, Terms, ising_problem, qubo_problem
from .document import Document
from .terms import count_titles, indices, read_terms, resolve_repeats, skip_term_header


def _all_terms(document: Document, rule: str) -> Terms:
    skip_term_header(document, count_titles(document))
    return resolve_repeats(
        document, read_terms(document, range(len(document.rows)), 0, MAX_VARIABLES), 0, rule
    )


def read_ising(document: Document) -> list[Problem]:
    first, second, values = _all_terms(document, "mirror")
    base = min(1, int(first.min()), int(second.min()))
    labels = range(base, int(max(first.max(), second.max())) + 1)
    return [ising_problem(labels, (first - base, second - base, values))]


def declared_vartype(document: Document) -> str | None:
    found = re.search(r"vartype\s*[=:]\s*(spin|binary)", "\n".join(document.comments), re.I)
    return found[1].lower() if found else None


def read_coo(document: Document) -> list[Problem]:
    declared, given = declared_vartype(document), document.options.vartype
    if not (declared or given):
        raise document.error(0, "there is no '# vartype=' line; set problem.vartype=spin or binary")
    if declared and given and declared != given:
        raise document.error(0, f"the file declares {declared} variables, but problem.vartype={given}")
    first, second, values = _all_terms(document, "sum")
    used, position = np.unique(np.concatenate([first, second]), return_inverse=True)
    first, second = position.reshape(2, -1)
    if (declared or given) == "binary":
        return [qubo_problem(used.tolist(), (first, second, values))]
    return [ising_problem(used.tolist(), (first, second, -values))]


def read_chook(document: Document) -> list[Problem]:
    """A row is zero, one or two indices and then a weight."""
    skip_term_header(document, count_titles(document))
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
    constant = (order != 1) & (first == second)
    terms = (first[~constant], second[~constant], -table[~constant, 2])
    labels = range(int(table[:, :2].max()) + 1)
    return [ising_problem(labels, resolve_repeats(document, terms, 0, "sum"), table[constant, 2].sum())]
