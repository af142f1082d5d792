"""What a fitted module hands back to its run."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from ..engine.outcome import TEST_SAMPLES, Outcome
from ..problems.problem import Problem
from ..record.result import Thermal
from ..thermal.marginals import marginals_of
from .protocols.annealer import VariationalAnnealer
from .sampling import log_probs, resampled, sample_optima

# The Boltzmann samples and marginals come from a pool of the model's samples, within these bounds.
_EFFECTIVE_POOL, _POOL_PER_STATE, _POOL_VALUES = 20_000, 50, 10**7
_SMALL_POOL = 400  # effective samples; fewer leave a magnetisation's error above 0.05
_LOOKS_PER_TEST = 32  # about how often the model is asked about each of its test samples
_MOST_COUNTED = 100  # instances; a question about one is put to the models of all


def _by_instance(measured: dict[float, list[Any]]) -> list[dict[float, Any]]:
    """Highest temperature first."""
    keys = sorted(measured, reverse=True)
    return [dict(zip(keys, own)) for own in zip(*map(measured.__getitem__, keys))]


def _with_thermal(outcome: Outcome, module: VariationalAnnealer, problems: Sequence[Problem]) -> Outcome:
    model, evaluation, measured = module.model, module.evaluation, module.importance.weights
    temperature, kept = min(measured), evaluation.kept_states

    def log_prob(states: np.ndarray) -> np.ndarray:
        model.widen(temperature)
        return log_probs(model, states)

    model.widen(temperature)
    tests = int(np.clip(evaluation.spare // _LOOKS_PER_TEST, 8, TEST_SAMPLES))
    count = max(kept, tests)
    usual = max(_POOL_PER_STATE * tests, _POOL_VALUES // (model.n * model.group_size))
    most = max(evaluation.least, _POOL_PER_STATE * kept, min(usual, evaluation.spare))
    pools = resampled(model, problems, temperature, count, max(_EFFECTIVE_POOL, 4 * count), most, module.seed)
    seen = module.importance.tallies or [pool.tally for pool in pools]
    tallies = [max(pool.tally, own, key=lambda each: each.effective) for pool, own in zip(pools, seen)]
    effective, has_states = min(each.effective for each in tallies), all(pool.effective for pool in pools)
    is_thin = 0 < effective < _SMALL_POOL and (
        evaluation.spare < usual or problems[0].hamiltonian.kind == "factors"
    )
    return replace(
        outcome,
        weights=_by_instance(measured),
        averages=_by_instance(module.importance.averages),
        held_out=_by_instance(module.teacher.held_out) if module.teacher else (),
        log_prob=log_prob,
        states=np.array([pool.states[: kept * has_states] for pool in pools]),
        test_samples=np.array([pool.states[:tests] for pool in pools]) if has_states else None,
        marginals=marginals_of(tallies),
        notes=[
            *outcome.notes,
            *["population annealing, a classical step, found the valleys and taught them to the network"]
            * bool(module.teacher),
            *[f"the marginals and magnetisations rest on only {effective:.0f} effective samples"] * is_thin,
        ],
    )


def _with_quantum(outcome: Outcome, module: VariationalAnnealer, problems: Sequence[Problem]) -> Outcome:
    sampler = module.ground_state
    curves = [
        [
            Thermal(sums.estimate(problem, field, sums.count) | averages[field].estimate(1.0))
            for field, sums in energies.items()
        ]
        for problem, energies, averages in zip(
            problems, _by_instance(sampler.energies), _by_instance(sampler.averages)
        )
    ]
    return replace(outcome, quantum_curves=curves, marginals=marginals_of(sampler.tallies))


def outcome_of(
    module: VariationalAnnealer, problems: Sequence[Problem], seconds: float, coldest: float, notes: list[str]
) -> Outcome:
    """`coldest` is the temperature at which VCA's model is asked for its optima."""
    evaluation, model, best = module.evaluation, module.model, module.best.spins[:, None].cpu()
    if evaluation.drawn < evaluation.samples:
        notes = [
            *notes,
            f"the time limit left room for {evaluation.drawn:,} final samples; eval.samples asks for more",
        ]
    outcome = Outcome(
        steps=module.steps_done,
        seconds=seconds,
        best_spins=best[:, 0].numpy(),
        mean_energy=evaluation.energy.mean.cpu().numpy(),
        energies=evaluation.energies[:, : evaluation.drawn].cpu().numpy(),
        states=torch.cat([best[:, :0], *evaluation.states], 1).numpy(),
        elite=(evaluation.elite.kept or [best])[-1].cpu().numpy(),
        entropy=None if module.ansatz_fault else evaluation.residual_entropy().cpu().numpy(),
        notes=[*model.notes, *notes]
        + [f"there is no entropy or count, as check_ansatz refuses {module.ansatz_fault}"]
        * bool(module.ansatz_fault),
    )
    if module.thermal and not (module.quantum or module.ansatz_fault) and model.group_size <= _MOST_COUNTED:
        outcome = replace(
            outcome, optima=sample_optima(model, problems, coldest, evaluation.spare, module.seed)
        )
    if module.ground_state.energies:
        return _with_quantum(outcome, module, problems)
    return _with_thermal(outcome, module, problems) if module.importance.weights else outcome
