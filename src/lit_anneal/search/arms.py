"""The arms that flip single spins."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..kernels.primitives.splitmix import next_seed
from ..kernels.search.populations import Population, breed, copy_runs
from ..kernels.search.sweeps import COLDEST, RUNS
from .anneals import Annealer, state_of
from .base import SLICE_WORK, Arm, Slice
from .core import Core
from .elite import NOISE, Found


def cool(
    annealer: Annealer, bits: np.ndarray, span: tuple[float, float], count: int, stream: np.ndarray
) -> Iterator[Slice]:
    """Does `Annealer.sweep` in slices."""
    slices = max(
        1, min(count * annealer.sweep_work // SLICE_WORK, count // (1 if annealer.table is None else 50))
    )
    for k in range(slices):
        first, last = (span[0] + (span[1] - span[0]) * part / slices for part in (k, k + 1))
        yield Slice(
            annealer.sweep(bits, first, last, count * (k + 1) // slices - count * k // slices, stream)
        )


class Breeding(Arm):
    """Recombines a population from brief anneals until it converges. It wins on lattices."""

    SWEEPS = 300
    MOST_BYTES = 2**28
    top_level = 6

    def __init__(self, core: Core, annealer: Annealer) -> None:
        self.core = core
        self.annealer = annealer

    def turn(self, level: int, stream: np.ndarray, work_left: Callable[[], float]) -> Iterator[Slice]:
        annealer = self.annealer
        core = self.core
        lowest = np.inf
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
    """Runs one long anneal, whose best runs keep replacing the worst. It wins on random and dense graphs."""

    FIRST_SWEEPS = 1000
    MOST_STAGES = 80
    LEAST_STAGE_SWEEPS = 100
    REPLACED = 160  # runs, over all the stages
    BEND = 2  # the power of the time left; most is spent cold, where states of little entropy can win
    PROBE_SWEEPS = 12  # a run is judged by a copy that is cooled this quickly, and not by its thermal noise

    def __init__(self, annealer: Annealer) -> None:
        self.annealer = annealer

    def turn(self, level: int, stream: np.ndarray, work_left: Callable[[], float]) -> Iterator[Slice]:
        return self._annealed(self.annealer.random_runs(stream), 1.0, np.inf, level, stream, work_left)

    def _annealed(
        self,
        bits: np.ndarray,
        first: float,
        lowest: float,
        level: int,
        stream: np.ndarray,
        work_left: Callable[[], float],
    ) -> Iterator[Slice]:
        """Anneals from the temperature `first`. It reports only states below the energy `lowest`."""
        annealer = self.annealer
        sweeps = int(min(self.FIRST_SWEEPS * 2**level, work_left() / annealer.sweep_work))
        stages = int(np.clip(sweeps // self.LEAST_STAGE_SWEEPS, 1, self.MOST_STAGES))
        replaced = min(self.REPLACED // stages, RUNS // 4)
        levels = (COLDEST + (first - COLDEST) * np.linspace(1, 0, stages + 1) ** self.BEND).tolist()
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


@dataclass(eq=False)
class _Valley:
    best: Found
    turns: int = 0  # that have not improved it


class Reheating(Selection):
    """Warms the best state of a valley a little, and anneals it again.

    The other arms meet a rare valley once or twice, and seldom reach its bottom then. This one remembers the
    lowest few, and prefers those that it has tried least.
    """

    FIRST_SWEEPS = 4000
    WARMTH = (0.2, 0.35)  # of the hottest temperature
    KEPT = 8  # valleys
    APART = 0.15  # the share of the spins in which two of them differ
    top_level = 3
    is_helper = True

    def __init__(self, annealer: Annealer, pilot: Found, tie: float) -> None:
        super().__init__(annealer)
        self.valleys = [_Valley(pilot)]
        self.tie = tie

    def for_island(self) -> Arm:
        return Reheating(self.annealer, self.valleys[0].best, self.tie)

    def hear_of(self, found: Found) -> None:
        def is_near(valley: _Valley) -> bool:
            share = float(np.mean(valley.best.state != found.state))
            return min(share, 1 - share) < self.APART

        near = [each for each in self.valleys if is_near(each)]
        if not near or found.energy <= near[0].best.energy + self.tie:  # a tie moves it along a plateau
            is_tie = near and found.energy >= near[0].best.energy - self.tie
            valleys = [each for each in self.valleys if each not in near]
            valleys.append(_Valley(found, near[0].turns if is_tie else 0))
            self.valleys = sorted(valleys, key=lambda each: each.best.energy)[: self.KEPT]

    def turn(self, level: int, stream: np.ndarray, work_left: Callable[[], float]) -> Iterator[Slice]:
        valley = min(enumerate(self.valleys, 2), key=lambda ranked: ranked[0] * (1 + ranked[1].turns))[1]
        valley.turns += 1
        bits = np.where(valley.best.state > 0, 2**RUNS - 1, 0).astype(np.uint32)
        first = np.random.default_rng(next_seed(stream)).uniform(*self.WARMTH)
        return self._annealed(bits, first, valley.best.energy + self.tie, level, stream, work_left)
