"""A sweep's statistics: one row for each point of the grid, pooled over instances and solver seeds."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from ..record.measurements import Measurement
from ..record.result import RESIDUAL_FLOOR, typical
from ..util.errors import InputError
from ..util.files import write_text
from ..util.text import csv_text
from .grid import Cell, recorded_cells

POOLED = ("problem.seed", "seed")
LENGTH = "anneal.n_annealing"
STATISTICS = (
    "instances",
    "missing_cells",
    "typical_residual",
    "residual_low",
    "residual_high",
    "success_probability",
    "solved_share",
    "seconds_per_instance",
    "time_to_solution",
    "exponent",
    "exponent_error",
    "polished_solved_share",
    "polished_time_to_solution",
)

_MEASURED = ("thermal_", "quantum_")  # begin the further columns of cells that measure

Row = dict[str, Any]


def is_statistic(column: str) -> bool:
    """Says whether a column holds a statistic. The other columns are the grid's labels."""
    return column in STATISTICS or column.startswith(_MEASURED)


class Score(NamedTuple):
    """Holds the figures of one instance."""

    residual: float | None
    success: float
    solved: bool  # after the classical polish
    seconds: float | None = None
    measured: Measurement | None = None  # at the final temperature or field
    solved_unpolished: bool | None = None  # None if that is not known


def time_to_solution(seconds: float, solved_share: float) -> float:
    """Returns the time in which repeating a run finds the optimum with probability 0.99."""
    if solved_share in (0, 1):
        return seconds if solved_share else math.inf
    return seconds * max(1.0, math.log(0.01) / math.log(1 - solved_share))


def fit_exponent(lengths: Sequence[float], residuals: Sequence[float]) -> tuple[float | None, float | None]:
    """Returns x and its error in residual ~ length^-x, over the longer half (at least three) of the anneals.

    Points at the floor say nothing about the slope, and are left out.
    """
    points = sorted(point for point in zip(lengths, residuals) if point[1] > 1.01 * RESIDUAL_FLOOR)
    x, y = np.log(points[-max(3, (len(points) + 1) // 2) :]).reshape(-1, 2).T
    if len(set(x)) < 2:
        return None, None
    if len(x) == 2:
        return float(-np.diff(y)[0] / np.diff(x)[0]), None
    coefficients, covariance = np.polyfit(x, y, 1, cov=True)
    return float(-coefficients[0]), float(np.sqrt(covariance[0, 0]))


def mean_and_error(estimates: Sequence[tuple[float, float]]) -> tuple[float, float]:
    """Returns a mean and its error.

    Over several instances or seeds, the error is that of their scatter, or their own if that is larger.
    """
    values, errors = np.array(estimates).T
    variance = max(np.mean(errors**2), values.var(ddof=1) if len(values) > 1 else 0)
    return float(values.mean()), float(np.sqrt(variance / len(values)))


def _measurements(points: list[Measurement]) -> Row:
    prefix = _MEASURED["field" in points[0]]
    row: Row = {f"{prefix}reliable_share": fmean(point.reliable for point in points)}
    for key, value in points[0].items():
        if isinstance(value, float) and all(f"{key}_error" in point for point in points):
            estimates = [(point[key], point[f"{key}_error"]) for point in points]
            row[prefix + key], row[f"{prefix}{key}_error"] = mean_and_error(estimates)
    return row


def _success(solved: list[bool | None], seconds: float | None, prefix: str) -> Row:
    if None in solved:
        return {}
    share = fmean(map(bool, solved))
    time = None if seconds is None else time_to_solution(seconds, share)
    return {f"{prefix}solved_share": share, f"{prefix}time_to_solution": time}


def _statistics(by_cell: list[list[Score]]) -> Row:
    scores = [score for of_cell in by_cell for score in of_cell]
    row: Row = dict.fromkeys(STATISTICS) | {"instances": len(scores), "missing_cells": by_cell.count([])}
    if scores and all(each.seconds is not None for each in scores):
        row["seconds_per_instance"] = fmean(each.seconds or 0.0 for each in scores)
    residuals = [each.residual for each in scores if each.residual is not None]
    if residuals and len(residuals) == len(scores):
        middle = row["typical_residual"] = typical(residuals)
        if len(residuals) > 1:
            logs = np.log(np.maximum(residuals, RESIDUAL_FLOOR))
            factor = math.exp(logs.std(ddof=1) / math.sqrt(len(logs)))
            row["residual_low"] = middle / factor
            row["residual_high"] = middle * factor
        row["success_probability"] = fmean(each.success for each in scores)
        seconds = row["seconds_per_instance"]
        row |= _success([each.solved_unpolished for each in scores], seconds, "")
        row |= _success([each.solved for each in scores], seconds, "polished_")
    points = [each.measured for each in scores if each.measured]
    return row | (_measurements(points) if points else {})


def series_of(rows: Sequence[Row], along: str) -> dict[tuple, list[Row]]:
    """Returns the rows that differ only in one label, keyed by their other (label, value) pairs."""
    series = defaultdict(list)
    for row in rows:
        series[tuple((k, v) for k, v in row.items() if k != along and not is_statistic(k))].append(row)
    return series


def pooled(cells: Sequence[Cell], scores_of: Callable[[Cell], list[Score]]) -> list[Row]:
    """Pools the cells' scores. A cell with no scores counts as missing."""
    points = defaultdict(list)
    for cell in cells:
        points[tuple(item for item in cell.labels.items() if item[0] not in POOLED)].append(scores_of(cell))
    rows = [dict(labels) | _statistics(by_cell) for labels, by_cell in points.items()]
    for members in series_of(rows, LENGTH).values():
        known = [row for row in members if LENGTH in row and row["typical_residual"]]
        fit = fit_exponent([float(row[LENGTH]) for row in known], [row["typical_residual"] for row in known])
        for row in members:
            row["exponent"], row["exponent_error"] = fit
    return rows


def summarise(sweep: Path) -> list[Row]:
    def scores_of(cell: Cell) -> list[Score]:
        try:
            result = cell.folder(sweep).read_result()
        except InputError:
            return []
        seconds = result.anneal_seconds / len(result.instances)
        return [
            Score(
                each.residual_per_site,
                each.success_probability or 0.0,
                bool(each.solved),
                seconds,
                each.thermal or each.quantum,
                bool(each.solved_unpolished),
            )
            for each in result.instances
        ]

    return pooled(recorded_cells(sweep), scores_of)


def write_rows(path: Path, rows: Sequence[Row], digits: int = 6) -> Path:
    names = list(dict.fromkeys(name for row in rows for name in row))
    names.sort(key=is_statistic)

    def cell(name: str, value: object) -> object:
        kept = 12 if name.startswith(_MEASURED) and not name.endswith("_error") else digits
        return float(f"{value:.{kept}g}") if isinstance(value, float) else value

    rounded = ([cell(name, row.get(name)) for name in names] for row in rows)
    write_text(path, csv_text([names, *rounded]))
    return path


def write_summary(sweep: Path) -> Path:
    return write_rows(sweep / "summary.csv", summarise(sweep))
