"""What a run must know of an ansatz before torch is imported."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from ...config.plugins import Objects, construct, parse_plugin
from ...config.schema import AnnealConfig, ModelConfig, TrainConfig
from ...engine.defaults import Resources, filled
from ...problems.problem import Problem
from ...util.errors import require

if TYPE_CHECKING:
    from .base import Ansatz

SAMPLE_PADDING = 15  # the kernels round the samples up to whole vectors
LEAST_TAUGHT = 32  # variables; a smaller problem has few valleys to miss
DEFAULT_KINDS = {"pairwise": "frontier", "factors": "tables", "function": "dense"}  # by the energy
_KEYS_OF_ANY_ANSATZ = ("kind", "init_from", "symmetric", "symmetries", "phase_units", "backend")

Sections = tuple[ModelConfig, TrainConfig, AnnealConfig]


class Start(NamedTuple):
    """Holds what a new model depends on, besides its own settings and its problems."""

    seed: int
    anneal: AnnealConfig
    objects: Objects


class Task(NamedTuple):
    """Holds what an ansatz's defaults depend on."""

    problems: Sequence[Problem]
    thermal: bool
    quantum: bool
    is_fused: bool
    resources: Resources
    is_taught: bool = False
    on_gpu: bool = False  # whether CUDA kernels take its steps


def default_kind(problem: Problem) -> str:
    if problem.operator is not None:
        return "frontier"
    if problem.mask and not problem.hamiltonian.has_couplings:
        return "dense"  # the tables come from an elimination that knows nothing of the mask
    return DEFAULT_KINDS.get(problem.hamiltonian.kind, "frontier")


def needs_wavefunction(model: ModelConfig, problem: Problem) -> bool:
    """Says whether a run wraps its ansatz in a `Wavefunction`, which has no fused or recorded step."""
    return problem.has_operators or model.is_averaged


class Family(ABC):
    """Holds the defaults, checks and memory estimate of a `model.kind`.

    As they stand, they are the paper's.
    """

    own_keys: tuple[str, ...] = ()  # of those in the `model` section that not every ansatz reads
    restarts_when_timed = False  # whether by default it fills a time limit with many anneals
    estimators: tuple[str, ...] = ()  # those of the frontier's that it has
    has_kernels = False
    descends_in_field = False  # whether they take VQA's steps too
    is_symmetric = False  # under flipping every spin, if the energy is
    has_cuda_kernels = False
    masks_in_kernels = False  # whether its CPU kernels keep a composition

    @property
    def keys_read(self) -> set[str]:
        return {f"model.{name}" for name in (*_KEYS_OF_ANY_ANSATZ, *self.own_keys)}

    @abstractmethod
    def build(self, model: ModelConfig, problems: Sequence[Problem], start: Start) -> "Ansatz":
        """Builds the model for resolved settings. Import its module here, and not before."""

    def needs_cooling(self, anneal: AnnealConfig, problems: Sequence[Problem]) -> bool:
        """Says whether it must cool to reach the first temperature or field at which it is to measure."""
        return True

    def gains_from_teaching(self, problem: Problem) -> bool:
        """Says whether, at a temperature, it learns from populations unless it is told otherwise."""
        return False

    def check(self, model: ModelConfig, estimator: str | None) -> None:
        """Refuses keys that contradict this ansatz."""
        return

    def with_defaults(
        self, model: ModelConfig, train: TrainConfig, anneal: AnnealConfig, task: Task
    ) -> Sections:
        """Fills in values for what is unset. A problem that this ansatz cannot represent is refused."""
        steps_per_batch = 5 if task.is_fused else 1
        if anneal.goal.is_quantum:
            train = filled(train, samples=256, lr=2e-3)
            anneal = filled(anneal, n_warmup=100, n_annealing=400 * (1 + len(anneal.measure_at)))
        train = filled(train, samples=50, lr=5e-4, steps_per_batch=steps_per_batch, estimator="score")
        return model, train, filled(anneal, n_warmup=1000, n_annealing=256)

    def bytes_needed(self, model: ModelConfig, samples: int, problem: Problem) -> int:
        """Estimates one instance's memory, well enough to refuse what cannot possibly fit."""
        return 12 * (samples + SAMPLE_PADDING) * problem.n


class PluginFamily(Family):
    """Stands for a user's own ansatz."""

    own_keys = ("args",)

    def build(self, model: ModelConfig, problems: Sequence[Problem], start: Start) -> "Ansatz":
        from .base import Ansatz, seeded
        from .conditioning import tell_problems

        make = parse_plugin("model.kind", model.kind).load(start.objects, Ansatz)
        advice = "pass its class, or a function that makes one from the list of problems"
        require(not isinstance(make, Ansatz), f"ansatz is a model that is built already; {advice}")
        with seeded(start.seed):
            built = construct("model.kind", make, problems, **model.args)
            require(
                isinstance(built, Ansatz), f"ansatz gave a {type(built).__name__}, which is not an Ansatz"
            )
            built.reset_parameters(start.seed)
        if problems[0].mask:
            built.take_mask(problems[0].mask)
        tell_problems(built, problems)
        return built
