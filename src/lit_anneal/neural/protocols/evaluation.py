"""The final samples, drawn and summarised a chunk at a time."""

from typing import Any

import torch
from torch import Tensor, nn

from ...engine.outcome import ELITE, KEPT_ENERGIES
from ...kernels.primitives.noise import Draw
from ..models.base import Ansatz
from .data import Couplings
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


def chunk_size(model: Ansatz, batch: Couplings) -> int:
    """Samples per rank that keep the working memory near 100 MB, however a group is shared out."""
    values = max(model.values_per_sample, batch.values_per_sample) * model.group_size // model.instances
    fitting = _CHUNK_VALUES // values
    return min(_MAX_CHUNK, max(64, fitting // 64 * 64))


@torch.no_grad()
def pilot(model: Ansatz, batch: Couplings, seed: int, ranks: Ranks, elite: Elite) -> Measured:
    """A single chunk from a stream of its own."""
    samples, measured = measure(
        model, batch, Draw(chunk_size(model, batch) * ranks.size, seed, PILOT_STREAM), ranks
    )
    elite.update(measured.energy, samples.spins, ranks, _PILOT_ELITE)
    return measured


class Evaluation(nn.Module):
    """Its state is in the checkpoint, so it resumes where it stopped."""

    energies: Tensor  # [I, k] the first of the samples' energies
    degenerate_entropy: Tensor  # [I], NaN unless `keep_entropy_if_degenerate` kept one

    def __init__(self, model: Ansatz, samples: int, kept_states: int = 0) -> None:
        super().__init__()
        self.samples, self.drawn, self.kept_states = samples, 0, kept_states
        self.states: list[Tensor] = []
        self.elite = Elite()
        self.judged_by: Couplings | None = None  # the user's own problem, if another was annealed
        self.energy, self.entropy = Mean(model.instances), Mean(model.instances)
        doubles: dict[str, Any] = {"dtype": torch.float64}
        self.register_buffer("energies", torch.zeros(model.instances, min(samples, KEPT_ENERGIES), **doubles))
        self.register_buffer("degenerate_entropy", torch.full((model.instances,), torch.nan, **doubles))

    def get_extra_state(self) -> int:
        return self.drawn

    def set_extra_state(self, state: int) -> None:
        self.drawn = state

    @property
    def is_complete(self) -> bool:
        return self.drawn >= self.samples

    def keep_entropy_if_degenerate(self, trained: Measured, cold: Measured, batch: Couplings) -> None:
        """The limit T -> 0 breaks ties between equally good states, and so hides their number.

        If the model as trained already sits at the limit's energy, its own entropy is the residual one.
        """
        level = cold.energy.mean(1, keepdim=True) + 1e-7 * batch.scale
        is_degenerate = (trained.energy <= level).double().mean(1) >= _DEGENERATE_SHARE
        self.degenerate_entropy = torch.where(is_degenerate, -trained.log_prob.mean(1), torch.nan)

    @torch.no_grad()
    def advance(self, model: Ansatz, batch: Couplings, seed: int, ranks: Ranks, best: BestEnergy) -> None:
        if self.judged_by is not None:
            batch = Couplings(*(tensor.to(batch.fields.device) for tensor in self.judged_by))
        wanted = min(chunk_size(model, batch) * ranks.size, self.samples - self.drawn)
        samples, measured = measure(
            model, batch, Draw(max(wanted, ranks.size), seed, FINAL_STREAM, self.drawn), ranks
        )
        best.update(*ranks.lowest(measured.energy, samples.spins))
        if self.drawn == 0:
            self.elite.update(measured.energy, samples.spins, ranks, ELITE // 2)
        self.energy.update(measured.energy[:, :wanted])
        self.entropy.update(-measured.log_prob[:, :wanted])
        room = self.energies[:, self.drawn : self.drawn + wanted]
        room.copy_(measured.energy[:, : room.shape[1]])
        if self.drawn < self.kept_states:
            self.states.append(samples.spins[:, : self.kept_states - self.drawn].to("cpu", torch.int8))
        self.drawn += wanted

    def residual_entropy(self) -> Tensor:
        return torch.where(self.degenerate_entropy.isnan(), self.entropy.mean, self.degenerate_entropy)
