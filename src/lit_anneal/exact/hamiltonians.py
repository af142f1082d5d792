"""Exact ground states of any spin Hamiltonian, from its sparse matrix in all states or in one sector."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, eigsh

from ..problems.operators.operator import Operator
from ..problems.problem import Problem
from ..util.errors import require
from .stiff import stiff_levels


@dataclass(frozen=True)
class MatrixSizes:
    """Sets the memory and the method."""

    most_spins: int = 62  # whose state is one integer
    dense_states: int = 300  # up to which all the eigenvalues are found
    vectors: int = 30  # that Lanczos holds at once
    equal: float = 1e-9  # of the spectrum's width; closer levels are degenerate


SIZES = MatrixSizes()


def _codes(n: int, ups: int | None) -> np.ndarray:
    """Returns the rising integers whose n bits have so many ones, or all of them."""
    if ups is None:
        return np.arange(2**n)
    by_count = {0: np.zeros(1, np.int64)}
    nothing = by_count[0][:0]
    for bit in range(n):
        counts = range(max(ups - (n - bit - 1), 0), ups + 1)
        by_count = {
            k: np.append(by_count.get(k, nothing), by_count.get(k - 1, nothing) + (1 << bit)) for k in counts
        }
    return by_count[ups]


def _masks(sites: np.ndarray, n: int) -> np.ndarray:
    return np.where(sites < n, 1 << sites, 0).sum(1)


class Basis:
    """Lists the states with so many spins up, or all states. Bit i of a state's code is spin i."""

    def __init__(self, n: int, ups: int | None) -> None:
        self.n = n
        self.ups = ups
        self.codes = _codes(n, ups)

    def states(self, numbers: np.ndarray | slice) -> np.ndarray:
        return (2 * (self.codes[numbers, None] >> np.arange(self.n) & 1) - 1).astype(np.int8)

    def matrix(self, operator: Operator) -> sp.csr_array:
        """Returns the operator's elements between these states."""
        size = len(self.codes)
        flips = _masks(operator.flips.sites, self.n)
        signed = _masks(operator.signed, self.n)
        values = np.zeros((size, len(flips)), operator.weights.dtype)
        columns = np.zeros((size, len(flips)), np.int32 if values.size < 2**31 else np.int64)
        for number, flip in enumerate(flips):
            targets = self.codes ^ flip
            places = targets if self.ups is None else np.searchsorted(self.codes, targets).clip(max=size - 1)
            elements = np.zeros(size, values.dtype)
            for term in np.flatnonzero(operator.flip_of_term == number):
                is_odd = np.bitwise_count(~self.codes & signed[term]) & 1
                elements += np.where(is_odd, -operator.weights[term], operator.weights[term])
            values[:, number] = elements * (self.codes[places] == targets)
            columns[:, number] = places
        starts = (np.arange(size + 1) * len(flips)).astype(columns.dtype)
        matrix = sp.csr_array((values.ravel(), columns.ravel(), starts), (size, size))
        matrix.eliminate_zeros()
        return matrix


class Eigenstate(NamedTuple):
    energy: float
    basis: Basis
    vector: np.ndarray
    diagonal: np.ndarray  # the problem's energy of each state of the basis
    is_degenerate: bool  # as far as that was seen

    @property
    def chances(self) -> np.ndarray:
        squares = np.abs(self.vector) ** 2
        return squares / squares.sum()

    def mean_of(self, operator: Operator) -> float:
        return float(np.vdot(self.vector, self.basis.matrix(operator) @ self.vector).real)

    def renyi_entropy(self, region: np.ndarray) -> float:
        mask = int(_masks(np.flatnonzero(region)[None], self.basis.n)[0])
        inside, outside = (
            np.unique(self.basis.codes & part, return_inverse=True)[1] for part in (mask, ~mask)
        )
        if inside.max() > outside.max():
            inside, outside = outside, inside
        amplitudes = sp.csr_array((self.vector, (inside, outside)))
        if amplitudes.shape[0] * amplitudes.shape[1] <= 8 * len(self.vector):
            amplitudes = amplitudes.toarray()
        return 0.0 - float(np.log((abs(amplitudes @ amplitudes.conj().T) ** 2).sum()))

    def marginals(self) -> np.ndarray:
        chances = self.chances
        ups = np.array([chances @ (self.basis.codes >> site & 1) for site in range(self.basis.n)]).clip(0, 1)
        return np.column_stack([1 - ups, ups]).ravel()


def flipping_operator(problem: Problem, field: float, strengths: np.ndarray) -> Operator:
    """Returns all of the Hamiltonian at this field but the problem's diagonal energy."""
    own = [] if problem.operator is None else problem.operator.off_diagonal.terms()
    driver = Operator.transverse_field(strengths) if problem.driver is None else problem.driver
    return Operator.of_terms(problem.n, [*own, *((a, b, field * weight) for a, b, weight in driver.terms())])


def _sectors(problem: Problem, operator: Operator) -> Sequence[int | None]:
    if composition := problem.space.composition:
        return [composition[1]]
    return range(problem.n + 1) if len(operator) and operator.conserves_magnetisation else [None]


def largest_basis(problem: Problem, operator: Operator) -> int:
    n = problem.n
    return max(2**n if ups is None else math.comb(n, ups) for ups in _sectors(problem, operator))


def bytes_needed(problem: Problem, operator: Operator, memory: float) -> int:
    """Returns the memory that the ground state needs, and refuses more than so many gigabytes."""
    require(
        problem.n <= SIZES.most_spins, f"{problem.name} has too many spins to diagonalise; use protocol=vqa"
    )
    value = operator.weights.itemsize
    needed = largest_basis(problem, operator) * (len(operator.flips) * (value + 4) + SIZES.vectors * value)
    require(
        needed <= memory * 1e9,
        f"the ground state of {problem.name} needs {needed / 1e9:.3g} GB where elimination.memory allows "
        f"{memory:g} GB; use protocol=vqa",
    )
    return needed


def _lowest_in(
    problem: Problem, operator: Operator, basis: Basis, on_step: Callable[[], object]
) -> Eigenstate:
    size = len(basis.codes)
    chunks = (slice(first, first + 2**16) for first in range(0, size, 2**16))
    energies = np.concatenate([problem.energy(basis.states(chunk)) for chunk in chunks])
    reach = float(np.abs(operator.weights).sum())
    shift = energies.max() + reach  # the tolerance is relative, so the answer must be of the spectrum's size
    matrix = basis.matrix(operator)
    diagonal = energies - shift
    on_step()

    def times(vector: np.ndarray) -> np.ndarray:
        on_step()
        return diagonal * vector.ravel() + matrix @ vector.ravel()

    if not matrix.nnz:
        lowest = np.argsort(diagonal)[:2]
        levels, vectors = diagonal[lowest], (np.arange(size)[:, None] == lowest).astype(float)
    elif size <= SIZES.dense_states:
        levels, vectors = np.linalg.eigh(matrix.toarray() + np.diag(diagonal))
    elif found := stiff_levels(times, diagonal, reach, matrix.dtype):
        levels, vectors = found
    else:
        whole = LinearOperator((size, size), times, dtype=matrix.dtype)
        start = np.random.default_rng(0).normal(size=size)
        levels, vectors = eigsh(whole, 2, which="SA", v0=start, ncv=SIZES.vectors - 4, tol=1e-13)
    first, *others = np.argsort(levels)
    is_degenerate = any(
        levels[k] - levels[first] <= SIZES.equal * (reach + abs(levels[first]) / 1000) for k in others[:1]
    )
    return Eigenstate(float(levels[first] + shift), basis, vectors[:, first].copy(), energies, is_degenerate)


def ground_state(problem: Problem, operator: Operator, on_step: Callable[[], object]) -> Eigenstate:
    """Diagonalises the problem's energy plus the `operator`, in each sector that is to be searched."""
    sectors = sorted(_sectors(problem, operator), key=lambda ups: abs(2 * (ups or 0) - problem.n))
    margin = SIZES.equal * (float(np.abs(operator.weights).sum()) + problem.scale)
    best = _lowest_in(problem, operator, Basis(problem.n, sectors[0]), on_step)
    for ups in sectors[1:]:
        state = _lowest_in(problem, operator, Basis(problem.n, ups), on_step)
        if state.energy < best.energy - margin:
            best = state
        elif state.energy <= best.energy + margin:
            best = best._replace(is_degenerate=True)
    return best
