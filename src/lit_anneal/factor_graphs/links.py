"""A sum of factors, laid out for the scalar kernels."""

from typing import Any

import numpy as np

from ..kernels.factors.links import Links
from ..problems.factors.energy import Factors


def links_of(energy: Factors, terms: Any = slice(None)) -> Links:
    """Of these terms."""
    by_term = energy.strides[terms]
    rows = (
        part.astype(np.int64)
        for each in (by_term, by_term.tocsc())
        for part in (each.indptr, each.indices, each.data)
    )
    slots = np.append(0, energy.space.sizes.cumsum())
    return Links(*rows, energy.bases[terms], energy.weights[terms], energy.values, energy.forbids, slots)
