"""The fixed tables of each variable's conditional, and the trained weights on top of them."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....config.schema import MOST_UNITS
from ....factor_graphs.buckets import Bucket, Buckets, Term
from ....factor_graphs.minibuckets import MiniBuckets
from ....factor_graphs.ordering import find_ordering, neighbours
from ....factor_graphs.propagation import propagated
from ....kernels.factors.conditionals import TableNetwork
from ....kernels.frontier.structure import find_parents
from ....kernels.primitives.lookup import WINDOW
from ....kernels.primitives.sparse import rows_of
from ....problems.factors.energy import Factors
from ....util.errors import InputError
from ....util.progress import reached

PASSES = 3  # forward, of mini-bucket elimination


@dataclass(frozen=True)
class TableWiringTuning:
    """Sets the mini-bucket elimination that gives the tables, and the search for parents."""

    share_step: float = 0.5  # of the update of each mini-bucket's share, which is damped so that it settles
    bucket_entries: int = 4000  # cost as much as handling one bucket does
    free_entries: float = 1e7  # that handling the buckets may cost, however small the budget is
    most_plans: int = 4  # tries at fitting the tables to the budget
    weights_per_parent: int = 4  # as for three states; with more, a site has fewer parents
    hop_length: float = 0.1  # as for the frontier
    search_budget: int = 200  # as for the frontier
    negligible: int = 30  # ln of how much less all the forbidden states weigh than an allowed one


TUNING = TableWiringTuning()


class TableStructure(NamedTuple):
    """Holds what a checkpoint holds beside the weights.

    A site is a variable's place in the sampling order.
    """

    order: np.ndarray  # [n] the variable at each site
    largest: np.ndarray  # [] the most entries in a mini-bucket
    start: np.ndarray  # [n + 1]
    parent: np.ndarray  # the sites that each site's weights read; n is the constant
    units: np.ndarray = np.array(0)  # [] hidden units for each site that has parents

    def check(self, n: int) -> None:
        """Checks a stored structure, since the kernels check no index."""
        order, _, start, parent, units = self
        is_sound = (
            [(part.ndim, part.dtype.kind) for part in self]
            == [(1, "i"), (0, "i"), (1, "i"), (1, "i"), (0, "i")]
            and 0 <= units <= MOST_UNITS
            and np.array_equal(np.sort(order), np.arange(n))
            and (len(start), start[0], start[-1]) == (n + 1, 0, len(parent))
            and (np.diff(start) >= 0).all()
            and ((parent == n) | ((parent >= 0) & (parent < np.repeat(np.arange(n), np.diff(start))))).all()
        )
        if not is_sound:
            raise InputError("the stored tables model does not fit its problem")


def _largest_table(energy: Factors, order: np.ndarray, entries: int) -> int:
    """Returns the largest table for mini-buckets that have about so many entries together; 0 if there would
    be too many of them.
    """
    if max(entries, TUNING.free_entries) < TUNING.bucket_entries * (len(order) + energy.terms / 4):
        return 0
    largest = 16 * entries // len(order)
    for attempt in range(TUNING.most_plans):
        ratio = entries / Buckets(energy, order, largest).entries
        if largest == 0 or (ratio >= 1 and (attempt or ratio < 2)):
            break
        largest = int(largest * min(ratio, 16) * 0.8)
    return largest


def _needs_training(buckets: Buckets) -> np.ndarray:
    """Says for each site whether a split bucket, or a term that fits none, has made its tables inexact."""
    is_inexact = np.zeros(len(buckets.of), bool)
    for variable, (siblings, too_long) in enumerate(zip(buckets.of, buckets.too_long)):
        if is_inexact[variable] or too_long or len(siblings) > 1:
            is_inexact[[other for each in [*siblings, *too_long] for other in each.scope[1:]]] = True  # type: ignore[attr-defined]
    return is_inexact[::-1]


def choose_structure(
    given: Factors, entries: int, parents: int, units: int, is_quantum: bool
) -> TableStructure:
    energy = propagated(given)
    ordering = find_ordering(energy, entries / 2)
    order = ordering.variables[::-1].copy()
    n = energy.space.n
    fits = ordering.total_bits <= np.log2(max(1, 2 * entries))  # it then takes a single pass
    largest = int(2 ** (ordering.bits + 1)) if fits else _largest_table(energy, ordering.variables, entries)
    is_trained = (
        _needs_training(Buckets(energy, ordering.variables, largest)) if largest else np.ones(n, bool)
    )
    graph = rows_of(neighbours(energy)[order][:, order].sorted_indices())
    graph = graph._replace(
        value=TUNING.hop_length - np.log(np.tanh(graph.value.astype(np.float32))).astype(float)
    )
    counts, _, found = find_parents(graph, False, parents, TUNING.search_budget * parents, 0, n, is_quantum)
    site = np.repeat(np.arange(n), counts)
    slots = energy.space.sizes[order] - 1
    used = np.append(0, np.cumsum(slots[site] * slots[found]))
    is_kept = is_trained[site] & (
        used[1:] - used[np.repeat(counts.cumsum() - counts, counts)] <= TUNING.weights_per_parent * parents
    )
    site = np.append(site[is_kept], np.flatnonzero(is_trained))
    found = np.append(found[is_kept], np.full(is_trained.sum(), n))
    by_site = np.argsort(site, kind="stable")
    return TableStructure(
        order,
        np.array(largest),
        np.searchsorted(site[by_site], np.arange(n + 1)),
        found[by_site].astype(np.int64),
        np.array(units),
    )


def _expanded(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Returns range(start, start + count) for each pair, one after another."""
    return np.repeat(starts - (counts.cumsum() - counts), counts) + np.arange(counts.sum())


class TableWiring:
    """Holds the network for a structure.

    Its values depend on the temperature, and are in units of the scale.
    """

    def __init__(self, given: Factors, structure: TableStructure) -> None:
        self.energy = propagated(given)
        self.scale = given.scale
        self.unit = float(np.abs(self.energy.values).max(initial=0)) or 1.0  # of the given terms' values
        self.buckets = buckets = Buckets(self.energy, structure.order[::-1], int(structure.largest))
        self._messages = [
            child for siblings in buckets.of[::-1] for bucket in siblings for child in bucket.children
        ]
        sizes = [buckets.size(child.scope[1:]) for child in self._messages]
        self._starts = dict(zip(self._messages, itertools.accumulate(sizes, initial=len(self.energy.values))))
        self._size = len(self.energy.values) + sum(sizes) + WINDOW
        self.network = TableNetwork._make(
            [structure.order, *self._fixed_part(), *self._trained_part(structure)]
        )

    def _terms(self, siblings: list[Bucket], too_long: list[Term]) -> list[Term]:
        messages = [
            self.buckets.as_term(child.scope[1:], self.buckets.values)._replace(base=self._starts[child])
            for bucket in siblings
            for child in bucket.children
        ]
        given = [*(term for bucket in siblings for term in bucket.terms), *too_long]
        return [term._replace(weight=term.weight * self.unit / self.scale) for term in given] + messages

    def _fixed_part(self) -> tuple[np.ndarray, ...]:
        buckets = self.buckets
        sizes = np.array(self.buckets.sizes)
        by_site = [*map(self._terms, buckets.of[::-1], buckets.too_long[::-1])]
        terms = [term for site_terms in by_site for term in site_terms]
        start = np.cumsum([0, *(len(term.scope) for term in terms)])
        variables = np.array([variable for term in terms for variable in term.scope], np.int64)
        strides = np.array([stride for term in terms for stride in term.strides], np.int64)
        steps = strides * (sizes[variables] - 1)
        is_other = np.ones(len(variables), bool)
        low, high = (
            np.diff(np.append(0, side(steps, 0).cumsum())[start]) for side in (np.minimum, np.maximum)
        )
        is_other[start[:-1]] = False
        return (
            np.append(0, np.cumsum(sizes[::-1] - 1)),
            np.cumsum([0, *map(len, by_site)]),
            np.array([term.base for term in terms], np.int64) + low,
            -low,
            high - low + 1,
            strides[~is_other],
            np.array([-term.weight for term in terms], np.float32),
            start - np.arange(len(start)),
            buckets.order[variables[is_other]],
            strides[is_other],
        )

    def _trained_part(self, structure: TableStructure) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        slots = self.energy.space.sizes[structure.order] - 1
        units = structure.units * (np.diff(structure.start) > 1) * (slots > 0)
        unit_start = slots.sum() + np.append(0, units.cumsum())
        firsts = np.append(slots.cumsum() - slots, unit_start[-1])
        widths = np.append(slots, 1)
        sources = _expanded(firsts[structure.parent], widths[structure.parent])
        bounds = np.append(0, widths[structure.parent].cumsum())[structure.start]
        sources = np.insert(sources, np.repeat(bounds[1:], units), np.arange(*unit_start[[0, -1]]))
        starts = bounds[:-1] + units.cumsum() - units
        read = np.diff(bounds)
        counts = np.append(np.repeat(read + units, slots), np.repeat(read, units))
        edges = _expanded(np.append(np.repeat(starts, slots), np.repeat(starts, units)), counts)
        return np.append(0, counts.cumsum()), sources[edges], unit_start

    def values(self, temperature: float) -> np.ndarray:
        energy = self.energy
        buckets = self.buckets
        done = 0
        penalty = (
            energy.ranges.sum() + energy.reach + temperature * (energy.space.log_size + TUNING.negligible)
        )
        buckets.values[energy.forbids] = penalty
        passes = PASSES if any(len(siblings) > 1 for siblings in buckets.of) else 1
        total = buckets.entries * (2 * passes - 1)

        def on_entries(entries: int) -> None:
            nonlocal done
            reached("eliminating variables", (done := done + entries) / total)

        elimination = MiniBuckets(buckets, temperature, on_entries)
        lowest = np.inf
        messages = {}
        for number in range(passes if self._starts else 0):
            if number:
                elimination.backward(TUNING.share_step)
            if (bound := elimination.forward()) < lowest or not number:  # a pass can overshoot
                lowest = bound
                messages = dict(elimination.messages)
        values = np.zeros(self._size, np.float32)
        values[: len(energy.values)] = (buckets.values / self.unit).clip(max=1e30)
        for child, start in self._starts.items():
            table = messages.pop(child).reshape(buckets.sizes[child.scope[1]], -1)
            table -= table.min(0)  # a conditional is no different, and float32 keeps more of it
            np.multiply(
                table.ravel(), 1 / self.scale, values[start : start + table.size], casting="same_kind"
            )
        return values
