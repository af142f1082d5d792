"""What every kind of energy can do."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from .states import StateSpace

Stored = tuple[list[dict[str, Any]], dict[str, np.ndarray]]  # JSON for each energy, and arrays for them all


class Lattice(NamedTuple):
    """Describes a square lattice whose sites are numbered row by row."""

    rows: int
    columns: int
    periodic: bool


class Energy(ABC):
    """Is a function H of n variables, which is always minimised."""

    kind: ClassVar[str]  # by which an engine says whether it takes this energy
    described_kind: ClassVar[str]  # the same in a message
    has_terms: ClassVar[bool] = True  # whether it is a known sum, which can be stored and swept by a kernel
    has_couplings: ClassVar[bool] = False  # whether it is only couplings and fields on spins
    ceiling = math.inf  # a state above it is forbidden

    @property
    @abstractmethod
    def space(self) -> StateSpace: ...

    @property
    @abstractmethod
    def scale(self) -> float:
        """Half the root-mean-square change in H when one variable of a random state changes."""

    @property
    @abstractmethod
    def rounding(self) -> float:
        """A bound on what rounding loses in an energy. Two that differ by less count as equal."""

    @property
    @abstractmethod
    def lattice(self) -> Lattice | None:
        """The one that the variables may be taken to sit on."""

    @abstractmethod
    def __call__(self, states: np.ndarray) -> np.ndarray:
        """Returns H [...] in float64, for `states` [..., n]."""

    @abstractmethod
    def __neg__(self) -> Self: ...

    @abstractmethod
    def describe(self) -> str:
        """Returns a few words on its size."""

    @classmethod
    @abstractmethod
    def store(cls, group: Sequence[Self]) -> Stored:
        """Returns plain data for energies that anneal together."""

    @classmethod
    @abstractmethod
    def restore(cls, details: Sequence[Mapping[str, Any]], arrays: Mapping[str, np.ndarray]) -> list[Self]:
        """Undoes `store`. Inconsistent data raise ValueError."""

    def equals(self, other: "Energy") -> bool:
        """Says whether the two are stored alike."""
        if not isinstance(other, type(self)):
            return False
        details, arrays = self.store([self])
        others, more = self.store([other])
        return details == others and all(map(np.array_equal, arrays.values(), more.values()))

    @property
    def float_error(self) -> float:
        """A bound on what float64 loses in an energy, even where `rounding` lets no two count as equal."""
        return self.rounding

    @property
    def finest_step(self) -> float:
        """About the least by which its terms can make two energies differ; infinite if that is unknown."""
        return math.inf

    @property
    def links(self) -> int:
        """How many times a term of several variables names one: the work of a sweep. 0 if that is unknown."""
        return 0

    @property
    def sweep_work(self) -> int:
        """How many vector multiply-adds its terms cost in a Metropolis sweep."""
        return self.links

    @property
    def running_terms(self) -> int:
        """About how many values a Markov chain keeps, besides those of the variables."""
        return 0

    @property
    def graph(self) -> sp.csr_array | None:
        """Which variables share a term, as booleans [n, n]; None if that is unknown."""
        return None

    @property
    def largest_change(self) -> float:
        """About the most by which one variable can change H."""
        return 4 * self.scale

    def joins(self, other: "Energy") -> bool:
        """Says whether one model can anneal the two side by side."""
        return False

    def within(self, mask: StateSpace) -> Self:
        """Returns the energy for a problem with this mask. One that is known everywhere stays as it is."""
        return self

    @property
    def penalised(self) -> Self:
        """The same energy, but finite everywhere: a forbidden state lies above the `ceiling`, which no
        allowed one reaches.
        """
        return self

    @property
    def softened(self) -> Self:
        """An energy with the same ground states, and no term needlessly large; itself if none is."""
        return self

    @classmethod
    def scales(cls, group: Sequence[Self], overall: float) -> list[float]:
        """Returns the falling scales that an anneal has to pass through.

        An even energy has just `overall`.
        """
        return [overall]
