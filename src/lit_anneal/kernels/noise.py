"""The counter-based generator behind every neural sample; `models.noise` is its plain twin.

A uniform number is a hash of (seed, step, row, sample, site). There is no state to checkpoint, and
neither the backend nor the split over threads and ranks changes what is drawn.
"""

from typing import Any, NamedTuple

import numpy as np

from .jit import inlined
from .simd import Vec
from .vector_math import unit_interval

LANE_NUMBERS = np.arange(64, dtype=np.uint32)
MULTIPLIERS = (0x7FEB352D, 0x846CA68B)  # of the "lowbias32" integer hash, found by Chris Wellons
WORD = 0xFFFFFFFF


class Draw(NamedTuple):
    """Which samples to draw: `size` of them, numbered from `first`, in the stream (seed, step)."""

    size: int
    seed: int = 0
    step: int = 0
    first: int = 0


def plain_mix(word: Any) -> Any:
    """A bijective hash of 32-bit words, held in integers, int64 tensors or vectors."""
    word = word & WORD
    word = ((word ^ (word >> 16)) * MULTIPLIERS[0]) & WORD
    word = ((word ^ (word >> 15)) * MULTIPLIERS[1]) & WORD
    return word ^ (word >> 16)


mix = inlined(plain_mix)


@inlined
def stream_keys(seed: int, step: int, row: int) -> tuple[int, int]:
    """One key for the sites and one for the samples."""
    site_key = mix(mix(mix(mix(seed) + (seed >> 32)) + step) + (step >> 32))
    sample_key = mix(mix(mix(mix(step + 1) + (step >> 32)) + seed) + (seed >> 32))
    return mix(site_key + row), mix(sample_key + row)


@inlined
def sample_words(sample_key: int, first: int, lanes: Vec) -> Vec:
    return mix(mix(lanes + first) ^ sample_key)


@inlined
def uniforms(site_key: int, site: int, samples: Vec) -> Vec:
    return unit_interval(mix(samples + mix(mix(site + 0x9E3779B9) ^ site_key)))
