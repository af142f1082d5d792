"""A process that runs one cell of a sweep after another, so that only its first waits for the imports."""

import contextlib
import json
import os
import subprocess
import sys
from collections.abc import Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from ..cli import run
from ..util.imports import own_process
from ..util.signals import catching_stop_signals, stop_with_parent


def _started(
    arguments: Sequence[str], log: Path, environment: Mapping[str, str], has_pipes: bool
) -> subprocess.Popen:
    with log.open("a") as file:
        return subprocess.Popen(
            [sys.executable, "-m", *arguments],
            stdin=subprocess.PIPE if has_pipes else subprocess.DEVNULL,
            stdout=subprocess.PIPE if has_pipes else file,
            stderr=file,
            env=environment,
            preexec_fn=stop_with_parent if sys.platform == "linux" else None,
        )


class Slot:
    """Runs one cell at a time, in a worker process that it keeps for as long as the cells allow."""

    def __init__(self) -> None:
        self._process: subprocess.Popen | None = None
        self._set_up: object = None
        self._reader = ThreadPoolExecutor(1)
        self._reply: Future | None = None

    def start(
        self, arguments: Sequence[str], log: Path, environment: Mapping[str, str], plugins: Sequence[Path]
    ) -> None:
        """Starts a cell. Cells share a process only if they run the same files of the user's."""
        set_up = (environment, plugins)
        if self._process is None or self._process.poll() is not None or set_up != self._set_up:
            self._end_process()
            self._process = _started([__name__], log, environment, has_pipes=True)
            self._set_up = set_up
        assert self._process.stdin and self._process.stdout
        with contextlib.suppress(OSError):  # a worker that has died leaves its cell unfinished
            self._process.stdin.write(json.dumps([arguments, str(log)]).encode() + b"\n")
            self._process.stdin.flush()
        self._reply = self._reader.submit(self._process.stdout.readline)

    def start_alone(self, arguments: Sequence[str], log: Path, environment: Mapping[str, str]) -> None:
        """Starts a cell as a command of its own, which Lightning can repeat for each further rank."""
        self._end_process()
        self._process = _started(["lit_anneal", *arguments], log, environment, has_pipes=False)

    @property
    def is_busy(self) -> bool:
        """Whether the cell still runs. A worker replies after a finished cell, and ends after any other."""
        has_replied = self._reply is not None and self._reply.done() and bool(self._reply.result())
        return not has_replied and self._process is not None and self._process.poll() is None

    def stop(self) -> None:
        """Asks the cell to save and stop."""
        if self._process is not None:
            self._process.terminate()

    def _end_process(self) -> None:
        if self._process is not None:
            if self._process.stdin:
                with contextlib.suppress(OSError):
                    self._process.stdin.close()
            self._process.wait()
        self._process = None
        self._set_up = None
        self._reply = None

    def close(self) -> None:
        if self.is_busy:
            self.stop()
        self._end_process()
        self._reader.shutdown(wait=False)


def _serve() -> int:
    """Runs the cell that each line of the input asks for, with its output in that cell's log."""
    own_process()
    requests = os.fdopen(os.dup(0), "rb")
    replies = os.fdopen(os.dup(1), "wb", buffering=0)
    with open(os.devnull) as nothing:
        os.dup2(nothing.fileno(), 0)
    folder = os.getcwd()
    with catching_stop_signals() as stop:
        for line in requests:
            arguments, log = json.loads(line)
            with open(log, "a") as file:
                os.dup2(file.fileno(), 1)
                os.dup2(file.fileno(), 2)
            os.chdir(folder)
            if status := run(arguments, stop):
                return status
            sys.stdout.flush()
            with contextlib.suppress(OSError):  # the sweep has been killed
                replies.write(b"finished\n")
    return 0


if __name__ == "__main__":
    sys.exit(_serve())
