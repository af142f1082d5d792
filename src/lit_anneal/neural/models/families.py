"""The table of ansätze."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ...config.plugins import is_plugin
from ...config.schema import ModelConfig
from ...problems.problem import Problem, as_share
from ...util.errors import require
from .dense.family import DenseFamily
from .family import Family, PluginFamily, Start, needs_wavefunction
from .frontier.family import FrontierFamily
from .rnn.family import RNN_KINDS, RNNFamily
from .tables.family import TablesFamily

if TYPE_CHECKING:
    from .base import Ansatz

FAMILIES: dict[str, Family] = {
    **dict.fromkeys(("auto", "frontier"), FrontierFamily()),
    **dict.fromkeys(RNN_KINDS, RNNFamily()),
    "dense": DenseFamily(),
    "tables": TablesFamily(),
}
# The classes that a checkpoint of a user's own Trainer may name.
ANSATZ_CLASSES = {
    "Frontier": "frontier.ansatz:Frontier",
    "RNN": "rnn.ansatz:RNN",
    "Dense": "dense.ansatz:Dense",
    "MaskedDense": "dense.masked:MaskedDense",
    "Tables": "tables.ansatz:Tables",
}


def family_of(kind: str) -> Family:
    is_known = kind in FAMILIES or is_plugin(kind)
    require(is_known, f"model.kind={kind!r} is not one of: {', '.join(FAMILIES)}, FILE.py:Class")
    return FAMILIES.get(kind) or PluginFamily()


def build_model(model: ModelConfig, problems: Sequence[Problem], start: Start) -> "Ansatz":
    """Builds the model that resolved settings describe."""
    built = family_of(model.kind).build(model, problems, start)
    share = as_share(problems)
    if model.symmetric and not family_of(model.kind).is_symmetric:
        from .symmetry import Symmetrised

        built = Symmetrised(built)
    if needs_wavefunction(model, problems[0]):
        from .wavefunction import Wavefunction

        built = Wavefunction(
            built,
            problems[0],
            bool(start.anneal.field),
            model.phase_units,
            start.seed,
            start.anneal.goal.highest,
        )
    built.backend = model.backend
    built.first_row = share.first
    built.group_size = len(share.whole)
    return built
