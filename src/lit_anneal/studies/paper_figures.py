"""Each of the paper's figures from its sweep's folder. Each function returns the figure's numbers."""

from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from ..problems import chain_theory
from ..services.folder import RunFolder
from ..services.result import RESIDUAL_FLOOR
from .figures import COLOURS, draw_residuals, panels, read_curves
from .grid import recorded_cells
from .summary import LENGTH, Row, summarise

_LEVELS_PER_POINT = 32  # averaged, since a step has only 50 samples


def _select(rows: list[Row], labels: dict[str, str]) -> list[Row]:
    return [row for row in rows if labels.items() <= row.items()]


def _scaling(key: str, titles: dict[str, str]) -> Callable[[Path, Path], list[Row]]:
    def draw(sweep: Path, path: Path) -> list[Row]:
        rows = summarise(sweep)
        with panels(path, len(titles)) as axes:
            for panel, (value, title) in zip(axes, titles.items()):
                draw_residuals(panel, _select(rows, {key: value}))
                panel.set_title(title)
        return rows

    return draw


def _draw_histograms(axes: Axes, sweep: Path, labels: dict[str, str]) -> None:
    """The final samples' residuals under each protocol, pooled over the cells that have these labels."""
    pooled = defaultdict(list)
    for cell in recorded_cells(sweep):
        if labels.items() <= cell.labels.items():
            folder = cell.folder(sweep)
            for instance, energies in zip(folder.read_result().instances, np.load(folder.energies)):
                pooled[cell.labels["protocol"]].extend((energies - instance.ground_energy) / instance.n)
    for protocol, residuals in pooled.items():
        counts, edges = np.histogram(np.maximum(residuals, RESIDUAL_FLOOR), np.geomspace(5e-11, 1, 42))
        axes.stairs(counts / len(residuals), edges, label=protocol, color=COLOURS[protocol], linewidth=1.5)
    axes.set(xscale="log", ylabel="share of samples")
    axes.set_xlabel(f"residual energy per site, n_annealing {labels[LENGTH]}")
    axes.legend()


def _dense(sweep: Path, path: Path) -> list[Row]:
    rows = summarise(sweep)
    families = {
        "SK 100": {"problem.kind": "sk"},
        "Wishart 32, alpha 0.5": {"problem.alpha": "0.5"},
        "Wishart 32, alpha 0.25": {"problem.alpha": "0.25"},
    }
    with panels(path, 6) as axes:
        for top, bottom, (title, labels) in zip(axes, axes[3:], families.items()):
            draw_residuals(top, _select(rows, labels))
            top.set_title(title)
            longest = max((row[LENGTH] for row in _select(rows, labels)), key=int)
            _draw_histograms(bottom, sweep, labels | {LENGTH: longest})
    return rows


def _beside_exact(folder: RunFolder, is_quantum: bool) -> np.ndarray:
    """Rows of the field or temperature, the variational value, the exact one, and two gaps (VQA only)."""
    config, (curve,) = folder.read_config(), read_curves(folder)
    couplings = np.ones(config.problem.size - 1)
    annealing = curve["step"] > (config.anneal.n_warmup or 0)
    control = curve["field" if is_quantum else "temperature"][annealing]
    if is_quantum:
        exact = [chain_theory.quantum_levels(couplings, field) for field in control]
    else:
        exact = [(chain_theory.free_energy(couplings, t), np.nan, np.nan) for t in control]
    table = np.vstack([control, curve["free_energy"][annealing], np.transpose(exact)])
    whole = len(control) // _LEVELS_PER_POINT * _LEVELS_PER_POINT
    return table[:, :whole].reshape(len(table), -1, _LEVELS_PER_POINT).mean(2)


def _adiabaticity(sweep: Path, path: Path) -> list[Row]:
    rows = []
    with panels(path, 3) as (quantum, residual, thermal):
        for cell in recorded_cells(sweep):
            is_quantum, name = cell.labels["protocol"] == "vqa", cell.labels["parameters"]
            x, found, exact, gap, even_gap = _beside_exact(cell.folder(sweep), is_quantum)
            error, panel = found - exact, quantum if is_quantum else thermal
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
            comparison, curves = cell.labels["comparison"], read_curves(cell.folder(sweep))
            panel, steps = axes[list(titles).index(comparison)], curves[0]["step"]
            logs = np.log(np.maximum([curve["variance_per_spin"] for curve in curves], 1e-300)).mean(0)
            panel.plot(steps, np.exp(logs), linewidth=1, label=cell.labels["model"])
            panel.set(title=titles[comparison], xlabel="step", ylabel="variance per spin", yscale="log")
            panel.legend()
            last_tenth = float(np.exp(logs[-len(logs) // 10 :].mean()))
            rows.append(cell.labels | {"instances": len(curves), "steps": steps[-1], "variance": last_tenth})
    return rows


FIGURES = {
    "chains": _scaling(
        "problem.couplings", {"uniform": "chain, couplings in [0, 1)", "pm1": "chain, couplings +-1"}
    ),
    "ea": _scaling("problem.size", {"10": "EA 10 x 10", "40": "EA 40 x 40"}),
    "dense": _dense,
    "adiabaticity": _adiabaticity,
    "cells": _cells,
}
