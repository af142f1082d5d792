"""Exact ground states in a transverse field: free fermions for chains, and Lanczos for small models."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, depth_first_order
from scipy.sparse.linalg import LinearOperator, eigsh

from ..problems.problem import Problem
from ..util.errors import require
from .stiff import stiff_levels


@dataclass(frozen=True)
class DiagonalisationSizes:
    """Sets the memory and the method of an exact ground state."""

    vectors: int = 24  # that Lanczos holds at once
    matrices: int = 8  # that a singular value decomposition holds at once
    few_states: int = 2**14  # up to which a chain is diagonalised too, as that gives samples
    chunk_states: int = 2**16  # whose energies are worked out together, which bounds the memory


SIZES = DiagonalisationSizes()


class GroundState(NamedTuple):
    energy: float
    along: np.ndarray  # [n] each site's <X>
    chances: np.ndarray | None  # of all the states, the first variable's changing fastest; None from fermions


def uses_fermions(problem: Problem) -> bool:
    """Says whether the problem is solved as free fermions.

    A small chain is diagonalised, which gives samples too.
    """
    return (
        problem.hamiltonian.has_couplings
        and problem.n > math.log2(SIZES.few_states)
        and not problem.fields.any()
        and (problem.matrix != 0).sum(1).max() <= 2
    )


def bytes_needed(problem: Problem, memory: float) -> int:
    """Returns the memory that the ground state needs, and refuses more than so many gigabytes."""
    states = math.exp(min(problem.hamiltonian.space.log_size, 600))
    needed = 8 * (SIZES.matrices * problem.n**2 if uses_fermions(problem) else SIZES.vectors * states)
    require(
        needed <= memory * 1e9,
        f"the quantum ground state of {problem.name} needs {needed / 1e9:.3g} GB where elimination.memory "
        "allows "
        f"{memory:g} GB. Only chains without longitudinal fields can be large; use protocol=vqa",
    )
    return int(needed)


def by_fermions(problem: Problem, fields: np.ndarray) -> GroundState:
    """Solves a chain as free fermions.

    The modes' energies are the singular values of a matrix: the fields on its diagonal, and J beside it.

    The ground state has an even number of fermions. Round a ring they then change sign, and if the lowest
    filling of the modes is odd, the softest mode has to change its own.
    """
    graph = sp.csr_matrix(problem.matrix)
    graph.eliminate_zeros()
    energy = problem.offset
    along = np.ones(problem.n)
    count, part = connected_components(graph)
    for sites in (np.flatnonzero(part == k) for k in range(count)):
        path = depth_first_order(
            graph, sites[np.diff(graph.indptr)[sites].argmin()], return_predecessors=False
        )
        matrix = np.diag(fields[path]) - np.diag(graph[path][:, path].diagonal(1), 1)
        matrix[-1, 0] += graph[path[-1], path[0]] * (len(path) > 2)
        left, modes, right = np.linalg.svd(matrix)
        filling = np.append(np.ones(len(path) - 1), np.sign(np.linalg.det(left @ right)))
        energy = energy - modes @ filling
        along[path] = np.einsum("ik,k,ki->i", left, filling, right)
    return GroundState(float(energy), along, None)


def by_site(problem: Problem, vector: np.ndarray) -> list[np.ndarray]:
    """Returns views of a vector over all the states, with one variable on the middle axis of three."""
    sizes = problem.hamiltonian.space.sizes
    return [vector.reshape(-1, size, stride) for size, stride in zip(sizes, np.cumprod([1, *sizes]))]


def _flipped(view: np.ndarray) -> np.ndarray:
    return view[:, ::-1] if view.shape[1] == 2 else view.sum(1, keepdims=True) - view


def by_lanczos(problem: Problem, fields: np.ndarray, on_step: Callable[[], object]) -> GroundState:
    total = math.prod(problem.hamiltonian.space.sizes.tolist())
    chunks = (
        np.arange(first, min(first + SIZES.chunk_states, total))
        for first in range(0, total, SIZES.chunk_states)
    )
    diagonal = np.concatenate([problem.energy(problem.hamiltonian.space.at(numbers)) for numbers in chunks])
    shift = diagonal.max()  # the tolerance is relative, so the answer must be of the size of the spectrum
    diagonal = diagonal - shift

    def times(vector: np.ndarray) -> np.ndarray:
        on_step()
        vector = np.ascontiguousarray(vector)
        product = diagonal * vector.ravel()
        for field, view, out in zip(fields, by_site(problem, vector), by_site(problem, product)):
            out -= field * _flipped(view)
        return product

    operator = LinearOperator((total, total), times, dtype=float)
    stiff = stiff_levels(times, diagonal, float(fields.sum()), float)
    (energy, *_), vectors = stiff or eigsh(operator, 1, which="SA", v0=np.ones(total), tol=1e-12)
    vector = np.abs(vectors[:, 0])
    along = [np.sum(view * _flipped(view)) for view in by_site(problem, vector)]
    return GroundState(float(energy + shift), np.array(along), vector**2)
