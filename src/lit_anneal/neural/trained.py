"""A run's trained model, loaded to draw more samples."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from ..config.plugins import is_plugin
from ..problems.problem import Problem, Share
from ..problems.programs.penalties import annealed_forms
from ..record.checkpoints import read_arrays, read_tensors
from ..record.folder import RunFolder
from ..record.state import RunState
from ..thermal.weights import Resampler
from ..util.cores import available_cores
from ..util.errors import InputError, require, warn
from .models.base import Ansatz
from .models.checking import require_fit
from .models.families import build_model
from .models.family import Start
from .sampling import draws, log_probs, resampled

_MOST_DRAWS = 100  # for each effective sample that is wanted


class TrainedModel:
    """An annealed model, as `load_model` returns it.

    Attributes:
        model: The `Ansatz`, at the temperature and field at which it was stored.
        problems: Its `Problem` for each instance.
        temperature: The one at which it was stored; at the end, `anneal.final_temperature` or 0.
        field: The same for the transverse field, and `anneal.final_field`.
    """

    def __init__(
        self, model: Ansatz, problems: Sequence[Problem], temperature: float = 0.0, field: float = 0.0
    ) -> None:
        self.model, self.problems, self.temperature, self.field = model, problems, temperature, field

    def sample(self, count: int, seed: int = 0) -> np.ndarray:
        """`count` independent samples as small integers [instance, count, n]; a `seed` repeats them.

        They are spins -1/+1, unless there are more states. A problem's `energy` and `values` interpret them.
        """
        nothing = np.empty((self.model.instances, 0, self.model.n), self.model.state_space.dtype)
        return np.concatenate([nothing, *(spins for spins, _ in draws(self.model, count, seed, 0))], 1)

    def log_amplitudes(self, states: Any) -> np.ndarray:
        """ln psi [instance, k] of `states` [k, n], which have the values of `sample`."""
        states, space = np.asarray(states), self.model.state_space
        require(
            states.ndim == 2
            and len(states)
            and states.shape[1] == space.n
            and states.dtype.kind in "iuf"
            and space.contains(states),
            f"states must be [k, {space.n}], with the values "
            f"{'-1 and +1' if space.are_spins else '0, 1, 2, ...'}",
        )
        return log_probs(self.model, np.ascontiguousarray(states)) / 2

    def amplitudes(self, states: Any) -> np.ndarray:
        """psi [instance, k] of `states` [k, n]. It is positive, and its squares sum to 1 over all states."""
        return np.exp(self.log_amplitudes(states))

    def _resampled(self, count: int, effective: int, seed: int) -> list[Resampler]:
        require(self.temperature > 0, "this model is at T = 0; train it with anneal.final_temperature")
        pools = resampled(
            self.model, self.problems, self.temperature, count, effective, _MOST_DRAWS * effective, seed
        )
        require(all(pool.effective for pool in pools), "every sample of this model breaks a constraint")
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
        require(self.model.state_space.are_spins, "a magnetisation needs variables with two states")
        if self.field and not self.temperature:
            return self.sample(effective_samples, seed).mean(1)
        pools = self._resampled(0, effective_samples, seed)
        return np.array([np.diff(pool.tally.marginals.reshape(-1, 2))[:, 0] for pool in pools])


def _checkpoints(path: Path) -> list[tuple[RunState, Path]]:
    """One, or those of the parts that hold the instances of the latest group."""
    if path.is_file():
        found = [(RunState.from_arrays(read_arrays(path), path), path)]
    else:
        folders = RunFolder(path).parts() or [RunFolder(path)]
        found = [latest for folder in folders if (latest := folder.latest_state(print))]
    require(found, f"{path} holds no checkpoint")
    require(
        found[0][1].suffix == ".ckpt",
        f"{path} is a run of {found[0][0].config.protocol}, which trains no model",
    )
    found = [(state, file) for state, file in found if state.group == max(each.group for each, _ in found)]
    if found[0][0].division.copies:
        finished = [pair for pair in found if RunFolder(pair[1].parent).result.exists()] or found[:1]
        return [min(finished, key=lambda pair: _final_energy(pair[1])) if len(finished) > 1 else finished[0]]
    parts = [state.part or 0 for state, _ in found]
    require(parts[-1] - parts[0] == len(parts) - 1, f"a part of {path} has no checkpoint yet")
    return found


def _final_energy(checkpoint: Path) -> float:
    return RunFolder(checkpoint.parent).read_result().instances[-1].mean_energy


def _load_weights(model: Ansatz, found: list[tuple[RunState, Path]]) -> dict[str, Any]:
    """From a run of one instance, or of as many as the model or its group has. Returns how far that got."""
    stored = [read_tensors(checkpoint)["state_dict"] for _, checkpoint in found]
    parts = [
        {k.removeprefix("model."): v for k, v in each.items() if k.startswith("model.")} for each in stored
    ]
    counts, weights = [len(state.problems) for state, _ in found], dict(parts[0])
    for name, own in model.state_dict().items():
        tensors: list[Any] = [own, *(part.get(name) for part in parts)]
        if all(
            torch.is_tensor(each) and each.shape[:1] == (count,)
            for each, count in zip(tensors, [model.instances, *counts])
        ):
            rows = torch.cat(tensors[1:] * (model.group_size if sum(counts) == 1 else 1))
            weights[name] = (
                rows[model.first_row :][: model.instances] if len(rows) == model.group_size else rows
            )
    try:
        model.load_state_dict(weights)
    except (RuntimeError, KeyError) as error:
        state = found[0][0]
        settings, reason = state.configs[state.group].model, str(error).splitlines()[-1].strip()
        raise InputError(
            f"the weights in {found[0][1]} do not fit this model ({reason}). "
            f"They are of model.kind={settings.kind} with model.hidden={settings.hidden}, "
            f"for {sum(counts)} instances of {state.problems[0].hamiltonian.space}"
        ) from None
    return stored[0]["_extra_state"]


def start_from(model: Ansatz, path: Path) -> None:
    try:
        _load_weights(model, _checkpoints(path))
    except InputError as error:
        raise InputError(f"model.init_from: {error}") from None


def load_model(
    path: str | os.PathLike[str],
    ansatz: Callable[..., Ansatz] | None = None,
    problem: Problem | None = None,
    device: str | torch.device = "cpu",
) -> TrainedModel:
    """The model that a neural run trained. No code in the files is run.

    Args:
        path: The run's folder, or one of its checkpoints.
        ansatz: The model's class, if it was a plug-in.
        problem: The run's, if its energy is a function and you want energies or Boltzmann samples.
        device: Where the model is to run, such as "cuda:1".
    """
    found = _checkpoints(Path(path))
    state, last = found[0][0], found[-1][0]
    config, rows = state.configs[state.group], range(state.problems.first, last.rows[last.group].stop)
    group, settings = state.groups[state.group], config.model
    if problem is not None:
        require(
            len(group) == 1 and problem.hamiltonian.equals(group[0].hamiltonian),
            f"{path} is a run of another problem than the one given",
        )
        group = [problem]
    require(
        ansatz or not is_plugin(settings.kind),
        f"{path} uses the plug-in {settings.kind}; import it and pass it as ansatz=",
    )
    settings = replace(settings, kind="python:given") if ansatz else settings
    annealed = annealed_forms(Share(group, rows), config.anneal.soften)
    model = build_model(settings, annealed, Start(config.seed, config.anneal, {"given": ansatz}))
    progress = _load_weights(model, found)
    fluctuations = progress["temperature"], progress["field"]
    model.set_fluctuations(*fluctuations, final=progress["annealed"] and not any(fluctuations))
    if ansatz:
        require_fit(model, group[0].hamiltonian.space)
    model.threads = available_cores()
    return TrainedModel(model.to(device), group[rows.start : rows.stop], *fluctuations)
