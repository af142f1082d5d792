"""The values that a problem's variables take."""

from collections.abc import Sequence

import numpy as np

from ..util.errors import require
from ..util.text import excerpt

MOST_STATES = 2**15 - 1
_USUAL_LENGTH = 200  # of a state that is listed; a lopsided composition has few states, but long ones


class StateSpace:
    """Describes n variables.

    If all have two states they are spins, -1 or +1; otherwise each is 0, 1, 2, ...
    A `MaskedSpace` has only some of the states.
    """

    composition: tuple[int, ...] | None = None  # how many variables take each value, if that is fixed

    def __init__(self, n: int, states: int | Sequence[int] = 2) -> None:
        given = np.asarray(states, object)
        is_sound = given.shape in ((), (n,)) and all(isinstance(k, int | np.integer) for k in given.flat)
        require(
            is_sound and given.min() >= 1 and 2 <= given.max() <= MOST_STATES,
            f"states={excerpt(states)} must be a whole number from 2 to {MOST_STATES:,}, or a list of {n}",
        )
        self.n = n
        self.largest = int(given.max())
        self.sizes = np.broadcast_to(given.astype(np.int64), n)
        self.states = self.largest if given.min() == self.largest else tuple(self.sizes.tolist())
        self.are_spins = self.states == 2
        self.dtype = np.int8 if self.largest < 128 else np.int16

    def __eq__(self, other: object) -> bool:
        return isinstance(other, StateSpace) and (self.n, self.states) == (other.n, other.states)

    def __str__(self) -> str:
        counts = self.largest if isinstance(self.states, int) else f"up to {self.largest}"
        return f"{self.n} spin variables" if self.are_spins else f"{self.n} variables of {counts} states"

    @property
    def has_dead_ends(self) -> bool:
        """Whether a sample that is drawn one variable at a time may find no way to go on."""
        return False

    @property
    def log_size(self) -> float:
        return float(np.log(self.sizes).sum())

    def has_at_most(self, count: int) -> bool:
        """Says whether `all` gives no more states than this, and not very long ones."""
        return bool(self.log_size + np.log(max(self.n / _USUAL_LENGTH, 1)) <= np.log(count))

    def values(self, indices: np.ndarray) -> np.ndarray:
        """Returns the values for the numbers 0, 1, ... of the states."""
        return (2 * indices - 1 if self.are_spins else indices).astype(self.dtype)

    def indices(self, values: np.ndarray) -> np.ndarray:
        """Returns the numbers of the states, as int16.

        The kernels check no index, so they are checked here.
        """
        values = np.asarray(values)
        if self.are_spins:
            return (values > 0).astype(np.int16)
        indices = values.astype(np.int16)
        sizes = self.sizes[: indices.shape[-1]].astype(np.uint16)
        require(
            (indices == values).all() and (indices.view(np.uint16) < sizes).all(),
            f"a state of {self} must have the values 0, 1, 2, ...",
        )
        return indices

    def contains(self, values: np.ndarray) -> bool:
        if self.are_spins:
            return bool((np.abs(values) == 1).all())
        return bool(((values >= 0) & (values < self.sizes) & (values % 1 == 0)).all())

    def allows(self, states: np.ndarray) -> np.ndarray:
        """Says which of the `states` [..., n] are within the mask, as bool [...]."""
        return np.ones(np.shape(states)[:-1], bool)

    def allowed_after(self, earlier: np.ndarray) -> np.ndarray:
        """Says which values the variable after the `earlier` values [B, i] may take, as bool [B, k]."""
        return np.tile(np.arange(self.largest) < self.sizes[earlier.shape[1]], (len(earlier), 1))

    def shifted(self, values: np.ndarray, by: int | np.ndarray) -> np.ndarray:
        """Moves each value on cyclically through its states, which flips a spin."""
        return self.values(((values > 0 if self.are_spins else values.astype(np.int64)) + by) % self.sizes)

    def random(self, count: int, random: np.random.Generator) -> np.ndarray:
        return self.values(random.integers(0, self.sizes, (count, self.n)))

    def weighted_random(self, count: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Returns random states and their ln w. The weights even them out, and their mean is the size."""
        return self.random(count, random), np.full(count, self.log_size)

    def neighbours(self, values: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Returns states [k, n], each with one variable changed at random."""
        sites = random.choice(np.flatnonzero(self.sizes > 1), (len(values), 1))
        return self.shifted(values, (sites == np.arange(self.n)) * random.integers(1, self.sizes[sites]))

    def at(self, numbers: np.ndarray) -> np.ndarray:
        """Returns the states with these numbers; the first variable changes fastest."""
        return self.values(numbers[:, None] // np.cumprod([1, *self.sizes[:-1]]) % self.sizes)

    def all(self) -> np.ndarray:
        return self.at(np.arange(self.sizes.prod()))


def all_states(n: int) -> np.ndarray:
    """Returns all the states of n spins, as floats [2**n, n]; bit i of the row number is spin i."""
    return StateSpace(n).all().astype(float)
