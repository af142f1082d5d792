"""Anneals of 32 runs on one graph, by whichever kernel suits it."""

from dataclasses import dataclass

import numpy as np

from ..kernels.primitives.simd import aligned_zeros
from ..kernels.primitives.sparse import Rows
from ..kernels.search.dense import dense_sweep, fill_table
from ..kernels.search.graphs import settle
from ..kernels.search.recombination import rank_runs, recombine
from ..kernels.search.sweeps import (
    COLDEST,
    QUENCH_SWEEPS,
    RUNS,
    randomise,
    round_graph,
    run_energies,
    sweep,
    sweep_work,
)
from .elite import NOISE, Found
from .pilots import HOTTEST, MOST_PILOTS, PILOT_SWEEPS, best_pilot


@dataclass(frozen=True)
class DenseTuning:
    """Says when sweeps that keep every local field beat those that work each one out."""

    least_degree: int = 110  # from this degree on they are quicker,
    least_share: float = 0.15  # if this share of all pairs is coupled too
    least_sweeps: int = 12  # fewer do not repay working the fields out
    relative_cost: float = 0.25  # about the cost of a dense sweep over that of adding every row


DENSE = DenseTuning()


class Annealer:
    """Temperatures are shares of `hottest`. Threads may share one, as it holds no state of theirs."""

    def __init__(self, graph: Rows, hottest: float = HOTTEST) -> None:
        self.graph = graph
        self.hottest = hottest
        self.n = len(graph.start) - 1
        self.rounded = round_graph(graph, hottest)
        self.sweep_work = sweep_work(graph)
        self.table = None
        self.pass_work = self.sweep_work  # of anything that reads every bond once
        if len(graph.value) > self.n * max(DENSE.least_degree, DENSE.least_share * self.n):
            self.table = aligned_zeros((self.n + 2, -(-self.n // RUNS) * RUNS), np.int16)
            fill_table(self.rounded, self.table)
            self.sweep_work = int(DENSE.relative_cost * self.n * (self.n + 400))

    def random_runs(self, stream: np.ndarray) -> np.ndarray:
        bits = np.empty(self.n, np.uint32)
        randomise(bits, stream)
        return bits

    def sweep(self, bits: np.ndarray, first: float, last: float, count: int, stream: np.ndarray) -> int:
        """Returns the work."""
        if self.table is None or count < DENSE.least_sweeps:
            sweep(self.rounded, bits, (first, last), count, NOISE, stream)
            return count * self.pass_work
        dense_sweep(self.table, bits, (first, last), count, NOISE, stream)
        return count * self.sweep_work + self.pass_work

    def energies(self, bits: np.ndarray) -> np.ndarray:
        energies = np.empty(RUNS)
        run_energies(self.graph, bits, energies)
        return energies

    def anneal(self, bits: np.ndarray, count: int, stream: np.ndarray, first: float = 1.0) -> np.ndarray:
        """Cools the runs in `count` sweeps, takes them to T = 0, and returns their energies."""
        if count:
            self.sweep(bits, first, COLDEST, count, stream)
        self.sweep(bits, 0.0, 0.0, QUENCH_SWEEPS, stream)
        return self.energies(bits)

    def settled(self, bits: np.ndarray, run: int) -> Found:
        state = state_of(bits, run)
        return Found(settle(self.graph, state), state)

    def child(self, bits: np.ndarray, energies: np.ndarray, stream: np.ndarray) -> tuple[Found, int]:
        """Returns the runs recombined, and the work."""
        best = np.empty(self.n, np.int8)
        pattern = np.empty(self.n, np.uint32)
        rank_runs(bits, energies.copy(), best, pattern)
        state, energy, _, work = recombine(self.graph, best, pattern, self.inner_heat(stream), NOISE, stream)
        return Found(energy, state), work

    def inner_heat(self, stream: np.ndarray) -> float:
        """Chooses the temperature for a contracted graph.

        Contraction may or may not cancel the terms that called for a cooler start, so both are tried.
        """
        return self.hottest / HOTTEST if int(stream[0]) >> 40 & 1 else 1.0


def state_of(bits: np.ndarray, run: int) -> np.ndarray:
    return 2 * (bits >> np.uint32(run) & 1).astype(np.int8) - 1


def tuned_annealer(
    graph: Rows, stream: np.ndarray, seconds: float = np.inf, pilots: int = MOST_PILOTS
) -> tuple[Annealer, np.ndarray]:
    """Returns the annealer whose brief anneal ends lowest, and its runs.

    Where large terms cancel, as a QUBO's penalties and fields do, spins freeze far below their rms field.
    """

    def anneal(_: int, hottest: float) -> tuple[tuple[Annealer, np.ndarray], np.ndarray]:
        annealer = Annealer(graph, hottest)
        bits = annealer.random_runs(stream)
        return (annealer, bits), annealer.anneal(bits, PILOT_SWEEPS, stream)

    return best_pilot(anneal, 1.0, seconds, pilots)
