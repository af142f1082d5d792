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
GOLDEN = 0x9E3779B9  # 2**32 over the golden ratio; it keeps the sites' words apart from the samples'
WORD = 0xFFFFFFFF


class Draw(NamedTuple):
    """Says which samples to draw. Equal draws from equal weights give equal samples, on any backend.

    Attributes:
        size: How many, for each instance.
        seed: With `step`, the stream of random numbers.
        step: The training step.
        first: The number of the first sample in that stream.
    """

    size: int
    seed: int = 0
    step: int = 0
    first: int = 0


class Stream(NamedTuple):
    """Holds the random numbers of one block of samples in one step."""

    site_key: int
    sample_key: int
    first: int  # the block's first sample


def plain_mix(word: Any) -> Any:
    """Applies a bijective hash of 32-bit words, held in integers, int64 tensors or vectors."""
    word = word & WORD
    word = ((word ^ (word >> 16)) * MULTIPLIERS[0]) & WORD
    word = ((word ^ (word >> 15)) * MULTIPLIERS[1]) & WORD
    return word ^ (word >> 16)


mix = inlined(plain_mix)


@inlined
def block_stream(seed: int, step: int, row: int, first: int) -> Stream:
    site_key = mix(mix(mix(mix(seed) + (seed >> 32)) + step) + (step >> 32))
    sample_key = mix(mix(mix(mix(step + 1) + (step >> 32)) + seed) + (seed >> 32))
    return Stream(mix(site_key + row), mix(sample_key + row), first)


@inlined
def sample_words(stream: Stream, lanes: Vec) -> Vec:
    return mix(mix(lanes + stream.first) ^ stream.sample_key)


@inlined
def uniforms(stream: Stream, site: int, samples: Vec) -> Vec:
    return unit_interval(mix(samples + mix(mix(site + GOLDEN) ^ stream.site_key)))
