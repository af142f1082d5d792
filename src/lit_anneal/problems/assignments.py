"""Values in the user's labels: starting states, and variables to fix."""

import numbers
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..util.errors import InputError, require
from ..util.text import excerpt
from .energy import Energy
from .factors.energy import Factors
from .factors.terms import conditioned, simplest
from .frames import as_mapping
from .function import Function
from .masks.space import MaskedSpace
from .pairwise.energy import Pairwise
from .problem import Fixed, Problem
from .programs.building import problem_of
from .programs.program import REAL, SPIN


def _fixed_values(problem: Problem) -> dict[Hashable, int]:
    return {each.label: each.value for each in problem.fixed}


def _sizes(problem: Problem) -> list[int]:
    """Says how many states each of the `variables` has."""
    free = problem.hamiltonian.space.sizes.tolist() if problem.labels else []
    return problem.with_fixed_places(free, [each.states for each in problem.fixed])


def _checked(problem: Problem, given: Mapping[Any, Any], name: str) -> tuple[np.ndarray, np.ndarray]:
    """Returns the numbers of these variables, and their values."""
    place = {v: k for k, v in enumerate(problem.variables)}
    program = problem.constraints
    fixed = _fixed_values(problem)
    sizes = [] if program else _sizes(problem)
    for label, value in given.items():
        require(label in place, f"{name} has {excerpt(label)}, which is not a variable of {problem.name}")
        k = place[label]
        if not program:
            are_spins = problem.hamiltonian.space.are_spins and not problem.binary
            low, high, step = (-1, 1, 2) if are_spins else (0, sizes[k] - 1, 1)
        else:
            low = program.least[k]
            high = program.most[k]
            step = {REAL: 0, SPIN: 2}.get(program.vartypes[k], 1)
        low, high = (fixed[label],) * 2 if label in fixed else (low, high)
        number = float(value) if isinstance(value, numbers.Real | np.bool_) else np.nan
        if not (low <= number <= high and np.isfinite(number)) or (step and (number - step + 1) % step):
            choice = f"{low:g}" if low == high else f"{low:g} {'or' if high - low == step else 'to'} {high:g}"
            raise InputError(f"{name} gives {excerpt(label)} the value {excerpt(value)}, not {choice}")
    return np.array([place[label] for label in given], np.int64), np.array([*given.values()], float)


def states_of(problem: Problem, states: Sequence[Any] | np.ndarray) -> np.ndarray:
    """Returns the states as the search takes them: a constrained model's values, or else H's.

    Each state is {label: value}, or the values in the order of the labels.
    """
    labels = problem.variables
    rows = np.zeros((len(states), len(problem.variables)))
    for number, state in enumerate(map(as_mapping, states)):
        name = f"initial_states[{number}]"
        if not isinstance(state, Mapping):
            require(
                np.shape(state) == (len(labels),), f"{name} must be {{label: value}}, or {len(labels)} values"
            )
            state = dict(zip(labels, state))
        places, values = _checked(problem, _fixed_values(problem) | dict(state), name)
        for k in np.setdiff1d(np.arange(len(labels)), places):
            raise InputError(f"{name} has no value for the variable {excerpt(labels[k])}")
        rows[number, places] = values
    if problem.constraints:
        return rows
    free = problem.space.values(np.delete(rows, [each.place for each in problem.fixed], 1).clip(0))
    if problem.mask:
        for number in np.flatnonzero(~problem.mask.allows(free)).tolist():
            raise InputError(f"initial_states[{number}] breaks {problem.mask.described_mask}")
    return free


def with_fixed(problem: Problem, given: Mapping[Any, Any], name: str = "fixed") -> Problem:
    """Fixes variables. A constrained model gets narrower bounds. In any other, H loses the variables."""
    require(isinstance(given, Mapping), f"{name} must be {{label: value}}")
    if not given:
        return problem
    require(not problem.has_operators, f"{name} does not apply to a quantum Hamiltonian, or with a driver")
    require(
        problem.hamiltonian.has_terms
        or (isinstance(problem.states, int) and not problem.space.has_dead_ends),
        f"{name} does not apply to a function with a rule or unequal variables; fix the values within it",
    )
    places, values = _checked(problem, given, name)
    if program := problem.constraints:
        least = program.least.copy()
        most = program.most.copy()
        least[places] = most[places] = values
        narrower = problem_of(replace(program, least=least, most=most), problem.sense)
        return replace(narrower, name=problem.name, notes=problem.notes)
    energy = problem.hamiltonian
    labels = problem.variables
    sizes = _sizes(problem)
    states = np.full(len(labels), -1)
    states[places] = values.clip(0)
    free = np.delete(np.arange(len(labels)), [each.place for each in problem.fixed])
    _require_room(problem, states[free], name)
    rest, is_kept = _conditioned(energy, states[free])
    mask = _mask_without(problem, states[free][~is_kept])
    fixed = [Fixed(labels[k], int(given[labels[k]]), k, sizes[k]) for k in free[~is_kept].tolist()]
    return replace(
        problem,
        hamiltonian=rest.within(mask) if mask else rest,
        labels=[labels[k] for k in free[is_kept]],
        binary=problem.binary or (not energy.space.are_spins and rest.space.are_spins),
        fixed=tuple(sorted([*problem.fixed, *fixed], key=lambda each: each.place)),
        mask=mask,
    )


def _conditioned(energy: Energy, states: np.ndarray) -> tuple[Energy, np.ndarray]:
    """Returns the energy without the variables whose `states` are not negative, and which ones are left."""
    if isinstance(energy, Factors):
        rest, is_kept = conditioned(energy, states)
        return simplest(rest), is_kept
    if isinstance(energy, Function):
        return energy.conditioned(states), states < 0
    assert isinstance(energy, Pairwise)
    return _with_spins(energy, states)


def _require_room(problem: Problem, states: np.ndarray, name: str) -> None:
    """Refuses fixed `states` of which the composition has too few. Those of free variables are negative."""
    for index, count in enumerate(problem.space.composition or ()):
        value = problem.values(problem.space.values(np.full(problem.n, index)))
        value = np.delete(value, [each.place for each in problem.fixed])[0]
        require(
            (states == index).sum() <= count,
            f"{name} gives the value {value} to {(states == index).sum()} variables, "
            f"but the composition has room for {count}",
        )


def _mask_without(problem: Problem, states: np.ndarray) -> MaskedSpace | None:
    """Returns what is left of a composition once some variables are fixed in these `states`."""
    space = problem.space
    if space.composition is None or len(states) == space.n:
        return None
    left = space.composition - np.bincount(states, minlength=space.largest)
    return MaskedSpace(space.n - len(states), space.states, left.tolist())


def _with_spins(energy: Pairwise, states: np.ndarray) -> tuple[Pairwise, np.ndarray]:
    """Does what `conditioned` does, for couplings."""
    spins = np.where(is_free := states < 0, 0.0, 2.0 * states - 1)
    is_kept = is_free[energy.edges].all(0)
    edges = (np.cumsum(is_free) - 1)[energy.edges[:, is_kept]]
    fields = energy.fields + energy.matrix @ spins
    return Pairwise(edges, energy.couplings[is_kept], fields[is_free], float(energy(spins))), is_free


def assess(problem: Problem, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the energies [k] of states as `states_of` gives them, and by how much they miss each
    constraint.
    """
    if problem.constraints:
        return problem.constraints.evaluate(states)
    if isinstance(problem.hamiltonian, Factors):
        return problem.hamiltonian.evaluate(states)
    return problem.energy(states), np.zeros((len(states), 0))


def named_violations(problem: Problem, amounts: np.ndarray) -> dict[str, float]:
    """Names the broken constraints in one state's row of what `assess` gave."""
    energy: Any = problem.hamiltonian
    return {
        problem.constraints.names[k] if problem.constraints else energy.constraint_name(k): float(amounts[k])
        for k in amounts.nonzero()[0]
    }


def user_values(problem: Problem, state: np.ndarray) -> list[int | float]:
    return (
        problem.constraints.as_user_values(state) if problem.constraints else problem.values(state).tolist()
    )


def from_spins(problem: Problem, spins: np.ndarray) -> np.ndarray:
    """Returns states as `states_of` gives them, from spins [..., n] of the penalty form."""
    return problem.values(spins).astype(float) if problem.constraints else spins
