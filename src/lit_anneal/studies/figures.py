"""Figures of one run or one sweep, drawn from the files in its folder, or from a result."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, cast

import matplotlib.ticker
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..problems.places import has_places
from ..problems.problem import Problem
from ..record.disorder import disorder_rows, visits_of
from ..record.folder import RunFolder
from ..record.history import parse_rows
from ..record.instance import InstanceResult
from ..record.result import Result, histogram_of, history_of, with_history
from ..runs.engines import ENGINES
from ..util.errors import InputError, require
from ..util.text import excerpt, printable
from .grid import recorded_cells
from .measured_figures import View, plot_measured
from .measurements import Series, measured_series
from .panels import MOST_NAMED, panels
from .state_figures import draw_state
from .summary import LENGTH, Row, is_statistic, series_of, summarise

_CURVES = ("energy", "free_energy", "entropy", "variance_per_spin")
COLOURS = {protocol: f"C{k}" for k, protocol in enumerate(ENGINES)}  # the same in every panel


def _curves(rows: Iterable[dict[str, Any]]) -> list[dict[str, np.ndarray]]:
    by_instance = defaultdict(list)
    for row in rows:
        by_instance[row.pop("instance")].append(row)
    return [
        {name: np.array([row[name] for row in own], float) for name in own[0]} for own in by_instance.values()
    ]


def read_curves(folder: RunFolder) -> list[dict[str, np.ndarray]]:
    """Returns each instance's columns of metrics.csv, with NaN for an empty cell."""
    if folder.parts() and not folder.metrics.exists():  # they are joined when the run ends
        return [curve for part in folder.parts() if part.metrics.exists() for curve in read_curves(part)]
    try:
        return _curves(parse_rows(folder.metrics.read_text("utf-8")))
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{folder.metrics} is missing or damaged ({error})") from None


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


def _first_problem(folder: RunFolder) -> Problem | None:
    if latest := [*folder.parts(), folder][0].latest_state(print):
        return next(group[rows[0]] for group, rows in zip(latest[0].groups, latest[0].rows) if rows)
    return None


def _state_panel(result: Result) -> dict[str, Callable[[Axes], None]]:
    """Returns what draws the first instance's best state, if its sites have places."""
    history = history_of(result)
    problem = _first_problem(RunFolder(history.folder)) if history.folder else history.problem
    if not (problem and has_places(problem)):
        return {}
    values = np.array(result.instances[0].best_state)
    return {"state": lambda axes: draw_state(axes, problem, values)}


def _finished_run(folder: RunFolder) -> Result:
    return with_history(folder.read_result(), folder.read_history())


def _series_of_run(result: Result, view: View) -> Series:
    """Returns a series for each of a few instances, or else one for their average."""
    visits = visits_of(result.config["anneal"], result.instances)
    if view.y or len(result.instances) > MOST_NAMED:
        return {(): disorder_rows(visits)}
    return {
        (("", f"{number + 1}: {each.name}"),): disorder_rows(v for v in visits if v.instance[0] == number)
        for number, each in enumerate(result.instances)
    }


def _shows_measurements(result: Result, view: View) -> bool:
    return bool(view.y or view.x or len(result.instances[0].curve) > 1)


def plot_result(result: Result, path: Path | None, view: View) -> Figure:
    """Draws a run's measurements at several temperatures or fields, or else its course."""
    if _shows_measurements(result, view):
        others = _state_panel(result) if view.y else {}
        return plot_measured(_series_of_run(result, view), path, view, others, has_profiles=True)
    curves = _curves(history_of(result).rows())
    require(curves, "this run has no rows of metrics to draw")
    return _plot_course(curves, result, path)


def plot_run(folder: RunFolder, path: Path | None, view: View) -> Figure:
    """Draws a run from its folder, as far as it has come."""
    result = _finished_run(folder) if folder.result.exists() or view.y or view.x else None
    if result and _shows_measurements(result, view):
        return plot_result(result, path, view)
    curves = read_curves(folder)
    require(curves, f"{folder.metrics} has no rows yet")
    return _plot_course(curves, result, path)


def _plot_course(curves: list[dict[str, np.ndarray]], result: Result | None, path: Path | None) -> Figure:
    """Draws curves of the first few instances' longest anneals; then the histogram and state of the first."""
    names = [name for name in _CURVES if not np.isnan(curves[0][name]).all()]
    control = next((name for name in ("temperature", "field") if np.ptp(curves[0][name]) > 0), "step")
    first = result.instances[0] if result else None
    energies = history_of(result).final_energies if result else np.empty(0)
    state_panel = _state_panel(result) if result else {}
    has_spread = len(energies) > 1 and np.ptp(energies) > 1e-9 * np.abs(energies).max()
    count = 1 + len(names) + int(has_spread) + len(state_panel)
    with panels(path, count, columns=count if count < 4 else -(-count // 2)) as axes:
        _draw_best(axes[0], curves[:MOST_NAMED], first)
        for name, panel in zip(names, axes[1:]):
            for curve in curves[:MOST_NAMED]:
                shown = slice(None) if control == "step" else _longest_anneal(curve[control])
                panel.plot(curve[control][shown], curve[name][shown], linewidth=1)
            panel.set(xlabel=control, ylabel=name.replace("_", " "))
            panel.xaxis.set_inverted(control != "step")
        if first and has_spread:
            _draw_histogram(axes[1 + len(names)], first, energies)
        if state_panel:
            state_panel["state"](axes[-1])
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


def plot_sweep(sweep: Path, path: Path | None, view: View) -> Figure:
    if series := measured_series(sweep):
        last = recorded_cells(sweep)[-1].folder(sweep)
        has_state = "state" in (view.y or ()) and last.result.exists()
        others = _state_panel(_finished_run(last)) if has_state else {}
        return plot_measured(series, path, view, others, has_profiles=False)
    require(not view.y, f"{sweep} measured nothing to choose from: it needs a final temperature or field")
    rows = summarise(sweep)
    labels = [name for name in rows[0] if not is_statistic(name)]
    if not labels or not any(row["typical_residual"] for row in rows):
        raise InputError(f"{sweep} has no residuals to plot: it needs a grid axis and known ground energies")
    require(view.x in (None, *labels), f"x={excerpt(view.x)} is not one of: {', '.join(labels)}")
    with panels(path, 1) as (axes,):
        draw_residuals(axes, rows, view.x or (LENGTH if LENGTH in labels else labels[-1]))
    return cast(Figure, axes.figure)


def plot(
    folder: str | os.PathLike[str] | Result,
    path: str | os.PathLike[str] | None = None,
    y: str | Sequence[str] | None = None,
    x: str | None = None,
    per_spin: bool | None = None,
) -> Figure:
    """Returns the Matplotlib figure of a run or a sweep, as `lit-anneal-plot` draws it.

    Args:
        folder: What `out` named, or the `Result` of `solve` or `resume`.
        path: A .png, .pdf or .svg file to save it to.
        y: The measured quantities to draw, such as "energy", "overlap_distribution" or "structure_factor";
            "state" is the best state on its lattice. Several instances are averaged.
        x: A swept key to draw them against, or "n", in place of the temperature or field.
        per_spin: Whether to divide ln Z, the energy and the like by n. None does if the sizes differ.
    """
    file = None if path is None else Path(path)
    require(not file or file.suffix in (".png", ".pdf", ".svg"), f"{file} must end in .png, .pdf or .svg")
    view = View(y.split(",") if isinstance(y, str) else y, x, per_spin)
    if isinstance(folder, Result):
        return plot_result(folder, file, view)
    folder = Path(folder)
    is_sweep = (folder / "sweep.json").exists()
    return plot_sweep(folder, file, view) if is_sweep else plot_run(RunFolder(folder), file, view)
