"""The CUDA step: sampling, the estimator, the backward pass and Adam, in a few kernels on a GPU."""

from typing import cast

from torch import Tensor

from ...kernels.training.descent import Descent
from ..data import Batch
from ..models.extras import Descended, HasGpuDescent, Moments
from ..state import AnnealerState
from .fused import FusedStep


class CudaStep(FusedStep):
    """Assumes what the fused step does, but ranks may split its samples. It sums their gradients."""

    estimators = ("score", "subtree")

    def kind(self, module: AnnealerState) -> str:
        return "cuda"

    def has_kernel_for(self, module: AnnealerState) -> bool:
        return module.model.gpu is not None

    def run_kernel(self, module: AnnealerState, plan: Descent, moments: Moments) -> Descended:
        return cast(HasGpuDescent, module.model).descend_on_gpu(plan, moments, module.ranks)

    def run_likelihood_kernel(
        self, module: AnnealerState, plan: Descent, moments: Moments, states: Tensor
    ) -> None:
        cast(HasGpuDescent, module.model).descend_on_gpu(plan, moments, module.ranks, states)

    def fields(self, module: AnnealerState) -> Tensor:
        return float(module.field) * module.transverse_field.on_sites(module.model.n)

    def can_fit_states(self, module: AnnealerState) -> bool:
        return not module.trainer.lr_scheduler_configs

    def descend(self, module: AnnealerState, batch: Batch, steps: int) -> None:
        super().descend(module, batch, steps)
        _wait_for_gpu(module)

    def fit_states(self, module: AnnealerState, batch: Batch, states: Tensor) -> None:
        super().fit_states(module, batch, states)
        _wait_for_gpu(module)


def _wait_for_gpu(module: AnnealerState) -> None:
    """Keeps the host from running ahead, since the schedule and a stop go by its clock."""
    if gpu := module.model.gpu:
        gpu.synchronize()
