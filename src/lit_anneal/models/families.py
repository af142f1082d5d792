"""The table of ansätze."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..config.plugins import is_plugin
from ..config.schema import Config
from ..errors import require
from ..problems.problem import Problem, as_share
from .family import Family, PluginFamily
from .frontier.family import FrontierFamily
from .rnn.family import RNN_KINDS, RNNFamily

if TYPE_CHECKING:
    from .base import Ansatz

FAMILIES: dict[str, Family] = {
    **dict.fromkeys(("auto", "frontier"), FrontierFamily()),
    **dict.fromkeys(RNN_KINDS, RNNFamily()),
}


def family_of(config: Config) -> Family:
    kind = config.model.kind
    is_known = kind in FAMILIES or is_plugin(kind)
    require(is_known, f"model.kind={kind!r} is not one of: {', '.join(FAMILIES)}, FILE.py:Class")
    return FAMILIES.get(kind) or PluginFamily()


def build_model(config: Config, problems: Sequence[Problem]) -> "Ansatz":
    """The model that a resolved config describes."""
    model = family_of(config).build(config, problems)
    share = as_share(problems)
    model.backend, model.first_row, model.group_size = config.model.backend, share.first, len(share.whole)
    return model
