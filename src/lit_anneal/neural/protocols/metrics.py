"""Streaming torchmetrics with one value per instance.

Updates take [instances, samples]. The protocols join all ranks' samples first, so nothing here syncs.
"""

import torch
from torch import Tensor, nn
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
        weight, shift = values.shape[1] / (self.count + values.shape[1]), mean - self.mean
        self.deviations = self.deviations + variance * values.shape[1] + shift**2 * self.count * weight
        self.mean, self.count = self.mean + shift * weight, self.count + values.shape[1]

    def compute(self) -> Tensor:
        return self.mean


class VariancePerSpin(Mean):
    def __init__(self, instances: int, n: int) -> None:
        super().__init__(instances)
        self.n = n

    def compute(self) -> Tensor:
        return self.deviations / self.count / self.n


class Residual(Mean):
    """(mean energy - ground energy) / n; NaN where the ground energy is."""

    ground: Tensor

    def __init__(self, ground: Tensor, n: int) -> None:
        super().__init__(len(ground))
        self.n = n
        self.register_buffer("ground", ground)

    def compute(self) -> Tensor:
        return (self.mean - self.ground) / self.n


class BestEnergy(_InstanceMetric):
    """The lowest energy seen, and in `spins` the first state that had it."""

    energy: Tensor
    spins: Tensor

    def __init__(self, instances: int, n: int) -> None:
        super().__init__(
            energy=_doubles(instances, value=torch.inf), spins=torch.ones(instances, n, dtype=torch.int8)
        )

    def update(self, energy: Tensor, spins: Tensor) -> None:
        """One candidate per instance: energy [I] and spins [I, n]."""
        self.spins = torch.where((energy < self.energy)[:, None], spins.to(torch.int8), self.spins)
        self.energy = torch.minimum(energy, self.energy)

    def compute(self) -> Tensor:
        return self.energy


class Observables(nn.Module):
    """What the paper plots. `cost` is the local free energy, with the transverse term if there is one."""

    def __init__(self, instances: int, n: int) -> None:
        super().__init__()
        self.energy, self.free_energy, self.entropy = Mean(instances), Mean(instances), Mean(instances)
        self.variance_per_spin = VariancePerSpin(instances, n)

    def measure(self, energy: Tensor, log_prob: Tensor, cost: Tensor) -> dict[str, Tensor]:
        """The values on these samples alone."""
        inputs = {"energy": energy, "free_energy": cost, "entropy": -log_prob, "variance_per_spin": cost}
        return {name: measure_once(getattr(self, name), values) for name, values in inputs.items()}


def measure_once(metric: Mean, values: Tensor) -> Tensor:
    metric.reset()
    metric.update(values)
    return metric.compute().reshape(-1)  # torchmetrics squeezes a single instance away
