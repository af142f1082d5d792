"""How a run's anneals are dealt to ranks that never wait for each other."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple


class Division(NamedTuple):
    """`sizes` are the numbers of instances in a run's groups."""

    parts: int = 1
    copies: bool = False  # each part has every instance and a seed of its own, rather than some instances

    def rows(self, part: int, sizes: Sequence[int]) -> list[range]:
        """A part's instances in each group."""
        if self.copies:
            return [range(size) for size in sizes]
        low, high = (self.portion(sum(sizes), part).start, self.portion(sum(sizes), part).stop)
        starts = itertools.accumulate(sizes, initial=0)
        return [range(size)[max(low - start, 0) : max(high - start, 0)] for start, size in zip(starts, sizes)]

    def portion(self, total: int, part: int) -> range:
        """A part's share of so many things."""
        return range(total * part // self.parts, total * (part + 1) // self.parts)

    def turns(self, sizes: Sequence[int]) -> int:
        """The most groups that one part anneals, one after another."""
        return max(sum(map(bool, self.rows(part, sizes))) for part in range(self.parts))

    def most_rows(self, sizes: Sequence[int]) -> list[int]:
        """For each group, the most instances that one part has."""
        return [max(map(len, rows)) for rows in zip(*(self.rows(part, sizes) for part in range(self.parts)))]
