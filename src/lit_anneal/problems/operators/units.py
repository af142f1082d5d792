"""The energy that matters in the states that a run visits, which may never feel the largest couplings."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..pairwise.energy import Pairwise
from ..problem import Problem


@dataclass(frozen=True)
class UnitTuning:
    starts: int = 8  # random states, each of which descends to a low one
    most_rounds: int = 200
    most_work: float = 5e7  # in multiply-adds, which keeps that brief on a large problem


TUNING = UnitTuning()
STIFF_RATIO = 4.0  # of the couplings' scale to the visited unit, beyond which a model is stiff


class Visited(NamedTuple):
    unit: float  # the field, longitudinal and transverse together, on the spins that can move
    is_stiff: bool  # whether that is far below the couplings' scale
    vacuum: int  # the value that the large couplings hold most spins at, as in a blockade; or 0


@functools.lru_cache(4)
def _low_states(energy: Pairwise) -> np.ndarray:
    """Returns states [n, k] that no single flip lowers, or nearly so."""
    random = np.random.default_rng(0)
    states = random.choice([-1.0, 1.0], (energy.n, TUNING.starts))
    rounds = np.clip(
        TUNING.most_work // (TUNING.starts * (energy.links + 10 * energy.n)), 20, TUNING.most_rounds
    )
    for _ in range(int(rounds)):
        is_uneasy = states * (energy.matrix @ states + energy.fields[:, None]) < -energy.rounding
        if not is_uneasy.any():
            break
        states[is_uneasy & (random.random(states.shape) < 0.3)] *= -1  # not all at once, or they would cycle
    return states


def visited_unit(energy: Pairwise, transverse: float) -> Visited:
    """Looks at the local fields in low states, with off-diagonal terms of the strength `transverse`.

    In a blockade the empty sites feel the repulsion and the occupied ones do not. So the spins that are up
    and those that are down each get their median, and the lower one counts.
    """
    if not energy.reach:
        return Visited(transverse or 1.0, False, 0)
    states = _low_states(energy)
    local = np.abs(energy.matrix @ states + energy.fields[:, None])
    medians = {
        value: float(np.median(local[states == value])) for value in (-1, 1) if (states == value).any()
    }
    unit = float(np.hypot(min(medians.values()), transverse)) or energy.scale
    held = max(medians, key=medians.__getitem__)
    is_stiff = energy.scale > STIFF_RATIO * unit
    return Visited(unit, is_stiff, held if is_stiff and medians[held] > STIFF_RATIO * unit else 0)


def transverse_strength(problem: Problem, field: float) -> float:
    """Returns the transverse field that is as strong as a problem's own flips and its driver together."""
    own = 0.0 if problem.operator is None else problem.operator.strength
    return float(np.hypot(own, field * (1.0 if problem.driver is None else problem.driver.strength)))


def is_stiff(problem: Problem, transverse: float) -> bool:
    return problem.hamiltonian.has_couplings and visited_unit(problem.pairwise, transverse).is_stiff


def visited_energy(problem: Problem, transverse: float) -> float:
    """Returns the typical field on a spin, for any kind of energy."""
    if problem.hamiltonian.has_couplings:
        return visited_unit(problem.pairwise, transverse).unit
    return float(np.hypot(problem.scale, transverse))
