"""Describes a model and its problems as plain data, for a checkpoint of a user's own Trainer."""

import io
import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..problems.problem import Problem
from ..record.checkpoints import pack_arrays
from ..record.stored_problems import restore_group, store_group
from ..util.imports import class_named
from .data import Batch, Couplings, IsingDataModule, holds_couplings_of
from .field import TransverseField
from .fresh_instances import FreshInstances
from .models.base import Ansatz
from .models.extras import Rebuildable
from .models.families import ANSATZ_CLASSES
from .models.symmetry import Symmetrised
from .models.wavefunction import Wavefunction
from .models.wrapper import Wrapper
from .state import AnnealerState

MODEL_KEY = "lit_anneal_model"


def _packed(problem: Problem) -> Tensor:
    details, arrays = store_group([problem])
    file = io.BytesIO()
    pack_arrays(arrays | {"details": np.frombuffer(json.dumps(details).encode(), np.uint8)}, file)
    return torch.frombuffer(bytearray(file.getvalue()), dtype=torch.uint8)


def unpacked(stored: Sequence[Tensor]) -> list[Problem]:
    problems = []
    for packed in stored:
        with np.load(io.BytesIO(packed.cpu().numpy().tobytes()), allow_pickle=False) as file:
            arrays = dict(file)
        problems += restore_group(json.loads(arrays.pop("details").tobytes()), arrays)
    return problems


def _annealed_problems(module: AnnealerState, batch: Batch | None) -> Sequence[Problem]:
    """Returns the problems whose energy the batch has, or none if a user's own loader has made it."""
    data = getattr(module._trainer, "datamodule", None)
    if not isinstance(data, IsingDataModule):
        return ()
    if isinstance(data, FreshInstances):  # the model belongs to none of them
        return ()
    is_theirs = (
        holds_couplings_of(batch, data.problems) if isinstance(batch, Couplings) else batch is data.batch
    )
    return data.problems if is_theirs else ()


def describe_model(module: AnnealerState, batch: Batch | None) -> dict[str, Any]:
    """Returns all that is needed to build the module's model again, if it is one of the package's own."""
    state = module.model if isinstance(module.model, Wavefunction) else None
    outer = state.inner if state else module.model
    model = outer.inner if isinstance(outer, Symmetrised) else outer
    built_for = [_packed(problem) for problem in model.built_for]
    annealed = (
        built_for if module.has_own_couplings else list(map(_packed, _annealed_problems(module, batch)))
    )
    is_rebuildable = model.is_built_in and isinstance(model, Rebuildable) and bool(built_for or annealed)
    return {
        "ansatz": type(model).__name__,
        "settings": model.settings if is_rebuildable else None,
        "is_symmetrised": model is not outer,
        "wavefunction": state and {"has_field": state.has_field, "phase_units": state.phase_units},
        "built_for": built_for or annealed,
        "annealed": annealed,
        "field": type(module.transverse_field).__name__,
        "field_strengths": module.transverse_field.strengths,
    }


def rebuilt_model(description: dict[str, Any]) -> Ansatz | None:
    """Returns a model with fresh weights, or None if its class is a user's."""
    if description.get("settings") is None:
        return None
    kind: type[Rebuildable] = class_named(f"{__package__}.models", ANSATZ_CLASSES[description["ansatz"]])
    problems = unpacked(description["built_for"])
    return wrapped(kind.rebuilt(problems, description["settings"]), problems[0], description)


def wrapped(model: Ansatz, problem: Problem, description: dict[str, Any]) -> Ansatz:
    """Puts the wrappers that a stored model had around the `model`."""
    if description.get("is_symmetrised") and not isinstance(model, Wrapper):
        model = Symmetrised(model)
    if (settings := description.get("wavefunction")) and not isinstance(model, Wavefunction):
        model = Wavefunction(model, problem, **settings)
    return model


def rebuilt_field(description: dict[str, Any]) -> TransverseField | None:
    strengths = description["field_strengths"]
    return None if strengths is None else TransverseField(strengths)
