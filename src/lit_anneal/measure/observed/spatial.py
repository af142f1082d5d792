"""Correlations by distance, structure factors, the order parameter at their peak, and correlation lengths."""

from typing import Any

import numpy as np

from ...problems.geometry import Geometry
from ...problems.problem import Problem
from ...record.lengths import second_moment_length
from .base import Estimates, ObservableSet, binder, step_of_binder
from .pairs import pairs_by_distance
from .waves import waves_of


class SpatialObservables(ObservableSet):
    """Measures at up to `most_waves` wave vectors. Which is the peak is known only from the means."""

    def __init__(self, problem: Problem, geometry: Geometry, most_waves: int) -> None:
        super().__init__(problem)
        self.geometry = geometry
        self.pairs, self.distances = pairs_by_distance(geometry)
        self.waves = waves_of(geometry, most_waves)
        self.singles = 3 * len(self.waves) + len(self.pairs)
        self.doubles = len(self.waves) + len(self.pairs)
        transforms = 1.5 if self.states == 2 else self.states + 0.5
        self.work = int(transforms * self.waves.work + self.pairs.sites.shape[1] / 2 + 10 * self.singles)

    def _structure_factor(self, values: np.ndarray) -> np.ndarray:
        k = self.states
        if k == 2:
            return self.waves.powers(np.where(values > 0, np.float32(1), np.float32(-1)))
        return k / (k - 1) * np.sum([self.waves.powers((values == state) - 1 / k) for state in range(k)], 0)

    def measure(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = self.all_values(states)
        count = len(states) // 2
        factor = self._structure_factor(values)
        of_overlap = self.waves.powers(self.product((values[:count] == values[count:]).astype(np.float32)))
        correlations, products = self.pairs.correlations(values, self.states)
        return np.vstack([factor, np.sqrt(factor), factor**2, correlations]), np.vstack(
            [of_overlap, products]
        )

    def _peak(self, singles: np.ndarray) -> int:
        """Finds the highest wave. A composition fixes the uniform one, which then says nothing of order."""
        first = int(self.problem.space.composition is not None and len(self.waves) > 1)
        return first + int(singles[first : len(self.waves), 0].argmax())

    def from_means(self, singles: np.ndarray, doubles: np.ndarray, temperature: float) -> Estimates:
        count = len(self.waves)
        factor, root, square, correlations = np.split(singles, count * np.arange(1, 4))
        peak = self._peak(singles)
        vectors = self.waves.vectors
        return {
            "order_parameter": root[peak] / np.sqrt(self.n),
            "order_binder": binder(factor[peak], square[peak]),
            "correlation_length": second_moment_length(factor, vectors, peak, self.geometry.spacing),
            "overlap_correlation_length": second_moment_length(
                doubles[:count], vectors, 0, self.geometry.spacing
            ),
            "structure_factor": factor,
            "overlap_structure_factor": doubles[:count],
            "distance_correlations": correlations,
            "distance_overlap_correlations": doubles[count:],
        }

    def usual_step(self, name: str, means: Estimates, temperature: float) -> np.ndarray | None:
        if name == "order_binder":
            return step_of_binder(means[name], means["structure_factor"].max() / self.n, self.n)
        if name.endswith("length"):
            return np.maximum(means[name], self.geometry.spacing)
        return super().usual_step(name, means, temperature)

    def labels(self, singles: np.ndarray) -> dict[str, Any]:
        vectors = (self.waves.vectors + 0).tolist()
        return {
            "distances": self.distances,
            "wave_vectors": vectors,
            "peak": vectors[self._peak(singles)],
            "side": self.geometry.side,
            "spacing": self.geometry.spacing,
        }
