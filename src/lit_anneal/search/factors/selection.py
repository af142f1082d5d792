"""Anneals of 16 runs on a sum of factors."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ...factor_graphs.chains import FactorChains, FactorLandscape
from ...kernels.factors.metropolis import LANES
from ...kernels.primitives.splitmix import next_seed
from ...problems.factors.energy import Factors
from ..base import SLICE_WORK, Arm, Slice
from ..elite import Found
from ..pilots import PILOT_SWEEPS, best_pilot


@dataclass(frozen=True)
class FactorSweepTuning:
    """Sets the anneals on a sum of factors, and their cost in the search's unit of work."""

    coldest: float = 0.1  # of the hottest temperature; below it next to nothing changes
    variable_work: int = 20  # for a variable's proposal and decision
    near_work: int = 4  # for a term whose values fit in a register
    far_work: int = 25  # for one whose values have to be gathered from memory


TUNING = FactorSweepTuning()


def sweep_work(energy: Factors) -> int:
    is_near = energy.extents.last - energy.extents.first < 16
    return int(
        TUNING.variable_work * energy.space.n
        + energy.arities @ np.where(is_near, TUNING.near_work, TUNING.far_work)
    )


def annealed(
    landscape: FactorLandscape, hottest: float, runs: int, sweeps: int, seed: int, threads: int = 1
) -> FactorChains:
    chains = FactorChains(landscape, runs, seed, threads)
    chains.thermal_sweeps(hottest * np.linspace(1, 0, sweeps))
    return chains


def tuned_heat(landscape: FactorLandscape, seed: int, seconds: float = np.inf) -> tuple[float, FactorChains]:
    """Returns the first temperature from which a brief anneal ends lowest, and its runs.

    Where large terms stand for constraints, the others freeze far below the scale.
    """

    def anneal(number: int, hottest: float) -> tuple[tuple[float, FactorChains], np.ndarray]:
        chains = annealed(landscape, hottest, LANES, PILOT_SWEEPS, seed + number)
        return (hottest, chains), chains.current_energies()

    return best_pilot(anneal, landscape.scale, seconds)


class FactorSelection(Arm):
    """Runs one long anneal, whose best runs keep replacing the worst. It wins where many terms must break."""

    FIRST_SWEEPS = 60
    MOST_STAGES = 40
    LEAST_STAGE_SWEEPS = 30

    def __init__(
        self, landscape: FactorLandscape, hottest: float, judged: Callable[[np.ndarray], Found], pilot: Found
    ) -> None:
        self.pilot = pilot
        self.landscape = landscape
        self.hottest = hottest
        self.judged = judged
        self.sweep_work = sweep_work(landscape.energy)

    def turn(self, level: int, stream: np.ndarray, work_left: Callable[[], float]) -> Iterator[Slice]:
        if level == 0:  # or else the other arms, which report sooner, would take nearly all of a brief search
            yield Slice(0, self.pilot)
        chains = FactorChains(self.landscape, LANES, next_seed(stream), 1)
        record = np.inf
        sweeps = int(max(1, min(self.FIRST_SWEEPS * 2**level, work_left() / self.sweep_work)))
        stages = int(np.clip(sweeps // self.LEAST_STAGE_SWEEPS, 1, self.MOST_STAGES))
        levels = self.hottest * np.append(np.linspace(1, TUNING.coldest, stages), 0)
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
