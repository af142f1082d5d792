"""Thermal estimates and solution counts, each checked against low states that the search finds."""

import numpy as np

from ..baselines.cost import step_seconds
from ..baselines.replicas import Replicas
from ..problems.problem import Problem
from ..search.reads import draw_reads
from ..search.team import Budget, Search
from ..services.outcome import Census, Outcome
from ..services.weights import Thermal

_SEARCH_WORK = 3e8  # a tenth of a second or two
_VALLEY_DEPTH = 3.0  # in units of T; a valley whose floor is higher than this above the best holds little
_MOST_READ_SPINS, _READS = 2000, 64
_METROPOLIS_SECONDS, _LOOKS, _MOST_LOOKED_SPINS = 0.3, 32, 2**23
_EXPECTED_DRAWS = 100  # a state is neglected if its weight alone is this part of the sum
_MOST_LEAKED = 0.03
_FLOAT32_ERROR = 2e-7
_MOST_COUNT_ERROR = 0.2  # relative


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


def _question_model(
    problem: Problem, outcome: Outcome, index: int, low: np.ndarray, point: Thermal, seed: int
) -> None:
    """Widen the error of ln Z by the weight of what the model neglects, and doubt it if that is much."""
    assert outcome.log_prob
    log_prob, rarely = outcome.log_prob, np.log(max(point.samples, 1000) / _EXPECTED_DRAWS)
    pooled = max(outcome.weights[index][point.temperature].pooled, 0)
    rarely += pooled + 4 * np.sqrt(2 * pooled)  # a spread that pooling has dealt with is no neglect

    def shares_and_neglect(states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """ln of each state's Boltzmann probability, and of that over the model's."""
        log_share = -problem.energy(states) / point.temperature - point.log_z
        return log_share, log_share - log_prob(states)[index]

    log_share, neglect = shares_and_neglect(low)
    missed = float(np.exp(np.minimum(log_share[neglect > rarely], 0)).sum())
    if (worst := neglect[log_share >= log_share.max() - _VALLEY_DEPTH].max()) > rarely + np.log(10):
        point.doubts.append(
            f"the model misses a valley: it draws one low state 10^{worst / np.log(10):.0f} times too rarely"
        )
    if outcome.witnesses is not None:
        moved = _after_metropolis(problem, outcome.witnesses[index], point.temperature, seed)
        missed = max(missed, leaked := float(np.mean(shares_and_neglect(moved)[1] > rarely)))
        if leaked > _MOST_LEAKED:
            point.doubts.append(
                f"Monte Carlo moves {leaked:.0%} of the samples to states that the model neglects"
            )
    point["log_z_error"] = float(np.hypot(point.log_z_error, missed))


def thermal_curve(
    problem: Problem, outcome: Outcome, index: int, best: np.ndarray, seed: int
) -> list[Thermal]:
    """Highest temperature first. Only the model at the last one is left to be asked about valleys."""
    if not outcome.weights:
        return []
    rounding = _FLOAT32_ERROR * problem.scale * problem.n**0.5
    curve = [sums.estimate(temperature, rounding) for temperature, sums in outcome.weights[index].items()]
    states, last = _low_states(problem, best, seed), curve[-1]
    energies = problem.energy(states)
    for point in curve:
        known = np.logaddexp.reduce(-energies / point.temperature)
        if known > point.log_z + 3 * point.log_z_error:
            point.doubts.append(f"a few low states alone give ln Z = {known:.6g}")
    if outcome.log_prob:
        _question_model(problem, outcome, index, states, last, seed)
    for point in curve:
        point["reliable"] = not point.doubts
    return curve


def count_solutions(problem: Problem, census: Census, best: float, seed: int) -> float | None:
    """Horvitz and Thompson's estimate: each optimum seen stands for as many as it was unlikely to be seen."""
    if problem.constraints or census.energy > best + problem.rounding or census.chances.min() <= 0:
        return None
    count = float((1 / census.chances).sum())
    if np.sqrt(((1 - census.chances) * (1 / (census.chances * count)) ** 2).sum()) > _MOST_COUNT_ERROR:
        return None
    if problem.n <= _MOST_READ_SPINS:
        reads = draw_reads(problem, _READS // 2, seed, 1)
        others = np.concatenate([reads, -reads, -census.states[:1]])
        others = _distinct(
            np.concatenate(
                [census.states[:1], others[abs(problem.energy(others) - best) <= problem.rounding]]
            )
        )
        # An optimum that would have outweighed all the others, had it been drawn, shows that many were not.
        if (census.chances_of(others) * count < 1).any():
            return None
    return count


def evened(problem: Problem, samples: np.ndarray, census: Census, seed: int) -> np.ndarray:
    """The samples, with those at the lowest energy drawn again so that every optimum is as likely."""
    random, samples = np.random.default_rng(seed), samples.copy()
    optimal = np.flatnonzero(abs(problem.energy(samples) - census.energy) <= problem.rounding)
    bounds = np.cumsum(1 / census.chances)
    picks = np.searchsorted(
        bounds / bounds[-1], (np.arange(len(optimal)) + random.random()) / max(len(optimal), 1)
    )
    samples[random.permutation(optimal)] = census.states[picks]
    return samples
