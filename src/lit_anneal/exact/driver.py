"""Runs variable elimination as a run. One that was stopped starts its instance again."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..config.schema import Config
from ..config.timetable import Timetable
from ..engine.outcome import KEPT_ENERGIES, Outcome, Proof
from ..engine.supervisor import Supervisor
from ..factor_graphs.buckets import Buckets
from ..factor_graphs.elimination import Elimination, Moments
from ..factor_graphs.ordering import find_ordering
from ..factor_graphs.propagation import propagated
from ..problems.assignments import assess
from ..problems.factors.energy import Factors
from ..problems.factors.terms import as_factors
from ..problems.problem import Problem
from ..quantum.field import strengths_of
from ..record.result import Thermal
from ..util import clock
from ..util.errors import InputError, RunError
from .quantum import by_fermions, by_lanczos, by_site, uses_fermions

_SAMPLES, _SAMPLED_VALUES = 1024, 2**22  # the final samples, unless more are asked for
_HOPELESS = 64  # times the memory, in entries; such a plan is not worth making
_EXACT_COUNT = 1e12  # it comes from its logarithm, which is good to the last digit up to here


def _too_wide(problem: Problem, bits: float, memory: float, needed: float | None) -> InputError:
    size = f"{needed / 1e9:,.1f} GB" if needed else "far more"
    width = f"{bits:.1f}".removesuffix(".0")
    return InputError(
        f"{problem.name} is too wide for protocol=exact: the best order found has width {width}, "
        f"a table of 2^{width} entries. It needs {size} where elimination.memory allows {memory:g} GB; "
        "use protocol=search for the optimum, or vca for ln Z"
    )


def planned(problem: Problem, memory: float) -> tuple[np.ndarray, int]:
    """The order of elimination and the bytes that it needs, if that is at most so many gigabytes."""
    plans = vars(problem.hamiltonian).setdefault("elimination_plans", {})
    if memory not in plans:
        energy = propagated(as_factors(problem.hamiltonian))
        ordering = find_ordering(energy, memory * 1e9 / 128)
        if ordering.bits > math.log2(_HOPELESS * max(memory * 1e9, 1e6)):
            raise _too_wide(problem, ordering.bits, memory, None)
        buckets = Buckets(energy, ordering.variables)
        sizes = [(buckets.size(own.scope), buckets.size(own.scope[1:])) for (own,) in buckets.of]
        needed = 8 * (4 * max(sizes)[0] + 2 * sum(message for _, message in sizes))
        if needed > memory * 1e9:
            raise _too_wide(problem, math.log2(max(sizes)[0]), memory, needed)
        plans[memory] = ordering.variables, needed
    return plans[memory]


def _as_thermal(temperature: float, moments: Moments) -> Thermal:
    log_z, mean, variance = map(float, moments)
    values = {
        "log_z": log_z,
        "energy": mean,
        "entropy": log_z + mean / temperature,
        "heat_capacity": variance / temperature**2,
    }
    errors = {f"{name}_error": 0.0 for name in values}
    return Thermal(
        temperature=temperature,
        **values,
        **errors,
        effective_samples=None,
        samples=0,
        reliable=True,
        doubts=[],
    )


class _Driver:
    def __init__(self, energy: Factors, order: np.ndarray, config: Config, supervisor: Supervisor) -> None:
        self.energy, self.order, self.supervisor = energy, order, supervisor
        self.stops = Timetable.from_config(config.anneal).stops * bool(config.anneal.final_temperature)
        self.limit = supervisor.time_left(config.anneal.time_limit)
        self.elimination = Elimination(Buckets(energy, order), self.goes_on)
        self.total = self.elimination.buckets.entries * (1 + len(self.stops) + bool(self.stops))
        self.began, self.done, self.steps, self.save = clock.now(), 0, 0, supervisor.saving(dict)

    @property
    def seconds(self) -> float:
        return clock.now() - self.began

    def report(self, progress: float, temperature: float = 0.0, **values: float) -> None:
        columns = {name: np.array([value]) for name, value in values.items()}
        self.supervisor.report(progress, self.steps, temperature, 0.0, columns, self.seconds)

    def goes_on(self, entries: int) -> bool:
        progress = min(self.done / self.total, 0.999)
        if self.limit and self.seconds > self.limit:
            raise RunError(
                f"protocol=exact was {progress:.0%} done at anneal.time_limit, and has no partial answer"
            )
        if self.supervisor.wants_row(progress):
            self.report(progress)
        self.supervisor.save_or_stop(False, self.save)
        self.done, self.steps = self.done + entries, self.steps + 1
        return True

    def nearest_state(self, random: np.random.Generator) -> np.ndarray:
        """[1, n], for a model that allows none."""
        self.elimination = Elimination(
            Buckets(self.energy, self.order, penalty=self.energy.penalised.penalty), self.goes_on
        )
        self.elimination.minimise()
        return self.elimination.draw(1, random)

    def curve(self, lowest: float) -> list[Thermal]:
        curve = []
        for stop in self.stops:
            curve.append(point := _as_thermal(stop, self.elimination.sum_up(stop)))
            values = {"energy": point.energy, "free_energy": -stop * point.log_z, "entropy": point.entropy}
            self.report(min(self.done / self.total, 0.999), stop, best_energy=lowest, **values)
        return curve


def _count(log_count: float) -> tuple[float | None, list[str]]:
    if log_count > 700:
        return None, [f"10^{log_count / math.log(10):.6f} states are optimal"]
    return round(count) if (count := math.exp(log_count)) < _EXACT_COUNT else count, []


def _in_field(
    problem: Problem, config: Config, driver: _Driver, wanted: int, random: np.random.Generator
) -> dict[str, Any]:
    """The parts of the outcome that a transverse field changes."""
    curve, strengths = [], strengths_of(problem, config.anneal.site_fields)
    for field in Timetable.from_config(config.anneal).stops:
        fields = field * strengths
        state = (
            by_fermions(problem, fields)
            if uses_fermions(problem)
            else by_lanczos(problem, fields, lambda: driver.goes_on(0))
        )
        values = {
            "energy": state.energy,
            "variance": 0.0,
            "transverse_magnetisation": float(state.along.mean()),
        }
        errors = {f"{name}_error": 0.0 for name in values}
        curve.append(Thermal(field=field, **values, **errors, samples=0, reliable=True, doubts=[]))
    mean, kept = np.array([state.energy + fields @ state.along]), driver.supervisor.kept_states
    if state.chances is None:
        marginals, samples = np.full(2 * problem.n, 0.5), np.zeros((0, problem.n), np.int8)
    else:
        marginals = np.concatenate([view.sum((0, 2)) for view in by_site(problem, state.chances)])
        samples = problem.hamiltonian.space.at(random.choice(len(state.chances), wanted, p=state.chances))
    return {
        "quantum_curves": [curve],
        "mean_energy": mean,
        "marginals": marginals[None],
        "states": samples[None, :kept],
        "energies": (problem.energy(samples[:KEPT_ENERGIES]) if len(samples) else mean)[None],
        "notes": ["free fermions give no samples"] * bool(kept and not len(samples)),
    }


def drive(problem: Problem, config: Config, supervisor: Supervisor) -> Outcome:
    """`steps` counts the buckets."""
    energy, random = propagated(as_factors(problem.hamiltonian)), np.random.default_rng(config.seed)
    driver = _Driver(energy, planned(problem, config.elimination.memory)[0], config, supervisor)
    supervisor.begin(0.0)
    wanted = max(supervisor.kept_states, min(_SAMPLES, 1 + _SAMPLED_VALUES // problem.n))
    curve, marginals, count, notes = list[Thermal](), None, None, list[str]()
    if driver.elimination.minimise(problem.rounding) == math.inf:
        best = drawn = driver.nearest_state(random).repeat(wanted, 0)
    else:
        count, notes = _count(driver.elimination.log_count)
        best = drawn = driver.elimination.draw(1 if driver.stops else wanted, random)
    states = energy.space.values(best[:1])
    (lowest,), violations = assess(problem, states)
    if driver.stops and not violations.any():
        curve = driver.curve(lowest)
        marginals, drawn = driver.elimination.marginals()[None], driver.elimination.draw(wanted, random)
    quantum = _in_field(problem, config, driver, wanted, random) if config.anneal.final_field else {}
    driver.report(1.0, best_energy=math.nan if violations.any() else lowest)
    supervisor.is_satisfied(lambda: ([lowest], states), driver.seconds)
    supervisor.save_or_stop(True, driver.save)
    samples = energy.space.values(drawn)
    energies = assess(problem, samples[:KEPT_ENERGIES])[0]
    outcome = Outcome(
        steps=driver.steps,
        seconds=driver.seconds,
        best_spins=states,
        mean_energy=np.array([curve[-1].energy if curve else lowest]),
        energies=energies[None],
        states=samples[None, : supervisor.kept_states],
        notes=notes,
        marginals=marginals,
        thermal_curves=[curve],
        solution_count=count,
        proof=Proof(True),
    )
    return replace(outcome, **quantum)
