"""Constrained problems: the search, dwave-samplers on penalties, and CP-SAT, at equal time. Needs `bench`."""

import argparse
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import dimod
import numpy as np
from benchmarking import exact, models
from benchmarking.records import race, timed_search
from dwave.samplers import SimulatedAnnealingSampler

from lit_anneal.problems.constructors import from_bqm
from lit_anneal.problems.programs.cqm import from_cqm
from lit_anneal.util.text import table


class Case(NamedTuple):
    name: str
    model: Any
    penalty: float
    is_given_as_qubo: bool
    seconds: float
    known: float | None  # None: CP-SAT proves it
    by_cp_sat: Callable[[exact.Run], float] | None = None


def cases(folder: Path | None) -> Iterator[Case]:
    random = np.random.default_rng(0)
    yield Case("assignment 30 x 30", models.assignment(random.integers(1, 100, (30, 30))), 100, True, 5, None)
    tours: list[tuple] = [("tour of 30", models.rounded_distances(1000 * random.random((30, 2))), 5, None)]
    if folder:
        known_tours = (("berlin52", 7542), ("eil51", 426))
        tours += [
            (name, models.read_cities(folder / f"tsplib/{name}.tsp"), 10, best) for name, best in known_tours
        ]
    for name, distance, seconds, known in tours:
        yield Case(
            name, models.tour(distance), distance.max(), True, seconds, known, partial(exact.tour, distance)
        )
    yield Case("knapsack 80 x 3", models.knapsack(80, 3, 1), 1, False, 5, None)
    yield Case("market split 5 x 40", models.market_split(5, 1), 1, False, 10, 0)
    if folder:
        for name, known in (("nug20", 2570), ("tai20a", 703482)):
            flow, distance = models.read_qap(folder / f"qaplib/{name}.dat")
            peer = partial(exact.quadratic_assignment, flow, distance)
            penalty = flow.sum(1).max() * distance.max()
            yield Case(name, models.quadratic_assignment(flow, distance), penalty, True, 10, known, peer)
        queens = models.read_edges(folder / "colouring/queen8_8.col")
        yield Case("queen8_8, 9 colours", models.colouring(queens, 9), 2, True, 10, 0)
        for name, known in (("C500-9", -57), ("frb45-21-3", -45)):
            yield Case(
                name,
                models.independent_set(models.read_edges(folder / f"mis/{name}.gph")),
                2,
                False,
                10,
                known,
            )


def penalised(case: Case) -> tuple[dimod.BQM, Callable]:
    """dimod's own penalty form, except that "not both" is a product, as anybody would write it."""
    rows = list(case.model.constraints.values())
    if not all(row.sense.value == "<=" and len(row.lhs.variables) == 2 for row in rows):
        return dimod.cqm_to_bqm(case.model, case.penalty)
    products = {tuple(row.lhs.variables): case.penalty for row in rows}
    return dimod.BQM(dict(case.model.objective.linear), products, 0, "BINARY"), dict


def by_dwave(bqm: dimod.BQM, seconds: float, seed: int) -> list[dict]:
    """The ends of anneals that double in length, and then share the time that is left."""
    sampler = SimulatedAnnealingSampler()
    deadline = time.perf_counter() + seconds
    sweeps = 100
    ends = list[dict]()
    while (began := time.perf_counter()) < deadline:
        ends.append(dict(sampler.sample(bqm, num_sweeps=sweeps, seed=1000 * seed + len(ends)).first.sample))
        sweeps *= 2 if time.perf_counter() - began < seconds / 20 else 1
    return ends


def best_by_dwave(case: Case, run: exact.Run) -> float:
    """One independent copy for each thread."""
    bqm, invert = penalised(case)
    seeds = range(run.seed * run.threads, (run.seed + 1) * run.threads)
    with ProcessPoolExecutor(run.threads) as pool:
        ends = [invert(end) for copy in pool.map(partial(by_dwave, bqm, run.seconds), seeds) for end in copy]
    feasible = (end for end in ends if case.model.check_feasible(end))
    return min(map(case.model.objective.energy, feasible), default=np.inf)


def compare(case: Case, threads: int, seeds: int) -> list:
    """Medians over the seeds."""
    runs = [exact.Run(case.seconds, threads, seed) for seed in range(seeds)]
    by_cp_sat = [(case.by_cp_sat or partial(exact.binary, case.model))(run) for run in runs]
    known = min(by_cp_sat) if case.known is None else case.known
    as_given = (
        from_bqm(models.penalty_qubo(case.model, case.penalty))
        if case.is_given_as_qubo
        else from_cqm(case.model)
    )
    ours, seconds = zip(
        *(race(timed_search(as_given, case.seconds, run.seed, threads), known) for run in runs)
    )
    medians = np.median([ours, [best_by_dwave(case, run) for run in runs], by_cp_sat], 1)
    shown = [f"{value:.10g}" if np.isfinite(value) else "none feasible" for value in medians]
    to_hits = [second for value, second in zip(ours, seconds) if value <= known]
    form = "QUBO" if case.is_given_as_qubo else "CQM"
    row: list = [case.name, form, case.seconds, f"{known:.10g}", shown[0]]
    row += [f"{len(to_hits)} of {seeds}", f"{np.median(to_hits):.2f}" if to_hits else None, *shown[1:]]
    print(*row, flush=True)
    return row


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=Path, help="a folder with tsplib/, qaplib/, colouring/ and mis/")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--only", nargs="+", default=[""], help="parts of the names of the problems to run")
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    chosen = (case for case in cases(options.instances) if any(part in case.name for part in options.only))
    header = ["problem", "given as", "limit", "best known", "search", "hits", "seconds to one"]
    rows = [compare(case, options.threads, options.seeds) for case in chosen]
    print(table([*header, "dwave-samplers", "CP-SAT"], rows))
