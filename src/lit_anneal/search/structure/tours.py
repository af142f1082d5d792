"""Recognises a permutation whose rows, or columns, are the stops of a tour."""

import itertools

import numpy as np
import scipy.sparse as sp

from ...kernels.moves.landscape import Tour
from .sets import Arrangement, Block, Counted, membership

NO_TOUR = Tour(0, 0, np.zeros((0, 0)), True)
_LEAST_STOPS = 5  # with fewer, exchanges reach every tour


def _order_of_stops(quadratic: sp.csr_array, cells: np.ndarray) -> tuple[list[int], bool] | None:
    """Returns the order of the rows of `cells`, if they are coupled in a ring or a line, and which it is."""
    rows = membership(list(cells), quadratic.shape[0])
    coupled = (rows @ abs(quadratic) @ rows.T).toarray() > 0
    np.fill_diagonal(coupled, False)
    degree = coupled.sum(1)
    if degree.max() > 2:
        return None
    order = [int(degree.argmin())]
    while following := [k for k in np.flatnonzero(coupled[order[-1]]).tolist() if k not in order]:
        order.append(following[0])
    return (order, bool(degree.min() == 2)) if len(order) == len(cells) else None


def _distances(quadratic: sp.csr_array, linear: np.ndarray, cells: np.ndarray, is_ring: bool) -> np.ndarray:
    steps = sum(quadratic[here][:, there].toarray() for here, there in itertools.pairwise(cells)) / (
        len(cells) - 1
    )
    if is_ring:
        return np.ascontiguousarray(steps)
    extra = linear[cells] - np.median(linear[cells], 0)  # the way from and to a first city that is fixed
    return np.block([[steps, extra[-1][:, None]], [extra[0][None], np.zeros((1, 1))]])


def with_tour(
    arrangement: Arrangement, quadratic: sp.csr_array, linear: np.ndarray
) -> tuple[Arrangement, Tour]:
    """Returns the first tour, if any, with its stops in order.

    `quadratic` has no terms within a row or column.
    """
    for number, block in enumerate(arrangement.blocks):
        if not block.is_permutation or len(block.groups) < _LEAST_STOPS:
            continue
        square = np.array([each.bits for each in block.groups])
        for cells in (square, square.T):
            if found := _order_of_stops(quadratic, cells):
                cells = cells[found[0]]
                column = arrangement.column.copy()
                blocks = list(arrangement.blocks)
                column[cells] = np.arange(len(cells))
                blocks[number] = Block([Counted(row, 1) for row in cells], True)
                distance = _distances(quadratic, linear, cells, found[1])
                first = sum(len(b.groups) for b in blocks[:number])
                tour = Tour(first, len(cells), distance, bool(np.allclose(distance, distance.T)))
                return Arrangement(blocks, column, arrangement.kept), tour
    return arrangement, NO_TOUR
