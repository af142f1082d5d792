"""Where and when a group's checkpoint is saved."""

import math
import time
from collections.abc import Mapping
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..record.checkpoints import pack_arrays, write_checkpoint
from ..record.folder import RunFolder
from ..record.metrics_file import MetricsFile
from ..record.state import RunState

# Each checkpoint holds the whole run, so one after every group would take quadratic time and space.
MOST_SAVED_GROUPS = 16


class Checkpoints:
    """Saves the run's own state beside an engine's. A run without a folder keeps no checkpoint."""

    def __init__(
        self, state: RunState, folder: RunFolder | None, suffix: str, metrics: MetricsFile | None
    ) -> None:
        self.are_kept = folder is not None
        self.path = (folder or RunFolder(".")).checkpoint(state.group, suffix)
        self._state = state
        self._metrics = metrics
        self._every_seconds = state.configs[state.group].checkpoint.every_seconds
        self.model_path = (folder or RunFolder(".")).model(state.group)
        self.begin()

    @property
    def are_many(self) -> bool:
        return len(self._state.own_groups) > MOST_SAVED_GROUPS

    def begin(self) -> None:
        """Starts the timer, unless the earlier groups have work that is not saved."""
        if not (self.are_many and self._state.saved_at):
            self.restart_timer()

    def restart_timer(self) -> None:
        self._state.saved_at = time.monotonic()

    @property
    def is_due_at_end(self) -> bool:
        """Whether the end of this group is one of those that are saved whatever the time."""
        groups = self._state.own_groups
        groups_after = groups[-1] - self._state.group
        return groups_after % math.ceil(len(groups) / MOST_SAVED_GROUPS) == 0

    @property
    def is_due(self) -> bool:
        return time.monotonic() - self._state.saved_at >= self._every_seconds

    def run_arrays(self) -> dict[str, np.ndarray]:
        """Returns the run's part of a checkpoint. The metrics that it counts on reach the disk first."""
        if self._metrics:
            self._metrics.flush()
            self._state.metrics_bytes = self._metrics.size
        return self._state.to_arrays()

    def group_arrays(self) -> dict[str, np.ndarray]:
        """Returns what describes the current group alone, which is enough to load its model."""
        return self._state.of_current_group().to_arrays()

    def delete_older(self) -> None:
        RunFolder(self.path.parent).keep_one_before(self.path)

    def save_arrays(self, arrays: Mapping[str, ArrayLike]) -> None:
        """Saves the checkpoint of an engine that does not use Lightning."""
        write_checkpoint(self.path, partial(pack_arrays, {**self.run_arrays(), **arrays}))
        self.delete_older()
