"""Lightning's side of a problem: every batch is the couplings of all instances."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import EarlyStopping, ModelCheckpoint
from torch import Tensor

from ...problems.pairwise.energy import Pairwise
from ...problems.problem import Problem, mean_scale, pairwise_group


class Couplings(NamedTuple):
    """Instances on one graph, in float64."""

    edges: Tensor  # [2, E], empty if the couplings are dense
    couplings: Tensor  # [I, E], or the upper triangles [I, n, n]
    fields: Tensor  # [I, n]
    offset: Tensor  # [I]
    scale: Tensor  # []

    def energy(self, spins: Tensor) -> Tensor:
        """H [I, B] of spins [I, B, n]."""
        by_site = spins.transpose(1, 2).contiguous()
        doubles = by_site.double()
        if self.couplings.dim() == 3:
            pairs = (self.couplings @ doubles * doubles).sum(1)
        else:
            products = by_site.index_select(1, self.edges[0]) * by_site.index_select(1, self.edges[1])
            pairs = (self.couplings[:, None] @ products.double())[:, 0]
        return self.offset[:, None] - pairs - (self.fields[:, None] @ doubles)[:, 0]

    @property
    def values_per_sample(self) -> int:
        """The size of the largest intermediate array in `energy`, per sample."""
        return len(self.fields) * max(self.edges.shape[1], self.fields.shape[1])


def stack_couplings(problems: Sequence[Problem]) -> Couplings:
    stored = Pairwise.store(group := pairwise_group(problems))[1]
    (edges, values, fields), n = (stored[name] for name in ("edges", "couplings", "fields")), group[0].n
    if edges.shape[1] * 20 > n * n:  # a matrix product then beats gathering the edges
        dense = np.zeros((len(problems), n, n))
        dense[:, edges[0], edges[1]] = values
        edges, values = edges[:, :0], dense
    offsets = np.array([energy.offset for energy in group], np.float64)
    return Couplings(*map(torch.from_numpy, (edges, values, fields, offsets, np.array(mean_scale(problems)))))


class _Repeated:
    """Stands in for a DataLoader, which would draw from the global generator."""

    def __init__(self, batch: Couplings, length: int | None) -> None:
        self.batch, self.length = batch, length

    def __iter__(self) -> Iterator[Couplings]:
        return (
            itertools.repeat(self.batch) if self.length is None else itertools.repeat(self.batch, self.length)
        )


def _waits_for_epochs(callback: pl.Callback) -> bool:
    return isinstance(callback, EarlyStopping | ModelCheckpoint) and callback.monitor is not None


class IsingDataModule(pl.LightningDataModule):
    """Yields the couplings, in float64, as every batch until the schedule ends.

    That is one epoch, unless a callback monitors a metric: then each logging step ends one.

    Args:
        problems: One `Problem`, or several with the same variables and edges.
    """

    def __init__(self, problems: Problem | Sequence[Problem]) -> None:
        super().__init__()
        self.batch = stack_couplings([problems] if isinstance(problems, Problem) else problems)

    def train_dataloader(self) -> _Repeated:
        trainer: Any = self.trainer
        has_epochs = trainer is not None and any(map(_waits_for_epochs, trainer.callbacks))
        return _Repeated(self.batch, max(trainer.log_every_n_steps, 1) if has_epochs else None)

    def transfer_batch_to_device(
        self, batch: Couplings, device: torch.device, dataloader_idx: int
    ) -> Couplings:
        """Moves the couplings once, and undoes any cast by Lightning's precision setting."""
        if self.batch.fields.device != device:
            self.batch = Couplings(*(tensor.to(device) for tensor in self.batch))
        return self.batch
