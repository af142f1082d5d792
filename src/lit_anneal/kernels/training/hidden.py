"""The activation of the frontier's and the tables' hidden units."""

from ..primitives.jit import inlined
from ..primitives.simd import HAS_AVX512, Vec, absolute, estimate_inverse_root, sqrt

HIDDEN_GAIN = 2.0  # of a hidden unit's input, which is in units of the scale


@inlined
def squashed(inputs: Vec, is_rough: bool = False) -> Vec:
    """Applies an odd function, so that a model without fields keeps the symmetry of flipping every spin.

    The rough one has four digits, which is enough for a gradient.
    """
    square = inputs * inputs + HIDDEN_GAIN**-2
    if HAS_AVX512:  # one Newton step makes it as accurate as a root and a division, in half their time
        root = estimate_inverse_root(square)
        return inputs * root if is_rough else inputs * root * (1.5 - (0.5 * square) * root * root)
    return inputs / sqrt(square)


@inlined
def slope_of_squashed(output: Vec) -> Vec:
    flatness = absolute(1.0 - output * output)
    return flatness * sqrt(flatness) * HIDDEN_GAIN
