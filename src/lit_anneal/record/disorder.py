"""Averages over instances, with errors from a jackknife over them."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..config.goal import Goal
from .instance import InstanceResult
from .lengths import second_moment_length
from .measurements import Measurement

Row = dict[str, Any]
Means = Mapping[str, np.ndarray]

_INPUTS = ("overlap_squared", "overlap_fourth", "structure_factor", "overlap_structure_factor")
_LABELS = ("overlaps", "distances", "wave_vectors")  # the places of a curve's points
_ENOUGH_INSTANCES = 8  # whose scatter, which includes the noise of each, then gives the error by itself
_SIGNS = np.tile([-1.0, 1.0], 32)  # by which the means are moved, to see what their errors do to a function


class Visit(NamedTuple):
    """Says what one instance gave at one of its run's temperatures or fields."""

    control: str
    value: float
    n: int
    instance: tuple[int, str]  # its number in the run, and its name; the same for another seed of the solver
    point: Measurement | None  # None if the run could measure nothing there


def visits_of(anneal: Mapping[str, Any], instances: Sequence[InstanceResult]) -> list[Visit]:
    """Takes the `anneal` section of a run's config, and its instances."""
    ends = (anneal.get("final_temperature"), anneal.get("final_field"))
    goal = Goal.of(*ends, anneal.get("measure_at") or (), anneal.get("ground_state", False))
    visits = []
    for number, each in enumerate(instances):
        points = {point[point.control[0]]: point for point in each.curve}
        visits += [
            Visit(goal.control or "", stop, each.n, (number, each.name), points.get(stop))
            for stop in goal.stops
        ]
    return visits


def _estimates(points: Sequence[Measurement]) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Returns the values and errors [..., instances] of each quantity that all the points have alike."""
    found = {}
    for key in points[0]:
        is_shared = all(
            f"{key}_error" in point and np.shape(point[key]) == np.shape(points[0][key]) for point in points
        )
        if is_shared:
            values, errors = (np.array([point[name] for point in points]) for name in (key, f"{key}_error"))
            found[key] = (np.moveaxis(values, 0, -1), np.moveaxis(errors, 0, -1))
    return found


def _functions_of_means(
    points: Sequence[Measurement], means: Means, n: int
) -> dict[str, Callable[[Means], Any]]:
    """Returns the quantities that are worked out from the averages, where the points have what they need."""
    functions: dict[str, Callable[[Means], Any]] = {}
    if "overlap_squared" in means:
        functions["glass_susceptibility"] = lambda of: n * of["overlap_squared"]
    if "overlap_squared" in means and "overlap_fourth" in means and means["overlap_fourth"].ndim == 0:
        functions["overlap_binder"] = lambda of: (3 - of["overlap_fourth"] / of["overlap_squared"] ** 2) / 2
    first = points[0]
    if not all(point.has_waves and point.wave_vectors == first.wave_vectors for point in points):
        return functions

    def over_side(key: str, peak: int) -> Callable[[Means], Any]:
        return lambda of: second_moment_length(of[key], first.wave_vectors, peak, first.spacing) / first.side

    peaks = {first.wave_vectors.index(point.peak) for point in points}
    functions["xi_over_l"] = over_side(
        "structure_factor", max(peaks, key=means["structure_factor"].__getitem__)
    )
    functions["overlap_xi_over_l"] = over_side("overlap_structure_factor", 0)
    return functions


def _own_error(errors: np.ndarray) -> np.ndarray:
    """Returns the error of a mean from the instances' own [..., instances], unless their scatter shows it."""
    count = errors.shape[-1]
    return np.sqrt((errors**2).sum(-1)) / count * (count < _ENOUGH_INSTANCES)


def _error(
    function: Callable[[Means], Any], estimates: Mapping[str, tuple[np.ndarray, np.ndarray]]
) -> np.ndarray:
    """Returns the jackknife's error. For a few instances it is at least what their own errors give."""
    count = next(iter(estimates.values()))[0].shape[-1]
    without_each = {}
    shaken = {}
    random = np.random.default_rng(0)
    for key, (values, errors) in estimates.items():
        mean = values.mean(-1, keepdims=True)
        without_each[key] = mean + (mean - values) / max(count - 1, 1)
        own_error = _own_error(errors)[..., None]
        signs = random.permuted(np.broadcast_to(_SIGNS, (*mean.shape[:-1], len(_SIGNS))), axis=-1)
        shaken[key] = mean + own_error * signs
    return np.maximum(np.sqrt(count - 1) * function(without_each).std(-1), function(shaken).std(-1))


def averaged(points: Sequence[Measurement], n: int) -> Row:
    """Returns the mean of each quantity over the points, and the functions of those means, with errors."""
    estimates = _estimates(points)
    means = {key: values.mean(-1) for key, (values, _) in estimates.items()}
    row: Row = {}
    for key, (values, errors) in estimates.items():
        scatter = values.var(-1, ddof=1) if len(points) > 1 else 0
        row[key] = means[key].tolist()
        row[f"{key}_error"] = np.maximum(np.sqrt(scatter / len(points)), _own_error(errors)).tolist()
    inputs = {key: estimates[key] for key in _INPUTS if key in estimates}
    with np.errstate(all="ignore"):
        for key, function in _functions_of_means(points, means, n).items():
            value = float(function(means))
            error = float(_error(function, inputs))
            if np.isfinite(value + error):
                row |= {key: value, f"{key}_error": error}
    return row


def _row(visits: Sequence[Visit]) -> Row:
    control, value, n, *_ = visits[0]
    repeats = defaultdict(list)
    for visit in visits:
        if visit.point:
            repeats[visit.instance].append(visit.point)
    unreliable = sum(not (visit.point and visit.point.reliable) for visit in visits)
    row = {control: value, "n": n, "instances": len(repeats), "points": len(visits), "unreliable": unreliable}
    # Several seeds on one instance are not further instances.
    points = [Measurement(each[0] | averaged(each, n)) if each[1:] else each[0] for each in repeats.values()]
    if not points:
        return row
    return row | {key: points[0][key] for key in _LABELS if key in points[0]} | averaged(points, n)


def disorder_rows(visits: Iterable[Visit]) -> list[Row]:
    """Returns a row for each size and temperature or field, highest first. A curve's mean is a list.

    An unreliable point counts like any other, since leaving out the hard instances would bias the averages.
    """
    groups = defaultdict(list)
    for visit in visits:
        groups[visit.n, -visit.value, visit.control].append(visit)
    return [_row(members) for _, members in sorted(groups.items())]
