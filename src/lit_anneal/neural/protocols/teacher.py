"""Populations that find a problem's valleys, so that a model can learn them from their states."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...baselines.cost import RUNS_PER_BLOCK, longest_chunk, step_seconds
from ...baselines.population import SWEEPS, Populations
from ...thermal.doubts import HeldOut
from ..models.base import Ansatz, as_input

_HELD_OUT = 4  # one population in so many is never shown, and tests the model
_SWEEPS_PER_ROUND = 4  # between two showings of a run
_TESTS, _TESTED_VALUES = 4096, 2**23


class Teacher:
    """Its populations count alike in the lessons, as a model had better know too many valleys than too few.

    `sweeps` are those for all the cooling; with None, the clock paces it.
    """

    def __init__(self, populations: Populations, stops: Sequence[float], sweeps: int | None) -> None:
        self.populations, self.betas, self.sweeps = populations, [0.0, *(1 / stop for stop in stops)], sweeps
        self.shown = populations.count - populations.count // _HELD_OUT
        self.taken, self.cooling_sweeps = 0, 0  # blocks of runs, as lessons so far
        self.held_out: dict[float, list[HeldOut]] = {}
        self._round: np.ndarray | None = None
        populations.compile_kernels()

    def cool(self, stop: int, fraction: float) -> None:
        """So much of the way to this stop, from the one before."""
        own, (first, goal) = self.populations, self.betas[stop : stop + 2]
        if own.beta >= goal:
            return
        if self.sweeps is None:
            sweeps = longest_chunk(step_seconds(own.problems, own.size * own.count, 1))
        else:
            sweeps = int(self.sweeps * (stop + fraction) / (len(self.betas) - 1)) - self.cooling_sweeps
        before, self._round = own.clock[SWEEPS], None
        own.cool(own.between(first, goal, fraction), goal, sweeps)
        self.cooling_sweeps += int(own.clock[SWEEPS] - before)
        self.taken += -self.taken % self._blocks

    @property
    def _blocks(self) -> int:
        return self.shown * self.populations.size // RUNS_PER_BLOCK

    def _shuffled(self, number: int) -> np.ndarray:
        """[I, n, blocks, 16]. Neighbours in it come from different populations."""
        own = self.populations.replicas.by_site(self._blocks * RUNS_PER_BLOCK)
        blocks = own.view(f"V{RUNS_PER_BLOCK * own.itemsize}")
        order = np.random.default_rng([self.populations.seed, number, 2]).permutation(self._blocks)
        return np.take(blocks, order, 2).view(own.dtype).reshape(*blocks.shape, RUNS_PER_BLOCK)

    def lessons(self, count: int) -> Tensor:
        """The next states [I, count, n], as small integers. The runs move on after each round."""
        parts, wanted = [], -(-count // RUNS_PER_BLOCK)
        while wanted:
            number, first = divmod(self.taken, self._blocks)
            if first == 0:
                self.populations.sweep(_SWEEPS_PER_ROUND)
            if first == 0 or self._round is None:
                self._round = self._shuffled(number)
            parts.append(self._round[:, :, first : first + wanted])
            self.taken, wanted = self.taken + parts[-1].shape[2], wanted - parts[-1].shape[2]
        return torch.from_numpy(np.concatenate(parts, 2)).flatten(2)[..., :count].mT

    @torch.no_grad()
    def test(self, model: Ansatz, temperature: float, chunk: int) -> None:
        """Notes the model's weights for the runs that it has never seen."""
        own, unseen = self.populations, slice(self.shown, None)
        if own.beta != 1 / temperature:  # a run that was too brief has left this temperature behind
            return
        most = min(_TESTS, _TESTED_VALUES // (model.n * model.group_size))
        step = max(1, own.size * (own.count - self.shown) // max(most, 64))
        states, allowed = own.states()[:, unseen, ::step], own.allowed()
        flat = torch.from_numpy(states.reshape(model.instances, -1, model.n))
        log_prob = torch.cat([model.log_prob(as_input(model, part)) for part in flat.split(chunk, 1)], 1)
        log_weights = -own.energies()[:, unseen, ::step] / temperature - log_prob.cpu().numpy().reshape(
            states.shape[:3]
        )
        with np.errstate(divide="ignore"):
            log_z = own.log_z + np.log(allowed.mean(2))
        self.held_out[temperature] = [
            *map(HeldOut, log_z, np.where(allowed[:, unseen, ::step], log_weights, np.nan))
        ]

    def state(self) -> dict[str, Any]:
        arrays = {name: np.array(each) for name, each in self.populations.state_arrays().items()}
        return {
            "arrays": {
                name: torch.from_numpy(each.astype(np.int64) if each.dtype.kind == "u" else each)
                for name, each in arrays.items()
            },
            "counters": [self.taken, self.cooling_sweeps],
            "held_out": {
                key: [[*map(torch.from_numpy, each)] for each in own] for key, own in self.held_out.items()
            },
        }

    def load(self, state: dict[str, Any]) -> None:
        self.populations.load_state_arrays(
            {name: each.cpu().numpy() for name, each in state["arrays"].items()}
        )
        (self.taken, self.cooling_sweeps), self._round = state["counters"], None
        self.held_out = {
            key: [HeldOut(*(part.cpu().numpy() for part in each)) for each in own]
            for key, own in state["held_out"].items()
        }
