"""General models from Python objects. One that turns out pairwise and binary becomes couplings."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...util.errors import InputError, require
from ...util.text import excerpt
from ..assignments import with_fixed
from ..constructors import coefficient, label_order
from ..frames import as_mapping
from ..pairwise.energy import MAX_MAGNITUDE, Pairwise
from ..problem import MAX_VARIABLES, Problem
from ..states import MOST_STATES, StateSpace
from ..vartypes import declared_vartype, is_binary_vartype, require_vartype
from .energy import Factors
from .terms import joined, matches, parities, simplest, tables


def factor_problem(labels: Sequence[Hashable], energy: Factors, objective_name: str = "energy") -> Problem:
    """Makes a problem of a sum of factors. The user's values are 0, 1, 2, ..."""
    binary = energy.space.are_spins
    sizes = energy.space.sizes
    problem = Problem(
        hamiltonian=simplest(energy), labels=labels, binary=binary, objective_name=objective_name
    )
    return with_fixed(problem, {labels[k]: 0 for k in np.flatnonzero(sizes == 1).tolist()})


def polynomial_problem(
    labels: Sequence[Hashable],
    lengths: Sequence[int] | np.ndarray,
    variables: ArrayLike,
    weights: ArrayLike,
    is_binary: bool,
) -> Problem:
    """Makes a problem of a polynomial. The terms' variables follow each other in `variables`."""
    weights = np.asarray(weights, float)
    part = (
        matches(lengths, variables, np.ones(np.size(variables)), weights)
        if is_binary
        else parities(lengths, variables, weights)
    )
    return replace(factor_problem(labels, joined(StateSpace(len(labels)), [part])), binary=is_binary)


def from_polynomial(terms: Mapping[Any, float], vartype: Any) -> Problem:
    """Minimise the sum of w times the product of its variables, for terms of any order.

    Args:
        terms: {(a, b, c): w}. The key () is a constant, and keys with the same variables add.
        vartype: "binary" for variables that are 0 or 1, and "spin" for -1 or +1; or dimod's `Vartype`.
    """
    is_binary = is_binary_vartype(vartype)
    require_vartype(terms, "binary" if is_binary else "spin")
    terms = as_mapping(terms)
    require(isinstance(terms, Mapping), f"terms must be {{(a, b, c): w}}, not {excerpt(terms)}")
    for key in terms:
        if not isinstance(key, tuple | frozenset):
            raise InputError(f"the key {excerpt(key)} is not a tuple of variables; a linear term's is (a,)")
    labels = sorted({label for key in terms for label in key}, key=label_order)
    position = {label: k for k, label in enumerate(labels)}
    rows = sorted((sorted(position[label] for label in key), coefficient(key, w)) for key, w in terms.items())
    if not labels:
        energy = Pairwise(np.zeros((2, 0), np.int64), np.zeros(0), np.zeros(0), sum(w for _, w in rows) + 0.0)
        return Problem(hamiltonian=energy, binary=is_binary)
    lengths = [len(members) for members, _ in rows]
    variables = [k for members, _ in rows for k in members]
    return polynomial_problem(labels, lengths, variables, [w for _, w in rows], is_binary)


def _checked_table(number: int, scope: Any, given: Any, shape: tuple[int, ...]) -> np.ndarray:
    name = f"the table of factor {number}, on {excerpt(tuple(scope))},"
    try:
        table = np.asarray(given)
    except (ValueError, TypeError, RuntimeError):
        raise InputError(f"{name} is not an array of numbers") from None
    if table.dtype.kind not in "iuf":
        raise InputError(f"{name} must hold energies, not {table.dtype}; inf forbids")
    if table.shape != shape:
        raise InputError(f"{name} has the shape {table.shape}, and its variables have {shape} states")
    table = table.astype(float)
    if not (is_sound := (np.abs(table) <= MAX_MAGNITUDE) | (table == np.inf)).all():
        raise InputError(f"{name} has the entry {table[~is_sound][0]}; it must be finite, or inf to forbid")
    return table


def from_factors(
    sizes: Mapping[Hashable, int] | Sequence[int], factors: Iterable[tuple[Any, Any]]
) -> Problem:
    """Minimise a sum of tables. A variable's values are 0, 1, 2, ...

    Args:
        sizes: {label: how many states it has}, or a sequence for the labels 0, 1, ...
        factors: Pairs (labels, table of energies), where the table has an axis for each label, in that order.
            An entry of `inf` forbids its combination, and a report calls such a table "factor 0", and so on.
    """
    sizes = as_mapping(sizes)
    require(isinstance(sizes, Iterable), f"sizes must be {{label: states}}, not {excerpt(sizes)}")
    counts: dict[Any, Any] = dict(sizes) if isinstance(sizes, Mapping) else dict(enumerate(sizes))
    for label, count in counts.items():
        if not (isinstance(count, int | np.integer) and 1 <= count <= MOST_STATES):
            raise InputError(f"{excerpt(label)} must have 1 to {MOST_STATES:,} states, not {excerpt(count)}")
    require(max(counts.values(), default=0) > 1, "sizes must have a variable with at least two states")
    require(
        len(counts) <= MAX_VARIABLES, f"{len(counts):,} variables is beyond the limit of {MAX_VARIABLES:,}"
    )
    position = {label: k for k, label in enumerate(counts)}
    scopes = []
    arrays = []
    for number, factor in enumerate(factors.items() if isinstance(factors, Mapping) else factors):
        is_pair = isinstance(factor, tuple | list) and len(factor) == 2
        if not (is_pair and isinstance(factor[0], tuple | list | range | np.ndarray)):
            raise InputError(f"factor {number} must be (a tuple of labels, a table), not {excerpt(factor)}")
        for label in (
            label for label in factor[0] if not isinstance(label, Hashable) or label not in position
        ):
            raise InputError(f"factor {number} has the variable {excerpt(label)}, which is not in sizes")
        scopes.append([position[label] for label in factor[0]])
        require(len(set(scopes[-1])) == len(scopes[-1]), f"factor {number} names a variable twice")
        arrays.append(
            _checked_table(number, factor[0], factor[1], tuple(counts[label] for label in factor[0]))
        )
    space = StateSpace(len(counts), [*counts.values()])
    return factor_problem(list(counts), joined(space, [tables(scopes, arrays)]))


def is_polynomial(model: object) -> bool:
    return declared_vartype(model) is not None


def is_dqm(model: object) -> bool:
    return hasattr(model, "num_cases") and hasattr(model, "get_quadratic")


def from_dqm(model: Any) -> Problem:
    """Minimise the energy of a dimod DiscreteQuadraticModel. A variable's value is the number of its case."""
    import dimod

    # The class's own method, as a model with labelled cases refuses it.
    starts, linear, (first, second, biases), labels, offset = dimod.DQM.to_numpy_vectors(
        model, return_offset=True
    )
    starts, first, second = (np.asarray(each, np.int64) for each in (starts, first, second))
    first, second, sizes = (
        np.minimum(first, second),
        np.maximum(first, second),
        np.diff([*starts, len(linear)]),
    )
    owner = np.repeat(np.arange(len(sizes)), sizes)
    labels = list(labels)
    factors: list[tuple[Any, Any]] = [
        ((label,), table) for label, table in zip(labels, np.split(linear, starts[1:]))
    ]
    order = np.argsort(keys := owner[first] * len(sizes) + owner[second], kind="stable")
    for entries in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(order) else ():
        u, v = divmod(int(keys[entries[0]]), len(sizes))
        factors.append(((labels[u], labels[v]), table := np.zeros((sizes[u], sizes[v]))))
        table[first[entries] - starts[u], second[entries] - starts[v]] = biases[entries]
    problem = from_factors(dict(zip(labels, sizes.tolist())), [*factors, ((), offset)])
    cases = {label: list(model.get_cases(label)) for label in labels} if hasattr(model, "map_sample") else {}
    named = {label: names for label, names in cases.items() if names != list(range(len(names)))}
    return replace(problem, case_labels=named)
