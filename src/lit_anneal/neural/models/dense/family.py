"""The dense model's place in a run."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ....config.schema import AnnealConfig, ModelConfig, TrainConfig
from ....engine.defaults import filled
from ....problems.problem import Problem
from ..family import LEAST_TAUGHT, Family, Sections, Start, Task

if TYPE_CHECKING:
    from ..base import Ansatz


class DenseFamily(Family):
    own_keys = ("hidden",)

    def build(self, model: ModelConfig, problems: Sequence[Problem], start: Start) -> "Ansatz":
        from .ansatz import Dense
        from .masked import MaskedDense

        return (MaskedDense if problems[0].mask else Dense)(problems, model.hidden, start.seed)

    def gains_from_teaching(self, problem: Problem) -> bool:
        return bool(problem.mask) and problem.hamiltonian.has_terms and problem.n >= LEAST_TAUGHT

    def with_defaults(
        self, model: ModelConfig, train: TrainConfig, anneal: AnnealConfig, task: Task
    ) -> Sections:
        if task.problems[0].space.has_dead_ends:  # a rule's calls cost little more for a larger batch
            train = filled(train, samples=512, lr=0.008)
        train = filled(train, samples=256, lr=0.005)
        anneal = filled(anneal, n_warmup=50, n_annealing=200)
        return super().with_defaults(model, train, anneal, task)

    def bytes_needed(self, model: ModelConfig, samples: int, problem: Problem) -> int:
        states = problem.hamiltonian.space.largest
        return 16 * problem.n * (2 * states * model.hidden + samples * (model.hidden + states))
