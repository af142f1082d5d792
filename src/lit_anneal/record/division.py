"""How a run's anneals are dealt to ranks that never wait for each other."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple


class Division(NamedTuple):
    """Deals a run's anneals into parts. `sizes` are the numbers of instances in a run's groups."""

    parts: int = 1
    copies: bool = False  # each part has every instance and a seed of its own, rather than some instances

    def describe(self) -> str:
        """Says what several ranks do."""
        if self.parts == 1:
            return "split each step's samples; on CPUs, one process with threads is faster"
        return "work on every instance, with their own seeds" if self.copies else "share out the instances"

    def rows(self, part: int, sizes: Sequence[int]) -> list[range]:
        """Returns a part's instances in each group."""
        if self.copies:
            return [range(size) for size in sizes]
        portion = self.portion(sum(sizes), part)
        starts = itertools.accumulate(sizes, initial=0)
        low = portion.start
        high = portion.stop
        return [range(size)[max(low - start, 0) : max(high - start, 0)] for start, size in zip(starts, sizes)]

    def portion(self, total: int, part: int) -> range:
        """Returns a part's share of so many things."""
        return range(total * part // self.parts, total * (part + 1) // self.parts)

    def turns(self, sizes: Sequence[int]) -> int:
        """Returns the most groups that one part anneals, one after another."""
        return max(sum(map(bool, self.rows(part, sizes))) for part in range(self.parts))

    def most_rows(self, sizes: Sequence[int]) -> list[int]:
        """Returns, for each group, the most instances that one part has."""
        return [max(map(len, rows)) for rows in zip(*(self.rows(part, sizes) for part in range(self.parts)))]
