"""The observables that need a state's amplitudes: operators, and the entanglement of a region."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..problems.operators.operator import Operator
from ..problems.operators.pauli import is_qiskit_operator, operator_on
from ..problems.problem import Problem
from ..util.errors import InputError, require
from ..util.text import excerpt

Region = np.ndarray  # [n] bool
QuantumObservables = Mapping[str, Operator | Region]


@dataclass(frozen=True)
class RenyiEntropy:
    """Is the second Renyi entropy -ln Tr rho^2 of some spins, as one of `solve`'s `observables`.

    Args:
        region: The labels of those spins.
    """

    region: Iterable[Hashable]

    def __post_init__(self) -> None:
        is_list = isinstance(self.region, Iterable) and not isinstance(self.region, str)
        require(is_list, f"a region is a list of the spins' labels, not {excerpt(self.region)}")
        object.__setattr__(self, "region", tuple(self.region))


def is_quantum(observable: object) -> bool:
    return isinstance(observable, Problem | RenyiEntropy) or is_qiskit_operator(observable)


def are_quantum(observables: Mapping[str, Any]) -> bool:
    return any(map(is_quantum, observables.values()))


def _region(problem: Problem, entropy: RenyiEntropy, role: str) -> Region:
    require(problem.space.are_spins, f"{role} needs variables with two values, and {problem.name} has more")
    labels = list(problem.labels)
    for label in (label for label in entropy.region if label not in labels):
        raise InputError(f"{role} has the spin {excerpt(label)}, which {problem.name} does not have")
    return np.isin(np.arange(problem.n), [labels.index(label) for label in entropy.region])


def quantum_observables(problem: Problem, observables: Mapping[str, Any]) -> QuantumObservables:
    """Returns those of a user's observables that are not functions, on the problem's own spins."""
    found: dict[str, Operator | Region] = {}
    for name, given in observables.items():
        role = f"the observable {excerpt(name)}"
        if isinstance(given, RenyiEntropy):
            found[name] = _region(problem, given, role)
        elif is_quantum(given):
            found[name] = operator_on(problem, given, role)
    return found


def estimate_of(
    observable: Operator | Region, mean: float, error: float, bias: float
) -> tuple[float, float] | None:
    """Returns the value and its error from the mean of the local values, or None if they do not settle it.

    For a region the local value is the purity's. `bias` is what a trial state may add, for each spin.
    """
    if isinstance(observable, Operator):
        is_constant = (observable.flipped[:, 0] == observable.n) & (observable.signed[:, 0] == observable.n)
        return mean, float(np.hypot(error, bias * abs(observable.weights[~is_constant]).sum()))
    if mean <= 4 * error:
        return None
    smaller_side = min(observable.sum(), (~observable).sum())
    return 0.0 - float(np.log(mean)), float(np.hypot(error / mean, 2 * bias * np.sqrt(smaller_side)))
