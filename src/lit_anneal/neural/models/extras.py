"""What an ansatz may offer besides `sample` and `log_prob`. Each protocol here makes one thing faster.

A model needs none of them. It says which it has by overriding the flags of `NoExtras`.
"""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeGuard, runtime_checkable

import numpy as np
import torch
from torch import Tensor

from ...kernels.primitives.noise import Draw
from ...kernels.training.descent import Descent, StepLog
from ...problems.operators.operator import Flips
from ...problems.problem import Problem
from ..ranks import Ranks
from .bridge import per_sample

if TYPE_CHECKING:
    from ...kernels.cuda.gpu import Gpu

Moments = tuple[Tensor, Tensor]  # Adam's two, in the shape of the weights


class Weighed(NamedTuple):
    """Holds importance weights [I, k], whose mean is Z without the offset."""

    log_weights: np.ndarray
    energy: np.ndarray  # the weighted mean over the samples that make up each
    variance: np.ndarray
    pooled: np.ndarray  # [I] by how much the mean ln w exceeds that of single samples


class WeighedStates(Weighed):
    """Adds a way to the states that the weights belong to."""

    pick: Callable[[int, np.ndarray], np.ndarray]  # an instance's, by their numbers

    @classmethod
    def of(cls, weighed: Weighed, pick: Callable[[int, np.ndarray], np.ndarray]) -> "WeighedStates":
        with_states = cls(*weighed)
        with_states.pick = pick
        return with_states


class Descended(NamedTuple):
    """Holds what a batch of fused steps saw."""

    energy: Tensor  # [I, B] in the last step, without the offset
    log_prob: Tensor  # [I, B]
    best_spins: Tensor  # [I, blocks, n] each block's best in any step
    transverse: Tensor | float = 0.0  # [I, B] the field's part of the local energy

    @classmethod
    def from_step_log(
        cls, step_log: StepLog, position: Tensor, scale: float, shape: tuple[int, int]
    ) -> "Descended":
        best = (2 * step_log.best_spins[:, position.numpy()] - 1).astype(np.float32)
        return cls(
            per_sample(step_log.energy * scale, *shape),
            per_sample(step_log.log_prob, *shape),
            torch.from_numpy(best.reshape(shape[0], -1, len(position))),
        )


class HasKernels(Protocol):
    """Numba kernels do the model's forward and backward passes, behind autograd."""

    has_kernels: bool


class HasFusedDescent(Protocol):
    """One kernel takes whole steps. It holds the couplings of the problems that the model is `built_for`."""

    weights: Tensor
    built_for: Sequence[Problem]
    descends_in_field: bool  # whether a plan may have a transverse field

    @property
    def can_descend(self) -> bool:
        """Whether `descend` applies. A subclass may change the distribution, so none inherits a yes."""

    def descend(self, plan: Descent, moments: Moments) -> Descended:
        """Takes the plan's steps, whose temperature and fields are in the problem's units."""


class HasFusedLikelihood(Protocol):
    """One kernel takes whole steps of maximum likelihood."""

    weights: Tensor
    likelihood_block: int  # a step's samples must be a multiple of this

    def learn(self, plan: Descent, moments: Moments, states: Tensor) -> None:
        """Takes the plan's steps, each of which makes its part of the `states` [I, k, n] likelier."""


class HasGpuDescent(Protocol):
    """CUDA kernels take whole steps, on any number of ranks. The model's `gpu` says when they apply."""

    def descend_on_gpu(
        self, plan: Descent, moments: Moments, ranks: Ranks, states: Tensor | None = None
    ) -> Descended:
        """Takes the plan's steps with this rank's share of the samples, or of the `states` to make likelier.

        What it returns is for all ranks' samples, but the best spins are this rank's.
        """


class HasRegions(Protocol):
    """No conditional outside a region reads a spin inside it, which the "subtree" estimator relies on."""

    region_chains: Tensor  # [region, depth] the regions around each, outermost first

    def region_terms(self, spins: Tensor, temperature: float | Tensor) -> tuple[Tensor, Tensor]:
        """Returns each region's own cost, and zeros with the gradient of its ln p, as [I, region, B]."""


class HasLocalLoss(Protocol):
    def local_loss(self, spins: Tensor) -> Tensor:
        """Returns a loss [I, B] whose mean has about the free energy's gradient, for the "local"
        estimator.
        """


class HasQuickWeights(Protocol):
    def weigh(self, draw: Draw, temperature: float) -> Weighed | None:
        """Returns the draw's importance weights, or None if there is no quicker way than `sample`."""


class HasQuickRatios(Protocol):
    def quick_probability_ratios(self, spins: Tensor, flips: Flips) -> Tensor | None:
        """Returns p(flipped spins) / p(spins) as [I, B, F], or None to leave it to `log_prob`."""


class HasPhase(Protocol):
    """The model is a quantum state whose amplitudes are not all positive."""

    def phase(self, spins: Tensor) -> Tensor:
        """Returns the whole phase [I, B] of `spins` [I, B, n], in radians, differentiable."""


def has_phase(model: object) -> TypeGuard[HasPhase]:
    return callable(getattr(type(model), "phase", None))


@runtime_checkable
class Rebuildable(Protocol):
    """A checkpoint can say how to build the model again."""

    @property
    def settings(self) -> dict[str, Any]:
        """The plain data that `rebuilt` needs. What the state dict holds may be left out."""

    @classmethod
    def rebuilt(cls, problems: Sequence[Problem], settings: dict[str, Any]) -> Any: ...


class NoExtras:
    """Says that a model has none of the above. A model that has one overrides its part of this.

    The methods are here because every released ansatz had them.
    """

    has_kernels = False
    emulates_gpu = False  # whether the emulator stands in for a GPU, with the weights on the CPU
    built_for: Sequence[Problem] = ()
    descends_in_field = False
    likelihood_block = 0
    estimators: tuple[str, ...] = ("score",)  # "subtree" needs `HasRegions`, and "local" `HasLocalLoss`

    @property
    def can_descend(self) -> bool:
        return False

    @property
    def lesson_block(self) -> int:
        """The released name of `likelihood_block`."""
        return self.likelihood_block

    def step_cost(self, samples: int, quantum: bool) -> None:
        """Is a released hook that nothing calls, as the choice of a device now times a step."""

    @property
    def gpu(self) -> "Gpu | None":
        """The GPU on which our CUDA kernels run this model, if they do."""
        return None

    def weigh(self, draw: Draw, temperature: float) -> Weighed | None:
        return None

    def quick_probability_ratios(self, spins: Tensor, flips: Flips) -> Tensor | None:
        return None

    def descend(self, plan: Descent, moments: Moments) -> Descended:
        raise NotImplementedError(f"{type(self).__name__} has no fused training kernel")

    def learn(self, plan: Descent, moments: Moments, states: Tensor) -> None:
        raise NotImplementedError(f"{type(self).__name__} has no fused kernel that learns from states")

    def region_terms(self, spins: Tensor, temperature: float | Tensor) -> tuple[Tensor, Tensor]:
        raise NotImplementedError(f"{type(self).__name__} has no regions")

    def local_loss(self, spins: Tensor) -> Tensor:
        raise NotImplementedError(f"{type(self).__name__} has no local estimator")
