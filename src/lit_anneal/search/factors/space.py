"""The space of a sum of factors. Its states are the numbers of the variables' states."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ...factor_graphs.chains import FactorLandscape
from ...factor_graphs.links import links_of
from ...factor_graphs.propagation import is_contradictory, propagated
from ...kernels.factors.walk import descend
from ...kernels.primitives.splitmix import next_seed
from ...problems.factors.energy import Factors
from ...util import clock
from ..algebra.parities import unfrustrated_factors
from ..base import Arm, Space
from ..elimination import optimum
from ..elite import Found
from .rewards import rewarded_combinations
from .selection import FactorSelection, annealed, sweep_work, tuned_heat
from .weighting import LONG_MEMORY, SHORT_MEMORY, Weighting, scored


@dataclass(frozen=True)
class FactorSearchTuning:
    """Sets recombination and the final samples on a sum of factors."""

    most_parents: int = 4  # that the best state is crossed with, one after another
    crossing_sweeps: int = 20  # that cost as much as one crossing,
    crossing_work: int = 500_000  # with this much work more, whatever the size
    read_sweeps: int = 1000  # at most, in the anneal of one final sample


TUNING = FactorSearchTuning()


class FactorSpace(Space):
    """Holds the states of a sum of factors. Any allowed state is lower than every forbidden one."""

    def __init__(self, given: Factors) -> None:
        self.energy = propagated(given).penalised
        self.tie = given.rounding
        self.sweep_work = sweep_work(given)
        self.floor = math.inf if is_contradictory(given) else self.energy.floor
        self.links = links_of(self.energy)

    @cached_property
    def landscape(self) -> FactorLandscape:
        return FactorLandscape(self.energy)

    def _settled(self, given: np.ndarray) -> Found:
        energy = self.energy
        state = given.astype(np.int64)
        descend(
            self.links,
            self.tie + 1e-14 * energy.reach * (energy.reach > 2**53),
            state,
            energy.bases + energy.strides @ state,
        )
        return Found(float(energy(self.expand(state))), state)

    def judged(self, given: np.ndarray) -> Found:
        return self._settled(self.energy.space.indices(given))

    def expand(self, state: np.ndarray) -> np.ndarray:
        return self.energy.space.values(state)

    def first_guesses(self) -> list[np.ndarray]:
        lowest = np.zeros(self.energy.space.n, np.int64)
        return [self.expand(lowest), *map(self.expand, self._with_rewards(self._settled(lowest)))]

    def _with_rewards(self, start: Found) -> list[np.ndarray]:
        """Tries each long term that rewards one combination, which single changes would never reach.

        It returns the state after all the tries that helped, if any did.
        """
        best = start
        for variables, wanted in rewarded_combinations(self.energy):
            if (best.state[variables] != wanted).any():
                state = best.state.copy()
                state[variables] = wanted
                best = min(best, self._settled(state), key=lambda found: found.energy)
        return [] if best is start else [best.state]

    def _crossed(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Crosses two states.

        Where two states differ, each connected cluster takes the values of the one that is lower there.
        """
        energy = self.energy
        n = len(first)
        differs = (first != second)[energy.strides.indices]
        term = energy.entry_terms[differs]
        variable = energy.strides.indices[differs]
        pairs = np.flatnonzero(term[1:] == term[:-1])
        graph = sp.csr_matrix((np.ones(len(pairs)), (variable[pairs], variable[pairs + 1])), (n, n))
        count, cluster = connected_components(graph, directed=False)
        term, leading = np.unique(term, return_index=True)
        old, new = ((energy.bases + energy.strides @ state)[term] for state in (first, second))
        broken, cost = (
            np.bincount(cluster[variable[leading]], change, count)
            for change in (
                1.0 * energy.forbids[new] - energy.forbids[old],
                energy.weights[term] * (energy.values[new] - energy.values[old]),
            )
        )
        return np.where(((broken < 0) | ((broken == 0) & (cost < -self.tie)))[cluster], second, first)

    def child(self, parents: Sequence[Found], stream: np.ndarray) -> tuple[Found, int]:
        state = parents[0].state
        others = parents[1 : 1 + TUNING.most_parents]
        for other in others:
            state = self._crossed(state, other.state)
        new = min(parents[0], self._settled(state), key=lambda found: found.energy)
        for state in self._with_rewards(new):
            new = self._settled(state)
        return new, len(others) * (TUNING.crossing_sweeps * self.sweep_work + TUNING.crossing_work)

    def eliminated(self, work: float, goes_on: Callable[[], bool]) -> Found | None:
        state = optimum(self.energy, work, goes_on)
        return None if state is None else self._settled(state)

    def unfrustrated(self) -> Found | None:
        state = unfrustrated_factors(self.energy)
        return None if state is None else self._settled(state)

    def arms(self, stream: np.ndarray) -> tuple[list[Arm], Found]:
        hottest, chains = tuned_heat(self.landscape, next_seed(stream), self.deadline - clock.now())
        pilot = self.judged(chains.records()[1][0])
        model = scored(self.energy)
        arms = list[Arm]([FactorSelection(self.landscape, hottest, self.judged, pilot)])
        arms += [Weighting(model, each, self._settled) for each in (LONG_MEMORY, SHORT_MEMORY)]
        return arms, pilot

    def reads(self, count: int, seed: int, threads: int, most_work: float = math.inf) -> np.ndarray:
        """Returns the ends [count, n] of independent anneals."""
        hottest = tuned_heat(self.landscape, seed)[0]
        sweeps = int(np.clip(most_work / self.sweep_work / math.ceil(count / 16), 2, TUNING.read_sweeps))
        ends = annealed(self.landscape, hottest, count, sweeps, seed, threads).best_states()[0]
        return np.array([self.expand(self.judged(state).state) for state in ends])

    def notes(self, answer: np.ndarray) -> tuple[list[str], bool | None]:
        return [], None
