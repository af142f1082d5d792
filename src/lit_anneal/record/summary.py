"""A finished run as text: a table of its instances, and remarks below it."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import replace

from ..util.text import table
from .disorder import Row
from .instance import InstanceResult
from .measurements import with_error

_MOST_LISTED = 10  # instances, whose measurements are then shown one by one
_AVERAGED = {
    "log_z": "ln Z",
    "energy": "energy",
    "overlap_squared": "q^2",
    "overlap_binder": "overlap Binder",
    "overlap_xi_over_l": "overlap xi / L",
}


def _signed(instance: InstanceResult, energy: float) -> float:
    return energy if instance.sense == "min" else -energy


def _row(each: InstanceResult, is_one_of_many: bool) -> list[object]:
    reference = None if each.ground_energy is None else _signed(each, each.ground_energy)
    has_bound = is_one_of_many and each.bound is not None
    return [
        *(each.name, each.best_objective, _signed(each, each.mean_energy), reference, each.ground_source),
        *(None if value is None else f"{value:.3g}" for value in (each.residual_per_site, each.entropy)),
        *((each.bound, each.found_by) if has_bound else (None, None)),
    ]


def _table(instances: Sequence[InstanceResult]) -> str:
    """Lays out the table, without the columns that are empty."""
    header = ["instance", f"best {instances[0].objective_name}", "mean", "reference", "source"]
    header += ["residual/site", "entropy", "bound", "found by"]
    rows = [_row(each, len(instances) > 1) for each in instances]
    names, *cells = zip(
        *(column for column in zip(header, *rows) if any(cell is not None for cell in column[1:]))
    )
    return table([*names], cells)


def mean_and_error(values: Sequence[float]) -> str:
    error = statistics.stdev(values) / math.sqrt(len(values))
    decimals = max(0, 1 - math.floor(math.log10(error))) if error else 2
    return f"{statistics.fmean(values):.{decimals}f} +- {error:.{decimals}f}"


def _averages(instances: Sequence[InstanceResult], protocol: str, is_polished: bool) -> list[str]:
    """Returns a line of averages, but only of answers that can be compared."""
    first = instances[0]
    if len(instances) < 2 or any(
        each.violated
        or (each.sense, each.objective_name) != (first.sense, first.objective_name)
        or not math.isfinite(each.best_objective + each.unpolished_energy)
        for each in instances
    ):
        return []
    best = mean_and_error([each.best_objective for each in instances])
    unpolished = mean_and_error([_signed(each, each.unpolished_energy) for each in instances])
    line = f"the best {first.objective_name} averages {best} (standard error) over {len(instances)} instances"
    return [line + (f"; by {protocol} alone, {unpolished}" if is_polished else "")]


def _remarks(instances: Sequence[InstanceResult]) -> list[str]:
    if len(instances) == 1:
        return instances[0].remarks()
    by_instance = [each.remarks(with_bound=False) for each in instances]  # the table has the bounds
    if len(instances) > _MOST_LISTED:  # their averages follow
        by_instance = [
            replace(each, thermal_curve=[], quantum_curve=[]).remarks(with_bound=False) for each in instances
        ]
    common = [line for line in by_instance[0] if all(line in lines for lines in by_instance)]
    return [f"every instance: {line}" for line in common] + [
        f"{each.name}: {line}"
        for each, lines in zip(instances, by_instance)
        for line in lines
        if line not in common
    ]


def summary(instances: Sequence[InstanceResult], protocol: str, effort: str) -> str:
    """Returns the table, the line about the `effort`, and the remarks."""
    lines = [_table(instances), effort]
    gains = [
        each
        for each in instances
        if each.found_by in ("polish", None) and each.best_energy < each.unpolished_energy
    ]
    if gains:
        unpolished = _signed(gains[0], gains[0].unpolished_energy)
        count = len(instances)
        detail = f", {unpolished:.10g}" if count == 1 else f" in {len(gains)} of {count} instances"
        lines.append(f"the classical polish improved on {protocol}'s own best{detail}")
    return "\n".join([*lines, *_averages(instances, protocol, bool(gains)), *_remarks(instances)])


def unreliable_line(rows: Sequence[Row]) -> str:
    unreliable = sum(row["unreliable"] for row in rows)
    total = sum(row["points"] for row in rows)
    if not unreliable:
        return f"all {total:,} measured points are reliable"
    return f"NOT RELIABLE: {unreliable:,} of {total:,} measured points; the averages include them"


def disorder_lines(rows: Sequence[Row]) -> list[str]:
    """Returns a table of the main averages over the instances, and says how far they can be trusted."""
    if not rows:
        return []
    counts = [name for name in ("temperature", "field", "n", "instances", "unreliable") if name in rows[0]]
    keys = [key for key in _AVERAGED if all(key in row for row in rows)]
    cells = [
        [*(row[name] for name in counts), *(with_error(row[key], row[f"{key}_error"]) for key in keys)]
        for row in rows
    ]
    return [
        "averages over the instances:",
        table([*counts, *map(_AVERAGED.__getitem__, keys)], cells),
        unreliable_line(rows),
    ]
