"""Problems from dimod's ConstrainedQuadraticModel."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..util.errors import InputError, require
from ..util.text import excerpt
from .constraints import Constraints, bit_weights
from .constructors import label_order
from .pairwise.energy import MAX_MAGNITUDE
from .problem import Problem, qubo_problem

_LARGEST_INTEGER = 2**30  # dimod gives an unbounded integer a bound far beyond it


def is_cqm(model: Any) -> bool:
    return all(hasattr(model, name) for name in ("objective", "constraints", "variables", "vartype"))


def _domain(model: Any, label: Hashable) -> tuple[int, list[int]]:
    """The lowest value, and the weights of the bits."""
    kind, name = model.vartype(label).name, excerpt(label)
    if kind in ("SPIN", "BINARY"):
        return (-1, [2]) if kind == "SPIN" else (0, [1])
    require(
        kind == "INTEGER",
        f"the variable {name} is continuous; only binary, spin and integer ones are supported",
    )
    low, high = model.lower_bound(label), model.upper_bound(label)
    is_bounded = max(abs(low), abs(high)) <= _LARGEST_INTEGER
    require(is_bounded, f"the integer {name} is unbounded; give it bounds within +-{_LARGEST_INTEGER:,}")
    low, high = int(np.ceil(low)), int(np.floor(high))
    require(low <= high, f"the integer {name} has no value within its bounds")
    return low, bit_weights(high - low)


def _rows(model: Any, place: dict[Hashable, int]) -> tuple[sp.csr_array, np.ndarray, np.ndarray]:
    columns, values, start, bounds = [], [], [0], []
    for label, constraint in model.constraints.items():
        left, name = constraint.lhs, excerpt(label)
        if any(bias for *_, bias in left.iter_quadratic()):
            raise InputError(f"the constraint {name} is quadratic; only linear constraints are supported")
        if left.is_soft():
            raise InputError(f"the constraint {name} is soft; add its penalty to the objective instead")
        for variable, bias in left.iter_linear():
            columns.append(place[variable])
            values.append(bias)
        start.append(len(values))
        limit, sense = constraint.rhs - left.offset, constraint.sense.value
        if np.isnan(limit) or not all(abs(value) <= MAX_MAGNITUDE for value in values[start[-2] :]):
            raise InputError(f"the constraint {name} has a number that is not finite")
        bounds.append((-np.inf if sense == "<=" else limit, np.inf if sense == ">=" else limit))
    matrix = sp.csr_array((np.array(values, float), np.array(columns, int), start), (len(bounds), len(place)))
    lower, upper = np.array(bounds, float).reshape(-1, 2).T.copy()
    return matrix.sorted_indices(), lower, upper


def from_cqm(model: Any) -> Problem:
    """Minimise the objective of a dimod ConstrainedQuadraticModel, within its constraints."""
    labels = sorted(model.variables, key=label_order)
    require(labels, "the constrained model has no variables")
    place, (lowest, weights) = {v: k for k, v in enumerate(labels)}, zip(*(_domain(model, v) for v in labels))
    constraints = Constraints(
        labels,
        np.array(lowest, np.int64),
        np.cumsum([0, *map(len, weights)]),
        np.concatenate(weights).astype(np.int64),
        *_rows(model, place),
        [str(label) for label in model.constraints],
    )
    linear, base, encoding = np.zeros(len(labels)), constraints.lowest.astype(float), constraints.encoding
    for label, bias in model.objective.iter_linear():
        linear[place[label]] = bias
    terms = np.array([(place[u], place[v], bias) for u, v, bias in model.objective.iter_quadratic()]).reshape(
        -1, 3
    )
    quadratic = sp.csr_array((terms[:, 2], tuple(terms[:, :2].T.astype(int))), (len(labels),) * 2)
    on_bits = encoding.T @ quadratic @ encoding + sp.diags_array(
        encoding.T @ (linear + (quadratic + quadratic.T) @ base)
    )
    on_bits, offset = sp.coo_array(on_bits), model.objective.offset + base @ (linear + quadratic @ base)
    bits = [v if len(own) == 1 else (v, k) for v, own in zip(labels, weights) for k in range(len(own))]
    problem = qubo_problem(bits, (on_bits.row, on_bits.col, on_bits.data), offset)
    is_plain = not constraints.names and not any(lowest) and all(own == [1] for own in weights)
    return replace(problem, objective_name="objective", constraints=None if is_plain else constraints)
