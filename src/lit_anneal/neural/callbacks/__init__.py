"""Lightning callbacks: the schedule, and the link to a run's log, checkpoints and stop signals."""

from .schedule import AnnealingSchedule

__all__ = ["AnnealingSchedule"]
