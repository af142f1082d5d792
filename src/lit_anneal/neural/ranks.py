"""How the samples of one step are shared between DDP ranks. With one rank nothing here costs anything."""

from typing import NamedTuple

import torch
import torch.distributed as dist
from torch import Tensor
from torch.nn import functional

from ..kernels.primitives.noise import Draw


class Ranks(NamedTuple):
    rank: int = 0
    size: int = 1

    def part(self, total: int) -> slice:
        """Returns this rank's samples, of `total`."""
        return slice(total * self.rank // self.size, total * (self.rank + 1) // self.size)

    def share(self, draw: Draw) -> Draw:
        part = self.part(draw.size)
        return draw._replace(size=part.stop - part.start, first=draw.first + part.start)

    def own_part(self, values: Tensor) -> Tensor:
        """Returns this rank's part of all ranks' values, along the last axis."""
        return values[..., self.part(values.shape[-1])]

    def mean(self, values: Tensor, total: int) -> Tensor:
        """Returns this rank's term of the mean over `total` samples, summed over the other axes.

        DDP averages the ranks' gradients, so each term is as many times larger as there are ranks.
        """
        return values.sum() * (self.size / total)

    def reduce(self, values: Tensor, operation: str = "SUM") -> Tensor:
        if self.size > 1:
            dist.all_reduce(values, getattr(dist.ReduceOp, operation))
        return values

    def join(self, values: Tensor, total: int) -> Tensor:
        """Returns all ranks' values [..., total], from each rank's own along the last axis."""
        if self.size == 1:
            return values
        part = self.part(total)
        return self.reduce(functional.pad(values, (part.start, total - part.stop)))

    def agree(self, values: list[float], device: torch.device) -> list[float]:
        """Returns the largest of each value over the ranks, so that all of them take the same decision."""
        if self.size == 1:
            return values
        return self.reduce(torch.tensor(values, dtype=torch.float64, device=device), "MAX").tolist()

    def pick(self, chosen: Tensor, own_spins: Tensor, total: int) -> Tensor:
        """Returns the spins [I, k, n] of the samples `chosen` [I, k] among all ranks' `total`."""
        local = chosen - self.part(total).start
        rows = torch.arange(len(local), device=local.device)[:, None]
        spins = own_spins[rows, local.clamp(0, own_spins.shape[1] - 1)]
        return (
            spins
            if self.size == 1
            else self.reduce(spins * ((local >= 0) & (local < own_spins.shape[1]))[..., None])
        )

    def lowest(self, energy: Tensor, own_spins: Tensor) -> tuple[Tensor, Tensor]:
        """Returns the energy [I] and spins [I, n] of the best sample, given all energies and this rank's
        spins.
        """
        lowest, index = energy.min(1)
        return lowest, self.pick(index[:, None], own_spins, energy.shape[1])[:, 0]
