"""What a run asks of a protocol."""

from abc import ABC, abstractmethod
from collections.abc import Sequence, Set
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..config.goal import Control
from ..config.keys import KEYS, keys_of
from ..config.plugins import Objects
from ..config.schema import AnnealConfig, Config
from ..problems.pairwise.hard_core import hard_core
from ..problems.problem import Problem, mean_scale
from ..problems.programs.reduction import beyond_penalties
from ..util.errors import InputError
from .defaults import START_FIELD, START_TEMPERATURE, Resources, filled
from .gpus import GpuSupport
from .group import GroupRun
from .outcome import Outcome
from .placement import Placement

_ANY_RUN = (
    {name for name in KEYS if "." not in name}
    | keys_of("problem", "checkpoint", "log", "wandb")
    | {
        "trainer.devices",
        "trainer.num_nodes",
        "anneal.time_limit",
        "anneal.share_limit",
        "anneal.ground_state",
    }
)


class StepTime(NamedTuple):
    seconds: float
    width: int  # the samples or runs of a step


class Engine(ABC):
    """Does the work for one value of `protocol`.

    Only `load` and `anneal` import torch or Numba, which take long.
    """

    memory_keys: str  # what to lower when memory runs out
    energies: tuple[str, ...] = ("pairwise",)  # the kinds that it takes
    checkpoint_suffix = ".npz"
    splits_samples = False  # whether several ranks can work on one anneal
    repeats_key: str | None = None  # counts the independent anneals of an instance
    pools_repeats = False  # whether they all give final samples, rather than the best one alone
    trains_model = False
    follows_timetable = True
    anneals_together = True  # whether problems on one graph can share a run
    takes_initial_states = False
    obeys_masks = False  # whether it keeps within a composition or a rule
    takes_operators = False  # whether it takes a quantum Hamiltonian, or a driver
    measures_at: tuple[Control, ...] = ()  # the controls at which it can stop and measure
    least_steps = 0  # in fewer, a run is a quench rather than an anneal

    @abstractmethod
    def check(self, config: Config) -> None:
        """Refuses keys that contradict this protocol or each other."""

    @abstractmethod
    def unused_keys(self, anneal: AnnealConfig) -> dict[str, float | None]:
        """Returns the schedule keys that this run ignores, with the values that it records for them."""

    @abstractmethod
    def keys_read(self, config: Config) -> Set[str]:
        """Returns the keys that act on this run, besides those that act on any."""

    def takes(self, problem: Problem) -> bool:
        if problem.has_operators:  # those have been checked against any mask
            return self.takes_operators
        return problem.hamiltonian.kind in self.energies and (self.obeys_masks or not problem.mask)

    def reads(self, key: str, config: Config) -> bool:
        return key in _ANY_RUN or key in self.keys_read(config)

    @abstractmethod
    def with_defaults(self, config: Config, problems: Sequence[Problem], resources: Resources) -> Config:
        """Fills every unset key that this group's run uses, and refuses settings that do not suit it."""

    def gpu_support(self, config: Config, problem: Problem) -> GpuSupport:
        return GpuSupport.NONE

    def time_step(
        self, config: Config, problems: Sequence[Problem], place: Placement, objects: Objects
    ) -> StepTime:
        """Times a few steps on the device that resolved settings name. An engine with a GPU path has this."""
        raise NotImplementedError

    def in_groups(self, config: Config, problems: list[Problem]) -> list[list[Problem]]:
        """Divides problems on one graph into the groups that are to share a run."""
        are_together = self.anneals_together and not any(problem.has_operators for problem in problems)
        return [problems] if are_together else [[problem] for problem in problems]

    def can_copy(self, config: Config, ranks: int) -> bool:
        """Says whether an instance has an independent anneal for each of so many ranks."""
        return True

    @abstractmethod
    def bytes_needed(self, config: Config, problems: Sequence[Problem]) -> int:
        """Returns a rough figure for resolved settings, enough to refuse what cannot possibly fit."""

    def kernel_groups(self, config: Config, problem: Problem) -> list[str]:
        """Names the groups of kernels that a first run should compile side by side, the largest first."""
        may_recombine = problem.hamiltonian.has_couplings and not (problem.mask or problem.has_operators)
        return ["recombination", "reduction"] if config.polish and may_recombine else []

    def load(self, config: Config, problems: Sequence[Problem]) -> None:
        """Imports what `anneal` needs. A time limit does not count this."""
        return

    def check_problem(self, config: Config, problem: Problem) -> None:
        """Refuses a constrained model that it cannot take, and names all the parts that stand in the way."""
        if problem.constraints and (parts := beyond_penalties(problem.constraints)):
            raise InputError(
                f"protocol={config.protocol} cannot take the {'; '.join(parts)} of {problem.name}; "
                "use protocol=search"
            )

    @abstractmethod
    def anneal(self, config: Config, problems: Sequence[Problem], run: GroupRun) -> Outcome:
        """Runs or resumes one group, in the run's loop, which raises `Stopped` after a stop signal."""


def with_scales(anneal: AnnealConfig, problems: Sequence[Problem]) -> tuple[AnnealConfig, list[float]]:
    """Fills in the start of the schedule and the scales on its way. It returns those too, highest first."""
    goal = anneal.goal
    energy = problems[0].hamiltonian
    scales = anneal.scales or [mean_scale(problems)]
    if not (anneal.scales or anneal.temperature or anneal.field) and anneal.schedule == "linear":
        highest, *lower = energy.scales([problem.hamiltonian for problem in problems], scales[0])
        scales = [highest, *(scale for scale in lower if scale > goal.lowest)]
        exclusion = hard_core(energy) if goal.is_optimum and not problems[0].mask else None
        if exclusion:
            scales = [exclusion.scale]
        anneal = replace(anneal, scales=scales if exclusion or len(scales) > 1 else None)
    temperature = max(START_TEMPERATURE * scales[0], goal.highest)
    field = START_FIELD * scales[0]
    if goal.is_quantum:
        field = max(field / float(np.mean(anneal.site_fields or 1)), goal.highest)
    return filled(anneal, temperature=temperature, field=field), scales


def unused_schedule_keys(anneal: AnnealConfig, thermal: bool, quantum: bool) -> dict[str, float | None]:
    """Returns `Engine.unused_keys` for a protocol that follows a timetable."""
    unused: dict[str, float | None] = {}
    if not (thermal or anneal.ground_state):
        unused["anneal.temperature"] = 0.0
    if not quantum:
        unused["anneal.field"] = 0.0
    if anneal.time_limit is not None:
        unused |= {"anneal.n_warmup": None, "anneal.n_annealing": None}
    return unused
