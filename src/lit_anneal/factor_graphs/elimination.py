"""Exact variable elimination (Dechter, 1999), at T = 0 and above."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from .buckets import Bucket, Buckets, Term, normalised

Tables = dict[Bucket, np.ndarray]  # a message for each


class CalledOff(Exception):
    pass


class Moments(NamedTuple):
    log_z: float
    mean: float
    variance: float


class Elimination:
    """Eliminates the variables exactly.

    `goes_on` hears of each bucket's entries beforehand. It may raise, or return False for `CalledOff`.
    """

    def __init__(self, buckets: Buckets, goes_on: Callable[[int], bool] = lambda entries: True) -> None:
        assert buckets.is_exact
        self.buckets = buckets
        self._goes_on = goes_on
        self.all = [bucket for (bucket,) in buckets.of]
        self.temperature = 0.0
        self.tie = 0.0
        self.energies: Tables = {}  # the lowest, or the free ones, of all that a bucket has eliminated
        self.counts: Tables = {}  # the logarithm of how many states are as low

    def _messages(self, bucket: Bucket, tables: Mapping[Bucket, np.ndarray]) -> list[Term]:
        return [self.buckets.as_term(child.scope[1:], tables[child]) for child in bucket.children]

    def _table(self, bucket: Bucket) -> np.ndarray:
        if not self._goes_on(self.buckets.size(bucket.scope)):
            raise CalledOff
        return self.buckets.sum(bucket.scope, [*bucket.terms, *self._messages(bucket, self.energies)])

    def _total(self, tables: Tables) -> float:
        return sum(tables[root].item() for root in self.buckets.roots)

    def minimise(self, tie: float | None = None) -> float:
        """Returns the lowest energy. With a `tie`, states that close to it are counted."""
        self.temperature = 0.0
        self.tie = tie or 0.0
        self.energies = {}
        self.counts = {}
        for bucket in self.all:
            lowest = self.energies[bucket] = (table := self._table(bucket)).min(0)
            if tie is not None:
                table = np.where(table <= lowest + tie, 0, -np.inf)
                self.counts[bucket] = normalised(
                    self.buckets.add(bucket.scope, table, self._messages(bucket, self.counts))
                )
        return self.buckets.constant + self._total(self.energies)

    @property
    def log_count(self) -> float:
        return self._total(self.counts)

    def _conditional(self, bucket: Bucket) -> tuple[np.ndarray, np.ndarray]:
        """Returns the chances of its variable's states, given the others', and its message."""
        table = self._table(bucket)
        table *= -1 / self.temperature
        return table, -self.temperature * normalised(table)

    def sum_up(self, temperature: float) -> Moments:
        """Sums over all the states at a temperature.

        Each message also has the mean and variance of the energy that it stands for.
        """
        self.temperature = temperature
        self.energies = {}
        buckets = self.buckets
        means: Tables = {}
        variances: Tables = {}
        for bucket in self.all:
            chances, self.energies[bucket] = self._conditional(bucket)
            table = buckets.sum(bucket.scope, [*bucket.terms, *self._messages(bucket, means)])
            table[chances == 0] = 0  # a forbidden state's energy is infinite
            means[bucket] = np.einsum("ak,ak->k", chances, table)
            table -= means[bucket]
            buckets.add(bucket.scope, np.square(table, out=table), self._messages(bucket, variances))
            variances[bucket] = np.einsum("ak,ak->k", chances, table)
            for child in bucket.children:
                del means[child], variances[child]
        free_energy, mean = (buckets.constant + self._total(each) for each in (self.energies, means))
        return Moments(-free_energy / temperature, mean, self._total(variances))

    def marginals(self) -> np.ndarray:
        """Returns the probabilities of each variable's states in turn, after `sum_up`."""
        buckets = self.buckets
        given = {root: np.ones(1) for root in self.buckets.roots}
        marginals = [np.empty(0)] * len(self.all)
        for variable, bucket in zip(buckets.order[::-1], self.all[::-1]):
            chances = self._conditional(bucket)[0]
            chances *= given.pop(bucket)
            marginals[variable] = chances.sum(1)
            given |= {
                child: buckets.marginal(bucket.scope, chances, child.scope[1:]) for child in bucket.children
            }
        return np.concatenate(marginals)

    def draw(self, count: int, random: np.random.Generator) -> np.ndarray:
        """Returns the numbers of the states [count, n]: Boltzmann samples, or optima, which are even if
        counted.
        """
        buckets = self.buckets
        states = np.zeros((len(self.all), count), np.int16)
        for place, bucket in reversed([*enumerate(self.all)]):
            energies = buckets.at(place, [*bucket.terms, *self._messages(bucket, self.energies)], states)
            if self.temperature:
                logits = (energies.min(0) - energies) / self.temperature
            else:
                logits = np.where(energies <= energies.min(0) + self.tie, 0, -np.inf)
                logits += buckets.at(
                    place, self._messages(bucket, self.counts) if self.counts else (), states
                )
            states[place] = (logits + random.gumbel(size=logits.shape)).argmax(0)
        return states[np.argsort(buckets.order)].T
