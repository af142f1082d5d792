"""Averages observables over weighted states, with errors from a jackknife."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..problems.problem import Problem
from ..record.migrations import rebinned_overlaps
from ..util.errors import require
from ..util.text import excerpt
from .accumulator import Accumulator
from .errors import student_factor
from .observed.base import ObservableSet
from .observed.basic import BasicObservables, overlap_histogram
from .observed.basic import ObservableFunctions as ObservableFunctions
from .observed.moments import Moments
from .observed.spatial import SpatialObservables
from .quantum_observables import is_quantum, quantum_observables

BINS = 16  # of independent samples, over which the errors are a jackknife's
_ROUNDING = 1e-12  # relative; values that differ by less are the same
# A user's observable cannot have these names. It takes the place of any other built-in one.
_RESERVED = (
    "abs_magnetisation",
    "susceptibility",
    "binder",
    "overlap_squared",
    "correlations",
    "overlap_correlations",
    "overlap_distribution",
    "temperature",
    "log_z",
    "energy",
    "entropy",
    "heat_capacity",
    "samples",
    "effective_samples",
    "reliable",
    "doubts",
    "overlaps",
    "taught",
    "families",
    "effective_families",
    "population_log_z",
    "neglected",
    "field",
    "variance",
    "transverse_magnetisation",
)


@dataclass(frozen=True)
class ObservingTuning:
    """Keeps the cost of the built-in observables small."""

    states_per_group: int = 16  # that are observed, typically
    most_waves: int = 2**14  # over all of a run's instances, which bounds the size of its result
    share_of_work: float = 0.5  # of the basic set's, that each other set of observables may add
    least_pairs: int = 96  # that a costly set takes from a batch; it passes over whole batches instead,
    longest_period: int = 6  # but takes at least one in so many


TUNING = ObservingTuning()


def check_functions(functions: ObservableFunctions) -> None:
    require(isinstance(functions, Mapping), "observables must be {name: function}")
    for name, function in functions.items():
        is_free = isinstance(name, str) and name not in _RESERVED
        require(is_free and not name.endswith("_error"), f"an observable cannot be named {excerpt(name)}")
        require(
            callable(function) or is_quantum(function),
            f"the observable {excerpt(name)} must be a function of an array [B, n], or an operator",
        )


class Observer:
    """Says what is measured on one of a run's `instances`.

    The built-in observables need variables with equally many states.
    """

    def __init__(
        self, problem: Problem, functions: ObservableFunctions, is_thermal: bool = True, instances: int = 1
    ) -> None:
        self.basic = BasicObservables(
            problem, {name: f for name, f in functions.items() if not is_quantum(f)}
        )
        self.quantum = quantum_observables(problem, functions)
        self.sets: list[ObservableSet] = [self.basic]
        if self.basic.states:
            self.sets.append(Moments(problem, is_thermal))
        if self.basic.states and problem.geometry and len(problem.geometry.positions) == self.basic.n:
            self.sets.append(SpatialObservables(problem, problem.geometry, TUNING.most_waves // instances))

    def stride(self, observables: ObservableSet) -> int:
        """Says that a costly set measures only one pair of states in so many."""
        if observables is self.basic:
            return 1
        return max(1, round(observables.work / self.basic.work / TUNING.share_of_work))

    @property
    def work(self) -> int:
        """Roughly the nanoseconds that measuring one state takes."""
        return sum(each.work // self.stride(each) for each in self.sets)


def _rows(observables: ObservableSet) -> tuple[int, int]:
    """Returns how many sums a set has of single states and of pairs. The first of each is the weight's."""
    return 1 + observables.singles, observables.doubles and 1 + observables.doubles


def _taken(pairs: int, stride: int, batch: int) -> np.ndarray:
    """Chooses about one in `stride` of the pairs, over a series of batches of which this has the number."""
    count = min(pairs, max(pairs // stride, TUNING.least_pairs))
    period = min(round(count * stride / pairs), TUNING.longest_period)
    if batch % period:
        return np.arange(0)
    return (
        np.arange(pairs)
        if count == pairs
        else np.random.default_rng(batch).choice(pairs, count, replace=False)
    )


class Averages(Accumulator):
    """Accumulates an observer's columns for one problem at one temperature, in the jackknife's bins."""

    def __init__(self, observer: Observer, stored: np.ndarray | None = None) -> None:
        self.observer = observer
        rows = np.ravel([_rows(each) for each in observer.sets])
        state = np.append([-np.inf, 0], np.zeros(rows.sum() * BINS))  # the second counts the groups
        powers = np.repeat(np.resize([1, 2], len(rows)), rows)
        super().__init__(state, state[:1], state[2:].reshape(-1, BINS), powers[:, None])
        parts = np.split(self._sums, rows.cumsum()[:-1])
        self._by_set = list(zip(observer.sets, parts[::2], parts[1::2]))
        if stored is not None:
            self.load(stored)

    def load(self, stored: np.ndarray) -> None:
        """Takes the sums from a checkpoint. A set that it lacks is measured from here on."""
        sizes = 2 + BINS * np.cumsum([sum(_rows(each)) for each in self.observer.sets])
        require(
            stored.ndim == 1 and len(stored) in sizes,
            "a resumed run needs the observables that it began with",
        )
        self.stored[: len(stored)] = stored
        basic, _, doubles = self._by_set[0]
        if len(stored) == sizes[0] and basic.states:
            histogram = doubles[2 : 2 + self.observer.basic.bins]
            histogram[:] = rebinned_overlaps(histogram, overlap_histogram(np.arange(basic.n + 1), basic.n))

    @property
    def groups(self) -> int:
        return int(self.stored[1])

    def add(self, log_weights: np.ndarray, states: np.ndarray, bins: np.ndarray | None = None) -> None:
        """Adds `log_weights` [2, groups], which go with equally likely `states` [2, groups, M, n].

        The two sides are independent. Groups that are not must share their `bins`.
        """
        _, groups, picks, n = states.shape
        earlier = self.groups
        if bins is None:
            bins = earlier + np.arange(groups)
        self.stored[1] += groups
        weights = self.relative_weights(log_weights)
        if self.is_empty:
            return
        pairs = states.reshape(2, -1, n)
        for observables, singles, doubles in self._by_set:
            taken = _taken(groups * picks, self.observer.stride(observables), earlier // groups)
            if len(taken) == 0:
                continue
            own_weights = weights[:, taken // picks]
            share_in_bin = (bins[taken // picks, None] % BINS == np.arange(BINS)) * (groups / len(taken))
            of_states, of_pairs = observables.measure(pairs[:, taken].reshape(-1, n))
            _add_weighted(singles, of_states, np.vstack(own_weights[..., None] * share_in_bin))
            if len(doubles):
                _add_weighted(doubles, of_pairs, own_weights.prod(0)[:, None] * share_in_bin)

    def add_samples(
        self, log_weights: np.ndarray, pick: Callable[[np.ndarray], np.ndarray], most: int
    ) -> None:
        """Adds up to `most` independent samples, drawn by their weights; `pick` gives them by number."""
        groups = min(BINS, len(log_weights) // 2)
        if groups == 0:
            return
        parts = log_weights[: len(log_weights) // (2 * groups) * 2 * groups].reshape(2 * groups, -1)
        random = np.random.default_rng(self.groups)
        top = parts.max(1, keepdims=True)
        bounds = np.exp(parts - np.where(top > -np.inf, top, 0)).cumsum(1)
        picks = int(np.clip(most // (2 * groups), 1, parts.shape[1]))
        levels = (np.arange(picks) + random.random((2 * groups, 1))) / picks * bounds[:, -1:]
        chosen = (bounds[:, None, :-1] <= random.permuted(levels, axis=1)[..., None]).sum(2)
        states = pick((chosen + parts.shape[1] * np.arange(2 * groups)[:, None]).ravel())
        means = top[:, 0] + np.log(bounds[:, -1].clip(1) / parts.shape[1])
        self.add(means.reshape(2, groups), states.reshape(2, groups, picks, -1))

    def estimate(self, temperature: float, samples: float | None = None, bias: float = 0.0) -> dict[str, Any]:
        """Returns each observable with its `_error`. One that the samples cannot give is left out.

        The errors allow for a state so rare that none of so many effective `samples` is in it, and for a
        `bias` of the sampler, as a share of an observable's usual step.
        """
        found: dict[str, Any] = {}
        for observables, singles, doubles in self._by_set:
            observed = (
                TUNING.states_per_group
                * self.groups
                / min(self.observer.stride(observables), TUNING.longest_period)
            )
            share = np.hypot(1 / max(min(samples or np.inf, observed), 1), bias)
            with np.errstate(all="ignore"):
                estimates = self._estimate(observables, singles, doubles, temperature, share)
            found |= {name: value for name, value in estimates.items() if name not in found}
        return found

    def _estimate(
        self,
        observables: ObservableSet,
        singles: np.ndarray,
        doubles: np.ndarray,
        temperature: float,
        share: float,
    ) -> dict[str, Any]:
        is_filled = singles[0] > 0
        if (count := int(is_filled.sum())) < 2:
            return {}
        whole_and_jackknife = np.hstack([np.ones((count, 1)), 1 - np.eye(count)])
        sums = [part[:, is_filled] @ whole_and_jackknife for part in (singles, doubles)]
        single_means, double_means = (part[1:] / part[:1] if len(part) else part for part in sums)
        estimates = observables.from_means(single_means, double_means, temperature)
        whole = {name: values[..., 0] for name, values in estimates.items()}
        found: dict[str, Any] = {}
        for name, values in estimates.items():
            scatter = np.sqrt((count - 1) * values[..., 1:].var(-1))
            step = observables.usual_step(name, whole, temperature)
            if step is None:
                spread = scatter * np.sqrt(2 * self.groups)
                size = np.abs(whole[name])
                step = np.where(spread > _ROUNDING * size, spread, np.maximum(size, 1))
            error = np.hypot(student_factor(count) * scatter, share * step)
            if np.isfinite(error).all():
                found |= {name: whole[name].tolist(), f"{name}_error": error.tolist()}
        return found | observables.labels(single_means)


def _add_weighted(sums: np.ndarray, columns: np.ndarray, weights: np.ndarray) -> None:
    """Adds `weights` [B, bins] to the first of the `sums`, and the weighted columns [., B] to the rest."""
    sums[0] += weights.sum(0)
    sums[1:] += columns @ weights


def _by_name(averages: Iterable[Iterable[Averages]]) -> dict[str, Averages]:
    return {
        f"averages_{k}_{j}_": each for k, by_stop in enumerate(averages) for j, each in enumerate(by_stop)
    }


def stored_arrays(averages: Iterable[Iterable[Averages]]) -> dict[str, np.ndarray]:
    """Returns the sums of each instance at each stop, under their names in a checkpoint."""
    return {name: each.stored for name, each in _by_name(averages).items()}


def with_averages_loaded(
    arrays: Mapping[str, np.ndarray], averages: Iterable[Iterable[Averages]]
) -> dict[str, np.ndarray]:
    """Loads the sums that a checkpoint's `arrays` have, and returns the arrays in today's form."""
    named = _by_name(averages)
    for name in named.keys() & arrays.keys():
        named[name].load(arrays[name])
    return {**arrays, **{name: each.stored for name, each in named.items()}}
