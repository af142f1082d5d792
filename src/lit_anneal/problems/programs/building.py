"""Collects a constrained model's parts, in any order, from a reader or a dimod model."""

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np
import scipy.sparse as sp

from ...util.errors import InputError, require, warn
from ...util.text import excerpt
from ..constructors import label_order
from ..pairwise.energy import MAX_MAGNITUDE
from ..precision import EXACT
from ..problem import MAX_TERMS, MAX_VARIABLES, Problem
from .bits import bits_of_program
from .program import INTEGER, REAL, OrderedSet, Products, Program, tolerance_of
from .reduction import beyond_penalties

INFINITE = 1e20  # a bound this large is none, as in CPLEX and SCIP
_FAR = 1e12  # times the size of a row's terms; a side that is nearer is real, however large it is
_INTEGRALITY = 1e-6  # the usual tolerance of solvers for a whole number


@dataclass(slots=True)
class Row:
    """Holds one constraint or the objective.

    `linear` and `products` hold the variables' numbers and, last, the coefficient.
    """

    name: str = ""
    linear: list[tuple[int, float]] = field(default_factory=list)
    products: list[tuple[int, int, float]] = field(default_factory=list)
    constant: float = 0  # an int while its parts are whole, so that their sum is exact
    lower: float = -math.inf
    upper: float = math.inf
    weight: float = math.inf
    power: int = 1
    switch: int = -1
    switch_value: int = 1

    def add_constant(self, value: float) -> None:
        self.constant += int(value) if float(value).is_integer() else value

    def bound(self, relation: str, value: float) -> None:
        """Adds "row <= value", "row >= value" or "row = value"."""
        self.lower = self.lower if "<" in relation else value
        self.upper = self.upper if ">" in relation else value


def _unbounded(values: object) -> np.ndarray:
    given = np.array(values, float)
    return np.where(np.abs(given) >= INFINITE, np.copysign(np.inf, given), given)


def _exactly(total: Fraction, row_name: str) -> float:
    """Returns a sum as a float, or refuses a whole one that would be rounded."""
    if total.denominator == 1 and int(float(total)) != total:
        raise InputError(
            f"{excerpt(row_name)} has numbers that add up to {total}, too many digits for float64"
        )
    return float(total)


def _with_exact_sums(row: Row) -> Row:
    """Adds up exactly a constraint's repeated terms, and moves its constant to its sides."""
    sums: dict[tuple[int, ...], Fraction] = defaultdict(Fraction)
    for *variables, value in [*row.linear, *row.products]:
        sums[tuple(sorted(map(int, variables)))] += Fraction(value)
    terms = [(*variables, _exactly(total, row.name)) for variables, total in sums.items()]
    lower, upper = (
        _exactly(Fraction(side) - Fraction(row.constant), row.name) if math.isfinite(side) else side
        for side in (row.lower, row.upper)
    )
    return replace(
        row,
        linear=[(int(term[0]), term[-1]) for term in terms if len(term) == 2],
        products=[(int(term[0]), int(term[1]), term[-1]) for term in terms if len(term) == 3],
        constant=0,
        lower=lower,
        upper=upper,
    )


def _is_beyond_float(row: Row) -> bool:
    size = abs(row.constant) + sum(abs(term[-1]) for terms in (row.linear, row.products) for term in terms)
    return EXACT <= size <= MAX_MAGNITUDE


def _sides(lower: np.ndarray, upper: np.ndarray, row_sizes: np.ndarray) -> np.ndarray:
    """Returns the rows' sides [2, rows]. A huge one stands for none, unless the row's terms are huge too."""
    sides = np.array([lower, upper])
    return np.where(np.abs(sides) < _FAR * row_sizes, sides, _unbounded(sides))


def _whole_bounds(bounds: np.ndarray, inwards: np.ufunc, labels: Sequence[Hashable]) -> np.ndarray:
    """Rounds integers' bounds inwards. As in solvers, one that just misses a whole number becomes it."""
    whole = inwards(bounds)
    nearest = bounds.round()
    with np.errstate(invalid="ignore"):
        is_near = (whole != nearest) & (np.abs(bounds - nearest) <= _INTEGRALITY)
    for k in np.flatnonzero(is_near)[:1]:
        warn(
            f"the bound {float(bounds[k])!r} of the integer {excerpt(labels[k])} is taken as {nearest[k]:.0f}"
        )
    return np.where(is_near, nearest, whole)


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

    def make_semi_continuous(self, numbers: Sequence[int]) -> None:
        """Lets each variable be 0 or within its bounds, by a new binary that switches between two rows."""
        labels = list(self.numbers)
        for number in numbers:
            name = f"{labels[number]} is used"
            while name in self.numbers:
                name += "'"
            switch = self.variable(name)
            self.make_binary(switch)
            terms = [(number, 1.0)]
            least = self.least[number]
            most = self.most[number]
            used = Row(f"{labels[number]} if used", terms, lower=least, upper=most, switch=switch)
            unused = Row(
                f"{labels[number]} if unused", terms, lower=0, upper=0, switch=switch, switch_value=0
            )
            self.rows += [used, unused]
            self.least[number] = min(least, 0)
            self.most[number] = max(most, 0)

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
        is_real = vartypes == REAL
        least = np.where(is_real, least, _whole_bounds(np.where(is_real, 0, least), np.ceil, labels))
        most = np.where(is_real, most, _whole_bounds(np.where(is_real, 0, most), np.floor, labels))
        for k in np.flatnonzero(~(least <= most) | (least == np.inf) | (most == -np.inf)):
            raise InputError(
                f"the variable {excerpt(labels[k])} has no value within its bounds, "
                f"{least[k]:g} to {most[k]:g}"
            )

        def of_rows(name: str, kind: type = float) -> np.ndarray:
            return np.array([getattr(row, name) for row in self.rows], kind)

        for number, row in enumerate(self.rows):
            if _is_beyond_float(row):
                self.rows[number] = _with_exact_sums(replace(row, name=names[number]))
        matrix, products = self._terms(place)
        row_sizes = abs(matrix).sum(1) + np.bincount(products.row, np.abs(products.value), len(self.rows) + 1)
        sides = _sides(of_rows("lower"), of_rows("upper"), row_sizes[:-1])
        switch = of_rows("switch", int)
        lower, upper = sides - of_rows("constant")
        for k in np.flatnonzero(~(lower < np.inf) | ~(upper > -np.inf) | ~(of_rows("weight") > 0)):
            raise InputError(
                f"{excerpt(names[k])} has a number that is not finite, or is {INFINITE:g} or more"
            )
        for k in place[switch[switch >= 0]]:
            is_binary = vartypes[k] == INTEGER and least[k] >= 0 and most[k] <= 1
            require(is_binary, f"the variable {excerpt(labels[k])} switches a row, so it must be binary")
        require(abs(self.objective.constant) <= MAX_MAGNITUDE, "the objective's constant is not finite")
        return Program(
            *(labels, vartypes, least, most, matrix, products, float(self.objective.constant)),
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
    step = program.finest_step if program.finest_step < math.inf else None
    return replace(
        problem,
        hamiltonian=bits.energy,
        labels=bits.labels,
        binary=True,
        constraints=limits,
        finest_step=step,
    )
