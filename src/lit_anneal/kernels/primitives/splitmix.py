"""Steele, Lea and Flood's SplitMix64, for scalar code. Its state is a uint64 array of one element."""

import numpy as np

from .jit import inlined

_STEP = np.uint64(0x9E3779B97F4A7C15)
_FIRST = np.uint64(0xBF58476D1CE4E5B9)
_SECOND = np.uint64(0x94D049BB133111EB)


def new_stream(*key: int) -> np.ndarray:
    return np.random.SeedSequence(key).generate_state(1, np.uint64)


def next_seed(stream: np.ndarray) -> int:
    """Draws a seed for another generator."""
    stream += _STEP
    return int(stream[0])


@inlined
def next_word(stream: np.ndarray) -> int:
    """Draws 32 random bits."""
    stream[0] += _STEP
    word = (stream[0] ^ (stream[0] >> np.uint64(30))) * _FIRST
    word = (word ^ (word >> np.uint64(27))) * _SECOND
    return np.int64((word ^ (word >> np.uint64(31))) >> np.uint64(32))  # type: ignore[return-value]


@inlined
def below(stream: np.ndarray, count: int) -> int:
    return next_word(stream) * count >> 32
