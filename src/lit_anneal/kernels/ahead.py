"""Compiles a first run's kernels side by side, as Numba compiles only one at a time in a process.

Helper processes work through the kernels from the front, and leave the code in the cache. The run's own
process joins in from the back, once it has imported what it needs. A helper that fails costs only time.
"""

import contextlib
import gc
import os
import subprocess
import sys
from collections.abc import Iterator, Sequence

from ..util import clock
from ..util.progress import note_compiling
from .signatures import GROUPS

_ATTEMPTED: set[str] = set()  # so that a cache that cannot be filled costs one attempt


def _is_missing(group: str) -> bool:
    return any(kernel.files and not kernel.files.are_present for kernel in GROUPS[group])


def _start_helper(groups: Sequence[str]) -> subprocess.Popen:
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, "-P", "-m", __name__, *groups]
    silent = subprocess.DEVNULL
    return subprocess.Popen(command, stdin=silent, stdout=silent, stderr=silent, env=environment)


@contextlib.contextmanager
def compiling(groups: Sequence[str], threads: int) -> Iterator[None]:
    """Compiles those groups of kernels that the cache lacks, on the spare threads, while the body runs.

    All are compiled by the end, so no helper competes with timed work. With one thread this does nothing.
    """
    untried = [group for group in groups if threads > 1 and group not in _ATTEMPTED]
    _ATTEMPTED.update(untried)
    missing = [group for group in untried if _is_missing(group)]
    helpers = []
    try:
        for first in range(min(threads - 1, len(missing))):
            note_compiling()
            with contextlib.suppress(OSError):
                helpers.append(_start_helper(missing[first:]))
        yield
        with clock.paused():
            for group in reversed(missing):
                for kernel, signature in reversed(GROUPS[group].items()):
                    kernel.compile(signature)
    finally:
        for helper in helpers:
            helper.kill()
            helper.wait()


def _compile(groups: Sequence[str]) -> None:
    for group in groups:
        for kernel, signature in GROUPS[group].items():
            kernel.compile(signature)


def compile_together(groups: Sequence[str], threads: int) -> None:
    """Compiles or loads groups of kernels now, on so many threads, and off the clock."""
    with compiling(groups, threads):
        pass
    _compile(groups)


if __name__ == "__main__":
    gc.disable()
    _compile(sys.argv[1:])
