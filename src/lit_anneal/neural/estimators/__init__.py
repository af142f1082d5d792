"""The table of estimators. An estimator turns a step's samples and their costs into a loss.

It is read before torch is imported, so it only names their classes.
"""

from typing import TYPE_CHECKING, NamedTuple

from ...util.errors import require
from ...util.imports import class_named

if TYPE_CHECKING:
    from .base import Estimator


class EstimatorEntry(NamedTuple):
    path: str  # module:Class, in this folder
    needs_frontier: bool = False  # and VCA


ESTIMATORS = {
    "score": EstimatorEntry("score:ScoreFunction"),
    "subtree": EstimatorEntry("subtree:Subtree", needs_frontier=True),
    "local": EstimatorEntry("local:LocalResponse", needs_frontier=True),
}


def estimator_named(name: str) -> "Estimator":
    require(name in ESTIMATORS, f"the estimator {name!r} is not one of: {', '.join(ESTIMATORS)}")
    return class_named(__name__, ESTIMATORS[name].path)()
