"""Draws samples outside the gradient steps, in chunks that fit in memory."""

from typing import NamedTuple

import torch
from torch import Tensor

from ..kernels.primitives.noise import Draw
from .data import Batch
from .models.base import Ansatz
from .ranks import Ranks

# Each task takes its random numbers from a step number that training never reaches.
PROOF_STREAM = 2**48
MONITOR_STREAM = 2**49
FINAL_STREAM = 2**50
PILOT_STREAM = FINAL_STREAM + 1

_CHUNK_VALUES = 2**23  # about 100 MB of working memory
_LARGEST_CHUNK = 1024  # samples; a larger chunk is no faster, and delays a stop
_GPU_WIDENING = 16  # of both, where the CUDA kernels draw the samples


class Drawn(NamedTuple):
    spins: Tensor  # [I, B, n] this rank's share
    energy: Tensor  # [I, B] of all ranks' samples, in float64
    log_prob: Tensor  # the same

    def free_energy(self, temperature: float) -> Tensor:
        """Returns -T ln w, where w = exp(-H / T) / p is a sample's importance weight."""
        return self.energy + temperature * self.log_prob


@torch.no_grad()
def draw_samples(model: Ansatz, batch: Batch, draw: Draw, ranks: Ranks) -> Drawn:
    spins, log_prob = model.sample(ranks.share(draw))
    energy, log_prob = ranks.join(torch.stack([batch.energy(spins), log_prob.double()]), draw.size)
    return Drawn(spins, energy, log_prob)


def chunk_size(model: Ansatz, batch: Batch) -> int:
    """Returns the samples per rank that keep the working memory near 100 MB, however a group is shared
    out.
    """
    values = max(model.values_per_sample, batch.values_per_sample) * model.group_size // model.instances
    widening = _GPU_WIDENING if model.gpu else 1
    fitting = widening * _CHUNK_VALUES // values
    return min(widening * _LARGEST_CHUNK, max(64, fitting // 64 * 64))


def chunks_of(draw: Draw, size: int, ranks: Ranks) -> list[Draw]:
    """Splits a draw into parts with `size` samples for each rank. No rank is left without a sample."""
    whole = size * ranks.size
    return [
        draw._replace(size=max(min(whole, draw.size - first), ranks.size), first=first)
        for first in range(0, draw.size, whole)
    ]
