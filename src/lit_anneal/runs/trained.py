"""A run's trained model, loaded to draw more samples."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch

from ..config.plugins import is_plugin
from ..kernels.primitives.noise import Draw
from ..neural.models.base import Ansatz
from ..neural.models.families import build_model
from ..neural.protocols.ensembles import resampled
from ..problems.penalties import annealed_forms
from ..problems.problem import Problem, Share
from ..record.checkpoints import read_arrays, read_tensors
from ..record.folder import RunFolder
from ..record.state import RunState
from ..thermal.weights import Resampler
from ..util.cores import available_cores
from ..util.errors import InputError, require, warn
from .engines import ENGINES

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


def _checkpoints(path: Path) -> list[tuple[RunState, Path]]:
    """One, or those of the parts that hold the instances of the latest group."""
    if not path.is_dir():
        return [(RunState.from_arrays(read_arrays(path), path), path)]
    folders = RunFolder(path).parts() or [RunFolder(path)]
    found = [latest for folder in folders if (latest := folder.latest_state(print))]
    require(found, f"{path} holds no checkpoint")
    found = [(state, file) for state, file in found if state.group == max(each.group for each, _ in found)]
    if found[0][0].division.copies:
        finished = [pair for pair in found if RunFolder(pair[1].parent).result.exists()] or found[:1]
        return [min(finished, key=lambda pair: _final_energy(pair[1])) if len(finished) > 1 else finished[0]]
    parts = [state.part or 0 for state, _ in found]
    require(parts[-1] - parts[0] == len(parts) - 1, f"a part of {path} has no checkpoint yet")
    return found


def _final_energy(checkpoint: Path) -> float:
    return RunFolder(checkpoint.parent).read_result().instances[-1].mean_energy


def _joined(own: dict[str, Any], parts: list[dict[str, Any]]) -> dict[str, Any]:
    """The parts' states for a model whose `own` state has the instances of all of them."""
    first = {name.removeprefix("model."): v for name, v in parts[0].items() if name.startswith("model.")}
    return first | {
        name: torch.cat([part[f"model.{name}"] for part in parts])
        for name, value in own.items()
        if isinstance(value, torch.Tensor) and name in first and value.shape[:1] != first[name].shape[:1]
    }


def load_model(path: str | os.PathLike[str], ansatz: type[Ansatz] | None = None) -> TrainedModel:
    """The model that a neural run trained. No code in the files is run.

    Args:
        path: The run's folder, or one of its checkpoints.
        ansatz: The model's class, if it was a plug-in.
    """
    path = Path(path)
    found = _checkpoints(path)
    state, last = found[0][0], found[-1][0]
    config, rows = state.configs[state.group], range(state.problems.first, last.rows[last.group].stop)
    if config.protocol not in ENGINES or not ENGINES[config.protocol].trains_model:
        raise InputError(f"{path} is a run of {config.protocol}, which trains no model")
    if ansatz is None and is_plugin(config.model.kind):
        raise InputError(f"{path} uses the plug-in {config.model.kind}; import it and pass it as ansatz=")
    annealed = annealed_forms(Share(state.groups[state.group], rows), config.anneal.soften)
    model = ansatz(annealed) if ansatz else build_model(config.model, config.anneal, annealed, config.seed)  # type: ignore[arg-type]
    stored = [read_tensors(checkpoint)["state_dict"] for _, checkpoint in found]
    model.load_state_dict(_joined(model.state_dict(), stored))
    progress = stored[0]["_extra_state"]
    model.set_fluctuations(
        progress["temperature"], progress["field"], final=progress["annealed"] and not progress["temperature"]
    )
    model.threads = available_cores()
    return TrainedModel(model, state.groups[state.group][rows.start : rows.stop], progress["temperature"])
