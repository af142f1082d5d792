"""H = offset + sum_t weight_t * values[base_t + sum_i stride_ti x_i], where x_i counts states from 0.

Every kind of term has this form. A table's strides are those of its array. A clause looks up how many of its
literals are true, a product of spins how many are up, and "equal or not" the difference of two states.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...config.timetable import BAND_RATIO
from ..energy import Energy, Lattice, Stored
from ..pairwise.lattice import find_lattice
from ..precision import EPSILON, EXACT, finest_step
from ..states import StateSpace

_ARRAYS = ("bases", "weights", "values", "forbids", "origins")
_PROBED_ENTRIES = 200_000  # that are looked up to find the scale,
_MOST_PROBES = 64  # in at most so many random states
_LOOKUP_WORK = 3  # vector multiply-adds that cost as much as reading one of a term's values
_LONGEST_IN_GRAPH = 16  # variables; a longer term would make neighbours of too many
_MANY = 0.1  # of the terms; fewer than this do not make a scale of their own


class Extents(NamedTuple):
    """Holds the bounds of each term."""

    first: np.ndarray
    last: np.ndarray
    least: np.ndarray  # of its weighted values
    most: np.ndarray
    is_hard: np.ndarray  # whether it may forbid a state


@dataclass(frozen=True, eq=False)
class Factors(Energy):
    """Is a sum of factors. A term that forbids has the weight 1, and the value 0 in its forbidden entries."""

    kind = "factors"
    described_kind = "a sum of factors"

    state_space: StateSpace
    strides: sp.csr_array  # [terms, n] int64, with no stored zeros
    bases: np.ndarray  # [terms]
    weights: np.ndarray  # [terms]
    values: np.ndarray  # terms may share entries
    forbids: np.ndarray  # for each of the values
    offset: float
    origins: np.ndarray  # [terms] the number by which the user knows each; -1 holds a fixed variable
    noun: str = "factor"  # that goes before this number
    penalty: float = math.inf  # for each term that forbids the state

    @property
    def space(self) -> StateSpace:
        return self.state_space

    @property
    def terms(self) -> int:
        return len(self.bases)

    @property
    def links(self) -> int:
        return self.strides.nnz

    @property
    def sweep_work(self) -> int:
        return _LOOKUP_WORK * self.links

    @property
    def running_terms(self) -> int:
        return self.links // 8

    @property
    def graph(self) -> sp.csr_array:
        pattern = sp.csr_array(self.strides[np.flatnonzero(self.arities <= _LONGEST_IN_GRAPH)] != 0)
        return sp.csr_array(pattern.T @ pattern)

    @cached_property
    def arities(self) -> np.ndarray:
        return np.diff(self.strides.indptr)

    @cached_property
    def entry_terms(self) -> np.ndarray:
        """The term of each stored stride."""
        return np.repeat(np.arange(self.terms), self.arities)

    def _reachable(self, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns every entry that each of these terms can look up, after the number of its term."""
        entries = self.bases[terms]
        for axis in range(self.arities[terms].max(initial=0)):
            has_it = self.arities[terms] > axis
            stored = np.where(has_it, self.strides.indptr[terms] + axis, 0)
            counts = np.where(has_it, self.space.sizes[self.strides.indices[stored]], 1)
            states = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
            terms = terms.repeat(counts)
            entries = entries.repeat(counts) + states * self.strides.data[stored].repeat(counts)
        return terms, entries

    @cached_property
    def extents(self) -> Extents:
        steps = self.strides.data * (self.space.sizes[self.strides.indices] - 1)
        first, last = (
            self.bases + np.bincount(self.entry_terms, side(steps, 0), self.terms).astype(np.int64)
            for side in (np.minimum, np.maximum)
        )
        spans, span_of = np.unique(first * len(self.values) + last, return_inverse=True)
        bounds = np.column_stack(np.divmod(spans, max(len(self.values), 1))) + np.array([0, 1])
        ends = [
            side.reduceat(np.append(self.values, 0), bounds.ravel())[::2][span_of]
            for side in (np.minimum, np.maximum)
        ]
        forbidden = np.append(0, np.cumsum(self.forbids))
        is_hard = forbidden[last + 1] > forbidden[first]
        # A table that has lost a variable passes over some of the entries between its ends.
        bits = np.bincount(self.entry_terms, np.log2(self.space.sizes)[self.strides.indices], self.terms)
        terms, entries = self._reachable(np.flatnonzero(bits < np.log2(last - first + 0.5).clip(0)))
        if len(starts := np.flatnonzero(np.diff(terms, prepend=-1))):
            is_hard[terms[starts]] = np.logical_or.reduceat(self.forbids[entries], starts)
            for end, side in zip(ends, (np.minimum, np.maximum)):
                end[terms[starts]] = side.reduceat(self.values[entries], starts)
        least, most = np.sort(self.weights * np.array(ends), 0)
        return Extents(first, last, least, most, is_hard)

    @cached_property
    def ranges(self) -> np.ndarray:
        return self.extents.most - self.extents.least

    @cached_property
    def hard(self) -> np.ndarray:
        """The terms that are constraints."""
        return np.flatnonzero(self.extents.is_hard)

    def constraint_name(self, number: int) -> str:
        origin = self.origins[self.hard[number]]
        return f"{self.noun} {origin}" if origin >= 0 else "a fixed value"

    @cached_property
    def floor(self) -> float:
        """An energy below which there is no state."""
        return math.fsum([self.offset, *self.extents.least])

    @cached_property
    def _gap(self) -> float:
        """The gap between the highest allowed state and the lowest forbidden one, under `penalised`."""
        return float(self.ranges.sum()) + self.scale + 1e-9 * abs(self.floor)

    @cached_property
    def _penalised(self) -> "Factors":
        return replace(self, penalty=float(self.ranges.sum()) + self._gap)

    @property
    def penalised(self) -> "Factors":
        return self._penalised if len(self.hard) and self.penalty == math.inf else self

    @cached_property
    def ceiling(self) -> float:  # type: ignore[override]
        return self.floor + float(self.ranges.sum()) + self._gap / 2 if len(self.hard) else math.inf

    @cached_property
    def wall(self) -> float:
        """A mild penalty: more than one variable can gain by breaking a constraint."""
        swings = np.bincount(self.strides.indices, self.ranges[self.entry_terms], self.space.n)
        return 1.1 * float(swings.max()) or 1.0

    @cached_property
    def scale(self) -> float:
        """The scale of the finite part, over the variables that it depends on; 1 if there are none."""
        random = np.random.default_rng(0)
        sizes = self.space.sizes
        unit = self.ranges.max(initial=0) or 1.0
        term = self.entry_terms
        variable = self.strides.indices
        squares = []
        for _ in range(int(np.clip(_PROBED_ENTRIES // (len(term) + len(sizes)), 1, _MOST_PROBES))):
            state = random.integers(0, sizes)
            step = (state + random.integers(1, np.maximum(sizes, 2))) % sizes - state
            old = (self.bases + self.strides @ state)[term]
            changes = self.values[old + self.strides.data * step[variable]] - self.values[old]
            squares.append((np.bincount(variable, self.weights[term] * changes / unit) ** 2).sum())
        felt = len(np.unique(variable[self.ranges[term] > 0]))
        return float(unit * (np.sqrt(np.mean(squares) / max(felt, 1)) / 2 or 1.0))

    @classmethod
    def scales(cls, group: Sequence["Factors"], overall: float) -> list[float]:
        (energy,) = group
        scales = [overall]
        ranges = energy.ranges[(energy.ranges > 1e-13 * overall) & (energy.arities > 0)]
        while len(light := ranges[ranges < min(scales[-1], ranges.max(initial=0)) / BAND_RATIO**2]):
            if len(light) < _MANY * energy.terms:
                break
            scales.append(float(light.max()))
        return scales

    @cached_property
    def reach(self) -> float:
        """A bound on the size of any sum of terms."""
        return float(np.maximum(-self.extents.least, self.extents.most).sum() + abs(self.offset))

    @cached_property
    def is_whole(self) -> bool:
        return not any(np.any(np.mod(part, 1)) for part in (self.values, self.weights, self.offset))

    @cached_property
    def rounding(self) -> float:
        return 0.0 if self.is_whole else float(16 * np.finfo(float).eps * self.reach)

    @property
    def float_error(self) -> float:
        return self.rounding if self.reach <= EXACT else 16 * EPSILON * self.reach

    @property
    def finest_step(self) -> float:
        within_tables = finest_step(self.values) * finest_step(self.weights)
        return min(finest_step(self.ranges), within_tables)

    @cached_property
    def lattice(self) -> Lattice | None:
        if self.arities.max(initial=0) > 2:
            return None
        pairs = self.strides.indices[self.arities[self.entry_terms] == 2].astype(np.int64).reshape(-1, 2)
        return find_lattice(self.space.n, *np.unique(pairs, axis=0).T)

    @cached_property
    def _kernel_terms(self) -> Any:
        from ...kernels.factors.sums import Terms  # a refusal must not wait for Numba

        strides = self.strides
        rows = (strides.indptr.astype(np.int64), strides.indices.astype(np.int64), strides.data)
        return Terms(*rows, self.bases, self.weights, self.values, self.forbids, self.extents.is_hard)

    def totals(self, states: np.ndarray, threads: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """Returns the finite part of H for states [k, n], and how many terms forbid each."""
        from ...kernels.factors.sums import sum_terms
        from ...kernels.primitives.threads import run_team

        columns = np.ascontiguousarray(self.space.indices(states).T)
        energies, broken = np.zeros((2, len(states)))
        run_team(sum_terms, threads, self._kernel_terms, columns, energies, broken)
        return energies + self.offset, broken

    def entries(self, states: np.ndarray) -> np.ndarray:
        """Returns each term's place [k, terms] in `values`, for states [k, n]."""
        return self.bases + (self.strides @ self.space.indices(states).T.astype(np.int64)).T

    def evaluate(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the finite part of H for states [k, n], and 1 for each constraint that a state breaks."""
        energies, broken = self.totals(states)
        violations = np.zeros((len(states), len(self.hard)))
        for row in np.flatnonzero(broken):
            violations[row] = self.forbids[self.entries(states[row, None])[0, self.hard]]
        return energies, violations

    def __call__(self, states: np.ndarray, threads: int = 1) -> np.ndarray:
        energies, broken = self.totals(np.reshape(states, (-1, self.space.n)), threads)
        energies[broken > 0] += self.penalty * broken[broken > 0]
        return energies.reshape(np.shape(states)[:-1])

    def __neg__(self) -> "Factors":
        return replace(self, values=0.0 - self.values, offset=0.0 - self.offset)

    def describe(self) -> str:
        size = f"{self.terms} terms of up to {self.arities.max(initial=0)} variables"
        return size + (f", {len(self.hard)} of them constraints" if len(self.hard) else "")

    @classmethod
    def store(cls, group: Sequence["Factors"]) -> Stored:
        (energy,) = group
        arrays = {name: getattr(energy, name) for name in _ARRAYS} | {"sizes": energy.space.sizes.copy()}
        arrays |= {name: getattr(energy.strides, name) for name in ("data", "indices", "indptr")}
        return [{"offset": energy.offset, "noun": energy.noun}], arrays

    @classmethod
    def restore(
        cls, details: Sequence[Mapping[str, Any]], arrays: Mapping[str, np.ndarray]
    ) -> list["Factors"]:
        (detail,) = details
        (terms,) = arrays["bases"].shape
        sizes = arrays["sizes"]
        strides = sp.csr_array((arrays["data"], arrays["indices"], arrays["indptr"]), (terms, len(sizes)))
        strides.check_format()  # the kernels check no index
        parts: dict[str, Any] = {name: arrays[name] for name in _ARRAYS}
        energy = cls(
            StateSpace(len(sizes), sizes.tolist()),
            strides,
            offset=detail["offset"],
            noun=detail["noun"],
            **parts,
        )
        steps = strides @ sp.diags_array(sizes - 1.0)
        first, last = (energy.bases + side(0).sum(1) for side in (steps.minimum, steps.maximum))
        is_sound = (
            strides.dtype == energy.bases.dtype == np.int64
            and energy.weights.shape == energy.origins.shape == (terms,)
            and energy.values.shape == energy.forbids.shape
            and (first >= 0).all()
            and (last < len(energy.values)).all()
        )
        if not is_sound:
            raise ValueError("its problem is inconsistent")
        return [energy]
