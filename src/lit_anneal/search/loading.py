"""Compiles or loads the search's kernels, so that its clock need not include that."""

import functools

import numpy as np

from ..kernels.primitives.splitmix import new_stream
from ..problems.constructors import from_couplings, from_qubo
from .anneals import Annealer
from .core import graph_of
from .spaces import PlainSpace


@functools.cache
def load_kernels() -> None:
    stream, line = new_stream(0), np.ones((3, 3)) - 2 * np.eye(3)
    permutation = PlainSpace(from_qubo(np.kron(line, np.eye(3)) + np.kron(np.eye(3), line)))
    permutation.try_all_states(1, lambda: True)
    arms, pilot = permutation.arms(stream)
    for arm in arms:
        list(arm.turn(1, stream, lambda: 1e4))
    permutation.child([pilot], stream)
    dense = Annealer(graph_of(from_couplings(np.ones((100, 100)))))
    dense.sweep(dense.random_runs(stream), 0.0, 0.0, 20, stream)
