"""What a result keeps of its run's course, so that it can be tabulated and drawn without a folder."""

import csv
import io
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..problems.problem import Problem
from .metrics_file import COLUMNS


class Report(NamedTuple):
    """Holds one step's rows of metrics: `shared` values, and `metrics` [I] for the named instances."""

    shared: Mapping[str, float]
    names: Sequence[str]
    metrics: Mapping[str, np.ndarray]

    def rows(self) -> Iterator[dict[str, Any]]:
        for index, name in enumerate(self.names):
            own = {column: float(values[index]) for column, values in self.metrics.items()}
            yield {"instance": name, **self.shared, **own}


def parse_rows(text: str) -> list[dict[str, Any]]:
    """Returns the rows of metrics.csv, with numbers for all but the instance, and NaN for an empty cell."""

    def parsed(column: str, cell: str) -> Any:
        if column == "instance":
            return cell
        return int(cell) if column == "step" else float(cell or "nan")

    rows = csv.DictReader(io.StringIO(text, newline=""))
    return [{column: parsed(column, cell) for column, cell in row.items()} for row in rows]


@dataclass
class History:
    """Holds the metrics as they came, or as metrics.csv has them, and makes rows of them only on demand.

    Attributes:
        final_energies: Of the first instance's final samples.
        problem: The first, if its best state can be drawn, and there is no `folder` to read it from.
    """

    reports: list[Report] = field(default_factory=list)
    csv_text: str = ""
    final_energies: np.ndarray = field(default_factory=lambda: np.empty(0))
    problem: Problem | None = None
    folder: Path | None = None

    def rows(self) -> list[dict[str, Any]]:
        """Returns the rows of metrics.csv, each with every column."""
        if self.csv_text:
            return parse_rows(self.csv_text)
        rows = [row for report in self.reports for row in report.rows()]
        columns = dict.fromkeys([*COLUMNS[:-1], *(name for each in self.reports for name in each.shared)])
        return [{column: row.get(column, math.nan) for column in columns} for row in rows]
