"""What a run must know of an ansatz before torch is imported."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..config.defaults import Resources, fill
from ..config.plugins import parse_plugin
from ..config.schema import Config
from ..errors import require
from ..problems.problem import Problem

if TYPE_CHECKING:
    from .base import Ansatz

SAMPLE_PADDING = 15  # the kernels round the samples up to whole vectors


class Family(ABC):
    """The defaults, checks and memory estimate of a `model.kind`. As they stand, they are the paper's."""

    ignored_keys: tuple[str, ...] = ("model.hidden", "model.layers", "model.share_weights", "model.parents")
    restarts_when_timed = False  # whether by default it fills a time limit with many anneals

    @abstractmethod
    def build(self, config: Config, problems: Sequence[Problem]) -> "Ansatz":
        """The model for a resolved config. Import its module here, and not before."""

    def check(self, config: Config) -> None:
        """Refuse keys that contradict this ansatz."""
        estimator = config.train.estimator
        require(estimator in (None, "score"), f"train.estimator={estimator} needs vca and the frontier")

    def check_fit(self, config: Config, problem: Problem) -> None:
        """Refuse a problem that this ansatz cannot represent."""
        return

    def fill_defaults(self, config: Config, problems: Sequence[Problem], resources: Resources) -> None:
        """Set what is unset in the sections `model`, `train` and `anneal`."""
        steps_per_batch = 5 if config.protocol in ("vca", "cqo") else 1
        fill(config.train, samples=50, lr=5e-4, steps_per_batch=steps_per_batch, estimator="score")
        fill(config.anneal, n_warmup=1000, n_annealing=256)

    def bytes_needed(self, config: Config, problem: Problem) -> int:
        """For one instance, and roughly: enough to refuse what cannot possibly fit."""
        return 12 * ((config.train.samples or 0) + SAMPLE_PADDING) * problem.n

    def prefers_cpu(self, config: Config) -> bool:
        """Whether its defaults count on the CPU kernels, so that `trainer.accelerator=auto` keeps them."""
        return False


class PluginFamily(Family):
    """A user's `FILE.py:Class`."""

    def build(self, config: Config, problems: Sequence[Problem]) -> "Ansatz":
        from .base import Ansatz

        model = parse_plugin("model.kind", config.model.kind).load(Ansatz)(problems)
        model.reset_parameters(config.seed)
        return model
