"""The frontier's place in a run."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ....config.schema import AnnealConfig, ModelConfig, TrainConfig
from ....problems.operators.units import transverse_strength
from ....problems.problem import Problem, as_share
from ....util.errors import require
from ..family import LEAST_TAUGHT, SAMPLE_PADDING, Family, Sections, Start, Task, needs_wavefunction
from . import defaults
from .operator_defaults import for_operators

if TYPE_CHECKING:
    from ..base import Ansatz


class FrontierFamily(Family):
    own_keys = ("parents", "units", "energy_unit", "share_weights")  # it refuses the last
    restarts_when_timed = True
    estimators = ("subtree", "local")
    has_kernels = True
    descends_in_field = True
    is_symmetric = True
    has_cuda_kernels = True
    masks_in_kernels = True

    def build(self, model: ModelConfig, problems: Sequence[Problem], start: Start) -> "Ansatz":
        from .ansatz import Frontier

        floor = defaults.width_floor(start.anneal, problems)
        if start.anneal.ground_state and model.energy_unit:
            floor = defaults.FLOOR_SHARE * min(
                model.energy_unit, transverse_strength(problems[0], 0.0) or math.inf
            )
        is_quantum = start.anneal.goal.is_quantum
        built = Frontier(problems, model.parents or 0, floor, model.units or 0, is_quantum, model.energy_unit)
        built.reset_parameters(start.seed)
        if scales := start.anneal.scales:
            built.scale_range = (scales[-1] / built.scale, scales[0] / built.scale)
        return built

    def needs_cooling(self, anneal: AnnealConfig, problems: Sequence[Problem]) -> bool:
        """Says whether it needs a higher field first.

        Without frustration there is one valley, and a higher field only wastes hidden units.
        """
        return not anneal.goal.is_quantum or any(map(defaults.is_frustrated, as_share(problems).whole))

    def gains_from_teaching(self, problem: Problem) -> bool:
        """Says no on a plane, whose valleys are local: few in each region, but too many for a population.

        A composition makes valleys that span the plane, such as the places of a droplet.
        """
        if not (problem.hamiltonian.has_couplings and problem.n >= LEAST_TAUGHT):
            return False
        return bool(problem.mask) or not defaults.is_flat(problem)

    def check(self, model: ModelConfig, estimator: str | None) -> None:
        require(not model.share_weights, "model.share_weights needs an RNN as model.kind")
        require(not (model.units and estimator == "local"), "train.estimator=local needs model.units=0")

    def with_defaults(
        self, model: ModelConfig, train: TrainConfig, anneal: AnnealConfig, task: Task
    ) -> Sections:
        task = task._replace(problems=defaults.with_couplings(task.problems))
        problem = task.problems[0]
        advice = "model.kind=auto fits any problem"
        require(
            problem.hamiltonian.has_couplings,
            f"the frontier needs couplings, and {problem.name} has none; {advice}",
        )
        require(
            not problem.mask or train.estimator in (None, "score"),
            f"train.estimator={train.estimator} is biased under a composition; use score",
        )
        if anneal.goal.is_quantum and needs_wavefunction(model, problem):
            return for_operators(model, train, anneal, task)
        if anneal.goal.is_quantum:
            return defaults.for_ground_state(model, train, anneal, task)
        return defaults.with_defaults(model, train, anneal, task)

    def bytes_needed(self, model: ModelConfig, samples: int, problem: Problem) -> int:
        weights = problem.hamiltonian.links // 2 + problem.n * min(model.parents or 0, problem.n) // 3
        bytes_per_weight = 40 + (samples + SAMPLE_PADDING) // 16
        return weights * (1 + (model.units or 0)) * bytes_per_weight + super().bytes_needed(
            model, samples, problem
        )
