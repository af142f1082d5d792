"""Adam in one pass over memory, with torch.optim.Adam's defaults and arithmetic."""

import numpy as np

from .jit import inlined, kernel
from .simd import Vec, absolute, load, sqrt, store, where
from .threads import share

BETA1, BETA2, EPSILON = 0.9, 0.999, 1e-8


@inlined
def step_sizes(rate: float, step: int) -> tuple[float, float]:
    """The rate and epsilon of step 1, 2, ..., with the bias corrections folded in."""
    correction = np.sqrt(1.0 - BETA2 ** float(step))
    return rate * correction / (1.0 - BETA1 ** float(step)), EPSILON * correction


@inlined
def _moved(weight: Vec, mean: Vec, square: Vec, gradient: Vec, sizes: tuple) -> tuple[Vec, Vec, Vec]:
    mean = mean * BETA1 + gradient * (1.0 - BETA1)
    mean = where(absolute(mean) < 1e-20, 0.0, mean)  # this and the 1e-30 keep slow denormals out
    square = square * BETA2 + (gradient * gradient * (1.0 - BETA2) + 1e-30)
    return weight - mean * sizes[0] / (sqrt(square) + sizes[1]), mean, square


@inlined
def update_16(state: tuple, at: int, gradient: Vec, sizes: tuple) -> None:
    """Update 16 entries of `state`, which is (weights, first moments, second moments)."""
    new = _moved(load(state[0], at, 16), load(state[1], at, 16), load(state[2], at, 16), gradient, sizes)
    for k in range(3):
        store(state[k], at, new[k])


@inlined
def update_1(state: tuple, at: int, gradient: Vec, sizes: tuple) -> None:
    new = _moved(load(state[0], at, 1), load(state[1], at, 1), load(state[2], at, 1), gradient, sizes)
    for k in range(3):
        store(state[k], at, new[k])


@inlined
def update_range(state: tuple, gradient: np.ndarray, first: int, last: int, sizes: tuple) -> None:
    whole = last - (last - first) % 16
    for at in range(first, whole, 16):
        update_16(state, at, load(gradient, at, 16), sizes)
    for at in range(whole, last):
        update_1(state, at, load(gradient, at, 1), sizes)


@kernel
def update(member: int, members: int, state: tuple, gradient: np.ndarray, rate: float, step: int) -> None:
    """One member's share of an Adam step on flat arrays."""
    first, last = share(member, members, (gradient.size + 15) // 16)
    update_range(state, gradient, 16 * first, min(16 * last, gradient.size), step_sizes(rate, step))
