"""A neural autoregressive distribution estimator (Larochelle and Murray, 2011)."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ....kernels.primitives.noise import Draw
from ....problems.problem import Problem
from ..base import Ansatz, Samples, categorical, state_mask


class Dense(Ansatz):
    """Each variable's logits come from one hidden layer, which sums a vector for every earlier value."""

    standardises_advantage = True
    mask: Tensor

    def __init__(self, problems: Sequence[Problem], hidden: int, seed: int) -> None:
        super().__init__(problems[0].n, len(problems), problems[0].states)
        shape = (self.instances, self.n, self.state_space.largest)
        self.vectors, self.heads = (nn.Parameter(torch.empty(*shape, hidden)) for _ in range(2))
        self.start = nn.Parameter(torch.empty(self.instances, hidden, 1))
        self.biases = nn.Parameter(torch.empty(*shape, 1))
        self.register_buffer("mask", state_mask(self.state_space)[..., None], persistent=False)
        self.reset_parameters(seed)

    @torch.no_grad()
    def reset_parameters(self, seed: int) -> None:
        """Sets the heads to zero, so that the distribution starts uniform."""
        for weights in self.parameters():
            weights.zero_()
        fresh = np.random.default_rng(seed).normal(0, self.n**-0.5, self.vectors.shape)
        self.vectors.copy_(torch.from_numpy(fresh))

    @property
    def settings(self) -> dict[str, Any]:
        return {"hidden": self.start.shape[1]}

    @classmethod
    def rebuilt(cls, problems: Sequence[Problem], settings: dict[str, Any]) -> "Dense":
        return cls(problems, settings["hidden"], seed=0)

    @property
    def values_per_sample(self) -> int:
        return 3 * self.instances * self.n * sum(self.heads.shape[2:])

    def _run(self, count: int, choose: Callable[[int, Tensor], Tensor]) -> Samples:
        """Goes through the variables in turn.

        `choose` gives a variable's states [I, 1, B] from its number and logits [I, k, B].

        Samples lie along the last axis, and one variable's arrays stay in the cache.
        """
        total = self.start.expand(-1, -1, count)
        logits = []
        states = []
        options = torch.arange(self.state_space.largest, device=total.device)[:, None]
        per_site = (self.heads, self.biases + self.mask, self.vectors.mT)
        for site, (head, bias, vectors) in enumerate(zip(*(each.unbind(1) for each in per_site))):
            logits.append(torch.baddbmm(bias, head, total.relu()))
            states.append(choose(site, logits[-1].detach()))
            total = torch.baddbmm(total, vectors, (states[-1] == options).to(vectors.dtype))
        chosen = torch.stack(states, 1)
        log_prob = torch.stack(logits, 1).log_softmax(2).gather(2, chosen).sum((1, 2))
        values = chosen[:, :, 0].mT.to(self.start.dtype)
        return Samples(2 * values - 1 if self.state_space.are_spins else values, log_prob)

    def log_prob(self, spins: Tensor) -> Tensor:
        given = spins.clamp(min=0).long().mT[:, :, None].unbind(1)
        return self._run(spins.shape[1], lambda site, _: given[site]).log_prob

    def sample(self, draw: Draw) -> Samples:
        uniforms = self.uniforms(draw).mT[:, :, None].contiguous().unbind(1)
        return self._run(draw.size, lambda site, logits: categorical(logits, uniforms[site], 1))
