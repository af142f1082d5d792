"""Order parameters, correlations, overlaps and a user's own functions, from weighted states.

With k states, two values count 1 if they agree and -1 / (k - 1) if not, which for spins is their product.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import dijkstra

from ..problems.problem import Problem
from ..util.errors import InputError, require
from ..util.text import excerpt
from .accumulator import Accumulator
from .errors import student_factor

ObservableFunctions = Mapping[str, Callable[[np.ndarray], ArrayLike]]

BINS = 16  # of independent samples, over which the errors are a jackknife's
_STATES_PER_GROUP = 16  # that are observed, typically
_ROUNDING = 1e-12  # relative; values that differ by less are the same
SCALARS = ("abs_magnetisation", "susceptibility", "binder", "overlap_squared")
CURVES = ("correlations", "overlap_correlations", "overlap_distribution")
_RESERVED = (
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
class ObservableSizes:
    """Keeps the cost of the built-in observables small."""

    furthest: int = 24  # bonds apart, for a correlation
    most_pairs: int = 128  # at each distance, so that a byte can count them
    searched_sites: int = 100_000  # in all the searches for those pairs
    overlap_bins: int = 41  # at most, and odd, so that one is centred on zero


SIZES = ObservableSizes()


def check_functions(functions: ObservableFunctions) -> None:
    require(isinstance(functions, Mapping), "observables must be {name: function}")
    for name, function in functions.items():
        is_free = isinstance(name, str) and name not in (*SCALARS, *CURVES, *_RESERVED)
        require(is_free and not name.endswith("_error"), f"an observable cannot be named {excerpt(name)}")
        require(callable(function), f"the observable {excerpt(name)} must be a function of an array [B, n]")


def pairs_by_distance(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Pairs [2, P] that are 1, 2, ... bonds apart, and where each distance begins.

    Of many, it takes a sample.
    """
    graph = problem.hamiltonian.graph
    random = np.random.default_rng(0)
    n = problem.n
    if graph is None:
        return np.zeros((2, 0), np.int64), np.zeros(0, np.int64)
    sources = random.permutation(n)[
        : max(1, min(SIZES.most_pairs, SIZES.searched_sites // (n + graph.nnz // 20)))
    ]
    distances = dijkstra(sp.csr_matrix(graph), False, sources, unweighted=True, limit=SIZES.furthest)
    pairs = []
    row, target = np.nonzero(np.isfinite(distances))
    is_once = (sources[row] < target) | (len(sources) < n)
    for distance in range(1, int(distances[row, target].max()) + 1):
        chosen = random.permutation(np.flatnonzero(is_once & (distances[row, target] == distance)))[
            : SIZES.most_pairs
        ]
        pairs.append(np.array([sources[row[chosen]], target[chosen]]))
    return np.hstack([np.zeros((2, 0), np.int64), *pairs]), np.cumsum(
        [0, *(chosen.shape[1] for chosen in pairs)]
    )[:-1]


class Observer:
    """Says what is measured on one problem.

    The built-in observables need variables with equally many states.
    """

    def __init__(self, problem: Problem, functions: ObservableFunctions) -> None:
        self.problem = problem
        self.functions = functions
        self.n = len(problem.variables)
        sizes = {
            *np.unique(problem.hamiltonian.space.sizes).tolist(),
            *(each.states for each in problem.fixed),
        }
        self.states = sizes.pop() if len(sizes) == 1 else 0
        self.pairs, self.starts = (
            pairs_by_distance(problem) if self.states else (np.zeros((2, 0), int), np.zeros(0, int))
        )
        self.counts = np.diff(self.starts, append=self.pairs.shape[1])
        self.bins = min(self.n + 1, SIZES.overlap_bins)
        self.singles = 1 + len(functions)  # columns of a single state, of which the weight's is the first
        self.columns = self.singles
        if self.states:
            self.singles += 3 + len(self.starts)
            self.columns = self.singles + 2 + self.bins + len(self.starts)

    def _product(self, agreement: np.ndarray) -> np.ndarray:
        return (self.states * agreement - 1) / (self.states - 1)

    def _by_distance(self, agree: np.ndarray) -> np.ndarray:
        """Returns the true share [distances, B] of [P, B]."""
        parts = np.split(agree.view(np.uint8), self.starts[1:])[: len(self.starts)]
        return (
            np.reshape([part.sum(0, np.uint8) for part in parts], (-1, agree.shape[1])) / self.counts[:, None]
        )

    def _commonest(self, values: np.ndarray) -> np.ndarray:
        """Says how many variables are in the state that most are in, [B]."""
        if self.states == 2:
            return np.maximum(ups := np.count_nonzero(values > 0, 1), self.n - ups)
        keys = values + self.states * np.arange(len(values))[:, None]
        return np.bincount(keys.ravel(), minlength=self.states * len(values)).reshape(len(values), -1).max(1)

    def _called(self, name: str, values: np.ndarray) -> np.ndarray:
        try:
            result = np.asarray(self.functions[name](values.astype(float)), float)
        except Exception as error:
            raise InputError(
                f"the observable {excerpt(name)} fails ({type(error).__name__}: {error})"
            ) from error
        is_sound = result.shape == values.shape[:1] and np.isfinite(result).all()
        require(
            is_sound, f"the observable {excerpt(name)} must give one finite number for each state of [B, n]"
        )
        return result

    def measure(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the columns [., 2, B] of each of the states [2, B, n], and those [., B] of their pairs."""
        flat = states.reshape(-1, states.shape[2])
        count = states.shape[1]
        values = self.problem.values(flat) if self.functions or self.problem.fixed else flat
        singles = [np.ones(len(flat)), *(self._called(name, values) for name in self.functions)]
        if not self.states:
            return np.reshape(singles, (-1, 2, count)), np.zeros((0, count))
        order = self._product(self._commonest(values) / self.n)
        by_site = np.ascontiguousarray(flat.T)
        shares = self._by_distance(agree := by_site[self.pairs[0]] == by_site[self.pairs[1]])
        singles += [order, order**2, order**4, *self._product(shares)]
        agreeing = np.count_nonzero(values[:count] == values[count:], 1)
        k = self.states
        histogram = agreeing * self.bins // (self.n + 1) == np.arange(self.bins)[:, None]
        both = self._by_distance(agree[:, :count] & agree[:, count:])
        products = (k * k * both - k * (shares[:, :count] + shares[:, count:]) + 1) / (k - 1) ** 2
        doubles = [np.ones(count), self._product(agreeing / self.n) ** 2, histogram, products]
        return np.reshape(singles, (-1, 2, count)), np.vstack(doubles)

    @property
    def work(self) -> int:
        """Roughly the nanoseconds that measuring one state takes."""
        return 2 * self.n + self.pairs.shape[1] // 2 + 10 * self.columns

    def from_sums(self, sums: np.ndarray, temperature: float) -> dict[str, np.ndarray]:
        """Works the observables out from sums [columns, ...] of weights times columns."""
        means = sums[1 : self.singles] / sums[0]
        found = dict(zip(self.functions, means))
        if not self.states:
            return found
        order, square, fourth = means[len(found) :][:3]
        both = sums[self.singles + 1 :] / sums[self.singles]
        widths = np.bincount(np.arange(self.n + 1) * self.bins // (self.n + 1)) * (
            1 - self._product(np.array(1 - 1 / self.n))
        )
        return found | {
            "abs_magnetisation": order,
            "susceptibility": self.n * (square - order**2) / temperature,
            "binder": 1 - fourth / (3 * np.maximum(square, 1e-100) ** 2),
            "overlap_squared": both[0],
            "correlations": means[len(found) + 3 :],
            "overlap_correlations": both[1 + self.bins :],
            "overlap_distribution": (both[1 : 1 + self.bins].T / widths).T,
        }

    @property
    def overlaps(self) -> list[float]:
        """The middles of the bins of the overlap's distribution."""
        agreeing = np.arange(self.n + 1)
        bin_of = agreeing * self.bins // (self.n + 1)
        return self._product(np.bincount(bin_of, agreeing) / np.bincount(bin_of) / self.n).tolist()


class Averages(Accumulator):
    """Accumulates an observer's columns for one problem at one temperature, in the jackknife's bins."""

    def __init__(self, observer: Observer, stored: np.ndarray | None = None) -> None:
        self.observer = observer
        state = np.append([-np.inf, 0], np.zeros(observer.columns * BINS))  # the second counts the groups
        if stored is not None:
            require(stored.shape == state.shape, "a resumed run needs the observables that it began with")
            state[:] = stored
        is_of_a_pair = np.arange(observer.columns) >= observer.singles
        super().__init__(state, state[:1], state[2:].reshape(-1, BINS), 1 + is_of_a_pair[:, None])

    @property
    def groups(self) -> int:
        return int(self.stored[1])

    def add(self, log_weights: np.ndarray, states: np.ndarray, bins: np.ndarray | None = None) -> None:
        """Adds `log_weights` [2, groups], which go with equally likely `states` [2, groups, M, n].

        The two sides are independent. Groups that are not must share their `bins`.
        """
        _, groups, picks, n = states.shape
        if bins is None:
            bins = self.groups + np.arange(groups)
        self.stored[1] += groups
        weights = self.relative_weights(log_weights)
        if self.is_empty:
            return
        is_in_bin = bins[:, None] % BINS == np.arange(BINS)
        singles, doubles = self.observer.measure(states.reshape(2, -1, n))
        singles = (singles.reshape(-1, 2, groups, picks).mean(3) * weights).sum(1)
        doubles = doubles.reshape(-1, groups, picks).mean(2) * weights.prod(0)
        self._sums[: self.observer.singles] += singles @ is_in_bin
        self._sums[self.observer.singles :] += doubles @ is_in_bin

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

    def _usual_step(
        self, name: str, means: dict[str, np.ndarray], error: np.ndarray, temperature: float
    ) -> np.ndarray:
        """Returns about how much a state that is unlike the others changes an observable, by weight."""
        n = self.observer.n
        value = means[name]
        usual = np.maximum(np.abs(value), 1)
        if name in self.observer.functions:
            spread = error * np.sqrt(2 * self.groups)
            return np.where(spread > _ROUNDING * np.abs(value), spread, usual)
        if name == "susceptibility":
            return 2 * np.sqrt(n * np.maximum(value, 0) / temperature) + 2 / temperature
        if name == "binder":  # a ratio, which a few flips upset if m is nearly always 0
            square = means["susceptibility"] * temperature / n + means["abs_magnetisation"] ** 2
            return np.maximum(usual, ((4 / n) ** 2 / square) ** 2 / 3)
        return usual

    def estimate(self, temperature: float, samples: float | None = None, bias: float = 0.0) -> dict[str, Any]:
        """Returns each observable with its `_error`. One that the samples cannot give is left out.

        The errors allow for a state so rare that none of so many effective `samples` is in it, and for a
        `bias` of the sampler, as a share of an observable's usual step.
        """
        sums = self._sums[:, self._sums[0] > 0]
        if (count := sums.shape[1]) < 2:
            return {}
        share = np.hypot(1 / min(samples or np.inf, _STATES_PER_GROUP * self.groups), bias)
        with np.errstate(all="ignore"):
            whole = self.observer.from_sums(sums.sum(1), temperature)
            others = self.observer.from_sums(sums @ (1 - np.eye(count)), temperature)
            errors = {name: np.sqrt((count - 1) * estimates.var(-1)) for name, estimates in others.items()}
            for name, scatter in errors.items():
                step = self._usual_step(name, whole, scatter, temperature)
                errors[name] = np.hypot(student_factor(count) * scatter, share * step)
        found: dict[str, Any] = {}
        for name in (name for name, error in errors.items() if np.isfinite(error).all()):
            found |= {name: whole[name].tolist(), f"{name}_error": errors[name].tolist()}
        return found | ({"overlaps": self.observer.overlaps} if "overlap_distribution" in found else {})


def stored_arrays(averages: Iterable[Iterable[Averages]]) -> dict[str, np.ndarray]:
    """Returns the sums of each instance at each stop, under their names in a checkpoint."""
    return {
        f"averages_{k}_{j}_": each.stored
        for k, by_stop in enumerate(averages)
        for j, each in enumerate(by_stop)
    }
