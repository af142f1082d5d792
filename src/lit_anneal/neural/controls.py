"""What the schedule tells a module, and what a user's callback may set in its place."""

from enum import Enum, auto
from typing import NamedTuple

from ..config.goal import Goal


class Stage(Enum):
    TRAINING = auto()
    MEASURING = auto()
    FINAL_SAMPLES = auto()


class Controls(NamedTuple):
    """Holds all that the schedule tells the module about one batch."""

    temperature: float = 0.0
    field: float = 0.0
    stage: Stage = Stage.TRAINING
    steps: int = 1
    rate_factor: float = 1.0  # multiplies the learning rate
    is_restart: bool = False  # whether another anneal begins with this batch
    goal: Goal = Goal()
    stop: int = 0  # the number of the goal's stop that the run is at, or is cooling to
    approach: float = 0.0  # the part of the way there
    spare_seconds: float | None = None  # under a time limit, for each task outside training
    regulariser: float = 0.0  # the temperature of VQA's entropy term, for a quantum Hamiltonian


class Overrides:
    """Remembers the temperature and the field that a user's callback sets.

    A value that is set between two batches is held, in place of the schedule's. One that is set after the
    schedule's turn, as a batch starts, is for that batch alone, so that it can be derived from the
    schedule's.
    """

    def __init__(self) -> None:
        self.held: dict[str, float] = {}
        self.changes: dict[str, float] = {}  # the values that were set since `settle`
        self.settled = {"temperature": 0.0, "field": 0.0}  # between batches, those that the last one ran at
        self._is_scheduled = False
        self._changed_last_batch: list[str] = []

    def request(self, name: str, value: float) -> None:
        """Notes a value. One that only undoes an earlier change, as after a trial, is no change."""
        is_put_back = value == self.settled[name] != self.changes.get(name, value)
        if is_put_back:
            del self.changes[name]
        else:
            self.changes[name] = value

    def release(self, name: str) -> None:
        self.held.pop(name, None)
        self.changes.pop(name, None)

    def settle(self, temperature: float, field: float) -> None:
        """Takes these as the values that the package itself has set."""
        self.settled = {"temperature": temperature, "field": field}
        self.changes = {}

    def hold_changes(self) -> dict[str, float]:
        """Returns the values that take the place of the schedule's. It is called on the schedule's turn."""
        self._is_scheduled = True
        self.held |= self.changes
        return self.held

    def lapsed(self) -> list[str]:
        """Names the values that were set for the last batch alone, and are now the schedule's again."""
        changed = list(self.changes) if self._is_scheduled else []
        lapsed = [name for name in self._changed_last_batch if name not in changed and name not in self.held]
        self._changed_last_batch = changed
        return lapsed
