"""The energy scales through which an anneal has to pass."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...config.timetable import BAND_RATIO
from .coefficients import Coefficients


@dataclass(frozen=True)
class ScaleTuning:
    """Says when light terms make an energy scale of their own."""

    many: float = 0.15  # of the spins; even problems have fewer than this a whole band below their scale
    few: int = 3  # spins count too,
    far: int = 1000  # if they are this many times below the scale
    deepest: float = 1e-13  # of the largest scale; below it float64 cannot tell energies apart


TUNING = ScaleTuning()


def _spin_scales(energy: Coefficients, below: float = np.inf) -> np.ndarray:
    """Returns the rms local field of each coupled spin, from the terms that are smaller than `below`."""
    couplings, fields = (
        np.where(abs(v) < below, v / energy.scale, 0) for v in (energy.couplings, energy.fields)
    )
    squares = energy.by_spin(couplings**2)
    is_coupled = energy.by_spin(energy.couplings != 0) > 0
    scales = energy.scale * np.sqrt(squares + fields**2)[is_coupled]
    return scales[scales > TUNING.deepest * energy.scale]


def _under_a_gap(energy: Coefficients) -> np.ndarray:
    """Returns the scales of light terms that share their spins with heavy ones, and decide where those
    tie.
    """
    sizes = np.abs(np.concatenate([energy.couplings, energy.fields]))
    sizes = np.sort(sizes[sizes > TUNING.deepest * energy.scale])
    gaps = np.flatnonzero(sizes[1:] > BAND_RATIO * sizes[:-1]) + 1
    light_fields = np.searchsorted(np.sort(np.abs(energy.fields[energy.fields != 0])), sizes[gaps])
    gaps = gaps[
        (gaps >= TUNING.few) & ((gaps >= TUNING.many * len(sizes)) | (light_fields >= TUNING.many * energy.n))
    ]
    return np.concatenate([[], *(_spin_scales(energy, sizes[gap]) for gap in gaps)])


def energy_scales(group: Sequence[Coefficients], overall: float) -> list[float]:
    """Returns falling scales that are at least a few times apart. Even problems have one, their `scale`."""
    scales = np.sort(np.concatenate([part(p) for p in group for part in (_spin_scales, _under_a_gap)]))
    many = max(TUNING.few, int(TUNING.many * group[0].n)) * len(group)
    few = TUNING.few * len(group)
    lows = [
        scales[count - 1]
        for count, ratio in ((many, BAND_RATIO), (few, TUNING.far))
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
