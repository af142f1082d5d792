"""The energy, its variance and the transverse magnetisation, from independent samples or runs."""

import numpy as np

from ..problems.operators.units import is_stiff, transverse_strength, visited_energy
from ..problems.problem import Problem
from ..record.measurements import Quantum
from .accumulator import MomentAccumulator
from .errors import student_factor
from .thermal_checks import float32_rounding

_FLOAT32 = 1e-6  # what an amplitude's ratio may lose
_LEAST_SAMPLES = 16  # with fewer, the error bars are themselves guesses


class LocalEnergies(MomentAccumulator):
    """Accumulates E, E^2 and the magnetisation for one instance at one field. All weights are 1."""

    def __init__(self, stored: np.ndarray | None = None) -> None:
        stored = np.zeros(17) if stored is None else stored
        self._centre = stored[:1]  # from which E is measured
        super().__init__(stored, np.zeros(1), stored[1:].reshape(4, 4), np.zeros((4, 4), int))

    def add(
        self, energies: np.ndarray, magnetisations: np.ndarray, variances: np.ndarray | float = 0.0
    ) -> None:
        """Adds samples. An energy may be the mean over a whole run, with its variance."""
        if not self.count:
            self._centre[0] = energies.mean()
        excess = energies - self._centre[0]
        self.add_products(excess, excess**2 + variances, magnetisations)

    @property
    def mean_and_error(self) -> tuple[float, float]:
        """The mean of the energies alone, which may be the local values of any operator."""
        error = student_factor(self.count) * np.sqrt(self.variance_of(np.array([1, 0, 0])))
        return float(self._centre[0] + self.means[0]), float(error)

    def estimate(self, problem: Problem, field: float, draws: int) -> Quantum:
        """Returns the estimates. Errors allow for rounding, and for a flip that none of the `draws` had."""
        excess, square, magnetisation = self.means
        transverse = transverse_strength(problem, field)
        step = problem.hamiltonian.largest_change
        rounding = float32_rounding(problem) * (1 + transverse / problem.scale)
        if problem.has_operators or is_stiff(problem, transverse):
            step = 4 * visited_energy(problem, transverse)
            rounding = _FLOAT32 * step * problem.n**0.5
        least_magnetisation_error = min(transverse / problem.scale, 1 / draws**0.5) / problem.n**0.5

        def error(gradient: list[float], least: float) -> float:
            return float(
                np.hypot(student_factor(self.count) * np.sqrt(self.variance_of(np.array(gradient))), least)
            )

        point = Quantum(
            field=field,
            energy=float(self._centre[0] + excess),
            energy_error=error([1, 0, 0], np.hypot(rounding, step / draws)),
            variance=float(max(square - excess**2, 0)),
            variance_error=error([-2 * excess, 1, 0], step**2 / draws),
            transverse_magnetisation=float(magnetisation),
            transverse_magnetisation_error=error([0, 0, 1], least_magnetisation_error),
            samples=self.count,
            reliable=True,
            doubts=[],
        )
        if self.count < _LEAST_SAMPLES:
            point.mark_unreliable(f"there are only {self.count} independent samples")
        return point
