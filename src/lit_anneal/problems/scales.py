"""The energy scales through which an anneal has to pass."""

from collections.abc import Sequence

import numpy as np

from ..timetable import BAND_RATIO
from .problem import Problem, mean_scale

_MANY = 0.15  # of the spins; even problems have fewer than this a whole band below their scale
_FEW, _FAR = 3, 1000  # so few spins count only if they are this many times below it
_DEEPEST = 1e-13  # of the largest scale; below it float64 cannot tell energies apart


def _spin_scales(problem: Problem, below: float = np.inf) -> np.ndarray:
    """The rms local field of each coupled spin, from the terms that are smaller than `below`."""
    couplings, fields = (
        np.where(abs(v) < below, v / problem.scale, 0) for v in (problem.couplings, problem.fields)
    )
    squares = np.bincount(problem.edges.ravel(), np.tile(couplings**2, 2), problem.n)
    is_coupled = np.bincount(problem.edges.ravel(), np.tile(problem.couplings != 0, 2), problem.n) > 0
    scales = problem.scale * np.sqrt(squares + fields**2)[is_coupled]
    return scales[scales > _DEEPEST * problem.scale]


def _under_a_gap(problem: Problem) -> np.ndarray:
    """The scales of light terms that share their spins with heavy ones, and decide where those tie."""
    sizes = np.abs(np.concatenate([problem.couplings, problem.fields]))
    sizes = np.sort(sizes[sizes > _DEEPEST * problem.scale])
    gaps = np.flatnonzero(sizes[1:] > BAND_RATIO * sizes[:-1]) + 1
    light_fields = np.searchsorted(np.sort(np.abs(problem.fields[problem.fields != 0])), sizes[gaps])
    gaps = gaps[(gaps >= _FEW) & ((gaps >= _MANY * len(sizes)) | (light_fields >= _MANY * problem.n))]
    return np.concatenate([[], *(_spin_scales(problem, sizes[gap]) for gap in gaps)])


def energy_scales(problems: Sequence[Problem]) -> list[float]:
    """Falling, and at least a few times apart. Even problems have one, their `scale`."""
    overall = mean_scale(problems)
    scales = np.sort(np.concatenate([part(p) for p in problems for part in (_spin_scales, _under_a_gap)]))
    many, few = max(_FEW, int(_MANY * problems[0].n)) * len(problems), _FEW * len(problems)
    lows = [
        scales[count - 1]
        for count, ratio in ((many, BAND_RATIO), (few, _FAR))
        if count <= len(scales) and scales[count - 1] * ratio < overall
    ]
    if not lows:
        return [overall]
    bands = []
    while len(scales) and scales[-1] >= min(lows):
        cut = np.searchsorted(scales, scales[-1] / BAND_RATIO)
        bands.append(float(scales[-1] * np.sqrt(np.mean((scales[cut:] / scales[-1]) ** 2))))
        scales = scales[:cut]
    return bands
