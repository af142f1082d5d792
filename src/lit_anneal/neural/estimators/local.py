"""An estimator for dense problems, whose noise does not grow with their size."""

from typing import cast

from torch import Tensor

from ..data import Batch
from ..models.base import Samples
from ..models.extras import HasLocalLoss
from ..state import AnnealerState, Measured, Scalar
from .base import Estimator


class LocalResponse(Estimator):
    """Credits each site with the change in the cost when it flips, which the model works out itself."""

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
        losses = cast(HasLocalLoss, module.model).local_loss(samples[0])
        return module.ranks.mean(losses, module.samples)
