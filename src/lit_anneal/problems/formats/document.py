"""A text file as rows of cells, however a person or a spreadsheet saved it."""

import contextlib
import csv
import re
import unicodedata
from pathlib import Path

import numpy as np

from ...util.errors import FileError, InputError
from ...util.progress import reached
from ...util.text import excerpt
from ..pairwise.energy import MAX_MAGNITUDE
from ..problem import MAX_TERMS, MAX_VARIABLES
from . import comments
from .options import ReadOptions

MAX_TITLE_ROWS = 10
_BLOCK = 20_000  # rows given to NumPy at once; only a block that it rejects is parsed cell by cell
_NUMBER = re.compile(r"[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][+-]?\d+)?|nan|inf|infinity)", re.I | re.ASCII)
_PLAIN_NUMBER = re.compile(r"-?\d{1,20}(?:\.\d*)?(?:e-\d+|e\+0\d)?", re.ASCII)  # needs no further check
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d+)?", re.ASCII)
_DECIMAL_COMMA_ROW = re.compile(r"\"?[^,\s]+(?:,\d[^,\s]*)?(?:\s+[^,\s]+(?:,\d[^,\s]*)?)+")
_QUOTED = re.compile(r'"[^"]*"')


class Document:
    """Holds the rows that hold something, with their line numbers. Readers consume titles with `drop`."""

    def __init__(self, path: Path, text: str, options: ReadOptions) -> None:
        self.path = path
        self.options = options
        self.notes: list[str] = []
        self.is_table = False  # set once it has been read as a square table
        if text.count("\n") > MAX_TERMS:
            raise FileError(f"{path}: the file has more than {MAX_TERMS:,} lines, the limit")
        lines = [line.strip(" \xa0\f\v") for line in text.split("\n")]
        filled = [k for k, line in enumerate(lines) if line[:1].isdigit() or line.strip(',;" \t\xa0')]
        marked = {k for k in filled if not lines[k][0].isdigit() and comments.is_marked(lines[k])}
        self.rows = [lines[k] for k in filled if k not in marked]
        if marked:
            marked -= self._labelled_lines({k: lines[k] for k in sorted(marked)})
            filled = [k for k in filled if k not in marked]
            self.rows = [lines[k] for k in filled]
        if not self.rows:
            raise FileError(f"{path}, line 1: the file is empty")
        self.comments = {k + 1: lines[k].lstrip().lstrip('"') for k in sorted(marked)}  # by line number
        self.line_numbers = np.array(filled, np.int64) + 1
        self.choose_delimiter()
        if "#" in text:
            self.rows = self._without_trailing(self.rows)

    def _without_trailing(self, rows: list[str]) -> list[str]:
        tabs = next(
            (row.count("\t") for row in self.rows[:MAX_TITLE_ROWS] if "\t" in row and "#" not in row), 0
        )
        return [comments.without_trailing(row, self.delimiter, tabs) if "#" in row else row for row in rows]

    def _labelled_lines(self, marked: dict[int, str]) -> set[int]:
        """Returns those of the marked lines whose mark starts a label."""
        self.choose_delimiter(self.rows or list(marked.values()))
        sample = self._without_trailing(self.rows[-20:])
        shape = comments.RowShape(sample, self._split, self.is_number)
        found = set()
        is_table = self.delimiter or all("\t" in row for row in sample or marked.values())
        words: set[str] | None = None
        for number, line in marked.items():
            if not shape.fits(line):
                continue
            if not is_table and words is None:
                words = {word for row in self.rows if "#" in row or "%" in row for word in row.split()}
            label = line.split()[0]
            if not shape.is_switched_off(line) if is_table else len(label) > 1 and label in (words or ()):
                found.add(number)
            elif any(shape.numeric[1:]) and len(self.notes) < MAX_TITLE_ROWS:
                self.notes.append(f"line {number + 1} looks like a term, but was taken for a comment")
        return found

    def choose_delimiter(self, rows: list[str] | None = None) -> None:
        """Chooses the delimiter by the last rows, since titles may hold any punctuation.

        None stands for white space.
        """
        last = [re.sub(r"\s#(\s.*)?$", "", row[:2000]) for row in (rows or self.rows)[-20:]]
        sample = [_QUOTED.sub("q", row).strip() for row in last]
        sample = sample[len(sample) // 2 :]
        self.delimiter: str | None = None
        self._comma_settled = False
        if all(";" in row for row in sample):
            self.delimiter = ";"
        elif all("|" in row for row in sample):
            self.delimiter = "|"
        elif all("," in row for row in sample) and not all(map(self._has_decimal_commas, sample)):
            self.delimiter = ","
        elif all("\t" in row for row in sample) and self._needs_tabs(rows or self.rows):
            self.delimiter = "\t"

    @staticmethod
    def _needs_tabs(rows: list[str]) -> bool:
        """Says whether only tabs can split the rows, as for names with spaces in them, or a table whose
        corner is empty.
        """
        has_corner = rows[0].startswith("\t") and not rows[-1].startswith("\t")
        return has_corner or any(
            re.search(r"[^\W\d] +#?\w", row) for row in rows[-20:][len(rows[-20:]) // 2 :]
        )

    @staticmethod
    def _has_decimal_commas(row: str) -> bool:
        is_named = "\t" not in row and re.search(r"[^\W\deEdD]", row.removeprefix("e ")) is not None
        return not is_named and _DECIMAL_COMMA_ROW.fullmatch(row.rstrip(",")) is not None

    def error(self, row: int, message: str) -> InputError:
        line = self.line_numbers[min(row, len(self.line_numbers) - 1)]
        return FileError(f"{self.path}, line {line}: {message}")

    def _split(self, text: str) -> list[str]:
        if '"' in text:
            text = text if self.delimiter else text.replace("\t", " ").strip()
            try:
                cells = next(csv.reader([text], delimiter=self.delimiter or " ", skipinitialspace=True))
            except csv.Error:  # a cell of absurd length
                cells = [text]
        elif self.delimiter and self.delimiter in text:
            cells = text.split(self.delimiter)
        else:
            return text.split() or [""]
        cells = [cell.strip() for cell in cells]
        while len(cells) > 1 and not cells[-1]:
            cells.pop()
        return cells

    def cells(self, row: int) -> list[str]:
        """Returns the row's cells, less the empty ones with which spreadsheets pad it."""
        if row >= len(self.rows):
            raise self.error(row, "the file ends too early; is it truncated?")
        return self._split(self.rows[row])

    def comment_above(self, row: int) -> list[str]:
        """Returns the cells of the comment on the line before a row; SNAP and NumPy write a header there."""
        return self._split(comments.unmarked(self.comments.get(int(self.line_numbers[row]) - 1, "")))

    def keep(self, rows: list[int]) -> None:
        self.rows = [self.rows[row] for row in rows]
        self.line_numbers = self.line_numbers[rows]

    def drop(self, count: int) -> None:
        if count >= len(self.rows):
            raise self.error(count, "the file ends before any term; is it truncated?")
        self.rows = self.rows[count:]
        self.line_numbers = self.line_numbers[count:]

    def skip_titles(self, count: int) -> None:
        for row in range(count):
            self.notes.append(
                f"line {self.line_numbers[row]} is a title or header: {excerpt(self.rows[row])}"
            )
        self.drop(count)

    @staticmethod
    def is_number(cell: str) -> bool:
        plain = cell.replace("\u2212", "-")
        return bool(_NUMBER.fullmatch(plain.replace(",", ".")) or _THOUSANDS.fullmatch(plain))

    def _settle_commas(self, row: int, cell: str) -> None:
        """Refuses a file whose commas could be decimal marks or thousands separators."""
        body = "\n".join(self.rows)
        has_points = re.search(r"(?<![\w.])\d+\.\d*[1-9]", body[len(self.rows[0]) :] or body)
        clearly_decimal = (
            self.delimiter == ";"
            or not _THOUSANDS.fullmatch(cell)
            or (self.delimiter != "," and re.search(r"\d,(?!\d{3}\b)\d|\b0,\d", body))
        )
        if has_points or not clearly_decimal:
            raise self.error(
                row,
                f"the comma in {excerpt(cell)} is ambiguous; set problem.decimal=comma if it is the decimal "
                "mark, or problem.decimal=point if it separates thousands",
            )
        self._comma_settled = True

    def number(self, row: int, cell: str) -> float:
        if self.options.decimal != "comma" and _PLAIN_NUMBER.fullmatch(cell):
            return float(cell)
        text = cell.replace("\u2212", "-")
        if self.options.decimal == "comma":
            swapped = text.translate({ord(","): ".", ord("."): ","})
            text = swapped.replace(",", "") if _THOUSANDS.fullmatch(swapped) else text.replace(",", ".")
        elif "," in text and self.is_number(text):
            if self.options.decimal is None:
                if not self._comma_settled:
                    self._settle_commas(row, text)
                text = text.replace(",", ".")
            elif _THOUSANDS.fullmatch(text):
                text = text.replace(",", "")
        if not _NUMBER.fullmatch(text):
            raise self.error(row, f"{excerpt(cell)} is not a number" if cell else "a cell is empty")
        value = float(text.lower().replace("d", "e"))
        if not abs(value) <= MAX_MAGNITUDE:
            raise self.error(
                row, f"{excerpt(cell)} is not a finite number of magnitude {MAX_MAGNITUDE:g} or less"
            )
        return value

    def count(self, row: int, cell: str, what: str, limit: int = MAX_VARIABLES) -> int:
        value = self.number(row, cell)
        if value != int(value) or value < 0:
            raise self.error(row, f"the number of {what} must be a whole number, not {excerpt(cell)}")
        if value > limit:
            raise self.error(row, f"{value:,.0f} {what} is beyond the limit of {limit:,}")
        return int(value)

    def _quick_numbers(self, rows: list[str], width: int) -> np.ndarray | None:
        if self.options.decimal == "comma":
            return None
        if self._comma_settled and self.delimiter != ",":
            rows = [row.replace(",", ".") for row in rows]
        with contextlib.suppress(ValueError):
            block = np.loadtxt(rows, delimiter=self.delimiter, comments=None, ndmin=2)
            if block.shape == (len(rows), width) and (np.abs(block) <= MAX_MAGNITUDE).all():
                return block
        return None

    def plain_numbers(self, width: int) -> np.ndarray | None:
        """Returns all rows as [rows, width], unless a cell needs a closer look."""
        blocks = []
        for start in range(0, len(self.rows), _BLOCK):
            if (block := self._quick_numbers(self.rows[start : start + _BLOCK], width)) is None:
                return None
            blocks.append(block)
            reached("reading", min(1, (start + _BLOCK) / len(self.rows)))
        return np.concatenate(blocks)

    def numbers(self, first: int, last: int, width: int, layout: str) -> np.ndarray:
        """Returns rows first:last as [rows, width]. `layout` names the columns in a message."""
        blocks = [np.empty((0, width))]
        for start in range(first, last, _BLOCK):
            stop = min(start + _BLOCK, last)
            block = self._quick_numbers(self.rows[start:stop], width)
            if block is None:
                block = np.array([self._row_of(row, width, layout) for row in range(start, stop)])
            blocks.append(block)
            reached("reading", (stop - first) / (last - first))
        return np.concatenate(blocks)

    def _row_of(self, row: int, width: int, layout: str) -> list[float]:
        return [self.number(row, cell) for cell in self.exactly(row, width, layout)]

    def exactly(self, row: int, width: int, layout: str) -> list[str]:
        cells = self.cells(row)
        if len(cells) != width:
            if len(cells) < width and self.delimiter and self.rows[row].count(self.delimiter) >= width - 1:
                raise self.error(row, f"cell {len(cells) + 1} is empty ({layout})")
            is_long = len(cells) > width and "i j" in layout
            hint = (
                "; higher-order terms need the chook format, and problem.columns passes over extra columns"
                if is_long
                else ""
            )
            raise self.error(row, f"expected {width} values ({layout}), found {len(cells)}{hint}")
        return cells

    def label(self, row: int, cell: str) -> str:
        if not cell:
            raise self.error(row, "a name is empty")
        if "\ufffd" in cell:
            raise self.error(
                row, f"{excerpt(cell)} is not UTF-8; name the code page, as in problem.encoding=cp1252"
            )
        return unicodedata.normalize("NFC", cell)  # some systems store an accent apart from its letter
