"""The model that a resolved config describes."""

from collections.abc import Sequence

from ..config.defaults import frontier_floor
from ..config.plugins import parse_plugin
from ..config.schema import RNN_KINDS, Config
from ..problems.problem import Problem
from .base import Ansatz
from .frontier import Frontier
from .rnn import RNN


def build_model(config: Config, problems: Sequence[Problem]) -> Ansatz:
    settings = config.model
    model: Ansatz
    if settings.kind == "frontier":
        model = Frontier(problems, settings.parents or 0, frontier_floor(config, problems))
    elif settings.kind in RNN_KINDS:
        model = RNN(
            problems, settings.kind, settings.hidden, settings.layers, settings.share_weights, config.seed
        )
    else:
        model = parse_plugin("model.kind", settings.kind).load(Ansatz)(problems)
        model.reset_parameters(config.seed)
    model.backend = settings.backend
    return model
