"""Sets of bits with a fixed count, and their arrangement into groups that moves can keep."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...kernels.moves.landscape import Groups


class Counted(NamedTuple):
    """Says that exactly `count` of the bits are set."""

    bits: np.ndarray
    count: int  # type: ignore[assignment]


class Block(NamedTuple):
    """Holds groups that share their columns."""

    groups: list[Counted]  # each with its bits in the order of their columns
    is_permutation: bool


class Arrangement(NamedTuple):
    blocks: list[Block]
    column: np.ndarray  # [n] or -1
    kept: set[int]  # the numbers of the sets that the moves keep

    def describe(self) -> str:
        kinds: Counter[str] = Counter()
        for groups, is_permutation in self.blocks:
            if is_permutation:
                kinds[f"permutation{{}} of {len(groups)}"] += 1
            else:
                kinds.update(
                    "one-hot group{}" if g.count == 1 else f"exactly-{g.count} group{{}}" for g in groups
                )
        return ", ".join(f"{count} {kind.format('s' if count > 1 else '')}" for kind, count in kinds.items())


def membership(sets: Sequence[np.ndarray], n: int) -> sp.csr_array:
    """Returns which bits each set has, as [sets, n]."""
    bits = np.concatenate([np.empty(0, np.int64), *sets])
    return sp.csr_array((np.ones(len(bits)), bits, np.cumsum([0, *map(len, sets)])), (len(sets), n))


def _disjoint(sets: Sequence[np.ndarray], order: Sequence[int], n: int) -> tuple[list[int], np.ndarray]:
    """Returns the sets that overlap no earlier one, and each bit's place among them, or -1."""
    chosen = list[int]()
    owner = np.full(n, -1)
    for number in order:
        if (owner[sets[number]] < 0).all():
            owner[sets[number]] = len(chosen)
            chosen.append(number)
    return chosen, owner


def arrange(sets: Sequence[Counted], others: Sequence[np.ndarray], n: int) -> Arrangement:
    """Arranges the sets.

    Earlier sets become groups first. The rest, then the `others`, become columns that cross those.
    """
    bits = [each.bits for each in sets] + list(others)
    rows, row_of = _disjoint(bits, range(len(sets)), n)
    kept = set(rows)
    crossing = [
        number
        for number, set_bits in enumerate(bits)
        if number not in kept
        and len(set_bits) > 1
        and len(set(row_of[set_bits].tolist()) - {-1}) == len(set_bits)
    ]
    columns, column = _disjoint(bits, crossing, n)
    incidence = membership([bits[k] for k in rows], n) @ membership([bits[k] for k in columns], n).T
    links = sp.coo_array(incidence)
    size = len(rows) + len(columns)
    count, component = sp.csgraph.connected_components(
        sp.coo_array((links.data, (links.row, links.col + len(rows))), (size, size))
    )
    members: list[list[int]] = [[] for _ in range(count)]
    for number, label in zip(rows + columns, component):
        members[label].append(number)
    blocks = []
    is_row = set(rows)
    for numbers in members:
        row_sets = [sets[number] for number in numbers if number in is_row]
        groups = [Counted(each.bits[np.argsort(column[each.bits])], each.count) for each in row_sets]
        is_permutation = (
            len(numbers) == 2 * len(row_sets)
            and all(
                number < len(sets) and sets[number].count == 1 and len(bits[number]) == len(row_sets)
                for number in numbers
            )
            and all(column[each.bits].min() >= 0 for each in row_sets)
        )
        if is_permutation:
            kept.update(numbers)
            for each in groups:
                column[each.bits] = np.arange(len(groups))
        blocks.append(Block(groups, is_permutation))
    return Arrangement(blocks, column, kept)


def as_groups(arrangement: Arrangement) -> Groups:
    groups = [each for block in arrangement.blocks for each in block.groups]
    sizes = np.array([len(block.groups) for block in arrangement.blocks], np.int64)
    table = membership([each.bits for each in groups], len(arrangement.column))
    of_bit = np.full(len(arrangement.column), -1)
    of_bit[table.indices] = np.repeat(np.arange(len(groups)), np.diff(table.indptr))
    return Groups(
        table.indptr.astype(np.int64),
        table.indices.astype(np.int64),
        np.array([each.count for each in groups], np.int64),
        of_bit,
        arrangement.column,
        np.repeat(np.stack([sizes.cumsum() - sizes, sizes.cumsum()], 1), sizes, 0),
        np.repeat(np.array([block.is_permutation for block in arrangement.blocks], bool), sizes),
    )
