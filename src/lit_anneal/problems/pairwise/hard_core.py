"""Recognises a dense hard-core gas: variables gain by being chosen, and every coupling keeps two apart.

Independent sets and packings are such gases. As spins, they have large fields that their couplings nearly
cancel, so the rms local field says nothing about the temperature at which they freeze.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .energy import Pairwise


@dataclass(frozen=True)
class HardCoreTuning:
    """Says when a problem is a hard-core lattice gas, and at which scale it freezes."""

    scale: float = 0.35  # of a variable's gain: a little above where such a system freezes
    least_cancellation: int = 3  # the rms local field over that scale; a sparser system needs nothing special
    widest_gains: int = 5  # the largest over the median; beyond it, one scale does not describe the system
    chosen_neighbours: int = 2  # of a variable, in a typical dense packing


TUNING = HardCoreTuning()


class HardCore(NamedTuple):
    scale: float
    magnetisations: np.ndarray  # [n] roughly, once it has frozen


def hard_core(energy: object) -> HardCore | None:
    if not isinstance(energy, Pairwise) or not energy.bonds or energy.couplings.max() > 0:
        return None
    penalties = -4 * energy.couplings
    totals = energy.by_spin(penalties)
    chosen = -np.sign(energy.fields.sum())
    gains = totals / 2 + 2 * chosen * energy.fields
    is_coupled = totals > 0
    excludes = (penalties >= 0.999 * gains[energy.edges].min(0)) | (penalties == 0)
    if not (is_coupled.any() and (gains[is_coupled] > energy.rounding).all() and excludes.all()):
        return None
    scale = TUNING.scale * float(gains[is_coupled].mean())
    is_even = gains[is_coupled].max() <= TUNING.widest_gains * np.median(gains[is_coupled])
    if energy.scale < TUNING.least_cancellation * scale or not is_even:
        return None
    density = np.minimum(0.5, TUNING.chosen_neighbours * gains / np.where(is_coupled, totals, np.inf))
    return HardCore(scale, chosen * (2 * density - 1))
