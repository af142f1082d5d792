"""Averages a quantum state over its Hamiltonian's symmetries, late in training and to measure."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from ...kernels.primitives.noise import Draw
from ..controls import Stage
from ..data import Batch
from ..drawing import MONITOR_STREAM
from ..models.wavefunction import Wavefunction
from ..state import AnnealCallback, AnnealerState


@dataclass(frozen=True)
class AveragingTuning:
    """Says when the averaging begins, and how many samples a step then has."""

    phase_approach: float = 0.5  # of the way to the first stop, for a state that learns its phase
    fewest_samples: int = 32
    fewest_with_phase: int = 128
    images_per_sample: int = 4  # that a step scores, for each sample that it had before
    overlap_samples: int = 512
    least_overlap: float = 0.4  # of a state with its image, for the angle between them to count
    norm_images: int = 50_000


TUNING = AveragingTuning()


def _order(permutation: np.ndarray) -> int:
    power = permutation
    order = 1
    while (power != np.arange(len(power))).any():
        power = power[permutation]
        order += 1
    return order


class SymmetryAveraging(AnnealCallback):
    """Turns the average on while the model settles at each field.

    A state that learns its phase first shows by which angle each symmetry turns it. It then starts afresh,
    as a sum of images with those angles, since a single network has by then given up the states whose sign
    it could not learn.

    Args:
        model: The state.
        permutations: [G, n], a group of the symmetries.
    """

    model: Wavefunction

    def __init__(self, model: Wavefunction, permutations: np.ndarray) -> None:
        super().__init__(model)
        self.permutations = permutations
        self.plain_samples = 0
        self.reset()

    def reset(self) -> None:
        self.has_found_angles = False

    def on_anneal_start(self, module: AnnealerState, batch: Batch) -> None:
        self.plain_samples = self.plain_samples or module.samples

    def run_batch(self, module: AnnealerState, batch: Batch) -> bool:
        controls = module.controls
        if controls.stage is Stage.FINAL_SAMPLES:
            return False
        if not self.model.is_complex:
            self.model.average_over(self.permutations if controls.approach >= 1 else None)
        elif not self.has_found_angles and controls.approach >= TUNING.phase_approach:
            self._project(module)
        fewest = TUNING.fewest_with_phase if self.model.is_complex else TUNING.fewest_samples
        samples = TUNING.images_per_sample * self.plain_samples // self.model.images
        module.samples = min(self.plain_samples, max(samples, fewest, module.ranks.size))
        return False

    @torch.no_grad()
    def _project(self, module: AnnealerState) -> None:
        model = self.model
        spins, log_prob = model.sample(Draw(TUNING.overlap_samples, module.seed, MONITOR_STREAM))
        phase = model.phase(spins)
        angles = {}
        for number, permutation in enumerate(self.permutations):
            images = spins[..., permutation]
            overlap = complex(
                ((model.log_prob(images) - log_prob) / 2 + 1j * (model.phase(images) - phase)).exp().mean()
            )
            if abs(overlap) >= TUNING.least_overlap:
                step = 2 * math.pi / _order(permutation)
                angles[number] = step * round(np.angle(overlap) / step)
        self.has_found_angles = True
        if len(angles) > 1:
            model.average_over(self.permutations[list(angles)], list(angles.values()))
            if model.phases:
                module.reinitialise()

    def on_measurement_start(self, module: AnnealerState, batch: Batch) -> None:
        model = self.model
        model.normalise(TUNING.norm_images)
        if model.images > 1:
            note = f"the state is averaged over {model.images} symmetries of the Hamiltonian"
            if model.is_projected:
                note += ", in the sector of those that it was nearest to; nothing proves that one the lowest"
            module.add_note(note, is_warning=False)

    def state_dict(self) -> dict[str, Any]:
        return {"has_found_angles": self.has_found_angles}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.has_found_angles = state_dict["has_found_angles"]
