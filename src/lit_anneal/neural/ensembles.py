"""What VCA's exact probabilities add to an outcome."""

from dataclasses import replace

import numpy as np

from ..config.schema import AnnealConfig
from ..engine.outcome import TEST_SAMPLES, Outcome
from ..engine.supervisor import Supervisor
from .models.frontier.defaults import width_floor
from .protocols.annealer import VariationalAnnealer
from .protocols.ensembles import log_probs, resampled, sample_optima
from .protocols.importance import widen

# The Boltzmann samples and magnetisations come from a pool of the model's samples, within these bounds.
_EFFECTIVE_POOL, _POOL_PER_STATE, _POOL_VALUES = 20_000, 50, 10**7
_MOST_COUNTED = 100  # instances; a question about one is put to the models of all


def with_ensembles(
    outcome: Outcome, module: VariationalAnnealer, anneal: AnnealConfig, supervisor: Supervisor
) -> Outcome:
    model, problems, temperature = module.model, supervisor.problems, anneal.final_temperature
    if not module.thermal or module.quantum:
        return outcome
    coldest = temperature or width_floor(anneal, problems)
    optima = sample_optima(model, problems, coldest, module.seed) if model.group_size <= _MOST_COUNTED else []
    if not temperature:
        return replace(outcome, optima=optima)

    def log_prob(states: np.ndarray) -> np.ndarray:
        widen(model, temperature)
        return log_probs(model, states)

    widen(model, temperature)
    count, measured = max(supervisor.kept_states, TEST_SAMPLES), module.importance.weights
    most = max(
        module.evaluation.samples, _POOL_PER_STATE * count, _POOL_VALUES // (model.n * model.group_size)
    )
    pools = resampled(model, problems, temperature, count, max(_EFFECTIVE_POOL, 4 * count), most, module.seed)
    return replace(
        outcome,
        optima=optima,
        weights=[
            {key: measured[key][k] for key in sorted(measured, reverse=True)} for k in range(len(problems))
        ],
        log_prob=log_prob,
        states=np.array([pool.states[: supervisor.kept_states] for pool in pools]),
        test_samples=np.array([pool.states[:TEST_SAMPLES] for pool in pools]),
        magnetisations=np.array([pool.mean for pool in pools]),
    )
