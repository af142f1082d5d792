"""Where a problem's variables are in space."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..util.errors import InputError, require

SAME = 1e-6  # of the spacing; two lengths that differ by less are equal
MOST_DIMENSIONS = 10


def _reduced(box: np.ndarray) -> np.ndarray:
    """Returns edges for the same periods that are as short as subtracting one from another makes them."""
    edges = box.copy()
    is_shorter = True
    while is_shorter:
        is_shorter = False
        for first, second in itertools.permutations(range(len(edges)), 2):
            multiple = edges[first] @ edges[second] / (edges[second] @ edges[second])
            if abs(multiple) > 0.5 + SAME:
                edges[first] -= round(multiple) * edges[second]
                is_shorter = True
    return edges


@dataclass(frozen=True, eq=False)
class Geometry:
    """Holds the positions [n, d] of all the variables, and the box whose edges are the rows of `box` [d, d].

    The box gives the wave vectors. If it is `periodic`, a distance is that to the nearest image too.
    """

    positions: np.ndarray
    box: np.ndarray
    periodic: bool

    @property
    def side(self) -> float:
        """The length L of the box's longest edge."""
        return float(np.linalg.norm(self.box, axis=1).max())

    @cached_property
    def spacing(self) -> float:
        """The usual distance from a site to its nearest neighbour."""
        return nearest_distance(self.positions)

    @cached_property
    def _short_edges(self) -> np.ndarray:
        return _reduced(self.box)

    def distances_from(self, sites: np.ndarray) -> np.ndarray:
        """Returns the distances [k, n] from these sites to all."""
        steps = self.positions - self.positions[sites, None]
        if not self.periodic:
            return np.linalg.norm(steps, axis=2)
        edges = self._short_edges
        steps -= np.rint(steps @ np.linalg.inv(edges)) @ edges
        overlaps = edges @ edges.T
        is_skew = np.count_nonzero(abs(overlaps) > SAME * overlaps.max()) > len(edges)
        distances = np.linalg.norm(steps, axis=2)
        for image in itertools.product((-1, 0, 1), repeat=len(edges)) if is_skew else ():
            distances = np.minimum(distances, np.linalg.norm(steps + image @ edges, axis=2))
        return distances

    def store(self) -> dict[str, np.ndarray]:
        return {"positions": self.positions, "box": self.box, "is_periodic": np.array(self.periodic)}

    @classmethod
    def restore(cls, arrays: Mapping[str, np.ndarray]) -> "Geometry | None":
        if "positions" not in arrays:
            return None
        return cls(arrays["positions"], arrays["box"], bool(arrays["is_periodic"]))


def nearest_distance(positions: np.ndarray) -> float:
    from scipy.spatial import KDTree  # slow to import

    distinct = np.unique(positions, axis=0)
    if len(distinct) < 2:
        return 1.0
    sample = distinct[:: max(1, len(distinct) // 1000)]
    return float(np.median(KDTree(distinct).query(sample, 2)[0][:, 1]))


def _as_numbers(given: Any, name: str) -> np.ndarray:
    try:
        values = np.array(given, float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers, with rows of one length") from None
    require(np.isfinite(values).all(), f"{name} must be finite")
    return values


def _open_box(positions: np.ndarray) -> np.ndarray:
    """Returns a box around the positions, in which rows of sites would repeat evenly."""
    spacing = nearest_distance(positions)
    lengths = []
    for coordinates in np.sort(positions, 0).T:
        gaps = np.diff(coordinates)
        gap = gaps[gaps > SAME * spacing].min(initial=np.inf)
        lengths.append(np.ptp(coordinates) + (gap if spacing / 4 < gap < np.inf else spacing))
    return np.diag(lengths)


def checked_geometry(positions: Any, box: Any, n: int) -> Geometry:
    """Takes a user's positions [n, d], and a periodic `box`: its lengths [d], its edges [d, d], or None."""
    points = _as_numbers(positions, "positions")
    require(
        points.ndim == 2 and len(points) == n and 1 <= points.shape[1] <= MOST_DIMENSIONS,
        f"positions must be [{n}, d], with a row of coordinates for each variable, not {list(points.shape)}",
    )
    if box is None:
        return Geometry(points, _open_box(points), periodic=False)
    d = points.shape[1]
    edges = _as_numbers(box, "box")
    require(
        edges.shape in ((), (d,), (d, d)),
        f"box must be {d} lengths, or its edges as the rows of [{d}, {d}], not {list(edges.shape)}",
    )
    edges = edges if edges.ndim == 2 else np.eye(d) * edges
    require(np.linalg.matrix_rank(edges) == d, "box must have a volume: its edges are zero or lie in a plane")
    fractions = np.round(points @ np.linalg.inv(edges), 9) % 1
    require(
        len(np.unique(fractions.round(8), axis=0)) == len(np.unique(points, axis=0)),
        "box is too small: two of the positions are images of each other",
    )
    return Geometry(points, edges, periodic=True)
