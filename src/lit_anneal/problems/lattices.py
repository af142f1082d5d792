"""Lattices from a table of unit cells. Nearest neighbours are 1 apart."""

import functools
import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .geometry import Geometry


class UnitCell(NamedTuple):
    vectors: np.ndarray  # [d, d] in rows
    basis: np.ndarray  # [sites, d] in units of those


_SIXTY_DEGREES = np.array([[1, 0], [0.5, math.sqrt(3) / 2]])
PLANAR_CELLS = {
    "triangular": UnitCell(_SIXTY_DEGREES, np.zeros((1, 2))),
    "honeycomb": UnitCell(math.sqrt(3) * _SIXTY_DEGREES, np.array([[0, 0], [1 / 3, 1 / 3]])),
    "kagome": UnitCell(2 * _SIXTY_DEGREES, np.array([[0, 0], [0.5, 0], [0, 0.5]])),
}


def unit_cell(name: str, dimensions: int) -> UnitCell:
    return UnitCell(np.eye(dimensions), np.zeros((1, dimensions))) if name == "square" else PLANAR_CELLS[name]


class Bond(NamedTuple):
    """Joins a site of one cell to a site of the cell that is `shift` further on."""

    shift: tuple[int, ...]
    first: int
    second: int


@functools.cache
def cell_bonds(name: str, dimensions: int, shell: int) -> list[Bond]:
    """Returns one cell's share of the bonds to first neighbours, if `shell` is 0, or to second ones."""
    vectors, basis = unit_cell(name, dimensions)
    reach = range(-2, 3) if dimensions <= 2 else range(-1, 2)
    lengths = {}
    for backwards in itertools.product(reach, repeat=dimensions):  # so the first axis comes first
        for first, second in itertools.product(range(len(basis)), repeat=2):
            if (*backwards, second) > (*[0] * dimensions, first):
                step = (backwards[::-1] + basis[second] - basis[first]) @ vectors
                lengths[Bond(backwards[::-1], first, second)] = round(float(step @ step), 6)
    wanted = sorted(set(lengths.values()))[shell]
    return [bond for bond, length in lengths.items() if length == wanted]


@dataclass(frozen=True)
class Crystal:
    """Is a block of unit cells. A cell's sites are numbered together, and the first axis runs fastest."""

    name: str
    sides: tuple[int, ...]
    periodic: bool

    @property
    def cell(self) -> UnitCell:
        return unit_cell(self.name, len(self.sides))

    @property
    def n(self) -> int:
        return math.prod(self.sides) * len(self.cell.basis)

    def bonds_per_cell(self, shell: int) -> int:
        return len(cell_bonds(self.name, len(self.sides), shell))

    def bonds(self, shell: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Returns the two ends of each cell's bonds [*sides, bonds], and which no open edge cuts."""
        sites = len(self.cell.basis)
        first_sites = sites * np.arange(math.prod(self.sides)).reshape(self.sides, order="F")
        axes = tuple(range(len(self.sides)))
        parts = []
        for shift, first, second in cell_bonds(self.name, len(self.sides), shell):
            is_whole = np.ones(self.sides, bool)
            for place, by, side in zip(np.indices(self.sides, sparse=True), shift, self.sides):
                is_whole &= self.periodic | ((place + by >= 0) & (place + by < side))
            parts.append(
                (first_sites + first, np.roll(first_sites, np.negative(shift), axes) + second, is_whole)
            )
        starts, ends, are_whole = (np.stack(each, -1) for each in zip(*parts))
        return starts, ends, are_whole


@functools.lru_cache(1)  # the instances of a run share it, and with it what is worked out from it
def geometry_of(crystal: Crystal) -> Geometry:
    vectors, basis = crystal.cell
    cells = np.indices(crystal.sides).T.reshape(-1, 1, len(crystal.sides))
    positions = (cells + basis).reshape(crystal.n, -1) @ vectors
    return Geometry(positions, np.array(crystal.sides)[:, None] * vectors, crystal.periodic)
