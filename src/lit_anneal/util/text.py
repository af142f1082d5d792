"""Keeps users' text as text in terminals and spreadsheets."""

import csv
import io
import re
from collections.abc import Iterable
from typing import TypeVar

Cell = TypeVar("Cell")
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)


def printable(text: object) -> str:
    """Returns the text with control characters spelt out, so that it cannot drive a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in str(text))


def excerpt(value: object, limit: int = 60) -> str:
    """Returns a quoted value, cut short for a message."""
    quoted = repr(value)
    return quoted if len(quoted) <= limit else quoted[:limit] + "..."


def as_cell(value: Cell) -> Cell | str:
    """Gives a leading apostrophe to text that a spreadsheet would run as a formula. A number is none."""
    is_formula = (
        isinstance(value, str) and value.lstrip()[:1] in ("=", "+", "-", "@") and not _NUMBER.fullmatch(value)
    )
    return f"'{value}" if is_formula else value


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """Returns CSV that is safe to open in a spreadsheet."""
    out = io.StringIO()
    csv.writer(out).writerows([as_cell(cell) for cell in row] for row in rows)
    return out.getvalue()


def table(header: list[str], rows: Iterable[Iterable[object]]) -> str:
    """Returns an aligned table that reads well in a terminal and is also valid Markdown."""

    def shown(cell: object) -> str:
        text = "-" if cell is None else f"{cell:.10g}" if isinstance(cell, float) else printable(cell)
        return text.replace("\n", "\\n").replace("|", "\\|")

    cells = [header, *([shown(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join("| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in cells)
