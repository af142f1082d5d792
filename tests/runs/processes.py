"""Real processes for the tests, which never outlive them."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

from helpers import command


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


def rows(count, folder="run"):
    metrics = Path(folder, "metrics.csv")
    return lambda: metrics.exists() and metrics.read_text().count("\n") > count


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return str(probe.getsockname()[1])


def run_together(commands, variables, folders=(".", ".")):
    """Two processes, which must both succeed."""
    with contextlib.ExitStack() as stack:
        processes = [
            stack.enter_context(started(own, env=os.environ | more, cwd=folder))
            for own, more, folder in zip(commands, variables, folders)
        ]
        outputs = [process.communicate(timeout=200) for process in processes]
    assert [process.returncode for process in processes] == [0, 0], outputs


def as_torchrun_agents(settings):
    torchrun = [sys.executable, "-m", "torch.distributed.run", "--nnodes=2", "--nproc-per-node=1"]
    torchrun += ["--master-addr=127.0.0.1", "--local-addr=127.0.0.1", f"--master-port={free_port()}"]
    run_together([[*torchrun, f"--node-rank={k}", *command(*settings)[1:]] for k in "01"], [{}, {}])


def as_slurm_tasks(settings):
    job = {"SLURM_NTASKS": "2", "SLURM_JOB_NAME": "anneal", "SLURM_NODEID": "0", "MASTER_PORT": free_port()}
    run_together([command(*settings)] * 2, [job | {"SLURM_PROCID": k, "SLURM_LOCALID": k} for k in "01"])


def signalling_itself(target, call, number, *arguments):
    """The command line, in a process that sends itself a signal just before the nth call of `target`."""
    program = f"""
import itertools, os, sys
from lit_anneal.cli import main
from lit_anneal.engine.loop import RunLoop
calls, real = itertools.count(1), {target}
def counted(*arguments):
    if next(calls) == {call}:
        os.kill(os.getpid(), {int(number)})
    return real(*arguments)
{target} = counted
sys.exit(main())
"""
    return [sys.executable, "-c", program, "wandb.mode=disabled", *arguments]
