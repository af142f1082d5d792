"""Blackman and Vigna's xoshiro128++, with an independent generator in each of 16 lanes."""

import numpy as np

from .jit import inlined
from .simd import Vec, load, store

LANES = 16


@inlined
def load_random(words: np.ndarray) -> tuple:
    return (
        load(words, 0, LANES),
        load(words, LANES, LANES),
        load(words, 2 * LANES, LANES),
        load(words, 3 * LANES, LANES),
    )


@inlined
def store_random(words: np.ndarray, state: tuple) -> None:
    for k in range(4):
        store(words, k * LANES, state[k])


@inlined
def next_random(state: tuple) -> tuple[Vec, tuple]:
    """Returns random words, and the state after them."""
    a, b, c, d = state
    total = a + d
    c = c ^ a
    d = d ^ b
    return ((total << 7) | (total >> 25)) + a, (a ^ d, b ^ c, c ^ (b << 9), (d << 11) | (d >> 21))
