"""What an engine hands back for a group of I instances."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..measure.counting import SeenOptima
from ..measure.observables import Averages
from ..measure.thermal_checks import HeldOut
from ..measure.weights import Weights
from ..record.measurements import Quantum, Thermal
from ..util.errors import RunError

KEPT_ENERGIES = 10_000  # final energies per instance that go into histograms and success probabilities
TEST_SAMPLES = 64  # Boltzmann samples from which Monte Carlo tests a network


class Proof(NamedTuple):
    is_complete: bool = False  # that the best state is optimal or, if it is not feasible, that none is
    bound: float | None = None  # on the energy
    conflict: Sequence[str] = ()  # constraints that cannot all hold


@dataclass(frozen=True)
class BestFound:
    """Holds the lowest states.

    An engine that gives no `elite` has a constrained model's values, not spins.
    """

    states: np.ndarray  # [I, n]
    elite: np.ndarray | None = None  # [I, k, n] good states, which the polish recombines with the best
    runners_up: np.ndarray | None = None  # [k, n] good states of the only instance
    found_by: str | None = None  # unless it is the protocol itself
    obeys: bool | None = None  # whether the best state obeys the constraints found in a plain problem
    proof: Proof = field(default_factory=Proof)
    exact_count: float | None = None  # of the only instance's optima
    optima: Sequence[SeenOptima] = ()  # [I] those that a network drew
    # Says which states [k, n] a user's ansatz can draw, as [I, k]. It may stand for a constraint.
    can_draw: Callable[[np.ndarray], np.ndarray] | None = None

    @classmethod
    def of_elite(cls, elite: np.ndarray) -> "BestFound":
        """Takes states [I, k, n] that are sorted by their energy."""
        return cls(elite[:, 0], elite)


@dataclass(frozen=True)
class FinalSamples:
    mean_energy: np.ndarray  # [I]
    energies: np.ndarray  # [I, k] of the first samples
    states: np.ndarray  # [I, k, n] the first samples, as many as were asked for
    entropy: np.ndarray | None = None  # [I] a network's
    dead_end_share: float | None = None  # of a network's samples under a rule, which has one instance

    @classmethod
    def of(cls, energies: np.ndarray, states: np.ndarray) -> "FinalSamples":
        """Takes the energies [I, k] of all the samples."""
        return cls(energies.mean(1), energies[:, :KEPT_ENERGIES], states)


@dataclass(frozen=True)
class NetworkEvidence:
    """Holds what the cross-checks need to test a network at its last temperature."""

    log_prob: Callable[[np.ndarray], np.ndarray]  # [I, k], for states [k, n]
    test_samples: np.ndarray | None  # [I, k, n] Boltzmann samples; None if every sample was forbidden
    held_out: Sequence[dict[float, HeldOut]] = ()  # [I] by temperature, for a network that was taught


@dataclass(frozen=True)
class ThermalPart:
    """Holds either finished `curves`, or the `weights` and `averages` from which judging makes them."""

    marginals: np.ndarray | None  # [I, all the variables' states] at the last temperature
    curves: Sequence[list[Thermal]] = ()  # [I] highest temperature first
    weights: Sequence[dict[float, Weights]] = ()  # [I] by temperature, highest first
    averages: Sequence[dict[float, Averages]] = ()  # [I] the same
    network: NetworkEvidence | None = None
    readings: float = 1  # the independent states that each weight's energy is the mean of


@dataclass(frozen=True)
class QuantumPart:
    marginals: np.ndarray | None  # [I, all the variables' states] at the last field
    curves: Sequence[list[Quantum]]  # [I] highest field first
    has_noisy_variance: bool = False  # as that of a path integral is


@dataclass(frozen=True)
class Outcome:
    steps: int
    seconds: float
    best: BestFound
    final: FinalSamples
    thermal: ThermalPart | None = None
    quantum: QuantumPart | None = None
    notes: Sequence[str] = ()  # what the engine found out, for the user
    step_kind: str | None = None  # how a network was trained


class Interrupted(RunError):
    """Reports a failure after which the best states [I, n] are still worth keeping."""

    def __init__(self, message: str, best_spins: np.ndarray) -> None:
        super().__init__(message)
        self.best_spins = best_spins
