"""A job's ranks: those that a launcher started, and those that each machine's first process starts."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import psutil

from ...engine.placement import Placement, is_launched, is_under_srun, tell_lightning_of_tasks
from ...engine.rendezvous import open_store

if TYPE_CHECKING:
    from torch.distributed import Store


class RankSettings(NamedTuple):
    """Holds all that a rank needs before it hears from rank 0."""

    place: Placement
    timeout: float
    plugins: list[str]  # the files that its own command line names
    store_file: str | None = None  # where we start every rank; nothing then listens on the network
    parent: int | None = None  # rank 0's process, if that started this one

    @classmethod
    def from_text(cls, text: str) -> "RankSettings":
        place, *rest = json.loads(text)
        return cls(Placement(*place), *rest)

    def store(self) -> "Store":
        if self.store_file:
            from torch.distributed import FileStore

            return FileStore(self.store_file)
        if not is_under_srun():
            return open_store(self.place, os.environ["MASTER_ADDR"], int(os.environ["MASTER_PORT"]), "parts")
        from lightning_fabric.plugins.environments import SLURMEnvironment

        tell_lightning_of_tasks(self.place)
        slurm = SLURMEnvironment(auto_requeue=False)
        return open_store(self.place, slurm.main_address, slurm.main_port, "parts")


class Job(NamedTuple):
    rank_settings: RankSettings
    started: dict[int, subprocess.Popen]  # by rank

    def has_ended(self, rank: int) -> bool:
        if rank in self.started:
            return self.started[rank].poll() is not None
        parent = self.rank_settings.parent
        if rank != 0 or parent is None:
            return False
        # Only on POSIX does an orphan get another parent, which shows a death that nobody has collected.
        return not psutil.pid_exists(parent) or (os.name == "posix" and parent != os.getppid())


def _start(rank_settings: RankSettings) -> subprocess.Popen:
    # Lightning's loggers write only where RANK is 0.
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(sys.path),
        "RANK": str(rank_settings.place.rank),
    }
    process = subprocess.Popen([sys.executable, "-m", __package__], stdin=subprocess.PIPE, env=environment)
    assert process.stdin
    with process.stdin:
        process.stdin.write(json.dumps(rank_settings).encode())
    return process


@contextlib.contextmanager
def job_of(rank_settings: RankSettings) -> Iterator[Job]:
    """Starts this machine's other ranks, unless a launcher has. None outlives rank 0's block."""
    place = rank_settings.place
    started = dict[int, subprocess.Popen]()
    with contextlib.ExitStack() as stack:
        if place.is_one_device or (place.nodes == 1 and not is_launched()):
            folder = stack.enter_context(
                tempfile.TemporaryDirectory(prefix="lit_anneal-")
            )  # the user's alone
            rank_settings = rank_settings._replace(store_file=os.path.join(folder, "store"))
        try:
            for local_rank in range(1, 1 if is_launched() else place.devices):
                child_place = place._replace(rank=place.rank + local_rank, local_rank=local_rank)
                started[child_place.rank] = _start(
                    rank_settings._replace(place=child_place, parent=None if place.rank else os.getpid())
                )
            yield Job(rank_settings, started)
        finally:
            for process in started.values():
                if place.rank == 0:  # which has heard their last words, or given them up
                    process.kill()
                process.wait()
