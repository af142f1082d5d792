"""The place of the paper's RNNs in a run."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ....config.schema import AnnealConfig, ModelConfig, TrainConfig
from ....engine.defaults import filled
from ....problems.energy import Lattice
from ....problems.problem import Problem
from ....util.errors import InputError, require
from ..family import SAMPLE_PADDING, Family, Sections, Start, Task

if TYPE_CHECKING:
    from ..base import Ansatz

RNN_KINDS = ("vanilla1d", "tensor1d", "vanilla2d", "tensor2d", "dilated")


def dilated_depth(n: int) -> int:
    """Returns the paper's number of layers, whose top one reaches across the whole system."""
    return max(1, math.ceil(math.log2(n)))


def lattice_of(problem: Problem) -> Lattice:
    require(
        not problem.space.has_dead_ends,
        "a 2D RNN draws its variables in a zigzag, and a rule needs them in order; use model.kind=dense",
    )
    if lattice := problem.hamiltonian.lattice:
        return lattice
    raise InputError(
        f"a 2D RNN needs a square lattice numbered row by row, and {problem.name} is not one; "
        "model.kind=auto fits any problem"
    )


class RNNFamily(Family):
    own_keys = ("hidden", "layers", "share_weights")
    has_kernels = True

    def build(self, model: ModelConfig, problems: Sequence[Problem], start: Start) -> "Ansatz":
        from .ansatz import RNN

        return RNN(problems, model.kind, model.hidden, model.layers, model.share_weights, start.seed)

    def check(self, model: ModelConfig, estimator: str | None) -> None:
        require(model.kind == "dilated" or model.layers in (None, 1), "model.layers needs model.kind=dilated")

    def with_defaults(
        self, model: ModelConfig, train: TrainConfig, anneal: AnnealConfig, task: Task
    ) -> Sections:
        problem = task.problems[0]
        if model.kind.endswith("2d"):
            lattice_of(problem)
        model = filled(model, layers=dilated_depth(problem.n) if model.kind == "dilated" else 1)
        return super().with_defaults(model, train, anneal, task)

    def bytes_needed(self, model: ModelConfig, samples: int, problem: Problem) -> int:
        cells = problem.n * (model.layers or 1)
        states = problem.hamiltonian.space.largest
        inputs = {"vanilla1d": 1, "tensor1d": states, "tensor2d": 4 * states}.get(
            model.kind, 2
        ) * model.hidden
        weights = cells // (problem.n if model.share_weights else 1) * inputs * model.hidden
        return 16 * weights + 8 * cells * model.hidden * (samples + SAMPLE_PADDING)
