"""Finds the sets with a fixed count in a plain problem, from the cliques that their penalties make.

P (sum x - k)^2 puts 2P on every pair of the set. A wrong guess costs only time: states are always judged by
the problem's own energy.
"""

import statistics
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from ...kernels.moves.cliques import find_cliques
from ...kernels.primitives.splitmix import new_stream
from ...kernels.search.sweeps import RUNS
from ...problems.problem import Problem
from ..anneals import state_of, tuned_annealer
from ..core import graph_of, without_extra_spin
from .sets import Counted, membership

_SAMPLED_TERMS = 20_000
_GUESSES = 2  # of each kind
_LEAST_GAP = 1.15  # the ratio between the lightest penalty and the heaviest term of the objective
_FULL = 0.7  # of a set's pairs; the objective may have changed the others
_NEAR_TOP = 0.6  # of a bit's heaviest term
_OBEYED = 0.95  # of low states, for a count to be believed on that evidence alone
_MOSTLY_OBEYED = 0.7  # and for sets that account for just the heavy terms
_LIGHTEST = 0.2  # of the heaviest penalty; a term below it belongs to the objective
_LEAST_COVER = 0.25  # of the bits; moves that help fewer are not worth their time
_PROBE_SWEEPS = 100


def _heavy_terms(quadratic: sp.csr_array, has_fields: bool) -> Iterator[np.ndarray]:
    """Guesses at which of the terms are penalties: the commonest values, or those above a gap."""
    values, n = quadratic.data, quadratic.shape[0]
    sample = (
        values[np.random.default_rng(0).integers(0, len(values), _SAMPLED_TERMS)]
        if len(values) > _SAMPLED_TERMS
        else values
    )
    least = max(6, 2 * _LEAST_COVER * n * len(sample) / len(values))
    levels, counts = np.unique(sample[sample > 0].astype(np.float32), return_counts=True)
    above = counts[::-1].cumsum()[::-1]
    gaps = np.append(levels[1:] / levels[:-1], 0)[: len(levels)] * (np.append(above[1:], 0) >= least)
    gaps[counts.cumsum() < 0.01 * counts.sum()] = 0  # the very smallest of any values are far apart
    for k in np.argsort(-gaps)[:_GUESSES]:
        if gaps[k] >= _LEAST_GAP:
            yield values > np.sqrt(float(levels[k]) * float(levels[k + 1]))
    for k in np.argsort(-counts)[:_GUESSES]:
        if counts[k] >= least:
            yield values.astype(np.float32) == levels[k]
    if has_fields and len(levels) > 1 and above[0] >= least:  # each set may have a penalty of its own
        top = np.zeros(n)
        np.maximum.at(top, rows := np.repeat(np.arange(n), np.diff(quadratic.indptr)), values)
        yield (values > 0) & (values > _NEAR_TOP * np.maximum(top[rows], top[quadratic.indices]))


def _candidates(quadratic: sp.csr_array, heavy: np.ndarray, has_fields: bool) -> tuple[sp.csr_array, bool]:
    """Sets [sets, n], and whether they account for just the heavy terms, with no bit in more than two."""
    n, kept = quadratic.shape[0], np.flatnonzero(heavy)
    graph = sp.csr_array(
        (heavy[kept], quadratic.indices[kept], np.searchsorted(kept, quadratic.indptr)), (n, n)
    )
    degree, (count, component) = np.diff(graph.indptr), sp.csgraph.connected_components(graph)
    sizes = np.bincount(component, minlength=count)
    is_full = (sizes > 2) & (np.bincount(component, degree, count) > _FULL * sizes * (sizes - 1))
    table = sp.csr_array((np.ones(n), (component, np.arange(n))))[is_full]
    if has_fields and (degree[~is_full[component]] > 1).any():  # only a half-full set has no fields
        starts, members = find_cliques(graph.indptr.astype(np.int64), graph.indices.astype(np.int64))
        cliques = sp.csr_array((np.ones(len(members)), members, starts), (len(starts) - 1, n))
        table = sp.vstack([table, cliques[~is_full[component[members[starts[:-1]]]]]], "csr")
    lengths = np.diff(table.indptr).astype(np.int64)
    return table.sorted_indices(), lengths @ (lengths - 1) == graph.nnz and table.sum(0).max() <= 2


def _count_by_fields(
    quadratic: sp.csr_array, linear: np.ndarray, bits: np.ndarray, crossings: np.ndarray
) -> int:
    """The penalty adds P (1 - 2k) to each linear term. 0 if they do not look as if it had."""
    row = slice(*quadratic.indptr[bits[0] : bits[0] + 2])
    penalty = np.median(quadratic.data[row][np.isin(quadratic.indices[row], bits)]) / 2
    count = (1 - np.median(linear[bits] / crossings[bits]) / penalty) / 2
    return round(count) if 0.5 < count < len(bits) - 0.5 else 0


def _low_states(problem: Problem) -> np.ndarray:
    annealer, bits = tuned_annealer(graph_of(problem), stream := new_stream(0))
    annealer.anneal(bits, _PROBE_SWEEPS, stream)
    return without_extra_spin(np.array([state_of(bits, run) for run in range(RUNS)])) > 0


def find_counted_sets(problem: Problem) -> tuple[list[Counted], bool]:
    """The sets, and whether they are plainly the work of penalties. Set bits are spins that are up."""
    (quadratic, linear), low, level = problem.as_qubo(), None, 0.0
    sure, likely = dict[bytes, Counted](), dict[bytes, Counted]()
    has_fields = bool(problem.pairwise.fields.any())
    guesses = list(_heavy_terms(quadratic, has_fields)) if quadratic.nnz else []
    for heavy in sorted(filter(np.any, guesses), key=lambda heavy: -quadratic.data[heavy].mean()):
        if sure and quadratic.data[heavy].mean() < _LIGHTEST * level:
            break
        table, is_neat = _candidates(quadratic, heavy, has_fields)
        crossings = table.sum(0)
        if np.count_nonzero(crossings) < _LEAST_COVER * problem.n or (sure and not is_neat):
            continue
        low = _low_states(problem) if low is None else low
        sums = (table @ low.T).astype(np.int64)
        counts = np.sort(sums, 1)[:, RUNS // 2]
        obeyed = (sums == counts[:, None]).mean(1) * (counts > 0) * (counts < np.diff(table.indptr))
        if is_neat and not sure:
            level = quadratic.data[heavy].mean()
            sets = np.split(table.indices, table.indptr[1:-1])
            stated = [_count_by_fields(quadratic, linear, bits, crossings) for bits in sets]
            usual = statistics.mode(counts.tolist()) if obeyed.mean() >= _MOSTLY_OBEYED else 0
            # Low states say nothing of a count whose penalty is too weak, but the linear terms still do.
            counts = np.where(obeyed >= _OBEYED, counts, usual or stated)
            chosen = (counts > 0) & (counts < np.diff(table.indptr))
            is_neat = chosen.mean() > 0.5
        else:
            is_neat = is_neat and obeyed.mean() >= _MOSTLY_OBEYED
            chosen = obeyed >= (0.5 if is_neat else _OBEYED)
        for number in np.flatnonzero(chosen):
            bits = table.indices[table.indptr[number] : table.indptr[number + 1]].astype(np.int64)
            (sure if is_neat else likely).setdefault(bits.tobytes(), Counted(bits, int(counts[number])))
    ranked = sorted((sure or likely).values(), key=lambda each: (each.count, -len(each.bits)))
    covered = np.count_nonzero(membership([each.bits for each in ranked], problem.n).sum(0))
    return ranked if covered >= (_LEAST_COVER if sure else 0.9) * problem.n else [], bool(sure)
