"""Each of the paper's figures from its sweep's folder. Each function returns the figure's numbers."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from ..problems import chain_theory
from ..runs.result import RESIDUAL_FLOOR
from .figures import draw_residuals, panels, read_curves
from .grid import recorded_cells
from .summary import LENGTH, Row, summarise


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


def _dense(sweep: Path, path: Path) -> list[Row]:
    rows, cells = summarise(sweep), recorded_cells(sweep)
    families = {"SK 100": {"problem.kind": "sk"}} | {
        f"Wishart 32, alpha {a}": {"problem.alpha": a} for a in ("0.5", "0.25")
    }
    with panels(path, 6) as axes:
        for top, bottom, (title, labels) in zip(axes, axes[3:], families.items()):
            draw_residuals(top, _select(rows, labels))
            longest = max((row[LENGTH] for row in _select(rows, labels)), key=int)
            for protocol in ("vca", "sa", "sqa"):
                wanted, residuals = labels | {"protocol": protocol, LENGTH: longest}, []
                for folder in (cell.folder(sweep) for cell in cells if wanted.items() <= cell.labels.items()):
                    for instance, energies in zip(folder.read_result().instances, np.load(folder.energies)):
                        residuals.extend((energies[:1000] - instance.ground_energy) / instance.n)
                counts, edges = np.histogram(
                    np.maximum(residuals, RESIDUAL_FLOOR), np.geomspace(5e-11, 1, 42)
                )
                bottom.stairs(counts / len(residuals), edges, label=protocol, linewidth=1.5)
            top.set_title(title)
            bottom.set(
                xscale="log",
                xlabel=f"residual energy per site, n_annealing {longest}",
                ylabel="share of samples",
            )
            bottom.legend()
    return rows


def _adiabaticity(sweep: Path, path: Path) -> list[Row]:
    rows, window = [], 32  # levels averaged into one point, since a step has only 50 samples
    with panels(path, 3) as (quantum, residual, thermal):
        for cell in recorded_cells(sweep):
            folder, is_quantum, name = (
                cell.folder(sweep),
                cell.labels["protocol"] == "vqa",
                cell.labels["parameters"],
            )
            config, (curve,) = folder.read_config(), read_curves(folder)
            couplings, annealing = (
                np.ones(config.problem.size - 1),
                curve["step"] > (config.anneal.n_warmup or 0),
            )
            control = curve["field" if is_quantum else "temperature"][annealing]
            if is_quantum:
                exact, gap, even_gap = np.array(
                    [chain_theory.quantum_levels(couplings, field) for field in control]
                ).T
            else:
                exact = gap = even_gap = np.array([chain_theory.free_energy(couplings, t) for t in control])
            columns = np.array([control, curve["free_energy"][annealing], exact, gap, even_gap])
            x, found, exact, gap, even_gap = (
                columns[:, : len(control) // window * window].reshape(5, -1, window).mean(2)
            )
            panel = quantum if is_quantum else thermal
            panel.plot(x, found, ".", label=f"{name} parameters")
            if name == "transferred":
                panel.plot(x, exact, "k--", linewidth=1, label="exact")
            if name == "transferred" and is_quantum:
                residual.plot(x, np.abs(found - exact), ".", label="|variational - exact|")
                residual.plot(x, even_gap, "k-", linewidth=1, label="gap within the even sector")
                residual.plot(x, gap, "k:", linewidth=1, label="gap to the odd sector")
            row = cell.labels | {"mean_error": (found - exact).mean(), "largest_error": (found - exact).max()}
            rows.append(
                row
                | {"largest_error_over_even_gap": ((found - exact) / even_gap).max() if is_quantum else None}
            )
        quantum.set(title="VQA", xlabel="field", ylabel="energy")
        residual.set(
            title="VQA, transferred parameters",
            xlabel="field",
            ylabel="energy",
            yscale="log",
            ylim=(1e-5, 10),
        )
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
            curves, panel = (
                read_curves(cell.folder(sweep)),
                axes[list(titles).index(cell.labels["comparison"])],
            )
            logs = np.log(np.maximum([curve["variance_per_spin"] for curve in curves], 1e-300)).mean(0)
            panel.plot(curves[0]["step"], np.exp(logs), linewidth=1, label=cell.labels["model"])
            panel.set(
                title=titles[cell.labels["comparison"]],
                xlabel="step",
                ylabel="variance per spin",
                yscale="log",
            )
            panel.legend()
            last_tenth = float(np.exp(logs[-len(logs) // 10 :].mean()))
            rows.append(
                cell.labels
                | {"instances": len(curves), "steps": curves[0]["step"][-1], "variance": last_tenth}
            )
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
