"""The energy, its variance and the transverse magnetisation, from independent samples or runs."""

import numpy as np

from ..problems.problem import Problem
from ..record.result import Thermal
from ..thermal.doubts import float32_rounding

_LEAST_SAMPLES = 16  # with fewer, the error bars are themselves guesses


def _largest_step(problem: Problem) -> float:
    """About the most by which one variable can change H."""
    if problem.hamiltonian.kind != "pairwise":
        return 4 * problem.scale
    return 2 * float((abs(problem.matrix).sum(1) + abs(problem.fields)).max())


class LocalEnergies:
    """Running sums for one instance at one field, in one array for a checkpoint."""

    def __init__(self, stored: np.ndarray | None = None) -> None:
        self.stored = np.zeros(17) if stored is None else stored  # first, the energy from which E is measured
        self._products = self.stored[1:].reshape(4, 4)  # summed, of 1, E, E^2 and the magnetisation

    @property
    def count(self) -> int:
        return int(self._products[0, 0])

    def add(
        self, energies: np.ndarray, magnetisations: np.ndarray, variances: np.ndarray | float = 0.0
    ) -> None:
        """An energy may be the mean over a whole run, with its variance."""
        if not self.count:
            self.stored[0] = energies.mean()
        excess = energies - self.stored[0]
        terms = np.array([np.ones(len(excess)), excess, excess**2 + variances, magnetisations])
        self._products += np.einsum("ik,jk->ij", terms, terms)

    def estimate(self, problem: Problem, field: float, draws: int) -> Thermal:
        """The errors allow for rounding, and for a flip so rare that none of the `draws` had it."""
        count = self.count
        excess, square, magnetisation = means = self._products[0, 1:] / count
        covariance = (self._products[1:, 1:] / count - np.outer(means, means)) / max(count - 1, 1)
        step, rounding = _largest_step(problem), float32_rounding(problem) * (1 + field / problem.scale)

        def error(gradient: list[float], least: float) -> float:
            return float(np.sqrt(max(gradient @ covariance @ gradient, 0) + least**2))

        return Thermal(
            field=field,
            energy=float(self.stored[0] + excess),
            energy_error=error([1, 0, 0], np.hypot(rounding, step / draws)),
            variance=float(max(square - excess**2, 0)),
            variance_error=error([-2 * excess, 1, 0], step**2 / draws),
            transverse_magnetisation=float(magnetisation),
            transverse_magnetisation_error=error(
                [0, 0, 1], min(field / problem.scale, 1 / draws**0.5) / problem.n**0.5
            ),
            samples=count,
            reliable=count >= _LEAST_SAMPLES,
            doubts=[f"there are only {count} independent samples"] * (count < _LEAST_SAMPLES),
        )
