"""Greedy orders for variable elimination."""

import heapq

import numpy as np

from ..primitives.arrays import empty, zeros
from ..primitives.jit import allocating_kernel, inlined

_CROWDED = 1e9  # the score of a variable with too many neighbours, less their number
_MOST_SCANNED = 256  # neighbours; past two hubs, some of the others' fill is left too high


@inlined
def _pair(first: int, second: int) -> int:
    return min(first, second) * 0x9E3779B1 + max(first, second)


@allocating_kernel
def min_fill(
    start: np.ndarray, neighbour: np.ndarray, bits: np.ndarray, noise: np.ndarray, most: int, budget: float
) -> tuple[np.ndarray, np.ndarray]:
    """Returns the order, and log2 of each step's table.

    Each step adds the fewest edges, give or take the `noise`.

    Once every variable has over `most` neighbours, or a `budget` of pairs has been looked at, the rest are
    taken for one clique.
    """
    n = len(bits)
    linked = {_pair(0, 0)}
    bits_left = bits.sum()
    near = [list(neighbour[start[v] : start[v + 1]]) for v in range(n)]
    for v in range(n):
        for other in near[v]:
            linked.add(_pair(v, other))
    degree = start[1:] - start[:-1]
    is_gone = zeros(n, np.bool_)
    score = zeros(n, np.float64)
    order = empty(n, np.int64)
    widths = zeros(n, np.float64)
    is_clique = False
    queue = [(0.0, 0)][:0]
    changed = list(range(n))
    for step in range(n):
        for v in changed:
            score[v] = _CROWDED + degree[v]
            if degree[v] <= most and budget > 0:
                budget -= degree[v] * degree[v] / 2
                remaining = near[v] = [other for other in near[v] if not is_gone[other]]
                score[v] = noise[v]
                for k in range(len(remaining)):
                    for j in range(k):
                        score[v] += 0 if _pair(remaining[k], remaining[j]) in linked else 1
            heapq.heappush(queue, (score[v], v))
        priority, chosen = heapq.heappop(queue)
        while is_gone[chosen] or priority != score[chosen]:
            priority, chosen = heapq.heappop(queue)
        is_gone[chosen] = True
        order[step] = chosen
        is_clique = is_clique or priority >= _CROWDED or budget <= 0
        changed = near[chosen][: 0 if is_clique else n]
        widths[step] = bits_left if is_clique else bits[chosen]
        bits_left -= bits[chosen]
        for k, first in enumerate(changed):
            degree[first] -= 1
            widths[step] += bits[first]
            for second in changed[:k]:
                if _pair(first, second) in linked:
                    continue
                few, many = (first, second) if len(near[first]) < len(near[second]) else (second, first)
                for common in near[few][:_MOST_SCANNED]:
                    if not is_gone[common] and score[common] < _CROWDED and _pair(common, many) in linked:
                        score[common] -= 1
                        heapq.heappush(queue, (score[common], common))
                linked.add(_pair(first, second))
                near[first].append(second)
                near[second].append(first)
                degree[first] += 1
                degree[second] += 1
    return order, widths
