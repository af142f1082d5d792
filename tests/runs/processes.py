"""Real processes for the tests, which never outlive them."""

import contextlib
import os
import signal
import subprocess
import sys
import time


@contextlib.contextmanager
def started(command, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, start_new_session=True, **pipes, **options) as process:
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def wait_for(condition, process, seconds=200):
    deadline = time.monotonic() + seconds
    while not condition():
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.002)


def signalling_itself(target, call, number, *arguments):
    """The command line, in a process that sends itself a signal just before the nth call of `target`."""
    program = f"""
import itertools, os, sys
from lit_anneal.cli import main
from lit_anneal.services.supervisor import Supervisor
calls, real = itertools.count(1), {target}
def counted(*arguments):
    if next(calls) == {call}:
        os.kill(os.getpid(), {int(number)})
    return real(*arguments)
{target} = counted
sys.exit(main())
"""
    return [sys.executable, "-c", program, "wandb.mode=disabled", *arguments]
