"""The one form that every problem takes inside the package."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..util.errors import InputError, require
from ..util.text import excerpt
from . import precision
from .energy import Energy
from .geometry import Geometry, checked_geometry
from .labels import CaseLabels
from .masks.space import MaskedSpace
from .operators.operator import Operator
from .pairwise.energy import Pairwise, Terms
from .programs.bits import bits_of_program
from .programs.program import REAL, Program
from .states import StateSpace

MAX_VARIABLES = 10**7
MAX_TERMS = 5 * 10**7


class Fixed(NamedTuple):
    label: Hashable
    value: int
    place: int  # among all the variables
    states: int


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Problem:
    """Holds variables, and an energy H to minimise. Build one with `load` or a `from_*` constructor.

    The first four arguments give H = -sum_{i<j} J_ij s_i s_j - sum_i h_i s_i + offset over spins s = +-1.

    Attributes:
        edges: int64 [2, E], sorted, with i < j.
        couplings: J for each edge, [E].
        fields: h, [n].
        offset: The constant in H.
        labels: The user's name for each variable, [n].
        binary: Whether the user's variables are x = (1 + s) / 2. With more than two states, they are H's own.
        sense: "min" if the user's objective is H, and "max" if it is -H.
        objective_name: What reports call the objective.
        name: What reports call the problem.
        notes: How the input was understood.
        constraints: None, or a constrained model as it was given. H is then its objective alone. An integer
            has several spins, unless the model is one that only the search takes: then H takes its values.
        hamiltonian: H as an object, whatever its kind.
        fixed: The variables that were fixed, and that H therefore lacks, in the order of their places.
        node_weights: None, or the weights [n] of a graph's nodes, for the tasks that choose a set of them.
        finest_step: None, or that of the terms as they were given, if H may have lost small ones.
        case_labels: For each variable whose values 0, 1, 2, ... have names, those names.
        mask: None, or the states that a composition or a rule allows. No other is ever drawn or returned.
        geometry: None, or where the variables are. `positions` and `with_positions` are the way to it.
        operator: None, or the whole of a quantum Hamiltonian. `hamiltonian` is then its diagonal.
        driver: None, or the operator that Gamma multiplies, in place of the transverse field.
    """

    hamiltonian: Energy
    labels: Sequence[Hashable]
    binary: bool = False
    sense: str = "min"
    objective_name: str = "energy"
    name: str = "problem"
    notes: tuple[str, ...] = ()
    constraints: Program | None = None
    fixed: tuple[Fixed, ...] = ()
    node_weights: np.ndarray | None = None
    finest_step: float | None = None
    case_labels: CaseLabels = field(default_factory=dict)
    mask: MaskedSpace | None = None
    geometry: Geometry | None = None
    operator: Operator | None = None
    driver: Operator | None = None

    def __init__(
        self,
        edges: np.ndarray | None = None,
        couplings: np.ndarray | None = None,
        fields: np.ndarray | None = None,
        offset: float | None = None,
        labels: Sequence[Hashable] = (),
        binary: bool = False,
        sense: str = "min",
        objective_name: str = "energy",
        name: str = "problem",
        notes: tuple[str, ...] = (),
        constraints: Program | None = None,
        hamiltonian: Energy | None = None,
        fixed: tuple[Fixed, ...] = (),
        node_weights: np.ndarray | None = None,
        finest_step: float | None = None,
        case_labels: CaseLabels | None = None,
        mask: MaskedSpace | None = None,
        geometry: Geometry | None = None,
        operator: Operator | None = None,
        driver: Operator | None = None,
    ) -> None:
        vars(self).update(hamiltonian=hamiltonian, labels=labels, binary=binary, sense=sense, name=name)
        vars(self).update(objective_name=objective_name, notes=notes, constraints=constraints, fixed=fixed)
        vars(self).update(node_weights=node_weights, finest_step=finest_step, case_labels=case_labels or {})
        vars(self).update(mask=mask, geometry=geometry, operator=operator, driver=driver)
        parts: dict = {"edges": edges, "couplings": couplings, "fields": fields, "offset": offset}
        if parts := {key: part for key, part in parts.items() if part is not None}:
            # `dataclasses.replace` passes the old energy along with the parts that change.
            vars(self)["hamiltonian"] = replace(self.pairwise, **parts) if hamiltonian else Pairwise(**parts)

    def __repr__(self) -> str:
        return f"<Problem {self.describe()}>"

    def describe(self) -> str:
        """Returns one line with the name, size and objective."""
        variables = f"{self.n} binary variables" if self.binary else self.hamiltonian.space
        size = f"{variables}, {self.hamiltonian.describe()}"
        if self.operator is not None:
            size = f"{self.n} quantum spins, {len(self.operator)} Pauli strings"
        if self.mask:
            size += f", within {self.mask.described_mask}"
        if self.constraints:
            size = self.constraints.describe()
        objective = self.objective_name if self.operator is None else "energy"
        return f"{self.name}: {size}; {self.sense}imise the {objective}"

    @property
    def has_flips(self) -> bool:
        """Whether it is a quantum Hamiltonian with a term that flips spins."""
        return self.operator is not None and len(self.operator.off_diagonal) > 0

    @property
    def has_operators(self) -> bool:
        """Whether it is a quantum Hamiltonian, or has a driver of its own."""
        return self.operator is not None or self.driver is not None

    @property
    def pairwise(self) -> Pairwise:
        """The energy H, for those who need its couplings."""
        if not isinstance(self.hamiltonian, Pairwise):
            raise InputError(f"{self.name} has no couplings: its energy is {self.hamiltonian.described_kind}")
        return self.hamiltonian

    edges = property(lambda self: self.pairwise.edges)
    couplings = property(lambda self: self.pairwise.couplings)
    fields = property(lambda self: self.pairwise.fields)
    offset = property(lambda self: self.pairwise.offset)
    matrix = property(lambda self: self.pairwise.matrix, doc="The symmetric J, as a sparse matrix.")

    def as_qubo(self) -> tuple[sp.csr_array, np.ndarray]:
        """Returns a symmetric Q and linear c, such that H is x.Q.x / 2 + c.x plus a constant, for x = (1 + s)
        / 2.
        """
        return self.pairwise.as_qubo()

    @property
    def space(self) -> StateSpace:
        """The states that H's variables may take."""
        return self.mask or self.hamiltonian.space

    @property
    def n(self) -> int:
        """The number of variables that H takes."""
        return self.hamiltonian.space.n

    @property
    def states(self) -> int | tuple[int, ...]:
        """How many each variable has: one number, or one for each if they differ."""
        return self.hamiltonian.space.states

    @property
    def scale(self) -> float:
        """The root-mean-square local field, near which a spin glass freezes."""
        return self.hamiltonian.scale

    @property
    def rounding(self) -> float:
        """Two energies that differ by less count as equal."""
        return self.hamiltonian.rounding

    def blur_at(self, energy: float) -> float:
        """Returns the rounding error of this `energy` if that can hide a better state, and else 0."""
        error = self.hamiltonian.float_error
        step = min(self.finest_step or np.inf, (self.constraints or self.hamiltonian).finest_step)
        return error if precision.is_blurred(energy, error, step) else 0.0

    @cached_property
    def variables(self) -> Sequence[Hashable]:
        """The labels of what `values` returns."""
        if self.constraints:
            return self.constraints.variables
        return (
            self.with_fixed_places(self.labels, [each.label for each in self.fixed])
            if self.fixed
            else self.labels
        )

    def with_fixed_places(self, free: Sequence, fixed: Sequence) -> list:
        """Returns one list in the order of `variables`, from the `free` ones of H and the `fixed` ones."""
        rest = iter(free)
        placed = {each.place: value for each, value in zip(self.fixed, fixed)}
        return [placed[k] if k in placed else next(rest) for k in range(len(free) + len(fixed))]

    def energy(self, spins: np.ndarray) -> np.ndarray:
        """Returns H [...] in float64, for `spins` [..., n]."""
        return self.hamiltonian(spins)

    def objective(self, energy: float) -> float:
        """Returns the user's objective at this `energy`, and the other way round."""
        return energy if self.sense == "min" else 0.0 - energy

    def values(self, spins: np.ndarray) -> np.ndarray:
        """Returns `spins` [..., n] as the user's variables, -1/+1, 0/1 for a QUBO, or a constrained model's
        own.
        """
        if program := self.constraints:
            values = spins if self.hamiltonian is program else bits_of_program(program).values(spins)
            return values if (program.vartypes == REAL).any() else values.astype(np.int64)
        is_wide = any(each.value > 127 for each in self.fixed)
        values = np.asarray(
            spins > 0 if self.binary else spins, np.int16 if is_wide else self.hamiltonian.space.dtype
        )
        places = np.array([each.place - k for k, each in enumerate(self.fixed)], np.int64)
        return np.insert(values, places, [each.value for each in self.fixed], -1)

    @property
    def positions(self) -> np.ndarray | None:
        """The sites' coordinates [n, d], in the order of `labels`; or None."""
        if self.geometry is None:
            return None
        return np.delete(self.geometry.positions, [each.place for each in self.fixed], 0)

    def with_positions(self, positions: Any, box: Any = None) -> "Problem":
        """Returns the problem with its sites in space, so that correlations and waves can be measured.

        Args:
            positions: Coordinates [n, d] in the order of `labels`, or {label: coordinates}.
            box: If the space is periodic, its lengths [d], or its edges as the rows of [d, d].
        """
        require(not self.constraints, "positions do not apply to a constrained model")
        if isinstance(positions, Mapping):
            for label in (label for label in self.variables if label not in positions):
                raise InputError(f"positions has no coordinates for the variable {excerpt(label)}")
            positions = [positions[label] for label in self.variables]
        return replace(self, geometry=checked_geometry(positions, box, len(self.variables)))

    def with_sense(self, sense: str) -> "Problem":
        """Returns the same objective, minimised if `sense` is "min" and maximised if it is "max"."""
        if sense not in ("min", "max"):
            raise InputError(f"sense must be 'min' or 'max', not {sense!r}")
        if sense == self.sense:
            return self
        energy = -self.hamiltonian
        limits = energy if isinstance(energy, Program) else self.constraints and -self.constraints
        operator = None if self.operator is None else -self.operator
        return replace(self, hamiltonian=energy, constraints=limits, sense=sense, operator=operator)


class Share(list[Problem]):
    """Holds some of a group's problems, which get the unit and the random numbers that they have in the
    whole.
    """

    def __init__(self, whole: Sequence[Problem], rows: range) -> None:
        super().__init__(whole[rows.start : rows.stop])
        self.whole = whole
        self.first = rows.start


def as_share(problems: Sequence[Problem]) -> Share:
    return problems if isinstance(problems, Share) else Share(problems, range(len(problems)))


def mean_scale(problems: Sequence[Problem]) -> float:
    """Returns the energy unit of problems that anneal together."""
    return float(np.mean([problem.scale for problem in as_share(problems).whole]))


def pairwise_group(problems: Sequence[Problem]) -> list[Pairwise]:
    return [problem.pairwise for problem in problems]


def ising_problem(labels: Sequence[Hashable], terms: Terms, offset: float = 0.0) -> Problem:
    return Problem(hamiltonian=Pairwise.of_spins(len(labels), terms, offset), labels=labels)


def qubo_problem(labels: Sequence[Hashable], terms: Terms, offset: float = 0.0) -> Problem:
    energy = Pairwise.of_bits(len(labels), terms, offset)
    step = precision.finest_step(terms[2]) if np.any(terms[2]) else None
    return Problem(
        hamiltonian=energy, labels=labels, binary=True, objective_name="QUBO value", finest_step=step
    )


def maxcut_problem(labels: Sequence[Hashable], terms: Terms) -> Problem:
    energy = Pairwise.of_cut(len(labels), terms)
    return Problem(hamiltonian=energy, labels=labels, sense="max", objective_name="cut weight")


def with_node_weights(graph: Problem, weights: np.ndarray | None) -> Problem:
    """Gives a graph's nodes their weights, unless every one is 1."""
    if weights is None or (weights == 1).all():
        return graph
    note = (
        "the nodes have weights, which count in an independent set, clique or dominating set, and in no cut"
    )
    return replace(graph, node_weights=weights, notes=(*graph.notes, note))
