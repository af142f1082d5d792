"""The frontier's subtree estimator; `estimator.subtree_loss` is the plain version and explains it."""

from typing import NamedTuple

import numpy as np

from ..primitives.jit import inlined
from ..training.descent import SPREAD_FLOOR


class Regions(NamedTuple):
    """Region 0 is the whole problem, and every other lies in one with a lower number."""

    innermost: np.ndarray  # [n] the smallest region that holds each site
    outer: np.ndarray  # [regions] the next region around each


@inlined
def add_inner_costs(regions: Regions, costs: np.ndarray) -> None:
    """Makes `costs` [region, 64] include the regions inside each."""
    for region in range(len(costs) - 1, 0, -1):
        inner = costs[region]
        outer = costs[regions.outer[region]]
        for lane in range(len(inner)):
            outer[lane] += inner[lane]


@inlined
def write_subtree_advantages(
    regions: Regions, costs: np.ndarray, block: int, count: int, spreads: np.ndarray, out: np.ndarray
) -> None:
    """Writes one block's advantages `out` [region, 64], from all blocks' `costs` [block, region, 64]."""
    lanes = costs.shape[2]
    for region in range(len(out)):
        shift = costs[0, region, 0]
        total = 0.0
        squares = 0.0
        for other in range(len(costs)):
            for cost in costs[other, region, : count - other * lanes]:
                total += cost - shift
                squares += (cost - shift) ** 2
        mean = total / count
        outer = regions.outer[region]
        spreads[region] = np.sqrt(max(squares / count - mean * mean, 0.0))
        if region and spreads[outer] <= spreads[region]:
            spreads[region] = spreads[outer]
            for lane in range(lanes):
                out[region, lane] = out[outer, lane]
            continue
        weight = 1.0 / (count * (spreads[region] + SPREAD_FLOOR))
        for lane in range(lanes):
            is_used = block * lanes + lane < count
            out[region, lane] = (costs[block, region, lane] - shift - mean) * weight if is_used else 0.0
