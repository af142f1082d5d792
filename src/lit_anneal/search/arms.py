"""The arms that flip single spins."""

from collections.abc import Callable, Iterator

import numpy as np

from ..kernels.search.populations import Population, breed, copy_runs
from ..kernels.search.sweeps import COLDEST, RUNS
from .anneals import Annealer, state_of
from .base import SLICE_WORK, Arm, Slice
from .core import Core
from .elite import NOISE, Found


def cool(
    annealer: Annealer, bits: np.ndarray, span: tuple[float, float], count: int, stream: np.ndarray
) -> Iterator[Slice]:
    """`Annealer.sweep`, in slices."""
    slices = max(
        1, min(count * annealer.sweep_work // SLICE_WORK, count // (1 if annealer.table is None else 50))
    )
    for k in range(slices):
        first, last = (span[0] + (span[1] - span[0]) * part / slices for part in (k, k + 1))
        yield Slice(
            annealer.sweep(bits, first, last, count * (k + 1) // slices - count * k // slices, stream)
        )


class Breeding(Arm):
    """A population from brief anneals, recombined until it converges. It wins on lattices."""

    SWEEPS = 300
    MOST_BYTES = 2**28
    top_level = 6

    def __init__(self, core: Core, annealer: Annealer) -> None:
        self.core, self.annealer = core, annealer

    def turn(self, level: int, stream: np.ndarray, work_left: Callable[[], float]) -> Iterator[Slice]:
        annealer, core, lowest = self.annealer, self.core, np.inf
        blocks = max(1, min(2 ** max(level - 1, 0), self.MOST_BYTES // (RUNS * core.n)))
        size = blocks * RUNS if level else 0
        population = Population(np.empty((size, core.n), np.int8), np.empty(size), np.arange(size))
        for block in range(blocks):
            bits = annealer.random_runs(stream)
            sweeps = int(np.clip(work_left() / annealer.sweep_work / 2, 1, self.SWEEPS))
            yield from cool(annealer, bits, (1.0, COLDEST), sweeps, stream)
            energies = annealer.anneal(bits, 0, stream)
            if block == 0:  # an answer soon, in case the time runs out
                yield Slice(0, annealer.settled(bits, int(energies.argmin())))
                child, work = annealer.child(bits, energies, stream)
                lowest = child.energy
                yield Slice(work, child)
            for run in range(RUNS if size else 0):
                population.states[block * RUNS + run] = state_of(bits, run)
                population.energies[block * RUNS + run] = energies[run]
        while size > 1:
            size, work = breed(
                core.graph, population, size, core.tie, annealer.inner_heat(stream), NOISE, stream
            )
            best = int(population.energies.argmin())
            if population.energies[best] < lowest:
                lowest = float(population.energies[best])
                yield Slice(work, Found(lowest, population.states[best].copy()))
            else:
                yield Slice(work)


class Selection(Arm):
    """One long anneal, whose best runs keep replacing the worst. It wins on random and dense graphs."""

    FIRST_SWEEPS = 1000
    MOST_STAGES, LEAST_STAGE_SWEEPS = 80, 100
    REPLACED = 160  # runs, over all the stages
    PROBE_SWEEPS = 12  # a run is judged by a copy that is cooled this quickly, and not by its thermal noise

    def __init__(self, annealer: Annealer) -> None:
        self.annealer = annealer

    def turn(self, level: int, stream: np.ndarray, work_left: Callable[[], float]) -> Iterator[Slice]:
        annealer, lowest = self.annealer, np.inf
        sweeps = int(min(self.FIRST_SWEEPS * 2**level, work_left() / annealer.sweep_work))
        stages = int(np.clip(sweeps // self.LEAST_STAGE_SWEEPS, 1, self.MOST_STAGES))
        replaced = min(self.REPLACED // stages, RUNS // 4)
        levels = np.linspace(1, COLDEST, stages + 1).tolist()
        bits = annealer.random_runs(stream)
        for stage in range(stages):
            affordable = work_left() / annealer.sweep_work / (stages - stage + 1) - self.PROBE_SWEEPS
            count = int(np.clip(affordable, 1, max(1, sweeps // stages)))
            yield from cool(annealer, bits, (levels[stage], levels[stage + 1]), count, stream)
            probe = bits.copy()
            work = annealer.sweep(probe, levels[stage + 1], 0.0, self.PROBE_SWEEPS, stream)
            energies = annealer.energies(probe)
            order = np.argsort(energies, kind="stable")
            copy_runs(bits, order[:replaced], order[-replaced:])
            found = annealer.settled(probe, order[0]) if energies[order[0]] < lowest else None
            lowest = found.energy if found else lowest
            yield Slice(work + 4 * annealer.pass_work, found)
        child, work = annealer.child(probe, energies, stream)
        yield Slice(work, child if child.energy < lowest else None)
