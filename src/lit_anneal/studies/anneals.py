"""A row for each instance of each finished cell. The table outlives the runs, and pools many machines."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..record.result import RESIDUAL_FLOOR
from ..util.errors import InputError
from ..util.files import write_text
from ..util.text import csv_text
from .grid import Cell
from .summary import Row, Score, pooled

RESIDUAL_BINS = np.geomspace(RESIDUAL_FLOOR / 2, 1, 42)
_COLUMNS = ["cell", "instance", "residual_per_site", "success_probability", "solved", "histogram"]


class Anneal(NamedTuple):
    instance: str
    score: Score
    counts: np.ndarray  # of the final samples' residuals in `RESIDUAL_BINS`


Table = dict[str, list[Anneal]]  # by the cell's name, which ends in a hash of its settings


def finished_anneals(sweep: Path, cells: Iterable[Cell]) -> Table:
    table: Table = {}
    for cell in (cell for cell in cells if cell.folder(sweep).result.exists()):
        folder = cell.folder(sweep)
        table[cell.name] = []
        for each, energies in zip(folder.read_result().instances, folder.read_energies()):
            residuals = np.clip((energies - each.ground_energy) / each.n, RESIDUAL_FLOOR, 1)
            score = Score(each.residual_per_site, each.success_probability or 0.0, bool(each.solved))
            table[cell.name].append(Anneal(each.name, score, np.histogram(residuals, RESIDUAL_BINS)[0]))
    return table


def write_table(path: Path, table: Table, cells: Sequence[Cell]) -> None:
    """Writes the rows in the order of `cells`, and then the others.

    A histogram is its bins' `number:count`.
    """
    rows: list = [_COLUMNS]
    for name in dict.fromkeys([*(cell.name for cell in cells if cell.name in table), *table]):
        for instance, (residual, success, solved, *_), counts in table[name]:
            histogram = " ".join(f"{k}:{counts[k]}" for k in counts.nonzero()[0])
            rows.append([name, instance, float(f"{residual:.4g}"), round(success, 4), int(solved), histogram])
    write_text(path, csv_text(rows))


def read_table(path: Path) -> Table:
    table: Table = {}
    with path.open(encoding="utf-8-sig", newline="") as file:
        reader = csv.reader(file)
        try:
            if next(reader, None) != _COLUMNS:
                raise ValueError(f"the columns must be {', '.join(_COLUMNS)}")
            for name, instance, residual, success, solved, histogram in filter(None, reader):
                counts = np.zeros(len(RESIDUAL_BINS) - 1, np.int64)
                for number, count in (pair.split(":") for pair in histogram.split()):
                    counts[int(number)] = int(count)
                score = Score(float(residual), float(success), bool(int(solved)))
                if not np.isfinite([float(residual), score.success]).all():
                    raise ValueError("a number is not finite")
                if any(each.instance == instance for each in table.setdefault(name, [])):
                    raise ValueError("this cell and instance are listed twice")
                table[name].append(Anneal(instance, score, counts))
        except UnicodeError:
            raise InputError(f"{path} is not UTF-8 text") from None
        except (ValueError, IndexError, csv.Error) as error:
            raise InputError(f"{path}, line {reader.line_num}: {error}") from None
    return table


def summarise_table(table: Table, cells: Sequence[Cell]) -> list[Row]:
    return pooled(cells, lambda cell: [anneal.score for anneal in table.get(cell.name, ())])
