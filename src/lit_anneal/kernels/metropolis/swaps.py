"""Metropolis moves that swap two variables' values, and so keep a composition (Kawasaki, 1966).

A sweep is n attempts. The kernels differ only in how they work out what a swap costs.
"""

from typing import NamedTuple

import numpy as np

from ..primitives.jit import inlined, kernel
from ..primitives.splitmix import below, next_word
from ..primitives.threads import share

_HOPELESS = 23.0  # a cost over T that no 32-bit random number accepts


class Runs(NamedTuple):
    """Holds the chains of one instance."""

    states: np.ndarray  # [run, n] int16, numbered from 0
    energy: np.ndarray  # [run]
    random: np.ndarray  # [run, 1] uint64
    best_energy: np.ndarray  # [run]
    best_states: np.ndarray  # [run, n]


class Passage(NamedTuple):
    """Says which sweeps to make."""

    temperatures: np.ndarray
    rises: np.ndarray  # of beta before each sweep, for the importance weights; or empty
    log_weights: np.ndarray  # [run]
    tie: float  # a smaller cost counts as none


class Scratch(NamedTuple):
    """Holds each thread's working arrays, which may be longer than this."""

    by_value: np.ndarray  # [member, n] the variables, sorted by their values
    bounds: np.ndarray  # [member, k + 2] where each value begins among them
    running: np.ndarray  # [member, ...] the local fields, or each term's entry


class Couplings(NamedTuple):
    """Holds J in rows that are sorted."""

    start: np.ndarray
    neighbour: np.ndarray
    value: np.ndarray
    fields: np.ndarray


class Terms(NamedTuple):
    """Holds a sum of factors, by variable."""

    start: np.ndarray  # [n + 1]
    term: np.ndarray
    stride: np.ndarray
    bases: np.ndarray  # [terms]
    weights: np.ndarray  # [terms]
    values: np.ndarray  # with a finite wall where they forbid
    forbids: np.ndarray
    hard: np.ndarray  # the terms that may forbid
    broken_penalty: float  # keeps a forbidden state from being a record


@inlined
def _sort_by_value(state: np.ndarray, by_value: np.ndarray, bounds: np.ndarray) -> None:
    bounds[:] = 0
    for value in state:
        bounds[value + 2] += 1
    for value in range(2, len(bounds)):
        bounds[value] += bounds[value - 1]
    for site in range(len(state)):
        by_value[bounds[state[site] + 1]] = site
        bounds[state[site] + 1] += 1


@inlined
def _propose(
    state: np.ndarray, by_value: np.ndarray, bounds: np.ndarray, random: np.ndarray
) -> tuple[int, int]:
    """Returns the places in `by_value` of any variable, and of any that has another value."""
    first = below(random, len(state))
    value = state[by_value[first]]
    equals = bounds[value + 1] - bounds[value]
    second = below(random, len(state) - equals)
    return first, second + equals * (second >= bounds[value])


@inlined
def _attempts(state: np.ndarray, bounds: np.ndarray) -> int:
    """Returns those of a sweep: none if all the values are equal."""
    return len(state) * (bounds[state[0] + 1] - bounds[state[0]] < len(state))


@inlined
def _accepts(cost: float, temperature: float, tie: float, random: np.ndarray) -> bool:
    """Takes a swap that costs nothing half of the time, so that no chain runs in a cycle."""
    if abs(cost) <= tie:
        return next_word(random) < 2**31
    if cost < 0 or cost > _HOPELESS * temperature:
        return cost < 0
    return next_word(random) + 0.5 < 2.0**32 * np.exp(-cost / temperature)


@inlined
def _exchange(array: np.ndarray, first: int, second: int) -> None:
    array[first], array[second] = array[second], array[first]


@inlined
def _keep_best(runs: Runs, run: int, energy: float, tie: float) -> None:
    if energy < runs.best_energy[run] - tie:
        runs.best_energy[run] = energy
        for site in range(runs.states.shape[1]):
            runs.best_states[run, site] = runs.states[run, site]


@inlined
def _coupling(model: Couplings, first: int, second: int) -> float:
    low = model.start[first]
    high = model.start[first + 1]
    while low < high:
        middle = (low + high) >> 1
        if model.neighbour[middle] < second:
            low = middle + 1
        else:
            high = middle
    return model.value[low] if low < model.start[first + 1] and model.neighbour[low] == second else 0.0


@inlined
def _add_to_fields(model: Couplings, local: np.ndarray, site: int, change: float) -> None:
    for entry in range(model.start[site], model.start[site + 1]):
        local[model.neighbour[entry]] += change * model.value[entry]


@kernel
def swap_spins(
    member: int, members: int, model: Couplings, runs: Runs, passage: Passage, scratch: Scratch
) -> None:
    """Sweeps spins with couplings. It keeps their local fields, so a refused swap costs little."""
    by_value = scratch.by_value[member]
    bounds = scratch.bounds[member]
    local = scratch.running[member]
    for run in range(*share(member, members, len(runs.states))):
        state = runs.states[run]
        random = runs.random[run]
        energy = runs.energy[run]
        _sort_by_value(state, by_value, bounds)
        for site in range(len(state)):
            local[site] = model.fields[site]
            for entry in range(model.start[site], model.start[site + 1]):
                local[site] += model.value[entry] * (2 * state[model.neighbour[entry]] - 1)
        for step in range(len(passage.temperatures)):
            temperature = passage.temperatures[step]
            if len(passage.rises):
                passage.log_weights[run] -= passage.rises[step] * energy
            for _ in range(_attempts(state, bounds)):
                down_place = below(random, bounds[1])
                up_place = bounds[1] + below(random, len(state) - bounds[1])
                down = by_value[down_place]
                up = by_value[up_place]
                cost = 2 * (local[up] - local[down]) + 4 * _coupling(model, up, down)
                if _accepts(cost, temperature, passage.tie, random):
                    energy += cost
                    _add_to_fields(model, local, up, -2.0)
                    _add_to_fields(model, local, down, 2.0)
                    _exchange(state, up, down)
                    _exchange(by_value, up_place, down_place)
            _keep_best(runs, run, energy, passage.tie)
        runs.energy[run] = energy


@inlined
def _shift(model: Terms, entries: np.ndarray, site: int, by: int) -> float:
    """Moves a variable on by so many states, and returns what that costs."""
    cost = 0.0
    for link in range(model.start[site], model.start[site + 1]):
        term = model.term[link]
        before = model.values[entries[term]]
        entries[term] += by * model.stride[link]
        cost += model.weights[term] * (model.values[entries[term]] - before)
    return cost


@inlined
def _move_entries(model: Terms, entries: np.ndarray, site: int, by: int) -> None:
    for link in range(model.start[site], model.start[site + 1]):
        entries[model.term[link]] += by * model.stride[link]


@kernel
def swap_values(
    member: int, members: int, model: Terms, runs: Runs, passage: Passage, scratch: Scratch
) -> None:
    """Sweeps the variables of a sum of factors. It tries a swap on the terms' entries, and may undo it."""
    by_value = scratch.by_value[member]
    bounds = scratch.bounds[member]
    entries = scratch.running[member]
    for run in range(*share(member, members, len(runs.states))):
        state = runs.states[run]
        random = runs.random[run]
        energy = runs.energy[run]
        _sort_by_value(state, by_value, bounds)
        for term in range(len(model.bases)):
            entries[term] = model.bases[term]
        for site in range(len(state)):
            _move_entries(model, entries, site, state[site])
        for step in range(len(passage.temperatures)):
            if len(passage.rises):
                passage.log_weights[run] -= passage.rises[step] * energy
            for _ in range(_attempts(state, bounds)):
                first_place, second_place = _propose(state, by_value, bounds, random)
                first = by_value[first_place]
                second = by_value[second_place]
                by = state[second] - state[first]
                cost = _shift(model, entries, first, by) + _shift(model, entries, second, -by)
                if _accepts(cost, passage.temperatures[step], passage.tie, random):
                    energy += cost
                    _exchange(state, first, second)
                    _exchange(by_value, first_place, second_place)
                else:
                    _move_entries(model, entries, first, -by)
                    _move_entries(model, entries, second, by)
            penalty = 0.0
            for term in model.hard:
                penalty += model.broken_penalty * model.forbids[entries[term]]
            _keep_best(runs, run, energy + penalty, passage.tie)
        runs.energy[run] = energy
