"""Graph searches that wire the frontier ansatz. Sites are numbered in sampling order."""

import heapq

import numpy as np

from ..primitives.arrays import empty, zeros
from ..primitives.jit import allocating_kernel
from ..primitives.sparse import Rows
from ..primitives.tiles import prefetch


@allocating_kernel
def find_parents(
    matrix: Rows, has_fields: bool, wanted: int, budget: int, first: int, last: int, is_quantum: bool
) -> tuple:
    """Runs Dijkstra's search from the sites first:last through later sites, until `wanted` earlier ones are
    reached.

    A quantum state is no Markov field, so for that the paths pass through earlier sites too.
    Each search follows about `budget` edges at most. Returns how many parents each site has, how many of
    those are coupled to it, and the parents.
    """
    row_start, neighbour, length = matrix
    n = len(matrix.start) - 1
    counts = zeros(last - first, np.int64)
    coupled = zeros(last - first, np.int64)
    parents = [np.int32(0)][:0]
    visited = zeros(n // 8 + 1, np.uint8)
    touched = [np.int32(0)][:0]
    for site in range(first, last):
        queue = [(0.0, np.int32(0))][:0]
        before = len(parents)
        touched.append(np.int32(site))
        for edge in range(row_start[site], row_start[site + 1]):
            if neighbour[edge] < site:
                parents.append(neighbour[edge])
                touched.append(neighbour[edge])
                for further in range(row_start[neighbour[edge]], row_start[neighbour[edge] + is_quantum]):
                    heapq.heappush(queue, (length[edge] + length[further], neighbour[further]))
            else:
                heapq.heappush(queue, (length[edge], neighbour[edge]))
        for other in touched:
            visited[other >> 3] |= 1 << (other & 7)  # as bits, they stay in the cache
        missing = min(wanted, site) - (len(parents) - before)
        left = budget
        if has_fields:
            parents.append(np.int32(n))
        coupled[site - first] = len(parents) - before
        while queue and missing > 0:
            distance, reached = heapq.heappop(queue)
            if queue:
                prefetch(neighbour, row_start[queue[0][1]])
                prefetch(length, row_start[queue[0][1]])
            if visited[reached >> 3] >> (reached & 7) & 1:
                continue
            visited[reached >> 3] |= 1 << (reached & 7)
            touched.append(reached)
            if reached < site:
                parents.append(reached)
                missing -= 1
            if left > 0 and (reached > site or is_quantum):
                left -= row_start[reached + 1] - row_start[reached]
                for edge in range(row_start[reached], row_start[reached + 1]):
                    other = neighbour[edge]
                    if not visited[other >> 3] >> (other & 7) & 1:
                        prefetch(row_start, other)
                        heapq.heappush(queue, (distance + length[edge], other))
        counts[site - first] = len(parents) - before
        while touched:
            visited[touched.pop() >> 3] = 0
    return counts, coupled, np.array(parents, np.int32)


@allocating_kernel
def depths(start: np.ndarray, parent: np.ndarray) -> np.ndarray:
    """Returns each site's depth. Sites of one depth do not depend on each other."""
    depth = empty(len(start), np.int64)
    depth[-1] = -1  # the constant's
    for site in range(len(start) - 1):
        depth[site] = 0
        for edge in range(start[site], start[site + 1]):
            depth[site] = max(depth[site], depth[parent[edge]] + 1)
    return depth[:-1]


@allocating_kernel
def elimination_tree(start: np.ndarray, children: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns each site's next site up, or n, and its subtree's size.

    A subtree holds all who depend on its top.
    """
    n = len(start) - 1
    up = empty(n, np.int64)
    shortcut = empty(n, np.int64)
    size = empty(n + 1, np.int64)
    size[n] = n
    for site in range(n - 1, -1, -1):
        up[site] = n
        shortcut[site] = site
        size[site] = 1
        for top in children[start[site] : start[site + 1]]:
            while shortcut[top] != top:
                shortcut[top], top = site, shortcut[top]
            if top != site:
                up[top] = shortcut[top] = site
                size[site] += size[top]
    return up, size


@allocating_kernel
def number_regions(up: np.ndarray, is_top: np.ndarray) -> np.ndarray:
    region = zeros(len(up) + 1, np.int64)
    count = 0
    for site in range(len(up)):
        count += is_top[site]
        region[site] = count if is_top[site] else region[up[site]]
    return region
