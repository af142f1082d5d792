"""Hidden units, as the frontier and the tables have them."""

import numpy as np
import torch
from torch import Tensor

from ...kernels.training.hidden import HIDDEN_GAIN

_START = 0.3  # the size of the first weights, which leaves a unit far from saturation


def squashed(inputs: Tensor) -> Tensor:
    return HIDDEN_GAIN * inputs * torch.rsqrt(1 + (HIDDEN_GAIN * inputs) ** 2)


def first_weights(seed: int, rank: np.ndarray, shape: tuple[int, ...]) -> Tensor:
    """Draws random weights, which are largest for the near parents, which have a low `rank` among a unit's
    inputs.
    """
    return torch.from_numpy(np.random.default_rng(seed).normal(0, _START / np.sqrt(rank + 4), shape))
