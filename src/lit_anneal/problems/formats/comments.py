"""Tells a comment from a label that starts with its mark, as in `#rust,python,5`."""

import re
from collections.abc import Callable

MARKS = ("#", "%", "//")
_TRAILING = re.compile(r"\s#(?:\s.*|[^,;\"\t]*)?$")
_DIRECTIVE = re.compile(r"%%MatrixMarket|.*\bvartype\s*[=:]|.*ObjectiveOffset", re.I)


def is_marked(line: str) -> bool:
    return line.lstrip().startswith((*MARKS, '"# '))


def unmarked(line: str) -> str:
    return line.lstrip().removeprefix('"').lstrip("#%/").lstrip(" ")


def without_trailing(row: str, delimiter: str | None, tabs: int = 0) -> str:
    """Removes a trailing comment.

    `a,issue #5` and `a #b 1` end in labels; `a,b # why` and `1 2 3 #why` in comments.

    `tabs` is how many the first row has.
    """
    found = _TRAILING.search(row)
    if found is None:
        return row
    before = row[: found.start()]
    after = row[found.start() + 2 :]
    if after[:1].strip():
        is_tabbed = found[0][0] == "\t" and before.count("\t") < max(tabs, " " not in after)
        ends_in_number = re.search(r"(^|[\s,;|])[-+]?[\d.]+(e[-+]?\d+)?\s*$", before, re.I)
        if is_tabbed or (not ends_in_number if delimiter else len(before.split()) < 2):
            return row
    return before


class RowShape:
    """Says what the unmarked rows look like. `split` gives a row's cells."""

    def __init__(
        self, rows: list[str], split: Callable[[str], list[str]], is_number: Callable[[str], bool]
    ) -> None:
        self.split = split
        self.is_number = is_number
        sample = [split(row) for row in rows[-20:]]
        self.widths = {len(cells) for cells in sample}
        # A lone row may be the header, which says nothing of the columns.
        body = sample[max(1, len(sample) // 2) :]
        self.numeric = [all(map(is_number, column)) for column in zip(*body)]

    def fits(self, line: str) -> bool:
        """Says whether a marked line would make a row like the others."""
        cells = self.split(line)
        return (
            len(cells) > 1
            and (len(cells) in self.widths or not self.widths)
            and all(self.is_number(cell) for cell, numeric in zip(cells[1:], self.numeric[1:]) if numeric)
            and not _DIRECTIVE.match(line)
        )

    def is_switched_off(self, line: str) -> bool:
        """Recognises a row that is commented out, such as `# a,b,1`, or `#1,2,3` among numbers."""
        first = self.split(line)[0].lstrip("#%/")
        return (
            line.lstrip("#%/").startswith(" ")
            or first.startswith(" ")
            or (any(self.numeric[:1]) and self.is_number(first))
        )
