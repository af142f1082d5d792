"""Compiles or loads the search's kernels, so that its clock need not include that."""

import functools

import numpy as np

from ..kernels.primitives.splitmix import new_stream
from ..kernels.search.lattices import reduce_basis
from ..problems.constructors import from_couplings, from_qubo
from ..problems.factors.energy import Factors
from ..problems.factors.terms import as_factors, joined, matches
from ..problems.problem import Problem
from ..problems.states import StateSpace
from .anneals import Annealer
from .core import graph_of
from .elimination import optimum
from .factors.space import FactorSpace
from .spaces import PlainSpace


def load_kernels_for(problem: Problem) -> None:
    if isinstance(problem.hamiltonian, Factors):
        load_factor_kernels()
    else:
        load_kernels()


@functools.cache
def load_kernels() -> None:
    stream = new_stream(0)
    line = np.ones((3, 3)) - 2 * np.eye(3)
    permutation = PlainSpace(from_qubo(np.kron(line, np.eye(3)) + np.kron(np.eye(3), line)))
    permutation.try_all_states(1, lambda: True)
    arms, pilot = permutation.arms(stream)
    for arm in arms:
        list(arm.turn(1, stream, lambda: 1e4))
    permutation.child([pilot], stream)
    reduce_basis(np.eye(2), 2)
    dense = Annealer(graph_of(from_couplings(np.ones((128, 128)))))
    dense.sweep(dense.random_runs(stream), 0.0, 0.0, 20, stream)


@functools.cache
def load_elimination() -> None:
    optimum(as_factors(from_couplings(np.ones((3, 3))).hamiltonian), 1e9, lambda: True)


@functools.cache
def load_factor_kernels() -> None:
    clauses = matches([2, 2], [0, 1, 1, 2], [0, 0, 1, 1], [np.inf, 1])
    space = FactorSpace(joined(StateSpace(3), [clauses]))
    stream = new_stream(0)
    for arm in space.arms(stream)[0]:
        list(arm.turn(0, stream, lambda: 1e4))
