"""Streaming torchmetrics with one value per instance.

Updates take [instances, samples]. The protocols join all ranks' samples first, so nothing here syncs.
"""

import torch
from torch import Tensor
from torchmetrics import Metric


class _InstanceMetric(Metric):
    full_state_update = False

    def __init__(self, **states: Tensor) -> None:
        super().__init__(sync_on_compute=False, compute_with_cache=False)
        for name, default in states.items():
            self.add_state(name, default, persistent=True)


def _doubles(*shape: int, value: float = 0.0) -> Tensor:
    return torch.full(shape, value, dtype=torch.float64)


class Mean(_InstanceMetric):
    """Merges batches by their means and squared deviations, which stays accurate far from zero."""

    count: Tensor
    mean: Tensor
    deviations: Tensor

    def __init__(self, instances: int) -> None:
        super().__init__(count=_doubles(), mean=_doubles(instances), deviations=_doubles(instances))

    def update(self, values: Tensor) -> None:
        variance, mean = torch.var_mean(values.double(), 1, correction=0)
        weight = values.shape[1] / (self.count + values.shape[1])
        shift = mean - self.mean
        self.deviations = self.deviations + variance * values.shape[1] + shift**2 * self.count * weight
        self.mean = self.mean + shift * weight
        self.count = self.count + values.shape[1]

    def compute(self) -> Tensor:
        return self.mean


class BestEnergy(_InstanceMetric):
    """Keeps the lowest energy seen, and in `spins` the first state that had it."""

    energy: Tensor
    spins: Tensor

    def __init__(self, instances: int, n: int) -> None:
        super().__init__(
            energy=_doubles(instances, value=torch.inf), spins=torch.ones(instances, n, dtype=torch.int8)
        )

    def update(self, energy: Tensor, spins: Tensor) -> None:
        """Takes one candidate per instance: energy [I] and integer spins [I, n]."""
        self.spins = torch.where((energy < self.energy)[:, None], spins, self.spins)
        self.energy = torch.minimum(energy, self.energy)

    def compute(self) -> Tensor:
        return self.energy


def observables(energy: Tensor, log_prob: Tensor, cost: Tensor, n: int) -> dict[str, Tensor]:
    """Returns what the paper plots, [I] each, from one step's samples. `cost` is the local free energy."""
    variance, free_energy = torch.var_mean(cost, 1, correction=0)
    return {
        "energy": energy.mean(1),
        "free_energy": free_energy.real,
        "entropy": -log_prob.mean(1),
        "variance_per_spin": variance / n,
    }
