"""A Hermitian operator on spins, as terms that each flip a few of them."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import scipy.sparse as sp

from ..pairwise.energy import Pairwise

Sites = tuple[int, ...]
ROUNDING = 1e-12  # relative; a sum of weights that is smaller counts as zero


def padded(rows: Sequence[Sequence[int]], n: int) -> np.ndarray:
    """Returns sorted rows of sites as one array, in which n stands for no site."""
    array = np.full((len(rows), max([1, *map(len, rows)])), n, np.int64)
    for target, row in zip(array, rows):
        target[: len(row)] = sorted(row)
    return array


def unpadded(array: np.ndarray, n: int) -> list[Sites]:
    return [tuple(site for site in row if site < n) for row in array.tolist()]


@dataclass(frozen=True, eq=False)
class Flips:
    """Lists sets of spins that are flipped together, as `sites` [F, m]. The value n stands for no site."""

    n: int
    sites: np.ndarray

    def __len__(self) -> int:
        return len(self.sites)

    @staticmethod
    @lru_cache(4)  # the same object finds the tables that were made for it
    def singles(n: int) -> "Flips":
        return Flips(n, np.arange(n)[:, None])

    @cached_property
    def incidence(self) -> sp.csr_array:
        """Has a 1 at [f, i] if the set f has the site i."""
        rows, places = np.nonzero(self.sites < self.n)
        return sp.csr_array((np.ones(len(rows)), (rows, self.sites[rows, places])), (len(self), self.n))


@dataclass(frozen=True, eq=False)
class Operator:
    """Is a sum of T terms, each of which joins a state s to the state s' in which a few spins are flipped.

    The term's element <s|O|s'> is its weight times the product of s over its `signed` sites. So X flips a
    site, Z signs it, and Y does both with a factor of -i. A term that flips nothing is diagonal.

    Attributes:
        n: The number of spins.
        flipped: [T, m] sorted sites, padded with n.
        signed: [T, k] the same.
        weights: [T], complex only if some element is.
    """

    n: int
    flipped: np.ndarray
    signed: np.ndarray
    weights: np.ndarray

    @classmethod
    def of_terms(cls, n: int, terms: Iterable[tuple[Sequence[int], Sequence[int], complex]]) -> "Operator":
        """Adds up terms (flipped sites, signed sites, weight), in an order that ignores the input's."""
        sums: dict[tuple[Sites, Sites], complex] = defaultdict(complex)
        for flipped, signed, weight in terms:
            sums[tuple(sorted(flipped)), tuple(sorted(signed))] += weight
        keys = sorted(key for key, weight in sums.items() if weight)
        weights = np.array([sums[key] for key in keys], complex)
        return cls(
            n,
            padded([key[0] for key in keys], n),
            padded([key[1] for key in keys], n),
            weights if weights.imag.any() else weights.real.copy(),
        )

    @classmethod
    def transverse_field(cls, strengths: np.ndarray) -> "Operator":
        """Returns -sum_i g_i X_i."""
        return cls.of_terms(len(strengths), (((site,), (), -each) for site, each in enumerate(strengths)))

    @classmethod
    def of_couplings(cls, energy: Pairwise) -> "Operator":
        bonds = [((), edge, -each) for edge, each in zip(energy.edges.T.tolist(), energy.couplings)]
        fields = [((), [site], -each) for site, each in enumerate(energy.fields)]
        return cls.of_terms(energy.n, [*bonds, *fields, ((), [], energy.offset)])

    def __len__(self) -> int:
        return len(self.weights)

    def __neg__(self) -> "Operator":
        return replace(self, weights=-self.weights)

    def terms(self) -> list[tuple[Sites, Sites, complex]]:
        return list(zip(unpadded(self.flipped, self.n), unpadded(self.signed, self.n), self.weights.tolist()))

    def on_sites(self, sites: Sequence[int], n: int) -> "Operator":
        """Returns the operator on n spins, in which the site i has become `sites[i]`."""
        moved = (([sites[i] for i in a], [sites[i] for i in b], weight) for a, b, weight in self.terms())
        return Operator.of_terms(n, moved)

    @cached_property
    def off_diagonal(self) -> "Operator":
        return Operator.of_terms(self.n, (term for term in self.terms() if term[0]))

    @cached_property
    def _grouped(self) -> tuple[Flips, np.ndarray]:
        sites, numbers = np.unique(self.flipped, axis=0, return_inverse=True)
        return Flips(self.n, sites), numbers.ravel()

    @property
    def flips(self) -> Flips:
        """The distinct sets of spins that the terms flip."""
        return self._grouped[0]

    @property
    def flip_of_term(self) -> np.ndarray:
        """The number [T] of each term's set among the `flips`."""
        return self._grouped[1]

    @cached_property
    def largest_elements(self) -> np.ndarray:
        """A bound [F] on the size of each flip's elements."""
        return np.bincount(self.flip_of_term, np.abs(self.weights), len(self.flips))

    @cached_property
    def strength(self) -> float:
        """The transverse field that would move a typical spin as much as the off-diagonal terms do."""
        part = self.off_diagonal
        if not len(part):
            return 0.0
        incidence = part.flips.incidence
        largest = part.largest_elements.max()
        squares = incidence.T @ ((part.largest_elements / largest) ** 2 / incidence.sum(1))
        return float(largest * np.sqrt(squares[squares > 0].mean()))

    @cached_property
    def graph(self) -> sp.csr_array:
        """Says how strongly the terms join each two sites, as [n, n]."""
        both = Flips(self.n, np.hstack([self.flipped, self.signed])).incidence.sign()
        joined = sp.csr_array(both.T @ (both * np.abs(self.weights)[:, None]))
        return sp.csr_array(sp.triu(joined, 1) + sp.tril(joined, -1))

    @cached_property
    def is_flip_symmetric(self) -> bool:
        """Whether flipping every spin leaves it as it is."""
        return not ((self.signed < self.n).sum(1) % 2).any()

    @cached_property
    def conserves_magnetisation(self) -> bool:
        """Whether it commutes with the sum of Z."""
        commutator = Operator.of_terms(
            self.n,
            (
                (flipped, sorted({*signed} ^ {site}), weight)
                for flipped, signed, weight in self.terms()
                for site in flipped
            ),
        )
        return bool(
            (abs(commutator.weights) <= ROUNDING * abs(self.off_diagonal.weights).max(initial=0)).all()
        )

    def equals(self, other: "Operator | None") -> bool:
        return other is not None and self.n == other.n and self.terms() == other.terms()

    def store(self, name: str) -> dict[str, np.ndarray]:
        weights = np.stack([self.weights.real, self.weights.imag])
        return {f"{name}_flipped": self.flipped, f"{name}_signed": self.signed, f"{name}_weights": weights}

    @classmethod
    def restore(cls, arrays: Mapping[str, np.ndarray], name: str, n: int) -> "Operator | None":
        """Undoes `store`. Inconsistent data raise ValueError, since the kernels check no index."""
        if f"{name}_weights" not in arrays:
            return None
        flipped, signed = arrays[f"{name}_flipped"], arrays[f"{name}_signed"]
        real, imaginary = arrays[f"{name}_weights"]
        for sites in (flipped, signed):
            if sites.ndim != 2 or len(sites) != len(real) or not ((sites >= 0) & (sites <= n)).all():
                raise ValueError("its operator is inconsistent")
        return cls(n, flipped, signed, real + 1j * imaginary if imaginary.any() else real)
