"""Weighted mini-bucket elimination (Liu and Ihler, 2011), for a model that is too wide for the exact kind."""

from collections.abc import Callable

import numpy as np

from .buckets import Bucket, Buckets, Term, normalised

_TINY = 1e-200  # a chance that counts as none


class MiniBuckets:
    """A variable's mini-buckets share its entropy. Passes to and fro make them agree."""

    def __init__(self, buckets: Buckets, temperature: float, on_entries: Callable[[int], None]) -> None:
        self.buckets = buckets
        self.temperature = temperature
        self._on_entries = on_entries
        self.messages: dict[Bucket, np.ndarray] = {}  # free energies
        self._shares = {bucket: 1 / len(of_variable) for of_variable in buckets.of for bucket in of_variable}
        self._shifts: dict[Bucket, Term] = {}  # those of one variable add up to nothing
        self._from_above: dict[Bucket, np.ndarray] = {}  # added to a table's logits, they give its marginal

    def _table(self, bucket: Bucket, *more: Term) -> np.ndarray:
        self._on_entries(self.buckets.size(bucket.scope))
        messages = [self.buckets.as_term(child.scope[1:], self.messages[child]) for child in bucket.children]
        return self.buckets.sum(bucket.scope, [*bucket.terms, *messages, *more])

    def _match(self, siblings: list[Bucket], tables: list[np.ndarray]) -> None:
        """Moves energy between the tables until they agree on the variables that all of them have."""
        shared = tuple(sorted(set(siblings[0].scope).intersection(*(each.scope for each in siblings))))
        logs = []
        for bucket, table in zip(siblings, tables):
            logits = table * (-1 / (self.temperature * self._shares[bucket])) + self._from_above.get(
                bucket, 0
            )
            logits -= logits.max()
            logs.append(
                np.log(self.buckets.marginal(bucket.scope, np.exp(logits, out=logits), shared) + _TINY)
            )
        mean = sum(self._shares[bucket] * log for bucket, log in zip(siblings, logs))
        for bucket, table, log in zip(siblings, tables, logs):
            self._shifts[bucket] = self.buckets.as_term(
                shared, self.temperature * self._shares[bucket] * (log - mean)
            )
            self.buckets.add(bucket.scope, table, [self._shifts[bucket]])

    def forward(self) -> float:
        """Works out the messages, and returns an upper bound on ln Z, but for terms that fit no table."""
        for siblings in self.buckets.of:
            tables = [*map(self._table, siblings)]
            if len(siblings) > 1:
                self._match(siblings, tables)
            for bucket, table in zip(siblings, tables):
                heat = self.temperature * self._shares[bucket]
                table *= -1 / heat
                self.messages[bucket] = -heat * normalised(table)
        return (
            -(self.buckets.constant + sum(self.messages[root].item() for root in self.buckets.roots))
            / self.temperature
        )

    def backward(self, step: float) -> None:
        """Tells each mini-bucket what the later variables do, and moves the shares by so large a `step`."""
        given = {root: np.ones(1) for root in self.buckets.roots}
        for siblings in reversed(self.buckets.of):
            entropies = []
            for bucket in siblings:
                table = self._table(bucket, *[self._shifts[bucket]] if len(siblings) > 1 else [])
                table *= -1 / (self.temperature * self._shares[bucket])
                log_sums = normalised(table)
                outer = given.pop(bucket)
                if len(siblings) > 1:
                    self._from_above[bucket] = np.log(outer + _TINY) - log_sums
                    entropies.append(-np.einsum("ak,ak,k->", table, np.log(table + _TINY), outer))
                table *= outer
                given |= {
                    child: self.buckets.marginal(bucket.scope, table, child.scope[1:])
                    for child in bucket.children
                }
            if len(siblings) > 1 and step:
                old = np.array([self._shares[bucket] for bucket in siblings])
                new = old * np.exp(-step * (entropies - old @ entropies))
                self._shares |= dict(zip(siblings, (new / new.sum()).tolist()))
