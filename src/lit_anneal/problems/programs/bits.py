"""A program's variables as spins, for the annealers that know nothing else."""

from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...util.caching import kept_with
from ..pairwise.energy import Pairwise
from .program import REAL, SPIN, Program
from .reduction import LARGEST_INTEGER, completed, reduced


def bit_weights(span: int) -> list[int]:
    """Returns 1, 2, 4, ... and a remainder, whose subsets sum to 0 ... span and no further."""
    powers = [1 << k for k in range(span.bit_length() - 1)]
    return [*powers, span - sum(powers)]


def bits_of(value: int, weights: Sequence[int]) -> list[int]:
    """Returns the subset of `bit_weights` that sums to the value."""
    is_high = value >= 1 << (len(weights) - 1)
    return [*((value - is_high * weights[-1]) >> k & 1 for k in range(len(weights) - 1)), int(is_high)]


class Bits:
    """Encodes a constrained model's variables as spins.

    A value is `lowest` plus the weights of its spins that are up.
    """

    def __init__(self, program: Program) -> None:
        is_given = (program.vartypes != REAL) & (
            np.maximum(abs(program.least), abs(program.most)) <= LARGEST_INTEGER
        )
        self.program = program
        reduction = reduced(program)
        self.lowest = np.where(is_given, program.least, reduction.least)
        spans = (np.where(is_given, program.most, reduction.most) - self.lowest).astype(np.int64).tolist()
        self.by_variable = [
            [span] if kind == SPIN or span < 2 else bit_weights(span)
            for span, kind in zip(spans, program.vartypes.tolist())
        ]
        self.first = np.cumsum([0, *map(len, self.by_variable)])
        self.weights = np.array([weight for weights in self.by_variable for weight in weights], np.int64)
        self.encoding = sp.csr_array((self.weights, np.arange(len(self.weights)), self.first))

    @property
    def labels(self) -> list[Hashable]:
        pairs = zip(self.program.variables, map(len, self.by_variable))
        return [label if count == 1 else (label, k) for label, count in pairs for k in range(count)]

    @property
    def energy(self) -> Pairwise:
        program = self.program
        encoding = self.encoding
        shifted = program.substituted(np.ones(len(self.lowest)), self.lowest)
        _, first, second, value = shifted.products
        quadratic = sp.csr_array((value, (first, second)), (len(self.lowest),) * 2)
        linear = encoding.T @ shifted.matrix[[-1]].toarray()[0]
        terms = sp.coo_array(encoding.T @ quadratic @ encoding + sp.diags_array(linear))
        return Pairwise.of_bits(len(self.weights), (terms.row, terms.col, terms.data), shifted.offset)

    @cached_property
    def rows(self) -> tuple[sp.csr_array, np.ndarray, np.ndarray]:
        """The matrix and bounds for the bits x."""
        reduction = reduced(self.program)
        matrix = sp.csr_array(reduction.matrix @ self.encoding)
        base = reduction.matrix @ self.lowest
        matrix.eliminate_zeros()
        return matrix.sorted_indices(), reduction.lower - base, reduction.upper - base

    def values(self, spins: np.ndarray) -> np.ndarray:
        """Returns the values [..., variables] of spins that may go on with slack bits."""
        ups = spins[..., : len(self.weights)] > 0
        return completed(self.program, self.lowest + np.add.reduceat(ups * self.weights, self.first[:-1], -1))

    def spins(self, values: np.ndarray) -> np.ndarray:
        """Returns the spins [k, spins] that are nearest to the values [k, variables]."""
        amounts = np.clip(values - self.lowest, 0, self.encoding.sum(1)).astype(np.int64)
        bits = np.repeat(amounts > 0, np.diff(self.first), 1)
        for variable in np.flatnonzero(np.diff(self.first) > 1):
            sample_bits = [
                bits_of(amount, self.by_variable[variable]) for amount in amounts[:, variable].tolist()
            ]
            bits[:, self.first[variable] : self.first[variable + 1]] = sample_bits
        return 2 * bits.astype(np.int8) - 1


@kept_with
def bits_of_program(program: Program) -> Bits:
    return Bits(program)
