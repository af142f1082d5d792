"""A run's trained model, loaded to draw more samples."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
import torch
from numpy.typing import ArrayLike

from ..config.plugins import is_plugin
from ..measure.weights import Resampler
from ..problems.masks.compositions import with_composition, with_count_as_composition
from ..problems.problem import Problem, Share
from ..problems.programs.penalties import annealed_forms
from ..record.checkpoints import RUN_KEY, read_arrays, read_tensors, read_trainer_checkpoint
from ..record.folder import RunFolder
from ..record.state import RunState, as_planned
from ..record.stored_problems import has_same_terms
from ..util.cores import available_cores
from ..util.errors import InputError, require, warn
from ..util.text import excerpt
from .callbacks.ground_state import GroundStateMeasurement
from .field import TransverseField
from .models.base import Ansatz, as_input
from .models.checking import require_fit
from .models.conditioning import tell_problems
from .models.families import build_model
from .models.family import Start
from .models.wavefunction import Wavefunction
from .sampling import living_samples, log_probs, resampled
from .stored_model import MODEL_KEY, rebuilt_field, rebuilt_model, unpacked, wrapped

MakeAnsatz = Callable[..., Ansatz]

_PHASE_CHUNK = 256  # states
_NORM_IMAGES = 4 * 10**6  # that are scored for the norm of a sum of images
_MOST_DRAWS = 100  # for each effective sample that is wanted


class TrainedModel:
    """Holds an annealed model, as `load_model` returns it.

    Attributes:
        model: The `Ansatz`, at the temperature and field at which it was stored.
        problems: Its `Problem` for each instance.
        temperature: The one at which it was stored; at the end, `anneal.final_temperature` or 0.
        field: The same for the transverse field, and `anneal.final_field`.
    """

    def __init__(
        self, model: Ansatz, problems: Sequence[Problem], temperature: float = 0.0, field: float = 0.0
    ) -> None:
        self.model = model
        self.problems = problems
        self.temperature = temperature
        self.field = field

    def sample(self, count: int, seed: int = 0) -> np.ndarray:
        """Draws `count` independent samples as small integers [instance, count, n]; a `seed` repeats them.

        They are spins -1/+1, unless there are more states. A problem's `energy` and `values` interpret them.
        """
        return living_samples(self.model, count, seed, 0)

    def log_amplitudes(self, states: ArrayLike) -> np.ndarray:
        """Returns ln psi [instance, k] of `states` [k, n], which have the values of `sample`.

        It is complex for a quantum Hamiltonian or a driver, if some amplitude may be negative or complex.
        """
        states = np.asarray(states)
        space = self.model.state_space
        require(
            states.ndim == 2
            and len(states)
            and states.shape[1] == space.n
            and states.dtype.kind in "iuf"
            and space.contains(states),
            f"states must be [k, {space.n}], with the values "
            f"{'-1 and +1' if space.are_spins else '0, 1, 2, ...'}",
        )
        states = np.ascontiguousarray(states)
        log_sizes = log_probs(self.model, states) / 2
        model = self.model
        if not (isinstance(model, Wavefunction) and (model.is_complex or model.sign_sites.any())):
            return log_sizes
        with torch.no_grad():
            phases = [model.phase(part) for part in as_input(model, states).split(_PHASE_CHUNK, 1)]
        return log_sizes + 1j * np.nan_to_num(torch.cat(phases, 1).double().cpu().numpy())

    def amplitudes(self, states: ArrayLike) -> np.ndarray:
        """Returns psi [instance, k] of `states` [k, n].

        Its squares sum to 1 over all states. It is positive, but for a quantum Hamiltonian's sign or phase.
        """
        amplitudes = np.exp(self.log_amplitudes(states))
        return amplitudes if getattr(self.model, "is_complex", False) else amplitudes.real

    def _resampled(self, count: int, effective: int, seed: int) -> list[Resampler]:
        require(self.problems, "this checkpoint does not hold its problem; pass it to load_model as problem=")
        require(self.temperature > 0, "this model is at T = 0; train it with anneal.final_temperature")
        pools = resampled(
            self.model, self.problems, self.temperature, count, effective, _MOST_DRAWS * effective, seed
        )
        require(all(pool.effective for pool in pools), "every sample of this model breaks a constraint")
        if (reached := min(pool.effective for pool in pools)) < effective:
            warn(f"the model is far from equilibrium: {reached:,.0f} effective samples, not {effective:,}")
        return pools

    def boltzmann_samples(self, count: int, seed: int = 0) -> np.ndarray:
        """Draws `count` spins [instance, count, n] at the model's temperature; a `seed` repeats them.

        They are drawn by their importance weights from a pool of the model's samples, so a few may repeat.
        """
        return np.array([pool.states for pool in self._resampled(count, max(4 * count, 1000), seed)])

    def magnetisations(self, effective_samples: int = 10_000, seed: int = 0) -> np.ndarray:
        """Returns the mean of each spin [instance, n], by importance weights; a `seed` repeats it.

        The error of each is at most about 1 / sqrt(`effective_samples`).
        """
        require(self.model.state_space.are_spins, "a magnetisation needs variables with two states")
        if isinstance(self.model, Wavefunction) or (self.field and not self.temperature):
            return self.sample(effective_samples, seed).mean(1)
        pools = self._resampled(0, effective_samples, seed)
        return np.array([np.diff(pool.tally.marginals.reshape(-1, 2))[:, 0] for pool in pools])


def _checkpoints(path: Path) -> list[tuple[RunState, Path]]:
    """Returns one checkpoint, or those of the parts that hold the instances of the latest group."""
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


def _load_weights(model: Ansatz, state_dicts: list[dict[str, Any]], source: str) -> None:
    """Loads the weights of one instance, or of as many as the model or its group has, from all the parts."""
    parts = [
        {name.removeprefix("model."): value for name, value in stored.items() if name.startswith("model.")}
        for stored in state_dicts
    ]
    counts = [len(stored["best.energy"]) for stored in state_dicts]
    weights = dict(parts[0])
    for name, current in model.state_dict().items():
        tensors: list[Any] = [current, *(part.get(name) for part in parts)]
        has_instance_axis = all(
            torch.is_tensor(tensor) and tensor.shape[:1] == (count,)
            for tensor, count in zip(tensors, [model.instances, *counts])
        )
        if has_instance_axis:
            rows = torch.cat(tensors[1:] * (model.group_size if sum(counts) == 1 else 1))
            is_whole_group = len(rows) == model.group_size
            weights[name] = rows[model.first_row :][: model.instances] if is_whole_group else rows
    try:
        model.load_state_dict(weights)
    except (RuntimeError, KeyError) as error:
        reason = str(error).splitlines()[-1].strip()
        raise InputError(f"the weights in {source} do not fit this model ({reason})") from None


def _state_dict_at(checkpoint: dict[str, Any], field: float | None) -> dict[str, Any]:
    """Returns a checkpoint's state dict, with the model as it was when this field was measured."""
    state_dict = checkpoint["state_dict"]
    if field is None or field == state_dict["_extra_state"]["field"]:
        return state_dict
    models = checkpoint.get("callbacks", {}).get(GroundStateMeasurement.__name__, {}).get("models", {})
    stored = ", ".join(f"{each:g}" for each in models or [state_dict["_extra_state"]["field"]])
    require(field in models, f"there is no state for field={excerpt(field)}; the stored fields are: {stored}")
    weights = {f"model.{name}": value for name, value in models[field].items()}
    controls = state_dict["_extra_state"] | {"field": float(field), "temperature": 0.0}
    return state_dict | weights | {"_extra_state": controls}


def _load_run_weights(
    model: Ansatz, found: list[tuple[RunState, Path]], field: float | None = None
) -> dict[str, Any]:
    """Loads the weights of a run's checkpoints, and returns the first one's state dict."""
    state_dicts = [_state_dict_at(read_tensors(checkpoint), field) for _, checkpoint in found]
    state, path = found[0]
    settings = state.configs[state.group].model
    instances = sum(len(part.problems) for part, _ in found)
    source = (
        f"{path}, which are of model.kind={settings.kind} with model.hidden={settings.hidden} "
        f"for {instances} instances of {state.problems[0].hamiltonian.space},"
    )
    _load_weights(model, state_dicts, source)
    return state_dicts[0]


def start_from(model: Ansatz, path: Path) -> None:
    try:
        if path.is_file() and (checkpoint := read_trainer_checkpoint(path)):
            _load_weights(model, [checkpoint["state_dict"]], str(path))
        else:
            _load_run_weights(model, _checkpoints(path))
    except InputError as error:
        raise InputError(f"model.init_from: {error}") from None


def _model_of_run(state: RunState, problems: Share, ansatz: MakeAnsatz | None) -> Ansatz:
    config = state.configs[state.group]
    settings = replace(config.model, kind="python:given") if ansatz else config.model
    annealed = annealed_forms(problems, config.anneal.soften)
    return build_model(settings, annealed, Start(config.seed, config.anneal, {"given": ansatz}))


def constructor_arguments(source: str | os.PathLike[str] | IO, has_field: bool) -> dict[str, Any]:
    """Returns what a protocol's constructor needs besides the hyperparameters in its checkpoint.

    `has_field` says that the caller has a transverse field to give it.
    """
    if isinstance(source, str | os.PathLike):
        checkpoint = read_tensors(Path(source))
    else:
        start = source.tell()
        checkpoint = read_tensors(source)
        source.seek(start)
    advice = "build it, and pass it as"
    if RUN_KEY in checkpoint:
        state = RunState.from_arrays(
            {name: each.numpy() for name, each in checkpoint[RUN_KEY].items()}, source
        )
        config = state.configs[state.group]
        require(
            not is_plugin(config.model.kind),
            f"{source} uses the plug-in {config.model.kind}; {advice} model=",
        )
        model: Ansatz | None = _model_of_run(state, state.problems, None)
        field = TransverseField(config.anneal.site_fields) if config.anneal.site_fields else None
        samples = config.eval.samples or checkpoint["state_dict"]["evaluation.energies"].shape[1]
        return {"model": model, "transverse_field": field, "eval_samples": samples}
    description = checkpoint.get(MODEL_KEY, {})
    model = rebuilt_model(description)
    name = description.get("ansatz", "model")
    require(model is not None, f"{source} does not say how to build its {name}; {advice} model=")
    require(
        has_field or description["field"] == TransverseField.__name__,
        f"{source} does not say how to build its {description['field']}; {advice} transverse_field=",
    )
    return {"model": model, "transverse_field": rebuilt_field(description)}


def _as_stored(given: Problem, stored: Sequence[Problem]) -> Problem | None:
    """Returns the user's copy of the only stored problem, as the run had it; None if it is another."""
    if len(stored) != 1 or given.hamiltonian.space != stored[0].hamiltonian.space:
        return None
    if composition := stored[0].space.composition:
        given = with_composition(with_count_as_composition(given), composition)
    given = as_planned(given, stored[0])
    return given if given.space.composition == composition and has_same_terms(given, stored[0]) else None


def _require_family(model: Ansatz, path: Path) -> None:
    require(
        model.reads_couplings,
        f"{path} is a run of another problem than the one given; "
        "only an ansatz with set_couplings can sample that",
    )


def _from_run(
    path: Path, ansatz: MakeAnsatz | None, problem: Problem | None, field: float | None
) -> tuple[Ansatz, list[Problem], dict]:
    found = _checkpoints(path)
    state = found[0][0]
    last = found[-1][0]
    group = state.groups[state.group]
    kind = state.configs[state.group].model.kind
    require(
        ansatz or not is_plugin(kind), f"{path} uses the plug-in {kind}; import it and pass it as ansatz="
    )
    problems = Share(group, range(state.problems.first, last.rows[last.group].stop))
    if problem is not None:
        same = _as_stored(problem, group)
        if same is None:
            _require_family(_model_of_run(state, problems, ansatz), path)
        problems = Share([same or problem], range(1))
    model = _model_of_run(state, problems, ansatz)
    state_dict = _load_run_weights(model, found, field)
    tell_problems(model, annealed_forms(problems, state.configs[state.group].anneal.soften))
    return model, list(problems), state_dict


def _from_trainer(
    checkpoint: dict[str, Any], path: Path, ansatz: MakeAnsatz | None, problem: Problem | None
) -> tuple[Ansatz, list[Problem], dict]:
    description = checkpoint.get(MODEL_KEY, {})
    problems = unpacked(description.get("annealed", []))
    is_unseen = False
    if problem is not None:
        same = _as_stored(problem, problems)
        is_unseen = bool(problems) and same is None
        problems = [same or problem]
    model = (
        wrapped(ansatz(problems), problems[0], description)
        if ansatz and problems
        else rebuilt_model(description)
    )
    if model and problems and problems[0].mask:
        model.take_mask(problems[0].mask)
    if model is None:
        missing = "its class as ansatz=" if problems else "its class as ansatz=, and the problem as problem="
        name = description.get("ansatz", "model")
        raise InputError(
            f"{path} is from a Trainer of your own, and does not say how to build its {name}; pass {missing}"
        )
    if is_unseen:
        _require_family(model, path)
    _load_weights(model, [checkpoint["state_dict"]], str(path))
    tell_problems(model, problems)
    return model, problems, checkpoint["state_dict"]


def _latest_of_trainer(folder: Path) -> Path:
    """Returns the newest checkpoint in the folder of a user's own Trainer, and any other path as it is."""
    if not folder.is_dir() or RunFolder(folder).config.exists():
        return folder
    own = [path for path in folder.rglob("*.ckpt") if not RunFolder(path.parent).config.exists()]
    return max(own, key=lambda path: path.stat().st_mtime_ns, default=folder)


def load_model(
    path: str | os.PathLike[str],
    ansatz: MakeAnsatz | None = None,
    problem: Problem | None = None,
    device: str | torch.device = "cpu",
    field: float | None = None,
) -> TrainedModel:
    """Returns the model that a neural run trained. No code in the files is run.

    Args:
        path: The run's folder or one of its checkpoints. Of your own Trainer, a checkpoint, or a folder
            for the newest one in it.
        ansatz: The model's class, if it was a plug-in.
        problem: The run's, if its energy is a function and you want energies or Boltzmann samples. For an
            ansatz with `set_couplings` it may be any problem of the family, seen in training or not.
        device: Where the model is to run, such as "cuda:1".
        field: One of the fields at which VQA measured, for the state that it had there. None is the last.
    """
    path = _latest_of_trainer(Path(path))
    if path.is_file() and (checkpoint := read_trainer_checkpoint(path)):
        checkpoint["state_dict"] = _state_dict_at(checkpoint, field)
        model, problems, state_dict = _from_trainer(checkpoint, path, ansatz, problem)
    else:
        model, problems, state_dict = _from_run(path, ansatz, problem, field)
    stored = state_dict["_extra_state"]
    temperature = stored["temperature"]
    field = float(stored["field"])
    model.set_fluctuations(temperature, field, final=stored["annealed"] and not (temperature or field))
    if ansatz and problems:
        require_fit(model, problems[0].space)
    model.threads = available_cores()
    if isinstance(model, Wavefunction):
        model.normalise(_NORM_IMAGES)
    if torch.device(device).type != "cpu":
        tell_problems(model.to(device), problems)
    return TrainedModel(model, problems, temperature, field)
