"""Whether float64 can tell a problem's energies apart."""

import math

import numpy as np

EXACT = 2.0**53  # float64 holds every whole number up to it
EPSILON = float(np.finfo(float).eps)
_RELATIVE_ERROR = 1e-9  # of an energy, within which an answer counts as optimal if its terms are not whole
_WHOLE_STEP = 0.25  # a whole coefficient of two bits is four couplings of a quarter


def finest_step(*coefficients: np.ndarray) -> float:
    """Returns the common divisor of these terms if they are whole, and else the smallest of them."""
    sizes = np.abs(np.concatenate([np.ravel(each) for each in coefficients]))
    sizes = sizes[sizes > 0]
    if not len(sizes):
        return math.inf
    is_whole = sizes.max() <= EXACT and not (sizes % 1).any()
    return float(np.gcd.reduce(sizes.astype(np.int64)) if is_whole else sizes.min())


def is_blurred(energy: float, error: float, step: float) -> bool:
    """Says whether a rounding `error` can hide a `step` that matters at this energy.

    A whole step always matters. Any other matters where large terms cancel, and leave a small energy.
    """
    if error > _RELATIVE_ERROR * abs(energy):
        return 2 * error >= min(step, 1)
    return 2 * error >= step >= _WHOLE_STEP
