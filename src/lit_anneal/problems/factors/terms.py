"""Each kind of term in the one form that `Factors` has."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ...util.errors import require
from ..pairwise.energy import MAX_MAGNITUDE, Pairwise
from ..states import StateSpace
from .energy import Factors

MAX_ENTRIES = 10**8  # of all the tables, and again of all the terms' variables
_SMALL_TABLE = 16  # entries; nothing is gained by shortening it


class Part(NamedTuple):
    """Holds terms, whose variables and strides follow each other. An infinite value forbids."""

    lengths: np.ndarray
    variables: np.ndarray
    strides: np.ndarray
    bases: np.ndarray
    weights: np.ndarray
    values: np.ndarray
    origins: np.ndarray


def _wholes(*parts: Any) -> list[np.ndarray]:
    return [np.asarray(part, np.int64) for part in parts]


def matches(
    lengths: ArrayLike,
    variables: ArrayLike,
    wanted: ArrayLike,
    weights: ArrayLike,
    origins: np.ndarray | None = None,
) -> Part:
    """Makes terms that add a weight where all of a term's two-state variables have their `wanted` states.

    Infinity forbids that.

    This is a product of bits, and also a broken clause.
    """
    lengths, variables, wanted = _wholes(lengths, variables, wanted)
    weights = np.asarray(weights, float)
    terms = len(lengths)
    span = lengths.max(initial=0) + 1
    is_hard = weights == np.inf
    values = np.zeros(2 * span)  # by the number of variables that differ
    values[[0, span]] = 1, np.inf
    bases = span * is_hard + np.bincount(np.repeat(np.arange(terms), lengths), wanted, terms).astype(np.int64)
    origins = np.arange(terms) if origins is None else origins
    return Part(lengths, variables, 1 - 2 * wanted, bases, np.where(is_hard, 1.0, weights), values, origins)


def even_mismatches(
    lengths: ArrayLike,
    variables: ArrayLike,
    wanted: ArrayLike,
    weights: ArrayLike,
    origins: np.ndarray | None = None,
) -> Part:
    """Makes terms that add a finite weight where an even number of variables lack their `wanted` states.

    This is a broken XOR clause.
    """
    part = matches(lengths, variables, wanted, weights, origins)
    return part._replace(values=1.0 - np.arange(len(part.values)) % 2)


def parities(lengths: ArrayLike, variables: ArrayLike, weights: np.ndarray) -> Part:
    """Makes terms that add a weight times the product of a term's spins."""
    lengths, variables = _wholes(lengths, variables)
    values = 1.0 - 2 * (np.arange(lengths.max(initial=0) + 1) % 2)  # by the number of spins that are down
    return Part(
        lengths, variables, np.full(len(variables), -1), lengths, weights, values, np.arange(len(lengths))
    )


def equalities(pairs: np.ndarray, weights: np.ndarray, states: int) -> Part:
    """Makes terms that add a weight where the two variables of a pair [2, terms] are in the same one of so
    many states.
    """
    terms = len(weights)
    values = 1.0 * (np.arange(2 * states - 1) == states - 1)
    rows = (np.full(terms, 2), pairs.T.ravel(), np.tile([1, -1], terms), np.full(terms, states - 1))
    return Part(*rows, weights, values, np.arange(terms))


def _flat(table: np.ndarray) -> tuple[np.ndarray, list[int], int]:
    """Returns its values, strides and base.

    One that depends only on the difference of two states is shortened.
    """
    if table.ndim == 2 and table.size > _SMALL_TABLE and (table[1:, 1:] == table[:-1, :-1]).all():
        return np.append(table[0, :0:-1], table[:, 0]), [1, -1], table.shape[1] - 1
    return table.ravel(), [math.prod(table.shape[axis + 1 :]) for axis in range(table.ndim)], 0


def tables(scopes: Sequence[Any], arrays: Sequence[np.ndarray], origins: np.ndarray | None = None) -> Part:
    """Makes terms of tables.

    Each float64 array has an axis for each variable of its scope. Equal arrays are stored once.
    """
    starts: dict[bytes, int] = {}
    strides = list[int]()
    bases = []
    size = 0
    for table in arrays:
        values, table_strides, base = _flat(table)
        start = starts.setdefault(values.tobytes(), size)
        size += len(values) * (start == size)
        require(size <= MAX_ENTRIES, f"the tables have more than the limit of {MAX_ENTRIES:,} entries")
        strides += table_strides
        bases.append(start + base)
    lengths, variables, steps, firsts = _wholes(
        [*map(len, scopes)], [v for scope in scopes for v in scope], strides, bases
    )
    origins = np.arange(len(scopes)) if origins is None else origins
    return Part(
        lengths, variables, steps, firsts, np.ones(len(scopes)), np.frombuffer(b"".join(starts)), origins
    )


def pins(space: StateSpace, variables: np.ndarray, states: np.ndarray) -> Part:
    """Constraints that hold these variables in these states."""
    values = np.where(np.arange(2 * space.largest) == space.largest, 0, np.inf)
    ones = np.ones(len(states), np.int64)
    return Part(ones, variables, ones, space.largest - states, 1.0 * ones, values, -ones)


def as_part(energy: Factors, kept: np.ndarray | slice = slice(None)) -> Part:
    kept_strides = energy.strides[kept]
    values = np.where(energy.forbids, np.inf, energy.values)
    rows = (np.diff(kept_strides.indptr), kept_strides.indices, kept_strides.data)
    return Part(*rows, energy.bases[kept], energy.weights[kept], values, energy.origins[kept])


def joined(space: StateSpace, parts: Sequence[Part], offset: float = 0.0, noun: str = "factor") -> Factors:
    starts = np.cumsum([0, *(len(part.values) for part in parts)])
    parts = [part._replace(bases=part.bases + start) for part, start in zip(parts, starts)]
    lengths, variables, strides, bases, weights, values, origins = map(np.concatenate, zip(*parts))
    forbids = values == np.inf
    values = np.where(forbids, 0.0, values)
    require(len(variables) <= MAX_ENTRIES, f"the terms name more than the limit of {MAX_ENTRIES:,} variables")
    require(
        all((np.abs(part) <= MAX_MAGNITUDE).all() for part in (weights, values, offset)),
        f"coefficients must be finite and at most {MAX_MAGNITUDE:g} in magnitude",
    )
    shape = (len(lengths), space.n)
    rows = np.append(0, np.cumsum(lengths))
    matrix = sp.csr_array(tuple(_wholes(strides, variables, rows)), shape)
    matrix.sum_duplicates()  # a variable that a term names twice still gives the right entry
    matrix.eliminate_zeros()
    bases, origins = _wholes(bases, origins)
    return Factors(space, matrix, bases, weights.astype(float), values, forbids, float(offset), origins, noun)


def as_factors(energy: Any) -> Factors:
    """Returns the factors of a pairwise energy, or of one that has this form already."""
    if isinstance(energy, Factors):
        return energy
    bonds = np.flatnonzero(energy.couplings)
    fielded = np.flatnonzero(energy.fields)
    part = parities(
        np.repeat([2, 1], [len(bonds), len(fielded)]),
        np.append(energy.edges[:, bonds].T.ravel(), fielded),
        -np.append(energy.couplings[bonds], energy.fields[fielded]),
    )
    return joined(energy.space, [part], energy.offset)


def simplest(energy: Factors) -> Factors | Pairwise:
    """Returns the energy as couplings, if it is pairwise in spins, forbids nothing, and loses no digit that
    way.
    """
    if (
        not energy.space.are_spins
        or energy.arities.max(initial=0) > 2
        or (energy.is_whole and energy.reach > 2**50)
    ):
        return energy
    ends, steps = np.zeros((2, 2, energy.terms), np.int64)
    place = np.arange(energy.strides.nnz) - energy.strides.indptr[energy.entry_terms], energy.entry_terms
    ends[place] = energy.strides.indices
    steps[place] = energy.strides.data
    entries = energy.bases + np.array([[0, 0], [1, 0], [0, 1], [1, 1]]) @ steps
    if energy.forbids[entries].any():
        return energy
    none, first, second, both = energy.weights * energy.values[entries] / 4
    fields = np.array([(none - both) + (second - first), (none - both) + (first - second)])
    is_pair = energy.arities == 2
    has_end = steps != 0
    terms = (
        np.append(ends[0, is_pair], ends[has_end]),
        np.append(ends[1, is_pair], ends[has_end]),
        np.append(((first + second) - (none + both))[is_pair], fields[has_end]),
    )
    return Pairwise.of_spins(energy.space.n, terms, energy.offset + ((none + both) + (first + second)).sum())


def conditioned(energy: Factors, states: np.ndarray) -> tuple[Factors, np.ndarray]:
    """Returns the energy without the variables whose `states` are not negative, and which variables are left.

    If none would be left with a choice, one stays and a constraint holds it.
    """
    sizes = energy.space.sizes
    is_kept = states < 0
    held = []
    if not (sizes[is_kept] > 1).any():
        is_kept[stays := sizes.argmax()] = True
        held = [pins(energy.space, np.array([is_kept[:stays].sum()]), states[[stays]])]
    space = StateSpace(int(is_kept.sum()), sizes[is_kept].tolist())
    bases = energy.bases + energy.strides @ np.where(is_kept, 0, states)
    rest = replace(energy, strides=energy.strides[:, is_kept], bases=bases)
    return joined(space, [as_part(rest), *held], energy.offset, energy.noun), is_kept
