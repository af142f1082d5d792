"""The data for training one network on a whole family of problems."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch

from ..problems.function import as_defined
from ..problems.problem import Problem, mean_scale
from ..util.errors import require, warn
from .data import Batch, Couplings, IsingDataModule, stack_couplings

_FIRST_SEED = 2**20  # smaller seeds are never drawn, and so are free for testing
_LAST_SEED = 2**31 - 1


def _stacked(problems: Sequence[Problem]) -> Couplings:
    """Stacks the couplings, as dense matrices if the graphs differ."""
    if all(problems[0].hamiltonian.joins(each.hamiltonian) for each in problems):
        return stack_couplings(problems)
    singles = [stack_couplings([each]) for each in problems]
    return Couplings(
        singles[0].edges[:, :0],
        torch.cat([each.matrix().triu() for each in singles]),
        torch.cat([each.fields for each in singles]),
        torch.cat([each.offset for each in singles]),
        torch.tensor(mean_scale(problems), dtype=torch.float64),
    )


class FreshInstances(IsingDataModule):
    """Yields new instances of a family for each batch of gradient steps.

    The instances follow from the number of steps so far, so all ranks get the same ones, and a resumed fit
    goes on with the right ones. The final samples are of instances that training has not seen.

    Args:
        generate: Makes a `Problem` with couplings from a seed. All have the same number of spins, but their
            graphs may differ. Seeds below 2^20 are never used, which keeps them for your tests.
        instances: How many are in each batch.
        seed: Of the sequence of instances.

    Attributes:
        problems: Those of the current batch. Build the model on the first ones.
    """

    def __init__(self, generate: Callable[[int], Problem], instances: int = 16, seed: int = 0) -> None:
        require(callable(generate), "FreshInstances needs a function that makes a Problem from a seed")
        require(instances >= 1, f"instances={instances} must be at least 1")
        self._generate = generate
        self._instances = instances
        self._seed = seed
        self._step = 0
        first = self._drawn(0)
        super().__init__(first[0])
        self._take(first)

    def _drawn(self, step: int) -> list[Problem]:
        seeds = np.random.default_rng([self._seed, step]).integers(_FIRST_SEED, _LAST_SEED, self._instances)
        problems = [self._generate(seed) for seed in seeds.tolist()]
        for each in problems:
            require(isinstance(each, Problem), f"generate must return a Problem, not {type(each).__name__}")
            is_plain = not (each.constraints or each.has_operators)
            require(
                is_plain and as_defined(each).hamiltonian.has_couplings,
                f"fresh instances must be classical, unconstrained and quadratic, and {each.name} is not",
            )
        return problems

    def _take(self, problems: list[Problem]) -> None:
        require(
            all(
                (each.n, each.space.composition) == (self.problems[0].n, self.problems[0].space.composition)
                for each in problems
            ),
            "fresh instances must all have the same number of spins, and the same composition if any",
        )
        self.problems = problems
        self.batch = _stacked(problems)

    def setup(self, stage: str) -> None:
        module: Any = self.trainer and self.trainer.lightning_module
        if module and not module.model.reads_couplings:
            warn(
                f"{type(module.model).__name__} has no set_couplings, so it cannot tell fresh instances "
                "apart, and will learn only their average"
            )

    def transfer_batch_to_device(self, batch: Any, device: torch.device, dataloader_idx: int) -> Batch:
        """Draws the instances here, since Lightning fetches each batch before the one ahead of it has run."""
        trainer: Any = self.trainer
        step = trainer.lightning_module.steps_done
        if step != self._step:
            self._take(self._drawn(step))
            self._step = step
        self.batch = self.batch.to(device)
        return self.batch
