"""Caps pins, heavy bonds and penalties that are far larger than they need be.

The capped problem has the same ground states and ground energy. Its other states are no higher than the
user's, and equal wherever they obey the capped terms.
"""

from dataclasses import replace

import numpy as np

from .problem import Problem

_HEAVY = 8  # times a typical spin's lesser terms; even problems have no such term, and stay as they are
_MARGIN = 0.5  # of those lesser terms, by which a capped term still outweighs the rest of its spin's
_PENALTY_MARGIN = 2  # a capped penalty over what it guards against, as people choose it by hand
_MOST_PASSES = 64  # a tree of heavy bonds is capped from its leaves inwards, a layer in each pass
_ROUNDING = 4 * np.finfo(float).eps


def _capped_penalties(problem: Problem) -> Problem:
    """Penalties P x_i x_j, where x = 1 is the value that a spin's field opposes.

    If P exceeds all that x_i = 1 could gain, then clearing x_i improves any state that pays it.
    """
    (first, second), n = problem.edges, problem.n
    side = np.where(problem.fields > 0, -1.0, 1.0)  # s = side (2 x - 1)
    quadratic = -4 * problem.couplings * side[first] * side[second]

    def by_spin(values: np.ndarray) -> np.ndarray:
        return np.bincount(first, values, n) + np.bincount(second, values, n)

    linear = 2 * np.abs(problem.fields) - by_spin(quadratic) / 2
    noise = _ROUNDING * by_spin(np.abs(quadratic))
    gain = noise - linear - by_spin(np.minimum(quadratic, 0))
    tempted = gain[gain > 2 * noise]
    if not len(tempted):
        return problem
    cap = _PENALTY_MARGIN * np.maximum(np.minimum(gain[first], gain[second]), np.median(tempted))
    excess = np.where(quadratic > 2 * cap, quadratic - cap, 0.0) / 4
    if not excess.any():
        return problem
    return replace(
        problem,
        couplings=problem.couplings + excess * side[first] * side[second],
        fields=problem.fields + side * by_spin(excess),
        offset=problem.offset - float(excess.sum()),
    )


def _capped_bonds(problem: Problem) -> Problem:
    """A term that outweighs all the others of one of its spins holds in every ground state."""
    n, bonds = problem.n, len(problem.couplings)
    values = np.concatenate([problem.couplings, problem.fields])
    spin = np.concatenate([*problem.edges, np.arange(n)])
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
        return problem
    capped, offset = np.copysign(sizes, values), problem.offset - float((np.abs(values) - sizes).sum())
    return replace(problem, couplings=capped[:bonds], fields=capped[bonds:], offset=offset)


def softened(problem: Problem) -> Problem:
    """The problem itself, if no term is needlessly large."""
    if "softened" not in problem.__dict__:
        soft = _capped_bonds(problem)
        if problem.fields.any() and (eased := _capped_penalties(soft)) is not soft:
            soft = _capped_bonds(eased)
        problem.__dict__["softened"] = None if soft is problem else soft  # cached, with no cycle
    return problem.__dict__["softened"] or problem
