"""Thermodynamics from importance weights w, whose mean is Z. Both VCA and SA measure through it."""

import numpy as np

from ..problems.states import StateSpace
from ..record.result import Thermal
from .marginals import Tally

_TAIL = 1000  # the largest weights that are kept
_LEAST_EFFECTIVE = 25  # samples; with fewer, the error bars are themselves guesses
_LEAST_SHARE, _PLENTY = 0.01, 500  # of the samples that are effective, unless those are so many
_HEAVIEST_TAIL = 0.7  # Pareto's k, beyond which Vehtari and others found that such a mean hardly converges
_NEGLIGIBLE = 1e-3  # a weight's share of the sum, below which the tail's shape does not matter
_LAYOUT = np.dtype(  # of the one array that a checkpoint holds
    [
        ("products", float, (4, 4)),  # summed, of 1, w, w E and w E^2, with w over the largest
        ("centre", float, (1,)),  # from which E is measured
        ("pooled", float, (1,)),  # summed
        ("tail", float, (_TAIL,)),  # the largest ln w, rising
    ]
)


class Weights:
    """Running sums for one instance at one temperature."""

    def __init__(self, stored: np.ndarray | None = None) -> None:
        self.stored = np.zeros(_LAYOUT.itemsize // 8) if stored is None else stored
        self._products, self._centre, self._pooled, self._tail = (
            self.stored.view(_LAYOUT)[name][0] for name in _LAYOUT.names or ()
        )
        if stored is None:
            self._tail[:] = -np.inf

    @property
    def pooled(self) -> float:
        """How much of the spread of single samples' ln w was averaged away within each weight."""
        return float(self._pooled[0] / self.count)

    @property
    def count(self) -> int:
        return int(self._products[0, 0])

    @property
    def is_empty(self) -> bool:
        """Whether every sample so far was forbidden."""
        return bool(self._tail[-1] == -np.inf)

    def add(
        self,
        log_weights: np.ndarray,
        energies: np.ndarray,
        variances: np.ndarray | float = 0.0,
        pooled: float = 0.0,
    ) -> None:
        """An energy may be the mean over several states, with their variance. A weight may be zero."""
        self._pooled += pooled * len(log_weights)
        if self.is_empty and log_weights.max() == -np.inf:
            self._products[0, 0] += len(log_weights)
            return
        if self.is_empty:
            self._centre[:] = energies[log_weights.argmax()]
        before = self._tail[-1]
        self._tail[:] = np.sort(np.append(self._tail, log_weights[log_weights > self._tail[0]]))[-_TAIL:]
        shrink = np.array([1.0, *[np.exp(before - self._tail[-1])] * 3])
        weights, excess = np.exp(log_weights - self._tail[-1]), energies - self._centre
        terms = np.array(
            [np.ones(len(weights)), weights, weights * excess, weights * (excess**2 + variances)]
        )
        self._products[:] = self._products * np.outer(shrink, shrink) + np.einsum("ik,jk->ij", terms, terms)

    def _doubts(self, effective: float) -> list[str]:
        doubts, top = [], self._tail[-2 - int(min(self.count / 5, 3 * self.count**0.5, _TAIL - 2)) :]
        top = top[top > -np.inf]
        if effective < max(_LEAST_EFFECTIVE, min(_LEAST_SHARE * self.count, _PLENTY)):
            doubts.append(f"only {effective:,.0f} of {self.count:,} samples are effective")
        if (
            len(top) > 1
            and 1 / self._products[0, 1] > _NEGLIGIBLE
            and (shape := np.mean(top[1:] - top[0])) > _HEAVIEST_TAIL
        ):
            doubts.append(f"the weights have a heavy tail (Pareto k = {shape:.2f})")
        return doubts

    def estimate(self, temperature: float, rounding: float) -> Thermal:
        """Errors are one standard error, and at least the energies' `rounding`."""
        means = self._products[0, 1:] / self.count
        covariance = (self._products[1:, 1:] / self.count - np.outer(means, means)) / max(self.count - 1, 1)
        excess, square = means[1:] / means[0]

        def error(gradient: np.ndarray, least: float) -> float:
            return float(np.sqrt(max(gradient @ covariance @ gradient, 0) / means[0] ** 2 + least**2))

        of_log_z, of_energy, of_square = np.array([[1, 0, 0], [-excess, 1, 0], [-square, 0, 1]])
        log_z, energy = float(self._tail[-1] + np.log(means[0])), float(self._centre[0] + excess)
        effective = float(self._products[0, 1] ** 2 / self._products[1, 1])
        doubts = self._doubts(effective)
        return Thermal(
            temperature=temperature,
            log_z=log_z,
            log_z_error=error(of_log_z, rounding / temperature),
            energy=energy,
            energy_error=error(of_energy, rounding),
            entropy=log_z + energy / temperature,
            entropy_error=error(of_log_z + of_energy / temperature, rounding / temperature),
            heat_capacity=float(max(square - excess**2, 0) / temperature**2),
            heat_capacity_error=error(of_square - 2 * excess * of_energy, 0) / temperature**2,
            effective_samples=effective,
            samples=self.count,
            reliable=not doubts,
            doubts=doubts,
        )


class Resampler:
    """Turns weighted chunks of states into `count` unweighted ones, and their marginals."""

    def __init__(self, count: int, space: StateSpace, seed: int) -> None:
        self.states, self.tally = space.values(np.zeros((count, space.n), int)), Tally(space)
        self._random = np.random.default_rng(seed)

    @property
    def effective(self) -> float:
        return self.tally.effective

    def add(self, log_weights: np.ndarray, states: np.ndarray) -> None:
        if part := self.tally.add(log_weights, states):
            shares = np.exp(log_weights - log_weights.max())
            slots = np.flatnonzero(self._random.random(len(self.states)) < part)
            self.states[slots] = states[self._random.choice(len(states), len(slots), p=shares / shares.sum())]
