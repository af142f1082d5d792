"""A batch of samples that take their values one variable at a time, within a mask."""

import numpy as np

from ..states import StateSpace
from .rules import RuleInUse


class Walk:
    """Offers the values of each variable in turn, and notes which ones the samples take.

    A sample that is offered nothing has met a dead end. From there on it must take the lowest value, which
    adds nothing to its ln p.

    Attributes:
        site: How many variables have their values. Under a composition alone, they may come in any order.
        is_alive: [B], whether a sample has taken only values that the mask allows.
        has_strayed: [B], whether it passed over such a value for another.
    """

    def __init__(
        self, space: StateSpace, count: int, composition: tuple[int, ...] | None, rule: RuleInUse | None
    ) -> None:
        self.space = space
        self.site = 0
        self.is_alive = np.ones(count, bool)
        self.has_strayed = np.zeros(count, bool)
        self._rule = rule
        self._left = None if composition is None else np.tile(np.array(composition, np.float32), (count, 1))
        self._taken = np.zeros((count, space.n), np.int16)
        self._rows = np.arange(count)
        self._odds: np.ndarray | None = None

    @property
    def taken(self) -> np.ndarray:
        """The numbers [B, site] of the states so far."""
        return self._taken[:, : self.site]

    @property
    def odds(self) -> np.ndarray:
        """The next variable's odds [B, k] at infinite temperature, which are 0 for a value that is masked.

        Under a composition they are how many of each value are left, so all its states are equally likely.
        """
        if self._odds is None:
            self._odds = self._next_odds()
        return self._odds

    def _next_odds(self) -> np.ndarray:
        odds = np.ones((len(self._rows), self.space.largest), np.float32)
        odds[:, self.space.sizes[self.site] :] = 0
        if self._left is not None:
            odds *= self._left
        if self._rule and self.is_alive.any():
            odds *= self._rule.allowed(self.taken, self.is_alive)
            self.is_alive = self.is_alive & odds.any(1)
        if not self.is_alive.all():
            odds[~self.is_alive] = np.arange(self.space.largest) == 0
        return odds

    def advance(self, indices: np.ndarray) -> None:
        """Gives the next variable the states with these numbers [B]."""
        is_offered = self.odds[self._rows, indices] > 0
        self.has_strayed |= self.is_alive & ~is_offered
        self.is_alive = self.is_alive & is_offered
        self._taken[:, self.site] = indices
        if self._left is not None:
            self._left[self._rows, indices] -= 1
        if self._rule and self.is_alive.any():  # the rule never sees a value that it has passed over
            self._rule.advance(self.site, np.where(is_offered, indices, self.odds.argmax(1)))
        self.site += 1
        self._odds = None
