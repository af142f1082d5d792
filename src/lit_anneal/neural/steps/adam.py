"""Adam on the CPU kernel, with the state of torch's Adam so that checkpoints suit both."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...kernels.primitives.threads import run_team
from ...kernels.training import adam
from ..models.base import Ansatz
from ..models.bridge import as_array, zeros_like

_WEIGHTS_PER_THREAD = 100_000  # below this, waking a thread costs more than it saves
_STANDARD = {
    "betas": (adam.BETA1, adam.BETA2),
    "eps": adam.EPSILON,
    "weight_decay": 0,
    "amsgrad": False,
    "maximize": False,
}


class KernelAdam(torch.optim.Adam):
    def __init__(self, model: Ansatz, lr: float) -> None:
        super().__init__(model.parameters(), lr)
        self.model = model

    @property
    def is_standard(self) -> bool:
        """Whether it still has the settings that the kernels assume."""
        group, *others = self.param_groups
        return not others and all(group[name] == value for name, value in _STANDARD.items())

    def advance(self, weights: Tensor, steps: int) -> tuple[tuple[Tensor, Tensor], int]:
        """Returns the two moments and the number of earlier steps, for a kernel about to take `steps`
        more.
        """
        state = self.state[weights]
        if not state:
            moments = {name: zeros_like(weights) for name in ("exp_avg", "exp_avg_sq")}
            state.update(moments, step=torch.tensor(0.0, dtype=torch.float64))
        if state["exp_avg"].shape != weights.shape or state["exp_avg_sq"].shape != weights.shape:
            raise ValueError("the optimiser's state does not fit the model")
        earlier = int(state["step"])
        state["step"] += steps
        torch.autograd.graph.increment_version(weights)
        return (state["exp_avg"], state["exp_avg_sq"]), earlier

    @staticmethod
    def compile_kernel() -> None:
        nothing = np.zeros(0, np.float32)
        adam.update(0, 1, adam.AdamState(nothing, nothing, nothing), nothing, 0.0, 1)

    def step(self, closure: Callable[[], Any] | None = None) -> Any:  # type: ignore[override]
        if not (self.model.uses_kernels and self.is_standard):
            return super().step(closure)
        loss = closure() if closure else None
        for group in self.param_groups:
            for weights in (weights for weights in group["params"] if weights.grad is not None):
                moments, earlier = self.advance(weights, 1)
                state = adam.AdamState(*(as_array(tensor.view(-1)) for tensor in (weights, *moments)))
                members = max(1, min(self.model.threads, weights.numel() // _WEIGHTS_PER_THREAD))
                run_team(
                    adam.update, members, state, as_array(weights.grad.reshape(-1)), group["lr"], earlier + 1
                )
        return loss
