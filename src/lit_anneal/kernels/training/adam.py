"""Adam in one pass over memory, with torch.optim.Adam's defaults and arithmetic."""

from typing import NamedTuple

import numpy as np

from ..primitives.jit import inlined, kernel
from ..primitives.simd import Vec, absolute, load, sqrt, store, where
from ..primitives.threads import share

BETA1 = 0.9
BETA2 = 0.999
EPSILON = 1e-8
# These keep slow denormals out.
_LEAST_MEAN = 1e-20
_LEAST_SQUARE = 1e-30


class AdamState(NamedTuple):
    """Holds three arrays of one shape."""

    weights: np.ndarray
    mean: np.ndarray  # of the gradient
    square: np.ndarray


class StepSizes(NamedTuple):
    rate: float
    epsilon: float


@inlined
def row_from(state: AdamState, row: int, first: int) -> AdamState:
    """Returns the entries [row, first:] of each array."""
    return AdamState(state.weights[row, first:], state.mean[row, first:], state.square[row, first:])


def plain_step_sizes(rate: float, step: int) -> StepSizes:
    """Returns the rate and epsilon of step 1, 2, ..., with the bias corrections folded in."""
    correction = np.sqrt(1.0 - BETA2 ** float(step))
    return StepSizes(rate * correction / (1.0 - BETA1 ** float(step)), EPSILON * correction)


step_sizes = inlined(plain_step_sizes)


@inlined
def _moved(weight: Vec, mean: Vec, square: Vec, gradient: Vec, sizes: StepSizes) -> tuple[Vec, Vec, Vec]:
    mean = mean * BETA1 + gradient * (1.0 - BETA1)
    mean = where(absolute(mean) < _LEAST_MEAN, 0.0, mean)
    square = square * BETA2 + (gradient * gradient * (1.0 - BETA2) + _LEAST_SQUARE)
    return weight - mean * sizes.rate / (sqrt(square) + sizes.epsilon), mean, square


@inlined
def update_16(state: AdamState, at: int, gradient: Vec, sizes: StepSizes) -> None:
    new = _moved(
        load(state.weights, at, 16), load(state.mean, at, 16), load(state.square, at, 16), gradient, sizes
    )
    for k in range(3):
        store(state[k], at, new[k])


@inlined
def update_1(state: AdamState, at: int, gradient: Vec, sizes: StepSizes) -> None:
    new = _moved(
        load(state.weights, at, 1), load(state.mean, at, 1), load(state.square, at, 1), gradient, sizes
    )
    for k in range(3):
        store(state[k], at, new[k])


@inlined
def update_range(state: AdamState, gradient: np.ndarray, first: int, last: int, sizes: StepSizes) -> None:
    whole = last - (last - first) % 16
    for at in range(first, whole, 16):
        update_16(state, at, load(gradient, at, 16), sizes)
    for at in range(whole, last):
        update_1(state, at, load(gradient, at, 1), sizes)


@kernel
def update(member: int, members: int, state: AdamState, gradient: np.ndarray, rate: float, step: int) -> None:
    """Takes one member's share of an Adam step on flat arrays."""
    first, last = share(member, members, (gradient.size + 15) // 16)
    update_range(state, gradient, 16 * first, min(16 * last, gradient.size), step_sizes(rate, step))
