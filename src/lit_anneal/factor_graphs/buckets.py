"""The terms, dealt to the variables that eliminate them. Here a variable is its place in the order."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..kernels.factors.sums import transfer
from ..problems.factors.energy import Factors


@dataclass(frozen=True)
class GroupingTuning:
    """Says when a bucket's small terms are summed apart, before they are added to its table."""

    shrinkage: int = 16  # their own table is this many times smaller than the bucket's
    least_entries: int = 2**13  # in the bucket's table; a smaller one gains nothing


GROUPING = GroupingTuning()


class Term(NamedTuple):
    scope: tuple[int, ...]  # rising
    strides: Sequence[int]
    base: int
    weight: float
    values: np.ndarray


@dataclass(eq=False)
class Bucket:
    """Holds the terms that are eliminated together.

    Its table has an axis for each variable of the scope. Eliminating the first leaves its message.
    """

    scope: tuple[int, ...]
    terms: list[Term] = field(default_factory=list)
    children: list["Bucket"] = field(default_factory=list)  # whose messages it takes


class Buckets:
    """Deals the terms into buckets.

    A variable has one bucket, unless its table would exceed `largest` entries: then it has mini-buckets.

    Attributes:
        of: Each variable's buckets.
        too_long: Each variable's terms that fit no table.
        roots: The buckets whose message is a number.
        constant: The offset, with the terms that have no variable.
    """

    def __init__(
        self, energy: Factors, order: np.ndarray, largest: float = math.inf, penalty: float = math.inf
    ) -> None:
        self.order = order
        self.sizes = energy.space.sizes[order].tolist()
        self.largest = largest
        self.values = np.where(energy.forbids, penalty, energy.values)
        self.constant = energy.offset
        matrix = energy.strides[:, order].sorted_indices()
        waiting = [list[Term | Bucket]() for _ in order]
        start, variables, strides = (part.tolist() for part in (matrix.indptr, matrix.indices, matrix.data))
        for first, last, base, weight in zip(
            start, start[1:], energy.bases.tolist(), energy.weights.tolist()
        ):
            if first == last:
                self.constant += weight * self.values[base]
            else:
                term = Term(tuple(variables[first:last]), strides[first:last], base, weight, self.values)
                waiting[variables[first]].append(term)
        self.of = list[list[Bucket]]()
        self.too_long = list[list[Term]]()
        self.roots = list[Bucket]()
        for variable, members in enumerate(waiting):
            self._fill(variable, members)
            for bucket in self.of[-1]:
                (waiting[bucket.scope[1]] if bucket.scope[1:] else self.roots).append(bucket)  # type: ignore[arg-type]

    def size(self, scope: Iterable[int]) -> int:
        return math.prod(map(self.sizes.__getitem__, scope))

    def _fill(self, variable: int, members: list[Term | Bucket]) -> None:
        """Deals terms into buckets.

        The largest come first, and each joins the bucket that it enlarges least.
        """
        scopes = list[set[int]]()
        contents = list[list[Term | Bucket]]()
        self.too_long.append([])
        given = [(set(each.scope[isinstance(each, Bucket) :]), each) for each in members]
        for variables, member in sorted(given, key=lambda pair: -len(pair[0])):
            if isinstance(member, Term) and self.size(variables) > max(self.largest, self.sizes[variable]):
                self.too_long[-1].append(member)
                continue
            growths = [
                (self.size(variables - scope), k)
                for k, scope in enumerate(scopes[-8:], max(len(scopes) - 8, 0))
            ]
            fits = (
                k
                for growth, k in sorted(growths)
                if growth == 1 or growth * self.size(scopes[k]) <= self.largest
            )
            if (k := next(fits, None)) is None:
                scopes.append(variables)
                contents.append([member])
            else:
                scopes[k] |= variables
                contents[k].append(member)
        self.of.append(
            [
                Bucket(
                    tuple(sorted(scope)),
                    [t for t in content if isinstance(t, Term)],
                    [b for b in content if isinstance(b, Bucket)],
                )
                for scope, content in zip(scopes or [{variable}], contents or [[]])
            ]
        )

    @property
    def entries(self) -> int:
        return sum(self.size(bucket.scope) for of_variable in self.of for bucket in of_variable)

    @property
    def is_exact(self) -> bool:
        return not any(self.too_long) and all(len(of_variable) == 1 for of_variable in self.of)

    def as_term(self, scope: tuple[int, ...], table: np.ndarray) -> Term:
        strides = []
        step = 1
        for variable in reversed(scope):
            strides.append(step)
            step *= self.sizes[variable]
        return Term(scope, strides[::-1], 0, 1.0, table.reshape(-1))

    def _transfer(self, scope: tuple[int, ...], table: np.ndarray, term: Term, is_back: bool) -> None:
        stride_of = dict(zip(term.scope, term.strides))
        sizes, strides = np.array(
            [[self.sizes[v] for v in scope], [stride_of.get(v, 0) for v in scope]], np.int64
        )
        transfer(table.reshape(-1), sizes, strides, term.values, term.base, term.weight, is_back)

    def add(self, scope: tuple[int, ...], table: np.ndarray, terms: Sequence[Term]) -> np.ndarray:
        """Adds the terms to the table in place, and returns it."""
        if table.size >= GROUPING.least_entries and len(terms) > 2:
            terms = self._grouped(terms, table.size / GROUPING.shrinkage)
        for term in terms:
            self._transfer(scope, table, term, False)
        return table

    def sum(self, scope: tuple[int, ...], terms: Sequence[Term]) -> np.ndarray:
        """Sums the terms into a table [states of the first variable, states of the others]."""
        return self.add(scope, np.zeros(self.size(scope)).reshape(self.sizes[scope[0]], -1), terms)

    def _grouped(self, terms: Sequence[Term], largest: float) -> list[Term]:
        groups: list[tuple[set[int], list[Term]]] = []
        for term in sorted(terms, key=lambda each: len(each.scope)):
            if not groups or self.size(groups[-1][0].union(term.scope)) > largest:
                groups.append((set(), []))
            groups[-1][0].update(term.scope)
            groups[-1][1].append(term)
        scopes = (tuple(sorted(scope)) for scope, _ in groups)
        return [
            grouped_terms[0]
            if len(grouped_terms) == 1
            else self.as_term(scope, self.sum(scope, grouped_terms))
            for scope, (_, grouped_terms) in zip(scopes, groups)
        ]

    def marginal(self, scope: tuple[int, ...], table: np.ndarray, kept: tuple[int, ...]) -> np.ndarray:
        """Returns the table, summed over all but the `kept` variables."""
        term = self.as_term(kept, np.zeros(self.size(kept)))
        self._transfer(scope, table, term, True)
        return term.values

    def at(self, variable: int, terms: Iterable[Term], states: np.ndarray) -> np.ndarray:
        """Returns the terms' sum [states of this variable, k], given the later variables' `states` [n, k]."""
        total = np.zeros((self.sizes[variable], states.shape[1]))
        options = np.arange(self.sizes[variable])[:, None]
        for scope, strides, base, weight, values in terms:
            rest = np.array(strides[1:], np.int64) @ states[list(scope[1:])]
            total += weight * values[base + strides[0] * options + rest]
        return total


def normalised(log_table: np.ndarray) -> np.ndarray:
    """Turns logits [states, k] into probabilities in place, and returns the logarithms of their sums [k]."""
    top = log_table.max(0)
    log_table -= np.where(top > -np.inf, top, 0)
    total = np.exp(log_table, out=log_table).sum(0).clip(1)
    log_table /= total
    return top + np.log(total)
