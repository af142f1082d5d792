"""Sums of factors, beside toulbar2, RC2, OpenJij and pyGMs. Needs `bench`.

`optimum` takes CNF, WCNF and UAI files, and gives the best energy with the seconds to reach it. A star is a
proof. `ln-z` takes UAI files, each as FILE=LOG10_Z. `sweeps` times SA on random cubic polynomials.
"""

import argparse
import multiprocessing
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import lit_anneal
from lit_anneal.util.text import table

_SWEEPS = 2000
_RUNS = 16


def apart(work: Callable[..., str], seconds: float, *arguments: Any) -> str:
    """In a process of its own, as a peer may not heed a time limit."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            return pool.apply_async(work, arguments).get(seconds + 3)
        except multiprocessing.TimeoutError:
            return "none"


def by_search(path: Path, seconds: float, seeds: int) -> str:
    """The worst seed's energy, and the median of the times to reach that."""
    runs = []
    for seed in range(seeds):
        news: list[lit_anneal.Improvement] = []
        result = lit_anneal.solve(
            path, protocol="search", time_limit=seconds, seed=seed, on_improvement=news.append
        )
        runs.append((result, news))
    worst = max((result for result, _ in runs), key=lambda result: result.best_objective)
    level = worst.best_objective + 1e-9 * abs(worst.best_objective)
    times = [min(each.seconds for each in news if each.objective <= level) for _, news in runs]
    return f"{worst.best_objective:.7g}{'*' * (worst.status == 'optimal')} in {np.median(times):.2f} s"


def by_toulbar2(path: Path, seconds: float) -> str:
    import pytoulbar2

    problem = lit_anneal.load_all(path)[0]
    model = pytoulbar2.CFN(resolution=7 * (path.suffix == ".uai"))
    began = time.perf_counter()
    model.Read(str(path))
    found = model.Solve(timeLimit=max(1, round(seconds)))
    spent = time.perf_counter() - began
    if not found:
        return "none"
    values = dict(zip(problem.variables, found[0]))
    state = problem.hamiltonian.space.values(np.array([values[label] for label in problem.labels]))
    return f"{problem.energy(state):.7g}" + f"* in {spent:.2f} s" * (spent < 0.9 * seconds)


def by_rc2(path: Path) -> str:
    from pysat.examples.rc2 import RC2Stratified
    from pysat.formula import CNF, WCNF

    text = path.read_text().split("\n%")[0]
    began = time.perf_counter()
    formula = WCNF(from_string=text) if path.suffix == ".wcnf" else CNF(from_string=text).weighted()
    with RC2Stratified(formula, adapt=True, exhaust=True, minz=True) as solver:
        solver.compute()
        return f"{solver.cost:.7g}* in {time.perf_counter() - began:.2f} s"


def by_pygms(path: Path, seconds: float, log_z: float) -> str:
    """Its weighted mini-buckets, with tables of up to 2^16 entries, and then its importance sampling."""
    import pygms
    from pygms import wmb

    began = time.perf_counter()
    problem = lit_anneal.load_all(path)[0]
    given = pygms.GraphModel(pygms.readUai(str(path)))
    given.condition({each.label: each.value for each in problem.fixed})
    model = pygms.GraphModel([each + 1e-100 for each in given.factors])  # a zero would give it NaN
    bound = int(16 / np.log2(problem.hamiltonian.space.largest))
    buckets = wmb.WMB(model, pygms.eliminationOrder(model, "minfill")[0], iBound=bound, weights="sum+")
    buckets.msgForward(0.5, 0.1)
    for _ in range(2):
        buckets.msgBackward()
        buckets.msgForward(0.5, 0.1)
    log_weights = []
    with np.errstate(all="ignore"):
        while time.perf_counter() - began < seconds:
            drawn, log_q = buckets.sample()
            state = problem.hamiltonian.space.values(np.array([drawn[label] for label in problem.labels]))
            log_weights.append(-problem.energy(state) - log_q)
    estimate = np.logaddexp.reduce(
        [-np.inf, *np.nan_to_num(log_weights, nan=-np.inf, neginf=-np.inf)]
    ) - np.log(len(log_weights) or 1)
    return f"{estimate - log_z:+.4f}" if estimate > -np.inf else "none"


def optimum(options: argparse.Namespace) -> tuple[list[str], Any]:
    seconds = options.seconds
    rows = (
        [
            path.name,
            by_search(path, seconds, options.seeds),
            apart(by_toulbar2, seconds, path, seconds),
            None if path.suffix == ".uai" else apart(by_rc2, seconds, path),
        ]
        for path in map(Path, options.files)
    )
    return ["file", "search", "toulbar2", "RC2"], rows


def marginal_error(path: Path, marginals: Any) -> str | None:
    if not (known := Path(f"{path}.MAR")).exists():
        return None
    listed = np.array(known.read_text().split()[2:], float)
    return f"{np.abs(listed - [value for own in marginals for value in (len(own), *own)]).max():.4f}"


def free_energy_row(entry: str, seconds: float) -> list[Any]:
    path = Path(entry.rpartition("=")[0])
    log_z = float(entry.rpartition("=")[2]) * np.log(10)
    answer = lit_anneal.solve(path, final_temperature=1, time_limit=seconds).instances[0]
    kinds = [kind for kind in ("exact", "mini-bucket") if any(kind in note for note in answer.notes)]
    try:
        exact = lit_anneal.solve(path, protocol="exact", final_temperature=1)
        by_exact = f"{exact.instances[0].thermal_curve[0].log_z - log_z:+.4f} in {exact.anneal_seconds:.1f} s"
    except lit_anneal.InputError:
        by_exact = "too wide"
    point = answer.thermal_curve[0]
    ours = f"{point.log_z - log_z:+.4f}" + " (flagged)" * (not point.reliable)
    others = [by_exact, apart(by_pygms, 2 * seconds, path, seconds, log_z)]
    return [path.name, [*kinds, "frontier"][0], ours, marginal_error(path, answer.marginals), *others]


def ln_z(options: argparse.Namespace) -> tuple[list[str], Any]:
    header = ["file", "vca's tables", "vca", "its marginals", "exact", "pyGMs"]
    return header, (free_energy_row(entry, options.seconds) for entry in options.files)


def sweeps_row(n: int, count: int, vartype: str) -> list[Any]:
    import openjij

    random = np.random.default_rng(0)
    terms = {
        tuple(sorted(random.choice(n, 3, replace=False).tolist())): random.normal() for _ in range(count)
    }
    problem = lit_anneal.from_polynomial(terms, vartype)
    schedule = {"n_annealing": _SWEEPS, "n_train": 1, "n_warmup": 0}
    ours = lit_anneal.solve(problem, protocol="sa", runs=_RUNS, anneal=schedule, rows=1, threads=1)
    theirs = openjij.SASampler().sample_hubo(
        terms, vartype, num_sweeps=_SWEEPS, num_reads=_RUNS, num_threads=1
    )
    times = (
        np.array([ours.anneal_seconds, theirs.info["time"]["sample"]]) / (_SWEEPS * _RUNS * problem.n) * 1e9
    )
    means = ours.instances[0].mean_energy, theirs.record.energy.mean()
    return [n, count, vartype, *(f"{each:.1f}" for each in (*times, times[1] / times[0], *means))]


def sweeps(options: argparse.Namespace) -> tuple[list[str], Any]:
    header = ["variables", "terms", "kind", "our ns", "OpenJij's ns", "ratio", "our mean", "OpenJij's mean"]
    sizes = ((1000, 1000), (1000, 4000), (200, 10_000))
    return header, (sweeps_row(*size, vartype) for size in sizes for vartype in ("SPIN", "BINARY"))


def main() -> None:
    tasks = {"optimum": optimum, "ln-z": ln_z, "sweeps": sweeps}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=tasks)
    parser.add_argument("files", nargs="*")
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    done = []
    header, rows = tasks[options.task](options)
    for row in rows:
        done.append(row)
        print(*row, sep="; ", flush=True)
    print(table(header, done))


if __name__ == "__main__":
    main()
