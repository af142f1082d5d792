"""The best distinct states of the restarts and final samples, which the polish recombines."""

import torch
from torch import Tensor

from ...engine.outcome import ELITE
from .ranks import Ranks


def _distinct_lowest(energy: Tensor, count: int) -> Tensor:
    """Indices [I, count], lowest first. States of one energy are taken for one, and repeats come last."""
    ordered, order = energy.sort(stable=True)
    is_repeat = torch.cat([torch.zeros_like(ordered[:, :1], dtype=torch.bool), ordered.diff() == 0], 1)
    return order.gather(1, is_repeat.to(torch.int8).argsort(stable=True)[:, :count])


class Elite:
    def __init__(self) -> None:
        self.kept: list[Tensor] = []  # energies [I, k] and spins [I, k, n]

    def update(self, energy: Tensor, own_spins: Tensor, ranks: Ranks, count: int = ELITE) -> None:
        """From all ranks' energies [I, B] and this rank's integer spins, of which `count` may enter."""
        chosen = _distinct_lowest(energy, count)
        new = [
            energy.gather(1, chosen),
            ranks.pick(chosen, own_spins, energy.shape[1]),
        ]
        energy, spins = (
            (torch.cat([old.to(energy.device), more], 1) for old, more in zip(self.kept, new))
            if self.kept
            else new
        )
        chosen = _distinct_lowest(energy, ELITE)
        self.kept = [
            energy.gather(1, chosen),
            spins[torch.arange(len(spins), device=spins.device)[:, None], chosen],
        ]
