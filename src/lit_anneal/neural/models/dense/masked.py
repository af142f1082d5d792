"""The dense model for a problem with a mask."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from ....kernels.primitives.noise import Draw
from ....problems.masks.space import MaskedSpace
from ....problems.problem import Problem
from ..base import Ansatz, Samples, categorical
from ..masking import TensorWalk, log_odds_along
from . import cpu


def _looked_up(table: Tensor, rows: Tensor) -> Tensor:
    """Returns the `rows` [I, ...] of each instance's `table` [I, rows, hidden]."""
    firsts = table.shape[1] * torch.arange(len(table), device=rows.device)
    return functional.embedding(rows + firsts.view(-1, *[1] * (rows.dim() - 1)), table.flatten(0, 1))


class MaskedDense(Ansatz):
    """Is like `Dense`, with a hidden layer that sums a vector for every earlier value.

    Constrained states are often sequences, such as tours and folds, in which a value means much the same at
    every place. So each vector and head has a part that all the variables share, and the latest value adds a
    vector of its own.
    """

    standardises_advantage = True
    has_kernels = True

    def __init__(self, problems: Sequence[Problem], hidden: int, seed: int) -> None:
        super().__init__(problems[0].n, len(problems), problems[0].space)
        k = self.state_space.largest

        def parameter(*shape: int) -> nn.Parameter:
            return nn.Parameter(torch.empty(self.instances, *shape))

        self.vectors = parameter(self.n, k, hidden)
        self.shared_vectors = parameter(1, k, hidden)
        self.latest = parameter(k, hidden)
        self.offsets = parameter(self.n, 1, hidden)
        self.heads = parameter(self.n, hidden, k)
        self.shared_head = parameter(1, hidden, k)
        self.biases = parameter(self.n, 1, k)
        self.reset_parameters(seed)

    @torch.no_grad()
    def reset_parameters(self, seed: int) -> None:
        """Sets the heads to zero, so that the distribution starts as the mask's own."""
        random = np.random.default_rng(seed)
        for weights in self.parameters():
            weights.zero_()
        self.vectors.copy_(torch.from_numpy(random.normal(0, self.n**-0.5, self.vectors.shape)))
        self.latest.copy_(torch.from_numpy(random.normal(0, 1, self.latest.shape)))

    @property
    def settings(self) -> dict[str, Any]:
        return {"hidden": self.latest.shape[2]}

    @classmethod
    def rebuilt(cls, problems: Sequence[Problem], settings: dict[str, Any]) -> "MaskedDense":
        return cls(problems, settings["hidden"], seed=0)

    @property
    def values_per_sample(self) -> int:
        return 3 * self.instances * self.n * sum(self.heads.shape[2:])

    @property
    def _mask(self) -> MaskedSpace:
        return cast(MaskedSpace, self.state_space)

    def _all_vectors(self) -> Tensor:
        """Returns a row [I, n k, hidden] for each value of each variable."""
        return (self.vectors + self.shared_vectors / self.n**0.5).flatten(1, 2)

    def _log_prob(self, indices: Tensor, log_odds: Tensor) -> Tensor:
        """Scores the states numbered [I, n, B] at all the variables at once."""
        first_rows = self.state_space.largest * torch.arange(self.n, device=indices.device)[:, None]
        earlier = _looked_up(self._all_vectors(), (indices + first_rows)[:, :-1]).cumsum(1)
        inputs = functional.pad(earlier + _looked_up(self.latest, indices[:, :-1]), (0, 0, 0, 0, 1, 0))
        logits = (inputs + self.offsets).relu() @ (self.heads + self.shared_head) + self.biases + log_odds
        return logits.mT.log_softmax(2).gather(2, indices[:, :, None]).sum((1, 2))

    def _packed(self) -> Tensor:
        vectors = self._all_vectors().view_as(self.vectors)
        heads = (self.heads + self.shared_head).mT
        return cpu.packed(vectors, heads, self.biases.mT, self.offsets, self.latest[:, None])

    def log_prob(self, spins: Tensor) -> Tensor:
        if self.uses_kernels:
            return cpu.run(self._mask, self._packed(), None, spins)[1]
        indices = spins.clamp(min=0).long()
        return self._log_prob(indices.mT, log_odds_along(self._mask, indices, self.biases))

    @torch.no_grad()
    def _draw(self, draw: Draw) -> tuple[Tensor, Tensor]:
        """Returns the numbers of the states [I, n, B], and the mask's log-odds along them."""
        walk = TensorWalk(self._mask, self.instances, draw.size, self.biases)
        uniforms = self.uniforms(draw).mT[:, :, None].contiguous()
        vectors = self._all_vectors()
        heads = self.heads + self.shared_head
        earlier = latest = self.biases.new_zeros(self.instances, draw.size, 1)
        chosen = []
        for site in range(self.n):
            hidden = (earlier + latest + self.offsets[:, site]).relu()
            logits = torch.baddbmm(self.biases[:, site] + walk.log_odds(), hidden, heads[:, site])
            chosen.append(categorical(logits.mT, uniforms[:, site], 1)[:, 0])
            walk.advance(chosen[-1])
            earlier = earlier + _looked_up(vectors, chosen[-1] + site * self.state_space.largest)
            latest = _looked_up(self.latest, chosen[-1])
        return torch.stack(chosen, 1), torch.stack(walk.offered, 1)

    def sample(self, draw: Draw) -> Samples:
        if self.uses_kernels:
            indices, log_prob = cpu.run(self._mask, self._packed(), self.uniforms(draw), None)
        else:
            by_site, log_odds = self._draw(draw)
            indices = by_site.mT
            log_prob = self._log_prob(by_site, log_odds)
        values = indices.to(self.biases.dtype)
        return Samples(2 * values - 1 if self.state_space.are_spins else values, log_prob)
