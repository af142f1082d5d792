"""What a protocol may ask of a model."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ...kernels.primitives.noise import Draw
from ...problems.masks.space import MaskedSpace
from ...problems.states import StateSpace
from ...util.overriding import is_replaced
from .bridge import BufferPool
from .extras import NoExtras
from .noise import uniforms

if TYPE_CHECKING:
    from ..data import Couplings

_WIDENING = 1.2  # over the root of the number of spins, so that it adds a fixed spread to ln w
_MOST_WIDENING = 0.3  # for a small problem


class Samples(NamedTuple):
    """Holds B samples for each of I instances.

    Attributes:
        spins: [I, B, n] in the problem's own order: -1 or +1, or 0, 1, 2, ... if there are more states.
        log_prob: Their ln p [I, B], differentiable.
    """

    spins: Tensor
    log_prob: Tensor


class Ansatz(nn.Module, NoExtras, ABC):
    """Distributions over n variables, one for each of I instances, that can be sampled exactly.

    A new ansatz needs only `sample` and `log_prob`. A parameter that leads with the instance axis belongs to
    one instance; any other is shared. As a plug-in, its constructor takes the list of problems.

    Args:
        n: The number of variables.
        instances: I.
        states: How many each variable has, as in `Problem.states`. `Problem.space` brings a mask too.

    Attributes:
        threads: How many the CPU kernels may use.
        backend: "torch" turns the CPU kernels off, and "cuda-graph" also replays recorded steps.
    """

    notes: Sequence[str] = ()  # for the result
    sample_type: torch.dtype | None = None  # that of its parameters, unless its own samples have another
    standardises_advantage = False  # divide the advantage by its spread, not by the problem's scale
    energy_unit: float | None = None  # in place of that scale
    has_cold_limit = False  # set_fluctuations(0, 0, final=True) sharpens the distribution
    is_flip_symmetric = False  # whatever its weights, a state is as likely as its mirror image
    rate_factor = 1.0  # multiplies the learning rate; `set_fluctuations` may change it

    def __init__(self, n: int, instances: int = 1, states: int | Sequence[int] | StateSpace = 2) -> None:
        super().__init__()
        self.n = n
        self.instances = instances
        self.state_space = states if isinstance(states, StateSpace) else StateSpace(n, states)
        self.first_row = 0
        self.group_size = instances  # other ranks may hold the rest of a group
        self.backend = "auto"
        self.widening = 1.0  # how much of the usual `widen` takes
        self.threads = 1
        self.buffer_pool = BufferPool()

    @abstractmethod
    def sample(self, draw: Draw) -> Samples:
        """Draws samples that depend only on the weights and `draw`; `self.uniforms(draw)` is the
        randomness.
        """

    @abstractmethod
    def log_prob(self, spins: Tensor) -> Tensor:
        """Returns ln p [I, B] of `spins` [I, B, n], which have the values and type of its own samples."""

    def first_values(self) -> list[Tensor]:
        """Returns the parameters as they were when this was first called, which a protocol does before it
        trains.
        """
        if "_first_values" not in vars(self):
            self._first_values = [each.detach().clone() for each in self.parameters()]
        return self._first_values

    def reset_parameters(self, seed: int) -> None:
        """Starts afresh from this `seed`. Torch's layers reset themselves; all else takes its first value."""
        with torch.no_grad(), seeded(seed):
            for weights, value in zip(self.parameters(), self.first_values()):
                weights.copy_(value)
            for layer in reversed([*self.modules()][1:]):  # an outer layer may reset its inner ones further
                if reset := getattr(layer, "reset_parameters", getattr(layer, "_reset_parameters", None)):
                    reset()

    @torch.no_grad()
    def flip_log_ratios(self, spins: Tensor) -> Tensor:
        """Returns ln p(`spins` with site i flipped) - ln p(`spins`), as [I, B, n], without a gradient.

        With k states there are k - 1 such blocks along the last axis, which move a value on by 1, 2, ...
        """
        space = self.state_space
        original = self.log_prob(spins)
        ratios = []
        for shift in range(1, space.largest):
            for site, size in enumerate(space.sizes.tolist()):
                moved = spins.clone()
                moved[..., site] = -spins[..., site] if space.are_spins else (spins[..., site] + shift) % size
                ratios.append(self.log_prob(moved) - original if shift < size else original - torch.inf)
        return torch.stack(ratios, 2)

    def set_fluctuations(self, temperature: float, field: float, final: bool = False) -> None:
        """Tells a model that cools with the schedule its `temperature` and `field`, in the problem's units.

        `final` asks for the limit in which both vanish.
        """
        return

    def set_couplings(self, couplings: "Couplings") -> None:
        """Tells the model the instances that it is about to sample, whenever those change.

        A model that is to serve a whole family of problems overrides this, and keeps what it needs of the
        `couplings`: `couplings.matrix()` is J as [I, n, n], and `couplings.fields` is h as [I, n].
        """
        return

    @property
    def reads_couplings(self) -> bool:
        """Whether it has a `set_couplings` of its own."""
        return is_replaced(self, "set_couplings")

    def widen(self, temperature: float) -> None:
        """Prepares to measure at this `temperature`: a model that follows it becomes a little hotter.

        Training makes it too narrow rather than too wide, and the states that it neglects would go unnoticed.
        """
        self.set_fluctuations(
            temperature * (1 + self.widening * min(_MOST_WIDENING, _WIDENING / self.n**0.5)), 0.0
        )

    def uniforms(self, draw: Draw) -> Tensor:
        """Returns one number in (0, 1) per instance, sample of the `draw` and site: [I, B, n]."""
        return uniforms(draw, self.instances, self.n, next(self.parameters()).device, self.first_row)

    def allowed_values(self, earlier: Tensor) -> Tensor:
        """Says which values the next variable may take after the `earlier` ones [..., i], as bool [..., k].

        The lowest value comes first. Give the others a logit of minus infinity, in `sample` and in
        `log_prob`, and the model keeps within the problem's composition or rule. After a dead end it offers
        only the lowest value.
        """
        flat = earlier.detach().reshape(earlier.shape[:-1].numel(), earlier.shape[-1])
        allowed = self.state_space.allowed_after(flat.cpu().float().numpy())
        return torch.from_numpy(allowed).to(earlier.device).view(*earlier.shape[:-1], -1)

    @property
    def problem_mask(self) -> MaskedSpace | None:
        """The composition or rule that the model must keep within, if there is one."""
        return self.state_space if isinstance(self.state_space, MaskedSpace) else None

    def take_mask(self, mask: StateSpace) -> None:
        """Takes the problem's `mask`, if that is for this model's variables. A run calls it."""
        if self.state_space == mask or (self.state_space.are_spins and self.n == mask.n):
            self.state_space = mask

    @property
    def is_built_in(self) -> bool:
        """Whether it is one of the package's own models, whose distribution is known to be sound."""
        return type(self).__module__.startswith("lit_anneal.") and not is_replaced(self, "sample", "log_prob")

    @property
    def uses_kernels(self) -> bool:
        """Whether the Numba kernels apply: float32 on the CPU, unless `backend` rules them out."""
        if not self.has_kernels or self.emulates_gpu or self.backend not in ("auto", "numba"):
            return False
        weights = next(self.parameters())
        return weights.is_cpu and weights.dtype == torch.float32

    @property
    def values_per_sample(self) -> int:
        """Roughly how many floats one sample takes while it is drawn."""
        return 64 * self.n * self.instances


@contextlib.contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seeds torch for a while.

    A user's layers draw their first weights from torch's global generator, which is put back after.
    """
    with torch.random.fork_rng(range(torch.cuda.device_count() if torch.cuda.is_initialized() else 0)):
        torch.default_generator.manual_seed(seed)
        if torch.cuda.is_initialized():
            torch.cuda.manual_seed_all(seed)
        yield


def as_input(model: Ansatz, states: np.ndarray | Tensor) -> Tensor:
    """Returns states as `log_prob` takes them, from [I, k, n]; or from [k, n], the same for every
    instance.
    """
    weights = next(model.parameters())
    given = torch.as_tensor(states).to(weights.device, model.sample_type or weights.dtype)
    return given if given.dim() == 3 else given.repeat(model.instances, 1, 1)


def compact(model: Ansatz, spins: Tensor) -> Tensor:
    """Converts spins to the smallest integers that hold them."""
    return spins.to(getattr(torch, model.state_space.dtype.__name__))


def state_mask(space: StateSpace) -> Tensor:
    """Returns a mask [n, k] to add to logits: minus infinity for the states that a variable lacks."""
    return torch.from_numpy(np.where(np.arange(space.largest) < space.sizes[:, None], 0, -np.inf)).float()


def categorical(logits: Tensor, uniforms: Tensor, axis: int) -> Tensor:
    """Returns the states that uniform numbers pick from the logits along this axis, on which both have length
    1.
    """
    bounds = logits.float().softmax(axis).cumsum(axis)
    return (bounds < uniforms * bounds.narrow(axis, -1, 1)).sum(axis, keepdim=True)


def logit_bounds(uniforms: Tensor) -> Tensor:
    """Returns rising bounds [..., 3].

    A spin whose logit exceeds an odd number of them is +1, with P = sigmoid(logit).

    Between the outer two it takes its rarer value, as in the kernels, which keeps small chances accurate.
    """
    reach = torch.logit(uniforms).clamp(max=0)
    return torch.stack([reach, torch.zeros_like(reach), -reach], -1).contiguous()
