"""The classical engines' second opinion on a model's free energy, quantum energy and solution count."""

import numpy as np

from ..baselines.cost import step_seconds
from ..baselines.plain import metropolis, plain_anneal
from ..baselines.replicas import replicas_of
from ..config.schema import Config
from ..engine.outcome import Outcome
from ..problems.factors.energy import Factors
from ..problems.function import Function
from ..problems.pairwise.energy import Pairwise
from ..problems.problem import Problem
from ..quantum.doubts import question_energy
from ..quantum.field import strengths_of
from ..record.result import Thermal
from ..search.factors.space import FactorSpace
from ..search.reads import draw_reads
from ..search.search import Budget, Search
from ..thermal.doubts import question_by_population, question_model, thermal_curve

_SEARCH_WORK = 3e8  # a tenth of a second or two
_MOST_READ_SPINS, _READS, _MOST_IMAGES = 2000, 64, 16
_IMPASSABLE = 100  # times the walls that SA itself gives to constraints
_PLAIN_MOVES = (32, 4000)  # at least and at most
_METROPOLIS_SECONDS, _LOOKS, _MOST_LOOKED_SPINS = 0.3, 32, 2**23


def _distinct(states: np.ndarray) -> np.ndarray:
    return np.array(list({state.tobytes(): state for state in states}.values()))


def _plain_moves(steps: int) -> int:
    """An energy of unknown cost gets calls in proportion to those of the run's own `steps`."""
    return int(np.clip(steps // 4, *_PLAIN_MOVES))


def _annealed(problem: Problem, count: int, seed: int, steps: int) -> np.ndarray:
    """The ends of independent anneals; none if they would take long."""
    energy = problem.hamiltonian
    if isinstance(energy, Factors):
        return FactorSpace(energy).reads(count, seed, 1, _SEARCH_WORK)
    if not isinstance(energy, Pairwise):
        return plain_anneal(energy, count, _plain_moves(steps), seed)
    return (
        draw_reads(problem, count, seed, 1)
        if problem.n <= _MOST_READ_SPINS
        else np.empty((0, problem.n), np.int8)
    )


def _with_images(problem: Problem, states: np.ndarray) -> np.ndarray:
    """With every value shifted alike, as by a spin flip. A model that breaks such a symmetry omits these."""
    space = problem.hamiltonian.space
    return _distinct(
        np.concatenate([space.shifted(states, by) for by in range(min(space.largest, _MOST_IMAGES))])
    )


def _valley_floors(problem: Problem, best: np.ndarray, seed: int, steps: int) -> np.ndarray:
    states = [best]
    if not isinstance(problem.hamiltonian, Function):
        search = Search(problem, Budget(None, _SEARCH_WORK / 4, _SEARCH_WORK), seed, 1)
        search.offer(states)
        search.run()
        states = [search.space.expand(each.state) for each in search.elite]
    return _with_images(problem, np.concatenate([states, _annealed(problem, _READS, seed, steps)]))


def _after_metropolis(
    problem: Problem, states: np.ndarray, temperature: float, seed: int, steps: int
) -> np.ndarray:
    """The states at a few times along their Markov chains."""
    count, looks = max(1, min(_LOOKS, _MOST_LOOKED_SPINS // states.size)), [states]
    if isinstance(problem.hamiltonian, Function):
        random = np.random.default_rng(seed)
        temperatures = np.full(-(-_plain_moves(steps) // count), temperature)
        for _ in range(count):
            looks.append(metropolis(problem.hamiltonian, looks[-1], temperatures, random))
        return np.concatenate(looks[1:])
    replicas = replicas_of([problem], len(states), 1, seed, 1, _IMPASSABLE * temperature)
    replicas.start_from([states])
    sweeps = int(
        np.clip(_METROPOLIS_SECONDS / step_seconds([problem], len(states), 1) / _LOOKS, 1, problem.n)
    )
    for _ in range(count):
        replicas.thermal_sweeps(np.full(sweeps, temperature))
        looks.append(replicas.states()[0, :, 0])
    return np.concatenate(looks[1:])


def checked_curve(
    problem: Problem, outcome: Outcome, index: int, best: np.ndarray, seed: int
) -> list[Thermal]:
    """Highest temperature first. Only the model at the last one is left to be asked about valleys."""
    weights, low = outcome.weights[index], _valley_floors(problem, best, seed, outcome.steps)
    curve = thermal_curve(problem, {key: sums for key, sums in weights.items() if not sums.is_empty}, low)
    if (
        (log_prob := outcome.log_prob)
        and outcome.test_samples is not None
        and not weights[min(weights)].is_empty
    ):
        last = curve[-1]
        moved = _after_metropolis(problem, outcome.test_samples[index], last.temperature, seed, outcome.steps)
        pooled = weights[last.temperature].pooled
        question_model(problem, last, pooled, lambda states: log_prob(states)[index], low, moved)
    for point in curve:
        if outcome.held_out and (held_out := outcome.held_out[index].get(point.temperature)):
            question_by_population(point, weights[point.temperature].pooled, held_out)
        if outcome.averages and (averages := outcome.averages[index].get(point.temperature)):
            point.update(averages.estimate(point.temperature))
        if log_prob:
            point["taught"] = bool(outcome.held_out)
    return curve


def checked_quantum_curve(
    problem: Problem, curve: list[Thermal], best: np.ndarray, config: Config, steps: int
) -> list[Thermal]:
    low = _valley_floors(problem, best, config.seed, steps)
    for point in curve:
        question_energy(
            problem, point, strengths_of(problem, config.anneal.site_fields), low, config.protocol == "sqa"
        )
    return curve


def other_optima(problem: Problem, optimum: np.ndarray, seed: int, steps: int) -> np.ndarray:
    """`optimum`, and the states as low that independent anneals find."""
    states = _with_images(problem, np.concatenate([[optimum], _annealed(problem, _READS // 2, seed, steps)]))
    return states[abs(problem.energy(states) - problem.energy(optimum)) <= problem.rounding]
