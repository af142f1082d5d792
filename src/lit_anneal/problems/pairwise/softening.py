"""Caps pins, heavy bonds and penalties that are far larger than they need be.

The capped problem has the same ground states and ground energy. Its other states are no higher than the
user's, and equal wherever they obey the capped terms.
"""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from .coefficients import Coefficients

AnyCoefficients = TypeVar("AnyCoefficients", bound=Coefficients)

_HEAVY = 8  # times a typical spin's lesser terms; even problems have no such term, and stay as they are
_MARGIN = 0.5  # of those lesser terms, by which a capped term still outweighs the rest of its spin's
_PENALTY_MARGIN = 2  # a capped penalty over what it guards against, as people choose it by hand
_MOST_PASSES = 64  # a tree of heavy bonds is capped from its leaves inwards, a layer in each pass
_ROUNDING = 4 * np.finfo(float).eps


def _capped_penalties(energy: AnyCoefficients) -> AnyCoefficients:
    """Penalties P x_i x_j, where x = 1 is the value that a spin's field opposes.

    If P exceeds all that x_i = 1 could gain, then clearing x_i improves any state that pays it.
    """
    first, second = energy.edges
    side = np.where(energy.fields > 0, -1, 1).astype(np.int8)  # s = side (2 x - 1)
    quadratic = energy.couplings * (-4 * side[first] * side[second])
    linear = 2 * np.abs(energy.fields) - energy.by_spin(quadratic) / 2
    noise = _ROUNDING * energy.by_spin(np.abs(quadratic))
    gain = noise - linear - energy.by_spin(np.minimum(quadratic, 0))
    tempted = gain[gain > 2 * noise]
    if not len(tempted) or quadratic.max(initial=0) <= 2 * _PENALTY_MARGIN * np.median(tempted):
        return energy
    cap = _PENALTY_MARGIN * np.maximum(np.minimum(gain[first], gain[second]), np.median(tempted))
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
    """A term that outweighs all the others of one of its spins holds in every ground state."""
    n, bonds = energy.n, len(energy.couplings)
    values = np.concatenate([energy.couplings, energy.fields])
    spin = np.concatenate([*energy.edges, np.arange(n)])
    term = np.concatenate([np.arange(bonds), np.arange(len(values))])
    sizes, typical = np.abs(values), 0.0
    for _ in range(_MOST_PASSES):
        own, largest = sizes[term], np.zeros(n)
        np.maximum.at(largest, spin, own)
        is_top = own == largest[spin]
        lesser = np.where(is_top, 0.0, own)  # summed apart, since the largest would round them away
        rest = np.bincount(spin, lesser, n) + (np.bincount(spin, is_top, n) - 1) * largest
        if not typical:
            seconds = np.where(rest >= largest, largest, rest)
            typical = float(np.median(seconds[seconds > 0])) if seconds.any() else np.inf
        is_heavy = is_top & (largest > np.maximum(2 * rest, _HEAVY * typical))[spin]
        if not is_heavy.any():
            break
        np.minimum.at(sizes, term[is_heavy], rest[spin[is_heavy]] + _MARGIN * typical)
    if (sizes == np.abs(values)).all():
        return energy
    capped, offset = np.copysign(sizes, values), energy.offset - float((np.abs(values) - sizes).sum())
    return replace(energy, couplings=capped[:bonds], fields=capped[bonds:], offset=offset)


def capped(energy: AnyCoefficients) -> AnyCoefficients:
    sizes, fields = np.abs(energy.couplings), np.abs(energy.fields)
    totals, largest = energy.by_spin(sizes) + fields, sizes.max(initial=0)
    is_even = (np.maximum(largest, fields) <= 0.6 * totals).all()  # then no term outweighs the rest
    soft = energy if is_even else _capped_bonds(energy)
    if energy.fields.any() and (eased := _capped_penalties(soft)) is not soft:
        return _capped_bonds(eased)
    return soft
