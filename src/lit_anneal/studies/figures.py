"""Figures of one run or one sweep, drawn from the files in its folder."""

import contextlib
import csv
import os
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, cast

import matplotlib.ticker
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ..problems.energy import Lattice
from ..problems.pairwise.energy import Pairwise
from ..problems.problem import Problem
from ..record.folder import RunFolder
from ..record.instance import InstanceResult
from ..record.measurements import Measurement
from ..record.result import histogram_of
from ..runs.engines import ENGINES
from ..util.errors import InputError, require
from ..util.files import writing
from ..util.text import printable
from .crossings import SYMBOLS, control_of, mean_curve, measured_points
from .summary import LENGTH, Row, is_statistic, series_of, summarise

_CURVES = ("energy", "free_energy", "entropy", "variance_per_spin")
_MEASURED = {"log_z": "ln Z", "energy": "energy", "entropy": "entropy", "heat_capacity": "heat capacity"}
_MEASURED |= {"variance": "variance of the energy", "transverse_magnetisation": "transverse magnetisation"}
_MEASURED |= {"abs_magnetisation": "|m|", "susceptibility": "susceptibility", "binder": "Binder cumulant"}
_MEASURED |= {"overlap_squared": "squared overlap"}
_PROFILES = {
    "correlations": ("distance", "correlation"),
    "overlap_correlations": ("distance", "squared correlation"),
    "overlap_distribution": ("overlap q", "P(q)"),
}
_MOST_NAMED = 10  # series in a legend, and instances in a run's curves
COLOURS = {protocol: f"C{k}" for k, protocol in enumerate(ENGINES)}  # the same in every panel
_STYLE = {"text.parse_math": False, "font.size": 9, "axes.spines.top": False, "axes.spines.right": False}


def _plain_ticks(axes: Axes) -> None:
    """Writes the ticks as plain text.

    Logarithmic ticks are mathtext by default, which is off so that users' names stay text.
    """
    for axis in (axes.xaxis, axes.yaxis):
        if axis.get_scale() != "linear":
            axis.set_major_formatter(lambda value, _: f"{value:g}")
            axis.set_minor_formatter(matplotlib.ticker.NullFormatter())


@contextlib.contextmanager
def panels(path: Path | None, count: int, columns: int = 3) -> Iterator[list[Axes]]:
    """Yields `count` axes, saved to `path` at the end if there is one."""
    columns = min(columns, count)
    rows = -(-count // columns)
    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        figure = Figure((max(4.0 * columns, 6.0), 3.2 * rows + 0.2), dpi=100, layout="constrained")
        yield [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
        for axes in figure.axes:
            _plain_ticks(axes)
        if path:
            with writing(path):
                figure.savefig(path)


def read_curves(folder: RunFolder) -> list[dict[str, np.ndarray]]:
    """Returns each instance's columns of metrics.csv, with NaN for an empty cell."""
    if folder.parts() and not folder.metrics.exists():  # they are joined when the run ends
        return [curve for part in folder.parts() if part.metrics.exists() for curve in read_curves(part)]
    by_instance = defaultdict(list)
    try:
        with folder.metrics.open(encoding="utf-8", newline="") as file:
            for row in csv.DictReader(file):
                by_instance[row.pop("instance")].append({name: float(v or "nan") for name, v in row.items()})
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{folder.metrics} is missing or damaged ({error})") from None
    return [
        {name: np.array([row[name] for row in rows]) for name in rows[0]} for rows in by_instance.values()
    ]


def _draw_spins(axes: Axes, energy: Pairwise, lattice: Lattice, spins: np.ndarray) -> None:
    axes.imshow(spins.reshape(lattice.rows, lattice.columns), cmap="Blues", vmin=-1.3, vmax=3.5)
    broken = energy.couplings * spins[energy.edges].prod(0) < 0
    ends = np.stack(np.divmod(energy.edges[:, broken].T, lattice.columns)[::-1], -1).astype(float)
    step = ends[:, 1] - ends[:, 0]
    wraps = np.abs(step).max(1, initial=0) > 1  # a periodic bond is drawn as a stub over the edge
    ends[wraps, 1] = ends[wraps, 0] - 0.5 * np.sign(step[wraps])
    axes.add_collection(
        LineCollection(list(ends), colors="crimson", linewidths=min(2.5, 40 / lattice.columns))
    )
    axes.set(title=f"best state (blue is up), {broken.sum()} broken bonds", xticks=[], yticks=[])


def _draw_histogram(axes: Axes, instance: InstanceResult, energies: np.ndarray) -> None:
    """Draws the final samples' energies.

    Energies are shown above a zero, since their own digits would not fit on the ticks.
    """
    is_known = instance.ground_energy is not None
    zero = instance.best_energy if instance.ground_energy is None else instance.ground_energy
    counts, edges = histogram_of(energies)
    axes.stairs(counts, edges - zero, fill=True, edgecolor="C0", linewidth=2)  # a narrow bin still shows
    axes.axvline(0, color="black", linestyle=":", label=instance.ground_source if is_known else "best found")
    axes.set(title=printable(instance.name), xlabel=f"final energy above {zero:.8g}", ylabel="samples")
    axes.locator_params(axis="x", nbins=4)
    axes.legend()


def _longest_anneal(control: np.ndarray) -> slice:
    """Finds the longest anneal. A restart begins wherever the temperature or field jumps back up."""
    bounds = np.array([0, *np.flatnonzero(np.diff(control) > 0) + 1, len(control)])
    longest = np.diff(bounds).argmax()
    return slice(*bounds[longest : longest + 2])


def _draw_best(axes: Axes, curves: list[dict[str, np.ndarray]], first: InstanceResult | None) -> None:
    along = "seconds" if "seconds" in curves[0] else "step"
    sign = -1 if first and first.sense == "max" else 1
    for curve in curves:
        elapsed = curve[along]
        marker = "o" if len(elapsed) == 1 else None
        axes.step(elapsed, sign * curve["best_energy"], where="post", linewidth=1.5, marker=marker)
    if first and len(curves) == 1:
        late = sign * curves[0]["best_energy"][len(curves[0][along]) // 10 :]
        if first.ground_energy is not None:
            axes.axhline(sign * first.ground_energy, color="black", linestyle=":", label=first.ground_source)
            axes.legend()
        if np.ptp(late) == 0 and curves[0][along][0] > 0:  # all the gains came early
            axes.set_xscale("log")
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.set(xlabel=along, ylabel=f"best {first.objective_name if first else 'energy'} so far")


def _draw_measured(panel: Axes, key: str, series: Mapping[str, list[InstanceResult]]) -> None:
    for number, (name, instances) in enumerate(series.items()):
        x, y, errors = mean_curve(instances, key)
        label = printable(name) if 1 < len(series) <= _MOST_NAMED else None
        panel.errorbar(x, y, errors, marker="o", markersize=4, capsize=3, color=f"C{number}", label=label)
        doubted = np.isin(
            x, [control_of(point)[1] for each in instances for point in each.curve if not point.reliable]
        )
        if doubted.any():
            label = None if "not reliable" in panel.get_legend_handles_labels()[1] else "not reliable"
            panel.plot(x[doubted], y[doubted], "x", color="crimson", markersize=10, label=label)
    panel.set(xlabel=control_of(instances[0].curve[0])[0], ylabel=printable(_MEASURED.get(key, key)))


def _draw_profiles(panel: Axes, key: str, curve: Sequence[Measurement]) -> None:
    """Draws a curve for each of a few temperatures or fields."""
    points = [point for point in curve if point.get(key)]
    for point in points[:: -max(1, -(-len(points) // 4))][::-1]:
        x = point.overlaps if key == "overlap_distribution" else 1 + np.arange(len(point[key]))
        name, value = control_of(point)
        panel.errorbar(
            x, point[key], point[f"{key}_error"], marker=".", label=f"{SYMBOLS[name]} = {value:.4g}"
        )
    panel.set(xlabel=_PROFILES[key][0], ylabel=_PROFILES[key][1])


def _plot_measured(
    series: Mapping[str, list[InstanceResult]], path: Path | None, has_profiles: bool
) -> Figure:
    """Draws the measured curves. Each series is averaged. The profiles are those of the first instance."""
    curve = next(iter(series.values()))[0].curve
    known = dict.fromkeys(key for point in curve for key in point if f"{key}_error" in point)
    keys = [key for key in _MEASURED if key in known]
    keys += [key for key in known if key not in (*_MEASURED, *_PROFILES, "population_log_z")]
    profiles = [key for key in _PROFILES if has_profiles and any(point.get(key) for point in curve)]
    with panels(path, len(keys) + len(profiles), columns=4 if len(keys) > 4 else 2) as axes:
        for panel, key in zip(axes, keys):
            _draw_measured(panel, key, series)
        for panel, key in zip(axes[len(keys) :], profiles):
            _draw_profiles(panel, key, curve)
        for panel in [axes[0], *axes[len(keys) :]]:
            if panel.get_legend_handles_labels()[1]:
                panel.legend(fontsize=8)
    return cast(Figure, axes[0].figure)


def _first_problem(folder: RunFolder) -> Problem | None:
    if latest := [*folder.parts(), folder][0].latest_state(print):
        return next(group[rows[0]] for group, rows in zip(latest[0].groups, latest[0].rows) if rows)
    return None


def plot_run(folder: RunFolder, path: Path | None) -> Figure:
    """Draws curves of the first few instances' longest anneals; then the histogram and spin map of the first.

    A run that measured at several temperatures or fields shows those measurements instead.
    """
    if folder.result.exists() and len((instances := folder.read_result().instances)[0].curve) > 1:
        return _plot_measured(
            {f"{k + 1}: {each.name}": [each] for k, each in enumerate(instances)}, path, True
        )
    curves = read_curves(folder)
    if not curves:
        raise InputError(f"{folder.metrics} has no rows yet")
    names = [name for name in _CURVES if not np.isnan(curves[0][name]).all()]
    control = next((name for name in ("temperature", "field") if np.ptp(curves[0][name]) > 0), "step")
    first = folder.read_result().instances[0] if folder.result.exists() else None
    energies = folder.read_energies()[0] if first else np.empty(0)
    problem = _first_problem(folder) if first else None
    is_drawable = problem and not problem.constraints and isinstance(problem.hamiltonian, Pairwise)
    lattice = problem.hamiltonian.lattice if problem and is_drawable else None
    has_spread = len(energies) > 1 and np.ptp(energies) > 1e-9 * np.abs(energies).max()
    count = 1 + len(names) + int(has_spread) + bool(lattice)
    with panels(path, count, columns=count if count < 4 else -(-count // 2)) as axes:
        _draw_best(axes[0], curves[:_MOST_NAMED], first)
        for name, panel in zip(names, axes[1:]):
            for curve in curves[:_MOST_NAMED]:
                shown = slice(None) if control == "step" else _longest_anneal(curve[control])
                panel.plot(curve[control][shown], curve[name][shown], linewidth=1)
            panel.set(xlabel=control, ylabel=name.replace("_", " "))
            panel.xaxis.set_inverted(control != "step")
        if first and has_spread:
            _draw_histogram(axes[1 + len(names)], first, energies)
        if first and problem and lattice:
            _draw_spins(axes[-1], problem.pairwise, lattice, np.where(np.array(first.best_state) > 0, 1, -1))
    return cast(Figure, axes[0].figure)


def draw_residuals(axes: Axes, rows: Sequence[Row], along: str = LENGTH) -> None:
    """Draws typical residuals with their error bars: one line for each series."""
    series = series_of([row for row in rows if row["typical_residual"]], along)
    shared = set.intersection(*map(set, series)) if series else set()
    is_numeric = all(row[along].replace(".", "").replace("e", "").lstrip("-").isdigit() for row in rows)
    for labels, members in series.items():
        x = [float(row[along]) if is_numeric else printable(row[along]) for row in members]
        y = np.array([row["typical_residual"] for row in members])
        low, high = (
            np.array([row[bound] or row["typical_residual"] for row in members])
            for bound in ("residual_low", "residual_high")
        )
        name = ", ".join(
            v if k == "protocol" else f"{k.split('.')[-1]} {v}" for k, v in labels if (k, v) not in shared
        )
        exponent = "" if members[0]["exponent"] is None else f" (exponent {members[0]['exponent']:.2f})"
        style: dict[str, Any] = {"label": printable(f"{name}{exponent}"), "color": COLOURS.get(name)}
        axes.errorbar(x, y, np.abs([y - low, high - y]), marker="o", markersize=4, capsize=2, **style)
    is_positive = is_numeric and all(float(row[along]) > 0 for row in rows)
    axes.set(xlabel=along.split(".")[-1], ylabel="typical residual energy per site", yscale="log")
    if np.ptp(np.log10(axes.get_ylim())) < 2:  # whole powers alone may give a single label
        axes.yaxis.set_major_locator(matplotlib.ticker.LogLocator(subs=(1, 2, 5)))
    if is_positive:
        axes.set_xscale("log", base=2)
    if any(axes.get_legend_handles_labels()[1]):
        axes.legend(fontsize=8)


def plot_sweep(sweep: Path, path: Path | None) -> Figure:
    if points := measured_points(sweep):
        names = (", ".join(f"{key.split('.')[-1]} {value}" for key, value in labels) for labels in points)
        return _plot_measured(dict(zip(names, points.values())), path, False)
    rows = summarise(sweep)
    labels = [name for name in rows[0] if not is_statistic(name)]
    if not labels or not any(row["typical_residual"] for row in rows):
        raise InputError(f"{sweep} has no residuals to plot: it needs a grid axis and known ground energies")
    with panels(path, 1) as (axes,):
        draw_residuals(axes, rows, LENGTH if LENGTH in labels else labels[-1])
    return cast(Figure, axes.figure)


def plot(folder: str | os.PathLike[str], path: str | os.PathLike[str] | None = None) -> Figure:
    """Returns the Matplotlib figure of a run or a sweep, as `lit-anneal-plot` draws it.

    Args:
        folder: What `out` named.
        path: A .png, .pdf or .svg file to save it to.
    """
    folder = Path(folder)
    file = None if path is None else Path(path)
    require(not file or file.suffix in (".png", ".pdf", ".svg"), f"{file} must end in .png, .pdf or .svg")
    return plot_sweep(folder, file) if (folder / "sweep.json").exists() else plot_run(RunFolder(folder), file)
