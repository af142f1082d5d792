"""Each of the paper's figures. Each function returns the figure's numbers."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from ..exact import chains as exact_chains
from ..record.folder import RunFolder
from .anneals import RESIDUAL_BINS, Table, summarise_table
from .figures import COLOURS, draw_residuals, read_curves
from .grid import Cell, recorded_cells
from .panels import panels
from .summary import LENGTH, Row

_LEVELS_PER_POINT = 32  # averaged, since a step has only 50 samples


def _select(rows: list[Row], labels: dict[str, str]) -> list[Row]:
    return [row for row in rows if labels.items() <= row.items() and row["instances"]]


def _scaling(titles: dict[str, dict[str, str]]) -> Callable[[Table, Sequence[Cell], Path], list[Row]]:
    def draw(table: Table, cells: Sequence[Cell], path: Path) -> list[Row]:
        rows = summarise_table(table, cells)
        shown = {title: selected for title, labels in titles.items() if (selected := _select(rows, labels))}
        with panels(path, len(shown)) as axes:
            for panel, (title, selected) in zip(axes, shown.items()):
                draw_residuals(panel, selected)
                panel.set_title(title)
        return rows

    return draw


def _draw_histograms(axes: Axes, table: Table, cells: Sequence[Cell], labels: dict[str, str]) -> None:
    """Draws the final samples' residuals under each protocol, pooled over the cells that have these
    labels.
    """
    pooled: dict[str, list[np.ndarray]] = defaultdict(list)
    for cell in cells:
        if labels.items() <= cell.labels.items() and cell.name in table:
            pooled[cell.labels["protocol"]] += [anneal.counts for anneal in table[cell.name]]
    for protocol, counts in pooled.items():
        shares = np.sum(counts, 0) / np.sum(counts)
        axes.stairs(shares, RESIDUAL_BINS, label=protocol, color=COLOURS[protocol], linewidth=1.5)
    axes.set(xscale="log", yscale="log", ylabel="share of samples")
    axes.set_xlabel(f"residual energy per site, n_annealing {labels[LENGTH]}")
    axes.legend(loc=(0.12, 0.72))  # few residuals lie just above the floor


def _dense(table: Table, cells: Sequence[Cell], path: Path) -> list[Row]:
    rows = summarise_table(table, cells)
    families = {
        "SK 100": {"problem.kind": "sk"},
        "Wishart 32, alpha 0.5": {"problem.alpha": "0.5"},
        "Wishart 32, alpha 0.25": {"problem.alpha": "0.25"},
    }
    families = {title: labels for title, labels in families.items() if _select(rows, labels)}
    with panels(path, 2 * len(families), len(families)) as axes:
        for top, bottom, (title, labels) in zip(axes, axes[len(families) :], families.items()):
            draw_residuals(top, selected := _select(rows, labels))
            top.set_title(title)
            neural = _select(selected, {"protocol": "vca"}) or selected
            _draw_histograms(
                bottom, table, cells, labels | {LENGTH: max((r[LENGTH] for r in neural), key=int)}
            )
    return rows


def _beside_exact(folder: RunFolder, is_quantum: bool) -> np.ndarray:
    """Returns rows of the field or temperature, the variational value, the exact one, and two gaps (VQA
    only).
    """
    config = folder.read_config()
    (curve,) = read_curves(folder)
    couplings = np.ones(config.problem.size - 1)
    annealing = curve["step"] > (config.anneal.n_warmup or 0)
    control = curve["field" if is_quantum else "temperature"][annealing]
    if is_quantum:
        exact = [exact_chains.quantum_levels(couplings, field) for field in control]
    else:
        exact = [(exact_chains.free_energy(couplings, t), np.nan, np.nan) for t in control]
    table = np.vstack([control, curve["free_energy"][annealing], np.transpose(exact)])
    whole = len(control) // _LEVELS_PER_POINT * _LEVELS_PER_POINT
    return table[:, :whole].reshape(len(table), -1, _LEVELS_PER_POINT).mean(2)


def _adiabaticity(sweep: Path, path: Path) -> list[Row]:
    rows = []
    with panels(path, 3) as (quantum, residual, thermal):
        for cell in recorded_cells(sweep):
            is_quantum = cell.labels["protocol"] == "vqa"
            name = cell.labels["parameters"]
            x, found, exact, gap, even_gap = _beside_exact(cell.folder(sweep), is_quantum)
            error = found - exact
            panel = quantum if is_quantum else thermal
            panel.plot(x, found, ".", label=f"{name} parameters")
            if name == "transferred":
                panel.plot(x, exact, "k--", linewidth=1, label="exact")
            if name == "transferred" and is_quantum:
                residual.plot(x, np.abs(error), ".", label="|variational - exact|")
                residual.plot(x, even_gap, "k-", linewidth=1, label="gap within the even sector")
                residual.plot(x, gap, "k:", linewidth=1, label="gap to the odd sector")
            row = {"mean_error": error.mean(), "largest_error": error.max()}
            row["largest_error_over_even_gap"] = (error / even_gap).max() if is_quantum else None
            rows.append(cell.labels | row)
        quantum.set(title="VQA", xlabel="field", ylabel="energy")
        residual.set(title="VQA, transferred parameters", xlabel="field", ylabel="energy")
        residual.set(yscale="log", ylim=(1e-5, 10))
        thermal.set(title="VCA", xlabel="temperature", ylabel="free energy")
        for panel in (quantum, residual, thermal):
            panel.legend(fontsize=8)
    return rows


def _cells(sweep: Path, path: Path) -> list[Row]:
    titles = {
        "tensor": "uniform chain, N = 100, field 1",
        "sharing": "+-1 chain, N = 20, field 1",
        "dilated": "SK, N = 20, T = 1",
    }
    rows = []
    with panels(path, 3) as axes:
        for cell in recorded_cells(sweep):
            comparison = cell.labels["comparison"]
            curves = read_curves(cell.folder(sweep))
            panel = axes[list(titles).index(comparison)]
            steps = curves[0]["step"]
            logs = np.log(np.maximum([curve["variance_per_spin"] for curve in curves], 1e-300)).mean(0)
            panel.plot(steps, np.exp(logs), linewidth=1, label=cell.labels["model"])
            panel.set(title=titles[comparison], xlabel="step", ylabel="variance per spin", yscale="log")
            panel.legend()
            last_tenth = float(np.exp(logs[-len(logs) // 10 :].mean()))
            rows.append(cell.labels | {"instances": len(curves), "steps": steps[-1], "variance": last_tenth})
    return rows


# These need only each anneal's end, and the others a sweep's folder with its curves.
FIGURES_OF_TABLES = {
    "chains": _scaling(
        {
            f"chain {size}, couplings {words}": {"problem.couplings": couplings, "problem.size": str(size)}
            for couplings, words in (("uniform", "in [0, 1)"), ("pm1", "+-1"))
            for size in (32, 64, 128)
        }
    ),
    "ea": _scaling({f"EA {size} x {size}": {"problem.size": str(size)} for size in (10, 40)}),
    "dense": _dense,
}
FIGURES_OF_SWEEPS = {"adiabaticity": _adiabaticity, "cells": _cells}
