"""What the checks share: their problems, and how two results are compared."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...config.schema import ProblemConfig
from ...problems.generators import generate
from ...problems.problem import Share

Comparison = tuple[str, ArrayLike, ArrayLike]  # what is compared, the kernels' result, and the twin's
Comparisons = Iterator[Comparison]

SEED = 2**40 + 7  # so that its upper word counts
_TOLERANCE = 2e-4  # of the largest value; float32 rounds differently on each device


def problems(kind: str, size: int, seed: int, **options: Any) -> Share:
    """Returns two instances with fields and an offset, which are the last two of a group of three."""
    config = ProblemConfig(kind=kind, size=size, **{"random_field": 0.4, **options})
    plain = [generate(config, seed + k) for k in range(3)]
    group = [
        replace(each, hamiltonian=replace(each.pairwise, offset=1.5 * k)) for k, each in enumerate(plain)
    ]
    return Share(group, range(1, 3))


def agree(found: ArrayLike, expected: ArrayLike) -> bool:
    found = np.asarray(found, float)
    expected = np.asarray(expected, float)
    if found.shape != expected.shape:
        return False
    return bool((np.abs(found - expected) <= _TOLERANCE * np.abs(expected).max(initial=0)).all())
