"""OR-Tools CP-SAT on the constrained problems, each in the form that its users would write."""

from typing import Any, NamedTuple

import numpy as np
from ortools.sat.python import cp_model


class Run(NamedTuple):
    seconds: float
    threads: int
    seed: int


def _best(model: cp_model.CpModel, run: Run, presolves: bool = True) -> float:
    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds = run.seconds
    solver.parameters.num_workers = run.threads
    solver.parameters.random_seed = run.seed
    solver.parameters.cp_model_presolve = presolves  # on the largest models it alone would take all the time
    return solver.objective_value if solver.solve(model) in (cp_model.OPTIMAL, cp_model.FEASIBLE) else np.inf


def binary(cqm: Any, run: Run) -> float:
    """Any model of binary variables with whole coefficients, whose quadratic terms are positive."""
    model = cp_model.CpModel()
    x = {label: model.new_bool_var("") for label in cqm.variables}
    for constraint in cqm.constraints.values():
        total = sum(int(bias) * x[v] for v, bias in constraint.lhs.iter_linear())
        limit = int(constraint.rhs)
        model.add({"==": total == limit, "<=": total <= limit, ">=": total >= limit}[constraint.sense.value])
    terms = [int(bias) * x[v] for v, bias in cqm.objective.iter_linear()]
    for u, v, bias in cqm.objective.iter_quadratic():
        model.add_bool_or([~x[u], ~x[v], both := model.new_bool_var("")])
        terms.append(int(bias) * both)
    model.minimize(sum(terms))
    return _best(model, run, len(cqm.constraints) < 20_000)


def tour(distance: np.ndarray, run: Run) -> float:
    model = cp_model.CpModel()
    arcs = [(i, j, model.new_bool_var("")) for i, j in np.ndindex(distance.shape) if i != j]
    model.add_circuit(arcs)
    model.minimize(sum(int(distance[i, j]) * taken for i, j, taken in arcs))
    return _best(model, run)


def quadratic_assignment(flow: np.ndarray, distance: np.ndarray, run: Run) -> float:
    model = cp_model.CpModel()
    size = len(flow)
    terms = []
    places = [model.new_int_var(0, size - 1, "") for _ in range(size)]
    model.add_all_different(places)
    for i, j in zip(*np.nonzero(np.triu(flow + flow.T, 1))):  # the distances are symmetric
        apart = model.new_int_var(0, int(distance.max()), "")
        model.add((pair := model.new_int_var(0, size * size - 1, "")) == places[i] * size + places[j])
        model.add_element(pair, distance.astype(int).ravel().tolist(), apart)
        terms.append(int(flow[i, j] + flow[j, i]) * apart)
    model.minimize(sum(terms))
    return _best(model, run, presolves=False)


def program(given: Any, run: Run) -> tuple[float, bool]:
    """An integral `Program` with hard rows: its energy, and whether that is proven."""
    model = cp_model.CpModel()
    sums = [0] * (given.rows + 1)
    bounds = np.clip([given.least, given.most], -(2**30), 2**30).astype(int).T.tolist()
    x = [model.new_int_var(low, high, "") for low, high in bounds]
    for row, column, value in zip(given.term_rows, given.matrix.indices, given.matrix.data):
        sums[row] += int(value) * x[column]
    for row, first, second, value in zip(*given.products):
        ends = [a * b for a in bounds[first] for b in bounds[second]]
        model.add_multiplication_equality(
            product := model.new_int_var(min(ends), max(ends), ""), x[first], x[second]
        )
        sums[row] += int(value) * product
    for total, low, high in zip(sums, *np.clip([given.lower, given.upper], -(2**60), 2**60)):
        model.add_linear_constraint(total, int(low), int(high))
    model.minimize(sums[-1])
    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds = run.seconds
    solver.parameters.num_workers = run.threads
    status = solver.solve(model)
    is_solved = status in (cp_model.OPTIMAL, cp_model.FEASIBLE)
    return solver.objective_value + given.offset if is_solved else np.inf, status == cp_model.OPTIMAL
