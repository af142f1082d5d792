"""What VCA's exact probabilities add to an outcome."""

from dataclasses import replace

import numpy as np

from ..config.schema import Config
from ..models.frontier.defaults import width_floor
from ..protocols.annealer import VariationalAnnealer
from ..protocols.ensembles import log_probs, resampled, take_census
from ..protocols.thermometer import widen
from ..services.outcome import WITNESSES, Outcome
from ..services.supervisor import Supervisor

# The Boltzmann samples and magnetisations come from a pool of the model's samples, within these bounds.
_EFFECTIVE_POOL, _POOL_PER_STATE, _POOL_VALUES = 20_000, 50, 10**7
_MOST_COUNTED = 100  # instances; a question about one is put to the models of all


def with_ensembles(
    outcome: Outcome, module: VariationalAnnealer, config: Config, supervisor: Supervisor
) -> Outcome:
    model, problems, temperature = module.model, supervisor.problems, config.anneal.final_temperature
    if not module.thermal or module.quantum:
        return outcome
    coldest = temperature or width_floor(config, problems)
    census = take_census(model, problems, coldest, config.seed) if model.group_size <= _MOST_COUNTED else []
    if not temperature:
        return replace(outcome, census=census)

    def log_prob(states: np.ndarray) -> np.ndarray:
        widen(model, temperature)
        return log_probs(model, states)

    widen(model, temperature)
    count, measured = max(supervisor.kept_states, WITNESSES), module.thermometer.weights
    most = max(config.eval.samples, _POOL_PER_STATE * count, _POOL_VALUES // (model.n * model.group_size))
    pools = resampled(model, problems, temperature, count, max(_EFFECTIVE_POOL, 4 * count), most, config.seed)
    return replace(
        outcome,
        census=census,
        weights=[
            {key: measured[key][k] for key in sorted(measured, reverse=True)} for k in range(len(problems))
        ],
        log_prob=log_prob,
        states=np.array([pool.states[: supervisor.kept_states] for pool in pools]),
        witnesses=np.array([pool.states[:WITNESSES] for pool in pools]),
        magnetisations=np.array([pool.mean for pool in pools]),
    )
