"""What a trained model's exact probabilities give: Boltzmann samples, and the optima that it draws."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch

from ..kernels.primitives.noise import Draw
from ..measure.counting import SeenOptima
from ..measure.weights import Resampler
from ..problems.problem import Problem
from ..util.errors import RunError
from .drawing import PILOT_STREAM
from .models.base import Ansatz, as_input, compact


@dataclass(frozen=True)
class SamplingTuning:
    """Sets how many samples a trained model draws at once, and for its optima."""

    chunk_values: int = 2**22  # in the samples that are drawn together, which bounds the memory
    optima_values: int = 2**20  # in those that look for optima at each width,
    most_optima_samples: int = 8192  # or so many samples of a small problem
    # Of the last temperature; a colder model passes over some of the optima.
    widths: tuple[int, ...] = (1, 3, 9, 27)
    draws_per_living_sample: int = 1000  # at most, under a rule


TUNING = SamplingTuning()


def _chunk(model: Ansatz) -> int:
    values = model.values_per_sample * model.group_size // model.instances
    return int(np.clip(TUNING.chunk_values // values // 64 * 64, 64, 4096))


def draws(model: Ansatz, total: int, seed: int, stream: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yields states [I, k, n] and their ln p, a chunk at a time."""
    for first in range(0, total, _chunk(model)):
        with torch.no_grad():
            spins, log_prob = model.sample(Draw(min(_chunk(model), total - first), seed, stream, first))
        yield compact(model, spins).cpu().numpy(), log_prob.double().cpu().numpy()


def living_samples(model: Ansatz, count: int, seed: int, stream: int) -> np.ndarray:
    """Returns states [I, count, n]. Under a rule it draws again in place of those that met a dead end."""
    space = model.state_space
    most = TUNING.draws_per_living_sample * max(count, 64) if space.has_dead_ends and count else count
    rows = [[np.empty((0, model.n), space.dtype)] for _ in range(model.instances)]
    found = np.zeros(model.instances, int)
    for spins, _ in draws(model, most, seed, stream):
        is_alive = space.allows(spins) if space.has_dead_ends else np.ones(spins.shape[:2], bool)
        for row, states, chosen in zip(rows, spins, is_alive):
            row.append(states[chosen])
        found += is_alive.sum(1)
        if found.min() >= count:
            break
    if found.min() < count:
        raise RunError(
            f"only {found.min():,} of {most:,} samples avoid the rule's dead ends; train for longer"
        )
    return np.array([np.concatenate(row)[:count] for row in rows])


@torch.no_grad()
def log_probs(model: Ansatz, states: np.ndarray) -> np.ndarray:
    """Returns ln p [I, k] for states [k, n]."""
    parts = (
        as_input(model, states[first : first + _chunk(model)])
        for first in range(0, len(states), _chunk(model))
    )
    log_prob = torch.cat([*map(model.log_prob, parts)], 1).double().cpu().numpy()
    return np.where(model.state_space.allows(states), log_prob, -np.inf)


def resampled(
    model: Ansatz,
    problems: Sequence[Problem],
    temperature: float,
    count: int,
    effective: float,
    most: int,
    seed: int,
) -> list[Resampler]:
    """Resamples from as many of the model's samples as make `effective` ones, but at `most` that many."""
    resamplers = [Resampler(count, model.state_space, seed) for _ in problems]
    for spins, log_prob in draws(model, most, seed, PILOT_STREAM + 1):
        for resampler, problem, states, own_log_prob in zip(resamplers, problems, spins, log_prob):
            if resampler.effective < effective:
                energies = problem.energy(states)
                energies[energies > problem.hamiltonian.ceiling] = np.inf
                resampler.add(-energies / temperature - own_log_prob, states)
        if min(each.effective for each in resamplers) >= effective:
            break
    return resamplers


def _chances(
    model: Ansatz, temperatures: list[float], drawn: int, index: int, states: np.ndarray
) -> np.ndarray:
    log_missed = np.zeros(len(states))
    for temperature in temperatures:
        model.set_fluctuations(temperature, 0.0)
        log_missed += drawn * np.log1p(-np.minimum(np.exp(log_probs(model, states)[index]), 1 - 1e-12))
    return -np.expm1(log_missed)


def sample_optima(
    model: Ansatz, problems: Sequence[Problem], temperature: float, most: int, seed: int
) -> list[SeenOptima]:
    """Collects the lowest states that the model draws.

    A model that follows the temperature is sampled at this one and at a few higher ones.
    """
    temperatures = [
        temperature * width for width in TUNING.widths[: len(TUNING.widths) if model.has_cold_limit else 1]
    ]
    drawn = int(np.clip(TUNING.optima_values // (model.n * model.group_size), 64, TUNING.most_optima_samples))
    drawn = min(drawn, most)
    lowest = [np.inf] * len(problems)
    found = [dict[bytes, np.ndarray]() for _ in problems]
    for number, level in enumerate(temperatures):
        model.set_fluctuations(level, 0.0)
        for spins, _ in draws(model, drawn, seed, PILOT_STREAM + 2 + number):
            for index, (problem, drawn_states) in enumerate(zip(problems, spins)):
                energies = problem.energy(drawn_states)
                if energies.min() < lowest[index] - problem.rounding:
                    lowest[index] = float(energies.min())
                    found[index] = {}
                found[index] |= {
                    state.tobytes(): state
                    for state in drawn_states[energies <= lowest[index] + problem.rounding]
                }
    optima = []
    for index, distinct in enumerate(found):
        states = np.array(list(distinct.values()))
        chances_of = partial(_chances, model, temperatures, drawn, index)
        optima.append(SeenOptima(lowest[index], states, chances_of(states), chances_of))
    return optima
