"""The defaults of a neural run, before torch is imported. Most of them are the ansatz's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..config.schema import AnnealConfig, Config, ModelConfig, PopulationConfig
from ..config.timetable import THERMAL_SHARES, Timetable
from ..engine.defaults import MOST_ROWS, Resources, filled, rows_within
from ..engine.gpus import asks_for_gpu
from ..mcmc.sizing import with_population
from ..problems.problem import Problem
from ..util.errors import require, warn
from .models.families import family_of
from .models.family import default_kind, needs_wavefunction

FINAL_SAMPLES = 1024


@dataclass(frozen=True)
class NeuralDefaults:
    population_seconds: float = 2.0  # of one core for the teaching populations, without a time limit
    reconfiguration_rate: float = 0.1  # the natural gradient takes far larger steps than Adam
    reconfiguration_samples: int = 256  # its matrix grows as their square
    high_end: float = 0.2  # of its start; a schedule that ends above this was probably meant to measure
    steps_per_row: int = 25  # a row of metrics costs about as much as a small step
    least_rows: int = 50  # for a curve that can be read


DEFAULTS = NeuralDefaults()


def may_use_kernels(backend: str, trainer: Mapping[str, Any]) -> bool:
    is_float32 = str(trainer.get("precision", 32)).startswith("32")
    return (
        backend in ("auto", "numba") and trainer.get("accelerator", "auto") in ("auto", "cpu") and is_float32
    )


def expects_cuda_kernels(config: Config, problem: Problem) -> bool:
    """Says whether the model would use our kernels on a GPU."""
    kind = default_kind(problem) if config.model.kind == "auto" else config.model.kind
    is_float32 = not str(config.trainer.get("precision", 32)).startswith("64")
    if needs_wavefunction(config.model, problem) or config.model.energy_unit:
        return False
    has_kernels = family_of(kind).has_cuda_kernels and problem.hamiltonian.has_couplings and not problem.mask
    return has_kernels and config.model.backend == "auto" and is_float32


def expects_fused_step(config: Config, problem: Problem, ranks: int, quantum: bool) -> bool:
    """Says what the settings can tell. The step itself makes sure, once the module is built."""
    if needs_wavefunction(config.model, problem):
        return False
    if not (config.train.is_standard_adam and config.trainer.get("gradient_clip_val") is None):
        return False
    if asks_for_gpu(config.trainer):
        return expects_cuda_kernels(config, problem) and config.train.estimator != "local"
    family = family_of(config.model.kind)
    has_kernel = family.descends_in_field if quantum else family.has_kernels
    has_kernel = has_kernel and (family.masks_in_kernels or not problem.mask)
    return has_kernel and ranks == 1 and may_use_kernels(config.model.backend, config.trainer)


def _has_flip_symmetry(problem: Problem) -> bool:
    energy = problem.hamiltonian
    if problem.mask and (problem.mask.has_dead_ends or len({*(problem.mask.composition or ())}) > 1):
        return False
    if not all(each is None or each.is_flip_symmetric for each in (problem.operator, problem.driver)):
        return False
    if energy.has_couplings:
        return not problem.fields.any()
    if not energy.space.are_spins:
        return False
    states = problem.space.random(64, np.random.default_rng(0))
    return bool(np.allclose(energy(states), energy(-states), 0, problem.rounding))


def with_symmetry(config: Config, problems: Sequence[Problem]) -> ModelConfig:
    """Fills in `model.symmetric` for couplings. Any other energy is taken on trust, after a few trials."""
    require(
        not config.model.symmetric or all(map(_has_flip_symmetry, problems)),
        "model.symmetric needs spins, and an energy and mask that flipping all of them leaves alone",
    )
    if (
        config.anneal.goal.is_quantum
        and problems[0].hamiltonian.has_couplings
        and not problems[0].has_operators
    ):
        return filled(config.model, symmetric=all(map(_has_flip_symmetry, problems)))
    return config.model


def with_reconfiguration(config: Config) -> Config:
    if not config.train.is_reconfiguration:
        return config
    train = filled(config.train, lr=DEFAULTS.reconfiguration_rate, samples=DEFAULTS.reconfiguration_samples)
    train = filled(train, estimator="score", steps_per_batch=1)
    return replace(config, train=train, population=filled(config.population, teach=False))


def warn_of_early_end(anneal: AnnealConfig, control: str) -> None:
    end = Timetable.from_config(anneal).factor(1.0)
    if anneal.goal.is_optimum and end > DEFAULTS.high_end:
        warn(
            f"the schedule ends at a {control} of {end * getattr(anneal, control):.4g}, "
            "but the run still looks for a classical optimum; "
            f"anneal.final_{control} stops at a {control} and measures there"
        )


def with_teaching(
    config: Config, problems: Sequence[Problem], resources: Resources, has_own_schedule: bool
) -> PopulationConfig:
    """Decides whether populations teach the network. They cool in their own way, and not by a schedule."""
    given = config.population
    if not config.anneal.goal.is_thermal:
        return given
    require(
        not given.teach or problems[0].hamiltonian.has_terms,
        "population.teach needs terms, which a function does not have",
    )
    advice = "populations teach the network at each measured temperature, unless population.teach=false"
    if given.teach is None:
        teach = not has_own_schedule and family_of(config.model.kind).gains_from_teaching(problems[0])
        if teach and config.anneal.temperature is not None:
            warn(f"anneal.temperature is ignored: {advice}")
    else:
        teach = given.teach
        if teach and has_own_schedule:
            warn(f"the shape of the schedule is ignored: {advice}")
    if not teach:
        return replace(given, teach=False)
    limit = config.anneal.time_limit
    seconds = THERMAL_SHARES.cooling * limit if limit else DEFAULTS.population_seconds
    on_gpu = asks_for_gpu(config.trainer) and expects_cuda_kernels(config, problems[0])
    return with_population(
        replace(given, teach=True), problems, seconds, resources.threads if limit else 1, on_gpu
    )


def with_rows_and_final_samples(config: Config, kept_states: int) -> Config:
    anneal = config.anneal
    if anneal.time_limit:
        rows = rows_within(anneal.time_limit)
        samples = config.eval.samples
    else:
        steps = Timetable.from_config(anneal).steps_per_anneal * (anneal.restarts or 1)
        rows = int(min(max(steps / DEFAULTS.steps_per_row, DEFAULTS.least_rows), MOST_ROWS))
        samples = config.eval.samples or FINAL_SAMPLES
    final = replace(config.eval, samples=samples and max(samples, kept_states))
    return replace(config, eval=final, log=filled(config.log, rows=rows))
