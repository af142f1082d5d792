"""The states that a composition or a rule allows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import gammaln

from ...util.errors import InputError, require
from ...util.text import excerpt
from ..calling import Form, accepted_form
from ..states import StateSpace
from .rules import RuleInUse
from .walk import Walk


@dataclass(frozen=True)
class MaskTuning:
    trial_samples: int = 13  # on which a rule is first tried; a prime, so rarely equal to k
    chunk: int = 4096  # samples that walk together
    most_tries: int = 16  # chunks of random walks, after which a rule is taken to allow nothing
    dead_log_weight: float = -1e4  # of a dead end; minus infinity would turn differences into NaN


TUNING = MaskTuning()
STORED_RULE = "stored"  # stands for the rule of a stored run, as a file never holds code


class MaskedSpace(StateSpace):
    """Has only the states with a `composition`, or those that a `rule` allows, or both.

    Every method that gives states gives allowed ones, but for `neighbours` under a rule.
    """

    def __init__(
        self, n: int, states: int | Sequence[int], composition: Sequence[int] | None = None, rule: Any = None
    ) -> None:
        super().__init__(n, states)
        self.composition = None if composition is None else tuple(map(int, composition))
        self.rule = rule
        self._latest: Walk | None = None
        if self.composition is not None:
            self._check_composition(self.composition)

    def _check_composition(self, counts: tuple[int, ...]) -> None:
        given = f"composition={excerpt(list(counts))}"
        require(isinstance(self.states, int), f"{given} needs variables that all have equally many values")
        require(
            len(counts) == self.largest,
            f"{given} must have a count for each of the {self.largest} values, lowest value first",
        )
        require(min(counts) >= 0, f"{given} has a negative count")
        require(sum(counts) == self.n, f"{given} adds up to {sum(counts)}, but there are {self.n} variables")

    @property
    def described_mask(self) -> str:
        parts = [f"the composition {excerpt(list(self.composition))}"] if self.composition else []
        return " and ".join(parts + (["a rule"] if self.has_dead_ends else []))

    @property
    def has_dead_ends(self) -> bool:
        return self.rule is not None

    @property
    def log_size(self) -> float:
        """The ln of the number of states, of which a rule leaves an unknown part."""
        if self.composition is None:
            return super().log_size
        return float(gammaln(self.n + 1) - gammaln(np.add(self.composition, 1)).sum())

    @cached_property
    def _form(self) -> Form:
        require(self.rule is not STORED_RULE, "a run does not store its rule; pass the problem as problem=")

        def attempt(form: Form) -> None:
            self._walk_at_random(self._new_walk(TUNING.trial_samples, form), np.random.default_rng(0))

        return accepted_form(attempt, "the rule fails")

    def _new_walk(self, count: int, form: Form | None) -> Walk:
        return Walk(self, count, self.composition, form and RuleInUse(self.rule, form, self, count))

    def walk(self, count: int) -> Walk:
        """Starts `count` samples that have no values yet."""
        self._latest = self._new_walk(count, self._form if self.has_dead_ends else None)
        return self._latest

    def walk_along(self, indices: np.ndarray) -> Walk:
        """Returns a walk that has taken the states with these numbers [B, i].

        It goes on with the latest walk if that began alike, so a rule is asked only once about each step.
        """
        walk = self._latest
        if walk is None or not np.array_equal(walk.taken, indices[:, : walk.site]):
            walk = self.walk(len(indices))
        for site in range(walk.site, indices.shape[1]):
            walk.advance(indices[:, site])
        return walk

    def odds_along(self, indices: np.ndarray) -> np.ndarray:
        """Returns `Walk.odds` for each variable of the states with these numbers [B, n], as [n, B, k]."""
        walk = self.walk(len(indices))
        odds = []
        for column in indices.T:
            odds.append(walk.odds)
            walk.advance(column)
        return np.array(odds)

    def allowed_after(self, earlier: np.ndarray) -> np.ndarray:
        return self.walk_along(self.indices(earlier)).odds > 0

    def _counts(self, indices: np.ndarray) -> np.ndarray:
        """Says how often each of the states [B, i] has each value, as [B, k]."""
        keys = indices + self.largest * np.arange(len(indices))[:, None]
        return np.bincount(keys.ravel(), minlength=self.largest * len(indices)).reshape(-1, self.largest)

    def allows(self, states: np.ndarray) -> np.ndarray:
        indices = self.indices(np.reshape(states, (-1, self.n)))
        if self.has_dead_ends:
            is_allowed = self.walk_along(indices).is_alive
        else:
            is_allowed = (self._counts(indices) == self.composition).all(1)
        return is_allowed.reshape(np.shape(states)[:-1])

    def _walk_at_random(self, walk: Walk, random: np.random.Generator) -> np.ndarray:
        """Takes a walk to its end by the odds, and returns each sample's -ln p."""
        log_weights = np.zeros(len(walk.is_alive))
        for _ in range(self.n):
            bounds = walk.odds.cumsum(1, float)
            indices = (bounds <= random.random((len(bounds), 1)) * bounds[:, -1:]).sum(1)
            log_weights += np.log(bounds[:, -1] / walk.odds[np.arange(len(bounds)), indices])
            walk.advance(indices)
        return log_weights

    def random(self, count: int, random: np.random.Generator) -> np.ndarray:
        """Draws allowed states. Under a rule they are not equally likely, and rare ones may be repeated."""
        if not self.has_dead_ends:
            assert self.composition
            in_order = np.repeat(np.arange(self.largest, dtype=np.int16), self.composition)
            return self.values(random.permuted(np.tile(in_order, (count, 1)), axis=1))
        found = np.empty((0, self.n), np.int16)
        for attempt in range(TUNING.most_tries + 1):
            walk = self.walk(TUNING.chunk if attempt else max(count, 1))
            self._walk_at_random(walk, random)
            found = np.concatenate([found, walk.taken[walk.is_alive]])
            if len(found) >= count:
                break
        if count and not len(found):
            raise InputError(
                f"the rule allows nothing, or too little to find: {TUNING.most_tries * TUNING.chunk:,} "
                "random samples all met a dead end" + (" within the composition" if self.composition else "")
            )
        return self.values(found[np.arange(count) % max(len(found), 1)])

    def weighted_random(self, count: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        if not self.has_dead_ends:
            return super().weighted_random(count, random)
        walk = self.walk(count)
        log_weights = self._walk_at_random(walk, random)
        is_dead = ~walk.is_alive
        states = self.values(walk.taken)
        states[is_dead] = self.random(int(is_dead.sum()), random)
        return states, np.where(is_dead, TUNING.dead_log_weight, log_weights)

    def neighbours(self, values: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Under a composition it swaps two unequal values, as Kawasaki's dynamics does."""
        if self.composition is None:
            return super().neighbours(values, random)
        rows = np.arange(len(values))
        first = random.integers(0, self.n, len(values))
        differs = values != values[rows, first, None]
        second = (random.random(values.shape, np.float32) + differs).argmax(1)
        swapped = values.copy()
        swapped[rows, first] = values[rows, second]
        swapped[rows, second] = values[rows, first]
        return swapped

    def all(self, on_progress: Callable[[int], None] = lambda count: None) -> np.ndarray:
        """Returns all the states. `on_progress` is told now and then how many are being built."""
        if self.composition and not self.has_dead_ends:
            return self.values(all_with_counts(self.composition, self.dtype, on_progress))
        earlier = np.empty((1, 0), self.dtype)
        for _ in range(self.n):
            parts = []
            for first in range(0, len(earlier), TUNING.chunk):
                walk = self.walk_along(earlier[first : first + TUNING.chunk])
                rows, indices = np.nonzero((walk.odds > 0) & walk.is_alive[:, None])
                parts.append(np.column_stack([earlier[first + rows], indices.astype(self.dtype)]))
                on_progress(sum(map(len, parts)))
            earlier = np.concatenate(parts)
        return self.values(earlier)


def all_with_counts(counts: Sequence[int], dtype: type, on_progress: Callable[[int], None]) -> np.ndarray:
    """Returns every sequence with so many of each number. It grows a tree, and reads it from the leaves."""
    left = np.array([counts], np.int32)
    levels: list[tuple[np.ndarray, np.ndarray]] = []
    for _ in range(sum(counts)):
        parents, indices = np.nonzero(left)
        left = left[parents]
        left[np.arange(len(left)), indices] -= 1
        levels.append((parents.astype(np.int32), indices.astype(dtype)))
        on_progress(len(left))
    nodes = np.arange(len(left))
    columns = []
    for parents, indices in reversed(levels):
        columns.append(indices[nodes])
        nodes = parents[nodes]
    return np.column_stack(columns[::-1])
