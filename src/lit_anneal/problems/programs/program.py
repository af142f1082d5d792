"""A constrained model as its user wrote it. Every answer is judged on this."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..energy import Energy, Stored
from ..labels import label_from_json, label_to_json
from ..precision import EPSILON, EXACT, finest_step
from ..states import StateSpace

INTEGER, SPIN, REAL = range(3)
_ZERO = 1e-8  # a member of an SOS set that is smaller counts as zero
_ABSOLUTE_TOLERANCE = 1e-8
_NOTABLE = 1e-5  # of a row's least coefficient
_VARIABLE_ARRAYS = ("vartypes", "least", "most")
_ROW_ARRAYS = ("lower", "upper", "tolerance", "weight", "power", "switch", "switch_value")


def tolerance_of(sides: np.ndarray) -> np.ndarray:
    """Returns dimod's tolerance, for rows with these lower and upper sides [2, rows]."""
    return _ABSOLUTE_TOLERANCE + 1e-6 * np.where(np.isfinite(sides), abs(sides), 0).max(0)


class Products(NamedTuple):
    """Holds terms value * x[first] * x[second], sorted by row, with first <= second."""

    row: np.ndarray
    first: np.ndarray
    second: np.ndarray
    value: np.ndarray

    def where(self, chosen: np.ndarray | slice) -> "Products":
        return Products(*(part[chosen] for part in self))

    def of_row(self, row: int) -> "Products":
        return self.where(slice(*np.searchsorted(self.row, [row, row + 1])))


class OrderedSet(NamedTuple):
    """Holds a special ordered set. At most `width` of the members are non-zero, and those are adjacent."""

    name: str
    width: int
    members: list[int]


@dataclass(frozen=True, eq=False)
class Program(Energy):
    """Asks to minimise the last row of `matrix` and `products`, with each other row between `lower` and
    `upper`.

    As an energy, it takes the variables' values, and includes what the soft rows cost.
    """

    kind = "program"
    described_kind = "a program"
    scale = 1.0
    lattice = None

    variables: Sequence[Hashable]
    vartypes: np.ndarray
    least: np.ndarray
    most: np.ndarray
    matrix: sp.csr_array  # [rows + 1, variables]
    products: Products
    offset: float
    row_names: Sequence[str]
    lower: np.ndarray
    upper: np.ndarray
    tolerance: np.ndarray  # dimod's, for the rows that are not integral
    weight: np.ndarray  # infinite for a hard row; a soft one costs weight * violation ** power
    power: np.ndarray
    switch: np.ndarray  # -1, or the variable that must equal `switch_value` for the row to apply
    switch_value: np.ndarray
    sets: Sequence[OrderedSet] = ()

    @property
    def rows(self) -> int:
        return len(self.lower)

    @cached_property
    def names(self) -> list[str]:
        """The names of what `violations` returns."""
        return [*self.row_names, *(each.name for each in self.sets)]

    @cached_property
    def space(self) -> StateSpace:
        """A space of which only the size means anything."""
        return StateSpace(len(self.variables))

    @cached_property
    def term_rows(self) -> np.ndarray:
        return np.repeat(np.arange(self.rows + 1), np.diff(self.matrix.indptr))

    @cached_property
    def is_integral(self) -> np.ndarray:
        """Whether all of each row's numbers and variables are whole, [rows + 1].

        Such a row is judged exactly.
        """
        is_real = self.vartypes == REAL
        row, first, second, value = self.products
        is_whole = np.append((self.lower == self.lower.round()) & (self.upper == self.upper.round()), True)
        is_whole[self.term_rows[is_real[self.matrix.indices] | (self.matrix.data % 1 != 0)]] = False
        is_whole[row[is_real[first] | is_real[second] | (value % 1 != 0)]] = False
        return is_whole

    @cached_property
    def allowance(self) -> np.ndarray:
        """By how much each row may be missed.

        This is dimod's tolerance, but less for tiny numbers, and too little to hide an integer's step.
        """
        terms = self.coefficients
        is_step = (self.vartypes[terms.first] != REAL) & (self.vartypes[terms.second] != REAL)
        least_step = self.extremes(terms.where(is_step))[0][:-1]
        largest = self.extremes(terms)[1][:-1]
        sides = np.nan_to_num(np.abs([self.lower, self.upper]), posinf=0).max(0)
        allowance = self.tolerance - _ABSOLUTE_TOLERANCE * (1 - np.minimum(largest, 1))
        noise = 1e3 * EPSILON * (sides + self._sizes[:-1])
        allowance = np.minimum(np.maximum(allowance, noise), np.maximum(least_step / 4, noise))
        return np.where(self.is_integral[:-1], 0.0, np.minimum(allowance, self.tolerance))

    @property
    def coefficients(self) -> Products:
        """All the terms, in no order. A linear one names its variable twice."""
        linear = (self.term_rows, self.matrix.indices, self.matrix.indices, self.matrix.data)
        terms = Products(*map(np.concatenate, zip(linear, self.products)))
        return terms.where(terms.value != 0)

    def extremes(self, terms: Products) -> tuple[np.ndarray, np.ndarray]:
        """Returns the least and the largest magnitude [rows + 1] that each row has among these terms."""
        least = np.full(self.rows + 1, np.inf)
        largest = np.zeros(self.rows + 1)
        np.minimum.at(least, terms.row, np.abs(terms.value))
        np.maximum.at(largest, terms.row, np.abs(terms.value))
        return least, largest

    @cached_property
    def is_soft(self) -> np.ndarray:
        return np.isfinite(self.weight)

    @cached_property
    def has_whole_energies(self) -> bool:
        """Whether every energy is a whole number, apart from the offset."""
        soft = self.is_soft
        return bool(
            self.is_integral[-1] and self.is_integral[:-1][soft].all() and not (self.weight[soft] % 1).any()
        )

    @cached_property
    def _sizes(self) -> np.ndarray:
        """Each row's sum of absolute coefficients."""
        row = self.products.row
        value = self.products.value
        return abs(self.matrix).sum(1) + np.bincount(row, np.abs(value), self.rows + 1)

    @cached_property
    def rounding(self) -> float:  # type: ignore[override]
        return 0.0 if self.has_whole_energies else float(16 * np.finfo(float).eps * self._sizes[-1])

    @property
    def float_error(self) -> float:
        reach = float(self._sizes[-1]) + abs(self.offset)
        return self.rounding if reach <= EXACT else 16 * EPSILON * reach

    @property
    def finest_step(self) -> float:
        terms = self.coefficients
        return finest_step(terms.value[terms.row == self.rows])

    def _exact_sum(self, row: int, values: np.ndarray) -> int:
        entries = slice(*self.matrix.indptr[row : row + 2])
        whole = np.frompyfunc(int, 1, 1)
        _, first, second, value = self.products.of_row(row)
        linear = whole(self.matrix.data[entries]) * whole(values[self.matrix.indices[entries]])
        return int(linear.sum() + (whole(value) * whole(values[first]) * whole(values[second])).sum())

    @cached_property
    def _product_sums(self) -> sp.csr_array:
        count = len(self.products.row)
        starts = np.searchsorted(self.products.row, np.arange(self.rows + 2))
        return sp.csr_array((self.products.value, np.arange(count), starts), (self.rows + 1, count))

    def evaluate(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the energies [k] of values [k, variables], and by how much each hard constraint is
        missed.
        """
        pieces = np.array_split(values, 1 + len(values) * (len(self.products.row) + self.rows) // 2**22)
        energies, violations = zip(
            *(self._evaluate(np.asarray(each, float)) for each in pieces if len(each) or len(pieces) == 1)
        )
        return np.concatenate(energies), np.concatenate(violations)

    def _evaluate(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        columns = np.ascontiguousarray(values.T)
        products = columns[self.products.first] * columns[self.products.second]
        sums = (self.matrix @ columns + self._product_sums @ products).T
        excess = np.maximum(sums[:, :-1] - self.upper, self.lower - sums[:, :-1])
        if (self._sizes * max(1, np.abs(values).max(initial=0)) ** 2 >= EXACT).any():
            sizes = abs(self.matrix) @ abs(columns) + abs(self._product_sums) @ abs(products)
            for row, k in zip(*np.nonzero((sizes >= EXACT) & self.is_integral[:, None])):
                sums[k, row] = total = self._exact_sum(row, values[k])
                if row < self.rows:
                    sides = ((1, self.upper[row]), (-1, self.lower[row]))
                    excess[k, row] = max(
                        [0, *(sign * (total - int(side)) for sign, side in sides if np.isfinite(side))]
                    )
        applies = (self.switch < 0) | (values[:, self.switch] == self.switch_value)
        excess = np.where(applies & (excess > self.allowance), excess, 0.0)
        soft = self.is_soft
        energies = sums[:, -1] + self.offset + (excess[:, soft] ** self.power[soft]) @ self.weight[soft]
        excess[:, soft] = 0
        return energies, np.column_stack([excess, *(_outside_window(values, each) for each in self.sets)])

    def __call__(self, states: np.ndarray) -> np.ndarray:
        return self.evaluate(np.reshape(states, (-1, len(self.variables))))[0].reshape(np.shape(states)[:-1])

    def violations(self, values: np.ndarray) -> np.ndarray:
        return self.evaluate(values)[1]

    def near_misses(self, values: np.ndarray) -> list[tuple[str, float]]:
        """Names the rows that one state misses within the tolerance, but by more than a solver's noise."""
        least = self.extremes(self.coefficients)[0][:-1]
        stricter = replace(self, tolerance=np.minimum(self.tolerance, _NOTABLE * least))
        amounts = stricter.violations(values[None])[0, : self.rows]
        is_notable = amounts > 1e3 * EPSILON * self._sizes[:-1] * max(1, np.abs(values).max())
        return [(self.row_names[row], float(amounts[row])) for row in np.flatnonzero(is_notable).tolist()]

    def shortfall(self, violations: np.ndarray) -> np.ndarray:
        """Says how far states are from feasible, as [k]. Infeasible answers are always ranked by this."""
        units = np.append(np.maximum(self._sizes[:-1], 1e-300), np.ones(len(self.sets)))
        return np.minimum(violations / units, 2).sum(1)

    def as_user_values(self, values: np.ndarray) -> list[int | float]:
        return [
            float(v) + 0.0 if kind == REAL else int(v)
            for v, kind in zip(values.tolist(), self.vartypes.tolist())
        ]

    def __neg__(self) -> "Program":
        signs = np.append(np.ones(self.rows), -1.0)
        matrix = sp.csr_array(
            (self.matrix.data * signs[self.term_rows], self.matrix.indices, self.matrix.indptr),
            self.matrix.shape,
        )
        products = self.products._replace(value=self.products.value * signs[self.products.row])
        return replace(self, matrix=matrix, products=products, offset=0.0 - self.offset)

    def substituted(self, unit: np.ndarray, base: np.ndarray) -> "Program":
        """Returns the same program in y, where x = unit * y + base."""
        row, first, second, value = self.products
        shape = self.matrix.shape
        shift = self.matrix @ base + np.bincount(row, value * base[first] * base[second], shape[0])
        halves = (
            sp.csr_array((value * base[other], (row, one)), shape)
            for one, other in ((first, second), (second, first))
        )
        matrix = sp.csr_array(sum(halves, self.matrix) @ sp.diags_array(unit)).sorted_indices()
        return replace(
            self,
            least=(self.least - base) / unit,
            most=(self.most - base) / unit,
            matrix=matrix,
            products=self.products._replace(value=value * unit[first] * unit[second]),
            offset=self.offset + float(shift[-1]),
            lower=self.lower - shift[:-1],
            upper=self.upper - shift[:-1],
        )

    @cached_property
    def spin_form(self) -> tuple[np.ndarray, np.ndarray]:
        """The unit and base that turn every spin into a bit, and leave the rest alone."""
        return 1.0 + (self.vartypes == SPIN), -1.0 * (self.vartypes == SPIN)

    def without_spins(self) -> "Program":
        if not (self.vartypes == SPIN).any():
            return self
        return replace(
            self.substituted(*self.spin_form),
            vartypes=np.where(self.vartypes == SPIN, INTEGER, self.vartypes),
        )

    def restricted(self, kept: np.ndarray) -> "Program":
        """Returns a program with no objective, and only the constraints that have these rising numbers."""
        rows = kept[kept < self.rows]
        products = self.products.where(np.isin(self.products.row, rows))
        return replace(
            self,
            matrix=sp.vstack([self.matrix[rows], sp.csr_array((1, len(self.variables)))], "csr"),
            products=products._replace(row=np.searchsorted(rows, products.row)),
            row_names=[self.row_names[row] for row in rows],
            sets=[self.sets[k] for k in kept[len(rows) :] - self.rows],
            **{name: getattr(self, name)[rows] for name in _ROW_ARRAYS},
        )

    def describe(self) -> str:
        return f"{len(self.variables)} variables, {len(self.names)} constraints"

    @classmethod
    def store(cls, group: Sequence["Program"]) -> Stored:
        (program,) = group
        arrays = {name: getattr(program, name) for name in _VARIABLE_ARRAYS + _ROW_ARRAYS}
        arrays |= {name: getattr(program.matrix, name) for name in ("data", "indices", "indptr")}
        details = {
            "variables": [*map(label_to_json, program.variables)],
            "constraints": list(program.row_names),
        }
        more = {"constant": program.offset, "sets": [list(each) for each in program.sets]}
        return [details | more], arrays | {f"product_{k}": v for k, v in program.products._asdict().items()}

    @classmethod
    def restore(
        cls, details: Sequence[Mapping[str, Any]], arrays: Mapping[str, np.ndarray]
    ) -> list["Program"]:
        (detail,) = details
        rows = len(detail["constraints"])
        count = len(detail["variables"])
        program = cls(
            variables=[*map(label_from_json, detail["variables"])],
            matrix=sp.csr_array((arrays["data"], arrays["indices"], arrays["indptr"]), (rows + 1, count)),
            products=Products(*(arrays[f"product_{name}"] for name in Products._fields)),
            offset=detail["constant"],
            row_names=detail["constraints"],
            sets=[OrderedSet(*each) for each in detail["sets"]],
            **{name: arrays[name] for name in _VARIABLE_ARRAYS + _ROW_ARRAYS},
        )
        program.matrix.check_format()  # the kernels check no index
        sizes = [len(arrays[name]) for name in _VARIABLE_ARRAYS + _ROW_ARRAYS]
        in_range = all(
            ((part >= 0) & (part < top)).all()
            for part, top in zip(program.products, (rows + 1, count, count))
        )
        if not in_range or sizes != [count] * len(_VARIABLE_ARRAYS) + [rows] * len(_ROW_ARRAYS):
            raise ValueError("its constraints are inconsistent")
        return [program]


def _outside_window(values: np.ndarray, ordered_set: OrderedSet) -> np.ndarray:
    """Says how much of the set's absolute sum lies outside its heaviest window."""
    sizes = np.abs(values[:, ordered_set.members])
    sizes[sizes <= _ZERO] = 0
    windows = sizes + (ordered_set.width - 1) * np.pad(sizes[:, 1:], ((0, 0), (0, 1)))
    places = np.arange(len(ordered_set.members)) - windows.argmax(1)[:, None]
    return (sizes * ((places < 0) | (places >= ordered_set.width))).sum(1)
