"""Finds the sets with a fixed count in a plain problem, from the cliques that their penalties make.

P (sum x - k)^2 puts 2P on every pair of the set. A wrong guess costs only time: states are always judged by
the problem's own energy.
"""

import statistics
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from ...kernels.moves.cliques import find_cliques
from ...kernels.primitives.splitmix import new_stream
from ...kernels.search.sweeps import RUNS
from ...problems.problem import Problem
from ..anneals import state_of, tuned_annealer
from ..core import graph_of, without_extra_spin
from .neighbourhood import Neighbourhood
from .sets import Counted, arrange, membership
from .stated import no_limits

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
_SECONDS_PER_BOND = 1e-5  # of a time limit, below which a full detection would take too large a part


def _penalty_tests(values: np.ndarray, spins: float) -> list[Callable[[np.ndarray], np.ndarray]]:
    """Each picks out the terms that may be penalties: the commonest values, or those above a gap."""
    sample = (
        values[np.random.default_rng(0).integers(0, len(values), _SAMPLED_TERMS)]
        if len(values) > _SAMPLED_TERMS
        else values
    )
    least = max(6, 2 * _LEAST_COVER * spins * len(sample) / len(values))
    levels, counts = np.unique(sample[sample > 0].astype(np.float32), return_counts=True)
    above = counts[::-1].cumsum()[::-1]
    gaps = np.append(levels[1:] / levels[:-1], 0)[: len(levels)] * (np.append(above[1:], 0) >= least)
    gaps[counts.cumsum() < 0.01 * counts.sum()] = 0  # the very smallest of any values are far apart
    cuts = [
        np.sqrt(float(levels[k]) * float(levels[k + 1]))
        for k in np.argsort(-gaps)[:_GUESSES]
        if gaps[k] >= _LEAST_GAP
    ]
    commonest = [levels[k] for k in np.argsort(-counts)[:_GUESSES] if counts[k] >= least]
    return [*(partial(np.less, cut) for cut in cuts), *(partial(_is_level, level) for level in commonest)]


def _is_level(level: np.float32, values: np.ndarray) -> np.ndarray:
    return values.astype(np.float32) == level


def _heavy_terms(quadratic: sp.csr_array, may_differ: bool) -> Iterator[np.ndarray]:
    values, n = quadratic.data, quadratic.shape[0]
    yield from (test(values) for test in _penalty_tests(values, n))
    if may_differ and np.ptp(
        values[values > 0] if values.max() > 0 else 0
    ):  # each set may have its own penalty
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


def find_counted_sets(problem: Problem, is_hurried: bool = False) -> tuple[list[Counted], bool]:
    """The sets, and whether they are plainly the work of penalties. Set bits are spins that are up.

    In a hurry it anneals nothing, and takes only penalties that stand out and whose counts the fields state.
    """
    (quadratic, linear), low, level = problem.as_qubo(), None, 0.0
    sure, likely = dict[bytes, Counted](), dict[bytes, Counted]()
    has_fields = bool(problem.pairwise.fields.any())
    guesses = list(_heavy_terms(quadratic, has_fields and not is_hurried)) if quadratic.nnz else []
    for heavy in sorted(filter(np.any, guesses), key=lambda heavy: -quadratic.data[heavy].mean()):
        if sure and quadratic.data[heavy].mean() < _LIGHTEST * level:
            break
        table, is_neat = _candidates(quadratic, heavy, has_fields)
        crossings = table.sum(0)
        if np.count_nonzero(crossings) < _LEAST_COVER * problem.n or (sure and not is_neat):
            continue
        if is_hurried:
            sets = np.split(table.indices.astype(np.int64), table.indptr[1:-1])
            stated = [_count_by_fields(quadratic, linear, bits, crossings) for bits in sets if is_neat]
            if stated and all(stated):
                return sorted(
                    map(Counted, sets, stated), key=lambda each: (each.count, -len(each.bits))
                ), True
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


def detected_neighbourhood(problem: Problem, seconds: float = np.inf) -> Neighbourhood | None:
    """For a plain problem that has penalties for counts in it. Bit x = 1 is the spin `up`."""
    energy, n = problem.pairwise, problem.n
    is_hurried = _SECONDS_PER_BOND * energy.bonds > seconds
    if is_hurried and not (energy.bonds and _penalty_tests(-energy.couplings, n / 2)):
        return None
    usual = -1 if energy.fields.sum() > 0 else 1  # one-hot penalties push most bits to 0
    for up in (1, usual) if problem.binary and usual < 0 else (usual,):
        own = problem if up > 0 else replace(problem, hamiltonian=replace(energy, fields=-energy.fields))
        sets, is_sure = find_counted_sets(own, is_hurried)
        if sets:
            form, bounds = (np.full(n, 2 * up, np.int8), np.full(n, -up, np.int8)), (np.zeros(n), np.ones(n))
            found = Neighbourhood(
                own.as_qubo(), bounds, no_limits(n), sets, arrange(sets, [], n), form, 4 * problem.rounding
            )
            found.is_sure = is_sure
            return found
    return None
