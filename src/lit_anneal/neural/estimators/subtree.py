"""A quieter form of the paper's estimator, for a model with nested regions."""

from typing import cast

import torch
from torch import Tensor

from ..data import Batch
from ..models.base import Samples
from ..models.extras import HasRegions
from ..state import AnnealerState, Measured, Scalar
from .base import Estimator


class Subtree(Estimator):
    """Credits each site only with the cost of one region around it.

    A spin cannot change the cost outside its regions, so that cost adds nothing but noise to its gradient.
    The smallest region is not always the quietest, as its cost also follows its boundary spins.
    """

    holds_the_cost = True

    def loss(
        self,
        module: AnnealerState,
        batch: Batch,
        samples: Samples,
        measured: Measured,
        temperature: Scalar,
        field: Scalar,
    ) -> Tensor:
        model = cast(HasRegions, module.model)
        chains = model.region_chains
        site_costs, scores = model.region_terms(samples[0], temperature)
        site_costs = module.ranks.join(site_costs, module.samples)
        # A region's cost is that of its own sites and of all the regions inside it.
        repeated = site_costs.repeat_interleave(chains.shape[1], 1)
        costs = torch.zeros_like(site_costs).index_add(1, chains.flatten(), repeated)
        costs[:, 0] = site_costs.sum(1)  # the chains' padding counted some more than once
        spreads = costs.std(2, correction=0)[:, chains]
        quietest = chains.expand_as(spreads).gather(2, spreads.argmin(2, keepdim=True))
        return module.surrogate_loss(costs.gather(1, quietest.expand_as(costs)), scores, 1.0)
