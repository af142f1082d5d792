"""The one form that every problem takes inside the package."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..errors import InputError
from .constraints import Constraints

MAX_VARIABLES = 10**7
MAX_TERMS = 5 * 10**7
MAX_MAGNITUDE = 1e100

Terms = tuple[np.ndarray, np.ndarray, np.ndarray]  # first index, second index, value


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """Minimise H = -sum_{i<j} J_ij s_i s_j - sum_i h_i s_i + offset over spins s = +-1.

    Build one with `load` or a `from_*` constructor.

    Attributes:
        edges: int64 [2, E], sorted, with i < j.
        couplings: J for each edge, [E].
        fields: h, [n].
        offset: The constant in H.
        labels: The user's name for each spin, [n].
        binary: Whether the user's variables are x = (1 + s) / 2.
        sense: "min" if the user's objective is H, and "max" if it is -H.
        objective_name: What reports call the objective.
        name: What reports call the problem.
        notes: How the input was understood.
        constraints: None, or those of a constrained model. H is then its objective alone, and an integer
            variable has several spins.
    """

    edges: np.ndarray  # [2, E] with i < j, sorted
    couplings: np.ndarray  # [E]
    fields: np.ndarray  # [n]
    offset: float
    labels: Sequence[Hashable]
    binary: bool = False
    sense: str = "min"
    objective_name: str = "energy"
    name: str = "problem"
    notes: tuple[str, ...] = ()  # how the input was understood
    constraints: Constraints | None = None

    def __repr__(self) -> str:
        return f"<Problem {self.describe()}>"

    def describe(self) -> str:
        """One line with the name, size and objective."""
        verb = "minimise" if self.sense == "min" else "maximise"
        terms = f"{len(self.couplings)} quadratic terms"
        kind = "binary" if self.binary else "spin"
        if self.constraints:
            counts = f"{len(self.variables)} variables, {len(self.constraints.names)} constraints"
            return f"{self.name}: {counts}; {verb} the {self.objective_name}"
        return f"{self.name}: {self.n} {kind} variables, {terms}; {verb} the {self.objective_name}"

    @property
    def n(self) -> int:
        """The number of spins."""
        return len(self.fields)

    @property
    def variables(self) -> Sequence[Hashable]:
        """The labels of what `values` returns."""
        return self.constraints.variables if self.constraints else self.labels

    def as_qubo(self) -> tuple[sp.csr_array, np.ndarray]:
        """Symmetric Q and linear c, such that H is x.Q.x / 2 + c.x plus a constant, for x = (1 + s) / 2."""
        return -4 * self.matrix, 2 * (self.matrix.sum(1) - self.fields)

    @cached_property
    def matrix(self) -> sp.csr_array:
        """The symmetric J, with sorted rows and no stored zeros."""
        upper = sp.csr_array((self.couplings, tuple(self.edges)), shape=(self.n, self.n))
        return (upper + upper.T).tocsr().sorted_indices()

    @cached_property
    def scale(self) -> float:
        """The root-mean-square local field of the spins that feel any; 1 if none does."""
        largest = max(np.abs(self.couplings).max(initial=0), np.abs(self.fields).max(initial=0))
        if largest == 0:
            return 1.0
        squares = np.bincount(self.edges.ravel(), np.tile((self.couplings / largest) ** 2, 2), self.n)
        squares = squares + (self.fields / largest) ** 2
        return float(largest * np.sqrt(squares.sum() / np.count_nonzero(squares)))

    @cached_property
    def rounding(self) -> float:
        """A bound on what float64 loses in an energy. Two that differ by less count as equal."""
        total = np.abs(self.couplings).sum() + np.abs(self.fields).sum() + abs(self.offset)
        return float(16 * np.finfo(float).eps * total)

    def energy(self, spins: np.ndarray) -> np.ndarray:
        """H [...] in float64, for `spins` [..., n] of -1 and +1."""
        flat = np.asarray(spins, np.float64).reshape(int(np.prod(np.shape(spins)[:-1])), self.n)
        local = (self.matrix @ flat.T).T / 2 + self.fields
        return (self.offset - np.ascontiguousarray(flat * local).sum(1)).reshape(np.shape(spins)[:-1])

    def objective(self, energy: float) -> float:
        """The user's objective at this `energy`, and the other way round."""
        return energy if self.sense == "min" else 0.0 - energy

    def values(self, spins: np.ndarray) -> np.ndarray:
        """`spins` [..., n] as the user's variables, -1/+1, 0/1 for a QUBO, or a constrained model's own."""
        if self.constraints:
            return self.constraints.values(spins)
        return (spins > 0).astype(np.int8) if self.binary else spins.astype(np.int8)

    def with_sense(self, sense: str) -> "Problem":
        """The same objective, minimised if `sense` is "min" and maximised if it is "max"."""
        if sense not in ("min", "max"):
            raise InputError(f"sense must be 'min' or 'max', not {sense!r}")
        if sense == self.sense:
            return self
        return replace(self, couplings=-self.couplings, fields=-self.fields, offset=-self.offset, sense=sense)


class Share(list[Problem]):
    """Some of a group's problems, which get the unit and the random numbers that they have in the whole."""

    def __init__(self, whole: Sequence[Problem], rows: range) -> None:
        super().__init__(whole[rows.start : rows.stop])
        self.whole, self.first = whole, rows.start


def as_share(problems: Sequence[Problem]) -> Share:
    return problems if isinstance(problems, Share) else Share(problems, range(len(problems)))


def mean_scale(problems: Sequence[Problem]) -> float:
    """The energy unit of problems that anneal together."""
    return float(np.mean([problem.scale for problem in as_share(problems).whole]))


def shared_edges(problems: Sequence[Problem]) -> np.ndarray:
    first = problems[0]
    if any(other.n != first.n or not np.array_equal(other.edges, first.edges) for other in problems[1:]):
        raise InputError("problems that anneal together must have the same variables and edges")
    return first.edges


def _merged(n: int, terms: Terms) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Edges, their values and the diagonal. Repeats add up in an order that ignores the input's."""
    first, second = (np.asarray(index, np.int64) for index in terms[:2])
    values = np.asarray(terms[2], np.float64)
    if not (np.abs(values) <= MAX_MAGNITUDE).all():
        raise InputError(f"coefficients must be finite and at most {MAX_MAGNITUDE:g} in magnitude")
    keys = np.minimum(first, second) * n + np.maximum(first, second)
    order = np.argsort(keys)
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    if len(starts) < len(keys):
        order = np.lexsort((values, keys))
    low, high = np.divmod(keys[order][starts], max(n, 1))
    sums = np.add.reduceat(values[order], starts)
    pairs = low != high
    diagonal = np.zeros(n)
    diagonal[low[~pairs]] = sums[~pairs]
    return np.stack([low[pairs], high[pairs]]), sums[pairs], diagonal


def _checked_offset(offset: float) -> float:
    if not abs(offset) <= MAX_MAGNITUDE:
        raise InputError(f"the offset must be finite and at most {MAX_MAGNITUDE:g} in magnitude")
    return float(offset)


def ising_problem(labels: Sequence[Hashable], terms: Terms, offset: float = 0.0) -> Problem:
    """Minimise offset - sum J s_i s_j, where a term with i = j is the field -h s_i."""
    return Problem(*_merged(len(labels), terms), _checked_offset(offset), labels)


def qubo_problem(labels: Sequence[Hashable], terms: Terms, offset: float = 0.0) -> Problem:
    """Minimise offset + sum Q x_i x_j, each term counted once."""
    edges, quadratic, linear = _merged(len(labels), terms)
    fields = -linear / 2 - np.bincount(edges.ravel(), np.tile(quadratic, 2), len(labels)) / 4
    constant = float(_checked_offset(offset) + linear.sum() / 2 + quadratic.sum() / 4)
    return Problem(edges, -quadratic / 4, fields, constant, labels, True, objective_name="QUBO value")


def maxcut_problem(labels: Sequence[Hashable], terms: Terms) -> Problem:
    """Maximise the weight of the cut edges. A loop is never cut."""
    edges, weights, _ = _merged(len(labels), terms)
    fields, constant = np.zeros(len(labels)), float(-weights.sum() / 2)
    return Problem(edges, -weights / 2, fields, constant, labels, sense="max", objective_name="cut weight")
