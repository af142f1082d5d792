"""The inputs of a run that are not stored with it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ..config.plugins import Objects
from ..measure.observables import ObservableFunctions
from ..record.folder import RunFolder
from ..record.history import History
from ..record.instance import Improvement
from ..util import clock
from ..util.signals import StopRequest
from .incumbents import Incumbents
from .placement import Placement


class MeanRow(NamedTuple):
    """Holds one row of metrics, averaged over instances."""

    position: float  # from 0 to 1, through all the groups that this process anneals
    instances: int
    values: dict[str, float]


@dataclass
class RunContext:
    """Holds all that is not stored about a run. Ranks above 0 read the folder and never write to it."""

    place: Placement = field(default_factory=lambda: Placement(0, 1, 1, 1))
    folder: RunFolder | None = None
    stop: StopRequest = field(default_factory=StopRequest)
    resume_from: Path | None = None
    log: Callable[[MeanRow], None] | None = None
    kept_states: int = 0
    initial_states: Sequence[Any] = ()  # assignments, in the user's labels and values
    objects: Objects = field(default_factory=dict)  # the plug-ins that were given from Python
    kept_best: int = 0
    observables: ObservableFunctions = field(default_factory=dict)
    on_improvement: Callable[[Improvement], object] | None = None
    began: float = field(default_factory=clock.now)  # when the current group's set-up did
    incumbents: Incumbents | None = None  # if other ranks work on the same problems
    history: History | None = None  # keeps the metrics of a run that has no folder
