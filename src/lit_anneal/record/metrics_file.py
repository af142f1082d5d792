"""metrics.csv, which grows by rows as a run goes on, and by a column for each name that the user logs."""

import csv
import io
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from ..util.files import write_atomically, writing
from ..util.text import as_cell

METRICS = ("energy", "free_energy", "entropy", "variance_per_spin", "best_energy", "residual_per_site")
COLUMNS = ("step", "instance", "temperature", "field", *METRICS, "seconds")

Cells = Mapping[str, str | float]


def read_table(path: Path) -> tuple[list[str], list[list[str]]]:
    """Returns the header and the rows, with the cells as they were written."""
    with path.open(encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    return header, rows


def _encoded(rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode("utf-8", "backslashreplace")


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Replaces the file. A row that is shorter than the header gets empty cells."""
    padded = ([*row, *[""] * (len(header) - len(row))] for row in rows)
    write_atomically(path, lambda file: file.write(_encoded([header, *padded])))


class MetricsFile:
    """Appends to metrics.csv.

    A file that exists keeps its own columns, so that a resumed run goes on as it began.
    """

    def __init__(self, path: Path, has_seconds: bool) -> None:
        self.path = path
        self._header = list(COLUMNS if has_seconds else COLUMNS[:-1])

    @property
    def size(self) -> int:
        return self.path.stat().st_size if self.path.exists() else 0

    def rewind(self, size: int, step: int) -> None:
        """Drops the rows after a checkpoint, which saw `size` bytes at `step`. They are to come again."""
        if min(size, self.size) == 0:
            with writing(self.path):
                self.path.write_bytes(_encoded([self._header]))
            return
        with self.path.open(encoding="utf-8", errors="replace", newline="") as file:
            self._header = next(csv.reader(file))
        if self.size <= size:
            return
        if set(self._header) <= set(COLUMNS):
            with writing(self.path):
                os.truncate(self.path, size)
        else:  # a new column may have moved every row since then
            whole_rows = (row for row in read_table(self.path)[1] if len(row) == len(self._header))
            write_table(self.path, self._header, (row for row in whole_rows if int(row[0]) <= step))

    def append(self, rows: Iterable[Cells], logged: Cells) -> None:
        """Adds rows, each with the user's `logged` values too."""
        logged = {as_cell(name): value for name, value in logged.items()}
        if new_names := [name for name in logged if name not in self._header]:
            self._header += new_names
            write_table(self.path, self._header, read_table(self.path)[1])
        filled_rows = ({**row, **logged} for row in rows)
        lines = ([as_cell(row.get(name, "")) for name in self._header] for row in filled_rows)
        with writing(self.path), self.path.open("ab") as file:
            file.write(_encoded(lines))

    def flush(self) -> None:
        with writing(self.path), self.path.open("ab") as file:
            os.fsync(file.fileno())
