"""The purity Tr rho^2 of a region, from pairs of samples that swap their spins there."""

import numpy as np
import torch
from torch import Tensor

from .models.base import Ansatz
from .models.wavefunction import Wavefunction


def _log_amplitude(model: Ansatz, spins: Tensor) -> Tensor:
    log_size = model.log_prob(spins).double() / 2
    return log_size + 1j * model.phase(spins) if isinstance(model, Wavefunction) else log_size


def local_purity(model: Ansatz, first: Tensor, second: Tensor, region: np.ndarray) -> Tensor:
    """Returns the local value [I, B] of the swap, for two independent sets of samples [I, B, n]."""
    is_inside = torch.from_numpy(region).to(first.device)
    is_allowed = ((first - second)[..., is_inside].sum(2) == 0) | (model.problem_mask is None)
    is_swapped = is_inside & is_allowed[..., None]
    swapped = (second.where(is_swapped, first), first.where(is_swapped, second))
    change = sum(
        _log_amplitude(model, new) - _log_amplitude(model, old) for new, old in zip(swapped, (first, second))
    )
    return torch.as_tensor(change).exp().real * is_allowed
