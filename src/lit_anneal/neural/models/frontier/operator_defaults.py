"""The frontier's settings for the ground state of a quantum Hamiltonian. docs/hamiltonians.md says why."""

import math
from dataclasses import dataclass

import numpy as np

from ....config.schema import AnnealConfig, ModelConfig, TrainConfig
from ....engine.defaults import filled
from ....problems.operators.signs import operators_of, sign_rule
from ..family import Sections, Task
from .defaults import GROUND_STATE, PACE, has_linear_link


@dataclass(frozen=True)
class OperatorDefaults:
    """Comes from scans over Heisenberg, J1-J2, triangular and Rydberg models."""

    change_seconds: float = 2.5e-10  # for one sample, flip, later site and hidden unit
    sample_seconds: float = 1.5e-6  # outside the kernels
    step_seconds: float = 3e-3  # of PyTorch and Lightning
    phase_factor: float = 2.5  # by which a learnt phase slows a step
    phase_units: int = 8  # the frontier's hidden units then; more steps are worth more than more units
    seconds: float = 15  # without a time limit
    fewest_steps: int = 800
    most_steps: int = 2000  # without a time limit
    steps_per_spin: int = 100
    fewest_samples: int = 512
    most_samples: int = 2048
    averaged_work: int = 60_000  # the samples that the averaged state needs to be trained on
    phase_work: int = 400_000  # the same with a phase
    most_symmetries: int = 400
    rate: float = 0.005
    phase_rate: float = 0.01


DEFAULTS = OperatorDefaults()


def for_operators(model: ModelConfig, train: TrainConfig, anneal: AnnealConfig, task: Task) -> Sections:
    problem = task.problems[0]
    n = problem.n
    operators = operators_of(problem, bool(anneal.field))
    has_phase = not sign_rule(operators).is_exact if model.phase_units is None else model.phase_units > 0
    parents, units = next((parents, units) for most, parents, units in GROUND_STATE.sizes if n <= most)
    model = filled(
        model, parents=min(parents, n), units=min(units, DEFAULTS.phase_units) if has_phase else units
    )
    flips = max(sum(len(each.off_diagonal.flips) for each in operators), 1)
    changes = flips * min(0.6 * n, model.parents or 1) * ((model.units or 0) + 3)
    threads = task.resources.threads * task.resources.ranks if anneal.time_limit else 2
    sample_seconds = DEFAULTS.change_seconds * changes / threads + DEFAULTS.sample_seconds
    sample_seconds *= DEFAULTS.phase_factor if has_phase else 1
    stops = len(anneal.goal.stops)
    seconds = anneal.time_limit / stops if anneal.time_limit else DEFAULTS.seconds
    affordable = int(
        seconds / sample_seconds / (DEFAULTS.phase_work if has_phase else DEFAULTS.averaged_work)
    )
    if not anneal.time_limit:  # a small model is exact enough with few
        affordable = min(affordable, 2 * n)
    model = filled(model, symmetries=int(np.clip(affordable, 1, DEFAULTS.most_symmetries)))
    # So many samples take as long as the rest of a step, and so are worth having.
    samples = DEFAULTS.step_seconds / sample_seconds if anneal.time_limit else 0.0
    samples = np.clip(samples, DEFAULTS.fewest_samples, DEFAULTS.most_samples)
    train = filled(train, estimator="score", samples=128 * int(samples / 128))
    rate = DEFAULTS.phase_rate if has_phase else DEFAULTS.rate
    train = filled(train, lr=PACE.highest_rate if has_linear_link(model.energy_unit, task.problems) else rate)
    steps = int(np.clip(DEFAULTS.steps_per_spin * n, DEFAULTS.fewest_steps, DEFAULTS.most_steps))
    if not anneal.time_limit:
        anneal = filled(anneal, n_train=5)
        anneal = filled(anneal, n_warmup=20, n_annealing=math.ceil(steps * stops / (anneal.n_train or 1)))
    is_long = (
        seconds / (DEFAULTS.step_seconds + sample_seconds * (train.samples or 0)) > DEFAULTS.fewest_steps
    )
    return model, filled(train, steps_per_batch=2 if is_long else 1), anneal
