"""Measures a model against the Boltzmann distribution at its temperature."""

import numpy as np
import torch
from torch import Tensor

from ..kernels.primitives.noise import Draw
from ..models.base import Ansatz
from ..services.weights import Weights
from .data import Couplings
from .estimator import Measured, measure
from .evaluation import chunk_size
from .ranks import Ranks

_WIDENING, _MOST_WIDENING = 1.2, 0.3  # over the root of the number of spins, and at most
_MOST_ROUNDING = 1e4  # the scale over the temperature, beyond which float32 would blur the weights


def widen(model: Ansatz, temperature: float) -> None:
    """Make a model that follows the temperature a little hotter, at the cost of a little variance.

    Training makes it too narrow rather than too wide, and the states that it neglects would go unnoticed.
    """
    model.set_fluctuations(temperature * (1 + min(_MOST_WIDENING, _WIDENING / model.n**0.5)), 0.0)


class Thermometer:
    def __init__(self) -> None:
        self.weights: dict[float, list[Weights]] = {}  # by temperature, for each instance

    @torch.no_grad()
    def advance(
        self, model: Ansatz, batch: Couplings, draw: Draw, ranks: Ranks, temperature: float
    ) -> Measured:
        """Add the draw's samples, and return the last chunk of them."""
        sums = self.weights.setdefault(temperature, [Weights() for _ in range(model.instances)])
        is_quick = ranks.size == 1 and batch.scale * model.n**0.5 < _MOST_ROUNDING * temperature
        chunk = chunk_size(model, batch) * ranks.size
        widen(model, temperature)
        for first in range(0, draw.size, chunk):
            part = draw._replace(size=max(min(chunk, draw.size - first), ranks.size), first=first)
            if quick := model.weigh(part) if is_quick else None:
                energy = quick[0] + batch.offset[:, None]
                measured = Measured(energy, quick[1], energy + temperature * quick[1])
            else:
                measured = measure(model, batch, part, ranks, temperature)[1]
            for own, cost, energies in zip(sums, measured.cost.cpu().numpy(), measured.energy.cpu().numpy()):
                own.add(-cost / temperature, energies)
        model.set_fluctuations(temperature, 0.0)
        return measured

    def state(self) -> dict[float, Tensor]:
        return {
            key: torch.from_numpy(np.array([each.stored for each in sums]))
            for key, sums in self.weights.items()
        }

    def load(self, state: dict[float, Tensor]) -> None:
        self.weights = {
            key: [Weights(row.copy()) for row in rows.cpu().numpy()] for key, rows in state.items()
        }
