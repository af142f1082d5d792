"""Runs the exact diagonalisation of a quantum Hamiltonian, or of a problem with a driver, as a run."""

from functools import partial

import numpy as np

from ..engine.outcome import BestFound, Outcome, QuantumPart
from ..engine.work import Incumbent
from ..measure.field import strengths_of
from ..measure.quantum_observables import quantum_observables
from ..problems.operators.operator import Operator
from ..record.measurements import Quantum
from .hamiltonians import Eigenstate, bytes_needed, flipping_operator, ground_state
from .work import ExactWork, as_quantum, without_errors


class Diagonalisation(ExactWork):
    """Finds the ground state at each field. A step is a product of the matrix and a vector."""

    def _draw(self, state: Eigenstate, count: int) -> np.ndarray:
        return state.basis.states(self.random.choice(len(state.vector), count, p=state.chances))

    def _measured(self, field: float, state: Eigenstate) -> Quantum:
        n = self.problem.n
        along = (
            state.mean_of(Operator.transverse_field(np.full(n, -1 / n))) if state.basis.ups is None else 0.0
        )
        point = as_quantum(field, state.energy, along)
        self._observe(point, 1.0, partial(self._draw, state))
        own = {
            name: state.mean_of(each) if isinstance(each, Operator) else state.renyi_entropy(each)
            for name, each in quantum_observables(self.problem, self.run.context.observables).items()
        }
        point.update(without_errors(own))
        if state.basis.ups is not None:
            point.setdefault("sector", [n - state.basis.ups, state.basis.ups])
        return point

    def solve(self) -> Outcome:
        self.run.loop.begin(self)
        problem = self.problem
        strengths = strengths_of(problem, self.config.anneal.site_fields)
        curve = []
        notes = []
        for field in self.goal.stops:
            operator = flipping_operator(problem, field, strengths)
            bytes_needed(problem, operator, self.config.elimination.memory)
            state = ground_state(problem, operator, lambda: self._goes_on(0))
            curve.append(self._measured(field, state))
            if state.is_degenerate:
                notes.append(
                    f"the ground state at Gamma = {field:g} is degenerate, and the averages are of one"
                )
        samples = self._draw(state, self.wanted_samples)
        diagonal = state.diagonal
        best = BestFound(state.basis.states(np.array([diagonal.argmin()])))
        final = self._final_samples(float(state.chances @ diagonal), samples)
        self._answer = Incumbent(diagonal.min(keepdims=True), best.states)
        self.run.loop.tick(self)
        quantum = QuantumPart(state.marginals()[None], [curve])
        return Outcome(self.steps, self.seconds, best, final, quantum=quantum, notes=notes)
