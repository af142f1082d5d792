"""A sweep's cells as submitit jobs."""

import contextlib
import json
import signal
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import psutil

from ..cli import main
from ..util.errors import InputError
from ..util.files import write_text
from ..util.signals import StopRequest
from .grid import Cell

_ACTIVE_STATES = ("PENDING", "CONFIGURING", "RUNNING", "COMPLETING", "REQUEUED", "RESIZING", "SUSPENDED")


class CellJob:
    """submitit requeues a job that runs out of time only if it has a `checkpoint` method."""

    def __call__(self, arguments: list[str]) -> int:
        status = main(arguments)
        if status == 128 + signal.SIGUSR2:  # the run has saved itself, and submitit's handler is back
            signal.raise_signal(signal.SIGUSR2)
        return status

    def checkpoint(self, arguments: list[str]) -> Any:
        from submitit.helpers import DelayedSubmission

        return DelayedSubmission(self, arguments)


def _earlier_ids(record: Path) -> dict[str, str]:
    with contextlib.suppress(OSError, ValueError, TypeError):
        return {
            name: job
            for name, job in dict(json.loads(record.read_text())).items()
            if job.replace("_", "").isdecimal()
        }
    return {}


def _is_active(kind: str, logs: Path, job_id: str) -> bool:
    import submitit

    if kind == "slurm":
        return submitit.SlurmJob(logs, job_id).state.upper() in _ACTIVE_STATES
    with contextlib.suppress(psutil.Error, ValueError):  # a local job's id is its controller's process number
        return any(str(logs) in word for word in psutil.Process(int(job_id)).cmdline())
    return False


def _has_ended(kind: str, logs: Path, job_id: str) -> bool:
    return not _is_active(kind, logs, job_id)


def run_as_jobs(
    sweep: Path,
    cells: list[Cell],
    kind: str,
    parameters: dict[str, Any],
    stop: StopRequest,
    done: Callable[[Cell], None],
) -> None:
    """A cell that an earlier command submitted, and that is still queued or running, is only waited for."""
    try:
        import submitit
    except ImportError:
        raise InputError(f"sweep.launcher={kind} needs submitit: install the `slurm` extra") from None
    logs = sweep / "logs"
    ids = _earlier_ids(record := logs / f"{kind}-jobs.json")
    waiting: dict[str, Callable[[], bool]] = {
        cell.name: partial(_has_ended, kind, logs, ids[cell.name])
        for cell in cells
        if cell.name in ids and _is_active(kind, logs, ids[cell.name])
    }
    new = [cell for cell in cells if cell.name not in waiting]
    try:
        executor = submitit.AutoExecutor(logs, cluster=kind.removeprefix("submitit-"))
        executor.update_parameters(**{"timeout_min": 1440} | parameters)
        jobs = executor.map_array(CellJob(), [cell.arguments(sweep) for cell in new]) if new else []
    except (RuntimeError, NameError, TypeError, ValueError, AssertionError) as error:
        raise InputError(f"submitit: {error}") from None
    write_text(record, json.dumps(ids | {cell.name: job.job_id for cell, job in zip(new, jobs)}))
    waiting |= {cell.name: job.done for cell, job in zip(new, jobs)}
    while waiting and not stop.signal_number:  # after a stop, the cluster carries on with them
        for cell in cells:
            if cell.name in waiting and waiting[cell.name]():
                del waiting[cell.name]
                done(cell)
        time.sleep(0.5)
