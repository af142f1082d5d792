"""Other packages on a graph, each on one core. Every answer is checked here, and its size returned."""

import time
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp


def _kamis(method: str) -> Callable[[int, np.ndarray, float, int], int]:
    def solve(n: int, edges: np.ndarray, seconds: float, seed: int) -> int:
        from chszlablib import Graph, IndependenceProblems

        both = np.concatenate([edges, edges[::-1]], 1)
        rows = sp.csr_array((np.ones(both.shape[1]), tuple(both)), (n, n)).sorted_indices()
        graph = Graph.from_csr(rows.indptr, rows.indices, np.ones(n, np.int64))
        chosen = np.zeros(n, bool)
        chosen[getattr(IndependenceProblems, method)(graph, time_limit=seconds, seed=seed).vertices] = True
        assert not chosen[edges].all(0).any()
        return int(chosen.sum())

    return solve


def _dwave_cut(n: int, edges: np.ndarray, seconds: float, seed: int) -> int:
    """Anneals of 20,000 sweeps, until the time is up."""
    from dwave.samplers import SimulatedAnnealingSampler

    end = time.perf_counter() + seconds
    bonds = dict.fromkeys(map(tuple, edges.T.tolist()), 1.0)
    best = SimulatedAnnealingSampler().sample_ising(
        {},
        bonds,
        num_reads=1000,
        num_sweeps=20_000,
        beta_range=(0.3, 4),
        seed=seed,
        interrupt_function=lambda: time.perf_counter() > end,
    )
    sides = best.first.sample
    return sum(sides[u] != sides[v] for u, v in bonds)


def proven_set(n: int, edges: np.ndarray, seconds: float) -> int | None:
    """The largest independent set, if CP-SAT proves it in time."""
    from ortools.sat.python import cp_model

    model = cp_model.CpModel()
    solver = cp_model.CpSolver()
    chosen = [model.new_bool_var(str(node)) for node in range(n)]
    for u, v in edges.T.tolist():
        model.add_at_most_one(chosen[u], chosen[v])
    model.maximize(sum(chosen))
    solver.parameters.max_time_in_seconds = seconds
    solver.parameters.num_workers = 8
    return round(solver.objective_value) if solver.solve(model) == cp_model.OPTIMAL else None


PEERS = {
    "KaMIS ReduMIS": _kamis("redumis"),
    "CHILS": _kamis("chils"),
    "dwave SA": _dwave_cut,
}


def timed(peer: str, n: int, edges: np.ndarray, seconds: float, seed: int) -> tuple[int, float]:
    began = time.perf_counter()
    return PEERS[peer](n, edges, seconds, seed), time.perf_counter() - began
