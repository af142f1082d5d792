"""The transverse field of the quantum protocols."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from ..problems.operators.operator import Flips
from ..util.errors import require
from .models.base import Ansatz
from .models.ratios import LARGEST_LOG_RATIO
from .models.wavefunction import Wavefunction


def _ratios(model: Ansatz, spins: Tensor) -> Tensor:
    if isinstance(model, Wavefunction):  # its amplitudes have signs
        ratios = model.amplitude_ratios(spins, Flips.singles(model.n))
        return ratios.to(torch.promote_types(ratios.dtype, torch.float64))
    return (model.flip_log_ratios(spins).double().clamp(max=LARGEST_LOG_RATIO) / 2).exp()


class TransverseField(nn.Module):
    """Is the operator -sum_i g_i X_i, which the schedule multiplies by Gamma.

    It is the simplest operator, whose terms each flip one variable with a constant element, and so it has
    faster kernels than a `LocalOperator`. X_i joins all the states of variable i.

    Args:
        strengths: g, [n] and at least 0. None is 1 everywhere.
    """

    strengths: Tensor | None

    def __init__(self, strengths: Sequence[float] | Tensor | None = None) -> None:
        super().__init__()
        given = None if strengths is None else torch.as_tensor(strengths, dtype=torch.float64)
        is_sound = given is None or (given.dim() == 1 and given.isfinite().all() and (given >= 0).all())
        require(is_sound, "a transverse field's strengths must be a list of finite numbers, at least 0")
        self.register_buffer("strengths", given, persistent=False)

    def local_energy(self, model: Ansatz, spins: Tensor) -> Tensor:
        """Returns -sum_i g_i psi(s with i flipped) / psi(s) [I, B], for `spins` [I, B, n] and the `model`'s
        psi.
        """
        return self._energy(model, _ratios(model, spins))

    def measure(self, model: Ansatz, spins: Tensor) -> tuple[Tensor, Tensor]:
        """Returns the `local_energy` of the `model`'s `spins`, and their local transverse magnetisation per
        site.
        """
        ratios = _ratios(model, spins)
        is_own = type(self).local_energy is TransverseField.local_energy
        energy = self._energy(model, ratios) if is_own else self.local_energy(model, spins)
        return energy, ratios.sum(2) / model.n

    def on_sites(self, n: int) -> Tensor:
        """Returns the strengths [n], for a model of `n` sites."""
        if self.strengths is None:
            return torch.ones(n, dtype=torch.float64)
        require(len(self.strengths) == n, f"the transverse field needs {n} strengths, one for each site")
        return self.strengths

    def _energy(self, model: Ansatz, ratios: Tensor) -> Tensor:
        if self.strengths is not None:
            ratios = ratios * self.on_sites(model.n).repeat(ratios.shape[2] // model.n)
        return -ratios.sum(2)
