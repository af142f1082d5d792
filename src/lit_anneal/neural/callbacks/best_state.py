"""Keeps the lowest state that training has drawn."""

from typing import Any

import torch
from torch import Tensor

from ..data import Batch
from ..metrics import BestEnergy
from ..models.base import Ansatz, compact
from ..state import AnnealCallback, AnnealerState


class BestState(AnnealCallback):
    def __init__(self, model: Ansatz) -> None:
        super().__init__(model)
        self.best = BestEnergy(model.instances, model.n)

    def reset(self) -> None:
        self.best.reset()

    def on_samples(self, module: AnnealerState, energy: Tensor, spins: Tensor) -> None:
        lowest, state = module.ranks.lowest(energy, spins)
        self.best.update(lowest, compact(self.model, state))

    @torch.no_grad()
    def judge_anew(self, batch: Batch) -> bool:
        """Gives the best state its energy in new data, and says whether that is another."""
        if not self.best.energy.isfinite().all():
            return False
        energy = batch.energy(self.best.spins[:, None].to(next(self.model.parameters())))[:, 0]
        if torch.allclose(energy, self.best.energy, rtol=1e-6, atol=1e-6 * float(batch.scale)):
            return False
        self.best.energy = energy
        return True

    def state_dict(self) -> dict[str, Any]:
        return {"energy": self.best.energy, "spins": self.best.spins}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.best.load_state_dict(state_dict)
