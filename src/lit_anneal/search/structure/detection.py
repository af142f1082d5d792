"""Finds the sets with a fixed count in a plain problem, from the cliques that their penalties make.

P (sum x - k)^2 puts 2P on every pair of the set. A wrong guess costs only time: states are always judged by
the problem's own energy.
"""

import statistics
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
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


@dataclass(frozen=True)
class DetectionTuning:
    """Sets the evidence on which penalties in a QUBO are taken for constraints."""

    # From which the penalty's size is guessed, so that a large model costs no more.
    sampled_terms: int = 20_000
    guesses: int = 2  # of each kind, since every guess has to be tried
    least_gap: float = 1.15  # the ratio between the lightest penalty and the heaviest term of the objective
    full: float = 0.7  # of a set's pairs; the objective may have changed the others
    near_top: float = 0.6  # of a bit's heaviest term, from which on another counts as a penalty too
    obeyed: float = 0.95  # of low states, for a count to be believed on that evidence alone
    mostly_obeyed: float = 0.7  # the same, for sets that account for just the heavy terms
    lightest: float = 0.2  # of the heaviest penalty; a term below it belongs to the objective
    least_cover: float = 0.25  # of the bits; moves that help fewer are not worth their time
    probe_sweeps: int = 100  # of the brief anneal that gives those low states
    # Of a time limit, below which a full detection would take too large a part.
    seconds_per_bond: float = 1e-5


TUNING = DetectionTuning()


def _penalty_tests(values: np.ndarray, spins: float) -> list[Callable[[np.ndarray], np.ndarray]]:
    """Returns tests, each of which picks out the terms that may be penalties: the commonest values, or those
    above a gap.
    """
    sample = (
        values[np.random.default_rng(0).integers(0, len(values), TUNING.sampled_terms)]
        if len(values) > TUNING.sampled_terms
        else values
    )
    least = max(6, 2 * TUNING.least_cover * spins * len(sample) / len(values))
    levels, counts = np.unique(sample[sample > 0].astype(np.float32), return_counts=True)
    above = counts[::-1].cumsum()[::-1]
    gaps = np.append(levels[1:] / levels[:-1], 0)[: len(levels)] * (np.append(above[1:], 0) >= least)
    gaps[counts.cumsum() < 0.01 * counts.sum()] = 0  # the very smallest of any values are far apart
    cuts = [
        np.sqrt(float(levels[k]) * float(levels[k + 1]))
        for k in np.argsort(-gaps)[: TUNING.guesses]
        if gaps[k] >= TUNING.least_gap
    ]
    commonest = [levels[k] for k in np.argsort(-counts)[: TUNING.guesses] if counts[k] >= least]
    return [*(partial(np.less, cut) for cut in cuts), *(partial(_is_level, level) for level in commonest)]


def _is_level(level: np.float32, values: np.ndarray) -> np.ndarray:
    return values.astype(np.float32) == level


def _heavy_terms(quadratic: sp.csr_array, may_differ: bool) -> Iterator[np.ndarray]:
    values = quadratic.data
    n = quadratic.shape[0]
    yield from (test(values) for test in _penalty_tests(values, n))
    if may_differ and np.ptp(
        values[values > 0] if values.max() > 0 else 0
    ):  # each set may have its own penalty
        top = np.zeros(n)
        np.maximum.at(top, rows := np.repeat(np.arange(n), np.diff(quadratic.indptr)), values)
        yield (values > 0) & (values > TUNING.near_top * np.maximum(top[rows], top[quadratic.indices]))


def _candidates(quadratic: sp.csr_array, heavy: np.ndarray, has_fields: bool) -> tuple[sp.csr_array, bool]:
    """Returns sets [sets, n], and whether they account for just the heavy terms, with no bit in more than
    two.
    """
    n = quadratic.shape[0]
    kept = np.flatnonzero(heavy)
    graph = sp.csr_array(
        (heavy[kept], quadratic.indices[kept], np.searchsorted(kept, quadratic.indptr)), (n, n)
    )
    degree = np.diff(graph.indptr)
    count, component = sp.csgraph.connected_components(graph)
    sizes = np.bincount(component, minlength=count)
    is_full = (sizes > 2) & (np.bincount(component, degree, count) > TUNING.full * sizes * (sizes - 1))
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
    """Returns the count k for which a penalty adds P (1 - 2k) to each linear term, or 0 if none fits."""
    row = slice(*quadratic.indptr[bits[0] : bits[0] + 2])
    penalty = np.median(quadratic.data[row][np.isin(quadratic.indices[row], bits)]) / 2
    count = (1 - np.median(linear[bits] / crossings[bits]) / penalty) / 2
    return round(count) if 0.5 < count < len(bits) - 0.5 else 0


def _low_states(problem: Problem) -> np.ndarray:
    annealer, bits = tuned_annealer(graph_of(problem), stream := new_stream(0))
    annealer.anneal(bits, TUNING.probe_sweeps, stream)
    return without_extra_spin(np.array([state_of(bits, run) for run in range(RUNS)])) > 0


def find_counted_sets(problem: Problem, is_hurried: bool = False) -> tuple[list[Counted], bool]:
    """Returns the sets, and whether they are plainly the work of penalties. Set bits are spins that are up.

    In a hurry it anneals nothing, and takes only penalties that stand out and whose counts the fields state.
    """
    quadratic, linear = problem.as_qubo()
    low = None
    level = 0.0
    sure = dict[bytes, Counted]()
    likely = dict[bytes, Counted]()
    has_fields = bool(problem.pairwise.fields.any())
    guesses = list(_heavy_terms(quadratic, has_fields and not is_hurried)) if quadratic.nnz else []
    for heavy in sorted(filter(np.any, guesses), key=lambda heavy: -quadratic.data[heavy].mean()):
        if sure and quadratic.data[heavy].mean() < TUNING.lightest * level:
            break
        table, is_neat = _candidates(quadratic, heavy, has_fields)
        crossings = table.sum(0)
        if np.count_nonzero(crossings) < TUNING.least_cover * problem.n or (sure and not is_neat):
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
            usual = statistics.mode(counts.tolist()) if obeyed.mean() >= TUNING.mostly_obeyed else 0
            # Low states say nothing of a count whose penalty is too weak, but the linear terms still do.
            counts = np.where(obeyed >= TUNING.obeyed, counts, usual or stated)
            chosen = (counts > 0) & (counts < np.diff(table.indptr))
            is_neat = chosen.mean() > 0.5
        else:
            is_neat = is_neat and obeyed.mean() >= TUNING.mostly_obeyed
            chosen = obeyed >= (0.5 if is_neat else TUNING.obeyed)
        for number in np.flatnonzero(chosen):
            bits = table.indices[table.indptr[number] : table.indptr[number + 1]].astype(np.int64)
            (sure if is_neat else likely).setdefault(bits.tobytes(), Counted(bits, int(counts[number])))
    ranked = sorted((sure or likely).values(), key=lambda each: (each.count, -len(each.bits)))
    covered = np.count_nonzero(membership([each.bits for each in ranked], problem.n).sum(0))
    return ranked if covered >= (TUNING.least_cover if sure else 0.9) * problem.n else [], bool(sure)


def detected_neighbourhood(problem: Problem, seconds: float = np.inf) -> Neighbourhood | None:
    """Returns the moves for a plain problem that has penalties for counts in it.

    Bit x = 1 is the spin `up`.
    """
    energy = problem.pairwise
    n = problem.n
    is_hurried = TUNING.seconds_per_bond * energy.bonds > seconds
    if is_hurried and not (energy.bonds and _penalty_tests(-energy.couplings, n / 2)):
        return None
    usual = -1 if energy.fields.sum() > 0 else 1  # one-hot penalties push most bits to 0
    for up in (1, usual) if problem.binary and usual < 0 else (usual,):
        oriented = problem if up > 0 else replace(problem, hamiltonian=replace(energy, fields=-energy.fields))
        sets, is_sure = find_counted_sets(oriented, is_hurried)
        if sets:
            form = (np.full(n, 2 * up, np.int8), np.full(n, -up, np.int8))
            bounds = (np.zeros(n), np.ones(n))
            found = Neighbourhood(
                oriented.as_qubo(),
                bounds,
                no_limits(n),
                sets,
                arrange(sets, [], n),
                form,
                4 * problem.rounding,
            )
            found.is_sure = is_sure
            return found
    return None
