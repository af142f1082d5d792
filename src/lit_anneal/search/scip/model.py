"""A program as SCIP takes it, and the way back."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt import Expr, ExprCons
from pyscipopt.scip import Term

from ...problems.programs.program import REAL, Products, Program
from ...problems.programs.reduction import reduced
from .tolerances import unit_for

TIGHT = 1e-9  # the least feasibility tolerance that SCIP's LP solver supports


class BuildingCalledOff(Exception):
    pass


def _side(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


class ScipModel:
    """Holds a program as SCIP's model.

    Building a large one takes a while, so it raises `BuildingCalledOff` once `is_wanted` says no.
    """

    def __init__(self, given: Program, is_wanted: Callable[[], bool], tolerance: float | None = None) -> None:
        self.given = given
        self.program = given.without_spins()
        self.scip = pyscipopt.Model()
        program = self.program
        scip = self.scip
        scip.hideOutput()
        scip.setParams({"misc/catchctrlc": False} | ({"numerics/feastol": tolerance} if tolerance else {}))
        self.is_integer = program.vartypes != REAL
        reduction = reduced(program)
        self.least, self.most = (
            np.where(self.is_integer, *pair)
            for pair in ((reduction.least, program.least), (reduction.most, program.most))
        )
        kinds = np.where(
            self.is_integer, np.where((self.least >= 0) & (self.most <= 1), "B", "I"), "C"
        ).tolist()
        self.x: list[Any] = []
        self.extras: list[tuple[Any, Expr]] = []  # our own variables, each with the least that it can be
        for kind, low, high in zip(kinds, self.least.tolist(), self.most.tolist()):
            self._go_on(len(self.x), is_wanted)
            self.x.append(scip.addVar("", kind, _side(low), _side(high)))
        self.terms = [Term(each) for each in self.x]
        self.quadratic_rows = set(program.products.row.tolist())
        costs = Expr()
        least, largest = program.extremes(program.coefficients)
        for row in range(program.rows):
            self._go_on(row, is_wanted)
            costs += self._add_row(row, unit_for(least[row], largest[row]))
        for _, width, members in program.sets:
            add = scip.addConsSOS1 if width == 1 else scip.addConsSOS2
            add([self.x[k] for k in members], list(range(1, len(members) + 1)))
        self._set_objective(self._expression(program.rows) + costs)

    @staticmethod
    def _go_on(done: int, is_wanted: Callable[[], bool]) -> None:
        if done % 32 == 31:
            time.sleep(1e-5)  # hands Python's lock to the annealer's threads, which would wait 5 ms for it
            if not is_wanted():
                raise BuildingCalledOff

    def _expression(self, row: int) -> Expr:
        matrix = self.program.matrix
        x = self.x
        entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
        terms = {
            self.terms[k]: v for k, v in zip(matrix.indices[entries].tolist(), matrix.data[entries].tolist())
        }
        if row in self.quadratic_rows:
            products: Products = self.program.products.of_row(row)
            terms |= {Term(x[i], x[j]): v for i, j, v in zip(*(part.tolist() for part in products[1:]))}
        return Expr(terms)

    def _extra(self, above: Expr, least: float | None = 0.0) -> Any:
        self.extras.append((variable := self.scip.addVar(lb=least), above))
        self.scip.addCons(above - variable <= 0)
        return variable

    def _add_row(self, row: int, unit: float) -> Expr:
        """Adds a row, divided by its unit, and returns what it adds to the objective."""
        program = self.program
        total = self._expression(row) * (1 / unit) if unit != 1 else self._expression(row)
        cost = Expr()
        lower = _side(program.lower[row] / unit)
        upper = _side(program.upper[row] / unit)
        if not program.is_soft[row] and program.switch[row] < 0:
            if lower is not None or upper is not None:
                self.scip.addCons(ExprCons(total, lower, upper))
            return cost
        for excess in [sign * (total - side) for sign, side in ((1, upper), (-1, lower)) if side is not None]:
            if program.is_soft[row]:
                cost += float(program.weight[row]) * (unit * self._extra(excess)) ** int(program.power[row])
            else:
                excess = excess if excess.degree() == 1 else 1.0 * self._extra(excess)
                added = self.scip.addConsIndicator(
                    excess <= 0, self.x[program.switch[row]], bool(program.switch_value[row])
                )
                self.extras.append((self.scip.getSlackVarIndicator(added), excess))
        return cost

    def _set_objective(self, objective: Expr) -> None:
        sizes = [abs(value) for value in objective.terms.values() if value] or [1.0]
        self.unit = unit_for(min(sizes), max(sizes))
        linear, quadratic = (
            Expr({term: value / self.unit for term, value in objective.terms.items() if len(term) == degree})
            for degree in (1, 2)
        )
        self.scip.setObjective(linear + self._extra(quadratic, None) if quadratic.terms else linear)

    @property
    def bound(self) -> float:
        bound = self.scip.getDualbound()
        return -np.inf if self.scip.isInfinity(-bound) else bound * self.unit + self.program.offset

    def values(self, solution: Any) -> np.ndarray:
        """Returns the given program's values, with whole numbers made whole."""
        values = np.array([self.scip.getSolVal(solution, each) for each in self.x])
        (unit, base) = self.given.spin_form
        return unit * np.where(self.is_integer, values.round(), values).clip(self.least, self.most) + base

    def solution(self, values: np.ndarray, finder: Any) -> Any:
        scip = self.scip
        unit, base = self.given.spin_form
        solution = scip.createOrigSol(finder)
        reduced_values = (values - base) / unit
        for k in np.flatnonzero(reduced_values).tolist():
            scip.setSolVal(solution, self.x[k], reduced_values[k])
        for variable, above in self.extras:
            scip.setSolVal(solution, variable, max(scip.getSolVal(solution, above), variable.getLbOriginal()))
        return solution
