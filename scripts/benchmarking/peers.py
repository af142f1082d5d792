"""Other packages' solvers, for benchmarks. They need the `bench` extra."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from lit_anneal.engine.defaults import START_TEMPERATURE
from lit_anneal.problems.problem import Problem

DENSE_LIMIT = 3000  # tabu and simulated bifurcation store the full matrix
_LEVELS = 100
_SWEEPS_PER_SPIN = 50  # beyond this a budget is better spent on more reads

# A solver takes an amount of work (sweeps, steps or milliseconds) and a seed, and returns spins [reads, n].
Solver = Callable[[int, int], np.ndarray]


def as_dimod(problem: Problem) -> Any:
    """In units of the problem's scale."""
    import dimod

    quadratic = (*problem.edges, -problem.couplings / problem.scale)
    return dimod.BQM.from_numpy_vectors(-problem.fields / problem.scale, quadratic, 0.0, dimod.SPIN)


def _spins(sampleset: Any) -> np.ndarray:
    return sampleset.record.sample[:, np.argsort(list(sampleset.variables))]


def _cooling(problem: Problem, work: int) -> tuple[int, np.ndarray, int]:
    """Reads, inverse temperatures and sweeps at each: the range of our own SA."""
    reads = -(-work // (_SWEEPS_PER_SPIN * problem.n))
    repeats = max(1, work // reads // _LEVELS)
    return reads, 1 / np.linspace(START_TEMPERATURE, 0.01, max(1, work // reads // repeats)), repeats


def _dwave_sa(problem: Problem) -> Solver:
    from dwave.samplers import SimulatedAnnealingSampler

    model = as_dimod(problem)

    def run(work: int, seed: int) -> np.ndarray:
        reads, betas, repeats = _cooling(problem, work)
        sampleset = SimulatedAnnealingSampler().sample(
            model,
            num_reads=reads,
            seed=seed,
            beta_schedule_type="custom",
            beta_schedule=betas,
            num_sweeps_per_beta=repeats,
        )
        return _spins(sampleset)

    return run


def _dwave_tabu(problem: Problem) -> Solver:
    from dwave.samplers import TabuSampler

    model = as_dimod(problem)
    return lambda work, seed: _spins(TabuSampler().sample(model, timeout=work, seed=seed))


def _openjij(problem: Problem) -> Solver:
    import openjij

    model = as_dimod(problem)

    def run(work: int, seed: int) -> np.ndarray:
        reads, betas, repeats = _cooling(problem, work)
        schedule = [[float(beta), repeats] for beta in betas]
        # No seed: with one, OpenJij gives every read the same random numbers.
        return _spins(openjij.SASampler().sample(model, schedule=schedule, num_reads=reads, sparse=True))

    return run


def _bifurcation(problem: Problem) -> Solver:
    import simulated_bifurcation
    import torch

    torch.set_num_threads(1)
    matrix, fields = (
        torch.tensor(-a / problem.scale).float() for a in (problem.matrix.toarray() / 2, problem.fields)
    )

    def run(work: int, seed: int) -> np.ndarray:
        torch.manual_seed(seed)
        options = {"agents": 16, "max_steps": work, "early_stopping": False, "best_only": False}
        spins, _ = simulated_bifurcation.minimize(
            matrix, fields, domain="spin", mode="discrete", verbose=False, **options
        )
        return spins.numpy()

    return run


PEERS = {
    "dwave SA": _dwave_sa,
    "dwave tabu": _dwave_tabu,
    "OpenJij SA": _openjij,
    "bifurcation": _bifurcation,
}


def fits(name: str, problem: Problem) -> bool:
    return name in ("dwave SA", "OpenJij SA") or problem.n <= DENSE_LIMIT


def attempt(name: str, problem: Problem, work: int, seed: int) -> tuple[float, float]:
    """The best energy, and the seconds on one core from the problem to the states."""
    began = time.perf_counter()
    spins = PEERS[name](problem)(work, seed)
    seconds = time.perf_counter() - began
    return float(problem.energy(spins).min()), seconds
