"""What a protocol may ask of a model."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ...kernels.primitives.noise import Draw
from ...kernels.training.descent import Descent, StepLog
from .bridge import BufferPool, per_sample
from .noise import uniforms


class Samples(NamedTuple):
    """B samples for each of I instances.

    Attributes:
        spins: [I, B, n], -1 or +1, in the problem's own order.
        log_prob: Their ln p [I, B], differentiable.
    """

    spins: Tensor
    log_prob: Tensor


class Weighed(NamedTuple):
    """Importance weights [I, k], whose mean is Z without the offset."""

    log_weights: np.ndarray
    energy: np.ndarray  # the weighted mean over the samples that make up each
    variance: np.ndarray
    pooled: np.ndarray  # [I] by how much the mean ln w exceeds that of single samples


class StepCost(NamedTuple):
    """Rough figures for one gradient step."""

    kernel_seconds: float  # on one core
    gpu_seconds: float  # of arithmetic and memory traffic
    operations: int  # that PyTorch launches one by one


class Descended(NamedTuple):
    """What a batch of fused steps saw."""

    energy: Tensor  # [I, B] in the last step, without the offset
    log_prob: Tensor  # [I, B]
    best_spins: Tensor  # [I, blocks, n] each block's best in any step

    @classmethod
    def from_step_log(
        cls, step_log: StepLog, position: Tensor, scale: float, shape: tuple[int, int]
    ) -> "Descended":
        best = (
            (2 * step_log.best_spins[:, position.numpy()] - 1)
            .astype(np.float32)
            .reshape(shape[0], -1, len(position))
        )
        return cls(
            per_sample(step_log.energy * scale, *shape),
            per_sample(step_log.log_prob, *shape),
            torch.from_numpy(best),
        )


class Ansatz(nn.Module, ABC):
    """Distributions over n spins, one for each of I instances, that can be sampled exactly.

    A new ansatz needs only `sample`, `log_prob` and `reset_parameters`. Its parameters lead with the
    instance axis. As a plug-in, its constructor takes the list of problems.

    Args:
        n: The number of spins.
        instances: I.

    Attributes:
        threads: How many the CPU kernels may use.
        backend: "torch" turns the CPU kernels off, and "cuda-graph" also replays recorded steps.
    """

    standardises_advantage = False  # divide the advantage by its spread, not by the problem's scale
    has_cold_limit = False  # set_fluctuations(0, 0, final=True) sharpens the distribution
    rate_factor = 1.0  # multiplies the learning rate; `set_fluctuations` may change it
    estimators: tuple[str, ...] = ("score",)  # "subtree" needs `region_terms`, and "local" `local_loss`
    region_chains: Tensor  # [region, depth] for "subtree": the regions around each, outermost first

    def __init__(self, n: int, instances: int = 1) -> None:
        super().__init__()
        self.n, self.instances = n, instances
        self.first_row, self.group_size = 0, instances  # other ranks may hold the rest of a group
        self.backend = "auto"
        self.threads = 1
        self.buffer_pool = BufferPool()

    @abstractmethod
    def sample(self, draw: Draw) -> Samples:
        """Samples that depend only on the weights and `draw`; `self.uniforms(draw)` is the randomness."""

    @abstractmethod
    def log_prob(self, spins: Tensor) -> Tensor:
        """ln p [I, B] of `spins` [I, B, n] of -1 and +1."""

    @abstractmethod
    def reset_parameters(self, seed: int) -> None:
        """Start afresh from this `seed`, without touching the global generator."""

    def flip_log_ratios(self, spins: Tensor) -> Tensor:
        """ln p(`spins` with site i flipped) - ln p(`spins`), as [I, B, n], without a gradient."""
        with torch.no_grad():
            flips = 1 - 2 * torch.eye(self.n, dtype=spins.dtype, device=spins.device)
            flipped = torch.stack([self.log_prob(spins * flip) for flip in flips], 2)
            return flipped - self.log_prob(spins)[..., None]

    def weigh(self, draw: Draw, temperature: float) -> Weighed | None:
        """The `draw`'s importance weights at this `temperature`, if there is a quicker way than `sample`."""
        return None

    def set_fluctuations(self, temperature: float, field: float, final: bool = False) -> None:
        """Tells a model that cools with the schedule its `temperature` and `field`, in the problem's units.

        `final` asks for the limit in which both vanish.
        """
        return

    @property
    def can_descend(self) -> bool:
        """Whether `descend` applies. A subclass may change the distribution, so none inherits a yes."""
        return False

    def descend(self, plan: Descent, moments: tuple[Tensor, Tensor]) -> Descended:
        """Take the `plan`'s VCA steps in one kernel call, updating the weights and Adam's two `moments`.

        The plan's temperature is in the problem's units.
        """
        raise NotImplementedError(f"{type(self).__name__} has no fused training kernel")

    def step_cost(self, samples: int, quantum: bool) -> StepCost | None:
        """For so many `samples`, in a transverse field if `quantum`; None without CPU kernels."""
        return None

    def region_terms(self, spins: Tensor, temperature: float) -> tuple[Tensor, Tensor]:
        """Each region's cost at this `temperature`, and zeros with the gradient of its ln p.

        `spins` is [I, B, n], and both results are [I, region, B].
        """
        raise NotImplementedError(f"{type(self).__name__} has no regions")

    def local_loss(self, spins: Tensor) -> Tensor:
        """For `spins` [I, B, n]: a loss [I, B] whose mean has about the free energy's gradient."""
        raise NotImplementedError(f"{type(self).__name__} has no local estimator")

    def uniforms(self, draw: Draw) -> Tensor:
        """One number in (0, 1) per instance, sample of the `draw` and site: [I, B, n]."""
        return uniforms(draw, self.instances, self.n, next(self.parameters()).device, self.first_row)

    @property
    def uses_kernels(self) -> bool:
        """Whether the Numba kernels apply: float32 on the CPU, unless `backend` rules them out."""
        weights = next(self.parameters())
        return self.backend in ("auto", "numba") and weights.is_cpu and weights.dtype == torch.float32

    @property
    def values_per_sample(self) -> int:
        """Roughly how many floats one sample takes while it is drawn."""
        return 64 * self.n * self.instances


def logit_bounds(uniforms: Tensor) -> Tensor:
    """[..., 3], rising. A spin whose logit exceeds an odd number of them is +1, with P = sigmoid(logit).

    Between the outer two it takes its rarer value, as in the kernels, which keeps small chances accurate.
    """
    reach = torch.logit(uniforms).clamp(max=0)
    return torch.stack([reach, torch.zeros_like(reach), -reach], -1).contiguous()
