"""Evidence against an estimate of ln Z, from states that were found without its sampler."""

from collections.abc import Callable

import numpy as np

from ..problems.problem import Problem
from ..record.result import Thermal
from .weights import Weights

_VALLEY_DEPTH = 3.0  # in units of T; a valley whose floor is higher than this above the best holds little
_EXPECTED_DRAWS = 100  # a state is neglected if its weight alone is this part of the sum
_MOST_LEAKED = 0.03
_FLOAT32_ERROR = 2e-7


def _doubt(point: Thermal, reason: str) -> None:
    point.update(reliable=False, doubts=[*point.doubts, reason])


def thermal_curve(problem: Problem, weights: dict[float, Weights], low: np.ndarray) -> list[Thermal]:
    """The estimates at each temperature, none of which may be below the sum over the `low` states."""
    rounding, energies = _FLOAT32_ERROR * problem.scale * problem.n**0.5, problem.energy(low)
    curve = [sums.estimate(temperature, rounding) for temperature, sums in weights.items()]
    for point in curve:
        known = np.logaddexp.reduce(-energies / point.temperature)
        if known > point.log_z + 3 * point.log_z_error:
            _doubt(point, f"a few low states alone give ln Z = {known:.6g}")
    return curve


def question_model(
    problem: Problem,
    point: Thermal,
    pooled: float,
    log_prob: Callable[[np.ndarray], np.ndarray],
    low: np.ndarray,
    moved: np.ndarray,
) -> None:
    """Widen the error of ln Z by the weight of what the model neglects, and doubt it if that is much.

    `moved` are the model's Boltzmann samples after Metropolis sweeps, which would leave true ones true.
    """
    rarely, pooled = np.log(max(point.samples, 1000) / _EXPECTED_DRAWS), max(pooled, 0)
    rarely += pooled + 4 * np.sqrt(2 * pooled)  # a spread that pooling has dealt with is no neglect

    def shares_and_neglect(states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """ln of each state's Boltzmann probability, and of that over the model's."""
        log_share = -problem.energy(states) / point.temperature - point.log_z
        return log_share, log_share - log_prob(states)

    log_share, neglect = shares_and_neglect(low)
    missed = float(np.exp(np.minimum(log_share[neglect > rarely], 0)).sum())
    if (worst := neglect[log_share >= log_share.max() - _VALLEY_DEPTH].max()) > rarely + np.log(10):
        _doubt(
            point,
            f"the model misses a valley: it draws one low state 10^{worst / np.log(10):.0f} times too rarely",
        )
    if (leaked := float(np.mean(shares_and_neglect(moved)[1] > rarely))) > _MOST_LEAKED:
        _doubt(point, f"Monte Carlo moves {leaked:.0%} of the samples to states that the model neglects")
    point["log_z_error"] = float(np.hypot(point.log_z_error, max(missed, leaked)))
