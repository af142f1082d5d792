"""From what an engine hands back to the answers that a user sees."""

from typing import Any

import numpy as np

from ..engine.outcome import Outcome
from ..problems.penalties import penalty_form
from ..problems.problem import Problem
from ..record.reference import Ground, hit_level
from ..record.result import InstanceResult
from ..thermal.counting import count_solutions, evened


def judge(
    problem: Problem, outcome: Outcome, index: int, ground: Ground | None, settings: dict[str, Any], seed: int
) -> InstanceResult:
    """Polish instance `index` of an outcome and set it against the reference."""
    from ..search.polish import polish  # a refusal must not wait for Numba
    from .crosschecks import checked_curve, other_optima

    polished = outcome.best_spins[index]
    is_polished = outcome.elite is not None and problem.hamiltonian.kind == "pairwise"
    if is_polished and outcome.elite is not None:
        polished = polish(problem, np.concatenate([polished[None], outcome.elite[index]]))
    seen = outcome.optima[index] if outcome.optima else None
    if seen and not problem.constraints and seen.energy < problem.energy(polished) - problem.rounding:
        polished = polish(problem, seen.states[:1]) if is_polished else seen.states[0]
    best, mean = float(problem.energy(polished)), float(outcome.mean_energy[index])
    feasible, violated, own = outcome.obeys, {}, outcome.best_spins[index]
    if problem.constraints:
        amounts = problem.constraints.violations(polished[None])[0]
        violated = {problem.constraints.names[row]: float(amounts[row]) for row in amounts.nonzero()[0]}
        feasible = not violated if len(amounts) else None
    unpolished = penalty_form(problem).energy(own) if is_polished else best
    curve = checked_curve(problem, outcome, index, polished, seed) if outcome.weights else []
    samples, optima, count = outcome.states[index, :, : problem.n], None, None
    if seen and not problem.constraints and seen.energy <= best + problem.rounding:
        optima = problem.values(seen.states)
        count = count_solutions(seen, lambda: other_optima(problem, seen.states[0], seed, outcome.steps))
        samples = evened(problem, samples, seen, seed) if count and not curve else samples
    residual = success = solved = None
    if ground:
        residual = (mean - ground.energy) / problem.n
        level = hit_level(problem, ground)
        success = float(np.mean(outcome.energies[index] <= level))
        solved = bool(best <= level and not violated)
    return InstanceResult(
        name=problem.name,
        n=len(problem.variables),
        sense=problem.sense,
        objective_name=problem.objective_name,
        best_objective=problem.objective(best),
        best_energy=best,
        unpolished_energy=float(unpolished),
        mean_energy=mean,
        ground_energy=ground.energy if ground else None,
        ground_source=ground.source if ground else None,
        residual_per_site=residual,
        success_probability=success,
        solved=solved,
        entropy=None if outcome.entropy is None else max(0.0, float(outcome.entropy[index])),
        labels=list(problem.variables),
        best_state=problem.values(polished).tolist(),
        settings=settings,
        feasible=feasible,
        violated=violated,
        thermal=curve[-1] if curve else None,
        thermal_curve=curve,
        magnetisations=None if outcome.magnetisations is None else outcome.magnetisations[index].tolist(),
        solution_count=count and (round(count) if count < 1e15 else count),
        optima=optima,
        notes=list(outcome.notes),
        samples=problem.values(samples) if outcome.states.size else None,
    )
