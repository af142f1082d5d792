"""From what an engine hands back to the answers that a user sees."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..config.schema import Config
from ..engine.outcome import FinalSamples, Outcome, Proof
from ..measure.counting import count_solutions, evened
from ..problems.assignments import assess, from_spins, named_violations, user_values
from ..problems.problem import Problem
from ..problems.programs.program import REAL
from ..record.instance import InstanceResult
from ..record.reference import Ground, hit_level
from ..util.errors import warn
from ..util.text import excerpt
from . import polishing
from .hamiltonians import sector_notes


def _as_samples(problem: Problem, states: np.ndarray) -> np.ndarray:
    if program := problem.constraints:
        return states if (program.vartypes == REAL).any() else states.astype(np.int64)
    return problem.values(states)


def _mean_and_notes(problem: Problem, final: FinalSamples, index: int) -> tuple[float, list[str]]:
    """Returns the final samples' mean, which leaves out those that are forbidden, unless all are."""
    mean = float(final.mean_energy[index])
    is_allowed = final.energies[index] < problem.hamiltonian.ceiling
    if is_allowed.all():
        return mean, []
    if not is_allowed.any():
        return mean, ["every final sample breaks a constraint, and the mean includes penalties"]
    note = (
        f"{1 - is_allowed.mean():.1%} of the final samples break a constraint, and are left out of the mean"
    )
    return float(final.energies[index][is_allowed].mean()), [note]


def _status_and_bound(
    proof: Proof, energy: float, is_violated: bool, obeys: bool | None
) -> tuple[str, float | None]:
    if proof.is_complete:
        return ("infeasible", None) if is_violated else ("optimal", energy)
    bound = proof.bound if proof.bound is None or is_violated else min(proof.bound, energy)
    return "unknown" if obeys is False else "feasible", bound


def _with_limits_of_precision(answer: InstanceResult, problem: Problem, state: np.ndarray) -> InstanceResult:
    """Says what rounding and tolerances do to the answer, and withdraws a proof that they could spoil."""
    notes = list(answer.notes)
    if problem.constraints and not answer.violated:
        notes += [
            f"the answer misses {excerpt(name)} by {amount:.3g}, which is within the tolerance"
            for name, amount in problem.constraints.near_misses(state)[:1]
        ]
    error = problem.blur_at(answer.best_energy)
    if not error or answer.violated:
        return replace(answer, notes=notes)
    notes.append(
        f"some terms are so large that float64 blurs the {problem.objective_name} by up to {error:.3g}; "
        "that can hide the smallest, so nothing is proven"
    )
    warn(f"{problem.name}: {notes[-1]}")
    return replace(answer, notes=notes, status="feasible", bound=None, gap=None, solution_count=None)


def _with_marginals(answer: InstanceResult, problem: Problem, flat: np.ndarray) -> InstanceResult:
    ends = problem.hamiltonian.space.sizes.cumsum().tolist()
    values = flat.tolist()
    free = [values[first:last] for first, last in zip([0, *ends], ends)]
    fixed = [[float(state == max(each.value, 0)) for state in range(each.states)] for each in problem.fixed]
    marginals = problem.with_fixed_places(free, fixed)
    are_binary = all(len(chances) == 2 for chances in marginals)
    magnetisations = [up - down for down, up in marginals] if are_binary else None
    return replace(answer, marginals=marginals, magnetisations=magnetisations)


def _with_measurements(
    answer: InstanceResult, problem: Problem, state: np.ndarray, outcome: Outcome, index: int, config: Config
) -> InstanceResult:
    from .crosschecks import CrossChecks

    checks = CrossChecks(problem, config.seed, outcome.steps)
    if outcome.quantum:
        fields = checks.quantum_curve(outcome.quantum, index, state, config.anneal.site_fields)
        notes = answer.notes + sector_notes(problem, fields[-1])
        answer = replace(answer, quantum=fields[-1], quantum_curve=fields, notes=notes)
    if outcome.thermal:
        curve, notes = checks.thermal_curve(outcome.thermal, index, state)
        last = curve[-1] if curve else None
        answer = replace(answer, thermal=last, thermal_curve=curve, notes=answer.notes + notes)
    measured = outcome.thermal or outcome.quantum
    if measured and measured.marginals is not None:
        answer = _with_marginals(answer, problem, measured.marginals[index])
    return answer


def _with_samples_and_count(
    answer: InstanceResult, problem: Problem, outcome: Outcome, index: int, seed: int
) -> InstanceResult:
    from .crosschecks import CrossChecks

    samples = outcome.final.states[index]
    if outcome.best.elite is not None:
        samples = from_spins(problem, samples)
    seen = outcome.best.optima[index] if outcome.best.optima else None
    if seen and not problem.constraints and seen.energy <= answer.best_energy + problem.rounding:
        checks = CrossChecks(problem, seed, outcome.steps)
        count = count_solutions(seen, lambda: checks.other_optima(seen.states[0]))
        if count and not answer.thermal_curve:
            samples = evened(problem, samples, seen, seed)
        if count and count < 1e15:
            count = round(count)
        answer = replace(answer, optima=problem.values(seen.states), solution_count=count)
    return replace(answer, samples=_as_samples(problem, samples) if outcome.final.states.size else None)


def _with_alternatives(
    answer: InstanceResult, problem: Problem, state: np.ndarray, outcome: Outcome, index: int, count: int
) -> InstanceResult:
    from ..search.alternatives import best_distinct_states, best_of_seen

    best = outcome.best
    if best.elite is not None:
        seen = [from_spins(problem, states[index]) for states in (best.elite, outcome.final.states)]
    else:
        seen = [outcome.final.states[index] if best.runners_up is None else best.runners_up]
    candidates = np.concatenate([state[None], *seen]).astype(state.dtype)
    can_draw = best.can_draw
    if (
        can_draw and problem.constraints
    ):  # it is asked about spins, so only its own states are known to be safe
        chosen = best_of_seen(problem, candidates, count)
    else:
        is_allowed = can_draw and (lambda states: can_draw(states)[index])
        chosen = best_distinct_states(problem, candidates, count, is_allowed)
    alternatives = [
        {"objective": problem.objective(float(energy)), "state": user_values(problem, alternative)}
        for alternative, energy in zip(*chosen)
    ]
    return replace(answer, alternatives=alternatives)


def _with_reference(
    answer: InstanceResult, problem: Problem, ground: Ground, energies: np.ndarray
) -> InstanceResult:
    level = hit_level(problem, ground)
    return replace(
        answer,
        ground_energy=ground.energy,
        ground_source=ground.source,
        residual_per_site=(answer.mean_energy - ground.energy) / problem.n,
        success_probability=float(np.mean(energies <= level)),
        solved=bool(answer.best_energy <= level and not answer.violated),
    )


def judge(
    problem: Problem,
    outcome: Outcome,
    index: int,
    ground: Ground | None,
    settings: dict[str, Any],
    config: Config,
    kept_best: int = 0,
) -> InstanceResult:
    """Polishes instance `index`, checks it on the user's own model, and sets it against the reference."""
    polished = polishing.polished(problem, outcome.best, index, config.polish)
    (energy,), (amounts,) = assess(problem, polished.state[None])
    energy = float(energy)
    mean, notes = _mean_and_notes(problem, outcome.final, index)
    violated = named_violations(problem, amounts)
    feasible = (
        not violated if len(amounts) or (problem.mask and problem.operator is None) else outcome.best.obeys
    )
    status, bound = _status_and_bound(outcome.best.proof, energy, bool(violated), feasible)
    entropy = outcome.final.entropy
    answer = InstanceResult(
        name=problem.name,
        n=len(problem.variables),
        sense=problem.sense,
        objective_name=problem.objective_name,
        best_objective=problem.objective(energy),
        best_energy=energy,
        unpolished_energy=polished.unpolished_energy,
        mean_energy=mean,
        ground_energy=None,
        ground_source=None,
        residual_per_site=None,
        success_probability=None,
        solved=None,
        entropy=None if entropy is None else max(0.0, float(entropy[index])),
        labels=list(problem.variables),
        best_state=user_values(problem, polished.state),
        settings=settings,
        feasible=feasible,
        violated=violated,
        notes=[*problem.notes, *outcome.notes, *polished.notes, *notes],
        solution_count=outcome.best.exact_count,
        status=status,
        bound=None if bound is None else problem.objective(float(bound)),
        gap=None if bound is None or violated else (energy - bound) / (max(abs(energy), abs(bound)) or 1),
        found_by="polish" if polished.is_better else outcome.best.found_by,
        conflict=list(outcome.best.proof.conflict),
        step_kind=outcome.step_kind,
        case_labels=problem.case_labels,
        dead_end_share=outcome.final.dead_end_share,
    )
    if ground:
        answer = _with_reference(answer, problem, ground, outcome.final.energies[index])
    answer = _with_measurements(answer, problem, polished.state, outcome, index, config)
    answer = _with_samples_and_count(answer, problem, outcome, index, config.seed)
    answer = _with_limits_of_precision(answer, problem, polished.state)
    if kept_best:
        answer = _with_alternatives(answer, problem, polished.state, outcome, index, kept_best)
    return answer
