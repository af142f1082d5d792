"""A sweep's measured curves by size, and the temperatures or fields at which their Binder cumulants cross."""

import contextlib
import itertools
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..record.instance import InstanceResult
from ..record.measurements import Measurement
from ..util.errors import InputError
from ..util.text import printable
from .grid import recorded_cells
from .summary import POOLED, mean_and_error

SIZE = "problem.size"
SYMBOLS = {"temperature": "T", "field": "Gamma"}
Labels = tuple[tuple[str, str], ...]


class Curve(NamedTuple):
    """Holds measurements by rising temperature, or field."""

    temperatures: np.ndarray
    values: np.ndarray
    errors: np.ndarray


def control_of(point: Measurement) -> tuple[str, float]:
    """Returns what was set, and its value."""
    return ("field", point.field) if "field" in point else ("temperature", point.temperature)


def measured_points(sweep: Path) -> dict[Labels, list[InstanceResult]]:
    """Returns the instances at each point of the grid that were measured at several temperatures or
    fields.
    """
    points = defaultdict(list)
    for cell in recorded_cells(sweep):
        with contextlib.suppress(InputError):
            for instance in cell.folder(sweep).read_result().instances:
                if len(instance.curve) > 1:
                    points[tuple(item for item in cell.labels.items() if item[0] not in POOLED)].append(
                        instance
                    )
    return points


def mean_curve(instances: list[InstanceResult], key: str) -> Curve:
    seen = defaultdict(list)
    for point in (point for each in instances for point in each.curve if key in point):
        seen[control_of(point)[1]].append((point[key], point[f"{key}_error"]))
    rows = [(temperature, *mean_and_error(seen[temperature])) for temperature in sorted(seen)]
    return Curve(*np.reshape(rows, (-1, 3)).T)


def crossing(small: Curve, large: Curve) -> tuple[float, float] | None:
    """Finds where the larger system's curve falls below the other's, by linear interpolation, with its error.

    Far from the transition the two differ only by noise, so the steepest such crossing counts.
    """
    temperatures, in_large, other = np.intersect1d(
        large.temperatures, small.temperatures, return_indices=True
    )
    gaps = large.values[in_large] - small.values[other]
    errors = np.hypot(large.errors[in_large], small.errors[other])
    falls = np.where((gaps[:-1] > 0) & (gaps[1:] <= 0), -np.diff(gaps), 0)
    if not len(falls) or falls[k := falls.argmax()] <= 2 * np.hypot(*errors[k : k + 2]):
        return None
    step = temperatures[k + 1] - temperatures[k]
    part = gaps[k] / falls[k]
    return float(temperatures[k] + part * step), float(
        step / falls[k] * np.hypot((1 - part) * errors[k], part * errors[k + 1])
    )


def crossing_lines(sweep: Path) -> list[str]:
    """Returns one line for each two neighbouring sizes."""
    series = defaultdict(list)
    lines = []
    for labels, instances in measured_points(sweep).items():
        if (size := dict(labels).get(SIZE)) and len((curve := mean_curve(instances, "binder")).values):
            symbol = SYMBOLS[control_of(instances[0].curve[0])[0]]
            series[symbol, tuple(item for item in labels if item[0] != SIZE)].append(
                (instances[0].n, size, curve)
            )
    for (symbol, labels), members in series.items():
        members.sort(key=lambda member: member[0])
        for (_, first, small), (_, second, large) in itertools.pairwise(members):
            found = crossing(small, large)
            verdict = (
                f"cross at {symbol} = {found[0]:.4f} +- {found[1]:.4f}" if found else "do not clearly cross"
            )
            which = "".join(f", {name}={value}" for name, value in labels)
            lines.append(printable(f"the Binder cumulants of sizes {first} and {second}{which} {verdict}"))
    return lines
