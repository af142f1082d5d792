"""Problems from dimod's ConstrainedQuadraticModel and QuadraticModel."""

from typing import Any

from ..problem import Problem
from .building import INFINITE, Builder, Row
from .program import INTEGER, REAL, SPIN

_VARTYPES = {"BINARY": INTEGER, "INTEGER": INTEGER, "SPIN": SPIN, "REAL": REAL}
_NO_BOUND = 2**53 - 1  # what dimod gives an integer that has none


def is_cqm(model: object) -> bool:
    return all(hasattr(model, name) for name in ("objective", "constraints", "variables", "vartype"))


def is_qm(model: object) -> bool:
    return all(hasattr(model, name) for name in ("iter_quadratic", "lower_bound", "variables", "vartype"))


def from_cqm(model: Any) -> Problem:
    """Minimise the objective of a dimod ConstrainedQuadraticModel, within its constraints; or a QM."""
    builder = Builder()
    for number, label in enumerate(model.variables):
        builder.vartypes[builder.variable(label)] = _VARTYPES[model.vartype(label).name]
        for bounds, given in (
            (builder.least, model.lower_bound(label)),
            (builder.most, model.upper_bound(label)),
        ):
            bounds[number] = float(given) * (INFINITE if abs(given) == _NO_BOUND else 1)

    def row_of(name: str, terms: Any) -> Row:
        number = builder.numbers
        products = [(number[u], number[v], bias) for u, v, bias in terms.iter_quadratic()]
        return Row(name, [(number[v], bias) for v, bias in terms.iter_linear()], products, terms.offset)

    builder.objective = row_of("the objective", getattr(model, "objective", model))
    for label, constraint in getattr(model, "constraints", {}).items():
        builder.rows.append(row := row_of(str(label), left := constraint.lhs))
        row.bound(constraint.sense.value, constraint.rhs)
        if left.is_soft():
            row.weight = left.weight()
            row.power = 1 + (left.penalty() == "quadratic")
    return builder.problem()
