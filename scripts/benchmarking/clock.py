"""All solvers on the same problems, for the same time and on the same cores."""

import multiprocessing
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lit_anneal.api import solve
from lit_anneal.problems.problem import Problem
from lit_anneal.studies.figures import panels
from lit_anneal.studies.summary import Row
from lit_anneal.text import printable, table

from . import peers

SOLVERS = ("search", "frontier", "RNN", "SA", "SQA", *peers.PEERS)
_PLOT_FLOOR = 1e-6


class Entry(NamedTuple):
    family: str
    problem: Problem
    ground: float | None  # None: the best that any solver finds stands in
    preset: str | None = None  # of the paper's RNN, where one applies


def _outcomes(entry: Entry, budgets: list[float], cores: int, pool: ProcessPoolExecutor) -> Iterator[tuple]:
    ours: dict[str, dict[str, Any]] = {
        "search": {"protocol": "search"},
        "frontier": {},
        "SA": {"protocol": "sa"},
        "SQA": {"protocol": "sqa"},
    }
    if entry.preset:
        ours["RNN"] = {"config": entry.preset}
    for name, options in ours.items():
        for budget in budgets:
            few_samples: dict[str, Any] = {} if "protocol" in options else {"eval.samples": 64}
            result = solve(entry.problem, time_limit=budget, threads=cores, **few_samples, **options)
            yield name, budget, result.instances[0].unpolished_energy, result.anneal_seconds
    for name in (name for name in peers.PEERS if peers.fits(name, entry.problem)):
        copies = [
            pool.submit(peers.run_for, name, entry.problem, budgets, seed) for seed in range(1, cores + 1)
        ]
        for budget, results in zip(budgets, np.array([copy.result() for copy in copies]).swapaxes(0, 1)):
            yield name, budget, float(results[:, 0].min()), float(results[:, 1].mean())


def compare(
    entries: Sequence[Entry], budgets: list[float], cores: int, say: Callable[[str], None]
) -> list[Row]:
    """A peer runs as one independent copy per core. Residuals are per spin, in units of the scale."""
    rows = []
    with ProcessPoolExecutor(cores, multiprocessing.get_context("spawn")) as pool:
        for entry in entries:
            say(entry.problem.describe())
            outcomes, problem = list(_outcomes(entry, budgets, cores, pool)), entry.problem
            ground = min(outcome[2] for outcome in outcomes) if entry.ground is None else entry.ground
            for solver, budget, energy, seconds in outcomes:
                row = {"family": entry.family, "instance": problem.name, "solver": solver, "budget": budget}
                row |= {"seconds": round(seconds, 3), "objective": problem.objective(energy)}
                rows.append(row | {"residual": float(f"{(energy - ground) / problem.n / problem.scale:.3g}")})
    return rows


def _means(rows: Sequence[Row]) -> dict[str, dict[str, np.ndarray]]:
    """By family and solver: [budget, (seconds, residual)], averaged over instances."""
    pooled: dict = defaultdict(lambda: defaultdict(lambda: defaultdict(list)))
    for row in rows:
        pooled[row["family"]][row["solver"]][row["budget"]].append(
            [float(row["seconds"]), float(row["residual"])]
        )
    return {
        family: {
            solver: np.array([np.mean(v, 0) for v in budgets.values()]) for solver, budgets in solvers.items()
        }
        for family, solvers in pooled.items()
    }


def standings(rows: Sequence[Row]) -> str:
    """Mean residuals at the largest budget; the lowest is in bold."""
    lines = []
    for family, solvers in _means(rows).items():
        last = {name: curve[-1, 1] * (curve[-1, 1] > 1e-9) for name, curve in solvers.items()}
        shown = {name: f"{value:.1e}" if value else "0" for name, value in last.items()}
        winners = {name: f"**{shown[name]}**" for name in last if last[name] == min(last.values())}
        lines.append([family, *((shown | winners).get(name) for name in SOLVERS)])
    return table(["problem", *SOLVERS], lines)


def plot(rows: Sequence[Row], path: Path) -> None:
    means = _means(rows)
    with panels(path, len(means), columns=4) as axes:
        for panel, (family, solvers) in zip(axes, means.items()):
            for k, name in enumerate(SOLVERS):
                if name in solvers:
                    seconds, residual = solvers[name].T
                    style = {"color": f"C{k}", "linewidth": 2.5 if k == 0 else 1, "markersize": 3}
                    panel.loglog(seconds, np.maximum(residual, _PLOT_FLOOR), "o-", label=name, **style)
            panel.set(title=printable(family), xlabel="seconds", ylabel="residual (the floor is a hit)")
            panel.set(ylim=(_PLOT_FLOOR / 2, 1), xlim=(min(float(row["budget"]) for row in rows) / 3, None))
        axes[0].figure.legend(
            *axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=len(SOLVERS)
        )
