"""A sweep's statistics: one row for each point of the grid, pooled over instances and solver seeds."""

import math
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from ..errors import InputError
from ..services.files import write_text
from ..services.result import RESIDUAL_FLOOR, Result, typical
from ..text import csv_text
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
)

Row = dict[str, Any]


def time_to_solution(seconds: float, solved_share: float) -> float:
    """The time in which repeating a run finds the optimum with probability 0.99."""
    if solved_share in (0, 1):
        return seconds if solved_share else math.inf
    return seconds * max(1.0, math.log(0.01) / math.log(1 - solved_share))


def fit_exponent(lengths: Sequence[float], residuals: Sequence[float]) -> tuple[float | None, float | None]:
    """x and its error in residual ~ length^-x, over the longer half (at least three) of the anneals.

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


def _statistics(results: list[Result], missing: int) -> Row:
    instances = [instance for result in results for instance in result.instances]
    row: Row = dict.fromkeys(STATISTICS) | {"instances": len(instances), "missing_cells": missing}
    if instances:
        row["seconds_per_instance"] = sum(result.anneal_seconds for result in results) / len(instances)
    residuals = [each.residual_per_site for each in instances if each.residual_per_site is not None]
    if residuals and len(residuals) == len(instances):
        middle = row["typical_residual"] = typical(residuals)
        if len(residuals) > 1:
            logs = np.log(np.maximum(residuals, RESIDUAL_FLOOR))
            factor = math.exp(logs.std(ddof=1) / math.sqrt(len(logs)))
            row["residual_low"], row["residual_high"] = middle / factor, middle * factor
        row["success_probability"] = fmean(each.success_probability or 0.0 for each in instances)
        row["solved_share"] = fmean(bool(each.solved) for each in instances)
        row["time_to_solution"] = time_to_solution(row["seconds_per_instance"], row["solved_share"])
    return row


def series_of(rows: Sequence[Row], along: str) -> dict[tuple, list[Row]]:
    """The rows that differ only in one label, keyed by their other (label, value) pairs."""
    series = defaultdict(list)
    for row in rows:
        series[tuple((k, v) for k, v in row.items() if k not in (*STATISTICS, along))].append(row)
    return series


def summarise(sweep: Path) -> list[Row]:
    points: dict[tuple, list[Cell]] = defaultdict(list)
    for cell in recorded_cells(sweep):
        points[tuple(item for item in cell.labels.items() if item[0] not in POOLED)].append(cell)
    rows = []
    for labels, cells in points.items():
        results = []
        for cell in cells:
            try:
                results.append(cell.folder(sweep).read_result())
            except InputError:
                continue  # counted as missing
        rows.append(dict(labels) | _statistics(results, len(cells) - len(results)))
    for members in series_of(rows, LENGTH).values():
        known = [row for row in members if LENGTH in row and row["typical_residual"]]
        fit = fit_exponent([float(row[LENGTH]) for row in known], [row["typical_residual"] for row in known])
        for row in members:
            row["exponent"], row["exponent_error"] = fit
    return rows


def write_rows(path: Path, rows: Sequence[Row], digits: int = 6) -> Path:
    names = list(dict.fromkeys(name for row in rows for name in row))
    names.sort(key=STATISTICS.__contains__)
    cells = ([row.get(name) for name in names] for row in rows)
    rounded = (
        [float(f"{cell:.{digits}g}") if isinstance(cell, float) else cell for cell in row] for row in cells
    )
    write_text(path, csv_text([names, *rounded]))
    return path


def write_summary(sweep: Path) -> Path:
    return write_rows(sweep / "summary.csv", summarise(sweep))
