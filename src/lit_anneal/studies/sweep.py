"""Runs a sweep's unfinished cells, on local processes or through submitit."""

import ctypes
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from ..record.folder import RunFolder
from ..util.cores import available_cores
from ..util.errors import Stopped
from ..util.signals import StopRequest, catching_stop_signals
from .crossings import crossing_lines
from .grid import Cell, record_cells, recorded_fingerprints
from .inputs import fingerprints, set_aside_outdated
from .jobs import run_as_jobs
from .summary import write_summary

LAUNCHERS = ("local", "slurm", "submitit-local")


@dataclass
class Launcher:
    kind: str = "local"
    jobs: int = 1
    parameters: dict[str, Any] = field(default_factory=dict)  # for submitit's update_parameters


def _ending_with_parent() -> Callable[[], object] | None:
    """On Linux, a cell saves and stops even if its sweep is killed outright."""
    set_parent_death_signal = 1
    return (
        partial(ctypes.CDLL(None).prctl, set_parent_death_signal, signal.SIGTERM)
        if sys.platform == "linux"
        else None
    )


def _run_locally(
    sweep: Path, cells: list[Cell], jobs: int, stop: StopRequest, done: Callable[[Cell], None]
) -> None:
    threads = f"threads={max(1, available_cores() // jobs)}"
    waiting, is_stopping = cells[::-1], False
    running: list[tuple[Cell, subprocess.Popen]] = []
    while running or (waiting and not is_stopping):
        if stop.signal_number and not is_stopping:
            is_stopping = True
            for _, process in running:
                process.terminate()
        if waiting and len(running) < jobs and not is_stopping:
            cell = waiting.pop()
            command = [sys.executable, "-m", "lit_anneal", *cell.arguments(sweep, [threads])]
            with (sweep / "logs" / f"{cell.name}.log").open("a") as log:
                running.append(
                    (
                        cell,
                        subprocess.Popen(
                            command,
                            stdin=subprocess.DEVNULL,
                            stdout=log,
                            stderr=log,
                            preexec_fn=_ending_with_parent(),
                        ),
                    )
                )
        for cell, process in list(running):
            if process.poll() is not None:
                running.remove((cell, process))
                done(cell)
        time.sleep(0.02)


def run_sweep(sweep: Path, cells: Sequence[Cell], launcher: Launcher, say: Callable[[str], None]) -> int:
    """Write summary.csv, and return the number of cells that did not finish."""
    sweep = sweep.resolve()

    def is_finished(cell: Cell) -> bool:
        return cell.folder(sweep).result.exists()

    def done(cell: Cell) -> None:
        say(f"finished {cell.name}" if is_finished(cell) else f"unfinished {cell.name}; see {sweep / 'logs'}")

    with RunFolder(sweep).locked(), catching_stop_signals() as stop:
        before, now = recorded_fingerprints(sweep), fingerprints(cells)  # refuses a bad setting too
        set_aside_outdated(sweep, cells, before, now, say)
        record_cells(sweep, cells, before | now)
        (sweep / "logs").mkdir(exist_ok=True)
        unfinished = [cell for cell in cells if not is_finished(cell)]
        say(f"{len(cells)} cells, {len(unfinished)} to run")
        if launcher.kind == "local":
            _run_locally(sweep, unfinished, launcher.jobs, stop, done)
        elif unfinished:
            run_as_jobs(sweep, unfinished, launcher.kind, launcher.parameters, stop, done)
        if unfinished and (after := fingerprints(cells)) != now:  # edited while the cells ran
            set_aside_outdated(sweep, unfinished, now, after, say)
        say("\n".join([f"wrote {write_summary(sweep)}", *crossing_lines(sweep)]))
        if stop.signal_number:
            raise Stopped(stop.signal_number)
    return sum(not is_finished(cell) for cell in cells)
