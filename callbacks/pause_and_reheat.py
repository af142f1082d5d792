"""A schedule plug-in.

python train.py callbacks=callbacks/pause_and_reheat.py:PauseAndReheat
"""

import numpy as np

from lit_anneal import AnnealingSchedule, Timetable


class PauseAndReheat(AnnealingSchedule):
    """Cool to `pause_at`, hold for the share `pause` of the anneal, reheat to `reheat_to`, then cool to 0.

    The two levels are fractions of T0 and Gamma0. Every slope is equally steep.
    """

    def __init__(
        self, timetable: Timetable, pause_at: float = 0.3, pause: float = 0.2, reheat_to: float = 0.6
    ) -> None:
        super().__init__(timetable)
        if not (0 <= pause < 1 and 0 <= pause_at <= min(1, reheat_to)):
            raise ValueError(
                "expected 0 <= pause < 1 and 0 <= pause_at <= reheat_to, with pause_at at most 1"
            )
        self.levels = [1, pause_at, pause_at, reheat_to, 0]
        durations = np.abs(np.diff(self.levels)).astype(float)
        durations *= (1 - pause) / durations.sum()
        durations[1] = pause
        self.times = np.append(0, durations.cumsum())

    def factor(self, t: float) -> float:
        return float(np.interp(t, self.times, self.levels))
