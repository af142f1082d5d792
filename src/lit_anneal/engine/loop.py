"""The one loop that logs, saves and stops, whichever engine does the work."""

from dataclasses import dataclass

from ..util import clock
from ..util.errors import Stopped
from ..util.signals import StopRequest
from .checkpoints import Checkpoints
from .outcome import Outcome
from .reporting import Reporter
from .target import Target
from .work import ChunkedWork, Work


@dataclass
class RunLoop:
    """An engine hands its work to `run`. One that has a loop of its own calls `begin` and then `tick`."""

    reporter: Reporter
    target: Target
    checkpoints: Checkpoints
    stop: StopRequest

    @property
    def stop_signal(self) -> int:
        return self.stop.signal_number

    def run(self, work: ChunkedWork) -> Outcome:
        self.begin(work)
        began = clock.wall() - work.seconds
        while not work.is_over:
            work.advance()
            work.set_seconds(clock.wall() - began)
            self.tick(work)
        return work.outcome()

    def begin(self, work: Work) -> None:
        """Is called just before the first step, of a resumed run too."""
        self.reporter.begin(work)
        self.checkpoints.begin()

    def tick(self, work: Work) -> None:
        """Does whatever is due between two chunks of work. It raises `Stopped` after a stop signal."""
        if work.has_news or self.reporter.is_due(work.progress):
            self.report(work)
        if self.target.is_reached(work):
            work.stop_early()
        self.save_or_stop(work)

    def report(self, work: Work) -> None:
        if row := work.row():
            self.reporter.report(work, row)

    def save_or_stop(self, work: Work) -> None:
        clock.note_work()
        signal_number, is_due = work.agree([self.stop_signal, self.checkpoints.is_due])
        is_due = is_due or (work.is_over and self.checkpoints.is_due_at_end)
        if self.checkpoints.are_kept and (signal_number or is_due):
            work.save(self.checkpoints)
            self.checkpoints.restart_timer()
        if signal_number and not work.is_over:
            raise Stopped(int(signal_number))
