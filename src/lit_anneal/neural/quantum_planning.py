"""The unit, the first field and the entropy term of a run that follows a quantum state."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..config.schema import Config
from ..engine.defaults import START_FIELD, filled
from ..problems.operators.signs import operators_of, sign_rule
from ..problems.operators.units import is_stiff, transverse_strength, visited_energy
from ..problems.problem import Problem, as_share
from ..util.errors import require
from .models.family import needs_wavefunction
from .models.frontier.defaults import is_frustrated

_REGULARISER = 0.6  # the entropy term's first temperature, over the unit


def _check(config: Config, problems: Sequence[Problem]) -> None:
    model = config.model
    require(
        model.energy_unit is None or config.anneal.goal.is_quantum,
        "model.energy_unit needs a quantum Hamiltonian, or anneal.final_field",
    )
    require(
        not model.is_averaged
        or (config.anneal.goal.is_quantum and problems[0].hamiltonian.has_couplings)
        or problems[0].operator is not None,
        "model.symmetries needs a quantum Hamiltonian, or couplings and anneal.final_field",
    )
    require(
        not model.phase_units or problems[0].has_operators,
        "model.phase_units needs a quantum Hamiltonian or a driver; in a transverse field there is no phase",
    )
    require(
        not needs_wavefunction(model, problems[0]) or model.backend != "cuda-graph",
        "model.backend=cuda-graph cannot record a quantum Hamiltonian, a driver or model.symmetries",
    )


def _for_hamiltonian(config: Config, problem: Problem) -> Config:
    """Starts at the first field to be measured. Where a run could get stuck, it cools an entropy term."""
    anneal = config.anneal
    transverse = transverse_strength(problem, anneal.goal.lowest)
    is_blank = problem.hamiltonian.has_couplings and not problem.pairwise.reach
    unit = max(0.0 if is_blank else problem.scale, transverse) or 1.0
    if problem.has_flips and is_stiff(problem, transverse):
        unit = visited_energy(problem, transverse)
    if problem.has_flips and problem.driver is None:
        anneal = filled(anneal, field=anneal.goal.highest)
    rule = sign_rule(operators_of(problem, anneal.field != 0))
    has_sectors = (
        problem.operator is not None and problem.operator.conserves_magnetisation and not problem.mask
    )
    may_stick = not rule.is_exact or has_sectors or is_frustrated(problem)
    anneal = filled(anneal, temperature=_REGULARISER * unit if may_stick else 0.0, scales=[unit])
    return replace(config, anneal=anneal, model=filled(config.model, energy_unit=unit))


def with_quantum_unit(config: Config, problems: Sequence[Problem]) -> Config:
    """Takes the unit from the states that the run will visit, where the couplings' scale would mislead."""
    _check(config, problems)
    problem = as_share(problems).whole[0]
    goal = config.anneal.goal
    if config.anneal.ground_state:
        config = _for_hamiltonian(config, problem)
    elif goal.is_quantum:
        strengths = np.array(config.anneal.site_fields or [1.0])
        transverse = transverse_strength(problem, goal.lowest * math.sqrt(np.mean(strengths**2)))
        if is_stiff(problem, transverse):
            unit = visited_energy(problem, transverse)
            anneal = filled(config.anneal, scales=[unit])
            config = replace(config, anneal=anneal, model=filled(config.model, energy_unit=unit))
    if problem.driver is not None:
        field = START_FIELD * (config.model.energy_unit or problem.scale) / problem.driver.strength
        config = replace(config, anneal=filled(config.anneal, field=max(field, goal.highest)))
    return config
