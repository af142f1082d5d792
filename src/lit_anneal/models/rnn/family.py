"""The place of the paper's RNNs in a run."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ...config.defaults import Resources, fill
from ...config.schema import Config
from ...errors import require
from ...problems.lattice import find_lattice
from ...problems.problem import Problem
from ..family import SAMPLE_PADDING, Family

if TYPE_CHECKING:
    from ..base import Ansatz

RNN_KINDS = ("vanilla1d", "tensor1d", "vanilla2d", "tensor2d", "dilated")


def dilated_depth(n: int) -> int:
    """The paper's number of layers, whose top one reaches across the whole system."""
    return max(1, math.ceil(math.log2(n)))


class RNNFamily(Family):
    ignored_keys = ("model.parents",)

    def build(self, config: Config, problems: Sequence[Problem]) -> "Ansatz":
        from .ansatz import RNN

        model = config.model
        return RNN(problems, model.kind, model.hidden, model.layers, model.share_weights, config.seed)

    def check(self, config: Config) -> None:
        super().check(config)
        model = config.model
        require(model.kind == "dilated" or model.layers in (None, 1), "model.layers needs model.kind=dilated")

    def check_fit(self, config: Config, problem: Problem) -> None:
        kind = config.model.kind
        require(
            not kind.endswith("2d") or find_lattice(problem),
            f"model.kind={kind} needs a square lattice numbered row by row, and {problem.name} is not one; "
            "model.kind=frontier fits any graph",
        )

    def fill_defaults(self, config: Config, problems: Sequence[Problem], resources: Resources) -> None:
        fill(config.model, layers=dilated_depth(problems[0].n) if config.model.kind == "dilated" else 1)
        super().fill_defaults(config, problems, resources)

    def bytes_needed(self, config: Config, problem: Problem) -> int:
        model, samples = config.model, (config.train.samples or 0) + SAMPLE_PADDING
        cells = problem.n * (model.layers or 1)
        inputs = {"vanilla1d": 1, "tensor2d": 8}.get(model.kind, 2) * model.hidden
        weights = cells // (problem.n if model.share_weights else 1) * inputs * model.hidden
        return 16 * weights + 8 * cells * model.hidden * samples
