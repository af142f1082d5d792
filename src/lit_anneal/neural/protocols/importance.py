"""Measures a model against the Boltzmann distribution at its temperature."""

import numpy as np
import torch
from torch import Tensor

from ...kernels.primitives.noise import Draw
from ...thermal.weights import Weights
from ..models.base import Ansatz
from .data import Batch, Couplings
from .estimator import measure
from .evaluation import chunk_size
from .ranks import Ranks

_WIDENING, _MOST_WIDENING = 1.2, 0.3  # over the root of the number of spins, and at most
_MOST_ROUNDING = 1e4  # the scale over the temperature, beyond which float32 would blur the weights


def widen(model: Ansatz, temperature: float) -> None:
    """Make a model that follows the temperature a little hotter, at the cost of a little variance.

    Training makes it too narrow rather than too wide, and the states that it neglects would go unnoticed.
    """
    model.set_fluctuations(temperature * (1 + min(_MOST_WIDENING, _WIDENING / model.n**0.5)), 0.0)


class ImportanceSampler:
    def __init__(self) -> None:
        self.weights: dict[float, list[Weights]] = {}  # by temperature, for each instance

    @torch.no_grad()
    def advance(
        self, model: Ansatz, batch: Batch, draw: Draw, ranks: Ranks, temperature: float, is_own: bool
    ) -> None:
        """Add the draw's samples. `is_own` says that the model's kernels hold the batch's couplings."""
        sums = self.weights.setdefault(temperature, [Weights() for _ in range(model.instances)])
        is_quick = is_own and ranks.size == 1 and batch.scale * model.n**0.5 < _MOST_ROUNDING * temperature
        chunk = max(chunk_size(model, batch), 64 * model.threads * is_quick) * ranks.size
        widen(model, temperature)
        for first in range(0, draw.size, chunk):
            part = draw._replace(size=max(min(chunk, draw.size - first), ranks.size), first=first)
            if is_quick and isinstance(batch, Couplings) and (quick := model.weigh(part, temperature)):
                for own, offset, log_weights, energy, *rest in zip(sums, batch.offset.tolist(), *quick):
                    own.add(log_weights - offset / temperature, energy + offset, *rest)
            else:
                measured = measure(model, batch, part, ranks, temperature)[1]
                for own, cost, energy in zip(
                    sums, measured.cost.cpu().numpy(), measured.energy.cpu().numpy()
                ):
                    own.add(-cost / temperature, energy)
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
