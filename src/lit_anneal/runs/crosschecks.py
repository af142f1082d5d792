"""The classical engines' second opinion on a model's free energy and solution count."""

import numpy as np

from ..baselines.cost import step_seconds
from ..baselines.replicas import Replicas
from ..engine.outcome import Outcome
from ..problems.problem import Problem
from ..record.result import Thermal
from ..search.reads import draw_reads
from ..search.search import Budget, Search
from ..thermal.doubts import question_model, thermal_curve

_SEARCH_WORK = 3e8  # a tenth of a second or two
_MOST_READ_SPINS, _READS = 2000, 64
_METROPOLIS_SECONDS, _LOOKS, _MOST_LOOKED_SPINS = 0.3, 32, 2**23


def _distinct(states: np.ndarray) -> np.ndarray:
    return np.array(list({state.tobytes(): state for state in states.astype(np.int8)}.values()))


def _low_states(problem: Problem, best: np.ndarray, seed: int) -> np.ndarray:
    """Valley floors, with their mirror images, which a model that has broken the symmetry leaves out."""
    search = Search(problem, Budget(None, _SEARCH_WORK / 4, _SEARCH_WORK), seed, 1)
    search.offer([best])
    search.run()
    states = np.array([search.space.expand(each.state) for each in search.elite])
    if problem.n <= _MOST_READ_SPINS:
        states = np.concatenate([states, draw_reads(problem, _READS, seed, 1)])
    return _distinct(np.concatenate([states, -states]))


def _after_metropolis(problem: Problem, states: np.ndarray, temperature: float, seed: int) -> np.ndarray:
    """True Boltzmann samples would stay so. A model's leak into the states that it neglects."""
    replicas = Replicas([problem], len(states), 1, seed, 1)
    replicas.start_from([states])
    sweeps = int(
        np.clip(_METROPOLIS_SECONDS / step_seconds([problem], len(states), 1) / _LOOKS, 1, problem.n)
    )
    looks = []
    for _ in range(max(1, min(_LOOKS, _MOST_LOOKED_SPINS // states.size))):
        replicas.thermal_sweeps(np.full(sweeps, temperature))
        looks.append(replicas.states()[0, :, 0])
    return np.concatenate(looks)


def checked_curve(
    problem: Problem, outcome: Outcome, index: int, best: np.ndarray, seed: int
) -> list[Thermal]:
    """Highest temperature first. Only the model at the last one is left to be asked about valleys."""
    weights, low = outcome.weights[index], _low_states(problem, best, seed)
    curve = thermal_curve(problem, weights, low)
    if (log_prob := outcome.log_prob) and outcome.test_samples is not None:
        last = curve[-1]
        moved = _after_metropolis(problem, outcome.test_samples[index], last.temperature, seed)
        pooled = weights[last.temperature].pooled
        question_model(problem, last, pooled, lambda states: log_prob(states)[index], low, moved)
    return curve


def other_optima(problem: Problem, optimum: np.ndarray, seed: int) -> np.ndarray:
    """`optimum`, and the states as low that independent anneals find."""
    states = optimum[None]
    if problem.n <= _MOST_READ_SPINS:
        reads = draw_reads(problem, _READS // 2, seed, 1)
        states = _distinct(np.concatenate([states, reads, -reads, -states]))
    return states[abs(problem.energy(states) - problem.energy(optimum)) <= problem.rounding]
