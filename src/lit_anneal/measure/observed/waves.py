"""The wave vectors that fit a problem's box, and the Fourier transform of values on its sites."""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np

from ...problems.geometry import SAME, Geometry


@dataclass(frozen=True)
class WaveLimits:
    most_points_per_site: int = 16  # in a grid that holds all the sites; the honeycomb's has 4.5
    most_products: int = 2**20  # of sites and wave vectors, where there is no fast transform
    fewest_for_fft: int = 64  # wave vectors; with fewer, a product of matrices is quicker


LIMITS = WaveLimits()


def _grid_sides(fractions: np.ndarray) -> list[int] | None:
    """Returns the sides of a grid that has a point for each site, if there is one that is not too fine."""
    sides = []
    for along in fractions.T:
        gaps = np.diff(np.sort(np.append(along % 1, 1)))
        sides.append(round(1 / gaps[gaps > SAME / 100].min()))
    places = fractions * sides
    is_on_grid = np.allclose(places, np.rint(places), 0, 1e-4)
    return sides if is_on_grid and math.prod(sides) <= LIMITS.most_points_per_site * len(fractions) else None


def _symmetric_points(sides: list[int]) -> np.ndarray:
    """Returns the points [K, d] at which the usual kinds of order peak, and their neighbours.

    Those are the halves and, in a plane, the thirds of the zone. Beyond three dimensions it takes only two.
    """
    d = len(sides)
    fractions: list[tuple[float, ...]] = [(0,) * d, (1 / 2,) * d]
    if d <= 3:
        fractions += itertools.product((0, 1 / 2), repeat=d)
    if d <= 2:
        fractions += itertools.product((0, 1 / 3, -1 / 3), repeat=d)
    centres = np.trunc(np.array(fractions) * sides * (1 + SAME)).astype(np.int64)
    steps = np.eye(d, dtype=np.int64)[np.array(sides) > 1]
    neighbours = centres[:, None] + np.where(centres > 0, -1, 1)[:, None] * steps
    return np.unique(np.concatenate([centres, neighbours.reshape(-1, d)]), axis=0)


class Waves:
    """Holds all the wave vectors [K, d] of a box if there are at `most` so many, and else a few."""

    def __init__(self, geometry: Geometry, most: int) -> None:
        self.n = len(geometry.positions)
        fractions = (geometry.positions - geometry.positions[0]) @ np.linalg.inv(geometry.box)
        grid = _grid_sides(fractions)
        lengths = np.linalg.norm(geometry.box, axis=1) / geometry.spacing
        self.sides = grid or [max(1, round(length)) for length in lengths]
        if math.prod(self.sides) <= (most if grid else min(most, LIMITS.most_products // self.n)):
            numbers = np.indices(self.sides).reshape(len(self.sides), -1).T - (np.array(self.sides) - 1) // 2
        else:
            numbers = _symmetric_points(self.sides)
        vectors = 2 * np.pi * numbers @ np.linalg.inv(geometry.box).T
        order = np.argsort((geometry.side * np.linalg.norm(vectors, axis=1)).round(6), kind="stable")
        numbers = numbers[order]
        self.vectors = vectors[order].round(10 + round(math.log10(geometry.spacing)))
        is_large = len(numbers) > LIMITS.fewest_for_fft or len(numbers) * self.n > LIMITS.most_products
        self.uses_fft = bool(grid) and is_large
        if self.uses_fft:
            self._places = np.ravel_multi_index(
                np.rint(fractions * self.sides).astype(np.int64).T, self.sides, "wrap"
            )
            self._wanted = np.ravel_multi_index(numbers.T, self.sides, "wrap")
            self.uses_fft = len(np.unique(self._places)) == self.n
        if not self.uses_fft:
            phases = 2 * np.pi * fractions @ numbers.T
            self._waves = np.hstack([np.cos(phases), np.sin(phases)]).astype(np.float32)

    def __len__(self) -> int:
        return len(self.vectors)

    @property
    def work(self) -> int:
        """Roughly the nanoseconds of one transform."""
        return 15 * math.prod(self.sides) if self.uses_fft else self.n * len(self) // 8

    def powers(self, values: np.ndarray) -> np.ndarray:
        """Returns |sum_j v_j exp(i k.r_j)|^2 / n as [K, B], for values [B, n]."""
        if not self.uses_fft:
            parts = (values.astype(np.float32, copy=False) @ self._waves) ** 2
            return (parts[:, : len(self)] + parts[:, len(self) :]).T.astype(float) / self.n
        from scipy.fft import fftn  # slow to import

        grid = np.zeros((len(values), math.prod(self.sides)), np.float32)
        grid[:, self._places] = values
        amplitudes = fftn(grid.reshape(-1, *self.sides), axes=range(1, 1 + len(self.sides)))
        wanted = amplitudes.reshape(len(values), -1)[:, self._wanted]
        return (wanted.real**2 + wanted.imag**2).T.astype(float) / self.n


@functools.lru_cache(4)
def waves_of(geometry: Geometry, most: int) -> Waves:
    return Waves(geometry, most)
