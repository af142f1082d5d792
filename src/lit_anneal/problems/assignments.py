"""Values in the user's labels: starting states, and variables to fix."""

import numbers
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..util.errors import InputError, require
from ..util.text import excerpt
from .frames import as_mapping
from .pairwise.energy import Pairwise
from .problem import Problem
from .programs.building import problem_of
from .programs.program import REAL, SPIN


def _checked(problem: Problem, given: Mapping[Hashable, Any], name: str) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of these variables, and their values."""
    place = {v: k for k, v in enumerate(problem.variables)}
    program = problem.constraints
    fixed = dict(problem.fixed)
    for label, value in given.items():
        require(label in place, f"{name} has {excerpt(label)}, which is not a variable of {problem.name}")
        low, high, step = (0, 1, 1) if problem.binary else (-1, 1, 2)
        if program:
            k = place[label]
            low = program.least[k]
            high = program.most[k]
            step = {REAL: 0, SPIN: 2}.get(program.vartypes[k], 1)
        low, high = (fixed[label],) * 2 if label in fixed else (low, high)
        number = float(value) if isinstance(value, numbers.Real | np.bool_) else np.nan
        if not (low <= number <= high and np.isfinite(number)) or (step and (number - step + 1) % step):
            choice = f"{low:g}" if low == high else f"{low:g} {'or' if high - low == step else 'to'} {high:g}"
            raise InputError(f"{name} gives {excerpt(label)} the value {excerpt(value)}, not {choice}")
    return np.array([place[label] for label in given], np.int64), np.array([*given.values()], float)


def states_of(problem: Problem, states: Sequence[Any]) -> np.ndarray:
    """As the search takes them: a constrained model's values, or else spins.

    Each state is {label: value}, or the values in the order of the labels.
    """
    labels, rows = problem.variables, np.zeros((len(states), len(problem.variables)))
    for number, state in enumerate(map(as_mapping, states)):
        name = f"initial_states[{number}]"
        if not isinstance(state, Mapping):
            require(
                np.shape(state) == (len(labels),), f"{name} must be {{label: value}}, or {len(labels)} values"
            )
            state = dict(zip(labels, state))
        places, values = _checked(problem, dict(problem.fixed) | dict(state), name)
        for k in np.setdiff1d(np.arange(len(labels)), places):
            raise InputError(f"{name} has no value for the variable {excerpt(labels[k])}")
        rows[number, places] = values
    return rows if problem.constraints else np.where(rows[:, : problem.n] > 0, 1, -1).astype(np.int8)


def with_fixed(problem: Problem, given: Mapping[Hashable, Any], name: str = "fixed") -> Problem:
    """A constrained model gets narrower bounds. Any other loses the variables; its answer lists them last."""
    require(isinstance(given, Mapping), f"{name} must be {{label: value}}")
    if not given:
        return problem
    require(
        problem.hamiltonian.kind != "function",
        f"{name} does not apply to a function; fix the values within it",
    )
    places, values = _checked(problem, given, name)
    if program := problem.constraints:
        least, most = program.least.copy(), program.most.copy()
        least[places] = most[places] = values
        narrower = problem_of(replace(program, least=least, most=most), problem.sense)
        return replace(narrower, name=problem.name, notes=problem.notes)
    energy, spins = problem.pairwise, np.zeros(len(problem.variables))
    spins[places] = np.where(values > 0, 1, -1)
    spins = spins[: problem.n]
    is_kept = (is_free := spins == 0)[energy.edges].all(0)
    edges, fields = (np.cumsum(is_free) - 1)[energy.edges[:, is_kept]], energy.fields + energy.matrix @ spins
    return replace(
        problem,
        hamiltonian=Pairwise(edges, energy.couplings[is_kept], fields[is_free], float(energy(spins))),
        labels=[label for label, free in zip(problem.labels, is_free) if free],
        fixed=tuple((dict(problem.fixed) | {label: int(value) for label, value in given.items()}).items()),
    )


def assess(problem: Problem, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The energies [k] of states as `states_of` gives them, and by how much they miss each constraint."""
    return (
        problem.constraints.evaluate(states)
        if problem.constraints
        else (problem.energy(states), np.zeros((len(states), 0)))
    )


def user_values(problem: Problem, state: np.ndarray) -> list[int | float]:
    return (
        problem.constraints.as_user_values(state) if problem.constraints else problem.values(state).tolist()
    )


def from_spins(problem: Problem, spins: np.ndarray) -> np.ndarray:
    """States as `states_of` gives them, from spins [..., n] of the penalty form."""
    return problem.values(spins).astype(float) if problem.constraints else spins
