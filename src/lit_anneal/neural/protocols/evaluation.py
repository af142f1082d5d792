"""The final samples, drawn and summarised a chunk at a time."""

import sys
from typing import Any

import torch
from torch import Tensor, nn

from ...engine.outcome import ELITE, KEPT_ENERGIES
from ...kernels.primitives.noise import Draw
from ..models.base import Ansatz, compact
from .data import Batch
from .elite import Elite
from .estimator import Measured, measure
from .metrics import BestEnergy, Mean
from .ranks import Ranks

FINAL_STREAM = 2**50  # step numbers that training never reaches
PILOT_STREAM = FINAL_STREAM + 1
_CHUNK_VALUES = 2**23  # about 100 MB of working memory
_MAX_CHUNK = 1024  # samples; a larger chunk is no faster, and delays a stop
_PILOT_ELITE = 2  # so that one restart does not crowd out the others
_DEGENERATE_SHARE = 0.9  # of the trained model's samples; the rest add little to its entropy


def chunk_size(model: Ansatz, batch: Batch) -> int:
    """Samples per rank that keep the working memory near 100 MB, however a group is shared out."""
    values = max(model.values_per_sample, batch.values_per_sample) * model.group_size // model.instances
    fitting = _CHUNK_VALUES // values
    return min(_MAX_CHUNK, max(64, fitting // 64 * 64))


class Evaluation(nn.Module):
    """Its state is in the checkpoint, so it resumes where it stopped."""

    energies: Tensor  # [I, k] the first of the samples' energies
    degenerate_entropy: Tensor  # [I], NaN unless `keep_entropy_if_degenerate` kept one

    def __init__(self, model: Ansatz, samples: int, kept_states: int = 0, least: int | None = None) -> None:
        """A time limit may cut the `samples` down to `least`."""
        super().__init__()
        self.samples, self.least = samples, samples if least is None else least
        self.drawn, self.kept_states = 0, kept_states
        self.spare = sys.maxsize  # the samples that a time limit leaves for each task outside training
        self.states: list[Tensor] = []
        self.elite = Elite()
        self.judged_by: Batch | None = None  # the user's own problem, if another was annealed
        self.energy, self.entropy = Mean(model.instances), Mean(model.instances)
        doubles: dict[str, Any] = {"dtype": torch.float64}
        self.register_buffer("energies", torch.zeros(model.instances, min(samples, KEPT_ENERGIES), **doubles))
        self.register_buffer("degenerate_entropy", torch.full((model.instances,), torch.nan, **doubles))

    def get_extra_state(self) -> int:
        return self.drawn

    def set_extra_state(self, state: int) -> None:
        self.drawn = state

    def reset(self) -> None:
        self.drawn, self.states, self.elite = 0, [], Elite()
        self.degenerate_entropy = torch.full_like(self.degenerate_entropy, torch.nan)
        self.energy.reset()
        self.entropy.reset()

    @property
    def wanted(self) -> int:
        return max(self.least, min(self.samples, self.spare))

    @property
    def is_complete(self) -> bool:
        return self.drawn >= self.wanted

    def pilot(self, model: Ansatz, batch: Batch, seed: int, ranks: Ranks) -> Measured:
        """A single chunk from a stream of its own."""
        draw = Draw(min(chunk_size(model, batch) * ranks.size, self.spare), seed, PILOT_STREAM)
        spins, measured = measure(model, batch, draw, ranks)
        self.elite.update(measured.energy, compact(model, spins), ranks, _PILOT_ELITE)
        return measured

    def keep_entropy_if_degenerate(self, trained: Measured, cold: Measured, batch: Batch) -> None:
        """The limit T -> 0 breaks ties between equally good states, and so hides their number.

        If the model as trained already sits at the limit's energy, its own entropy is the residual one.
        """
        level = cold.energy.mean(1, keepdim=True) + 1e-7 * batch.scale
        is_degenerate = (trained.energy <= level).double().mean(1) >= _DEGENERATE_SHARE
        self.degenerate_entropy = torch.where(is_degenerate, -trained.log_prob.mean(1), torch.nan)

    @torch.no_grad()
    def advance(self, model: Ansatz, batch: Batch, seed: int, ranks: Ranks, best: BestEnergy) -> None:
        batch = self.judged_by.to(self.energies.device) if self.judged_by else batch
        wanted = min(chunk_size(model, batch) * ranks.size, self.wanted - self.drawn)
        spins, measured = measure(
            model, batch, Draw(max(wanted, ranks.size), seed, FINAL_STREAM, self.drawn), ranks
        )
        spins = compact(model, spins)
        best.update(*ranks.lowest(measured.energy, spins))
        if self.drawn == 0:
            self.elite.update(measured.energy, spins, ranks, ELITE // 2)
        self.energy.update(measured.energy[:, :wanted])
        self.entropy.update(-measured.log_prob[:, :wanted])
        room = self.energies[:, self.drawn : self.drawn + wanted]
        room.copy_(measured.energy[:, : room.shape[1]])
        if self.drawn < self.kept_states:
            self.states.append(spins[:, : self.kept_states - self.drawn].cpu())
        self.drawn += wanted

    def residual_entropy(self) -> Tensor:
        return torch.where(self.degenerate_entropy.isnan(), self.entropy.mean, self.degenerate_entropy)
