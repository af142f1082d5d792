"""Maximum likelihood on states that a population has drawn."""

import math
from typing import NamedTuple

from torch import Tensor

from ..data import Batch, ceiling_of
from ..models.base import as_input
from ..state import AnnealerState


class MaximumLikelihood(NamedTuple):
    """Lowers the mean of -ln p over `states` [I, B, n], which are those of all ranks.

    Unlike the other estimators, it punishes a model for a valley that it does not draw.
    """

    states: Tensor

    def loss(self, module: AnnealerState, batch: Batch) -> Tensor:
        states = as_input(module.model, self.states[:, module.ranks.part(module.samples)])
        log_prob = module.model.log_prob(states)
        if ceiling_of(batch) < math.inf:
            log_prob = log_prob.where(batch.energy(states) < ceiling_of(batch), 0)
        return module.ranks.mean(-log_prob, module.samples)
