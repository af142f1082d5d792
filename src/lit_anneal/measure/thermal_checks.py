"""Evidence against an estimate of ln Z, from states that were found without its sampler."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..problems.problem import Problem
from ..record.measurements import Thermal
from .weights import Weights


@dataclass(frozen=True)
class ThermalLimits:
    """Says when a network has missed states that matter."""

    # In units of T; a valley whose floor is higher than this above the best holds little.
    valley_depth: float = 3.0
    expected_draws: int = 100  # a state is neglected if its weight alone is this part of the sum
    # Of the samples that Monte Carlo moves to neglected states; two of 64 may do so by chance.
    most_leaked: float = 0.03
    seen_draws: int = 5  # states that the model draws fewer times than this are not in its error bar
    most_neglected: float = 0.15  # of the held-out populations' weight; a smaller loss only widens the error


LIMITS = ThermalLimits()
_FLOAT32_ERROR = 2e-7  # for each spin, at random
_FLOAT32_BIAS = 5e-8  # for each spin, since equal couplings are all rounded the same way
_FLOAT32_LOG_BIAS = 2e-7  # of ln w for each spin, from the rounding of its probability


class HeldOut(NamedTuple):
    """Holds what the populations that taught a model say of it."""

    log_z: np.ndarray  # [count] each one's own estimate. The model never saw the last ones
    log_weights: np.ndarray  # [those, k] the model's, for some of their runs; NaN for a forbidden one


def float32_rounding(problem: Problem) -> float:
    """Returns the rounding error of an energy that the kernels have summed."""
    return problem.scale * (_FLOAT32_ERROR * problem.n**0.5 + _FLOAT32_BIAS * problem.n)


def estimate_from(problem: Problem, weights: Weights, temperature: float, readings: float) -> Thermal:
    """Returns the estimates, with errors that allow for the problem's rounding and excitations."""
    changed_variables = 2 if problem.space.composition else 1  # in the smallest excitation
    largest_change = changed_variables * problem.hamiltonian.largest_change
    point = weights.estimate(temperature, float32_rounding(problem), readings, largest_change)
    widen_errors(point, _FLOAT32_LOG_BIAS * problem.n)
    return point


def thermal_curve(
    problem: Problem, weights: dict[float, Weights], low: np.ndarray, readings: float = 1
) -> list[Thermal]:
    """Returns the estimates at each temperature, none of which may be below the sum over the `low` states."""
    energies = problem.energy(low)
    curve = [estimate_from(problem, sums, temperature, readings) for temperature, sums in weights.items()]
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
    """Widens the error of ln Z by the weight of what the model neglects, and marks it unreliable if that is
    much.

    `moved` are the model's Boltzmann samples after Metropolis sweeps, which would leave true ones true.
    """
    rarely = np.log(max(point.samples, 1000) / LIMITS.expected_draws) + _spread_allowance(pooled)

    def shares_and_neglect(states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns ln of each state's Boltzmann probability, and of that over the model's."""
        log_share = -problem.energy(states) / point.temperature - point.log_z
        return log_share, log_share - log_prob(states)

    log_share, neglect = shares_and_neglect(low)
    missed = float(np.exp(np.minimum(log_share[neglect > rarely], 0)).sum())
    if (worst := neglect[log_share >= log_share.max() - LIMITS.valley_depth].max()) > rarely + np.log(10):
        point.mark_unreliable(
            f"the model misses a valley: it draws one low state 10^{worst / np.log(10):.0f} times too rarely",
        )
    if (leaked := float(np.mean(shares_and_neglect(moved)[1] > rarely))) > LIMITS.most_leaked:
        point.mark_unreliable(
            f"Monte Carlo moves {leaked:.0%} of the samples to states that the model neglects"
        )
    widen_errors(
        point, max(missed, leaked, 2 / point.samples)
    )  # rarer states than that may never have been drawn


def _spread_allowance(pooled: float) -> float:
    """Returns the spread of ln w that pooling has dealt with, which is no neglect."""
    return max(pooled, 0) + 4 * np.sqrt(2 * max(pooled, 0))


def check_on_held_out(point: Thermal, pooled: float, held_out: HeldOut) -> None:
    """Widens the error of ln Z by the weight of what the model neglects among runs that it never saw.

    They only judge the estimate. Correcting it by them would add more noise than it removes bias.
    """
    log_z, log_weights = held_out
    if log_z[-len(log_weights) :].max() == -np.inf:
        return
    largest = point.log_z + np.log(point.samples / LIMITS.seen_draws) + _spread_allowance(pooled)
    is_allowed = ~np.isnan(log_weights)
    shares = np.exp(log_z - log_z.max())
    missed = np.where(is_allowed, -np.expm1(np.minimum(largest - log_weights, 0)), 0).sum(1) / is_allowed.sum(
        1
    ).clip(1)
    unseen = np.exp(log_z[-len(missed) :] - log_z[-len(missed) :].max())
    neglected = float(missed @ unseen / unseen.sum())
    population_log_z = float(log_z.max() + np.log(shares.mean()))
    error = float(shares.std(ddof=1) / shares.mean() / np.sqrt(len(shares)))
    point.update(neglected=neglected, population_log_z=population_log_z, population_log_z_error=error)
    unseen_valley = 1 / max(is_allowed.sum(), 1)  # one that none of these runs is in
    widen_errors(point, max(-np.log1p(-min(neglected, 0.9)), unseen_valley))
    if neglected > LIMITS.most_neglected:
        point.mark_unreliable(f"the model neglects {neglected:.0%} of the populations that it never saw")
    if population_log_z > point.log_z + 4 * np.hypot(error, point.log_z_error) + LIMITS.most_neglected:
        point.mark_unreliable(f"the populations' own ln Z is higher: {population_log_z:.6g} +- {error:.2g}")


def widen_errors(point: Thermal, error: float) -> None:
    point.widen_error("log_z", error)
    point.widen_error("entropy", error)
