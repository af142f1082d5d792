"""Elementary functions on float32 vectors. A call into libm would work one lane at a time."""

from .jit import inlined
from .simd import Vec, absolute, signed_to_floats, view_as_floats, view_as_words, where

_ROUNDER = 12582912.0  # 1.5 * 2**23: adding it leaves the nearest integer in the low bits
_SQRT_HALF_BITS = 0x3F3504F3


@inlined
def exp_negative(x: Vec) -> Vec:
    """Returns exp(x) for x <= 0, floored at exp(-30) to keep denormals out. A NaN passes through."""
    x = where(x < -30.0, -30.0, x)
    shifted = x * 1.44269504089 + _ROUNDER
    r = x - (shifted - _ROUNDER) * 0.69314718056
    series = 1.0 + r * (1.0 + r * (0.5 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720))))))
    return series * view_as_floats((view_as_words(shifted) + 127) << 23)


@inlined
def _twice_atanh(z: Vec) -> Vec:
    q = z * z
    return z * (2.0 + q * (2 / 3 + q * (2 / 5 + q * (2 / 7 + q * (2 / 9)))))


@inlined
def log(x: Vec) -> Vec:
    """Returns log(x) for positive, normal x."""
    shifted = view_as_words(x) + (0x3F800000 - _SQRT_HALF_BITS)
    mantissa = view_as_floats((shifted & 0x7FFFFF) + _SQRT_HALF_BITS)
    exponent = signed_to_floats((shifted >> 23) - 127)
    return exponent * 0.69314718056 + _twice_atanh((mantissa - 1.0) / (mantissa + 1.0))


@inlined
def bernoulli(logit: Vec) -> tuple[Vec, Vec]:
    """Returns the probability of the rarer outcome, and minus the log-probability of the likelier one."""
    odds = exp_negative(0.0 - absolute(logit))
    both = odds / ((1.0 + odds) * (2.0 + odds))  # one division serves the two results
    return both * (2.0 + odds), _twice_atanh(both * (1.0 + odds))


@inlined
def unit_interval(words: Vec) -> Vec:
    """Returns uniform floats strictly inside (0, 1), from the top 23 bits of random words."""
    return view_as_floats((words >> 9) | 0x3F800000) - (1.0 - 2.0**-24)
