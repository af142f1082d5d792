"""Sparse QUBO files that declare their size: biqmac, mqlib, qs, orlib and qbsolv."""

import re

import numpy as np

from ...util.errors import FileError
from ..problem import MAX_TERMS, Problem, qubo_problem
from .document import Document
from .problem_line import seek_problem_line
from .terms import count_titles, declared_rows, read_sizes, read_terms, resolve_repeats


def declared_offset(document: Document) -> float | None:
    """Returns the constant. QOBLIB keeps the constant in a comment."""
    for line, comment in document.comments.items():
        if found := re.match(r"#\s*ObjectiveOffset\b[\s:=,;]*(\S*?)[\s,;\"]*$", comment, re.I):
            if not document.is_number(found[1]):
                raise FileError(f"{document.path}, line {line}: ObjectiveOffset is not followed by a number")
            return document.number(0, found[1])
    return None


def _symmetric_block(
    document: Document, header: int, sense: str, is_last: bool = True
) -> tuple[Problem, int]:
    """Reads one triangle of a symmetric Q, and the row after it."""
    n, count = read_sizes(document, header, *document.exactly(header, 2, "variables, terms"))
    rows = declared_rows(document, header, count, is_last)
    first, second, values = resolve_repeats(document, read_terms(document, rows, 1, n), rows.start, "mirror")
    terms = (first - 1, second - 1, np.where(first == second, values, 2 * values))
    return qubo_problem(range(1, n + 1), terms, declared_offset(document) or 0.0).with_sense(sense), rows.stop


def _start(document: Document) -> None:
    document.skip_titles(count_titles(document))
    document.notes.append("off-diagonal entries count twice")
    if offset := declared_offset(document):
        document.notes.append(f"the ObjectiveOffset, {offset:.15g}, is added")


def read_biqmac(document: Document) -> list[Problem]:
    _start(document)
    return [_symmetric_block(document, 0, "min")[0]]


def read_mqlib(document: Document) -> list[Problem]:
    _start(document)
    return [_symmetric_block(document, 0, "max")[0]]


def read_orlib(document: Document) -> list[Problem]:
    _start(document)
    count = document.count(0, document.exactly(0, 1, "the number of problems")[0], "problems", 10_000)
    if count == 0:
        raise document.error(0, "the file declares no problems")
    problems = []
    row = 1
    variables = 0
    for index in range(count):
        problem, row = _symmetric_block(document, row, "max", is_last=index == count - 1)
        problems.append(problem)
        variables += problem.n
        if variables > MAX_TERMS:
            raise document.error(
                row, f"the problems have more than {MAX_TERMS:,} variables in all, the limit"
            )
    return problems


def read_qbsolv(document: Document) -> list[Problem]:
    seek_problem_line(document)
    *_, variables, diagonal, couplers = document.exactly(0, 6, "p qubo 0 maxNodes nDiagonal nCouplers")
    n, count = read_sizes(document, 0, variables, diagonal)
    rows = declared_rows(document, 0, count + document.count(0, couplers, "terms", MAX_TERMS))
    return [qubo_problem(range(n), resolve_repeats(document, read_terms(document, rows, 0, n - 1), 1, "sum"))]
