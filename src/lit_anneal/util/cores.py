"""The cores that this process may use. It is imported before OpenMP can bind the main thread to one."""

import contextlib
import math
import os
import sys
from pathlib import Path

_CGROUPS = Path("/sys/fs/cgroup")


def _is_bound_by_openmp() -> bool:
    binding = os.environ.get("OMP_PROC_BIND", "").lower()
    return binding != "false" and bool(
        binding or os.environ.get("OMP_PLACES") or os.environ.get("GOMP_CPU_AFFINITY")
    )


def _affinity(process: int = 0) -> set[int]:
    with contextlib.suppress(AttributeError, OSError):  # not every system has it
        return os.sched_getaffinity(process)
    return set(range(os.cpu_count() or 1))


# If torch came first, it has bound this thread, and only the parent process still shows what was allowed.
_AT_START = _affinity(os.getppid() if "torch" in sys.modules and _is_bound_by_openmp() else 0)


def allowed_cores() -> set[int]:
    return _AT_START if _is_bound_by_openmp() else _affinity()


def _quota(folder: Path) -> float:
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with contextlib.suppress(OSError, ValueError):
            quota, period = map(int, " ".join((folder / name).read_text() for name in names).split())
            return quota / period if quota > 0 else math.inf
    return math.inf


def cpu_quota() -> float:
    """Returns the tightest limit, in cores, of this process's control group and those around it."""
    folders = [_CGROUPS, _CGROUPS / "cpu"]
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            group_path = Path(line.rpartition(":")[2].lstrip("/"))
            folders += [root / part for root in folders[:2] for part in (group_path, *group_path.parents)]
    return min(map(_quota, set(folders)))


def available_cores() -> int:
    """Counts the cores that this process may use.

    A part of a core is dropped: threads that wait for each other lose more to throttling than it gives.
    """
    return max(1, int(min(len(allowed_cores()), cpu_quota())))
