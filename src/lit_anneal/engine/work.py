"""What the run's loop asks of an engine that is at work."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from .checkpoints import Checkpoints
from .outcome import Outcome


class MetricsRow(NamedTuple):
    """Holds the metrics of one moment."""

    temperature: float
    field: float
    metrics: Mapping[str, np.ndarray]  # [I] each, for those that the protocol has
    logged: Mapping[str, float] = MappingProxyType({})  # by the user's own code


class Incumbent(NamedTuple):
    """Holds each instance's best state so far."""

    energies: np.ndarray  # [I], or any number that falls when the state improves
    states: np.ndarray  # [I, n]
    found_by: str | None = None  # unless it is the protocol itself


class Work(ABC):
    """Describes an anneal that is under way, as the loop sees it."""

    @property
    @abstractmethod
    def steps(self) -> int: ...

    @property
    @abstractmethod
    def seconds(self) -> float: ...

    @property
    @abstractmethod
    def progress(self) -> float:
        """How much of the work is done, from 0 to 1."""

    @property
    @abstractmethod
    def is_over(self) -> bool: ...

    @abstractmethod
    def row(self) -> MetricsRow | None:
        """Returns the metrics as they stand, or None in a phase that has none."""

    @abstractmethod
    def save(self, checkpoints: Checkpoints) -> None: ...

    @property
    def has_news(self) -> bool:
        """Whether it wants a row of metrics before the next one is due."""
        return False

    def incumbent(self) -> Incumbent | None:
        """Returns the best states, or None if there is nothing to hold against a target."""
        return None

    def stop_early(self) -> None:
        """Is called once the target is reached."""
        return

    def agree(self, values: list[float]) -> list[float]:
        """Returns the largest of each value over the ranks that share this work."""
        return values


class ChunkedWork(Work):
    """Describes work that the loop itself drives, a chunk at a time."""

    @abstractmethod
    def advance(self) -> None:
        """Does one chunk, which is short enough for a prompt stop."""

    @abstractmethod
    def set_seconds(self, seconds: float) -> None:
        """Takes the time of all the chunks so far, including those before a resume."""

    @abstractmethod
    def outcome(self) -> Outcome:
        """Sums up the work, once it is over."""
