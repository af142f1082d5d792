"""What an annealer hands back for a group of instances."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..record.result import Thermal
from ..thermal.counting import SeenOptima
from ..thermal.doubts import HeldOut
from ..thermal.observables import Averages
from ..thermal.weights import Weights
from ..util.errors import RunError

KEPT_ENERGIES = 10_000  # final energies per instance that go into histograms and success probabilities
ELITE = 16
TEST_SAMPLES = 64


class Proof(NamedTuple):
    is_complete: bool = False  # that the best state is optimal or, if it is not feasible, that none is
    bound: float | None = None  # on the energy
    conflict: Sequence[str] = ()  # constraints that cannot all hold


@dataclass(frozen=True)
class Outcome:
    """An engine that gives no `elite` has a constrained model's values in place of spins."""

    steps: int
    seconds: float
    best_spins: np.ndarray  # [I, n]
    mean_energy: np.ndarray  # [I]
    energies: np.ndarray  # [I, k] the first final samples'
    states: np.ndarray  # [I, k, n] the first final samples, as many as were asked for
    entropy: np.ndarray | None = None  # [I]
    elite: np.ndarray | None = None  # [I, k, n] good states, which the polish recombines with the best
    notes: Sequence[str] = ()  # what the engine found out, for the user
    obeys: bool | None = None  # whether the best state obeys the constraints found in a plain problem
    weights: Sequence[dict[float, Weights]] = ()  # [I] by temperature, highest first
    marginals: np.ndarray | None = None  # [I, all the variables' states] at the last temperature
    averages: Sequence[dict[float, Averages]] = ()  # [I] as the weights
    held_out: Sequence[dict[float, HeldOut]] = ()  # [I] the same, for a model that was taught
    thermal_curves: Sequence[list[Thermal]] = ()  # [I] of an engine that has no weights
    quantum_curves: Sequence[list[Thermal]] = ()  # [I] highest field first
    solution_count: float | None = None  # of the only instance, if it is exact
    test_samples: np.ndarray | None = None  # [I, k, n] a model's Boltzmann samples, for Monte Carlo to test
    optima: Sequence[SeenOptima] = ()  # [I]
    log_prob: Callable[[np.ndarray], np.ndarray] | None = None  # the model's [I, k], for states [k, n]
    is_cut_short: bool = False  # by a target, or by the user's callback
    found_by: str | None = None  # unless it is the protocol itself
    proof: Proof = field(default_factory=Proof)
    runners_up: np.ndarray | None = None  # [k, n] good states of the only instance


class Interrupted(RunError):
    """A failure after which the best states [I, n] are still worth keeping."""

    def __init__(self, message: str, best_spins: np.ndarray) -> None:
        super().__init__(message)
        self.best_spins = best_spins
