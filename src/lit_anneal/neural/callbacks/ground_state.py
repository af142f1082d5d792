"""Measures a model as the ground state in a transverse field."""

from typing import Any

import numpy as np
import torch

from ...kernels.primitives.noise import Draw
from ...measure.local_energies import LocalEnergies
from ...measure.observables import Averages
from ..data import Batch
from ..drawing import chunk_size, chunks_of
from ..models.base import compact
from ..state import AnnealerState
from .measuring import Measuring, as_tensors

# The observables come from so many samples, and this share of the rest, which keeps their cost small.
_ALL_OBSERVED = 2**15
_OBSERVED_SHARE = 0.1


class GroundStateMeasurement(Measuring):
    """Accumulates local `energies` for each field and instance."""

    is_quantum = True

    def reset(self) -> None:
        super().reset()
        self.energies: dict[float, list[LocalEnergies]] = {}

    def has_measured(self, stop: float) -> bool:
        return stop in self.energies

    @torch.no_grad()
    def measure(self, module: AnnealerState, batch: Batch, draw: Draw) -> None:
        model = self.model
        field = module.field
        if field not in self.energies:
            self.announce(module, batch)
            self.energies[field] = [LocalEnergies() for _ in range(model.instances)]
            self.averages[field] = [Averages(observer) for observer in self.observers]
            self.tallies = self.new_tallies()
        for chunk in chunks_of(draw, chunk_size(model, batch), module.ranks):
            spins, _ = model.sample(module.ranks.share(chunk))
            transverse, magnetisation = module.transverse_field.measure(model, spins)
            local_energy = batch.energy(spins) + field * transverse
            joined = module.ranks.join(torch.stack([local_energy, magnetisation]), chunk.size)
            for sums, *values in zip(self.energies[field], *joined.cpu().numpy()):
                sums.add(*values)
            if self.tallies[0].effective <= _ALL_OBSERVED + _OBSERVED_SHARE * self.energies[field][0].count:
                self._observe(field, compact(model, spins).cpu().numpy())

    def _observe(self, field: float, states: np.ndarray) -> None:
        log_weights = np.zeros(states.shape[1])
        for tally, spins in zip(self.tallies, states):
            tally.add(log_weights, spins)
        for averages, spins in zip(self.averages[field], states):
            averages.add_samples(log_weights, spins.__getitem__, len(log_weights))

    def state_dict(self) -> dict[str, Any]:
        by_field = {
            field: [as_tensors(energies), as_tensors(self.averages[field])]
            for field, energies in self.energies.items()
        }
        return {"by_field": by_field, "tallies": as_tensors(self.tallies)}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.reset()
        for field, (energies, averages) in state_dict["by_field"].items():
            self.energies[field] = [LocalEnergies(sums.cpu().numpy().copy()) for sums in energies]
            self.averages[field] = self.restored_averages(averages)
        self.tallies = self.restored_tallies(state_dict["tallies"])
