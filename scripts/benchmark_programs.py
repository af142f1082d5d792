"""Constrained models: the annealer alone, SCIP alone, and both, beside HiGHS and CP-SAT. Needs `bench`.

A star marks a proof. With no files, it runs generated everyday models.
"""

import argparse
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from benchmarking import everyday
from scipy.optimize import Bounds, LinearConstraint, milp

import lit_anneal
from lit_anneal.problems.programs.cqm import from_cqm
from lit_anneal.problems.programs.program import REAL, Program
from lit_anneal.problems.programs.reduction import beyond_annealer
from lit_anneal.search.scip.partner import solve_briefly
from lit_anneal.util.text import table

Answer = tuple[float, bool] | None  # the energy and whether it is proven; None if the model is refused


def ours(problem: lit_anneal.Problem, seconds: float, seed: int, exact: bool) -> Answer:
    assert problem.constraints
    if not exact and beyond_annealer(problem.constraints):
        return None
    answer = lit_anneal.solve(
        problem, protocol="search", time_limit=seconds, seed=seed, exact=exact
    ).instances[0]
    return answer.best_energy if answer.feasible else np.inf, answer.status == "optimal"


def by_scip(program: Program, seconds: float) -> Answer:
    model = solve_briefly(program, time.perf_counter() + seconds, -1)
    if model is None or not model.scip.getNSols():
        return np.inf, False
    return float(program(model.values(model.scip.getBestSol()))), model.scip.getStatus() == "optimal"


def by_highs(program: Program, seconds: float) -> Answer:
    if len(program.products.row):
        return None
    found = milp(
        program.matrix[[-1]].toarray()[0],
        integrality=program.vartypes != REAL,
        bounds=Bounds(program.least, program.most),
        constraints=LinearConstraint(program.matrix[:-1], program.lower, program.upper),
        options={"time_limit": seconds, "mip_rel_gap": 0},
    )
    return (np.inf if found.x is None else found.fun + program.offset), found.status == 0


def by_cp_sat(program: Program, seconds: float) -> Answer:
    from benchmarking import exact

    return exact.program(program, exact.Run(seconds, 2, 0)) if program.is_integral.all() else None


def shown(problem: lit_anneal.Problem, answers: list[Answer]) -> str | None:
    """The median, and the range if there is one."""
    if not (known := sorted(each for each in answers if each)):
        return None
    low, middle, high = (
        f"{problem.objective(energy):.9g}{'*' * is_proven}" if energy < np.inf else "none found"
        for energy, is_proven in (known[0], known[len(known) // 2], known[-1])
    )
    return middle if low == high else f"{middle} ({low} to {high})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", type=Path, nargs="*", help="LP, MPS, OPB or CQM files")
    parser.add_argument("--seconds", type=float, default=5)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--only", nargs="+", help="the columns to run")
    options = parser.parse_args()
    rows = []
    problems = {path.name: lit_anneal.load_all(path)[0] for path in options.files}
    problems = problems or {name: from_cqm(build(1)) for name, build in everyday.MODELS.items()}
    seconds = options.seconds
    seeds = range(options.seeds)
    columns: dict[str, Callable] = {
        "both": lambda problem: [ours(problem, seconds, seed, True) for seed in seeds],
        "annealer": lambda problem: [ours(problem, seconds, 0, False)],
        "SCIP": lambda problem: [by_scip(problem.constraints, seconds)],
        "HiGHS": lambda problem: [by_highs(problem.constraints, seconds)],
        "CP-SAT": lambda problem: [by_cp_sat(problem.constraints, seconds)],
    }
    chosen = options.only or list(columns)
    for name, problem in problems.items():
        rows.append([name, *(shown(problem, columns[column](problem)) for column in chosen)])
        print(*rows[-1], sep="; ", flush=True)
    print(table(["model", *chosen], rows))


if __name__ == "__main__":
    main()
