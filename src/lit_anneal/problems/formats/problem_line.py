"""The DIMACS family's layout: `c` comments and one `p KIND ...` line."""

import re
from typing import NamedTuple

from .document import MAX_TITLE_ROWS, Document

_COMMENT = re.compile(r'\s*"?c(?![^\W\d])', re.I)
_FAMILIAR_KIND = re.compile(r'\s*"?p[\s,;"]+(qubo|edges?|col)\b', re.I)
# Any other kind needs two sizes, which tell it from an edge between the nodes p and q.
_ANY_KIND = re.compile(r'\s*"?p[\s,;"]+([a-z][\w+-]*)(?:[\s,;"]+\d+){2,}[\s,;"]*$', re.I)


class ProblemLine(NamedTuple):
    row: int
    kind: str


def find_problem_line(document: Document) -> ProblemLine | None:
    """Returns the `p` line, if only comments and a title come before it."""
    others = 0
    for row, text in enumerate(document.rows):
        found = _FAMILIAR_KIND.match(text)
        if not found and not document.options.columns:
            found = _ANY_KIND.match(text)
        if found:
            return ProblemLine(row, found[1].lower())
        others += not _COMMENT.match(text)
        if others > MAX_TITLE_ROWS or text[0].isdigit() or re.match(r"[aenv]\s+\d", text):
            break
    return None


def seek_problem_line(document: Document) -> str:
    """Leaves the `p` line as row 0, with no comment after it, and returns its kind."""
    found = find_problem_line(document)
    if found is None:
        raise document.error(0, "expected a line 'p qubo ...' or 'p edge ...' before the terms")
    document.keep(
        [row for row in range(found.row, len(document.rows)) if not _COMMENT.match(document.rows[row])]
    )
    document.choose_delimiter()
    return found.kind
