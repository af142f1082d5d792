"""The engine of the neural protocols."""

from collections.abc import Sequence, Set
from dataclasses import dataclass, replace

from ..config.goal import Control
from ..config.keys import keys_of
from ..config.plugins import Objects, is_plugin
from ..config.schema import AnnealConfig, Config
from ..engine.base import Engine, StepTime, unused_schedule_keys, with_scales
from ..engine.defaults import Resources, filled
from ..engine.gpus import GpuSupport, asks_for_gpu
from ..engine.group import GroupRun
from ..engine.outcome import Outcome
from ..engine.placement import Placement
from ..mcmc.sizing import population_bytes
from ..problems.problem import Problem
from ..util.errors import require
from ..util.imports import class_named
from . import planning
from .estimators import ESTIMATORS
from .models.families import family_of
from .models.family import Task, default_kind
from .quantum_planning import with_quantum_unit


def _has_own_schedule(config: Config, objects: Objects) -> bool:
    if config.anneal.schedule != "linear" or not config.callbacks:
        return config.anneal.schedule != "linear"
    from .plugins import has_schedule  # it imports torch

    return has_schedule(config.callbacks, objects)


def _with_users_method(config: Config, objects: Objects) -> tuple[Config, bool]:
    """Turns off what would ignore a user's protocol, and says whether that needs the plain step."""
    if not is_plugin(config.protocol):
        return config, False
    from .plugins import users_protocol  # it imports torch

    protocol = users_protocol(config.protocol, objects)
    if hook := protocol.changed_cost:
        estimator = config.train.estimator or "score"
        require(
            not ESTIMATORS[estimator].needs_frontier,
            f"train.estimator={estimator} has the paper's cost built in, and would ignore {hook}; use score",
        )
    if hook := protocol.changed_method:
        require(
            not config.population.teach,
            f"population.teach trains by maximum likelihood, and would ignore {hook}",
        )
        train = filled(config.train, estimator="score")
        config = replace(config, train=train, population=filled(config.population, teach=False))
    return config, protocol.needs_plain_step


@dataclass(frozen=True)
class NeuralEngine(Engine):
    """Runs a LightningModule, which is named as module:Class so that torch need not be imported yet."""

    module: str
    thermal: bool = False
    quantum: bool = False

    memory_keys = "model.hidden, model.parents, train.samples"
    energies = ("pairwise", "factors", "function")
    checkpoint_suffix = ".ckpt"
    splits_samples = True
    repeats_key = "anneal.restarts"
    trains_model = True
    least_steps = 200

    @property
    def measures_at(self) -> tuple[Control, ...]:  # type: ignore[override]
        if self.thermal == self.quantum:
            return ()
        return ("field",) if self.quantum else ("temperature",)

    @property
    def obeys_masks(self) -> bool:  # type: ignore[override]
        return not self.quantum  # a transverse field flips single spins

    @property
    def takes_operators(self) -> bool:  # type: ignore[override]
        return self.quantum

    def in_groups(self, config: Config, problems: list[Problem]) -> list[list[Problem]]:
        if config.model.is_averaged:  # each has its own
            return [[problem] for problem in problems]
        return super().in_groups(config, problems)

    def check(self, config: Config) -> None:
        model = config.model
        require(
            config.trainer.get("accelerator") != "mps",
            "Apple's MPS has no float64, which the energies need; use trainer.accelerator=cpu",
        )
        require(
            model.backend != "numba" or planning.may_use_kernels(model.backend, config.trainer),
            "model.backend=numba needs trainer.accelerator=cpu and trainer.precision=32",
        )
        if model.backend == "cuda-graph":  # a plug-in's Python values would be frozen in the recording
            require(
                not is_plugin(model.kind) and config.trainer.get("precision") != "bf16-mixed",
                "model.backend=cuda-graph needs one of the package's own models, and a precision of 32 or 64",
            )
        family = family_of(model.kind)
        estimator = config.train.estimator
        family.check(model, estimator)
        if estimator in ESTIMATORS and ESTIMATORS[estimator].needs_frontier:
            is_able = self.thermal and not self.quantum and estimator in family.estimators
            require(is_able, f"train.estimator={estimator} needs vca and the frontier")

    def gpu_support(self, config: Config, problem: Problem) -> GpuSupport:
        return GpuSupport.KERNELS if planning.expects_cuda_kernels(config, problem) else GpuSupport.TORCH

    def time_step(
        self, config: Config, problems: Sequence[Problem], place: Placement, objects: Objects
    ) -> StepTime:
        from .timing import time_step

        return time_step(config, problems, place, objects)

    def can_copy(self, config: Config, ranks: int) -> bool:
        anneal = config.anneal
        if anneal.restarts or not anneal.goal.is_optimum:
            return (anneal.restarts or 1) >= ranks
        return anneal.time_limit is not None and family_of(config.model.kind).restarts_when_timed

    def unused_keys(self, anneal: AnnealConfig) -> dict[str, float | None]:
        return unused_schedule_keys(anneal, self.thermal, self.quantum)

    def keys_read(self, config: Config) -> Set[str]:
        may_be_taught = config.anneal.goal.is_thermal and config.population.teach is not False
        population_keys = keys_of("population") if may_be_taught else {"population.teach"}
        return (
            keys_of("anneal", "train", "eval", "trainer")
            | population_keys
            | family_of(config.model.kind).keys_read
        )

    def with_defaults(self, config: Config, problems: Sequence[Problem], resources: Resources) -> Config:
        if config.model.kind == "auto":
            config = replace(config, model=replace(config.model, kind=default_kind(problems[0])))
        require(
            not (problems[0].mask and config.model.backend == "cuda-graph"),
            "model.backend=cuda-graph cannot record a composition or a rule",
        )
        config, needs_plain_step = _with_users_method(config, resources.objects)
        config = planning.with_reconfiguration(config)
        config = with_quantum_unit(config, problems)
        family = family_of(config.model.kind)
        anneal = config.anneal
        goal = anneal.goal
        has_own_schedule = not goal.is_optimum and _has_own_schedule(config, resources.objects)
        population = planning.with_teaching(config, problems, resources, has_own_schedule)
        if goal.control and goal.highest and not (has_own_schedule or family.needs_cooling(anneal, problems)):
            anneal = filled(anneal, **{goal.control: goal.highest})
        anneal = with_scales(anneal, problems)[0]
        if not goal.is_optimum or config.model.init_from:
            anneal = filled(anneal, restarts=1)
        for control in self.measures_at:
            planning.warn_of_early_end(anneal, control)
        is_fused = problems[0].hamiltonian.has_couplings and not needs_plain_step
        is_fused = is_fused and planning.expects_fused_step(
            config, problems[0], resources.ranks, self.quantum
        )
        task = Task(problems, self.thermal, self.quantum, is_fused, resources, bool(population.teach))
        task = task._replace(on_gpu=is_fused and asks_for_gpu(config.trainer))
        model, train, anneal = family.with_defaults(
            planning.with_symmetry(config, problems), config.train, anneal, task
        )
        anneal = filled(anneal, n_train=5, restarts=1)
        config = replace(config, model=model, train=train, anneal=anneal, population=population)
        return planning.with_rows_and_final_samples(config, resources.kept_states)

    def bytes_needed(self, config: Config, problems: Sequence[Problem]) -> int:
        per_instance = family_of(config.model.kind).bytes_needed(
            config.model, config.train.samples or 0, problems[0]
        )
        return population_bytes(config.population, problems) + len(problems) * per_instance

    def kernel_groups(self, config: Config, problem: Problem) -> list[str]:
        for_polish = super().kernel_groups(config, problem)
        is_fused = planning.expects_fused_step(config, problem, 1, self.quantum)
        if config.model.kind == "frontier" and is_fused and not asks_for_gpu(config.trainer):
            return ["frontier", "wiring", *for_polish]
        return for_polish

    def load(self, config: Config, problems: Sequence[Problem]) -> None:
        from . import fit  # noqa: F401

    def anneal(self, config: Config, problems: Sequence[Problem], run: GroupRun) -> Outcome:
        from .fit import fit
        from .plugins import users_protocol

        if is_plugin(config.protocol):
            return fit(users_protocol(config.protocol, run.context.objects).make, config, problems, run)
        return fit(class_named(__package__, self.module), config, problems, run)
