"""What an arm's turns have achieved, and from that the length of its next."""

import numpy as np

LEVELS = 14  # of a turn's length, each twice the last
_SHORTER_LEVELS = 2  # are still tried, below the shortest that has matched the arm's best


class History:
    """Records an arm's turns. It outlives a checkpoint, unlike the turn that is under way."""

    def __init__(self, table: np.ndarray | None = None) -> None:
        self.table = np.tile([[0.0], [0.0], [np.inf]], LEVELS) if table is None else table.copy()
        self.work, self.first_work, self.lowest = self.table  # by level: of all its turns, and of its first

    def add_turn(self, level: int, work: float) -> None:
        self.work[level] += max(work, 1)
        self.first_work[level] = self.first_work[level] or max(work, 1)

    def next_level(self, top: int, tie: float) -> int:
        """Lengthens the turns while that helps, and then gives equal work to each length that may be the best
        one.

        Some problems need one long turn. In others a good valley is only met by chance, in many short ones.
        """
        untried = int(np.count_nonzero(self.work))
        if untried == 0:
            return 0
        shortest = int(np.argmax(self.lowest <= self.lowest.min() + tie))
        if shortest == untried - 1 < top:
            return untried
        work = self.work.copy()
        work[untried:] = 2 * self.first_work[untried - 1]
        first = max(0, shortest - _SHORTER_LEVELS)
        return first + int(work[first : min(untried, top) + 1].argmin())
