"""What the engines and ansätze share when they choose the settings that the user left unset."""

from dataclasses import replace
from types import MappingProxyType
from typing import Any, NamedTuple, TypeVar

from ..config.plugins import Objects

Section = TypeVar("Section")

# In units of the problem's scale, and just above where spin glasses freeze.
START_TEMPERATURE = 0.9
START_FIELD = 1.5

# A GPU is busy with so many samples or runs. Runs plan as if it were so many CPU threads, by estimate.
GPU_WIDTH = 4096
GPU_THREADS = 64

MOST_ROWS = 200  # of metrics: enough for a smooth curve
_LEAST_ROWS = 20
_ROW_SECONDS = 0.02  # writing rows more often would slow a brief run


class Resources(NamedTuple):
    threads: int
    ranks: int  # that split each step's samples
    share: float  # of the run, for this group of problems
    kept_states: int = 0  # the final samples that the caller wants back
    is_warm: bool = False  # whether the caller gave initial states
    instances: int = 1  # the most of this group that one rank anneals
    objects: Objects = MappingProxyType({})  # the plug-ins that were given from Python


def filled(section: Section, **values: Any) -> Section:
    """Returns a copy, with these values for the keys that are still unset."""
    unset = {name: value for name, value in values.items() if getattr(section, name) is None}
    return replace(section, **unset)  # type: ignore[type-var]


def gpu_width(instances: int, most: float, least: int) -> int:
    """Returns the samples or runs of each instance that fill a GPU, as a multiple of the `least`."""
    return least * max(1, int(min(GPU_WIDTH / instances, most) / least))


def rows_within(seconds: float) -> int:
    """Says how many rows of metrics a run of this length gets."""
    return int(min(max(seconds / _ROW_SECONDS, _LEAST_ROWS), MOST_ROWS))
