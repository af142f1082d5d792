"""A problem's mask as tensors, for the package's own models."""

import numpy as np
import torch
from torch import Tensor

from ...problems.masks.space import MaskedSpace


def _log_odds(odds: np.ndarray, like: Tensor) -> Tensor:
    return torch.from_numpy(odds).to(like).log()


class TensorWalk:
    """Gives the mask for each variable in turn, while a model draws `samples` for each of its instances.

    Attributes:
        offered: What `log_odds` has returned so far.
    """

    def __init__(self, space: MaskedSpace, instances: int, samples: int, like: Tensor) -> None:
        self.walk = space.walk(instances * samples)
        self.shape = (instances, samples, space.largest)
        self.like = like
        self.offered: list[Tensor] = []

    def log_odds(self) -> Tensor:
        """Returns what to add to the next variable's logits [I, B, k]: minus infinity for a masked value."""
        self.offered.append(_log_odds(self.walk.odds.reshape(self.shape), self.like))
        return self.offered[-1]

    def advance(self, indices: Tensor) -> None:
        """Notes the numbers [I, B] of the states that the variable took."""
        self.walk.advance(indices.flatten().cpu().numpy())


def log_odds_along(space: MaskedSpace, indices: Tensor, like: Tensor) -> Tensor:
    """Returns `TensorWalk.log_odds` [I, n, B, k] for given states, which are numbered from 0 as [I, B, n]."""
    odds = space.odds_along(indices.flatten(0, 1).cpu().numpy().astype(np.int16))
    return _log_odds(odds, like).unflatten(1, indices.shape[:2]).transpose(0, 1)
