"""What a sweep measured, averaged over its instances, with a row for each grid point and temperature."""

import contextlib
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..record.disorder import Row, Visit, disorder_rows, visits_of
from ..record.rows import scalars
from ..util.errors import InputError
from ..util.files import write_text
from ..util.text import csv_text
from .grid import recorded_cells
from .summary import POOLED

CONTROL_KEYS = ("anneal.final_temperature", "anneal.final_field", "anneal.measure_at")
SYMBOLS = {"temperature": "T", "field": "Gamma"}

Labels = tuple[tuple[str, str], ...]
Series = dict[Labels, list[Row]]


class OrderParameter(NamedTuple):
    name: str
    shown: tuple[str, ...]  # the keys that describe its transition
    crossing: dict[str, str]  # those whose curves cross there, with their names in the plural


MAGNETISATION = OrderParameter(
    "the magnetisation",
    ("abs_magnetisation", "susceptibility", "binder", "overlap_squared"),
    {"binder": "Binder cumulants"},
)
PEAK = OrderParameter(
    "the amplitude at the structure factor's peak",
    ("order_parameter", "order_binder", "xi_over_l", "overlap_squared"),
    {"order_binder": "Binder cumulants"},
)
OVERLAP = OrderParameter(
    "the overlap",
    ("overlap_squared", "glass_susceptibility", "overlap_binder", "overlap_xi_over_l"),
    {"overlap_binder": "Binder ratios", "overlap_xi_over_l": "curves of xi / L"},
)


def control_of(row: Row) -> str:
    return "field" if "field" in row else "temperature"


def order_parameter_of(rows: Sequence[Row]) -> OrderParameter:
    """Chooses by the coldest of the largest systems.

    The overlap is the order parameter if its square exceeds that of every wave, as it does only in a glass.
    """
    row = max(rows, key=lambda row: (row["n"], -row[control_of(row)]))
    if "abs_magnetisation" not in row or "overlap_squared" not in row:
        return MAGNETISATION
    variance = row.get("susceptibility", 0) * row.get("temperature", 1) / row["n"]
    square = variance + row["abs_magnetisation"] ** 2
    waves = np.array(row["structure_factor"] if "wave_vectors" in row and "structure_factor" in row else [0])
    if row["overlap_squared"] > max(square, waves.max() / row["n"]) + row["overlap_squared_error"]:
        return OVERLAP
    return PEAK if waves.argmax() else MAGNETISATION


def measured_series(sweep: Path) -> Series:
    """Returns the rows at each point of the grid. Cells that differ only in their stops are one point."""
    visits: dict[Labels, list[Visit]] = defaultdict(list)
    for cell in recorded_cells(sweep):
        with contextlib.suppress(InputError):
            result = cell.folder(sweep).read_result()
            labels = tuple(item for item in cell.labels.items() if item[0] not in (*POOLED, *CONTROL_KEYS))
            visits[labels] += visits_of(result.config["anneal"], result.instances)
    return {labels: disorder_rows(members) for labels, members in visits.items() if members}


def write_disorder_table(sweep: Path, series: Series) -> Path:
    rows = [dict(labels) | scalars(row) for labels, members in series.items() for row in members]
    names = list(dict.fromkeys(name for row in rows for name in row))
    cells = [[row.get(name) for name in names] for row in rows]
    rounded = [[float(f"{cell:.12g}") if isinstance(cell, float) else cell for cell in row] for row in cells]
    write_text(path := sweep / "disorder.csv", csv_text([names, *rounded]))
    return path
