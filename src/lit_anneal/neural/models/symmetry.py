"""Spin-flip symmetry for any ansatz."""

import math

import torch
from torch import Tensor
from torch.nn import functional

from ...kernels.primitives.noise import Draw
from .base import Ansatz, Samples

_COIN_STREAM = 2**45


class Symmetrised(Ansatz):
    """Has p(s) = (q(s) + q(-s)) / 2, where q is the `inner` model."""

    is_flip_symmetric = True

    def __init__(self, inner: Ansatz) -> None:
        super().__init__(inner.n, inner.instances, inner.state_space)
        self.inner = inner
        self.sample_type = inner.sample_type
        self.has_kernels = inner.has_kernels
        self.standardises_advantage = inner.standardises_advantage
        self.has_cold_limit = inner.has_cold_limit

    @property
    def _inner(self) -> Ansatz:
        """The inner model, with what a run has set on this one."""
        for name in ("backend", "threads", "first_row", "group_size"):
            vars(self.inner)[name] = getattr(self, name)
        return self.inner

    def sample(self, draw: Draw) -> Samples:
        spins, log_prob = self._inner.sample(draw)
        keeps = self.uniforms(draw._replace(step=draw.step + _COIN_STREAM))[..., :1] < 0.5
        return Samples(
            spins.where(keeps, -spins), torch.logaddexp(log_prob, self.inner.log_prob(-spins)) - math.log(2)
        )

    def log_prob(self, spins: Tensor) -> Tensor:
        return torch.logaddexp(self._inner.log_prob(spins), self.inner.log_prob(-spins)) - math.log(2)

    @torch.no_grad()
    def flip_log_ratios(self, spins: Tensor) -> Tensor:
        odds = (self._inner.log_prob(spins) - self.inner.log_prob(-spins))[..., None]
        return torch.logaddexp(
            *(
                functional.logsigmoid(sign * odds) + self.inner.flip_log_ratios(sign * spins)
                for sign in (1, -1)
            )
        )

    def reset_parameters(self, seed: int) -> None:
        self.inner.reset_parameters(seed)

    def set_fluctuations(self, temperature: float, field: float, final: bool = False) -> None:
        self.inner.set_fluctuations(temperature, field, final)
        self.rate_factor = self.inner.rate_factor

    @property
    def is_built_in(self) -> bool:
        return self.inner.is_built_in

    @property
    def notes(self) -> list[str]:  # type: ignore[override]
        return [*self.inner.notes]

    @property
    def values_per_sample(self) -> int:
        return 2 * self._inner.values_per_sample
