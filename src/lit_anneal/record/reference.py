"""The energy that a result is set against."""

from decimal import Decimal
from typing import NamedTuple

from ..problems.problem import Problem

_LEAST_DIGITS = 4  # a reference of -3.5 is taken for -3.500, not for anything up to -3.45
_PUBLISHED_ERROR = 1e-7  # per spin; the server's couplings had fewer digits than ours


class Ground(NamedTuple):
    energy: float
    source: str


def hit_level(problem: Problem, ground: Ground) -> float:
    """Returns the highest energy that counts as reaching the reference, given the digits that it was stated
    to.
    """
    slack = 0.0
    if ground.source == "published optimum":
        slack = _PUBLISHED_ERROR * problem.n
    elif ground.source == "problem.best_known" and not float(ground.energy).is_integer():
        stated = Decimal(repr(float(ground.energy)))
        last_place = min(int(stated.as_tuple().exponent), stated.adjusted() - _LEAST_DIGITS + 1)
        slack = 10.0**last_place / 2
    return ground.energy + slack + problem.rounding
