"""What a fitted module hands back to its run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np
import torch

from ..engine.outcome import (
    TEST_SAMPLES,
    BestFound,
    FinalSamples,
    NetworkEvidence,
    Outcome,
    QuantumPart,
    ThermalPart,
)
from ..measure.marginals import marginals_of
from ..measure.quantum_checks import add_variational_bias
from ..measure.quantum_observables import estimate_of
from ..problems.problem import Problem
from ..util.errors import RunError
from ..util.text import excerpt
from .callbacks.ansatz_check import AnsatzCheck
from .callbacks.ground_state import GroundStateMeasurement
from .callbacks.population_training import PopulationTraining
from .callbacks.thermal import ThermalMeasurement
from .dead_ends import is_dead
from .drawing import FINAL_STREAM
from .models.base import Ansatz
from .sampling import living_samples, log_probs, resampled, sample_optima
from .state import AnnealerState

Value = TypeVar("Value")


@dataclass(frozen=True)
class PoolTuning:
    """Sizes the pool of a network's samples, from which the Boltzmann samples and marginals are drawn."""

    effective: int = 20_000  # samples, which give a marginal to better than 0.01
    per_state: int = 50  # draws for each state that is taken from it, so that few repeat
    values: int = 10**7  # in the pool, unless more states are asked for
    small: int = 400  # effective samples; fewer leave a magnetisation's error above 0.05
    uses_per_test: int = 32  # about how often the network is asked about each of its test samples


POOL = PoolTuning()
_LEAST_LOG_RATIO = -60.0  # a state that is so much less likely than a drawn one counts as ruled out
_NEGLIGIBLE_SHARE = 0.01  # of dead ends, which count in the entropy of the final samples
_MOST_COUNTED = 100  # instances; a question about one is put to the models of all


def _by_instance(measured: dict[float, list[Value]]) -> list[dict[float, Value]]:
    """Regroups values by instance, with the highest temperature or field first."""
    stops = sorted(measured, reverse=True)
    return [dict(zip(stops, values)) for values in zip(*(measured[stop] for stop in stops))]


def _with_thermal(outcome: Outcome, module: AnnealerState, problems: Sequence[Problem]) -> Outcome:
    model = module.model
    evaluation = module.evaluation
    measured = module.find_stage(ThermalMeasurement)
    temperature = min(measured.weights)
    kept = evaluation.kept_states

    def log_prob(states: np.ndarray) -> np.ndarray:
        model.widen(temperature)
        return log_probs(model, states)

    model.widen(temperature)
    tests = int(np.clip(evaluation.spare // POOL.uses_per_test, 8, TEST_SAMPLES))
    count = max(kept, tests)
    usual = max(POOL.per_state * tests, POOL.values // (model.n * model.group_size))
    most = max(evaluation.least, POOL.per_state * kept, min(usual, evaluation.spare))
    pools = resampled(model, problems, temperature, count, max(POOL.effective, 4 * count), most, module.seed)
    tallies = [pool.tally for pool in pools]
    if measured.tallies:
        tallies = [max(pair, key=lambda tally: tally.effective) for pair in zip(tallies, measured.tallies)]
    notes = list(outcome.notes)
    held_out = []
    for stage in module.stages:
        if isinstance(stage, PopulationTraining) and stage.has_taught:
            held_out = _by_instance(stage.held_out)
            notes.append(
                "population annealing, a classical step, found the valleys and taught them to the network"
            )
    effective = min(tally.effective for tally in tallies)
    energy = problems[0].hamiltonian
    may_be_thin = evaluation.spare < usual or (energy.has_terms and not energy.has_couplings)
    if 0 < effective < POOL.small and may_be_thin:
        notes.append(f"the marginals and magnetisations rest on only {effective:.0f} effective samples")
    has_states = all(pool.effective for pool in pools)
    states = np.array([pool.states if has_states else pool.states[:0] for pool in pools])
    thermal = ThermalPart(
        marginals_of(tallies),
        weights=_by_instance(measured.weights),
        averages=_by_instance(measured.averages),
        network=NetworkEvidence(log_prob, states[:, :tests] if has_states else None, held_out),
    )
    return replace(
        outcome, final=replace(outcome.final, states=states[:, :kept]), thermal=thermal, notes=notes
    )


def _with_quantum(outcome: Outcome, module: AnnealerState, problems: Sequence[Problem]) -> Outcome:
    measured = module.find_stage(GroundStateMeasurement)
    given = module.transverse_field.strengths
    strengths = np.ones(problems[0].n) if given is None else given.cpu().double().numpy()
    curves = []
    notes = list(outcome.notes)
    for index, (problem, energies) in enumerate(zip(problems, _by_instance(measured.energies))):
        curves.append([sums.estimate(problem, field, sums.count) for field, sums in energies.items()])
        for point in curves[-1]:
            if squares := measured.capped_squares.get(point.field):
                point["capped_variance"] = squares[index].mean_and_error[0]
            bias = add_variational_bias(problem, point, strengths)
            point.update(measured.averages[point.field][index].estimate(1.0, point.samples, bias))
            for name, sums in measured.local_values[point.field].items():
                if found := estimate_of(
                    measured.observers[index].quantum[name], *sums[index].mean_and_error, bias
                ):
                    point.update({name: found[0], f"{name}_error": found[1]})
                else:
                    notes.append(
                        f"at Gamma = {point.field:g}, {excerpt(name)} is too large for so few samples"
                    )
            if composition := problem.space.composition:
                point.setdefault("sector", list(composition))
    return replace(outcome, quantum=QuantumPart(marginals_of(measured.tallies), curves), notes=notes)


def _can_draw(model: Ansatz, drawn: np.ndarray, states: np.ndarray) -> np.ndarray:
    """Compares the states with one that each instance has `drawn`, as a mask may be a large finite number."""
    usual = np.nan_to_num(np.diagonal(log_probs(model, drawn)), nan=0, neginf=0)
    return log_probs(model, states) > usual[:, None] + _LEAST_LOG_RATIO


def _without_dead_ends(outcome: Outcome, module: AnnealerState) -> Outcome:
    """Leaves the dead ends out of the final samples of the only instance, and gives their share."""
    final = outcome.final
    is_alive = ~is_dead(torch.from_numpy(final.energies[0])).numpy()
    if not is_alive.any():
        raise RunError(
            "every final sample of the network met a dead end; train for longer, or use protocol=sa"
        )
    share = float(1 - is_alive.mean())
    living = final.energies[:, is_alive]
    final = FinalSamples(
        mean_energy=living.mean(1),
        energies=living,
        states=living_samples(module.model, final.states.shape[1], module.seed, FINAL_STREAM),
        entropy=final.entropy if share < _NEGLIGIBLE_SHARE else None,
        dead_end_share=share,
    )
    notes = [f"{share:.1%} of the final samples met a dead end, and are left out"] if share else []
    return replace(outcome, final=final, notes=[*outcome.notes, *notes])


def outcome_of(module: AnnealerState, problems: Sequence[Problem], seconds: float, coldest: float) -> Outcome:
    """Sums up a fit. `coldest` is the temperature at which VCA's model is asked for its optima."""
    model = module.model
    evaluation = module.evaluation
    fault = module.find_stage(AnsatzCheck).fault
    notes = [*model.notes, *module.run_notes]
    if evaluation.drawn < evaluation.samples:
        notes.append(
            f"the time limit left room for {evaluation.drawn:,} final samples; eval.samples asks for more"
        )
    if fault:
        notes.append(f"there is no entropy or count, as check_ansatz refuses {fault}")
    best_state = module.best.spins[:, None].cpu()
    elite = evaluation.elite[1].cpu() if evaluation.elite else best_state
    best = BestFound(best_state[:, 0].numpy(), elite.numpy())
    if not model.is_built_in:
        best = replace(best, can_draw=partial(_can_draw, model, best.states))
    if module.thermal and not (module.quantum or fault) and model.group_size <= _MOST_COUNTED:
        best = replace(best, optima=sample_optima(model, problems, coldest, evaluation.spare, module.seed))
    final = FinalSamples(
        mean_energy=evaluation.energy.mean.cpu().numpy(),
        energies=evaluation.energies[:, : evaluation.drawn].cpu().numpy(),
        states=torch.cat([best_state[:, :0], *evaluation.states], 1).numpy(),
        entropy=None if fault else evaluation.residual_entropy().cpu().numpy(),
    )
    outcome = Outcome(module.steps_done, seconds, best, final, notes=notes, step_kind=module.step_kind)
    if model.state_space.has_dead_ends:
        outcome = _without_dead_ends(outcome, module)
    if module.find_stage(GroundStateMeasurement).energies:
        return _with_quantum(outcome, module, problems)
    return (
        _with_thermal(outcome, module, problems) if module.find_stage(ThermalMeasurement).weights else outcome
    )
