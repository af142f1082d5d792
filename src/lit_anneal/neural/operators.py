"""The local energy of an operator: <s|O|psi> / <s|psi> for each sample s."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from ..problems.operators.operator import Flips, Operator
from ..problems.operators.signs import operators_of, sign_rule
from ..problems.problem import Problem
from ..util.errors import require
from .models.base import Ansatz
from .models.ratios import probability_ratios
from .models.wavefunction import Wavefunction


def amplitude_ratios(model: Ansatz, spins: Tensor, flips: Flips) -> Tensor:
    """Returns psi(flipped spins) / psi(spins) as [I, B, F]. A plain ansatz has psi = sqrt(p)."""
    if isinstance(model, Wavefunction):
        return model.amplitude_ratios(spins, flips)
    return probability_ratios(model, spins, flips).sqrt()


class LocalOperator(nn.Module):
    """Holds an operator's terms as tensors, which follow a module to its device."""

    signed: Tensor
    flip_of_term: Tensor

    def __init__(self, operator: Operator) -> None:
        super().__init__()
        self.operator = operator
        for name in ("signed", "flip_of_term"):
            self.register_buffer(name, torch.from_numpy(getattr(operator, name)), persistent=False)
        self._weights = torch.from_numpy(operator.weights)[:, None]  # as a buffer it would lose its precision

    def elements(self, spins: Tensor) -> Tensor:
        """Returns <s|O|s with each set flipped> as [I, F, B], for the `spins` [I, B, n]."""
        by_site = functional.pad(spins.mT, (0, 0, 0, 1), value=1)
        products = by_site[:, self.signed[:, 0]]
        for sites in self.signed.T[1:]:
            products = products * by_site[:, sites]
        terms = self._weights.to(spins.device) * products
        sums = terms.new_zeros(len(spins), len(self.operator.flips), spins.shape[1])
        return sums.index_add_(1, self.flip_of_term.to(spins.device), terms)

    def local_energy(self, model: Ansatz, spins: Tensor) -> Tensor:
        """Returns the local value [I, B] for the `model`'s `spins` [I, B, n]. It is complex if either is."""
        if not len(self.operator):
            return spins.new_zeros(spins.shape[:2], dtype=torch.float64)
        return (self.elements(spins) * amplitude_ratios(model, spins, self.operator.flips).mT).sum(1)


class FlipTerms(nn.Module):
    """Holds a quantum Hamiltonian's `own` off-diagonal part, and a `driver`. A problem may lack either."""

    def __init__(self, problem: Problem | None = None) -> None:
        super().__init__()
        operator, driver = (problem.operator, problem.driver) if problem else (None, None)
        has_flips = problem is not None and problem.has_flips
        self.own = LocalOperator(operator.off_diagonal) if operator is not None and has_flips else None
        self.driver = None if driver is None else LocalOperator(driver)


def require_signs(model: Ansatz, problem: Problem) -> None:
    """Refuses positive amplitudes where the ground state has others."""
    if not isinstance(model, Wavefunction):
        rule = sign_rule(operators_of(problem, problem.driver is not None))
        require(
            rule.is_exact and not rule.sites.any(),
            f"the ground state of {problem.name} has signs or phases; use Wavefunction(model, problem)",
        )
