"""Measures a model against the Boltzmann distribution at its temperature."""

import numpy as np
import torch
from torch import Tensor

from ...kernels.primitives.noise import Draw
from ...thermal.marginals import Tally
from ...thermal.weights import Weights
from ..models.base import Ansatz, compact
from .data import Batch, Couplings, ceiling_of
from .estimator import measure
from .evaluation import chunk_size
from .ranks import Ranks

_MOST_ROUNDING = 1e4  # the scale over the temperature, beyond which float32 would blur the weights


class ImportanceSampler:
    def __init__(self) -> None:
        self.weights: dict[float, list[Weights]] = {}  # by temperature, for each instance
        self.tallies: list[
            Tally
        ] = []  # of this rank's samples at the latest temperature, where they were seen

    @torch.no_grad()
    def advance(
        self, model: Ansatz, batch: Batch, draw: Draw, ranks: Ranks, temperature: float, is_own: bool
    ) -> None:
        """Add the draw's samples. `is_own` says that the model's kernels hold the batch's couplings."""
        if temperature not in self.weights or not self.tallies:
            self.tallies = [Tally(model.state_space) for _ in range(model.instances)]
        sums = self.weights.setdefault(temperature, [Weights() for _ in range(model.instances)])
        is_quick = is_own and ranks.size == 1 and batch.scale * model.n**0.5 < _MOST_ROUNDING * temperature
        chunk = max(chunk_size(model, batch), 64 * model.threads * is_quick) * ranks.size
        model.widen(temperature)
        for first in range(0, draw.size, chunk):
            part = draw._replace(size=max(min(chunk, draw.size - first), ranks.size), first=first)
            if is_quick and isinstance(batch, Couplings) and (quick := model.weigh(part, temperature)):
                for own, offset, log_weights, energy, *rest in zip(sums, batch.offset.tolist(), *quick):
                    own.add(log_weights - offset / temperature, energy + offset, *rest)
            else:
                spins, (energy, _, cost) = measure(model, batch, part, ranks, temperature)
                log_weights = (-cost / temperature).masked_fill(energy > ceiling_of(batch), -torch.inf)
                arrays = (each.cpu().numpy() for each in (log_weights, energy, compact(model, spins)))
                for own, tally, own_weights, own_energy, states in zip(sums, self.tallies, *arrays):
                    own.add(own_weights, own_energy)
                    tally.add(own_weights[ranks.part(part.size)], states)
        model.set_fluctuations(temperature, 0.0)

    def state(self) -> dict[float, Tensor]:
        return {
            key: torch.from_numpy(np.array([each.stored for each in sums]))
            for key, sums in self.weights.items()
        }

    def load(self, state: dict[float, Tensor]) -> None:
        self.weights = {
            key: [Weights(row.copy()) for row in rows.cpu().numpy()] for key, rows in state.items()
        }
