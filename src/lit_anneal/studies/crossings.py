"""The temperatures or fields at which a sweep's curves for different sizes cross."""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..record.disorder import Row
from ..util.text import printable
from .measurements import SYMBOLS, Series, control_of, order_parameter_of

SIZE_KEYS = ("problem.size", "problem.sides")


class Curve(NamedTuple):
    """Holds measurements by rising temperature, or field."""

    temperatures: np.ndarray
    values: np.ndarray
    errors: np.ndarray


def curve_of(rows: Sequence[Row], key: str) -> Curve:
    points = sorted((row[control_of(row)], row[key], row[f"{key}_error"]) for row in rows if key in row)
    return Curve(*np.reshape(points, (-1, 3)).T)


def crossing(small: Curve, large: Curve) -> tuple[float, float] | None:
    """Finds where the larger system's curve falls below the other's, by linear interpolation, with its error.

    Far from the transition the two differ only by noise, so the steepest such crossing counts. The same
    instances give every point of a curve, so the errors of neighbouring points add up in full.
    """
    temperatures, in_large, other = np.intersect1d(
        large.temperatures, small.temperatures, return_indices=True
    )
    gaps = large.values[in_large] - small.values[other]
    errors = np.hypot(large.errors[in_large], small.errors[other])
    falls = np.where((gaps[:-1] > 0) & (gaps[1:] <= 0), -np.diff(gaps), 0)
    if not falls.any():
        return None
    k = falls.argmax()
    if not (gaps > errors)[: k + 1].any():  # the curves only merge
        return None
    before = np.s_[max(k - 1, 0) : k + 1, None]
    after = np.s_[k + 1 : k + 3]
    if not (gaps[before] - gaps[after] > 2 * np.hypot(errors[before], errors[after])).any():
        return None
    step = temperatures[k + 1] - temperatures[k]
    part = gaps[k] / falls[k]
    error = step / falls[k] * ((1 - part) * errors[k] + part * errors[k + 1])
    return float(temperatures[k] + part * step), float(error)


def _lines_of_sizes(by_size: dict[str, list[Row]], which: str) -> list[str]:
    sizes = sorted(by_size, key=lambda size: by_size[size][0]["n"])
    order = order_parameter_of(by_size[sizes[-1]])
    symbol = SYMBOLS[control_of(by_size[sizes[0]][0])]
    lines = []
    for (key, name), (first, second) in itertools.product(order.crossing.items(), itertools.pairwise(sizes)):
        curves = [curve_of(by_size[size], key) for size in (first, second)]
        if min(len(curve.values) for curve in curves) > 1:
            found = crossing(*curves)
            verdict = (
                f"cross at {symbol} = {found[0]:.4f} +- {found[1]:.4f}" if found else "do not clearly cross"
            )
            lines.append(f"the {name} of sizes {first} and {second}{which} {verdict}")
    return [f"the order parameter{which} is {order.name}", *lines] if lines else []


def crossing_lines(series: Series) -> list[str]:
    """Names the order parameter that suits the model, and has a line for each two neighbouring sizes."""
    families: dict[str, dict[str, list[Row]]] = defaultdict(dict)
    for labels, rows in series.items():
        if size := " ".join(value for name, value in labels if name in SIZE_KEYS):
            which = "".join(f", {name}={value}" for name, value in labels if name not in SIZE_KEYS)
            families[which][size] = rows
    return [
        printable(line) for which, by_size in families.items() for line in _lines_of_sizes(by_size, which)
    ]
