"""Starts each further anneal from fresh weights, and ends with the best anneal's model."""

from typing import Any

import torch
from torch import Tensor

from ..data import Batch
from ..models.base import Ansatz
from ..state import AnnealCallback, AnnealerState


class Restarts(AnnealCallback):
    """Ranks the anneals by the mean energy of their models at T = 0."""

    def __init__(self, model: Ansatz) -> None:
        super().__init__(model)
        self.reset()

    def reset(self) -> None:
        self.kept: list[Tensor] = []  # the best mean energies [I], and then the parameters and buffers

    def on_restart(self, module: AnnealerState, batch: Batch) -> None:
        self.remember_if_best(module, batch)
        module.reinitialise()

    def on_anneal_end(self, module: AnnealerState, batch: Batch) -> None:
        if module.controls.goal.stops or not self.kept:
            return
        self.remember_if_best(module, batch)
        with torch.no_grad():
            for tensor, kept in zip(self._tensors(), self.kept[1:]):
                tensor.copy_(kept)
        self.reset()

    def _tensors(self) -> list[Tensor]:
        stored = self.model.state_dict().keys()
        buffers = (buffer for name, buffer in self.model.named_buffers() if name in stored)
        return [*self.model.parameters(), *buffers]

    @torch.no_grad()
    def remember_if_best(self, module: AnnealerState, batch: Batch) -> None:
        """Keeps the better model of each instance, or the better on average if they share any parameter."""
        module.check_finite()
        self.model.set_fluctuations(0.0, 0.0, final=True)
        energy = module.evaluation.pilot(self.model, batch, module.seed, module.ranks).energy.mean(1)
        current = [energy, *self._tensors()]
        earlier = [tensor.to(energy.device) for tensor in self.kept] + current[len(self.kept) :]
        if all(tensor.shape[:1] == energy.shape for tensor in current):
            is_better = energy < earlier[0]
            self.kept = [
                torch.where(is_better.view(-1, *[1] * (new.dim() - 1)), new, old)
                for new, old in zip(current, earlier)
            ]
        else:
            better = current if energy.mean() < earlier[0].mean() else earlier
            self.kept = [tensor.clone() for tensor in better]

    def state_dict(self) -> dict[str, Any]:
        return {"kept": self.kept}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.kept = state_dict["kept"]
