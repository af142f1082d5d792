"""Evidence against an estimate of ln Z, from states that were found without its sampler."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..problems.problem import Problem
from ..record.measurements import Thermal
from .weights import Weights

_VALLEY_DEPTH = 3.0  # in units of T; a valley whose floor is higher than this above the best holds little
_EXPECTED_DRAWS = 100  # a state is neglected if its weight alone is this part of the sum
_MOST_LEAKED = 0.03
_FLOAT32_ERROR, _FLOAT32_BIAS = 2e-7, 5e-8  # equal couplings are all rounded the same way
_SEEN_DRAWS = 5  # states that the model draws fewer times than this are not in its error bar
_MOST_NEGLECTED = 0.15


class HeldOut(NamedTuple):
    """What the populations that taught a model say of it."""

    log_z: np.ndarray  # [count] each one's own estimate. The model never saw the last ones
    log_weights: np.ndarray  # [those, k] the model's, for some of their runs; NaN for a forbidden one


def float32_rounding(problem: Problem) -> float:
    """Of an energy that the kernels have summed."""
    return problem.scale * (_FLOAT32_ERROR * problem.n**0.5 + _FLOAT32_BIAS * problem.n)


def thermal_curve(problem: Problem, weights: dict[float, Weights], low: np.ndarray) -> list[Thermal]:
    """The estimates at each temperature, none of which may be below the sum over the `low` states."""
    rounding, energies = float32_rounding(problem), problem.energy(low)
    curve = [sums.estimate(temperature, rounding) for temperature, sums in weights.items()]
    for point in curve:
        known = np.logaddexp.reduce(-energies / point.temperature)
        if known > point.log_z + 3 * point.log_z_error:
            point.mark_unreliable(f"a few low states alone give ln Z = {known:.6g}")
    return curve


def check_network(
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
    rarely = np.log(max(point.samples, 1000) / _EXPECTED_DRAWS) + _spread_allowance(pooled)

    def shares_and_neglect(states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """ln of each state's Boltzmann probability, and of that over the model's."""
        log_share = -problem.energy(states) / point.temperature - point.log_z
        return log_share, log_share - log_prob(states)

    log_share, neglect = shares_and_neglect(low)
    missed = float(np.exp(np.minimum(log_share[neglect > rarely], 0)).sum())
    if (worst := neglect[log_share >= log_share.max() - _VALLEY_DEPTH].max()) > rarely + np.log(10):
        point.mark_unreliable(
            f"the model misses a valley: it draws one low state 10^{worst / np.log(10):.0f} times too rarely",
        )
    if (leaked := float(np.mean(shares_and_neglect(moved)[1] > rarely))) > _MOST_LEAKED:
        point.mark_unreliable(
            f"Monte Carlo moves {leaked:.0%} of the samples to states that the model neglects"
        )
    widen_errors(
        point, max(missed, leaked, 2 / point.samples)
    )  # rarer states than that may never have been drawn


def _spread_allowance(pooled: float) -> float:
    """A spread of ln w that pooling has dealt with is no neglect."""
    return max(pooled, 0) + 4 * np.sqrt(2 * max(pooled, 0))


def check_on_held_out(point: Thermal, pooled: float, held_out: HeldOut) -> None:
    """Widen the error of ln Z by the weight of what the model neglects among runs that it never saw.

    They only judge the estimate. Correcting it by them would add more noise than it removes bias.
    """
    log_z, log_weights = held_out
    if log_z[-len(log_weights) :].max() == -np.inf:
        return
    largest = point.log_z + np.log(point.samples / _SEEN_DRAWS) + _spread_allowance(pooled)
    is_allowed, shares = ~np.isnan(log_weights), np.exp(log_z - log_z.max())
    missed = np.where(is_allowed, -np.expm1(np.minimum(largest - log_weights, 0)), 0).sum(1) / is_allowed.sum(
        1
    ).clip(1)
    unseen = np.exp(log_z[-len(missed) :] - log_z[-len(missed) :].max())
    neglected, own = float(missed @ unseen / unseen.sum()), float(log_z.max() + np.log(shares.mean()))
    error = float(shares.std(ddof=1) / shares.mean() / np.sqrt(len(shares)))
    point.update(neglected=neglected, population_log_z=own, population_log_z_error=error)
    unseen_valley = 1 / max(is_allowed.sum(), 1)  # one that none of these runs is in
    widen_errors(point, max(-np.log1p(-min(neglected, 0.9)), unseen_valley))
    if neglected > _MOST_NEGLECTED:
        point.mark_unreliable(f"the model neglects {neglected:.0%} of the populations that it never saw")
    if own > point.log_z + 4 * np.hypot(error, point.log_z_error) + _MOST_NEGLECTED:
        point.mark_unreliable(f"the populations' own ln Z is higher: {own:.6g} +- {error:.2g}")


def widen_errors(point: Thermal, error: float) -> None:
    for key in ("log_z_error", "entropy_error"):
        point[key] = float(np.hypot(point[key], error))
