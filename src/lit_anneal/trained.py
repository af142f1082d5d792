"""A run's trained model, loaded to draw more samples."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch

from .config.plugins import is_plugin
from .cores import available_cores
from .errors import InputError, require, warn
from .kernels.primitives.noise import Draw
from .models.base import Ansatz
from .models.families import build_model
from .problems.problem import Problem
from .protocols.ensembles import resampled
from .runs.engines import ENGINES
from .services.checkpoints import read_arrays, read_tensors
from .services.folder import RunFolder
from .services.state import RunState
from .services.weights import Resampler

_CHUNK = 256
_MOST_DRAWS = 100  # for each effective sample that is wanted


class TrainedModel:
    """An annealed model, as `load_model` returns it.

    Attributes:
        model: The `Ansatz`, at the temperature and field at which it was stored.
        problems: Its `Problem` for each instance.
        temperature: The one at which it was stored; at the end, `anneal.final_temperature` or 0.
    """

    def __init__(self, model: Ansatz, problems: Sequence[Problem], temperature: float = 0.0) -> None:
        self.model, self.problems, self.temperature = model, problems, temperature

    @torch.no_grad()
    def sample(self, count: int, seed: int = 0) -> np.ndarray:
        """`count` independent samples as int8 spins -1/+1 [instance, count, n]; a `seed` repeats them.

        A problem's `energy` and `values` interpret them.
        """
        spins = np.empty((self.model.instances, count, self.model.n), np.int8)
        for first in range(0, count, _CHUNK):
            draw = Draw(min(_CHUNK, count - first), seed, first=first)
            spins[:, first : first + _CHUNK] = self.model.sample(draw).spins.numpy()
        return spins

    def _resampled(self, count: int, effective: int, seed: int) -> list[Resampler]:
        require(self.temperature > 0, "this model is at T = 0; train it with anneal.final_temperature")
        pools = resampled(
            self.model, self.problems, self.temperature, count, effective, _MOST_DRAWS * effective, seed
        )
        if (reached := min(pool.effective for pool in pools)) < effective:
            warn(f"the model is far from equilibrium: {reached:,.0f} effective samples, not {effective:,}")
        return pools

    def boltzmann_samples(self, count: int, seed: int = 0) -> np.ndarray:
        """`count` spins [instance, count, n] at the model's temperature; a `seed` repeats them.

        They are drawn by their importance weights from a pool of the model's samples, so a few may repeat.
        """
        return np.array([pool.states for pool in self._resampled(count, max(4 * count, 1000), seed)])

    def magnetisations(self, effective_samples: int = 10_000, seed: int = 0) -> np.ndarray:
        """The mean of each spin [instance, n], by importance weights; a `seed` repeats it.

        The error of each is at most about 1 / sqrt(`effective_samples`).
        """
        return np.array([pool.mean for pool in self._resampled(0, effective_samples, seed)])


def load_model(path: str | os.PathLike[str], ansatz: type[Ansatz] | None = None) -> TrainedModel:
    """The model that a neural run trained. No code in the files is run.

    Args:
        path: The run's folder, or one of its checkpoints.
        ansatz: The model's class, if it was a plug-in.
    """
    path = Path(path)
    latest = (
        RunFolder(path).latest_state(print)
        if path.is_dir()
        else (RunState.from_arrays(read_arrays(path), path), path)
    )
    if latest is None:
        raise InputError(f"{path} holds no checkpoint")
    state, checkpoint = latest
    config, problems = state.configs[state.group], state.groups[state.group]
    if config.protocol not in ENGINES or not ENGINES[config.protocol].trains_model:
        raise InputError(f"{path} is a run of {config.protocol}, which trains no model")
    if ansatz is None and is_plugin(config.model.kind):
        raise InputError(f"{path} uses the plug-in {config.model.kind}; import it and pass it as ansatz=")
    annealed = state.annealed_problems
    model = ansatz(annealed) if ansatz else build_model(config, annealed)  # type: ignore[arg-type]
    stored = read_tensors(checkpoint)["state_dict"]
    model.load_state_dict(
        {name.removeprefix("model."): v for name, v in stored.items() if name.startswith("model.")}
    )
    progress = stored["_extra_state"]
    model.set_fluctuations(
        progress["temperature"], progress["field"], final=progress["annealed"] and not progress["temperature"]
    )
    model.threads = available_cores()
    return TrainedModel(model, problems, progress["temperature"])
