"""The final samples, drawn and summarised a chunk at a time."""

import sys

import torch
from torch import Tensor, nn

from ..engine.best import ELITE, varied_indices
from ..engine.outcome import KEPT_ENERGIES
from ..kernels.primitives.noise import Draw
from .data import Batch
from .drawing import FINAL_STREAM, PILOT_STREAM, Drawn, chunk_size, draw_samples
from .metrics import BestEnergy, Mean
from .models.base import Ansatz, compact
from .ranks import Ranks

_PILOT_ELITE = 2  # states of one restart, so that it does not crowd out the others
_DEGENERATE_SHARE = 0.9  # of the trained model's samples; the rest add little to its entropy


def _varied(energy: Tensor, count: int) -> Tensor:
    return torch.from_numpy(varied_indices(energy.cpu().numpy(), count)).to(energy.device)


class Evaluation(nn.Module):
    """Summarises the final samples. Its state is in the checkpoint, so it resumes where it stopped.

    Args:
        samples: How many to draw.
        kept_states: How many of the first ones to keep in `states`.
        least: A time limit may cut the `samples` down to so many. None forbids that.
    """

    energies: Tensor  # [I, k] the first of the samples' energies
    degenerate_entropy: Tensor  # [I], NaN unless `keep_entropy_if_degenerate` kept one

    def __init__(self, model: Ansatz, samples: int, kept_states: int = 0, least: int | None = None) -> None:
        super().__init__()
        self.samples = samples
        self.least = samples if least is None else least
        self.kept_states = kept_states
        self.drawn = 0
        self.spare = sys.maxsize  # the samples that a time limit leaves for each task outside training
        self.states: list[Tensor] = []
        self.elite: list[Tensor] = []  # energies [I, k] and spins [I, k, n], which the polish recombines
        self.judged_by: Batch | None = None  # the user's own problem, if another was annealed
        self.energy = Mean(model.instances)
        self.entropy = Mean(model.instances)
        kept_energies = (model.instances, min(samples, KEPT_ENERGIES))
        self.register_buffer("energies", torch.zeros(kept_energies, dtype=torch.float64))
        self.register_buffer("degenerate_entropy", torch.full((model.instances,), torch.nan).double())

    def get_extra_state(self) -> int:
        return self.drawn

    def set_extra_state(self, state: int) -> None:
        self.drawn = state

    def reset(self) -> None:
        self.drawn = 0
        self.states = []
        self.elite = []
        self.degenerate_entropy = torch.full_like(self.degenerate_entropy, torch.nan)
        self.energy.reset()
        self.entropy.reset()

    @property
    def wanted(self) -> int:
        return max(self.least, min(self.samples, self.spare))

    @property
    def is_complete(self) -> bool:
        return self.drawn >= self.wanted

    def _add_to_elite(self, energy: Tensor, spins: Tensor, ranks: Ranks, count: int) -> None:
        """Lets up to `count` samples enter, given all ranks' energies and this rank's integer spins."""
        chosen = _varied(energy, count)
        spins = ranks.pick(chosen, spins, energy.shape[1])
        energy = energy.gather(1, chosen)
        if self.elite:
            old_energy, old_spins = (kept.to(energy.device) for kept in self.elite)
            energy = torch.cat([old_energy, energy], 1)
            spins = torch.cat([old_spins, spins], 1)
        chosen = _varied(energy, ELITE)
        self.elite = [energy.gather(1, chosen), spins.take_along_dim(chosen[..., None], 1)]

    def pilot(self, model: Ansatz, batch: Batch, seed: int, ranks: Ranks) -> Drawn:
        """Draws a single chunk from a stream of its own."""
        draw = Draw(min(chunk_size(model, batch) * ranks.size, self.spare), seed, PILOT_STREAM)
        drawn = draw_samples(model, batch, draw, ranks)
        self._add_to_elite(drawn.energy, compact(model, drawn.spins), ranks, _PILOT_ELITE)
        return drawn

    def keep_entropy_if_degenerate(self, trained: Drawn, cold: Drawn, batch: Batch) -> None:
        """Keeps the trained model's entropy as the residual one, if its energy is already the cold limit's.

        That limit breaks ties between equally good states, and so hides their number.
        """
        level = cold.energy.mean(1, keepdim=True) + 1e-7 * batch.scale
        is_degenerate = (trained.energy <= level).double().mean(1) >= _DEGENERATE_SHARE
        self.degenerate_entropy = torch.where(is_degenerate, -trained.log_prob.mean(1), torch.nan)

    def advance(self, model: Ansatz, batch: Batch, seed: int, ranks: Ranks, best: BestEnergy) -> None:
        """Draws one more chunk."""
        if self.judged_by:
            batch = self.judged_by.to(self.energies.device)
        wanted = min(chunk_size(model, batch) * ranks.size, self.wanted - self.drawn)
        draw = Draw(max(wanted, ranks.size), seed, FINAL_STREAM, self.drawn)
        spins, energy, log_prob = draw_samples(model, batch, draw, ranks)
        spins = compact(model, spins)
        best.update(*ranks.lowest(energy, spins))
        if self.drawn == 0:
            self._add_to_elite(energy, spins, ranks, ELITE // 2)
        self.energy.update(energy[:, :wanted])
        self.entropy.update(-log_prob[:, :wanted])
        room = self.energies[:, self.drawn : self.drawn + wanted]
        room.copy_(energy[:, : room.shape[1]])
        if self.drawn < self.kept_states:
            self.states.append(spins[:, : self.kept_states - self.drawn].cpu())
        self.drawn += wanted

    def residual_entropy(self) -> Tensor:
        return torch.where(self.degenerate_entropy.isnan(), self.entropy.mean, self.degenerate_entropy)
