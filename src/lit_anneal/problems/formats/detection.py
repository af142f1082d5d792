"""Names a text file's format when its content settles it, and refuses to guess otherwise."""

from . import columns
from .bare import declared_vartype
from .document import Document
from .graphs import is_counted
from .konect import is_konect
from .listing import find_header
from .matrix_market import banner_of
from .metis import is_metis
from .networkx_text import is_networkx_list
from .problem_line import find_problem_line
from .qubos import declared_offset
from .terms import count_titles

_BARE_CHOICES = (
    "the file does not say what it holds; set problem.format to ising (min -J s s), coo (min +b v v), "
    "chook (min +w s s) or maxcut for a list of terms, or to matrix (min -s.J.s/2), qubo (min x.Q.x) "
    "or maxcut for a table"
)
_COUNTED_CHOICES = (
    "a diagonal entry suggests a QUBO, but the file does not say which kind; set problem.format to "
    "biqmac (minimise), mqlib (maximise) or maxcut (ignore loops)"
)
_TERM_CHOICES = (
    "these look like the terms of a model rather than the edges of a graph; set problem.format=coo with "
    "problem.vartype=binary (a QUBO) or spin (min +b s s), or problem.format=ising (min -J s s) or maxcut"
)


def _counted_format(document: Document, first_row: int) -> str:
    rows = len(document.rows)
    if first_row < rows and len(document.cells(first_row)) == 2:
        return "maxcut"
    suffixes = [suffix.lower() for suffix in document.path.suffixes]
    if ".qs" in suffixes:
        return "qs"
    table = document.numbers(first_row, rows, 3, "i j value")
    diagonal = (table[:, 0] == table[:, 1]).nonzero()[0]
    if len(diagonal) and ".sparse" not in suffixes:
        raise document.error(first_row + int(diagonal[0]), _COUNTED_CHOICES)
    if len(diagonal):
        return "biqmac"
    document.notes.append(
        "taken for Max-Cut as it has no diagonal entry (or set problem.format=biqmac or mqlib)"
    )
    return "maxcut"


def _is_edge_list(document: Document) -> bool:
    last = document.cells(len(document.rows) - 1)
    if len(last) < 2:
        return False
    first, header = find_header(document)
    if columns.names_coefficients(header) and (len(last) <= 4 or columns.end_pairs(header)):
        raise document.error(max(first - 1, 0), _TERM_CHOICES)
    if columns.names_a_graph(header):
        return True
    if len(last) == 2 and all(map(document.is_number, last)):  # with no weights it can only be a graph
        return len(document.rows) - first > 2 and all(cell.isdecimal() for cell in last)
    if sum(not document.is_number(cell) for cell in last) < 2 or not (header or len(last) < 4):
        return False
    ends = (columns.end_pairs(header) or [(1, 2) if header[:1] == [""] else (0, 1)])[0]
    for row in range(first, len(document.rows) if len(last) > 2 else 0):
        cells = document.cells(row)
        if len(cells) > max(ends) and cells[ends[0]] == cells[ends[1]]:
            raise document.error(row, _TERM_CHOICES)
    return bool(document.delimiter or header or len(last) == 3 or len(document.rows) > 1)


def detect_format(document: Document) -> str:
    if banner_of(document):
        return "mtx"
    if is_metis(document):
        return "metis"
    if declared_vartype(document):
        return "coo"
    if declared_offset(document) is not None:
        return "qs"
    if problem_line := find_problem_line(document):
        return "qbsolv" if problem_line.kind == "qubo" else "dimacs"
    if is_konect(document) or is_networkx_list(document):
        return "maxcut"
    first = count_titles(document)
    if is_counted(document):
        return _counted_format(document, first + 1)
    widths = [len(document.cells(row)) for row in range(first, min(first + 2, len(document.rows)))]
    if widths == [1, 2] and document.is_number(document.cells(first)[0]):
        return "orlib"
    if _is_edge_list(document):
        return "maxcut"
    raise document.error(first, _BARE_CHOICES)
