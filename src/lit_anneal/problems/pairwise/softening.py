"""Caps pins, heavy bonds and penalties that are far larger than they need be.

The capped problem has the same ground states and ground energy. Its other states are no higher than the
user's, and equal wherever they obey the capped terms.
"""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from .coefficients import Coefficients

AnyCoefficients = TypeVar("AnyCoefficients", bound=Coefficients)


@dataclass(frozen=True)
class SofteningTuning:
    """Says which terms are capped, and where."""

    # Times a typical spin's lesser terms; even problems have no such term, and stay as they are.
    heavy: int = 8
    # Of those lesser terms, by which a capped term still outweighs the rest of its spin's.
    margin: float = 0.5
    penalty_margin: int = 2  # a capped penalty over what it guards against, as people choose it by hand
    most_passes: int = 64  # a tree of heavy bonds is capped from its leaves inwards, a layer in each pass


TUNING = SofteningTuning()
_ROUNDING = 4 * np.finfo(float).eps


def _capped_penalties(energy: AnyCoefficients) -> AnyCoefficients:
    """Caps penalties P x_i x_j, where x = 1 is the value that a spin's field opposes.

    If P exceeds all that x_i = 1 could gain, then clearing x_i improves any state that pays it.
    """
    first, second = energy.edges
    side = np.where(energy.fields > 0, -1, 1).astype(np.int8)  # s = side (2 x - 1)
    quadratic = energy.couplings * (-4 * side[first] * side[second])
    linear = 2 * np.abs(energy.fields) - energy.by_spin(quadratic) / 2
    noise = _ROUNDING * energy.by_spin(np.abs(quadratic))
    gain = noise - linear - energy.by_spin(np.minimum(quadratic, 0))
    tempted = gain[gain > 2 * noise]
    if not len(tempted) or quadratic.max(initial=0) <= 2 * TUNING.penalty_margin * np.median(tempted):
        return energy
    cap = TUNING.penalty_margin * np.maximum(np.minimum(gain[first], gain[second]), np.median(tempted))
    excess = np.where(quadratic > 2 * cap, quadratic - cap, 0.0) / 4
    if not excess.any():
        return energy
    return replace(
        energy,
        couplings=energy.couplings + excess * side[first] * side[second],
        fields=energy.fields + side * energy.by_spin(excess),
        offset=energy.offset - float(excess.sum()),
    )


def _capped_bonds(energy: AnyCoefficients) -> AnyCoefficients:
    """Caps heavy terms.

    A term that outweighs all the others of one of its spins holds in every ground state.
    """
    n = energy.n
    bonds = len(energy.couplings)
    values = np.concatenate([energy.couplings, energy.fields])
    spin = np.concatenate([*energy.edges, np.arange(n)])
    term = np.concatenate([np.arange(bonds), np.arange(len(values))])
    sizes = np.abs(values)
    typical = 0.0
    for _ in range(TUNING.most_passes):
        term_sizes = sizes[term]
        largest = np.zeros(n)
        np.maximum.at(largest, spin, term_sizes)
        is_top = term_sizes == largest[spin]
        lesser = np.where(is_top, 0.0, term_sizes)  # summed apart, since the largest would round them away
        rest = np.bincount(spin, lesser, n) + (np.bincount(spin, is_top, n) - 1) * largest
        if not typical:
            seconds = np.where(rest >= largest, largest, rest)
            typical = float(np.median(seconds[seconds > 0])) if seconds.any() else np.inf
        is_heavy = is_top & (largest > np.maximum(2 * rest, TUNING.heavy * typical))[spin]
        if not is_heavy.any():
            break
        np.minimum.at(sizes, term[is_heavy], rest[spin[is_heavy]] + TUNING.margin * typical)
    if (sizes == np.abs(values)).all():
        return energy
    capped = np.copysign(sizes, values)
    offset = energy.offset - float((np.abs(values) - sizes).sum())
    return replace(energy, couplings=capped[:bonds], fields=capped[bonds:], offset=offset)


def capped(energy: AnyCoefficients) -> AnyCoefficients:
    sizes = np.abs(energy.couplings)
    fields = np.abs(energy.fields)
    totals = energy.by_spin(sizes) + fields
    largest = sizes.max(initial=0)
    is_even = (np.maximum(largest, fields) <= 0.6 * totals).all()  # then no term outweighs the rest
    soft = energy if is_even else _capped_bonds(energy)
    if energy.fields.any() and (eased := _capped_penalties(soft)) is not soft:
        return _capped_bonds(eased)
    return soft
