"""From states in the user's labels and values to spins."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import InputError, require
from ..text import excerpt
from .frames import as_mapping
from .problem import Problem


def _in_order(problem: Problem, state: Any, name: str) -> list[Any]:
    if not isinstance(state := as_mapping(state), Mapping):
        require(np.shape(state) == (problem.n,), f"{name} must be {{label: value}}, or {problem.n} values")
        return list(state)
    for label in problem.labels:
        if label not in state:
            raise InputError(f"{name} has no value for the variable {excerpt(label)}")
    for label in set(state) - set(problem.labels):
        raise InputError(f"{name} has {excerpt(label)}, which is not a variable of {problem.name}")
    return [state[label] for label in problem.labels]


def spins_of(problem: Problem, states: Sequence[Any]) -> np.ndarray:
    """int8 [k, n]. Each state is {label: value}, or the values in the order of the labels."""
    allowed, rows = (0, 1) if problem.binary else (-1, 1), []
    for number, state in enumerate(states):
        rows.append(_in_order(problem, state, name := f"initial_states[{number}]"))
        for label, value in zip(problem.labels, rows[-1]):
            if value not in allowed:
                raise InputError(
                    f"{name} gives {excerpt(label)} the value {excerpt(value)}, not {allowed[0]} or 1"
                )
    return np.where(np.array(rows) > 0, 1, -1).astype(np.int8)
