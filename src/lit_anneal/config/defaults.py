"""What the engines and ansätze share when they choose the settings that the user left unset."""

from typing import Any, NamedTuple

# In units of the problem's scale, and just above where spin glasses freeze.
START_TEMPERATURE = 0.9
START_FIELD = 1.5

MOST_ROWS = 200  # of metrics: enough for a smooth curve
_LEAST_ROWS = 20
_ROW_SECONDS = 0.02  # writing rows more often would slow a brief run


class Resources(NamedTuple):
    threads: int
    one_device: bool
    share: float  # of the run, for this group of problems
    kept_states: int = 0  # the final samples that the caller wants back
    is_warm: bool = False  # whether the caller gave initial states
    instances: int = 1  # the most of this group that one rank anneals


def fill(section: Any, **values: Any) -> None:
    """Give these values to the section's keys that are still unset."""
    for name, value in values.items():
        if getattr(section, name) is None:
            setattr(section, name, value)


def rows_within(seconds: float) -> int:
    """How many rows of metrics a run of this length gets."""
    return int(min(max(seconds / _ROW_SECONDS, _LEAST_ROWS), MOST_ROWS))
