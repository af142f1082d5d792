"""A sum of factors, laid out for the scalar kernels."""

import numpy as np
import scipy.sparse as sp

from ..kernels.factors.links import Links
from ..problems.factors.energy import Factors


def _rows(matrix: sp.csr_array | sp.csc_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data


def links_of(energy: Factors, terms: np.ndarray | slice = slice(None)) -> Links:
    """Returns the links of these terms."""
    by_term, by_variable = (_rows(each) for each in (energy.strides[terms], energy.strides[terms].tocsc()))
    slots = np.append(0, energy.space.sizes.cumsum())
    return Links(
        *by_term,
        *by_variable,
        energy.bases[terms],
        energy.weights[terms],
        energy.values,
        energy.forbids,
        slots,
    )
