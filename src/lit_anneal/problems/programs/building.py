"""Collects a constrained model's parts, in any order, from a reader or a dimod model."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field, replace

import numpy as np
import scipy.sparse as sp

from ...util.errors import InputError, require
from ...util.text import excerpt
from ..constructors import label_order
from ..pairwise.energy import MAX_MAGNITUDE
from ..problem import MAX_TERMS, MAX_VARIABLES, Problem
from .bits import bits_of_program
from .program import INTEGER, REAL, OrderedSet, Products, Program, tolerance_of
from .reduction import beyond_penalties

INFINITE = 1e20  # a bound this large is none, as in CPLEX and SCIP


@dataclass(slots=True)
class Row:
    """Holds one constraint or the objective.

    `linear` and `products` hold the variables' numbers and, last, the coefficient.
    """

    name: str = ""
    linear: list[tuple[int, float]] = field(default_factory=list)
    products: list[tuple[int, int, float]] = field(default_factory=list)
    constant: float = 0.0
    lower: float = -math.inf
    upper: float = math.inf
    weight: float = math.inf
    power: int = 1
    switch: int = -1
    switch_value: int = 1

    def bound(self, relation: str, value: float) -> None:
        """Adds "row <= value", "row >= value" or "row = value"."""
        self.lower = self.lower if "<" in relation else value
        self.upper = self.upper if ">" in relation else value


def _unbounded(values: object) -> np.ndarray:
    given = np.array(values, float)
    return np.where(np.abs(given) >= INFINITE, np.copysign(np.inf, given), given)


class Builder:
    """Collects a constrained model as it is read. A variable starts as continuous, from 0 upwards."""

    def __init__(self) -> None:
        self.numbers: dict[Hashable, int] = {}
        self.vartypes = list[int]()
        self.least = list[float]()
        self.most = list[float]()
        self.objective = Row("the objective")
        self.rows = list[Row]()
        self.sets = list[OrderedSet]()

    def variable(self, label: Hashable) -> int:
        if (number := self.numbers.setdefault(label, len(self.numbers))) == len(self.vartypes):
            self.vartypes.append(REAL)
            self.least.append(0.0)
            self.most.append(math.inf)
        return number

    def make_binary(self, number: int) -> None:
        """Makes a variable binary, within any bounds that it has been given."""
        self.vartypes[number] = INTEGER
        self.least[number] = max(self.least[number], 0)
        self.most[number] = min(self.most[number], 1)

    def _names(self) -> list[str]:
        """Returns the constraints' names. Each is unique, so that a report of violations can lose none."""
        names: dict[str, None] = {}
        for number, given in enumerate(
            [*(row.name for row in self.rows), *(each.name for each in self.sets)], 1
        ):
            name = given or f"row {number}"
            while name in names:
                name += f" ({number})"
            names[name] = None
        return list(names)

    def _terms(self, place: np.ndarray) -> tuple[sp.csr_array, Products]:
        rows = [*self.rows, self.objective]
        count = len(place)
        parts = []
        for name, width in (("linear", 2), ("products", 3)):
            lists = [getattr(row, name) for row in rows]
            table = np.array([term for terms in lists for term in terms], float).reshape(-1, width)
            owners = np.repeat(np.arange(len(rows)), [*map(len, lists)])
            require(len(table) <= MAX_TERMS, f"the model has more than the limit of {MAX_TERMS:,} terms")
            for row in owners[~(np.abs(table[:, -1]) <= MAX_MAGNITUDE)]:
                raise InputError(f"{excerpt(rows[row].name)} has a number that is not finite")
            parts.append((owners, np.sort(place[table[:, :-1].astype(np.int64)], 1), table[:, -1]))
        (owners, columns, values), (row, pairs, value) = parts
        matrix = sp.csr_array((values, (owners, columns[:, 0])), (len(rows), count))
        merged = sp.csr_array((value, (row, pairs[:, 0] * count + pairs[:, 1])), (len(rows), count * count))
        for each in (matrix, merged):
            each.sum_duplicates()
            each.eliminate_zeros()
        row = np.repeat(np.arange(len(rows)), np.diff(merged.indptr))
        first, second = np.divmod(merged.indices.astype(np.int64), count)
        return matrix, Products(row, first, second, merged.data)

    def program(self) -> Program:
        require(
            0 < len(self.numbers) <= MAX_VARIABLES, f"the model must have 1 to {MAX_VARIABLES:,} variables"
        )
        labels = sorted(self.numbers, key=label_order)
        order = np.array([self.numbers[label] for label in labels])
        place = np.argsort(order)
        vartypes = np.array(self.vartypes)[order]
        names = self._names()
        least = _unbounded(self.least)[order]
        most = _unbounded(self.most)[order]
        least, most = (np.where(vartypes == REAL, v, to(v)) for v, to in ((least, np.ceil), (most, np.floor)))
        for k in np.flatnonzero(~(least <= most) | (least == np.inf) | (most == -np.inf)):
            raise InputError(
                f"the variable {excerpt(labels[k])} has no value within its bounds, "
                f"{least[k]:g} to {most[k]:g}"
            )

        def of_rows(name: str, kind: type = float) -> np.ndarray:
            return np.array([getattr(row, name) for row in self.rows], kind)

        sides = _unbounded([of_rows("lower"), of_rows("upper")])
        switch = of_rows("switch", int)
        lower, upper = sides - of_rows("constant")
        for k in np.flatnonzero(~(lower < np.inf) | ~(upper > -np.inf) | ~(of_rows("weight") > 0)):
            raise InputError(f"{excerpt(names[k])} has a number that is not finite")
        for k in place[switch[switch >= 0]]:
            is_binary = vartypes[k] == INTEGER and least[k] >= 0 and most[k] <= 1
            require(is_binary, f"the variable {excerpt(labels[k])} switches a row, so it must be binary")
        require(abs(self.objective.constant) <= MAX_MAGNITUDE, "the objective's constant is not finite")
        return Program(
            *(labels, vartypes, least, most, *self._terms(place), float(self.objective.constant)),
            *(names[: len(self.rows)], lower, upper),
            tolerance=tolerance_of(sides),
            weight=of_rows("weight"),
            power=of_rows("power"),
            switch=np.where(switch < 0, -1, place[switch]),
            switch_value=of_rows("switch_value"),
            sets=[
                OrderedSet(name, ordered_set.width, place[ordered_set.members].tolist())
                for name, ordered_set in zip(names[len(self.rows) :], self.sets)
            ],
        )

    def problem(self, sense: str = "min") -> Problem:
        return problem_of(self.program() if sense == "min" else -self.program(), sense)


def problem_of(program: Program, sense: str) -> Problem:
    """Makes a problem of a program.

    Its energy is over spins where penalties can stand for the constraints, and else the program itself.
    """
    problem = Problem(
        hamiltonian=program,
        labels=program.variables,
        sense=sense,
        objective_name="objective",
        constraints=program,
    )
    if beyond_penalties(program):
        return problem
    bits = bits_of_program(program)
    is_binary = (program.vartypes == INTEGER) & (program.least == 0) & (program.most == 1)
    limits = None if is_binary.all() and not program.names else program
    return replace(problem, hamiltonian=bits.energy, labels=bits.labels, binary=True, constraints=limits)
