"""Runs the frontier's kernel for terms that flip a few spins together."""

import functools

import numpy as np
import scipy.sparse as sp
import torch
from torch import Tensor

from ....kernels.frontier import terms
from ....kernels.frontier.passes import LANES
from ....kernels.primitives.simd import aligned_zeros
from ....kernels.primitives.threads import run_team
from ....problems.operators.operator import Flips
from .. import bridge
from .cpu import FrontierArrays, words_by_site
from .structure import Structure

_WORK_PER_THREAD = 20_000  # entries times units times blocks, below which a thread costs more than it saves


def changes_of(structure: Structure, is_counted: bool, flips: Flips) -> terms.Changes:
    """Lists the sites whose conditionals each flip changes."""
    n = len(structure.order)
    position = np.append(structure.order.argsort(), n)
    flipped = np.sort(position[np.pad(flips.sites, ((0, 0), (0, 1)), constant_values=n)], 1)
    flipped = np.ascontiguousarray(flipped[:, : max(flips.sites.shape[1], 2)])
    edges = np.flatnonzero(structure.parent < n)
    edge_numbers = sp.csr_array((edges + 1, (structure.parent[edges], structure.child[edges])), (n + 1, n))
    incidence = Flips(n, flipped).incidence
    affected = incidence + incidence @ edge_numbers[:n]
    if is_counted:  # the count differs from the first flipped site to the last
        last = np.where(flipped < n, flipped, -1).max(1)
        lengths = np.maximum(last - flipped[:, 0], 0)
        rows = np.repeat(np.arange(len(flipped)), lengths)
        between = flipped[rows, 0] + np.arange(len(rows)) - (lengths.cumsum() - lengths)[rows]
        affected += sp.csr_array((np.ones(len(rows)), (rows, between)), affected.shape)
    affected = sp.csr_array(affected).sorted_indices()
    parents = np.repeat(flipped, np.diff(affected.indptr), 0)
    children = np.repeat(affected.indices, flipped.shape[1])
    read_by = edge_numbers[parents.ravel(), children] - 1 if len(children) else children
    return terms.Changes(
        flipped,
        affected.indptr.astype(np.int64),
        affected.indices.astype(np.int64),
        read_by.reshape(parents.shape).astype(np.int64),
    )


class TermRatios:
    """Remembers the tables of the latest few sets of flips, for one wiring."""

    def __init__(self, structure: Structure, is_counted: bool) -> None:
        self._wiring = (structure, is_counted)
        self._changes = functools.lru_cache(16)(functools.partial(changes_of, structure, is_counted))

    def __reduce__(self) -> tuple:
        return TermRatios, self._wiring

    def __call__(self, model: FrontierArrays, spins: Tensor, flips: Flips) -> Tensor:
        """Returns p(`spins` with each set flipped) / p(`spins`), as [I, B, F]."""
        changes = self._changes(flips)
        bits = words_by_site(model, spins)
        planes = model.graph.hidden + 1
        members = max(
            1, min(model.threads, len(bits), len(bits) * planes * len(changes.site) // _WORK_PER_THREAD)
        )
        scratch = aligned_zeros((members, model.n * (planes + terms.EXTRA_ROWS), LANES))
        out = np.empty((model.instances, len(flips), len(bits) // model.instances * LANES), np.float32)
        weights = bridge.as_array(model.weights)
        if not weights.size:  # the kernel reads a weight that it then multiplies by zero
            weights = np.zeros((model.instances, 1), np.float32)
        run_team(
            terms.probability_ratios, members, model.graph, weights, model.link, bits, changes, scratch, out
        )
        return torch.from_numpy(out[..., : spins.shape[1]]).mT
