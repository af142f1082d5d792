"""The DIMACS family's layout: `c` comments and one `p KIND ...` line."""

import re

from .document import MAX_TITLE_ROWS, Document

_COMMENT = re.compile(r'\s*"?c(?![^\W\d])', re.I)
_PROBLEM_LINE = re.compile(r'\s*"?p[\s,;"]+(qubo|edges?|col)\b', re.I)


def find_problem_line(document: Document) -> tuple[int, str] | None:
    """Returns the row and KIND of the `p` line, if only comments and a title come before it."""
    others = 0
    for row, text in enumerate(document.rows):
        if found := _PROBLEM_LINE.match(text):
            return row, found[1].lower()
        others += not _COMMENT.match(text)
        if others > MAX_TITLE_ROWS or text[0].isdigit() or re.match(r"e\s+\d", text):
            break
    return None


def seek_problem_line(document: Document) -> None:
    """Leaves the `p` line as row 0, with no comment after it."""
    found = find_problem_line(document)
    if found is None:
        raise document.error(0, "expected a line 'p qubo ...' or 'p edge ...' before the terms")
    document.keep(
        [row for row in range(found[0], len(document.rows)) if not _COMMENT.match(document.rows[row])]
    )
    document.choose_delimiter()
