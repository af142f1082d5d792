"""Measures a model against the Boltzmann distribution at its temperature, by importance sampling."""

from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import numpy as np
import torch

from ...kernels.primitives.noise import Draw
from ...measure.observables import BINS, Averages
from ...measure.weights import Weights
from ..data import Batch, Couplings, ceiling_of
from ..drawing import PILOT_STREAM, chunk_size, chunks_of, draw_samples
from ..models.base import compact
from ..models.extras import HasQuickWeights, Weighed, WeighedStates
from ..state import AnnealerState
from .measuring import Measuring, as_tensors


@dataclass(frozen=True)
class ThermalTuning:
    first_chunks: int = 32  # that are all observed, so that a brief run has its observables
    observed_share: float = 0.04  # of the later chunks, which keeps the observables' cost small
    observed_states: int = 256  # of each such chunk, drawn by their weights
    most_rounding: float = 1e4  # the scale over the temperature, beyond which float32 would blur the weights
    spread_samples: int = 256  # from which the spread of ln w is judged
    uneven_spread: float = 0.7  # of ln w, from which on the model is widened in full


TUNING = ThermalTuning()


class ThermalMeasurement(Measuring):
    """Accumulates `weights` for each temperature and instance."""

    is_quantum = False

    def reset(self) -> None:
        super().reset()
        self.weights: dict[float, list[Weights]] = {}

    def has_measured(self, stop: float) -> bool:
        return stop in self.weights

    @torch.no_grad()
    def measure(self, module: AnnealerState, batch: Batch, draw: Draw) -> None:
        model = self.model
        temperature = module.temperature
        if temperature not in self.weights:
            model.widening = self._wanted_widening(module, batch)
            self.announce(module, batch)
            self.weights[temperature] = [Weights() for _ in range(model.instances)]
            self.tallies = []
        self.tallies = self.tallies or self.new_tallies()
        if temperature not in self.averages:
            self.averages[temperature] = [Averages(observer) for observer in self.observers]
        is_precise = bool(batch.scale * model.n**0.5 < TUNING.most_rounding * temperature)
        may_use_kernel = module.has_own_couplings and module.ranks.size == 1 and is_precise
        size = max(chunk_size(model, batch), 64 * model.threads if may_use_kernel else 0)
        model.widen(temperature)
        for chunk in chunks_of(draw, size, module.ranks):
            weighed = self._weigh_by_kernel(batch, chunk, temperature) if may_use_kernel else None
            self._add(module, weighed or self._weigh(module, batch, chunk))
        model.set_fluctuations(temperature, 0.0)

    def _wanted_widening(self, module: AnnealerState, batch: Batch) -> float:
        """Spares a model whose weights are even, which has little tail to lighten and would lose its
        evenness.
        """
        draw = Draw(max(TUNING.spread_samples, module.ranks.size), module.seed, PILOT_STREAM)
        drawn = draw_samples(self.model, batch, draw, module.ranks)
        spread = float(drawn.free_energy(module.temperature).std(1).max()) / module.temperature
        return min(1.0, spread / TUNING.uneven_spread) ** 2

    def _weigh_by_kernel(self, batch: Batch, draw: Draw, temperature: float) -> Weighed | None:
        quick = cast(HasQuickWeights, self.model).weigh(draw, temperature)
        if quick is None:
            return None
        offsets = cast(Couplings, batch).offset.cpu().numpy()[:, None]
        whole = quick._replace(
            log_weights=quick.log_weights - offsets / temperature, energy=quick.energy + offsets
        )
        return WeighedStates.of(whole, quick.pick) if isinstance(quick, WeighedStates) else whole

    def _weigh(self, module: AnnealerState, batch: Batch, draw: Draw) -> Weighed:
        drawn = draw_samples(self.model, batch, draw, module.ranks)
        log_weights = -drawn.free_energy(module.temperature) / module.temperature
        log_weights = log_weights.masked_fill(drawn.energy > ceiling_of(batch), -torch.inf)
        states = compact(self.model, drawn.spins).cpu().numpy()
        for row, tally in enumerate(self.tallies):
            tally.add(module.ranks.own_part(log_weights[row]).cpu().numpy(), states[row])
        zeros = np.zeros(self.model.instances)
        weighed = Weighed(log_weights.cpu().numpy(), drawn.energy.cpu().numpy(), zeros, zeros)
        return WeighedStates.of(weighed, lambda row, chosen: states[row, chosen])

    def _add(self, module: AnnealerState, weighed: Weighed) -> None:
        weights = self.weights[module.temperature]
        for sums, *values in zip(weights, *weighed):
            sums.add(*values)
        if not isinstance(weighed, WeighedStates):
            return
        count = weighed.log_weights.shape[1]
        for row, averages in enumerate(self.averages[module.temperature]):
            wanted_chunks = TUNING.first_chunks + TUNING.observed_share * weights[row].count / count
            if averages.groups < BINS * wanted_chunks:
                log_weights = weighed.log_weights[row, module.ranks.part(count)]
                averages.add_samples(log_weights, partial(weighed.pick, row), TUNING.observed_states)

    def state_dict(self) -> dict[str, Any]:
        return {
            "weights": {stop: torch.stack(as_tensors(sums)) for stop, sums in self.weights.items()},
            "averages": {stop: as_tensors(sums) for stop, sums in self.averages.items()},
            "tallies": as_tensors(self.tallies),
            "widening": self.model.widening,
        }

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.weights = {
            stop: [Weights(row.copy()) for row in rows.cpu().numpy()]
            for stop, rows in state_dict["weights"].items()
        }
        self.averages = {stop: self.restored_averages(sums) for stop, sums in state_dict["averages"].items()}
        self.tallies = self.restored_tallies(state_dict["tallies"])
        self.model.widening = state_dict["widening"]
