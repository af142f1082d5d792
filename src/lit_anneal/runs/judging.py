"""From what an engine hands back to the answers that a user sees."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..config.schema import Config
from ..engine.outcome import Outcome
from ..problems.assignments import assess, from_spins, named_violations, user_values
from ..problems.problem import Problem
from ..problems.programs.penalties import penalty_form
from ..problems.programs.program import REAL
from ..record.reference import Ground, hit_level
from ..record.result import InstanceResult
from ..thermal.counting import count_solutions, evened


def _polished(problem: Problem, outcome: Outcome, index: int) -> tuple[np.ndarray, float, bool]:
    """The best state; the lowest energy that the engine itself saw; and whether the polish did better."""
    from ..search.polish import polish, repaired  # a refusal must not wait for Numba

    own, seen = outcome.best_spins[index], outcome.optima[index] if outcome.optima else None
    if outcome.elite is None:
        return own, float(assess(problem, own[None])[0][0]), False
    candidates = np.concatenate([own[None], outcome.elite[index]])
    lowest = float(penalty_form(problem).energy(own))
    if problem.constraints:
        values = repaired(problem, candidates)
        return values, lowest, not (values == from_spins(problem, candidates)).all(1).any()
    if seen and seen.energy < lowest - problem.rounding:
        candidates, lowest = np.concatenate([seen.states[:1], candidates]), seen.energy
    state = candidates[0] if problem.hamiltonian.kind == "function" else polish(problem, candidates)
    return state, lowest, bool(penalty_form(problem).energy(state) < lowest - problem.rounding)


def _as_samples(problem: Problem, states: np.ndarray) -> np.ndarray:
    if program := problem.constraints:
        return states if (program.vartypes == REAL).any() else states.astype(np.int64)
    return problem.values(states)


def _marginals(problem: Problem, flat: np.ndarray) -> list[list[float]]:
    ends, values = problem.hamiltonian.space.sizes.cumsum().tolist(), flat.tolist()
    fixed = [[float(state == max(own.value, 0)) for state in range(own.states)] for own in problem.fixed]
    return problem.with_fixed_places([values[first:last] for first, last in zip([0, *ends], ends)], fixed)


def _mean_and_notes(problem: Problem, outcome: Outcome, index: int) -> tuple[float, list[str]]:
    """The mean leaves out final samples that are forbidden, unless all are."""
    energies, mean = outcome.energies[index], float(outcome.mean_energy[index])
    if (is_allowed := energies < problem.hamiltonian.ceiling).all():
        return mean, []
    if not is_allowed.any():
        return mean, ["every final sample breaks a constraint, and the mean includes penalties"]
    note = (
        f"{1 - is_allowed.mean():.1%} of the final samples break a constraint, and are left out of the mean"
    )
    return float(energies[is_allowed].mean()), [note]


def _with_statistics(
    answer: InstanceResult, problem: Problem, state: np.ndarray, outcome: Outcome, index: int, config: Config
) -> InstanceResult:
    from .crosschecks import checked_curve, checked_quantum_curve, other_optima

    seed, quantum = config.seed, outcome.quantum_curves[index] if outcome.quantum_curves else []
    if quantum and quantum[0].samples:
        quantum = checked_quantum_curve(problem, quantum, state, config, outcome.steps)
    curve = (
        checked_curve(problem, outcome, index, state, seed)
        if outcome.weights
        else (outcome.thermal_curves[index] if outcome.thermal_curves else [])
    )
    unmeasured = (
        sorted({*outcome.weights[index]} - {each.temperature for each in curve}) if outcome.weights else []
    )
    samples = outcome.states[index]
    seen = outcome.optima[index] if outcome.optima else None
    optima = None
    count = None
    if outcome.elite is not None:
        samples = from_spins(problem, samples)
    if seen and not problem.constraints and seen.energy <= answer.best_energy + problem.rounding:
        optima = problem.values(seen.states)
        count = count_solutions(seen, lambda: other_optima(problem, seen.states[0], seed, outcome.steps))
        samples = evened(problem, samples, seen, seed) if count and not curve else samples
    marginals = None if outcome.marginals is None else _marginals(problem, outcome.marginals[index])
    are_binary = marginals and all(len(own) == 2 for own in marginals)
    return replace(
        answer,
        thermal=curve[-1] if curve else None,
        thermal_curve=curve,
        quantum=quantum[-1] if quantum else None,
        quantum_curve=quantum,
        marginals=marginals,
        magnetisations=[up - down for down, up in marginals] if marginals and are_binary else None,
        solution_count=outcome.solution_count or (count and (round(count) if count < 1e15 else count)),
        notes=answer.notes
        + [f"every sample at T = {each:g} broke a constraint, so ln Z is unknown" for each in unmeasured],
        optima=optima,
        samples=_as_samples(problem, samples) if outcome.states.size else None,
    )


def _with_alternatives(
    answer: InstanceResult, problem: Problem, state: np.ndarray, outcome: Outcome, index: int, count: int
) -> InstanceResult:
    from ..search.alternatives import best_distinct_states

    seen = [outcome.runners_up if outcome.runners_up is not None else outcome.states[index]]
    if outcome.elite is not None:
        seen = [from_spins(problem, each[index]) for each in (outcome.elite, outcome.states)]
    states, energies = best_distinct_states(
        problem, np.concatenate([state[None], *seen]).astype(state.dtype), count
    )
    found = [
        (problem.objective(float(energy)), user_values(problem, own)) for energy, own in zip(energies, states)
    ]
    return replace(answer, alternatives=[{"objective": objective, "state": own} for objective, own in found])


def judge(
    problem: Problem,
    outcome: Outcome,
    index: int,
    ground: Ground | None,
    settings: dict[str, Any],
    config: Config,
    kept_best: int = 0,
) -> InstanceResult:
    """Polish instance `index`, check it on the user's own model, and set it against the reference."""
    state, unpolished, is_the_polishs = _polished(problem, outcome, index)
    (energy,), (amounts,) = assess(problem, state[None])
    best = float(energy)
    mean, notes = _mean_and_notes(problem, outcome, index)
    proof = outcome.proof
    violated = named_violations(problem, amounts)
    feasible = not violated if len(amounts) else outcome.obeys
    status = "unknown" if feasible is False else "feasible"
    bound = proof.bound if proof.bound is None or violated else min(proof.bound, best)
    if proof.is_complete:
        status, bound = ("infeasible", None) if violated else ("optimal", best)
    gap = None if bound is None or violated else (best - bound) / (max(abs(best), abs(bound)) or 1)
    level = hit_level(problem, ground) if ground else None
    answer = InstanceResult(
        name=problem.name,
        n=len(problem.variables),
        sense=problem.sense,
        objective_name=problem.objective_name,
        best_objective=problem.objective(best),
        best_energy=best,
        unpolished_energy=unpolished,
        mean_energy=mean,
        ground_energy=ground.energy if ground else None,
        ground_source=ground.source if ground else None,
        residual_per_site=(mean - ground.energy) / problem.n if ground else None,
        success_probability=None if level is None else float(np.mean(outcome.energies[index] <= level)),
        solved=None if level is None else bool(best <= level and not violated),
        entropy=None if outcome.entropy is None else max(0.0, float(outcome.entropy[index])),
        labels=list(problem.variables),
        best_state=user_values(problem, state),
        settings=settings,
        feasible=feasible,
        violated=violated,
        notes=[*outcome.notes, *notes],
        status=status,
        bound=None if bound is None else problem.objective(float(bound)),
        gap=gap,
        found_by="polish" if is_the_polishs else outcome.found_by,
        conflict=list(proof.conflict),
    )
    answer = _with_statistics(answer, problem, state, outcome, index, config)
    return _with_alternatives(answer, problem, state, outcome, index, kept_best) if kept_best else answer
