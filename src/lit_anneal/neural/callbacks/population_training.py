"""Trains the network by maximum likelihood on the states of a population anneal."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...kernels.primitives.noise import Draw
from ...mcmc.cost import RUNS_PER_BLOCK, longest_chunk
from ...mcmc.populations import SWEEPS, Populations
from ...mcmc.replicas import sweep_seconds
from ...measure.thermal_checks import HeldOut
from ...util.errors import require
from ..controls import Controls, Stage
from ..data import Batch
from ..drawing import MONITOR_STREAM, chunk_size, draw_samples
from ..models.base import Ansatz, as_input
from ..state import AnnealCallback, AnnealerState, Measured
from ..steps.reconfiguration import StochasticReconfiguration


@dataclass(frozen=True)
class TeachingTuning:
    held_out_one_in: int = 4  # populations, which the network never sees and which test it
    sweeps_per_round: int = 4  # between two uses of a run, so that it shows a new state
    monitored_samples: int = 128  # of the network's own in each batch, for the metrics
    late_rate: float = 0.7  # of the first learning rate; by then the network has been shown every valley
    even_share: float = 0.7  # of the samples that are effective, above which the network is all but exact
    usual_rate: float = 0.15  # of the rate for maximum likelihood, which suits the paper's steps
    test_states: int = 4096  # of the held-out runs,
    test_values: int = 2**23  # unless they would hold more values than this


TUNING = TeachingTuning()


class PopulationTraining(AnnealCallback):
    """Cools the populations to each stop, and then fits the network to their states.

    The populations count alike, as a network had better know too many valleys than too few.

    Args:
        sweeps: Those for all the cooling. With None, the clock paces it.
    """

    def __init__(self, model: Ansatz, populations: Populations, sweeps: int | None) -> None:
        super().__init__(model)
        self.populations = populations
        self.sweeps = sweeps
        self.shown = populations.count - populations.count // TUNING.held_out_one_in
        self.is_active = True
        self.blocks_taken = 0  # of runs, as training states so far
        self.cooling_sweeps = 0
        self.held_out: dict[float, list[HeldOut]] = {}
        self._round: np.ndarray | None = None
        populations.compile_kernels()

    @property
    def has_taught(self) -> bool:
        return self.is_active or self.blocks_taken > 0

    def on_anneal_start(self, module: AnnealerState, batch: Batch) -> None:
        is_reconfiguration = isinstance(module.trainer.optimizers[0], StochasticReconfiguration)
        require(not is_reconfiguration, "stochastic reconfiguration needs population.teach=false")
        if not module.annealed and (change := module.stepper.change_of_method(module, batch)):
            self._give_way(module, change)

    def _give_way(self, module: AnnealerState, reason: str) -> None:
        self.is_active = False
        module.add_note(f"{reason}, which teaching by populations would ignore; the run trains without it")

    def adjust(self, controls: Controls) -> Controls:
        """Keeps the network at the stop's temperature, since it is the populations that cool."""
        if not self.is_active:
            return controls
        return controls._replace(temperature=controls.goal.stops[controls.stop])

    def run_batch(self, module: AnnealerState, batch: Batch) -> bool:
        controls = module.controls
        if not (self.is_active and controls.stage is Stage.TRAINING):
            return False
        if controls.temperature != controls.goal.stops[controls.stop]:
            self._give_way(module, "a callback has set the temperature")
            return False
        self._cool(controls.goal.stops, controls.stop, controls.approach)
        if self._monitor(module, batch) > TUNING.even_share and controls.rate_factor < TUNING.late_rate:
            # The paper's steps now do better, as their noise vanishes for an exact network.
            module.controls = controls._replace(rate_factor=controls.rate_factor * TUNING.usual_rate)
            return False
        if controls.approach < 1:
            module.steps_done += controls.steps
        else:
            module.stepper.fit_states(module, batch, self._next_states(module.samples * controls.steps))
        return True

    def _monitor(self, module: AnnealerState, batch: Batch) -> float:
        """Draws the network's own samples for the metrics, and returns the share of them that is
        effective.
        """
        count = max(TUNING.monitored_samples, module.ranks.size)
        draw = Draw(count, module.seed, module.steps_done + MONITOR_STREAM)
        drawn = draw_samples(self.model, batch, draw, module.ranks)
        free_energy = drawn.free_energy(module.temperature)
        module.last = Measured(drawn.energy, drawn.log_prob, free_energy)
        module.note_best(drawn.energy, drawn.spins)
        shares = (-free_energy / module.temperature).softmax(1)
        return 1 / float(shares.square().sum(1).max()) / count

    def _cool(self, stops: tuple[float, ...], stop: int, fraction: float) -> None:
        """Cools the populations so much of the way to this stop, from the one before."""
        populations = self.populations
        first = 1 / stops[stop - 1] if stop else 0.0
        goal = 1 / stops[stop]
        if populations.beta >= goal:
            return
        if self.sweeps is None:
            sweeps = longest_chunk(sweep_seconds(populations.replicas))
        else:
            sweeps = int(self.sweeps * (stop + fraction) / len(stops)) - self.cooling_sweeps
        before = populations.counters[SWEEPS]
        populations.cool(populations.between(first, goal, fraction), goal, sweeps)
        self.cooling_sweeps += int(populations.counters[SWEEPS] - before)
        self.blocks_taken += -self.blocks_taken % self._blocks  # the round's states are out of date
        self._round = None

    @property
    def _blocks(self) -> int:
        return self.shown * self.populations.size // RUNS_PER_BLOCK

    def _shuffled(self, number: int) -> np.ndarray:
        """Returns a round's states [I, n, blocks, 16], in which neighbours come from different
        populations.
        """
        states = self.populations.replicas.by_site(self._blocks * RUNS_PER_BLOCK)
        blocks = states.view(f"V{RUNS_PER_BLOCK * states.itemsize}")
        order = np.random.default_rng([self.populations.seed, number, 2]).permutation(self._blocks)
        return np.take(blocks, order, 2).view(states.dtype).reshape(*blocks.shape, RUNS_PER_BLOCK)

    def _next_states(self, count: int) -> Tensor:
        """Returns states [I, count, n] as small integers. The runs move on after each round."""
        parts = []
        wanted = math.ceil(count / RUNS_PER_BLOCK)
        while wanted:
            number, first = divmod(self.blocks_taken, self._blocks)
            if first == 0:
                self.populations.sweep(TUNING.sweeps_per_round)
            if first == 0 or self._round is None:
                self._round = self._shuffled(number)
            parts.append(self._round[:, :, first : first + wanted])
            self.blocks_taken += parts[-1].shape[2]
            wanted -= parts[-1].shape[2]
        return torch.from_numpy(np.concatenate(parts, 2)).flatten(2)[..., :count].mT

    def on_measurement_start(self, module: AnnealerState, batch: Batch) -> None:
        stops = module.controls.goal.stops
        if not (self.is_active and module.temperature in stops):
            return
        self.model.widening = 0.0  # maximum likelihood leaves a model too wide already
        self._cool(stops, stops.index(module.temperature), 1.0)
        if self.populations.beta == 1 / module.temperature:  # a brief run may have left it behind
            self.held_out[module.temperature] = self._test(module.temperature, chunk_size(self.model, batch))

    @torch.no_grad()
    def _test(self, temperature: float, chunk: int) -> list[HeldOut]:
        """Returns each instance's importance weights for the runs that the network has never seen."""
        model = self.model
        populations = self.populations
        most = max(min(TUNING.test_states, TUNING.test_values // (model.n * model.group_size)), 64)
        stride = max(1, populations.size * (populations.count - self.shown) // most)
        unseen = np.s_[:, self.shown :, ::stride]
        states = populations.states()[unseen]
        flat = torch.from_numpy(states.reshape(model.instances, -1, model.n))
        log_prob = torch.cat([model.log_prob(as_input(model, part)) for part in flat.split(chunk, 1)], 1)
        log_weights = -populations.energies()[unseen] / temperature
        log_weights -= log_prob.cpu().numpy().reshape(log_weights.shape)
        allowed = populations.allowed()
        with np.errstate(divide="ignore"):
            log_z = populations.log_z + np.log(allowed.mean(2))
        return list(map(HeldOut, log_z, np.where(allowed[unseen], log_weights, np.nan)))

    def state_dict(self) -> dict[str, Any]:
        arrays = {
            name: np.array(
                array, np.int64 if array.dtype.kind == "u" else None
            )  # torch stores no unsigned type
            for name, array in self.populations.state_arrays().items()
        }
        return {
            "arrays": {name: torch.from_numpy(array) for name, array in arrays.items()},
            "counters": [self.blocks_taken, self.cooling_sweeps],
            "held_out": {
                stop: [[torch.from_numpy(array) for array in test] for test in tests]
                for stop, tests in self.held_out.items()
            },
            "is_active": self.is_active,
        }

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        arrays = {name: tensor.cpu().numpy() for name, tensor in state_dict["arrays"].items()}
        self.populations.load_state_arrays(arrays)
        self.blocks_taken, self.cooling_sweeps = state_dict["counters"]
        self.held_out = {
            stop: [HeldOut(*(tensor.cpu().numpy() for tensor in test)) for test in tests]
            for stop, tests in state_dict["held_out"].items()
        }
        self.is_active = state_dict["is_active"]
        self._round = None
