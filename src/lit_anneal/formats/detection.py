"""Names a text file's format when its content settles it, and refuses to guess otherwise."""

from .bare import declared_vartype
from .document import MAX_TITLE_ROWS, Document
from .graphs import has_endpoint_header, is_counted, matrix_market_banner
from .problem_line import find_problem_line
from .terms import count_titles

_BARE_CHOICES = (
    "the file does not say what it holds; set problem.format to ising (min -J s s), coo (min +b v v), "
    "chook (min +w s s) or maxcut for a list of terms, or to matrix (min -s.J.s/2) or qubo (min x.Q.x) "
    "for a table"
)
_COUNTED_CHOICES = (
    "a diagonal entry suggests a QUBO, but the file does not say which kind; set problem.format to "
    "biqmac (minimise), mqlib (maximise) or maxcut (ignore loops)"
)


def _counted_format(document: Document, first_row: int) -> str:
    rows = len(document.rows)
    if first_row < rows and len(document.cells(first_row)) == 2:
        raise document.error(first_row, _BARE_CHOICES)
    is_sparse = ".sparse" in (suffix.lower() for suffix in document.path.suffixes)
    table = document.numbers(first_row, rows, 3, "i j value")
    diagonal = (table[:, 0] == table[:, 1]).nonzero()[0]
    if len(diagonal) and not is_sparse:
        raise document.error(first_row + int(diagonal[0]), _COUNTED_CHOICES)
    if len(diagonal):
        return "biqmac"
    document.notes.append(
        "taken for Max-Cut as it has no diagonal entry (or set problem.format=biqmac or mqlib)"
    )
    return "maxcut"


def _names_its_nodes(document: Document) -> bool:
    heads = range(min(MAX_TITLE_ROWS, len(document.rows)))
    last = document.cells(len(document.rows) - 1)
    if not 2 <= len(last) <= 4:
        return False
    if len(last) < 4 and not any(map(document.is_number, last[:2])):
        return True
    lowered = ((row, document.rows[row].lower()) for row in heads)
    return any(has_endpoint_header(document, row) and "source" in text for row, text in lowered)


def detect_format(document: Document) -> str:
    if matrix_market_banner(document):
        return "mtx"
    if declared_vartype(document):
        return "coo"
    if problem_line := find_problem_line(document):
        return "qbsolv" if problem_line[1] == "qubo" else "dimacs"
    first = count_titles(document)
    if is_counted(document):
        return _counted_format(document, first + 1)
    widths = [len(document.cells(row)) for row in range(first, min(first + 2, len(document.rows)))]
    if widths == [1, 2] and document.is_number(document.cells(first)[0]):
        return "orlib"
    if _names_its_nodes(document) and (
        document.delimiter or len(document.cells(len(document.rows) - 1)) == 3
    ):
        return "maxcut"
    raise document.error(first, _BARE_CHOICES)
