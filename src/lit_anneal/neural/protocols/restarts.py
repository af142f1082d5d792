"""Keeps the best of several anneals' models."""

import torch
from torch import Tensor

from ..models.base import Ansatz


def _tensors(model: Ansatz) -> list[Tensor]:
    stored = model.state_dict().keys()
    return [*model.parameters(), *(each for name, each in model.named_buffers() if name in stored)]


class BestRestart:
    def __init__(self) -> None:
        self.kept: list[Tensor] = []  # its mean energies [I], then its parameters and buffers

    @torch.no_grad()
    def update(self, model: Ansatz, energy: Tensor) -> None:
        """Instance by instance, or as a whole by their mean if they share any parameter."""
        current = [energy, *_tensors(model)]
        earlier = [*(each.to(energy.device) for each in self.kept), *current[len(self.kept) :]]
        if all(each.shape[:1] == energy.shape for each in current):
            better = energy < earlier[0]
            self.kept = [
                torch.where(better.view(-1, *[1] * (new.dim() - 1)), new, old)
                for new, old in zip(current, earlier)
            ]
        else:
            self.kept = [each.clone() for each in (current if energy.mean() < earlier[0].mean() else earlier)]

    @torch.no_grad()
    def restore(self, model: Ansatz) -> None:
        for own, kept in zip(_tensors(model), self.kept[1:]):
            own.copy_(kept)
        self.kept = []
