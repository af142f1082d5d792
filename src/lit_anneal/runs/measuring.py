"""Thermal estimates and solution counts, each checked against low states that the search finds."""

import numpy as np

from ..problems.problem import Problem
from ..search.reads import draw_reads
from ..search.team import Budget, Search
from ..services.outcome import Census, Outcome
from ..services.weights import Thermal

_SEARCH_WORK = 3e8  # a tenth of a second or two
_VALLEY_DEPTH = 3.0  # in units of T; a valley whose floor is higher than this above the best holds little
_MOST_READ_SPINS, _READS = 2000, 64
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
        log_share = -energies / last.temperature - last.log_z
        # Of each state's fair share of the samples, the model gives it one part in exp(this).
        neglect = log_share - outcome.log_prob(states)[index]
        is_missed = neglect > np.log(max(last.samples, 1000) / 10)
        is_deep = energies <= energies.min() + _VALLEY_DEPTH * last.temperature
        unseen = float(
            np.exp(np.minimum(log_share[neglect > np.log(max(last.samples, 1000) / 100)], 0)).sum()
        )
        last["log_z_error"] = float(np.hypot(last.log_z_error, unseen))
        if (is_missed & is_deep).any():
            times = neglect[is_deep].max() / np.log(10)
            last.doubts.append(
                f"the model misses a valley: it draws one low state 10^{times:.0f} times too rarely"
            )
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
