"""Measures a model as the ground state in a transverse field."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from ...kernels.primitives.noise import Draw
from ...problems.states import StateSpace
from ...quantum.energies import LocalEnergies
from ...thermal.marginals import Tally
from ...thermal.observables import Averages, Observer
from ..models.base import Ansatz, compact
from .data import Batch
from .evaluation import chunk_size
from .field import TransverseField
from .importance import stored_tensors
from .ranks import Ranks

_OBSERVED, _ALL_OBSERVED = 0.1, 2**15  # the share of the samples, beyond the first so many


class GroundStateSampler:
    """Without `observers`, one for each instance, it measures only what follows from the local energy."""

    def __init__(self, observers: Sequence[Observer] = ()) -> None:
        self.observers = observers
        self.energies: dict[float, list[LocalEnergies]] = {}  # by field, for each instance
        self.averages: dict[float, list[Averages]] = {}  # the same, from this rank's samples
        self.tallies: list[Tally] = []  # of this rank's samples at the latest field

    @torch.no_grad()
    def advance(
        self, model: Ansatz, batch: Batch, draw: Draw, ranks: Ranks, field: float, shape: TransverseField
    ) -> None:
        if field not in self.energies:
            self.energies[field] = [LocalEnergies() for _ in range(model.instances)]
            self.averages[field] = [*map(Averages, self.observers)]
            self.tallies = [Tally(model.state_space) for _ in range(model.instances)]
        chunk = chunk_size(model, batch) * ranks.size
        for first in range(0, draw.size, chunk):
            part = draw._replace(size=max(min(chunk, draw.size - first), ranks.size), first=first)
            spins = model.sample(ranks.share(part)).spins
            transverse, magnetisation = shape.measure(model, spins)
            joined = ranks.join(
                torch.stack([batch.energy(spins) + field * transverse, magnetisation]), part.size
            )
            for sums, *values in zip(self.energies[field], *joined.cpu().numpy()):
                sums.add(*values)
            if self.tallies[0].effective <= _ALL_OBSERVED + _OBSERVED * self.energies[field][0].count:
                self._observe(field, compact(model, spins).cpu().numpy())

    def _observe(self, field: float, states: np.ndarray) -> None:
        even = np.zeros(states.shape[1])
        for tally, own in zip(self.tallies, states):
            tally.add(even, own)
        for averages, own in zip(self.averages[field], states):
            averages.add_samples(even, own.__getitem__, len(even))

    def state(self) -> dict[str, Any]:
        by_field = {
            key: [stored_tensors(own), stored_tensors(self.averages[key])]
            for key, own in self.energies.items()
        }
        return {"by_field": by_field, "tallies": stored_tensors(self.tallies)}

    def load(self, state: dict[str, Any], space: StateSpace) -> None:
        self.energies, self.averages = {}, {}
        for key, (energies, averages) in state.get("by_field", {}).items():
            self.energies[key] = [LocalEnergies(row.cpu().numpy().copy()) for row in energies]
            self.averages[key] = [
                Averages(own, row.cpu().numpy()) for own, row in zip(self.observers, averages)
            ]
        self.tallies = [Tally(space, row.cpu().numpy()) for row in state.get("tallies", [])]
