"""Anneals of 16 runs on a sum of factors."""

from collections.abc import Callable, Iterator

import numpy as np

from ...factor_graphs.chains import FactorChains, Landscape
from ...kernels.factors.metropolis import LANES
from ...kernels.primitives.splitmix import next_seed
from ...problems.factors.energy import Factors
from ..base import SLICE_WORK, Arm, Slice
from ..elite import Found
from ..pilots import PILOT_SWEEPS, best_pilot

_COLDEST = 0.1  # of the hottest temperature
_VARIABLE_WORK, _NEAR_WORK, _FAR_WORK = 20, 4, 25


def sweep_work(energy: Factors) -> int:
    is_near = energy.extents.last - energy.extents.first < 16
    return int(_VARIABLE_WORK * energy.space.n + energy.arities @ np.where(is_near, _NEAR_WORK, _FAR_WORK))


def annealed(
    landscape: Landscape, hottest: float, runs: int, sweeps: int, seed: int, threads: int = 1
) -> FactorChains:
    chains = FactorChains(landscape, runs, seed, threads)
    chains.thermal_sweeps(hottest * np.linspace(1, 0, sweeps))
    return chains


def tuned_heat(landscape: Landscape, seed: int, seconds: float = np.inf) -> tuple[float, FactorChains]:
    """The first temperature from which a brief anneal ends lowest, and its runs.

    Where large terms stand for constraints, the others freeze far below the scale.
    """

    def anneal(number: int, hottest: float) -> tuple[tuple[float, FactorChains], np.ndarray]:
        chains = annealed(landscape, hottest, LANES, PILOT_SWEEPS, seed + number)
        return (hottest, chains), chains.current_energies()

    return best_pilot(anneal, landscape.scale, seconds)


class Selection(Arm):
    """One long anneal, whose best runs keep replacing the worst. It wins where many terms must break."""

    FIRST_SWEEPS, MOST_STAGES, LEAST_STAGE_SWEEPS = 60, 40, 30

    def __init__(
        self, landscape: Landscape, hottest: float, judged: Callable[[np.ndarray], Found], pilot: Found
    ) -> None:
        self.pilot = pilot
        self.landscape, self.hottest, self.judged = landscape, hottest, judged
        self.sweep_work = sweep_work(landscape.energy)

    def turn(self, level: int, stream: np.ndarray, work_left: Callable[[], float]) -> Iterator[Slice]:
        if level == 0:  # or else the other arms, which report sooner, would take nearly all of a brief search
            yield Slice(0, self.pilot)
        chains, record = FactorChains(self.landscape, LANES, next_seed(stream), 1), np.inf
        sweeps = int(max(1, min(self.FIRST_SWEEPS * 2**level, work_left() / self.sweep_work)))
        stages = int(np.clip(sweeps // self.LEAST_STAGE_SWEEPS, 1, self.MOST_STAGES))
        levels = self.hottest * np.append(np.linspace(1, _COLDEST, stages), 0)
        for stage in range(stages):
            count = int(np.clip(work_left() / self.sweep_work / (stages - stage), 1, sweeps // stages))
            slices = min(count, 1 + count * self.sweep_work // SLICE_WORK)
            for temperatures in np.array_split(np.linspace(levels[stage], levels[stage + 1], count), slices):
                chains.thermal_sweeps(temperatures)
                yield Slice(len(temperatures) * self.sweep_work)
            order = np.argsort(chains.current_energies().ravel(), kind="stable")
            chains.copy_runs(order[:1], order[-1:])
            if (2 * stage >= stages - 1) and (lowest := chains.chains.best_energy.min()) < record:
                record = lowest
                yield Slice(10 * self.sweep_work, self.judged(chains.records()[1][0]))
