"""What a step asks of an estimator."""

from abc import ABC, abstractmethod

from torch import Tensor

from ...util.errors import require
from ..data import Batch
from ..models.base import Samples
from ..state import AnnealerState, Measured, Scalar


class Estimator(ABC):
    # Whether it works the paper's cost out from the model's own couplings, and never reads the step's costs.
    holds_the_cost = False

    def check(self, module: AnnealerState) -> None:
        """Refuses a protocol or an ansatz that it does not suit."""
        is_classical = module.thermal and not module.quantum
        require(
            not self.holds_the_cost or (is_classical and module.estimator in module.model.estimators),
            "the estimator must be 'score', or for VCA of a Frontier 'subtree' or 'local'",
        )

    @abstractmethod
    def loss(
        self,
        module: AnnealerState,
        batch: Batch,
        samples: Samples,
        measured: Measured,
        temperature: Scalar,
        field: Scalar,
    ) -> Tensor:
        """Returns a number whose gradient estimates that of the mean cost."""
