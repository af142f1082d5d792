"""The neural protocols' defaults, checks and memory estimate. Most of them are the ansatz's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..baselines.population_engine import population_bytes, with_population
from ..config.plugins import is_plugin
from ..config.schema import AnnealConfig, Config, ModelConfig, PopulationConfig
from ..config.timetable import COOLING, Timetable
from ..engine.base import Engine, unused_schedule_keys, with_scales
from ..engine.defaults import MOST_ROWS, Resources, filled, rows_within
from ..engine.outcome import Outcome
from ..engine.supervisor import Supervisor
from ..problems.problem import Problem
from ..util.errors import require, warn
from .models.families import family_of
from .models.family import Task, default_kind
from .protocols.fusion import is_fusable

if TYPE_CHECKING:
    from .models.base import Ansatz

FINAL_SAMPLES = 1024
_LAUNCH_SECONDS = 1e-5  # of one PyTorch operation on a GPU: a typical figure, not a measurement of ours
_POPULATION_SECONDS = 2.0  # of one core, without a time limit
_RECONFIGURATION_RATE = 0.1
_HIGH_END = 0.2  # of the start of a schedule
_LEAST_GPU_GAIN = 2  # for estimates this rough
_STEPS_PER_ROW, _LEAST_ROWS = 25, 50  # a row of metrics costs about as much as a small step


def _may_use_kernels(backend: str, trainer: Mapping[str, Any]) -> bool:
    is_float32 = str(trainer.get("precision", 32)).startswith("32")
    return (
        backend in ("auto", "numba") and trainer.get("accelerator", "auto") in ("auto", "cpu") and is_float32
    )


def _has_flip_symmetry(problem: Problem) -> bool:
    energy = problem.hamiltonian
    if energy.kind == "pairwise" or not energy.space.are_spins:
        return energy.kind == "pairwise" and not problem.fields.any()
    states = energy.space.random(64, np.random.default_rng(0))
    return bool(np.allclose(energy(states), energy(-states), 0, problem.rounding))


def _with_symmetry(model: ModelConfig, anneal: AnnealConfig, problems: Sequence[Problem]) -> ModelConfig:
    """Only a pairwise energy is known to be symmetric. Any other is taken on trust, after a few trials."""
    require(
        not model.symmetric or all(map(_has_flip_symmetry, problems)),
        "model.symmetric needs spins, and an energy that flipping all of them leaves as it is",
    )
    if anneal.final_field and problems[0].hamiltonian.kind == "pairwise":
        return filled(model, symmetric=all(map(_has_flip_symmetry, problems)))
    return model


def _warn_of_early_end(anneal: AnnealConfig, quantum: bool, thermal: bool) -> None:
    if (
        quantum != thermal
        and not anneal.final_key
        and (end := Timetable.from_config(anneal).factor(1.0)) > _HIGH_END
    ):
        name, value = ("field", anneal.field) if quantum else ("temperature", anneal.temperature)
        warn(
            f"the schedule ends at a {name} of {end * value:.4g}, "
            "but the run still looks for a classical optimum; "
            f"anneal.final_{name} stops at a {name} and measures there"
        )


@dataclass(frozen=True)
class NeuralEngine(Engine):
    """Runs the LightningModule that feels these fluctuations."""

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
    def measures(self) -> tuple[str, ...]:  # type: ignore[override]
        if self.thermal == self.quantum:
            return ()
        return ("anneal.final_field" if self.quantum else "anneal.final_temperature",)

    def check(self, config: Config) -> None:
        require(
            config.trainer.get("accelerator") != "mps",
            "Apple's MPS has no float64, which the energies need; use trainer.accelerator=cpu",
        )
        require(
            config.model.backend != "numba" or _may_use_kernels(config.model.backend, config.trainer),
            "model.backend=numba needs trainer.accelerator=cpu and trainer.precision=32",
        )
        if config.model.backend == "cuda-graph":  # a plug-in's Python values would be frozen in the recording
            require(
                not is_plugin(config.model.kind) and config.trainer.get("precision") != "bf16-mixed",
                "model.backend=cuda-graph needs one of the package's own models, and a precision of 32 or 64",
            )
        family_of(config.model.kind).check(config.model, config.train.estimator, config.protocol)

    def can_copy(self, config: Config, ranks: int) -> bool:
        anneal = config.anneal
        if anneal.restarts or anneal.final_key:
            return (anneal.restarts or 1) >= ranks
        return anneal.time_limit is not None and family_of(config.model.kind).restarts_when_timed

    def unused_keys(self, anneal: AnnealConfig) -> dict[str, float | None]:
        return unused_schedule_keys(anneal, self.thermal, self.quantum)

    def ignored_keys(self, config: Config) -> tuple[str, ...]:
        is_taught = config.anneal.final_temperature and config.population.teach is not False
        unused = () if is_taught else ("population.count", "population.members", "population.sweeps")
        return ("baseline.", "search.", "elimination.", *unused, *family_of(config.model.kind).ignored_keys)

    def _is_fused(self, config: Config, ranks: int) -> bool:
        family = family_of(config.model.kind)
        return is_fusable(
            has_kernel=(family.descends_in_field if self.quantum else family.has_kernels)
            and _may_use_kernels(config.model.backend, config.trainer),
            ranks=ranks,
            gradient_clip=config.trainer.get("gradient_clip_val"),
            is_adam=config.train.is_standard_adam,
        )

    def _with_population(
        self, config: Config, problems: Sequence[Problem], resources: Resources
    ) -> PopulationConfig:
        given, limit, problem = config.population, config.anneal.time_limit, problems[0]
        if not config.anneal.final_temperature:
            return given
        is_function = problem.hamiltonian.kind == "function"
        require(
            not (given.teach and is_function), "population.teach needs terms, which a function does not have"
        )
        if not filled(given, teach=family_of(config.model.kind).gains_from_teaching(problem)).teach:
            return replace(given, teach=False)
        seconds = COOLING * limit * resources.threads if limit else _POPULATION_SECONDS
        return with_population(replace(given, teach=True), problems, seconds)

    def with_defaults(self, config: Config, problems: Sequence[Problem], resources: Resources) -> Config:
        model, anneal = config.model, config.anneal
        usual = default_kind(problems[0])
        model = replace(model, kind=usual) if model.kind == "auto" else model
        if anneal.final_key and not family_of(model.kind).needs_cooling(anneal, problems):
            first = Timetable.from_config(anneal).stops[0]
            anneal = filled(anneal, field=first) if anneal.final_field else filled(anneal, temperature=first)
        anneal = with_scales(anneal, problems)[0]
        if anneal.final_key or model.init_from:
            anneal = filled(anneal, restarts=1)
        model, train = _with_symmetry(model, anneal, problems), config.train
        if train.is_reconfiguration:
            train = filled(train, lr=_RECONFIGURATION_RATE, samples=256, estimator="score", steps_per_batch=1)
            config = replace(config, population=filled(config.population, teach=False))
        _warn_of_early_end(anneal, self.quantum, self.thermal)
        population = self._with_population(replace(config, model=model), problems, resources)
        task = Task(
            problems,
            config.protocol,
            usual == "frontier" and self._is_fused(config, resources.ranks),
            resources,
            bool(population.teach),
        )
        model, train, anneal = family_of(model.kind).with_defaults(model, train, anneal, task)
        anneal = filled(anneal, n_train=5, restarts=1)
        steps = Timetable.from_config(anneal).steps_per_anneal * (anneal.restarts or 1)
        counted_rows = int(min(max(steps / _STEPS_PER_ROW, _LEAST_ROWS), MOST_ROWS))
        log = filled(config.log, rows=rows_within(anneal.time_limit) if anneal.time_limit else counted_rows)
        samples = config.eval.samples or (None if anneal.time_limit else FINAL_SAMPLES)
        final = replace(config.eval, samples=samples and max(samples, resources.kept_states))
        return replace(
            config, model=model, train=train, anneal=anneal, eval=final, log=log, population=population
        )

    def bytes_needed(self, config: Config, problems: Sequence[Problem]) -> int:
        return population_bytes(config.population, problems) + len(problems) * family_of(
            config.model.kind
        ).bytes_needed(config.model, config.train.samples or 0, problems[0])

    def prefers_cpu(self, config: Config, model: "Ansatz", threads: int) -> bool:
        """Whether the kernels should beat a GPU, by estimate."""
        cost = model.step_cost(config.train.samples or 1, bool(config.anneal.field))
        if cost is None or not (
            model.uses_kernels and _may_use_kernels(config.model.backend, config.trainer)
        ):
            return False
        is_planned = family_of(config.model.kind).counts_on_fusion and self._is_fused(config, 1)
        gpu_seconds = cost.gpu_seconds + cost.operations * _LAUNCH_SECONDS
        return is_planned or cost.kernel_seconds / threads <= _LEAST_GPU_GAIN * gpu_seconds

    def load(self, config: Config, problems: Sequence[Problem]) -> None:
        from . import fit  # noqa: F401

    def anneal(self, config: Config, problems: Sequence[Problem], supervisor: Supervisor) -> Outcome:
        from .fit import fit

        return fit(self, config, problems, supervisor)
