"""What the formats that list one term per row have in common."""

import numpy as np

from ..pairwise.energy import Terms
from ..problem import MAX_TERMS, MAX_VARIABLES
from .document import MAX_TITLE_ROWS, Document


def count_titles(document: Document) -> int:
    """Returns the leading rows of words.

    A row that may be a damaged term is left for the reader to refuse.
    """
    if document.options.header is False:
        return 0
    for row in range(min(MAX_TITLE_ROWS, len(document.rows))):
        cells = document.cells(row)
        numeric = [document.is_number(cell) for cell in cells]
        is_data = numeric[0] or (
            len(cells) <= 3 and len(cells) > 1 and all(numeric[1:]) and len(cells[0]) < 3
        )
        if is_data:
            return max(row, 1 if document.options.header else 0)
    return 0


def indices(document: Document, first_row: int, columns: np.ndarray, low: int, high: int) -> np.ndarray:
    """Returns the columns as whole numbers in low..high."""
    bad = np.argwhere((columns != np.floor(columns)) | (columns < low) | (columns > high))
    if len(bad):
        value = columns[tuple(bad[0])]
        bound = " (the limit on variables)" if high >= MAX_VARIABLES - 1 else ""
        fault = "is not a whole number" if value % 1 else f"is out of the range {low} to {high:,}{bound}"
        raise document.error(first_row + int(bad[0, 0]), f"the index {value:.15g} {fault}")
    return columns.astype(np.int64)


def read_terms(document: Document, rows: range, low: int, high: int, weighted: bool = True) -> Terms:
    """Reads rows of `i j value`, or of `i j` with the value 1."""
    layout = "i j value" if weighted else "i j"
    table = document.numbers(rows.start, rows.stop, 2 + weighted, layout)
    pairs = indices(document, rows.start, table[:, :2], low, high)
    return pairs[:, 0], pairs[:, 1], table[:, 2] if weighted else np.ones(len(table))


def read_sizes(document: Document, row: int, variables: str, terms: str) -> tuple[int, int]:
    n = document.count(row, variables, "variables")
    if n == 0:
        raise document.error(row, "the problem has no variables")
    return n, document.count(row, terms, "terms", MAX_TERMS)


def declared_rows(document: Document, header: int, count: int, is_last: bool = True) -> range:
    """Returns the `count` rows that follow a header."""
    found = len(document.rows) - header - 1
    declares = f"line {document.line_numbers[header]} declares {count:,} terms"
    if found < count:
        raise document.error(len(document.rows), f"{declares} but only {found:,} follow; is it truncated?")
    if found > count and is_last:
        raise document.error(header + count + 1, f"{declares} but {found:,} rows follow")
    return range(header + 1, header + 1 + count)


def resolve_repeats(document: Document, terms: Terms, first_row: int, rule: str) -> Terms:
    """Deals with pairs that are listed twice, and say what was done.

    The format's `rule` is "sum", "once", "mirror" (once if every pair is listed in both directions with
    one value, else sum) or "strict" (as "mirror", but refuse rather than sum).
    """
    first, second, values = terms
    keys = np.minimum(first, second) * (MAX_VARIABLES + 1) + np.maximum(first, second)
    order = np.argsort(keys, kind="stable")
    repeats = np.flatnonzero(np.diff(keys[order]) == 0)
    if not len(repeats):
        return terms
    earlier = order[repeats]
    later = order[repeats + 1]
    unequal = values[earlier] != values[later]
    is_mirrored = (
        2 * len(repeats) == np.count_nonzero(first != second)
        and (first[earlier] != first[later]).all()
        and (np.diff(repeats) > 1).all()
        and not unequal.any()
    )
    rule = document.options.duplicates or ("once" if is_mirrored and rule != "sum" else rule)
    if rule == "strict" or (rule == "once" and unequal.any()):
        row = first_row + int(later[unequal.argmax()])
        advice = "set problem.duplicates=sum to add repeats" + (
            "" if unequal.any() else ", or once to drop them"
        )
        raise document.error(row, f"this pair is listed twice and the matrix is not symmetric; {advice}")
    done, other = ("counted once", "sum") if rule == "once" else ("added up", "once")
    document.notes.append(f"{len(repeats):,} repeated pairs were {done} (or set problem.duplicates={other})")
    if rule != "once":
        return terms
    return np.delete(first, later), np.delete(second, later), np.delete(values, later)
