"""Models of bits whose rows have products of more than two literals."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..constructors import label_order
from ..factors.constructors import factor_problem
from ..factors.terms import joined, matches, tables
from ..problem import Problem
from ..states import StateSpace
from .building import Builder, Row

_MOST_TABULATED = 12  # variables of a constraint
_MOST_ENTRIES = 2**24  # of all the constraints' tables


class Product(NamedTuple):
    """Holds a product of variables.

    The weight counts in the row where each of the variables has its wanted value.
    """

    row: Row
    variables: list[int]
    wanted: list[bool]
    weight: float


def _by_row(model: Builder, products: Sequence[Product]) -> list[list[Product]]:
    """Returns all the terms of each constraint, and last of the objective."""
    rows = {
        id(row): [
            Product(row, [*map(int, numbers)], [True] * len(numbers), weight)
            for *numbers, weight in [(row.constant,), *row.linear, *row.products]
        ]
        for row in [*model.rows, model.objective]
    }
    for product in products:
        rows[id(product.row)].append(product)
    return list(rows.values())


def _table(terms: Sequence[Product], scope: list[int]) -> np.ndarray:
    row = terms[0].row
    totals = np.zeros((2,) * len(scope))
    for _, variables, wanted, weight in terms:
        states = dict(zip(variables, map(int, wanted)))
        if all(states[variable] == needed for variable, needed in zip(variables, wanted)):
            totals[tuple(states.get(variable, slice(None)) for variable in scope)] += weight
    slack = 1e-12 * sum(abs(term.weight) for term in terms) * any(term.weight % 1 for term in terms)
    return np.where((totals >= row.lower - slack) & (totals <= row.upper + slack), 0, np.inf)


def _with_new_variables(model: Builder, products: Sequence[Product], sense: str) -> Problem:
    """Adds a variable for each product, which two linear rows tie to it."""
    labels = list(model.numbers)
    count = len(model.numbers)
    for row, variables, wanted, weight in products:
        literals = sorted({*zip(variables, wanted)})
        name = "*".join(
            ("~" if not is_true else "") + str(labels[variable]) for variable, is_true in literals
        )
        if name not in model.numbers:
            model.make_binary(new := model.variable(name))
            true = [(variable, 1.0 if is_true else -1.0) for variable, is_true in literals]
            negated = sum(not is_true for _, is_true in literals)
            size = len(literals)
            model.rows.append(Row(f"{name} if all", [*true, (new, -1)], constant=negated, upper=size - 1))
            model.rows.append(Row(f"{name} only if all", [*true, (new, -size)], constant=negated, lower=0))
        row.linear.append((model.numbers[name], weight))
    note = (
        f"{len(model.numbers) - count:,} long products became variables of their own, which the answer lists"
    )
    return replace(model.problem(sense), notes=(note,))


def higher_order_problem(model: Builder, products: Sequence[Product], sense: str) -> Problem:
    """Builds the problem as factors if every constraint fits in a small table, and else as a constrained
    model.

    The constraints' names must be "line" and a number.
    """
    *constraints, objective = _by_row(model, products)
    scopes = [sorted({variable for term in terms for variable in term.variables}) for terms in constraints]
    is_small = all(len(scope) <= _MOST_TABULATED for scope in scopes)
    is_exact = all(math.fsum(abs(term.weight) for term in terms) < 2**53 for terms in constraints)
    if not (is_small and is_exact and sum(2 ** len(scope) for scope in scopes) <= _MOST_ENTRIES):
        return _with_new_variables(model, products, sense)
    labels = sorted(model.numbers, key=label_order)
    place = np.argsort([model.numbers[label] for label in labels])
    costs = matches(
        [len(term.variables) for term in objective],
        place[[variable for term in objective for variable in term.variables]],
        [needed for term in objective for needed in term.wanted],
        [term.weight if sense == "min" else -term.weight for term in objective],
    )
    lines = np.array([int(row.name.split()[1]) for row in model.rows], np.int64)
    rows = tables([place[scope] for scope in scopes], [*map(_table, constraints, scopes)], lines)
    energy = joined(StateSpace(len(labels)), [costs, rows], noun="line")
    return replace(factor_problem(labels, energy, "objective"), sense=sense)
