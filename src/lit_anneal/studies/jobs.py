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

from ..cli import run
from ..util.errors import InputError, require
from ..util.files import write_text
from ..util.signals import StopRequest, catching_stop_signals
from .grid import Cell

_ACTIVE_STATES = ("PENDING", "CONFIGURING", "RUNNING", "COMPLETING", "REQUEUED", "RESIZING", "SUSPENDED")
_NOTICE_SECONDS = 300
_REQUEUES = 1000  # after a timeout; submitit's own limit is 3
_THREADS = 4  # for each rank, unless the cells say


class CellJob:
    """Runs one cell as a job.

    submitit requeues a job that runs out of time only if it has a `checkpoint` method.
    """

    def __call__(self, arguments: list[str]) -> int:
        with catching_stop_signals() as stop:
            status = run(arguments, stop)
            # Before a preemption, Slurm may send SIGTERM first. If the job was cancelled, SIGKILL follows.
            deadline = time.monotonic() + _NOTICE_SECONDS * (status == 128 + signal.SIGTERM)
            while signal.SIGUSR2 not in stop.seen and time.monotonic() < deadline:
                time.sleep(0.05)
        if status > 128 and signal.SIGUSR2 in stop.seen:  # the run has saved, and submitit's handler is back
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


def _resources(cells: list[Cell], kind: str, given: dict[str, Any]) -> dict[str, Any]:
    """Returns what the most demanding cell needs, unless it is `given`. A job's one task starts its ranks."""
    resources: dict[str, Any] = {"timeout_min": 1440}
    if kind != "slurm":
        return resources | given
    configs = [cell.config for cell in cells]
    names = {name.removeprefix("slurm_") for name in given}
    require(
        "nodes" in names or all(each.trainer.get("num_nodes", 1) == 1 for each in configs),
        "cells with trainer.num_nodes need submitit.nodes and submitit.tasks_per_node too",
    )
    cpus = gpus = 0
    for config in configs:
        devices = config.trainer.get("devices", 1)
        ranks = (
            len(devices)
            if isinstance(devices, list)
            else devices
            if type(devices) is int and devices > 0
            else 1
        )
        cpus = max(cpus, (config.threads or _THREADS) * (1 if "tasks_per_node" in names else ranks))
        if config.trainer.get("accelerator") in ("cuda", "gpu") or config.model.backend == "cuda-graph":
            gpus = max(gpus, ranks)
        gpus = max([gpus, *(1 + k for k in devices if type(k) is int)]) if isinstance(devices, list) else gpus
    resources["cpus_per_task"] = given.get("slurm_cpus_per_task", given.get("cpus_per_task", cpus))
    if gpus and not names & {"gpus_per_node", "gpus_per_task", "gres"}:
        resources["gpus_per_node"] = gpus
    # From Slurm 22.05 to 23.11, srun does not inherit this from the job.
    more = given.get("slurm_srun_args") or []
    srun = [
        f"--cpus-per-task={resources['cpus_per_task']}",
        *(more.split() if isinstance(more, str) else more),
    ]
    return resources | given | {"slurm_srun_args": srun}


def run_as_jobs(
    sweep: Path,
    cells: list[Cell],
    kind: str,
    parameters: dict[str, Any],
    stop: StopRequest,
    done: Callable[[Cell], None],
) -> None:
    """Submits the cells as jobs.

    A cell that an earlier command submitted, and that is still queued or running, is only waited for.
    """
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
        cluster = kind.removeprefix("submitit-")
        resources = _resources(cells, kind, parameters)
        requeues = resources.pop(f"{cluster}_max_num_timeout", resources.pop("max_num_timeout", _REQUEUES))
        executor = submitit.AutoExecutor(logs, cluster, **{f"{cluster}_max_num_timeout": requeues})
        executor.update_parameters(**resources)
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
