"""Runs a sweep's unfinished cells, on local processes or through submitit."""

import contextlib
import os
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..config.plugins import files_of
from ..engine.gpus import has_gpu
from ..record.folder import RunFolder
from ..record.summary import unreliable_line
from ..runs.engines import engine_of
from ..util.cores import available_cores
from ..util.errors import Stopped
from ..util.signals import StopRequest, catching_stop_signals
from .crossings import crossing_lines
from .grid import Cell, record_cells, recorded_fingerprints
from .inputs import fingerprints, set_aside_outdated
from .jobs import run_as_jobs
from .measurements import measured_series, write_disorder_table
from .summary import write_summary
from .worker import Slot

LAUNCHERS = ("local", "slurm", "submitit-local")


@dataclass
class Launcher:
    kind: str = "local"
    jobs: int = 1
    parameters: dict[str, Any] = field(default_factory=dict)  # for submitit's update_parameters


def _visible_gpus(cells: list[Cell]) -> list[str]:
    """Lists the visible GPUs, or none if no cell could use one."""
    configs = (cell.config for cell in cells)
    may_use = (
        engine_of(each).reads("trainer.accelerator", each) and each.trainer.get("accelerator") != "cpu"
        for each in configs
    )
    if not any(may_use):
        return []
    if (listed := os.environ.get("CUDA_VISIBLE_DEVICES")) is not None:
        return [name for name in listed.split(",") if name.strip()]
    if not has_gpu():
        return []
    import torch

    return [*map(str, range(torch.cuda.device_count()))]


def _environment(cell: Cell, slot: int, gpus: list[str]) -> dict[str, str]:
    """Returns a cell's environment. The slots take the GPUs in turn, unless the cell names its own."""
    count = cell.config.trainer.get("devices", 1) if gpus else 0
    if type(count) is not int or not 0 < count < len(gpus):
        return dict(os.environ)
    return os.environ | {
        "CUDA_VISIBLE_DEVICES": ",".join(gpus[(slot * count + k) % len(gpus)] for k in range(count))
    }


def _start(cell: Cell, slot: Slot, sweep: Path, threads: int, environment: dict[str, str]) -> None:
    arguments = cell.arguments(sweep, [f"threads={threads}"])
    log = sweep / "logs" / f"{cell.name}.log"
    config = cell.config
    if config.trainer.get("devices", 1) == config.trainer.get("num_nodes", 1) == 1:
        slot.start(arguments, log, environment, files_of(config))
    else:
        slot.start_alone(arguments, log, environment)


def _run_locally(
    sweep: Path, cells: list[Cell], jobs: int, stop: StopRequest, done: Callable[[Cell], None]
) -> None:
    threads = max(1, available_cores() // jobs)
    gpus = _visible_gpus(cells) if jobs > 1 else []
    waiting = cells[::-1]
    running: dict[int, Cell] = {}  # by the number of its slot
    with contextlib.ExitStack() as stack:
        slots = [stack.enter_context(contextlib.closing(Slot())) for _ in range(min(jobs, len(cells)))]
        is_stopping = False
        while running or (waiting and not is_stopping):
            if stop.signal_number and not is_stopping:
                is_stopping = True
                for number in running:
                    slots[number].stop()
            for number, slot in enumerate(slots):
                if number in running and not slot.is_busy:
                    done(running.pop(number))
                if number not in running and waiting and not is_stopping:
                    cell = running[number] = waiting.pop()
                    _start(cell, slot, sweep, threads, _environment(cell, number, gpus))
            time.sleep(0.02)


def _report_measurements(sweep: Path) -> list[str]:
    """Writes disorder.csv, if the cells measured anything, and returns lines about it."""
    series = measured_series(sweep)
    if not series:
        return []
    rows = [row for members in series.values() for row in members]
    return [f"wrote {write_disorder_table(sweep, series)}", unreliable_line(rows), *crossing_lines(series)]


def run_sweep(sweep: Path, cells: Sequence[Cell], launcher: Launcher, say: Callable[[str], None]) -> int:
    """Runs the cells, writes summary.csv, and returns the number of cells that did not finish."""
    sweep = sweep.resolve()

    def is_finished(cell: Cell) -> bool:
        return cell.folder(sweep).result.exists()

    def done(cell: Cell) -> None:
        name = cell.folder(sweep).path.name
        say(f"finished {name}" if is_finished(cell) else f"unfinished {name}; see {sweep / 'logs'}")

    with RunFolder(sweep).locked(), catching_stop_signals() as stop:
        before = recorded_fingerprints(sweep)
        now = fingerprints(cells)  # refuses a bad setting too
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
        say("\n".join([f"wrote {write_summary(sweep)}", *_report_measurements(sweep)]))
        if stop.signal_number:
            raise Stopped(stop.signal_number)
    return sum(not is_finished(cell) for cell in cells)
