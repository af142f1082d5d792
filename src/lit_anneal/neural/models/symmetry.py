"""Spin-flip symmetry for any ansatz."""

import math

import torch
from torch import Tensor
from torch.nn import functional

from ...kernels.primitives.noise import Draw
from .base import Samples
from .wrapper import Wrapper

_COIN_STREAM = 2**45


class Symmetrised(Wrapper):
    """Has p(s) = (q(s) + q(-s)) / 2, where q is the `inner` model."""

    is_flip_symmetric = True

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

    @property
    def values_per_sample(self) -> int:
        return 2 * self._inner.values_per_sample
