"""The frontier's place in a run."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ...config.defaults import Resources
from ...config.schema import Config
from ...errors import require
from ...problems.problem import Problem
from ..family import SAMPLE_PADDING, Family
from . import defaults

if TYPE_CHECKING:
    from ..base import Ansatz


class FrontierFamily(Family):
    ignored_keys = ("model.hidden", "model.layers")
    restarts_when_timed = True

    def build(self, config: Config, problems: Sequence[Problem]) -> "Ansatz":
        from .ansatz import Frontier

        model = Frontier(problems, config.model.parents or 0, defaults.width_floor(config, problems))
        if scales := config.anneal.scales:
            model.scale_range = (scales[-1] / model.scale, scales[0] / model.scale)
        return model

    def check(self, config: Config) -> None:
        require(not config.model.share_weights, "model.share_weights needs an RNN as model.kind")
        if config.protocol != "vca":
            super().check(config)

    def fill_defaults(self, config: Config, problems: Sequence[Problem], resources: Resources) -> None:
        config.model.kind = "frontier"
        defaults.fill_defaults(config, problems, resources)

    def bytes_needed(self, config: Config, problem: Problem) -> int:
        samples = (config.train.samples or 0) + SAMPLE_PADDING
        weights = len(problem.couplings) + problem.n * min(config.model.parents or 0, problem.n) // 3
        return weights * (40 + samples // 16) + super().bytes_needed(config, problem)

    def prefers_cpu(self, config: Config) -> bool:
        return defaults.is_fused(config, one_device=True)
