"""SA through a list of inverse temperatures, as dwave-samplers' arguments describe it."""

from collections.abc import Sequence

import numpy as np

from ..kernels.metropolis.chains import LANES
from ..kernels.primitives.splitmix import new_stream
from ..kernels.search.graphs import from_bonds
from ..kernels.search.scalar import scalar_sweeps
from ..mcmc.cost import step_seconds
from ..mcmc.replicas import Replicas
from ..problems.pairwise.energy import Pairwise
from ..problems.problem import Problem

_LAST_EXCITATIONS = 0.01  # the chance of any flip against the weakest terms, in the last sweep
_SECONDS_WORTH_A_THREAD = 5e-3
# What `Replicas` cost, in scalar attempts: to set them up, to set up each block, and for an attempt of one.
_SET_UP = 40_000
_BLOCK_SET_UP = 5000
_BLOCK_ATTEMPT = 2


def default_beta_range(energy: Pairwise) -> tuple[float, float]:
    """Returns the betas from where the stiffest spin flips half the time to where the loosest ones have all
    but stopped.
    """
    sizes = np.abs(np.concatenate([energy.couplings, energy.couplings, energy.fields]))
    spins = np.append(energy.edges.ravel(), np.arange(energy.n))
    if not sizes.any():
        return 0.1, 1.0
    weakest = sizes[sizes > 0].min()
    loosest = len(np.unique(spins[sizes == weakest]))
    return np.log(2) / (2 * np.bincount(spins, sizes).max()), np.log(loosest / _LAST_EXCITATIONS) / (
        2 * weakest
    )


def beta_schedule(kind: str, beta_range: Sequence[float], levels: int) -> np.ndarray:
    if kind not in ("linear", "geometric"):
        raise ValueError(f"beta_schedule_type must be 'linear', 'geometric' or 'custom', not {kind!r}")
    if len(beta_range) != 2 or min(beta_range) < 0 or (kind == "geometric" and min(beta_range) == 0):
        raise ValueError("beta_range must be two numbers, at least 0, and above 0 for a geometric schedule")
    if levels == 1:
        return np.array([beta_range[1]], float)
    first, last = beta_range
    times = np.arange(levels) / (levels - 1)
    return first + (last - first) * times if kind == "linear" else first * (last / first) ** times


def anneal_through(
    problem: Problem, betas: np.ndarray, starts: np.ndarray, seed: int, threads: int
) -> np.ndarray:
    """Returns the states [k, n] that `starts` end in, after one sweep at each beta."""
    attempts = starts.shape[1] * len(betas)
    blocks = -(-len(starts) // LANES)
    if len(starts) * attempts < _SET_UP + blocks * (_BLOCK_SET_UP + _BLOCK_ATTEMPT * attempts):
        energy = problem.pairwise
        states = starts.copy()
        graph = from_bonds(energy.n, *energy.edges.astype(np.int32), energy.couplings)
        scalar_sweeps(graph, energy.fields, states, betas, energy.rounding, new_stream(seed))
        return states
    is_brief = step_seconds([problem], len(starts), 1) * len(betas) < _SECONDS_WORTH_A_THREAD
    replicas = Replicas([problem], len(starts), 1, seed, 1 if is_brief else threads)
    replicas.start_from([starts])
    replicas.thermal_sweeps(1 / np.maximum(betas, 1e-300))
    return replicas.states()[0, :, 0]
