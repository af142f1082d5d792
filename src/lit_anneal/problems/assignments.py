"""From states in the user's labels and values to spins."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..util.errors import InputError, require
from ..util.text import excerpt
from .constraints import bits_of
from .frames import as_mapping
from .problem import Problem


def _in_order(problem: Problem, state: Any, name: str) -> list[Any]:
    labels = problem.variables
    if not isinstance(state := as_mapping(state), Mapping):
        require(
            np.shape(state) == (len(labels),), f"{name} must be {{label: value}}, or {len(labels)} values"
        )
        return list(state)
    for label in labels:
        if label not in state:
            raise InputError(f"{name} has no value for the variable {excerpt(label)}")
    for label in set(state) - set(labels):
        raise InputError(f"{name} has {excerpt(label)}, which is not a variable of {problem.name}")
    return [state[label] for label in labels]


def _domains(problem: Problem) -> list[tuple[range, list[int]]]:
    """Each variable's values, and the weights of its bits."""
    if (limits := problem.constraints) is None:
        return [(range(2), [1]) if problem.binary else (range(-1, 2, 2), [2])] * problem.n
    weights = [own.tolist() for own in np.split(limits.weights, limits.first_bit[1:-1])]
    return [
        (range(low, low + sum(own) + 1, own[0] or 1), own)
        for low, own in zip(limits.lowest.tolist(), weights)
    ]


def spins_of(problem: Problem, states: Sequence[Any]) -> np.ndarray:
    """int8 [k, n]. Each state is {label: value}, or the values in the order of the labels."""
    bits, domains = [], _domains(problem)
    for number, state in enumerate(states):
        values = _in_order(problem, state, name := f"initial_states[{number}]")
        for label, value, (allowed, weights) in zip(problem.variables, values, domains):
            is_whole = isinstance(value, int | float | np.number | np.bool_) and float(value).is_integer()
            if not is_whole or int(value) not in allowed:
                choice = f"{allowed[0]} {'or' if len(allowed) == 2 else 'to'} {allowed[-1]}"
                raise InputError(f"{name} gives {excerpt(label)} the value {excerpt(value)}, not {choice}")
            bits += bits_of(int(value) - allowed[0], weights)
    return 2 * np.array(bits, np.int8).reshape(len(states), problem.n) - 1
