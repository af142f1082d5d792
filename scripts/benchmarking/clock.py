"""All solvers on the same problems and cores, for the same real seconds: set-up and read-out count too."""

import multiprocessing
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lit_anneal.api import solve
from lit_anneal.problems.problem import Problem
from lit_anneal.studies.panels import panels
from lit_anneal.studies.summary import Row
from lit_anneal.util.errors import InputWarning
from lit_anneal.util.text import printable, table

from . import peers

OURS: dict[str, dict[str, Any]] = {
    "search": {"protocol": "search"},
    "VCA": {"eval.samples": 64},
    "SA": {"protocol": "sa"},
}
SOLVERS = (*OURS, *peers.PEERS)
_HIT = 1e-7
_PLOT_FLOOR = 1e-6
_SLACK = 0.1  # a run that misses its budget by more is sized again
_TRIES = 3

# Takes an amount of work and a seed, and returns the best energy and the seconds that it took.
Attempt = Callable[[int, int], tuple[float, float]]


class Entry(NamedTuple):
    name: str
    problem: Problem
    ground: float | None
    rounding: float = 0.0  # of a published `ground`

    def best(self, found: float) -> float:
        """The lowest energy found stands in for a reference that is missing, reached or beaten."""
        return found if self.ground is None or found <= self.ground + self.rounding else self.ground


def _ours(problem: Problem, name: str, cores: int, milliseconds: int, seed: int) -> tuple[float, float]:
    """Unpolished. The made-up best value only keeps `solve` from working out an exact one on our clock."""
    began = time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        result = solve(
            problem, time_limit=milliseconds / 1000, threads=cores, seed=seed, best_known=0, **OURS[name]
        )
    return result.instances[0].unpolished_energy, time.perf_counter() - began


def _peers(
    problem: Problem, name: str, pool: ProcessPoolExecutor, cores: int, work: int, seed: int
) -> tuple[float, float]:
    """One independent copy for each core."""
    seeds = range(cores * seed + 1, cores * seed + cores + 1)
    energies, seconds = zip(*pool.map(partial(peers.attempt, name, problem, work), seeds))
    return min(energies), max(seconds)


def within(
    attempt: Attempt, budgets: Sequence[float], seeds: int
) -> Iterator[tuple[float, int, float, float]]:
    """(budget, seed, energy, seconds), but nothing for a budget that the set-up alone would use up.

    Of a seed's tries the one nearest in time counts, whatever its energy.
    """
    set_up = min(attempt(1, 0)[1] for _ in range(2))
    work = 4
    seconds = 0.0
    while set_up < max(budgets) and seconds < set_up + max(min(budgets), set_up) / 2:
        work *= 4
        seconds = attempt(work, 0)[1]
    for budget in (budget for budget in budgets if budget > set_up * (1 + _SLACK)):
        for seed in range(seeds):
            tries: list[tuple[float, float]] = []
            while len(tries) < _TRIES and not (tries and abs(seconds / budget - 1) <= _SLACK):
                work = max(1, round(work * (budget - set_up) / max(seconds - set_up, budget / 10)))
                energy, seconds = attempt(work, seed)
                tries.append((energy, seconds))
            yield budget, seed, *min(tries, key=lambda outcome: abs(outcome[1] - budget))


def compare(
    entries: Sequence[Entry], budgets: list[float], seeds: int, cores: int, say: Callable[[str], None]
) -> list[Row]:
    """Residuals are per spin, in units of the scale."""
    rows = []
    with ProcessPoolExecutor(cores, multiprocessing.get_context("spawn")) as pool:
        for entry in entries:
            say((problem := entry.problem).describe())
            attempts = {solver: partial(_ours, problem, solver, cores) for solver in OURS}
            for solver in (solver for solver in peers.PEERS if peers.fits(solver, problem)):
                attempts[solver] = partial(_peers, problem, solver, pool, cores)
            runs = [(solver, *run) for solver, own in attempts.items() for run in within(own, budgets, seeds)]
            ground = entry.best(min(run[3] for run in runs))
            for solver, budget, seed, energy, seconds in runs:
                row = {"problem": entry.name, "solver": solver, "budget": budget, "seed": seed}
                row |= {"seconds": round(seconds, 3), "objective": problem.objective(energy)}
                rows.append(row | {"residual": float(f"{(energy - ground) / problem.n / problem.scale:.3g}")})
    return rows


def _means(rows: Sequence[Row]) -> dict[str, dict[str, dict[float, np.ndarray]]]:
    """(seconds, residual) by problem, solver and budget, averaged over the seeds."""
    pooled: dict = defaultdict(lambda: defaultdict(lambda: defaultdict(list)))
    for row in rows:
        values = [float(row["seconds"]), float(row["residual"])]
        pooled[row["problem"]][row["solver"]][float(row["budget"])].append(values)
    return {
        problem: {name: {budget: np.mean(v, 0) for budget, v in own.items()} for name, own in solvers.items()}
        for problem, solvers in pooled.items()
    }


def standings(rows: Sequence[Row]) -> str:
    """Mean residuals at the largest budget; the lowest is in bold."""
    lines = []
    budget = max(float(row["budget"]) for row in rows)
    for problem, solvers in _means(rows).items():
        last = {name: own[budget][1] for name, own in solvers.items() if budget in own}
        shown = {name: f"{value:.1e}" if value > _HIT else "0" for name, value in last.items()}
        best = shown[min(last, key=last.__getitem__)]
        lines.append([problem, *(f"**{best}**" if shown.get(k) == best else shown.get(k) for k in SOLVERS)])
    return table(["problem", *SOLVERS], lines)


def plot(rows: Sequence[Row], problems: Sequence[str], path: Path) -> None:
    means = _means(rows)
    with panels(path, len(problems), columns=2) as axes:
        for panel, problem in zip(axes, problems):
            for k, name in enumerate(SOLVERS):
                seconds, residual = np.reshape([*means[problem].get(name, {}).values()], (-1, 2)).T
                style = {"color": f"C{k}", "linestyle": "-" if name in OURS else ":", "markersize": 4}
                label = f"our {name}" if name in OURS else name
                panel.loglog(seconds, np.maximum(residual, _PLOT_FLOOR), marker="o", label=label, **style)
            panel.axhspan(_PLOT_FLOOR / 4, _PLOT_FLOOR, color="0.92")
            panel.text(0.5, 0.02, "the best known state", ha="center", transform=panel.transAxes)
            panel.set(title=printable(problem), xlabel="seconds", ylabel="energy above the best, per spin")
            panel.set_xticks(sorted({float(row["budget"]) for row in rows}))
            panel.set(yticks=[1e-5, 1e-4, 1e-3, 1e-2, 0.1], ylim=(_PLOT_FLOOR / 4, 0.5))
            panel.minorticks_off()
        axes[0].figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center")
