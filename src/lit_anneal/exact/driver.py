"""Runs variable elimination, or enumeration, as a run. One that was stopped starts its instance again."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..config.schema import Config
from ..engine.group import GroupRun
from ..engine.outcome import BestFound, FinalSamples, Outcome, Proof, QuantumPart, ThermalPart
from ..engine.work import Incumbent, MetricsRow
from ..factor_graphs.buckets import Buckets
from ..factor_graphs.elimination import Elimination, Moments
from ..factor_graphs.propagation import propagated
from ..measure.field import strengths_of
from ..problems.assignments import assess
from ..problems.factors.terms import as_factors
from ..problems.problem import Problem
from ..record.measurements import Thermal
from ..util.errors import require
from .enumeration import Enumeration, needs_enumeration
from .planning import planned
from .quantum import by_fermions, by_lanczos, by_site, uses_fermions
from .work import ExactWork, as_quantum, without_errors

_EXACT_COUNT = 1e12  # a count comes from its logarithm, which is good to the last digit up to here


def _as_thermal(temperature: float, moments: Moments) -> Thermal:
    log_z, mean, variance = map(float, moments)
    values = {
        "log_z": log_z,
        "energy": mean,
        "entropy": log_z + mean / temperature,
        "heat_capacity": variance / temperature**2,
    }
    exact = without_errors(values)
    return Thermal(
        temperature=temperature, **exact, effective_samples=None, samples=0, reliable=True, doubts=[]
    )


def _count(log_count: float) -> tuple[float | None, list[str]]:
    """Returns the number of optima, or a note if that is too large for a float."""
    if log_count > 700:
        return None, [f"10^{log_count / math.log(10):.6f} states are optimal"]
    count = math.exp(log_count)
    return round(count) if count < _EXACT_COUNT else count, []


class ExactSolution(ExactWork):
    """Eliminates the variables for the optimum, and again for each temperature. A step is a bucket."""

    def __init__(self, problem: Problem, config: Config, run: GroupRun) -> None:
        super().__init__(problem, config, run)
        self.elimination: Elimination | Enumeration
        if needs_enumeration(problem):
            self.elimination = Enumeration(problem, config.elimination.memory, self._goes_on)
            self._all_entries = math.exp(min(problem.space.log_size, 700))
        else:
            self.elimination = self._elimination(is_penalised=False)
            passes = 2 + len(self.goal.stops) if self.goal.is_thermal else 1  # the marginals take one
            self._all_entries = self.elimination.buckets.entries * passes

    def _elimination(self, is_penalised: bool) -> Elimination:
        energy = propagated(as_factors(self.problem.hamiltonian))
        order = planned(self.problem, self.config.elimination.memory)[0]
        buckets = (
            Buckets(energy, order, penalty=energy.penalised.penalty)
            if is_penalised
            else Buckets(energy, order)
        )
        return Elimination(buckets, self._goes_on)

    def _nearest_state(self) -> np.ndarray:
        """Returns the state [1, n] that breaks the fewest constraints, for a model that allows none."""
        if isinstance(self.elimination, Elimination):
            self.elimination = self._elimination(is_penalised=True)
            self.elimination.minimise()
        return self.elimination.draw(1, self.random)

    def _boltzmann_samples(self, count: int) -> np.ndarray:
        return self.problem.space.values(self.elimination.draw(count, self.random))

    def _ground_state_samples(self, chances: np.ndarray, count: int) -> np.ndarray:
        return self.problem.hamiltonian.space.at(self.random.choice(len(chances), count, p=chances))

    def _at_temperatures(self, lowest: float) -> tuple[ThermalPart, FinalSamples]:
        curve = []
        for stop in self.goal.stops:
            point = _as_thermal(stop, self.elimination.sum_up(stop))
            self._observe(point, stop, self._boltzmann_samples)
            curve.append(point)
            values = {
                "energy": point.energy,
                "free_energy": -stop * point.log_z,
                "entropy": point.entropy,
                "best_energy": lowest,
            }
            metrics = {name: np.array([value]) for name, value in values.items()}
            self.run.loop.reporter.report(self, MetricsRow(stop, 0.0, metrics))
        marginals = self.elimination.marginals()
        samples = self._boltzmann_samples(self.wanted_samples)
        return ThermalPart(marginals[None], [curve]), self._final_samples(curve[-1].energy, samples)

    def _in_fields(self) -> tuple[QuantumPart, FinalSamples]:
        problem = self.problem
        strengths = strengths_of(problem, self.config.anneal.site_fields)
        require(
            not (self.run.context.observables and uses_fermions(problem)),
            f"observables need samples, and the free fermions of {problem.name} give none; use vqa",
        )
        curve = []
        for field in self.goal.stops:
            fields = field * strengths
            if uses_fermions(problem):
                state = by_fermions(problem, fields)
            else:
                state = by_lanczos(problem, fields, lambda: self._goes_on(0))
            curve.append(as_quantum(field, state.energy, float(state.along.mean())))
            if state.chances is not None:
                self._observe(curve[-1], 1.0, partial(self._ground_state_samples, state.chances))
        if state.chances is None:
            marginals = np.full(2 * problem.n, 0.5)
            samples = np.zeros((0, problem.n), np.int8)
        else:
            marginals = np.concatenate([view.sum((0, 2)) for view in by_site(problem, state.chances)])
            samples = self._ground_state_samples(state.chances, self.wanted_samples)
        classical_energy = state.energy + fields @ state.along
        return QuantumPart(marginals[None], [curve]), self._final_samples(classical_energy, samples)

    def solve(self) -> Outcome:
        self.run.loop.begin(self)
        count: float | None = None
        notes: list[str] = []
        if self.elimination.minimise(self.problem.rounding) == math.inf:
            drawn = self._nearest_state().repeat(self.wanted_samples, 0)
        else:
            count, notes = _count(self.elimination.log_count)
            drawn = self.elimination.draw(1 if self.goal.is_thermal else self.wanted_samples, self.random)
        optima = self.problem.space.values(drawn)
        (lowest,), violations = assess(self.problem, optima[:1])
        best = BestFound(optima[:1], proof=Proof(is_complete=True), exact_count=count)
        outcome = Outcome(0, 0.0, best, self._final_samples(lowest, optima), notes=notes)
        if self.goal.is_thermal and not violations.any():
            thermal, final = self._at_temperatures(lowest)
            outcome = replace(outcome, thermal=thermal, final=final)
        if self.goal.is_quantum:
            quantum, final = self._in_fields()
            lacks_samples = self.run.kept_states and not final.states.size
            notes = ["free fermions give no samples"] if lacks_samples else []
            outcome = replace(outcome, quantum=quantum, final=final, notes=notes)
        self._answer = Incumbent(np.array([math.nan if violations.any() else lowest]), best.states)
        self.run.loop.tick(self)
        return replace(outcome, steps=self.steps, seconds=self.seconds)
