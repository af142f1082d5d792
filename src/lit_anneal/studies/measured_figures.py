"""Draws what runs measured: quantities against a temperature or a swept key, curves, and maps."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..record.disorder import Row
from ..util.errors import require
from ..util.text import excerpt, printable
from .measurements import CONTROL_KEYS, SYMBOLS, Labels, Series, control_of, order_parameter_of
from .panels import MOST_NAMED, panels

_EXTENSIVE = {
    "log_z": "ln Z",
    "energy": "energy",
    "entropy": "entropy",
    "heat_capacity": "heat capacity",
    "variance": "variance of the energy",
}
_NAMES = _EXTENSIVE | {
    "transverse_magnetisation": "transverse magnetisation",
    "magnetisation": "m",
    "abs_magnetisation": "|m|",
    "susceptibility": "susceptibility",
    "linear_susceptibility": "linear susceptibility",
    "binder": "Binder cumulant",
    "order_parameter": "order parameter at the peak",
    "order_binder": "Binder cumulant at the peak",
    "correlation_length": "correlation length",
    "xi_over_l": "xi / L",
    "overlap_squared": "squared overlap",
    "overlap_fourth": "q^4",
    "overlap_binder": "Binder ratio of the overlap",
    "glass_susceptibility": "glass susceptibility",
    "overlap_correlation_length": "correlation length of the overlap",
    "overlap_xi_over_l": "xi / L of the overlap",
    "population_log_z": "the populations' ln Z",
}
_MAPS = {
    "structure_factor": "structure factor",
    "overlap_structure_factor": "structure factor of the overlap",
}
_MOST_PROFILES = 4  # temperatures in one panel


class Profile(NamedTuple):
    """Describes a quantity that is a curve."""

    x_label: str
    y_label: str
    places: str | None = None  # the key that has its x; None counts from 1


_PROFILES = {
    "correlations": Profile("bonds apart", "correlation"),
    "overlap_correlations": Profile("bonds apart", "squared correlation"),
    "distance_correlations": Profile("distance", "correlation", "distances"),
    "distance_overlap_correlations": Profile("distance", "squared correlation", "distances"),
    "overlap_distribution": Profile("overlap q", "P(q)", "overlaps"),
}


class View(NamedTuple):
    """Says what the user asked to see. None leaves the choice to the figure."""

    y: Sequence[str] | None = None
    x: str | None = None
    per_spin: bool | None = None


def _named(labels: Labels) -> str:
    return printable(", ".join(f"{key.split('.')[-1]} {value}".strip() for key, value in labels))


def _all_rows(series: Series) -> list[Row]:
    return [row for rows in series.values() for row in rows]


def _chosen_x(series: Series, asked: str | None) -> str:
    """Returns the temperature or field if that varies, and otherwise the last swept key but the size."""
    control = control_of(_all_rows(series)[0])
    swept = list(dict.fromkeys(key for labels in series for key, _ in labels if key))
    if asked in (control, *CONTROL_KEYS):
        return control
    if asked is not None:
        matches = [key for key in (*swept, "n") if asked in (key, key.rpartition(".")[2])]
        require(matches, f"x={excerpt(asked)} is not one of: {', '.join([control, *swept, 'n'])}")
        return matches[0]
    if len({row[control] for row in _all_rows(series)}) > 1 or not swept:
        return control
    return max(reversed(swept), key=lambda key: key != "problem.size")


def _along(series: Series, x: str) -> dict[str, list[tuple[float | str, Row]]]:
    """Regroups the rows as lines, each of which has its points' x."""
    control = control_of(_all_rows(series)[0])
    has_many_stops = x != control and len({row[control] for row in _all_rows(series)}) > 1
    lines = defaultdict(list)
    for labels, rows in series.items():
        others = tuple(item for item in labels if item[0] != ("problem.size" if x == "n" else x))
        for row in rows:
            stop = ((SYMBOLS[control], f"{row[control]:g}"),) if has_many_stops else ()
            lines[_named(others + stop)].append(((row | dict(labels))[x], row))
    try:
        return {
            name: sorted(((float(at), row) for at, row in line), key=lambda point: point[0])
            for name, line in lines.items()
        }
    except ValueError:
        return {name: [(printable(at), row) for at, row in line] for name, line in lines.items()}


def _draw_quantity(panel: Axes, key: str, series: Series, x: str, per_spin: bool) -> None:
    lines = _along(series, x)
    is_divided = per_spin and key in _EXTENSIVE
    for number, (name, line) in enumerate(lines.items()):
        places = np.array([at for at, row in line if key in row])
        rows = [row for _, row in line if key in row]
        sizes = np.array([row["n"] if is_divided else 1 for row in rows])
        y, errors = (np.array([row[each] for row in rows]) / sizes for each in (key, f"{key}_error"))
        label = name if 1 < len(lines) <= MOST_NAMED else None
        panel.errorbar(
            places, y, errors, marker="o", markersize=4, capsize=3, color=f"C{number}", label=label
        )
        is_doubted = np.array([row["unreliable"] > 0 for row in rows], bool)
        if is_doubted.any():
            text = "not reliable" if rows[0]["points"] == 1 else "has unreliable points"
            label = None if text in panel.get_legend_handles_labels()[1] else text
            panel.plot(places[is_doubted], y[is_doubted], "x", color="crimson", markersize=10, label=label)
    y_label = _NAMES.get(key, key) + (" per spin" if is_divided else "")
    panel.set(xlabel=printable(x.removeprefix("problem.")), ylabel=printable(y_label))


def _draw_profiles(panel: Axes, key: str, series: Series) -> None:
    """Draws a curve for each of a few temperatures, or for each of several series at its last."""
    profile = _PROFILES.get(key, Profile("component", key))
    for labels, members in list(series.items())[:MOST_NAMED]:
        rows = [row for row in members if row.get(key)]
        for row in rows[-1:] if len(series) > 1 else rows[:: -max(1, -(-len(rows) // _MOST_PROFILES))][::-1]:
            x = row[profile.places] if profile.places else 1 + np.arange(len(row[key]))
            stop = f"{SYMBOLS[control_of(row)]} = {row[control_of(row)]:.4g}"
            label = f"{_named(labels)}, {stop}" if len(series) > 1 else stop
            panel.errorbar(x, row[key], row[f"{key}_error"], marker=".", label=label)
    panel.set(xlabel=profile.x_label, ylabel=printable(profile.y_label))


def _draw_map(panel: Axes, key: str, series: Series) -> None:
    """Draws the largest system's coldest structure factor, in the plane through its peak."""
    row = max(
        (row for row in _all_rows(series) if key in row), key=lambda row: (row["n"], -row[control_of(row)])
    )
    vectors = np.array(row["wave_vectors"])
    factor = np.array(row[key])
    panel.set(title=f"{_MAPS[key]}, {SYMBOLS[control_of(row)]} = {row[control_of(row)]:.4g}", xlabel="kx")
    if vectors.shape[1] == 1:
        panel.errorbar(vectors[:, 0], factor, row[f"{key}_error"], fmt=".")
        return
    is_shown = np.isclose(vectors[:, 2:], vectors[factor.argmax(), 2:]).all(1)
    size = 1.2e4 / max(is_shown.sum(), 60)
    dots = panel.scatter(
        vectors[is_shown, 0], vectors[is_shown, 1], c=factor[is_shown], s=size, linewidths=0, cmap="viridis"
    )
    panel.figure.colorbar(dots, ax=panel)
    panel.set(ylabel="ky", aspect="equal")


def _usual_keys(series: Series, known: Sequence[str], has_profiles: bool) -> list[str]:
    rows = _all_rows(series)
    keys = [*_EXTENSIVE, "transverse_magnetisation", *order_parameter_of(rows).shown]
    if any(abs(row.get("magnetisation", 0)) > 6 * row.get("magnetisation_error", 0) for row in rows):
        keys += ["magnetisation", "linear_susceptibility"]
    keys += [key for key in known if key not in (*_NAMES, *_PROFILES, *_MAPS)]
    if has_profiles:
        prefix = "distance_" if "distance_correlations" in known else ""
        keys += [
            f"{prefix}correlations",
            f"{prefix}overlap_correlations",
            "overlap_distribution",
            "structure_factor",
        ]
    return [key for key in keys if key in known]


def plot_measured(
    series: Series,
    path: Path | None,
    view: View,
    others: Mapping[str, Callable[[Axes], None]],
    has_profiles: bool,
) -> Figure:
    """Draws a panel for each quantity. `others` are further panels that the view may ask for by name."""
    rows = _all_rows(series)
    known = list(dict.fromkeys(key for row in rows for key in row if row.get(f"{key}_error", []) != []))
    keys = view.y or (_usual_keys(series, known, has_profiles) if rows else [])
    for key in keys:
        require(
            key in (*known, *others),
            f"y={excerpt(key)} is not one of: {', '.join([*known, *others]) or 'nothing'}",
        )
    require(keys, "nothing was measured, so there is nothing to draw")
    x = _chosen_x(series, view.x) if rows else ""
    per_spin = len({row["n"] for row in rows}) > 1 if view.per_spin is None else view.per_spin
    with panels(path, len(keys), columns=4 if len(keys) > 4 else 2 + (len(keys) == 3)) as axes:
        for number, (panel, key) in enumerate(zip(axes, keys)):
            is_curve = any(isinstance(row.get(key), list) for row in rows)
            if key not in known:
                others[key](panel)
            elif key in _MAPS and is_curve and any("wave_vectors" in row for row in rows):
                _draw_map(panel, key, series)
            elif is_curve:
                _draw_profiles(panel, key, series)
            else:
                _draw_quantity(panel, key, series, x, per_spin)
            if (number == 0 or is_curve) and panel.get_legend_handles_labels()[1]:
                panel.legend(fontsize=8)
    return cast(Figure, axes[0].figure)
