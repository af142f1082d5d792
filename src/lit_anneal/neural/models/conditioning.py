"""Tells a model that serves a whole family of problems which of them it is to sample."""

from collections.abc import Sequence

from ...problems.problem import Problem
from ...util.errors import InputError, require
from ..data import Batch, Couplings, batch_of
from .base import Ansatz


def tell_couplings(model: Ansatz, batch: Batch) -> None:
    """Calls the hook of a model that has one."""
    if not model.reads_couplings:
        return
    if not isinstance(batch, Couplings):
        raise InputError(
            f"{type(model).__name__} reads the couplings, and these problems have none: their energy is not "
            "quadratic in two-state variables"
        )
    model.set_couplings(batch)


def tell_problems(model: Ansatz, problems: Sequence[Problem]) -> None:
    """Does the same outside training, where there is no batch."""
    if model.reads_couplings:
        require(
            problems, f"{type(model).__name__} reads the couplings; give the problem to sample as problem="
        )
        tell_couplings(model, batch_of(problems).to(next(model.parameters()).device))
