"""The best distinct answers, for callers that want more than one."""

import heapq
import itertools
from collections.abc import Callable

import numpy as np

from ..problems.problem import Problem
from ..problems.programs.reduction import completed
from .spaces import INFEASIBLE, ConstrainedSpace

_MOST_TRIED_STATES = 2**16  # a problem with no more has all of them tried
_NEIGHBOUR_VALUES = 2**21  # in the neighbours of one state


def _neighbours(problem: Problem, state: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """Returns some of the states with one variable changed or all, or in a constrained model one or two."""
    n = len(state)
    program = problem.constraints
    most = max(count, _NEIGHBOUR_VALUES // n)
    if problem.mask:
        return problem.mask.neighbours(np.tile(state, (min(most, 4 * n * n), 1)), random)
    if program is None:
        space = problem.hamiltonian.space
        order = random.permutation(n)
        if problem.hamiltonian.has_couplings:
            order = np.argsort(state * (problem.matrix @ state + problem.fields))
            most = count
        shifts = range(1, space.largest)
        sites = np.vstack([order[:most, None] == np.arange(n), np.ones(n, bool)])
        return np.concatenate([space.shifted(state, by * sites) for by in shifts])
    unit = program.spin_form[0]
    moves = [
        (k, step)
        for step in (1, -1)
        for k in np.flatnonzero(
            (program.least <= state + step * unit) & (state + step * unit <= program.most)
        )
    ]
    variable, step = np.array([(0, 0), *moves], np.int64).T  # the first is no move
    pairs = (
        np.triu_indices(len(step), 1)
        if len(step) ** 2 < 2 * most
        else random.integers(0, len(step), (2, most))
    )
    changed = np.tile(state, (len(pairs[0]), 1))
    for picked in pairs:
        changed[np.arange(len(picked)), variable[picked]] += (step * unit[variable])[picked]
    return completed(program, changed.clip(program.least, program.most))


def best_of_seen(problem: Problem, seen: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Does what `best_distinct_states` does, but lists no other state than those `seen`."""
    known = {state.tobytes() for state in seen + 0}

    def is_seen(states: np.ndarray) -> np.ndarray:
        return np.array([state.tobytes() in known for state in states + 0], bool)

    return best_distinct_states(problem, seen, count, is_seen)


def best_distinct_states(
    problem: Problem,
    seen: np.ndarray,
    count: int,
    is_allowed: Callable[[np.ndarray], np.ndarray] | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Returns up to `count` feasible states and their energies, lowest first, from those `seen` and their
    neighbours.

    `seen` starts with the answer. A small problem has all its states tried. `is_allowed` says which states
    may be listed besides the answer.
    """
    space = problem.constraints and ConstrainedSpace(problem.constraints)
    state_space = problem.space
    energies_of = space.energies if space else problem.energy
    if is_small := space.exhaustive_work == 1 if space else state_space.has_at_most(_MOST_TRIED_STATES):
        seen = np.concatenate([seen[:1], space.all_values() if space else state_space.all()])
    queue = list[tuple[float, int, np.ndarray]]()
    chosen = list[tuple[float, int, np.ndarray]]()
    known = set[bytes]()
    order = itertools.count()
    random = np.random.default_rng(0)
    new = seen + 0
    while len(chosen) < count:
        if is_allowed and len(new):
            new = new[is_allowed(new) | (new == seen[0]).all(1)]
        energies = energies_of(new)
        best = (k for k in np.argsort(energies, kind="stable") if new[k].tobytes() not in known)
        for k in itertools.islice(best, count):
            known.add(new[k].tobytes())
            if energies[k] < INFEASIBLE:
                heapq.heappush(queue, (energies[k], next(order), new[k].copy()))
        if not queue:
            break
        chosen.append(heapq.heappop(queue))
        new = new[:0] if is_small else _neighbours(problem, chosen[-1][2], 2 * count, random) + 0
    chosen.sort(key=lambda entry: entry[0])
    return np.array([each[2] for each in chosen]).reshape(-1, seen.shape[1]), np.array(
        [each[0] for each in chosen]
    )
