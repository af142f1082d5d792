"""H = -sum_{i<j} J_ij s_i s_j - sum_i h_i s_i + offset, over spins s = +-1."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...util.errors import InputError
from ..energy import Energy, Lattice, Stored
from ..precision import finest_step
from ..states import StateSpace
from .coefficients import Coefficients
from .lattice import find_lattice
from .scales import energy_scales
from .softening import capped

MAX_MAGNITUDE = 1e100

Terms = tuple[np.ndarray, np.ndarray, np.ndarray]  # first index, second index, value


def _merged(n: int, terms: Terms) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns edges, their values and the diagonal. Repeats add up in an order that ignores the input's."""
    first, second = (np.asarray(index, np.int64) for index in terms[:2])
    values = np.asarray(terms[2], np.float64)
    if not (np.abs(values) <= MAX_MAGNITUDE).all():
        raise InputError(f"coefficients must be finite and at most {MAX_MAGNITUDE:g} in magnitude")
    keys = np.minimum(first, second) * n + np.maximum(first, second)
    order = np.argsort(keys)
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    if len(starts) < len(keys):
        order = np.lexsort((values, keys))
    low, high = np.divmod(keys[order][starts], max(n, 1))
    sums = np.add.reduceat(values[order], starts)
    pairs = low != high
    diagonal = np.zeros(n)
    diagonal[low[~pairs]] = sums[~pairs]
    return np.stack([low[pairs], high[pairs]]), sums[pairs], diagonal


def _checked_offset(offset: float) -> float:
    if not abs(offset) <= MAX_MAGNITUDE:
        raise InputError(f"the offset must be finite and at most {MAX_MAGNITUDE:g} in magnitude")
    return float(offset)


@dataclass(frozen=True, eq=False)
class Pairwise(Coefficients, Energy):
    kind = "pairwise"
    described_kind = "a pairwise one"
    has_couplings = True

    @classmethod
    def of_spins(cls, n: int, terms: Terms, offset: float) -> "Pairwise":
        """Builds offset - sum J s_i s_j, where a term with i = j is the field -h s_i."""
        return cls(*_merged(n, terms), _checked_offset(offset))

    @classmethod
    def of_bits(cls, n: int, terms: Terms, offset: float) -> "Pairwise":
        """Builds offset + sum Q x_i x_j, each term counted once."""
        edges, quadratic, linear = _merged(n, terms)
        fields = -linear / 2 - np.bincount(edges.ravel(), np.tile(quadratic, 2), n) / 4
        constant = _checked_offset(offset) + linear.sum() / 2 + quadratic.sum() / 4
        return cls(edges, -quadratic / 4, fields, float(constant))

    @classmethod
    def of_cut(cls, n: int, terms: Terms) -> "Pairwise":
        """Builds minus the weight of the cut edges. A loop is never cut."""
        edges, weights, _ = _merged(n, terms)
        return cls(edges, -weights / 2, np.zeros(n), float(-weights.sum() / 2))

    @cached_property
    def space(self) -> StateSpace:
        return StateSpace(self.n)

    @property
    def bonds(self) -> int:
        return len(self.couplings)

    @property
    def links(self) -> int:
        return 2 * self.bonds

    @cached_property
    def _upper(self) -> sp.csr_array:
        return sp.csr_array((self.couplings, tuple(self.edges)), shape=(self.n, self.n))

    @cached_property
    def matrix(self) -> sp.csr_array:
        """The symmetric J, with sorted rows and no stored zeros."""
        return (self._upper + self._upper.T).tocsr().sorted_indices()

    @property
    def graph(self) -> sp.csr_array:
        return sp.csr_array(self.matrix != 0)

    @property
    def largest_change(self) -> float:
        return 2 * float((abs(self.matrix).sum(1) + abs(self.fields)).max())

    def as_qubo(self) -> tuple[sp.csr_array, np.ndarray]:
        return -4 * self.matrix, 2 * (self.matrix.sum(1) - self.fields)

    @property
    def reach(self) -> float:
        """How far H can lie from the offset."""
        return float(np.abs(self.couplings).sum() + np.abs(self.fields).sum())

    @cached_property
    def rounding(self) -> float:
        return float(16 * np.finfo(float).eps * (self.reach + abs(self.offset)))

    @property
    def finest_step(self) -> float:
        return 2 * finest_step(self.couplings, self.fields)

    @property
    def effective_degree(self) -> float:
        """How many couplings share a typical spin's local field; a few strong ones count as few."""
        total, fourth = (self.by_spin((self.couplings / self.scale) ** power) for power in (2, 4))
        return float(np.median(total[fourth > 0] ** 2 / fourth[fourth > 0])) if fourth.any() else 0.0

    @cached_property
    def lattice(self) -> Lattice | None:
        return find_lattice(self.n, *self.edges[:, self.couplings != 0])

    @cached_property
    def _capped(self) -> "Pairwise | None":
        return None if (soft := capped(self)) is self else soft  # caching itself would make a cycle

    @property
    def softened(self) -> "Pairwise":
        return self._capped or self

    @classmethod
    def scales(cls, group: Sequence["Pairwise"], overall: float) -> list[float]:
        return energy_scales(group, overall)

    def __call__(self, states: np.ndarray) -> np.ndarray:
        flat = np.asarray(states, np.float64).reshape(int(np.prod(np.shape(states)[:-1])), self.n)
        local = (self._upper @ flat.T).T + self.fields
        return (self.offset - np.ascontiguousarray(flat * local).sum(1)).reshape(np.shape(states)[:-1])

    def __neg__(self) -> "Pairwise":
        return Pairwise(self.edges, -self.couplings, -self.fields, -self.offset)

    def describe(self) -> str:
        return f"{self.bonds} quadratic terms"

    def equals(self, other: Energy) -> bool:
        names = ("couplings", "fields", "offset")
        return self.joins(other) and all(np.array_equal(getattr(self, k), getattr(other, k)) for k in names)

    def joins(self, other: Energy) -> bool:
        return isinstance(other, Pairwise) and other.n == self.n and np.array_equal(other.edges, self.edges)

    @classmethod
    def store(cls, group: Sequence["Pairwise"]) -> Stored:
        arrays = {name: np.stack([getattr(each, name) for each in group]) for name in ("couplings", "fields")}
        return [{"offset": each.offset} for each in group], {"edges": shared_edges(group)} | arrays

    @classmethod
    def restore(
        cls, details: Sequence[Mapping[str, Any]], arrays: Mapping[str, np.ndarray]
    ) -> list["Pairwise"]:
        edges, couplings, fields = (arrays[name] for name in ("edges", "couplings", "fields"))
        in_range = (edges[0] >= 0) & (edges[0] < edges[1]) & (edges[1] < fields.shape[1])
        if edges.shape != (2, couplings.shape[1]) or not in_range.all():  # the kernels check no index
            raise ValueError("its problem is inconsistent")
        return [cls(edges, J, h, detail["offset"]) for detail, J, h in zip(details, couplings, fields)]


def shared_edges(group: Sequence[Pairwise]) -> np.ndarray:
    if not all(map(group[0].joins, group[1:])):
        raise InputError("problems that anneal together must have the same variables and edges")
    return group[0].edges
