"""Measures a model against the Boltzmann distribution at its temperature."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...kernels.primitives.noise import Draw
from ...problems.states import StateSpace
from ...thermal.marginals import Tally
from ...thermal.observables import BINS, Averages, Observer
from ...thermal.weights import Weights
from ..models.base import Ansatz, Weighed, WeighedStates, compact
from .data import Batch, Couplings, ceiling_of
from .estimator import measure
from .evaluation import chunk_size
from .ranks import Ranks

_FIRST_LOOKS, _LOOKED_SHARE, _PICKS = (
    32,
    0.04,
    256,
)  # observables come from so many chunks, and states of each
_MOST_ROUNDING = 1e4  # the scale over the temperature, beyond which float32 would blur the weights


def stored_tensors(sums: Sequence[Any]) -> list[Tensor]:
    """Copies of running sums, for a checkpoint."""
    return [torch.from_numpy(each.stored.copy()) for each in sums]


class ImportanceSampler:
    """Without `observers`, one for each instance, it measures only what follows from the energy."""

    def __init__(self, observers: Sequence[Observer] = ()) -> None:
        self.observers = observers
        self.weights: dict[float, list[Weights]] = {}  # by temperature, for each instance
        self.averages: dict[float, list[Averages]] = {}  # the same, from this rank's samples
        self.tallies: list[
            Tally
        ] = []  # of this rank's samples at the latest temperature, where they were seen

    def _weighed(
        self, model: Ansatz, batch: Batch, draw: Draw, ranks: Ranks, temperature: float, is_quick: bool
    ) -> Weighed:
        """With the offset."""
        if is_quick and isinstance(batch, Couplings) and (quick := model.weigh(draw, temperature)):
            offsets = batch.offset.numpy()[:, None]
            whole = quick._replace(
                log_weights=quick.log_weights - offsets / temperature, energy=quick.energy + offsets
            )
            return WeighedStates.of(whole, quick.pick) if isinstance(quick, WeighedStates) else whole
        spins, (energy, _, cost) = measure(model, batch, draw, ranks, temperature)
        log_weights = (-cost / temperature).masked_fill(energy > ceiling_of(batch), -torch.inf).cpu().numpy()
        states, zeros = compact(model, spins).cpu().numpy(), np.zeros(model.instances)
        for tally, own, own_states in zip(self.tallies, log_weights, states):
            tally.add(own[ranks.part(draw.size)], own_states)
        weighed = Weighed(log_weights, energy.cpu().numpy(), zeros, zeros)
        return WeighedStates.of(weighed, lambda row, chosen: states[row, chosen])

    @torch.no_grad()
    def advance(
        self, model: Ansatz, batch: Batch, draw: Draw, ranks: Ranks, temperature: float, is_own: bool
    ) -> None:
        """Add the draw's samples. `is_own` says that the model's kernels hold the batch's couplings."""
        if temperature not in self.weights or not self.tallies:
            self.tallies = [Tally(model.state_space) for _ in range(model.instances)]
        if temperature not in self.averages:
            self.averages[temperature] = [*map(Averages, self.observers)]
        sums = self.weights.setdefault(temperature, [Weights() for _ in range(model.instances)])
        is_quick = is_own and ranks.size == 1 and batch.scale * model.n**0.5 < _MOST_ROUNDING * temperature
        chunk = max(chunk_size(model, batch), 64 * model.threads * is_quick) * ranks.size
        model.widen(temperature)
        for first in range(0, draw.size, chunk):
            part = draw._replace(size=max(min(chunk, draw.size - first), ranks.size), first=first)
            weighed = self._weighed(model, batch, part, ranks, temperature, is_quick)
            for own, *values in zip(sums, *weighed):
                own.add(*values)
            count = weighed.log_weights.shape[1]
            for row, averages in enumerate(self.averages[temperature]):
                is_due = averages.groups < BINS * (_FIRST_LOOKS + _LOOKED_SHARE * sums[row].count / count)
                if is_due and isinstance(weighed, WeighedStates):
                    averages.add_samples(
                        weighed.log_weights[row, ranks.part(count)], partial(weighed.pick, row), _PICKS
                    )
        model.set_fluctuations(temperature, 0.0)

    def state(self) -> dict[str, Any]:
        return {
            "weights": {key: torch.stack(stored_tensors(sums)) for key, sums in self.weights.items()},
            "averages": {key: stored_tensors(own) for key, own in self.averages.items()},
            "tallies": stored_tensors(self.tallies),
        }

    def load(self, state: dict[str, Any], space: StateSpace) -> None:
        """Earlier releases stored less."""
        self.weights = {
            key: [Weights(row.copy()) for row in rows.cpu().numpy()]
            for key, rows in state.get("weights", {}).items()
        }
        self.averages = {
            key: [Averages(observer, row.cpu().numpy()) for observer, row in zip(self.observers, rows)]
            for key, rows in state.get("averages", {}).items()
        }
        self.tallies = [Tally(space, row.cpu().numpy()) for row in state.get("tallies", [])]
