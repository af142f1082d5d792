"""Which earlier states and spins each cell of the paper's RNNs reads."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....kernels.rnn.descent import PathCouplings
from ....kernels.rnn.forward import ALWAYS, CONSTANT, Cells
from ....problems.pairwise.energy import Pairwise, shared_edges
from ....problems.problem import Problem
from ....util.errors import InputError
from .family import dilated_depth, lattice_of

NULL = -1  # a link that reaches before the first site, and reads zeros


class CellInputs(NamedTuple):
    states: tuple[int, ...]  # cell numbers, site * layers + layer
    spins: tuple[int, ...]  # positions on the path


class Wiring(NamedTuple):
    path: np.ndarray  # the site at each position of the sampling order
    cells: list[CellInputs]
    layers: int
    tensorized: bool  # the input is spins (x) states rather than [states; spins]
    width: int  # of a one-hot spin

    def inputs(self, layer: int, hidden: int) -> int:
        """Returns the length of a cell's input, with the constant 1 that carries the bias."""
        states = len(self.cells[layer].states) * hidden
        spins = self.width * len(self.cells[layer].spins)
        return (states * spins if self.tensorized else states + spins) + 1


def _zigzag(problem: Problem, tensorized: bool) -> Wiring:
    lattice = lattice_of(problem)
    path = np.arange(problem.n).reshape(lattice.rows, lattice.columns)
    path[1::2] = path[1::2, ::-1].copy()
    cells = []
    for position in range(problem.n):
        row, along = divmod(position, lattice.columns)
        neighbours = (position - 1 if along else NULL, position - 2 * along - 1 if row else NULL)
        cells.append(CellInputs(neighbours, neighbours))
    return Wiring(path.ravel(), cells, 1, tensorized, problem.hamiltonian.space.largest)


def wire(kind: str, problem: Problem, layers: int | None) -> Wiring:
    if kind in ("vanilla2d", "tensor2d"):
        return _zigzag(problem, kind == "tensor2d")
    if kind not in ("vanilla1d", "tensor1d", "dilated"):
        raise InputError(f"{kind!r} is not one of the paper's RNNs")
    depth = (layers or dilated_depth(problem.n)) if kind == "dilated" else 1
    cells: list = []
    for site in range(problem.n):
        for layer in range(depth):
            skip = (site - 2**layer) * depth + layer if site >= 2**layer else NULL
            cells.append(
                CellInputs((skip, len(cells) - 1), ()) if layer else CellInputs((skip,), (site - 1,))
            )
    return Wiring(np.arange(problem.n), cells, depth, kind == "tensor1d", problem.hamiltonian.space.largest)


def _segments(cell: CellInputs, tensorized: bool, hidden: int) -> list[tuple[int, int, int, int]]:
    """Returns the parts of a cell's input that are not null, as the kernels list them."""
    gates: list[tuple[int | None, int]] = [(None if s == NULL else s, v) for s in cell.spins for v in (0, 1)]
    states = [(None if state == NULL else state, hidden) for state in cell.states]
    parts = [(state, gate) for gate in (gates if tensorized else [(ALWAYS, 0)]) for state in states]
    parts += [((CONSTANT, 1), gate) for gate in [*([] if tensorized else gates), (ALWAYS, 0)]]
    segments = []
    row = 0
    for (source, size), (site, value) in parts:
        if source is not None and site is not None:
            segments.append((source, site, value, row))
        row += size
    return segments


def cell_table(wiring: Wiring, hidden: int, shared: bool) -> Cells:
    """Returns the wiring for the kernels. A site's parameters are its layers' matrices and then its head."""
    sizes = [wiring.inputs(layer, hidden) * hidden for layer in range(wiring.layers)] + [2 * hidden + 2]
    site_offsets = np.arange(len(wiring.path)) * (0 if shared else sum(sizes))
    offsets = site_offsets[:, None] + np.cumsum([0, *sizes[:-1]])
    segments = [_segments(cell, wiring.tensorized, hidden) for cell in wiring.cells]
    start = np.cumsum([0, *map(len, segments)])
    return Cells(
        np.concatenate(segments),
        start,
        offsets[:, :-1].flatten(),
        offsets[:, -1].copy(),
        wiring.layers,
        hidden,
    )


def couplings_along(path: np.ndarray, group: Sequence[Pairwise], scale: float) -> PathCouplings:
    earlier, later = np.sort(np.argsort(path)[shared_edges(group)], 0)
    order = np.argsort(later, kind="stable")
    couplings = np.array([each.couplings[order] / scale for each in group], np.float32)
    fields = np.array([each.fields[path] / scale for each in group], np.float32)
    start = np.searchsorted(later[order], np.arange(len(path) + 1))
    return PathCouplings(start, earlier[order], couplings, fields)
