"""The frontier under a composition. Each site knows how many of the spins from it on must still be up.

That count forces a spin when only one value is left. Otherwise it adds ln(ups left / downs left) to the
logit, which is exact for free spins. The site and its hidden units also read it, each through a weight.
"""

import numpy as np

from ..primitives.jit import inlined
from ..primitives.simd import Vec, where
from ..primitives.vector_math import log

FORCED_LOGIT = 1e4


@inlined
def excess(ups_left: Vec, site: int, n: int, ups: int) -> Vec:
    """Returns by how much the ups that are left exceed their even share, in a unit that suits every site."""
    left = n - site
    return (ups_left - np.float32(ups * left / n)) * np.float32(1 / np.sqrt(left))


@inlined
def counted_logit(logit: Vec, ups_left: Vec, left: int) -> Vec:
    downs_left = np.float32(left) - ups_left
    free = logit + log(where(ups_left < 0.5, 1.0, ups_left) / where(downs_left < 0.5, 1.0, downs_left))
    return where(ups_left < 0.5, -FORCED_LOGIT, where(downs_left < 0.5, FORCED_LOGIT, free))
