"""Lightning's side of a problem: every batch is the energy of all instances, usually their couplings."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, cast

import numpy as np
import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import EarlyStopping, ModelCheckpoint
from torch import Tensor

from ..problems.factors.energy import Factors
from ..problems.function import Function, as_defined
from ..problems.pairwise.energy import Pairwise
from ..problems.problem import Problem, mean_scale, pairwise_group
from ..problems.states import StateSpace
from ..util.errors import require
from ..util.overriding import is_replaced

_LINKS_PER_THREAD = 500_000  # times the samples


class Couplings(NamedTuple):
    """Holds I instances on one graph, in float64: H = offset - sum J_ij s_i s_j - sum h_i s_i, over i < j.

    Attributes:
        edges: The coupled pairs [2, E]; none if the couplings are dense.
        couplings: J along the edges [I, E], or if dense its upper triangles [I, n, n].
        fields: h [I, n].
        offset: The constants [I].
        scale: The instances' unit of energy.
    """

    edges: Tensor
    couplings: Tensor
    fields: Tensor
    offset: Tensor
    scale: Tensor

    def matrix(self) -> Tensor:
        """Returns J as symmetric matrices [I, n, n], with zeros on the diagonal."""
        upper = self.couplings
        if upper.dim() == 2:
            n = self.fields.shape[1]
            upper = upper.new_zeros(len(upper), n, n)
            upper[:, self.edges[0], self.edges[1]] = self.couplings
        return upper + upper.transpose(1, 2)

    def energy(self, spins: Tensor) -> Tensor:
        """Returns H [I, B] of `spins` [I, B, n]."""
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

    @property
    def space(self) -> StateSpace:
        return StateSpace(self.fields.shape[1])

    @property
    def instances(self) -> int:
        return len(self.fields)

    def to(self, device: torch.device) -> "Couplings":
        """Returns them on this `device`."""
        return self if self.fields.device == device else type(self)(*(each.to(device) for each in self))


class Functions:
    """Stands for `Couplings` where the energies are the user's functions."""

    def __init__(self, problems: Sequence[Problem]) -> None:
        self.energies = cast(list[Function], [problem.hamiltonian.penalised for problem in problems])
        self.space = self.energies[0].space
        self.ceiling = self.energies[0].ceiling
        self.instances = len(problems)
        self.scale = mean_scale(problems)
        self.values_per_sample = self.instances * self.space.n**2  # a guess that allows for all pairs
        is_alike = all(isinstance(each, Function) and each.space == self.space for each in self.energies)
        require(is_alike, "problems that anneal together must have the same variables and kind of energy")

    def energy(self, spins: Tensor) -> Tensor:
        return torch.stack([each.of_tensor(states) for each, states in zip(self.energies, spins.detach())])

    def to(self, device: torch.device) -> "Functions":
        return self


class Sums:
    """Stands for `Couplings` in one sum of factors.

    A forbidden state has a finite energy, above the `ceiling`.
    """

    instances = threads = 1

    def __init__(self, problems: Sequence[Problem]) -> None:
        require(len(problems) == 1, "a sum of factors anneals on its own, not in a list with others")
        self.factors = cast(Factors, problems[0].hamiltonian.penalised)
        self.space = self.factors.space
        self.scale = self.factors.scale
        self.ceiling = self.factors.ceiling
        self.values_per_sample = self.space.n

    def energy(self, spins: Tensor) -> Tensor:
        states = spins.detach().to("cpu", torch.int16).numpy()
        threads = min(self.threads, 1 + self.factors.links * spins.shape[1] // _LINKS_PER_THREAD)
        return torch.from_numpy(self.factors(states, threads)).to(spins.device)

    def to(self, device: torch.device) -> "Sums":
        return self


Batch = Couplings | Functions | Sums


def ceiling_of(batch: Batch) -> float:
    return getattr(batch, "ceiling", math.inf)


def has_dead_ends(batch: Batch) -> bool:
    return isinstance(batch, Functions) and batch.space.has_dead_ends


def batch_of(problems: Sequence[Problem]) -> Batch:
    return BATCHES.get(problems[0].hamiltonian.kind, Functions)(problems)


def identity_of(batch: Batch) -> tuple:
    """Returns a value that changes with the batch's own, short of an edit behind torch's back."""
    parts = batch if isinstance(batch, tuple) else [batch]
    versions = (part._version if torch.is_tensor(part) and not part.is_inference() else 0 for part in parts)
    return type(batch), *map(id, parts), *versions


def holds_couplings_of(batch: Batch, problems: Sequence[Problem]) -> bool:
    """Says whether the batch's energy is exactly that of these pairwise problems."""
    if not problems or not isinstance(batch, Couplings) or is_replaced(batch, "energy"):
        return False
    return all(map(torch.equal, stack_couplings(problems), (part.cpu() for part in batch)))


def stack_couplings(problems: Sequence[Problem]) -> Couplings:
    group = pairwise_group(problems)
    stored = Pairwise.store(group)[1]
    edges, values, fields = (stored[name] for name in ("edges", "couplings", "fields"))
    n = group[0].n
    if edges.shape[1] * 20 > n * n:  # a matrix product then beats gathering the edges
        dense = np.zeros((len(problems), n, n))
        dense[:, edges[0], edges[1]] = values
        edges = edges[:, :0]
        values = dense
    offsets = np.array([energy.offset for energy in group], np.float64)
    return Couplings(*map(torch.from_numpy, (edges, values, fields, offsets, np.array(mean_scale(problems)))))


BATCHES: dict[str, Callable[[Sequence[Problem]], Batch]] = {"pairwise": stack_couplings, "factors": Sums}


class _Repeated:
    """Stands in for a DataLoader, which would draw from the global generator."""

    def __init__(self, data: "IsingDataModule", length: int | None) -> None:
        self.data = data
        self.length = length

    def __iter__(self) -> Iterator[Batch]:
        return (self.data.batch for _ in itertools.islice(itertools.count(), self.length))


def _waits_for_epochs(callback: pl.Callback) -> bool:
    return isinstance(callback, EarlyStopping | ModelCheckpoint) and callback.monitor is not None


class IsingDataModule(pl.LightningDataModule):
    """Yields the couplings, or the energy's function, as every batch until the schedule ends.

    That is one epoch, unless a callback monitors a metric: then each logging step ends one.

    Args:
        problems: One `Problem`, or several with the same variables and edges.
    """

    def __init__(self, problems: Problem | Sequence[Problem]) -> None:
        super().__init__()
        given = [problems] if isinstance(problems, Problem) else problems
        defined = [*map(as_defined, given)]
        self.problems = given if defined == [*given] else defined  # a Share keeps its group's scale
        self.batch = batch_of(self.problems)
        require(
            len(self.problems) == 1 or not any(each.has_operators for each in self.problems),
            "a quantum Hamiltonian, or a problem with a driver, anneals on its own",
        )
        masks = {(each.space.composition, each.mask and id(each.mask.rule)) for each in self.problems}
        require(len(masks) == 1, "problems that anneal together must have the same composition and rule")

    def train_dataloader(self) -> _Repeated:
        trainer: Any = self.trainer
        has_epochs = trainer is not None and any(map(_waits_for_epochs, trainer.callbacks))
        return _Repeated(self, max(trainer.log_every_n_steps, 1) if has_epochs else None)

    def transfer_batch_to_device(self, batch: Any, device: torch.device, dataloader_idx: int) -> Batch:
        """Moves the couplings once. Where Lightning has cast them to a half precision, it undoes that."""
        self.batch = self.batch.to(device)
        if isinstance(batch, Couplings) and batch.scale.dtype != torch.float64:
            originals: Any = self.batch
            is_own = all(torch.equal(exact.to(given), given) for exact, given in zip(originals, batch))
            require(is_own, "couplings of your own must be float64, and the precision not a true half")
            return self.batch
        return batch.to(device) if hasattr(batch, "to") else batch
